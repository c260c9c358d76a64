"""Sums over the risk set at each event time of each stratum."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from ..arrays import Array, sum_by, tail_sums
from ..data.sample import Sample

# An empty risk set matters if at least this proportion of its stratum have yet to enter.
_YET_TO_ENTER = 0.05


class RiskSets:
    """The risk sets of a sample, in order of stratum and then of time.

    Attributes
    ----------
    of_event
        The risk set in which each event falls.
    """

    def __init__(self, sample: Sample) -> None:
        levels, self._stratum = len(sample.event_times), None
        first, stop, self.of_event = sample.entry_level, sample.exit_level, sample.event_level
        self.size, opening = levels, np.zeros(1, dtype=np.intp)
        if sample.strata is not None:
            offset = sample.strata.codes * np.intp(levels)
            keys, self.of_event = np.unique(
                offset[sample.event] + self.of_event, return_inverse=True
            )
            self.size, self._stratum = len(keys), keys // levels
            opening, first, stop = (
                np.searchsorted(keys, offset + level) for level in (0, first, stop)
            )
        # Each row's last risk set, and the last that it entered too late for. `size` means none.
        at_risk = stop > first
        self._last = np.where(at_risk, stop - 1, self.size)
        self._missed = None
        if sample.entry is not None:
            self._missed = np.where(at_risk & (first > opening), first - 1, self.size)

    def _running(self, values: Array, backwards: bool) -> Array:
        """Take cumulative sums within strata. Subtracting earlier strata would lose digits."""
        if self._stratum is None:
            return np.cumsum(values[::-1], axis=0)[::-1] if backwards else np.cumsum(values, axis=0)
        band = np.ones((2, self.size))
        band[0, 1:] = -1.0 * (self._stratum[1:] == self._stratum[:-1])
        columns = values.reshape(self.size, -1)
        sums = lapack.dtbtrs(band, columns, trans="N" if backwards else "T")[0]
        return np.asarray(sums).reshape(values.shape)

    def totals(self, values: Array) -> Array:
        """Sum the rows' ``values`` over each risk set."""
        steps = sum_by(self._last, values, self.size + 1)
        if self._missed is not None:
            steps -= sum_by(self._missed, values, self.size + 1)
        return self._running(steps[:-1], backwards=True)

    def before(self, values: Array) -> Array:
        """Sum the risk sets' ``values`` over the earlier ones of the same stratum."""
        return self._running(values, backwards=False) - values

    def at_events(self, values: Array) -> Array:
        """Sum the events' ``values`` in each risk set."""
        return sum_by(self.of_event, values, self.size)

    def integrals(self, values: Array) -> Array:
        """Sum the risk sets' ``values`` over those that each row is in."""
        running = np.concatenate([self._running(values, backwards=False), 0 * values[:1]])
        sums = running[self._last]
        return sums if self._missed is None else sums - running[self._missed]

    def over_risk_sets(self, values: Array) -> Array:
        """Sum the rows' ``values`` over each event's risk set."""
        return self.totals(values)[self.of_event]

    def over_events(self, values: Array) -> Array:
        """Sum the events' ``values`` over those at which each row is at risk."""
        return self.integrals(self.at_events(values))


def empty_risk_sets(sample: Sample) -> list[list[float]]:
    """Find the strata in which everybody at risk leaves before others enter.

    For each, returns its code, the first time that happens, and the entry that ends the last.
    """
    if sample.entry is None:
        return []
    codes = np.zeros(len(sample), dtype=np.intp) if sample.strata is None else sample.strata.codes
    order = np.lexsort((sample.entry, codes))
    times, ranks = np.unique([sample.entry[order], sample.time[order]], return_inverse=True)
    codes, (entry, exit) = codes[order], ranks.reshape(2, -1)
    # One who is censored at a time carries the risk set on to those who enter then.
    offset = codes * np.intp(2 * len(times))
    reach = np.maximum.accumulate(offset + 2 * exit + ~sample.event[order])[:-1] - offset[1:]
    remaining = tail_sums(sample.frequency[order])
    first, stop = (np.searchsorted(codes, codes[1:], side) for side in ("left", "right"))
    many = remaining[1:-1] - remaining[stop] >= _YET_TO_ENTER * (remaining[first] - remaining[stop])
    found: dict[int, list[float]] = {}
    for k in np.flatnonzero(
        many & (reach >= 0) & (reach <= 2 * entry[1:]) & (times[entry[1:]] > 0)
    ):
        gap = found.setdefault(codes[k], [int(codes[k]), float(times[reach[k] // 2]), 0.0])
        gap[2] = float(times[entry[k + 1]])
    return list(found.values())
