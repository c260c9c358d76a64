"""The ages of a life table: single years, or groups."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ..._core.arrays import Array
from ...exceptions import InputError
from ..columns import spelling

OLDEST = 130
_NUMBER = r"(\d+)(?:[.,]0+)?"
_EXPONENT = re.compile(r"[\d.]+e\+?\d+")
_SINGLE = re.compile(rf"y?{_NUMBER}(?: years?)?")
_OPEN = re.compile(
    rf"{_NUMBER}(?: years)? ?(?:\+|plus|(?:and|or|&) (?:over|older|above))(?: years)?"
    r"|(?:>=|≥|y_ge) ?(\d+)(?: years)?"
)
_RANGE = re.compile(rf"[\[(]?{_NUMBER} ?(?:[-–—−]|to|, ) ?{_NUMBER}(?: years)?[\])]?")
_UNDER = re.compile(r"(?:<|&lt;|y_lt|under|less than) ?(\d+)(?: years?)?")


@lru_cache(1024)
def _bounds(label: str) -> tuple[int, float]:
    """Return the first age of a group, and the last that its label names: NaN if it names none."""
    text = " ".join(spelling(label).casefold().split())
    if _EXPONENT.fullmatch(text):
        text = spelling(float(text))
    if found := _SINGLE.fullmatch(text):
        return int(found[1]), np.nan
    if found := _OPEN.fullmatch(text):
        return int(found[1] or found[2]), np.inf
    if found := _RANGE.fullmatch(text):
        return int(found[1]), int(found[2])
    if found := _UNDER.fullmatch(text):
        return 0, int(found[1]) - 1
    raise InputError(
        f"The life table has the age {label!r:.40}. Write whole years, or groups such as '5-9' and "
        "'85+'. A spreadsheet may have turned a group into a date."
    )


def _gap(first: float, last: float, where: str) -> InputError:
    ages = f"age {first:g}" if first == last else f"ages {first:g} to {last:g}"
    return InputError(f"The life table has a gap{where}: there is no row for {ages}. Add it.")


def _refuse_uneven(starts: Array, where: str) -> None:
    """Groups that are given by their first ages may widen, as in 0, 1, 5, 10, but not narrow."""
    widths = np.diff(starts)
    for k in range(1, len(widths)):
        goes_on = k + 1 < len(widths) and widths[k + 1] >= widths[k]
        if widths[k] > widths[k - 1] and not goes_on and starts[k + 1] != 5:
            raise _gap(starts[k] + widths[k - 1], starts[k + 1] - 1, where)
    if len(widths) > 1 and widths[0] > widths[1]:
        raise _gap(starts[0] + widths[1], starts[1] - 1, where)


def read_groups(labels: Sequence[str], where: str) -> tuple[Array, Array, bool]:
    """Return the order of some rows, the edges of their groups, and whether the last is open.

    An open group is taken to be as wide as the one before. ``where`` names this part of the table.
    """
    bounds = np.array([_bounds(label) for label in labels])
    order = np.argsort(bounds[:, 0], kind="stable")
    starts, lasts = bounds[order].T
    if starts[-1] > OLDEST:
        raise InputError(f"The life table has the age {starts[-1]:g}. Its ages must be in years.")
    named = np.flatnonzero(np.isfinite(lasts[:-1]))
    # Some tables write 0-1, 1-2 and so on, where each label ends with the next one's start.
    touching = len(named) > 0 and len(named) == len(starts) - 1 and (lasts[:-1] == starts[1:]).all()
    stops = lasts + (not touching)
    if len(named):
        stops = np.where(np.isnan(lasts), starts + 1, stops)
    for k in np.flatnonzero((stops[:-1] > starts[1:]) | (np.diff(starts) == 0)):
        raise InputError(
            f"The life table has overlapping age groups{where}: {labels[order[k]]!r} and "
            f"{labels[order[k + 1]]!r}. Each age needs one row for each sex and year, so keep one "
            "population, and name those columns sex and year."
        )
    for k in np.flatnonzero(stops[:-1] < starts[1:]):
        raise _gap(stops[k], starts[k + 1] - 1, where)
    if not len(named):
        _refuse_uneven(starts, where)
    last_width = stops[-1] - starts[-1]
    if not np.isfinite(last_width):
        last_width = starts[-1] - starts[-2] if len(starts) > 1 else 1
    is_open = np.isinf(lasts[-1]) or (np.isnan(lasts[-1]) and last_width > 1)
    return order, np.append(starts, starts[-1] + last_width).astype(int), bool(is_open)
