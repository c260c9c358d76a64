"""The estimating function at one basis: its value, information and influence."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..arrays import TINY, Array, cross_product, row_kron
from .equation import Equation, Projection, ShardProjection
from .local_risk_sets import LocalRiskSets

# Past this many events the information's kernel sums cost more than the steps that they save.
_MANY_EVENTS = 2000


class Score:
    """The paper's estimating function, for the covariates x across the index.

    Vectors run index by index, over the columns of ``complement``. Moving by ``step``
    means taking ``basis + complement @ step.reshape(d, -1).T`` as the new span.
    """

    def __init__(self, equation: Equation, projection: Projection) -> None:
        self.equation, self.projection, self.sample = equation, projection, equation.sample
        self.basis, self.complement = projection.basis, projection.complement

    @cached_property
    def risk_sets(self) -> LocalRiskSets:
        return LocalRiskSets(self.equation, self.projection)

    def summed(self, terms: Callable[[Score], Sequence[Array]]) -> Sequence[Array]:
        """Return some sums over the rows, with one shard of them in memory at a time."""
        if self.equation.shard_of is None:
            return terms(self)
        found = [
            terms(Score(equation, ShardProjection(equation, self.projection, events)))
            for equation, events in self.equation.shards()
        ]
        return [np.sum(each, axis=0) for each in zip(*found, strict=True)]

    @classmethod
    def at(cls, equation: Equation, basis: Array, complement: Array | None = None) -> Score:
        """Return the score at an orthonormal basis."""
        return cls(equation, Projection(equation, basis, complement))

    def coarse(self, width: Array | None = None) -> Score:
        """Return the score with the same g on a coarse time scale, perhaps at another width."""
        equation = self.equation.coarse()
        if width is not None:
            equation = replace(equation, width=width)
        return self if equation is self.equation else Score(equation, self.projection)

    @cached_property
    def g_residuals(self) -> Array:
        """Each row's integral of g dM."""
        return self.risk_sets.residuals(self.projection.g, self.g_expected)

    @cached_property
    def g_expected(self) -> Array:
        """Each row's integral of g Y dLambda."""
        return self.risk_sets.expected(self.projection.g)

    @cached_property
    def square_expected(self) -> dict[tuple[int, int], Array]:
        """The same for the product of each two columns of g."""
        g = self.projection.g
        pairs = list(itertools.combinations_with_replacement(range(g.shape[1]), 2))
        products = np.column_stack([g[:, a] * g[:, b] for a, b in pairs])
        return dict(zip(pairs, self.risk_sets.expected(products).T, strict=True))

    @cached_property
    def value(self) -> Array:
        """U = sum over events of g(Z_i, v_i) (x) [x_i - E(Z_i, v_i)], less the prior's pull.

        Regrouped by row it is the sum of x_j times the integral of g dM_j, which needs a
        kernel sum for each index rather than for each covariate.
        """
        return self.summed(lambda shard: [shard._value()])[0]

    def _value(self) -> Array:
        return self.projection.times_x(self.g_residuals.T).ravel() - self._prior_terms[0]

    @cached_property
    def _prior_terms(self) -> tuple[Array, Array]:
        if (prior := self.equation.prior) is None:
            size = self.basis.shape[1] * self.complement.shape[1]
            return np.zeros(size), np.zeros((size, size))
        return prior.pull(
            self.basis, self.complement, self.projection.g, self.risk_sets.event_weight
        )

    @property
    def prior_information(self) -> Array:
        """What the prior adds to every information, and to minus the Jacobian."""
        return self._prior_terms[1]

    @cached_property
    def x_mean(self) -> Array:
        """E(Z_i, v_i), the mean of x in each event's local risk set."""
        return self.risk_sets.mean(self.projection.x)

    @cached_property
    def information(self) -> Array:
        """I = sum over events of the square of g (x) [x_i - E(Z_i, v_i)]."""
        return self._sum_of_squares(self.sample.at_events(self.projection.x) - self.x_mean)

    def step_information(self) -> Array:
        """Return I, or for many events a stand-in with the events' mean in place of E."""
        if self.sample.n_events <= _MANY_EVENTS:
            return self.coarse().information
        return self.summed(lambda shard: [shard._pooled_information()])[0]

    def _pooled_information(self) -> Array:
        own, weight = self.sample.at_events(self.projection.x), self.risk_sets.event_weight
        own -= weight[:, 0] @ own / max(weight.sum(), TINY)
        return self._sum_of_squares(own)

    def _sum_of_squares(self, x: Array) -> Array:
        g = self.projection.g
        weighted = g * self.risk_sets.event_weight
        blocks = [[cross_product(x, a * b, x) for b in g.T] for a in weighted.T]
        return np.block(blocks) + self.prior_information

    def expected_information(self) -> Array:
        """Return the sum over events of g g' (x) the covariance of x in the local risk set.

        It needs no residual, so a fit cannot drive it to zero.
        """
        x, g, mean = self.projection.x, self.projection.g, self.x_mean
        weighted, axes = g * self.risk_sets.event_weight, range(g.shape[1])
        blocks = {
            (a, b): cross_product(x, expected, x)
            - cross_product(mean, weighted[:, a] * g[:, b], mean)
            for (a, b), expected in self.square_expected.items()
        }
        whole = np.block([[blocks[min(a, b), max(a, b)] for b in axes] for a in axes])
        return whole + self.prior_information

    @cached_property
    def expected_events(self) -> Array:
        """The number of events that each row expects."""
        expected = self.risk_sets.expected(np.ones_like(self.risk_sets.trim_weight))[:, 0]
        return np.maximum(expected, 0)

    def influence(self, g: Array | None = None) -> Array:
        """Return each row's term of U: the integral of g (x) [x_j - E] dM_j."""
        residuals = self.g_residuals if g is None else self.risk_sets.residuals(g)
        weights = self.projection.g if g is None else g
        influence = self.risk_sets.residuals(row_kron(-weights, self.x_mean))
        influence += row_kron(residuals, self.projection.x)
        return influence
