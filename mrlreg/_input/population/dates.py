"""Calendar years, from numbers and from dates in their usual forms."""

from __future__ import annotations

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ...exceptions import InputError
from ..columns import read_column, read_numbers

# A number outside these is a count of days or seconds, or a year that has lost its century.
_YEARS = 1500, 2200
# Dates as whole numbers, such as 19850701.
_DIGITS = 10_000
_NUMBER = re.compile(r"[-+]?\d+([.,]\d+)?")
_YEAR_LAST = re.compile(r"(\d\d?)[-./](\d\d?)[-./](\d{4})( .*)?")
_FOUR_DIGITS = re.compile(r"(?<!\d)\d{4}(?!\d)")


def is_date(value: Any) -> bool:
    """Whether a value is a date, or a text that starts as an ISO date does."""
    if isinstance(value, str):
        return bool(re.match(r"\d{4}[-/]\d\d?", value))
    return isinstance(value, datetime.date | np.datetime64 | pd.Period)


def _year_last(texts: pd.Series, name: str) -> pd.Series:
    """Read dates such as 01/07/1985, whose order of day and month the column must show."""
    parts = texts.str.extract(_YEAR_LAST).iloc[:, :3].astype(int)
    readings = [
        pd.to_datetime(parts.set_axis([*order, "year"], axis=1), errors="coerce")
        for order in (("day", "month"), ("month", "day"))
    ]
    first, *others = [dates for dates in readings if dates.notna().all()] or readings[:1]
    if others and not first.equals(others[0]):
        raise InputError(
            f"{name!r} holds {texts[first != others[0]].iloc[0]!r}, in which either the day or the "
            "month may come first. Convert it with pd.to_datetime(column, dayfirst=True), or False."
        )
    return first


def _from_text(texts: pd.Series, name: str) -> pd.Series:
    if texts.str.fullmatch(_YEAR_LAST).all():
        dates = _year_last(texts, name)
    else:
        plain = texts.str.contains(_FOUR_DIGITS) & ~texts.str.fullmatch(_YEAR_LAST)
        dates = pd.to_datetime(texts.where(plain), format="mixed", errors="coerce", utc=True)
    if dates.isna().any():
        raise InputError(
            f"{name!r} holds {texts[dates.isna()].iloc[0]!r}, which is no year or date. Write it "
            "as 1985 or 1985-07-01."
        )
    return dates


def _with_fraction(dates: pd.Series) -> Array:
    years = dates.dt.year + (dates.dt.day_of_year - 1) / 365.25
    return np.asarray(years.to_numpy(dtype=float, na_value=np.nan))


def read_years(values: pd.Series, name: str) -> Array:
    """Return calendar years, with the fraction of any date."""
    if values.dtype.kind == "M":
        return _with_fraction(values)
    if values.dtype.kind not in "iuf":
        codes, found = pd.factorize(values.astype(object))
        texts = pd.Series([str(value).strip() for value in found], dtype=object)
        given, years = texts[texts != ""], np.full(len(texts) + 1, np.nan)
        if not given.str.fullmatch(_NUMBER).all():
            years[given.index] = _with_fraction(_from_text(given, name))
            return years[codes]
    numbers = read_numbers(read_column(values, name), name)
    leading = numbers[~np.isnan(numbers)] // _DIGITS
    if len(leading) and _YEARS[0] <= leading.min() <= leading.max() <= _YEARS[1]:
        dates = pd.to_datetime(
            pd.Series(numbers).map("{:.0f}".format), format="%Y%m%d", errors="coerce"
        )
        numbers = np.where(dates.isna(), numbers, _with_fraction(dates))
    if (odd := (numbers < _YEARS[0]) | (numbers > _YEARS[1])).any():
        raise InputError(
            f"{name!r} holds {numbers[odd][0]:g}, which is no calendar year. Write all four "
            "digits, or pass dates. Days from SAS or Stata become dates with "
            "pd.to_datetime(column, unit='D', origin='1960-01-01'), and those from R with the "
            "origin '1970-01-01'."
        )
    return numbers
