"""Predictions with their intervals."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..._core.arrays import Array
from ..._core.curves.intervals import band_critical_value
from ..._core.curves.quantities import Estimates
from ..._core.curves.surface import MeanSurface, Summable
from ..._core.questions import time_covariance
from ..._input.newdata import time_labels
from ..._input.options import checks_options, significance_level
from ..._tables.summary import frame_in_html
from .query import MAX_EXTRAPOLATED, Query

# With fewer similar subjects than this at risk, a curve is mostly noise.
_MIN_AT_RISK = 5
# A band's critical value costs the cube of its times, so past these it is extrapolated.
_MOST_BAND_TIMES = 400


def _spread_over(times: Array, columns: Array) -> Array:
    """Return the columns from which a band's critical value is taken."""
    if len(columns) <= _MOST_BAND_TIMES:
        return columns
    ranks = np.linspace(0, len(columns) - 1, _MOST_BAND_TIMES).round().astype(int)
    return columns[np.argsort(times[columns], kind="stable")[ranks]]


class PredictionResults:
    """Predictions with standard errors, from ``get_prediction``.

    Arrays run over the rows of the new data, with times varying fastest.

    Attributes
    ----------
    predicted_mean, se_mean : ndarray
        The predictions and their standard errors.
    tail_mass : ndarray
        The proportion of those alive at each time who outlive the horizon.
    tau, window : float or None
        The horizon, or in its place the window.
    q, given : float or None
        The proportion that defines a quantile, and the time survived, or each row's, if one was
        given.
    which : str
        The quantity predicted; ``"time_lost"`` for the time lost to a cause.
    cause
        The label of that cause, or None.
    row_labels : Index
        The labels of the rows of the new data.
    """

    # The columns that an answer from past follow-up adds.
    _beyond: Mapping[str, Array] = {}

    def __init__(self, query: Query, estimates: Estimates, surface: MeanSurface) -> None:
        self._query, self._estimates, self._surface = query, estimates, surface
        self._describe(query)
        self.predicted_mean = estimates.value.ravel()
        self.se_mean = np.sqrt(estimates.variance).ravel()
        self.tail_mass = estimates.tail_mass.ravel()

    def _describe(self, query: Query) -> None:
        self.tau, self.window = query.notes.get("tau"), query.notes.get("window")
        self.which, self.row_labels, self.q = query.which, query.labels, query.q
        self.cause = query.cause
        given = np.ravel(query.given) if np.ndim(query.given) else query.given
        self.given = None if np.isneginf(given).all() else given

    @property
    def uses_tail(self) -> bool:
        """Whether the answers come from ``extrapolate``."""
        return bool(self._beyond)

    @property
    def well_supported(self) -> Array:
        """Rows x times: whether five similar subjects are at risk, and little is extrapolated."""
        estimates = self._estimates
        # A hazard's count is an exposure, not a number of subjects.
        enough = (estimates.count >= _MIN_AT_RISK) | self._query.target.quantity.is_rate
        return enough & ~(estimates.extrapolated > MAX_EXTRAPOLATED)

    @property
    def _subject(self) -> dict[str, Any]:
        """All that two answers must share to be estimates of one thing."""
        query, kind = self._query, {"kind": type(self).__name__}
        rows = {"subjects": list(query.labels), "times": query.grid.tolist()}
        return kind | query.about | rows | {"tau": self.tau, "window": self.window}

    @property
    def _is_uncovered(self) -> Array:
        """Marks the rows whose index lies too far from the data."""
        return self._query.complete & ~self._surface.covers(self._query.points)

    @property
    def _summable(self) -> Summable:
        """What supplies the joint error of the answers."""
        return self._surface

    def _time_covariance(self, row: int, columns: Array) -> Array:
        query = self._query
        target = query.target.of_rows(row).take(columns)
        return time_covariance(self._summable, query.points[row], target, query.index_error)

    def _limits(self, z: float | Array) -> tuple[Array, Array]:
        return self._estimates.limits(z)

    def _critical_values(self, alpha: float, simultaneous: bool) -> float | Array:
        pointwise = float(-special.ndtri(significance_level(alpha) / 2))
        if not simultaneous:
            return pointwise
        known = np.isfinite(self.se_mean).reshape(self._query.grid.shape)
        critical = np.full((len(known), 1), pointwise)
        for row in np.flatnonzero(known.sum(axis=1) > 1).tolist():
            columns = _spread_over(self._query.grid[row], np.flatnonzero(known[row]))
            critical[row] = band_critical_value(
                self._time_covariance(row, columns), alpha, known[row].sum() / len(columns)
            )
        return critical

    @checks_options
    def conf_int(self, alpha: float = 0.05, simultaneous: bool = False) -> Array:
        """Return confidence limits.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.
        simultaneous : bool, default False
            Give each row a band that holds at all its times at once.

        Returns
        -------
        ndarray
            The lower and the upper limit, in two columns.
        """
        return np.column_stack(
            [limit.ravel() for limit in self._limits(self._critical_values(alpha, simultaneous))]
        )

    def _extra_columns(self, alpha: float) -> dict[str, Array]:
        return {}

    @checks_options
    def summary_frame(self, alpha: float = 0.05, simultaneous: bool = False) -> pd.DataFrame:
        """Return the predictions as a table.

        Parameters
        ----------
        alpha, simultaneous
            As for `conf_int`.

        Returns
        -------
        DataFrame
            One row a subject and time: ``time``, ``mean``, ``mean_se``, ``mean_ci_lower``,
            ``mean_ci_upper`` and ``tail_mass``. ``attrs`` has the ``tau`` or ``window``.
        """
        lower, upper = self.conf_int(alpha, simultaneous).T
        columns = {
            "mean": self.predicted_mean,
            "mean_se": self.se_mean,
            "mean_ci_lower": lower,
            "mean_ci_upper": upper,
        }
        columns |= {"tail_mass": self.tail_mass} | self._extra_columns(alpha) | {**self._beyond}
        frame = self._query.frame(columns)
        frame.attrs.update(self._query.notes)
        return frame

    def _as_table(self, times: Any) -> pd.DataFrame | pd.Series:
        """Return the values alone, as ``predict`` does; ``times`` is as the user wrote them."""
        query, values = self._query, self.predicted_mean.reshape(self._query.grid.shape)
        table: pd.DataFrame | pd.Series
        if query.times.ndim == 1:
            table = pd.DataFrame(values, query.labels, time_labels(times, query.times))
        else:
            table = pd.Series(values[:, 0], query.labels, name=query.which)
        table.attrs.update(query.notes)
        if self._beyond:
            table.attrs["extrapolated"] = float(pd.Series(self._beyond["extrapolated"]).max())
        return table

    @property
    def unit(self) -> str | None:
        """The unit of time, if the model knows it."""
        return self._query.dataset.unit if self._query.dataset else None

    @property
    def _heading(self) -> str:
        notes = ", ".join(f"{name} = {value:g}" for name, value in self._query.notes.items())
        cause = "" if self.cause is None else f", cause = {self.cause}"
        unit = "" if self.unit is None else f"; times are in {self.unit}"
        return f"{self.which}, with {notes}{cause}{unit}"

    def __repr__(self) -> str:
        return f"{self._heading}\n{self.summary_frame()}"

    def _repr_html_(self) -> str:
        return frame_in_html(self._heading, self.summary_frame())
