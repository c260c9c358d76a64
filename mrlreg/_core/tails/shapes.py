"""The shapes that a hazard can take past follow-up.

Each has one or two predictors for a subject, of which the first is the logarithm of its level.
"""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import special

from ..arrays import TINY, Array
from ..curves.clock import Clock
from ..survival.population import Paths

# Past this cumulative hazard the incomplete gamma function underflows, and its expansion is exact.
_ASYMPTOTIC = 500
# Keeps a hazard finite on the way to a fit.
_MOST_LOG_HAZARD = 100
# Enough for the integral of a smooth information.
_NODES = 3
# A valued life is summed over so many steps. They lengthen after the first span, and stop at the
# longest; both are multiples of the scale of time.
_VALUED_STEPS, _FIRST_SPAN, _LONGEST_SPAN = 64, 0.25, 100


class Lives(NamedTuple):
    """What a tail knows of some subjects. Without a life table, that is only the scale of time.

    Attributes
    ----------
    scale
        The time at which a Weibull hazard has its level.
    paths, age, unit
        The population's rates, the age at time 0, and the years in a unit of time.
    """

    scale: float
    paths: Paths | None = None
    age: Array | float = 0.0
    unit: float = 1.0

    def at(self, times: Array) -> Array:
        """Return each one's age at a time."""
        return self.age + self.unit * times

    @property
    def population(self) -> Paths:
        assert self.paths is not None
        return self.paths

    def expected(self, start: Array, stop: Array) -> Array:
        """Return the population's cumulative hazard between two times."""
        return self.population.cumulative(self.at(start), self.at(stop))


class Ratio:
    """The population's rate, times a ratio."""

    size, needs_table, is_excess = 1, True, False

    def cumulative(self, eta: Array, lives: Lives, start: Array, stop: Array) -> Array:
        """Return the cumulative hazard between two times."""
        return np.exp(eta[:, 0]) * lives.expected(start, stop)

    def life(self, eta: Array, lives: Lives, start: Array, stop: Array) -> Array:
        """Return the life lived between two times, by one who is alive at the first."""
        return (
            lives.population.life(lives.at(start), lives.at(stop), np.exp(eta[:, 0])) / lives.unit
        )

    def valued_life(
        self, eta: Array, lives: Lives, start: Array, stop: Array, clock: Clock
    ) -> Array:
        """Return that life on another clock: its length, times the mean worth of its parts."""
        life = self.life(eta, lives, start, stop)
        if clock.is_plain:
            return life
        unit = lives.scale * _FIRST_SPAN
        reach = np.log1p(np.minimum(stop - start, lives.scale * _LONGEST_SPAN) / unit)
        cuts = start + unit * np.expm1(np.linspace(0, reach, _VALUED_STEPS + 1))
        drop = np.array([self.cumulative(eta, lives, *span) for span in pairwise(cuts)])
        lived = (
            np.exp(drop - np.cumsum(drop, axis=0)) * np.diff(cuts, axis=0) * special.exprel(-drop)
        )
        # A heavy tail has life past the last cut, which is taken to be worth as much as there.
        rest = (cuts[-1] < stop * (1 - 1e-9)) * np.maximum(life - lived.sum(axis=0), 0)
        lived[-1] += rest
        worth = np.sum(lived * clock.mean(cuts[:-1], cuts[1:]), axis=0)
        return np.asarray(life * worth / np.maximum(lived.sum(axis=0), TINY))

    def log_hazard(self, eta: Array, lives: Lives, times: Array) -> Array:
        """Return it at some times, less any part that the predictors do not move."""
        return eta[:, 0]

    def loss(self, eta: Array, lives: Lives, start: Array, stop: Array, event: Array) -> Array:
        """Return each row's negative log likelihood."""
        return self.cumulative(eta, lives, start, stop) - event * self.log_hazard(eta, lives, stop)

    def score(
        self, eta: Array, lives: Lives, start: Array, stop: Array, event: Array
    ) -> tuple[Array, Array]:
        """Return each row's score in the predictors, and its information."""
        expected = self.cumulative(eta, lives, start, stop)
        return (event - expected)[:, None], expected[:, None, None]


class Excess(Ratio):
    """The population's rate, plus a constant."""

    is_excess = True

    def cumulative(self, eta: Array, lives: Lives, start: Array, stop: Array) -> Array:
        return np.exp(eta[:, 0]) * (stop - start) / lives.scale + lives.expected(start, stop)

    def life(self, eta: Array, lives: Lives, start: Array, stop: Array) -> Array:
        yearly = np.exp(eta[:, 0]) / lives.scale / lives.unit
        return lives.population.life(lives.at(start), lives.at(stop), 1, yearly) / lives.unit

    def log_hazard(self, eta: Array, lives: Lives, times: Array) -> Array:
        usual = lives.unit * lives.population.rate(lives.at(times))
        return np.log(np.exp(eta[:, 0]) / lives.scale + usual)

    def score(
        self, eta: Array, lives: Lives, start: Array, stop: Array, event: Array
    ) -> tuple[Array, Array]:
        excess = np.exp(eta[:, 0]) / lives.scale
        own = excess / (excess + lives.unit * lives.population.rate(lives.at(stop)))
        added = excess * (stop - start)
        information = added**2 / np.maximum(added + lives.expected(start, stop), TINY)
        return (event * own - added)[:, None], information[:, None, None]


