"""Score statistics for what an index leaves unexplained."""

from __future__ import annotations

import numpy as np
from scipy import special

from .sample import Array
from .score import Score
from .solver import regularised_inverse
from .starts import rank_polynomials, residual_moments


def _studentised(score: Score, influence: Array) -> tuple[float, int]:
    total = influence.sum(axis=0)
    units = score.equation.sample.by_unit(influence)
    return float(total @ regularised_inverse(units.T @ units) @ total), len(total)


def linear_statistic(score: Score, time_terms: int = 3) -> tuple[float, int]:
    """Test the covariates across the index for effects that vary with time or the index."""
    sample = score.equation.sample
    polynomials = rank_polynomials(score, min(time_terms, len(sample.event_times)))
    weights = np.column_stack([polynomials, np.tanh(score.index[sample.event] / 2)])
    return _studentised(score, score.influence(weights))


def curvature_statistic(score: Score) -> float:
    """Test for a U-shaped effect along the most promising direction across the index."""
    values, vectors = np.linalg.eigh(residual_moments(score)[1])
    square = np.minimum((score.x @ vectors[:, [np.abs(values).argmax()]]) ** 2, 9)
    mean = score.risk_mean(square)
    influence = square * score.residuals(np.ones_like(mean)) - score.residuals(mean)
    return _studentised(score, influence)[0]


def no_effect_pvalue(null: Score, enough: float = 0.0) -> float:
    """Test that no covariate has a steady, time-varying or U-shaped effect.

    The three tests share the level in proportions 2:1:1. The costlier ones are
    skipped once the p-value is below ``enough``.
    """
    pvalue = 1.0
    for time_terms, share in ((1, 0.5), (3, 0.25)):
        statistic, df = linear_statistic(null, time_terms)
        pvalue = min(pvalue, float(special.chdtrc(df, statistic)) / share)
        if pvalue < enough:
            return pvalue
    # The tube formula pays for choosing the direction from the data.
    p = null.x.shape[1]
    searched = float(special.chdtrc(p, curvature_statistic(null))) * 2 ** ((p - 1) / 2)
    return min(pvalue, searched / 0.25)


def validated_information(score: Score) -> tuple[float, float]:
    """Return the lack of fit of an index, and the penalty for its size."""
    p, d = score.basis.shape
    penalty = p * d * np.log(score.equation.sample.effective_size)
    if d == p:
        return 0.0, penalty
    return linear_statistic(score, time_terms=2)[0] + curvature_statistic(score), penalty
