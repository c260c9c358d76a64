"""Fitting Cox's model, with a ridge or without."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple, Protocol

import numpy as np

from ..arrays import Array, cross_product, sum_by
from ..data.sample import Sample
from ..data.whitening import Whitening
from ..newton import Path, Step, newton, require_convergence
from ..penalties import learnt_ridge, nearest_ridge
from .cox_likelihood import CoxLikelihood, CoxProblem

_MAX_ITERATIONS = 200
# In squared SEs. The information is then right to seven digits.
_TOLERANCE = 1e-14
# A coefficient is infinite if its step still moves a log hazard by this much, once the likelihood
# can gain under this much an event.
_ENDLESS_STEP, _FLAT_GAIN = 0.1, 1e-10
# Proportions of the largest information, and of a column's SD, below which is rounding error.
_NO_INFORMATION, _INVOLVED = 1e-10, 1e-5
# In log hazard per SD: the longest step over which the likelihood is near quadratic.
_MAX_STEP = 1.5
# With no signal a ridge would grow for ever. This many times the events already leaves only the
# direction of the score.
_MAX_RIDGE = 10


class Likelihood(Protocol):
    """A log likelihood at some coefficients, on any time grid."""

    @property
    def log_likelihood(self) -> float: ...

    @property
    def score(self) -> Array: ...

    @property
    def information(self) -> Array: ...


def maximise(
    likelihood_at: Callable[[Array], Likelihood], penalty: Array, start: Array, tolerance: float
) -> Path:
    """Maximise a partial likelihood less b' P b / 2, to a tolerance in squared SEs."""

    def step_at(params: Array) -> Step:
        here = likelihood_at(params)
        value = here.score - penalty @ params
        change = np.linalg.solve(here.information + penalty, value)
        loss = params @ penalty @ params / 2 - here.log_likelihood
        length = float(np.linalg.norm(change)) / _MAX_STEP
        return Step(change, length, abs(change @ value) < tolerance, loss, here)

    return newton(step_at, start, _MAX_ITERATIONS)


def ridge_cox(sample: Sample, exog: Array, model: str = "A ridge Cox model") -> Array:
    """Return b that solves score = k b, for the `learnt_ridge` k and Breslow's ties.

    ``exog`` is standardised. ``model`` names the fit, should it fail.
    """
    problem, identity = CoxProblem(sample, exog, efron=False), np.eye(exog.shape[1])
    params, most = np.zeros(len(identity)), _MAX_RIDGE * sample.n_events
    here: Likelihood = CoxLikelihood(problem, params)

    def likelihood_at(trial: Array) -> Likelihood:
        return here if trial is params else CoxLikelihood(problem, trial)

    def wanted() -> float:
        return learnt_ridge(here.information, here.score + here.information @ params, most)

    def shortfall(log_k: float) -> float:
        nonlocal params, here
        path = maximise(likelihood_at, np.exp(log_k) * identity, params, _TOLERANCE)
        require_convergence(path.converged, model)
        params, here = path.params, path.last.state
        return float(np.log(wanted()) - log_k)

    shortfall(np.log(nearest_ridge(shortfall, wanted(), most)))
    return params


class _WithRidge(CoxLikelihood):
    """The partial likelihood less a ridge on each coefficient."""

    def __init__(self, problem: CoxProblem, params: Array, ridge: Array) -> None:
        super().__init__(problem, params)
        self.ridge = ridge
        if ridge.any():
            self.log_likelihood -= float(ridge @ params**2) / 2
            self.score = self.score - ridge * params
            self.information = self.information + np.diag(ridge)


class CoxEstimate(NamedTuple):
    """Cox's coefficients and their covariance. The field names are keys of the saved format.

    A coefficient is infinite where the likelihood rises for ever, and NaN where it is flat or the
    fit did not converge. Its covariances are then NaN.
    """

    params: Array
    covariance: Array
    converged: bool


