"""Predictions over time and index, interpolated between local curves on a lattice."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import cache

import numpy as np

from ...arrays import TINY, Array
from ..interpolation import interpolate, points_by_node
from ..intervals import index_covariance
from ..quantities import Estimates, Target
from ..surface import Contrast
from .functionals import CumulativeHazard, Functional, RemainingLife, functional
from .neighbourhoods import Neighbourhoods

# The largest array of rows x times, at 2 MB. Past it, this many of the times stand for the rest.
_MAX_DENSE_ENTRIES, _PROBED_TIMES = 1 << 18, 48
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

    def _variance(self, part: Functional, target: Target) -> Array:
        """Return a functional's variance, without a large array of rows x times.

        Clusters and weights need one, but the factor that they bring changes slowly with time.
        """
        curve, times, sample = part.curve, target.times, self.sample
        dense = sample.groups is not None or sample.is_reweighted
        step = max(_MAX_DENSE_ENTRIES // len(curve.rows), _PROBED_TIMES)
        if not dense or len(times) <= step:
            return part.variance()
        if (target.given != target.given[0]).any():
            pieces = (slice(start, start + step) for start in range(0, len(times), step))
            return np.concatenate([functional(curve, target.take(k)).variance() for k in pieces])
        at = np.argsort(times, kind="stable")[
            np.linspace(0, len(times) - 1, _PROBED_TIMES).astype(int)
        ]
        probe = functional(curve, target.take(at))
        factor = (probe.variance() + TINY) / (probe.independent_variance() + TINY)
        return part.independent_variance() * np.interp(times, times[at], factor)

    def _fields(self, node: Array, target: Target) -> tuple[Array, Array]:
        """Return one node's times x fields table, and its typical covariates."""
        curve, width = self.near.curve(node)
        part = functional(curve, target)
        variance = self._variance(part, target)
        if self._published:
            since = replace(target, which="survival")
            survival = functional(curve, since)
            relative = self._variance(survival, since) / np.maximum(survival.value**2, TINY)
            variance += 4 * part.value**2 * relative
        at_risk, count = part.support()
        unseen = np.where(at_risk >= self.near.trim, 0, np.nan)
        fields = [part.value, np.sqrt(variance), part.tail_mass, count, part.extrapolated, unseen]
        return np.column_stack([*fields, part.gradient() / width]), self.near.typical_exog(curve)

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

    def values(self, points: Array, times: Array, tau: float) -> Array:
        """Return remaining life at the covered points."""
        values, covered = np.full((len(points), len(times)), np.nan), self.covers(points)
        if covered.any():
            target = Target.of("mrl", times, tau)
            values[covered] = self.evaluate(points[covered], target, False).value
        return values

    def expected_events(self, points: Array, entry: Array, exit: Array) -> Array:
        """Return each point's cumulative hazard over its own time at risk."""
        nodes, weights = self.near.interpolation(points)
        expected = np.zeros(len(points))
        for k, rows, proportion in points_by_node(weights):
            curve = self.near.curve(nodes[k])[0]
            by_exit, by_entry = (
                CumulativeHazard(curve, times[rows], np.inf).value for times in (exit, entry)
            )
            expected[rows] += proportion * (by_exit - by_entry * (entry[rows] > 0))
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


def average_contrasts(
    near: Neighbourhoods, pairs: Iterable[Contrast], weight: Array, time: float, tau: float
) -> tuple[Array, Array, Array]:
    """Return each average of (m(high) - m(low)) / step, with the sources of its error.

    These are the units' influence for a known index, and the gradient in the basis.
    """
    sample = near.sample

    @cache
    def at_node(node: tuple[float, ...]) -> tuple[float, Array, Array, Array, Array]:
        curve, width = near.curve(np.array(node))
        life = RemainingLife(curve, np.array([time]), tau)
        value = life.value[0] if life.support()[0][0] >= near.trim else np.nan
        return (
            value,
            life.gradient()[0] / width,
            near.typical_exog(curve),
            curve.rows,
            life.influence()[:, 0],
        )

    values, influences, gradients = [], [], []
    for high, low, step in pairs:
        kept = np.flatnonzero((weight > 0) & near.covers(high) & near.covers(low))
        # With nobody to average over, one unweighted row carries the NaN through.
        usable, kept = len(kept) > 0, kept if len(kept) else np.zeros(1, dtype=int)
        points = np.concatenate([high[kept], low[kept]]) * usable
        nodes, weights = near.interpolation(points)
        life, slope, typical, rows, effect = zip(
            *(at_node(tuple(node)) for node in nodes), strict=True
        )
        change = np.subtract(*np.split(weights @ np.array(life), 2))
        counted = weight[kept] * np.isfinite(change) * usable
        proportion = counted / step[kept] / (counted.sum() or np.nan)
        signed = np.concatenate([proportion, -proportion])
        values.append(proportion @ np.nan_to_num(change))
        influence = np.zeros(len(sample))
        for amount, members, each in zip(signed @ weights, rows, effect, strict=True):
            influence[members] += amount * each
        influences.append(influence)
        deviation = points - weights @ np.array(typical)
        gradients.append(((weights @ np.array(slope)).T * signed @ deviation).ravel())
    return np.array(values), sample.by_unit(np.transpose(influences)), np.array(gradients)
