"""Estimates with their errors: as numbers, and formatted for a report."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

COLUMNS = ["estimate", "se", "ci_lower", "ci_upper", "pvalue"]


def format_number(value: float) -> str:
    """Write a number with about four significant digits."""
    size = abs(value)
    if not np.isfinite(value):
        return str(value)
    if value and not 1e-3 <= size < 1e7:
        return f"{value:.2e}"
    return f"{value:.{4 if size < 10 else 2 if size < 1000 else 0}f}"


def format_pvalue(value: float) -> str:
    """Write a p-value without claiming that it is zero."""
    return "<0.001" if value < 0.001 else f"{value:.3f}"


def critical_value(alpha: Any, df: Any = np.inf) -> Any:
    """Return the multiple of an SE that gives an interval at level 1 - ``alpha``."""
    return np.where(np.isinf(df), -special.ndtri(alpha / 2), -special.stdtrit(df, alpha / 2))


def two_sided_pvalue(statistic: Any, df: Any = np.inf) -> Any:
    """Return that of a z statistic, or with finite ``df`` of a t statistic."""
    tail = -np.abs(statistic)
    return 2 * np.where(np.isinf(df), special.ndtr(tail), special.stdtr(df, tail))


def estimate_frame(
    names: Sequence[str], estimate: Any, se: Any, statistic: Any, alpha: Any, df: Any = np.inf
) -> pd.DataFrame:
    """Return `COLUMNS` with Wald limits, and the ``statistic`` that gives the p-value."""
    estimate, se, statistic = (np.asarray(each, dtype=float) for each in (estimate, se, statistic))
    half = critical_value(alpha, df) * se
    values = estimate, se, estimate - half, estimate + half, two_sided_pvalue(statistic, df)
    return pd.DataFrame(
        np.column_stack([*values, statistic]), list(names), [*COLUMNS, "statistic"], dtype=float
    )


def limit_labels(alpha: float) -> list[str]:
    """Return the headings of the two limits."""
    return [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]


def captioned(table: pd.DataFrame, caption: str) -> pd.DataFrame:
    """Give a table the line that a `Summary` prints above it."""
    table.attrs["caption"] = caption
    return table


def estimate_table(
    frame: pd.DataFrame, alpha: float, label: str, tested: bool = True
) -> pd.DataFrame:
    """Format an `estimate_frame`. Where a row has no test, its cells are blank."""
    estimate, error, lower, upper = (
        list(map(format_number, frame[x].tolist())) for x in COLUMNS[:4]
    )
    columns = [
        (label, estimate),
        ("std err", error),
        *zip(limit_labels(alpha), (lower, upper), strict=True),
    ]
    if tested:
        columns[2:2] = [
            ("z", ["" if np.isnan(z) else f"{z:.2f}" for z in frame["statistic"].tolist()]),
            ("P>|z|", ["" if np.isnan(p) else format_pvalue(p) for p in frame["pvalue"].tolist()]),
        ]
    headings, cells = zip(*columns, strict=True)
    return pd.DataFrame(np.array(cells, dtype=object).T, frame.index, list(headings), dtype=object)


def exponent_table(frame: pd.DataFrame, alpha: float) -> pd.DataFrame:
    """Format exp(coef) and its limits."""
    with np.errstate(over="ignore"):
        ratios = np.exp(frame[["estimate", "ci_lower", "ci_upper"]])
    return ratios.set_axis(["ratio", *limit_labels(alpha)], axis=1).map(format_number)


def chi_squared_table(tests: pd.DataFrame) -> pd.DataFrame:
    """Format columns of ``statistic``, ``df`` and ``pvalue``."""
    cells = {
        "chi2": tests["statistic"].map("{:.2f}".format),
        "df": tests["df"].map(str),
        "P>chi2": tests["pvalue"].map(format_pvalue),
    }
    return pd.DataFrame(cells)
