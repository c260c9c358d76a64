"""Fitting a classical model by either method."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .. import tuning
from ..arrays import Array
from ..data.sample import resample
from ..data.whitening import WhitenedSample
from ..survival.time_grid import TimeGrid
from ..variance.sandwich import corrected_meat, robust_covariance
from ..variance.sparse_data import SparseDirection
from .baseline import Baseline, Link, choose_knots
from .ipcw import WeightedEquation
from .martingale import MartingaleEquation, solve_martingale
from .pooled import PooledFollowUp
from .surface import ClassicalSurface, trusted_range


@dataclass(frozen=True, eq=False)
class ClassicalFit:
    """Coefficients of the whitened covariates, and how they were reached."""

    params: Array
    converged: bool
    iterations: int


def prior_for(rows: WhitenedSample, directions: list[SparseDirection]) -> Array:
    """Return a precision that is zero, except in directions that no event bounds.

    There the log ratio of remaining life, or its gain in mean times, has an SD of 2.5.
    """
    p = rows.exog.shape[1]
    precision = np.zeros((p, p))
    for direction in (each for each in directions if not each.events):
        effect = direction.effect(rows.whitening)
        precision += np.outer(effect, effect) / tuning.WEAK_PRIOR_SD**2
    return precision


class ClassicalProblem:
    """A sample made ready for one link and one method."""

    def __init__(
        self,
        rows: WhitenedSample,
        link: Link,
        method: str,
        prior: Array,
        knots: Array | None = None,
    ) -> None:
        self.rows, self.sample, self.exog = rows, rows.sample, rows.exog
        self.link, self.method, self.prior = link, method, prior
        self.grid = TimeGrid(self.sample)
        ends = self.grid.times[0], self.grid.times[-1]
        self.knots = choose_knots(self.sample, *ends) if knots is None else knots
        self._weighted = (
            WeightedEquation(self.sample, self.exog, prior) if method == "ipcw" else None
        )
        self._solved: MartingaleEquation | None = None

    def first_gap(self) -> float | None:
        """Return the first time at which delayed entry leaves nobody at risk."""
        return None if self.sample.entry is None else self.grid.first_gap()

    def fit(
        self, start: Array, maxiter: int, tick: Callable[[], object] = lambda: None
    ) -> ClassicalFit:
        """Solve the estimating equation."""
        if self._weighted is not None:
            return ClassicalFit(*self._weighted.solve(start, maxiter))
        self._solved, converged, iterations = solve_martingale(
            self.grid, self.exog, self.link, start, maxiter, tick, self.prior
        )
        return ClassicalFit(self._solved.params, converged, iterations)

    def _equation(self, params: Array) -> MartingaleEquation:
        if self._solved is None or self._solved.params is not params:
            self._solved = MartingaleEquation(self.grid, self.exog, self.link, params, self.prior)
        return self._solved

    def baseline(self, params: Array) -> Baseline:
        """Return m0, the remaining life of a subject with average covariates."""
        return (
            self._equation(params).baseline
            if self._weighted is None
            else self._weighted.baseline(params)
        )

    def plain_sandwich(self, params: Array) -> Array:
        """Return A^-1 B A^-T for the coefficients, with the HC3 correction."""
        return robust_covariance(self.sample, self._equation(params).influence(), power=1)

    def sandwich(self, params: Array) -> Array:
        """Return the plain sandwich, raised where few events or clusters support it."""
        if not len(params):
            return np.zeros((0, 0))
        terms, of_prior = self._equation(params).expected_variation()
        events = self.sample.frequency * self.sample.event
        plain, expected = self.plain_sandwich(params), terms.T @ terms + of_prior
        return corrected_meat(self.sample, plain, expected, terms, events)

    def surface(self, params: Array, covariance: Array) -> ClassicalSurface:
        """Return the predictor. A bootstrap's ``covariance`` includes the baseline already."""
        size = len(params) + len(self.knots)
        if np.isnan(covariance).any() or (self._weighted is not None and len(covariance) < size):
            covariance = np.full((size, size), np.nan)
        elif len(covariance) < size:
            equation, p = self._equation(params), len(params)
            joint = robust_covariance(self.sample, equation.joint_influence(self.knots), p, power=1)
            # What the correction added to the coefficients carries over to the baseline.
            carried = np.vstack([np.eye(p), -equation.baseline_slope(self.knots)])
            covariance = joint + carried @ (covariance - joint[:p, :p]) @ carried.T
        pooled = PooledFollowUp.of(self.sample, self.grid.kaplan_meier)
        limits, baseline = trusted_range(self.exog @ params), self.baseline(params)
        return ClassicalSurface(pooled, limits, self.link, params, baseline, self.knots, covariance)


def refit_resampled(
    problem: ClassicalProblem, params: Array, maxiter: int, rng: np.random.Generator
) -> tuple[Array, bool]:
    """Return one bootstrap draw of the coefficients and of m0 at the knots."""
    # A few long lifetimes dominate the weighted equation. Drawing with replacement then
    # understates its variance, and half-samples do not.
    sample = resample(problem.sample, rng, halve=problem.method == "ipcw")
    rows = WhitenedSample(sample, whitening=problem.rows.whitening)
    drawn = ClassicalProblem(rows, problem.link, problem.method, problem.prior)
    fit = drawn.fit(params, maxiter)
    return np.concatenate([fit.params, drawn.baseline(fit.params)(problem.knots)]), fit.converged
