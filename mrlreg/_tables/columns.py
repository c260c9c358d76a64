"""Several fits side by side."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib import summary2

from .._caller import noting_warnings
from ..exceptions import InputError, WeakReferenceWarning
from .summary import Summary

# statsmodels cannot lay out a fit with no coefficients, so it gets this one, which is cut again.
_PLACEHOLDER = "\0"
_TITLES = {
    "params": "Coefficients",
    "hazard": "Cox's log hazard ratios",
    "time": "Effects in time units",
}


class _Column:
    """A fit of ours as statsmodels reads it."""

    def __init__(self, fit: Any, frame: pd.DataFrame) -> None:
        self._fit = fit
        if frame.empty or not fit.converged:
            frame = pd.DataFrame(np.nan, [_PLACEHOLDER], frame.columns)
        if frame.index.nlevels > 1:
            frame = frame.set_axis([": ".join(map(str, label)) for label in frame.index])
        self.params, self.bse, self.pvalues = frame["estimate"], frame["se"], frame["pvalue"]
        self.tvalues = self.params / self.bse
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
    words = {"(nan)": "", "nan": "", "inf": "infinite", "-inf": "-infinite"}
    placeholder = np.asarray(table.index == _PLACEHOLDER)
    return table[~(placeholder | np.roll(placeholder, 1))].replace(words)


def _frame(fit: Any, scale: str, tau: Any) -> pd.DataFrame:
    # The notes under the table say what the warnings would.
    with noting_warnings(hold=WeakReferenceWarning):
        if scale != "params":
            return fit.summary_frame(scale, tau=tau)
        tests = (np.nan,) * 2 if fit.interval_method == "none" else (fit.bse, fit.pvalues)
        return pd.DataFrame({"estimate": fit.params, "se": tests[0], "pvalue": tests[1]})


def _frames(fits: list[Any], scale: str, tau: Any) -> list[pd.DataFrame | None]:
    """Return the estimates of each of our fits. Effects in time units share one horizon."""
    frames = [_frame(fit, scale, tau) if hasattr(fit, "interval_method") else None for fit in fits]
    if scale == "time" and any(frame is None for frame in frames):
        raise InputError("Only mrlreg's fits have effects in time units.")
    horizons = {frame.attrs.get("tau") for frame in frames if frame is not None}
    return _frames(fits, scale, min(horizons)) if tau is None and len(horizons) > 1 else frames


def _notes(fit: Any, frame: pd.DataFrame, scale: str) -> list[str]:
    notes = []
    if scale == "time":
        notes.append(f"from {frame.attrs['time']:g} up to {frame.attrs['tau']:g}.")
        if not frame.attrs["corrected"] and len(frame):
            notes.append("these effects rest on the model.")
    if scale == "params":
        if reference := getattr(fit, "reference", None):
            notes.append(f"relative to {' and '.join(reference)}, fixed at 1.")
        if fit.interval_method == "fieller":
            notes.append(
                "the reference is weak, so the standard errors do not hold. Try scale='time' or "
                "scale='hazard'."
            )
        if fit.interval_method == "none":
            notes.append("penalised, so without standard errors.")
    return notes + [f"Warning: {text}" for text in fit.warnings]


def summary_col(
    results: Sequence[Any], scale: str = "ratio", tau: Any = None, **options: Any
) -> Summary:
    """Put the coefficients or the effects of several fits side by side.

    This is statsmodels' ``summary_col``, with names escaped in HTML and LaTeX. It also takes
    penalised and pooled fits, and those with no free coefficient.

    Parameters
    ----------
    results : list of results
        Fitted models, from mrlreg or statsmodels.
    scale : {"params", "hazard", "time", "ratio"}
        Show ``params``, the log hazard ratios of Cox's model, or the corrected effects in time
        units; see `MRLResults.summary_frame`.
    tau : float, optional
        The horizon of the effects; by default the earliest of the summaries' own.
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
    scale = "params" if isinstance(scale, str) and scale == "ratio" else scale
    if not isinstance(scale, str) or scale not in _TITLES:
        raise InputError(f"scale must be one of {', '.join(map(repr, _TITLES))}; got {scale!r}.")
    if tau is not None and scale != "time":
        raise InputError("tau is the horizon of effects in time units. Pass scale='time' with it.")
    for other in (fit for fit in fits if not hasattr(fit, "params")):
        raise InputError(
            f"summary_col compares the coefficients of regressions, and a {type(other).__name__} "
            "has none. Join the tables of summary_frame() with pandas.concat."
        )
    frames = _frames(fits, scale, tau)
    columns = [
        fit if own is None else _Column(fit, own) for fit, own in zip(fits, frames, strict=True)
    ]
    table = _tidied(summary2.summary_col(columns, **options).tables[0])
    notes = ["Standard errors are in parentheses."]
    if options.get("stars"):
        notes.append("* p < 0.1, ** p < 0.05, *** p < 0.01.")
    for name, fit, frame in zip(table.columns, fits, frames, strict=False):
        if frame is not None:
            notes += [f"{name}: {note}" for note in _notes(fit, frame, scale)]
    return Summary(_TITLES[scale], "", {}, [table], notes)
