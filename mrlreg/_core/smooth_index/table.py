"""The event table of an index, with the maps between its cells and the rows."""

from __future__ import annotations

from copy import copy

import numpy as np
from scipy import sparse

from .. import tuning
from ..arrays import Array, chunks, head_sums, renumber, tail_sums
from ..curves.interpolation import own_nodes, rounded
from ..curves.smooth.event_table import EventTable, IndexScale
from ..curves.smooth.terms import Terms
from ..curves.smooth.timing import Varying
from ..data.strata import Strata
from ..data.whitening import WhitenedSample
from ..index.prior import WeakPrior
from ..survival.smooth_cox import ShapePrior
from ..survival.time_bins import RankTime

# An index of whitened covariates has an SD of 1.
_SCALE = IndexScale(np.ones(1))


class LinkProblem:
    """What the tables of all indices of one sample share.

    Attributes
    ----------
    places
        The nodes, on the index's scale, that any index could reach.
    f
        3 x nodes x terms: the link's terms in the index, and their first two derivatives.
    shapes, shape_sd, penalty
        The prior on any smooth terms, its SDs, and their penalty, which is part of ``prior``.
    kinds, varying, stratum
        Rows of one kind have the same stratum and time-varying columns, and so can share cells.
        The last two have those of each kind. Any of the three may be None.
    """

    varying: Array | None = None
    stratum: Array | None = None

    def __init__(self, rows: WhitenedSample) -> None:
        self.rows, self.sample, self.exog = rows, rows.sample, rows.centred
        self.weighted_exog = rows.sample.weighted(self.exog)
        self.prior, self.time = WeakPrior.of(rows), RankTime(rows.sample)
        self.shapes = ShapePrior.of(rows.sample.departures, rows.whitening.matrix)
        self.shape_sd, self.penalty = self.shapes.guess, 0 * self.prior.precision
        self.kinds = rows.sample.strata
        own = _SCALE, self.time.bins, tuning.LINK_COSINES, tuning.INDEX_POWER
        self.terms = terms = Terms(*own)
        if (varying := Varying.of(rows, rows.sample.origin)) is not None:
            self.terms = Terms(*own, varying.kinds)
            points = np.column_stack([self.exog, rows.sample.origin])
            self._tell_apart(rounded(varying(points), _SCALE.spacing))
        longest = np.sqrt(np.einsum("ij,ij->i", self.exog, self.exog).max(keepdims=True))
        reach = int(_SCALE(longest)[0] / _SCALE.spacing) + 2
        self.places = _SCALE.spacing * np.arange(-reach, reach + 1)[:, None]
        slopes = terms.slopes(self.places)[0]
        bends = np.gradient(slopes, _SCALE.spacing, axis=0) * _SCALE.slope(self.places)
        self.f = np.array([terms.of_index(self.places), slopes, bends])

    def _tell_apart(self, columns: Array) -> None:
        strata = self.sample.strata
        codes = np.zeros(len(columns)) if strata is None else strata.codes
        kinds, weights = own_nodes(np.column_stack([codes, columns]))
        self.kinds, self.varying = Strata(weights.indices, len(kinds)), kinds[:, 1:]
        self.stratum = kinds[:, 0].astype(np.intp)

    def with_shapes(self, sd: Array) -> LinkProblem:
        """Return the problem with these prior SDs for its smooth terms."""
        if not len(sd):
            return self
        other = copy(self)
        other.shape_sd, other.penalty = sd, self.shapes.precision(sd)
        other.prior = WeakPrior.of(self.rows, other.penalty)
        return other


