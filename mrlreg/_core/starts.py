"""Starting directions from the moments of martingale residuals."""

from __future__ import annotations

import numpy as np
from numpy.polynomial import legendre

from .sample import Array
from .score import Score


def rank_polynomials(score: Score, count: int = 3) -> Array:
    """Return orthonormal Legendre polynomials in each event's rank."""
    sample = score.equation.sample
    ranks = sample.event_ranks[sample.event_level]
    return legendre.legvander(2 * ranks - 1, count - 1) * np.sqrt(2 * np.arange(count) + 1)


def residual_moments(score: Score) -> tuple[Array, Array]:
    """Return what the current index leaves unexplained, scaled to unit noise.

    The linear moments find monotone and crossing effects, the quadratic ones
    U-shaped effects. Both are in the coordinates of ``score.across``.
    """
    sample, x = score.equation.sample, score.x
    weights = np.column_stack([rank_polynomials(score), score.index[sample.event]])
    residuals = score.residuals(weights)
    noise = np.sqrt((residuals**2).T @ (1 / sample.copies)) + 1e-12
    square = np.einsum("ij,ij->i", x, x)
    # Heavy tails would otherwise put a few subjects in charge of the quadratic moments.
    damped = residuals[:, 0] / np.maximum(square / (2 * x.shape[1] + 6), 1)
    quadratic = (x * damped[:, None]).T @ x / noise[0]
    return x.T @ residuals / noise, quadratic


def candidate_starts(score: Score, count: int) -> list[Array]:
    """Return bases that add ``count`` directions to that of ``score``.

    A single direction of steady effects, much like a Cox fit's, comes first.
    """
    linear, quadratic = residual_moments(score)
    monotone = linear @ linear.T
    curved = quadratic @ quadratic / np.sqrt(len(quadratic))
    cox = np.outer(linear[:, 0], linear[:, 0])
    mixes = [monotone + curved, monotone + 1e-4 * curved, curved + 1e-4 * monotone]
    mixes.insert(0 if count == 1 else 3, cox + 1e-4 * curved)
    starts: list[Array] = []
    for mix in mixes:
        added = score.across @ np.linalg.eigh(mix)[1][:, ::-1][:, :count]
        basis = np.column_stack([score.basis, added])
        if all(separation(basis, other) > 0.2 for other in starts):
            starts.append(basis)
    return starts


def separation(first: Array, second: Array) -> float:
    """Return the sine of the largest angle between two orthonormal bases' spans."""
    return float(np.linalg.norm(first - second @ (second.T @ first), 2))
