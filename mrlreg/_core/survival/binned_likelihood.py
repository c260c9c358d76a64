"""The partial likelihood of any log relative hazard that is constant in bins of time."""

from __future__ import annotations

import itertools
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ..arrays import TINY, Array, cross_product
from ..data.sample import Sample
from ..data.whitening import Whitening
from .cox_likelihood import MAX_LOG_RISK
from .time_bins import TIE_ROUNDS, TimeBins, fraction_unlived

# A term with less than this proportion of its information left is a copy of the earlier ones.
_REDUNDANT = 1e-5
# A term with less than this proportion of the largest information is constant in every risk set, as
# is the square of a balanced dummy. Scaling it up would make a test of rounding error.
_ROUNDING = 1e-8


class BinnedRows:
    """Each row's exposure in each bin, as a proportion of the bin, and the bin of each event.

    Each bin of each stratum is a cell with a baseline hazard of its own.

    Attributes
    ----------
    event_cell, counts
        The cell of each event, and the events in each cell.
    """

    def __init__(self, sample: Sample, cuts: int) -> None:
        self.sample, self.bins = sample, TimeBins.of(sample, cuts)
        start, stop, self.event_bin = self.bins.spans(sample)
        self.exposure = self.bins.fractions(stop)
        if sample.entry is not None:
            self.exposure -= self.bins.fractions(start)
        self.event_weight = sample.weight[sample.event]
        self.event_cell, self._cells = self.event_bin, np.arange(len(self.bins))
        if sample.strata is not None:
            every = np.add.outer(sample.strata.codes * len(self.bins), self._cells)
            used, self.event_cell = np.unique(self.at_events(every), return_inverse=True)
            # The cells with no event are one, which expects none.
            self._cells = np.where(np.isin(every, used), np.searchsorted(used, every), len(used))
        self.counts = np.bincount(self.event_cell, self.event_weight, self._cells.max() + 1)

    def by_cell(self, values: Array) -> Any:
        """Lay a rows x bins array out as rows x cells."""
        if self.sample.strata is None:
            return values
        starts = np.arange(0, values.size + 1, values.shape[1])
        shape = len(values), len(self.counts)
        return sparse.csr_array((values.ravel(), self._cells.ravel(), starts), shape)

    def at_events(self, values: Array) -> Array:
        """Pick each event's entry of an array that broadcasts to rows x bins."""
        return np.broadcast_to(values, self.exposure.shape)[self.sample.event_rows, self.event_bin]

    def expected(self, log_risk: Array) -> tuple[Array, float]:
        """Return a unit weight's expected events in each bin, and the log likelihood.

        A tied event counts for the part of its bin that it lives, as in grouped
        proportional hazards.
        """
        risk = np.exp(np.clip(log_risk, -MAX_LOG_RISK, MAX_LOG_RISK))
        expected, tied = self.exposure * risk, self.bins.tied[self.event_bin]
        total, own = self.sample.weight @ self.by_cell(expected), self.at_events(risk)
        row, cell = self.sample.event_rows[tied], self.event_cell[tied]
        together = self.counts[cell] if self.sample.strata else np.inf
        baseline, lived = self.counts / np.maximum(total, TINY), np.ones(len(row))
        for _ in range(TIE_ROUNDS * tied.any()):
            lived = 1 - fraction_unlived(own[tied] * baseline[cell], together)
            unlived = self.event_weight[tied] * own[tied] * (1 - lived)
            baseline = self.counts / np.maximum(
                total - np.bincount(cell, unlived, len(total)), TINY
            )
        expected *= baseline[self._cells]
        expected[row, self.event_bin[tied]] *= lived
        drop = own * baseline[self.event_cell]
        terms = np.log(drop)
        terms[tied] = np.log(-np.expm1(-drop[tied])) + drop[tied] * lived
        return expected, float(self.event_weight @ terms - self.counts.sum())


