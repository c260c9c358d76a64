"""Questions and answers that go past the end of follow-up."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._caller import warn
from ..._core.arrays import TINY, Array
from ..._core.tails.splice import Splice
from ..._input.options import count_rows
from ...exceptions import ExtrapolationWarning
from .quantiles import QuantileResults
from .query import Query
from .results import PredictionResults

# A healthy cohort may live this proportion longer than its population, and hardly more.
_OUTLIVING = 0.3


@dataclass(frozen=True, eq=False, kw_only=True)
class LifelongQuery(Query):
    """A request whose points also have what a life table needs."""

    splice: Splice
    tail: str

    @property
    def about(self) -> dict[str, Any]:
        return super().about | {"tail": self.tail, "life table": self.splice.rates is not None}

    @property
    def notes(self) -> dict[str, float]:
        notes = super().notes
        return notes | {"tau": np.inf} if notes.get("tau") == self.splice.limit else notes

    def warn_past_stratum(self, values: Array) -> None:
        """Give no warning: a tail is meant to go past follow-up."""

    def explain(self, unanswered: Array, extrapolated: Array, covered: Array) -> None:
        """Warn of missing answers. That answers are extrapolated is what was asked for."""
        too_old = self.target.start >= self.splice.ends(self.points)[:, None]
        if self.splice.rates is not None and (rows := too_old.any(axis=1)).any():
            warn(
                f"In {count_rows(rows.sum())}, the subject would be {self.splice.rates.end} or "
                "older, where the life table ends, so the prediction is NaN.",
                ExtrapolationWarning,
            )
        super().explain(unanswered & ~too_old, 0 * extrapolated, covered)


def _population(query: LifelongQuery, mean: Array) -> dict[str, Array]:
    """Return the general population's answers, and by how much the subjects fall short of them."""
    if query.splice.rates is None:
        return {}
    found, known = np.full(query.grid.shape, np.nan), query.complete
    if known.any():
        found[known] = query.splice.population(
            query.points[known], query.target.of_rows(known), query.q
        )
    found = np.where(query.late, np.nan, found * query.factor)
    return {"population": found.ravel(), "lost": found.ravel() - mean}


def _warn_if_outliving(query: LifelongQuery, mean: Array, beyond: Mapping[str, Array]) -> None:
    """Warn where it is the tail that gives a subject far more life than the population has."""
    if "lost" not in beyond or not query.target.quantity.ends_at_horizon:
        return
    gained = -beyond["lost"]
    marks = (gained > _OUTLIVING * beyond["population"]) & (
        beyond["extrapolated"] * mean > gained / 2
    )
    if (rows := marks.reshape(query.grid.shape).any(axis=1)).any():
        warn(
            f"In {count_rows(rows.sum())}, the tail outlives the population: the answer is up to "
            f"{np.max(mean[marks] / beyond['population'][marks]):.2g} times that of people of the "
            "same age. See compare_tails(). With tail='population', nobody's hazard past the "
            "splice is below the life table's.",
            ExtrapolationWarning,
        )


class LifelongPrediction(PredictionResults):
    """Remaining life or survival, with the part of it that is extrapolated."""

    def __init__(self, query: LifelongQuery, surface: Any) -> None:
        estimates = query.evaluate(surface)
        shown = estimates.extrapolated.ravel() + 0 * estimates.value.ravel()
        super().__init__(query, replace(estimates, extrapolated=0 * estimates.value), surface)
        self._beyond = {"extrapolated": np.minimum(shown, 1)} | _population(
            query, self.predicted_mean
        )
        _warn_if_outliving(query, self.predicted_mean, self._beyond)


class LifelongQuantiles(QuantileResults):
    """Quantiles, with the part of each that lies past the splice."""

    def __init__(self, query: LifelongQuery, surface: Any) -> None:
        super().__init__(query, surface, False)
        value = self._estimates.value
        past = query.grid + value - query.splice.at(query.points)[:, None]
        shown = np.clip(past / np.maximum(value, TINY), 0, 1).ravel()
        self._beyond = {"extrapolated": shown} | _population(query, self.predicted_mean)
        _warn_if_outliving(query, self.predicted_mean, self._beyond)

    def _invert(self, z: float) -> Array:
        """Survival drops to 0 at the end of the table, which lies between two traced times."""
        found, query = super()._invert(z), self._query
        assert isinstance(query, LifelongQuery)
        found[:3] = np.minimum(found[:3], query.splice.ends(query.points)[:, None] - query.grid)
        return found
