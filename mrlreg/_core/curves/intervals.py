"""Confidence limits, bands and quantiles, from values and their errors."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from .. import tuning
from ..arrays import TINY, Array

# Enough for a band's critical value to within about 1%.
_BAND_DRAWS = 10_000
# A relative margin past this says nothing more, and would overflow.
_MAX_RELATIVE_MARGIN = 100
# A curve this near the level is on it, as in R.
_ON_LEVEL = 1.5e-8


Limits = tuple[Array, Array]


def life_limits(value: Array, variance: Array, count: Array, ceiling: Array, z: Any) -> Limits:
    """Limits for the odds m / (tau - t - m), which stay within the horizon."""
    df = np.maximum(tuning.DF_PER_SUBJECT * count - 1, 1)
    # Wallace's approximation to Student's quantile.
    student = np.sqrt(df * np.expm1((z * (8 * df + 3) / (8 * df + 1)) ** 2 / df))
    relative = np.minimum(student * np.sqrt(variance) / value, _MAX_RELATIVE_MARGIN)
    used = np.minimum(value / ceiling, 1 - 1e-9)
    # Limits for the odds of life lived to life lost: the first on the log scale, the
    # second on the cube-root scale that suits a small count of deaths.
    lost = relative * used / (1 - used) / 3
    # A loss under one SE is a count under one, and is no more skewed than one death is.
    skew = np.minimum(lost, student / 3)
    growth = 1 + lost * (3 + skew * (3 + skew))
    lower = value / (used + (1 - used) * np.exp(relative) * growth)
    upper = value / (used + (1 - used) * np.exp(-relative) * np.maximum(1 - 1.5 * lost, 0) ** 2)
    upper = np.clip(upper, value, ceiling)
    # With few or no deaths seen, a few unseen ones still cannot be ruled out.
    unseen = value * used * np.expm1(tuning.UNSEEN_LOSS * special.log_ndtr(-z) / count)
    lower = np.maximum(value - np.sqrt((value - lower) ** 2 + unseen**2), 0)
    return lower, np.where(
        (count < tuning.FEWEST_FOR_UPPER_LIMIT) & np.isfinite(upper), ceiling, upper
    )


def loss_limits(value: Array, variance: Array, count: Array, ceiling: Array, z: Any) -> Limits:
    """The mirror image of those limits, for the time lost to a cause."""
    lower, upper = life_limits(np.maximum(ceiling - value, TINY), variance, count, ceiling, z)
    return np.minimum(ceiling - upper, value), np.maximum(ceiling - lower, value)


def probability_limits(
    value: Array, variance: Array, count: Array, ceiling: Array, z: Any
) -> Limits:
    """Wilson's limits, for the number of trials that gives this variance."""
    per_trial = np.nan_to_num(variance / (value * (1 - value)), posinf=0)
    unit = z**2 * np.maximum(per_trial, 1 / count) + 0 * variance
    centre = (value + unit / 2) / (1 + unit)
    half = np.sqrt(unit * value * (1 - value) + unit**2 / 4) / (1 + unit)
    return np.clip(centre - half, 0, value), np.clip(centre + half, value, 1)


def rate_limits(value: Array, variance: Array, count: Array, ceiling: Array, z: Any) -> Limits:
    """Poisson score limits, for the count that gives this variance."""
    unit = z**2 * np.maximum(variance / np.where(value > 0, value, np.inf), 1 / count)
    half = np.sqrt(unit * value + unit**2 / 4)
    return np.clip(value + unit / 2 - half, 0, value), value + unit / 2 + half


def index_covariance(covariance: Array, points: Array, d: int) -> Array:
    """Return the d x d covariance of each point's index, from that of the basis."""
    n, p = points.shape
    blocks = covariance.reshape(d, p, d, p).transpose(1, 0, 2, 3).reshape(p, d * d * p)
    return np.einsum("nabj,nj->nab", (points @ blocks).reshape(n, d, d, p), points)


def band_critical_value(covariance: Array, alpha: float, thinning: float = 1) -> float:
    """Return the 1 - alpha quantile of the largest |z| of a Gaussian vector.

    The vector is a process at evenly thinned times, and the band is for ``thinning`` times as many.
    """
    spread = np.sqrt(np.diag(covariance))
    keep = spread > 0
    pointwise = float(-special.ndtri(alpha / 2))
    if keep.sum() < 2:
        return pointwise
    correlation = covariance[np.ix_(keep, keep)] / np.outer(spread[keep], spread[keep])
    values, vectors = np.linalg.eigh(correlation)
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    draws = root @ np.random.default_rng(0).standard_normal((len(root), _BAND_DRAWS))
    fine, coarse = (np.quantile(np.abs(x).max(axis=0), 1 - alpha) for x in (draws, draws[::4]))
    # What a grid misses of a Brownian path's maximum goes with the root of its spacing.
    return max(float(fine + (fine - coarse) * (1 - thinning**-0.5)), pointwise)


def log_limits(value: Array, variance: Array, z: Any) -> Limits:
    """Return S exp(-+ z SE / S), which are R's default limits for a Kaplan-Meier curve."""
    with np.errstate(over="ignore", invalid="ignore"):
        factor = np.exp(z * np.sqrt(variance) / np.maximum(value, TINY))
        return value / factor, np.minimum(value * factor, 1)


def falling_limits(lower: Array, upper: Array) -> Limits:
    """Return the curve's own limits, with each lower one raised to the best of the later ones.

    Survival cannot rise, so a dip in its lower limit is no evidence of an early quantile.
    """
    return np.fmax.accumulate(lower[:, ::-1], axis=1)[:, ::-1], upper


def last_known(times: Array, curves: Array) -> Array:
    """Return the last time at which each row has a value, or NaN if it has none."""
    latest = np.where(np.isnan(curves), -np.inf, times).max(axis=1)
    return np.where(np.isfinite(latest), latest, np.nan)


def first_crossing(times: Array, curves: Array, level: float, stepped: bool) -> Array:
    """Return when each row of ``curves`` first falls to ``level``, or NaN if it never does.

    A stepped curve that rests on the level gives the middle of that stretch. Another is
    log-linear between its times.
    """
    rows = np.arange(len(curves))
    reached = curves <= level + _ON_LEVEL
    first = reached.argmax(axis=1)
    if stepped:
        below = curves < level - _ON_LEVEL
        leaves = np.where(
            below.any(axis=1), times[rows, below.argmax(axis=1)], last_known(times, curves)
        )
        found = (times[rows, first] + leaves) / 2
    else:
        before = np.maximum(first - 1, 0)
        high, low = (np.log(np.maximum(curves[rows, k], TINY)) for k in (before, first))
        proportion = np.clip((high - np.log(level)) / np.maximum(high - low, _ON_LEVEL), 0, 1)
        found = times[rows, before] + proportion * (times[rows, first] - times[rows, before])
    return np.where(reached.any(axis=1), found, np.nan)
