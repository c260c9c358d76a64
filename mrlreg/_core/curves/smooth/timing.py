"""Time-varying terms: a departure z' gamma b(t) of the log hazard, beside the link.

It is fitted with the link, on a table that tells the rows apart by z. The curve is then fitted as
usual, with each row's exposure multiplied by its departure, so that it keeps no row.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import tuning
from ...arrays import TINY, Array, cross_product, row_kron, sum_by
from ...data.sample import Sample
from ...data.whitening import WhitenedSample
from ...penalties import posterior
from ...survival.cox_likelihood import MAX_LOG_RISK
from ...survival.time_bins import TimeBins
from .dependence import slow_information
from .event_table import EventTable
from .pilot import Pilot, RiskSetProbabilities
from .terms import TIMING, Terms

# A combination of a term's columns with less than this proportion of the largest variance is none.
_REDUNDANT = 1e-10


@dataclass(frozen=True, eq=False)
class Varying:
    """The map from whitened covariates to the columns z. The field names are saved.

    Each term's columns are made white, so that its base level does not matter.

    Attributes
    ----------
    term
        The number of each column's term.
    span
        With several landmarks, the first and the last on the scale of a point's last column. An
        effect may then change with the landmark too, so z also has the columns times cosines in it.
    """

    matrix: Array
    term: Array
    span: Array | None

    @classmethod
    def of(cls, rows: WhitenedSample, clock: Array) -> Varying | None:
        """Return that of a sample's time-varying terms, if any; ``clock`` has its landmarks."""
        if not (timings := rows.sample.departures.timings):
            return None
        to_design, blocks = np.linalg.inv(rows.whitening.matrix), []
        share = rows.sample.weight / rows.sample.weight.sum()
        for columns in timings:
            own = rows.centred @ to_design[:, columns]
            scale = np.sqrt(np.maximum(share @ own**2, TINY))
            values, axes = np.linalg.eigh(cross_product(own, share, own) / np.outer(scale, scale))
            root = np.where(values > _REDUNDANT, np.maximum(values, _REDUNDANT) ** -0.5, 0)
            blocks.append(to_design[:, columns] / scale @ (axes * root) @ axes.T)
        term = np.repeat(np.arange(len(timings)), list(map(len, timings)))
        span = np.array([clock.min(), clock.max()]) if np.ptp(clock) else None
        return cls(np.hstack(blocks), term, span)

    @property
    def kinds(self) -> Array:
        """For each column of z, the number of its term and of its cosine in the landmark."""
        orders = range(1 if self.span is None else 1 + tuning.LANDMARK_COSINES)
        return np.array([[term, order] for order in orders for term in self.term])

    def __call__(self, points: Array) -> Array:
        columns = points[:, : len(self.matrix)] @ self.matrix
        squares = sum_by(self.term, np.square(columns).T, self.term[-1] + 1)[self.term].T
        length = np.maximum(np.sqrt(squares), 1e-9) / tuning.TIMING_BOUND
        columns *= np.tanh(length) / length
        if self.span is None:
            return columns
        phase = np.interp(points[:, -1], self.span, [0, np.pi])
        return row_kron(np.cos(np.outer(phase, np.arange(1 + tuning.LANDMARK_COSINES))), columns)


@dataclass(frozen=True, eq=False)
class Timing(Varying):
    """Fitted departures, and their error.

    Attributes
    ----------
    time, effects
        b in each bin; and for each column and bin, gamma b.
    loading
        How independent errors of gamma move it, and with it the coefficients of the link.
    of_baseline
        What they then take from the log baseline hazard in each bin.
    """

    time: Array
    effects: Array
    loading: Array
    of_baseline: Array

    @classmethod
    def fitted(
        cls, varying: Varying, table: EventTable, terms: Terms, pilot: Pilot, excess: Array | None
    ) -> Timing:
        """Take the departures from a fit of them with the link."""
        f = terms.of_index(table.places)
        risk = RiskSetProbabilities(table, terms, f, pilot.theta, pilot.exposure)
        is_timing = np.arange(len(terms.guess)) >= TIMING
        room = np.where(is_timing, tuning.TIMING_SD_INFLATION, tuning.LINK_SD_INFLATION)
        joint = posterior(information := risk.information(), terms.sd(room * pilot.prior_sd))
        own = ((terms.group >= TIMING) & (terms.size > 0)).ravel()
        covariance = joint[own][:, own]
        response = np.linalg.solve(covariance, joint[own]).T
        if excess is not None:
            slow = joint[own] @ slow_information(terms, information)
            covariance = covariance + slow @ excess @ slow.T
        values, axes = np.linalg.eigh(covariance)
        loading = response @ (axes * np.sqrt(np.maximum(values, 0))) @ axes.T
        means = risk.expected.T @ f / np.maximum(table.events.sum(axis=0), TINY)[:, None]
        effects = pilot.theta[terms.n_index_terms :] @ terms.time.T
        of_baseline = row_kron(means, terms.time) @ loading
        return cls(
            varying.matrix, varying.term, varying.span, terms.time, effects, loading, of_baseline
        )

    @classmethod
    def restore(cls, state: dict[str, Any] | None) -> Timing | None:
        """Return the departures whose fields were saved, if any were."""
        return None if state is None else cls(**state)

    def ratio(self, columns: Array) -> Array:
        """Return the factor on the hazard in each bin, for some values of z."""
        return np.exp(np.clip(columns @ self.effects, -MAX_LOG_RISK, MAX_LOG_RISK))

    def late_index(self) -> Array:
        """Return the basis of the departure's mean over the later part of the events."""
        # The first term in time falls from start to end, and has a mean of 0.
        return np.asarray(self.matrix @ self.effects[:, self.time[:, 1] <= 0].mean(axis=1))

    def errors(self, f: Array, moved: Array) -> Array:
        """Return what each error adds to sums with these derivatives in the log hazards."""
        return row_kron(f, moved @ self.time) @ self.loading - moved @ self.of_baseline


def exposure_with(
    timing: Timing | None, sample: Sample, index: Array, bins: TimeBins
) -> tuple[Array, Array | None]:
    """Take any columns z off an index's end; also return the rows' exposure times their factor."""
    if timing is None:
        return index, None
    index, columns = np.split(index, [-len(timing.kinds)], axis=1)
    (start, stop, event_bin), ratio = bins.spans(sample), timing.ratio(columns)
    # A table takes about half a bin off for a tied event, without its factor.
    tied = bins.tied[event_bin]
    at = sample.event_rows[tied], event_bin[tied]
    ratio[at] = (ratio[at] + 1) / 2
    return index, ratio * (bins.fractions(stop) - bins.fractions(start))
