"""One model, fitted to each of several imputations."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from .. import _files
from .._attributes import refuse_attribute
from .._caller import noting_warnings, warn
from .._core.arrays import Array
from .._files import File
from .._input.options import (
    DEFAULT_TIME,
    checks_options,
    choice,
    read_scale,
    significance_level,
)
from .._tables.estimates import COLUMNS, captioned, critical_value, estimate_frame, estimate_table
from .._tables.summary import Summary
from ..exceptions import InputError, MRLWarning, WeakReferenceWarning
from .contract import FitWarning, State, fitted
from .families import index_summary
from .families.assumptions import checks_table
from .families.cox import HAZARD_NOTE, hazard_table
from .families.flexible_terms import DEPARTURE_NOTE, without_smooths
from .families.index import MRLResults
from .hypotheses import Hypothesis, chi_squared, independent, joint_test
from .pooled_index import PooledIndex
from .prediction.changes import Changes, common_changes, read_changes
from .prediction.margins import MarginalEffects, effect_note, effects_table
from .prediction.questions import Questions
from .prediction.results import PredictionResults
from .rubin import PooledPrediction, barnard_rubin_df, pooled_effects, rubin
from .summary_methods import shared_effects
from .wrapper import MRLResultsWrapper

_FMI_NOTE = "FMI is the fraction of the variance that is due to the missing values."
_REFUSED = {
    "t_test f_test wald_test_terms t_test_pairwise": (
        "The variance between imputations needs degrees of freedom of its own, which wald_test() "
        "and test_terms() have."
    ),
    "martingale_residuals resid_martingale concordance score_summary calibration test_dependence "
    "test_dimension test_proportional_hazards derivatives validate": (
        "It describes one completed data set, and has no variance to pool by. Ask each of .results."
    ),
    "save_calculator": (
        "A calculator holds one curve with its error, and each imputation has its own. Save one of "
        ".results, whose intervals leave out the error of imputing."
    ),
    "extrapolate compare_tails backtest": (
        "Each imputation needs a tail of its own. Extrapolate each of .results, and pool their "
        "answers."
    ),
}


def _as_pooled(table: pd.DataFrame, fmi: Any) -> pd.DataFrame:
    """Name a table's statistics as t, and add the fraction of missing information."""
    cells = ["" if np.isnan(each) else f"{each:.2f}" for each in fmi]
    table.insert(len(table.columns) - ("Cox HR" in table), "FMI", cells)
    return table.rename(columns={"z": "t", "P>|z|": "P>|t|"})


