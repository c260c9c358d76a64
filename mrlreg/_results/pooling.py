"""Rubin's rules for fits to multiply imputed data."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._caller import warn
from .._input.options import checks_options, listing, significance_level
from .._tables.summary import Summary, coefficient_table
from ..exceptions import InputError, WeakReferenceWarning
from .contract import fitted


class PooledResults:
    """The coefficients of fits to several imputations, from `pool`.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        The mean coefficients, their standard errors, t statistics and two-sided p-values.
    df, frac_miss_info : Series
        Rubin's degrees of freedom, and the share of each variance that lies between the fits.
    results : list
        The fits.
    warnings : list of str
        The text of the fits' warnings, and that of pooling.
    """

    interval_method = "wald"

    def __init__(self, results: list[Any]) -> None:
        first, count = results[0], len(results)
        self.results, self.model, self.nobs = results, first.model, first.nobs
        self.reference = getattr(first, "reference", None)
        estimates = pd.DataFrame([fit.params for fit in results])
        between = (1 + 1 / count) * estimates.cov()
        self._covariance = sum(fit.cov_params() for fit in results) / count + between
        self.params = estimates.mean()
        self.bse = pd.Series(np.sqrt(np.diag(self._covariance)), self.params.index)
        self.frac_miss_info = np.diag(between) / self.bse**2
        self.df = (count - 1) / self.frac_miss_info**2
        self.tvalues = self.params / self.bse
        self.pvalues = 2 * special.stdtr(self.df, -self.tvalues.abs())
        self._reported_z = special.ndtri(self.pvalues / 2)
        self.warnings = list(dict.fromkeys(text for fit in results for text in fit.warnings))

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance within the fits plus that between them."""
        return self._covariance.copy()

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the lower and upper limit of each coefficient at level 1 - ``alpha``."""
        half = -special.stdtrit(self.df, significance_level(alpha) / 2) * self.bse
        return pd.DataFrame({0: self.params - half, 1: self.params + half})

    @checks_options
    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the coefficients, with intervals at level 1 - ``alpha``, as a report."""
        values = np.column_stack([self.params, self.bse, self.tvalues, self.pvalues])
        names, limits = list(self.params.index), self.conf_int(alpha).to_numpy()
        table = coefficient_table(names, values, limits, alpha, "coef")
        table = table.rename(columns={"z": "t", "P>|z|": "P>|t|"})
        table["FMI"] = self.frac_miss_info.map("{:.2f}".format)
        notes = [f"Warning: {text}" for text in self.warnings]
        if self.reference:
            notes.append(
                f"Coefficients are relative to {' and '.join(self.reference)}, fixed at 1."
            )
        notes.append("FMI is the share of the variance that is due to the missing values.")
        facts = {"Model": type(self.model).__name__, "Imputations": str(len(self.results))}
        return Summary("Pooled coefficients", self.model.formula or "", facts, [table], notes)

    def __repr__(self) -> str:
        return f"<PooledResults: {len(self.results)} imputations; see .summary()>"


def pool(results: Iterable[Any]) -> PooledResults:
    """Combine fits to multiply imputed data by Rubin's rules.

    Parameters
    ----------
    results : list of results
        One model, with one reference, fitted to each of two or more imputed data sets.

    Returns
    -------
    PooledResults

    Warns
    -----
    WeakReferenceWarning
        If the reference is too weak for the coefficients to be near normal, as the rules assume.
    """
    fits = list(results) if isinstance(results, Iterable) else [results]
    kinds = {(type(fitted(fit, "pool").model).__name__, *fit.params.index) for fit in fits}
    if len(fits) < 2:
        raise InputError(f"pool needs fits to at least two imputations; got {len(fits)}.")
    if len(kinds) > 1:
        raise InputError(
            f"The fits differ in model or coefficients: {listing(sorted(kinds), 2)}. Give them one "
            "formula, and name the reference."
        )
    if not len(fits[0].params):
        raise InputError("The fits have no free coefficients to pool.")
    pooled = PooledResults(fits)
    if 2 * sum(fit.interval_method == "fieller" for fit in fits) > len(fits):
        pooled.warnings.append(
            "The reference is too weak for the coefficients to be near normal, so the pooled "
            "intervals are rough. Choose the covariate with the surest effect as the reference."
        )
        warn(pooled.warnings[-1], WeakReferenceWarning)
    return pooled
