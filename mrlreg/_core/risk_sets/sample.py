"""The frozen record of clean arrays that every estimator works on."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array, sum_by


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
    copies
        The number of identical subjects that a row stands for.
    unit_weight
        The sampling weight of one of those subjects, with mean 1.
    groups
        Cluster codes from 0, or None for independent subjects.
    """

    time: Array
    event: Array
    exog: Array
    entry: Array | None
    copies: Array
    unit_weight: Array
    groups: Array | None

    @classmethod
    def from_unsorted(
        cls,
        time: Array,
        event: Array,
        exog: Array,
        entry: Array | None = None,
        copies: Array | None = None,
        unit_weight: Array | None = None,
        groups: Array | None = None,
    ) -> tuple[Sample, Array]:
        """Sort and normalise rows; also return the order that sorted them."""
        order = np.arange(len(time)) if (time[1:] >= time[:-1]).all() else np.argsort(time)
        copies = np.ones(len(time)) if copies is None else copies[order]
        unit = np.ones(len(time)) if unit_weight is None else unit_weight[order]
        unit = unit / unit.max()
        sample = cls(
            time=time[order],
            event=event[order].astype(bool),
            exog=np.take(exog, order, axis=0),
            entry=entry[order] if entry is not None and entry.any() else None,
            copies=copies,
            unit_weight=unit * (copies.sum() / (copies @ unit)),
            groups=None if groups is None else np.unique(groups[order], return_inverse=True)[1],
        )
        return sample, order

    def take(self, rows: Array) -> Sample:
        """Return the sample of the given rows, which ascend."""
        return Sample.from_unsorted(
            self.time[rows],
            self.event[rows],
            self.exog[rows],
            None if self.entry is None else self.entry[rows],
            self.copies[rows],
            self.unit_weight[rows],
            None if self.groups is None else self.groups[rows],
        )[0]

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
        return self.copies * self.unit_weight

    @cached_property
    def is_reweighted(self) -> bool:
        """Whether subjects differ in sampling weight."""
        return bool(np.ptp(self.unit_weight) > 1e-12)

    @cached_property
    def effective_size(self) -> float:
        """Kish's effective number of subjects."""
        return float(self.weight.sum() ** 2 / (self.weight @ self.unit_weight))

    @cached_property
    def n_events(self) -> float:
        """Number of events, counting copies."""
        return float(self.copies[self.event].sum())

    @cached_property
    def n_units(self) -> float:
        """Number of independent units: clusters if there are any, else subjects."""
        return float(self.copies.sum() if self.groups is None else self.groups.max() + 1)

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
            return np.zeros(len(self), dtype=np.intp)
        missed = np.searchsorted(self.event_times, self.entry, side="right")
        return np.where(self.entry > 0, missed, 0)

    @cached_property
    def event_level(self) -> Array:
        """Position in ``event_times`` of each event row."""
        return self.exit_level[self.event] - 1

    @cached_property
    def event_counts(self) -> Array:
        """Number of events at each distinct event time."""
        return np.bincount(self.event_level, self.copies[self.event])

    @cached_property
    def event_ranks(self) -> Array:
        """Mid-rank in (0, 1) of each distinct event time."""
        return (np.cumsum(self.event_counts) - self.event_counts / 2) / self.n_events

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
            copies = self.copies[pick]
            return influence if (copies == 1).all() else influence / np.sqrt(copies)[:, None]
        summed = sum_by(self.groups[pick], influence, int(self.n_units))
        return summed * np.sqrt(self.n_units / (self.n_units - 1))
