"""Reading one column, whatever its dtype, as numbers, flags, a factor or a time."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._caller import warn
from ..exceptions import DataWarning, InputError
from .options import listing

_DECIMAL_COMMA = re.compile(r"[-+−]?[\d.\s']*\d?,\d[\d,.]*([eE][-+]?\d+)?")
_DECORATED_NUMBER = re.compile(r"[^\w]{0,3}\d[\d.,'\s]*\s?[^\d\s]{0,8}")
_DATE = re.compile(
    r"(\d{4}[-/.]\d{1,2}[-/.]\d{1,2}|\d{1,2}[-/. ](\d{1,2}|[A-Za-z]{3,9})[-/. ]\d{2,4}"
    r"|[A-Za-z]{3,9}\.? \d{1,2},? \d{4})([ T].*)?"
)
# SAS and Stata have ".", "._" and ".a" to ".z".
_MISSING_MARK = re.compile(r"\.[a-z_]?|#?n/?a|<na>|n\.a\.|nan|null|-+|\?+", re.IGNORECASE)
# pandas reads the 0 of a SAS transport file as 16^-65, which a text file may have rounded.
_SAS_ZERO = (5.39e-79, 5.41e-79)
_FLOAT32_DIGITS = 6
# From here on, a float cannot tell an integer from the next.
_LONG_INTEGER = 2.0**53
# A category with more numeric levels than these is a number: surely, if some of its values have
# a label; and probably, if none has.
_MOST_BESIDE_LABELS, _MOST_NUMERIC_LEVELS = 6, 20


def date_error(name: str) -> InputError:
    """Explain that a date has to become a duration."""
    return InputError(
        f"{name!r} holds dates. Subtract the starting date to get a duration, for example "
        f"data['days'] = (pd.to_datetime(data[{name!r}]) - pd.to_datetime(data['start'])).dt.days."
    )


def read_column(values: pd.Series, name: str, as_factor: bool = False) -> pd.Series:
    """Return float, boolean, category, timedelta or datetime values on a plain index.

    Text is a factor unless it is numbers; with ``as_factor`` it always is, and so are integers
    that are too long for a float.
    """
    dtype = values.dtype
    if dtype.kind in "iuf":
        # A view would let later edits of the caller's data reach into the fit.
        numbers = values.to_numpy(dtype=float, na_value=np.nan, copy=True)
        if dtype.kind == "f" and dtype.itemsize == 4:
            numbers = _as_typed(numbers)
        elif dtype.kind != "f" and as_factor and _are_long(numbers):
            return _read_category(values.astype("category"), name)
        return pd.Series(without_sas_zero(numbers), copy=False)
    values = values.reset_index(drop=True)
    if isinstance(dtype, pd.ArrowDtype) and "dictionary" in str(dtype):
        return read_column(values.astype(object).astype("category"), name)
    if isinstance(dtype, pd.CategoricalDtype):
        return _read_category(values, name)
    if types.is_bool_dtype(dtype):
        return values.astype("boolean")
    if dtype.kind == "m":
        return values.astype("timedelta64[ns]" if isinstance(dtype, pd.ArrowDtype) else dtype)
    return _read_objects(values.astype(object), name, as_factor)


def _are_long(integers: np.ndarray) -> bool:
    return bool((np.abs(integers) >= _LONG_INTEGER).any())


def without_sas_zero(numbers: np.ndarray) -> np.ndarray:
    """Return the numbers with 0 for what a SAS transport file turns it into."""
    misread = (numbers > _SAS_ZERO[0]) & (numbers < _SAS_ZERO[1])
    return np.where(misread, 0.0, numbers) if misread.any() else numbers


def _as_typed(numbers: np.ndarray) -> np.ndarray:
    """Read a float32 as the short decimal that it stands for, if any: 2.3, not 2.29999995."""
    with np.errstate(all="ignore"):
        scale = 10 ** np.clip(_FLOAT32_DIGITS - 1 - np.floor(np.log10(np.abs(numbers))), 0, 22)
        short = np.round(numbers * scale) / scale
    return np.where(short.astype(np.float32) == numbers, short, numbers)


def _read_category(values: pd.Series, name: str) -> pd.Series:
    levels = values.cat.categories
    if levels.dtype.kind == "M":
        raise date_error(name)
    if levels.dtype == np.float32:
        levels = pd.Index(_as_typed(levels.to_numpy(dtype=float)))
    # Plain Python levels survive both formula engines and a round trip through a file.
    plain = [
        level if isinstance(level, str | int | float) else str(level) for level in levels.tolist()
    ]
    plain = [
        int(level)
        if isinstance(level, float) and float(without_sas_zero(np.array(level))).is_integer()
        else level
        for level in plain
    ]
    factor = pd.Categorical.from_codes(values.cat.codes.to_numpy(), pd.Index(plain, dtype=object))
    return pd.Series(
        factor.remove_categories([x for x in plain if isinstance(x, str) and not x.strip()])
    )


def _read_objects(values: pd.Series, name: str, as_factor: bool) -> pd.Series:
    missing = values.isna().to_numpy()
    kind = types.infer_dtype(values[~missing])
    values = values.where(~missing, None)
    if kind == "boolean":
        return values.astype("boolean")
    if kind in ("integer", "floating", "mixed-integer-float", "decimal", "empty"):
        numbers = values.astype(float).to_numpy()
        if kind == "integer" and as_factor and _are_long(numbers):
            levels = pd.Index(sorted(set(values[~missing])), dtype=object)
            return pd.Series(pd.Categorical(values, levels))
        return pd.Series(without_sas_zero(numbers))
    if kind in ("timedelta", "timedelta64"):
        return pd.to_timedelta(values)
    if kind in ("datetime", "datetime64", "date"):
        return pd.to_datetime(values, utc=True).dt.tz_localize(None)
    if kind == "period":
        raise date_error(name)
    if kind == "complex" or (kind == "mixed" and not values[~missing].map(types.is_scalar).all()):
        raise InputError(
            f"{name!r} holds values such as {values[~missing].iloc[0]!r}. Use real numbers or text."
        )
    if kind == "bytes":
        raise InputError(
            f"{name!r} holds bytes. Decode it first, with data[{name!r}].str.decode('utf-8')."
        )
    codes, distinct = pd.factorize(
        values if kind == "string" else values.map(str, na_action="ignore")
    )
    return _read_text(codes, [str(text) for text in distinct], name, as_factor)


def _read_text(codes: np.ndarray, texts: list[str], name: str, as_factor: bool) -> pd.Series:
    bare = pd.Series([text.strip().replace("−", "-") for text in texts], dtype=object)
    filled = (bare != "").to_numpy()
    numbers = pd.to_numeric(bare, errors="coerce").to_numpy(dtype=float, copy=True)
    numeric = ~np.isnan(numbers)
    if not as_factor:
        if numeric[filled].all():
            # to_numeric can be off in the last digit; float() rounds correctly.
            numbers[filled] = [float(text) for text in bare[filled]]
            return pd.Series(without_sas_zero(np.append(numbers, np.nan))[codes])
        counts = np.bincount(codes[codes >= 0], minlength=len(texts))
        _refuse_near_numbers(bare[filled], numeric[filled], counts[filled], name)
    levels = sorted(text for text, kept in zip(texts, filled, strict=True) if kept)
    position = pd.Index(levels, dtype=object).get_indexer(pd.Index(texts, dtype=object))
    return pd.Series(
        pd.Categorical.from_codes(np.append(position, -1)[codes], pd.Index(levels, dtype=object))
    )


def _refuse_near_numbers(
    texts: pd.Series, numeric: np.ndarray, counts: np.ndarray, name: str
) -> None:
    """Refuse text that was meant as numbers or dates, which would otherwise become a factor."""
    words = texts[~numeric]
    sampled = words.iloc[:200]

    def mostly(pattern: re.Pattern[str]) -> bool:
        return 2 * sum(bool(pattern.fullmatch(text)) for text in sampled) > len(sampled)

    if mostly(_DATE):
        raise date_error(name)
    if mostly(_DECIMAL_COMMA):
        example = next(text for text in sampled if "," in text)
        raise InputError(
            f"{name!r} holds numbers with commas, such as {example!r}. Read the file with "
            "decimal=',' if they are decimal commas, or thousands=',' if they separate thousands."
        )
    by_rows = 2 * counts[numeric].sum() >= counts.sum()
    only_gaps = numeric.any() and all(map(_MISSING_MARK.fullmatch, sampled))
    if by_rows or only_gaps or numeric.sum() >= max(5, len(words)):
        raise _mixed_error(name, list(words))
    if len(words) > 12 and mostly(_DECORATED_NUMBER):
        raise InputError(
            f"{name!r} holds numbers with units or symbols, such as {words.iloc[0]!r}. "
            f"Strip them, or write C({name}) for a factor."
        )


def _mixed_error(name: str, words: list[str], more: str = "") -> InputError:
    return InputError(
        f"{name!r} is mostly numbers, but also holds text: {listing(words, 4)}. Correct those "
        f"values, mark them as missing (na_values= in read_csv), or write C({name}) for a "
        f"factor.{more}"
    )


def check_numeric_levels(values: pd.Series, name: str) -> None:
    """Refuse or flag a category that is a number, as Stata and SPSS files give one with labels."""
    levels = list(values.cat.remove_unused_categories().cat.categories)
    words = [level for level in levels if isinstance(level, str)]
    remedy = " read_stata and read_spss keep the numbers with convert_categoricals=False."
    if words and len(levels) - len(words) > _MOST_BESIDE_LABELS:
        raise _mixed_error(name, words, remedy)
    numbers = pd.to_numeric(pd.Series(levels, dtype=object), errors="coerce")
    if (count := numbers.notna().sum()) > _MOST_NUMERIC_LEVELS:
        warn(
            f"{name!r} is a category with {count} numbers as levels, and each gets a coefficient. "
            f"Convert it with pd.to_numeric for a number, or write C({name}) for a factor.{remedy}",
            DataWarning,
        )


def spelling(level: Any) -> str:
    """Write a level so that 2, 2.0 and "2" are the same, and 0.1 is the same as its float32."""
    if not isinstance(level, float | np.floating):
        return str(level)
    return str(
        int(level) if float(level).is_integer() else float(_as_typed(np.array(float(level))))
    )


def level_codes(column: pd.Series, levels: pd.Index, name: str) -> np.ndarray:
    """Return each value's place among the training levels, by its `spelling`; -1 if missing."""
    position = {spelling(level): k for k, level in enumerate(levels)}
    codes, distinct = pd.factorize(column)
    found = [spelling(value) for value in distinct]
    if unseen := [text for text in found if text not in position]:
        raise InputError(
            f"{name!r} has a level that the fit never saw: {listing(unseen)}. Its levels are "
            f"{listing(levels)}. Recode those rows, or refit with them."
        )
    return np.array([*(position[text] for text in found), -1])[codes]


