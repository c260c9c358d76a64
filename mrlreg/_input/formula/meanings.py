"""The rule for an expression that both R and Python can read.

If the two readings differ on the user's data it is refused, with a spelling for each. The
exceptions are R's documented forms: a number as a power, and & or | between conditions. One
that releases have always read as Python does gets a warning instead, so that programs keep working.
"""

from __future__ import annotations

import ast
from collections.abc import Callable
from copy import deepcopy
from functools import reduce
from typing import Any

import pandas as pd

from ..._caller import warn
from ...exceptions import DataWarning, InputError
from ..columns import read_column
from .names import ALIAS, STANDARD_NAMES, Names, with_column_names
from .probes import as_values, is_number, same_values, value_of

_BITWISE = {ast.BitAnd: "bitwise_and", ast.BitOr: "bitwise_or", ast.BitXor: "bitwise_xor"}


class Data:
    """The columns, for the questions that the text of a formula leaves open."""

    def __init__(self, names: Names) -> None:
        self._names = names

    def as_given(self, node: ast.expr) -> pd.Series | None:
        """Return what pandas makes of an expression, or None if it fails."""
        return self._values(node, lambda values, _: values.reset_index(drop=True))

    def values(self, node: ast.expr) -> pd.Series | None:
        """Do the same, but if that fails, with numbers that are stored as text read as such."""
        given = self.as_given(node)
        return self._values(node, read_column) if given is None else given

    def _values(self, node: ast.expr, read: Any) -> pd.Series | None:
        names, aliases = self._names, ALIAS.findall(ast.unparse(node))
        columns = {alias: read(names.values(alias), names.columns[alias]) for alias in aliases}
        return as_values(value_of(node, STANDARD_NAMES | names.context, columns))

    def is_flag(self, node: ast.expr) -> bool:
        """Whether an expression gives only 0 and 1, or true and false."""
        negated = isinstance(getattr(node, "op", None), ast.Not | ast.Invert)
        if negated or isinstance(node, ast.Compare | ast.BoolOp):
            return True
        values = self.values(node)
        return values is not None and set(values.dropna().unique()) <= {0, 1, "0", "1"}

    def is_boolean(self, node: ast.expr) -> bool:
        """Whether a column, or an expression of one, holds true and false."""
        values = self.values(node) if has_column(node) else None
        return values is not None and values.dtype.kind == "b"

    def shown(self, node: ast.expr) -> str:
        return with_column_names(ast.unparse(node), self._names.columns)


def has_column(node: ast.AST) -> bool:
    return bool(ALIAS.search(ast.unparse(node)))


def _numpy(function: str, *arguments: ast.expr) -> ast.expr:
    return ast.Call(ast.Attribute(ast.Name("np"), function), list(arguments), [])


class Counted(ast.NodeTransformer):
    """Makes true and false count as 1 and 0 in sums and differences, as they do in R."""

    def __init__(self, data: Data) -> None:
        self._data = data

    def _sum(self, node: ast.BinOp) -> ast.expr:
        return ast.BinOp(ast.BinOp(ast.Constant(1), ast.Mult(), node.left), node.op, node.right)

    def _negative(self, operand: ast.expr) -> ast.expr:
        return ast.BinOp(ast.UnaryOp(ast.USub(), ast.Constant(1)), ast.Mult(), operand)

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        is_sum = isinstance(node.op, ast.Add | ast.Sub)
        if is_sum and all(map(self._data.is_boolean, (node.left, node.right))):
            return self._sum(node)
        return node

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        self.generic_visit(node)
        if isinstance(node.op, ast.USub) and self._data.is_boolean(node.operand):
            return self._negative(node.operand)
        return node


class _InPython(Counted):
    """Spells Python's meaning with functions, which R's rules cannot regroup."""

    def _sum(self, node: ast.BinOp) -> ast.expr:
        return _numpy("logical_or", node.left, node.right)

    def _negative(self, operand: ast.expr) -> ast.expr:
        return _numpy("logical_not", operand)

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        own = super().visit_BinOp(node)
        function = _BITWISE.get(type(node.op))  # type: ignore[arg-type]
        return _numpy(function, node.left, node.right) if function else own


