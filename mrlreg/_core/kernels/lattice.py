"""Risk-set kernel sums at linear cost, on a lattice over the index."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..arrays import Array, renumber
from ..data.sample import Sample
from ..data.strata import Strata
from .timeline import Timeline

# Bounds the memory of the cells, at 32 MB.
_WORK_ENTRIES = 1 << 22
# A dense table is passed over several times, which is quicker while its 8 MB stay in cache.
_TABLE_ENTRIES = 1 << 20
# From this width on, adding whole rows of a table beats cumsum.
_WIDE_TABLE = 300


class LatticeSums:
    """Linear-cost sums, from K(i, j) = sum over nodes c of F_c(z_i) F_c(z_j).

    F_c(z) is proportional to exp(-|z - c|^2), and is kept at the nearest nodes
    only. Entries of one node and one event time form a cell, so ties are exact.
    """

    def __init__(self, timeline: Timeline, z: Array, width: int, spacing: float) -> None:
        self._late, self._steps = timeline.late, timeline.steps
        steps = timeline.steps
        strata = timeline.sample.strata and timeline.sample.strata.take(steps.row)
        by_node = _factor_matrix(np.take(z, steps.row, axis=0), width, spacing, strata).tocsc()
        level = np.take(steps.level, by_node.indices)
        opens_cell = np.ones(len(level) + 1, dtype=bool)
        np.not_equal(level[1:], level[:-1], out=opens_cell[1:-1])
        node_starts = by_node.indptr[:-1][np.diff(by_node.indptr) > 0]
        opens_cell[node_starts] = True
        cell_starts = np.flatnonzero(opens_cell).astype(by_node.indices.dtype)
        self._first_cells = np.searchsorted(cell_starts, node_starts)
        self._gather = sparse.csr_array(
            (by_node.data, by_node.indices, cell_starts),
            shape=(len(cell_starts) - 1, len(steps.row)),
        )
        self._scatter = self._gather.T

    def over_risk_sets(self, values: Array) -> Array:
        return _in_batches(self._over_risk_sets, values, _WORK_ENTRIES // self._gather.shape[0])

    def over_events(self, values: Array) -> Array:
        return _in_batches(self._over_events, values, _WORK_ENTRIES // self._gather.shape[0])

    def _over_risk_sets(self, values: Array) -> Array:
        steps = self._steps
        signed = np.take(values, steps.row, axis=0)
        signed[steps.entry_place] *= -1
        cells = self._gather @ signed
        # Cancelling each node's total where the next begins restarts the running sum.
        cells[self._first_cells[1:]] -= np.add.reduceat(cells, self._first_cells)[:-1]
        np.cumsum(cells, axis=0, out=cells)
        return np.take(self._scatter @ cells, steps.event_place, axis=0)

    def _over_events(self, values: Array) -> Array:
        steps = self._steps
        placed = np.zeros((len(steps.row), values.shape[1]))
        placed[steps.event_place] = values
        cells = self._gather @ placed
        cells[self._first_cells[1:] - 1] -= np.add.reduceat(cells, self._first_cells)[1:]
        np.cumsum(cells[::-1], axis=0, out=cells[::-1])
        running = self._scatter @ cells
        sums = np.take(running, steps.exit_place, axis=0)
        sums[self._late] -= running[steps.entry_place]
        return sums


class TableSums:
    """The lattice sums for few distinct event times, on a dense times x nodes table.

    Rows are visited in order and touch one time's nodes at once, which stay in cache. Each event's
    kernel is centred at its own row, or at its row of ``centres``.
    """

    def __init__(
        self, sample: Sample, z: Array, width: int, spacing: float, centres: Array | None = None
    ) -> None:
        n, events, size = len(z), sample.event_rows, width ** z.shape[1]
        level, strata = sample.exit_level, sample.strata
        if centres is not None:
            rows = np.append(np.arange(n), events)
            z, level, strata = np.vstack([z, centres]), level[rows], strata and strata.take(rows)
        factors = _factor_matrix(z, width, spacing, strata)
        self._late = np.flatnonzero(sample.entry_level)
        self._shape = (len(sample.event_times) + 1, factors.shape[1])
        values, nodes = factors.data.reshape(-1, size), factors.indices.reshape(-1, size)

        def placed(rows: Array | slice, at: Array) -> sparse.csr_array:
            cells = nodes[rows] + (at * self._shape[1]).astype(nodes.dtype)[:, None]
            parts = values[rows].ravel(), cells.ravel(), factors.indptr[: len(at) + 1]
            return sparse.csr_array(parts, (len(at), math.prod(self._shape)))

        self._exits = placed(slice(n), level[:n])
        self._entries = (
            placed(self._late, sample.entry_level[self._late]) if len(self._late) else None
        )
        # The kernels of the events, and where the events are among them.
        self._kernels, self._events = self._exits, events
        if centres is not None:
            self._kernels, self._events = placed(slice(n, None), level[n:]), np.arange(len(events))

    def over_risk_sets(self, values: Array) -> Array:
        return _in_batches(self._over_risk_sets, values, _TABLE_ENTRIES // self._exits.shape[1])

    def over_events(self, values: Array) -> Array:
        return _in_batches(self._over_events, values, _TABLE_ENTRIES // self._exits.shape[1])

    def _over_risk_sets(self, values: Array) -> Array:
        table = self._exits.T @ values
        if self._entries is not None:
            table -= self._entries.T @ values[self._late]
        self._accumulate(table.reshape(self._shape[0], -1)[::-1])
        return np.take(self._kernels @ table, self._events, axis=0)

    def _over_events(self, values: Array) -> Array:
        placed = np.zeros((self._kernels.shape[0], values.shape[1]))
        placed[self._events] = values
        table = self._kernels.T @ placed
        self._accumulate(table.reshape(self._shape[0], -1))
        sums = self._exits @ table
        if self._entries is not None:
            sums[self._late] -= self._entries @ table
        return sums

    @staticmethod
    def _accumulate(table: Array) -> None:
        if table.shape[1] < _WIDE_TABLE:
            np.cumsum(table, axis=0, out=table)
            return
        # cumsum walks down each column; adding whole rows keeps memory access in order.
        for before, row in itertools.pairwise(table):
            row += before


def _in_batches(compute: Callable[[Array], Array], values: Array, columns: int) -> Array:
    """Work on so many columns at once, or on one."""
    step = max(1, columns)
    if step >= values.shape[1]:
        return compute(values)
    return np.hstack([compute(values[:, k : k + step]) for k in range(0, values.shape[1], step)])


def _factor_matrix(z: Array, width: int, spacing: float, strata: Strata | None) -> sparse.csr_array:
    """Return F with one row a point and one column a node. Each stratum has its own lattice."""
    n, d = z.shape
    offsets = np.arange(width)
    scale = 0.5 * np.log(spacing * np.sqrt(2 / np.pi))
    corner_ids, stencil, size = np.zeros(n, dtype=np.int64), np.zeros(1, dtype=np.int64), 1
    if strata is not None:
        corner_ids, size = corner_ids + strata.codes, strata.size
    factors = np.ones((n, 1))
    for axis in range(d):
        position = z[:, axis] / spacing
        corner = np.floor(position - (width / 2 - 1))
        gap = (position - corner) * spacing
        steps = offsets * spacing
        # One matrix product expands -(gap - step)^2; broadcasting so short an axis is slower.
        along = np.column_stack([scale - gap**2, gap, np.ones(n)]) @ np.vstack(
            [np.ones(width), 2 * steps, -(steps**2)]
        )
        np.exp(along, out=along)
        factors = along if axis == 0 else np.einsum("ia,ib->iab", factors, along).reshape(n, -1)
        corner -= corner.min()
        extent = int(corner.max()) + width
        corner_ids = corner_ids * extent + corner.astype(np.int64)
        stencil = (stencil[:, None] * extent + offsets).ravel()
        size *= extent
    kind = np.int32 if factors.size < 2**31 else np.int64
    if d > 1 or size > factors.size:
        # The corners of a box, or far outliers, leave the lattice empty: number the nodes in use.
        cell = renumber(corner_ids)
        corners = np.empty(cell.max() + 1, dtype=np.int64)
        corners[cell] = corner_ids
        used = renumber((corners[:, None] + stencil).ravel()).astype(kind)
        size = int(used.max()) + 1
        nodes = np.take(used.reshape(len(corners), -1), cell, axis=0).ravel()
    else:
        nodes = (corner_ids.astype(kind)[:, None] + stencil.astype(kind)).ravel()
    starts = np.arange(0, factors.size + 1, len(stencil), dtype=kind)
    return sparse.csr_array((factors.ravel(), nodes, starts), shape=(n, size))
