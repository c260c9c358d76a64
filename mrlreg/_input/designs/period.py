"""The stretch of follow-up, from a time survived up to a horizon, that a model is about."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._caller import warn
from ..._core.arrays import Array
from ..._core.data.sample import Sample
from ..._core.data.strata import rows_by_code
from ..._core.survival.censoring import censoring_before_end, well_followed_until
from ...exceptions import FollowUpWarning, InputError
from ..options import count_rows, listing
from ..response import END_ROUNDING, snap_to
from ..roles import Labelled, read_option_times

# A horizon that under this proportion and under this many subjects are followed to is warned of.
_THIN_FRACTION, _THIN_COUNT = 0.1, 10


class PeriodOptions(NamedTuple):
    """What the user asked for. With ``several``, ``tau`` may list horizons, and the last counts."""

    time: Any
    tau: Any
    several: bool = False


@dataclass(frozen=True)
class Period:
    """Life is counted from ``time`` up to ``tau``. The field names are keys of the saved format."""

    time: float
    tau: float


class _Stratum(NamedTuple):
    """The follow-up of rows that share a censoring curve; ``where`` names them."""

    time: Array
    event: Array
    frequency: Array
    weight: Array
    where: str

    @property
    def reach(self) -> float:
        """The last time that the rows say anything about."""
        last = self.time.max()
        return np.inf if self.event[self.time == last].all() else float(last)

    def check(self, tau: float, supported: float) -> None:
        """Refuse a horizon past follow-up, and warn of one that few subjects are followed to."""
        remedy = f"Choose a horizon of about {supported:.4g} or less."
        if tau > self.reach:
            raise InputError(
                f"tau = {tau:g} is past the end of follow-up{self.where}, {self.reach:g}, and the "
                f"data say nothing about later times. {remedy}"
            )
        followed = censoring_before_end(
            np.minimum(self.time, tau), self.event, self.weight
        ).survival
        if (
            followed[-1] < _THIN_FRACTION
            and 0 < (count := self.frequency @ (self.time >= tau)) < _THIN_COUNT
        ):
            warn(
                f"Follow-up{self.where} is thin at tau = {tau:g}: of the subjects, {count:g} reach "
                f"it, and each stands for {1 / followed[-1]:.0f}. The intervals may be too short. "
                + remedy,
                FollowUpWarning,
            )


def _one_time(value: Any, name: str, in_days: bool, exits: Array) -> float:
    if np.ndim(value):
        raise InputError(f"{name} must be a single time; got shape {np.shape(value)}.")
    return float(snap_to(read_option_times(value, name, in_days), exits)[0])


def read_horizons(given: Any, in_days: bool, exits: Array) -> Array:
    """Read a list of horizons, and put them in order."""
    if np.ndim(given) != 1 or not len(given):
        raise InputError(f"tau must be a time or a list of times; got shape {np.shape(given)}.")
    horizons = np.sort(snap_to(read_option_times(given, "tau", in_days), exits))
    if len(repeated := horizons[1:][np.diff(horizons) == 0]):
        raise InputError(f"tau lists the horizon {repeated[0]:g} more than once.")
    return horizons


def _refuse_late_entry(entry: Array, time: float, name: str) -> None:
    if late := int((entry > time).sum()):
        raise InputError(
            f"Delayed entry is not supported here: {name!r} is after time {time:g} in "
            f"{count_rows(late)}, and those who died before they could enter would be missed, "
            "which biases the result. Keep only those who had entered by then, or use "
            "MRLRegression, which allows for it."
        )


def _strata(arrays: Mapping[str, Array], labels: Labelled | None) -> list[_Stratum]:
    time = arrays["time"]
    event, frequency, unit = (
        arrays.get(role, np.ones(len(time))) for role in ("event", "freq_weights", "sample_weights")
    )

    def where(rows: Array) -> str:
        return f" where {labels[1]!r} is {listing(labels[0].iloc[rows[:1]])}" if labels else ""

    return [
        _Stratum(
            time[rows], event[rows] == 1, frequency[rows], (frequency * unit)[rows], where(rows)
        )
        for rows in rows_by_code(arrays.get("censoring_strata"), len(time))
    ]


def _horizon(given: Any, time: float, strata: list[_Stratum], in_days: bool, exits: Array) -> float:
    supported = min(exits[-1], *(well_followed_until(s.time, s.event, s.weight) for s in strata))
    if given is None:
        return float(supported)
    tau, shortest = _one_time(given, "tau", in_days, exits), min(strata, key=lambda s: s.reach)
    if np.isclose(tau, shortest.reach, rtol=END_ROUNDING, atol=0):
        tau = shortest.reach
    for stratum in sorted(strata, key=lambda each: each.reach):
        stratum.check(tau, supported)
    if tau <= time:
        raise InputError(f"tau = {tau:g} must be later than time = {time:g}.")
    return tau


def horizon_of_groups(
    sample: Sample, wheres: list[str], time: float, given: Any, in_days: bool
) -> float:
    """Read a horizon that each stratum of a sample reaches; ``wheres`` names them."""
    members = sample.strata.members if sample.strata else [np.arange(len(sample))]
    strata = [
        _Stratum(
            sample.time[rows],
            sample.event[rows],
            sample.frequency[rows],
            sample.weight[rows],
            where,
        )
        for rows, where in zip(members, wheres, strict=True)
    ]
    return _horizon(given, time, strata, in_days, sample.time)


def cut_to_period(
    arrays: Mapping[str, Array],
    rows: Array,
    roles: Mapping[str, Labelled],
    asked: PeriodOptions,
    in_days: bool,
) -> tuple[Array, dict[str, Array], Period]:
    """Keep those of ``rows`` who are followed past the time, and censor them at the horizon.

    From time 0 nobody is left out, so that an event on the first day counts.
    """
    exits = np.sort(arrays["time"][rows])
    time = _one_time(asked.time, "time", in_days, exits)
    if time >= exits[-1]:
        raise InputError(f"Nobody is followed past time {time:g}; follow-up ends at {exits[-1]:g}.")
    rows = rows[arrays["time"][rows] > time] if time else rows
    kept = {role: values[rows] for role, values in arrays.items()}
    if "entry" in kept:
        _refuse_late_entry(kept.pop("entry"), time, roles["entry"][1])
    labels = roles.get("censoring_strata")
    strata = _strata(kept, labels and (labels[0].iloc[rows], labels[1]))
    tau = asked.tau
    if asked.several and np.ndim(tau):
        tau = read_horizons(tau, in_days, exits)[-1]
    tau = _horizon(tau, time, strata, in_days, exits)
    event = kept.get("event", np.ones(len(rows)))
    if event.any() and not (event * (kept["time"] < tau)).any():
        raise InputError(
            f"There are no events from time {time:g} until tau = {tau:g}, so everybody lives the "
            "same. Choose a later horizon."
        )
    cut = {"time": np.minimum(kept["time"], tau), "event": event * (kept["time"] <= tau)}
    return rows, kept | cut, Period(time, tau)
