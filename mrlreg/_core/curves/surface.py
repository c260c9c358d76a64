"""What a fitted model must supply for predictions."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Protocol, runtime_checkable

from ..arrays import Array
from .quantities import Estimates, Target

# Two sets of points to compare, and the change in a covariate between them, row by row.
Contrast = tuple[Array, Array, Array]


class MeanSurface(Protocol):
    """A fitted m(t, x). Points are rows of whitened covariates.

    With ``index_error`` a variance includes the error of the coefficients.
    """

    def covers(self, points: Array) -> Array:
        """Mark the points that are near enough to the data to predict at."""

    def evaluate(self, points: Array, target: Target, index_error: bool) -> Estimates:
        """Predict at covered points."""

    def values(self, points: Array, times: Array, tau: float) -> Array:
        """Return what `contrasts` compares, with no errors, for those alive at ascending times.

        The covariates are those at the first time. An answer is NaN where there is none.
        """

    def time_covariance(self, point: Array, target: Target, index_error: bool) -> Array:
        """Return the covariance over time of one point's predictions."""

    def contrasts(
        self, pairs: Iterable[Contrast], weight: Array, time: float, tau: float
    ) -> tuple[Array, Array]:
        """Return weighted averages of (m(high) - m(low)) / step, and their covariance.

        The average runs over the rows for which both values exist.
        """


@runtime_checkable
class Surface(MeanSurface, Protocol):
    """One that has the whole distribution, so that it evaluates survival and hazards too."""

    def curve_times(self) -> tuple[Array, bool]:
        """Return times that trace a survival curve, and whether it steps at them.

        If not, its logarithm is taken as linear between them.
        """

    def expected_events(self, points: Array, entry: Array, exit: Array) -> Array:
        """Return each point's cumulative hazard over its own time at risk."""
