"""Score statistics for what an index leaves unexplained."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import special

from .. import tuning
from ..arrays import Array, orthogonal_complement, regularised_inverse
from .bandwidths import rule_of_thumb
from .problem import IndexProblem, Settings
from .score import Score
from .starts import rank_polynomials, residual_moments


def _studentised(score: Score, influence_in: Callable[[Score], Array]) -> tuple[float, int]:
    """Return U' B^-1 U and its degrees of freedom."""

    def sums(shard: Score) -> tuple[Array, Array]:
        influence = influence_in(shard)
        units = shard.sample.by_score_unit(influence)
        return influence.sum(axis=0), units.T @ units

    total, meat = score.summed(sums)
    return float(total @ regularised_inverse(meat) @ total), len(total)


def linear_statistic(score: Score, time_terms: int = 3) -> tuple[float, int]:
    """Test the covariates across the index for effects that vary with time or the index."""
    count = min(time_terms, len(score.sample.event_times))

    def influence(shard: Score) -> Array:
        sample = shard.sample
        index, ranks = sample.at_events(shard.projection.index), sample.event_ranks
        weights = [
            rank_polynomials(ranks[sample.event_level], count),
            np.tanh(index / tuning.INDEX_SATURATION),
        ]
        return shard.influence(np.hstack(weights))

    return _studentised(score, influence)


def unreduced_statistic(problem: IndexProblem, columns: list[int]) -> tuple[float, int]:
    """Test some columns against the fit in which each of the others is an index."""
    others = orthogonal_complement(problem.rows.whitening.matrix[columns].T)
    equation = problem.equation(rule_of_thumb(problem.sample, others.shape[1]), Settings(trim=0))
    return linear_statistic(Score.at(equation, others), time_terms=2)


def curvature_statistic(score: Score) -> float:
    """Test for a U-shaped effect along the most promising direction across the index."""
    values, vectors = np.linalg.eigh(residual_moments(score)[1])
    direction = vectors[:, [np.abs(values).argmax()]]

    def influence(shard: Score) -> Array:
        square = np.minimum((shard.projection.x @ direction) ** 2, tuning.SQUARE_CAP**2)
        mean, residuals = shard.risk_sets.mean(square), shard.risk_sets.residuals
        return square * residuals(np.ones_like(mean)) - residuals(mean)

    return _studentised(score, influence)[0]


def curvature_pvalue(null: Score) -> float:
    """Refer that statistic to the tube formula, which pays for choosing the direction."""
    p = null.complement.shape[1]
    return float(special.chdtrc(p, curvature_statistic(null))) * 2 ** ((p - 1) / 2)


def no_effect_pvalue(null: Score, enough: float = 0.0) -> float:
    """Test that no covariate has a time-constant, time-varying or U-shaped effect.

    The three tests share the level. The costlier ones are skipped once the p-value is
    below ``enough``.
    """
    pvalue = 1.0
    for time_terms, shard in ((1, tuning.KERNEL_CONSTANT_LEVEL), (3, tuning.KERNEL_VARYING_LEVEL)):
        statistic, df = linear_statistic(null, time_terms)
        pvalue = min(pvalue, float(special.chdtrc(df, statistic)) / shard)
        if pvalue < enough:
            return pvalue
    return min(pvalue, curvature_pvalue(null) / tuning.KERNEL_CURVED_LEVEL)


def lack_of_fit(score: Score) -> float:
    """Return U' B^-1 U, with U the score for one more index."""
    if not score.complement.shape[1]:
        return 0.0
    return linear_statistic(score, time_terms=2)[0] + curvature_statistic(score)
