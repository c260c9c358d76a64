"""Orthonormal bases, and distances between the spaces that they span."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from ..arrays import Array


def orthonormal(basis: Array) -> Array:
    """Return the nearest orthonormal basis of the same span."""
    left, _, right = np.linalg.svd(basis, full_matrices=False)
    return left @ right


def complement(basis: Array) -> Array:
    """Return an orthonormal basis of the directions that ``basis`` leaves out."""
    return np.linalg.qr(basis, mode="complete")[0][:, basis.shape[1] :]


def separation(first: Array, second: Array) -> float:
    """Return the sine of the largest angle between two orthonormal bases' spans."""
    return float(np.linalg.norm(first - second @ (second.T @ first), 2))


def rotation_between(basis: Array, other: Array) -> Array:
    """Return the displacement from one orthonormal basis to another's span."""
    aligned = other @ linalg.orthogonal_procrustes(other, basis)[0]
    return (aligned - basis @ (basis.T @ aligned)).T.ravel()
