"""Each row's error in the model's time lost, with censoring and delayed entry allowed for."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .. import tuning
from ..arrays import TINY, Array, head_sums, tail_sums
from ..data.sample import Sample
from ..data.strata import rows_by_code
from ..survival.cox import ridge_cox


def residual_times(sample: Sample, time: float, tau: float) -> Array:
    """Return the times at which the model is read: ``time``, and then quantiles of the exits."""
    exits = np.flatnonzero(sample.time < tau)
    levels = np.arange(1, tuning.RESIDUAL_BINS) / tuning.RESIDUAL_BINS
    passed = np.cumsum(sample.weight[exits])
    # An irrational offset keeps rounding from deciding between two exits.
    at = np.searchsorted(passed, (levels + 1e-6 * np.sqrt(2)) * passed[-1]) if len(exits) else exits
    return np.unique(np.append(time, sample.time[at]))


class _Observation:
    """1 / K, for the chance K that a subject who is alive at a time is under observation then.

    K is the proportion at risk over the Kaplan-Meier curve. Without delayed entry that is the
    Kaplan-Meier curve of censoring.

    Attributes
    ----------
    times
        The start, and each later time of entry or exit.
    inverse
        1 / K up to and at each of them, but the start.
    """

    def __init__(self, start: float, entry: Array, exit: Array, event: Array, weight: Array):
        self.times, places = np.unique(np.append([start], [entry, exit]), return_inverse=True)
        self.entered, self.left = places[1:].reshape(2, -1)
        size = len(self.times)
        change = np.bincount(self.left, weight, size) - np.bincount(self.entered, weight, size)
        at_risk = tail_sums(change)[1:-1]
        seen = at_risk > 1e-9 * weight.min()
        per_subject = seen / np.where(seen, at_risk, 1)
        hazard = np.bincount(self.left, weight * event, size)[1:] * per_subject
        self.survival = np.cumprod(np.append(1, np.maximum(1 - hazard, 0)))
        self.inverse = weight.sum() * self.survival[:-1] * per_subject
        self.elapsed = head_sums(self.inverse * np.diff(self.times))

    def mean_loss(self, losses: Array, times: Array, total: float) -> Array:
        """Return the pooled mean of the rows' weighted losses, for those alive after each time."""
        steps = np.bincount(self.left, losses, len(self.times))[1:] * self.inverse / total
        at = np.searchsorted(self.times, times, "right") - 1
        return tail_sums(steps)[at] / np.maximum(self.survival[at], TINY)


def censoring_risk(sample: Sample, columns: Array, tau: float) -> Array | None:
    """Return each row's relative hazard of censoring, or None if too few are censored to tell."""
    lost = ~sample.event & (sample.time < tau)
    if sample.count(lost) < tuning.OUTCOME_EVENTS:
        return None
    censoring = replace(sample, event=lost)
    return np.exp(columns @ ridge_cox(censoring, columns, "The model of censoring"))


def _relative_weights(
    edges: Array, entry: Array, exit: Array, lost: Array, weight: Array, risk: Array
) -> Array:
    """Return rows x bins: 1 / K under a Cox model of censoring, over the pooled 1 / K."""
    widths = np.diff(edges)
    exposure = np.maximum(
        np.minimum(exit[:, None], edges[1:]) - np.maximum(entry[:, None], edges[:-1]), 0
    )
    counts = np.bincount(np.searchsorted(edges, exit[lost]) - 1, weight[lost], len(widths))
    steps = counts * widths / np.maximum(np.array([weight, weight * risk]) @ exposure, TINY)
    pooled, baseline = np.cumsum(steps, axis=1) - steps / 2
    return np.exp(np.minimum(np.outer(risk, baseline) - pooled, np.log(tuning.MAX_RESIDUAL_WEIGHT)))


def _residuals(
    sample: Sample, edges: Array, fitted: Array, counted: Array, risk: Array | None
) -> Array:
    """Do as `loss_residuals` for rows that share a curve of censoring."""
    start, tau, weight = edges[0], edges[-1], sample.weight
    exit, event = np.minimum(sample.time, tau), sample.event & (sample.time < tau)
    entry = (
        np.full(len(exit), start) if sample.entry is None else np.clip(sample.entry, start, exit)
    )
    seen = _Observation(start, entry, exit, event, weight)
    loss = (tau - exit) * counted
    pooled = seen.mean_loss(weight * loss, edges[:-1], weight.sum())
    fitted = np.pad(np.where(np.isnan(fitted), pooled, fitted), [(0, 0), (0, 1)])
    slopes = np.diff(fitted, axis=1) / np.diff(edges)
    at_edges = np.interp(edges, seen.times, seen.elapsed)
    first, last = seen.elapsed[seen.entered, None], seen.elapsed[seen.left, None]
    terms = slopes * np.maximum(
        np.minimum(last, at_edges[1:]) - np.maximum(first, at_edges[:-1]), 0
    )
    rows = np.flatnonzero(event)
    own = rows, np.searchsorted(edges, exit[rows]) - 1
    expected = fitted[own] + slopes[own] * (exit[rows] - edges[own[1]])
    terms[own] += (loss[rows] - expected) * seen.inverse[seen.left[rows] - 1]
    if risk is not None:
        terms *= _relative_weights(edges, entry, exit, ~event & (exit < tau), weight, risk)
    return terms.sum(axis=1)


def _censoring_groups(sample: Sample) -> list[Array]:
    """Return the rows of each stratum that has a curve of censoring. Small strata share one."""
    if sample.strata is None:
        return rows_by_code(sample.censoring_strata, len(sample))
    large = sample.strata.total(sample.frequency) >= tuning.SMALL_STRATUM
    return rows_by_code((sample.strata.codes + 1) * large[sample.strata.codes], len(sample))


def loss_residuals(
    sample: Sample, edges: Array, fitted: Array, counted: Array, risk: Array | None
) -> Array:
    """Return R = the integral of dV / K over each row's time at risk.

    V is the time lost that the model expects, given what has happened so far. So R has a mean of
    0 if the model is right. If K is right, its mean is the true time lost less the model's.

    Parameters
    ----------
    sample
        The rows that are followed past the first of the ``edges``. The last is the horizon.
    fitted
        Rows x edges but the last: the time lost for one who is alive then. It is taken as linear
        in between. Where it is NaN, that of all the rows stands in.
    counted
        Marks the events that lose time.
    """
    residuals = np.empty(len(sample))
    for rows in _censoring_groups(sample):
        part = sample if len(rows) == len(sample) else sample.take(rows)
        own = None if risk is None else risk[rows]
        residuals[rows] = _residuals(part, edges, fitted[rows], counted[rows], own)
    return residuals