class _InR(ast.NodeTransformer):
    """Spells R's meaning in Python, from a tree in which & and | have become words."""

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        self.generic_visit(node)
        conditions: list[ast.expr] = [
            x if isinstance(x, ast.Compare) else ast.Compare(x, [ast.NotEq()], [ast.Constant(0)])
            for x in node.values
        ]
        operator = ast.BitAnd() if isinstance(node.op, ast.And) else ast.BitOr()
        # Python needs no brackets around this within a comparison, and R does.
        joined = reduce(lambda a, b: ast.BinOp(a, operator, b), conditions)
        return ast.Name(f"({ast.unparse(joined)})")

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        if isinstance(node.op, ast.BitXor):
            return ast.BinOp(
                ast.BinOp(ast.Constant(1), ast.Mult(), node.left), ast.Pow(), node.right
            )
        return node


def _joins_conditions(worded: ast.expr, by_row: Callable[[ast.expr], ast.expr], data: Data) -> bool:
    """Whether each & and | stands between conditions, as in R's documented form."""

    def is_condition(node: ast.expr) -> bool:
        if isinstance(node, ast.Compare):
            return has_column(node)
        is_either = isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor)
        values = data.values(by_row(node))
        # Words and missing values are for the reader of flags to judge.
        is_flag = values is None or not is_number(values) or values.dropna().isin([0, 1]).all()
        return bool(is_flag and not is_either)

    joints = (node for node in ast.walk(worded) if isinstance(node, ast.BoolOp))
    return all(is_condition(operand) for node in joints for operand in node.values)


def _warn_of_grouping(typed: ast.expr, rewritten: ast.expr, data: Data) -> None:
    """Warn where ``a & b == 0``, which is read as in R, means something else to pandas."""

    def joins_columns(node: ast.expr) -> bool:
        if not (isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr)):
            return False
        return has_column(node.left) and has_column(node.right)

    comparisons = [node for node in ast.walk(typed) if isinstance(node, ast.Compare)]
    if any(joins_columns(x) for node in comparisons for x in (node.left, *node.comparators)):
        warn(
            f"{data.shown(typed)} is read as in R, as {data.shown(rewritten)}. In Python, & and | "
            "bind before a comparison, as in (a & b) == 0. Write the brackets that you mean.",
            DataWarning,
        )


def needs_counts(
    typed: ast.AST, worded: ast.AST, by_row: Callable[[ast.expr], ast.expr], data: Data
) -> bool:
    """Apply the rule, and say whether true and false are to be `Counted`.

    ``worded`` is the same text with R's precedence, which ``by_row`` turns into Python.
    """
    in_python = None
    if isinstance(typed, ast.expr) and isinstance(worded, ast.expr):
        plain = by_row(worded)
        counted = Counted(data).visit(deepcopy(plain))
        if ast.unparse(counted) == ast.unparse(plain) == ast.unparse(typed):
            return True
        in_python = data.as_given(typed)
    if in_python is None:
        # A call that only an engine knows, such as center(), may hold what Python can read.
        children = list(map(list, map(ast.iter_child_nodes, (typed, worded))))
        if type(typed) is not type(worded) or len(children[0]) != len(children[1]):
            return True
        pairs = zip(*children, strict=True)
        return all([needs_counts(a, b, by_row, data) for a, b in pairs])
    assert isinstance(typed, ast.expr) and isinstance(worded, ast.expr)
    as_released, in_r = data.values(plain), data.values(counted)
    is_python = as_released is not None and same_values(in_python, as_released)
    # R has no ~ for a negation, so Python's reading is then the only one.
    negates = any(isinstance(node, ast.Invert) for node in ast.walk(typed))
    if is_python and (negates or (in_r is not None and same_values(in_python, in_r))):
        return not negates
    if not is_python and _joins_conditions(worded, by_row, data):
        if in_r is not None and is_number(in_python):
            _warn_of_grouping(typed, counted, data)
        return True
    in_r_spelt = Counted(data).visit(_InR().visit(deepcopy(worded)))
    text = (
        f"An expression has one value in R and another in Python. Write {data.shown(in_r_spelt)} "
        f"for R's meaning, or {data.shown(_InPython(data).visit(deepcopy(typed)))} for Python's."
    )
    if not is_python:
        raise InputError(text)
    warn(f"{text} It is read as Python's.", DataWarning)
    return False
