"""The time scale of a fit: its unit, where it starts, and which horizons it allows."""

from __future__ import annotations

from copy import copy
from typing import Any, NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._core.curves.quantities import Target
from ..._input import newdata
from ..._input.dataset import Dataset
from ..._input.designs.landmarks import Landmarks
from ..._input.options import DEFAULT_TIME, is_default_time, is_infinite, listing
from ..._input.response import END_ROUNDING
from ...exceptions import InputError

# Later than this proportion of a fixed horizon, there is next to no life left to count.
_LAST_START_FRACTION = 0.95
# Names of a time column that say nothing about its unit.
_UNTELLING_NAMES = ("time", "exit", "stop", "endog")


def unit_or_column(dataset: Dataset) -> str | None:
    """Return the unit of time, or else the name of the time column if that says anything."""
    column = dataset.response["time"]
    return dataset.unit or (None if column in _UNTELLING_NAMES else column)


class Window(NamedTuple):
    """A horizon that moves with the time survived."""

    length: float
    may_pass_end: bool

    def horizons(self, times: Array, end: float) -> Array:
        """Return each time plus the length, cut at ``end`` where that changes nothing."""
        horizons = times + self.length
        at_end = np.abs(horizons - end) <= END_ROUNDING * end
        return np.where(at_end | (self.may_pass_end & (horizons > end)), end, horizons)


class Horizon(NamedTuple):
    """The rule that says up to when life is counted, and which questions the data do not reach.

    Attributes
    ----------
    tau
        The horizon; with a window, the latest that the data allow.
    landmarks
        Those of a model that reads the covariates as of the time survived.
    """

    tau: float
    window: Window | None = None
    landmarks: Landmarks | None = None

    def at(self, times: Array) -> Array | float:
        """Return the horizon of each time."""
        return self.tau if self.window is None else self.window.horizons(times, self.tau)

    def passed(self, target: Target) -> Array:
        """Mark the questions that go past ``tau``, or that leave no life before it."""
        at_end = target.quantity.ends_at_horizon & (target.times == self.tau)
        return np.asarray(at_end | (np.maximum(target.times, target.tau) > self.tau))

    def outside_landmarks(self, target: Target) -> Array:
        """Mark the questions that start outside the landmarks, or look past their window."""
        if (marks := self.landmarks) is None:
            return np.zeros(target.times.shape, dtype=bool)
        far = target.stop - target.start > marks.window * (1 + END_ROUNDING)
        return np.asarray(far | (target.start < marks.times[0]) | (target.start > marks.times[-1]))


