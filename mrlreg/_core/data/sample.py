"""The frozen record of clean arrays that every estimator works on."""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace
from functools import cached_property

import numpy as np

from .. import tuning
from ..arrays import Array, stable_order, sum_by
from .departures import Departures
from .far_variables import FarVariable, far_variables
from .ranks import RankScale
from .strata import Strata


@dataclass(frozen=True, eq=False)
class Sample:
    """Survival data sorted by exit time.

    A row is at risk on ``(entry, time]``, and on ``[0, time]`` if its entry is 0.

    Attributes
    ----------
    time, event, exog
        Exit time, whether the exit was an event, and the n x p design.
    entry
        Entry times, or None if everybody enters at 0.
    frequency
        The number of identical subjects that a row stands for.
    sampling_weight
        The sampling weight of one of those subjects, with mean 1.
    groups
        Cluster codes from 0, or None for independent subjects.
    strata
        None if all rows share their risk sets.
    censoring_strata
        Codes of the groups that each have a censoring curve, or None if all rows share one.
    cause
        The code of each event's cause, and -1 for censoring; None if causes are not told apart.
    focus
        The code of the cause whose time lost is the outcome, or None if that is remaining life.
    variables
        The user's numeric variables, from which the design was coded; None if they are the design.
    departures
        The design's smooth and time-varying terms.
    """

    time: Array
    event: Array
    exog: Array
    entry: Array | None
    frequency: Array
    sampling_weight: Array
    groups: Array | None
    strata: Strata | None = None
    censoring_strata: Array | None = None
    cause: Array | None = None
    focus: int | None = None
    variables: Array | None = None
    departures: Departures = field(default_factory=Departures)

    @classmethod
    def from_unsorted(
        cls,
        time: Array,
        event: Array,
        exog: Array,
        entry: Array | None = None,
        frequency: Array | None = None,
        sampling_weight: Array | None = None,
        groups: Array | None = None,
        strata: Strata | None = None,
        censoring_strata: Array | None = None,
        cause: Array | None = None,
        focus: int | None = None,
        variables: Array | None = None,
    ) -> tuple[Sample, Array]:
        """Sort and normalise rows; also return the order that sorted them."""
        order, ones = stable_order(time), np.ones(len(time))
        frequency = ones if frequency is None else frequency[order]
        unit = ones
        if sampling_weight is not None:
            unit = sampling_weight[order] / sampling_weight.max()
            unit *= frequency.sum() / (frequency @ unit)
        sample = cls(
            time=time[order],
            event=event[order].astype(bool),
            exog=np.take(exog, order, axis=0),
            entry=entry[order] if entry is not None and entry.any() else None,
            frequency=frequency,
            sampling_weight=unit,
            groups=None if groups is None else np.unique(groups[order], return_inverse=True)[1],
            strata=strata and strata.take(order),
            censoring_strata=None if censoring_strata is None else censoring_strata[order],
            cause=None if cause is None else np.where(event, cause, -1)[order].astype(np.intp),
            focus=focus,
            variables=None if variables is None else variables[order],
        )
        return sample, order

    def take(self, rows: Array) -> Sample:
        """Return the sample of the given rows, which ascend."""
        own = {each.name: getattr(self, each.name) for each in fields(self)}
        parts = {name: x[rows] for name, x in own.items() if isinstance(x, np.ndarray)}
        strata = self.strata and self.strata.take(rows)
        part = Sample.from_unsorted(**parts, strata=strata, focus=self.focus)[0]
        return replace(part, departures=self.departures)

    def with_columns(self, columns: list[int]) -> Sample:
        """Return the sample with only some columns of the design."""
        return replace(self, exog=self.exog[:, columns], departures=self.departures.among(columns))

    @property
    def linear_part(self) -> Sample:
        """The sample without its penalised columns."""
        if not self.departures.penalised:
            return self
        return self.with_columns(self.departures.linear(self.exog.shape[1]))

    @property
    def plain(self) -> Sample:
        """The `linear_part`, with no term marked as smooth or time-varying."""
        return replace(self.linear_part, departures=Departures())

    @property
    def user_variables(self) -> Array:
        """The columns in which a value may be a mistake."""
        return self.exog if self.variables is None else self.variables

    @cached_property
    def far_variables(self) -> list[FarVariable]:
        """The `user_variables` that have a far value."""
        return far_variables(self.user_variables, self.frequency)

    @property
    def counted(self) -> Array:
        """Marks the events that the outcome counts: those of the ``focus``, or else all."""
        return self.event if self.focus is None else np.asarray(self.cause == self.focus)

    def counting(self, event: Array) -> Sample:
        """Return the sample in which only these events are events, and the others censoring."""
        return self if event is self.event else replace(self, event=event, cause=None, focus=None)

    def spared_until(self, tau: float) -> Array:
        """Return the time up to which no counted event was seen, or can come, at most ``tau``."""
        return np.where(self.event & ~self.counted, tau, np.minimum(self.time, tau))

    @property
    def landmarks(self) -> Array | None:
        """The times of the landmarks, if the strata are such."""
        return None if self.strata is None else self.strata.landmarks

    @cached_property
    def origin(self) -> Array:
        """The time from which each row's own times count: its landmark, or 0."""
        if self.strata is None or self.strata.landmarks is None:
            return np.broadcast_to(0.0, len(self))
        return self.strata.landmarks[self.strata.codes]

    def followed_past(self, time: float) -> Array:
        """Return the rows that are followed past a time, or with landmarks those of that one."""
        return np.flatnonzero(self.time > time if self.landmarks is None else self.origin == time)

    def in_arm(self, arm: int) -> Array:
        """Mark the rows of one arm, where the censoring strata are the arms."""
        return np.asarray(self.censoring_strata == arm)

    def assigned(self, order: Array, folds: int) -> tuple[Array, Array, Array]:
        """Assign the subjects to folds in turn, taking rows in this order.

        Returns a row, a number of its copies and a fold, for each fold that a row has copies in.
        """
        frequency, before = self.frequency.astype(int), np.empty(len(self), dtype=int)
        before[order] = np.cumsum(frequency[order]) - frequency[order]
        rows = np.repeat(np.arange(len(self)), np.minimum(frequency, folds))
        turn = np.arange(len(rows)) - np.searchsorted(rows, rows)
        fold = (before[rows] + turn) % folds
        ascending = np.lexsort((fold, rows))
        return rows, np.ceil((frequency[rows] - turn) / folds)[ascending], fold[ascending]

    def unstacked(self) -> Sample:
        """Return the rows of a single landmark on the first clock."""
        if self.landmarks is None:
            return self
        return replace(self, time=self.time + self.origin, strata=None)

    def count(self, rows: Array | slice = slice(None)) -> int:
        """Return the number of subjects in some rows: with their copies, and each but once."""
        if self.strata is None or self.strata.subjects is None:
            return int(self.frequency[rows].sum())
        return int(np.count_nonzero(np.bincount(self.strata.subjects[rows])))

    @cached_property
    def repeats(self) -> float:
        """The mean number of rows that end in the same event; 1 without landmarks."""
        return 1.0 if self.landmarks is None else self.n_events / self.count(self.event)

    def within_strata(self, values: Array) -> Array:
        """Take each stratum's mean out of the columns of ``values``."""
        if self.strata is None:
            return values
        return values - self.strata.means(values, self.weight)[self.strata.codes]

    def coarsened(self, steps: int) -> Sample:
        """Return the same rows with the event times pooled into at most ``steps``.

        The steps are finest at both ends, where risk sets change fastest.
        """
        angle = np.arccos(1 - 2 * self.event_ranks) / np.pi
        step = np.unique((angle * steps).astype(int), return_inverse=True)[1].astype(float)
        time, entry = np.append(0, step + 1)[self.exit_level], None
        if self.entry is not None:
            first = np.append(step, 0)[self.entry_level]
            entry = np.where(self.entry_level < self.exit_level, first, time)
        return replace(self, time=time, entry=entry)

    def __len__(self) -> int:
        return len(self.time)

    @cached_property
    def weight(self) -> Array:
        """Total weight of each row."""
        return (
            self.frequency
            if (self.sampling_weight == 1).all()
            else self.frequency * self.sampling_weight
        )

    @cached_property
    def is_reweighted(self) -> bool:
        """Whether subjects differ in sampling weight."""
        return bool(np.ptp(self.sampling_weight) > 1e-12)

    @cached_property
    def effective_size(self) -> float:
        """Kish's effective number of subjects."""
        rows = float(self.weight.sum() ** 2 / (self.weight @ self.sampling_weight))
        return rows if self.landmarks is None else rows * self.count() / len(self)

    @cached_property
    def stratum_size(self) -> float:
        """The effective size of a typical event's stratum: the geometric mean."""
        if self.strata is None:
            return self.effective_size
        total, squares = (self.strata.total(self.weight * by) for by in (1, self.sampling_weight))
        own = self.strata.codes[self.event]
        return float(np.exp(np.log(total[own] ** 2 / squares[own]).mean()))

    @cached_property
    def n_events(self) -> float:
        """Number of events, counting copies."""
        return float(self.frequency[self.event].sum())

    @cached_property
    def n_units(self) -> float:
        """Number of independent units: clusters if there are any, else subjects."""
        return float(self.frequency.sum() if self.groups is None else self.groups.max() + 1)

    @cached_property
    def event_rows(self) -> Array:
        """Positions of the rows that end in an event."""
        return np.flatnonzero(self.event)

    @cached_property
    def event_times(self) -> Array:
        """The distinct event times, ascending."""
        return np.unique(self.time[self.event])

    @cached_property
    def exit_level(self) -> Array:
        """Number of distinct event times up to and including each exit.

        A row is at risk at ``event_times[k]`` if ``entry_level <= k < exit_level``.
        """
        return np.searchsorted(self.event_times, self.time, side="right")

    @cached_property
    def entry_level(self) -> Array:
        """Number of distinct event times that each row entered too late for."""
        if self.entry is None:
            return np.broadcast_to(np.intp(0), len(self))
        missed = np.searchsorted(self.event_times, self.entry, side="right")
        return np.where(self.entry > 0, missed, 0)

    @cached_property
    def event_level(self) -> Array:
        """Position in ``event_times`` of each event row."""
        return self.exit_level[self.event] - 1

    @cached_property
    def event_counts(self) -> Array:
        """Number of events at each distinct event time."""
        return np.bincount(self.event_level, self.frequency[self.event])

    @cached_property
    def event_ranks(self) -> Array:
        """Mid-rank in (0, 1) of each distinct event time."""
        return (np.cumsum(self.event_counts) - self.event_counts / 2) / self.n_events

    @cached_property
    def ranks(self) -> list[RankScale]:
        """The ranks of each column."""
        return [RankScale.of(column, self.weight) for column in np.ascontiguousarray(self.exog.T)]

    @cached_property
    def _is_unweighted(self) -> bool:
        return bool((self.weight == 1).all())

    def weighted(self, values: Array) -> Array:
        """Multiply each row of ``values`` by its weight."""
        return values if self._is_unweighted else values * self.weight[:, None]

    def at_events(self, values: Array) -> Array:
        """Return the rows of ``values`` that end in an event."""
        return np.take(values, self.event_rows, axis=0)

    def by_unit(self, influence: Array, rows: Array | None = None) -> Array:
        """Regroup the rows' influence so that its cross-product is a variance."""
        pick = slice(None) if rows is None else rows
        if self.groups is None:
            frequency = self.frequency[pick]
            return influence if (frequency == 1).all() else influence / np.sqrt(frequency)[:, None]
        summed = sum_by(self.groups[pick], influence, int(self.n_units))
        return summed * np.sqrt(self.n_units / (self.n_units - 1))

    def by_score_unit(self, influence: Array) -> Array:
        """Do as `by_unit`, with each small stratum as one unit: its rows' residuals cancel."""
        if self.strata is None or self.groups is not None:
            return self.by_unit(influence)
        sizes = self.strata.total(self.frequency)
        large = np.flatnonzero(sizes[self.strata.codes] >= tuning.SMALL_STRATUM)
        small = self.strata.total(influence)[sizes < tuning.SMALL_STRATUM]
        return np.vstack([self.by_unit(influence[large], large), small])


