"""One model, fitted to each of several imputations."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._caller import warn
from .._input.options import checks_options, choice, significance_level
from .._tables.estimates import COLUMNS, captioned, estimate_frame, estimate_table
from .._tables.summary import Summary
from ..exceptions import InputError, WeakReferenceWarning
from .contract import fitted
from .families.index_summary import HAZARD_NOTE, HAZARD_TITLE
from .prediction.changes import common_changes
from .prediction.margins import MarginalEffects, effect_note, effects_table
from .prediction.results import PredictionResults
from .rubin import PooledPrediction, pooled_effects, rubin
from .summary_methods import SCALES, read_scale


class PooledResults:
    """Fits to several imputations, from `pool`.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        The mean coefficients, their standard errors, t statistics and two-sided p-values. Where
        the reference is weak, the tests are those of the log hazard scale.
    df, frac_miss_info : Series
        Rubin's degrees of freedom, and the proportion of each variance that lies between the fits.
    interval_method : {"wald", "fieller"}
        The second if most fits have too weak a reference for Wald limits.
    results : list
        The fits.
    warnings : list of str
        The text of the fits' warnings.
    """

    interval_method = "wald"

    def __init__(self, results: list[Any]) -> None:
        first, names = results[0], results[0].params.index
        self.results, self.model, self.nobs = results, first.model, first.nobs
        self.reference = getattr(first, "reference", None)
        self._fits: list[Any] = [fitted(fit, "pool") for fit in results]
        pooled = rubin([fit.params for fit in results], [fit.cov_params() for fit in results])
        self._covariance = pd.DataFrame(pooled.covariance, names, names)
        self.params, self.df = pd.Series(pooled.estimate, names), pd.Series(pooled.df, names)
        self.bse = pd.Series(np.sqrt(np.diag(pooled.covariance)), names)
        self.frac_miss_info = np.diag(pooled.between) / self.bse**2
        weak = 2 * sum(fit.interval_method == "fieller" for fit in results) > len(results)
        self.interval_method = "fieller" if weak else "wald"
        on_hazard = (weak or not len(names)) and any(f._own_scale == "hazard" for f in self._fits)
        self._own_scale = "hazard" if on_hazard else "ratio"
        tests = self._tests.loc[names]
        self.tvalues, self.pvalues = tests["statistic"].rename(None), tests["pvalue"].rename(None)
        self.warnings = list(dict.fromkeys(text for fit in results for text in fit.warnings))

    def _pooled_frame(self, scale: str, alpha: float) -> pd.DataFrame:
        frames = [fit._coefficient_frame(scale, alpha) for fit in self._fits]
        pooled = rubin([each["estimate"] for each in frames], [each["se"] ** 2 for each in frames])
        error = np.sqrt(pooled.covariance)
        values = pooled.estimate, error, pooled.estimate / error
        frame = estimate_frame(list(frames[0].index), *values, alpha, pooled.df)
        return frame.assign(fmi=pooled.between / pooled.covariance)

    @cached_property
    def _tests(self) -> pd.DataFrame:
        return self._pooled_frame(self._own_scale, 0.05)[["statistic", "pvalue"]]

    def _coefficient_frame(self, scale: str, alpha: float) -> pd.DataFrame:
        """Return the coefficients on a scale, with the one test that each has on any."""
        frame = self._pooled_frame(scale, significance_level(alpha))
        shared = frame.index.intersection(self._tests.index)
        frame.loc[shared, "pvalue"] = self._tests["pvalue"]
        frame.loc[shared, "statistic"] = np.copysign(
            self._tests["statistic"][shared], frame["estimate"][shared]
        )
        return frame

    def _warn_of_wald_limits(self) -> None:
        if self.interval_method != "wald":
            warn(
                "The reference is too weak for the coefficients to be near normal, so their pooled "
                "limits are rough. Use summary(), or a reference with a surer effect.",
                WeakReferenceWarning,
            )

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance within the fits plus that between them."""
        return self._covariance.copy()

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the lower and upper limit of each coefficient at level 1 - ``alpha``."""
        return self.summary_frame("ratio", alpha)[COLUMNS[2:4]].set_axis([0, 1], axis=1)

    def _report_effects(self, time: Any, tau: Any, cause: Any = None) -> MarginalEffects:
        start, horizon = np.min([fit._report_span(time, tau) for fit in self._fits], axis=0)
        changes = common_changes([fit._dataset for fit in self._fits])
        each = zip(self._fits, changes, strict=True)
        return pooled_effects([fit._effects_of(own, start, horizon, cause) for fit, own in each])

    @checks_options
    def summary_frame(
        self, scale: str = "time", alpha: float = 0.05, time: Any = 0, tau: Any = None
    ) -> pd.DataFrame:
        """Return pooled effects or coefficients as numbers.

        Parameters
        ----------
        scale, alpha, time, tau
            As for `MRLResults.summary_frame`. Quartiles are averaged over the imputations.

        Returns
        -------
        DataFrame
            The ``estimate``, ``se``, ``ci_lower``, ``ci_upper`` and ``pvalue``.
        """
        if read_scale(scale, time, tau) == "time":
            return self._report_effects(time, tau)._numbers(alpha)
        if scale == "ratio":
            self._warn_of_wald_limits()
        return self._coefficient_frame(scale, alpha)[COLUMNS]

    @checks_options
    def get_prediction(
        self, new: Any = None, times: Any = None, **options: Any
    ) -> PredictionResults:
        """Predict from each fit, and pool the answers.

        Parameters
        ----------
        new, times, **options
            As for `MRLResults.get_prediction`.

        Returns
        -------
        PredictionResults
            Its intervals are pointwise.
        """
        each = [
            fit.get_prediction(new, *[times] * (times is not None), **options)
            for fit in self.results
        ]
        if len({(one.tau, len(one.row_labels)) for one in each}) > 1:
            raise InputError("The fits differ in their rows or follow-up. Pass new= and tau=.")
        return PooledPrediction(each)

    @checks_options
    def summary(
        self, alpha: float = 0.05, *, scale: str | None = None, time: Any = 0, tau: Any = None
    ) -> Summary:
        """Report the pooled coefficients, and then the pooled effects on remaining life.

        Parameters
        ----------
        alpha, scale, time, tau
            As for `MRLResults.summary`.

        Returns
        -------
        Summary
        """
        shown, title = choice("scale", scale or self._own_scale, SCALES), "Pooled regression"
        tables, notes = [], [f"Warning: {text}" for text in self.warnings]
        if shown != "time" and len(frame := self._coefficient_frame(shown, alpha)):
            table = estimate_table(frame, alpha, "coef")
            table = table.rename(columns={"z": "t", "P>|z|": "P>|t|"})
            table["FMI"] = frame["fmi"].map("{:.2f}".format)
            tables.append(captioned(table, "Coefficients"))
            if shown == "hazard":
                title += HAZARD_TITLE
                notes.append(HAZARD_NOTE)
            elif self.reference:
                rough = ", which is too weak for the limits" * (self.interval_method != "wald")
                notes.append(f"Coefficients are ratios to {' and '.join(self.reference)}{rough}.")
            notes.append("FMI is the fraction of the variance that is due to the missing values.")
        try:
            effects = effects_table(self._report_effects(time, tau), self.model._dataset, alpha)
            if len(effects):
                tables.append(effects)
                notes.append(effect_note(self.model._dataset.lost_to))
        except InputError as error:
            if tau is not None or time:
                raise
            notes.append(f"There are no effects in time units. {error}")
        facts = {"Model": type(self.model).__name__, "Imputations": str(len(self.results))}
        return Summary(title, self.model._dataset.shown_formula, facts, tables, notes)

    def __repr__(self) -> str:
        return f"<PooledResults: {len(self.results)} imputations; see .summary()>"

    def _repr_html_(self) -> str:
        return self.summary().as_html()
