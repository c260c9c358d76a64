"""Several fits side by side."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib import summary2

from ..exceptions import InputError
from .summary import Summary

# statsmodels cannot lay out a fit with no coefficients, so it gets this one, which is cut again.
_PLACEHOLDER = "\0"


class _Column:
    """A fit of ours as statsmodels reads it."""

    def __init__(self, fit: Any) -> None:
        self._fit, self.params = fit, fit.params
        if not len(self.params):
            self.params = pd.Series(np.nan, [_PLACEHOLDER])
        self.bse = self.tvalues = self.pvalues = self.params * np.nan
        if len(fit.params) and fit.interval_method != "none":
            self.bse, self.tvalues, self.pvalues = fit.bse, fit.tvalues, fit.pvalues
        # statsmodels picks a model's own entries of info_dict by the name of its class.
        self.model = type(type(fit.model).__name__, (), {})()
        self.model.endog_names, self.model.exog_names = fit.model.endog_names, self.params.index

    def conf_int(self, alpha: float) -> np.ndarray:
        return np.full((len(self.params), 2), np.nan)

    def __getattr__(self, name: str) -> Any:
        try:
            return getattr(self._fit, name)
        except InputError as error:
            # This leaves the cell blank.
            raise AttributeError(name) from error


def _tidied(table: pd.DataFrame) -> pd.DataFrame:
    placeholder = np.asarray(table.index == _PLACEHOLDER)
    return table[~(placeholder | np.roll(placeholder, 1))].replace("(nan)", "")


def summary_col(results: Sequence[Any], **options: Any) -> Summary:
    """Put the coefficients of several fits side by side.

    This is statsmodels' ``summary_col``, with names escaped in HTML and LaTeX. It also takes
    penalised and pooled fits, and those with no free coefficient.

    Parameters
    ----------
    results : list of results
        Fitted models, from mrlreg or statsmodels.
    **options
        Passed on, such as ``model_names``, ``stars``, ``float_format`` or ``info_dict``. The
        stars follow the p-values of each fit's summary.

    Returns
    -------
    Summary

    Examples
    --------
    >>> import mrlreg
    >>> data = mrlreg.datasets.load("veteran")
    >>> models = mrlreg.ProportionalMRL, mrlreg.AdditiveMRL
    >>> fits = [model.from_formula("Surv(time, status) ~ karno", data).fit() for model in models]
    >>> table = mrlreg.summary_col(fits, model_names=["log ratio", "days"], float_format="%.2f")
    >>> table.tables[0].loc["karno"].to_dict()
    {'log ratio': '0.04', 'days': '3.53'}
    """
    fits = list(results) if isinstance(results, Sequence) else [results]
    columns = [_Column(fit) if hasattr(fit, "interval_method") else fit for fit in fits]
    table = _tidied(summary2.summary_col(columns, **options).tables[0])
    notes = ["Standard errors are in parentheses."]
    if options.get("stars"):
        notes.append("* p < 0.1, ** p < 0.05, *** p < 0.01.")
    for name, fit in zip(table.columns, fits, strict=False):
        if reference := getattr(fit, "reference", None):
            notes.append(f"{name}: relative to {' and '.join(reference)}, fixed at 1.")
        if getattr(fit, "interval_method", None) == "fieller":
            notes.append(f"{name}: the reference is weak, so the standard errors are rough.")
        if getattr(fit, "interval_method", None) == "none":
            notes.append(f"{name}: penalised, so without standard errors.")
        notes += [f"{name}: Warning: {text}" for text in getattr(fit, "warnings", ())]
    return Summary("Coefficients", "", {}, [table], notes)
