"""What a fitted model must supply for predictions."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Protocol, runtime_checkable

import numpy as np

from ..arrays import Array
from .quantities import Estimates, Target
from .sums import Asked, Sums, Weighted


class Summable(Protocol):
    """What bands, averages and effects need. Points are rows of whitened covariates."""

    def answers(self, points: Array, target: Target) -> Array:
        """Mark the points that have an answer to their one question."""

    def sums(self, parts: Iterable[Weighted], asked: Asked) -> Sums:
        """Return weighted sums of answers that exist, with their joint error."""


class MeanSurface(Summable, Protocol):
    """A fitted m(t, x).

    With ``index_error`` a variance includes the error of the coefficients.
    """

    def covers(self, points: Array) -> Array:
        """Mark the points that are near enough to the data to predict at."""

    def evaluate(self, points: Array, target: Target, index_error: bool) -> Estimates:
        """Predict at covered points."""

    def values(self, points: Array, times: Array, tau: float) -> Array:
        """Return remaining life as effects have it, with no errors, at ascending times.

        The covariates are those at the first time. An answer is NaN where there is none.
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


def has_answer(surface: MeanSurface, points: Array, target: Target) -> Array:
    """Do as `Summable.answers`, for a surface that has no quicker way than to try."""
    known = surface.covers(points)
    if len(rows := np.flatnonzero(known)):
        found = surface.evaluate(points[rows], target.of_rows(rows), False)
        known[rows] = np.isfinite(found.value[:, 0])
    return known
