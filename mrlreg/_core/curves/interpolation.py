"""Linear interpolation between the nodes of a lattice."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse, spatial

from ..arrays import Array, renumber
from ..data.whitening import WhitenedSample
from .quantities import Target

# In SDs: places this close differ by rounding alone.
_SAME_PLACE = 1e-9


def orientation(rows: WhitenedSample, basis: Array) -> Array:
    """Return the signs that make each index rise with the exit time.

    That makes a lattice the same for every order and sign of the covariates.
    """
    sample = rows.sample
    progress = np.append(0, sample.event_ranks)[sample.exit_level]
    return np.where((sample.weight * progress) @ rows.centred @ basis < 0, -1.0, 1.0)


class Nearest:
    """The distance from an index to the nearest of some ``known`` ones."""

    def __init__(self, known: Array) -> None:
        # Between sorted values, a search is several times quicker than a tree's.
        self._sorted = np.sort(known[:, 0]) if known.shape[1] == 1 else None
        self._tree = spatial.KDTree(known) if known.shape[1] > 1 else None

    def distance(self, index: Array) -> Array:
        """Return it for each row; NaN for one that is not finite."""
        finite = np.isfinite(index).all(axis=1)
        gap = np.where(finite, 0, np.nan)
        if self._tree is not None:
            gap[finite] = self._tree.query(index[finite])[0]
        elif (known := self._sorted) is not None:
            own = index[finite, 0]
            gap[finite] = np.abs(own - known[np.searchsorted((known[1:] + known[:-1]) / 2, own)])
        return gap


def _on_a_line(corner: Array, fraction: Array) -> tuple[Array, Array, Array]:
    """Do as `_on_a_lattice` for one axis, in a third of the time."""
    below = (corner - corner.min()).astype(np.intp)
    used = np.convolve(np.bincount(below) > 0, [1, 1]) > 0
    codes, weights = np.empty((len(below), 2), dtype=np.intp), np.empty((len(below), 2))
    codes[:, 0] = (np.cumsum(used) - 1)[below]
    codes[:, 1], weights[:, 0], weights[:, 1] = codes[:, 0] + 1, 1 - fraction, fraction
    return corner.min() + np.flatnonzero(used)[:, None], codes.ravel(), weights


def _on_a_lattice(corner: Array, position: Array) -> tuple[Array, Array, Array]:
    """Return the nodes in use, and each point's corners among them with their weights."""
    n, d = corner.shape
    order = np.argsort(corner - position, axis=1, kind="stable")
    fraction = np.take_along_axis(position - corner, order, axis=1)
    weights = -np.diff(np.column_stack([np.ones(n), fraction, np.zeros(n)]), axis=1)
    moves = np.concatenate([np.zeros((n, 1, d)), np.eye(d)[order]], axis=1)
    corners = (corner[:, None] + moves.cumsum(axis=1)).reshape(n * (d + 1), d)
    codes = np.zeros(len(corners), dtype=np.intp)
    for column in corners.T:
        codes = renumber(codes * int(np.ptp(column) + 1) + (column - column.min()).astype(int))
    nodes = np.empty((codes.max() + 1, d))
    nodes[codes] = corners
    return nodes, codes, weights


def simplex_weights(z: Array, spacing: float) -> tuple[Array, sparse.csr_array]:
    """Return lattice nodes, and the weights of each point on the corners of its simplex."""
    (n, d), position = z.shape, z / spacing
    corner = np.floor(position)
    if d == 1:
        nodes, codes, weights = _on_a_line(corner[:, 0], (position - corner)[:, 0])
    else:
        nodes, codes, weights = _on_a_lattice(corner, position)
    matrix = sparse.csr_array(
        (weights.ravel(), codes, np.arange(0, len(codes) + 1, d + 1)), (n, len(nodes))
    )
    matrix.eliminate_zeros()
    return nodes * spacing, matrix


def rounded(places: Array, spacing: float) -> Array:
    """Move places to the nearest node. A column in which that merges no values keeps them."""
    nodes = np.round(places / spacing) * spacing
    # Equal values may differ in their last digits, by the processor.
    gaps = (np.diff(np.sort(each, axis=0), axis=0) > _SAME_PLACE for each in (places, nodes))
    return np.where(np.equal(*(each.sum(axis=0) for each in gaps)), places, nodes)


def own_nodes(places: Array) -> tuple[Array, sparse.csr_array]:
    """Do as `simplex_weights`, with each distinct place as a node."""
    nodes, codes = np.unique(places, axis=0, return_inverse=True)
    n = len(places)
    return nodes, sparse.csr_array((np.ones(n), codes.ravel(), np.arange(n + 1)), (n, len(nodes)))


def points_by_node(weights: sparse.csr_array) -> Iterator[tuple[int, Array, Array]]:
    """Yield each node in use, the points that lean on it, and their weights."""
    by_node = weights.tocsc()
    for node, (start, stop) in enumerate(itertools.pairwise(by_node.indptr)):
        if stop > start:
            yield node, by_node.indices[start:stop], by_node.data[start:stop]


def interpolate(
    weights: sparse.csr_array, target: Target, at_node: Callable[[int, Target], Array]
) -> Array:
    """Return a fields x points x times array, from each node's times x fields table."""
    n, times = weights.shape[0], target.times.shape[-1]
    if target.is_shared:
        tables = np.array([at_node(k, target) for k in range(weights.shape[1])])
        return np.array([weights @ field for field in tables.transpose(2, 0, 1)])
    summed = None
    for k, rows, weight in points_by_node(weights):
        table = at_node(k, target.take(rows).map(np.ravel)).T.reshape(-1, len(rows), times)
        summed = np.zeros((len(table), n, times)) if summed is None else summed
        summed[:, rows] += table * weight[:, None]
    assert summed is not None
    return summed


def interpolate_at_once(
    weights: sparse.csr_array, target: Target, at_nodes: Callable[[Array, Target], Array], most: int
) -> Array:
    """Do as `interpolate`, from tables with a node and a question for each of ``most`` rows."""
    nodes, times = np.arange(weights.shape[1]), target.times.shape[-1]
    if target.is_shared:
        asked = target.map(lambda x: np.tile(x, len(nodes)))
    else:
        # Each point asks its own questions. In the nodes' order, a table needs few curves.
        order, rows = np.argsort(weights.indices, kind="stable"), weights.tocoo().row
        nodes, rows = weights.indices[order], rows[order]
        weights = sparse.csr_array((weights.data, np.argsort(order), weights.indptr))
        asked = target.take(rows).map(np.ravel)
    nodes = np.repeat(nodes, times)
    pieces = (slice(start, start + most) for start in range(0, len(nodes), most))
    table = np.vstack([at_nodes(nodes[own], asked.take(own)) for own in pieces])
    return np.array([weights @ field.reshape(-1, times) for field in table.T])
