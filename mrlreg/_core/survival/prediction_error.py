"""Means of outcomes and of their squared errors, weighted for censoring.

Where the outcome is the time lost to a cause, life stands for the rest of the window.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import TINY, Array
from ..data.sample import Sample
from .censoring import ReverseKaplanMeier, censoring_before_end


def exit_quantile(sample: Sample, proportion: float) -> float:
    """Return the time by which a proportion of the subjects have left."""
    return float(
        np.quantile(sample.time, proportion, weights=sample.frequency, method="inverted_cdf")
    )


def under_observation(sample: Sample, time: float) -> Array:
    """Mark the rows that have entered by ``time``, and are followed past it."""
    return (sample.time > time) & (True if sample.entry is None else sample.entry <= time)


class Score(NamedTuple):
    """A score of some predictions, and each row's term of its error."""

    value: float
    influence: Array

    def over(self, other: Score) -> Score:
        """Divide by another score of the same rows."""
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = float(np.divide(self.value, other.value))
            return Score(ratio, (self.influence - ratio * other.influence) / other.value)

    def gain_on(self, other: Score) -> Score:
        """Return the proportion of another error that this one is smaller by."""
        left = self.over(other)
        return Score(1 - left.value, -left.influence)

    def root(self) -> Score:
        """Take the square root."""
        root = float(np.sqrt(self.value))
        return Score(root, self.influence / max(2 * root, TINY))


class Outcomes:
    """What became of those under observation at a time, up to a horizon.

    Attributes
    ----------
    rows
        Their positions in the sample. The other arrays have a value for each of them.
    end, ended, failed
        The exit or the horizon; whether any event came by then; and whether a counted one did.
    life
        The time that they were spared a counted event.
    weight
        Their weights, which add up to 1.
    """

    def __init__(self, sample: Sample, time: float, tau: float) -> None:
        self.sample, self.time, self.tau = sample, time, tau
        self.rows = rows = np.flatnonzero(under_observation(sample, time))
        self.end, in_time = np.minimum(sample.time[rows], tau), sample.time[rows] <= tau
        self.ended, self.failed = sample.event[rows] & in_time, sample.counted[rows] & in_time
        self.life = sample.spared_until(tau)[rows] - time
        self.weight = sample.weight[rows] / sample.weight[rows].sum()

    @cached_property
    def censoring(self) -> ReverseKaplanMeier:
        return censoring_before_end(self.end, self.ended, self.weight)

    @cached_property
    def known(self) -> Array:
        """The weights over the Kaplan-Meier chance of being followed so long; 0 for the lost."""
        return self.weight * self.censoring.inverse_weights

    def mean(self, values: Array) -> float:
        """Return the mean of values that the lost lack, leaving out any NaN."""
        if not len(self.rows) or not (used := (self.known > 0) & np.isfinite(values)).any():
            return np.nan
        return float(np.average(values[used], weights=self.known[used]))

    def influence(self, values: Array) -> Array:
        """Return the terms of the columns' means, which allow for the fitted curve of censoring."""
        pseudo = self.censoring.pseudo_values(values * 1.0)
        return np.asarray((pseudo - self.weight @ pseudo) * self.weight[:, None])

    def score(self, values: Array) -> Score:
        """Return the `mean` with its error."""
        return Score(self.mean(values), self.influence(values[:, None])[:, 0])

    def expected(self, predicted: Array) -> Score:
        """Return the mean of predictions, which nobody lacks."""
        mean = float(self.weight @ predicted)
        return Score(mean, (predicted - mean) * self.weight)

    def squared_errors(self, outcome: Array, predicted: Array) -> tuple[Score, Score]:
        """Return the mean squared error of predictions, and that of the outcome's own mean."""
        error, plain = (self.score((outcome - x) ** 2) for x in (predicted, self.mean(outcome)))
        return error, plain

    def time_by_which(self, proportion: float) -> float:
        """Return the time by which this proportion have had any event, or else the horizon."""
        return float(np.quantile(self.end, proportion, weights=self.known, method="inverted_cdf"))

    def by_unit(self, influence: Array) -> Array:
        """Regroup terms of errors so that their cross-product is a variance."""
        return self.sample.by_unit(influence, self.rows)


def squared_error(sample: Sample, predicted: Array, time: float, tau: float) -> float:
    """Return the mean over the rows that have a prediction of life, or NaN if none has weight."""
    seen = Outcomes(sample, time, tau)
    return seen.mean((seen.life - predicted[seen.rows]) ** 2)
