"""Cox's model on the bins of event rank: the first start, and the test of no effect."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import special

from .. import tuning
from ..arrays import TINY, Array, cross_product, regularised_inverse
from ..index.problem import IndexProblem
from ..index.score_tests import curvature_pvalue, linear_statistic
from ..index.solver import Tick
from ..survival.cox import maximise
from ..survival.cox_likelihood import MAX_LOG_RISK
from .table import IndexTable, LinkProblem

# In squared SEs. A step this short ends near enough to the maximum for a start.
_TOLERANCE = 4.0


class CoxScore:
    """The partial likelihood with its score and information, on a table with no index."""

    def __init__(self, table: IndexTable, params: Array) -> None:
        self.table, self.params, problem = table, params, table.problem
        log_risk = np.clip(problem.exog @ params, -MAX_LOG_RISK, MAX_LOG_RISK)
        self._risk = np.exp(log_risk)
        weight, self._events = problem.sample.weight, table.event_table.events.T
        at_risk = np.maximum(table.totals(weight * self._risk)[1], TINY)
        self._hazard = self._events / at_risk
        own = weight @ (log_risk * problem.sample.event)
        self.log_likelihood = float(own - np.sum(self._events * np.log(at_risk)))
        sums = table.totals(problem.weighted_exog * self._risk[:, None])[1]
        self._mean = sums * (self._events > 0)[:, :, None] / at_risk[:, :, None]
        expected = self._risk * table.integrals(0 * self._hazard, self._hazard)
        self._residuals = problem.sample.event - expected
        self.score = self._residuals @ problem.weighted_exog
        mean = self._mean.reshape(-1, len(params))
        self.information = cross_product(problem.exog, weight * expected, problem.exog)
        self.information -= cross_product(mean, self._events.ravel(), mean)

    @classmethod
    def null(cls, problem: LinkProblem) -> CoxScore:
        """Return the score where no covariate has an effect."""
        p = problem.exog.shape[1]
        return cls(IndexTable(problem, np.zeros((p, 1))), np.zeros(p))

    def residuals(self, table: Array) -> Array:
        """Return each row's weighted integral dM of a bins x cells x columns table."""
        table = np.broadcast_to(table, (*self._hazard.shape, table.shape[2]))
        residuals = self.table.integrals(0 * table, table * self._hazard[:, :, None])
        residuals *= -self._risk[:, None]
        residuals += self.table.integrals(table, 0 * table)
        return self.table.problem.sample.weighted(residuals)

    @cached_property
    def variance(self) -> Array:
        """That of the score: the information, or for clusters and weights a sum of squares."""
        problem = self.table.problem
        if problem.sample.groups is None and not problem.sample.is_reweighted:
            return self.information
        scores = problem.weighted_exog * self._residuals[:, None] - self.residuals(self._mean)
        units = problem.sample.by_score_unit(scores)
        return np.asarray(units.T @ units)

    @property
    def statistic(self) -> float:
        """The score test's chi-squared. For one factor, that is nearly the log-rank test."""
        return float(self.score @ regularised_inverse(self.variance) @ self.score)

    def maximised(self, tick: Tick) -> CoxScore:
        """Return the score near the maximum, which the weak prior keeps finite.

        It is only a start, so the best point reached will do. The solver that follows judges it.
        """

        def score_at(params: Array) -> CoxScore:
            tick()
            return self if params is self.params else CoxScore(self.table, params)

        path = maximise(score_at, self.table.problem.prior.precision, self.params, _TOLERANCE)
        last: CoxScore = path.last.state
        final = CoxScore(self.table, path.params + path.last.shortened)
        return final if path.converged and final.log_likelihood > last.log_likelihood else last


def joint_pvalue(problem: IndexProblem, cox_statistic: float, enough: float = 0.0) -> float:
    """Combine Cox's score statistic with tests of time-varying and U-shaped effects.

    Those are skipped if the p-value is below ``enough`` already.
    """
    pvalue = float(special.chdtrc(problem.exog.shape[1], cox_statistic)) / tuning.CONSTANT_LEVEL
    if pvalue < enough:
        return pvalue
    null = problem.null_score()
    statistic, df = linear_statistic(null, time_terms=2)
    varying = float(special.chdtrc(df, statistic)) / tuning.VARYING_LEVEL
    return min(pvalue, varying, curvature_pvalue(null) / tuning.CURVED_LEVEL, 1)


def no_effect_statistic(problem: IndexProblem) -> float:
    """Return the chi-squared statistic, with a df for each column, that has the `joint_pvalue`."""
    cox_statistic = CoxScore.null(LinkProblem(problem.rows)).statistic
    pvalue = max(joint_pvalue(problem, cox_statistic), TINY)
    statistic = float(special.chdtri(problem.exog.shape[1], pvalue))
    return statistic if pvalue > TINY else max(statistic, cox_statistic)
