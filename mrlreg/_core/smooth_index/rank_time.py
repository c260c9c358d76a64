"""Follow-up measured in events, so that a fit depends on time only through its order."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, head_sums
from ..curves.smooth.time_bins import TimeBins, rank_groups
from ..risk_sets.sample import Sample

# With this many bins, a linear link gives Cox's estimates to a few hundredths of an SE.
BINS = 24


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
        level_bin = np.unique(rank_groups(sample, BINS), return_inverse=True)[1]
        first_level = np.searchsorted(level_bin, np.arange(level_bin[-1] + 2))
        passed = head_sums(sample.event_counts)[first_level] / sample.n_events
        self.bins = TimeBins(passed, passed)
        # Keys order the event times by stratum, and then by time.
        offset = 0 if sample.strata is None else sample.strata.codes * np.intp(len(level_bin))
        keys, tie = np.unique((offset + sample.exit_level - 1)[sample.event], return_inverse=True)
        counts = np.bincount(tie, sample.copies[sample.event])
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
