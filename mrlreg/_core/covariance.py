"""Covariance of the index, and its conversion to the paper's coefficients.

A covariance is kept for the rotation of the orthonormal basis, as a
(d p) x (d p) matrix in whitened coordinates. It is free of the reference.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .sample import Array, Sample, cross_product
from .score import Score
from .solver import regularised_inverse
from .whitening import Whitening


def _embed(score: Score, covariance: Array) -> Array:
    across = np.kron(np.eye(score.basis.shape[1]), score.across)
    return across @ covariance @ across.T


def inverse_information(score: Score) -> Array:
    """Return the paper's variance, which takes the estimated g for the true one."""
    return _embed(score, regularised_inverse(score.coarse().information))


def robust_covariance(
    sample: Sample, influence: Array, fitted: int | None = None, power: float = 0.5
) -> Array:
    """Sum the squares of the units' influence, enlarged for their pull on the fit.

    The pull is the leverage in the first ``fitted`` columns. Powers 0.5 and 1 correspond
    to the HC2 and HC3 corrections of least squares.
    """
    units = sample.by_unit(influence)
    own, leverage = units[:, :fitted], np.zeros(len(units))
    if own.size:
        leverage = np.einsum("ij,ij->i", own @ regularised_inverse(own.T @ own), own)
    if sample.groups is None:
        leverage /= sample.copies
    return cross_product(units, (1 - np.minimum(leverage, 0.5)) ** (-2 * power), units)


def sandwich(score: Score) -> Array:
    """Return A^-1 B A^-T."""
    sample, score = score.equation.sample, score.coarse()
    # The martingale form counts the noise of the risk-set means twice. With several indices
    # the risk sets are small, and that excess already makes up for leverage.
    middle = robust_covariance(
        sample, score.influence(), power=0.5 if score.basis.shape[1] == 1 else 0
    )
    bread = np.linalg.pinv(score.jacobian(), rcond=1e-13)
    return _embed(score, bread @ middle @ bread.T)


def strongest_reference(whitening: Whitening, basis: Array) -> list[int]:
    """Return the d columns that carry the index most surely."""
    # Rows are scaled by their error under a random rotation; pivoting keeps them distinct.
    loadings = whitening.matrix @ basis / np.linalg.norm(whitening.matrix, axis=1, keepdims=True)
    pivots = linalg.qr(loadings.T, mode="r", pivoting=True)[1]
    return sorted(int(column) for column in pivots[: basis.shape[1]])


def rotation_between(basis: Array, other: Array) -> Array:
    """Return the displacement from one orthonormal basis to another's span."""
    aligned = other @ linalg.orthogonal_procrustes(other, basis)[0]
    return (aligned - basis @ (basis.T @ aligned)).T.ravel()


@dataclass(frozen=True, eq=False)
class IndexEstimate:
    """The index space on the scale of the covariates, with its covariance."""

    whitening: Whitening
    basis: Array
    covariance: Array

    @property
    def raw(self) -> Array:
        """A basis for the covariates as given, in no particular normalisation."""
        return self.whitening.matrix @ self.basis

    def normalised(self, reference: list[int]) -> tuple[Array, Array]:
        """Return beta with the identity at ``reference``, and the free rows' covariance."""
        matrix = self.whitening.matrix
        top = np.linalg.inv(self.raw[reference])
        beta = self.raw @ top
        beta[reference] = np.eye(len(reference))
        free = np.setdiff1d(np.arange(len(beta)), reference)
        change = np.kron(top.T, matrix[free] - beta[free] @ matrix[reference])
        return beta, change @ self.covariance @ change.T

    def wald(self, contrasts: Array) -> float:
        """Return the Wald statistic for ``contrasts @ raw = 0``."""
        if not np.isfinite(self.covariance).all():
            return np.nan
        p, d = self.basis.shape
        rows = np.linalg.qr((contrasts @ self.whitening.matrix).T)[0].T
        # A unit basis cannot vary along itself. Giving it the average variance there changes
        # nothing under the hypothesis, and keeps the statistic of a dominant term finite.
        average = np.einsum("aibi->ab", self.covariance.reshape(d, p, d, p)) / (p - d)
        covariance = self.covariance + np.kron(average, self.basis @ self.basis.T)
        change = np.kron(np.eye(d), rows)
        value = change @ self.basis.T.ravel()
        return float(value @ regularised_inverse(change @ covariance @ change.T) @ value)

    def reference_strength(self, reference: list[int]) -> float:
        """Return how many SEs the reference block is from being singular."""
        rows = self.whitening.matrix[reference]
        rows = rows / np.linalg.norm(rows, axis=1, keepdims=True)
        left, values, right = np.linalg.svd(rows @ self.basis)
        change = np.kron(right[-1], left[:, -1] @ rows)
        return float(values[-1] / np.sqrt(np.maximum(change @ self.covariance @ change, 1e-300)))
