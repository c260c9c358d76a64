"""Time as it is valued. A discounted or weighted life is remaining life on another clock."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import TINY, Array, head_sums

# A weight is read at this many even times within follow-up, and then at times that grow by this
# factor. A step in it is then misplaced by under a thousandth of the time.
_EVEN_TIMES, _GROWTH = 4096, 1.001


@dataclass(frozen=True, eq=False)
class Clock:
    """G(s), the integral from ``origin`` to s of w(u) exp(-rate (u - origin)).

    Attributes
    ----------
    table
        The discounted time and G at some times, if there is a weight w.
    """

    rate: float = 0.0
    origin: float = 0.0
    table: tuple[Array, Array] | None = None

    @property
    def is_plain(self) -> bool:
        """Whether every unit of time counts as one."""
        return not self.rate and self.table is None

    def weighted(self, weight: Callable[[Array], Array], followed: float, end: float) -> Clock:
        """Return the clock with a weight, which is read up to the time ``end``."""
        followed = max(min(followed, end), self.origin)
        steps = np.arange(1, np.log(max(end / followed, 1)) / np.log(_GROWTH) + 1)
        later = np.minimum(followed * _GROWTH**steps, end)
        times = np.append(np.linspace(self.origin, followed, _EVEN_TIMES + 1), later)
        discounted = self(times)
        worth = head_sums(weight((times[1:] + times[:-1]) / 2) * np.diff(discounted))
        return replace(self, table=(discounted, worth))

    def __call__(self, times: Array | float) -> Array:
        found = np.asarray(times)
        if self.rate:
            found = -np.expm1(-self.rate * np.maximum(found - self.origin, 0)) / self.rate
        return found if self.table is None else np.interp(found, *self.table)

    def mean(self, start: Array | float, stop: Array | float) -> Array:
        """Return what a unit of time is worth, on average, between two times."""
        return np.asarray((self(stop) - self(start)) / np.maximum(np.subtract(stop, start), TINY))

    def to_present(self, times: Array) -> Array:
        """Return the factor from a value at the origin to that at each time."""
        return np.exp(self.rate * (times - self.origin))

    def since(self, start: float) -> Clock:
        """Return the clock of times that are counted from ``start``, with the same present."""
        table = self.table
        if table is not None and not self.rate:
            table = table[0] - start, table[1]
        return Clock(self.rate, self.origin - start, table)


PLAIN = Clock()
