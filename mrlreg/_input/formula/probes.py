"""Trying a part of a formula on some columns, to see what it would give."""

from __future__ import annotations

import ast
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._caller import noting_warnings

# In SDs of a column: allows for another library version or processor.
SAME_SDS = 1e-6
# Outside an engine, these leave a column as it is.
MARKERS: dict[str, Any] = dict.fromkeys(("I", "C"), lambda values, *_, **__: values)


def parsed(code: str) -> ast.expr | None:
    """Return the tree of a Python expression, or None if it is none."""
    try:
        return ast.parse(code.strip(), mode="eval").body
    except SyntaxError:
        return None


def value_of(node: ast.expr, names: Mapping[str, Any], columns: Mapping[Any, Any]) -> Any:
    """Evaluate, or return the error, since failing is an answer too."""
    try:
        with np.errstate(all="ignore"), noting_warnings(hold=Warning):
            return eval(ast.unparse(node), MARKERS | dict(names), columns)
    except Exception as error:
        return error


def as_values(value: Any) -> pd.Series | None:
    """Return what `value_of` gave as one flat column, or None if it gave no values."""
    if isinstance(value, pd.Series | pd.Categorical):
        return pd.Series(value).reset_index(drop=True)
    has_values = np.isscalar(value) or isinstance(value, np.ndarray | pd.DataFrame | pd.Index)
    return pd.Series(np.ravel(value)) if has_values else None


def is_number(values: pd.Series) -> bool:
    """Whether a formula engine takes a column as numbers or flags, and not as a factor."""
    return values.dtype.kind in "biuf"


def same_values(first: pd.Series, second: pd.Series) -> bool:
    """Whether two columns are of one kind, and equal but for rounding."""
    if is_number(first) != is_number(second) or not first.isna().equals(second.isna()):
        return False
    first, second = first.dropna(), second.dropna()
    if not is_number(first):
        return first.tolist() == second.tolist()
    # Long integers would lose their differences as floats.
    base = int(first.min()) if first.dtype.kind in "iu" and len(first) else 0
    a, b = (
        (each.astype(object) - base).to_numpy(dtype=float) if base else each.to_numpy(dtype=float)
        for each in (first, second)
    )
    spread = a[np.isfinite(a)].std() if np.isfinite(a).any() else 0
    return np.allclose(a, b, rtol=0, atol=SAME_SDS * spread)
