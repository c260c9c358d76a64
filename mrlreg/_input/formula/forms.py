"""Giving an expression a column as the user has it.

Reading makes each column plain: floats, a factor with no order, or times with no zone. Where an
expression could tell the difference, the column's form is put back before it is evaluated. A form
is an array with no values, which stands for its dtype.
"""

from __future__ import annotations

import ast
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types
from pandas.api.extensions import ExtensionArray

from ...exceptions import InputError
from ..columns import is_factor, level_codes, read_column
from .names import ALIAS, AS_FLAG, with_column_names
from .probes import as_values, is_number, parsed, same_values, value_of

Forms = dict[str, ExtensionArray]
_TEXT = pd.array([], dtype=object)
# Integers that floats hold exactly, and those that only a factor's levels do.
_INTEGERS, _LONG_INTEGERS = pd.array([], dtype="Int32"), pd.array([], dtype="Int64")


def _form_of(values: pd.Series, name: str) -> ExtensionArray | None:
    """Return what reading would take from a column, if anything."""
    if isinstance(values.dtype, pd.CategoricalDtype | pd.DatetimeTZDtype):
        return values.array[:0].copy()
    kind = types.infer_dtype(values)
    if kind == "integer":
        return _LONG_INTEGERS if is_factor(read_column(values, name, as_factor=True)) else _INTEGERS
    return _TEXT if kind == "string" else None


def keeps_levels(form: ExtensionArray | None) -> bool:
    """Whether a column must be read as a factor for its form to be put back."""
    return form is not None and str(form.dtype) in ("object", "Int64")


def in_form(column: pd.Series, form: ExtensionArray) -> pd.Series:
    """Give a column that was read its form."""
    dtype = form.dtype
    if isinstance(dtype, pd.DatetimeTZDtype):
        return column.dt.tz_localize("UTC").dt.tz_convert(dtype.tz)
    if isinstance(dtype, pd.CategoricalDtype):
        codes = level_codes(column, dtype.categories, str(column.name))
        return pd.Series(pd.Categorical.from_codes(codes, dtype=dtype), column.index)
    if dtype.kind != "i":
        return column.astype(object)
    # A stated change, or a new row, may lie between two integers.
    with suppress(TypeError, ValueError, OverflowError):
        whole = (column.astype(object) if is_factor(column) else column).astype("Int64")
        return whole if whole.hasnans else whole.astype(np.int64)
    return column.astype(object) if is_factor(column) else column


def _uses(code: str) -> Iterator[tuple[str, ast.expr | None]]:
    """Yield each alias with the smallest expression that computes something from it, if any."""
    if (tree := parsed(code)) is None:
        return
    parents = {child: node for node in ast.walk(tree) for child in ast.iter_child_nodes(node)}
    for name in ast.walk(tree):
        if not (isinstance(name, ast.Name) and ALIAS.fullmatch(name.id)):
            continue
        use = parents.get(name)
        while isinstance(use, ast.List | ast.Tuple | ast.keyword | ast.Dict) and use in parents:
            use = parents[use]
        while isinstance(use, ast.Attribute):
            outer = parents.get(use)
            if use not in (getattr(outer, "value", None), getattr(outer, "func", None)):
                break
            use = outer
        marker = ast.unparse(use.func) if isinstance(use, ast.Call) else None
        if marker == "I" or use is None:
            yield name.id, None
        elif marker not in ("C", AS_FLAG):
            assert isinstance(use, ast.expr)
            yield name.id, use


def _plainly_read(values: pd.Series, name: str) -> pd.Series | InputError:
    """Return a column without its form. Levels are reversed, since none is sure of its place."""
    try:
        column = read_column(values, name).rename(name)
    except InputError as error:
        return error
    if not is_factor(column):
        return column
    return column.cat.reorder_categories(column.cat.categories[::-1])


def _varies(values: pd.Series) -> bool:
    return values.astype(str).nunique() > 1


def _wants_form(use: ast.expr, own: Any, plain: Any, is_numeric_text: bool) -> bool | None:
    """Choose between what a use gives with the form and without; None if it is the same."""
    own, plain = as_values(own), as_values(plain)
    if own is None or plain is None:
        return None if own is plain else plain is None
    if same_values(own, plain):
        return None
    if not is_numeric_text or not is_number(plain):
        return True
    if same_values(pd.to_numeric(own, errors="coerce"), plain):
        return False
    # Text never equals a number, so the reading in which all rows are alike is not the one meant.
    if _varies(own) != _varies(plain):
        return _varies(own)
    if isinstance(use, ast.Compare):
        return any(isinstance(getattr(node, "value", None), str) for node in ast.walk(use))
    if _is_method(use):
        return _varies(own)
    if is_number(own):
        raise _TwoReadings
    return False


class _TwoReadings(Exception):
    """An expression makes sense of a column both as text and as numbers."""


def _is_method(use: ast.expr) -> bool:
    return bool(ALIAS.match(ast.unparse(use))) and not isinstance(use, ast.BinOp | ast.Compare)


def _is_arithmetic(use: ast.expr) -> bool:
    """Whether floats give what integers would, and without their overflow."""
    return isinstance(use, ast.BinOp | ast.UnaryOp | ast.Compare) or (
        isinstance(use, ast.Call) and ast.unparse(use.func).startswith("np.")
    )


def choose_forms(
    expressions: list[str],
    columns: Mapping[str, str],
    values: Callable[[str], pd.Series],
    names: Mapping[str, Any],
) -> Forms:
    """Return, by alias, the form of each column that some expression needs it of.

    Numbers that are stored as text stay numbers, unless the formula treats them as text.
    """
    uses: dict[str, list[ast.expr | None]] = {}
    for code in expressions:
        for alias, use in _uses(code):
            uses.setdefault(alias, []).append(use)
    forms: Forms = {}
    seen: dict[str, Any] = {}
    for alias, own_uses in uses.items():
        if not any(own_uses) or (form := _form_of(values(alias), columns[alias])) is None:
            continue
        tried = [use for use in own_uses if use and not (form is _INTEGERS and _is_arithmetic(use))]
        if not tried:
            continue
        for other in {each for use in tried for each in ALIAS.findall(ast.unparse(use))} - {*seen}:
            seen[other] = _plainly_read(values(other), columns[other])
        name, plain = columns[alias], seen[alias]
        own = in_form(read_column(values(alias), name, keeps_levels(form)).rename(name), form)
        is_numeric_text = form is _TEXT and isinstance(plain, pd.Series) and is_number(plain)
        try:
            wanted = {
                _wants_form(
                    use,
                    value_of(use, names, seen | {alias: own}),
                    plain if isinstance(plain, InputError) else value_of(use, names, seen),
                    is_numeric_text,
                )
                for use in tried
            }
            if True in wanted and is_numeric_text and (False in wanted or None in own_uses):
                raise _TwoReadings
        except _TwoReadings:
            shown = with_column_names(ast.unparse(tried[0]), columns)
            raise InputError(
                f"{name!r} holds numbers as text, and with {shown} the formula could mean either."
                " Convert the column with pd.to_numeric, or add that term to the data."
            ) from None
        if True in wanted:
            forms[alias], seen[alias] = form, own
    return forms