class IndexTable:
    """Each row divided between the two cells around its index.

    A table of values is bins x cells, with any further axis last. All work on the rows is a
    product with one sparse matrix, whose columns are the cells at each edge of the bins, for
    exposure, and then the cells in each bin, for events.

    Attributes
    ----------
    f
        That of the problem, for the cells.
    """

    def __init__(self, problem: LinkProblem, basis: Array) -> None:
        self.problem, self.basis, sample = problem, basis, problem.sample
        n_nodes, time = len(problem.places), problem.time
        place = _SCALE(problem.exog @ basis)[:, 0] / _SCALE.spacing + n_nodes // 2
        node = place.astype(np.intp)
        cell, nodes, kinds = _cells(node, n_nodes, problem.kinds)
        self.f, self._shape = problem.f[:, nodes], (len(time.bins), len(nodes))
        places, strata = problem.places[nodes], kinds
        if kinds is not None and problem.varying is not None and problem.stratum is not None:
            varying = problem.varying[kinds.codes]
            places = np.hstack([places, varying])
            self.f = np.concatenate([self.f, np.multiply.outer([1, 0, 0], varying)], axis=2)
            strata = sample.strata and Strata(problem.stratum[kinds.codes], sample.strata.size)
        exit_bin, lived = time.exits
        lines = [(exit_bin, 1 - lived), (exit_bin + 1, lived)]
        lines.append((exit_bin + len(time.bins) + 1, sample.event))
        if time.entries is not None:
            entry_bin, missed = time.entries
            lines += [(entry_bin, missed - 1), (entry_bin + 1, -missed)]
        self._matrix = _interpolation(lines, cell, place - node, len(nodes), 2 * len(time.bins) + 1)
        self._transpose = self._matrix.T
        events, exposure = self.totals(sample.weight)
        # Subtracting the entrants leaves rounding error where nobody is at risk.
        exposure[exposure < 1e-12 * sample.weight.sum() / len(nodes)] = 0
        self.event_table = EventTable(time.bins, _SCALE, places, events.T, exposure.T, strata)

    def totals(self, values: Array) -> tuple[Array, Array]:
        """Return the tables of the rows' values, summed over events and over exposure."""
        sums = (self._transpose @ values).reshape(-1, self._shape[1], *values.shape[1:])
        return sums[self._shape[0] + 1 :], tail_sums(sums[1 : self._shape[0] + 1])[:-1]

    def integrals(self, at_events: Array, over_exposure: Array) -> Array:
        """Return each row's entry of one table at its event, plus another's over its exposure."""
        lines = np.concatenate([head_sums(over_exposure), at_events])
        return np.asarray(self._matrix @ lines.reshape(-1, *lines.shape[2:]))


def _cells(node: Array, n_nodes: int, kinds: Strata | None) -> tuple[Array, Array, Strata | None]:
    """Return the cell below each row, whose neighbour is the next; and their nodes and kinds."""
    if kinds is None:
        return node - node.min(), np.arange(node.min(), node.max() + 2), None
    keys = kinds.codes * np.intp(n_nodes) + node
    keys = np.append(keys, keys + 1)
    cell = renumber(keys)
    used = np.empty(cell.max() + 1, dtype=np.intp)
    used[cell] = keys
    return cell[: len(node)], used % n_nodes, Strata(used // n_nodes, kinds.size)


def _interpolation(
    lines: list[tuple[Array, Array]], cell: Array, upper: Array, n_cells: int, n_lines: int
) -> sparse.csr_array:
    """Return rows x (lines x cells), with each line's value divided between two cells."""
    n, count = len(cell), 2 * len(lines)
    kind = np.int32 if max(n * count, n_cells * n_lines) < 2**31 else np.int64
    values, columns = np.empty((n, count)), np.empty((n, count), dtype=kind)
    for rows in chunks(n):
        for k, (line, value) in enumerate(lines):
            values[rows, 2 * k + 1] = above = value[rows] * upper[rows]
            values[rows, 2 * k] = value[rows] - above
            columns[rows, 2 * k] = first = line[rows] * n_cells + cell[rows]
            columns[rows, 2 * k + 1] = first + 1
    starts = np.arange(0, n * count + 1, count, dtype=kind)
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), (n, n_lines * n_cells))
