"""The terms of the log relative hazard r(t, v), and how large each may be.

Saved files hold coefficients of these terms, so a change to them or to `IndexScale` needs a new
format version.
"""

from __future__ import annotations

import itertools
from functools import cache, cached_property

import numpy as np

from ... import tuning
from ...arrays import Array
from ...survival.time_bins import TimeBins
from .event_table import IndexScale

# The groups of terms, which each get a penalty. The first is a Cox model, and the last is the first
# of the formula's time-varying terms.
LINEAR, NONLINEAR, VARYING, NONLINEAR_VARYING, TIMING = range(5)
_NO_COLUMNS = np.zeros((0, 2), dtype=np.intp)


@cache
def _frequencies(d: int, alone: int, joint: int) -> Array:
    """Return the slowest products of cosines, in whole shells so that no axis is favoured."""
    if d <= 1:
        return np.arange(1, d * alone + 1).reshape(d * alone, d)
    found = set()
    for (a, b), j, k in itertools.product(itertools.combinations(range(d), 2), range(8), range(8)):
        found.add(tuple(j * (axis == a) + k * (axis == b) for axis in range(d)))
    every = np.array(sorted(found)[1:])
    length = (every**2).sum(axis=1)
    return every[length <= np.sort(length)[joint - 1]]


class Terms:
    """r(t, v) = f(v)' theta b(t).

    f holds the indices, a hyperbola in each, and cosines on their scale. b holds 1 and then
    cosines in event rank. ``counts`` has the number of cosines in one index and in time, and the
    prior SD of the j-th in the index falls as j^-``power``.

    f ends in any time-varying columns, which a place holds after its indices. ``timing`` has the
    `Varying.kinds` of them. The cosines in time are then centred, since the index has the mean.

    Attributes
    ----------
    time
        b, for each bin.
    group, size
        For each entry of theta, its group, and its prior SD within that group.
    """

    def __init__(
        self,
        scale: IndexScale,
        bins: TimeBins,
        counts: tuple[int, int],
        power: float,
        timing: Array = _NO_COLUMNS,
    ) -> None:
        self._scale, d = scale, len(scale.spread)
        self.frequencies = _frequencies(d, counts[0], tuning.JOINT_TERMS if d > 1 else 0)
        in_time = np.arange(counts[1] + 1)
        self.time = np.cos(np.pi * np.outer(bins.angles, in_time))
        length = np.linalg.norm(self.frequencies, axis=1)
        falling = np.maximum(length / tuning.FLAT_UP_TO, 1) ** -power
        by_index = np.concatenate([np.ones(d), np.full(d, tuning.HYPERBOLA_SIZE), falling])
        self.size = np.outer(by_index, np.maximum(in_time, 1.0) ** -tuning.TIME_POWER)
        self.group = np.add.outer(
            NONLINEAR * (np.arange(len(by_index)) >= d), VARYING * (in_time > 0)
        )
        self.n_index_terms = len(by_index)
        if len(timing):
            self.time[:, 1:] -= np.diff(bins.passed) @ self.time[:, 1:]
            term, order = timing[:, 0], np.add.outer(timing[:, 1], in_time)
            sizes = np.where(order, np.maximum(order, 1) ** -tuning.TIMING_POWER, 0)
            self.size = np.vstack([self.size, sizes])
            self.group = np.vstack([self.group, np.add.outer(TIMING + term, 0 * in_time)])

    @cached_property
    def guess(self) -> Array:
        """The prior SD of each group before any data."""
        return np.append(
            tuning.PILOT_SD, [tuning.TIMING_SD] * (self.group.max(initial=0) + 1 - TIMING)
        )

    @classmethod
    def of_curve(
        cls, scale: IndexScale, bins: TimeBins, cosines: int | None, timing: Array = _NO_COLUMNS
    ) -> Terms:
        """Return the terms of a link curve with so many cosines, or else of a kernel's pilot."""
        if cosines is None:
            return cls(scale, bins, (tuning.INDEX_TERMS, tuning.TIME_TERMS), tuning.INDEX_POWER)
        power = max(tuning.INDEX_POWER * tuning.INDEX_TERMS / cosines, tuning.LEAST_POWER)
        terms = cls(scale, bins, (cosines, tuning.TIME_TERMS), power, timing)
        if len(scale.spread) == 1:
            terms.size[2 + tuning.INDEX_TERMS : terms.n_index_terms, 2:] = 0
        return terms

    def sd(self, prior_sd: Array) -> Array:
        """Return the prior SD of each entry of theta, from that of each group."""
        return (self.size * prior_sd[self.group]).ravel()

    def of_index(self, places: Array) -> Array:
        """Return f at places on the index's scale."""
        places, varying = np.split(places, [len(self._scale.spread)], axis=1)
        phase = np.pi / 2 * (np.clip(places / tuning.COSINE_RANGE, -1, 1) + 1)
        waves = np.ones((len(places), len(self.frequencies)))
        for column, frequencies in zip(phase.T, self.frequencies.T, strict=True):
            waves *= np.cos(np.outer(column, np.arange(frequencies.max() + 1)))[:, frequencies]
        index = self._scale.index_at(places)
        return np.hstack([index, np.hypot(1, index / self._scale.spread), waves, varying])

    def slopes(self, places: Array) -> Array:
        """Return df / dv, as an indices x places x terms array."""
        step, stretch = 1e-4, self._scale.slope(places).T
        changes = [
            self.of_index(places + move) - self.of_index(places - move)
            for move in step * np.eye(places.shape[1])
        ]
        shape = (*stretch.shape, self.n_index_terms)
        return np.reshape(changes, shape) / (2 * step) * stretch[:, :, None]
