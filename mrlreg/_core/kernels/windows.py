"""Moments of the index in Gaussian windows around fixed anchors, by bin of event rank.

These tables are all that g and the likelihood of a direction need, so both cost O(n).
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property, lru_cache

import numpy as np

from ..arrays import Array, row_kron, tail_sums
from ..survival.rank_bins import RankBins
from .mesh import Mesh

# Cost grows with the anchors. Past these counts, inside the data and in its box, they thin out.
_MAX_ANCHORS = 400
_MAX_BOX_NODES = 400_000
_THINNING = 1.1
# SDs past which a point is treated as if it lay at that distance: for one index, and for more.
_REACH, _JOINT_REACH = 5.0, 3.4
# Anchors go this many window widths further, so that points at the reach are surrounded.
_MARGIN = 0.7
# Keeps products of weights clear of the slow subnormal numbers.
_MIN_LOG_WEIGHT = -70
# Up to this many weights, 10 MB, are kept from the sums for reading the tables at the events.
_MOST_CACHED_WEIGHTS = 1_250_000


@lru_cache(maxsize=64)
def _anchors(width: tuple[float, ...], sharpness: int, fine: bool) -> Array:
    """Return a lattice over the bulk of a standardised index, in window widths."""
    scale = np.array(width)
    spacing = np.sqrt(2 / sharpness) / (2 if fine else 1)
    radius = _reach(len(width)) + _MARGIN * scale.min()
    while True:
        counts = (radius / scale / spacing).astype(int)
        if np.prod(2.0 * counts + 1) <= _MAX_BOX_NODES:
            lattice = np.indices(2 * counts + 1).reshape(len(width), -1).T - counts
            inside = spacing * lattice[np.linalg.norm(lattice * spacing * scale, axis=1) <= radius]
            if len(inside) <= _MAX_ANCHORS * (4 if fine else 1):
                return inside
        spacing *= _THINNING


def _reach(d: int) -> float:
    return _REACH if d == 1 else _JOINT_REACH


class Windows:
    """Gaussian windows of a given width, in SDs per axis, around the anchors.

    Slopes are read with the window weights raised to ``sharpness``. ``fine`` halves the
    spacing of the anchors, which leaves no lattice error to speak of.
    """

    def __init__(self, width: Array, sharpness: int = 2, fine: bool = False) -> None:
        self.width, self.sharpness = width, sharpness
        anchors = _anchors(tuple(width), sharpness, fine)
        self._expanded = np.column_stack(
            [anchors, -0.5 * (anchors**2).sum(axis=1), np.ones(len(anchors))]
        )

    def __len__(self) -> int:
        return len(self._expanded)

    def scaled(self, index: Array) -> Array:
        """Express points in window widths, with far ones pulled in."""
        reach = _reach(index.shape[1])
        distance = np.sqrt(np.einsum("ij,ij->i", index, index))
        return index * (reach / np.maximum(distance, reach))[:, None] / self.width

    def weights(self, z: Array, power: float = 1) -> Array:
        """Return points x anchors weights, raised to ``power``."""
        expanded = np.column_stack([z, np.ones(len(z)), -0.5 * np.einsum("ij,ij->i", z, z)])
        exponent = expanded @ (power * self._expanded.T)
        return np.exp(np.maximum(exponent, _MIN_LOG_WEIGHT, out=exponent), out=exponent)

    def reading_total(self) -> float:
        """Return the total reading weight at the centre; it is about the same everywhere."""
        return float(np.exp(self.sharpness * self._expanded[:, -2]).sum())


class WindowCounts:
    """The weight of the events and of the risk set, by bin and window.

    Attributes
    ----------
    mesh
        What stands in for the rows, if ``may_mesh`` and they are many.
    """

    def __init__(
        self, bins: RankBins, index: Array, windows: Windows, may_mesh: bool = False
    ) -> None:
        self.bins, self.windows, self.index = bins, windows, index
        self.z, extent = windows.scaled(index), _reach(index.shape[1]) / windows.width
        self.mesh = Mesh.if_cheaper(self.z, extent) if may_mesh else None
        few = self.mesh is None and len(index) * len(windows) <= _MOST_CACHED_WEIGHTS
        self._cached = windows.weights(self.z) if few else None
        sums = np.zeros((2 * bins.size + 1, len(self._powers(self.z[:0])), len(windows)))
        for part, near, targets, bin_weights in self._pieces():
            weighted = (bin_weights[:, None, :] * self._powers(part)).reshape(-1, len(part))
            sums[targets] += (weighted @ near).reshape(-1, *sums.shape[1:])
        sums = sums.transpose(0, 2, 1)
        self._store(tail_sums(sums[1 : bins.size + 1])[:-1], sums[bins.size + 1 :])

    def _powers(self, z: Array) -> Array:
        """Return what is summed, with a column for each point."""
        return np.ones((1, len(z)))

    def _store(self, risk: Array, events: Array) -> None:
        # The floor absorbs rounding error where entries cancel exits.
        self.at_risk, self.events = np.maximum(risk[..., 0], 0) + 1e-9, events[..., 0]

    def row_weights(self, rows: Array | slice) -> Array:
        """Return the window weights of some rows."""
        return self.windows.weights(self.z[rows]) if self._cached is None else self._cached[rows]

    @cached_property
    def node_weights(self) -> Array:
        """The window weights of the mesh's nodes."""
        assert self.mesh is not None
        return self.windows.weights(self.mesh.nodes)

    def _pieces(self) -> Iterable[tuple[Array, Array, Array | slice, Array]]:
        """Return sets of points: their window weights, the lines that they add to, and how much."""
        bins, mesh = self.bins, self.mesh
        if mesh is None:
            return (
                (self.z[chunk.rows], self.row_weights(chunk.rows), chunk.targets, chunk.bin_weights)
                for chunk in bins.chunks
            )
        totals = sum(
            mesh.total(*entries, 2 * bins.size + 1) for entries in bins.entries(slice(None))
        )
        return [(mesh.nodes, self.node_weights, slice(None), np.asarray(totals))]

    def smooth_in_time(self, table: Array, width: float) -> Array:
        """Pool a bins x windows table over nearby bins."""
        return (self.bins.nearness(width) @ table.reshape(len(table), -1)).reshape(table.shape)


class WindowMoments(WindowCounts):
    """Also the index's mean and spread in the risk set, and the events' excess over that mean."""

    def _powers(self, z: Array) -> Array:
        return np.vstack([np.ones(len(z)), z.T, row_kron(z, z).T])

    def _store(self, risk: Array, events: Array) -> None:
        super()._store(risk, events)
        d, at_risk = self.z.shape[1], self.at_risk[..., None]
        self.mean = risk[..., 1 : 1 + d] / at_risk
        square = self.mean[..., :, None] * self.mean[..., None, :]
        self.spread = risk[..., 1 + d :] / at_risk - square.reshape(len(risk), -1, d * d)
        self.excess = events[..., 1 : 1 + d] - self.events[..., None] * self.mean
