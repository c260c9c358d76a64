"""Predictions from the covariates at any time s between the landmarks.

The curves run on a clock that restarts at s. Questions and answers are on the first clock.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..data.strata import rows_by_code
from .by_stratum import ByStratum, gathered
from .quantities import ARRAY_FIELDS, FROM_BIRTH, Estimates, Target
from .smooth.surface import SmoothSurface
from .sums import Asked, Sums, Weighted
from .surface import has_answer

# A time this close to the end of a window, as a proportion of it, is that end.
_ROUNDING = 1e-9


class _Restarted(ABC):
    """The part of a `Surface` that changes the clock. Curves reach as far as ``length``."""

    def __init__(self, landmarks: Array, length: float) -> None:
        self.landmarks, self._length = landmarks, length

    def _restarted(self, target: Target) -> tuple[Array, Target]:
        """Return the time s of each question, and the question as asked from then."""
        start = np.clip(target.start, self.landmarks[0], self.landmarks[-1])

        def since(times: Array) -> Array:
            ahead = np.maximum(times - start, 0)
            return np.where(ahead > self._length * (1 - _ROUNDING), self._length, ahead)

        times = since(target.times) * target.quantity.starts_at_given
        shift = start * (not target.clock.is_plain)
        return start, Target.of(
            target.which, times, since(target.tau), FROM_BIRTH, target.clock, shift
        )

    @abstractmethod
    def _evaluate(self, points: Array, start: Array, target: Target, error: bool) -> Estimates:
        """Predict for points that each have one s, on their own clock."""

    def evaluate(self, points: Array, target: Target, index_error: bool) -> Estimates:
        """Predict at covered points."""
        shape = (len(points), target.times.shape[-1])
        start, own = self._restarted(target)
        start = np.broadcast_to(start, shape)
        if (start == start[:, :1]).all():
            return self._evaluate(points, start[:, 0], _shared_if_alike(own), index_error)
        flat = own.map(lambda times: np.broadcast_to(times, shape).reshape(-1, 1))
        repeated = np.repeat(points, shape[1], axis=0)
        found = self._evaluate(repeated, start.ravel(), _shared_if_alike(flat), index_error)
        return replace(
            found, **{name: getattr(found, name).reshape(shape) for name in ARRAY_FIELDS}
        )

    def expected_events(self, points: Array, entry: Array, exit: Array) -> Array:
        """Return each point's cumulative hazard from its landmark, ``entry``, to its exit."""
        target = Target.of("cumhaz", exit[:, None], np.inf, entry[:, None])
        return self.evaluate(points, target, False).value[:, 0]


def _shared_if_alike(target: Target) -> Target:
    """A window asks the same of every subject, whatever their s, and is then far cheaper."""
    if target.is_shared:
        return target
    arrays = target.times, target.tau, target.shift
    alike = all(np.allclose(x, x[0], rtol=_ROUNDING, atol=0) for x in arrays)
    return target.take(0) if alike else target


