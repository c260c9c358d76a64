"""A fine mesh over the index, whose nodes stand in for many more rows."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from ..arrays import Array

# In window widths, for one index and for more. Sharing a row between nodes then widens a window
# by 0.1%, or by 2%.
_SPACING, _JOINT_SPACING = 0.125, 0.5
# The mesh pays from this many rows, and this many for each node.
_FEWEST_ROWS, _ROWS_PER_NODE = 8000, 4


class Mesh:
    """Nodes over a box that reaches ``extent`` from 0, and each point's weights on them.

    Attributes
    ----------
    nodes
        Those that some point leans on.
    corners
        For each corner of a cell: every point's node there, and its weight on it.
    """

    def __init__(self, z: Array, extent: Array) -> None:
        spacing, half = _layout(extent)
        corners: list[tuple[Any, Any]] = [(0, 1.0)]
        for column, middle in zip(z.T, half.tolist(), strict=True):
            along, low = np.modf(column / spacing + middle)
            low, sides = low.astype(np.int32), (1 - along, along)
            corners = [
                (node * (2 * middle + 1) + low + step, bin_weight * sides[step])
                for node, bin_weight in corners
                for step in (0, 1)
            ]
        used = np.zeros(np.prod(2 * half + 1), dtype=bool)
        for node, _ in corners:
            used[node] = True
        self.nodes = (np.argwhere(used.reshape(2 * half + 1)) - half) * spacing
        number = (np.cumsum(used) - 1).astype(np.int32)
        self.corners = [(number[node], bin_weight) for node, bin_weight in corners]

    @classmethod
    def if_cheaper(cls, z: Array, extent: Array) -> Mesh | None:
        """Return the mesh, or None for few points."""
        if len(z) <= _FEWEST_ROWS:
            return None
        nodes = np.prod(2.0 * _layout(extent)[1] + 1)
        return cls(z, extent) if len(z) > _ROWS_PER_NODE * nodes else None

    def total(self, points: Array | slice, layer: Array, values: Array, count: int) -> Array:
        """Sum some points' values into a layers x nodes table."""
        size, first = count * len(self.nodes), layer * len(self.nodes)
        sums = (
            np.bincount(first + at[points], values * by[points], size) for at, by in self.corners
        )
        return sum(sums, np.zeros(size)).reshape(count, -1)

    def read(self, table: Array, points: Array, layer: Array) -> Array:
        """Interpolate a nodes x layers x columns table at some points, each in its own layer."""
        cells = [node[points] * table.shape[1] + layer for node, _ in self.corners]
        bin_weights = [bin_weight[points] for _, bin_weight in self.corners]
        starts, flat = np.arange(len(points) + 1) * len(cells), table.reshape(-1, table.shape[2])
        parts = np.column_stack(bin_weights).ravel(), np.column_stack(cells).ravel(), starts
        return np.asarray(sparse.csr_array(parts, (len(points), len(flat))) @ flat)


def _layout(extent: Array) -> tuple[float, Array]:
    """Return the spacing, and the number of nodes on either side of 0 along each axis."""
    spacing = _SPACING if len(extent) == 1 else _JOINT_SPACING
    return spacing, (extent / spacing).astype(int) + 1