def drawn_again(sample: Sample, rng: np.random.Generator) -> tuple[Sample, Array]:
    """Draw subjects, or clusters, with replacement; also return the row that each row was.

    Repeats count as new subjects and clusters, so a fit takes this for a study like the first.
    """
    count = int(sample.n_units)
    if sample.groups is None:
        drawn = rng.multinomial(count, sample.frequency / count)
        rows = np.flatnonzero(drawn)
        return replace(sample, frequency=drawn * 1.0).take(rows), rows
    drawn = np.bincount(rng.integers(count, size=count), minlength=count)
    rows = np.repeat(np.arange(len(sample)), drawn[sample.groups])
    part, turn = sample.take(rows), np.arange(len(rows)) - np.searchsorted(rows, rows)

    def apart(codes: Array) -> Array:
        return np.unique(codes * drawn.max() + turn, return_inverse=True)[1]

    if (strata := part.strata) is not None and strata.subjects is not None:
        strata = replace(strata, subjects=apart(strata.subjects))
    return replace(part, groups=apart(sample.groups[rows]), strata=strata), rows


def resample(sample: Sample, rng: np.random.Generator, halve: bool = False) -> Sample:
    """Draw subjects, or clusters, with replacement; or with ``halve`` keep each with chance 1/2.

    Repeats become weights, so that leaving a subject out leaves out its repeats too.
    """
    sizes = sample.frequency if sample.groups is None else np.ones(int(sample.n_units))
    while True:
        if halve:
            drawn = rng.binomial(sizes.astype(int), 0.5)
        else:
            drawn = rng.multinomial(int(sample.n_units), sizes / sample.n_units)
        repeats = drawn / sizes if sample.groups is None else drawn[sample.groups]
        # No estimator is defined without an event.
        if repeats[sample.event].any():
            break
    return replace(sample, sampling_weight=sample.sampling_weight * repeats).take(
        np.flatnonzero(repeats)
    )
