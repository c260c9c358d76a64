"""The fitted index model."""

from __future__ import annotations

from dataclasses import asdict
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._core.curves.kaplan_meier import trend_in_life
from .._core.curves.local_surface import LocalSurface
from .._core.curves.neighbourhoods import Neighbourhoods
from .._core.curves.surface import Surface
from .._core.index.coefficients import IndexEstimate, strongest_reference
from .._core.index.score_tests import unreduced_statistic
from .._input.newdata import read_time
from .._input.options import checks_options, listing, positive_number
from ..exceptions import IdentificationWarning, InputError, WeakReferenceWarning
from .base import BaseResults
from .contract import Caution, Description, FitLog, SourceModel, State
from .derivatives import derivative_frame
from .index_record import IndexRecord

# A ratio whose denominator is within this many SEs of zero is far from normal.
_WEAK_REFERENCE_Z = 3.0
_TITLE = "Mean residual life regression"
# A saved fit names its estimator of m, so an entry's answers never change.
_CURVES = {"local": LocalSurface}
_DIRECTIONS = {1: "longer", -1: "shorter", 0: "neither"}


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

    def __init__(self, model: SourceModel, record: IndexRecord, reference: list[int]) -> None:
        rows, fit = record.problem.rows, record.fit
        self._record, self._reference = record, reference
        self.reference = [model._dataset.coding.names[k] for k in reference]
        self._estimate = IndexEstimate(rows.whitening, fit.basis, record.covariance)
        try:
            beta, covariance = self._estimate.normalised(reference)
        except np.linalg.LinAlgError:
            raise InputError(
                f"The reference {listing(self.reference)} has no effect at all. Use "
                "reference='auto'."
            ) from None
        log = FitLog(fit.converged, fit.iterations, record.cov_type, record.cov_kwds)
        params = np.delete(beta, reference, axis=0).T.ravel()
        super().__init__(model, rows, beta, params, covariance, log)
        self.bandwidth: dict[str, Any] = {
            role: float(np.ravel(width)[0]) if np.size(width) == 1 else tuple(width.tolist())
            for role, width in asdict(fit.bandwidths).items()
            if self.n_indices
        }

    def _state(self) -> State:
        return self._record.state()

    @cached_property
    def _neighbourhoods(self) -> Neighbourhoods:
        return Neighbourhoods(self._record.problem, self._record.fit, self._record.trim)

    def _build_surface(self) -> Surface:
        return _CURVES[self._record.curve](self._neighbourhoods, self._record.covariance)

    def _published_surface(self) -> Surface:
        return LocalSurface(self._neighbourhoods, self._record.covariance, published=True)

    @cached_property
    def direction(self) -> list[str]:
        """For each index, whether it goes with "longer" or "shorter" life, or "neither"."""
        sample = self._rows.sample
        return [
            _DIRECTIONS[trend_in_life(sample, index, self._follow_up.start)]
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
        return unreduced_statistic(self._record.problem, columns)

    def _own_cautions(self) -> list[Caution]:
        cautions: list[Caution] = []
        if not len(self.params):
            return cautions
        if self._record.no_effect_pvalue > 0.05:
            text = (
                "The data show no covariate effect at all (p = "
                f"{self._record.no_effect_pvalue:.2f}), so the index and its coefficients have no "
                "meaning."
            )
            cautions.append(Caution(text, IdentificationWarning))
        if (strength := self._estimate.reference_strength(self._reference)) < _WEAK_REFERENCE_Z:
            better = strongest_reference(self._rows.whitening, self._record.fit.basis)
            names = [self._dataset.coding.names[k] for k in better]
            mend = f"Use reference={names[0] if len(names) == 1 else names!r}."
            if set(better) == set(self._reference):
                mend = "No other reference is stronger."
            text = (
                f"The reference {listing(self.reference)} is weak (z = {strength:.1f}), so the "
                f"coefficients, which are ratios to it, are unstable. {mend} Predictions and "
                "test_terms() do not depend on it."
            )
            cautions.append(Caution(text, WeakReferenceWarning))
        return cautions

    def _describe(self, alpha: float) -> Description:
        horizon = "Remaining life is counted up to the horizon."
        if not self.n_indices:
            row = (
                self.get_prediction(index=np.zeros((1, 0)), times=self._follow_up.start)
                .summary_frame(alpha)
                .iloc[0]
            )
            text = (
                "With no covariates this is the Kaplan-Meier curve. Remaining life at time "
                f"{self._follow_up.start:.4g} is {row['mean']:.4g} ({1 - alpha:.0%} interval "
                f"{row['mean_ci_lower']:.4g} to {row['mean_ci_upper']:.4g})."
            )
            return Description(_TITLE, {"Indices": "0"}, [], [text, horizon])
        facts = {"Indices": str(self.n_indices), "Weight": self._record.weight}
        for role, width in self.bandwidth.items():
            facts[f"Bandwidth, {role}"] = ", ".join(f"{each:.2g}" for each in np.ravel(width))
        notes = [
            *self._reading_notes(),
            horizon + " Bandwidths are in SDs of the index, or for time in event ranks.",
        ]
        if aside := len(self._dataset.sample) - len(self._rows.sample):
            notes.append(f"Rows set aside for a wildly outlying covariate value: {aside}.")
        return Description(_TITLE, facts, [self._basis_table(alpha)], notes)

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
        query, width = self._query(new, times, None, tau, index, "mrl"), None
        if time_bandwidth is not None:
            name = "time_bandwidth"
            width = positive_number(name, read_time(self._dataset, time_bandwidth, name))
        to_reported = self._rows.whitening.matrix[self._reference]
        return derivative_frame(self._neighbourhoods, query, to_reported, width, self._record.trim)
