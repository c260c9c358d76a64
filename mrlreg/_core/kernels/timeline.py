"""The order in which rows join and leave the risk set."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..data.sample import Sample

# Past this many event times, sums that need not be exact in time use few steps.
_MOST_EXACT_STEPS = 1000
_COARSE_STEPS = 96


class Steps(NamedTuple):
    """The level and the row of each step, and the places of the rows' exits, entries and events."""

    level: Array
    row: Array
    exit_place: Array
    entry_place: Array
    event_place: Array


class Timeline:
    """Exits and entries as one signed sequence, latest first.

    A running sum along it is a risk-set sum: an exit adds a row, and its entry,
    met later in the sequence, takes it out again.
    """

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        self.late = np.flatnonzero([] if sample.entry is None else sample.entry_level)

    @cached_property
    def steps(self) -> Steps:
        """The sequence, which only some ways of summing need."""
        sample, n = self.sample, len(self.sample)
        level = np.concatenate([sample.exit_level, sample.entry_level[self.late]])
        order = np.argsort(level, kind="stable")[::-1]
        place = np.empty(len(order), dtype=np.intp)
        place[order] = np.arange(len(order))
        row = np.concatenate([np.arange(n), self.late])[order]
        return Steps(
            level[order].astype(np.int32), row, place[:n], place[n:], place[:n][sample.event]
        )

    @cached_property
    def _coarse(self) -> Timeline | None:
        many = len(self.sample.event_times) > _MOST_EXACT_STEPS
        return Timeline(self.sample.coarsened(_COARSE_STEPS)) if many else None

    def coarse(self) -> Timeline:
        """Return a timeline of few steps, for sums that need not be exact in time."""
        return self._coarse or self

    @cached_property
    def with_ghosts(self) -> tuple[Timeline, Array, Array]:
        """A timeline with each event moved to a ghost row, and the places of rows and ghosts."""
        sample = self.sample
        rows = np.repeat(np.arange(len(sample)), 1 + sample.event)
        is_ghost = np.diff(rows, prepend=-1) == 0
        entry = None if sample.entry is None else sample.entry[rows]
        ones = np.ones(len(rows))
        exog, strata = np.empty((len(rows), 0)), sample.strata and sample.strata.take(rows)
        with_ghosts = Sample(sample.time[rows], is_ghost, exog, entry, ones, ones, None, strata)
        return Timeline(with_ghosts), np.flatnonzero(~is_ghost), np.flatnonzero(is_ghost)
