"""Remaining life, survival and hazards of a local curve, with their variances.

To first order each is a sum of coefficient x error over the curve's steps. The
subclasses give the coefficients; the base class turns them into variances. All but `AnyQuantity`
do so at linear cost.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from ... import tuning
from ...arrays import Array, head_sums, row_kron, tail_sums
from ...survival.time_bins import TimeBins, hazard_width
from ..clock import PLAIN, Clock
from ..interpolation import simplex_weights
from ..quantities import FROM_BIRTH, Hazards, Target
from .curve import LocalCurve

# exp(300) and its square are still finite.
_MAX_LOG_RANGE = 300.0
# Up to this many times, one matrix product beats cumulative sums.
_FEW_TIMES = 16
# For more times than this, the hazard is interpolated between windows a quarter of a width apart.
_MOST_WINDOWS, _WINDOWS_PER_WIDTH = 200, 4


def discounted_tail_sums(values: Array, cumhaz: Array) -> Array:
    """Return the sum over i >= k of ``values[i] * exp(cumhaz[k] - cumhaz[i])`` for each k.

    ``cumhaz`` never falls. Working in pieces keeps later times alive after a curve
    has hit zero, as it can with delayed entry.
    """
    sums = np.zeros((len(values) + 1, values.shape[1]))
    stop = len(values)
    while stop > 0:
        start = int(np.searchsorted(cumhaz[:stop], cumhaz[stop - 1] - _MAX_LOG_RANGE))
        scale = np.exp(cumhaz[start] - cumhaz[start:stop])[:, None]
        carried = sums[stop] * np.exp(cumhaz[start] - cumhaz[stop]) if stop < len(values) else 0
        sums[start:stop] = (tail_sums(values[start:stop] * scale)[:-1] + carried) / scale
        stop = start
    return sums


class Functional:
    """A quantity of a curve at some times."""

    value: Array
    # The size of each step, and the factor from its kernel weights to its error.
    size: Array
    noise: Array

    def __init__(
        self,
        curve: LocalCurve,
        times: Array,
        tau: Array | float,
        given: Array | float = FROM_BIRTH,
        clock: Clock = PLAIN,
    ) -> None:
        self.curve, self.times, self.tau, self.clock = curve, times, tau, clock
        self.given = np.broadcast_to(given, times.shape)
        self.passed = np.searchsorted(curve.times, times, "right")
        self.cumhaz = head_sums(curve.increment)
        self.extra_error = np.zeros(len(times))
        self.extrapolated = np.zeros(len(times))
        self._estimate()

    def _estimate(self) -> None:
        raise NotImplementedError

    def coefficients(self) -> Array:
        """Return the times x steps matrix of derivatives."""
        raise NotImplementedError

    @cached_property
    def _matrix(self) -> Array:
        return self.coefficients()

    def accumulate(self, values: Array, power: int = 1) -> Array:
        """Return ``coefficients() ** power @ values``."""
        return (self._matrix if power == 1 else self._matrix**power) @ values

    def _use_product_limit(self) -> None:
        curve = self.curve
        self.size = curve.increment
        self.noise = curve.shift / curve.at_risk / np.sqrt(curve.surviving)

    def _use_increments(self) -> None:
        curve = self.curve
        self.size = curve.nelson_aalen
        self.noise = curve.shift / curve.at_risk

    @cached_property
    def _late_hazard(self) -> float:
        return self.curve.late_hazard() if self.curve.end < np.max(self.tau) else 0.0

    def _continued(self, end: Array) -> tuple[Array, Array]:
        """Return the life lived from ``end`` to the horizon, at the late hazard, and its error.

        That hazard is taken as known only to a factor of e.
        """
        drop, worth = self._late_hazard * (self.tau - end), self.clock(self.tau) - self.clock(end)
        beyond = worth * special.exprel(-drop)
        return beyond, beyond - worth * np.exp(-drop)

    def _cumhaz_at(self, times: Array) -> Array:
        passed = np.searchsorted(self.curve.times, times, "right")
        return self.cumhaz[passed] + self._late_hazard * np.maximum(times - self.curve.end, 0)

    @property
    def tail_mass(self) -> Array:
        """The proportion of those alive at each time who outlive the horizon."""
        return np.exp(
            np.minimum(self._cumhaz_at(self.times) - self._cumhaz_at(np.atleast_1d(self.tau)), 0)
        )

    def support(self) -> tuple[Array, Array]:
        """Return the kernel weight and the effective number at risk behind each value."""
        return self.curve.support(self.times, just_before=True)

    def gradient(self) -> Array:
        """Return the derivative in the index, per bandwidth."""
        return self.accumulate(self.size[:, None] * self.curve.blended_slope)

    def _slope_effect(self) -> Array:
        return self.accumulate(row_kron(self.curve.shift_gradient, self.size[:, None]))

    def variance(self) -> Array:
        """Return the variance for a known index."""
        sample = self.curve.sample
        if sample.groups is None and not sample.is_reweighted:
            return self.independent_variance()
        units = sample.by_unit(self.influence(), self.curve.rows)
        return (units**2).sum(axis=0) + self.extra_error**2

    def independent_variance(self) -> Array:
        """Return that of independent subjects: Theorem 3, corrected, in Greenwood's form.

            sum over events of w_i^2 / (1 - p) x coefficient^2

        w_i is the event's proportion of its step. The error of the local slope is added.
        """
        curve, sample = self.curve, self.curve.sample
        frequency = sample.frequency[curve.rows[curve.events], None]
        own = (curve.by_event(self.noise) * curve.event_weight)[:, None]
        slope, effect = curve.slope_influence, self._slope_effect()
        cross = self.accumulate(curve.by_step(row_kron(slope, own / frequency)))
        variance = self.accumulate(curve.by_step(own**2 / frequency), power=2)[:, 0]
        variance += np.einsum(
            "ta,ta->t", effect, 2 * cross + effect @ (slope.T @ row_kron(slope, 1 / frequency))
        )
        return np.maximum(variance, 0) + self.extra_error**2

    def influence(self, summed: Callable[[Array], Array] = np.asarray) -> Array:
        """Return each neighbour's influence on each value, or on the values once ``summed``."""
        curve, sample = self.curve, self.curve.sample
        per_weight = (summed(self._matrix) * self.noise).T
        influence = np.zeros((len(curve.rows), per_weight.shape[1]))
        if sample.groups is not None or sample.is_reweighted:
            # Sums over clusters need the martingale form, whose variance is 1 - p times less.
            per_weight /= np.sqrt(np.maximum(curve.surviving, tuning.LEAST_SURVIVING))[:, None]
            expected = head_sums(per_weight * curve.proportion[:, None])
            start, stop = curve.at_risk_range
            influence -= (expected[stop] - expected[start]) * curve.weight[:, None]
        influence[curve.events] += curve.by_event(per_weight) * curve.event_weight[:, None]
        influence[curve.events] += curve.slope_influence @ summed(self._slope_effect()).T
        return influence


