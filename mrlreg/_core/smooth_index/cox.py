"""Cox's model as the first start, and the test of no effect."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import special

from .. import tuning
from ..arrays import TINY, Array, regularised_inverse
from ..data.whitening import WhitenedSample
from ..index.problem import IndexProblem
from ..index.score_tests import curvature_pvalue, linear_statistic
from ..index.solver import Tick
from ..survival.cox import maximise
from ..survival.cox_likelihood import CoxLikelihood, CoxProblem

# In squared SEs. A step this short ends near enough to the maximum for a start.
_TOLERANCE = 4.0


class NullCox(CoxLikelihood):
    """The partial likelihood where no covariate has an effect."""

    def __init__(self, rows: WhitenedSample) -> None:
        super().__init__(CoxProblem(rows.sample, rows.centred), np.zeros(rows.exog.shape[1]))

    @cached_property
    def variance(self) -> Array:
        """That of the score: the information, or for clusters and weights a sum of squares."""
        sample = self.problem.sample
        if sample.groups is None and not sample.is_reweighted:
            return self.information
        units = sample.by_score_unit(self.row_scores())
        return np.asarray(units.T @ units)

    @property
    def statistic(self) -> float:
        """The score test's chi-squared. For one factor, that is nearly the log-rank test."""
        return float(self.score @ regularised_inverse(self.variance) @ self.score)

    def maximised(self, penalty: Array, tick: Tick) -> tuple[Array, CoxLikelihood]:
        """Return coefficients near the maximum, which a penalty keeps finite, and the likelihood.

        They are only a start, so the best point reached will do. The solver judges it.
        """
        origin = np.zeros(len(penalty))

        def likelihood_at(params: Array) -> CoxLikelihood:
            tick()
            return self if params is origin else CoxLikelihood(self.problem, params)

        path = maximise(likelihood_at, penalty, origin, _TOLERANCE)
        last, further = path.last.state, path.params + path.last.shortened
        final = likelihood_at(further)
        is_better = path.converged and final.log_likelihood > last.log_likelihood
        return (further, final) if is_better else (path.params, last)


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
    cox_statistic = NullCox(problem.rows).statistic
    pvalue = max(joint_pvalue(problem, cox_statistic), TINY)
    statistic = float(special.chdtri(problem.exog.shape[1], pvalue))
    return statistic if pvalue > TINY else max(statistic, cox_statistic)
