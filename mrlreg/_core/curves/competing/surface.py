"""Predictions from the smooth curves of all causes."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ...arrays import Array
from ...data.strata import rows_by_code
from ...data.whitening import Whitening
from ..by_stratum import CACHED_SURFACES, ByStratum, gathered, in_strata
from ..quantities import Estimates, Target
from ..smooth.stratified import StratifiedSurface
from ..sums import Asked, Source, Sums, Weighted
from .joint import CauseCurve, JointCurves


class CompetingSurface:
    """The `Surface` of what one cause takes, or with no cause of what all leave.

    Parameters
    ----------
    surfaces
        Each cause's smooth surface, with the others as censoring.
    own_points
        For each, the map from the common whitened covariates to its own.
    between
        See `JointCurves`.
    """

    def __init__(
        self,
        surfaces: Sequence[Any],
        own_points: Sequence[Whitening],
        between: Array,
        cause: int | None,
    ) -> None:
        self._surfaces, self._own_points, self._cause = surfaces, own_points, cause
        self._between, self._p = between, len(own_points[0].centre)
        self._joint: Callable[[int | None], JointCurves] = lru_cache(CACHED_SURFACES)(self._joined)

    def _joined(self, code: int | None) -> JointCurves:
        causes = []
        for surface, own in zip(self._surfaces, self._own_points, strict=True):
            if code is not None:
                shift = np.linalg.solve(own.matrix.T, surface.centres[code])
                surface, own = surface.surface_of(code), Whitening(own.centre + shift, own.matrix)
            causes.append(CauseCurve(surface, own))
        return JointCurves(causes, self._between)

    def _parts(self, points: Array) -> Iterator[tuple[JointCurves, Array]]:
        """Yield the curves of each stratum among some covered points, and its rows."""
        if not isinstance(self._surfaces[0], ByStratum):
            yield self._joint(None), np.arange(len(points))
            return
        for rows in rows_by_code(points[:, -1].astype(int), len(points)):
            yield self._joint(int(points[rows[0], -1])), rows

    def _each(self, points: Array) -> Iterator[tuple[Any, Array]]:
        for surface, own in zip(self._surfaces, self._own_points, strict=True):
            yield surface, np.hstack([own(points[:, : self._p]), points[:, self._p :]])

    def covers(self, points: Array) -> Array:
        """Mark the points that every cause's curve reaches."""
        return np.all([surface.covers(own) for surface, own in self._each(points)], axis=0)

    def curve_times(self) -> tuple[Array, bool]:
        """Return the times that trace every cause's curve."""
        return np.unique(np.concatenate([own.curve_times()[0] for own in self._surfaces])), False

    def expected_events(self, points: Array, entry: Array, exit: Array) -> Array:
        """Return the cumulative hazard of all causes, over each point's time at risk."""
        each = [surface.expected_events(own, entry, exit) for surface, own in self._each(points)]
        return np.sum(each, axis=0)

    def evaluate(self, points: Array, target: Target, index_error: bool) -> Estimates:
        """Predict at covered points."""
        exog, cause = points[:, : self._p], self._cause
        parts = (
            (rows, joint.evaluate(exog[rows], target.of_rows(rows), index_error, cause))
            for joint, rows in self._parts(points)
        )
        return gathered(parts, target, len(points))

    def values(self, points: Array, times: Array, tau: float) -> Array:
        """Return the time lost to the cause, or left by all, with no errors."""
        lost = np.full((len(points), len(times)), np.nan)
        for joint, rows in self._parts(points):
            if joint.observes(times[:1])[0]:
                cut = JointCurves(joint.causes, self._between, np.append(times, tau))
                own = points[rows, : self._p]
                lost[rows] = cut.survival_and_loss(own, times, tau, self._cause, True)[1]
        return tau - times - lost if self._cause is None else lost

    def answers(self, points: Array, target: Target) -> Array:
        """Mark the covered points that ask about a time at which anybody is at risk."""
        known = self.covers(points)
        covered = np.flatnonzero(known)
        for joint, rows in self._parts(points[covered]):
            known[covered[rows]] = joint.observes(target.of_rows(covered[rows]).start).ravel()
        return known

    def sums(self, parts: Iterable[Weighted], asked: Asked) -> Sums:
        """Add up the sums of every cause in every stratum."""
        total, by_stratum = (
            Sums.zero(asked.size),
            list[tuple[Any, Iterable[Weighted]]]([(None, parts)]),
        )
        if isinstance(self._surfaces[0], ByStratum):
            coded = (
                (part.points[:, -1], part._replace(points=part.points[:, :-1])) for part in parts
            )
            by_stratum = [*in_strata(coded)]
        for code, own in by_stratum:
            if not (each := self._joint(code).sums(own, asked, self._cause)):
                continue
            levels = np.hstack([sums.shared["level"].loading for sums in each])
            total = total.with_errors(causes=Source(levels, self._between))
            for j, (surface, sums) in enumerate(zip(self._surfaces, each, strict=True)):
                is_tied = isinstance(surface, StratifiedSurface)
                total += (surface.tied(sums, code, asked) if is_tied else sums).named(j)
        return total
