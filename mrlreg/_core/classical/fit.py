"""Fitting a classical model by either method."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..risk_sets.resampling import resample
from ..risk_sets.robust import robust_covariance
from ..risk_sets.whitening import WhitenedSample
from .baseline import Baseline, choose_knots
from .ipcw import WeightedEquation
from .link import Link
from .martingale import MartingaleEquation, TimeGrid, solve_martingale
from .surface import ClassicalSurface


@dataclass(frozen=True, eq=False)
class ClassicalFit:
    """Coefficients of the whitened covariates, and how they were reached."""

    params: Array
    converged: bool
    iterations: int


class ClassicalProblem:
    """A sample made ready for one link and one method."""

    def __init__(
        self, rows: WhitenedSample, link: Link, method: str, knots: Array | None = None
    ) -> None:
        self.rows, self.sample, self.exog = rows, rows.sample, rows.exog
        self.link, self.method = link, method
        self.grid = TimeGrid(self.sample)
        ends = self.grid.times[0], self.grid.times[-1]
        self.knots = choose_knots(self.sample, *ends) if knots is None else knots
        self._weighted = WeightedEquation(self.sample, self.exog) if method == "ipcw" else None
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
            self.grid, self.exog, self.link, start, maxiter, tick
        )
        return ClassicalFit(self._solved.params, converged, iterations)

    def _equation(self, params: Array) -> MartingaleEquation:
        if self._solved is None or self._solved.params is not params:
            self._solved = MartingaleEquation(self.grid, self.exog, self.link, params)
        return self._solved

    def baseline(self, params: Array) -> Baseline:
        """Return m0, the remaining life of a subject with average covariates."""
        return (
            self._equation(params).baseline
            if self._weighted is None
            else self._weighted.baseline(params)
        )

    def sandwich(self, params: Array) -> Array:
        """Return A^-1 B A^-T for the coefficients, with the HC3 correction."""
        return robust_covariance(self.sample, self._equation(params).influence(), power=1)

    def surface(self, params: Array, covariance: Array) -> ClassicalSurface:
        """Return the predictor. A bootstrap's ``covariance`` includes the baseline already."""
        size = len(params) + len(self.knots)
        if np.isnan(covariance).any() or (self._weighted is not None and len(covariance) < size):
            covariance = np.full((size, size), np.nan)
        elif len(covariance) < size:
            influence = self._equation(params).joint_influence(self.knots)
            covariance = robust_covariance(self.sample, influence, len(params), power=1)
        baseline = self.baseline(params)
        return ClassicalSurface(
            self.sample, self.exog, self.link, params, baseline, self.knots, covariance
        )


def refit_resampled(
    problem: ClassicalProblem, params: Array, maxiter: int, rng: np.random.Generator
) -> tuple[Array, bool]:
    """Return one bootstrap draw of the coefficients and of m0 at the knots."""
    # A few long lifetimes dominate the weighted equation. Drawing with replacement then
    # understates its variance, and half-samples do not.
    sample = resample(problem.sample, rng, halve=problem.method == "ipcw")
    rows = WhitenedSample(sample, whitening=problem.rows.whitening)
    drawn = ClassicalProblem(rows, problem.link, problem.method)
    fit = drawn.fit(params, maxiter)
    return np.concatenate([fit.params, drawn.baseline(fit.params)(problem.knots)]), fit.converged
