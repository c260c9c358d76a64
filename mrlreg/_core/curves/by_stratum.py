"""A surface of its own for each stratum."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache

import numpy as np

from ..arrays import Array
from ..data.strata import Strata, rows_by_code
from .quantities import ARRAY_FIELDS, Estimates, Target
from .sums import Asked, Sums, Weighted
from .surface import Surface

# Bounds the memory of the surfaces that are kept, where strata are many.
CACHED_SURFACES = 64


def gathered(parts: Iterable[tuple[Array, Estimates]], target: Target, size: int) -> Estimates:
    """Put the estimates of some sets of rows in their places. Other rows get NaN."""
    arrays = {name: np.full((size, target.times.shape[-1]), np.nan) for name in ARRAY_FIELDS}
    for rows, own in parts:
        for name, array in arrays.items():
            array[rows] = getattr(own, name)
    return Estimates(target.which, **arrays)


def in_strata(parts: Iterable[tuple[Array, Weighted]]) -> Iterable[tuple[int, list[Weighted]]]:
    """Divide weighted points between the strata, whose numbers come with them."""
    found: dict[int, list[Weighted]] = {}
    for codes, part in parts:
        for rows in rows_by_code(codes, len(codes)):
            found.setdefault(int(codes[rows[0]]), []).append(part.take(rows))
    return found.items()


class ByStratum:
    """A `Surface` whose points end in the number of their stratum.

    Parameters
    ----------
    surface_of
        Builds a stratum's surface, which sees whitened covariates less its row of ``centres``.
    present
        Marks the strata with subjects. One has none if they were set aside, or held out.
    times
        What `curve_times` returns.
    """

    def __init__(
        self,
        surface_of: Callable[[int], Surface],
        centres: Array,
        present: Array,
        times: tuple[Array, bool],
    ) -> None:
        self.surface_of = lru_cache(CACHED_SURFACES)(surface_of)
        self.centres, self.present, self._times = centres, present, times

    def _centred(self, points: Array) -> Array:
        return points[:, :-1] - self.centres[np.nan_to_num(points[:, -1]).astype(int)]

    def _parts(self, points: Array) -> Iterator[tuple[int, Array]]:
        known = np.flatnonzero(ByStratum.covers(self, points))
        strata = Strata(points[known, -1].astype(int), len(self.centres))
        return ((code, known[rows]) for code, rows in enumerate(strata.members) if len(rows))

    def covers(self, points: Array) -> Array:
        """Mark the points whose stratum has subjects."""
        return np.isin(points[:, -1], np.flatnonzero(self.present))

    def curve_times(self) -> tuple[Array, bool]:
        """Return times that trace every stratum's curve."""
        return self._times

    def evaluate(self, points: Array, target: Target, index_error: bool) -> Estimates:
        """Predict at covered points."""
        centred = self._centred(points)
        parts = (
            (rows, self.surface_of(code).evaluate(centred[rows], target.of_rows(rows), index_error))
            for code, rows in self._parts(points)
        )
        return gathered(parts, target, len(points))

    def values(self, points: Array, times: Array, tau: float) -> Array:
        """Return each stratum's answers, with no errors."""
        centred, values = self._centred(points), np.full((len(points), len(times)), np.nan)
        for code, rows in self._parts(points):
            values[rows] = self.surface_of(code).values(centred[rows], times, tau)
        return values

    def answers(self, points: Array, target: Target) -> Array:
        """Mark the points that have an answer in their stratum."""
        centred, known = self._centred(points), np.zeros(len(points), dtype=bool)
        for code, rows in self._parts(points):
            known[rows] = self.surface_of(code).answers(centred[rows], target.of_rows(rows))
        return known

    def sums(self, parts: Iterable[Weighted], asked: Asked) -> Sums:
        """Add up the sums of the strata."""
        centred = (
            (part.points[:, -1], part._replace(points=self._centred(part.points))) for part in parts
        )
        each = (self._sums_in(code, own, asked) for code, own in in_strata(centred))
        return sum(each, Sums.zero(asked.size))

    def _sums_in(self, code: int, parts: list[Weighted], asked: Asked) -> Sums:
        return self.surface_of(code).sums(parts, asked)

    def expected_events(self, points: Array, entry: Array, exit: Array) -> Array:
        """Return each point's cumulative hazard over its own time at risk."""
        centred, expected = self._centred(points), np.empty(len(points))
        for code, rows in self._parts(points):
            surface = self.surface_of(code)
            expected[rows] = surface.expected_events(centred[rows], entry[rows], exit[rows])
        return expected
