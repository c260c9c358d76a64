"""The Cox fits that mrlreg is measured against."""

import numpy as np

from mrlreg._core.survival.cox import ridge_cox
from mrlreg._core.survival.cox_likelihood import CoxLikelihood, CoxProblem
from mrlreg._core.survival.risk_sets import RiskSets

# A coefficient that no event bounds stops after these steps.
NEWTON_STEPS, TOLERANCE = 30, 1e-9


def plain_cox(sample, exog):
    """Return coefficients and covariance by capped Newton steps; PHReg overflows on some sets."""
    params, problem = np.zeros(exog.shape[1]), CoxProblem(sample, exog, efron=False)
    for _ in range(NEWTON_STEPS):
        here = CoxLikelihood(problem, params)
        score, covariance = here.score, np.linalg.pinv(here.information)
        step = covariance @ score
        params += step / max(np.linalg.norm(step), 1)
        if step @ score < TOLERANCE:
            break
    return params, covariance


def cox_z(sample):
    """Return each column's Wald statistic."""
    exog = (sample.exog - sample.exog.mean(axis=0)) / sample.exog.std(axis=0)
    params, covariance = plain_cox(sample, exog)
    return params / np.sqrt(np.diag(covariance))


def cox_life(sample, new, times, tau, ridge=False):
    """Return remaining life up to tau, as subjects x times, from Breslow's baseline."""
    centre, spread = sample.exog.mean(axis=0), sample.exog.std(axis=0)
    exog = (sample.exog - centre) / spread
    params = ridge_cox(sample, exog) if ridge else plain_cox(sample, exog)[0]
    at_risk = RiskSets(sample).over_risk_sets(sample.weight * np.exp(exog @ params))
    jumps = np.bincount(sample.event_level, sample.weight[sample.event] / at_risk)
    baseline, events = np.append(0, np.cumsum(jumps)), sample.event_times
    risk = np.exp(np.clip((np.asarray(new) - centre) / spread @ params, -50, 50))
    columns = []
    for time in times:
        grid = np.r_[time, events[(events > time) & (events < tau)], tau]
        cumhaz = baseline[np.searchsorted(events, grid[:-1], "right")]
        columns.append(np.exp(-np.outer(risk, cumhaz - cumhaz[0])) @ np.diff(grid))
    return np.transpose(columns)
