"""Quantiles of remaining life, from inverting a survival curve and its limits."""

from __future__ import annotations

import numpy as np

from ..arrays import TINY, Array
from .intervals import Estimates

# A curve this near the level is on it, as in R.
_ON_LEVEL = 1.5e-8


def log_limits(survival: Estimates, z: float) -> tuple[Array, Array]:
    """Return S exp(-+ z SE / S), which are R's default limits for a Kaplan-Meier curve."""
    value = survival.value
    with np.errstate(over="ignore", invalid="ignore"):
        factor = np.exp(z * np.sqrt(survival.variance) / np.maximum(value, TINY))
        return value / factor, np.minimum(value * factor, 1)


def falling_limits(survival: Estimates, z: float) -> tuple[Array, Array]:
    """Return the curve's own limits, with each lower one raised to the best of the later ones.

    Survival cannot rise, so a dip in its lower limit is no evidence of an early quantile.
    """
    lower, upper = survival.limits(z)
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
        share = np.clip((high - np.log(level)) / np.maximum(high - low, _ON_LEVEL), 0, 1)
        found = times[rows, before] + share * (times[rows, first] - times[rows, before])
    return np.where(reached.any(axis=1), found, np.nan)
