"""Exact risk-set sums: with no kernel, or with every pair of rows."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..arrays import Array, head_sums, sum_by, tail_sums
from .sample import Sample

# The size of a block that stays in cache, and of a whole kernel matrix that is worth keeping.
_BLOCK_ENTRIES = 1 << 19
_KEPT_ENTRIES = 1 << 22
# A block skips the rows that left before its first event, so short blocks skip more.
_MOST_BLOCK_EVENTS = 128
# Keeps kernel weights clear of the slow subnormal numbers.
_MIN_LOG_WEIGHT = -300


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


class DirectSums:
    """Exact sums in blocks of events: quadratic time, bounded memory."""

    def __init__(self, sample: Sample, z: Array) -> None:
        self._sample = sample
        half_square = -0.5 * np.einsum("ij,ij->i", z, z)
        ones = np.ones(len(z))
        self._left = np.column_stack([z, half_square, ones])[sample.event]
        self._right = np.vstack([z.T, ones, half_square])
        small = len(self._left) * len(z) <= _KEPT_ENTRIES
        self._kept = list(self._build()) if small else None

    def _build(self) -> Iterator[tuple[slice, int, Array]]:
        sample = self._sample
        step = min(_MOST_BLOCK_EVENTS, max(1, _BLOCK_ENTRIES // len(sample)))
        for start in range(0, len(self._left), step):
            events = slice(start, start + step)
            level = sample.event_level[events, None]
            first, last = np.searchsorted(sample.exit_level, level[[0, -1], 0], side="right")
            block = self._left[events] @ self._right[:, first:]
            np.exp(np.maximum(block, _MIN_LOG_WEIGHT, out=block), out=block)
            block[:, : last - first] *= sample.exit_level[first:last] > level
            if sample.entry is not None:
                block *= sample.entry_level[first:] <= level
            if sample.strata is not None:
                codes = sample.strata.codes
                block *= codes[first:] == codes[sample.event_rows[events], None]
            yield events, first, block

    def over_risk_sets(self, values: Array) -> Array:
        blocks = self._kept or self._build()
        return np.concatenate([block @ values[first:] for _, first, block in blocks])

    def over_events(self, values: Array) -> Array:
        sums = np.zeros((len(self._sample), values.shape[1]))
        for events, first, block in self._kept or self._build():
            sums[first:] += block.T @ values[events]
        return sums
