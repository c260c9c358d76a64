"""The fitted index model."""

from __future__ import annotations

from dataclasses import asdict
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._caller import noting_warnings
from .._core.arrays import Array
from .._core.curves.kaplan_meier import trend_in_life
from .._core.curves.local_surface import LocalSurface
from .._core.curves.marginal import marginal_curves, marginal_state, restore_marginal
from .._core.curves.neighbourhoods import Neighbourhoods
from .._core.curves.smooth_curves import fit_surface, restore_surface, surface_state
from .._core.curves.surface import Surface
from .._core.dimension.enough import enough_pvalues
from .._core.index.coefficients import IndexEstimate
from .._core.index.score_tests import unreduced_statistic
from .._core.smooth_index.no_effect import no_effect_statistic
from .._input.newdata import read_time
from .._input.options import checks_options, listing, positive_number
from ..exceptions import ExtrapolationWarning, InputError
from .base import BaseResults
from .cautions import all_discrete, no_effect
from .contract import Caution, Description, FitLog, SourceModel, State
from .derivatives import derivative_frame
from .index_record import IndexRecord
from .index_summary import life_table, ratio_table, reading_notes, term_table
from .kept import kept
from .reference import wald_holds, weak_reference

_TITLE = "Mean residual life regression"
# A table of more strata than this would bury the summary.
_MOST_ROWS = 30
# The level at which a reader takes a p-value for a finding.
_LEVEL = 0.05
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
    interval_method : {"wald", "fieller"}
        The intervals that hold for this fit, which the summary shows.
    warnings : list of str
        The text of every warning from reading the data and from the fit.
    method : {"smooth", "kernel"}
        The estimator of the index.
    n_indices : int
        The number of indices d.
    bandwidth : dict
        The widths used, in the form that ``fit(bandwidth=...)`` takes. With several
        indices there is one for each principal axis, steepest first. The smooth method uses
        only ``"curve"``; the others are those that the kernel would take.
    converged : bool
        Whether the solver reached a root.
    nobs, n_events, n_dropped : int
        Subjects, events and rows left out.
    tau : float
        The end of follow-up, which is the default horizon.
    """

    def __init__(self, model: SourceModel, record: IndexRecord, reference: list[int]) -> None:
        rows, fit = record.problem.rows, record.fit
        self._record, self._reference, self.method = record, reference, record.method
        self.reference = [model._dataset.coding.names[k] for k in reference]
        self._estimate = IndexEstimate(rows.whitening, fit.basis, record.scaled_covariance)
        try:
            self._ratios = ratios = self._estimate.ratios(reference)
        except np.linalg.LinAlgError:
            raise InputError(
                f"The reference {listing(self.reference)} has no effect at all. Use "
                "reference='auto'."
            ) from None
        log = FitLog(fit.converged, fit.iterations, record.cov_type, record.cov_kwds)
        super().__init__(model, rows, ratios.beta, ratios.params, ratios.covariance, log)
        self.bandwidth: dict[str, Any] = {
            role: float(np.ravel(width)[0]) if np.size(width) == 1 else tuple(width.tolist())
            for role, width in asdict(fit.bandwidths).items()
            if self.n_indices and role != "flexibility"
        }

    def _state(self) -> State:
        return self._record.state()

    @cached_property
    def _neighbourhoods(self) -> Neighbourhoods:
        return Neighbourhoods(self._record.problem, self._record.fit, self._record.trim)

    @property
    def _is_smooth(self) -> bool:
        return self._record.curve == "smooth" and self.n_indices > 0

    def _build_surface(self) -> Surface:
        record = self._record
        if not self.n_indices:
            return marginal_curves(self._neighbourhoods)
        if not self._is_smooth:
            return LocalSurface(self._neighbourhoods, record.covariance)
        fit, joint = record.fit, self.method == "smooth"
        return fit_surface(self._rows, fit.basis, record.covariance, fit.bandwidths.curve, joint)

    def _surface_state(self, without_rows: bool) -> State | None:
        if self._is_smooth:
            return surface_state(self._surface, without_rows)
        if not without_rows:
            return None
        if self.n_indices:
            raise InputError(
                "curve='local' computes each prediction from the training rows, so they cannot be "
                "removed. Fit again with the default, curve='smooth'."
            )
        if self._dataset.outline.n_clusters or self._rows.sample.is_reweighted:
            raise InputError(
                "With groups or sample_weights, the errors of a Kaplan-Meier curve need the rows. "
                "Share the table of get_prediction().summary_frame() instead."
            )
        return marginal_state(self._rows.sample)

    def _restore_surface(self, state: State) -> Surface:
        return (
            restore_surface(state, self._sample_if_any)
            if self.n_indices
            else restore_marginal(state)
        )

    @property
    def _is_kaplan_meier(self) -> bool:
        return not self.n_indices

    def _published_surface(self) -> Surface:
        if hasattr(self._surface, "published"):
            return self._surface.published()
        if not self.n_indices:
            return marginal_curves(self._neighbourhoods, published=True)
        return LocalSurface(self._neighbourhoods, self._record.covariance, published=True)

    @kept("direction")
    def direction(self) -> list[str]:
        """For each index, whether it goes with "longer" or "shorter" life, or "neither"."""
        sample = self._rows.sample
        start = 0 if self.landmarks else self._follow_up.start
        indices = sample.within_strata(sample.exog @ self._beta)
        return [_DIRECTIONS[trend_in_life(sample, index, start)] for index in indices.T]

    @property
    def interval_method(self) -> str:
        """``"fieller"`` if the reference is too weak for Wald intervals, else ``"wald"``."""
        return "wald" if wald_holds(self._ratios) else "fieller"

    def _fieller_limits(self, z: float) -> Array:
        return self._ratios.fieller(z)

    def _contrast_values(self, contrasts: Array, z: float) -> Array:
        if self.n_indices > 1 or not len(self.params):
            raise InputError(
                "Levels can be compared only by free coefficients of one index. Use test_terms(), "
                "or get_margeff(change={name: (one level, another)})."
            )
        pairs = self._ratios.combined(contrasts, self._reference)
        errors = np.sqrt(np.diag(pairs.covariance))
        return np.column_stack([pairs.params, errors, pairs.statistics(), pairs.fieller(z)])

    @property
    def _reported_z(self) -> Array:
        return self.tvalues if self.interval_method == "wald" else self._ratios.statistics()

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
        statistic, df = self._unreduced_tests[str(columns)]
        return statistic, df

    @kept("unreduced_tests")
    def _unreduced_tests(self) -> dict[str, list[Any]]:
        """The terms without which there is no room for d indices, tested against the others."""
        p, d = self._beta.shape
        problem, smooth = self._record.problem, self.method == "smooth"
        return {
            str(columns): (
                [no_effect_statistic(problem), p]
                if smooth
                else list(unreduced_statistic(problem, columns))
            )
            for columns in self._dataset.coding.terms.values()
            if len(columns) > p - d
        }

    def _own_cautions(self) -> list[Caution]:
        if not len(self.params):
            return []
        cautions = all_discrete(self._dataset) if self.method == "kernel" else []
        if (pvalue := self._record.no_effect_pvalue) > _LEVEL:
            shown = np.append(
                2 * special.ndtr(-np.abs(self._reported_z)), self.test_terms()["pvalue"]
            )
            cautions.append(no_effect(pvalue, contradicted=bool((shown < _LEVEL).any())))
        return cautions + weak_reference(self._dataset, self._estimate, self._reference)

    def _marginal_table(self, alpha: float) -> pd.DataFrame:
        """Return the remaining life at each landmark, or in each of the first strata."""
        strata = self.strata and self.strata[:_MOST_ROWS]
        with noting_warnings(hold=ExtrapolationWarning):
            prediction = self.get_prediction(
                index=np.zeros((len(strata or [0]), 0)),
                times=self.landmarks or self._follow_up.start,
                stratum=strata,
            )
        labels = strata or [f"at {time:g}" for time in self.landmarks or ()]
        return life_table(labels, prediction.summary_frame(alpha), alpha)

    def _describe(self, alpha: float) -> Description:
        horizon = "Remaining life is counted up to the horizon."
        if self.landmarks:
            horizon = "Remaining life is counted in the next window, from the values at the time."
        if not self.n_indices and (self.strata or self.landmarks):
            text = "With no covariates these are Kaplan-Meier curves."
            return Description(
                _TITLE, {"Indices": "0"}, [self._marginal_table(alpha)], [text, horizon]
            )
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
        facts = {"Indices": str(self.n_indices), "Method": self.method}
        widths = {"curve": self.bandwidth["curve"]}
        if self.method == "kernel":
            facts["Weight"], widths = self._record.weight, self.bandwidth
        if len(self.params):
            facts["Intervals"] = self.interval_method.capitalize()
        for role, width in widths.items():
            facts[f"Bandwidth, {role}"] = ", ".join(f"{each:.2g}" for each in np.ravel(width))
        notes = [
            *reading_notes(self._ratios, self.reference, self.direction),
            horizon + " Bandwidths are in SDs of the index, or for time in event ranks.",
        ]
        names = self._dataset.coding.names
        z, limits = self._reported_z, self.conf_int(alpha, self.interval_method)
        tables = [ratio_table(self._ratios, names, self._reference, z, limits, alpha)]
        if self.interval_method == "fieller" and len(self._dataset.coding.terms) < self._beta.size:
            tables.append(term_table(self.test_terms()))
        return Description(_TITLE, facts, tables, notes)

    def test_dimension(self) -> pd.Series:
        """Test whether this many indices are enough.

        A small p-value says that the covariates act in some way that the indices miss: one more
        index may help, or a spline or an interaction in the formula.

        Returns
        -------
        Series
            The ``pvalue``, and those of its two parts: for other effects that are ``changing``
            with time or with the index, and for ``curved`` ones. NaN where nothing is left to
            test, as with an index for each column.
        """
        pvalues = enough_pvalues(self._rows, self._record.fit.basis)
        return pd.Series(pvalues, ["pvalue", "changing", "curved"])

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
        if self.strata or self.landmarks:
            raise InputError("The paper's formulas have no strata or landmarks. Use predict().")
        query, width = self._query(new, times, tau=tau, index=index), None
        if time_bandwidth is not None:
            name = "time_bandwidth"
            width = positive_number(name, read_time(self._dataset, time_bandwidth, name))
        to_reported = self._rows.whitening.matrix[self._reference]
        return derivative_frame(self._neighbourhoods, query, to_reported, width, self._record.trim)