class Waning(Ratio):
    """The population's rate, plus an excess that falls by exp(-d) in each span of the scale.

    The level is the excess at the scale, and the second predictor is log d.
    """

    size, is_excess = 2, True

    def _excess(self, eta: Array, lives: Lives, times: Array) -> tuple[Array, Array]:
        """Return the excess at some times, and the derivative of its logarithm in log d."""
        fall = np.exp(eta[:, 1]) * (1 - times / lives.scale)
        return np.exp(np.minimum(eta[:, 0] + fall, _MOST_LOG_HAZARD)) / lives.scale, fall

    def _added(self, eta: Array, lives: Lives, start: Array, stop: Array) -> tuple[Array, Array]:
        """Return the cumulative excess, and its derivative in log d."""
        (first, early), (last, late) = (self._excess(eta, lives, t) for t in (start, stop))
        added = first * (stop - start) * special.exprel(late - early)
        return added, (first * early - last * late) * lives.scale * np.exp(-eta[:, 1]) - added

    def cumulative(self, eta: Array, lives: Lives, start: Array, stop: Array) -> Array:
        return self._added(eta, lives, start, stop)[0] + lives.expected(start, stop)

    def life(self, eta: Array, lives: Lives, start: Array, stop: Array) -> Array:
        excess, decay = self._excess(eta, lives, start)[0], np.exp(eta[:, 1]) / lives.scale
        ages = lives.at(start), lives.at(stop)
        return lives.population.life(*ages, 1, excess / lives.unit, decay / lives.unit) / lives.unit

    def log_hazard(self, eta: Array, lives: Lives, times: Array) -> Array:
        usual = lives.unit * lives.population.rate(lives.at(times))
        return np.log(self._excess(eta, lives, times)[0] + usual + TINY)

    def score(
        self, eta: Array, lives: Lives, start: Array, stop: Array, event: Array
    ) -> tuple[Array, Array]:
        def slopes(times: Array) -> tuple[Array, Array]:
            """Return the hazard, and the derivatives of its logarithm."""
            excess, fall = self._excess(eta, lives, times)
            hazard = np.exp(self.log_hazard(eta, lives, times))
            return hazard, np.column_stack([excess / hazard, excess / hazard * fall])

        information = np.zeros((len(eta), 2, 2))
        for node, weight in zip(*special.roots_sh_legendre(_NODES), strict=True):
            hazard, own = slopes(start + node * (stop - start))
            information += np.einsum("i,ia,ib->iab", weight * (stop - start) * hazard, own, own)
        added = np.column_stack(self._added(eta, lives, start, stop))
        return event[:, None] * slopes(stop)[1] - added, information


class Exponential(Ratio):
    """A constant hazard."""

    needs_table = False

    def cumulative(self, eta: Array, lives: Lives, start: Array, stop: Array) -> Array:
        return np.exp(eta[:, 0]) * (stop - start) / lives.scale

    def life(self, eta: Array, lives: Lives, start: Array, stop: Array) -> Array:
        return (stop - start) * special.exprel(-self.cumulative(eta, lives, start, stop))


def _scaled_gamma(power: Array, z: Array) -> Array:
    """Return exp(z) times the upper incomplete gamma function."""
    near, far = np.minimum(z, _ASYMPTOTIC), np.maximum(z, _ASYMPTOTIC)
    series = far ** (power - 1) * (1 + (power - 1) / far * (1 + (power - 2) / far))
    exact = np.exp(near + special.gammaln(power)) * special.gammaincc(power, near)
    return np.where(z < _ASYMPTOTIC, exact, series)


class Weibull(Ratio):
    """A cumulative hazard of level x (t / scale)^k. The second predictor is log k."""

    size, needs_table = 2, False

    def _power(self, eta: Array, lives: Lives, times: Array) -> tuple[Array, Array]:
        """Return u = k log(t / scale), and the cumulative hazard from time 0."""
        u = np.exp(eta[:, 1]) * np.log(np.maximum(times / lives.scale, TINY))
        return u, np.exp(np.minimum(eta[:, 0] + u, _MOST_LOG_HAZARD))

    def cumulative(self, eta: Array, lives: Lives, start: Array, stop: Array) -> Array:
        return self._power(eta, lives, stop)[1] - self._power(eta, lives, start)[1]

    def life(self, eta: Array, lives: Lives, start: Array, stop: Array) -> Array:
        power = np.exp(-eta[:, 1])
        first, last = (self._power(eta, lives, t)[1] for t in (start, stop))
        # Before the bulk of the deaths, the upper function would cancel to rounding error.
        early = special.gammainc(power, last) - special.gammainc(power, first)
        early *= np.exp(np.minimum(first, power) + special.gammaln(power))
        late = _scaled_gamma(power, first) - np.exp(first - last) * _scaled_gamma(power, last)
        return (
            lives.scale * power * np.exp(-power * eta[:, 0]) * np.where(first < power, early, late)
        )

    def log_hazard(self, eta: Array, lives: Lives, times: Array) -> Array:
        return eta[:, 0] + eta[:, 1] + self._power(eta, lives, times)[0]

    def score(
        self, eta: Array, lives: Lives, start: Array, stop: Array, event: Array
    ) -> tuple[Array, Array]:
        (u0, first), (u1, last) = (self._power(eta, lives, t) for t in (start, stop))
        mean, moment = last - first, u1 * last - u0 * first
        square = (u1**2 + 1) * last - (u0**2 + 1) * first
        information = np.array([[mean, moment], [moment, square]]).transpose(2, 0, 1)
        return np.column_stack([event - mean, event * (1 + u1) - moment]), information


# "population" is the ratio held at 1, and "stated" the ratio held where the user says.
SHAPES = {
    "ratio": Ratio(),
    "excess": Excess(),
    "population": Ratio(),
    "weibull": Weibull(),
    "exponential": Exponential(),
    "waning": Waning(),
    "stated": Ratio(),
}