class RemainingLife(Functional):
    """m(t) = integral from t to tau of S(s) ds / S(t).

    The coefficient of a step at Z > t is minus the integral from Z to tau of S(s) ds / S(t).
    """

    def _estimate(self) -> None:
        self._use_product_limit()
        curve = self.curve
        end = np.minimum(curve.end, self.tau)
        beyond, error = self._continued(end)
        edges = self.clock(np.append(np.minimum(curve.times, end), end))
        areas = np.diff(edges)
        last = np.searchsorted(curve.times, end, "right")
        if last > 0:
            areas[last - 1] += beyond
        self._after_step = discounted_tail_sums(areas[:, None], self.cumhaz[1:])[:, 0]
        self._next_survival = np.exp(-np.append(curve.increment, 0))[self.passed]
        self.value = (
            edges[self.passed]
            - self.clock(self.times)
            + self._next_survival * self._after_step[self.passed]
        )
        self.value[self.passed >= last] += beyond
        reach = np.exp(np.minimum(self.cumhaz[self.passed] - self.cumhaz[last], 0))
        self.extrapolated = reach * beyond
        self.extra_error = reach * error

    def support(self) -> tuple[Array, Array]:
        return self.curve.support(self.times, just_before=False)

    def coefficients(self) -> Array:
        if self.cumhaz[-1] < _MAX_LOG_RANGE:
            reach = np.outer(
                np.exp(self.cumhaz[self.passed]), -np.exp(-self.cumhaz[1:]) * self._after_step[:-1]
            )
        else:
            reach = (
                -np.exp(np.minimum(self.cumhaz[self.passed, None] - self.cumhaz[1:], 0))
                * self._after_step[:-1]
            )
        for row, first in zip(reach, self.passed, strict=True):
            row[:first] = 0
        return reach

    def accumulate(self, values: Array, power: int = 1) -> Array:
        if len(self.times) <= _FEW_TIMES:
            return super().accumulate(values, power)
        terms = values * (-self._after_step[:-1, None]) ** power
        sums = discounted_tail_sums(terms, power * self.cumhaz[1:])
        return sums[self.passed] * self._next_survival[:, None] ** power


