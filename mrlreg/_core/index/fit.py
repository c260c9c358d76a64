"""The index estimator: search for the root, choose bandwidths, and refine."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ..arrays import Array, rotation_between
from ..data.sample import resample
from ..data.whitening import WhitenedSample
from .bandwidths import Bandwidths, adapted, g_shrinkage, rule_of_thumb
from .derivatives import attenuation
from .problem import IndexProblem, Settings
from .score import Score
from .search import TRIAL_ITERATIONS, principal_axes, search, trial_equation
from .solver import Root, Tick, solve

# A smoother equation has fewer false turns, so a failed solve is repeated at these widths.
_RETRY_WIDENING = (1.5, 2.25)
# Events times mean square slope past which the likelihood is surely high, and is not computed.
_PLAINLY_STRONG = 1000
# In squared SEs. A tenth of an SE adds 1% to a bootstrap variance at most.
BOOTSTRAP_TOLERANCE = 1e-2
_SAVED_WIDTHS = "centering", "weight", "time", "curve"


@dataclass(frozen=True, eq=False)
class IndexFit:
    """An orthonormal basis of whitened covariates, and how it was reached.

    ``attenuation`` is the factor by which smoothing flattens the efficient g on each axis. Only
    the local curve needs it.
    """

    basis: Array
    bandwidths: Bandwidths
    attenuation: Array | None
    converged: bool
    iterations: int
    distance: float

    def state(self) -> dict[str, Any]:
        """Return the fit under the keys of the saved format, which are the fields' names."""
        return vars(self) | {"bandwidths": [getattr(self.bandwidths, key) for key in _SAVED_WIDTHS]}

    @classmethod
    def restore(cls, state: dict[str, Any]) -> IndexFit:
        """Undo `state`."""
        widths = Bandwidths(**dict(zip(_SAVED_WIDTHS, state["bandwidths"], strict=True)))
        return replace(cls(*(state[field.name] for field in fields(cls))), bandwidths=widths)


def fit_index(
    problem: IndexProblem, settings: Settings, tick: Tick = lambda: None
) -> tuple[IndexFit, Score]:
    """Solve U(beta) = 0; also return the score there, for the covariance."""
    p, d = problem.exog.shape[1], settings.n_indices
    tick()
    if d in (0, p):
        root, widths = _without_reduction(problem, settings)
    else:
        trials = search(problem, settings, tick)
        searching = sum(trial.iterations for trial in trials)
        starts = [_adapt(problem, trial.score, settings) for trial in trials[:2]]
        del trials  # Their kernel sums are as large as the data.
        root, widths = _refine(problem, starts, settings, tick)
        root = replace(root, iterations=searching + root.iterations)
    flattening = _attenuation(problem, root.score, widths, settings) if settings.local else None
    fit = IndexFit(
        root.score.basis, widths, flattening, root.converged, root.iterations, root.distance
    )
    return fit, root.score


def _without_reduction(problem: IndexProblem, settings: Settings) -> tuple[Root, Bandwidths]:
    """With no index, or one for each column, there are only bandwidths to choose."""
    d = settings.n_indices
    trial = Score.at(trial_equation(problem, d, settings), np.eye(d)) if d else problem.null_score()
    basis, widths = _adapt(problem, trial, settings)
    return Root(Score.at(problem.equation(widths, settings), basis), 0.0, 0, True), widths


def _adapt(problem: IndexProblem, trial: Score, settings: Settings) -> tuple[Array, Bandwidths]:
    """Turn the basis to the eigenvectors of the mean of g g', and size the bandwidths."""
    sample, basis = problem.sample, trial.basis
    if not basis.shape[1]:
        return basis, rule_of_thumb(sample, 0)
    values, axes = principal_axes(trial)
    events = sample.n_events / sample.repeats
    gain = np.inf if values[0] * events > _PLAINLY_STRONG else problem.likelihood(basis)
    widths = adapted(sample, np.maximum(values, 0), gain)
    if basis.shape[1] == 1 < len(basis):
        mean = np.average(trial.projection.g[:, 0], weights=sample.weight[sample.event])
        widths = replace(widths, g_shrinkage=g_shrinkage(sample, values[0] - mean**2))
    return axes, replace(widths, **settings.bandwidths)


def _refine(
    problem: IndexProblem, starts: list[tuple[Array, Bandwidths]], settings: Settings, tick: Tick
) -> tuple[Root, Bandwidths]:
    """Return the first attempt that converges, or else the very first."""
    retries = () if set(settings.bandwidths) - {"curve"} else _RETRY_WIDENING
    # A smoother equation near the best trial root beats a root that the likelihood ranks lower.
    attempts = [(basis, rule.widened(by)) for basis, rule in starts for by in (1.0, *retries)]
    best: tuple[Root, Bandwidths] | None = None
    iterations = 0
    for basis, widths in attempts:
        root = solve(problem.equation(widths, settings), basis, settings.maxiter, tick=tick)
        iterations += root.iterations
        if best is None or root.converged:
            best = root, widths
        if root.converged or settings.maxiter < TRIAL_ITERATIONS:
            break
    assert best is not None
    return replace(best[0], iterations=iterations), best[1]


def _attenuation(
    problem: IndexProblem, score: Score, widths: Bandwidths, settings: Settings
) -> Array:
    """Measure the flattening of the efficient g, whichever equation was solved."""
    if not score.basis.size:
        return np.ones(0)
    other = settings.weight != "efficient" or score.equation.tilted
    if other or widths.g_shrinkage < 1:
        plain = replace(
            widths, centering=widths.curve if other else widths.centering, g_shrinkage=1
        )
        equation = problem.equation(plain, Settings(trim=settings.trim))
        score = Score.at(equation.coarse(), score.basis)
    return attenuation(score)


def refit_resampled(
    problem: IndexProblem, fit: IndexFit, settings: Settings, rng: np.random.Generator
) -> tuple[Array, bool]:
    """Return how far one bootstrap sample rotates the basis, at the fit's bandwidths."""
    drawn = WhitenedSample(resample(problem.sample, rng), whitening=problem.rows.whitening)
    equation = IndexProblem(drawn, problem.rank_bins).equation(fit.bandwidths, settings)
    root = solve(equation, fit.basis, settings.maxiter, BOOTSTRAP_TOLERANCE)
    return rotation_between(fit.basis, root.score.basis), root.converged
