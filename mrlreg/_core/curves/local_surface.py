"""Predictions over time and index, interpolated between local curves on a lattice."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from ..arrays import TINY, Array
from .functionals import FUNCTIONALS, CumulativeHazard, Functional, Survival
from .interpolation import points_by_node
from .intervals import Estimates
from .local_contrasts import average_contrasts
from .local_curve import LocalCurve
from .neighbourhoods import Neighbourhoods
from .surface import Contrast

# Bounds the memory of a rows x times array, at 32 MB.
_MAX_DENSE_ENTRIES = 1 << 22
# Columns of a node's table that come before the gradient in the index.
_FIELDS = 6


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

    def _functionals(
        self, curve: LocalCurve, which: str, times: Array, tau: float
    ) -> Iterator[Functional]:
        dense = which == "hazard" or self.sample.groups is not None or self.sample.is_reweighted
        step = max(_MAX_DENSE_ENTRIES // len(curve.rows), 1) if dense else len(times)
        for start in range(0, len(times), step):
            yield FUNCTIONALS[which](curve, times[start : start + step], tau)

    def _fields(self, node: Array, which: str, times: Array, tau: float) -> tuple[Array, Array]:
        """Return one node's times x fields table, and its typical covariates."""
        curve, width = self.near.curve(node)
        parts = []
        for part in self._functionals(curve, which, times, tau):
            variance = part.variance()
            if self._published:
                survival = Survival(curve, part.times, tau)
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

    def evaluate(
        self, points: Array, times: Array, tau: float, which: str, index_error: bool
    ) -> Estimates:
        """Predict at covered points, on a grid of times or at an (n, 1) array of their own."""
        nodes, weights = self.near.interpolation(points)
        typical = np.zeros((len(nodes), points.shape[1]))
        if times.ndim == 1:
            table = np.empty((len(nodes), len(times), _FIELDS + self._d))
            for k, node in enumerate(nodes):
                table[k], typical[k] = self._fields(node, which, times, tau)
            fields = [weights @ table[:, :, k] for k in range(table.shape[2])]
        else:
            summed = np.zeros((_FIELDS + self._d, len(points), 1))
            fields = list(summed)
            for k, rows, share in points_by_node(weights):
                own, typical[k] = self._fields(nodes[k], which, times[rows, 0], tau)
                summed[:, rows, 0] += own.T * share
        value, error, tail_mass, count, extrapolated, unseen = fields[:_FIELDS]
        variance = error**2
        if index_error and self._d:
            spread = self._index_covariance(points - weights @ typical)
            for a, b in itertools.product(range(self._d), repeat=2):
                variance += fields[_FIELDS + a] * fields[_FIELDS + b] * spread[:, a, b, None]
        for field in (value, variance, tail_mass):
            field += unseen
        ceiling = np.broadcast_to(tau - times, value.shape)
        if which == "mrl":
            value = np.minimum(value, ceiling)
        return Estimates(
            which,
            value,
            variance,
            tail_mass,
            count,
            ceiling,
            extrapolated / np.maximum(value, TINY),
        )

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

    def _index_covariance(self, deviation: Array) -> Array:
        """Return the d x d covariance of each point's estimated index."""
        n, p = deviation.shape
        blocks = (
            self.covariance.reshape(self._d, p, self._d, p).transpose(1, 0, 2, 3).reshape(p, -1)
        )
        return np.einsum(
            "nabj,nj->nab", (deviation @ blocks).reshape(n, self._d, self._d, p), deviation
        )

    def time_covariance(
        self, point: Array, times: Array, tau: float, which: str, index_error: bool
    ) -> Array:
        """Return the covariance over time of one point's predictions."""
        nodes, weights = self.near.interpolation(point[None])
        influence = np.zeros((len(self.sample), len(times)))
        gradient, extra = np.zeros((len(times), self._d)), np.zeros(len(times))
        deviation = point.copy()
        for node, weight in zip(nodes[weights.indices], weights.data, strict=True):
            curve, width = self.near.curve(node)
            part = FUNCTIONALS[which](curve, times, tau)
            influence[curve.rows] += weight * part.influence()
            gradient += weight * part.gradient() / width
            extra += weight * part.extra_error
            deviation -= weight * self.near.typical_exog(curve)
        units = self.sample.by_unit(influence)
        covariance = units.T @ units + np.outer(extra, extra)
        if index_error and self._d:
            covariance += gradient @ self._index_covariance(deviation[None])[0] @ gradient.T
        return covariance

    def contrasts(self, pairs: Iterable[Contrast], time: float, tau: float) -> tuple[Array, Array]:
        """Return averages of (m(high) - m(low)) / step, and their covariance."""
        values, units, gradient = average_contrasts(self.near, pairs, time, tau)
        return values, units.T @ units + gradient @ self.covariance @ gradient.T
