"""The test that no covariate has any effect."""

from __future__ import annotations

from scipy import special

from ..arrays import TINY
from ..index.problem import IndexProblem
from ..index.score_tests import curvature_pvalue, linear_statistic
from .cox import CoxScore
from .table import LinkProblem

# Shares of the level. The steady test keeps most of the power of Cox's. The second test
# includes it, so that the shares may add up to a little over 1.
_STEADY_SHARE, _VARYING_SHARE, _CURVED_SHARE = 0.8, 0.3, 0.05


def joint_pvalue(problem: IndexProblem, steady: float, enough: float = 0.0) -> float:
    """Combine Cox's score statistic ``steady`` with tests of time-varying and U-shaped effects.

    Those are skipped if the p-value is below ``enough`` already.
    """
    pvalue = float(special.chdtrc(problem.exog.shape[1], steady)) / _STEADY_SHARE
    if pvalue < enough:
        return pvalue
    null = problem.null_score()
    statistic, df = linear_statistic(null, time_terms=2)
    varying = float(special.chdtrc(df, statistic)) / _VARYING_SHARE
    return min(pvalue, varying, curvature_pvalue(null) / _CURVED_SHARE, 1)


def no_effect_statistic(problem: IndexProblem) -> float:
    """Return the chi-squared statistic, with a df for each column, that has the `joint_pvalue`."""
    steady = CoxScore.null(LinkProblem(problem.rows)).statistic
    pvalue = max(joint_pvalue(problem, steady), TINY)
    statistic = float(special.chdtri(problem.exog.shape[1], pvalue))
    return statistic if pvalue > TINY else max(statistic, steady)
