"""Start-stop rows as the histories of subjects."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._caller import warn
from ..._core.arrays import Array
from ...exceptions import DataWarning, InputError
from ..options import count_rows, listing
from ..roles import Labelled, tie_clocks

# Rows chain if this proportion of the delayed entries continue the row above or a row of their
# cluster, or if nearly all of them meet some exit. Chance gives far less.
_NEIGHBOURLY_FRACTION, _MATCHED_FRACTION = 0.5, 0.95
_FEWEST_LINKS = 5


@dataclass(frozen=True, eq=False)
class Histories:
    """For each row, its subject, its interval, and how its unbroken stretch of follow-up ends."""

    subject: Array
    start: Array
    stop: Array
    end: Array
    event: Array


def _whose(ids: pd.Series, rows: Array) -> str:
    return listing(ids.iloc[rows].drop_duplicates(), 4)


def _refuse_blanks(arrays: Mapping[str, Array], roles: Mapping[str, Labelled]) -> None:
    if "entry" not in arrays or "event" not in arrays:
        raise InputError(
            "LandmarkMRL needs start-stop rows: Surv(start, stop, event). For a table of one row a "
            "visit, mrlreg.visits_to_intervals adds those columns."
        )
    if not len(arrays["time"]):
        raise InputError("The data have no rows.")
    for role, values in arrays.items():
        if blank := int(np.isnan(values).sum()):
            raise InputError(
                f"{roles[role][1]!r} is missing in {count_rows(blank)}. Dropping them would break "
                "some subject's history, so fill it in, or drop those subjects whole."
            )


def read_histories(arrays: dict[str, Array], roles: Mapping[str, Labelled]) -> Histories:
    """Check that each subject's intervals follow one another, up to at most one event."""
    _refuse_blanks(arrays, roles)
    tie_clocks(arrays, np.ones(len(arrays["time"]), dtype=bool), roles)
    ids, name = roles["id"]
    order = np.lexsort([arrays[role] for role in ("event", "time", "entry", "id")])
    subject, start, stop, event = (arrays[role][order] for role in ("id", "entry", "time", "event"))
    same, later = subject[1:] == subject[:-1], order[1:]
    faults = {
        "has overlapping intervals": (
            start[1:] < stop[:-1],
            "Each row must start no earlier than the last one stops. For one row a visit, use "
            "mrlreg.visits_to_intervals.",
        ),
        "has rows after the event": (
            event[:-1] == 1,
            "Only a subject's last row may have it, since recurrent events are not modelled. Drop "
            "the later rows, or give a repaired unit a new id.",
        ),
    }
    if "groups" in arrays:
        changes = np.diff(arrays["groups"][order]) != 0
        faults["is in more than one of groups"] = changes, "A cluster must hold whole subjects."
    for fault, (rows, remedy) in faults.items():
        if (rows & same).any():
            raise InputError(f"{name!r} {_whose(ids, later[rows & same])} {fault}. {remedy}")
    if (gaps := same & (start[1:] > stop[:-1])).any():
        warn(
            f"{name!r} {_whose(ids, later[gaps])} has a gap between intervals. Follow-up counts as "
            "censored where a gap begins, and the subject is back at the landmarks after it. If "
            "they were followed throughout, stretch the interval before the gap.",
            DataWarning,
        )
    closes = np.append(~same | gaps, True)
    last = np.empty(len(order), dtype=np.intp)
    last[order] = order[closes][np.cumsum(closes) - closes]
    time, subjects = arrays["time"], arrays["id"].astype(np.intp)
    return Histories(subjects, arrays["entry"], time, time[last], arrays["event"][last] == 1)


def _links(arrays: Mapping[str, Array]) -> tuple[Array, Array]:
    """Return rows that continue another, and those others; none if chance explains them."""
    entry, time, event = arrays["entry"], arrays["time"], arrays.get("event", arrays["time"] > -1)
    orders = [np.arange(len(time))]
    groups = arrays.get("groups", np.zeros(len(time)))
    if "groups" in arrays:
        orders.insert(0, np.lexsort((time, groups)))
    for order in orders:
        before, after = order[:-1], order[1:]
        linked = (entry[after] == time[before]) & (event[before] == 0) & (entry[after] > 0)
        linked &= groups[after] == groups[before]
        if linked.sum() >= max(_NEIGHBOURLY_FRACTION * np.count_nonzero(entry), _FEWEST_LINKS):
            return after[linked], before[linked]
    return orders[0][:0], orders[0][:0]


def _matched_fraction(entering: pd.DataFrame, leaving: pd.DataFrame) -> float:
    """Return the proportion of entering rows that each pair with an equal leaving one."""
    first, second = (
        pd.util.hash_pandas_object(rows, index=False).value_counts() for rows in (entering, leaving)
    )
    return float(np.minimum(first, second.reindex(first.index, fill_value=0)).sum() / len(entering))


def count_continued(arrays: Mapping[str, Array], exog: Array) -> int:
    """Count the rows that continue another, and warn if the covariates change between them."""
    if "entry" not in arrays or (late := arrays["entry"] > 0).sum() < _FEWEST_LINKS:
        return 0
    after, before = _links(arrays)
    count, changing = len(after), bool((exog[after] != exog[before]).any())
    censored = arrays.get("event", late | True) == 0
    if not count and "groups" not in arrays and censored.sum() >= _MATCHED_FRACTION * late.sum():
        # The rows are in no order, so they can only be paired by their values.
        entering, leaving = (
            pd.DataFrame(np.column_stack([arrays[role], exog])[rows])
            for role, rows in (("entry", late), ("time", censored))
        )
        proportion = _matched_fraction(entering[[0]], leaving[[0]])
        count = (
            round(proportion * len(entering))
            if proportion >= _MATCHED_FRACTION and not late.all()
            else 0
        )
        changing = count > 0 and _matched_fraction(entering, leaving) < proportion
    if changing:
        warn(
            "Rows chain, one's exit being the next one's entry, and their covariates change. This "
            "model predicts as if covariates never changed again, which can be far off. For "
            "remaining life from today's values, use mrlreg.LandmarkMRL.",
            DataWarning,
        )
    return count
