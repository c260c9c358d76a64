"""Restricted means of groups, with their errors."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...data.sample import Sample
from ..competing.aalen_johansen import AalenJohansen
from ..quantities import Target
from .curve import LocalCurve
from .functionals import RemainingLife

# Groups of the index that are compared: enough to show a U shape, and each still large.
_TREND_GROUPS = 5
# In SEs. A reversal needs more than a trend, since ten pairs are searched for one.
_TREND_Z, _REVERSAL_Z = 2, 2.5


def kaplan_meier(sample: Sample, rows: Array | None = None) -> LocalCurve:
    """Return the product-limit curve of the given rows, in time order."""
    rows = np.arange(len(sample)) if rows is None else rows
    return LocalCurve(sample, rows, np.zeros((len(rows), 0)), None, trim=1e-12)


def restricted_mean(sample: Sample, rows: Array, time: float, tau: float) -> tuple[float, float]:
    """Return a group's mean life from ``time`` up to ``tau``, and its variance.

    Both are NaN if none of the group is under observation at ``time``. For a sample with a focus,
    it is the window less the time lost to that cause.
    """
    if len(rows) and sample.focus is not None:
        target = Target.of("mrl", np.array([time]), tau)
        found = AalenJohansen(sample, rows, sample.focus).evaluate(np.zeros((1, 0)), target, False)
        return found.value.item(), found.variance.item()
    if len(rows):
        life = RemainingLife(kaplan_meier(sample, rows), np.array([time]), tau)
        if life.support()[0][0] > 1e-9:
            return float(life.value[0]), float(life.variance()[0])
    return np.nan, np.nan


def quantile_groups(values: Array, weight: Array, count: int) -> Array:
    """Number groups of about equal weight in order of value; equal values stay together."""
    code = np.unique(values, return_inverse=True)[1]
    totals = np.bincount(code, weight)
    middle = (np.cumsum(totals) - totals / 2) / totals.sum()
    return np.unique((middle * count).astype(int), return_inverse=True)[1][code]


def trend_in_life(sample: Sample, index: Array, time: float) -> int:
    """Return 1 if life lengthens with the index, -1 if it shortens, else 0.

    Fifths of the index are compared. A trend counts if it is significant and no pair
    of fifths significantly reverses it.
    """
    group = quantile_groups(index, sample.weight, _TREND_GROUPS)
    members = [np.flatnonzero(group == k) for k in range(group.max() + 1)]
    tau = float(np.median([sample.time[rows[-1]] for rows in members]))
    means = np.array([restricted_mean(sample, rows, time, tau) for rows in members])
    mean, variance = means[np.isfinite(means[:, 0])].T
    if len(mean) < 2:
        return 0
    variance = variance + 1e-12 * tau**2
    contrast = np.linspace(-1, 1, len(mean))
    trend = contrast @ mean / np.sqrt(contrast**2 @ variance)
    rises = np.triu((mean - mean[:, None]) / np.sqrt(variance + variance[:, None]))
    if abs(trend) < _TREND_Z or (np.sign(trend) * rises).min() < -_REVERSAL_Z:
        return 0
    return int(np.sign(trend))


def stratum_means(sample: Sample, time: float, tau: float) -> tuple[Array, Array]:
    """Return each stratum's mean life, or with a focus its time lost, and their covariance."""
    members = sample.strata.members if sample.strata else [np.arange(len(sample))]
    target = Target.of("time_lost", np.array([time]), tau)
    means, influence = np.empty(len(members)), np.zeros((len(sample), len(members)))
    for group, rows in enumerate(members):
        if sample.focus is None:
            life = RemainingLife(kaplan_meier(sample, rows), target.times, tau)
            value, own = life.value, life.influence()
        else:
            curve = AalenJohansen(sample, rows, sample.focus)
            value, own = curve.value(target), curve.influence(target)
        means[group], influence[rows, group] = value[0], own[:, 0]
    units = sample.by_unit(influence)
    return means, units.T @ units
