"""Finding the expressions, such as ``x - x.mean()``, that give a row a value by the others.

Two checks back each other up. A statistic written in the formula shows as a call that turns a
column into something shorter, whatever the data. One inside a user's function shows when the most
extreme rows are put in other company.
"""

from __future__ import annotations

import ast
from collections.abc import Iterator, Mapping
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..columns import is_factor
from .names import ALIAS
from .probes import value_of
from .splines import CUBIC, patsy_class

_REMEMBERING = {"bs", *CUBIC, "te", "poly", "center", "scale", "standardize"}
# Among this many copies of the other extreme, a row lies 14 SDs out and past the 99th percentile.
_CROWD = 200
_RELATIVE_ROUNDING = 1e-9


class _WithoutMemory(ast.NodeTransformer):
    """Puts its data in place of each call that remembers the training rows.

    Attributes
    ----------
    others
        The further arguments that are worked out anew for new data.
    """

    def __init__(self, names: Mapping[str, Any], engine: str) -> None:
        self._names, self._engine = names, engine
        self.others: list[ast.expr] = []

    def _remembers(self, name: str) -> bool:
        if (value := self._names.get(name)) is None:
            return name in _REMEMBERING or name in ("C", "I")
        stateful = hasattr(value, "__is_stateful_transform__") and self._engine == "formulaic"
        return stateful or patsy_class(value) is not None

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        if not (isinstance(node.func, ast.Name) and node.args and self._remembers(node.func.id)):
            return node
        if node.func.id == "te" or (node.func.id == "C" and self._engine == "formulaic"):
            self.others += [*node.args[1:], *(keyword.value for keyword in node.keywords)]
        return node.args[0]


def _value(node: ast.expr, names: Mapping[str, Any], frame: pd.DataFrame) -> Any:
    return value_of(node, names, dict(frame.reset_index(drop=True)))


def _has_rows(value: Any, n: int) -> bool:
    return n in getattr(value, "shape", [len(value)] if isinstance(value, list) else [])


def _takes_a_statistic(tree: ast.expr, names: Mapping[str, Any], frame: pd.DataFrame) -> bool:
    for node in ast.walk(tree):
        # A length alone may only size an array; where it does more, other company shows it.
        if not isinstance(node, ast.Call) or ast.unparse(node.func) == "len":
            continue
        if ALIAS.search(ast.unparse(node)):
            value = _value(node, names, frame)
            known = isinstance(value, Number | str | pd.Timestamp) or hasattr(value, "shape")
            if known and not _has_rows(value, len(frame)):
                return True
    return False


def _companies(frame: pd.DataFrame) -> Iterator[Array]:
    """Yield sets of rows in which one that leans on the others would change."""
    yield np.arange(len(frame))[::-1]
    for _, column in frame.items():
        order = column.astype("category") if column.dtype == object else column
        order = order.cat.codes if is_factor(order) else order
        known = np.flatnonzero(column.notna())
        values = order.iloc[known]
        ends = [known[values.argmin()], known[values.argmax()]] if len(known) else []
        for row in (*ends, *np.flatnonzero(column.isna())[:1]):
            yield np.array([row])
            yield from (np.array([row] + [other] * _CROWD) for other in ends if other != row)


def _same(value: Any, whole: Any, rows: Array) -> bool:
    if not _has_rows(value, len(rows)):
        return False
    found, expected = np.asarray(value), np.asarray(whole)
    if found.shape != expected[rows].shape:
        return False
    if found.dtype.kind == expected.dtype.kind == "f":
        slack = _RELATIVE_ROUNDING * np.abs(expected[np.isfinite(expected)]).max(initial=0)
        return np.allclose(found, expected[rows], rtol=0, atol=slack, equal_nan=True)
    known = ~pd.isna(found)
    same_gaps = np.array_equal(known, ~pd.isna(expected[rows]))
    return same_gaps and bool(np.all(found[known] == expected[rows][known]))


def depends_on_other_rows(
    code: str, frame: pd.DataFrame, names: Mapping[str, Any], engine: str
) -> bool:
    """Whether a factor of a formula could code the same row differently in other data."""
    remover = _WithoutMemory(names, engine)
    frame = frame[list(dict.fromkeys(ALIAS.findall(code)))]
    for tree in (remover.visit(ast.parse(code.strip(), mode="eval").body), *remover.others):
        if isinstance(tree, ast.Name):
            continue
        if _takes_a_statistic(tree, names, frame):
            return True
        whole = _value(tree, names, frame)
        if _has_rows(whole, len(frame)) and not all(
            _same(_value(tree, names, frame.iloc[rows]), whole, rows) for rows in _companies(frame)
        ):
            return True
    return False
