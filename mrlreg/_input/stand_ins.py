"""Synthetic rows that teach a formula its columns and levels in place of the training rows."""

from __future__ import annotations

import io
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd

from .._caller import noting_warnings
from ..exceptions import InputError, MRLWarning
from .coding import Coding, differs
from .columns import is_factor

# A numeric column becomes the means of at most this many blocks of at least this many values.
_MOST_BLOCKS, _FEWEST_IN_BLOCK = 50, 5


def _values(coding: Coding, alias: str) -> pd.Series:
    """Return a column's levels, or else the means of its sorted values in blocks."""
    column = coding.frame[alias]
    known = column.dropna().sort_values()
    few = coding.is_stepped(alias) and known.nunique() * _FEWEST_IN_BLOCK <= len(known)
    levels = is_factor(column) or coding.is_declared_factor(alias) or column.dtype.kind == "b"
    if levels or (few and known.nunique() <= 2 * _MOST_BLOCKS):
        values = known.drop_duplicates()
    else:
        count = int(np.clip(len(known) // _FEWEST_IN_BLOCK, 2, _MOST_BLOCKS))
        values = known.groupby(np.arange(len(known)) * count // len(known)).mean()
        if column.dtype.kind == "f" and (known % 1 == 0).all():
            values = values.round()
    return pd.concat([values, column[column.isna()][:1]]) if column.hasnans else values


def _stand_in_frame(coding: Coding) -> pd.DataFrame:
    columns = {alias: _values(coding, alias) for alias in coding.columns}
    # Each level comes twice, so that no factor looks like an identifier.
    rows = np.arange(2 * max(map(len, columns.values()), default=1))
    return pd.DataFrame(
        {alias: values.iloc[rows % len(values)].array for alias, values in columns.items()}, rows
    )


def _longest_column(value: Any) -> int:
    """Return the length of the longest array or list that a value, or a function, holds."""
    lengths = [0]

    class Measurer(cloudpickle.Pickler):
        def persistent_id(self, part: Any) -> None:
            if isinstance(part, list | pd.Series | pd.DataFrame | dict):
                lengths.append(len(part))
            elif isinstance(part, np.ndarray):
                lengths.append(max(part.shape, default=0))

    Measurer(io.BytesIO()).dump(value)
    return max(lengths)


def coding_without_rows(coding: Coding, response: list[str]) -> Coding:
    """Return a coding that has learnt the same from stand-in rows, or refuse."""
    coding.refuse_if_changed()
    for name, value in coding.context.items():
        if _longest_column(value) >= len(coding.frame):
            raise InputError(
                f"The formula uses {name!r}, which holds a value for every row, so remove_data "
                "cannot take the rows out. Add the column to the data and fit again."
            )
    design = coding.encode(coding.frame)
    twin = Coding(coding.code, coding.columns, coding.engine, coding.context, response)
    refusal = InputError(
        "The formula's levels or knots cannot be kept without the rows. Add the columns that it "
        "computes to the data, and fit again."
    )
    try:
        with noting_warnings(hold=MRLWarning):
            twin.learn(_stand_in_frame(coding))
        twin.recall(coding.memories())
        same = len(twin.names) == len(coding.names)
        same = same and not differs(twin.encode(coding.frame), design).any()
    except InputError as error:
        raise refusal from error
    if not same:
        raise refusal
    twin.names, twin.terms = coding.names, coding.terms
    return twin
