"""The name of the unit of time, and times that are written with it."""

from __future__ import annotations

import math
from typing import Any

from ..exceptions import InputError

# A time column with one of these names says what its unit is.
USUAL_UNITS = ("seconds", "minutes", "hours", "days", "weeks", "months", "years", "cycles")


def read_unit(unit: Any, in_days: bool) -> str | None:
    """Check the unit that a user states. A usual one is returned in the plural."""
    if unit is None:
        return None
    if not isinstance(unit, str) or not unit.strip():
        raise InputError(f"unit must name the unit of time, such as 'days'; got {unit!r}.")
    name = usual_unit(unit) or usual_unit(f"{unit.strip()}s") or unit.strip()
    if in_days and name != "days":
        raise InputError(
            f"The times are durations, which are read as days, not {name}. unit= converts nothing, "
            "so leave it out, or turn the times into numbers."
        )
    return name


def usual_unit(name: str) -> str | None:
    """Return the usual unit that has this name, if there is one."""
    folded = name.strip().casefold()
    return folded if folded in USUAL_UNITS else None


def singular(unit: str) -> str:
    """Name one of a unit. A user's own word stays as it was given."""
    return unit[:-1] if unit in USUAL_UNITS else unit


def time_in_words(time: Any, unit: str | None, digits: int = 6) -> str:
    """Write a time, with its unit if that is known."""
    number = f"{time:.{digits}g}"
    if unit is None:
        return number
    return f"{number} {singular(unit) if number == '1' else unit}"


def stretch_in_words(
    start: float, end: float, unit: str | None, digits: int = 4, until: str = "up to"
) -> str:
    """Write the times between which life is counted."""
    since = f"from {start:.{digits}g} " if start else ""
    if end == math.inf:
        return f"{since}over a lifetime"
    return f"{since}{until} {time_in_words(end, unit, digits)}"


def if_alive_at(time: float, unit: str | None) -> str:
    """End a label with the time survived."""
    return f", if alive at {time_in_words(time, unit, 4)}"


def at_time(time: float, unit: str | None) -> str:
    """Name the time at which something is read."""
    return f"at {time_in_words(time, unit, 5)}" if unit else f"at time {time:.5g}"


def with_unit(label: str, unit: str | None) -> str:
    """Add a unit to the label of an axis."""
    return label if unit is None else f"{label} ({unit})"
