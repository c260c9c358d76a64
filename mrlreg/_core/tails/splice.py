"""Where a fit hands over to a tail, and what the tail knows of each subject."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..curves.quantities import Target
from ..survival.population import DeathRates
from .fit import Subjects
from .shapes import SHAPES, Lives

# Without a life table, a life ends at this multiple of the splice, which stands for never.
_NEVER = 1e12
# Keeps the logarithm finite at ages where a table has no death.
_LEAST_RATE = 1e-5


@dataclass(frozen=True, eq=False)
class Splice:
    """The times of the splice, and how to read points.

    A point has the fit's own columns and then, with a life table, the age at time 0, the code of
    the population and the year of birth.

    Attributes
    ----------
    times
        The splice of each stratum, or the only one.
    basis, covariance
        Give the index of whitened covariates, and its error.
    rates, unit
        The life table or None, and the years in a unit of time.
    """

    times: Array
    basis: Array
    covariance: Array
    rates: DeathRates | None
    unit: float

    @property
    def time(self) -> float:
        """The latest splice."""
        return float(self.times.max())

    @property
    def limit(self) -> float:
        """A time that nobody outlives."""
        return _NEVER * self.time if self.rates is None else self.rates.end / self.unit

    def own(self, points: Array) -> Array:
        """Return the fit's own columns."""
        return points if self.rates is None else points[:, :-3]

    def _stratum(self, points: Array) -> Array:
        return np.nansum(self.own(points)[:, len(self.basis) :], axis=1).astype(int)

    def ends(self, points: Array) -> Array:
        """Return the time at which each point reaches the end of the life table."""
        age = np.zeros(len(points)) if self.rates is None else points[:, -3]
        return np.maximum(self.limit - age / self.unit, 0)

    def at(self, points: Array) -> Array:
        """Return each point's own splice."""
        return np.minimum(self.times[self._stratum(points)], self.ends(points))

    def lives(self, points: Array) -> Lives:
        """Return what a tail's shape needs of some points."""
        if self.rates is None:
            return Lives(self.time)
        age, population, born = points[:, -3:].T
        return Lives(self.time, self.rates.followed(population, born), age, self.unit)

    def subjects(self, points: Array) -> Subjects:
        """Return what its level needs."""
        exog, demography = points[:, : len(self.basis)], np.zeros((len(points), 0))
        if self.rates is not None:
            around = (np.full(len(points), self.time + years / self.unit) for years in (-1, 1))
            rate = np.maximum(self.lives(points).expected(*around), _LEAST_RATE)
            demography = np.column_stack(
                [np.log(rate), self.rates.sex_of(points[:, -2]), points[:, -3] / 10]
            )
        return Subjects(exog, exog @ self.basis, demography, self._stratum(points))

    def flattened(self, points: Array, target: Target) -> tuple[Array, Target, Array]:
        """Return each question's point, the question cut at the end of the table, and that end."""
        shape = len(points), target.times.shape[-1]
        each = np.repeat(np.arange(len(points)), shape[1])
        end = self.ends(points)[each]
        return each, target.map(lambda x: np.clip(np.broadcast_to(x, shape).ravel(), 0, end)), end

    def population(self, points: Array, target: Target, q: float | None) -> Array:
        """Return the answers of the general population, as points x times."""
        each, asked, end = self.flattened(points, target)
        lives = self.lives(points[each])
        start, stop = asked.start, np.maximum(asked.start, asked.stop)
        if q is not None:
            reached = (
                lives.population.age_after(lives.at(start), -np.log1p(-q)) - lives.age
            ) / self.unit
            found = np.where(
                (reached <= stop) | (stop == end), np.minimum(reached, end) - start, np.nan
            )
        elif target.quantity.ends_at_horizon:
            found = SHAPES["ratio"].valued_life(
                np.zeros((len(each), 1)), lives, start, stop, target.clock
            )
        else:
            found = np.exp(-lives.expected(start, stop)) * (stop < end)
        return np.where(start < end, found, np.nan).reshape(len(points), -1)
