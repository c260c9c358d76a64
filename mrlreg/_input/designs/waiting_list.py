"""Splitting waiting-list data without crediting a treatment with the wait for it."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._caller import warn
from ...exceptions import DataWarning, InputError
from ..options import checks_options, count_rows
from ..response import merge_near_ties
from ..roles import events_of, read_roles
from ..tables import as_table, column_of


class WaitingListSplit(NamedTuple):
    """The two groups of `split_waiting_list`, each ready for ``Surv(entry, exit, event)``.

    Attributes
    ----------
    waiting : DataFrame
        Everybody, from listing until death, censoring or the transplant.
    transplant : DataFrame
        The transplanted, entering at the operation.
    """

    waiting: pd.DataFrame
    transplant: pd.DataFrame


@checks_options
def split_waiting_list(
    data: Any, time: str, event: str, waiting_time: str, transplanted: str | None = None
) -> WaitingListSplit:
    """Split follow-up at the transplant into time spent waiting and time after it.

    Grouping patients by whether they were ever transplanted credits the transplant with
    the wait that they survived. Here the wait counts as untreated time for everybody.

    Parameters
    ----------
    data : DataFrame or dict
        One row a patient. It is not changed.
    time, event : str
        The columns of time from listing to death or censoring, and of death. The second may be a
        condition, such as ``"status == 2"``.
    waiting_time : str
        The column of time from listing to the transplant, missing for those without one.
    transplanted : str, optional
        A column that marks transplants, for data in which the others have a waiting time too.

    Returns
    -------
    WaitingListSplit
        ``waiting`` and ``transplant``: the original columns with ``entry``, ``exit`` and
        ``event`` added. Both count time from listing.

    Examples
    --------
    >>> import pandas as pd
    >>> import mrlreg
    >>> data = pd.DataFrame({"days": [90, 400], "died": [1, 0], "wait": [None, 30]})
    >>> split = mrlreg.split_waiting_list(data, "days", "died", "wait")
    >>> split.waiting[["entry", "exit", "event"]]
       entry  exit  event
    0    0.0  90.0      1
    1    0.0  30.0      0
    >>> split.transplant[["entry", "exit", "event"]]
       entry   exit  event
    1   30.0  400.0      0
    """
    table = as_table(data)
    if clashes := {"entry", "exit", "event"} & set(table.columns) - {time, event, waiting_time}:
        raise InputError(
            f"The data already have a column {min(clashes)!r}, which the split would replace. "
            "Rename it."
        )
    columns = {"time": time, "entry": waiting_time}
    arrays, in_days = read_roles(
        {role: (column_of(table, name), name) for role, name in columns.items()}
    )
    arrays["event"] = events_of(table, event, "event")
    end, wait = np.split(_merged(np.concatenate([arrays["time"], arrays["entry"]])), 2)
    if transplanted is not None:
        marked = events_of(table, transplanted, "transplanted")
        if (unclear := np.isnan(marked) | ((marked == 1) & np.isnan(wait))).any():
            raise InputError(
                f"In {count_rows(unclear.sum())}, {transplanted!r} is missing or marks a "
                f"transplant with no {waiting_time!r}. Complete or remove those rows."
            )
        wait = np.where(marked == 1, wait, np.nan)
    if (late := wait > end).any():
        raise InputError(
            f"{waiting_time!r} is after {time!r} in {count_rows(late.sum())}. Both must count "
            "from listing, in one unit."
        )
    if (same_time := (wait == end) & (arrays["event"] == 1)).any():
        warn(
            f"In {count_rows(same_time.sum())} death and transplant have the same time, and the "
            "death counts as one on the list. To count it after the operation, subtract a "
            f"fraction of a day from {waiting_time!r}.",
            DataWarning,
        )
    treated = wait < end

    def group(entry: np.ndarray, exit: np.ndarray, died: np.ndarray) -> pd.DataFrame:
        clock = {"entry": entry, "exit": exit}
        if in_days:
            clock = {name: pd.to_timedelta(values, unit="D") for name, values in clock.items()}
        return table.assign(**clock, event=died if np.isnan(died).any() else died.astype(int))

    waiting = group(
        np.zeros(len(table)), np.where(treated, wait, end), np.where(treated, 0, arrays["event"])
    )
    return WaitingListSplit(waiting, group(wait, end, arrays["event"])[treated])


def _merged(times: np.ndarray) -> np.ndarray:
    known = ~np.isnan(times)
    if known.any():
        times[known] = merge_near_ties(times[known])
    return times
