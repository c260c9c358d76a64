"""Linear interpolation between the nodes of a lattice."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ..arrays import Array

# Counting beats sorting while the keys span at most this many times their number.
_DENSE_KEYS = 4


def simplex_weights(z: Array, spacing: float) -> tuple[Array, sparse.csr_array]:
    """Return lattice nodes, and the weights of each point on the corners of its simplex."""
    n, d = z.shape
    position = z / spacing
    corner = np.floor(position)
    order = np.argsort(corner - position, axis=1)
    fraction = np.take_along_axis(position - corner, order, axis=1)
    weights = -np.diff(np.column_stack([np.ones(n), fraction, np.zeros(n)]), axis=1)
    moves = np.concatenate([np.zeros((n, 1, d)), np.eye(d)[order]], axis=1)
    corners = (corner[:, None] + moves.cumsum(axis=1)).reshape(n * (d + 1), d)
    codes = np.zeros(len(corners), dtype=np.intp)
    for column in corners.T:
        codes = _renumber(codes * int(np.ptp(column) + 1) + (column - column.min()).astype(int))
    nodes = np.empty((codes.max() + 1, d))
    nodes[codes] = corners * spacing
    matrix = sparse.csr_array(
        (weights.ravel(), codes, np.arange(0, len(codes) + 1, d + 1)), (n, len(nodes))
    )
    matrix.eliminate_zeros()
    return nodes, matrix


def points_by_node(weights: sparse.csr_array) -> Iterator[tuple[int, Array, Array]]:
    """Yield each node in use, the points that lean on it, and their weights."""
    by_node = weights.tocsc()
    for node, (start, stop) in enumerate(itertools.pairwise(by_node.indptr)):
        if stop > start:
            yield node, by_node.indices[start:stop], by_node.data[start:stop]


def _renumber(keys: Array) -> Array:
    """Number the distinct non-negative integers in order, without a sort where they are small."""
    if keys.max() > _DENSE_KEYS * len(keys):
        return np.unique(keys, return_inverse=True)[1]
    return (np.cumsum(np.bincount(keys) > 0) - 1)[keys]
