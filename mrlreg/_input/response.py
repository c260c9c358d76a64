"""Times, events and weights: their codings and their checks."""

from __future__ import annotations

import ast
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._caller import warn
from .._core.arrays import Array
from ..exceptions import DataWarning, InputError
from .columns import is_factor, read_column, read_numbers, without_sas_zero
from .options import count_rows, listing

_EVENT_WORDS = dict.fromkeys(["true", "yes", "t", "y"], 1.0) | dict.fromkeys(
    ["false", "no", "f", "n"], 0.0
)
_SURV_FORMS = "Surv(time), Surv(time, event) or Surv(entry, exit, event)"
# R's many columns named cens mostly hold 1 for an event, so that name is no sign.
_CENSORING_NAME = re.compile(r"(?!.*(un|not?|non)[\W_]?censor)[\w. ]*(cnsr|censor)[\w. ]*", re.I)
# Relative gap below which two times differ by rounding error alone.
_TIE_TOLERANCE = 1e-10
# A time within this proportion of the end of follow-up is that end: either may have been a float32.
END_ROUNDING = 2.0**-22
# A status with more values than this is no list of causes.
MOST_CODES = 20
# Names the values of an event that was worked out from a status, whose coding is then known.
RECODED = object()


@dataclass(frozen=True)
class SurvCall:
    """The source of each argument of ``Surv()``."""

    time: str
    event: str | None = None
    entry: str | None = None

    @property
    def expressions(self) -> list[str]:
        """The arguments that were given."""
        return [code for code in (self.time, self.event, self.entry) if code is not None]


def parse_surv(code: str, shown: str) -> SurvCall:
    """Split the left side of a formula, written ``shown`` by the user."""
    try:
        call = ast.parse(code.strip(), mode="eval").body
    except SyntaxError:
        raise InputError(
            f"{shown!r} cannot be read. Write {_SURV_FORMS}, with Python expressions inside."
        ) from None
    if not (
        isinstance(call, ast.Call) and isinstance(call.func, ast.Name) and call.func.id == "Surv"
    ):
        raise InputError(f"The response must be {_SURV_FORMS}; got {shown!r}.")
    named = {}
    for keyword in call.keywords:
        if keyword.arg == "type" and getattr(keyword.value, "value", None) in ("right", "counting"):
            continue
        if keyword.arg not in ("time", "time2", "event"):
            raise InputError(
                f"Surv() does not support {ast.unparse(keyword)}: only right censoring and delayed "
                f"entry are modelled. Write {_SURV_FORMS}."
            )
        named[keyword.arg] = ast.unparse(keyword.value)
    count = len(call.args) + len(named)
    slots = ["time", "time2", "event"] if count == 3 else ["time", "event"][:count]
    if not 1 <= count <= 3 or set(named) - set(slots):
        raise InputError(f"The response must be {_SURV_FORMS}; got {shown!r}.")
    named |= zip(
        [slot for slot in slots if slot not in named], map(ast.unparse, call.args), strict=True
    )
    if count == 3:
        return SurvCall(named["time2"], named["event"], named["time"])
    return SurvCall(named["time"], named.get("event"))


def _coded(column: pd.Series) -> Array | None:
    """Return numbers, or yes and no as 1 and 0; None if there are other words."""
    if not is_factor(column):
        return column.to_numpy(dtype=float, na_value=np.nan)
    words = [str(level).strip().casefold() for level in column.cat.categories]
    numbers = pd.to_numeric(pd.Series(words, dtype=object), errors="coerce")
    coded = [_EVENT_WORDS.get(word, number) for word, number in zip(words, numbers, strict=True)]
    values = without_sas_zero(np.append(coded, np.nan))[column.cat.codes.to_numpy()]
    return None if (np.isnan(values) & column.notna()).any() else values


def read_flags(operand: Any) -> pd.Series:
    """Return an operand of ~, & or | as true and false."""
    values = pd.Series(operand)
    if values.dtype.kind == "b":
        return values
    coded = _coded(read_column(values, str(values.name), as_factor=True))
    if coded is None or not np.isin(coded[~np.isnan(coded)], (0, 1)).all():
        raise ValueError(
            f"~, & and | need 0/1, true/false or yes/no, but {values.name or 'an operand'} holds "
            f"{listing(values.dropna().unique(), 4)}"
        )
    flags = pd.Series(coded == 1, values.index)
    return flags.astype("boolean").mask(np.isnan(coded)) if np.isnan(coded).any() else flags


def _in_code(name: str) -> str:
    """Quote a column's name as an expression needs it. An expression stays as it is."""
    return f"`{name}`" if re.fullmatch(r"[\w.]+( [\w.]+)+", name) else name


def warn_if_censoring_flag(name: str, remedy: str) -> None:
    """Warn where the name of an event says that it marks the opposite, as CDISC's CNSR does."""
    if _CENSORING_NAME.fullmatch(name):
        warn(
            f"The name {name!r} says that it marks censoring, but its 0 is read as censored and "
            f"its 1 as the event. If 1 means censored, as in a CDISC file, use {remedy}.",
            DataWarning,
        )


