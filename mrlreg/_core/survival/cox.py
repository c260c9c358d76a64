"""A Cox model with a ridge penalty that is taken from the data."""

from __future__ import annotations

import numpy as np

from ..arrays import TINY, Array, cross_product
from ..data.sample import Sample
from .risk_sets import PooledSums

_MAX_ITERATIONS, _TOLERANCE = 200, 1e-8
# In log hazard per SD: the longest step over which the likelihood is near quadratic.
_MAX_STEP = 0.5
# With no signal the penalty would grow for ever. This many times the events already leaves
# only the direction of the score.
_MAX_PENALTY = 10
# exp(60) times any exposure is finite, and no real hazard ratio comes near it.
MAX_LOG_RISK = 60.0


def cox_score(sample: Sample, exog: Array, params: Array) -> tuple[Array, Array]:
    """Return the score and the information of Breslow's partial likelihood."""
    sums, eta = PooledSums(sample), exog @ params
    risk, weight = sample.weight * np.exp(eta - eta.max()), sample.weight[sample.event]
    total = np.maximum(sums.over_risk_sets(risk), TINY)
    mean = sums.over_risk_sets(exog * risk[:, None]) / total[:, None]
    expected = risk * sums.over_events(weight / total)
    information = cross_product(exog, expected, exog) - cross_product(mean, weight, mean)
    return weight @ (sample.at_events(exog) - mean), information


def ridge_cox(sample: Sample, exog: Array) -> Array:
    """Return b that solves score = k b, with the penalty k = effective df / |b|^2.

    ``exog`` is standardised.
    """
    p = exog.shape[1]
    params, penalty = np.zeros(p), 1.0
    for _ in range(_MAX_ITERATIONS):
        score, information = cox_score(sample, exog, params)
        inverse = np.linalg.inv(information + penalty * np.eye(p))
        step = inverse @ (score - penalty * params)
        params = params + step / max(float(np.linalg.norm(step)) / _MAX_STEP, 1)
        if np.linalg.norm(step) < _TOLERANCE:
            break
        effective_df = np.trace(inverse @ information)
        penalty = min(effective_df / max(params @ params, TINY), _MAX_PENALTY * sample.n_events)
    return params
