"""One group's Kaplan-Meier or Aalen-Johansen curve, for one sample or pooled over imputations."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.arrays import Array, head_sums, stable_order
from ..._core.curves.group_means import own_error, own_limits
from ..._core.curves.intervals import first_crossing, log_limits
from ..._core.curves.quantities import BEFORE_ZERO, FROM_BIRTH, Target
from ..._core.data.sample import Sample
from ..._tables.estimates import critical_value
from ..rubin import rubin

# R's limits for a Kaplan-Meier curve hold with this many events so far, and subjects at risk.
_ENOUGH_FOR_LOG_LIMITS = 15
# A curve under this has reached 0.
_NOBODY = 1e-9


class _Estimate(NamedTuple):
    """Answers, with the effective subjects and the degrees of freedom behind them."""

    value: Array
    variance: Array
    size: Array
    df: Any


def mean_count(counts: Sequence[Any]) -> Array:
    """Return a count, or its mean over several imputations."""
    return np.mean(counts, axis=0) if len(counts) > 1 else np.array(counts[0], dtype=int)


def _count_before(values: Array, frequency: Array, times: Array) -> Array:
    order = stable_order(values)
    return head_sums(frequency[order])[np.searchsorted(values[order], times)]


class GroupCurve:
    """The answers about one group, for those alive at ``time``.

    Parameters
    ----------
    fits, samples
        For each imputation, the fit that has the groups as its strata, and this group's rows.
    code
        The number of the group's stratum.

    Attributes
    ----------
    reach
        The last time at which the curve is known; infinity if it ends at 0.
    """

    def __init__(
        self, fits: Sequence[Any], samples: Sequence[Sample], code: int, time: float, cause: Any
    ) -> None:
        self._fits, self._samples, self._time, self._cause = fits, samples, time, cause
        self._point = np.full((1, int(fits[0].strata is not None)), float(code))
        self._steps = np.union1d(np.concatenate([x.event_times for x in samples]), [time])
        censored = (x.time[-1] for x in samples if not x.event[x.time == x.time[-1]].all())
        self.reach = min(censored, default=np.inf)

    def _estimate(self, target: Target) -> _Estimate:
        cause = None if target.which == "survival" else self._cause
        found = [fit._surface_of(cause).evaluate(self._point, target, False) for fit in self._fits]
        values, variances = [x.value[0] for x in found], [x.variance[0] for x in found]
        size = np.mean([each.count[0] for each in found], axis=0)
        if len(found) == 1:
            return _Estimate(values[0], variances[0], size, np.inf)
        pooled = rubin(values, variances)
        return _Estimate(pooled.estimate, pooled.covariance, size, pooled.df)

    def _probability(self, which: str, times: Array) -> _Estimate:
        asked = np.minimum(times, self.reach)
        found = self._estimate(Target.of(which, asked, asked.max(), self._time or FROM_BIRTH))
        value = np.where(found.value < _NOBODY, 0, found.value)
        return found._replace(value=np.where(times > self.reach, np.nan, value))

    def at_risk(self, times: Array) -> Array:
        """Count those who have entered before each time, or by the start, and not yet left."""
        counts = []
        for sample in self._samples:
            entry = np.zeros(len(sample)) if sample.entry is None else sample.entry
            ends = np.where(entry > self._time, entry, FROM_BIRTH), sample.time
            counts.append(np.subtract(*(_count_before(x, sample.frequency, times) for x in ends)))
        return mean_count(counts)

    def at_times(self, which: str, times: Array, alpha: float) -> pd.DataFrame:
        """Return the number at risk, and the survival or incidence with its SE and limits."""
        value, variance, size, df = self._probability(which, times)
        at_risk, z = self.at_risk(times), critical_value(alpha, df)
        after, each = np.nextafter(times, np.inf), self._samples
        events = mean_count([_count_before(x.time, x.frequency * x.event, after) for x in each])
        # With no event yet, only those who are still followed vouch for the curve.
        size = np.where(events, size, np.clip(at_risk, 1, size))
        limits = own_limits(which, value, variance, size, 1, z)
        if which == "survival":
            enough = (np.minimum(events, at_risk) >= _ENOUGH_FOR_LOG_LIMITS) & (value > 0)
            limits = np.where(enough, log_limits(value, variance, z), limits)
        error = np.where(np.isnan(value), np.nan, own_error(which, value, variance, size, 1))
        is_start = (times == self._time) & (events == 0)
        columns = at_risk, value, np.where(is_start, 0, error), *np.where(is_start, value, limits)
        names = ["at_risk", "estimate", "se", "ci_lower", "ci_upper"]
        return pd.DataFrame(dict(zip(names, columns, strict=True)))

    def at_exits(self, which: str, alpha: float) -> pd.DataFrame:
        """Return the curve and its limits at each exit, with the number censored then."""
        times = np.unique(np.concatenate([sample.time for sample in self._samples]))
        # A long follow-up has many more exits than events. Only until the first do the limits move.
        steps = np.union1d(self._steps, times[times < np.append(self._steps, np.inf)[1]])
        curve = self.at_times(which, steps, alpha).iloc[np.searchsorted(steps, times, "right") - 1]
        curve = curve[["estimate", "ci_lower", "ci_upper"]].rename(columns={"estimate": which})
        curve.insert(0, "time", times)
        censored = [
            np.bincount(np.searchsorted(times, x.time), x.frequency * ~x.event, len(times))
            for x in self._samples
        ]
        return curve.assign(censored=mean_count(censored))[times <= self.reach]

    def median(self, alpha: float) -> Array:
        """Return the median with the limits of Brookmeyer and Crowley, as R has them."""
        last = min(self.reach, max(sample.time[-1] for sample in self._samples))
        times = np.union1d(self._steps, [last])
        value, variance, _, df = self._probability("survival", times)
        lower, upper = log_limits(value, variance, critical_value(alpha, df))
        curves = np.array([value, np.where(value == 0, 0, lower), np.where(value == 0, 1, upper)])
        return first_crossing(np.tile(times - self._time, (3, 1)), curves, 0.5, stepped=True)

    def mean(self, tau: float, alpha: float) -> Array:
        """Return the mean life, or the time lost to the cause, with its SE and limits."""
        which = "mrl" if self._cause is None else "time_lost"
        target = Target.of(which, np.array([self._time or BEFORE_ZERO]), tau)
        value, variance, size, df = self._estimate(target)
        own = which, value, variance, size, tau - self._time
        return np.ravel([value, own_error(*own), *own_limits(*own, critical_value(alpha, df))])
