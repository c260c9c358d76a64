"""Stacking the subjects who are at risk at each landmark."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._core.data.strata import Strata
from ...exceptions import InputError
from ..missing import check_lost_rows, complete_rows
from ..options import listing
from ..response import merge_near_ties, snap_to
from ..roles import Labelled
from .histories import Histories, read_histories
from .landmark_times import ROUNDING, LandmarkOptions, read_landmarks


@dataclass(frozen=True)
class Landmarks:
    """The landmarks and the subjects at each. The field names are keys of the saved format."""

    times: list[float]
    window: float
    at_risk: list[int]
    events: list[int]
    incomplete: list[int]

    def table(self) -> pd.DataFrame:
        """Return the counts, with one row a landmark."""
        counts = {"at_risk": self.at_risk, "events": self.events, "incomplete": self.incomplete}
        return pd.DataFrame(counts, pd.Index(self.times, name="landmark"))


class Stack(NamedTuple):
    """One row for each subject and landmark; ``rows`` are those of the data that they come from.

    ``outcomes`` tells how each row's follow-up ends, whatever the window.
    """

    rows: Array
    arrays: dict[str, Array]
    strata: Strata
    labels: pd.Index
    landmarks: Landmarks
    dropped: dict[str, int]
    outcomes: dict[str, Array]


def _in_force(histories: Histories, chosen: Array, times: Array) -> tuple[Array, Array, Array]:
    """Return each pair of a row and a landmark within it, and the follow-up that lies ahead."""
    # A visit that misses a landmark by rounding error is on it.
    marks = snap_to(times, np.unique(np.append(histories.start, histories.stop)))
    first, beyond = np.searchsorted(marks, histories.start), np.searchsorted(marks, histories.stop)
    rows = np.repeat(np.arange(len(first)), (beyond - first) * chosen)
    if not len(rows):
        raise InputError(f"Nobody is at risk at {listing(times)}. Choose other landmarks.")
    codes = first[rows] + np.arange(len(rows)) - np.searchsorted(rows, rows)
    order = np.lexsort((codes, histories.subject[rows]))
    rows, codes = rows[order], codes[order]
    return rows, codes, histories.end[rows] - marks[codes]


def _check_gaps(
    gaps: Mapping[str, Array],
    rows: Array,
    subject: Array,
    event: Array,
    missing: str,
    fitting: bool,
) -> None:
    """Apply the rules for missing values to the rows in force, and to the subjects lost."""
    used, pairs = np.unique(rows, return_inverse=True)
    complete, where = complete_rows(
        {name: gap[used] for name, gap in gaps.items()}, len(used), missing
    )
    if where:
        by_subject = pd.DataFrame({"event": event, "kept": complete[pairs]}).groupby(subject).any()
        outcomes = {"time": np.ones(len(by_subject)), "event": by_subject["event"].to_numpy(float)}
        check_lost_rows(outcomes, by_subject["kept"].to_numpy(), where, fitting)


def stack(
    arrays: dict[str, Array],
    gaps: Mapping[str, Array],
    roles: Mapping[str, Labelled],
    missing: str,
    options: LandmarkOptions,
    in_days: bool,
    fitting: bool = True,
    chosen: Array | None = None,
) -> Stack:
    """Take the row in force at each landmark, restart its clock, and censor it at the window.

    Unless ``fitting``, the options are a fitted model's, and are not checked again. With
    ``chosen``, the other rows count only as the follow-up of those.
    """
    histories = read_histories(arrays, roles)
    complete = ~np.any([np.zeros(len(histories.start), dtype=bool), *gaps.values()], axis=0)
    chosen = np.ones(len(complete), dtype=bool) if chosen is None else chosen
    times, window = options.times, options.window
    if fitting:
        complete_rows(gaps, len(complete), "drop")
        times, window = read_landmarks(histories, complete & chosen, options, in_days)
    rows, codes, ahead = _in_force(histories, chosen, times)
    subject = histories.subject[rows]
    event = histories.event[rows] & (ahead <= window * (1 + ROUNDING))
    _check_gaps(gaps, rows, subject, event, missing, fitting)
    keep = (complete & (arrays.get("sample_weights", complete) > 0))[rows]
    counts = [
        np.bincount(codes[marked], minlength=len(times)).tolist()
        for marked in (keep, keep & event, ~complete[rows])
    ]
    if fitting and not all(counts[0]):
        empty = times[np.equal(counts[0], 0)]
        raise InputError(f"Nobody with values is at risk at {listing(empty)}. Drop that landmark.")
    every, seen, used = (
        len(np.unique(each)) for each in (histories.subject, subject, subject[keep])
    )
    dropped = {
        "no time at risk at a landmark": every - seen,
        "missing values or zero weight": seen - used,
    }

    rows, codes, subject = rows[keep], codes[keep], subject[keep]
    time = merge_near_ties(np.minimum(ahead[keep], window))
    stacked: dict[str, Array] = {"groups": subject, "event": event[keep]}
    stacked |= {role: arrays[role][rows] for role in ("sample_weights", "groups") if role in arrays}
    stacked["time"] = np.where(time >= window * (1 - ROUNDING), window, time)
    ids, name = roles["id"]
    return Stack(
        rows,
        stacked,
        Strata(codes, len(times), times, subject),
        pd.MultiIndex.from_arrays([ids.iloc[rows], times[codes]], names=[name, "landmark"]),
        Landmarks(times.tolist(), window, *counts),
        {reason: count for reason, count in dropped.items() if count},
        {
            "the end of follow-up": histories.end[rows],
            "the time left": histories.end[rows] - histories.start[rows],
            "whether follow-up ends in the event": histories.event[rows],
        },
    )
