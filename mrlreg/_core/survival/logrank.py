"""The log-rank test. The groups are the strata of the sample."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from ..arrays import TINY, cross_product, head_sums
from ..data.sample import Sample
from .risk_sets import RiskSets

# An eigenvalue under this proportion of the largest belongs to no comparison that the data make.
_UNINFORMED = 1e-10


def logrank(sample: Sample) -> tuple[float, int, float]:
    """Return the log-rank statistic, its degrees of freedom and its p-value.

    The variance is the hypergeometric one, or for clusters and sampling weights a sum of squares.
    """
    assert sample.strata is not None
    is_in = np.eye(sample.strata.size)[sample.strata.codes]
    weighted = sample.weighted(is_in)
    at_risk = RiskSets(replace(sample, strata=None)).totals(weighted)
    total = at_risk.sum(axis=1)
    proportion = at_risk / total[:, None]
    deaths = np.bincount(sample.event_level, sample.weight[sample.event])
    score = sample.at_events(weighted).sum(axis=0) - deaths @ proportion
    if sample.groups is None and not sample.is_reweighted:
        ties = deaths * (total - deaths) / np.maximum(total - 1, TINY)
        variance = np.diag(ties @ proportion) - cross_product(proportion, ties, proportion)
    else:
        hazard = (deaths / total)[:, None]
        own, mean = (
            sums[sample.exit_level] - sums[sample.entry_level]
            for sums in (head_sums(hazard), head_sums(hazard * proportion))
        )
        residuals = mean - is_in * own
        residuals[sample.event] += sample.at_events(is_in) - proportion[sample.event_level]
        units = sample.by_unit(sample.weighted(residuals))
        variance = units.T @ units
    values, vectors = np.linalg.eigh(variance)
    informed = values > _UNINFORMED * values[-1]
    df = int(informed.sum())
    statistic = np.sum((score @ vectors[:, informed]) ** 2 / values[informed]) if df else np.nan
    return float(statistic), df, float(special.chdtrc(df, statistic))
