"""Where the kernel's smoothing can mislead.

For normal covariates U is unbiased at any bandwidth, and its slope is steady. Dummies and
skewed values, whose spread changes along the index, take both away.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array, cross_product
from .score import Score

# The measure counts half here: four times its noise for 500 normal rows, and under half of
# what real covariates give.
_HALF_UNEVEN = 0.04
# Below this unevenness the corrections are lost in rounding, and are skipped.
NEGLIGIBLE = 0.1
# 1 if the bias grows as h^2. At the edge of a clump it grows more slowly.
_BIAS_FACTOR = 1.25


def unevenness(score: Score) -> float:
    """Return how far the covariates are from normal along the index, from 0 to 1.

        u = |E v x x'|^2 + |E (v^2 - 1) x x'|^2 / 4 + |E v^2 x|^2

    is taken for each index and column, less its mean for normal x, and mapped to
    u^2 / (u^2 + 0.04^2).
    """
    sample, (p, d) = score.sample, score.basis.shape
    exog, across, share = score.equation.exog, score.across, sample.weight / sample.weight.sum()
    total = 0.0
    for v in score.projection.index.T:
        shapes = v, (v**2 - 1) / 2
        moments = [across.T @ cross_product(exog, share * by, exog) @ across for by in shapes]
        total += sum(np.square(moment).sum() for moment in (*moments, share * v**2 @ exog @ across))
    noise = (1.5 * (p - d + 1) + 2) / sample.effective_size
    excess = max(total / (d * (p - d)) - noise, 0)
    return excess**2 / (excess**2 + _HALF_UNEVEN**2)


def smoothing_bias(score: Score) -> Array:
    """Return 1.25 [U(sqrt(2) h) - U(h)], an estimate of the bias of U.

    A narrower kernel would not do: it picks out the single values of a near-discrete index.
    """
    return _BIAS_FACTOR * (score.coarse(np.sqrt(2) * score.equation.width).value - score.value)
