"""Predictions from the smooth curves of all causes."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ...arrays import TINY, Array
from ...data.sample import Sample
from ...data.strata import rows_by_code
from ...data.whitening import Whitening
from ..by_stratum import CACHED_SURFACES, ByStratum, gathered
from ..quantities import Estimates, Target
from ..smooth.kernel import through_theta
from ..surface import Contrast
from .joint import CauseCurve, JointCurves, Sums


def covariance_between(sample: Sample, residuals: Array) -> Array:
    """Return what clusters add to the covariance of the causes' log hazards.

    ``residuals`` has each row's martingale residual for each cause.
    """
    assert sample.cause is not None
    events = sample.weight @ (sample.cause[:, None] == np.arange(residuals.shape[1]))
    weighted = sample.weighted(residuals)
    units = sample.by_unit(weighted) / events
    own = weighted / np.sqrt(sample.frequency)[:, None] / events
    between = units.T @ units - own.T @ own
    return between - np.diag(np.diag(between))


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
            if joint.observes(times[0]):
                cut = JointCurves(joint.causes, self._between, np.append(times, tau))
                own = points[rows, : self._p]
                lost[rows] = cut.survival_and_loss(own, times, tau, self._cause, True)[1]
        return tau - times - lost if self._cause is None else lost

    def _covariance(self, parts: Iterable[Sums], index_error: bool = True) -> tuple[Array, Array]:
        """Add up the strata's sums. The errors of each cause's index and pilot are common."""
        values: Any = 0
        noise: Any = 0
        levels: Any = 0
        paths: list[Any] = [0] * len(self._surfaces)
        gradients = paths.copy()
        for part in parts:
            values, levels = values + part.values, levels + part.levels
            for j, errors in enumerate(part.errors):
                own_noise, own_paths = errors.apart_from_theta()
                noise, paths[j] = noise + own_noise, paths[j] + own_paths
                gradients[j] = gradients[j] + part.gradients[j] * index_error
        for surface, path, gradient in zip(self._surfaces, paths, gradients, strict=True):
            if path.size:
                noise += through_theta(path, surface.fit.covariance)
                noise += gradient @ surface.covariance @ gradient.T
        return values, noise + levels @ self._between @ levels.T

    def time_covariance(self, point: Array, target: Target, index_error: bool) -> Array:
        """Return the covariance over time of one point's predictions."""
        joint, exog = next(self._parts(point[None]))[0], point[None, : self._p]
        terms = [(exog, np.ones(1), target.take(slice(k, k + 1))) for k in range(len(target.times))]
        return self._covariance([joint.sums(terms, self._cause, False)], index_error)[1]

    def contrasts(
        self, pairs: Iterable[Contrast], weight: Array, time: float, tau: float
    ) -> tuple[Array, Array]:
        """Return weighted averages of the change in the answer, and their covariance."""
        target, changes = Target.of("mrl", np.array([time]), tau), list(pairs)
        if not changes:
            return np.zeros(0), np.zeros((0, 0))
        counted = np.array([weight * (self.covers(a) & self.covers(b)) for a, b, _ in changes])
        known, parts, total = np.flatnonzero(counted.any(axis=0)), [], np.zeros(len(changes))
        for joint, rows in self._parts(changes[0][0][known]) if len(known) else ():
            if joint.observes(time):
                terms = [
                    _signed(change, own, known[rows], self._p, target)
                    for change, own in zip(changes, counted, strict=True)
                ]
                parts.append(joint.sums(terms, self._cause, True))
                total += counted[:, known[rows]].sum(axis=1)
        total, sign = np.where(total > TINY, total, np.nan), -1 if self._cause is None else 1
        values, covariance = self._covariance(parts) if parts else (0, 0)
        return sign * values / total, covariance / np.outer(total, total)


def _signed(
    change: Contrast, weight: Array, rows: Array, p: int, target: Target
) -> tuple[Array, Array, Target]:
    """Return a contrast among some rows as a weighted sum over its points."""
    (high, low, step), used = change, rows[weight[rows] > 0]
    per_step = weight[used] / step[used]
    return np.vstack([high[used], low[used]])[:, :p], np.append(per_step, -per_step), target