class AlongLandmarks(_Restarted):
    """One smooth surface, the ``joint`` one, with s as a further index.

    ``centre`` and ``spread`` standardise s, and ``trend`` is the slope of the whitened covariates
    on that. The surface sees them less their trend, followed by s.
    """

    def __init__(
        self, surface: SmoothSurface, landmarks: Array, centre: float, spread: float, trend: Array
    ) -> None:
        super().__init__(landmarks, surface.fit.table.bins.edges[-1])
        self.joint, self.clock = surface, (centre, spread, trend)
        surface.slack = np.diff(landmarks).max(initial=0) / 2 / spread

    def _points(self, points: Array, start: Array | float) -> Array:
        centre, spread, trend = self.clock
        s = np.broadcast_to((start - centre) / spread, len(points))
        return np.column_stack([points - np.outer(s, trend), s])

    def published(self) -> AlongLandmarks:
        """Return a copy with Theorem 3's variance as printed."""
        return AlongLandmarks(self.joint.published(), self.landmarks, *self.clock)

    def covers(self, points: Array) -> Array:
        """Mark the points that are near the data of some landmark."""
        covered = np.zeros(len(points), dtype=bool)
        for start in self.landmarks:
            covered[~covered] = self.joint.covers(self._points(points[~covered], start))
        return covered

    def curve_times(self) -> tuple[Array, bool]:
        """Return times that trace a curve, counted from s."""
        return self.joint.curve_times()

    def _evaluate(self, points: Array, start: Array, target: Target, error: bool) -> Estimates:
        points = self._points(points, start)
        found = self.joint.evaluate(points, target, error)
        # Values that are usual at one time may be unheard of at another.
        unseen = np.where(self.joint.covers(points), 0, np.nan)[:, None]
        return replace(found, **{name: getattr(found, name) + unseen for name in ARRAY_FIELDS})

    def values(self, points: Array, times: Array, tau: float) -> Array:
        """Return remaining life for covariates that were measured at the first time."""
        return self.joint.values(self._points(points, times[0]), times - times[0], tau - times[0])

    def _placed(self, points: Array, target: Target) -> tuple[Array, Target]:
        start, own = self._restarted(target)
        return self._points(points, start.ravel()), _shared_if_alike(own)

    def answers(self, points: Array, target: Target) -> Array:
        """Mark the points that are near the data of their own time."""
        return self.joint.answers(*self._placed(points, target))

    def sums(self, parts: Iterable[Weighted], asked: Asked) -> Sums:
        """Return weighted sums of answers, with their joint error."""
        placed = (Weighted(*self._placed(*part[:2]), *part[2:]) for part in parts)
        return self.joint.sums(placed, asked)

    def state(self) -> dict[str, Any]:
        """Return the surface under the keys of the saved format."""
        own = {"kind": "landmarks", "landmarks": self.landmarks, "clock": list(self.clock)}
        return self.joint.state() | own

    @classmethod
    def restore(cls, state: dict[str, Any]) -> AlongLandmarks:
        """Undo `state`."""
        return cls(SmoothSurface.restore(state), state["landmarks"], *state["clock"])


class BetweenLandmarks(_Restarted):
    """Each landmark's own curve without covariates, and a straight line from one to the next."""

    def __init__(self, curves: ByStratum, landmarks: Array, length: float) -> None:
        super().__init__(landmarks, length)
        self._curves = curves

    def covers(self, points: Array) -> Array:
        """Mark every point."""
        return np.ones(len(points), dtype=bool)

    def curve_times(self) -> tuple[Array, bool]:
        """Return times that trace a curve, counted from s."""
        return self._curves.curve_times()

    def _evaluate(self, points: Array, start: Array, target: Target, error: bool) -> Estimates:
        if target.shift.any():
            # An exact curve takes one clock for all its questions.
            parts = []
            for rows in rows_by_code(np.unique(start, return_inverse=True)[1], len(start)):
                own, clock = target.of_rows(rows), target.clock.since(start[rows[0]])
                own = replace(own, shift=0 * own.shift, clock=clock)
                parts.append((rows, self._evaluate(points[rows], start[rows], own, error)))
            return gathered(parts, target, len(points))
        place = np.interp(start, self.landmarks, np.arange(len(self.landmarks)))[:, None]
        low, high = (
            self._curves.evaluate(side(place), target, False) for side in (np.floor, np.ceil)
        )
        # The two share most of their subjects, so their errors are added in full.
        low, high = (replace(side, variance=np.sqrt(side.variance)) for side in (low, high))
        mixed = {
            name: (1 - place % 1) * getattr(low, name) + place % 1 * getattr(high, name)
            for name in ARRAY_FIELDS
            if name != "ceiling"
        }
        return replace(low, **mixed | {"variance": mixed["variance"] ** 2})

    def values(self, points: Array, times: Array, tau: float) -> Array:
        """Return no answer: without covariates, there is nothing to compare."""
        return np.full((len(points), len(times)), np.nan)

    def answers(self, points: Array, target: Target) -> Array:
        """Mark the points that have an answer."""
        return has_answer(self, points, target)

    def sums(self, parts: Iterable[Weighted], asked: Asked) -> Sums:
        """Add the errors within a sum in full, and take different sums for independent.

        That makes both an average and a band conservative.
        """
        value, error = np.zeros((2, asked.size))
        for part in parts:
            found = self.evaluate(part.points, part.target, False)
            value += part.total(found.value[:, 0], asked.size)
            error += part.total(np.sqrt(found.variance[:, 0]), asked.size)
        return Sums(value, np.diag(error**2))
