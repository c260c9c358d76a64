"""Tests that groups have the same survival. The groups are the strata of the sample."""

from __future__ import annotations

import numpy as np
from scipy import special

from ..arrays import TINY, Array, cross_product, head_sums, wald_statistic
from ..risk_sets.direct_sums import PooledSums
from ..risk_sets.sample import Sample
from .functionals import RemainingLife
from .kaplan_meier import kaplan_meier

# An eigenvalue under this share of the largest belongs to no comparison that the data make.
_UNINFORMED = 1e-10


def logrank(sample: Sample) -> tuple[float, int, float]:
    """Return the log-rank statistic, its degrees of freedom and its p-value.

    The variance is the hypergeometric one, or for clusters and sampling weights a sum of squares.
    """
    assert sample.strata is not None
    is_in = np.eye(sample.strata.size)[sample.strata.codes]
    weighted = sample.weighted(is_in)
    at_risk = PooledSums(sample).at_event_times(weighted)
    total = at_risk.sum(axis=1)
    share, deaths = (
        at_risk / total[:, None],
        np.bincount(sample.event_level, sample.weight[sample.event]),
    )
    score = sample.at_events(weighted).sum(axis=0) - deaths @ share
    if sample.groups is None and not sample.is_reweighted:
        ties = deaths * (total - deaths) / np.maximum(total - 1, TINY)
        variance = np.diag(ties @ share) - cross_product(share, ties, share)
    else:
        hazard = (deaths / total)[:, None]
        own, mean = (
            sums[sample.exit_level] - sums[sample.entry_level]
            for sums in (head_sums(hazard), head_sums(hazard * share))
        )
        residuals = mean - is_in * own
        residuals[sample.event] += sample.at_events(is_in) - share[sample.event_level]
        units = sample.by_unit(sample.weighted(residuals))
        variance = units.T @ units
    values, vectors = np.linalg.eigh(variance)
    informed = values > _UNINFORMED * values[-1]
    df = int(informed.sum())
    statistic = np.sum((score @ vectors[:, informed]) ** 2 / values[informed]) if df else np.nan
    return float(statistic), df, float(special.chdtrc(df, statistic))


def equal_means(sample: Sample, time: float, tau: float) -> tuple[float, int, float]:
    """Return the Wald statistic for equal restricted means, its df and Welch's p-value."""
    assert sample.strata is not None
    count = sample.strata.size
    means, influence = np.empty(count), np.zeros((len(sample), count))
    for group, rows in enumerate(sample.strata.members):
        life = RemainingLife(kaplan_meier(sample, rows), np.array([time]), tau)
        means[group], influence[rows, group] = life.value[0], life.influence()[:, 0]
    units = sample.by_unit(influence)
    sizes = np.array([sample.take(rows).n_units for rows in sample.strata.members])
    return _spread(means, units), count - 1, _welch_pvalue(means, units, sizes)


def _spread(means: Array, units: Array) -> float:
    contrasts = np.diff(np.eye(len(means)), axis=0)
    differences = units @ contrasts.T
    return wald_statistic(contrasts @ means, differences.T @ differences)


def _welch_pvalue(means: Array, units: Array, sizes: Array) -> float:
    """Allow for the noise in each group's variance, which a chi-squared reference ignores."""
    count, df = len(means), np.maximum(sizes - 1, 1)
    units = units * np.sqrt(sizes / df)
    precision = 1 / np.maximum(np.sum(units**2, axis=0), TINY)
    noise = np.sum((1 - precision / precision.sum()) ** 2 / df) / (count**2 - 1)
    ratio = _spread(means, units) / (count - 1) / (1 + 2 * (count - 2) * noise)
    return float(special.fdtrc(count - 1, 1 / (3 * noise), ratio))