class FollowUp:
    """The times that a data set covers.

    Attributes
    ----------
    start, late : float
        An early and a late time at which many are at risk. The first is 0, unless entry is delayed.
    earliest : float
        0 if anybody is at risk then, else ``start``. With age as the time scale nobody is.
    end, last_exit : float
        The default horizon, which without a tail or a period is the last exit.
    may_pass_end : bool
        Once everybody has died, a later horizon changes nothing.
    landmarks : Landmarks or None
        With these, ``start`` and ``late`` are the first and the last, and theirs is the default
        window.
    period : Period or None
        With this, ``start`` is its time and ``end`` its horizon, and no others are allowed.
    own_time : float
        The time survived unless another is asked for: that of the period, or 0.
    unit, axis_unit : str or None
        The unit of time, if it is known; and what an axis of time shows for it.
    entry_name : str or None
        The name of the entry column.
    takes_tail : bool
        Whether the fit can be extrapolated.
    splice : float or None
        If a tail has `extended` this, the time at which it takes over. ``end`` is then a time that
        nobody outlives.
    """

    def __init__(self, dataset: Dataset, takes_tail: bool = False) -> None:
        self.takes_tail = takes_tail and not (dataset.landmarks or dataset.causes)
        self._dataset, counts = dataset, dataset.sample_summary
        self.landmarks = dataset.landmarks
        self.start = counts.start
        self.late = counts.late
        self.end = self.last_exit = counts.end
        self.earliest = self.start if self.landmarks or counts.n_delayed == counts.nobs else 0.0
        self.may_pass_end = counts.all_failed
        self.period = dataset.period
        self.own_time: float = 0
        if self.period is not None:
            self.start = self.earliest = self.own_time = self.period.time
            self.end = self.period.tau
        self.unit, self.axis_unit = dataset.unit, unit_or_column(dataset)
        self.entry_name = dataset.response.get("entry")
        self.splice: float | None = None

    def extended(self, splice: float, late: float, end: float) -> FollowUp:
        """Return the times that a tail covers."""
        other = copy(self)
        other.splice, other.late, other.end, other.may_pass_end = splice, late, end, True
        return other

    @property
    def further(self) -> str:
        """A sentence that points past follow-up, if a tail can take this fit there."""
        return " To go past follow-up on an assumption, see extrapolate()." * (
            self.takes_tail and not self.splice
        )

    def grid(self, times: Any) -> Array:
        """Read a user's times in this unit."""
        return newdata.read_time_grid(self._dataset, times)

    def or_own(self, time: Any) -> Any:
        """Let a signature's default time, 0, stand for `earliest`."""
        return self.earliest if is_default_time(time) else time

    def means_start(self, time: Any) -> bool:
        """Whether a report's time stands for `start`. A typed 0 does only if nobody is at risk."""
        return time is DEFAULT_TIME or (is_default_time(time) and self.start == self.earliest)

    def require_period(self, times: Any, horizons: Any) -> None:
        """Refuse any other time or horizon than those of a model that has a period."""
        if self.period is None:
            return
        pairs = (times, self.start), (horizons, self.end)
        if any((np.abs(asked - own) > END_ROUNDING * self.end).any() for asked, own in pairs):
            raise InputError(
                f"This fit is of life from time {self.start:g} up to tau = {self.end:g} alone. For "
                "another time or horizon, fit again with it, or use MRLRegression."
            )

    def _length(self, value: Any, name: str, meaning: str) -> float:
        length = newdata.read_time(self._dataset, value, name)
        if length <= 0:
            raise InputError(f"{name} must be positive: it is {meaning}.")
        self._refuse_past_end(length, name)
        return length

    def _refuse_past_end(self, horizon: float, name: str) -> None:
        if horizon > self.end and not self.may_pass_end:
            raise InputError(
                f"{name} = {horizon:g} is past the end of follow-up, {self.end:g}, and the data "
                "say nothing about later times. Choose a horizon no later than that." + self.further
            )

    def horizon(self, tau: Any) -> float:
        """Read a user's horizon, and refuse one that the data say nothing about."""
        if tau is None or (self.splice and is_infinite(tau)):
            return self.end
        if self.period is not None:
            self.require_period(self.start, newdata.read_time(self._dataset, tau, "tau"))
        return min(self._length(tau, "tau", "the time up to which life is counted"), self.end)

    def window(self, window: Any, tau: Any) -> Window | None:
        """Read a user's window, which takes the place of a horizon."""
        if window is None:
            own = self.landmarks if tau is None else None
            return None if own is None else Window(own.window, self.may_pass_end)
        if tau is not None:
            raise InputError(
                "Pass either tau=, one horizon for all times, or window=, which puts the horizon "
                "that long after each time; not both."
            )
        length = self._length(window, "window", "the time ahead in which life is counted")
        self._refuse_past_window(length)
        return Window(length, self.may_pass_end)

    def _refuse_past_window(self, length: float) -> None:
        if self.landmarks and length > self.landmarks.window * (1 + END_ROUNDING):
            raise InputError(
                f"The model looks {self.landmarks.window:g} ahead, not {length:g}. Ask for no "
                "more, or fit it with a longer window."
            )

    def require_landmarks(self, times: Any) -> None:
        """Refuse times at which a landmark model does not know who was at risk."""
        if self.landmarks and not np.isin(times, self.landmarks.times).all():
            raise InputError(
                "The model keeps its subjects' values only at the landmarks, so the time must be "
                f"one of {listing(self.landmarks.times, 15)}."
            )

    def last_start(self, tau: Any, window: Any) -> float:
        """Return the latest time survived that is worth asking about."""
        moving, last = self.window(window, tau), _LAST_START_FRACTION * self.horizon(tau)
        if moving is None or self.landmarks:
            return min(last, self.late)
        # The middle of the window is to have data, too.
        last = self.late - min(moving.length, self.late) / 2
        return last if moving.may_pass_end else min(last, self.end - moving.length)

    def horizon_from(self, start: float, tau: Any, window: Any) -> float:
        """Return the horizon of a single time."""
        if (moving := self.window(window, tau)) is None:
            self._refuse_past_window(self.horizon(tau) - start)
            horizon = self.horizon(tau)
        else:
            horizon = float(moving.horizons(np.array(start), self.end))
            self._refuse_past_end(horizon, "time + window")
        self.require_period(start, horizon)
        return horizon
