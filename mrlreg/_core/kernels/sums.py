"""Gaussian kernel sums over risk sets, without an n x n array.

With K(i, j) = exp(-|z_i - z_j|^2 / 2), or 0 between strata, every engine computes two sums:

``over_risk_sets(values)``
    for each event i, the sum over rows j at risk at its time of K(i, j) values[j]
``over_events(values)``
    for each row j, the sum over events i in its time at risk of K(i, j) values[i]
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from ..arrays import Array
from ..data.sample import Sample
from ..survival.risk_sets import RiskSets
from .lattice import LatticeSums, TableSums
from .timeline import Timeline

# Nodes per axis and their spacing in bandwidths, by number of indices.
STENCILS = {1: (7, 0.85), 2: (6, 0.92), 3: (5, 1.0)}
# Measured cost of one lattice entry, in entries of a dense block.
_LATTICE_COST = 7
# The typical fraction of rows at risk at an event, which is all that direct sums visit.
_FRACTION_AT_RISK = 0.6
# The size of a block that stays in cache, and of a whole kernel matrix that is worth keeping.
_BLOCK_ENTRIES = 1 << 19
_CACHED_ENTRIES = 1 << 22
# A block skips the rows that left before its first event, so short blocks skip more.
_MOST_BLOCK_EVENTS = 128
# Keeps kernel weights clear of the slow subnormal numbers.
_MIN_LOG_WEIGHT = -300


class DirectSums:
    """Exact sums in blocks of events: quadratic time, bounded memory."""

    def __init__(self, sample: Sample, z: Array) -> None:
        self._sample = sample
        half_square = -0.5 * np.einsum("ij,ij->i", z, z)
        ones = np.ones(len(z))
        self._left = np.column_stack([z, half_square, ones])[sample.event]
        self._right = np.vstack([z.T, ones, half_square])
        small = len(self._left) * len(z) <= _CACHED_ENTRIES
        self._cached = list(self._build()) if small else None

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
        blocks = self._cached or self._build()
        return np.concatenate([block @ values[first:] for _, first, block in blocks])

    def over_events(self, values: Array) -> Array:
        sums = np.zeros((len(self._sample), values.shape[1]))
        for events, first, block in self._cached or self._build():
            sums[first:] += block.T @ values[events]
        return sums


class RiskSetSums(Protocol):
    """The two sums of this module's docstring, for columns of values."""

    def over_risk_sets(self, values: Array) -> Array: ...

    def over_events(self, values: Array) -> Array: ...


def kernel_sums(
    timeline: Timeline, z: Array, exact: bool = False, centres: Array | None = None
) -> RiskSetSums:
    """Return the cheapest engine for indices ``z``, given in bandwidths.

    ``centres`` puts each event's kernel somewhere other than at its own row.
    """
    sample, d = timeline.sample, z.shape[1]
    if d == 0:
        return RiskSets(sample) if sample.strata is None else LatticeSums(timeline, z, 1, 1)
    ghosts = 0 if centres is None else len(centres)
    width, spacing = STENCILS.get(d, (0, 0))
    direct_cost = len(sample.event_rows) * (len(z) + ghosts) * _FRACTION_AT_RISK
    lattice_cost = _LATTICE_COST * (len(z) + len(timeline.late) + ghosts) * width**d
    direct = exact or d not in STENCILS or (d > 1 and lattice_cost >= direct_cost)
    if not direct:
        nodes = np.prod([np.ptp(axis) / spacing + width + 1 for axis in z.T])
        nodes *= sample.strata.size if sample.strata else 1
        if nodes * (len(sample.event_times) + 1) < (len(z) + ghosts) * width**d:
            return TableSums(sample, z, width, spacing, centres)
    if centres is not None:
        return _GhostRowSums(timeline, z, centres, exact)
    return DirectSums(sample, z) if direct else LatticeSums(timeline, z, width, spacing)


class _GhostRowSums:
    """Every event gets a ghost row at its centre, which has the event and holds no value."""

    def __init__(self, timeline: Timeline, z: Array, centres: Array, exact: bool) -> None:
        with_ghosts, self._originals, ghosts = timeline.with_ghosts
        places = np.empty((len(with_ghosts.sample), z.shape[1]))
        places[self._originals], places[ghosts] = z, centres
        self._size, self._sums = len(places), kernel_sums(with_ghosts, places, exact)

    def over_risk_sets(self, values: Array) -> Array:
        padded = np.zeros((self._size, values.shape[1]))
        padded[self._originals] = values
        return self._sums.over_risk_sets(padded)

    def over_events(self, values: Array) -> Array:
        return np.take(self._sums.over_events(values), self._originals, axis=0)
