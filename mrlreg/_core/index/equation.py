"""The parts that define an estimating equation, and its terms that need no risk set."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from .. import tuning
from ..arrays import Array, orthogonal_complement
from ..data.sample import Sample
from ..kernels.timeline import Timeline
from .prior import WeakPrior

# Small enough for a derivative, and large enough to leave eight digits.
_DIFFERENCE_STEP = 1e-7


class Weight(Protocol):
    """The function g at the events, optionally with their index shifted."""

    def at_events(self, shift: Array | None = None) -> Array: ...


@dataclass(frozen=True, eq=False)
class Equation:
    """An estimating equation in whitened covariates.

    Attributes
    ----------
    weigh
        Builds g from a basis and the index that it gives.
    width
        Bandwidth of the risk-set means, in SDs per axis.
    trim
        Events with less kernel weight of others at risk fade out of the sum.
    exact
        Whether to use direct sums at any size.
    estimates_slope
        Whether g estimates the efficient weight, so that the information is near -dU.
    tilted
        Whether risk sets are weighted by the relative hazard that g implies. That pays where
        the hazard varies much within a window, as it does in the wide ones of several indices
        or small strata.
    prior
        Needs a g on the scale of a log hazard, so a user's g has none.
    shard_of
        For very many rows: numbers the shards that form their risk sets apart, one at a time.
    """

    timeline: Timeline
    exog: Array
    weigh: Callable[[Array, Array], Weight]
    width: Array
    trim: float
    exact: bool = False
    estimates_slope: bool = True
    tilted: bool = False
    prior: WeakPrior | None = None
    shard_of: Array | None = None

    @property
    def sample(self) -> Sample:
        return self.timeline.sample

    def coarse(self) -> Equation:
        """Return the equation with nearby event times tied.

        That is much cheaper for many columns, and good enough for all but the root itself.
        """
        same = self.exact or self.timeline.coarse() is self.timeline
        return self if same else replace(self, timeline=self.timeline.coarse())

    def shards(self) -> Iterator[tuple[Equation, Array]]:
        """Yield the equation of each shard, and the mask of its events among all."""
        assert self.shard_of is not None
        count, sample = int(self.shard_of.max()) + 1, replace(self.sample, exog=self.exog)
        prior = self.prior and replace(self.prior, precision=self.prior.precision / count)
        for own in (self.shard_of == k for k in range(count)):
            part = sample.take(np.flatnonzero(own))
            alone = replace(
                self, timeline=Timeline(part), exog=part.exog, prior=prior, shard_of=None
            )
            yield alone, own[sample.event]


def trend_terms(index: Array) -> Array:
    """Return H(v) = (1, v, sqrt(1 + v^2), v / sqrt(1 + v^2)). Saved files hold multiples of it."""
    hyperbola = np.sqrt(1 + index**2)
    return np.vstack([np.ones(len(index)), *index.T, *hyperbola.T, *(index / hyperbola).T]).T


def trend_along_index(
    sample: Sample, index: Array, exog: Array, complement: Array
) -> tuple[Array, Array]:
    """Return H(v) and the ridge regression G of the covariates across the index on it.

        x = X across - H(v) G

    Risk-set means would remove this trend too, but with a smoothing bias.
    """
    d, bends = index.shape[1], trend_terms(index)
    weighted = sample.weighted(bends).T
    ridge = tuning.TREND_RIDGE * sample.weight.sum() / sample.n_events
    penalty = np.diag(np.repeat([1e-9, ridge], [1 + d, 2 * d]))
    return bends, np.linalg.solve(weighted @ bends + penalty, weighted @ exog @ complement)


class Projection:
    """The covariates along and across one basis, and g there.

    None of this depends on the risk sets, so scores at several widths share it.
    """

    def __init__(self, equation: Equation, basis: Array, complement: Array | None = None) -> None:
        self._equation, self.basis = equation, basis
        self.complement = orthogonal_complement(basis) if complement is None else complement
        self.index = equation.exog @ basis

    @cached_property
    def _weight(self) -> Weight:
        return self._equation.weigh(self.basis, self.index)

    @cached_property
    def g(self) -> Array:
        """The weight of each event."""
        return self._weight.at_events()

    @cached_property
    def g_slopes(self) -> list[Array]:
        """The derivative of g along each axis."""
        shifts = _DIFFERENCE_STEP * np.eye(self.basis.shape[1])
        return [(self._weight.at_events(shift) - self.g) / _DIFFERENCE_STEP for shift in shifts]

    @cached_property
    def _trend(self) -> tuple[Array, Array]:
        equation = self._equation
        return trend_along_index(equation.sample, self.index, equation.exog, self.complement)

    @cached_property
    def x(self) -> Array:
        """The covariates across the index, less their smooth trend along it."""
        x = self._equation.exog @ self.complement
        if self.basis.shape[1]:
            bends, trend = self._trend
            x -= bends @ trend
        return x

    def times_x(self, left: Array) -> Array:
        """Return ``left @ x`` without forming x."""
        bends, trend = self._trend
        return left @ self._equation.exog @ self.complement - left @ bends @ trend


class ShardProjection(Projection):
    """That of one shard of the rows, which reads its g from that of the whole."""

    def __init__(self, equation: Equation, whole: Projection, events: Array) -> None:
        super().__init__(equation, whole.basis, whole.complement)
        self._whole, self._events = whole, events

    @cached_property
    def g(self) -> Array:
        return self._whole.g[self._events]

    @cached_property
    def g_slopes(self) -> list[Array]:
        return [slope[self._events] for slope in self._whole.g_slopes]