class WindowedLife(Functional):
    """Remaining life with a horizon for each time, at linear cost.

    It is m(t) - m(tau) S(tau) / S(t), with both counted up to one late horizon.
    """

    def _estimate(self) -> None:
        self._use_product_limit()
        curve = self.curve
        stop = np.minimum(self.tau, curve.end)
        self._whole = RemainingLife(curve, self.times, stop.max(), clock=self.clock)
        self._rest = RemainingLife(curve, stop, stop.max(), clock=self.clock)
        self._reach = np.exp(
            np.minimum(self.cumhaz[self.passed] - self.cumhaz[self._rest.passed], 0)
        )
        beyond, error = self._continued(stop)
        self._cut = self._reach * (self._rest.value - beyond)
        self.value = self._whole.value - self._cut
        self.extrapolated, self.extra_error = self._reach * beyond, self._reach * error

    def support(self) -> tuple[Array, Array]:
        return self._whole.support()

    def coefficients(self) -> Array:
        steps = np.arange(len(self.size))
        inside = (steps >= self.passed[:, None]) & (steps < self._rest.passed[:, None])
        return (self._whole.coefficients() + self._cut[:, None]) * inside

    def accumulate(self, values: Array, power: int = 1) -> Array:
        def inside(k: int) -> Array:
            later = self._rest.accumulate(values, k) * self._reach[:, None] ** k
            return self._whole.accumulate(values, k) - later

        running, cut = head_sums(values), self._cut[:, None]
        plain = running[self._rest.passed] - running[self.passed]
        if power == 1:
            return inside(1) + cut * plain
        return inside(2) + cut * (2 * inside(1) + cut * plain)


class CumulativeHazard(Functional):
    """The sum of the hazard increments after ``given``, up to t."""

    def _estimate(self) -> None:
        self._use_increments()
        self._scale = np.ones(len(self.times))
        self.value = self.accumulate(self.size[:, None])[:, 0]

    @cached_property
    def _first(self) -> Array:
        return np.minimum(np.searchsorted(self.curve.times, self.given, "right"), self.passed)

    def support(self) -> tuple[Array, Array]:
        # These values rest on everybody seen by t, provided that somebody was there at the start.
        curve = self.curve
        at_birth = curve.support(np.zeros(1), just_before=True)
        later = curve.support(self.given, just_before=False)
        total, count = np.where(self.given == FROM_BIRTH, at_birth, later)
        known = (self.times <= curve.end) | (
            self.cumhaz[-1] - self.cumhaz[self._first] > tuning.SEEN_WHOLE
        )
        return total * known, count

    def coefficients(self) -> Array:
        steps = np.arange(len(self.size))
        inside = (steps >= self._first[:, None]) & (steps < self.passed[:, None])
        return self._scale[:, None] * inside

    def accumulate(self, values: Array, power: int = 1) -> Array:
        running = head_sums(values)
        return (running[self.passed] - running[self._first]) * self._scale[:, None] ** power


