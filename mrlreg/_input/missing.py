"""Leaving out rows with missing values, and whether they differ in their outcome."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy import stats

from .._caller import warn
from .._core.arrays import Array
from ..exceptions import DataWarning, InputError
from .options import choice, count_rows

# The proportions dropped are lopsided if they differ by this much, and by more than chance.
_LEAST_GAP, _LEVEL = 0.02, 0.002
# Fewer blank outcomes than this proportion are taken for stray gaps.
_MANY_BLANKS = 0.05
_FILL_IN = (
    "Somebody without the event needs the time when last seen, and an event of 0. If you do mean "
    "to leave those rows out, drop them yourself with dropna() or subset=."
)


def check_lost_rows(arrays: Mapping[str, Array], keep: Array, where: str, fitting: bool) -> None:
    """Warn if dropping rows upsets the balance of events; refuse a fit that loses one side.

    ``where`` names the columns with gaps.
    """
    blank = np.isnan(arrays.get("event", arrays["time"]))
    if "event" in arrays:
        event = arrays["event"]
        sides = {"censored row": event == 0, "event": event == 1}
        for name, rows in sides.items():
            if (rows | blank).any() and not rows[keep].any():
                text = f"Values are missing in {where}, and dropping those rows leaves no {name}."
                if fitting:
                    raise InputError(f"{text} That would bias every result. {_FILL_IN}")
                return warn(f"{text} {_FILL_IN}", DataWarning)
        _warn_if_lopsided([(int((s & ~keep).sum()), int(s.sum())) for s in sides.values()], where)
    if blank.mean() >= _MANY_BLANKS:
        warn(
            f"The outcome is blank in {count_rows(blank.sum())}, left out. If blank means that "
            f"nothing happened, lives will seem too short. {_FILL_IN}",
            DataWarning,
        )


def _warn_if_lopsided(counts: list[tuple[int, int]], where: str) -> None:
    (censored_lost, censored), (events_lost, events) = counts
    if not (censored and events):
        return
    gap = censored_lost / censored - events_lost / events
    table = [[lost, total - lost] for lost, total in counts]
    if abs(gap) >= _LEAST_GAP and stats.fisher_exact(table).pvalue < _LEVEL:
        warn(
            f"Dropping the rows with missing values in {where} removes {censored_lost} of "
            f"{censored} censored rows but {events_lost} of {events} events, so lives may seem too "
            f"{'short' if gap > 0 else 'long'}. Fill the values in, or impute them and use "
            "mrlreg.pool.",
            DataWarning,
        )


def complete_rows(gaps: Mapping[str, Array], n: int, missing: str) -> tuple[Array, str]:
    """Mark the rows without a gap, and name the columns with one."""
    counts = {name: int(gap.sum()) for name, gap in gaps.items() if gap.any()}
    where = ", ".join(f"{name!r} ({count_rows(count)})" for name, count in counts.items())
    if counts and choice("missing", missing, ("drop", "raise")) == "raise":
        raise InputError(f"Values are missing in {where}. Fill them in, or pass missing='drop'.")
    keep = ~np.any([np.zeros(n, dtype=bool), *gaps.values()], axis=0)
    if not keep.any():
        raise InputError(
            f"No complete rows are left: values are missing in {where}."
            if counts
            else "The data have no rows."
        )
    return keep, where
