"""What to predict, and over which stretch of time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array

# Stands for no condition, since an event at time 0 counts against survival to time 0.
FROM_BIRTH = -np.inf


@dataclass(frozen=True, eq=False)
class Target:
    """A quantity at some times. The arrays have one shape.

    A vector is a grid that all points share, and a matrix has one row a point.

    Attributes
    ----------
    which
        ``"mrl"``, ``"survival"``, ``"cumhaz"`` or ``"hazard"``.
    tau
        The horizon of each time.
    given
        Survival and the cumulative hazard count from just after this time.
    """

    which: str
    times: Array
    tau: Array
    given: Array

    @classmethod
    def of(
        cls, which: str, times: Array, tau: Array | float, given: Array | float = FROM_BIRTH
    ) -> Target:
        """Broadcast the times together."""
        return cls(which, *np.broadcast_arrays(times, tau, given))

    @property
    def is_shared(self) -> bool:
        """Whether all points have the same times."""
        return self.times.ndim == 1

    @property
    def start(self) -> Array:
        """The time at which the subjects that each value describes are alive."""
        return self.given if self.which in ("survival", "cumhaz") else self.times

    def map(self, change: Callable[[Array], Array]) -> Target:
        """Apply one change to each of the arrays."""
        return Target(self.which, change(self.times), change(self.tau), change(self.given))

    def take(self, positions: Array | slice | int) -> Target:
        """Index the first axis."""
        return self.map(lambda times: times[positions])

    def of_rows(self, rows: Array | slice | int) -> Target:
        """Return the target of some points."""
        return self if self.is_shared else self.take(rows)
