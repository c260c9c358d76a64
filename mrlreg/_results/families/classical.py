"""A fitted proportional or additive model."""

from __future__ import annotations

from typing import Any

from ..._core.classical.baseline import Link
from ..._core.classical.fit import ClassicalProblem
from ..._core.classical.surface import ClassicalSurface
from ..._core.curves.surface import Surface
from ..._tables.estimates import captioned, estimate_table, exponent_table
from ...exceptions import FollowUpWarning
from ..base import BaseResults
from ..contract import Description, FitWarning, SourceModel, State

# The proportion still alive at the end of follow-up above which the estimates are visibly shrunk.
_MAX_FINAL_SURVIVAL = 0.1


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

    def __init__(self, model: SourceModel, problem: ClassicalProblem, state: State) -> None:
        self._problem, self.method = problem, problem.method
        matrix, p = problem.rows.whitening.matrix, len(state["params"])
        # A bootstrap's covariance goes on to the baseline at its knots.
        covariance = matrix @ state["covariance"][:p, :p] @ matrix.T
        params = matrix @ state["params"]
        super().__init__(model, problem.rows, params[:, None][:, :p], params, covariance, state)
        self.bandwidth: dict[str, Any] = {}

    def _build_surface(self) -> Surface:
        return self._problem.surface(self._fitted["params"], self._fitted["covariance"])

    def _fit_call(self, names: list[str]) -> tuple[str, dict[str, Any]]:
        # That method's default errors would be a bootstrap within each refit.
        return "fit", {"method": "ipcw", "cov_type": "none"} if self.method == "ipcw" else {}

    def _surface_state(self, without_rows: bool) -> State | None:
        if not without_rows:
            return None
        assert isinstance(self._surface, ClassicalSurface)
        return self._surface.state()

    def _restore_surface(self, state: State) -> Surface:
        return ClassicalSurface.restore(self._problem.link, state)

    def _own_warnings(self) -> list[FitWarning]:
        found = []
        if (alive := self._problem.grid.final_survival) > _MAX_FINAL_SURVIVAL:
            text = (
                f"Follow-up ends with {alive:.0%} still alive, but this model assumes that it "
                "covers nearly all lifetimes, so effects and predictions are biased. "
                "RestrictedMRL gives such effects up to a horizon, and neither it nor "
                "MRLRegression makes that assumption."
            )
            found.append(FitWarning(text, FollowUpWarning))
        return found

    def _describe(self, alpha: float, scale: str | None) -> Description:
        title = f"{self._problem.link.value.capitalize()} mean residual life model"
        frame = self._coefficient_frame(scale or "params", alpha)
        tables = [captioned(estimate_table(frame, alpha, "coef"), "Coefficients")]
        note = "A coefficient is the remaining life gained per unit of its covariate, at any time."
        if self._problem.link is not Link.ADDITIVE:
            tables.append(exponent_table(frame, alpha))
            note = (
                "The ratio, exp(coef), multiplies remaining life per unit of its covariate, at any "
                "time: 1.2 means 20% longer."
            )
        if frame.empty:
            return Description(title, {"Method": self.method}, [], [])
        return Description(title, {"Method": self.method}, tables, [note])
