"""Remaining life, survival and hazards from the cumulative hazard D over each bin.

Each function returns values, and their derivatives in D with one row a value.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..arrays import TINY, Array, head_sums, tail_sums
from ..survival.time_bins import TimeBins, share_lived
from .smooth.kernel import NodeCurve
from .target import Target

# The hazard's window in event rank is this times events^rate, which undersmooths.
_HAZARD_WIDTH, _HAZARD_RATE = 0.4, -1 / 3


def shares_between(curve: NodeCurve, start: Array, stop: Array) -> Array:
    """Return the share of each bin that lies after ``start``, up to and at ``stop``."""
    bins = curve.fit.table.bins
    return np.maximum(bins.shares(bins.position(stop)) - bins.shares(bins.position(start)), 0)


def areas(curve: NodeCurve, shares: Array) -> Array:
    """Return the life lived in each bin's share, by one who is alive where the shares begin."""
    drop = np.maximum(shares * curve.log_drop, TINY)
    alive = np.exp(drop - np.cumsum(drop, axis=1))
    return alive * shares * curve.fit.table.bins.widths * (-np.expm1(-drop) / drop)


def remaining_life(curve: NodeCurve, target: Target) -> tuple[Array, Array]:
    """m(t) = integral from t to tau of S(s) ds / S(t). A bin's D shortens all life after it."""
    shares = shares_between(curve, target.times, target.tau)
    lived = areas(curve, shares)
    later = np.cumsum(lived[:, ::-1], axis=1)[:, ::-1]
    return later[:, 0], -shares * (later - lived * (1 - share_lived(shares * curve.log_drop)))


def survival(curve: NodeCurve, target: Target) -> tuple[Array, Array]:
    """S(t) / S(given)."""
    shares = shares_between(curve, target.given, target.times)
    value = np.exp(-shares @ curve.log_drop)
    return value, -value[:, None] * shares


def outlook(bins: TimeBins, log_drops: Array, times: Array) -> tuple[Array, Array]:
    """Return S(t), and m(t) up to the last bin, for curves x bins values of D. No derivatives."""
    asked = np.minimum(bins.position(times), len(bins))
    cuts = np.union1d(np.arange(len(bins) + 1), asked)
    whole, share = cuts[:-1].astype(int), np.diff(cuts)
    drop = np.maximum(log_drops[:, whole] * share, TINY).T
    alive = np.maximum(np.exp(-head_sums(drop)), TINY)
    lived = alive[:-1] * (bins.widths[whole] * share)[:, None] * (-np.expm1(-drop) / drop)
    at = np.searchsorted(cuts, asked)
    return alive[at].T, (tail_sums(lived) / alive)[at].T


def _increments(curve: NodeCurve) -> tuple[Array, Array]:
    """Return each bin's hazard, and its derivative. For a tie it is the share that fails."""
    tied, drop = curve.fit.table.bins.tied, curve.log_drop
    return np.where(tied, -np.expm1(-drop), drop), np.where(tied, np.exp(-drop), 1)


def cumulative_hazard(curve: NodeCurve, target: Target) -> tuple[Array, Array]:
    """The sum of the hazard after ``given``, up to t."""
    shares, (size, slope) = shares_between(curve, target.given, target.times), _increments(curve)
    return shares @ size, shares * slope


def hazard_window(curve: NodeCurve, times: Array) -> Array:
    """Return the subjects at risk in each bin, in a Gaussian window of event rank."""
    fit, bins = curve.fit, curve.fit.table.bins
    width = _HAZARD_WIDTH * max(fit.risk.counts.sum(), 1) ** _HAZARD_RATE
    rank = np.interp(bins.position(times), np.arange(len(bins) + 1), bins.passed)
    at_risk = curve.kernel @ fit.table.exposure
    return np.exp(-0.5 * ((bins.ranks - rank[:, None]) / width) ** 2) * at_risk


def hazard(curve: NodeCurve, target: Target) -> tuple[Array, Array]:
    """The mean hazard over the time at risk in the window."""
    window, (size, slope) = hazard_window(curve, target.times), _increments(curve)
    weights = window / np.maximum(window @ curve.fit.table.bins.widths, TINY)[:, None]
    return weights @ size, weights * slope


QUANTITIES: dict[str, Callable[[NodeCurve, Target], tuple[Array, Array]]] = {
    "mrl": remaining_life,
    "survival": survival,
    "cumhaz": cumulative_hazard,
    "hazard": hazard,
}