class Survival(CumulativeHazard):
    """P(T > t | T > given)."""

    def _estimate(self) -> None:
        self._use_product_limit()
        self.value = np.exp(
            np.minimum(self._cumhaz_at(self.given) - self._cumhaz_at(self.times), 0)
        )
        self._scale = -self.value


class Hazard(Functional):
    """Events over exposure, in a Gaussian window of local event rank."""

    def _estimate(self) -> None:
        self._use_increments()
        curve = self.curve
        edges = np.concatenate([[0], curve.times, [curve.end]])
        exposure = np.diff(curve.exposure(edges))
        width = hazard_width(curve.deaths.sum())
        rank = np.interp(self.times, edges, np.concatenate([[0], curve.rank, [1]]))
        centres, self._spread = rank, None
        if len(rank) > _MOST_WINDOWS:
            spacing = width / _WINDOWS_PER_WIDTH
            nodes, self._spread = simplex_weights(rank[:, None], spacing)
            centres = nodes[:, 0]
        window = np.exp(-0.5 * ((np.append(curve.rank, 1) - centres[:, None]) / width) ** 2)
        total = np.maximum(window @ exposure, 1e-12 * exposure.sum() + 1e-100)
        self._coefficients = window[:, :-1] * curve.at_risk / total[:, None]
        self.exposure, self.value = self._at_times(total), self.accumulate(self.size)

    def _at_times(self, by_window: Array) -> Array:
        return by_window if self._spread is None else self._spread @ by_window

    def accumulate(self, values: Array, power: int = 1) -> Array:
        return self._at_times(self._coefficients**power @ values)

    def support(self) -> tuple[Array, Array]:
        # The exposure bounds a hazard with few events; a typical event has half the full weight.
        return self.curve.support(self.times, just_before=True)[0], 2 * self.exposure

    def coefficients(self) -> Array:
        return self._at_times(self._coefficients)


class AnyQuantity(Functional):
    """A quantity from its own formula, with a bin of no width for each step."""

    def __init__(self, curve: LocalCurve, target: Target) -> None:
        self._target = target
        super().__init__(curve, target.times, target.tau, target.given)

    def _estimate(self) -> None:
        self._use_product_limit()
        curve = self.curve
        edges = np.array(
            [0, *np.repeat(curve.times, 2), curve.end, max(curve.end, np.max(self.tau))]
        )
        steps, drops = slice(1, -2, 2), np.zeros(len(edges) - 1)
        drops[steps], drops[-1] = curve.increment, self._late_hazard * (edges[-1] - curve.end)
        hazards = Hazards(TimeBins(edges, 0 * edges), drops)
        self.value, derivatives = self._target.quantity.formula(hazards, self._target)
        self._matrix = derivatives[:, steps]


_LINEAR_COST = {"survival": Survival, "cumhaz": CumulativeHazard, "hazard": Hazard}


def functional(curve: LocalCurve, target: Target) -> Functional:
    """Return the target, a vector of times, on one curve."""
    is_fixed = np.ptp(target.tau) == 0
    kinds: dict[str, Any] = _LINEAR_COST | {"mrl": RemainingLife if is_fixed else WindowedLife}
    if target.which not in kinds:
        return AnyQuantity(curve, target)
    tau = target.tau[0] if is_fixed else target.tau
    return kinds[target.which](curve, target.times, tau, target.given, target.clock)
