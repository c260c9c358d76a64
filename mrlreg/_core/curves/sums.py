"""Weighted sums of a curve's answers, and their error.

This is all that a curve supplies about the joint error of its answers. Bands, averages and effects
are written on top of it, in `questions`.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Array, chunks, renumber, sum_by
from ..data.sample import Sample
from ..data.strata import rows_by_code
from .quantities import Target

# Questions whose derivatives stay in cache.
CHUNK_QUESTIONS = 2048
# Bounds the memory of the entries that wait for their nodes.
_MOST_MOMENTS = 1 << 19


def alike_in_chunks(nodes: Array) -> Iterator[Array]:
    """Yield the positions of the questions at each node, a bounded number at a time."""
    for rows in rows_by_code(nodes, len(nodes)):
        for start in range(0, len(rows), CHUNK_QUESTIONS):
            yield rows[start : start + CHUNK_QUESTIONS]


class Weighted(NamedTuple):
    """Points with one question each, whose answers are added up with weights.

    Attributes
    ----------
    target
        One question for all the points, or a column with one for each.
    into
        The number of the sum that each point goes into.
    """

    points: Array
    target: Target
    weight: Array
    into: Array

    def take(self, rows: Array | slice) -> Weighted:
        """Return some of the points."""
        own = self.weight[rows], self.into[rows]
        return Weighted(self.points[rows], self.target.of_rows(rows), *own)

    @property
    def each(self) -> Target:
        """The question of each point, as a vector."""
        return self.target.map(lambda x: np.broadcast_to(x, (len(self.points), 1))[:, 0])

    def total(self, values: Array, count: int) -> Array:
        """Add the points' weighted values, or rows of them, into ``count`` sums."""
        return sum_by(self.into, (values.T * self.weight).T, count)


class Asked(NamedTuple):
    """What some sums are for.

    Attributes
    ----------
    size
        Their number.
    index_error
        Whether their error includes that of the coefficients.
    in_contrast
        Whether they are effects, for which a curve does not shrink its index.
    """

    size: int
    index_error: bool = True
    in_contrast: bool = False


class Source(NamedTuple):
    """An error that reaches sums by ``loading``. With no covariance, it has the identity."""

    loading: Array
    covariance: Array | None = None

    def between_sums(self) -> Array:
        """Return what it adds to the covariance of the sums."""
        left = self.loading if self.covariance is None else self.loading @ self.covariance
        return left @ self.loading.T


@dataclass(frozen=True, eq=False)
class Sums:
    """Values with their error. Those of strata or of causes are joined by adding them.

    Attributes
    ----------
    own
        The part of their covariance that no other curve shares.
    shared
        The errors that other curves may have too, by name.
    """

    value: Array
    own: Array
    shared: dict[str, Source] = field(default_factory=dict)

    @classmethod
    def zero(cls, count: int) -> Sums:
        """Return sums of nothing."""
        return cls(np.zeros(count), np.zeros((count, count)))

    @classmethod
    def of_rows(
        cls, value: Array, sample: Sample, influence: Array, rows: Array | None = None
    ) -> Sums:
        """Return sums on which some rows have this influence. Clusters may have other rows too."""
        units = Source(sample.by_unit(influence, rows).T)
        if sample.groups is None:
            return cls(value, units.between_sums())
        return cls(value, np.zeros((len(value),) * 2), {"clusters": units})

    def __add__(self, other: Sums) -> Sums:
        shared = self.shared | other.shared
        for name in self.shared.keys() & other.shared.keys():
            loading = self.shared[name].loading + other.shared[name].loading
            shared[name] = shared[name]._replace(loading=loading)
        return Sums(self.value + other.value, self.own + other.own, shared)

    def with_errors(self, **sources: Source) -> Sums:
        """Return the sums with further errors."""
        return self + Sums(0 * self.value, 0 * self.own, sources)

    def named(self, owner: object) -> Sums:
        """Keep the shared errors apart from those of the same name that another owner has."""
        return Sums(self.value, self.own, {f"{owner}: {k}": x for k, x in self.shared.items()})

    def covariance(self) -> Array:
        """Return the covariance of the sums."""
        return sum((source.between_sums() for source in self.shared.values()), self.own)


def by_delta_method(
    with_gradient: Callable[[Array, Target, bool], tuple[Array, Array]],
    covariance: Array,
    parts: Iterable[Weighted],
    asked: Asked,
) -> Sums:
    """Return the sums of a parametric model, from each answer's gradient in its parameters."""
    table = np.zeros((asked.size, 1 + len(covariance)))
    for part in parts:
        for own in map(part.take, chunks(len(part.points))):
            found = with_gradient(own.points, own.each, asked.index_error)
            table += own.total(np.column_stack(found), asked.size)
    return Sums(table[:, 0], Source(table[:, 1:], covariance).between_sums())


class AtNodes(NamedTuple):
    """Weighted points, moved to the nodes around them. An entry is one question at one node.

    Attributes
    ----------
    node
        Each entry's place among ``nodes``.
    moments
        The weighted sums of some columns of the points. The first is their weight alone.
    """

    nodes: Array
    node: Array
    target: Target
    into: Array
    moments: Array

    @classmethod
    def of(cls, part: Weighted, nodes: Array, weights: sparse.csr_array, columns: Array) -> AtNodes:
        """Merge the points of each sum, if they have one question."""
        row = np.repeat(np.arange(len(part.points)), np.diff(weights.indptr))
        entry = np.arange(len(row))
        if part.target.is_shared:
            entry = renumber(part.into[row] * len(nodes) + weights.indices)
        first = np.empty(entry.max() + 1, dtype=np.intp)
        first[entry] = np.arange(len(row))
        shape = len(part.points), len(first)
        spread = sparse.csr_array((weights.data * part.weight[row], entry, weights.indptr), shape)
        moments = np.column_stack([spread.sum(axis=0), spread.T @ columns])
        own = part.each.take(row[first]), part.into[row[first]], moments
        return cls(nodes, weights.indices[first], *own)

    @classmethod
    def merged(cls, parts: Iterable[AtNodes]) -> Iterator[AtNodes]:
        """Yield the entries in few sets of bounded size, so that each node is visited seldom."""
        waiting: dict[str, list[AtNodes]] = {}
        sizes: Counter[str] = Counter()
        for part in parts:
            waiting.setdefault(which := part.target.which, []).append(part)
            sizes[which] += part.moments.size
            if sizes[which] > _MOST_MOMENTS:
                del sizes[which]
                yield cls._joined(waiting.pop(which))
        yield from map(cls._joined, waiting.values())

    @classmethod
    def _joined(cls, parts: list[AtNodes]) -> AtNodes:
        own, node, targets, into, moments = zip(*parts, strict=True)
        every = np.vstack(own)
        nodes, number = every[:1], np.zeros(len(every), dtype=np.intp)
        if every.shape[1]:
            nodes, number = np.unique(every, axis=0, return_inverse=True)
        firsts = np.repeat(np.cumsum([0, *map(len, own[:-1])]), list(map(len, node)))
        rest = Target.joined(targets), np.concatenate(into), np.concatenate(moments)
        return cls(nodes, number.ravel()[firsts + np.concatenate(node)], *rest)

    def take(self, entries: Array) -> AtNodes:
        """Return some of the entries."""
        own = self.target.take(entries), self.into[entries], self.moments[entries]
        return AtNodes(self.nodes, self.node[entries], *own)

    def total(self, values: Array, count: int) -> Array:
        """Add the entries' weighted values, or rows of them, into ``count`` sums."""
        return sum_by(self.into, (values.T * self.moments[:, 0]).T, count)
