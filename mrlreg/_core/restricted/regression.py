"""h(E[min(T, tau) - t | T > t, X]) = a + b'X, by pseudo-values or censoring weights."""

from __future__ import annotations

import numpy as np

from ..arrays import TINY, Array, cross_product, regularised_inverse, with_constant
from ..data.sample import resample
from ..data.strata import rows_by_code
from ..data.whitening import WhitenedSample
from ..survival.censoring import censoring_before_end
from ..variance.sandwich import leverage_inflation
from ..variance.sparse_data import SparseDirection
from .glm import LINKS, Solution, solve_glm

# Proportions of the largest eigenvalue, and of a column's SD, below which is rounding error.
_SINGULAR, _INVOLVED = 1e-10, 1e-5


class RestrictedProblem:
    """Rows that are at risk at ``time``, and censored at the horizon.

    Life is measured in ``unit``, and the coefficients are those of 1 and the whitened covariates.
    For a sample with a focus, the time lost to that cause takes the place of life.
    """

    def __init__(
        self, rows: WhitenedSample, time: float, unit: float, link: str, method: str
    ) -> None:
        self.rows, self._options = rows, (time, unit, link, method)
        self._link, self._weighted = LINKS[link], method == "ipcw"
        sample, self._design = rows.sample, with_constant(rows.exog)
        self._strata = [
            (own, censoring_before_end(sample.time[own], sample.event[own], sample.weight[own]))
            for own in rows_by_code(sample.censoring_strata, len(sample))
        ]
        self._life, self._inverse_weights = (sample.time - time) / unit, np.ones(len(sample))
        if sample.focus is not None:
            self._life = (1 - self._life) * sample.counted
        if self._weighted:
            for own, censoring in self._strata:
                self._inverse_weights[own] = censoring.inverse_weights
        else:
            self._life = self._pseudo_values(self._life[:, None])[:, 0]

    def _pseudo_values(self, values: Array) -> Array:
        pseudo_values = np.empty(values.shape)
        for own, censoring in self._strata:
            pseudo_values[own] = censoring.pseudo_values(values[own])
        return pseudo_values

    @property
    def _weight(self) -> Array:
        return self.rows.sample.weight * self._inverse_weights

    def outliving(self) -> float:
        """Return the proportion of the rows who outlive the horizon."""
        sample = self.rows.sample
        return float(
            np.average(
                self._pseudo_values(~sample.event[:, None] * 1.0)[:, 0], weights=sample.weight
            )
        )

    def undetermined(self) -> Array:
        """Mark the columns that are constant or collinear among the rows that have weight."""
        values, vectors = np.linalg.eigh(cross_product(self._design, self._weight, self._design))
        flat = self.rows.whitening.matrix @ vectors[1:, values < _SINGULAR * values[-1]]
        return (np.abs(flat) * self.rows.sample.exog.std(axis=0)[:, None] > _INVOLVED).any(axis=1)

    def fit(self, start: Array, maxiter: int) -> Solution:
        """Solve the estimating equation."""
        return solve_glm(self._design, self._life, self._weight, self._link, start, maxiter)

    def _bread(self, fit: Solution) -> Array:
        """Return the inverse slope of the equation. It needs no outcome, so every row counts."""
        weight = self.rows.sample.weight * self._link.slope(fit.mean)
        return regularised_inverse(cross_product(self._design, weight, self._design))

    def sandwich(self, fit: Solution, plain: bool = False) -> Array:
        """Return the sandwich, with HC2 unless ``plain``. It allows for estimating the weights."""
        sample, bread = self.rows.sample, self._bread(fit)
        terms = self._design * (self._life - fit.mean)[:, None]
        terms = self._pseudo_values(terms) if self._weighted else terms
        leverage = np.einsum("ij,ij->i", self._design @ bread, self._design)
        leverage *= self._link.slope(fit.mean) * self._inverse_weights * sample.sampling_weight
        terms = terms if plain else terms * leverage_inflation(leverage)[:, None]
        units = sample.by_unit(sample.weighted(terms @ bread))
        return units.T @ units

    def corrected_sandwich(self, fit: Solution, directions: list[SparseDirection]) -> Array:
        """Return the sandwich, with each sparse effect given at least a typical row's variance.

        A few subjects who all outlive the horizon have no residual to show their error.
        """
        covariance = self.sandwich(fit)
        if not directions:
            return covariance
        typical = self._typical(fit)
        for direction in directions:
            effect = np.append(0, direction.effect(self.rows.whitening))
            shared = typical @ effect
            floor = effect @ shared + TINY
            shortfall = max(1 - effect @ covariance @ effect / floor, 0)
            covariance = covariance + shortfall * np.outer(shared, shared) / floor
        return covariance

    def _typical(self, fit: Solution) -> Array:
        """Return the covariance if every row had the same variance."""
        noise = np.average((self._life - fit.mean) ** 2, weights=self._weight)
        squares = self._weight * self.rows.sample.sampling_weight * self._inverse_weights
        meat = cross_product(self._design, squares, self._design)
        return noise * fit.inverse @ meat @ fit.inverse

    def refit_resampled(
        self, params: Array, maxiter: int, rng: np.random.Generator
    ) -> tuple[Array, bool]:
        """Return one bootstrap draw of the coefficients."""
        rows = WhitenedSample(resample(self.rows.sample, rng), whitening=self.rows.whitening)
        fit = RestrictedProblem(rows, *self._options).fit(params, maxiter)
        return fit.params, fit.converged
