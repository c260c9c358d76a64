"""The paper's kernel curve, taken around a link as its pilot."""

from __future__ import annotations

import numpy as np
from scipy.spatial import distance

from ... import tuning
from ...arrays import TINY, Array, row_kron
from .link import MAX_INCREMENT, Errors, LinkCurve, SmoothFit


def _floor(fit: SmoothFit) -> float:
    return float(tuning.KERNEL_FLOOR * np.prod(np.minimum(fit.width, 1)))


class KernelCurve(LinkCurve):
    """D = sum of K(u_c - u) events_c / sum of K(u_c - u) exposure_c exp(r_c - r), at one place."""

    def _counted(self) -> tuple[Array, Array]:
        self.kernel = np.exp(-0.5 * self._square) + _floor(self.fit)
        self._probability = self.kernel @ self.fit.risk.probability
        self._probability[self._probability == 0] = 1
        return self.kernel @ self.fit.table.events, self.fit.risk.total * self._probability

    @staticmethod
    def expected_in(fit: SmoothFit) -> Array:
        return fit.risk.expected

    @classmethod
    def increments(cls, fit: SmoothFit, places: Array) -> Array:
        table, risk = fit.table, fit.risk
        square = distance.cdist(places / fit.width, table.places / fit.width, "sqeuclidean")
        kernel = np.exp(-0.5 * square) + _floor(fit)
        ratio = kernel @ table.events / np.maximum(kernel @ risk.probability * risk.total, TINY)
        return np.minimum(risk.relative_hazard(fit.terms.of_index(places)) * ratio, MAX_INCREMENT)

    def counted_exposure(self, cells: slice = slice(None)) -> Array:
        return self.kernel[cells] @ self.fit.table.exposure[cells]

    def errors(self, coefficients: Array) -> Errors:
        fit, risk = self.fit, self.fit.risk
        noise = coefficients * (self.per_event * self._probability * risk.counts)
        moved, time = coefficients * self.increment, fit.terms.time
        local = self._local_means(np.vstack([moved, noise]), fit.f, time)
        return Errors(
            self._own_terms(moved) - local[: len(moved)],
            local[len(moved) :] - noise @ fit.pooled_means,
            None if fit.excess is None else self._local_means(noise, *fit.slow),
        )

    def _local_means(self, weights: Array, f: Array, time: Array) -> Array:
        """Return ``weights`` times the bins' (mean of f in the local risk set) kron b."""
        probability, weights = self.fit.risk.probability, weights / self._probability
        if len(weights) * time.shape[1] > f.shape[1] / 2:
            return weights @ row_kron(probability.T @ (f * self.kernel[:, None]), time)
        # For a time or two it is cheaper to sum over the bins first.
        by_cell = (probability @ row_kron(weights.T, time)).T * self.kernel
        return (
            (by_cell @ f)
            .reshape(len(weights), time.shape[1], -1)
            .swapaxes(1, 2)
            .reshape(len(weights), -1)
        )


def kind_of(fit: SmoothFit) -> type[LinkCurve]:
    """Return the class of a fit's curves."""
    return KernelCurve if fit.cosines is None else LinkCurve
