"""Gaussian kernel sums over risk sets, without an n x n array.

With K(i, j) = exp(-|z_i - z_j|^2 / 2), every engine computes the same two sums:

``over_risk_sets(values)``
    for each event i, the sum over rows j at risk at its time of K(i, j) values[j]
``over_events(values)``
    for each row j, the sum over events i in its time at risk of K(i, j) values[i]
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Protocol

import numpy as np

from .lattice import LatticeSums, TableSums
from .sample import Array, Sample, head_sums, sum_by, tail_sums

# Nodes per axis and their spacing in bandwidths, by number of indices.
STENCILS = {1: (7, 0.85), 2: (6, 0.92), 3: (5, 1.0)}
# Measured cost of one lattice entry, in entries of a dense block.
_LATTICE_COST = 7
_MOST_EXACT_STEPS = 1000
_COARSE_STEPS = 96
_BLOCK_ENTRIES = 1 << 19
_KEPT_ENTRIES = 1 << 22


class RiskSetSums(Protocol):
    """The two sums of this module's docstring, for columns of values."""

    def over_risk_sets(self, values: Array) -> Array: ...

    def over_events(self, values: Array) -> Array: ...


class Timeline:
    """Exits and entries as one signed sequence, latest first.

    A running sum along it is a risk-set sum: an exit adds a row, and its entry,
    met later in the sequence, takes it out again.
    """

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        n = len(sample)
        self.late = np.flatnonzero(sample.entry_level)
        level = np.concatenate([sample.exit_level, sample.entry_level[self.late]])
        order = np.argsort(level, kind="stable")[::-1]
        self.level = level[order].astype(np.int32)
        self.row = np.concatenate([np.arange(n), self.late])[order]
        place = np.empty(len(order), dtype=np.intp)
        place[order] = np.arange(len(order))
        self.exit_place, self.entry_place = place[:n], place[n:]
        self.event_place = self.exit_place[sample.event]

    @cached_property
    def _coarse(self) -> Timeline | None:
        many = len(self.sample.event_times) > _MOST_EXACT_STEPS
        return Timeline(self.sample.coarsened(_COARSE_STEPS)) if many else None

    def coarse(self) -> Timeline:
        """Return a timeline of few steps, for sums that need not be exact in time."""
        return self._coarse or self

    @cached_property
    def twinned(self) -> tuple[Timeline, Array, Array]:
        """A timeline with each event moved to a twin row, and the places of rows and twins."""
        sample = self.sample
        rows = np.repeat(np.arange(len(sample)), 1 + sample.event)
        is_twin = np.diff(rows, prepend=-1) == 0
        entry = None if sample.entry is None else sample.entry[rows]
        ones = np.ones(len(rows))
        twinned = Sample(
            sample.time[rows], is_twin, np.empty((len(rows), 0)), entry, ones, ones, None
        )
        return Timeline(twinned), np.flatnonzero(~is_twin), np.flatnonzero(is_twin)

    def sums(self, z: Array, exact: bool = False) -> RiskSetSums:
        """Return the cheapest engine for indices ``z``, given in bandwidths."""
        n, d = z.shape
        if d == 0:
            return PooledSums(self.sample)
        if not exact and d in STENCILS:
            direct_cost = len(self.event_place) * n * 0.6
            if d == 1 or _LATTICE_COST * len(self.row) * STENCILS[d][0] ** d < direct_cost:
                width, spacing = STENCILS[d]
                nodes = np.prod([np.ptp(axis) / spacing + width + 1 for axis in z.T])
                dense = nodes * (len(self.sample.event_times) + 1) < n * width**d
                return (
                    TableSums(self.sample, z, width, spacing)
                    if dense
                    else LatticeSums(self, z, width, spacing)
                )
        return DirectSums(self.sample, z)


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
        step = min(128, max(1, _BLOCK_ENTRIES // len(sample)))
        for start in range(0, len(self._left), step):
            events = slice(start, start + step)
            level = sample.event_level[events, None]
            first, last = np.searchsorted(sample.exit_level, level[[0, -1], 0], side="right")
            block = self._left[events] @ self._right[:, first:]
            np.exp(np.maximum(block, -300, out=block), out=block)
            block[:, : last - first] *= sample.exit_level[first:last] > level
            if sample.entry is not None:
                block *= sample.entry_level[first:] <= level
            yield events, first, block

    def over_risk_sets(self, values: Array) -> Array:
        blocks = self._kept or self._build()
        return np.concatenate([block @ values[first:] for _, first, block in blocks])

    def over_events(self, values: Array) -> Array:
        sums = np.zeros((len(self._sample), values.shape[1]))
        for events, first, block in self._kept or self._build():
            sums[first:] += block.T @ values[events]
        return sums


class DisplacedSums:
    """The sums with each event's kernel centred somewhere other than at its own row.

    Every event gets a twin row at that centre, which has the event and holds no value.
    """

    def __init__(self, timeline: Timeline, z: Array, centres: Array, exact: bool) -> None:
        twinned, self._originals, twins = timeline.twinned
        places = np.empty((len(twinned.sample), z.shape[1]))
        places[self._originals], places[twins] = z, centres
        self._size, self._sums = len(places), twinned.sums(places, exact)

    def over_risk_sets(self, values: Array) -> Array:
        padded = np.zeros((self._size, values.shape[1]))
        padded[self._originals] = values
        return self._sums.over_risk_sets(padded)

    def over_events(self, values: Array) -> Array:
        return np.take(self._sums.over_events(values), self._originals, axis=0)
