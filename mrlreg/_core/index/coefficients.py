"""From the orthonormal basis to the paper's coefficients, and tests on the basis."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from ..arrays import TINY, Array, kron, regularised_inverse
from ..data.whitening import Whitening

# Far below any loading that could serve.
_SHUNNED_WEIGHT = 1e-9


@dataclass(frozen=True, eq=False)
class Ratios:
    """The paper's coefficients, which are ratios to the reference.

    Attributes
    ----------
    beta
        The p x d matrix, with the identity at the reference.
    params, covariance
        Its free entries, index by index, and their delta-method covariance.
    divisor_variance, with_divisor
        The variance of s, the relative error of the divisor, and its covariance with ``params``.
        For several indices the divisor is the determinant of the reference block.
    """

    beta: Array
    params: Array
    covariance: Array
    divisor_variance: float
    with_divisor: Array

    @property
    def reference_z(self) -> float:
        """The number of SEs between the divisor and zero."""
        return float(np.maximum(self.divisor_variance, TINY) ** -0.5)

    @property
    def skew(self) -> float:
        """The largest |corr(ratio, s)| sd(s): how far a ratio's SE moves with one SE of error."""
        spread = np.sqrt(np.maximum(np.diag(self.covariance), TINY))
        return float(np.abs(self.with_divisor / spread).max(initial=0))

    def combined(self, contrasts: Array, reference: list[int]) -> Ratios:
        """Return combinations of the entries of one index, which are ratios as well."""
        free = np.delete(contrasts, reference, axis=1)
        return replace(
            self,
            params=contrasts @ self.beta[:, 0],
            covariance=free @ self.covariance @ free.T,
            with_divisor=free @ self.with_divisor,
        )

    def statistics(self, values: Array | float = 0.0) -> Array:
        """Return the z of b_j - value b_ref = 0 for each ratio, which needs no division."""
        gap = self.params - values
        variance = np.diag(self.covariance) + gap * (
            2 * self.with_divisor + gap * self.divisor_variance
        )
        return gap / np.sqrt(variance)

    def fieller(self, z: float) -> Array:
        """Return the limits of the values whose `statistics` lie within -z to z.

        They are the roots of (1 - z^2 var s) t^2 + 2 z^2 cov(ratio, s) t - z^2 var ratio, with
        t the distance from the estimate. If the divisor is within z of zero they are infinite.
        """
        curvature = 1 - z**2 * self.divisor_variance
        if curvature <= 0:
            return np.tile([-np.inf, np.inf], (len(self.params), 1))
        shift = z**2 * self.with_divisor
        half = np.sqrt(shift**2 + curvature * z**2 * np.diag(self.covariance))
        return self.params[:, None] + (np.outer(half, [-1, 1]) - shift[:, None]) / curvature


@dataclass(frozen=True, eq=False)
class IndexEstimate:
    """The index space on the scale of the covariates.

    ``covariance`` is that of the basis with its length, from `with_scale`.
    """

    whitening: Whitening
    basis: Array
    covariance: Array

    def ratios(self, reference: list[int]) -> Ratios:
        """Return beta = b b[reference]^-1, for b any basis of the covariates as given."""
        matrix = self.whitening.matrix
        raw = matrix @ self.basis
        top = np.linalg.inv(raw[reference])
        beta = raw @ top
        beta[reference] = np.eye(len(reference))
        free = [k for k in range(len(beta)) if k not in reference]
        change = kron(top.T, matrix[free] - beta[free] @ matrix[reference])
        divisor = (top @ matrix[reference]).ravel()
        return Ratios(
            beta,
            beta[free].T.ravel(),
            change @ self.covariance @ change.T,
            float(divisor @ self.covariance @ divisor),
            change @ self.covariance @ divisor,
        )

    def strongest_reference(self, shunned: Collection[int]) -> list[int]:
        """Return the d columns that carry the index most surely, taking ``shunned`` ones last."""
        matrix, (p, d) = self.whitening.matrix, self.basis.shape
        spread = np.einsum("aiaj->ij", self.covariance.reshape(d, p, d, p))
        if not np.trace(spread) > 0:
            # With no covariance, every rotation is taken to be as likely.
            spread = np.eye(p)
        errors = np.sqrt(np.maximum(np.sum(matrix @ spread * matrix, axis=1, keepdims=True), TINY))
        loadings = matrix @ self.basis / errors
        loadings[list(shunned)] *= _SHUNNED_WEIGHT
        # Pivoting keeps the columns of several indices distinct.
        pivots = linalg.qr(loadings.T, mode="r", pivoting=True)[1]
        return sorted(int(column) for column in pivots[:d])

    def wald(self, contrasts: Array) -> float:
        """Return the Wald statistic for ``contrasts @ b = 0``, in which no reference enters."""
        if not np.isfinite(self.covariance).all():
            return np.nan
        rows = np.linalg.qr((contrasts @ self.whitening.matrix).T)[0].T
        change = np.kron(np.eye(self.basis.shape[1]), rows)
        value = change @ self.basis.T.ravel()
        return float(value @ regularised_inverse(change @ self.covariance @ change.T) @ value)
