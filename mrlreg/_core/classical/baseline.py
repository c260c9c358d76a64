"""The baseline remaining life of a classical model, and its link."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum

import numpy as np

from .. import tuning
from ..arrays import Array, head_sums
from ..data.sample import Sample

# Steps that a fit without its rows keeps. Each then holds well under 1% of those at risk.
_KEPT_STEPS = 1500
# Keeps exp(eta) and its square finite.
_MAX_LOG_SCALE = 200


class Link(Enum):
    """m = m0(t) exp(eta), or m = m0(t) + eta."""

    PROPORTIONAL = "proportional"
    ADDITIVE = "additive"

    def scale_and_offset(self, eta: Array) -> tuple[Array, Array]:
        """Return a and c such that m = a m0 + c."""
        if self is Link.PROPORTIONAL:
            return np.exp(np.clip(eta, -_MAX_LOG_SCALE, _MAX_LOG_SCALE)), np.zeros_like(eta)
        return np.ones_like(eta), eta

    def slope(self, life: Array) -> Array:
        """Return dm / d eta where remaining life is ``life``."""
        return life if self is Link.PROPORTIONAL else np.ones_like(life)


def spread_positions(count: int) -> Array:
    """Return all of a few positions, or a bounded number that is densest at both ends."""
    if count <= _KEPT_STEPS:
        return np.arange(count)
    proportions = (1 - np.cos(np.linspace(0, np.pi, _KEPT_STEPS))) / 2
    return np.unique(np.round(proportions * (count - 1)).astype(int))


@dataclass(frozen=True, eq=False)
class Baseline:
    """m0(t): linear between ``times``, with a jump at each.

    Attributes
    ----------
    after, before
        Its value just after each time, and just before the next.
    """

    times: Array
    after: Array
    before: Array

    def _locate(self, times: Array) -> tuple[Array, Array, Array]:
        piece = np.clip(np.searchsorted(self.times, times, "right") - 1, 0, len(self.before) - 1)
        width = self.times[piece + 1] - self.times[piece]
        elapsed = np.clip(times - self.times[piece], 0, width)
        change = (self.before - self.after[:-1])[piece] * elapsed / np.where(width > 0, width, 1)
        return piece, elapsed, change

    def __call__(self, times: Array) -> Array:
        piece, _, change = self._locate(times)
        return np.where(times >= self.times[-1], self.after[-1], self.after[piece] + change)

    def thinned(self, knots: Array) -> Baseline:
        """Keep a bounded number of times, with the knots among them."""
        at_knots = np.searchsorted(self.times, knots).clip(max=len(self.times) - 1)
        kept = np.union1d(spread_positions(len(self.times)), at_knots)
        return Baseline(self.times[kept], self.after[kept], self.before[kept[1:] - 1])

    def integral(self, times: Array) -> Array:
        """Integrate from the first time to each of ``times``."""
        piece, elapsed, change = self._locate(times)
        whole = head_sums(np.diff(self.times) * (self.after[:-1] + self.before) / 2)
        return whole[piece] + elapsed * (self.after[piece] + change / 2)


def choose_knots(sample: Sample, start: float, end: float) -> Array:
    """Return the times at which the baseline's covariance is kept.

    They are quantiles of the event times, denser at both ends, where the errors of
    the cumulative hazard and of remaining life change fastest.
    """
    proportions = (1 - np.cos(np.linspace(0, np.pi, tuning.KNOTS))) / 2
    chosen = np.minimum(
        np.searchsorted(sample.event_ranks, proportions), len(sample.event_times) - 1
    )
    return np.unique([start, *sample.event_times[chosen], end])
