"""The index model fitted with a penalty."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._core.curves.smooth_curves import restore_surface, surface_state
from ..._core.curves.surface import Surface
from ..._core.data.sample import Sample
from ..._core.regularized.fit import RegularizedFit, Standardised
from ..._tables.estimates import captioned, estimate_frame, format_number
from ...exceptions import InputError
from ..contract import Description, FitWarning, SourceModel, State, restore_rows, rows_state
from .cox import WithCox
from .flexible_terms import without_smooths

_NO_INFERENCE = (
    "A penalised fit has no standard errors, p-values or intervals for its coefficients: the "
    "penalty shrinks them towards 0 by an amount that the data chose, so none would hold. Use "
    "fit() for those."
)


def regularized_state(
    data: Standardised, fit: RegularizedFit, unpenalised: tuple[int, ...]
) -> State:
    """Return a new fit under the keys of the saved format."""
    return rows_state(data.whole) | {
        "in_tails": len(data.whole.sample) - len(data.rows.sample),
        "shape_sd": data.shape_sd,
        "kind": "penalised",
        "params": fit.params,
        "strength": fit.penalty.strength,
        "l1_share": fit.penalty.l1_ratio,
        "unpenalised": list(unpenalised),
        "effective_df": fit.effective_df,
        "converged": fit.converged,
        "iterations": fit.iterations,
        "surface": surface_state(fit.surface, False),
        "answers": None,
    }


class RegularizedMRLResults(WithCox):
    """The result of `MRLRegression.fit_regularized`.

    It predicts, transforms, plots and saves like any other. ``bse``, ``pvalues``, ``conf_int``
    and the tests of coefficients refuse, since they would not hold.

    Attributes
    ----------
    params : Series
        Every column's coefficient; there is no reference. They are scaled so that one unit of
        the index changes the log hazard by about 1, as in a Cox model.
    basis : DataFrame
        The same, as a p x d matrix.
    alpha, L1_wt : float
        The penalty, in the form that ``fit_regularized`` takes.
    unpenalized : list of str
        The columns that got none.
    df_model : float
        The effective number of coefficients.
    converged : bool
        Whether the coefficients settled.
    nobs, n_events, n_dropped : int
        Subjects, events and rows left out.
    tau : float
        The end of follow-up, which is the default horizon.
    """

    _has_inference, _takes_tail = False, True

    def __init__(self, model: SourceModel, sample: Sample, state: State) -> None:
        rows = restore_rows(sample, state)
        beta = rows.whitening.matrix @ state["params"]
        names, d = model._dataset.coding.names, beta.shape[1]
        names = names if d == 1 else [f"{name}_index{k + 1}" for k in range(d) for name in names]
        super().__init__(model, rows, beta, beta.T.ravel(), np.zeros((0, 0)), state, list(names))
        self.alpha, self.L1_wt = state["strength"] / self.nobs, state["l1_share"]
        self.unpenalized = [self._dataset.coding.names[k] for k in state["unpenalised"]]
        self.df_model = state["effective_df"]
        self.df_resid = self.nobs - self.df_model

    @property
    def normalized_cov_params(self) -> Array:
        """Refuses, and with it everything that statsmodels computes from a covariance."""
        raise InputError(_NO_INFERENCE)

    @normalized_cov_params.setter
    def normalized_cov_params(self, _: Any) -> None:
        pass

    @property
    def interval_method(self) -> str:
        """``"none"``: the coefficients have no intervals."""
        return "none"

    def _contrast_values(self, contrasts: Array, z: float) -> Array:
        raise InputError(_NO_INFERENCE)

    def _surface_state(self, without_rows: bool) -> State:
        return surface_state(self._surface, without_rows)

    def _restore_surface(self, state: State) -> Surface:
        return restore_surface(state, self._sample_if_any)

    def _build_surface(self) -> Surface:
        return self._restore_surface(self._fitted["surface"])

    def _index_with_error(self) -> tuple[Array, Array]:
        saved = self._fitted["surface"]
        return saved["basis"], saved["covariance"]

    def _fit_call(self, names: list[str]) -> tuple[str, dict[str, Any]]:
        return "fit_regularized", {
            "alpha": self.alpha if self._fitted.get("fixed_strength") else "auto",
            "L1_wt": self.L1_wt,
            "unpenalized": [name for name in self.unpenalized if name in names],
        }

    def _own_warnings(self) -> list[FitWarning]:
        return []

    def _coefficient_frame(self, scale: str, alpha: float) -> pd.DataFrame:
        if scale == "hazard":
            return super()._coefficient_frame(scale, alpha)
        unknown = np.nan * self.params
        return estimate_frame(self._param_names, self.params, unknown, unknown, alpha)

    def _describe(self, alpha: float, scale: str | None) -> Description:
        kind = {0: "ridge", 1: "lasso"}.get(self.L1_wt, f"elastic net ({self.L1_wt:g})")
        facts = {
            "Indices": str(self.n_indices),
            "Penalty": kind,
            "alpha": f"{self.alpha:.3g}",
            "Effective df": f"{self.df_model:.1f}",
        }
        title = "Penalised mean residual life regression"
        if scale == "hazard":
            table, notes = self._cox_part(alpha)
            return Description(title, facts, [table], [*notes, "Cox's model has no penalty."])
        coefficients = self._coefficient_frame("params", alpha)["estimate"]
        per_sd = np.copysign(self._fitted["params"].T.ravel(), coefficients)
        table = pd.DataFrame({"coef": coefficients, "per SD": per_sd}).map(format_number)
        if self._dataset.coding.departures.pairs:
            # Each column then has a scale of its own.
            table = table.drop(columns="per SD")
        table = captioned(table, "Coefficients, on about the scale of log hazard ratios")
        table, notes = without_smooths(table, self._dataset.coding)
        notes.insert(
            0, "A penalty shrinks the coefficients towards 0, so they have no standard errors."
        )
        if self.unpenalized:
            notes.insert(0, f"There is no penalty on {', '.join(self.unpenalized)}.")
        plain = self._beta[: self._dataset.n_linear]
        if dropped := int((~plain.any(axis=1)).sum()):
            notes.insert(0, f"The penalty has dropped {dropped} of {len(plain)} columns.")
        return Description(title, facts, [table], notes)
