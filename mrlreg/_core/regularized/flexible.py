"""The departures that a fit may learn by itself, and their scale under a single ridge."""

from __future__ import annotations

from dataclasses import astuple
from itertools import combinations

import numpy as np
from scipy import special

from .. import tuning
from ..arrays import Array
from ..data.sample import Sample
from ..data.whitening import WhitenedSample, Whitening
from ..penalties import posterior, wanted_variance
from ..survival.cox import ridge_cox
from ..survival.cox_likelihood import CoxLikelihood, CoxProblem
from ..survival.smooth_cox import ShapePrior
from .penalty import Penalty, Quadratic, ridge_from_data
from .search import MAX_ROUNDS, Search

# In log hazard: a prior SD that leaves nothing of a departure.
_NO_SD = 1e-3
# The columns' own SDs have settled well before so many updates.
_UPDATES = 20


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


def _own_sizes(loss: Quadratic, strength: float) -> Array:
    """Return each column's prior SD over the ridge's, so that strong ones are shrunk less.

    The prior is then Student's, and nearer to normal the fewer the events are for the columns.
    """
    weight = 1 + tuning.RIDGE_DF * len(loss.pull) / loss.n_events
    guess = np.sqrt(weight / (weight + 1) / strength)
    variance = np.full(len(loss.pull), 1 / strength)
    for _ in range(_UPDATES):
        covariance = posterior(loss.information, np.sqrt(variance))
        squares = (covariance @ loss.pull) ** 2 / loss.design_effect
        variance = wanted_variance(squares, 1 - np.diag(covariance) / variance, guess, weight)
    return np.sqrt(variance * strength)


def with_departures_scaled(rows: WhitenedSample) -> tuple[Whitening, Penalty, Array]:
    """Scale the penalised columns so that the others' ridge gives each group its learnt penalty.

    Also return that ridge, which is the one without them, and the groups' prior SDs.
    """
    sample, (centre, matrix) = rows.sample, astuple(rows.whitening)
    linear = sample.departures.linear(len(centre))
    scaling = Whitening(centre[linear], matrix[linear][:, linear])
    search = Search(WhitenedSample(sample.linear_part, None, scaling), lambda: None)
    fit = search.run(np.zeros((len(linear), 1)), True, ridge_from_data, MAX_ROUNDS)
    strength, effect = fit.penalty.strength, fit.around.loss.design_effect
    prior, ridge = ShapePrior.of(sample.departures, matrix), np.zeros(len(centre))
    ridge[linear] = strength
    null = CoxLikelihood(CoxProblem(sample, rows.centred), 0 * ridge)
    sd, information, pull = prior.in_cox(null, np.diag(ridge), effect)
    # Chance alone would often earn some. So each kind keeps its variance as far as it is believed.
    evidence, belief = prior.evidence(information, pull, sd), np.ones(len(sd))
    for kind in filter(np.any, (prior.alike, ~prior.alike)):
        gain = evidence - prior.evidence(information, pull, np.where(kind, _NO_SD, sd))
        belief[kind] = special.expit(gain - tuning.DEPARTURE_MARGIN)
    sd = np.maximum(sd * np.sqrt(belief / effect), _NO_SD)
    scale = np.diag(matrix).copy()
    scale[sample.departures.penalised] = sd[prior.group] * np.sqrt(strength)
    # Only flexible=True has pairs, and only it leaves the plain ridge.
    if sample.departures.pairs:
        scale[linear] *= _own_sizes(fit.around.loss, strength)
    return Whitening(centre, np.diag(scale)), fit.penalty, sd
