"""Score tests of each term's shape and timing, around the fitted index and link."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from . import tuning
from .arrays import TINY, Array, orthogonal_complement, orthonormal
from .data.ranks import RankScale
from .data.whitening import WhitenedSample
from .dimension import TEST_CUTS, link_terms, score_moments
from .regularized.links import FittedLink
from .survival.binned_likelihood import BinnedRows, PartialLikelihood, new_directions
from .variance.pvalues import scaled_pvalue


class Term(NamedTuple):
    """A term's columns in the design and, if it has a shape, its variable in each row."""

    columns: list[int]
    variable: Array | None


def with_fitted_shapes(whitened: WhitenedSample, basis: Array) -> tuple[WhitenedSample, Array]:
    """Put one column, its fitted departure, in place of the penalised ones of each smooth term."""
    sample = whitened.sample
    if not (groups := sample.departures.groups):
        return whitened, basis
    beta, linear = whitened.whitening.matrix @ basis[:, 0], sample.linear_part
    fitted = [sample.exog[:, own] @ beta[own] for own in groups]
    exog = np.column_stack([linear.exog, *fitted])
    departures = replace(linear.departures, pairs=list(range(linear.exog.shape[1], exog.shape[1])))
    rows = WhitenedSample(replace(linear, exog=exog, departures=departures))
    beta = np.append(beta[: linear.exog.shape[1]], np.ones(len(groups)))
    return rows, orthonormal(np.linalg.solve(rows.whitening.matrix, beta)[:, None])


def _shape_terms(term: Term, exog: Array, ranks: Array, weight: Array) -> Array:
    """Return the rank of a term's variable and its centred square, or no column."""
    if term.variable is None:
        return ranks[:, :0]
    rank = ranks[:, term.columns[0]]
    if not np.array_equal(term.variable, exog[:, term.columns[0]]):
        rank = RankScale.of(term.variable, weight).of_rows
    return np.column_stack([rank, rank**2 - 1 / 3])


def trend_statistics(whitened: WhitenedSample, basis: Array) -> Array:
    """Return each column's chi-squared for a trend in time, around a link that has none.

    One term's effect fades beside another's just as the other's grows beside it, so both may fail
    for timing. This tells which of them is the one whose hazards are not proportional.
    """
    rows = BinnedRows(whitened.sample, TEST_CUTS)
    link = FittedLink(rows, whitened.centred @ basis)
    steady = link.log_risk @ np.diff(rows.bins.passed)[:, None]
    ranks = np.array([column.of_rows for column in whitened.sample.ranks]).T
    here = PartialLikelihood(rows, ranks, steady, [2 * rows.bins.ranks[None] - 1])
    return here.score**2 / np.maximum(np.diag(here.information), TINY)


def assumption_pvalues(whitened: WhitenedSample, basis: Array, terms: Sequence[Term]) -> Array:
    """Return terms x 2: the p-values for shape and for timing, or NaN where nothing is left.

    The first adds powers of the variable's rank to the indices. The second adds the ranks of the
    term's columns, times event rank, to the log hazard. Both allow for the fitted index and link,
    and for any time-varying terms.
    """
    sample, (p, d), pvalues = whitened.sample, basis.shape, np.full((len(terms), 2), np.nan)
    if d == p:
        return pvalues
    rows = BinnedRows(sample, TEST_CUTS)
    link = FittedLink(rows, whitened.centred @ basis)
    of_link = link_terms(whitened.centred @ (basis @ link.axes))
    ranks = np.array([column.of_rows for column in sample.ranks]).T
    shapes = [_shape_terms(term, sample.exog, ranks, sample.weight) for term in terms]
    in_index = np.hstack([whitened.centred @ orthogonal_complement(basis), *shapes])
    blocks = [of_link, np.hstack([of_link, ranks]), *[in_index] * d]
    weights = [np.ones((1, 1)), 2 * rows.bins.ranks[None] - 1, *link.slopes(np.eye(d))]
    here = PartialLikelihood(rows, blocks, link.log_risk, weights)
    information, variance = score_moments(here, sample)
    unit, first_rank = np.eye(len(information)), 2 * of_link.shape[1]
    by_index = unit[:, first_rank + p :].reshape(len(unit), d, -1)
    ends = np.cumsum([p - d, *(shape.shape[1] for shape in shapes)])
    rotations, *by_shape = (x.reshape(len(unit), -1) for x in np.split(by_index, ends[:-1], axis=2))
    varying = unit[:, [first_rank + k for k in chain(*sample.departures.timings)]]
    fitted = new_directions(
        information, unit[:, :0], np.hstack([unit[:, :first_rank], rotations, varying])
    )
    # With few events for each fitted term, the scores spread more than their information says.
    variance *= 1 + fitted.shape[1] * sample.repeats / sample.n_events
    for row, term, shape in zip(pvalues, terms, by_shape, strict=True):
        for k, added in enumerate([shape, unit[:, np.add(term.columns, first_rank)]]):
            part = new_directions(information, fitted, added, tuning.LEAST_OWN_INFORMATION)
            row[k] = scaled_pvalue(here.score @ part, part.T @ variance @ part)
    return pvalues
