"""The landmarks and the window: as the user gave them, or chosen from the data."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array
from ...exceptions import InputError
from ..roles import read_option_times
from .histories import Histories

# Time and memory grow with the landmarks, and near ones hold the same information.
MAX_LANDMARKS = 100
# Chosen landmarks are about a third of a window apart, within these counts.
_PER_WINDOW, _FEWEST, _MOST = 3, 7, 13
# They span the times with at least this proportion of the largest risk set, and this many subjects.
_LEAST_FRACTION, _FEWEST_AT_RISK = 0.1, 20
# The oldest are often those about to fail, so a few more go on while this many are at risk. The
# last window also ends while so many are followed, unless everybody has had the event.
_FEWEST_AT_END, _MOST_LATE = 5, 3
# A time at which this proportion of those at risk are measured is a scheduled visit.
_SCHEDULED_FRACTION = 0.5
_ROUND_STEPS = np.array([1, 2, 2.5, 5, 10])
# A time since a landmark that is within this proportion of the window is the window.
ROUNDING = 1e-10


class LandmarkOptions(NamedTuple):
    """What the user asked for."""

    window: Any
    times: Any


def _last_reach(histories: Histories, followed: int) -> float:
    """Return the time up to which so many subjects are followed, or infinity if all of them die."""
    closes = histories.stop == histories.end
    last = np.sort(histories.stop[closes])[-followed:][0]
    return np.inf if histories.event[closes & (histories.stop >= last)].all() else float(last)


def _chosen(histories: Histories, usable: Array, window: float) -> Array:
    """Spread landmarks over the times with many at risk: on scheduled visits, or round numbers."""
    starts, stops = np.sort(histories.start[usable]), np.sort(histories.stop[usable])

    def count_at(times: Array) -> Array:
        return np.searchsorted(starts, times, "right") - np.searchsorted(stops, times, "right")

    times = np.unique(np.append(starts, stops))
    at_risk = count_at(times)
    if not at_risk.any():
        raise InputError("No row has both its values and any time at risk.")
    enough = at_risk >= min(max(_LEAST_FRACTION * at_risk.max(), _FEWEST_AT_RISK), at_risk.max())
    reach, first = _last_reach(histories, _FEWEST_AT_END) - window, times[enough][0]
    latest = min(reach, times[1:][enough[:-1]][-1])
    if latest <= first:
        return np.array([first])
    count = int(np.clip(np.ceil(_PER_WINDOW * (latest - first) / window) + 1, _FEWEST, _MOST))
    measured = np.bincount(np.searchsorted(times, starts), minlength=len(times))
    scheduled = (measured >= _SCHEDULED_FRACTION * at_risk) & (times <= reach)
    visits = times[scheduled & enough & (times <= latest)]
    if len(visits) >= _FEWEST // 2 + 1 and visits[-1] - first >= (latest - first) / 2:
        main = np.unique(visits[np.linspace(0, len(visits) - 1, count).round().astype(int)])
        grid = times[scheduled]
    else:
        step = (latest - first) / count
        steps = _ROUND_STEPS * 10 ** np.floor(np.log10(step))
        step = steps[np.abs(np.log(steps / step)).argmin()]
        last = np.floor(min(reach, times[-1]) / step)
        grid = np.round(step * np.arange(np.ceil(first / step), last + 1), 12)
        main = grid[(grid <= latest) & (count_at(grid) >= at_risk[enough].min())]
        main = main if len(main) else np.array([first])
    late = grid[(grid > main[-1]) & (count_at(grid) >= _FEWEST_AT_END)]
    return np.append(main, _thinned(late, main))


def _thinned(late: Array, main: Array) -> Array:
    """Return a few of the late times, with the last one, spaced about as the main ones are."""
    if not len(late):
        return late
    gaps = (late[-1] - main[-1]) * (len(main) - 1) / max(np.ptp(main), ROUNDING)
    count = int(np.clip(np.round(gaps), 1, _MOST_LATE))
    return np.unique(late[np.ceil(np.arange(1, count + 1) * len(late) / count).astype(int) - 1])


def read_landmarks(
    histories: Histories, usable: Array, options: LandmarkOptions, in_days: bool
) -> tuple[Array, float]:
    """Return the landmarks and the window. ``usable`` marks the rows with all their values."""
    window = read_option_times(options.window, "window", in_days)[0]
    if np.ndim(options.window) or not window:
        raise InputError("window must be one positive time: how far ahead life is counted.")
    if options.times is None:
        times = _chosen(histories, usable, window)
    else:
        times = np.unique(read_option_times(options.times, "landmarks", in_days))
    if len(times) > MAX_LANDMARKS:
        raise InputError(
            f"There are {len(times)} landmarks; the limit is {MAX_LANDMARKS}. About ten serve, "
            "since any time between them has an answer."
        )
    if (late := times + window > _last_reach(histories, 1) * (1 + ROUNDING)).any():
        raise InputError(
            f"A window of {window:g} from the landmark {times[late][0]:g} passes the end of "
            f"follow-up, {histories.stop.max():g}. Choose a shorter window, or earlier landmarks."
        )
    return times, float(window)
