"""Times that were recorded in whole units, each of which stands for an interval."""

from __future__ import annotations

import numpy as np

from ..arrays import TINY, Array
from ..data.sample import Sample
from .shapes import Lives, Ratio

# With fewer events than this at a typical time, the unit is too fine to matter.
_LEAST_TIES = 2
# Times lie within this proportion of a unit from their grid, as months do in years to two decimals.
_ON_GRID = 0.1
# Rounding to the nearest leaves half a unit for time 0, and rounding down a whole one.
_HALF_OR_WHOLE = 0.75
# Rounding hides the logarithm of a time only near 0, and so loses information in this many units.
_GROUPED_INTERVALS = 4
# The second term of the sum over steps holds up to this hazard in a unit.
_MOST_DROP = 2


def rounding_of(sample: Sample) -> tuple[float, float, float]:
    """Return the unit of the event times, the first of their grid, and how long its interval lasts.

    The last is the time from a recorded value to the end of its interval. Exact times have zeros.
    """
    times, counts = sample.event_times, sample.event_counts
    if len(times) < 3 or counts.mean() < _LEAST_TIES:
        return 0, 0, 0
    gaps = np.diff(times)
    usual = gaps[gaps < 1.5 * gaps.min()].mean()
    steps = np.append(0, np.cumsum(np.round(gaps / usual)))
    unit = (times[-1] - times[0]) / steps[-1]
    if np.abs((times - times[0]) / unit - steps).max() > _ON_GRID:
        return 0, 0, 0
    if not times[0]:
        return unit, 0, unit if counts[0] > _HALF_OR_WHOLE * counts[1] else unit / 2
    # With no event at 0, whole units were rounded up. Any others are the middles of intervals.
    is_whole = abs((place := times[0] / unit) - round(place)) < _ON_GRID
    return unit, times[0], 0 if is_whole else unit / 2


def _odds_of_outliving(drop: Array) -> Array:
    drop = np.maximum(drop, TINY)
    return np.asarray(np.exp(-drop) / -np.expm1(-drop))


class Rounded(Ratio):
    """The law of the recorded times, when the true ones have another shape.

    The fitted curve is of the recorded times, so its tail is too.
    """

    def __init__(self, shape: Ratio, unit: float, origin: float, lag: float) -> None:
        self._shape, self._unit, self._origin, self._lag = shape, unit, origin, lag
        self.size, self.needs_table = shape.size, shape.needs_table

    def _recorded(self, times: Array) -> Array:
        """Return the last time of the grid up to each time."""
        return self._origin + self._unit * np.floor((times - self._origin) / self._unit + _ON_GRID)

    def _outlived(self, times: Array) -> Array:
        """Return the true time that one who outlives each recorded time has outlived."""
        return np.maximum(self._recorded(times) + self._lag, 0)

    def cumulative(self, eta: Array, lives: Lives, start: Array, stop: Array) -> Array:
        return self._shape.cumulative(eta, lives, self._outlived(start), self._outlived(stop))

    def life(self, eta: Array, lives: Lives, start: Array, stop: Array) -> Array:
        first, last = self._outlived(start), self._outlived(stop)
        alive = np.exp(-self.cumulative(eta, lives, start, stop))
        # The sum over steps, from the integral, by Euler and Maclaurin.
        drops = (self._shape.cumulative(eta, lives, x, x + self._unit) for x in (first, last))
        early, late = (np.minimum(drop, _MOST_DROP) for drop in drops)
        steps = self._shape.life(eta, lives, first, last)
        steps += self._unit * ((1 - alive) / 2 + (early - alive * late) / 12)
        life = steps - (start - self._recorded(start)) + alive * (stop - self._recorded(stop))
        return np.clip(life, 0, stop - start)

    def _spans(self, start: Array, stop: Array, event: Array) -> tuple[Array, Array, Array]:
        """Return the true times of entry, and of the two ends of any event's interval."""
        first, last = self._outlived(start), self._outlived(stop)
        first = np.where(event, np.minimum(first, np.maximum(last - self._unit, 0)), first)
        return first, np.where(event, np.maximum(last - self._unit, first), last), last

    def loss(self, eta: Array, lives: Lives, start: Array, stop: Array, event: Array) -> Array:
        first, before, last = self._spans(start, stop, event)
        within = np.maximum(self._shape.cumulative(eta, lives, before, last), TINY)
        survived = self._shape.cumulative(eta, lives, first, before)
        return survived - event * np.log(-np.expm1(-within))

    def score(
        self, eta: Array, lives: Lives, start: Array, stop: Array, event: Array
    ) -> tuple[Array, Array]:
        (first, before, last), none = self._spans(start, stop, event), np.zeros(len(event))
        odds = event * _odds_of_outliving(self._shape.cumulative(eta, lives, before, last))
        survived, ended = (
            self._shape.score(eta, lives, *x, none)[0] for x in ((first, before), (before, last))
        )
        return survived - odds[:, None] * ended, self._information(eta, lives, first, before, last)

    def _information(
        self, eta: Array, lives: Lives, first: Array, before: Array, last: Array
    ) -> Array:
        """Return that of a row's first intervals, and of the rest as if its times were exact."""
        none, information = np.zeros(len(eta)), np.zeros((len(eta), self.size, self.size))
        for _ in range(_GROUPED_INTERVALS):
            # A sliver that rounding error leaves is no interval.
            inside = last - first > _ON_GRID * self._unit
            span = first, np.minimum(first + self._unit, last)
            slope = self._shape.score(eta, lives, *span, none)[0] * inside[:, None]
            odds = _odds_of_outliving(self._shape.cumulative(eta, lives, *span))
            information += (odds[:, None] * slope)[:, :, None] * slope[:, None, :]
            first = span[1]
        middle = np.maximum((before + last) / 2, first)
        return information + self._shape.score(eta, lives, first, middle, none)[1]
