"""The fitted index model."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._core.bandwidths import rule_of_thumb
from .._core.covariance import IndexEstimate, strongest_reference
from .._core.estimator import IndexFit, Problem, Settings
from .._core.pooled import trend_in_life
from .._core.sample import Array
from .._core.score import Score
from .._core.surface import Surface
from .._core.whitening import complement
from .._core.widening import linear_statistic
from .._input.options import checks_options, listing
from ..exceptions import IdentificationWarning, InputError, WeakReferenceWarning
from .base import BaseResults, Caution
from .derivatives import derivative_frame

# A ratio whose denominator is within this many SEs of zero is far from normal.
_WEAK_REFERENCE_Z = 3.0
_DIRECTIONS = {1: "longer", -1: "shorter", 0: "neither"}


@dataclass(frozen=True, eq=False)
class IndexRecord:
    """Everything that fitting adds to the model. ``covariance`` is that of the basis."""

    fit: IndexFit
    covariance: Array
    weight: str
    trim: float
    cov_type: str
    cov_kwds: dict[str, Any]
    no_effect_pvalue: float


class MRLResults(BaseResults):
    """The result of `MRLRegression.fit`.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        The free coefficients, their standard errors, z statistics and two-sided
        p-values. With several indices they are named like ``x3_index1``.
    basis : DataFrame
        The whole p x d matrix of coefficients, with the identity at the reference.
    reference : list of str
        The reference columns.
    n_indices : int
        The number of indices d.
    bandwidth : dict
        The widths used, in the form that ``fit(bandwidth=...)`` takes. With several
        indices there is one for each principal axis, steepest first.
    converged : bool
        Whether the solver reached a root.
    nobs, n_events, n_dropped : int
        Subjects, events and rows left out.
    tau : float
        The end of follow-up, which is the default horizon.
    """

    _title = "Mean residual life regression"

    def __init__(self, model: Any, record: IndexRecord) -> None:
        self._problem: Problem = model._problem
        self._whitening = self._problem.whitening
        self._reference: list[int] = model._reference
        self._estimate = IndexEstimate(self._whitening, record.fit.basis, record.covariance)
        try:
            self._beta, covariance = self._estimate.normalised(self._reference)
        except np.linalg.LinAlgError:
            raise InputError(
                f"The reference {listing(model.reference)} has no effect at all. Use "
                "reference='auto'."
            ) from None
        super().__init__(
            model, np.delete(self._beta, self._reference, axis=0).T.ravel(), covariance, record
        )
        self.n_indices, self.reference = model.n_indices, list(model.reference)
        self.bandwidth: dict[str, Any] = {}
        if self.n_indices:
            for role, width in vars(record.fit.bandwidths).items():
                self.bandwidth[role] = (
                    float(np.ravel(width)[0]) if np.size(width) == 1 else tuple(width.tolist())
                )

    @cached_property
    def _surface(self) -> Surface:
        record = self._record
        return Surface(self._problem, record.fit, record.covariance, record.trim)

    @cached_property
    def direction(self) -> list[str]:
        """For each index, whether it goes with "longer" or "shorter" life, or "neither"."""
        sample = self._problem.sample
        return [
            _DIRECTIONS[trend_in_life(sample, index, self._start)]
            for index in (sample.exog @ self._beta).T
        ]

    def _term_parameters(self) -> dict[str, list[int]]:
        free = [k for k in range(len(self._beta)) if k not in self._reference]
        return {
            name: [
                axis * len(free) + free.index(k)
                for axis in range(self.n_indices)
                for k in columns
                if k in free
            ]
            for name, columns in self._dataset.coding.terms.items()
        }

    def _term_statistic(self, columns: list[int]) -> tuple[float, int]:
        p, d = self._beta.shape
        if len(columns) <= p - d:
            return self._estimate.wald(np.eye(p)[columns]), len(columns) * d
        # Without this term there is no room for d indices: test it against the others, unreduced.
        others = complement(self._whitening.matrix[columns].T)
        widths = rule_of_thumb(self._problem.sample, others.shape[1])
        return linear_statistic(
            Score(self._problem.equation(widths, Settings(trim=0)), others), time_terms=2
        )

    def _cautions(self) -> list[Caution]:
        cautions = super()._cautions()
        if not len(self.params):
            return cautions
        if self._record.no_effect_pvalue > 0.05:
            text = (
                "The data show no covariate effect at all (p = "
                f"{self._record.no_effect_pvalue:.2f}), so the index and its coefficients have no "
                "meaning."
            )
            cautions.append((text, IdentificationWarning))
        if (strength := self._estimate.reference_strength(self._reference)) < _WEAK_REFERENCE_Z:
            better = strongest_reference(self._whitening, self._record.fit.basis)
            names = [self._dataset.coding.names[k] for k in better]
            mend = f"Use reference={names[0] if len(names) == 1 else names!r}."
            if set(better) == set(self._reference):
                mend = "No other reference is stronger."
            text = (
                f"The reference {listing(self.reference)} is weak (z = {strength:.1f}), so the "
                f"coefficients, which are ratios to it, are unstable. {mend} Predictions and "
                "test_terms() do not depend on it."
            )
            cautions.append((text, WeakReferenceWarning))
        return cautions

    def _describe(self, alpha: float) -> tuple[dict[str, str], list[pd.DataFrame], list[str]]:
        horizon = "Remaining life is counted up to the horizon."
        if not self.n_indices:
            row = (
                self.get_prediction(index=np.zeros((1, 0)), times=self._start)
                .summary_frame(alpha)
                .iloc[0]
            )
            text = (
                "With no covariates this is the Kaplan-Meier curve. Remaining life at time "
                f"{self._start:.4g} is {row['mean']:.4g} ({1 - alpha:.0%} interval "
                f"{row['mean_ci_lower']:.4g} to {row['mean_ci_upper']:.4g})."
            )
            return {"Indices": "0"}, [], [text, horizon]
        facts = {"Indices": str(self.n_indices), "Weight": self._record.weight}
        for role, width in self.bandwidth.items():
            facts[f"Bandwidth, {role}"] = ", ".join(f"{each:.2g}" for each in np.ravel(width))
        notes = [
            *self._reading_notes(),
            horizon + " Bandwidths are in SDs of the index, or for time in event ranks.",
        ]
        if aside := len(self._dataset.sample) - len(self._problem.sample):
            notes.append(f"Rows set aside for a wildly outlying covariate value: {aside}.")
        return facts, [self._basis_table(alpha)], notes

    def _basis_table(self, alpha: float) -> pd.DataFrame:
        """Return the coefficient table with the fixed entries in their places."""
        estimated = self._coefficients(alpha)
        rows, labels, free = [], [], iter(estimated.to_numpy().tolist())
        for axis in range(self.n_indices):
            for k, name in enumerate(self._dataset.coding.names):
                labels.append(name if self.n_indices == 1 else f"{name}_index{axis + 1}")
                fixed = [f"{self._beta[k, axis]:.0f}", "(fixed)", "", "", "", ""]
                rows.append(fixed if k in self._reference else next(free))
        return pd.DataFrame(rows, index=labels, columns=estimated.columns)

    def _reading_notes(self) -> list[str]:
        notes = []
        for axis, direction in enumerate(self.direction):
            name = "index" if self.n_indices == 1 else f"index {axis + 1}"
            outcome = (
                "neither longer nor shorter life throughout"
                if direction == "neither"
                else f"{direction} life"
            )
            notes.append(f"A higher {name} goes with {outcome}.")
        if not len(self.params):
            notes.append("There are as many indices as columns, so the fit is fully nonparametric.")
        elif self.n_indices == 1:
            notes.append(
                f"The reference, {self.reference[0]}, is fixed at 1: a coefficient of 2 means "
                "that one unit of that covariate acts like two units of the reference. "
                "get_margeff() gives effects in time units."
            )
        else:
            notes.append(
                f"The references, {' and '.join(self.reference)}, are each fixed at 1 in one "
                "index and 0 in the others. get_margeff() gives effects in time units."
            )
        return notes

    @checks_options
    def derivatives(
        self,
        new: Any = None,
        *,
        times: Any = None,
        tau: Any = None,
        index: Any = None,
        time_bandwidth: Any = None,
    ) -> pd.DataFrame:
        """Return the paper's own estimators and their derivatives.

        These are the kernel Nelson-Aalen formulas as printed, evaluated exactly. They
        lack the bias correction of `predict`, and cost one pass over the data for each row.

        Parameters
        ----------
        new, times, tau, index
            As for `predict`.
        time_bandwidth : float, optional
            The SD of the Gaussian kernel in time, in time units. By default, Silverman's
            rule on the event times.

        Returns
        -------
        DataFrame
            One row a subject and time: ``time``, ``cumhaz``, ``hazard``, ``mrl``, and the
            derivatives ``cumhaz_dindex``, ``hazard_dindex``, ``mrl_dtime``, ``mrl_dindex``
            and ``mrl_dtime_dindex``. With several indices, ``dindex`` is numbered.
        """
        return derivative_frame(
            self, self._query(new, times, None, tau, index, "mrl"), time_bandwidth
        )
