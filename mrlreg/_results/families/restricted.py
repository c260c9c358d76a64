"""A fitted regression of restricted remaining life."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._caller import warn
from ..._core.arrays import TINY, Array
from ..._core.curves.surface import MeanSurface
from ..._core.data.whitening import Whitening
from ..._core.restricted.surface import RestrictedSurface
from ..._input.options import count_rows
from ..._input.time_unit import time_in_words, with_unit
from ..._tables.estimates import captioned, estimate_table, exponent_table
from ...exceptions import ExtrapolationWarning
from ..base import BaseResults
from ..contract import Description, FitWarning, SourceModel, State, restore_rows
from ..prediction.margins import outcome_in_words
from ..prediction.results import PredictionResults

_METHODS = {"pseudo": "pseudo-values", "ipcw": "censoring weights"}


def reporting_map(whitening: Whitening, link: str, length: float) -> tuple[Array, Array]:
    """Return M and c such that M b + c are the reported coefficients of the core's b."""
    matrix, shift = np.eye(len(whitening.matrix) + 1), np.zeros(len(whitening.matrix) + 1)
    matrix[0, 1:], matrix[1:, 1:] = -whitening.centre @ whitening.matrix, whitening.matrix
    if link == "identity":
        return length * matrix, shift
    shift[0] = np.log(length)
    return matrix, shift


class _WaldPrediction(PredictionResults):
    """Limits on the scale of the link, kept within the horizon."""

    _surface: RestrictedSurface

    def _limits(self, z: float | Array) -> tuple[Array, Array]:
        value, margin = self._estimates.value, z * np.sqrt(self._estimates.variance)
        limits = value - margin, value + margin
        if self._surface.link == "log":
            with np.errstate(over="ignore"):
                factor = np.exp(margin / np.maximum(value, TINY))
            limits = value / factor, value * factor
        lower, upper = np.clip(limits, 0, self._estimates.ceiling)
        return lower, upper


class RestrictedMRLResults(BaseResults):
    """The result of `RestrictedMRL.fit`.

    It predicts the mean alone, at its own time and horizon. A prediction's ``tail_mass`` is that
    of all the subjects together.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        The intercept and the coefficients, their standard errors, z statistics and two-sided
        p-values.
    basis : DataFrame
        The coefficients as one column, without the intercept.
    time, tau : float
        The time survived and the horizon.
    cause
        The label of the cause whose time lost is the outcome, or None for remaining life.
    link, method : str
        As they were given.
    converged : bool
        Whether the solver reached a root.
    nobs, n_events, n_dropped : int
        The subjects at risk at ``time``, their events up to ``tau``, and the rows left out.
    """

    _prediction_class = _WaldPrediction

    def __init__(self, model: SourceModel, link: str, state: State) -> None:
        period, rows = model._dataset.period, restore_rows(model._dataset.sample, state)
        assert period is not None
        self.time, self.link, self.method = period.time, link, state["method"]
        self.cause = model._dataset.lost_to
        matrix, shift = reporting_map(rows.whitening, link, period.tau - period.time)
        params = matrix @ state["params"] + shift
        covariance = matrix @ state["covariance"] @ matrix.T
        super().__init__(
            model, rows, params[1:, None][:, : len(params) - 1], params, covariance, state
        )

    def _fit_call(self, names: list[str]) -> tuple[str, dict[str, Any]]:
        return "fit", {"method": self.method}

    def _build_surface(self) -> MeanSurface:
        return self._restore_surface(self._fitted)

    def _surface_state(self, without_rows: bool) -> None:
        """The record is all that the surface needs."""

    def _restore_surface(self, state: State) -> MeanSurface:
        own = (state[key] for key in ("params", "covariance", "size", "outliving"))
        return RestrictedSurface(self.link, self.tau - self.time, *own)

    def _prediction(self, new: Any, times: Any, **asked: Any) -> PredictionResults:
        prediction = super()._prediction(new, times, **asked)
        life, most = prediction._estimates.value[:, 0], prediction._estimates.ceiling[:, 0]
        if count := np.count_nonzero(((life == 0) | (life == most)) & (most > 0)):
            better = "MRLRegression" if self.cause is None else "CompetingMRL"
            warn(
                f"In {count_rows(count)} the link gives a {outcome_in_words(self.cause)} outside "
                f"0 to {self.tau - self.time:g}, so the prediction is cut to that range. {better} "
                "predicts better at the extremes.",
                ExtrapolationWarning,
            )
        return prediction

    def _own_warnings(self) -> list[FitWarning]:
        return []

    def _describe(self, alpha: float, scale: str | None) -> Description:
        frame = self._coefficient_frame(scale or "params", alpha)
        tables = [captioned(estimate_table(frame, alpha, "coef"), "Coefficients")]
        cause = self.cause
        outcome, more = ("life", "longer") if cause is None else (outcome_in_words(cause), "more")
        gained = "life gained" if cause is None else f"change in {outcome}"
        gained = with_unit(gained, self._dataset.unit)
        reading = f"A coefficient is the {gained} per unit of its covariate."
        if self.link == "log":
            tables += [exponent_table(frame, alpha)[1:]] if self.n_indices else []
            reading = f"The ratio, exp(coef), multiplies {outcome} per unit: 1.2 means 20% {more}."
        assumption = "Censoring is taken not to depend on the covariates" + (
            " within its strata."
            if "censoring_strata" in self._dataset.design_options
            else "; else pass censoring_strata=."
        )
        facts = {
            "Time survived": time_in_words(self.time, self._dataset.unit),
            "Link": self.link,
            "Method": _METHODS[self.method],
        }
        title = "Restricted mean residual life regression"
        if cause is not None:
            title = f"Regression of {outcome}"
            facts["Events of that cause"] = str(self._fitted["counted"])
        return Description(title, facts, tables, [reading, assumption])
