"""Predictions of the smooth curve, interpolated between nodes on a lattice."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from copy import copy
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ... import tuning
from ...arrays import Array, chunks, row_dot, row_kron, sum_by
from ...data.sample import Sample
from ...index.equation import trend_terms
from ...survival.time_bins import TimeBins
from ..interpolation import Nearest, interpolate, interpolate_at_once, own_nodes, simplex_weights
from ..intervals import index_covariance
from ..quantities import FROM_BIRTH, Estimates, Target, survival_and_life
from ..sums import CHUNK_QUESTIONS, Asked, AtNodes, Source, Sums, Weighted, alike_in_chunks
from .fit import fit_smooth, restore_smooth, smooth_state
from .kernel import kind_of
from .link import JointErrors, LinkCurve, SmoothFit

# With more indices than this, a lattice has more nodes in use than there are points.
_MOST_INTERPOLATED = 3
# Columns of a node's table that come before the gradient in the index.
_FIELDS = 5
# The nodes on a line reach out by multiples of this, so that like sets of points have the same.
_LINE_STEP = 64
# For so few times, a table of all nodes is quicker than a curve for each.
_FEW_TIMES = 8
# An event table this fine stays within 1% of the Kaplan-Meier curve.
_MARGINAL_CUTS = 800


class FittedIndex(NamedTuple):
    """What a surface needs of its index.

    Attributes
    ----------
    basis, covariance
        Give the index of whitened covariates, and its error.
    shrinkage
        Shrinks that index towards the mean, for what fitting has added to its effect.
    trend
        The regression of the covariates on the `trend_terms` of the first index. As the basis
        rotates, a refitted curve undoes the move of that trend, so only the rest adds error. It is
        None but for the smooth method: the two errors are then added as if neither moved the
        other, and contrasts are shrunk too.
    """

    basis: Array
    covariance: Array
    shrinkage: Array
    trend: Array | None = None

    @classmethod
    def restore(cls, state: dict[str, Any]) -> FittedIndex:
        """Return that of a saved surface. Formats before 6 have no trend."""
        return cls(state["basis"], state["covariance"], state["calibration"], state.get("trend"))


class SmoothSurface:
    """The `Surface` of the link curve, or of the kernel curve around it.

    Attributes
    ----------
    slack
        A distance from the subjects that is no extrapolation, as between two landmarks.
    """

    def __init__(self, fit: SmoothFit, index: FittedIndex) -> None:
        self.basis, self.covariance, self.shrinkage, self.trend = index
        self.fit, self._d = fit, self.basis.shape[1]
        self._kind = kind_of(fit)
        self._last_line: tuple[object, Array] | None = None
        self._published, self.slack = False, 0.0

    def published(self) -> SmoothSurface:
        """Return a copy that adds the 4 m^2 var Lambda(t) that Theorem 3 has as printed."""
        other = copy(self)
        other._published = True
        return other

    def state(self) -> dict[str, Any]:
        """Return the surface under the keys of the saved format."""
        own = {"basis": self.basis, "covariance": self.covariance, "calibration": self.shrinkage}
        return smooth_state(self.fit) | own | {"trend": self.trend, "kind": "smooth"}

    @classmethod
    def restore(cls, state: dict[str, Any]) -> SmoothSurface:
        """Undo `state`."""
        return cls(restore_smooth(state), FittedIndex.restore(state))

    @cached_property
    def _cells(self) -> Nearest:
        table = self.fit.table
        return Nearest(table.scale.index_at(table.places[table.exposure.any(axis=1)]))

    def _gap(self, index: Array) -> Array:
        """Return the distance in SDs from each index to the nearest cell with subjects."""
        gap = self._cells.distance(index)
        return np.sqrt(np.maximum(gap**2 - self.slack**2, 0)) if self.slack else gap

    def covers(self, points: Array) -> Array:
        """Mark the points whose index is near enough to the data to predict at."""
        return self._gap(points @ self.basis) <= tuning.MAX_GAP

    def curve_times(self) -> tuple[Array, bool]:
        """Return the edges of the bins, with the moment before each tie."""
        bins = self.fit.table.bins
        before = np.maximum(np.nextafter(bins.edges, -np.inf), 0)
        return np.where(np.append(bins.tied, False), before, bins.edges), False

    def places(self, points: Array, in_contrast: bool = False) -> Array:
        """Return where some points lie on the scale of the index, then any time-varying columns."""
        # Shrinkage would bias a treatment's effect by the number of other columns.
        index, unshrunk = points @ self.basis, in_contrast and self.trend is not None
        places = self.fit.table.scale(index if unshrunk else index @ self.shrinkage)
        return places if self.fit.timing is None else np.hstack([places, self.fit.timing(points)])

    def _interpolation(
        self, points: Array, in_contrast: bool = False
    ) -> tuple[Array, sparse.csr_array]:
        places = self.places(points, in_contrast)
        if self._d > _MOST_INTERPOLATED or self.fit.timing is not None:
            return own_nodes(places)
        return simplex_weights(places, self.fit.table.scale.spacing)

    def curves(self, nodes: Array) -> Callable[[Any], tuple[LinkCurve, Array]]:
        """Return what builds the k-th node's curve, with the slopes of its D in the indices."""
        terms, in_time = self.fit.terms, self.fit.pilot.theta @ self.fit.terms.time.T
        f, slopes = terms.of_index(nodes), terms.slopes(nodes[:, : self._d]) @ in_time

        def curve_at(k: Any) -> tuple[LinkCurve, Array]:
            curve = self._kind(self.fit, nodes[k], f[k])
            return curve, slopes[:, k] * curve.increment

        return curve_at

    def batches(self, nodes: Array) -> Iterator[tuple[Any, Array]]:
        """Divide questions, each at one of some nodes, into sets that one of `curves` can serve.

        A kernel differs from node to node, where the link serves many at once.
        """
        is_link = self._kind is LinkCurve
        for rows in alike_in_chunks(np.zeros_like(nodes) if is_link else nodes):
            yield nodes[rows if is_link else rows[0]], rows

    def joint_errors(self, count: int) -> JointErrors:
        """Return what gathers the errors of so many sums."""
        return JointErrors(self.fit, self._kind, count)

    def subjects_behind(self, curve: LinkCurve) -> Array:
        """Return the subjects behind a length of life from each bin, with any that are borrowed."""
        if (pooling := self.fit.pooling) is None:
            return curve.at_risk
        return curve.at_risk + pooling.worth * curve.counted_exposure(slice(-pooling.cells, None))

    def bin_after(self, times: Array) -> Array:
        """Return the bin that follows each time."""
        bins = self.fit.table.bins
        return np.minimum(bins.position(times).astype(int), len(bins) - 1)

    def _fields(self, curve: LinkCurve, slope: Array, target: Target) -> Array:
        """Return a questions x fields table, of one node or of a node for each."""
        if len(target.times) > CHUNK_QUESTIONS:
            halves = np.array_split(np.arange(len(target.times)), 2)
            return np.vstack([self._fields(curve, slope, target.take(half)) for half in halves])
        quantity, first = target.quantity, self.bin_after(target.start)
        value, coefficients = quantity.formula(curve, target)
        ahead = curve.bins.between(target.times, target.tau)
        extrapolating = np.zeros(len(value))
        if (
            quantity.ends_at_horizon
            and (sparse_bins := curve.similar < tuning.FEWEST_SIMILAR).any()
        ):
            extrapolating = row_dot(curve.areas(target, ahead), sparse_bins)
        behind = self.subjects_behind(curve) if quantity.ends_at_horizon else curve.at_risk
        count = np.broadcast_to(behind, ahead.shape)[np.arange(len(first)), first]
        variance = curve.variance(coefficients)
        if self._published:
            variance += (
                4 * value**2 * curve.variance(curve.bins.between(target.given, target.times))
            )
        fields = [
            np.where(self.fit.observed[first], value, np.nan),
            np.sqrt(variance),
            np.exp(-row_dot(ahead, curve.increment)),
            curve.window(target.times) @ curve.bins.widths
            if quantity.is_rate
            else np.maximum(count, 1),
            extrapolating,
        ]
        return np.column_stack([*fields, *(row_dot(coefficients, each) for each in slope)])

    def detrended(self, points: Array) -> Array:
        """Return the part of each point through which a rotation moves its prediction."""
        if self.trend is None:
            return points
        return points - trend_terms(points @ self.basis[:, :1]) @ self.trend

    def _extra_errors(self, points: Array, index_error: bool) -> Array:
        """Return points x errors x d: moves of the index that each count as one SD of it."""
        index = points @ self.basis
        beyond = tuning.GAP_ERROR * self._gap(index)[:, None, None] * np.eye(self._d)
        # Shrinking an index is right on average, and may be all wrong for one subject.
        unshrunk = (index - index @ self.shrinkage) * index_error
        return np.concatenate([beyond, unshrunk[:, None]], axis=1)

    def index_spread(self, points: Array, index_error: bool) -> Array:
        """Return the d x d covariance of each point's index."""
        extra = self._extra_errors(points, index_error)
        spread = extra.transpose(0, 2, 1) @ extra
        if index_error:
            spread += index_covariance(self.covariance, self.detrended(points), self._d)
        return spread

    def evaluate(self, points: Array, target: Target, index_error: bool) -> Estimates:
        """Predict at covered points."""
        nodes, weights = self._interpolation(points)
        curve = self.curves(nodes)

        def at_nodes(k: Any, own: Target) -> Array:
            return self._fields(*curve(k), own)

        is_few = self._kind is LinkCurve and target.is_shared and len(target.times) <= _FEW_TIMES
        if is_few or self.fit.timing is not None:
            fields = interpolate_at_once(weights, target, at_nodes, CHUNK_QUESTIONS)
        else:
            fields = interpolate(weights, target, at_nodes)
        del weights
        value, variance, tail_mass, count, extrapolating = fields[:_FIELDS]
        for rows in chunks(len(points)):
            spread, gradient = self.index_spread(points[rows], index_error), fields[_FIELDS:, rows]
            # The field holds the SE for a known index.
            variance[rows] **= 2
            variance[rows] += np.einsum("ant,nab,bnt->nt", gradient, spread, gradient)
        return Estimates.of(target, value, variance, tail_mass, count, extrapolating)

    def survival_and_life(self, points: Array, times: Array) -> Array:
        """Return survival and remaining life as 2 x points x times: anywhere, with no errors."""
        nodes, weights = self._interpolation(points)
        parts = survival_and_life(
            self.fit.table.bins, self._kind.increments(self.fit, nodes), times
        )
        return np.array([weights @ part for part in parts])

    def values(self, points: Array, times: Array, tau: float) -> Array:
        """Return remaining life anywhere, with no errors."""
        if self._d == 1 and self.fit.timing is None:
            # On a line the nodes need no search, and a summary's many calls share their answers.
            position = self.places(points, in_contrast=True)[:, 0] / self.fit.table.scale.spacing
            below = np.floor(position).astype(np.intp)
            reach = _LINE_STEP * (int(np.abs(below).max() + 1) // _LINE_STEP + 1)
            life, fraction = (
                self._life_on_line(reach, tuple(times), tau),
                (position - below)[:, None],
            )
            return life[below + reach] * (1 - fraction) + life[below + reach + 1] * fraction
        nodes, weights = self._interpolation(points, in_contrast=True)
        return np.asarray(weights @ self._life_at(nodes, times, tau))

    def _life_at(self, nodes: Array, times: Array, tau: float) -> Array:
        increments, observed = self._kind.increments(self.fit, nodes), self.fit.observed
        life = survival_and_life(self.fit.table.bins, increments, times, tau)[1]
        return np.where(observed[self.bin_after(times)], life, np.nan)

    def _life_on_line(self, reach: int, times: tuple[float, ...], tau: float) -> Array:
        if (kept := self._last_line) is None or kept[0] != (reach, times, tau):
            nodes = self.fit.table.scale.spacing * np.arange(-reach, reach + 1)[:, None]
            kept = self._last_line = (reach, times, tau), self._life_at(nodes, np.array(times), tau)
        return kept[1]

    def expected_events(self, points: Array, entry: Array, exit: Array) -> Array:
        """Return each point's cumulative hazard over its own time at risk."""
        nodes, weights = self._interpolation(points)
        curve = self.curves(nodes)
        target = Target.of("cumhaz", exit, np.inf, np.where(entry > 0, entry, FROM_BIRTH))
        row, expected = weights.tocoo().row, np.empty(weights.nnz)
        for k, own in self.batches(weights.indices):
            expected[own] = target.quantity.formula(curve(k)[0], target.take(row[own]))[0]
        return np.bincount(row, weights.data * expected, len(points))

    def answers(self, points: Array, target: Target) -> Array:
        """Mark the covered points that ask about a time at which anybody is at risk."""
        return self.covers(points) & self.fit.observed[self.bin_after(target.start)].ravel()

    def index_columns(self, points: Array, asked: Asked) -> Array:
        """Return the columns through which errors move each point's index; see `index_errors`."""
        columns = self.detrended(points) * asked.index_error
        if asked.in_contrast:
            return columns
        extra = self._extra_errors(points, asked.index_error)
        return np.hstack([columns, extra.reshape(len(points), -1)])

    def index_errors(self, gradient: Array) -> dict[str, Source]:
        """Return the errors of sums, from their sums of the slope kron the `index_columns`."""
        count, (p, d) = len(gradient), self.basis.shape
        if not d:
            return {}
        by_index = gradient.reshape(count, d, -1)
        return {
            "index": Source(by_index[:, :, :p].reshape(count, d * p), self.covariance),
            "moves": Source(np.einsum("kaea->ke", by_index[:, :, p:].reshape(count, d, -1, d))),
        }

    def _at_nodes(self, part: Weighted, asked: Asked) -> AtNodes:
        lattice = self._interpolation(part.points, asked.in_contrast)
        return AtNodes.of(part, *lattice, self.index_columns(part.points, asked))

    def sums(self, parts: Iterable[Weighted], asked: Asked) -> Sums:
        """Return weighted sums of answers, with their joint error."""
        count, joint = asked.size, self.joint_errors(asked.size)
        (value, level), gradient = np.zeros((2, count)), np.zeros(1)
        for entries in AtNodes.merged(self._at_nodes(part, asked) for part in parts):
            curve_at = self.curves(entries.nodes)
            for k, rows in self.batches(entries.node):
                (curve, slope), own = curve_at(k), entries.take(rows)
                answer, coefficients = own.target.quantity.formula(curve, own.target)
                value += own.total(answer, count)
                joint.add(curve, coefficients * own.moments[:, :1], own.into)
                level += own.total(np.sum(coefficients * curve.increment, axis=1), count)
                along = np.einsum("a...k,...k->...a", slope, coefficients)
                gradient = gradient + sum_by(own.into, row_kron(along, own.moments[:, 1:]), count)
        if gradient.ndim == 1:
            return Sums.zero(count)
        errors = self.index_errors(gradient) | {"level": level_of(level)}
        return joint.sums(value, asked.in_contrast).with_errors(**errors)


def level_of(derivative: Array) -> Source:
    """Return the derivative of sums in a factor on a curve's whole hazard.

    That error is in the curve's own already. It serves to tie several curves together.
    """
    return Source(derivative[:, None], np.zeros((1, 1)))


def marginal_surface(sample: Sample) -> SmoothSurface:
    """Return the Kaplan-Meier curve as an event table of bounded size."""
    bins, nothing = TimeBins.of(sample, _MARGINAL_CUTS, fewest_tied=1), np.zeros((0, 0))
    fit = fit_smooth(sample, np.zeros((len(sample), 0)), np.zeros(0), bins)
    return SmoothSurface(fit, FittedIndex(nothing, nothing, nothing))
