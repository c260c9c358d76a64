"""The ridge Cox fit against statsmodels' partial likelihood."""

import numpy as np
from numpy.testing import assert_allclose
from statsmodels.duration.hazard_regression import PHReg

from mrlreg._core.survival.cox import cox_score, ridge_cox

from ...helpers import messy_sample


def test_the_fit_solves_its_two_equations():
    sample = messy_sample(n=120, entry=False, weights=False)
    params = ridge_cox(sample, sample.exog)
    peer = PHReg(sample.time, sample.exog, sample.event)
    score, information = peer.score(params), -peer.hessian(params)
    assert_allclose(cox_score(sample, sample.exog, params)[1], information)
    penalty = score[0] / params[0]
    assert_allclose(score, penalty * params, rtol=1e-5)
    effective_df = np.trace(np.linalg.solve(information + penalty * np.eye(4), information))
    assert_allclose(penalty, effective_df / (params @ params), rtol=1e-5)
