"""A fitted proportional or additive model."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._core.classical.estimator import ClassicalFit, ClassicalProblem
from .._core.classical.link import Link
from .._core.classical.prediction import ClassicalSurface
from .._core.sample import Array
from .._tables.summary import format_number
from ..exceptions import FollowUpWarning
from .base import BaseResults, Caution

# The share still alive at the end of follow-up above which the estimates are visibly shrunk.
_MAX_FINAL_SURVIVAL = 0.1


@dataclass(frozen=True, eq=False)
class ClassicalRecord:
    """Everything that fitting adds to the model.

    ``covariance`` is that of the whitened coefficients, and for a bootstrap of the
    baseline at its knots too.
    """

    fit: ClassicalFit
    covariance: Array
    method: str
    cov_type: str
    cov_kwds: dict[str, Any]


class ClassicalMRLResults(BaseResults):
    """The result of `ProportionalMRL.fit` or `AdditiveMRL.fit`.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        The coefficients, their standard errors, z statistics and two-sided p-values.
    basis : DataFrame
        The coefficients as one column; the index is the linear predictor.
    method : str
        The estimating equation.
    bandwidth : dict
        Empty, since nothing is smoothed.
    converged : bool
        Whether the solver reached a root.
    nobs, n_events, n_dropped : int
        Subjects, events and rows left out.
    tau : float
        The end of follow-up. At this default horizon a prediction is the model's
        unrestricted remaining life; a shorter one restricts it.
    """

    def __init__(self, model: Any, record: ClassicalRecord, problem: ClassicalProblem) -> None:
        self._problem, self._whitening = problem, problem.whitening
        matrix, p = problem.whitening.matrix, len(record.fit.params)
        params = matrix @ record.fit.params
        super().__init__(model, params, matrix @ record.covariance[:p, :p] @ matrix.T, record)
        self._beta = params[:, None][:, :p]
        self._title = f"{problem.link.value.capitalize()} mean residual life model"
        self.method, self.n_indices = record.method, min(p, 1)
        self.bandwidth: dict[str, Any] = {}

    @cached_property
    def _surface(self) -> ClassicalSurface:
        return self._problem.surface(self._record.fit.params, self._record.covariance)

    def _cautions(self) -> list[Caution]:
        cautions = super()._cautions()
        if (alive := self._problem.grid.final_survival) > _MAX_FINAL_SURVIVAL:
            text = (
                f"Follow-up ends with {alive:.0%} still alive, but this model assumes that it "
                "covers nearly all lifetimes, so effects and predictions are biased. "
                "MRLRegression makes no such assumption."
            )
            cautions.append((text, FollowUpWarning))
        return cautions

    def _describe(self, alpha: float) -> tuple[dict[str, str], list[pd.DataFrame], list[str]]:
        table = self._coefficients(alpha)
        unit = "days" if self._dataset.in_days else "time units"
        if self._problem.link is Link.ADDITIVE:
            notes = [
                f"A coefficient is the remaining life gained, in {unit}, per unit of its "
                "covariate, at any time."
            ]
            return {"Method": self.method}, [table] * bool(len(table)), notes
        with np.errstate(over="ignore"):
            ratios = np.exp(np.column_stack([self.params, self.conf_int(alpha)]))
        effects = pd.DataFrame(ratios, table.index, ["ratio", *table.columns[-2:]]).map(
            format_number
        )
        notes = [
            "The ratio, exp(coef), multiplies remaining life per unit of its covariate, at any "
            f"time: 1.2 means 20% longer. get_margeff() gives effects in {unit}."
        ]
        return {"Method": self.method}, [table, effects] * bool(len(table)), notes
