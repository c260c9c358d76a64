"""The test that some number of indices suffices, and the choice of that number."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from . import tuning
from .arrays import Array, cross_product, orthogonal_complement
from .data.sample import Sample
from .data.whitening import WhitenedSample
from .index.fit import IndexFit, fit_index
from .index.problem import IndexProblem, Settings
from .index.score import Score
from .index.score_tests import lack_of_fit
from .index.solver import Tick
from .regularized.links import FittedLink
from .survival.binned_likelihood import BinnedRows, PartialLikelihood, new_directions, standardised
from .variance.pvalues import scaled_pvalue

# The terms change slowly with time, so few bins serve.
TEST_CUTS = 12


def _products(columns: Array) -> Array:
    first, second = np.triu_indices(columns.shape[1])
    return columns[:, first] * columns[:, second]


def link_terms(index: Array) -> Array:
    """Return the functions of the indices for which a test makes full allowance."""
    bounded = np.tanh(index / tuning.TERM_BOUND)
    return np.hstack([index, _products(bounded), bounded**3])


def _expand(whitened: WhitenedSample, basis: Array) -> tuple[PartialLikelihood, list[Array]]:
    """Return the likelihood around the fitted link, and four sets of combinations of its terms.

    They are the terms that the fit has used, the effects across the index that change with time or
    the index, all such linear effects, and the curved ones.
    """
    sample, (p, d) = whitened.sample, basis.shape
    rows = BinnedRows(sample, TEST_CUTS)
    link = FittedLink(rows, whitened.centred @ basis)
    index = whitened.centred @ basis @ link.axes
    complement = whitened.centred @ orthogonal_complement(basis)
    bounded = np.tanh(index / tuning.TERM_BOUND)
    columns = np.tanh(standardised(sample, sample.exog) / tuning.TERM_BOUND)
    room = min(sample.n_events / sample.repeats / tuning.EVENTS_PER_PRODUCT, tuning.MOST_PRODUCTS)
    curved = _products(columns) if p * (p + 1) / 2 <= room else columns**2
    exog = np.hstack([complement, link_terms(index), curved])
    q, known = p - d, exog.shape[1] - curved.shape[1]
    weights = [np.ones((1, 1)), 2 * rows.bins.ranks[None] - 1, *bounded.T[:, :, None]]
    widths = [exog.shape[1], known, *[q] * 2 * d]
    blocks = [exog[:, :width] for width in widths]
    here = PartialLikelihood(rows, blocks, link.log_risk, weights + link.slopes(np.eye(d)))
    constant, trending, *rest = np.split(np.eye(sum(widths)), np.cumsum(widths)[:-1], axis=1)
    fitted = np.hstack([constant[:, q:known], trending[:, q:], *rest[d:]])
    linear = [constant[:, :q], trending[:, :q], *rest[:d]]
    # The fit has solved for the weight g, so the two mixes of weights furthest from it are left.
    overlap = np.tensordot(sample.weight, here.curvature, 1)[2 + d :, : 2 + d]
    changing = np.hstack(list(np.tensordot(np.linalg.svd(overlap)[2][d:], linear, 1)))
    return here, [fitted, changing, np.hstack(linear), constant[:, known:]]


def score_moments(here: PartialLikelihood, sample: Sample) -> tuple[Array, Array]:
    """Return the information for a test, partly from the events seen, and the score's variance."""
    terms = here.event_terms()
    seen = cross_product(terms, sample.at_events(sample.weight), terms)
    information = tuning.OBSERVED_WEIGHT * seen + (1 - tuning.OBSERVED_WEIGHT) * here.information
    return information, information + here.score_variance() - here.information


def dimension_pvalues(whitened: WhitenedSample, basis: Array) -> tuple[float, float, float]:
    """Test that the hazard depends on the covariates only through the index of ``basis``.

    Return the joint p-value, and those of the two independent tests that share its level: of
    effects across the index that change with time or with it, and of curved effects.
    """
    if basis.shape[1] == len(basis):
        return np.nan, np.nan, np.nan
    here, (fitted, changing, linear, curved) = _expand(whitened, basis)
    information, variance = score_moments(here, whitened.sample)
    earlier = new_directions(information, fitted[:, :0], fitted)
    parts = [new_directions(information, earlier, changing, tuning.LEAST_OWN_INFORMATION)]
    earlier = np.hstack([earlier, new_directions(information, earlier, linear)])
    parts.append(new_directions(information, earlier, curved, tuning.LEAST_OWN_INFORMATION))
    first, second = (scaled_pvalue(here.score @ part, part.T @ variance @ part) for part in parts)
    count = np.isfinite([first, second]).sum()
    return float(special.betainc(1, count, np.fmin(first, second))), first, second


class Candidate(NamedTuple):
    """VIC(d) = U' B^-1 U + p d log n. If it is not ``fitted``, the first term is its least, 0."""

    n_indices: int
    statistic: float
    penalty: float
    vic: float
    converged: bool
    pvalue: float
    fitted: bool


def select(
    problem: IndexProblem, most: int, one_index: Array, tick: Tick
) -> tuple[list[Candidate], IndexFit, Score]:
    """Return the criterion for 1 to ``most`` indices, and the fit that has the least.

    The criterion compares kernel fits. The p-value for one index is that of the basis
    ``one_index``, since that is the fit a user gets.
    """
    per_index = problem.exog.shape[1] * np.log(problem.sample.effective_size)
    candidates: list[Candidate] = []
    for d in range(1, most + 1):
        penalty, least = d * per_index, min((each.vic for each in candidates), default=np.inf)
        if penalty >= least:
            candidates.append(Candidate(d, 0.0, penalty, penalty, False, np.nan, False))
            continue
        fit, score = fit_index(problem, Settings(d), tick)
        pvalue = dimension_pvalues(problem.rows, one_index if d == 1 else fit.basis)[0]
        statistic = lack_of_fit(score)
        vic = statistic + penalty
        candidates.append(Candidate(d, statistic, penalty, vic, fit.converged, pvalue, True))
        if d == 1 or vic < least:
            best = fit, score
    return candidates, *best