def is_factor(values: pd.Series) -> bool:
    """Whether a column that was read is a factor."""
    return isinstance(values.dtype, pd.CategoricalDtype)


def warn_of_missing_marks(levels: Iterable[Any], name: str) -> None:
    """Warn of levels that other programs write for a missing value."""
    texts = {level.strip(): level for level in levels if isinstance(level, str)}
    signs = ("-", "--", "---") if any("+" in text for text in texts) else ()
    if marks := [texts[t] for t in texts if _MISSING_MARK.fullmatch(t) and t not in signs]:
        warn(
            f"{name!r} has {listing(marks)}, which usually marks a missing value, but is read as "
            f"a level like any other. To leave those rows out, replace it with None, or pass "
            f"na_values={marks!r} to read_csv. If it is a real level, rename it.",
            DataWarning,
        )


def warn_of_odd_levels(levels: pd.Index, name: str) -> None:
    """Warn of missing marks, and of levels that differ only in case, spaces or stray marks."""
    warn_of_missing_marks(levels, name)
    alike = defaultdict(list)
    for level in levels:
        text = str(level).casefold()
        if not (text.isascii() and text.isprintable()):
            text = "".join(filter(str.isprintable, unicodedata.normalize("NFKC", text).casefold()))
        alike[text.replace(" ", "").rstrip(".,;")].append(level)
    if lookalikes := [level for group in alike.values() if len(group) > 1 for level in group]:
        warn(
            f"{name!r} has levels that differ only in case, spaces or stray marks: "
            f"{listing(lookalikes)}. They are kept apart; to merge them, clean the column with "
            ".str.strip().str.lower().",
            DataWarning,
        )


def in_days(values: pd.Series) -> pd.Series:
    """Convert durations to days, whatever their resolution."""
    return values / pd.Timedelta(days=1)


def read_numbers(values: pd.Series, name: str) -> np.ndarray:
    """Return floats, with NaN where missing, or refuse a column that is not numbers."""
    column = read_column(values, name)
    if is_factor(column):
        column = read_column(column.astype(object), name)
    if column.dtype.kind == "M":
        raise date_error(name)
    if is_factor(column) or column.dtype.kind == "m":
        raise InputError(
            f"{name!r} must be numbers, but holds "
            f"{listing(column.dropna().astype(str).unique(), 4)}."
        )
    return column.to_numpy(dtype=float, na_value=np.nan)


def read_durations(values: Any, name: str) -> tuple[np.ndarray, bool]:
    """Return times as floats, and whether they were durations that are now in days."""
    column = read_column(values, name)
    if column.dtype.kind == "m":
        return in_days(column).to_numpy(dtype=float), True
    if column.dtype.kind == "b":
        raise InputError(
            f"{name!r} holds True and False, not times. The order is time first, then event."
        )
    return read_numbers(column, name), False
