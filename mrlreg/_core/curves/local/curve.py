"""The survival curve at one value of the index.

It is the kernel-weighted product-limit curve, with each step moved from the mean
index of its risk set to the target along a local log-linear hazard. That removes
the slope and edge bias of plain kernel weights and keeps the curve monotone.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Literal

import numpy as np

from ... import tuning
from ...arrays import Array, head_sums, row_kron, tail_sums, with_constant
from ...data.sample import Sample
from ...survival.kaplan_meier import MIN_SURVIVING


def shift_to_target(slope: Array, mean: Array, tilted: Array) -> Array:
    """Return f = exp(-gamma' mu - gamma' C gamma / 2), the target's hazard over its risk set's.

    The risk set's offsets from the target have mean mu and covariance C, and ``tilted`` is
    mu + C gamma.
    """
    log_shift = -0.5 * np.einsum("ka,ka->k", slope, mean + tilted)
    return np.exp(np.clip(log_shift, -tuning.MAX_LOG_SHIFT, tuning.MAX_LOG_SHIFT))


class LocalCurve:
    """The steps of S(t) = product of (1 - p)^f, at the event times of a neighbourhood.

    p is the kernel-weighted proportion of the risk set that fails, and f is `shift_to_target`.

    Parameters
    ----------
    rows, offset
        The neighbours in time order, and their distance from the target in bandwidths.
    smooth_slope
        Gives g at the target, per bandwidth, at positions in ``sample.event_times``.
    trim
        The curve ends when less kernel weight than this remains to be seen.
    """

    def __init__(
        self,
        sample: Sample,
        rows: Array,
        offset: Array,
        smooth_slope: Callable[[Array], Array] | None,
        trim: float,
    ) -> None:
        self.sample, self.rows = sample, rows
        self.kernel = np.exp(-0.5 * np.einsum("ij,ij->i", offset, offset))
        self.weight = sample.weight[rows] * self.kernel
        self.exit = sample.time[rows]
        self.entry = None if sample.entry is None else sample.entry[rows]
        remaining = len(rows) - int(np.searchsorted(np.cumsum(self.weight[::-1]), trim))
        self.end = self.exit[max(remaining - 1, 0)]
        self.events = np.flatnonzero(sample.event[rows] & (self.exit <= self.end))
        event_times, opens = self.exit[self.events], np.ones(len(self.events), dtype=bool)
        opens[1:] = event_times[1:] > event_times[:-1]
        self._first_events = np.flatnonzero(opens)
        self._step_of_event = np.cumsum(opens) - 1
        self.times = event_times[opens]

        d = offset.shape[1]
        moment = offset * self.weight[:, None]
        moments = np.column_stack([self.weight, moment, row_kron(moment, offset)])
        sums = self.sum_at_risk(moments, self.times, just_before=True)
        self.event_weight = self.weight[self.events]
        self.deaths = self.by_step(self.event_weight)
        self.at_risk = np.maximum(sums[:, 0], self.deaths)
        self.proportion = self.deaths / self.at_risk
        self.surviving = np.maximum(1 - self.proportion, MIN_SURVIVING)
        self.rank = (np.cumsum(self.deaths) - self.deaths / 2) / (self.deaths.sum() or 1)
        levels = sample.exit_level[rows[self.events[opens]]] - 1
        self.smooth_slope = smooth_slope(levels) if smooth_slope else np.zeros((len(levels), d))

        mean = sums[:, 1 : 1 + d] / self.at_risk[:, None]
        spread = sums[:, 1 + d :] / self.at_risk[:, None] - row_kron(mean, mean)
        self._fit_slope(offset[self.events], mean, spread.reshape(len(mean), d, d))
        self.increment = -self.shift * np.log(self.surviving)
        self.nelson_aalen = self.shift * self.proportion

    def _fit_slope(self, offset: Array, mean: Array, spread: Array) -> None:
        """Fit a slope that is linear in event rank, by one local scoring step."""
        steps, d = mean.shape
        trend = with_constant(np.sqrt(12) * (self.rank - 0.5))
        weighted = row_kron(trend, spread.reshape(steps, d * d) * self.deaths[:, None])
        information = (trend.T @ weighted).reshape(2, 2, d, d).swapaxes(1, 2).reshape(2 * d, 2 * d)
        inverse = np.linalg.inv(information + tuning.SLOPE_RIDGE * np.eye(2 * d))
        event_trend = row_kron(self.by_event(trend), self.event_weight[:, None])

        def tilt(slope: Array) -> Array:
            return mean + np.einsum("kab,kb->ka", spread, slope)

        excess = event_trend.T @ (offset - self.by_event(tilt(self.smooth_slope)))
        slope = self.smooth_slope + trend @ (inverse @ excess.ravel()).reshape(2, d)
        tilted = tilt(slope)
        self.blended_slope = self.smooth_slope + tuning.LOCAL_SLOPE_WEIGHT * (
            slope - self.smooth_slope
        )
        self.shift = shift_to_target(slope, mean, tilted)
        self.shift_gradient = -row_kron(trend, tilted)
        self.slope_influence = row_kron(event_trend, offset - self.by_event(tilted)) @ inverse

    def by_event(self, values: Array) -> Array:
        """Give each event the value of its step."""
        return values if len(self.times) == len(self.events) else values[self._step_of_event]

    def by_step(self, values: Array) -> Array:
        """Sum values at the events over tied times."""
        if len(self.times) == len(self.events):
            return values
        return np.add.reduceat(values, self._first_events)

    @cached_property
    def _late(self) -> Array:
        assert self.entry is not None
        late = np.flatnonzero(self.entry > 0)
        return late[np.argsort(self.entry[late], kind="stable")]

    def sum_at_risk(self, values: Array, times: Array, just_before: bool = False) -> Array:
        """Sum over the neighbours under observation just before or just after each time."""
        side: Literal["left", "right"] = "left" if just_before else "right"
        sums = np.take(tail_sums(values), np.searchsorted(self.exit, times, side), axis=0)
        if self.entry is not None:
            sums -= tail_sums(values[self._late])[
                np.searchsorted(self.entry[self._late], times, side)
            ]
        return sums

    def exposure(self, times: Array) -> Array:
        """Return the weighted time at risk up to each time."""

        def clipped(ends: Array, weight: Array) -> Array:
            before = np.searchsorted(ends, times)
            return head_sums(weight * ends)[before] + times * tail_sums(weight)[before]

        total = clipped(self.exit, self.weight)
        if self.entry is not None:
            total -= clipped(self.entry[self._late], self.weight[self._late])
        return total

    def support(self, times: Array, just_before: bool) -> tuple[Array, Array]:
        """Return the kernel weight at risk, and the effective number that it amounts to."""
        squares = self.weight**2 / self.sample.frequency[self.rows]
        total, square = self.sum_at_risk(
            np.column_stack([self.weight, squares]), times, just_before
        ).T
        return total, np.maximum(total**2 / np.maximum(square, 1e-12), 1)

    def late_hazard(self) -> float:
        """Return the hazard over the later half of the events, to continue the curve with."""
        later = self.rank > 0.5
        start = self.times[~later][-1] if later.any() and not later.all() else 0.0
        exposure = float(np.diff(self.exposure(np.array([start, self.end])))[0])
        count = (self.deaths * self.shift)[self.times > start].sum()
        return count / exposure if exposure > 0 else 0.0

    @cached_property
    def at_risk_range(self) -> tuple[Array, Array]:
        """The steps at which each neighbour is at risk, as a half-open range."""
        stop = np.searchsorted(self.times, self.exit, "right")
        if self.entry is None:
            return np.zeros_like(stop), stop
        return np.where(self.entry > 0, np.searchsorted(self.times, self.entry, "right"), 0), stop
