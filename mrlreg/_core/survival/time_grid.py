"""Time as the intervals between all entries and exits."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, head_sums, sum_by, tail_sums
from ..data.sample import Sample
from .kaplan_meier import KaplanMeier


class TimeGrid:
    """Every entry and exit time. Interval k ends at ``times[k + 1]``.

    The first interval has no length; it holds the events at time 0.
    """

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        entry = np.zeros(1) if sample.entry is None else sample.entry
        ends = np.unique(np.concatenate([entry, sample.time]))
        self.times = np.concatenate([ends[:1], ends])
        self.length = np.diff(self.times)
        self.last = np.searchsorted(ends, sample.time)
        self.first = np.where(entry > 0, np.searchsorted(ends, entry) + 1, 0) * np.ones_like(
            self.last
        )
        self.mean_time = float(np.average(sample.time, weights=sample.weight))
        self.deaths = self.sum_events(sample.weight)
        self._present = self.sum_at_risk(sample.frequency) > 0.5
        self.at_risk = np.where(self._present, self.sum_at_risk(sample.weight), 1.0)
        self.kaplan_meier = KaplanMeier(sample.time, sample.event, sample.weight, sample.entry)
        self.survival_before = np.append(1, self.kaplan_meier(ends[:-1]))
        self.final_survival = float(self.kaplan_meier.survival[-1])

    def first_gap(self) -> float | None:
        """Return the time after which nobody links the earlier subjects to the later ones."""
        broken = (~self._present & (self.length > 0)) | (self.survival_before < 1e-200)
        broken[1:] |= self.deaths[:-1] > self.at_risk[:-1] * (1 - 1e-10)
        return float(self.times[broken.argmax()]) if broken.any() else None

    def sum_at_risk(self, values: Array) -> Array:
        """Sum over the rows at risk in each interval."""
        size = len(self.length)
        steps = sum_by(self.last + 1, values, size + 1)
        if self.sample.entry is not None:
            steps -= sum_by(self.first, values, size + 1)
        return tail_sums(steps)[1:-1]

    def sum_events(self, values: Array) -> Array:
        """Sum over the events that end each interval."""
        event = self.sample.event
        return sum_by(self.last[event], values[event], len(self.length))

    def sum_over_follow_up(self, values: Array) -> Array:
        """Sum, for each row, over the intervals in which it is at risk."""
        running = head_sums(values)
        sums = np.take(running, self.last + 1, axis=0)
        return sums if self.sample.entry is None else sums - np.take(running, self.first, axis=0)
