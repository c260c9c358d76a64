"""The smooth curves of all causes in one stratum, joined on a lattice of their indices."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ... import tuning
from ...arrays import TINY, Array, sum_by
from ...data.whitening import Whitening
from ..interpolation import interpolate_at_once, own_nodes, simplex_weights
from ..quantities import Estimates, Target
from ..smooth.link import LinkCurve
from ..smooth.surface import SmoothSurface, level_of
from ..sums import Asked, AtNodes, Sums, Weighted
from .product import JointHazards, Loss, common_bins, overlap

# Questions x bins that are worked out at once.
_CHUNK_ENTRIES = 1 << 16
# Columns of a table of answers that come before those of each cause.
_FIELDS = 5


class CauseCurve(NamedTuple):
    """A cause's surface, and the map from the common points to its own."""

    surface: SmoothSurface
    own_points: Whitening


class _Nodes:
    """One cause's curves at the places of the lattice's nodes.

    Attributes
    ----------
    of_node
        The number of each node's curve.
    steps
        Curves x common bins: the cumulative hazard, or at a tie the probability.
    """

    def __init__(self, surface: SmoothSurface, places: Array, spread: Array) -> None:
        distinct, self.of_node = places[:1], np.zeros(len(places), dtype=int)
        if places.shape[1]:
            distinct, weights = own_nodes(places)
            self.of_node = weights.indices
        self._surface, self._spread = surface, spread
        self._curve_at, self._count = surface.curves(distinct), len(distinct)
        self.increments = self._of_each(lambda curve, _: curve.increment)
        tied = surface.fit.table.bins.tied
        self.steps = np.where(tied, -np.expm1(-self.increments), self.increments) @ spread
        self._chain = np.where(tied, np.exp(-self.increments), 1)

    def _of_each(self, answer: Callable[[LinkCurve, Array], Array]) -> Array:
        """Return curves x bins, from each curve and its slopes."""
        found = np.empty((self._count, len(self._spread)))
        for k, rows in self._surface.batches(np.arange(self._count)):
            found[rows] = answer(*self._curve_at(k))
        return found

    @cached_property
    def slopes(self) -> Array:
        return self._of_each(lambda _, slopes: slopes.sum(axis=0))

    @cached_property
    def at_risk(self) -> Array:
        return self._of_each(lambda curve, _: self._surface.subjects_behind(curve))

    @cached_property
    def unseen(self) -> Array:
        similar = self._of_each(lambda curve, _: curve.similar)
        return np.asarray((similar < tuning.FEWEST_SIMILAR) @ (self._spread > 1e-9))

    def curves(self, nodes: Array) -> Iterator[tuple[LinkCurve, Array]]:
        """Yield curves, each with the positions among some nodes that it serves."""
        for k, rows in self._surface.batches(self.of_node[nodes]):
            yield self._curve_at(k)[0], rows

    def coefficients(self, nodes: Array, by_step: Array) -> Array:
        """Turn derivatives in the common steps into those in the curve's own D."""
        return np.asarray(by_step @ self._spread.T * self._chain[self.of_node[nodes]])

    def gradients(self, nodes: Array, coefficients: Array) -> list[Array]:
        """Return the derivatives in the index, and in a factor on the whole hazard."""
        own = self.of_node[nodes]
        return [np.einsum("ij,ij->i", coefficients, x[own]) for x in (self.slopes, self.increments)]

    def variance(self, nodes: Array, coefficients: Array) -> Array:
        """Return the variance for a known index."""
        variance = np.empty(len(nodes))
        for curve, rows in self.curves(nodes):
            variance[rows] = curve.variance(coefficients[rows])
        return variance


