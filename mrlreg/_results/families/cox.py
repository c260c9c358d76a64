"""Cox's model on the rows of a fit, from which every hazard ratio comes."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ..._caller import warn
from ..._core.arrays import Array
from ..._core.survival.cox import CoxEstimate, CoxFit
from ..._core.survival.smooth_cox import ShapePrior
from ..._input.options import listing
from ..._tables.estimates import captioned, estimate_frame, estimate_table, format_number
from ...exceptions import ConvergenceWarning, DataWarning, IdentificationWarning, InputError
from ..base import BaseResults
from ..contract import FitWarning
from ..persisted import persisted
from .flexible_terms import without_smooths

HAZARD_NOTE = "A positive coefficient means a higher hazard, and so a shorter life."
_OLD_SCALE = (
    "This file was saved without its rows by an earlier release, so it has no Cox model. Its "
    "hazard scale is only a multiple of the index, and can be far from Cox's. Fit again."
)


def hazard_ratios(params: Array) -> list[str]:
    """Format exp(params), with words for what is no number."""
    words = {"inf": "infinite", "nan": ""}
    with np.errstate(over="ignore"):
        cells = [format_number(np.exp(b)) if b != -np.inf else "zero" for b in params]
    return [words.get(cell, cell) for cell in cells]


def hazard_table(frame: pd.DataFrame, alpha: float, is_cox: bool = True) -> pd.DataFrame:
    """Format coefficients on the log hazard scale, with their hazard ratios."""
    words = {"inf": "infinite", "-inf": "-infinite", "nan": ""}
    table = estimate_table(frame, alpha, "coef").replace(words)
    table.insert(1, "exp(coef)", hazard_ratios(frame["estimate"].to_numpy()))
    name = (
        "Cox's proportional hazards model" if is_cox else "The hazard scale of an earlier release"
    )
    return captioned(table, name)


class WithCox(BaseResults):
    """A fit of an index, beside which Cox's model is reported."""

    @persisted("cox")
    def _cox_state(self) -> dict[str, Any]:
        sample, p = self._rows.sample, len(self._dataset.coding.names)
        estimate = CoxEstimate(np.full(p, np.nan), np.full((p, p), np.nan), True)
        if 0 < self._dataset.n_linear <= sample.n_events:
            ridge = np.zeros(p)
            if sample.departures.penalised:
                prior = ShapePrior.of(sample.departures, np.eye(p))
                ridge[sample.departures.penalised] = prior.ridge(self._fitted["shape_sd"])
            estimate = CoxFit.of(sample, ridge=ridge).estimate
        return estimate._asdict() | {"is_cox": True}

    @property
    def _cox(self) -> CoxEstimate:
        try:
            return CoxEstimate(*(self._cox_state[name] for name in CoxEstimate._fields))
        except InputError:
            raise InputError(
                "This file was saved without its rows by an earlier release, so it has no hazard "
                "scale. Fit again for Cox's hazard ratios."
            ) from None

    @property
    def _has_cox(self) -> bool:
        """False for a file that an earlier release saved without its rows."""
        with suppress(InputError):
            return bool(self._cox_state["is_cox"])
        return False

    def _cox_warnings(self) -> list[FitWarning]:
        """Say which of Cox's coefficients are no numbers, and why."""
        if not self._has_cox:
            return [FitWarning(_OLD_SCALE, DataWarning)]
        (params, _, converged), names = self._cox, np.array(self._dataset.coding.names)
        if not converged:
            text = "Cox's model did not converge, so there are no hazard ratios."
            return [FitWarning(text, ConvergenceWarning)]
        texts = []
        if np.isinf(params).any():
            texts.append(
                f"Cox's coefficient of {listing(names[np.isinf(params)])} is infinite, as when a "
                "level has no events, so it has no error or p-value."
            )
        if np.isnan(params).any():
            texts.append(
                f"Cox's model has no coefficient for {listing(names[np.isnan(params)])}, since the "
                "events are too few to tell its effect from those of the other columns."
            )
        return [FitWarning(text, IdentificationWarning) for text in texts]

    def _warn_of_scale(self, scale: str) -> None:
        super()._warn_of_scale(scale)
        if scale == "hazard":
            for warning in self._cox_warnings():
                warn(*warning)

    def _estimates(self, scale: str) -> tuple[Array, Array]:
        return self._cox[:2] if scale == "hazard" else super()._estimates(scale)

    def _coefficient_frame(self, scale: str, alpha: float) -> pd.DataFrame:
        if scale != "hazard":
            return super()._coefficient_frame(scale, alpha)
        params, errors = self._cox.params, np.sqrt(np.diag(self._cox.covariance))
        return estimate_frame(self._dataset.coding.names, params, errors, params / errors, alpha)

    def _cox_part(self, alpha: float) -> tuple[pd.DataFrame, list[str]]:
        """Return the table of Cox's model, and how to read it."""
        table = hazard_table(self._coefficient_frame("hazard", alpha), alpha, self._has_cox)
        table, notes = without_smooths(table, self._dataset.coding)
        return table, [HAZARD_NOTE, *notes, *(text for text, _ in self._cox_warnings())]
