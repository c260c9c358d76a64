"""The Kaplan-Meier curve, of survival or of censoring."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..arrays import TINY, Array, sum_by, tail_sums

# Keeps the logarithm finite when everybody at risk fails.
MIN_SURVIVING = 1e-12


class KaplanMeier:
    """The product-limit curve that steps down at the exits that ``event`` marks.

    Parameters
    ----------
    entry
        A row is at risk after this time, or from the very start if it is 0.
    reverse
        Whether the marked exits are censorings. At a tie the others have then left first.

    Attributes
    ----------
    times, counts
        The distinct times of the steps, and the weight that leaves at each.
    level
        The number of steps that each row outlasts.
    """

    def __init__(
        self,
        time: Array,
        event: Array,
        weight: Array,
        entry: Array | None = None,
        reverse: bool = False,
    ) -> None:
        self.event, self.weight, self.times = event, weight, np.unique(time[event])
        self.level = np.searchsorted(self.times, time, "left" if reverse else "right")
        self.level -= event * (not reverse)
        self.counts = np.bincount(self.level[event], weight[event], len(self.times))
        self._missed = None
        if entry is not None:
            self._missed = np.searchsorted(self.times, entry, "right") * (entry > 0)

    def later(self, values: Array) -> Array:
        """Sum ``values`` over the rows that are at risk at each step, and outlast it."""
        steps = sum_by(self.level, values, len(self.times) + 1)
        if self._missed is not None:
            steps -= sum_by(self._missed, values, len(self.times) + 1)
        return tail_sums(steps)[1:-1]

    @cached_property
    def survival(self) -> Array:
        """The curve before the first step, and after each."""
        later = self.later(self.weight)
        factors = np.maximum(later / np.maximum(later + self.counts, TINY), MIN_SURVIVING)
        return np.cumprod(np.append(1, factors))

    def __call__(self, times: Array) -> Array:
        return self.survival[np.searchsorted(self.times, times, "right")]
