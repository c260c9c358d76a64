"""Time in bins that hold equal numbers of events."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..arrays import Array
from ..data.sample import Sample

# A chunk's work grows with the bins that it touches, so it holds about two. It has enough rows to
# be worth a call, and few enough that their window weights stay in cache.
_CHUNK_BINS, _FEWEST_CHUNK_ROWS, _CHUNK_ROWS = 2, 512, 2048


@dataclass(frozen=True, eq=False)
class _Chunk:
    """Consecutive rows, with their weights in the few bins that they touch."""

    rows: slice
    targets: Array
    bin_weights: Array
    events: slice


class RankBins:
    """Bins of event rank, and each row's exposure and event in them."""

    def __init__(self, sample: Sample, count: int) -> None:
        self.sample = sample
        counts = sample.event_counts
        level_bin = np.unique((sample.event_ranks * count).astype(int), return_inverse=True)[1]
        totals = np.bincount(level_bin, counts)
        self.size = len(totals)
        self.centres = np.bincount(level_bin, counts * sample.event_ranks) / totals
        self.level_bin = level_bin
        self.event_bin = level_bin[sample.event_level]
        # How many bins' worth of events lie at or below each level.
        passed = (np.cumsum(counts) - (np.cumsum(totals) - totals)[level_bin]) / totals[level_bin]
        self._progress = np.concatenate([[0.0], level_bin + passed])

    @cached_property
    def chunks(self) -> list[_Chunk]:
        n = len(self.sample)
        step = min(max(_CHUNK_BINS * n // self.size, _FEWEST_CHUNK_ROWS), _CHUNK_ROWS)
        return [self._chunk(slice(start, start + step)) for start in range(0, n, step)]

    def nearness(self, width: float) -> Array:
        """Return the weights that pool each bin with those near it."""
        return np.exp(-0.5 * ((self.centres[:, None] - self.centres) / width) ** 2)

    @cached_property
    def _same_event(self) -> tuple[Array, Array]:
        sample = self.sample
        assert sample.strata is not None and sample.strata.subjects is not None
        subjects = sample.strata.subjects[sample.event]
        member = sparse.csr_array((np.ones(len(subjects)), (np.arange(len(subjects)), subjects)))
        first, second = (member @ member.T).nonzero()
        return first[first != second], second[first != second]

    def repeated_events(self, width: float) -> sparse.csr_array | None:
        """Return events x events: what the same event at other landmarks adds to a pooled table."""
        if self.sample.landmarks is None:
            return None
        (first, second), size = self._same_event, len(self.event_bin)
        weight = self.nearness(width)[self.event_bin[first], self.event_bin[second]]
        weight *= self.sample.sampling_weight[self.sample.event][second]
        return sparse.csr_array((weight, (first, second)), (size, size))

    def _events_in(self, rows: slice) -> slice:
        return slice(*np.searchsorted(self.sample.event_rows, rows.indices(len(self.sample))[:2]))

    def entries(self, rows: slice) -> Iterator[tuple[Array | slice, Array, Array]]:
        """Yield places among consecutive rows, the line of a table that each adds to, and how much.

        The first size + 1 lines hold steps of exposure, the others events.
        """
        sample, weight = self.sample, self.sample.weight[rows]
        for levels, sign in [(sample.exit_level, 1), (sample.entry_level, -1)][
            : 1 + (sample.entry is not None)
        ]:
            progress = self._progress[levels[rows]]
            whole = np.minimum(progress.astype(int), self.size - 1)
            later = sign * weight * (progress - whole)
            yield slice(None), whole, (sign * weight - later) * (whole > 0)
            yield slice(None), whole + 1, later
        events = self._events_in(rows)
        places = sample.event_rows[events] - (rows.start or 0)
        yield places, self.size + 1 + self.event_bin[events], weight[places]

    def _chunk(self, rows: slice) -> _Chunk:
        columns = np.arange(len(self.sample.time[rows]))
        bin_weights = np.zeros((2 * self.size + 1, len(columns)))
        for places, lines, values in self.entries(rows):
            bin_weights[lines, columns[places]] += values
        targets = np.flatnonzero(bin_weights.any(axis=1))
        return _Chunk(rows, targets, bin_weights[targets], self._events_in(rows))
