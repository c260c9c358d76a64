"""The index estimator: search for the root, choose bandwidths, and refine."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .bandwidths import Bandwidths, adapted, rule_of_thumb
from .covariance import rotation_between
from .kernel import Timeline
from .resampling import resample
from .sample import Array, Sample
from .score import Equation, Score, Weight
from .slope import LocalSlope, RankBins, WindowMoments, Windows
from .solver import Root, solve
from .starts import candidate_starts, separation
from .whitening import Whitening, orthonormal, wild_rows

DEFAULT_TRIM = 0.05
_PILOT_TOLERANCE = 1.0
_PILOT_ITERATIONS = 25
_RETRY_WIDENING = (1.5, 2.25)
# The search alone gains about this much log likelihood, so a root must beat the plainest by it.
_MONOTONE_BONUS = 3.0

# g(times, indices) in the paper's normalisation, one column an index.
UserWeight = Callable[[Array, Array], Array]


@dataclass(frozen=True, eq=False)
class Settings:
    """What a caller may choose.

    Attributes
    ----------
    bandwidths
        Fields of ``Bandwidths`` that override the defaults.
    start
        A p x d matrix on the scale of the covariates, in place of the search.
    reference
        The columns fixed to the identity in the index that ``weight`` is given.
    """

    n_indices: int = 1
    weight: str | UserWeight = "efficient"
    bandwidths: Mapping[str, Any] = field(default_factory=dict)
    trim: float = DEFAULT_TRIM
    start: Array | None = None
    maxiter: int = 100
    exact: bool = False
    reference: tuple[int, ...] = ()


class Problem:
    """A sample made ready for fitting: wild rows set aside, covariates whitened."""

    def __init__(self, sample: Sample, whitening: Whitening | None = None) -> None:
        self.kept = np.arange(len(sample)) if whitening else np.flatnonzero(~wild_rows(sample))
        self.sample = sample = sample.take(self.kept) if len(self.kept) < len(sample) else sample
        self.whitening = whitening or Whitening.of(sample)
        self.exog = self.whitening(sample.exog)
        self.timeline = Timeline(sample)
        self.bins = RankBins(sample)

    def equation(self, widths: Bandwidths, settings: Settings) -> Equation:
        """Return the estimating equation for these settings."""

        def weigh(basis: Array, index: Array) -> Weight:
            if callable(settings.weight):
                return _GivenWeight(self, settings.weight, settings.reference, basis, index)
            published = settings.weight == "published"
            windows = Windows(widths.weight, sharpness=8 if published else 2, fine=settings.exact)
            return LocalSlope(WindowMoments(self.bins, index, windows), widths.time, published)

        named = isinstance(settings.weight, str)
        tilted = settings.weight == "efficient" and 1 < settings.n_indices < self.exog.shape[1]
        return Equation(
            self.timeline,
            self.exog,
            weigh,
            widths.centering,
            settings.trim,
            settings.exact,
            named,
            tilted,
        )

    def null_score(self) -> Score:
        """Return the score of the model with no index."""
        equation = self.equation(rule_of_thumb(self.sample, 0), Settings(trim=0))
        return Score(equation.coarse(), np.zeros((self.exog.shape[1], 0)))

    def likelihood(self, basis: Array) -> float:
        """Return the leave-one-out log likelihood that an index gains."""
        widths = rule_of_thumb(self.sample, basis.shape[1])
        moments = WindowMoments(self.bins, self.exog @ basis, Windows(widths.weight))
        return moments.leave_one_out_likelihood(widths.time)


class _GivenWeight:
    """A user's g, which sees raw times and the index in the paper's normalisation."""

    def __init__(
        self,
        problem: Problem,
        g: UserWeight,
        reference: tuple[int, ...],
        basis: Array,
        index: Array,
    ) -> None:
        raw = problem.whitening.matrix @ basis
        event = problem.sample.event
        self._g, self._time = g, problem.sample.time[event]
        self._index = index[event] + problem.whitening.centre @ raw
        self._normalise = np.linalg.inv(raw[list(reference)])

    def at_events(self, shift: Array | None = None) -> Array:
        index = self._index if shift is None else self._index + shift
        return self._g(self._time, index @ self._normalise)


@dataclass(frozen=True, eq=False)
class IndexFit:
    """An orthonormal basis of whitened covariates, and how it was reached.

    ``attenuation`` is the factor by which smoothing flattens the efficient g on each axis.
    """

    basis: Array
    bandwidths: Bandwidths
    attenuation: Array
    converged: bool
    iterations: int
    distance: float


def fit_index(
    problem: Problem, settings: Settings, tick: Callable[[], object] = lambda: None
) -> tuple[IndexFit, Score]:
    """Estimate the index; also return the score there, for the covariance."""
    p, d = problem.exog.shape[1], settings.n_indices
    if d in (0, p):
        score = problem.null_score() if d == 0 else _pilot_score(problem, np.eye(p), settings)
        basis, widths = _adapt(problem, score, settings)
        root = Root(Score(problem.equation(widths, settings), basis), 0.0, 0, True)
        return _record(problem, settings, root, widths, 0), root.score
    pilots = _pilots(problem, d, settings, tick)
    iterations = sum(pilot.iterations for pilot in pilots)
    starts = [_adapt(problem, pilot.score, settings) for pilot in pilots[:2]]
    del pilots  # Their kernel sums are as large as the data.
    retries = () if set(settings.bandwidths) - {"curve"} else _RETRY_WIDENING
    best: tuple[Root, Bandwidths] | None = None
    # A smoother equation near the best pilot beats a root that the likelihood ranks lower.
    attempts = [(*start, factor) for start in starts for factor in (1.0, *retries)]
    for basis, rule, factor in attempts:
        widths = rule.widened(factor)
        equation = problem.equation(widths, settings)
        root = solve(equation, basis, settings.maxiter, tick=tick)
        iterations += root.iterations
        if best is None or root.converged:
            best = root, widths
        if root.converged or settings.maxiter < _PILOT_ITERATIONS:
            break
    assert best is not None
    root, widths = best
    return _record(problem, settings, root, widths, iterations), root.score


def _record(
    problem: Problem, settings: Settings, root: Root, widths: Bandwidths, iterations: int
) -> IndexFit:
    score = root.score
    if settings.weight != "efficient" or score.equation.tilted:
        plain = problem.equation(
            replace(widths, centering=widths.curve), Settings(trim=settings.trim)
        )
        score = Score(plain.coarse(), score.basis)
    attenuation = score.attenuation() if score.basis.size else np.ones(0)
    return IndexFit(score.basis, widths, attenuation, root.converged, iterations, root.distance)


def refit_resampled(
    sample: Sample,
    whitening: Whitening,
    fit: IndexFit,
    settings: Settings,
    rng: np.random.Generator,
) -> tuple[Array, bool]:
    """Return how far one bootstrap sample turns the basis, at the fit's bandwidths."""
    drawn = resample(sample, rng)
    root = solve(
        Problem(drawn, whitening).equation(fit.bandwidths, settings),
        fit.basis,
        settings.maxiter,
        1e-2,
    )
    return rotation_between(fit.basis, root.score.basis), root.converged


