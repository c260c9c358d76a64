"""Starting directions from the moments of martingale residuals."""

from __future__ import annotations

import numpy as np
from numpy.polynomial import legendre

from ..arrays import Array
from .score import Score
from .subspaces import separation

# Directions closer than this sine lead to the same root.
SAME_DIRECTION = 0.2
# The weight of moments that only break ties among the directions that the others leave open.
_TIE_BREAK = 1e-4
# Past a squared length of 2 p + 6, which normal covariates seldom reach, a row's weight in the
# quadratic moments falls. Heavy tails would otherwise put a few subjects in charge of them.
_TAIL_PER_COLUMN, _TAIL_OFFSET = 2, 6


def rank_polynomials(score: Score, count: int = 3) -> Array:
    """Return orthonormal Legendre polynomials in each event's rank."""
    sample = score.sample
    ranks = sample.event_ranks[sample.event_level]
    return legendre.legvander(2 * ranks - 1, count - 1) * np.sqrt(2 * np.arange(count) + 1)


def residual_moments(score: Score) -> tuple[Array, Array]:
    """Return what the current index leaves unexplained, scaled to unit noise.

        linear = sum of x_j (integral of w dM_j),    quadratic = sum of x_j x_j' M_j

    w holds polynomials in event rank, and the index. The linear moments find monotone and
    crossing effects, the quadratic ones U-shaped effects. Both are in the coordinates of
    ``score.across``.
    """
    linear, quadratic = score.summed(_residual_moments)
    return linear, quadratic


def _residual_moments(score: Score) -> tuple[Array, Array]:
    sample, x = score.sample, score.projection.x
    weights = np.column_stack([rank_polynomials(score), score.projection.index[sample.event]])
    residuals = score.risk_sets.residuals(weights)
    noise = np.sqrt((residuals**2).T @ (1 / sample.copies)) + 1e-12
    square = np.einsum("ij,ij->i", x, x)
    damped = residuals[:, 0] / np.maximum(
        square / (_TAIL_PER_COLUMN * x.shape[1] + _TAIL_OFFSET), 1
    )
    quadratic = (x * damped[:, None]).T @ x / noise[0]
    return x.T @ residuals / noise, quadratic


def candidate_starts(score: Score, count: int) -> list[Array]:
    """Return bases that add ``count`` directions to that of ``score``.

    They are the leading eigenvectors of the squared moments, mixed in several ways.
    A single direction of steady effects, much like a Cox fit's, comes first.
    """
    linear, quadratic = residual_moments(score)
    monotone = linear @ linear.T
    curved = quadratic @ quadratic / np.sqrt(len(quadratic))
    cox = np.outer(linear[:, 0], linear[:, 0])
    mixes = [monotone + curved, monotone + _TIE_BREAK * curved, curved + _TIE_BREAK * monotone]
    mixes.insert(0 if count == 1 else 3, cox + _TIE_BREAK * curved)
    starts: list[Array] = []
    for mix in mixes:
        added = score.across @ np.linalg.eigh(mix)[1][:, ::-1][:, :count]
        basis = np.column_stack([score.basis, added])
        if all(separation(basis, other) > SAME_DIRECTION for other in starts):
            starts.append(basis)
    return starts