@dataclass(frozen=True, eq=False)
class CoxFit:
    """Cox's model with Efron's ties, fitted as R's ``coxph`` fits it.

    Attributes
    ----------
    scale, axes
        The fitted coefficients times ``axes`` are those of the columns times ``scale``.
    unknown
        Marks the columns whose effect no risk set shows.
    """

    sample: Sample
    scale: Array
    axes: Array
    unknown: Array
    path: Path

    @classmethod
    def of(
        cls,
        sample: Sample,
        start: Array | None = None,
        ridge: Array | float = 0,
        offset: Array | float = 0,
    ) -> CoxFit:
        """Fit the sample's columns, with any ``ridge``, from 0 or a ``start`` that is better."""
        scaling = Whitening.by_column(centred := sample.within_strata(sample.exog), sample.weight)
        problem = CoxProblem(sample, scaling(centred), offset=offset)
        origin, ranges = np.zeros(len(scaling.centre)), np.ptp(problem.exog, axis=0)
        likelihood = partial(_WithRidge, problem, ridge=ridge * np.diag(scaling.matrix) ** 2)
        first = null = likelihood(origin)
        values, vectors = np.linalg.eigh(null.information)
        seen = values > _NO_INFORMATION * max(
            values[-1] * (not null.ridge.any()), problem.event_weight.sum()
        )
        axes = vectors[:, seen] / np.sqrt(values[seen] / sample.n_events)
        params = np.zeros(seen.sum())
        if start is not None:
            given = np.linalg.lstsq(axes, start / np.diag(scaling.matrix))[0]
            if (there := likelihood(axes @ given)).log_likelihood > null.log_likelihood:
                params, first = given, there

        def step_at(trial: Array) -> Step:
            here = first if trial is params else likelihood(axes @ trial)
            inverse = np.linalg.pinv(axes.T @ here.information @ axes, hermitian=True)
            change = inverse @ (score := here.score @ axes)
            endless = np.sign(axes @ change) * (np.abs(axes @ change) * ranges > _ENDLESS_STEP)
            tolerance = _FLAT_GAIN * sample.n_events if endless.any() else _TOLERANCE
            length, state = float(np.linalg.norm(change)) / _MAX_STEP, (here, inverse, endless)
            # Where the likelihood is nearly flat, steps may be as long as the way so far.
            length /= max(float(np.linalg.norm(trial)) / _MAX_STEP, 1)
            return Step(
                change, length, abs(change @ score) < tolerance, -here.log_likelihood, state
            )

        unknown = (np.abs(vectors[:, ~seen]) > _INVOLVED).any(axis=1)
        path = newton(step_at, params, _MAX_ITERATIONS)
        return cls(sample, np.diag(scaling.matrix), axes, unknown, path)

    @cached_property
    def _to_columns(self) -> Array:
        return self.scale[:, None] * self.axes

    @cached_property
    def influence(self) -> Array:
        """How far each row moves each coefficient, to first order: R's dfbeta, with weights."""
        here, inverse, _ = self.path.last.state
        return np.asarray(here.row_scores() @ (self.axes @ inverse @ self._to_columns.T))

    @cached_property
    def estimate(self) -> CoxEstimate:
        """The covariance is robust for clusters and sampling weights."""
        sample, (here, inverse, endless) = self.sample, self.path.last.state
        by_score = self.axes @ inverse @ self._to_columns.T
        of_ridge = cross_product(by_score, here.ridge, by_score)
        if sample.groups is not None:
            units = sum_by(sample.groups, self.influence, int(sample.n_units))
            covariance = units.T @ units + of_ridge
        elif sample.is_reweighted:
            covariance = cross_product(self.influence, 1 / sample.frequency, self.influence)
            covariance += of_ridge
        else:
            covariance = self._to_columns @ inverse @ self._to_columns.T
        params = self._to_columns @ self.path.params
        params[endless != 0] = np.inf * endless[endless != 0]
        params[self.unknown | (not self.path.converged)] = np.nan
        finite = np.isfinite(params)
        covariance[~np.outer(finite, finite)] = np.nan
        return CoxEstimate(params, covariance, self.path.converged)
