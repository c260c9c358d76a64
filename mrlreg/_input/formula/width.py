"""Refusing too wide a design before an engine spends time or memory on it."""

from __future__ import annotations

import ast
import math
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from patsy import PatsyError
from patsy.parse_formula import parse_formula

from ...exceptions import InputError
from ..options import MAX_COLUMNS
from .engines import Term
from .names import ALIAS
from .probes import as_values, parsed, value_of

# A minus sign may take terms away again, so counting stops only well past the limit.
_MOST_COUNTED = 4 * MAX_COLUMNS
_NO_PRODUCTS = re.compile(rf"(?:[\s+()]|{ALIAS.pattern})*+")
_Terms = set[frozenset[str]]


def refuse_width(width: int, more: str = "") -> None:
    """Refuse a design of this many columns, if that is past the limit."""
    if width > MAX_COLUMNS:
        raise InputError(
            f"The design would have {more}{width} columns; the limit is {MAX_COLUMNS}. "
            "Drop terms or merge the levels of factors."
        )


def _crossed(left: _Terms, right: _Terms) -> _Terms:
    terms: _Terms = set()
    for first, second in product(left, right):
        terms.add(first | second)
        if len(terms) > _MOST_COUNTED:
            refuse_width(_MOST_COUNTED, "over ")
    return terms


def _expanded(node: Any) -> _Terms:
    """Return the terms of a tree of patsy's, or fewer where an operator is not known here."""
    later = []
    while node.type in ("+", "-") and len(node.args) == 2:
        later.append((node.type, node.args[1]))
        node = node.args[0]
    terms: _Terms = set()
    if node.type == "PYTHON_EXPR":
        terms = {frozenset([node.token.extra])}
    elif node.type in ("*", ":"):
        left, right = map(_expanded, node.args)
        terms = _crossed(left, right) | (left | right if node.type == "*" else set())
    elif node.type == "**":
        terms = base = _expanded(node.args[0])
        power = getattr(node.args[1].token, "extra", "")
        for _ in range(min(int(power), len(base)) - 1 if str(power).isdigit() else 0):
            terms = _crossed(terms, base)
    for sign, operand in reversed(later):
        (terms.update if sign == "+" else terms.difference_update)(_expanded(operand))
    return terms


def refuse_many_terms(code: str) -> None:
    """Refuse a right side by its terms alone, of which each has a column or more."""
    if _NO_PRODUCTS.fullmatch(code):
        refuse_width(len(set(ALIAS.findall(code))))
    elif len(ALIAS.findall(code)) > math.log2(MAX_COLUMNS):
        # What cannot be read is left for the engine to explain.
        with suppress(PatsyError):
            refuse_width(len(_expanded(parse_formula(code).args[-1])), "at least ")


def _width(factor: str, frame: pd.DataFrame, names: Mapping[str, Any]) -> int:
    tree = parsed(factor)
    if isinstance(tree, ast.Call) and ast.unparse(tree.func) not in names:
        # An engine's own transform, such as a spline, says how many columns it makes.
        counts = [each.value for each in tree.keywords if each.arg in ("df", "degree")]
        counts += tree.args[1:2] * (ast.unparse(tree.func) in ("bs", "cr", "cc", "cs", "poly"))
        sizes = [value_of(count, names, {}) for count in counts]
        if whole := [size for size in sizes if isinstance(size, int)]:
            return max(whole) - 1
    if isinstance(tree, ast.Call) and ast.unparse(tree.func) == "C":
        tree.args, tree.keywords = tree.args[:1], []
    columns = {alias: frame[alias] for alias in ALIAS.findall(factor)}
    value = None if tree is None else value_of(tree, {**names, "C": pd.Categorical}, columns)
    if isinstance(value, np.ndarray | pd.DataFrame) and value.ndim == 2:
        return int(value.shape[1])
    if (values := as_values(value)) is None or values.dtype.kind != "O":
        return 1
    return max(len(values.astype("category").cat.categories) - 1, 1)


def refuse_wide_design(
    terms: Iterable[Term], frame: pd.DataFrame, names: Mapping[str, Any]
) -> None:
    """Refuse terms by the levels and columns that their factors would have in some rows."""
    terms = list(terms)
    widths = {factor: _width(factor, frame, names) for factor in set().union(*terms)}
    refuse_width(sum(math.prod(widths[factor] for factor in term) for term in terms))