def _pilot_equation(problem: Problem, d: int, settings: Settings) -> Equation:
    return problem.equation(
        rule_of_thumb(problem.sample, d), Settings(trim=settings.trim, exact=settings.exact)
    ).coarse()


def _pilot_score(problem: Problem, basis: Array, settings: Settings) -> Score:
    return Score(_pilot_equation(problem, basis.shape[1], settings), basis)


def _starts(
    problem: Problem, d: int, settings: Settings, tick: Callable[[], object]
) -> list[tuple[Array, float]]:
    """Return the promising starts, best first, each with its head start in log likelihood."""
    if settings.start is not None:
        return [(orthonormal(np.linalg.solve(problem.whitening.matrix, settings.start)), 0.0)]
    starts = candidate_starts(problem.null_score(), d)
    if d > 1:
        # A strong index can mask the next one, which then shows only in its residuals.
        fewer = _pilots(problem, d - 1, settings, tick)[0]
        starts += candidate_starts(fewer.score, 1)[:2]
    if len(starts) == 1:
        return [(starts[0], 0.0)]
    bonus = _MONOTONE_BONUS * (d == 1) * np.eye(len(starts))[0]
    gains = bonus + [problem.likelihood(start) for start in starts]
    promising = np.count_nonzero(gains >= gains.max() - 15 - 0.05 * abs(gains.max()))
    return [(starts[k], bonus[k]) for k in np.argsort(-gains)[:promising]]


def _pilots(problem: Problem, d: int, settings: Settings, tick: Callable[[], object]) -> list[Root]:
    """Solve roughly from each start; return the distinct ends, best first."""
    equation = _pilot_equation(problem, d, settings)
    ends: dict[Root, float] = {}

    def end_near(basis: Array, within: float) -> Root | None:
        return next((end for end in ends if separation(basis, end.score.basis) < within), None)

    for start, bonus in _starts(problem, d, settings, tick):
        if (end := end_near(start, 0.35)) is None:
            found = solve(
                equation, start, min(settings.maxiter, _PILOT_ITERATIONS), _PILOT_TOLERANCE, tick
            )
            end = end_near(found.score.basis, 0.2) or found
        ends[end] = max(ends.get(end, 0.0), bonus)
    if len(ends) == 1:
        return list(ends)
    return sorted(ends, key=lambda end: -ends[end] - problem.likelihood(end.score.basis))


def _adapt(problem: Problem, pilot: Score, settings: Settings) -> tuple[Array, Bandwidths]:
    """Turn the basis to the principal axes of the hazard's slope and size the bandwidths."""
    sample, basis = problem.sample, pilot.basis
    if not basis.shape[1]:
        return basis, rule_of_thumb(sample, 0)
    weight = sample.weight[sample.event, None]
    values, axes = np.linalg.eigh((pilot.g * weight).T @ pilot.g / weight.sum())
    plainly_strong = values[-1] * sample.n_events > 1000
    gain = np.inf if plainly_strong else problem.likelihood(basis)
    widths = adapted(sample, np.maximum(values[::-1], 0), gain)
    return basis @ axes[:, ::-1], replace(widths, **settings.bandwidths)
