"""Predictions over time and index, interpolated between local curves on a lattice."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from ...arrays import TINY, Array, row_kron, sum_by
from ..interpolation import interpolate, points_by_node
from ..intervals import index_covariance
from ..quantities import Estimates, Target
from ..sums import Asked, AtNodes, Source, Sums, Weighted, alike_in_chunks
from ..surface import has_answer
from .functionals import CumulativeHazard, Functional, functional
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

    def _fields(self, node: Array, target: Target) -> Array:
        """Return one node's times x fields table."""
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
        return np.column_stack([*fields, part.gradient() / width])

    def evaluate(self, points: Array, target: Target, index_error: bool) -> Estimates:
        """Predict at covered points."""
        nodes, weights = self.near.interpolation(points)
        fields = interpolate(weights, target, lambda k, own: self._fields(nodes[k], own))
        value, error, tail_mass, count, extrapolated, unseen = fields[:_FIELDS]
        variance = error**2 + unseen
        if index_error:
            typical = np.array(list(map(self.near.typical_exog, nodes)))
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

    def answers(self, points: Array, target: Target) -> Array:
        """Mark the points that have an answer."""
        return has_answer(self, points, target)

    def _at_nodes(self, part: Weighted, asked: Asked) -> AtNodes:
        nodes, weights = self.near.interpolation(part.points)
        deviation = part.points - weights @ np.array(list(map(self.near.typical_exog, nodes)))
        return AtNodes.of(part, nodes, weights, deviation * asked.index_error)

    def sums(self, parts: Iterable[Weighted], asked: Asked) -> Sums:
        """Return weighted sums of answers, with their joint error."""
        near, count = self.near, asked.size
        value, extra = np.zeros((2, count))
        influence, gradient = (
            np.zeros((len(self.sample), count)),
            np.zeros((count, near.basis.size)),
        )
        for entries in AtNodes.merged(self._at_nodes(part, asked) for part in parts):
            for rows in alike_in_chunks(entries.node):
                own = entries.take(rows)
                curve, width = near.curve(own.nodes[own.node[0]])
                answer = functional(curve, own.target)
                value += own.total(answer.value, count)
                extra += own.total(answer.extra_error, count)
                influence[curve.rows] += answer.influence(partial(own.total, count=count))
                slopes = row_kron(answer.gradient() / width, own.moments[:, 1:])
                gradient += sum_by(own.into, slopes, count)
        errors = {"index": Source(gradient, self.covariance)}
        if not asked.in_contrast:
            errors["late hazard"] = Source(extra[:, None])
        return Sums.of_rows(value, self.sample, influence).with_errors(**errors)
