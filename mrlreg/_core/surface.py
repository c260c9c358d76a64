"""Predictions over time and index, interpolated between local curves on a lattice."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from functools import cache, cached_property

import numpy as np
from scipy import sparse, spatial

from .curve import LocalCurve
from .estimates import Estimates
from .estimator import IndexFit, Problem
from .functionals import FUNCTIONALS, CumulativeHazard, Functional, RemainingLife, Survival
from .pooled import pooled_curve
from .sample import Array
from .slope import LocalSlope, WindowMoments, Windows

# In bandwidths: the lattice spacing for one index and for several, and the kernel's reach.
_SPACING, _JOINT_SPACING = 1.2, 0.85
_RADIUS = 3.3
# Kernel weight that a window must hold.
_MIN_NEIGHBOURS = 12.0
# An index further than this many SDs (more for several indices) from every subject is
# outside the data.
_MAX_GAP = 0.5
_MAX_DENSE_ENTRIES = 1 << 22


class Surface:
    """The fitted m(t, v). Points are rows of whitened covariates."""

    def __init__(self, problem: Problem, fit: IndexFit, covariance: Array, trim: float) -> None:
        self.problem, self.sample = problem, problem.sample
        basis, widths = fit.basis, fit.bandwidths
        self.trim, self.width = max(trim if basis.size else 0, 1e-9), widths.curve
        # A fixed orientation makes the lattice the same for every order and sign of the covariates.
        progress = np.append(0, self.sample.event_ranks)[self.sample.exit_level]
        signs = np.where((self.sample.weight * progress) @ problem.exog @ basis < 0, -1.0, 1.0)
        self.basis = basis * signs
        flips = np.repeat(signs, len(basis))
        self.covariance = covariance * np.outer(flips, flips)
        self.index = problem.exog @ self.basis
        self._z = self.index / self.width
        self._d = basis.shape[1]
        if self._d:
            moments = WindowMoments(problem.bins, self.index, Windows(widths.weight))
            self._slope, self._sharpen = LocalSlope(moments, widths.time), fit.attenuation
            self._order = np.argsort(self._z[:, 0])
            self._sorted_z = self._z[self._order]
            self._sorted_first = self._sorted_z[:, 0].copy()

    def _neighbours(self, node: Array) -> tuple[Array, Array, float]:
        """Return the rows near a node, widening the window until it holds enough."""
        wanted = min(_MIN_NEIGHBOURS, 0.3 * self.sample.effective_size)
        stretch = 1.0
        while True:
            low, high = np.searchsorted(
                self._sorted_first, node[0] + np.array([-1, 1]) * _RADIUS * stretch
            )
            offset = (self._sorted_z[low:high] - node) / stretch
            square = np.einsum("ij,ij->i", offset, offset)
            near = square < _RADIUS**2
            rows = self._order[low:high][near]
            if self.sample.copies[rows] @ np.exp(-0.5 * square[near]) >= wanted:
                rows.sort()
                return rows, (np.take(self._z, rows, axis=0) - node) / stretch, stretch
            stretch *= 1.25

    def curve(self, node: Array) -> tuple[LocalCurve, Array]:
        """Return the curve at a point given in bandwidths, and its own bandwidth."""
        if not self._d:
            return pooled_curve(self.sample), self.width
        rows, offset, stretch = self._neighbours(node)
        width = self.width * stretch
        slope = self._slope.over_time(node * self.width) * self._sharpen * width
        level_bin = self.problem.bins.level_bin
        return LocalCurve(
            self.sample, rows, offset, lambda k: slope[level_bin[k]], self.trim
        ), width

    @cached_property
    def _tree(self) -> spatial.KDTree:
        return spatial.KDTree(self.index)

    def _gap(self, index: Array) -> Array:
        """Return the distance in SDs from each index to the nearest subject."""
        if not self._d:
            return np.zeros(len(index))
        finite = np.isfinite(index).all(axis=1)
        gap = np.full(len(index), np.nan)
        if self._d == 1:
            known, wanted = self._sorted_first * self.width[0], index[finite, 0]
            above = np.clip(np.searchsorted(known, wanted), 1, len(known) - 1)
            gap[finite] = np.minimum(
                np.abs(known[above] - wanted), np.abs(known[above - 1] - wanted)
            )
        else:
            gap[finite] = self._tree.query(index[finite])[0]
        return gap

    def covers(self, points: Array) -> Array:
        """Mark the points whose index is near enough to the data to predict at."""
        return self._gap(points @ self.basis) <= _MAX_GAP * self._d**0.75

    def _interpolation(self, index: Array) -> tuple[Array, sparse.csr_array]:
        """Return lattice nodes, and the weights of each point on the corners of its simplex."""
        n, d = index.shape
        spacing = _SPACING if d == 1 else _JOINT_SPACING
        position = index / self.width / spacing
        corner = np.floor(position)
        order = np.argsort(corner - position, axis=1)
        fraction = np.take_along_axis(position - corner, order, axis=1)
        weights = -np.diff(np.column_stack([np.ones(n), fraction, np.zeros(n)]), axis=1)
        moves = np.concatenate([np.zeros((n, 1, d)), np.eye(d)[order]], axis=1)
        corners = (corner[:, None] + moves.cumsum(axis=1)).reshape(n * (d + 1), d)
        codes = np.zeros(len(corners), dtype=np.intp)
        for column in corners.T:
            codes = _renumber(codes * int(np.ptp(column) + 1) + (column - column.min()).astype(int))
        nodes = np.empty((codes.max() + 1, d))
        nodes[codes] = corners * spacing
        matrix = sparse.csr_array(
            (weights.ravel(), codes, np.arange(0, len(codes) + 1, d + 1)), (n, len(nodes))
        )
        matrix.eliminate_zeros()
        return nodes, matrix

    def _typical_exog(self, curve: LocalCurve) -> Array:
        """Average the covariates near a curve: an error in the index moves them along with it."""
        rows = curve.rows[curve.kernel >= 0.3 * curve.kernel.max()]
        weight = self.sample.weight[rows]
        return weight @ np.take(self.problem.exog, rows, axis=0) / weight.sum()

    def _functionals(
        self, curve: LocalCurve, which: str, times: Array, tau: float
    ) -> Iterator[Functional]:
        dense = which == "hazard" or self.sample.groups is not None or self.sample.is_reweighted
        step = max(_MAX_DENSE_ENTRIES // len(curve.rows), 1) if dense else len(times)
        for start in range(0, len(times), step):
            yield FUNCTIONALS[which](curve, times[start : start + step], tau)

    def _fields(
        self, node: Array, which: str, times: Array, tau: float, published: bool
    ) -> tuple[Array, Array]:
        """Return one node's times x fields table, and its typical covariates."""
        curve, width = self.curve(node)
        parts = []
        for part in self._functionals(curve, which, times, tau):
            variance = part.variance()
            if published:
                survival = Survival(curve, part.times, tau)
                variance += (
                    4 * part.value**2 * survival.variance() / np.maximum(survival.value**2, 1e-300)
                )
            at_risk, count = part.support()
            unseen = np.where(at_risk >= self.trim, 0, np.nan)
            fields = [
                part.value,
                np.sqrt(variance),
                part.tail_mass,
                count,
                part.extrapolated,
                unseen,
            ]
            parts.append(np.column_stack([*fields, part.gradient() / width]))
        return np.concatenate(parts), self._typical_exog(curve)

    def evaluate(
        self,
        points: Array,
        times: Array,
        tau: float,
        which: str = "mrl",
        index_error: bool = True,
        published: bool = False,
    ) -> Estimates:
        """Predict at covered points, on a grid of times or at an (n, 1) array of their own."""
        nodes, weights = self._interpolation(points @ self.basis)
        typical = np.zeros((len(nodes), points.shape[1]))
        if times.ndim == 1:
            table = np.empty((len(nodes), len(times), 6 + self._d))
            for k, node in enumerate(nodes):
                table[k], typical[k] = self._fields(node, which, times, tau, published)
            fields = [weights @ table[:, :, k] for k in range(table.shape[2])]
        else:
            summed = np.zeros((6 + self._d, len(points), 1))
            fields = list(summed)
            for k, rows, share in _points_by_node(weights):
                own, typical[k] = self._fields(nodes[k], which, times[rows, 0], tau, published)
                summed[:, rows, 0] += own.T * share
        value, error, tail_mass, count, extrapolated, unseen = fields[:6]
        variance = error**2
        if index_error and self._d:
            spread = self._index_covariance(points - weights @ typical)
            for a, b in itertools.product(range(self._d), repeat=2):
                variance += fields[6 + a] * fields[6 + b] * spread[:, a, b, None]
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
            extrapolated / np.maximum(value, 1e-300),
        )

    def expected_events(self, points: Array, entry: Array, exit: Array) -> Array:
        """Return each point's cumulative hazard over its own time at risk."""
        nodes, weights = self._interpolation(points @ self.basis)
        expected = np.zeros(len(points))
        for k, rows, share in _points_by_node(weights):
            curve = self.curve(nodes[k])[0]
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
        nodes, weights = self._interpolation(point[None] @ self.basis)
        influence = np.zeros((len(self.sample), len(times)))
        gradient, extra = np.zeros((len(times), self._d)), np.zeros(len(times))
        deviation = point.copy()
        for node, weight in zip(nodes[weights.indices], weights.data, strict=True):
            curve, width = self.curve(node)
            part = FUNCTIONALS[which](curve, times, tau)
            influence[curve.rows] += weight * part.influence()
            gradient += weight * part.gradient() / width
            extra += weight * part.extra_error
            deviation -= weight * self._typical_exog(curve)
        units = self.sample.by_unit(influence)
        covariance = units.T @ units + np.outer(extra, extra)
        if index_error and self._d:
            covariance += gradient @ self._index_covariance(deviation[None])[0] @ gradient.T
        return covariance

    def contrasts(
        self, pairs: Iterable[tuple[Array, Array, Array]], time: float, tau: float
    ) -> tuple[Array, Array]:
        """Return averages of (m(high) - m(low)) / step, and their covariance.

        The average runs over the subjects followed past ``time`` for whom both values exist.
        """
        sample = self.sample

        @cache
        def at_node(node: tuple[float, ...]) -> tuple[float, Array, Array, Array, Array]:
            curve, width = self.curve(np.array(node))
            life = RemainingLife(curve, np.array([time]), tau)
            value = life.value[0] if life.support()[0][0] >= self.trim else np.nan
            return (
                value,
                life.gradient()[0] / width,
                self._typical_exog(curve),
                curve.rows,
                life.influence()[:, 0],
            )

        values, influences, gradients = [], [], []
        for high, low, step in pairs:
            kept = np.flatnonzero((sample.time > time) & self.covers(high) & self.covers(low))
            # With nobody to average over, one unweighted row carries the NaN through.
            usable, kept = len(kept) > 0, kept if len(kept) else np.zeros(1, dtype=int)
            points = np.concatenate([high[kept], low[kept]]) * usable
            nodes, weights = self._interpolation(points @ self.basis)
            life, slope, typical, rows, effect = zip(
                *(at_node(tuple(node)) for node in nodes), strict=True
            )
            change = np.subtract(*np.split(weights @ np.array(life), 2))
            weight = sample.weight[kept] * np.isfinite(change) * usable
            share = weight / step[kept] / (weight.sum() or np.nan)
            signed = np.concatenate([share, -share])
            values.append(share @ np.nan_to_num(change))
            influence = np.zeros(len(sample))
            for amount, near, each in zip(signed @ weights, rows, effect, strict=True):
                influence[near] += amount * each
            influences.append(influence)
            deviation = points - weights @ np.array(typical)
            gradients.append(((weights @ np.array(slope)).T * signed @ deviation).ravel())
        units, gradient = sample.by_unit(np.transpose(influences)), np.array(gradients)
        return np.array(values), units.T @ units + gradient @ self.covariance @ gradient.T


def _points_by_node(weights: sparse.csr_array) -> Iterator[tuple[int, Array, Array]]:
    """Yield each node in use, the points that lean on it, and their weights."""
    by_node = weights.tocsc()
    for node, (start, stop) in enumerate(itertools.pairwise(by_node.indptr)):
        if stop > start:
            yield node, by_node.indices[start:stop], by_node.data[start:stop]


def _renumber(keys: Array) -> Array:
    """Number the distinct non-negative integers in order, without a sort where they are small."""
    if keys.max() > 4 * len(keys):
        return np.unique(keys, return_inverse=True)[1]
    return (np.cumsum(np.bincount(keys) > 0) - 1)[keys]
