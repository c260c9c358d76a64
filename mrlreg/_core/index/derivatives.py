"""Derivatives of the estimating function."""

from __future__ import annotations

import numpy as np

from .. import tuning
from ..arrays import Array, cross_product
from .score import Score


def jacobian(score: Score) -> Array:
    """Return A = dU / dstep, with g a fixed function of time and index.

    A step s along one axis moves each v_j by s'x_j. That changes g(Z_i, v_i), the kernel
    weights in E and in the trimming, and x itself, which turns towards the index.
    """
    d, q = score.basis.shape[1], score.complement.shape[1]
    rotated = score.g_residuals.T @ score.projection.index
    blocks = np.empty((d, q, d, q))
    for axis in range(d):
        for k, block in enumerate(_through_the_index(score, axis)):
            blocks[k, :, axis] = block - rotated[k, axis] * np.eye(q)
    return blocks.reshape(d * q, d * q) - score.prior_information


def _through_the_index(score: Score, axis: int) -> list[Array]:
    """Return the change in each index's part of U as one axis moves, for fixed x."""
    equation, projection, risk_sets = score.equation, score.projection, score.risk_sets
    sample, x, mean = score.sample, projection.x, score.x_mean
    own_x, g = sample.at_events(x), projection.g * risk_sets.event_weight
    # Where trimming is fading an event out, its weight grows with its risk set.
    partly_trimmed = (risk_sets.trim_weight > 0) & (risk_sets.trim_weight < 1)
    growth = (
        partly_trimmed
        * sample.weight[sample.event, None]
        * risk_sets.at_risk
        / (equation.trim or 1)
    )
    g_growth = projection.g * growth

    # The log kernel weight changes by (v_i - v_j) / h^2 times x_j - x_i. These are
    # the risk-set means of that factor and of x times it, and its sum over events.
    v, own_v = projection.index[:, [axis]], risk_sets.centres[:, [axis]]
    precision = equation.width[axis] ** -2
    pull = precision * (own_v - risk_sets.mean(v))
    pull_x = risk_sets.mean(-precision * v * x)
    pull_x += precision * own_v * mean
    pull_rows = precision * (risk_sets.expected(projection.g * own_v) - v * score.g_expected)

    on_own = projection.g_slopes[axis] * risk_sets.event_weight - g_growth * pull
    on_mean = -on_own - g * pull
    return [
        cross_product(own_x, on_own[:, k], own_x)
        + cross_product(mean, on_mean[:, k], own_x)
        + cross_product(mean, g[:, k] - g_growth[:, k], pull_x)
        + cross_product(own_x, g_growth[:, k], pull_x)
        + cross_product(pull_x, g[:, k], own_x)
        - cross_product(x, pull_rows[:, k], x)
        for k in range(g.shape[1])
    ]


def attenuation(score: Score) -> Array:
    """Return, per axis, the factor by which smoothing has flattened g.

    It is the slope of U over its information, which is 1 for the true g.
    """
    projection, risk_sets = score.projection, score.risk_sets
    weight, g = risk_sets.event_weight[:, 0], projection.g
    offset = risk_sets.centres - risk_sets.mean(projection.index)
    slope = weight @ (g * offset) * (score.equation.width**-2 + 1)
    slope -= [weight @ projection.g_slopes[axis][:, axis] for axis in range(len(slope))]
    return np.clip(slope / (weight @ g**2 + 1e-12), *tuning.ATTENUATION_RANGE)
