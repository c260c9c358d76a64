"""The search for the right root: rough fits from several starts, ranked by likelihood."""

from __future__ import annotations

import numpy as np

from .. import tuning
from ..arrays import Array, orthonormal, separation
from .bandwidths import rule_of_thumb
from .equation import Equation
from .problem import IndexProblem, Settings
from .score import Score
from .solver import Root, Tick, solve
from .starts import SAME_DIRECTION, candidate_starts

# A trial root only has to come within an SE of its root.
_TRIAL_TOLERANCE = 1.0
TRIAL_ITERATIONS = 25
# A start within this sine of a root that is already known would only find it again.
_BASIN = 0.35
# In log likelihood. With this gain an index is ten SEs from none, so more rows would not unseat it.
_PLAIN_GAIN = 50


def trial_equation(problem: IndexProblem, d: int, settings: Settings) -> Equation:
    """Return a cheap efficient equation: rule-of-thumb widths, and coarse in time."""
    plain = Settings(trim=settings.trim, exact=settings.exact)
    return problem.equation(rule_of_thumb(problem.sample, d), plain).coarse()


def principal_axes(score: Score) -> tuple[Array, Array]:
    """Return the eigenvalues of the mean of g g', largest first, and the basis along its axes."""
    sample, g = score.sample, score.projection.g
    weight = sample.weight[sample.event, None]
    values, axes = np.linalg.eigh((g * weight).T @ g / weight.sum())
    return values[::-1], score.basis @ axes[:, ::-1]


def search(problem: IndexProblem, settings: Settings, tick: Tick) -> list[Root]:
    """Return the trial roots of the smallest part of the rows in which the last index is plain.

    One index is quick to search for in all the rows, and a given start needs no search.
    """
    d = settings.n_indices
    for part in problem.parts() if d > 1 and settings.start is None else [problem]:
        roots = trial_roots(part, d, settings, tick)
        if part is not problem:
            basis = principal_axes(roots[0].score)[1]
            if part.likelihood(basis) - part.likelihood(basis[:, :-1]) > _PLAIN_GAIN:
                break
    return roots


def trial_roots(problem: IndexProblem, d: int, settings: Settings, tick: Tick) -> list[Root]:
    """Solve roughly from each start; return the distinct ends, highest likelihood first.

    A small U cannot rank them, since it also describes directions with no signal.
    """
    equation = trial_equation(problem, d, settings)
    ends: dict[Root, float] = {}

    def end_near(basis: Array, within: float) -> Root | None:
        return next((end for end in ends if separation(basis, end.score.basis) < within), None)

    for start, bonus in _starts(problem, d, settings, tick):
        if (end := end_near(start, _BASIN)) is None:
            found = solve(
                equation, start, min(settings.maxiter, TRIAL_ITERATIONS), _TRIAL_TOLERANCE, tick
            )
            end = end_near(found.score.basis, SAME_DIRECTION) or found
        ends[end] = max(ends.get(end, 0.0), bonus)
    if len(ends) == 1:
        return list(ends)
    return sorted(ends, key=lambda end: -ends[end] - problem.likelihood(end.score.basis))


def _starts(
    problem: IndexProblem, d: int, settings: Settings, tick: Tick
) -> list[tuple[Array, float]]:
    """Return the promising starts, best first, each with its head start in log likelihood."""
    if settings.start is not None:
        whitened = np.linalg.solve(problem.rows.whitening.matrix, settings.start)
        return [(orthonormal(whitened), 0.0)]
    starts = candidate_starts(problem.null_score(), d)
    if d > 1:
        # A strong index can mask the next one, which then shows only in its residuals.
        fewer = trial_roots(problem, d - 1, settings, tick)[0]
        starts += candidate_starts(fewer.score, 1)[:2]
    if len(starts) == 1:
        return [(starts[0], 0.0)]
    tick()
    bonus = tuning.MONOTONE_BONUS * (d == 1) * np.eye(len(starts))[0]
    gains = bonus + [problem.likelihood(start) for start in starts]
    promising = np.count_nonzero(
        gains >= gains.max() - tuning.HOPELESS_GAP - tuning.HOPELESS_FRACTION * abs(gains.max())
    )
    return [(starts[k], bonus[k]) for k in np.argsort(-gains, kind="stable")[:promising]]