class JointCurves:
    """What the causes take, for the subjects of one stratum.

    Parameters
    ----------
    between
        The covariance of the causes' log hazards that clusters bring, with zeros on the diagonal.
        Otherwise the errors of different causes are independent, since no event counts twice.
    """

    def __init__(self, causes: Sequence[CauseCurve], between: Array, cuts: Array | None = None):
        self.causes, self._between = causes, between
        own = [cause.surface.fit.table.bins for cause in causes]
        self.bins = common_bins(own, cuts)
        self._spreads = [overlap(bins, self.bins) for bins in own]
        self._most_questions = max(_CHUNK_ENTRIES // len(self.bins), 1)

    def observes(self, times: Array) -> Array:
        """Whether anybody is at risk just after each time."""
        return np.all([own.fit.observed[own.bin_after(times)] for own, _ in self.causes], axis=0)

    def _places(self, points: Array, in_contrast: bool = False) -> tuple[Array, sparse.csr_array]:
        """Return the nodes around some points, and the points' weights."""
        places = [surface.places(own(points), in_contrast) for surface, own in self.causes]
        if self.causes[0].surface.fit.timing is not None:
            return own_nodes(np.hstack(places))
        return simplex_weights(np.hstack(places), tuning.CELL_SPACINGS[0])

    def _curves(self, nodes: Array) -> list[_Nodes]:
        """Return each cause's curves at some nodes."""
        # A cause with few events may have no index. Any time-varying columns are the same for all.
        indices = np.array([cause.surface.basis.shape[1] for cause in self.causes])
        widths = indices + (nodes.shape[1] - indices.sum()) // len(indices)
        places = np.split(nodes, np.cumsum(widths)[:-1], axis=1)
        parts = zip(self.causes, places, self._spreads, strict=True)
        return [_Nodes(cause.surface, own, spread) for cause, own, spread in parts]

    def _lattice(
        self, points: Array, in_contrast: bool = False
    ) -> tuple[list[_Nodes], sparse.csr_array]:
        nodes, weights = self._places(points, in_contrast)
        return self._curves(nodes), weights

    def _hazards(self, curves: list[_Nodes], nodes: Array, cause: int | None) -> JointHazards:
        return JointHazards(self.bins, [own.steps[own.of_node[nodes]] for own in curves], cause)

    def _pieces(self, count: int) -> Iterator[Array]:
        step = self._most_questions
        return (np.arange(start, min(start + step, count)) for start in range(0, count, step))

    def _coefficients(
        self, curves: list[_Nodes], nodes: Array, loss: Loss, cause: int | None
    ) -> Iterator[Array]:
        for k, own in enumerate(curves):
            yield own.coefficients(nodes, loss.by_any + loss.by_counted * (cause in (k, None)))

    def _answers(
        self, curves: list[_Nodes], nodes: Array, target: Target, cause: int | None
    ) -> Array:
        """Return one row for each node and its question: `_FIELDS`, and each cause's gradient."""
        hazards = self._hazards(curves, nodes, cause)
        loss, variance, gradients = hazards.loss(target), np.zeros(len(nodes)), []
        count, unseen = np.full(len(nodes), np.inf), np.zeros(loss.lived.shape, dtype=bool)
        each = zip(self.causes, curves, self._coefficients(curves, nodes, loss, cause), strict=True)
        for (surface, _), own, coefficients in each:
            variance += own.variance(nodes, coefficients)
            gradients.append(own.gradients(nodes, coefficients))
            first = surface.bin_after(target.start)
            at_risk = np.maximum(own.at_risk[own.of_node[nodes], first], 1)
            count = np.minimum(count, np.where(surface.fit.observed[first], at_risk, np.nan))
            unseen |= own.unseen[own.of_node[nodes]]
        slopes, levels = np.swapaxes(gradients, 0, 1)
        shared = np.einsum("jn,jk,kn->n", levels, self._between, levels)
        variance = np.maximum(variance + shared, tuning.LEAST_SHARED_VARIANCE * variance)
        value = target.from_loss(loss.value) + 0 * count
        ahead = self.bins.between(target.times, target.tau)
        tail_mass = np.exp(-np.einsum("ij,ij->i", ahead, hazards.increment))
        # A loss is taken to be extrapolated in the same proportion as the time left.
        proportion = (loss.lived * unseen).sum(axis=1) / np.maximum(loss.lived.sum(axis=1), TINY)
        extrapolated = value * proportion * target.quantity.ends_at_horizon
        return np.column_stack([value, np.sqrt(variance), tail_mass, count, extrapolated, *slopes])

    def evaluate(
        self, points: Array, target: Target, index_error: bool, cause: int | None
    ) -> Estimates:
        """Predict at covered points."""
        curves, weights = self._lattice(points)
        answers = partial(self._answers, curves, cause=cause)
        fields = interpolate_at_once(weights, target, answers, self._most_questions)
        value, error, tail_mass, count, extrapolated = fields[:_FIELDS]
        variance = error**2
        for (surface, own), slope in zip(self.causes, fields[_FIELDS:], strict=True):
            spread = surface.index_spread(own(points), index_error).sum(axis=(1, 2))
            variance += slope**2 * spread[:, None]
        return Estimates.of(target, value, variance, tail_mass, count, extrapolated)

    def survival_and_loss(
        self, points: Array, times: Array, tau: float, cause: int | None, in_contrast: bool = False
    ) -> Array:
        """Return survival, time lost and incidence, each as points x times. These are cuts."""
        curves, weights = self._lattice(points, in_contrast)
        at = np.searchsorted(self.bins.edges, times, "right") - 1
        parts = [
            self._hazards(curves, nodes, cause).survival_and_loss(tau)[:, :, at]
            for nodes in self._pieces(weights.shape[1])
        ]
        return np.array([weights @ part for part in np.concatenate(parts, axis=1)])

    def _at_nodes(self, part: Weighted, asked: Asked) -> AtNodes:
        columns = [surface.index_columns(own(part.points), asked) for surface, own in self.causes]
        # Every cause has one index, or none has any, so all have as many columns.
        return AtNodes.of(part, *self._places(part.points, asked.in_contrast), np.hstack(columns))

    def sums(self, parts: Iterable[Weighted], asked: Asked, cause: int | None) -> list[Sums]:
        """Return weighted sums as one term for each cause, with the errors that it brings."""
        count, surfaces = asked.size, [surface for surface, _ in self.causes]
        value, levels = np.zeros(count), np.zeros((len(surfaces), count))
        errors = [surface.joint_errors(count) for surface in surfaces]
        gradients = [np.zeros(1)] * len(surfaces)
        for entries in AtNodes.merged(self._at_nodes(part, asked) for part in parts):
            curves = self._curves(entries.nodes)
            for own in map(entries.take, self._pieces(len(entries.node))):
                loss = self._hazards(curves, own.node, cause).loss(own.target)
                value += own.total(own.target.from_loss(loss.value), count)
                columns = np.split(own.moments[:, 1:], len(surfaces), axis=1)
                for j, derivative in enumerate(self._coefficients(curves, own.node, loss, cause)):
                    coefficients = own.target.sign_of_loss * derivative
                    slope, level = curves[j].gradients(own.node, coefficients)
                    gradients[j] = gradients[j] + sum_by(
                        own.into, slope[:, None] * columns[j], count
                    )
                    levels[j] += own.total(level, count)
                    weighted = coefficients * own.moments[:, :1]
                    for curve, rows in curves[j].curves(own.node):
                        errors[j].add(curve, weighted[rows], own.into[rows])
        if gradients[0].ndim == 1:
            return []
        return [
            joint.sums(value / len(surfaces), asked.in_contrast).with_errors(
                **surface.index_errors(gradient), level=level_of(level)
            )
            for surface, joint, gradient, level in zip(
                surfaces, errors, gradients, levels, strict=True
            )
        ]
