"""Predictions of a classical model, with delta-method errors.

The model fixes the whole distribution: S(t) = m(0) / m(t) exp(-integral of 1 / m).
Each quantity is computed with its gradient in the row's m at the knots.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ..arrays import Array, head_sums
from ..curves.intervals import Estimates
from ..curves.kaplan_meier import kaplan_meier
from ..curves.surface import Contrast
from ..risk_sets.sample import Sample
from .baseline import Baseline
from .link import Link

# Entries of a gradient that stay in cache.
_CHUNK_ENTRIES = 1 << 18
# A hazard is the average over this many knots, about a tenth of the events.
_HAZARD_KNOTS = 8
# SDs of the linear predictor past its training range at which the link is no longer trusted.
_MARGIN_SDS = 2
# A cumulative hazard this large comes only from the floor under a life that has run out.
_RAN_OUT = 1e5
# The model pools all times, so even late ones rest on at least this many subjects.
_FEWEST_SUBJECTS = 4


class ClassicalSurface:
    """The `Surface` of a classical model.

    ``covariance`` is that of the coefficients followed by m0 at ``knots``.
    """

    def __init__(
        self,
        sample: Sample,
        exog: Array,
        link: Link,
        params: Array,
        baseline: Baseline,
        knots: Array,
        covariance: Array,
    ) -> None:
        self._sample, self._link, self._params = sample, link, params
        self._baseline, self._knots, self._covariance = baseline, knots, covariance
        self._between = np.diff(baseline.integral(knots)) / np.diff(knots)
        self._floor = 1e-14 * (knots[-1] - knots[0])
        self._pooled_decay = head_sums(kaplan_meier(sample).log_drop)
        eta = exog @ params
        margin = _MARGIN_SDS * eta.std() + 1e-12
        self._range = eta.min() - margin, eta.max() + margin

    def covers(self, points: Array) -> Array:
        """Mark the points whose linear predictor is near enough to the data's."""
        eta = points @ self._params
        return (eta >= self._range[0]) & (eta <= self._range[1])

    def _hats(self, times: Array) -> Array:
        """Return the weights that interpolate from the knots to each time."""
        place = np.interp(times, self._knots, np.arange(len(self._knots)))
        return np.maximum(1 - np.abs(place[..., None] - np.arange(len(self._knots))), 0)

    def _life(self, eta: Array, times: Array) -> Array:
        scale, offset = self._link.scale_and_offset(eta)
        return scale * self._baseline(times) + offset

    def _integral(self, eta: Array, start: Array, stop: Array) -> tuple[Array, Array, Array]:
        """Return the integral of 1 / m, and its gradients in m at the knots and in eta."""
        scale, offset = self._link.scale_and_offset(eta[:, None])
        life = np.maximum(scale * self._between + offset, self._floor)
        edges = np.clip(self._knots, start[:, None], stop[:, None])
        terms = np.diff(edges) / life
        slopes = -terms / life
        by_knot = (np.pad(slopes, ((0, 0), (0, 1))) + np.pad(slopes, ((0, 0), (1, 0)))) / 2
        return terms.sum(axis=1), by_knot, (slopes * self._link.slope(life)).sum(axis=1)

    def _log_drop(self, eta: Array, start: Array, stop: Array) -> tuple[Array, Array, Array]:
        """Return log S(start) - log S(stop), with its gradients."""
        value, by_knot, by_eta = self._integral(eta, start, stop)
        # An additive model can run out of life on the way; it then defines no distribution.
        value = np.where(value < _RAN_OUT, value, np.nan)
        for times, sign in ((stop, 1), (start, -1)):
            life = self._life(eta, times)
            life = np.where(life > 0, life, np.nan)
            value = value + sign * np.log(life)
            by_knot = by_knot + sign * self._hats(times) / life[:, None]
            by_eta = by_eta + sign * self._link.slope(life) / life
        return np.maximum(value, 0), by_knot, by_eta

    def _quantity(
        self, eta: Array, times: Array, tau: float, which: str
    ) -> tuple[Array, Array, Array]:
        if which == "mrl":
            life = self._life(eta, times)
            life = np.where(life > 0, life, np.nan)
            by_knot, by_eta = self._hats(times), self._link.slope(life)
            if tau >= self._knots[-1]:
                return life, by_knot, by_eta
            integral, more_by_knot, more_by_eta = self._integral(eta, times, np.full(len(eta), tau))
            within, beyond = -np.expm1(-integral), life * np.exp(-integral)
            by_knot = within[:, None] * by_knot + beyond[:, None] * more_by_knot
            return life * within, by_knot, within * by_eta + beyond * more_by_eta
        if which == "hazard":
            place = np.searchsorted(self._knots, times)
            last = max(len(self._knots) - 2, 1)
            start = self._knots[np.clip(place - _HAZARD_KNOTS // 2 - 1, 0, last - 1)]
            stop = self._knots[np.clip(place + _HAZARD_KNOTS // 2, 1, last)]
            drop, by_knot, by_eta = self._log_drop(eta, start, stop)
            return drop / (stop - start), by_knot / (stop - start)[:, None], by_eta / (stop - start)
        drop, by_knot, by_eta = self._log_drop(eta, np.full(len(eta), self._knots[0]), times)
        if which == "cumhaz":
            return drop, by_knot, by_eta
        survival = np.exp(-drop)
        return survival, -survival[:, None] * by_knot, -survival * by_eta

    def _with_gradient(
        self, points: Array, times: Array, tau: float, which: str, index_error: bool = True
    ) -> tuple[Array, Array]:
        """Return one value a point, and its gradient in what ``covariance`` describes."""
        eta = points @ self._params
        value, by_knot, by_eta = self._quantity(eta, times, tau, which)
        scale = self._link.scale_and_offset(eta)[0]
        gradient = np.hstack([by_eta[:, None] * points * index_error, scale[:, None] * by_knot])
        unseen = (times < self._knots[0]) | (times >= self._knots[-1])
        return np.where(unseen, np.nan, value), gradient

    def _tail_mass(self, eta: Array, times: Array, tau: float) -> Array:
        if tau < self._knots[-1]:
            with np.errstate(invalid="ignore"):
                return np.nan_to_num(np.exp(-self._log_drop(eta, times, np.full(len(eta), tau))[0]))
        # The model takes nobody to outlive follow-up; the pooled curve shows how true that is.
        passed = np.searchsorted(self._sample.event_times, times, "right")
        return np.exp(self._pooled_decay[passed] - self._pooled_decay[-1])

    def evaluate(
        self, points: Array, times: Array, tau: float, which: str, index_error: bool
    ) -> Estimates:
        """Predict on a grid of times, or at an (n, 1) array of each point's own."""
        grid = np.broadcast_to(times, (len(points), times.shape[-1]))
        flat, row = grid.ravel(), np.repeat(np.arange(len(points)), grid.shape[1])
        fields = np.empty((3, len(flat)))
        step = _CHUNK_ENTRIES // len(self._covariance)
        for start in range(0, len(flat), step):
            part = slice(start, start + step)
            chosen = points[row[part]]
            value, gradient = self._with_gradient(chosen, flat[part], tau, which, index_error)
            variance = np.einsum("ij,ij->i", gradient @ self._covariance, gradient)
            tail_mass = self._tail_mass(chosen @ self._params, flat[part], tau)
            fields[:, part] = np.array([value, np.maximum(variance, 0), tail_mass]) + 0 * value
        value, variance, tail_mass = fields.reshape(3, *grid.shape)
        ceiling = tau - grid if tau < self._knots[-1] else np.full(grid.shape, np.inf)
        if which == "mrl":
            value = np.minimum(value, ceiling)
        size = self._sample.effective_size
        count = np.full(grid.shape, size)
        if which == "mrl":
            count = np.maximum(size * (1 - self._exited(grid)), _FEWEST_SUBJECTS)
        elif which == "hazard":
            count *= self._sample.time.mean()
        return Estimates(which, value, variance, tail_mass, count, ceiling, np.zeros(grid.shape))

    def expected_events(self, points: Array, entry: Array, exit: Array) -> Array:
        """Return each point's cumulative hazard over its own time at risk."""
        # m0 is 0 at the last exits, where the hazard is infinite; stop at the exit before.
        times = self._baseline.times
        last = times[max(np.searchsorted(times, self._sample.event_times[-1]) - 1, 0)]
        start, stop = np.clip(entry, times[0], last), np.clip(exit, times[0], last)
        parts = np.array_split(
            np.arange(len(points)), 1 + len(points) * len(self._knots) // _CHUNK_ENTRIES
        )
        return np.concatenate(
            [self._log_drop(points[k] @ self._params, start[k], stop[k])[0] for k in parts]
        )

    def _exited(self, times: Array) -> Array:
        share = np.append(0, np.cumsum(self._sample.weight)) / self._sample.weight.sum()
        return share[np.searchsorted(self._sample.time, times, "right")]

    def time_covariance(
        self, point: Array, times: Array, tau: float, which: str, index_error: bool
    ) -> Array:
        """Return the covariance over time of one point's predictions."""
        gradient = self._with_gradient(
            np.tile(point, (len(times), 1)), times, tau, which, index_error
        )[1]
        return gradient @ self._covariance @ gradient.T

    def contrasts(self, pairs: Iterable[Contrast], time: float, tau: float) -> tuple[Array, Array]:
        """Return averages of (m(high) - m(low)) / step, and their covariance."""
        values, gradients = [], []
        weight = self._sample.weight * (self._sample.time > time)
        for high, low, step in pairs:
            times = np.full(len(high), time)
            (upper, by_upper), (lower, by_lower) = (
                self._with_gradient(x, times, tau, "mrl") for x in (high, low)
            )
            known = np.isfinite(upper - lower) & (weight > 0)
            share = weight[known] / step[known] / weight[known].sum()
            values.append(share @ (upper - lower)[known] if known.any() else np.nan)
            gradients.append(share @ (by_upper - by_lower)[known])
        matrix = np.reshape(gradients, (len(values), len(self._covariance)))
        return np.array(values), matrix @ self._covariance @ matrix.T
