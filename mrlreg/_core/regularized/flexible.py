"""The departures that a fit may learn by itself, and their scale under a single ridge."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from .. import tuning
from ..arrays import TINY, Array
from ..data.sample import Sample
from ..data.whitening import WhitenedSample, Whitening
from ..survival.cox import ridge_cox
from ..survival.cox_likelihood import CoxLikelihood, CoxProblem
from ..survival.smooth_cox import ShapePrior


def every_departure(
    sample: Sample, terms: list[list[int]]
) -> tuple[list[int], list[list[int]], list[list[int]]]:
    """Return the smooth columns, the time-varying terms and the pairs.

    Where the terms are many, they go to those with the largest effect in a ridge Cox model.
    """
    exog = sample.within_strata(sample.exog)
    size = np.abs(ridge_cox(sample, Whitening.by_column(exog, sample.weight)(exog)))
    ranked = np.argsort(-size, kind="stable").tolist()
    term_of = {k: own for own in terms for k in own}
    chosen = sorted(ranked[: tuning.FLEXIBLE_COLUMNS])
    smooth = [k for k in chosen if len(term_of[k]) == 1 and len(sample.ranks[k].values) > 2]
    timings = [[k for k in own if k in chosen] for own in terms]
    pairs = combinations(sorted(ranked[: tuning.PAIRED_COLUMNS]), 2)
    return smooth, sorted(filter(None, timings)), [[a, b] for a, b in pairs if b not in term_of[a]]


def with_departures_scaled(rows: WhitenedSample) -> tuple[Whitening, Array]:
    """Scale the penalised columns so that the others' ridge gives each group its learnt penalty.

    Also return the groups' prior SDs. They are learnt with that ridge, in Cox's model.
    """
    sample, scale = rows.sample, np.diag(rows.whitening.matrix).copy()
    own, linear = (
        ShapePrior.of(sample.departures, rows.whitening.matrix),
        sample.departures.linear(len(scale)),
    )
    prior = ShapePrior(
        np.vstack([own.rows, np.eye(len(scale))[linear]]),
        np.append(own.group, np.full(len(linear), len(own.guess))),
        np.append(own.guess, tuning.RIDGE_SD),
        np.append(own.alike, False),
    )
    null, effect = CoxLikelihood(CoxProblem(sample, rows.centred), np.zeros(len(scale))), 1.0
    if sample.groups is not None or sample.is_reweighted:
        units = sample.by_score_unit(null.row_scores()[:, linear])
        effect = max(np.square(units).sum() / max(np.diag(null.information)[linear].sum(), TINY), 1)
    sd = prior.learnt_in_cox(null, np.zeros((len(scale),) * 2), effect)
    scale[sample.departures.penalised] = sd[own.group] / sd[-1]
    return Whitening(rows.whitening.centre, np.diag(scale)), sd[:-1] / np.sqrt(effect)
