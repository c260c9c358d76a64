"""The scores of the log-rank test and of Gray's test, with their variances.

Groups are compared within the strata of the sample, and the sums run over all strata. The variance
is R's, or for clusters and sampling weights a sum of squared residuals.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import TINY, Array, cross_product, tail_sums
from ..data.sample import Sample
from .kaplan_meier import MIN_SURVIVING
from .risk_sets import RiskSets

# A smaller part of a subject is rounding error.
_NOBODY = 1e-9


def _is_plain(sample: Sample) -> bool:
    return sample.groups is None and not sample.is_reweighted


def _robust_variance(sample: Sample, residuals: Array) -> Array:
    units = sample.by_unit(sample.weighted(residuals))
    return units.T @ units


def logrank(sample: Sample, is_in: Array, rho: float = 0) -> tuple[Array, Array]:
    """Compare the hazards of the groups, which are the columns of ``is_in``.

    Each time has the weight S(t-) ** rho, for the Kaplan-Meier curve of its stratum.
    """
    sets, weighted = RiskSets(sample), sample.weighted(is_in)
    at_risk, events = sets.totals(weighted), sets.at_events(sample.at_events(weighted))
    total, deaths = at_risk.sum(axis=1), events.sum(axis=1)
    proportion, hazard = at_risk / total[:, None], deaths / total
    weight = np.exp(rho * sets.before(np.log(np.maximum(1 - hazard, MIN_SURVIVING))))
    score = weight @ (events - deaths[:, None] * proportion)
    if _is_plain(sample):
        ties = weight**2 * deaths * (total - deaths) / np.maximum(total - 1, TINY)
        return score, np.diag(ties @ proportion) - cross_product(proportion, ties, proportion)
    steps, own = (weight * hazard)[:, None], sets.of_event
    residuals = sets.integrals(steps * proportion) - is_in * sets.integrals(steps)
    residuals[sample.event] += weight[own, None] * (sample.at_events(is_in) - proportion[own])
    return score, _robust_variance(sample, residuals)


def _previous(values: Array, first: float) -> Array:
    return np.concatenate([np.full_like(values[:1], first), values[:-1]])


def _gray_in_stratum(
    sample: Sample, is_in: Array, rho: float, robust: bool
) -> tuple[Array, Array, Array]:
    """Return the score, the variance of Gray (1988, section 2), and if robust the residuals."""
    sets, weighted, counted = RiskSets(sample), sample.weighted(is_in), sample.counted
    at_risk = sets.totals(weighted)
    at_risk = np.where(at_risk > _NOBODY * sample.weight.min(), at_risk, 0)
    own, other = (
        sets.at_events(sample.at_events(weighted * marks[:, None])) for marks in (counted, ~counted)
    )
    per_subject = np.divide(1, at_risk, out=np.zeros_like(at_risk), where=at_risk > 0)
    alive = np.cumprod(np.maximum(1 - (own + other) * per_subject, MIN_SURVIVING), axis=0)
    alive_before, deaths = _previous(alive, 1), own.sum(axis=1)
    # Those who would be under observation if nobody had an event, and those free of this cause.
    observed = at_risk / alive_before
    spared = observed * (1 - _previous(np.cumsum(alive_before * own * per_subject, axis=0), 0))
    total = observed.sum(axis=1)
    step = deaths / total
    free = np.maximum(1 - np.cumsum(step), MIN_SURVIVING)
    weight = _previous(free, 1) ** rho
    score = weight @ (own - spared * (deaths / np.maximum(spared.sum(axis=1), TINY))[:, None])
    variance, residuals = np.zeros((len(score),) * 2), np.zeros(is_in.shape)
    for group, unit in enumerate(np.eye(len(score))):
        # The score's derivatives in the steps of this group's incidences, over its observed.
        now = (weight * observed[:, group])[:, None] * (unit - observed / total[:, None])
        later = tail_sums(now * (step / _previous(free, 1))[:, None])[1:]
        survivors, share = alive[:, group], alive_before[:, group] * per_subject[:, group]
        ratio = np.where(survivors > MIN_SURVIVING, free / np.maximum(survivors, TINY), 0)[:, None]
        by_other = -ratio * later * share[:, None]
        by_own = by_other + (now + later) * share[:, None]
        for slope, marks, count, among in (
            (by_own, counted, deaths, total * alive_before[:, group]),
            (by_other, sample.event & ~counted, other[:, group], at_risk[:, group]),
        ):
            hazard = count / np.maximum(among, TINY)
            ties = np.where(count > 1, 1 - (count - 1) / np.maximum(among - 1, _NOBODY), 1)
            variance += cross_product(slope, ties * hazard * at_risk[:, group], slope)
            if robust:
                terms = -sets.integrals(slope * hazard[:, None])
                terms[marks] += slope[sets.of_event[marks[sample.event]]]
                residuals += terms * is_in[:, [group]]
    return score, variance, residuals


def gray(sample: Sample, is_in: Array, rho: float = 0) -> tuple[Array, Array]:
    """Compare the groups' cumulative incidences of the sample's focus.

    Each time has the weight (1 - F(t-)) ** rho, for the pooled incidence of its stratum.
    """
    count, plain = is_in.shape[1], replace(sample, strata=None)
    score, variance, residuals = np.zeros(count), np.zeros((count, count)), np.zeros(is_in.shape)
    for rows in sample.strata.members if sample.strata else [np.arange(len(sample))]:
        if sample.counted[rows].any():
            part = _gray_in_stratum(plain.take(rows), is_in[rows], rho, not _is_plain(sample))
            # A part's sampling weights are scaled to a mean of 1.
            scale = np.average(sample.sampling_weight[rows], weights=sample.frequency[rows])
            score, variance, residuals[rows] = score + scale * part[0], variance + part[1], part[2]
    return score, variance if _is_plain(sample) else _robust_variance(sample, residuals)
