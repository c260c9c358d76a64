"""Covariates that give the outcome away, as a dot in a formula easily takes in."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from .._core.arrays import Array
from ..exceptions import InputError
from .coding import Coding
from .columns import is_factor

# So many rows are looked at first, since nearly every column is cleared by them.
_FIRST_ROWS = 200
# Chance can match a column with fewer different times than this, or fewer rows of each outcome.
_FEWEST_TIMES, _FEWEST_EACH = 10, 20
# A status has no more values than this.
_MOST_CODES = 6
# Leaves room for a time in another unit, rounded to a few digits.
_SAME_CORRELATION = 1 - 1e-7


def _is_the_time(values: Array, time: Array) -> bool:
    for rows in (slice(None, None, 1 + len(time) // _FIRST_ROWS), slice(None)):
        x, y = values[rows] - values[rows].mean(), time[rows] - time[rows].mean()
        if not (x @ y) ** 2 > _SAME_CORRELATION**2 * (x @ x) * (y @ y):
            return False
    return len(np.unique(time)) >= _FEWEST_TIMES


def _tells_the_event(column: pd.Series, event: Array) -> bool:
    codes, values = pd.factorize(column)
    if len(values) > _MOST_CODES or min(event.sum(), (~event).sum()) < _FEWEST_EACH:
        return False
    return not set(codes[event]) & set(codes[~event])


def refuse_outcome_as_covariate(coding: Coding, outcomes: Mapping[str, Array]) -> None:
    """Refuse a column that is one of some times, or of true/false outcomes, named in words."""
    for alias, column in coding.frame.items():
        is_number = not is_factor(column) and column.dtype.kind == "f"
        for what, outcome in outcomes.items():
            with np.errstate(over="ignore", invalid="ignore"):
                if outcome.dtype.kind == "b":
                    found = _tells_the_event(column, outcome)
                else:
                    found = is_number and _is_the_time(column.to_numpy(), outcome)
            if found:
                name = coding.columns[str(alias)]
                raise InputError(
                    f"{name!r} gives away {what}, which nobody knows in advance, so it cannot be a "
                    f"covariate. Leave it out; after a dot, write . - {name}."
                )