class PartialLikelihood:
    """The score and information of terms x_j g_a, around a given log relative hazard.

    Parameters
    ----------
    exog
        The columns x_j, or a list with those that go with each slope.
    log_risk, slopes
        r and each g_a, as arrays that broadcast to rows x bins.

    Attributes
    ----------
    residuals
        Rows x slopes: each row's integral of g dM, for a unit weight.
    score
        Ordered by slope, then by column.
    """

    def __init__(
        self,
        rows: BinnedRows,
        exog: Array | list[Array],
        log_risk: Array,
        slopes: list[Array],
    ) -> None:
        self._rows, self._slopes = rows, slopes
        self._columns = exog if isinstance(exog, list) else [exog] * len(slopes)
        self._expected, self.log_likelihood = rows.expected(log_risk)
        self.residuals = -np.column_stack([self._summed(g) for g in slopes])
        self.residuals[rows.sample.event] += np.column_stack([rows.at_events(g) for g in slopes])
        pairs = zip(rows.sample.weighted(self.residuals).T, self._columns, strict=True)
        self.score = np.concatenate([residuals @ x for residuals, x in pairs])

    def _summed(self, values: Array) -> Array:
        shape = self._expected.shape
        return np.einsum("ik,ik->i", self._expected, np.broadcast_to(values, shape))

    @cached_property
    def curvature(self) -> Array:
        """Rows x slopes x slopes: each row's sum of g g' over its expected events."""
        count = len(self._slopes)
        curvature = np.empty((len(self.residuals), count, count))
        for a, b in itertools.combinations_with_replacement(range(count), 2):
            curvature[:, a, b] = curvature[:, b, a] = self._summed(
                self._slopes[a] * self._slopes[b]
            )
        return curvature

    @cached_property
    def _means(self) -> Array:
        """Cells x terms: the mean of each term over the cell's expected events."""
        rows, pairs = self._rows, zip(self._slopes, self._columns, strict=True)
        sums = np.hstack(
            [rows.by_cell(self._expected * g).T @ rows.sample.weighted(x) for g, x in pairs]
        )
        return sums / np.maximum(self._rows.counts, TINY)[:, None]

    @cached_property
    def information(self) -> Array:
        """The sum over bins of events x the covariance of the terms."""
        x, ends = self._columns, np.cumsum([0, *(x.shape[1] for x in self._columns)])
        at, within = list(map(slice, ends, ends[1:])), np.empty((ends[-1], ends[-1]))
        for a, b in itertools.combinations_with_replacement(range(len(x)), 2):
            block = cross_product(x[a], self._rows.sample.weight * self.curvature[:, a, b], x[b])
            within[at[a], at[b]], within[at[b], at[a]] = block, block.T
        return within - cross_product(self._means, self._rows.counts, self._means)

    def event_terms(self) -> Array:
        """Return each event's terms, less their mean in its cell."""
        rows, pairs = self._rows, zip(self._slopes, self._columns, strict=True)
        terms, first = (-self._means)[rows.event_cell], 0
        for g, x in pairs:
            own = rows.sample.at_events(x)
            own *= rows.at_events(g)[:, None]
            terms[:, first : first + x.shape[1]] += own
            first += x.shape[1]
        return terms

    @cached_property
    def row_scores(self) -> Array:
        """Each row's part in the score, for a unit weight."""
        pairs = zip(self.residuals.T, self._columns, strict=True)
        scores = np.hstack([residuals[:, None] * x for residuals, x in pairs])
        scores += self._rows.by_cell(self._expected) @ self._means
        scores[self._rows.sample.event] -= self._means[self._rows.event_cell]
        return scores

    def score_variance(self) -> Array:
        """Return the information, plus what clusters and sampling weights add to it."""
        sample = self._rows.sample
        if sample.groups is None and not sample.is_reweighted:
            return self.information
        weighted = sample.weighted(self.row_scores)
        units = sample.by_score_unit(weighted)
        return self.information + units.T @ units - weighted.T @ self.row_scores


def standardised(sample: Sample, columns: Array) -> Array:
    """Give each column a weighted mean of 0 in each stratum, and an SD of 1."""
    centred = sample.within_strata(columns)
    return Whitening.by_column(centred, sample.weight)(centred)


def new_directions(
    information: Array, earlier: Array, added: Array, least: float = _REDUNDANT
) -> Array:
    """Return orthonormal combinations of the columns of ``added``, less what ``earlier`` explain.

    Those with less than the proportion ``least`` of their information left are dropped.
    """
    floor = max(_ROUNDING * np.diag(information).max(), TINY)
    added = added / np.sqrt(np.maximum(np.sum(added * (information @ added), axis=0), floor))
    added -= earlier @ (earlier.T @ information @ added)
    values, vectors = np.linalg.eigh(added.T @ information @ added)
    kept = values > least
    return added @ vectors[:, kept] / np.sqrt(values[kept])
