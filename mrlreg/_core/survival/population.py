"""Expected survival under a population's death rates. All times are in years."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..arrays import Array, chunks


@dataclass(frozen=True, eq=False)
class DeathRates:
    """Populations x calendar years x ages: a rate that is constant within each year of age.

    The field names are keys of the saved format. The last age ends the table. The populations
    count the sexes within ``n_levels`` combinations of any further factors.
    """

    rates: Array
    first_year: int
    n_levels: int = 1

    def sex_of(self, population: Array) -> Array:
        """Return the code of the sex of some populations."""
        return population % (len(self.rates) // self.n_levels)

    @property
    def end(self) -> int:
        """The age that nobody outlives."""
        return int(self.rates.shape[2])

    def followed(self, population: Array, year: Array, ageing: bool = True) -> Paths:
        """Return the rates that some people meet. Years outside the table take the nearest.

        If they are ``ageing``, ``year`` is that of birth, and as in R each year of age has the rate
        of the calendar year in which it starts. If not, all ages have the rates of that year.
        """
        last, ages = self.rates.shape[1] - 1, np.arange(self.end)
        offset = np.clip(np.floor(year) - self.first_year, -self.end, last).astype(int)
        keys, path = np.unique(
            offset * len(self.rates) + population.astype(int), return_inverse=True
        )
        years, own = np.divmod(keys[:, None], len(self.rates))
        return Paths(self.rates[own, np.clip(years + ages * ageing, 0, last), ages], path)


class Paths(NamedTuple):
    """The rates of a few birth cohorts at each age, and the cohort of each person."""

    rates: Array
    path: Array

    def _year_of(self, age: Array) -> Array:
        return np.clip(age, 0, self.rates.shape[1] - 1).astype(int)

    def rate(self, age: Array) -> Array:
        """Return each person's rate at an age."""
        return np.asarray(self.rates[self.path, self._year_of(age)])

    def cumulative(self, start: Array, stop: Array) -> Array:
        """Return each person's cumulative rate between two ages. The last rate goes on."""
        before = np.cumsum(self.rates, axis=1) - self.rates
        first, last = (
            before[self.path, year] + (age - year) * self.rates[self.path, year]
            for age, year in ((age, self._year_of(age)) for age in (start, stop))
        )
        return np.asarray(last - first)

    def age_after(self, start: Array, amount: float) -> Array:
        """Return the age at which each person's cumulative rate since ``start`` has an amount."""
        wanted, year = amount + self.cumulative(0 * start, start), np.empty(len(start))
        running = np.cumsum(self.rates[:, :-1], axis=1)
        for rows in chunks(len(start)):
            year[rows] = (running[self.path[rows]] < wanted[rows, None]).sum(axis=1)
        return np.asarray(year + (wanted - self.cumulative(0 * start, year)) / self.rate(year))

    def life(
        self, start: Array, stop: Array, ratio: Any = 1.0, excess: Any = 0.0, decay: Any = 0.0
    ) -> Array:
        """Return the years lived between two ages, at ``ratio`` x the rate + ``excess``.

        From the first age on, the logarithm of the excess falls by ``decay`` a year.
        """
        ratio, excess, decay = (
            np.broadcast_to(x, start.shape)[:, None] for x in (ratio, excess, decay)
        )
        lived = np.empty(len(start))
        for rows in chunks(len(start)):
            first, last = self._year_of(np.array([start[rows].min(), stop[rows].max()]))
            edges = np.arange(first, last + 2)
            ages = np.clip(edges, start[rows, None], stop[rows, None])
            spans, added = np.diff(ages), excess[rows] * np.diff(ages)
            parts = spans
            if decay[rows].any():
                fade = decay[rows] * spans
                added *= np.exp(-decay[rows] * (ages[:, :-1] - ages[:, :1])) * special.exprel(-fade)
                # Within a year, a falling excess takes its deaths a little early.
                parts = spans * np.exp(-added * np.tanh(fade / 6) / 2)
            drop = spans * ratio[rows] * self.rates[self.path[rows], first : last + 1] + added
            alive = np.exp(drop - np.cumsum(drop, axis=1))
            lived[rows] = np.einsum("ij,ij,ij->i", alive, parts, special.exprel(-drop))
        return lived
