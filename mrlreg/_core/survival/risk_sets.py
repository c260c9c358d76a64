"""Sums over the risk set at each event time."""

from __future__ import annotations

from ..arrays import Array, head_sums, sum_by, tail_sums
from ..data.sample import Sample


class PooledSums:
    """Sums with no index, where every kernel weight is 1."""

    def __init__(self, sample: Sample) -> None:
        self._sample = sample

    def at_event_times(self, values: Array) -> Array:
        """Sum ``values`` over the risk set at each distinct event time."""
        sample = self._sample
        size = len(sample.event_times) + 1
        steps = sum_by(sample.exit_level, values, size)
        if sample.entry is not None:
            steps -= sum_by(sample.entry_level, values, size)
        return tail_sums(steps)[1:-1]

    def over_risk_sets(self, values: Array) -> Array:
        return self.at_event_times(values)[self._sample.event_level]

    def over_events(self, values: Array) -> Array:
        sample = self._sample
        running = head_sums(sum_by(sample.event_level, values, len(sample.event_times)))
        return running[sample.exit_level] - running[sample.entry_level]
