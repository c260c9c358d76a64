"""Follow-up cut into bins, within which a hazard is constant."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .. import tuning
from ..arrays import Array, head_sums
from ..data.sample import Sample

# This many events at one time are no chance tie.
_FEWEST_TIED = 3
# A tie's exposure is a fixed point, to which each round gains about a digit.
TIE_ROUNDS = 6


def _angle(ranks: Array) -> Array:
    """Stretch ranks at both ends, where hazards and risk sets change fastest."""
    return np.arccos(np.clip(1 - 2 * ranks, -1, 1)) / np.pi


def hazard_width(events: float) -> float:
    """Return the width, in event rank, of the window over which a hazard is averaged."""
    return float(tuning.HAZARD_WIDTH * max(events, 1) ** tuning.HAZARD_RATE)


def rank_groups(sample: Sample, count: int) -> Array:
    """Label the event times with about ``count`` ascending groups, smallest at both ends."""
    # An irrational offset keeps rounding from deciding the side of a cut.
    return np.floor(_angle(sample.event_ranks) * count + np.sqrt(2))


@dataclass(frozen=True, eq=False)
class TimeBins:
    """Bins from time 0 to the last exit. One of no width holds events that are tied.

    Attributes
    ----------
    passed
        The proportion of the events that lie before each edge.
    """

    edges: Array
    passed: Array

    @classmethod
    def of(cls, sample: Sample, count: int, fewest_tied: int = _FEWEST_TIED) -> TimeBins:
        """Cut between event times, and give a tie that would fill a bin one of its own."""
        times, counts, end = sample.event_times, sample.event_counts, sample.time[-1]
        fraction = np.append(0, np.cumsum(counts)) / counts.sum()
        fills = np.diff(_angle(fraction)) * count >= 1
        tied = (fills & (counts >= fewest_tied)) | (times == 0)
        opens = (np.diff(rank_groups(sample, count)) > 0) & ~tied[1:] & ~tied[:-1]
        outer = times[[0, -1]] + np.array([-0.5, 0.5]) * _end_gaps(times)
        even = count // tuning.RANK_CUTS_PER_EVEN
        cuts = [
            [0, end, 0 if sample.entry is None else sample.entry.min()],
            np.clip(outer[~tied[[0, -1]]], 0, end),
            (times[1:] + times[:-1])[opens] / 2,
            (np.arange(even) + np.sqrt(0.5)) * end / even,
            times[tied],
        ]
        edges = np.sort(np.append(np.unique(np.concatenate(cuts)), times[tied]))
        opens_tie = np.append(np.diff(edges) == 0, False)
        return cls(edges, fraction[np.searchsorted(times, edges, "right") - opens_tie])

    def __len__(self) -> int:
        return len(self.edges) - 1

    @cached_property
    def widths(self) -> Array:
        return np.diff(self.edges)

    @cached_property
    def tied(self) -> Array:
        """Marks the bins of no width."""
        return self.widths == 0

    @cached_property
    def ranks(self) -> Array:
        """The event rank of the middle of each bin."""
        return (self.passed[1:] + self.passed[:-1]) / 2

    @cached_property
    def angles(self) -> Array:
        """The ranks, stretched at both ends."""
        return _angle(self.ranks)

    def position(self, times: Array) -> Array:
        """Return the number of bins, whole or in part, that lie up to and at each time."""
        last = np.maximum(np.searchsorted(self.edges, times, "right") - 1, 0)
        width = np.append(np.where(self.tied, 1, self.widths), np.inf)[last]
        return last + np.maximum(times - self.edges[last], 0) / width

    def fractions(self, position: Array) -> Array:
        """Return the fraction of each bin that lies before each position."""
        return np.clip(position[:, None] - np.arange(len(self)), 0, 1)

    def between(self, start: Array, stop: Array) -> Array:
        """Return the fraction of each bin that lies after ``start``, up to and at ``stop``."""
        later, earlier = (self.fractions(self.position(times)) for times in (stop, start))
        return np.maximum(later - earlier, 0)

    def spans(self, sample: Sample) -> tuple[Array, Array, Array]:
        """Return the positions at which rows enter and leave, and the bin of each event.

        With strata, each of k events in one bin and stratum stays for 1 / k of the rest of the
        bin. Else its own death would thin a small risk set, and exaggerate every effect.
        """
        stop = self.position(sample.time)
        start = np.zeros(len(stop))
        if sample.entry is not None:
            start = np.where(sample.entry > 0, self.position(sample.entry), 0)
        event_bin = np.ceil(stop[sample.event]).astype(int) - 1
        if sample.strata is not None:
            cell = sample.strata.codes[sample.event] * len(self) + event_bin
            together = np.bincount(cell, sample.frequency[sample.event])[cell]
            stop[sample.event] += (event_bin + 1 - stop[sample.event]) / together
        return start, stop, event_bin


def _end_gaps(times: Array) -> Array:
    """Return the first and the last gap between event times; a lone time is its own gap."""
    return np.diff(times)[[0, -1]] if len(times) > 1 else times[[0, 0]]


def fraction_lived(increment: Array) -> Array:
    """Return 1 / D - 1 / (exp(D) - 1): how much of a bin is lived by one who fails in it."""
    drop = np.clip(increment, 1e-4, 700)
    return 1 / drop - 1 / np.expm1(drop)


def fraction_unlived(increment: Array, together: Array | float = np.inf) -> Array:
    """Return the part of a bin that a tied event misses; none, if alone in its stratum."""
    return (1 - fraction_lived(increment)) * (1 - 1 / np.maximum(together, 1))


class RankTime:
    """Bins of event rank, and where each row enters and leaves them.

    A row's exposure in a bin is the proportion of its stratum's events there at which it is at
    risk. With one event to a bin, that gives Cox's partial likelihood exactly. Tied events are at
    risk for half of one another, much as in Efron's approximation.

    Attributes
    ----------
    exits, entries
        Each row's bin, and the proportion of it that lies before. ``entries`` may be None.
    """

    def __init__(self, sample: Sample) -> None:
        level_bin = np.unique(rank_groups(sample, tuning.LINK_BINS), return_inverse=True)[1]
        first_level = np.searchsorted(level_bin, np.arange(level_bin[-1] + 2))
        passed = head_sums(sample.event_counts)[first_level] / sample.n_events
        self.bins = TimeBins(passed, passed)
        # Keys order the event times by stratum, and then by time.
        offset = 0 if sample.strata is None else sample.strata.codes * np.intp(len(level_bin))
        keys, tie = np.unique((offset + sample.exit_level - 1)[sample.event], return_inverse=True)
        counts = np.bincount(tie, sample.frequency[sample.event])
        events_before = head_sums(counts)

        def position(level: Array, missed: Array | float) -> tuple[Array, Array]:
            own_bin = level_bin[np.maximum(level - 1, 0)]
            opening, reached, closing = (
                events_before[np.searchsorted(keys, offset + each)]
                for each in (first_level[own_bin], level, first_level[own_bin + 1])
            )
            return own_bin, (reached - missed - opening) / np.maximum(closing - opening, 1)

        later_ties = np.zeros(len(sample))
        later_ties[sample.event] = (counts[tie] - 1) / 2
        self.exits = position(sample.exit_level, later_ties)
        self.entries = None if sample.entry is None else position(sample.entry_level, 0.0)