def read_events(values: pd.Series, name: str, usage: str = "Surv(time, {})") -> Array:
    """Return 1 for an event, 0 for censoring and NaN where missing.

    ``usage`` shows where the caller takes a condition.
    """
    if values.name is RECODED:
        return values.to_numpy()
    column = read_column(values, name, as_factor=True)
    if column.dtype.kind in "mM":
        raise InputError(
            f"The event {name!r} holds times. Write Surv(entry, exit, event) for delayed entry."
        )
    if (events := _coded(column)) is None:
        raise _event_error(name, list(column.cat.remove_unused_categories().cat.categories), usage)
    codes = set(pd.unique(events[~np.isnan(events)]))
    if codes <= {0, 1}:
        is_words = is_factor(column) and any(isinstance(x, str) for x in column.cat.categories)
        opposite = f"~{_in_code(name)}" if is_words else f"{_in_code(name)} == 0"
        warn_if_censoring_flag(name, usage.format(opposite))
        return events
    if codes <= {1, 2}:
        warn(
            f"The event {name!r} is coded 1/2, and is read as R does: 2 = event, 1 = censored. "
            f"Write {name} == 2 to say so, or {name} == 1 if 1 marks the event.",
            DataWarning,
        )
        return events - 1
    found: list[object] = [int(code) if code.is_integer() else code for code in sorted(codes)]
    raise _event_error(name, found, usage)


def refuse_ambiguous_subset(whole: pd.Series, part: pd.Series, name: str) -> None:
    """Refuse a subset of 1/2 codes that holds only 1, which alone would be read as the event."""

    def codes(values: pd.Series) -> set[float]:
        return set(
            pd.to_numeric(pd.Series(values.dropna().unique(), dtype=object), errors="coerce")
        )

    if codes(part) == {1} and codes(whole) == {1, 2}:
        raise InputError(
            f"The event {name!r} is coded 1/2, but is always 1 in the subset. "
            f"Write {name} == 2 or {name} == 1 to say which value is the event."
        )


def _event_error(name: str, found: list[object], usage: str) -> InputError:
    if len(found) > MOST_CODES and not any(isinstance(value, str) for value in found):
        return InputError(
            f"The event {name!r} holds {len(found)} different numbers, so it looks like a time, "
            "and the arguments seem swapped. The order is Surv(time, event), or Surv(entry, exit, "
            "event); with arrays, time, covariates, event."
        )
    example = next(
        (level for level in found if str(level).strip().casefold() in ("dead", "died", "1")),
        found[-1],
    )
    if _CENSORING_NAME.fullmatch(name) and 0 in found:
        return InputError(
            f"The event {name!r} holds {listing(found)}, and its name says that it marks "
            "censoring. If 0 is the event and the others are reasons for censoring, as in a CDISC "
            f"file, use {usage.format(f'{_in_code(name)} == 0')}."
        )
    condition = usage.format(f"{_in_code(name)} == {listing([example])}")
    causes = (
        " If the values are competing causes, use mrlreg.CompetingMRL, or cause= in RestrictedMRL, "
        "average_effect and compare_groups: censoring a cause gives a life that nobody has."
    )
    return InputError(
        f"The event {name!r} holds {listing(found)}. It must be 0/1, true/false or yes/no. "
        f"Say which value is the event, as in {condition}.{causes * (len(found) > 2)}"
    )


def check_times(times: Array, name: str) -> None:
    """Refuse negative and infinite times."""
    for bad, kind in ((np.isinf(times), "infinite"), (times < 0, "negative")):
        if bad.any():
            raise InputError(
                f"{name!r} is {kind} in {count_rows(bad.sum())}, such as {times[bad][0]:g}. "
                "Times must be finite and at least 0: correct or remove those rows."
            )


def merge_near_ties(times: Array) -> Array:
    """Give times that differ by rounding error alone the smallest of their values."""
    ordered = np.sort(times)
    gaps = np.diff(ordered)
    apart = gaps > _TIE_TOLERANCE * (ordered[1:] + 1e-3 * ordered[len(ordered) // 2])
    moved = np.flatnonzero(~apart & (gaps > 0))
    if not len(moved):
        return times
    firsts = ordered[np.append(True, apart)]
    affected = np.isin(times, ordered[moved + 1])
    merged = times.copy()
    merged[affected] = firsts[np.searchsorted(firsts, times[affected], "right") - 1]
    return merged


def snap_to(times: Array, known: Array) -> Array:
    """Move times that miss one of the sorted ``known`` by rounding error onto it."""
    nearest = known[
        np.minimum(np.searchsorted(known, times * (1 - _TIE_TOLERANCE)), len(known) - 1)
    ]
    return np.where(np.abs(nearest - times) <= _TIE_TOLERANCE * nearest, nearest, times)


def read_weights(values: pd.Series, name: str, counts: bool) -> Array:
    """Return weights with NaN where missing."""
    weights = read_numbers(values, name)
    bad = np.isinf(weights) | (weights < 0)
    if bad.any():
        raise InputError(
            f"{name!r} is negative or infinite in {count_rows(bad.sum())}. Weights must be finite "
            "and at least 0."
        )
    if counts and (fractional := weights % 1 > 0).any():
        raise InputError(
            f"{name!r} must count whole subjects, but holds {weights[fractional][0]:g}. "
            "Use sample_weights= for sampling or probability weights."
        )
    return weights
