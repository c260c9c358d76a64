"""Cox's model: one solver, for a partial likelihood on any time grid and with any ridge."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..arrays import TINY, Array, cross_product
from ..data.sample import Sample
from ..newton import Step, newton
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


def fit_cox(
    derivatives: Callable[[Array], tuple[Array, Array]],
    penalty: Array | Callable[[Array, Array], Array],
    start: Array,
    max_step: float,
    settled: Callable[[Array, Array], Any],
) -> Array:
    """Maximise a partial likelihood less b' P b / 2.

    Parameters
    ----------
    derivatives
        Gives the score and the information at b.
    penalty
        P, or what gives it from b and the information.
    max_step
        In log hazard per SD: the longest step over which the likelihood is near quadratic.
    settled
        Tells from a step and the penalised score that this step may be the last.
    """

    def step_at(params: Array) -> Step:
        score, information = derivatives(params)
        ridge = penalty(params, information) if callable(penalty) else penalty
        value = score - ridge @ params
        change = np.linalg.solve(information + ridge, value)
        return Step(change, float(np.linalg.norm(change)) / max_step, settled(change, value))

    params, last, _ = newton(step_at, start, _MAX_ITERATIONS - 1)
    return params + last.shortened


def ridge_cox(sample: Sample, exog: Array) -> Array:
    """Return b that solves score = k b, with the penalty k = effective df / |b|^2.

    ``exog`` is standardised.
    """
    identity, effective_df = np.eye(exog.shape[1]), None

    def penalty(params: Array, information: Array) -> Array:
        nonlocal effective_df
        k = 1 if effective_df is None else effective_df / max(params @ params, TINY)
        ridge = min(k, _MAX_PENALTY * sample.n_events) * identity
        effective_df = np.trace(np.linalg.solve(information + ridge, information))
        return ridge

    score, start = partial(cox_score, sample, exog), np.zeros(len(identity))
    return fit_cox(score, penalty, start, _MAX_STEP, lambda x, _: x @ x < _TOLERANCE**2)
