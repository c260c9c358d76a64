"""Predictions of a classical model, with delta-method errors.

The model fixes the whole distribution: S(t) = m(0) / m(t) exp(-integral of 1 / m).
Each quantity is computed with its gradient in the row's m at the knots.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from .. import tuning
from ..arrays import Array
from ..curves.quantities import Estimates, Hazards, Target
from ..curves.sums import Asked, Sums, Weighted, by_delta_method
from ..survival.time_bins import TimeBins
from .baseline import Baseline, Link
from .pooled import PooledFollowUp

# Entries of a gradient that stay in cache.
_CHUNK_ENTRIES = 1 << 18
# SDs of the linear predictor past its training range at which the link is no longer trusted.
_MARGIN_SDS = 2
# A cumulative hazard this large comes only from the floor under a life that has run out.
_RAN_OUT = 1e5
# Puts about a third of a percent of the events between the times that trace a curve.
_TIMES_PER_KNOT = 4
# Enough for interpolation along the index to be right to five digits.
_VALUE_NODES = 512
# Enough for a discounted life to be right to three digits.
_VALUED_STEPS = 48


def trusted_range(eta: Array) -> Array:
    """Return the linear predictors between which the link is trusted."""
    margin = _MARGIN_SDS * eta.std() + 1e-12
    return np.array([eta.min() - margin, eta.max() + margin])


class ClassicalSurface:
    """The `Surface` of a classical model.

    ``covariance`` is that of the coefficients followed by m0 at ``knots``, and ``limits``
    come from `trusted_range`.
    """

    def __init__(
        self,
        pooled: PooledFollowUp,
        limits: Array,
        link: Link,
        params: Array,
        baseline: Baseline,
        knots: Array,
        covariance: Array,
    ) -> None:
        self._pooled, self._range, self._link, self._params = pooled, limits, link, params
        self._baseline, self._knots, self._covariance = baseline, knots, covariance
        self._between = np.diff(baseline.integral(knots)) / np.diff(knots)
        self._floor = 1e-14 * (knots[-1] - knots[0])

    def state(self) -> dict[str, Any]:
        """Return the surface, thinned to a bounded size, under the keys of the saved format."""
        return {
            "pooled": asdict(self._pooled.thinned()),
            "limits": self._range,
            "baseline": asdict(self._baseline.thinned(self._knots)),
            "params": self._params,
            "knots": self._knots,
            "covariance": self._covariance,
        }

    @classmethod
    def restore(cls, link: Link, state: dict[str, Any]) -> ClassicalSurface:
        """Undo `state`."""
        pooled, baseline = PooledFollowUp(**state["pooled"]), Baseline(**state["baseline"])
        own = state["params"], baseline, state["knots"], state["covariance"]
        return cls(pooled, state["limits"], link, *own)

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

    def _increment(self, eta: Array, start: Array, stop: Array) -> tuple[Array, Array, Array]:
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

    def _quantity(self, eta: Array, target: Target) -> tuple[Array, Array, Array]:
        which, times = target.which, target.times
        if not target.clock.is_plain:
            return self._valued_life(eta, target)
        if which == "mrl":
            life = self._life(eta, times)
            life = np.where(life > 0, life, np.nan)
            by_knot, by_eta = self._hats(times), self._link.slope(life)
            if not (restricted := target.tau < self._knots[-1]).any():
                return life, by_knot, by_eta
            integral, more_by_knot, more_by_eta = self._integral(eta, times, target.tau)
            integral = np.where(restricted, integral, np.inf)
            within, beyond = -np.expm1(-integral), life * np.exp(-integral)
            by_knot = within[:, None] * by_knot + beyond[:, None] * more_by_knot
            return life * within, by_knot, within * by_eta + beyond * more_by_eta
        if which == "hazard":
            place = np.searchsorted(self._knots, times)
            last = max(len(self._knots) - 2, 1)
            start = self._knots[np.clip(place - tuning.HAZARD_KNOTS // 2 - 1, 0, last - 1)]
            stop = self._knots[np.clip(place + tuning.HAZARD_KNOTS // 2, 1, last)]
            drop, by_knot, by_eta = self._increment(eta, start, stop)
            return drop / (stop - start), by_knot / (stop - start)[:, None], by_eta / (stop - start)
        if which not in ("survival", "cumhaz"):
            rows = (
                self._from_formula(eta[k], target.take(slice(k, k + 1))) for k in range(len(eta))
            )
            value, by_knot, by_eta = map(np.concatenate, zip(*rows, strict=True))
            return value, by_knot, by_eta
        start = np.clip(target.given, self._knots[0], times)
        drop, by_knot, by_eta = self._increment(eta, start, times)
        if which == "cumhaz":
            return drop, by_knot, by_eta
        survival = np.exp(-drop)
        return survival, -survival[:, None] * by_knot, -survival * by_eta

    def _valued_life(self, eta: Array, target: Target) -> tuple[Array, Array, Array]:
        """Weight the life that is added between each horizon and the next by its mean worth."""
        cuts = np.linspace(target.times, np.minimum(target.tau, self._knots[-1]), _VALUED_STEPS + 1)
        worth = target.clock.mean(cuts[:-1], cuts[1:])
        total = np.zeros((len(eta), 2 + len(self._knots)))
        for tau, fall in zip(cuts[1:], -np.diff(worth, axis=0, append=0), strict=True):
            life = self._quantity(eta, Target.of("mrl", target.times, tau))
            total += np.column_stack(life) * fall[:, None]
        return total[:, 0], total[:, 1:-1], total[:, -1]

    def _from_formula(self, eta: float, target: Target) -> tuple[Array, Array, Array]:
        """Work out a quantity that has no closed form, with the knots as the edges of bins."""
        edges = self._knots
        parts = self._increment(np.full(len(edges) - 1, eta), edges[:-1], edges[1:])
        # Nobody outlives the last bin.
        hazards = Hazards(TimeBins(edges, 0 * edges), np.nan_to_num(parts[0], nan=_RAN_OUT))
        value, derivatives = target.quantity.formula(hazards, target)
        return value, derivatives @ np.nan_to_num(parts[1]), derivatives @ np.nan_to_num(parts[2])

    def _with_gradient(
        self, points: Array, target: Target, index_error: bool = True
    ) -> tuple[Array, Array]:
        """Return one value a point, and its gradient in what ``covariance`` describes."""
        eta, times = points @ self._params, target.times
        value, by_knot, by_eta = self._quantity(eta, target)
        scale = self._link.scale_and_offset(eta)[0]
        gradient = np.hstack([by_eta[:, None] * points * index_error, scale[:, None] * by_knot])
        unseen = (times < self._knots[0]) | (times >= self._knots[-1])
        return np.where(unseen, np.nan, value), gradient

    def _tail_mass(self, eta: Array, target: Target) -> Array:
        # The model takes nobody to outlive follow-up; the pooled curve shows how true that is.
        mass = self._pooled.outliving(target.times)
        if (early := target.tau < self._knots[-1]).any():
            with np.errstate(invalid="ignore"):
                drop = self._increment(eta[early], target.times[early], target.tau[early])[0]
            mass[early] = np.nan_to_num(np.exp(-drop))
        return mass

    def curve_times(self) -> tuple[Array, bool]:
        """Return the knots, with a few times between each two."""
        places = np.arange((len(self._knots) - 1) * _TIMES_PER_KNOT) / _TIMES_PER_KNOT
        return np.interp(places, np.arange(len(self._knots)), self._knots), False

    def evaluate(self, points: Array, target: Target, index_error: bool) -> Estimates:
        """Predict at covered points."""
        shape = (len(points), target.times.shape[-1])
        flat = target.map(lambda times: np.broadcast_to(times, shape).ravel())
        row = np.repeat(np.arange(len(points)), shape[1])
        fields = np.empty((3, len(row)))
        step = _CHUNK_ENTRIES // len(self._covariance)
        for start in range(0, len(row), step):
            part = slice(start, start + step)
            chosen = points[row[part]]
            value, gradient = self._with_gradient(chosen, flat.take(part), index_error)
            variance = np.einsum("ij,ij->i", gradient @ self._covariance, gradient)
            tail_mass = self._tail_mass(chosen @ self._params, flat.take(part))
            fields[:, part] = np.array([value, np.maximum(variance, 0), tail_mass]) + 0 * value
        value, variance, tail_mass = fields.reshape(3, *shape)
        asked, size = flat.map(lambda times: times.reshape(shape)), self._pooled.size
        count = np.full(shape, size * (self._pooled.mean_time if target.quantity.is_rate else 1))
        if target.quantity.ends_at_horizon:
            count = np.maximum(size * self._pooled.followed(asked.times), tuning.FEWEST_POOLED)
        # Up to the end of follow-up, the model's remaining life has no horizon.
        asked = replace(asked, tau=np.where(asked.tau < self._knots[-1], asked.tau, np.inf))
        return Estimates.of(asked, value, variance, tail_mass, count, np.zeros(shape))

    def values(self, points: Array, times: Array, tau: float) -> Array:
        """Return remaining life at the covered points, by interpolation along the index."""
        eta, covered = points @ self._params, self.covers(points)
        values = np.full((len(points), len(times)), np.nan)
        if covered.any():
            nodes = np.linspace(eta[covered].min(), eta[covered].max(), _VALUE_NODES)
            for k, time in enumerate(times):
                life = self._quantity(nodes, Target.of("mrl", 0 * nodes + time, tau))[0]
                # An additive model may leave some subjects no life at all.
                values[covered, k] = np.interp(eta[covered], nodes, np.nan_to_num(life))
        return values

    def expected_events(self, points: Array, entry: Array, exit: Array) -> Array:
        """Return each point's cumulative hazard over its own time at risk."""
        # m0 is 0 at the last exits, where the hazard is infinite; stop at the exit before.
        times = self._baseline.times
        last = times[max(int(np.searchsorted(times, self._pooled.last_event)) - 1, 0)]
        start, stop = np.clip(entry, times[0], last), np.clip(exit, times[0], last)
        parts = np.array_split(
            np.arange(len(points)), 1 + len(points) * len(self._knots) // _CHUNK_ENTRIES
        )
        return np.concatenate(
            [self._increment(points[k] @ self._params, start[k], stop[k])[0] for k in parts]
        )

    def answers(self, points: Array, target: Target) -> Array:
        """Mark the points to which the model gives an answer, wherever they lie."""
        return np.isfinite(self.evaluate(points, target, False).value[:, 0])

    def sums(self, parts: Iterable[Weighted], asked: Asked) -> Sums:
        """Return weighted sums of answers, with their joint error."""
        return by_delta_method(self._with_gradient, self._covariance, parts, asked)
