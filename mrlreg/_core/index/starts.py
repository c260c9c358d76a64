"""Starting directions from the moments of martingale residuals."""

from __future__ import annotations

import numpy as np
from numpy.polynomial import legendre

from .. import tuning
from ..arrays import Array, cross_product, separation
from ..data.sample import Sample
from .score import Score

# Directions closer than this sine lead to the same root.
SAME_DIRECTION = 0.2
# The weight of moments that only break ties among the directions that the others leave open.
_TIE_BREAK = 1e-4


def rank_polynomials(ranks: Array, count: int = 3) -> Array:
    """Return orthonormal Legendre polynomials in event rank."""
    return legendre.legvander(2 * ranks - 1, count - 1) * np.sqrt(2 * np.arange(count) + 1)


def scaled_moments(sample: Sample, x: Array, residuals: Array) -> tuple[Array, Array]:
    """Return what martingale residuals leave unexplained, scaled to unit noise.

        linear = sum of x_j (integral of w dM_j),    quadratic = sum of x_j x_j' M_j

    ``residuals`` holds the rows' weighted integrals, first for w = 1. The linear moments find
    monotone and crossing effects, the quadratic ones U-shaped effects.
    """
    noise = np.sqrt((residuals**2).T @ (1 / sample.frequency)) + 1e-12
    square = np.einsum("ij,ij->i", x, x)
    damped = residuals[:, 0] / np.maximum(
        square / (tuning.TAIL_PER_COLUMN * x.shape[1] + tuning.TAIL_OFFSET), 1
    )
    return x.T @ residuals / noise, cross_product(x, damped, x) / noise[0]


def residual_moments(score: Score) -> tuple[Array, Array]:
    """Return the `scaled_moments` across an index, for w in event rank and in that index."""

    def moments(shard: Score) -> tuple[Array, Array]:
        sample, projection = shard.sample, shard.projection
        in_time = rank_polynomials(sample.event_ranks[sample.event_level])
        weights = np.column_stack([in_time, projection.index[sample.event]])
        return scaled_moments(sample, projection.x, shard.risk_sets.residuals(weights))

    linear, quadratic = score.summed(moments)
    return linear, quadratic


def leading_directions(linear: Array, quadratic: Array, count: int) -> list[Array]:
    """Return distinct sets of ``count`` leading eigenvectors of the squared moments.

    The moments are mixed in several ways. A single direction of time-constant effects, much like a
    Cox fit's, comes first.
    """
    monotone = linear @ linear.T
    curved = quadratic @ quadratic / np.sqrt(len(quadratic))
    cox = np.outer(linear[:, 0], linear[:, 0])
    mixes = [monotone + curved, monotone + _TIE_BREAK * curved, curved + _TIE_BREAK * monotone]
    mixes.insert(0 if count == 1 else 3, cox + _TIE_BREAK * curved)
    found: list[Array] = []
    for mix in mixes:
        leading = np.linalg.eigh(mix)[1][:, ::-1][:, :count]
        if all(separation(leading, other) > SAME_DIRECTION for other in found):
            found.append(leading)
    return found


def candidate_starts(score: Score, count: int) -> list[Array]:
    """Return bases that add ``count`` of the `leading_directions` to that of ``score``."""
    return [
        np.column_stack([score.basis, score.complement @ added])
        for added in leading_directions(*residual_moments(score), count)
    ]