class PooledResults(Questions):
    """Fits to several imputations, from `pool`.

    ``predict``, ``get_prediction``, ``get_average`` and ``get_margeff`` ask each fit, and pool the
    answers. It also goes to `compare` and the plots.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        The mean coefficients, their standard errors, t statistics and two-sided p-values. As in
        one fit, the tests do not divide by a reference.
    df, frac_miss_info : Series
        Barnard and Rubin's degrees of freedom, as in R's mice, and the proportion of each variance
        that lies between the fits.
    interval_method : {"wald", "fieller"}
        The second if most fits have too weak a reference for Wald limits.
    results : list
        The fits.
    """

    interval_method = "wald"

    def __init__(
        self, results: list[Any], effects: State | None = None, residual_df: float | None = None
    ) -> None:
        first, names = results[0], results[0].params.index
        self.results, self.model, self.nobs = results, first.model, first.nobs
        self.reference = getattr(first, "reference", None)
        self._fits: list[Any] = [fitted(fit, "pool") for fit in results]
        # Plots and `compare` read the times and the columns from the fit under this name.
        self._results, self._follow_up = self._fits[0], self._fits[0]._follow_up
        self._dataset, self._saved_effects = self._results._dataset, effects
        self._residual_df = residual_df or self._dataset.residual_df
        self.n_events, self.n_indices, self.tau = first.n_events, first.n_indices, first.tau
        self.strata, self.landmarks, self.window = first.strata, first.landmarks, first.window
        estimates, covariances = zip(*(fit._estimates("params") for fit in self._fits), strict=True)
        self._pooled = pooled = rubin(estimates, covariances, self._residual_df)
        self._covariance = pd.DataFrame(pooled.covariance, names, names)
        self.params, self.df = pd.Series(pooled.estimate, names), pd.Series(pooled.df, names)
        self._errors = pd.Series(np.sqrt(np.diag(pooled.covariance)), names)
        self.frac_miss_info = np.diag(pooled.between) / self._errors**2
        weak = 2 * sum(fit.interval_method == "fieller" for fit in results) > len(results)
        self.interval_method = "fieller" if weak else "wald"
        has_index = isinstance(self._fits[0], MRLResults) and first.n_indices
        self._index = PooledIndex(self._fits, self._residual_df) if has_index else None
        on_hazard = any(fit._plotted_scale == "hazard" for fit in self._fits)
        self._plotted_scale = "hazard" if on_hazard and (weak or not len(names)) else "params"
        tests = self._coefficient_frame("params", 0.05)
        self.tvalues, self.pvalues = tests["statistic"].rename(None), tests["pvalue"].rename(None)
        self.converged = all(fit.converged for fit in results)

    @property
    def bse(self) -> pd.Series:
        """The standard errors of the coefficients."""
        self._warn_of_wald_limits("Do not quote bse. ")
        return self._errors

    def _coefficient_frame(self, scale: str, alpha: float) -> pd.DataFrame:
        alpha = significance_level(alpha)
        if self._index is not None and scale == "params":
            return self._index.frame(self._fits[0]._reference, alpha).set_axis(self.params.index)
        frames = [fit._coefficient_frame(scale, alpha) for fit in self._fits]
        # One of Cox's coefficients may be infinite.
        with np.errstate(invalid="ignore"):
            variances = [x["se"] ** 2 for x in frames]
            pooled = rubin([x["estimate"] for x in frames], variances, self._residual_df)
        error = np.sqrt(pooled.covariance)
        values = pooled.estimate, error, pooled.estimate / error
        frame = estimate_frame(list(frames[0].index), *values, alpha, pooled.df)
        return frame.assign(fmi=pooled.between / pooled.covariance)

    def _test(
        self, gap: Array, change: Array, total: Array, between: Array
    ) -> tuple[float, int, float]:
        """Return Wald's statistic, its df, and the df of its covariance."""
        total, between = (change @ covariance @ change.T for covariance in (total, between))
        statistic, df = chi_squared(gap, total)
        if np.isnan(statistic):
            return statistic, df, np.inf
        scale = np.outer(*[np.diag(total) ** -0.5] * 2)
        fraction = np.trace(np.linalg.pinv(total * scale) @ (between * scale)) / df
        own = barnard_rubin_df(fraction, len(self._fits), self._residual_df)
        return statistic, df, float(own)

    def _wald(self, hypothesis: Hypothesis) -> tuple[float, int, float]:
        rows, values, homogeneous = independent(hypothesis, self._errors.to_numpy())
        if self._index is None or not homogeneous:
            self._warn_of_wald_limits()
            return self._test(rows @ self._pooled.estimate - values, rows, *self._pooled[1:3])
        estimate = self._index.estimate
        numerators = estimate.numerators(rows, values, self._fits[0]._reference)
        return self._test(*numerators, estimate.covariance, self._index.between)

    def wald_test(self, r_matrix: Any) -> Any:
        """Test linear hypotheses about the coefficients jointly.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            As for `MRLResults.wald_test`.

        Returns
        -------
        ContrastResults
            An F test, with the degrees of freedom of the mean fraction of missing information.
        """
        return joint_test(*self._wald(self._fits[0]._hypothesis(r_matrix)))

    def test_terms(self) -> pd.DataFrame:
        """Test whether each term of the formula has any effect.

        Returns
        -------
        DataFrame
            One row a term, with the ``statistic``, ``df`` and ``pvalue``. The statistic is df times
            an F, as in `wald_test`. A term that makes up the whole index has a score test, and
            gets the median of the fits' values, as do terms in ``s()`` and ``tv()``.
        """
        first, each = self._fits[0], [fit.test_terms() for fit in self._fits]
        table = pd.DataFrame(np.median(each, axis=0), each[0].index, each[0].columns)
        p, d = first._beta.shape
        for name, columns in first._dataset.coding.terms.items():
            if name not in table.index:
                continue
            if self._index is None:
                test = self._wald(Hypothesis.of_zero(first._on_params(np.eye(p)[columns])))
            elif len(columns) <= first._dataset.n_linear - d:
                estimate = self._index.estimate
                own = estimate.contrasts(np.eye(p)[columns])
                test = self._test(*own, estimate.covariance, self._index.between)
            else:
                continue
            table.loc[name, ["statistic", "df", "pvalue"]] = (
                *test[:2],
                float(joint_test(*test).pvalue),
            )
        return table if "edf" in table else table.astype({"df": int})

    def _warn_of_wald_limits(self, lead: str = "") -> None:
        if self.interval_method != "wald":
            warn(
                f"{lead}The reference is too weak for the coefficients to be near normal, so their "
                "pooled errors and Wald limits do not hold. Use summary(), or a reference with a "
                "clearer effect.",
                WeakReferenceWarning,
            )

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance within the fits plus that between them."""
        return self._covariance.copy()

    @checks_options
    def conf_int(self, alpha: float = 0.05, method: str = "wald") -> pd.DataFrame:
        """Return each coefficient's limits at level 1 - ``alpha``; see `MRLResults.conf_int`."""
        if choice("method", method, ("wald", "fieller")) == "fieller":
            frame = self._coefficient_frame("params", alpha)
            lower, upper = frame["ci_lower"].fillna(-np.inf), frame["ci_upper"].fillna(np.inf)
            return pd.DataFrame({0: lower, 1: upper})
        self._warn_of_wald_limits()
        half = critical_value(significance_level(alpha), self.df) * self._errors
        return pd.DataFrame({0: self.params - half, 1: self.params + half})

    def test_assumptions(self) -> pd.DataFrame:
        """Return the medians of the fits' p-values; see `MRLResults.test_assumptions`."""
        each = [fit.test_assumptions() for fit in self._fits]
        return pd.DataFrame(np.median(each, axis=0), each[0].index, each[0].columns)

    def transform(self, exog: Any = None) -> pd.DataFrame:
        """Return the mean of the fits' indices; see `MRLResults.transform`."""
        each = [fit.transform(exog) for fit in self._fits]
        return pd.DataFrame(np.mean(each, axis=0), each[0].index, each[0].columns)

    def _report_effects(
        self, time: Any, tau: Any, cause: Any = None, corrected: bool = True
    ) -> MarginalEffects:
        is_default = tau is None and corrected and self._follow_up.means_start(time)
        if self._saved_effects is not None and is_default:
            return MarginalEffects(**self._saved_effects)
        start, horizon = np.min([fit._report_span(time, tau) for fit in self._fits], axis=0)
        each = zip(self._fits, self._changes("quartiles"), strict=True)
        return pooled_effects(
            [fit._effects_of(own, start, horizon, cause, corrected) for fit, own in each],
            self._residual_df,
        )

    @checks_options
    def summary_frame(
        self,
        scale: str = "time",
        alpha: float = 0.05,
        time: Any = DEFAULT_TIME,
        tau: Any = None,
        *,
        corrected: bool = True,
    ) -> pd.DataFrame:
        """Return pooled effects or coefficients as numbers.

        Parameters
        ----------
        scale, alpha, time, tau, corrected
            As for `MRLResults.summary_frame`. Quartiles are averaged over the imputations.

        Returns
        -------
        DataFrame
            The ``estimate``, ``se``, ``ci_lower``, ``ci_upper`` and ``pvalue``.
        """
        if (scale := read_scale(scale, time, tau)) == "time":
            return self._report_effects(time, tau, None, corrected)._numbers(alpha)
        frame = self._coefficient_frame(scale, alpha)[COLUMNS]
        if scale == "params":
            self._warn_of_wald_limits()
        for warning in self._cox_warnings() if scale == "hazard" else ():
            warn(*warning)
        return frame

    @property
    def warnings(self) -> list[str]:
        """The text of the fits' warnings."""
        return list(dict.fromkeys(text for fit in self.results for text in fit.warnings))

    def _cox_warnings(self) -> list[FitWarning]:
        return list(dict.fromkeys(each for fit in self._fits for each in fit._cox_warnings()))

    def _ratio_part(
        self, index: PooledIndex, alpha: float, as_params: bool
    ) -> tuple[pd.DataFrame, list[str]]:
        first = self._fits[0]
        names, reference = first._dataset.coding.names, first._reference
        if not (as_params or first._is_reference_named or self.interval_method == "wald"):
            reference = index_summary.best_reference(first._dataset, index.estimate, reference)
        frame, ratios, cox = index.frame(reference, alpha), index.estimate.ratios(reference), None
        if all(fit._has_cox for fit in self._fits):
            cox = self._coefficient_frame("hazard", alpha)["estimate"].to_numpy()
        # The reference's own test is among those of the terms.
        table = index_summary.ratio_table(frame, names, reference, np.nan, cox, alpha)
        fmi = np.full(len(table), np.nan)
        fmi[table["std err"] != "(fixed)"] = frame["fmi"]
        directions = first._directions_for(reference)
        notes = index_summary.ratio_notes(names, reference, first._reference, directions, ratios)
        table, hidden = without_smooths(_as_pooled(table, fmi), self._dataset.coding, reference)
        return table, notes + hidden

    def _coefficient_part(
        self, scale: str | None, alpha: float
    ) -> tuple[list[pd.DataFrame], list[str]]:
        frame = self._coefficient_frame(scale or "params", alpha)
        if self._index is None:
            table = _as_pooled(
                captioned(estimate_table(frame, alpha, "coef"), "Coefficients"), frame["fmi"]
            )
            return ([table], [_FMI_NOTE]) if len(table) else ([], [])
        if scale == "hazard":
            table = _as_pooled(hazard_table(frame, alpha), frame["fmi"])
            table, hidden = without_smooths(table, self._dataset.coding)
            notes = [HAZARD_NOTE, *hidden]
        else:
            table, notes = self._ratio_part(self._index, alpha, scale == "params")
        notes += [_FMI_NOTE, *(text for text, _ in self._cox_warnings())]
        checks = np.median([fit._checked[0] for fit in self._fits], axis=0)
        if self.model._dataset.has_rows:
            notes = self._fits[0]._notes_on(checks) + notes
        notes.append("The p-values for shape and timing are the medians of the imputations.")
        if self._dataset.coding.departures:
            notes.append(f"So are those of smooth and time-varying terms. {DEPARTURE_NOTE}")
        return [table, checks_table(self.test_terms(), checks, self._dataset.coding)], notes

    def _effect_part(
        self, alpha: float, time: Any, tau: Any
    ) -> tuple[list[pd.DataFrame], list[str]]:
        try:
            table = effects_table(self._report_effects(time, tau), self.model._dataset, alpha)
        except InputError as error:
            if tau is not None or time:
                raise
            return [], [f"There are no effects in time units. {error}"]
        table = table.rename(columns={"z": "t", "P>|z|": "P>|t|"})
        return ([table], [effect_note(self.model._dataset.lost_to)]) if len(table) else ([], [])

    def _pooled_answers(self, each: list[PredictionResults]) -> PredictionResults:
        if len({(one.tau, len(one.row_labels)) for one in each}) > 1:
            raise InputError("The fits differ in their rows or follow-up. Pass new= and tau=.")
        return PooledPrediction(each)

    def _prediction(self, new: Any, times: Any, **asked: Any) -> PredictionResults:
        return self._pooled_answers([fit._prediction(new, times, **asked) for fit in self._fits])

    def _average(self, new: Any, times: Any, **asked: Any) -> PredictionResults:
        return self._pooled_answers([fit._average(new, times, **asked) for fit in self._fits])

    def _changes(self, change: Any) -> list[Changes | None]:
        datasets = [fit._dataset for fit in self._fits]
        own = [read_changes(dataset, change) for dataset in datasets]
        return [*common_changes(datasets)] if isinstance(change, str) else own

    def _margeff(self, time: Any, changes: Any, **asked: Any) -> MarginalEffects:
        pairs = zip(self._fits, changes, strict=True)
        return pooled_effects(
            [fit._margeff(time, own, **asked) for fit, own in pairs], self._residual_df
        )

    @checks_options
    def summary(
        self,
        alpha: float = 0.05,
        *,
        scale: str | None = None,
        time: Any = DEFAULT_TIME,
        tau: Any = None,
    ) -> Summary:
        """Report the pooled effects on remaining life, the coefficients, and the checks.

        Parameters
        ----------
        alpha, scale, time, tau
            As for `MRLResults.summary`.

        Returns
        -------
        Summary
        """
        alpha, parts = significance_level(alpha), []
        scale = None if scale is None else read_scale(scale)
        if self.converged:
            parts.append(self._effect_part(alpha, time, tau))
            if scale != "time":
                parts.append(self._coefficient_part(scale, alpha))
        tables = [table for own, _ in parts for table in own]
        notes = [f"Warning: {text}" for text in self.warnings]
        notes += [note for _, own in parts for note in own]
        facts = {"Model": type(self.model).__name__, "Imputations": str(len(self.results))}
        facts |= {"Subjects": str(self.nobs), "Events": str(self.n_events)}
        return Summary("Pooled regression", self.model._dataset.shown_formula, facts, tables, notes)

    def save(self, fname: File, remove_data: bool = False) -> None:
        """Write all the fits to a file that `mrlreg.load` opens.

        Parameters
        ----------
        fname, remove_data
            As for `MRLResults.save`.
        """
        _files.write(self._without_rows() if remove_data else self, fname)

    def remove_data(self) -> None:
        """Take the subjects out of every fit; see `MRLResults.remove_data`."""
        self.__dict__ = vars(self._without_rows()).copy()

    def _without_rows(self) -> PooledResults:
        effects: Any = None
        with suppress(InputError), noting_warnings(hold=MRLWarning):
            pooled = self._report_effects(DEFAULT_TIME, None)
            effects = shared_effects(pooled._state() | {"df": pooled._df})
        fits = [MRLResultsWrapper(fit._without_rows()) for fit in self._fits]
        return PooledResults(fits, effects, self._residual_df)

    def __reduce__(self) -> tuple[Any, ...]:
        return _files.reduce(self)

    def __getattr__(self, name: str) -> Any:
        return refuse_attribute(self, name, _REFUSED)

    def __repr__(self) -> str:
        return f"<PooledResults: {len(self.results)} imputations; see .summary()>"

    def _repr_html_(self) -> str:
        return self.summary().as_html()
