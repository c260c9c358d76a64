"""Predictions over time and index, interpolated between local curves on a lattice."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from ..arrays import TINY, Array
from .functionals import CumulativeHazard, Functional, Survival, functional
from .interpolation import interpolate, points_by_node
from .intervals import Estimates, index_covariance
from .local_contrasts import average_contrasts
from .local_curve import LocalCurve
from .neighbourhoods import Neighbourhoods
from .surface import Contrast
from .target import Target

# Bounds the memory of a rows x times array, at 32 MB.
_MAX_DENSE_ENTRIES = 1 << 22
# Columns of a node's table that come before the gradient in the index.
_FIELDS = 6
# With this many, a quantile is exact to a fifth of a percent of the events.
_MOST_CURVE_TIMES = 512


class LocalSurface:
    """The `Surface` of local product-limit curves.

    Parameters
    ----------
    covariance
        That of the fit's basis.
    published
        Whether to add the 4 m^2 var Lambda(t) that Theorem 3 has as printed.
    """

    def __init__(self, near: Neighbourhoods, covariance: Array, published: bool = False) -> None:
        self.near, self.sample, self._published = near, near.sample, published
        p, self._d = near.basis.shape
        flips = np.repeat(near.signs, p)
        self.covariance = covariance * np.outer(flips, flips)

    def covers(self, points: Array) -> Array:
        """Mark the points whose index is near enough to the data to predict at."""
        return self.near.covers(points)

    def curve_times(self) -> tuple[Array, bool]:
        """Return the event times. With an index, many are thinned to a bounded number."""
        times = self.sample.event_times
        if not self._d or len(times) <= _MOST_CURVE_TIMES:
            return times, True
        return times[np.linspace(0, len(times) - 1, _MOST_CURVE_TIMES).astype(int)], False

    def _functionals(self, curve: LocalCurve, target: Target) -> Iterator[Functional]:
        sample, count = self.sample, len(target.times)
        dense = target.which == "hazard" or sample.groups is not None or sample.is_reweighted
        step = max(_MAX_DENSE_ENTRIES // len(curve.rows), 1) if dense else count
        for start in range(0, count, step):
            yield functional(curve, target.take(slice(start, start + step)))

    def _fields(self, node: Array, target: Target) -> tuple[Array, Array]:
        """Return one node's times x fields table, and its typical covariates."""
        curve, width = self.near.curve(node)
        parts = []
        for part in self._functionals(curve, target):
            variance = part.variance()
            if self._published:
                survival = Survival(curve, part.times, part.tau)
                variance += (
                    4 * part.value**2 * survival.variance() / np.maximum(survival.value**2, TINY)
                )
            at_risk, count = part.support()
            unseen = np.where(at_risk >= self.near.trim, 0, np.nan)
            fields = [
                part.value,
                np.sqrt(variance),
                part.tail_mass,
                count,
                part.extrapolated,
                unseen,
            ]
            parts.append(np.column_stack([*fields, part.gradient() / width]))
        return np.concatenate(parts), self.near.typical_exog(curve)

    def evaluate(self, points: Array, target: Target, index_error: bool) -> Estimates:
        """Predict at covered points."""
        nodes, weights = self.near.interpolation(points)
        typical = np.zeros((len(nodes), points.shape[1]))

        def at_node(k: int, own: Target) -> Array:
            table, typical[k] = self._fields(nodes[k], own)
            return table

        fields = interpolate(weights, target, at_node)
        value, error, tail_mass, count, extrapolated, unseen = fields[:_FIELDS]
        variance = error**2 + unseen
        if index_error:
            spread = index_covariance(self.covariance, points - weights @ typical, self._d)
            variance += np.einsum("ant,nab,bnt->nt", fields[_FIELDS:], spread, fields[_FIELDS:])
        return Estimates.of(target, value + unseen, variance, tail_mass, count, extrapolated)

    def expected_events(self, points: Array, entry: Array, exit: Array) -> Array:
        """Return each point's cumulative hazard over its own time at risk."""
        nodes, weights = self.near.interpolation(points)
        expected = np.zeros(len(points))
        for k, rows, share in points_by_node(weights):
            curve = self.near.curve(nodes[k])[0]
            by_exit, by_entry = (
                CumulativeHazard(curve, times[rows], np.inf).value for times in (exit, entry)
            )
            expected[rows] += share * (by_exit - by_entry * (entry[rows] > 0))
        return expected

    def time_covariance(self, point: Array, target: Target, index_error: bool) -> Array:
        """Return the covariance over time of one point's predictions."""
        nodes, weights, times = *self.near.interpolation(point[None]), target.times
        influence = np.zeros((len(self.sample), len(times)))
        gradient, extra = np.zeros((len(times), self._d)), np.zeros(len(times))
        deviation = point.copy()
        for node, weight in zip(nodes[weights.indices], weights.data, strict=True):
            curve, width = self.near.curve(node)
            part = functional(curve, target)
            influence[curve.rows] += weight * part.influence()
            gradient += weight * part.gradient() / width
            extra += weight * part.extra_error
            deviation -= weight * self.near.typical_exog(curve)
        units = self.sample.by_unit(influence)
        covariance = units.T @ units + np.outer(extra, extra)
        if index_error and self._d:
            spread = index_covariance(self.covariance, deviation[None], self._d)[0]
            covariance += gradient @ spread @ gradient.T
        return covariance

    def contrasts(
        self, pairs: Iterable[Contrast], weight: Array, time: float, tau: float
    ) -> tuple[Array, Array]:
        """Return weighted averages of (m(high) - m(low)) / step, and their covariance."""
        values, units, gradient = average_contrasts(self.near, pairs, weight, time, tau)
        return values, units.T @ units + gradient @ self.covariance @ gradient.T
