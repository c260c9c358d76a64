"""Several fits side by side."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from statsmodels.iolib import summary2

from .summary import Summary


def summary_col(results: Sequence[Any], **options: Any) -> Summary:
    """Put the coefficients of several fits side by side.

    This is statsmodels' ``summary_col``, with names escaped in HTML and LaTeX.

    Parameters
    ----------
    results : list of results
        Fitted models, from mrlreg or statsmodels.
    **options
        Passed on, such as ``model_names``, ``stars``, ``float_format`` or ``info_dict``.

    Returns
    -------
    Summary
    """
    fits = list(results) if isinstance(results, Sequence) else [results]
    report = summary2.summary_col(fits, **options)
    table = report.tables[0]
    notes = ["Standard errors are in parentheses."]
    if options.get("stars"):
        notes.append("* p < 0.1, ** p < 0.05, *** p < 0.01.")
    for name, fit in zip(table.columns, fits, strict=False):
        if reference := getattr(fit, "reference", None):
            notes.append(f"{name}: relative to {' and '.join(reference)}, fixed at 1.")
        notes += [f"{name}: Warning: {text}" for text in getattr(fit, "warnings", ())]
    return Summary("Coefficients", "", {}, [table], notes)
