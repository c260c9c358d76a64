"""The sums, products and subspaces that the whole core uses."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

Array = NDArray[Any]
# A divisor's floor that changes no ordinary number.
TINY = 1e-300
# Rows that stay in cache during a product.
_CHUNK_ROWS = 4096
# With fewer entries, building a sparse matrix costs more than using it saves.
_FEW_ENTRIES = 20_000
# Counting beats sorting while the keys span at most this many times their number.
_DENSE_KEYS = 4
# Proportion of the mean eigenvalue that is added before inverting: well above rounding error.
_RIDGE_FRACTION = 1e-8


def sum_by(codes: Array, values: Array, size: int) -> Array:
    """Sum the rows of ``values`` that share a code."""
    if values.ndim == 1:
        return np.bincount(codes, values, size)
    count, columns = values.shape
    if values.size < _FEW_ENTRIES:
        cells = (codes[:, None] * columns + np.arange(columns)).ravel()
        return np.bincount(cells, values.ravel(), size * columns).reshape(size, columns)
    return sparse.csc_array((np.ones(count), codes, np.arange(count + 1)), (size, count)) @ values


def renumber(keys: Array) -> Array:
    """Number the distinct non-negative integers in order, without a sort where they are small."""
    if keys.max() > _DENSE_KEYS * len(keys):
        return np.unique(keys, return_inverse=True)[1]
    return (np.cumsum(np.bincount(keys) > 0) - 1)[keys]


def stable_order(values: Array) -> Array:
    """Return the order that sorts values, with ties as they stand.

    NumPy's default leaves ties to the processor, but is several times quicker where there are none.
    """
    if (values[1:] >= values[:-1]).all():
        return np.arange(len(values))
    ascending = values[order := np.argsort(values)]
    return order if (ascending[1:] > ascending[:-1]).all() else np.argsort(values, kind="stable")


def spread_rows(values: Array, weight: Array, most: int) -> tuple[Array, Array]:
    """Return at most so many rows, evenly spaced by their values, with the same total weight."""
    if len(values) <= most:
        return np.arange(len(values)), weight
    order, step = stable_order(values), weight.sum() / most
    # An irrational offset keeps rounding from deciding between two rows.
    levels = (np.arange(most) + np.sqrt(0.5)) / most * weight.sum()
    rows, times = np.unique(
        order[np.searchsorted(np.cumsum(weight[order]), levels)], return_counts=True
    )
    return rows, times * step


def tail_sums(values: Array) -> Array:
    """Sum from each row to the last, with a final row of zeros."""
    sums = np.zeros((len(values) + 1, *values.shape[1:]))
    np.cumsum(values[::-1], axis=0, out=sums[-2::-1] if len(values) else sums[:0])
    return sums


def head_sums(values: Array) -> Array:
    """Sum the rows before each position, from none to all."""
    sums = np.zeros((len(values) + 1, *values.shape[1:]))
    np.cumsum(values, axis=0, out=sums[1:])
    return sums


def round_values(low: float, high: float) -> Array:
    """Return the multiples of a power of ten between two values: from 300 to 3,000 of them."""
    digits = -int(np.floor(np.log10((high - low) / 300)))
    first, last = (round(end * 10.0**digits, 6) for end in (low, high))
    return np.round(np.arange(np.ceil(first), np.floor(last) + 1) / 10.0**digits, digits) + 0.0


def with_constant(columns: Array) -> Array:
    """Put a column of ones first."""
    return np.column_stack([np.ones(len(columns)), columns])


def chunks(size: int) -> Iterator[slice]:
    """Yield runs of rows that stay in cache."""
    return (slice(start, start + _CHUNK_ROWS) for start in range(0, size, _CHUNK_ROWS))


def cross_product(left: Array, weight: Array, right: Array) -> Array:
    """Return ``left.T @ diag(weight) @ right``, in pieces that stay in cache."""
    total = np.zeros((left.shape[1], right.shape[1]))
    for rows in chunks(len(left)):
        total += (left[rows].T * weight[rows]) @ right[rows]
    return total


def kron(left: Array, right: Array) -> Array:
    """Do as ``np.kron`` for two matrices, in a tenth of its time if they are small."""
    product = left[:, None, :, None] * right[:, None, :]
    return product.reshape(len(left) * len(right), left.shape[1] * right.shape[1])


def row_dot(left: Array, right: Array) -> Array:
    """Take the dot product of each pair of rows. Either side may be a single row."""
    return np.asarray(np.einsum("...k,...k->...", left, right))


def row_kron(left: Array, right: Array) -> Array:
    """Take the Kronecker product of each pair of rows."""
    if left.shape[1] == 1:
        return left * right
    if right.shape[1] == 1:
        # Broadcasting along a short last axis is slow, so this runs along the rows.
        return np.multiply(left.T, right[:, 0], order="C").T
    product = left[:, :, None] * right[:, None, :]
    return product.reshape(len(left), left.shape[1] * right.shape[1])


def regularised_inverse(information: Array) -> Array:
    """Invert an information matrix that may be singular in some direction."""
    floor = _RIDGE_FRACTION * np.trace(information) / len(information) or 1e-12
    return np.linalg.inv(information + floor * np.eye(len(information)))


def wald_statistic(value: Array, covariance: Array) -> float:
    """Return the chi-squared statistic of a vector; NaN if it has no variance, or is unknown."""
    if not (np.isfinite(value).all() and np.trace(covariance) > 0):
        return np.nan
    return float(value @ regularised_inverse(covariance) @ value)


def joint_directions(first: Array, second: Array) -> tuple[Array, Array]:
    """Return e and U such that U' first U = diag(e) and U' second U = I."""
    values, vectors = np.linalg.eigh(second)
    root = vectors / np.sqrt(
        np.maximum(values, max(_RIDGE_FRACTION**2 * values.max(initial=0), TINY))
    )
    ratios, rotation = np.linalg.eigh(root.T @ first @ root)
    return ratios, root @ rotation


def from_directions(directions: Array, ratios: Array) -> Array:
    """Return the matrix that has these ratios in the ``joint_directions``."""
    inverse = np.linalg.inv(directions)
    return (inverse.T * ratios) @ inverse


def orthonormal(basis: Array) -> Array:
    """Return the nearest orthonormal basis of the same span."""
    left, _, right = np.linalg.svd(basis, full_matrices=False)
    return left @ right


def orthogonal_complement(basis: Array) -> Array:
    """Return an orthonormal basis of the directions that ``basis`` leaves out."""
    return np.linalg.qr(basis, mode="complete")[0][:, basis.shape[1] :]


def separation(first: Array, second: Array) -> float:
    """Return the sine of the largest angle between two orthonormal bases' spans."""
    return float(np.linalg.norm(first - second @ (second.T @ first), 2))


def rotation_between(basis: Array, other: Array) -> Array:
    """Return the displacement from one orthonormal basis to another's span."""
    aligned = other @ linalg.orthogonal_procrustes(other, basis)[0]
    return (aligned - basis @ (basis.T @ aligned)).T.ravel()
