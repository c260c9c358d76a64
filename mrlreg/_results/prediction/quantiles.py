"""Predicted quantiles of remaining life."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..._caller import noting_warnings, warn
from ..._core.arrays import TINY, Array
from ..._core.curves.intervals import falling_limits, first_crossing, last_known, log_limits
from ..._core.curves.quantities import Estimates, Target
from ..._core.curves.sums import Asked, Sums, Weighted
from ..._core.curves.surface import Surface
from ..._input.options import count_rows
from ...exceptions import ExtrapolationWarning, InputError, MRLWarning
from .query import Query
from .results import PredictionResults

# Bounds the memory of the survival curves that are inverted at once.
_CHUNK_ENTRIES = 1 << 20
# The SE is read off the interval at this level.
_Z = float(special.ndtri(0.975))
# The slope of survival is taken between these multiples of a quantile, which span many events.
_SLOPE_SPAN = np.array([0.75, 1.25])


def read_quantile_level(q: Any) -> float:
    """Return the proportion that defines a quantile; by default that of the median."""
    if q is None:
        return 0.5
    if not isinstance(q, Real) or not 0 < float(q) < 1:
        raise InputError(
            f"q must be one probability between 0 and 1, such as 0.5 or 0.9; got {q!r}."
        )
    return float(q)


class QuantileSums:
    """Sums of the quantiles that a query asks for. Their error is survival's, over its slope."""

    def __init__(self, query: Query, surface: Surface) -> None:
        self._query, self._surface = query, surface

    def answers(self, points: Array, target: Target) -> Array:
        """Mark the points that have a curve. If it misses the level, their sum is NaN."""
        return self._surface.answers(points, replace(target, which="mrl"))

    def sums(self, parts: Iterable[Weighted], asked: Asked) -> Sums:
        """Return weighted sums of the quantiles, with their joint error."""
        value, in_survival = np.zeros(asked.size), []
        for part in parts:
            rows = {"points": part.points, "labels": pd.RangeIndex(len(part.points))}
            query = replace(self._query, times=part.target.times, strata=None, **rows)
            with noting_warnings(hold=MRLWarning):
                found = QuantileResults(query, self._surface, False)
            value += part.total(found.predicted_mean, asked.size)
            if len(reached := np.flatnonzero(np.isfinite(found.predicted_mean))):
                own, quantile = part.take(reached), found.predicted_mean[reached, None]
                start, tau = own.each.times[:, None], own.each.tau[:, None]
                around = np.minimum(quantile * _SLOPE_SPAN, found._reach[reached])
                ends = Target.of("survival", start + around, tau, start)
                fall = np.diff(self._surface.evaluate(own.points, ends, False).value)
                weight = own.weight * (np.diff(around) / np.maximum(-fall, TINY))[:, 0]
                at = Target.of("survival", start + quantile, tau, start)
                in_survival.append(own._replace(target=at, weight=weight))
        # Quantiles are read off the curves that predictions have, even in a contrast.
        return replace(
            self._surface.sums(in_survival, asked._replace(in_contrast=False)), value=value
        )


