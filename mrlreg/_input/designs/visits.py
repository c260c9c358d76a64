"""From a table of one row a visit to start-stop rows."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from ..._caller import warn
from ..._core.arrays import Array
from ...exceptions import DataWarning, InputError
from ..columns import read_durations
from ..options import checks_options, count_rows, listing
from ..response import check_times, merge_near_ties
from ..roles import events_of, read_labels
from ..tables import as_table, column_of


def _once_each(values: Array, subject: Array, ids: pd.Series, name: str, more: str = "") -> Array:
    """Give every row its subject's one value, which may stand in any of their rows."""
    by_subject = pd.Series(values).groupby(subject)
    low, high = by_subject.transform("min").to_numpy(), by_subject.transform("max").to_numpy()
    for rows, fault in ((np.isnan(low), "is missing"), (low < high, "has more than one value")):
        if rows.any():
            raise InputError(
                f"{name!r} {fault} for {ids.name!r} {listing(ids[rows].unique(), 4)}. It tells how "
                "a subject's follow-up ended, so each has one value, in any or all of their rows."
                + more
            )
    return low


def _outcome(events: Array, subject: Array, start: Array, ids: pd.Series, name: str) -> Array:
    """Give every row its subject's event, which may be 0 until their last visit."""
    by_subject = pd.DataFrame({"event": events, "start": start}).groupby(subject).transform("max")
    early = (start < by_subject["start"]).to_numpy()
    marked_early = pd.Series(early & (events == 1)).groupby(subject).transform("any").to_numpy()
    on_last_visit = (by_subject["event"] == 1).to_numpy() & ~marked_early
    events = np.where(on_last_visit & early, np.nan, events)
    return _once_each(events, subject, ids, name, " It may also be 0 until their last visit.")


def _is_blank(column: pd.Series) -> pd.Series:
    if column.dtype.kind != "O":
        return column.isna()
    return column.isna() | column.astype(object).map(lambda x: isinstance(x, str) and not x.strip())


@checks_options
def visits_to_intervals(
    visits: Any, id: str, visit_time: str, time: str | None, event: str | None
) -> pd.DataFrame:
    """Turn one row a visit into the start-stop rows of `LandmarkMRL`.

    Parameters
    ----------
    visits : DataFrame or dict
        The measurements, in any order. It is never changed.
    id, visit_time : str
        The columns of the subject, and of the time of the visit.
    time : str or None
        The column of the time at which the subject's follow-up ended. It may stand in every row of
        the subject, or in any one. None means that follow-up ends at the last visit.
    event : str or None
        The column that tells whether it ended in the event, or a condition such as
        ``"status == 2"``. It may also be 0 until the last visit. None means that everybody had it.

    Returns
    -------
    DataFrame
        The visits in order, with their index and the columns ``start``, ``stop`` and ``event``.
        Each row lasts until the next visit, or the end of follow-up.

    Notes
    -----
    A missing value takes the subject's last earlier one, and never a later one. Rows of the same
    time are one visit, unless they disagree. A visit before time 0 counts from 0. A visit at or
    after the end of follow-up tells nothing in advance, and is left out with a warning.

    Examples
    --------
    >>> import mrlreg
    >>> visits = {"id": [1, 1], "day": [0, 30], "bili": [1.2, None], "end": 50, "dead": 1}
    >>> rows = mrlreg.visits_to_intervals(visits, "id", "day", "end", "dead")
    >>> rows[["start", "stop", "event", "bili"]]
       start  stop  event  bili
    0    0.0  30.0      0   1.2
    1   30.0  50.0      1   1.2
    """
    table = as_table(visits, "visits")
    ends_at_last_visit, time = time is None, visit_time if time is None else time
    ids, when, ends = (column_of(table, name) for name in (id, visit_time, time))
    if not len(table):
        raise InputError("The visits have no rows.")
    for option, name in {"id": id, "visit_time": visit_time, "time": time, "event": event}.items():
        if not isinstance(name, Hashable):
            raise InputError(
                f"{option}= must be a column's name, not a {type(name).__name__}. Add the values "
                "to the table, or for the event pass a condition as text, such as 'status == 2'."
            )
    for name in {"start", "stop", "event"}.intersection(table.columns) - {visit_time, time, event}:
        raise InputError(f"The visits have a column {name!r}, which would be lost. Rename it.")
    subject = read_labels(ids, id)
    start, in_days = read_durations(when, visit_time)
    end, ends_in_days = read_durations(ends, time)
    if in_days != ends_in_days:
        raise InputError(f"Of {visit_time!r} and {time!r}, only one is a duration. Make both one.")
    for values, name in ((subject, id), (start, visit_time)):
        if blank := int((~np.isfinite(values)).sum()):
            raise InputError(
                f"{name!r} is missing in {count_rows(blank)}. Fill it in, or drop them."
            )
    if ends_at_last_visit:
        end = pd.Series(start).groupby(subject).transform("max").to_numpy()
    check_times(end, time)
    end = _once_each(end, subject, ids, time)
    died = np.ones(len(table))
    if event is not None:
        died = _outcome(events_of(table, event, "event"), subject, start, ids, event)
    if ids.nunique() > len(np.unique(subject)):
        table = table.assign(**{id: ids.groupby(subject).transform("first").array})

    order = np.lexsort((start, subject))
    rows = table.iloc[order]
    subject, start, end, died = (x[order] for x in (subject, start, end, died))
    rows = rows.mask(np.column_stack([_is_blank(column) for _, column in rows.items()]))
    repeated = (np.diff(subject) == 0) & (np.diff(start) == 0)
    if repeated.any():
        _refuse_disagreement(rows, np.cumsum(np.append(True, ~repeated)), id, visit_time)
    rows = rows.groupby(subject).ffill()
    start, end = np.split(merge_near_ties(np.append(np.maximum(start, 0), end)), 2)
    late = start >= end
    lost = len(np.unique(subject)) - len(np.unique(subject[~late]))
    if lost or (late.any() and not ends_at_last_visit):
        warn(
            f"Visits at or after the end of follow-up are left out: {count_rows(late.sum())}."
            + f" That leaves {lost} of the subjects with none." * bool(lost),
            DataWarning,
        )
    stop = np.minimum(np.where(np.diff(subject, append=-1) == 0, np.roll(start, -1), end), end)
    clocks = {"start": start, "stop": stop}
    if in_days:
        clocks = {name: pd.to_timedelta(days, unit="D").to_numpy() for name, days in clocks.items()}
    return rows.assign(**clocks, event=(died * (stop == end)).astype(int))[start < stop]


def _refuse_disagreement(rows: pd.DataFrame, visit: Array, id: str, visit_time: str) -> None:
    distinct = rows.groupby(visit).transform("nunique") > 1
    for name in distinct.columns[distinct.any()]:
        row = rows[distinct[name].to_numpy()].iloc[0]
        raise InputError(
            f"{id!r} {listing([row[id]])} has more than one value of {name!r} at {visit_time!r} "
            f"{row[visit_time]}. Keep one, or their mean."
        )
