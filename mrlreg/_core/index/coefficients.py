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

    def combined(self, rows: Array, values: Array) -> Ratios:
        """Return ``rows @ params - values``, which are ratios to the same divisor."""
        return replace(
            self,
            params=rows @ self.params - values,
            covariance=rows @ self.covariance @ rows.T,
            with_divisor=rows @ self.with_divisor,
        )

    def numerator_variance(self) -> Array:
        """Return the variance of each ratio times its divisor, with the divisor as the unit."""
        moved = 2 * self.with_divisor + self.params * self.divisor_variance
        return np.diag(self.covariance) + self.params * moved

    def statistics(self) -> Array:
        """Return the z of each numerator, which needs no division."""
        return self.params / np.sqrt(self.numerator_variance())

    def fieller(self, z: Array | float) -> Array:
        """Return the limits of the values v for which b_j - v b_ref is within z SEs of zero.

        They are the roots of (1 - z^2 var s) t^2 + 2 z^2 cov(ratio, s) t - z^2 var ratio, with
        t the distance from the estimate. If the divisor is within z of zero they are infinite.
        """
        square = np.broadcast_to(np.square(z), self.params.shape)[:, None]
        curvature = 1 - square * self.divisor_variance
        unbounded, shift = curvature <= 0, square * self.with_divisor[:, None]
        curvature[unbounded] = 1
        half = np.sqrt(shift**2 + curvature * square * np.diag(self.covariance)[:, None])
        limits = self.params[:, None] + (half * [-1, 1] - shift) / curvature
        return np.where(unbounded, [-np.inf, np.inf], limits)

    def bounded_limits(self, z: Array | float) -> Array:
        """Return those limits, or NaN. An unbounded set may leave out 0, so is no interval."""
        limits = self.fieller(z)
        return np.where(np.isinf(limits), np.nan, limits)


@dataclass(frozen=True, eq=False)
class IndexEstimate:
    """The index space on the scale of the covariates.

    ``covariance`` is that of the basis with its length, from `with_scale`.
    """

    whitening: Whitening
    basis: Array
    covariance: Array

    def _divided(self, reference: list[int]) -> tuple[Array, Array, Array, Array]:
        """Return beta, its free entries, and the derivatives of those and of the log divisor."""
        matrix = self.whitening.matrix
        raw = matrix @ self.basis
        top = np.linalg.inv(raw[reference])
        beta = raw @ top
        beta[reference] = np.eye(len(reference))
        free = [k for k in range(len(beta)) if k not in reference]
        change = kron(top.T, matrix[free] - beta[free] @ matrix[reference])
        return beta, beta[free].T.ravel(), change, (top @ matrix[reference]).ravel()

    def ratios(self, reference: list[int]) -> Ratios:
        """Return beta = b b[reference]^-1, for b any basis of the covariates as given."""
        beta, params, change, divisor = self._divided(reference)
        return Ratios(
            beta,
            params,
            change @ self.covariance @ change.T,
            float(divisor @ self.covariance @ divisor),
            change @ self.covariance @ divisor,
        )

    def contrasts(self, rows: Array) -> tuple[Array, Array]:
        """Return what is 0 if ``rows @ b = 0`` for every index, and its derivative in the basis."""
        unit_rows = np.linalg.qr((rows @ self.whitening.matrix).T)[0].T
        change = np.kron(np.eye(self.basis.shape[1]), unit_rows)
        return change @ self.basis.T.ravel(), change

    def numerators(self, rows: Array, values: Array, reference: list[int]) -> tuple[Array, Array]:
        """Return what is 0 if ``rows @ params = values``, and its derivative in the basis.

        Nothing is divided. A hypothesis that is the same for every index is tested on the basis.
        """
        d, blocks = len(reference), rows.reshape(len(rows) * len(reference), -1)
        if d > 1 and not values.any():
            common = linalg.orth(blocks.T).T
            if d * len(common) == np.linalg.matrix_rank(rows):
                return self.contrasts(
                    common @ np.delete(np.eye(len(self.basis)), reference, axis=0)
                )
        _, params, change, divisor = self._divided(reference)
        gap = rows @ params - values
        return gap, rows @ change + np.outer(gap, divisor)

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
        value, change = self.contrasts(contrasts)
        return float(value @ regularised_inverse(change @ self.covariance @ change.T) @ value)