class QuantileResults(PredictionResults):
    """Quantiles of remaining life, from ``get_prediction(which="quantile")``.

    A quantile or an upper limit that follow-up does not reach is NaN. ``summary_frame`` then has
    the time that it exceeds in ``more_than``, and says so in words in ``text``. The limits invert
    those of the survival curve, and ``se_mean`` is the 95% interval's width over 3.92.
    """

    _surface: Surface

    def __init__(self, query: Query, surface: Surface, is_kaplan_meier: bool) -> None:
        self._query, self._surface, self._level = query, surface, read_quantile_level(query.q)
        self._is_kaplan_meier = is_kaplan_meier
        self._covered = query.complete & surface.covers(query.points)
        found = self._invert(_Z)
        self._found = {round(_Z, 12): found}
        value, lower, upper, self._reach, tail_mass, count = found
        nothing = np.zeros(value.shape)
        variance = ((upper - lower) / (2 * _Z)) ** 2
        estimates = Estimates("quantile", value, variance, tail_mass, count, self._reach, nothing)
        super().__init__(query, estimates, surface)
        query.explain(np.isnan(self._reach), nothing, self._covered)
        query.warn_past_stratum(value)

    def _invert(self, z: float) -> Array:
        """Return the quantiles, their limits, the time followed, the tail mass and the count."""
        query = self._query
        found = np.full((6, *query.grid.shape), np.nan)
        grid, stepped = self._surface.curve_times()
        answered = self._covered[:, None] & ~query.late
        # Rows with no covariates and the same times have one answer.
        alike = query.target.is_shared and not query.points.shape[1]
        for column in range(query.grid.shape[1]):
            rows = np.flatnonzero(answered[:, column])
            chunks = 1 if alike else 1 + len(rows) * len(grid) // _CHUNK_ENTRIES
            for part in filter(len, np.array_split(rows, chunks)):
                own = query.target.of_rows(part)
                start, tau = own.times[..., column, None], own.tau[..., column, None]
                origin = 0 if query.horizon.landmarks is None else start
                times = np.clip(origin + np.concatenate([[0], grid, [np.inf]]), start, tau)
                points = query.points[part[:1] if alike else part]
                target = Target.of("survival", times, tau, start)
                found[:, part, column] = self._crossings(points, target, stepped, z)
        return found

    def _crossings(self, points: Array, target: Target, stepped: bool, z: float) -> Array:
        survival = self._surface.evaluate(points, target, self._query.index_error)
        curve = np.where(np.isnan(survival.value[:, :1]), np.nan, survival.value)
        ahead = np.broadcast_to(target.times - target.given, curve.shape)
        if self._is_kaplan_meier:
            limits = log_limits(survival.value, survival.variance, z)
        else:
            limits = falling_limits(*survival.limits(z))
        # Survival is certain at the start, whatever its limits say.
        value, lower, upper = (
            first_crossing(
                ahead, np.where(ahead > 0, each, 1) + 0 * curve, 1 - self._level, stepped
            )
            for each in (curve, *limits)
        )
        reach = last_known(ahead, curve)
        lower = np.fmin(lower, np.fmin(value, reach)) + 0 * survival.variance[:, 0]
        start = survival.tail_mass[:, 0], survival.count[:, 0]
        return np.array([value, lower, upper, reach, *start])

    def _limits(self, z: float | Array) -> tuple[Array, Array]:
        level = round(float(z), 12)
        if level not in self._found:
            self._found[level] = self._invert(float(z))
        return self._found[level][1], self._found[level][2]

    @property
    def _summable(self) -> QuantileSums:
        return QuantileSums(self._query, self._surface)

    def _time_covariance(self, row: int, columns: Array) -> Array:
        raise InputError("Quantiles have pointwise intervals only. Leave out simultaneous=True.")

    def _extra_columns(self, alpha: float) -> dict[str, Array]:
        return unreached_columns(self.predicted_mean, self.conf_int(alpha), self._reach.ravel())

    def _as_table(self, times: Any) -> pd.DataFrame | pd.Series:
        unreached = np.isnan(self._estimates.value) & np.isfinite(self._reach)
        if unreached.any():
            warn(
                f"In {count_rows(unreached.any(axis=1).sum())}, under {100 * self._level:g}% have "
                "the event before the horizon, so the quantile is more than "
                f"{self._reach[unreached].min():g} and is given as NaN. get_prediction() gives "
                "each row's bound. A smaller q is reached sooner." + self._query.further,
                ExtrapolationWarning,
            )
        return super()._as_table(times)


def unreached_columns(value: Array, limits: Array, reach: Array) -> dict[str, Array]:
    """Return the time that a quantile or its upper limit exceeds, and the answer in words."""
    lower, upper = limits.T
    more_than = np.where(np.isnan(value) | (np.isnan(upper) & np.isfinite(lower)), reach, np.nan)
    rows = zip(value, lower, upper, reach, strict=True)
    return {"more_than": more_than, "text": np.array([_in_words(*row) for row in rows], object)}


def _in_words(value: float, lower: float, upper: float, reach: float) -> str:
    if np.isnan(reach):
        return "no estimate"
    beyond = f"more than {reach:.5g}"
    estimate, high = (beyond if np.isnan(x) else f"{x:.5g}" for x in (value, upper))
    if np.isnan(lower) or (np.isnan(value) and lower >= reach):
        return estimate
    return f"{estimate} ({lower:.5g} to {high})"
