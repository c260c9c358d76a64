"""Means and totals of predictions, with the error that the rows share."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._caller import warn
from ..._core.arrays import TINY, Array, sum_by
from ..._core.curves.quantities import Estimates
from ..._core.curves.sums import Asked, Weighted
from ..._core.data.whitening import WhitenedSample
from ..._core.questions import variances_of_sums
from ..._input import newdata
from ..._input.dataset import Dataset
from ..._input.options import count_rows
from ...exceptions import ExtrapolationWarning, InputError
from .query import Query
from .results import PredictionResults


def fitted_weights(dataset: Dataset, used: WhitenedSample) -> Array:
    """Return the weight of each of a fit's own rows, which is 0 for one that it set aside."""
    if dataset.n_continued or dataset.landmarks:
        raise InputError(
            "The fitted rows are pieces of follow-up, several to a subject, so their mean is no "
            "mean of subjects. Pass one row for each subject as new data."
        )
    weight = np.zeros(len(dataset.order))
    weight[dataset.order[used.retained]] = used.sample.weight
    return weight


class Cohort(NamedTuple):
    """The group of each row, the groups' labels, and the rows' weights."""

    group: Array
    labels: pd.Index
    weight: Array

    @classmethod
    def read(
        cls, dataset: Dataset, by: Any, weights: Any, new: Any, labels: pd.Index, own: Array | None
    ) -> Cohort:
        """Read ``by`` and ``weights``. ``own`` has the default weights, if they are not equal."""
        weight = np.ones(len(labels)) if own is None else own
        if weights is not None:
            weight = newdata.read_amounts(dataset, weights, "weights", new, labels)
        if np.isnan(weight).any():
            missing = count_rows(np.isnan(weight).sum())
            raise InputError(f"weights is missing in {missing}. Fill it in, or drop those rows.")
        if not weight.any():
            raise InputError("There is nothing to average: no row has a weight above 0.")
        return cls(*newdata.read_groups(dataset, by, new, labels), weight)


class AverageResults(PredictionResults):
    """Means or totals of predictions, from ``get_average``.

    Its ``summary_frame`` is that of a prediction, with one row a group and time. Where each subject
    has their own time, ``time`` is the mean of those.

    Attributes
    ----------
    predicted_mean, se_mean : ndarray
        The means or the totals, and their standard errors.
    total : bool
        Whether they are totals.
    row_labels : Index
        The groups.
    size : Series
        The sum of the weights in each group.
    """

    def __init__(self, each: PredictionResults, cohort: Cohort, total: bool) -> None:
        query, rows = each._query, each._estimates
        self._each, self._cohort, self.total = each, cohort, total
        size = np.bincount(cohort.group, cohort.weight, len(cohort.labels))
        self.size = pd.Series(size, cohort.labels)
        self._share = cohort.weight / np.maximum(size, TINY)[cohort.group]
        self._factor = size[:, None] if total else np.ones((len(size), 1))
        value, error, ceiling = map(self._mean, (rows.value, np.sqrt(rows.variance), rows.ceiling))
        self._known = np.isfinite(value)[cohort.group] & (cohort.weight > 0)[:, None]
        variance = np.column_stack([self._variance(k) for k in range(value.shape[1])])
        # A mean rests on more subjects than any one of its rows, as far as its error is smaller.
        gain = np.fmax(np.divide(error**2, variance, out=0 * variance, where=variance > 0), 1)
        shown = self._mean(rows.extrapolated * rows.value) / np.maximum(value, TINY)
        which, count = query.which, gain * self._mean(rows.count)
        if which == "quantile":
            # A mean of quantiles is a length of time, which nothing bounds.
            which, ceiling = "mrl", np.full(value.shape, np.inf)
        variance[np.isnan(value)], outliving = np.nan, self._mean(rows.tail_mass)
        self._means = Estimates(which, value, variance, outliving, count, ceiling, shown)
        super().__init__(self._grouped(query), self._means.scaled(self._factor), each._surface)
        self._beyond = {name: self._summed(name, own) for name, own in each._beyond.items()}
        if (lacking := np.isnan(rows.value).any(axis=1) & (cohort.weight > 0)).any():
            warn(
                f"There is no prediction in {count_rows(lacking.sum())}, so their "
                f"{'total' if total else 'mean'} is NaN. Leave those rows out, or ask a question "
                "that all can answer; predict() shows which they are.",
                ExtrapolationWarning,
            )

    def _mean(self, values: Array) -> Array:
        cohort = self._cohort
        counted = np.flatnonzero(cohort.weight)
        terms = values[counted] * self._share[counted, None]
        means = sum_by(cohort.group[counted], terms, len(cohort.labels))
        # A group with no weight has a total, 0, but no mean.
        return np.where((self.size.to_numpy()[:, None] > 0) | self.total, means, np.nan)

    def _summed(self, name: str, values: Array) -> Array:
        """Add up one of the columns that an answer from past follow-up has."""
        rows = self._each._estimates.value
        values = values.reshape(rows.shape)
        if name == "extrapolated":
            return (self._mean(values * rows) / np.maximum(self._means.value, TINY)).ravel()
        return (self._mean(values) * self._factor).ravel()

    def _grouped(self, query: Query) -> Query:
        times = query.times if query.times.ndim == 1 else self._mean(query.times)
        given = self._mean(query.given) if isinstance(query.given, np.ndarray) else query.given
        nothing = np.zeros((len(self.size), 0))
        return replace(query, points=nothing, labels=self._cohort.labels, times=times, given=given)

    def _part(self, rows: Array, column: int, into: Array) -> Weighted:
        query = self._each._query
        target = query.asked.of_rows(rows).map(lambda times: times[..., column, None])
        factor = np.broadcast_to(query.factor, query.grid.shape)[rows, column]
        return Weighted(query.points[rows], target, self._share[rows] * factor, into)

    def _variance(self, column: int) -> Array:
        rows, each = np.flatnonzero(self._known[:, column]), self._each
        part = self._part(rows, column, self._cohort.group[rows])
        asked = Asked(len(self.size), each._query.index_error)
        return variances_of_sums(each._summable, part, each._estimates.value[rows, column], asked)

    def _limits(self, z: float | Array) -> tuple[Array, Array]:
        lower, upper = self._means.limits(z)
        return lower * self._factor, upper * self._factor

    def _time_covariance(self, row: int, columns: Array) -> Array:
        rows = np.flatnonzero((self._cohort.group == row) & (self._cohort.weight > 0))
        parts = (self._part(rows, column, 0 * rows + k) for k, column in enumerate(columns))
        asked = Asked(len(columns), self._query.index_error)
        return self._each._summable.sums(parts, asked).covariance()

    @property
    def _subject(self) -> dict[str, Any]:
        own = {"groups": list(self.row_labels), "total": self.total}
        return self._each._subject | {"kind": "AverageResults"} | own

    @property
    def _heading(self) -> str:
        return f"{'total' if self.total else 'mean'} of {super()._heading}"
