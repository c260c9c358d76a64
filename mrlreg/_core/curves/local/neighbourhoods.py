"""The subjects near each value of the index, and their curve."""

from __future__ import annotations

from copy import copy
from functools import cached_property

import numpy as np
from scipy import sparse

from ... import tuning
from ...arrays import Array
from ...index.efficient_weight import estimate_weight
from ...index.fit import IndexFit
from ...index.problem import IndexProblem
from ..interpolation import Nearest, orientation, simplex_weights
from .curve import LocalCurve
from .groups import kaplan_meier

# In bandwidths, for one index and for several: interpolation adds little to the kernel's bias.
_SPACING, _JOINT_SPACING = 1.2, 0.85
# In bandwidths. Further out a kernel weight is under 0.5%.
_RADIUS = 3.3
# An index further than this many SDs from every subject is outside the data. Gaps are
# naturally larger with several indices, by about this power of d.
_MAX_GAP, _GAP_POWER = 0.5, 0.75


class Neighbourhoods:
    """Local curves at the nodes of a lattice over the fitted index.

    Attributes
    ----------
    basis, signs
        The fit's basis with its columns multiplied by ``signs``, from `orientation`.
    index, width
        Each row's index on that basis, and the bandwidth of each axis.
    """

    def __init__(self, problem: IndexProblem, fit: IndexFit, trim: float) -> None:
        self._problem, self.sample = problem, problem.sample
        basis, widths = fit.basis, fit.bandwidths
        self.trim, self.width = max(trim if basis.size else 0, 1e-9), widths.curve
        self.signs = orientation(problem.rows, basis)
        self.basis = basis * self.signs
        self.index = problem.exog @ self.basis
        self._z = self.index / self.width
        self._d, self._members = basis.shape[1], np.arange(len(self.sample))
        if self._d:
            self._slope = estimate_weight(problem.bins, self.index, widths.weight, widths.time)
            self._sharpen = fit.attenuation
            self._order = np.argsort(self._z[:, 0], kind="stable")
            self._sorted_z = self._z[self._order]
            self._sorted_first = self._sorted_z[:, 0].copy()

    def among(self, rows: Array) -> Neighbourhoods:
        """Return a copy whose curve, with no index, is that of some rows alone."""
        other = copy(self)
        other._members = rows
        return other

    def interpolation(self, points: Array) -> tuple[Array, sparse.csr_array]:
        """Return the nodes around the points, in bandwidths, and each point's weights on them."""
        spacing = _SPACING if self._d == 1 else _JOINT_SPACING
        return simplex_weights(points @ self.basis / self.width, spacing)

    def _neighbours(self, node: Array) -> tuple[Array, Array, float]:
        """Return the rows near a node, widening the window until it holds enough."""
        wanted = min(
            tuning.MIN_NEIGHBOURS, tuning.MIN_NEIGHBOUR_FRACTION * self.sample.effective_size
        )
        stretch = 1.0
        while True:
            low, high = np.searchsorted(
                self._sorted_first, node[0] + np.array([-1, 1]) * _RADIUS * stretch
            )
            offset = (self._sorted_z[low:high] - node) / stretch
            square = np.einsum("ij,ij->i", offset, offset)
            near = square < _RADIUS**2
            rows = self._order[low:high][near]
            if self.sample.frequency[rows] @ np.exp(-0.5 * square[near]) >= wanted:
                rows.sort()
                return rows, (np.take(self._z, rows, axis=0) - node) / stretch, stretch
            stretch *= tuning.WINDOW_STRETCH

    def curve(self, node: Array) -> tuple[LocalCurve, Array]:
        """Return the curve at a point given in bandwidths, and its own bandwidth."""
        if not self._d:
            return kaplan_meier(self.sample, self._members), self.width
        rows, offset, stretch = self._neighbours(node)
        width = self.width * stretch
        assert self._sharpen is not None
        slope = self._slope.over_time(node * self.width) * self._sharpen * width
        level_bin = self._problem.bins.level_bin
        return LocalCurve(
            self.sample, rows, offset, lambda k: slope[level_bin[k]], self.trim
        ), width

    def typical_exog(self, node: Array) -> Array:
        """Average the covariates near a node: an error in the index moves them along with it."""
        if not self._d:
            return np.zeros(0)
        rows, offset, _ = self._neighbours(node)
        kernel = np.exp(-0.5 * np.einsum("ij,ij->i", offset, offset))
        rows = rows[kernel >= tuning.TYPICAL_WEIGHT * kernel.max()]
        weight = self.sample.weight[rows]
        return weight @ np.take(self._problem.exog, rows, axis=0) / weight.sum()

    @cached_property
    def _subjects(self) -> Nearest:
        return Nearest(self.index)

    def covers(self, points: Array) -> Array:
        """Mark the points whose index is near enough to the data to predict at."""
        return self._subjects.distance(points @ self.basis) <= _MAX_GAP * self._d**_GAP_POWER
