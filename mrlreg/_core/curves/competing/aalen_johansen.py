"""The Aalen-Johansen estimate of a group with no covariates, at linear cost."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ...arrays import TINY, Array, row_kron, tail_sums
from ...data.sample import Sample
from ...survival.kaplan_meier import KaplanMeier
from ..by_stratum import ByStratum
from ..clock import PLAIN, Clock
from ..interpolation import simplex_weights
from ..quantities import Estimates, Target
from ..sums import Asked, AtNodes, Sums, Weighted
from ..surface import Surface, has_answer

# Bounds the memory of the rows' influence, which clusters and weights need.
_MOST_ENTRIES = 1 << 22
# A smaller proportion of a risk set is rounding error.
_NOBODY = 1e-9


class AalenJohansen:
    """The `Surface` of what one cause takes from some rows, or with no cause of what all leave.

    A loss is the sum of (a - b s) S(s-) p(s) / S(t) over the steps s after t, where p is the
    proportion of the risk set that fails of the cause. Time lost has a = tau and b = 1, and the
    incidence a = 1 and b = 0. Its derivative in any step is linear in a, b and the part of that sum
    which lies past the horizon, so sums over the steps serve every question.
    """

    def __init__(
        self, sample: Sample, rows: Array, cause: int | None, clock: Clock = PLAIN
    ) -> None:
        assert sample.cause is not None
        self._sample, self._rows, self._cause, self._clock = sample, rows, cause, clock
        self._exit, event, weight = sample.time[rows], sample.event[rows], sample.weight[rows]
        self._entry = np.zeros(len(rows)) if sample.entry is None else sample.entry[rows]
        self._curve = curve = KaplanMeier(self._exit, event, weight, self._entry)
        self._counted = event if cause is None else sample.cause[rows] == cause
        self._at_risk = np.maximum(curve.later(weight), 0) + curve.counts
        own = np.bincount(curve.level[self._counted], weight[self._counted], len(curve.times))
        self._failing = np.array([curve.counts - own, own]) / self._at_risk
        direct = curve.survival[:-1, None] * np.column_stack([curve.times**0, -clock(curve.times)])
        self._tails = tail_sums(direct * self._failing[1, :, None])
        surviving = 1 - self._failing.sum(axis=0)[:, None]
        # Where everybody fails, only the split between the causes can vary.
        surviving[surviving < _NOBODY] = np.inf
        of_other = np.column_stack([-self._tails[1:], curve.times**0]) / surviving
        self._derivatives = np.array([of_other, of_other + np.pad(direct, [(0, 0), (0, 1)])])
        self._mean = np.einsum("ks,ksa->sa", self._failing, self._derivatives)

    def _on(self, clock: Clock) -> AalenJohansen:
        is_own = clock is self._clock
        return self if is_own else AalenJohansen(self._sample, self._rows, self._cause, clock)

    def _question(self, target: Target) -> tuple[Array, Array, Array]:
        """Return the first step of each, the step after its last, and its three factors."""
        times = self._curve.times
        first, last = (np.searchsorted(times, x, "right") for x in (target.start, target.stop))
        last, ones = np.maximum(first, last), np.ones(len(first))
        line = (
            [self._clock(target.tau), ones] if target.quantity.ends_at_horizon else [ones, 0 * ones]
        )
        beyond = np.einsum("aq,qa->q", line, self._tails[last])
        alive = np.maximum(self._curve.survival[first], TINY)
        return first, last, np.column_stack([*line, beyond]) / alive[:, None]

    def value(self, target: Target) -> Array:
        """Return the answer to each question."""
        first, last, factors = self._question(target)
        loss = np.einsum("qa,qa->q", factors[:, :2], self._tails[first] - self._tails[last])
        return target.from_loss(loss)

    def influence(self, target: Target) -> Array:
        """Return each row's influence on each answer, up to its sign."""
        (first, last, factors), curve = self._question(target), self._curve
        expected = tail_sums(self._mean / self._at_risk[:, None]) @ factors.T
        missed = np.searchsorted(curve.times, self._entry, "right") * (self._entry > 0)
        entering, leaving = (
            np.take_along_axis(expected, np.clip(level[:, None], first, last), axis=0)
            for level in (missed, curve.level + curve.event)
        )
        influence, step = leaving - entering, curve.level[curve.event]
        own = self._derivatives[self._counted[curve.event].astype(int), step]
        inside = (step[:, None] >= first) & (step[:, None] < last)
        influence[curve.event] += own / self._at_risk[step, None] @ factors.T * inside
        return influence * curve.weight[:, None]

    def _pieces(self, count: int) -> list[Array]:
        return np.array_split(
            np.arange(count), min(1 + count * len(self._rows) // _MOST_ENTRIES, count)
        )

    def variance(self, target: Target) -> Array:
        """Return the multinomial variance of the steps, or for clusters and weights a sandwich."""
        if self._sample.groups is not None or self._sample.is_reweighted:
            each = (self.influence(target.take(k)) for k in self._pieces(len(target.times)))
            units = (self._sample.by_unit(own, self._rows) for own in each)
            return np.concatenate([np.sum(own**2, axis=0) for own in units])
        first, last, factors = self._question(target)
        pairs = zip(self._failing, self._derivatives, strict=True)
        squares = sum(p[:, None] * row_kron(each, each) for p, each in pairs)
        sums = tail_sums((squares - row_kron(self._mean, self._mean)) / self._at_risk[:, None])
        return np.maximum(
            np.sum(row_kron(factors, factors) * (sums[first] - sums[last]), axis=1), 0
        )

    def _count(self, times: Array) -> Array:
        """Return the effective number under observation just after each time."""
        weight = self._curve.weight
        moments = np.column_stack([weight, weight * self._sample.sampling_weight[self._rows]])
        order = np.argsort(self._entry, kind="stable")
        unentered = np.searchsorted(self._entry[order], np.maximum(times, 0), "right")
        sums = tail_sums(moments)[np.searchsorted(self._exit, times, "right")]
        total, square = (sums - tail_sums(moments[order])[unentered]).T
        return np.where(total > 1e-9, total**2 / np.maximum(square, TINY), np.nan)

    def covers(self, points: Array) -> Array:
        """Mark every point: they do not differ."""
        return np.ones(len(points), dtype=bool)

    def curve_times(self) -> tuple[Array, bool]:
        """Return the event times."""
        return self._curve.times, True

    def evaluate(self, points: Array, target: Target, index_error: bool) -> Estimates:
        """Give every point the group's answer."""
        flat, curve, own = target.map(np.ravel), self._curve, self._on(target.clock)
        count, value = self._count(flat.start), own.value(flat)
        tail_mass = curve(flat.tau) / np.maximum(curve(flat.times), TINY)
        unseen = (
            tail_mass
            * flat.worth(np.minimum(self._exit[-1], flat.tau), flat.tau)
            * (self._cause is None)
        )
        unseen *= flat.quantity.ends_at_horizon
        fields = value + 0 * count, own.variance(flat) + 0 * count, tail_mass, count, unseen
        shape = len(points), target.times.shape[-1]
        return Estimates.of(
            target, *(np.broadcast_to(x.reshape(target.times.shape), shape) for x in fields)
        )

    def answers(self, points: Array, target: Target) -> Array:
        """Mark the points that have an answer."""
        return has_answer(self, points, target)

    def sums(self, parts: Iterable[Weighted], asked: Asked) -> Sums:
        """Return weighted sums of answers, with their joint error."""
        value, influence = np.zeros(asked.size), np.zeros((len(self._rows), asked.size))
        for part in parts:
            valued = self._on(part.target.clock)
            entries = AtNodes.of(part, *simplex_weights(part.points, 1), part.points)
            for own in map(entries.take, self._pieces(len(entries.into))):
                value += own.total(valued.value(own.target), asked.size)
                signed = own.target.sign_of_loss * valued.influence(own.target).T
                influence += own.total(signed, asked.size).T
        return Sums.of_rows(value, self._sample, influence, self._rows)

    def values(self, points: Array, times: Array, tau: float) -> Array:
        """Return no answer: without covariates, there is nothing to compare."""
        return np.full((len(points), len(times)), np.nan)

    def expected_events(self, points: Array, entry: Array, exit: Array) -> Array:
        """Return the cumulative hazard of what is counted, over each point's time at risk."""
        left = tail_sums(self._failing[1])
        first, last = (np.searchsorted(self._curve.times, x, "right") for x in (entry, exit))
        return left[first * (entry > 0)] - left[last]


def marginal_losses(sample: Sample, cause: int | None) -> Surface:
    """Return the exact curves of a whole sample, or of each stratum."""
    if (strata := sample.strata) is None:
        return AalenJohansen(sample, np.arange(len(sample)), cause)
    return ByStratum(
        lambda code: AalenJohansen(sample, strata.members[code], cause),
        np.zeros((strata.size, 0)),
        strata.present,
        (sample.event_times, True),
    )
