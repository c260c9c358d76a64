"""From the orthonormal basis to the paper's coefficients, and tests on the basis."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..arrays import TINY, Array, regularised_inverse
from ..risk_sets.whitening import Whitening


def strongest_reference(whitening: Whitening, basis: Array) -> list[int]:
    """Return the d columns that carry the index most surely."""
    # Rows are scaled by their error under a random rotation; pivoting keeps them distinct.
    loadings = whitening.matrix @ basis / np.linalg.norm(whitening.matrix, axis=1, keepdims=True)
    pivots = linalg.qr(loadings.T, mode="r", pivoting=True)[1]
    return sorted(int(column) for column in pivots[: basis.shape[1]])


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
        """Return beta = raw raw[reference]^-1, and its free rows' delta-method covariance."""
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
        return float(values[-1] / np.sqrt(np.maximum(change @ self.covariance @ change, TINY)))
