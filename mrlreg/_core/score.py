"""The estimating function at one basis: its value, Jacobian and influence."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from .kernel import DisplacedSums, RiskSetSums, Timeline
from .sample import Array, Sample, cross_product, row_kron
from .whitening import complement

_DIFFERENCE_STEP = 1e-7
_TREND_RIDGE = 5.0
# In bandwidths.
_MAX_TILT = 1.0
_FREE_OF_RISK_SETS = ("weight", "g", "x", "_trend", "_g_slopes")
_MANY_EVENTS = 2000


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
        the hazard varies much within a window, as it does in the wide ones of several indices.
    """

    timeline: Timeline
    exog: Array
    weigh: Callable[[Array, Array], Weight]
    width: Array
    trim: float
    exact: bool = False
    estimates_slope: bool = True
    tilted: bool = False

    @property
    def sample(self) -> Sample:
        return self.timeline.sample

    def coarse(self) -> Equation:
        """Return the equation with nearby event times tied.

        That is much cheaper for many columns, and good enough for all but the root itself.
        """
        same = self.exact or self.timeline.coarse() is self.timeline
        return self if same else replace(self, timeline=self.timeline.coarse())


class Score:
    """U = sum over events of g (x - risk-set mean of x), for x across the index.

    Vectors run index by index, over the columns of ``across``. Moving by ``step``
    means taking ``basis + across @ step.reshape(d, -1).T`` as the new span.
    """

    def __init__(
        self,
        equation: Equation,
        basis: Array,
        across: Array | None = None,
        shared: Mapping[str, Any] | None = None,
    ) -> None:
        vars(self).update(shared or {})
        self.equation, self.basis = equation, basis
        self.across = complement(basis) if across is None else across
        sample = equation.sample
        self.index = equation.exog @ basis
        self._row_weight = sample.weight[:, None]
        self._unweighted = bool((sample.weight == 1).all())
        own, z = sample.unit_weight[sample.event, None], self.index / equation.width
        self.centres = self._own(self.index)
        self._sums: RiskSetSums
        if equation.tilted:
            # Moving a Gaussian kernel by h^2 g weights its risk set by the local relative hazard.
            move = np.clip(self.g * equation.width, -_MAX_TILT, _MAX_TILT)
            self.centres = self.centres + move * equation.width
            own = own * np.exp(-0.5 * (move**2).sum(axis=1, keepdims=True))
            self._sums = DisplacedSums(
                equation.timeline, z, self.centres / equation.width, equation.exact
            )
        else:
            self._sums = equation.timeline.sums(z, equation.exact)
        self._at_risk = np.maximum(self._sums.over_risk_sets(self._row_weight), own / 2)
        self._kept = np.ones_like(own)
        if equation.trim > 0:
            self._kept = np.clip((self._at_risk - own) / equation.trim, 0, 1)
        self._event_weight = sample.weight[sample.event, None] * self._kept

    @cached_property
    def weight(self) -> Weight:
        return self.equation.weigh(self.basis, self.index)

    @cached_property
    def g(self) -> Array:
        return self.weight.at_events()

    @cached_property
    def x(self) -> Array:
        """Covariates across the index, less their smooth trend along it.

        Risk-set means would remove the trend too, but with a smoothing bias.
        """
        bends, trend = self._trend
        x = self.equation.exog @ self.across
        if self.basis.shape[1]:
            x -= bends @ trend
        return x

    @cached_property
    def _trend(self) -> tuple[Array, Array]:
        """Return smooth functions of the index, and the covariates' regression on them."""
        hyperbola = np.sqrt(1 + self.index**2)
        bends = np.vstack(
            [np.ones(len(hyperbola)), *self.index.T, *hyperbola.T, *(self.index / hyperbola).T]
        ).T
        weighted = self._weighted(bends).T
        moments = weighted @ self.equation.exog @ self.across
        sample, d = self.equation.sample, self.basis.shape[1]
        # Unshrunk, the curves would tell apart the clumps that a dummy makes, and explain x away.
        ridge = _TREND_RIDGE * sample.weight.sum() / sample.n_events
        penalty = np.diag(np.repeat([1e-9, ridge], [1 + d, 2 * d]))
        return bends, np.linalg.solve(weighted @ bends + penalty, moments)

    def coarse(self, width: Array | None = None) -> Score:
        """Return the score with the same g on a coarse time scale, perhaps at another width."""
        equation = self.equation.coarse()
        if width is not None:
            equation = replace(equation, width=width)
        if equation is self.equation:
            return self
        known = {name: vars(self)[name] for name in _FREE_OF_RISK_SETS if name in vars(self)}
        return Score(equation, self.basis, self.across, known)

    def risk_mean(self, values: Array) -> Array:
        """Average ``values`` over each event's local risk set."""
        sums = self._sums.over_risk_sets(self._weighted(values))
        sums /= self._at_risk
        return sums

    def _weighted(self, values: Array) -> Array:
        return values if self._unweighted else values * self._row_weight

    def _expected(self, values: Array) -> Array:
        """Share each event's values out among its local risk set."""
        shared = self._sums.over_events(values * (self._event_weight / self._at_risk))
        return self._weighted(shared)

    def residuals(self, values: Array) -> Array:
        """Integrate values at the events against each row's martingale."""
        residuals = self._expected(values)
        residuals *= -1
        residuals[self.equation.sample.event_rows] += values * self._event_weight
        return residuals

    @cached_property
    def _g_residuals(self) -> Array:
        return self.residuals(self.g)

    @cached_property
    def value(self) -> Array:
        bends, trend = self._trend
        residuals = self._g_residuals.T
        return (residuals @ self.equation.exog @ self.across - residuals @ bends @ trend).ravel()

    @cached_property
    def x_mean(self) -> Array:
        return self.risk_mean(self.x)

    def _information_of(self, x: Array) -> Array:
        weighted = self.g * self._event_weight
        return np.block([[cross_product(x, a * b, x) for b in self.g.T] for a in weighted.T])

    @cached_property
    def information(self) -> Array:
        """The sum over events of the squared score."""
        return self._information_of(self._own(self.x) - self.x_mean)

    def step_information(self) -> Array:
        """Return the information, or for many events a stand-in that needs no kernel sums."""
        if self.equation.sample.n_events > _MANY_EVENTS:
            own = self._own(self.x)
            own -= self._event_weight[:, 0] @ own / max(self._event_weight.sum(), 1e-300)
            return self._information_of(own)
        return self.coarse().information

    def _own(self, values: Array) -> Array:
        return np.take(values, self.equation.sample.event_rows, axis=0)

    def influence(self, g: Array | None = None) -> Array:
        """Return each row's contribution to U in martingale form."""
        residuals = self._g_residuals if g is None else self.residuals(g)
        influence = self.residuals(row_kron(-(self.g if g is None else g), self.x_mean))
        influence += row_kron(residuals, self.x)
        return influence

    @cached_property
    def _g_slopes(self) -> list[Array]:
        """The derivative of g along each axis."""
        shifts = _DIFFERENCE_STEP * np.eye(self.basis.shape[1])
        return [(self.weight.at_events(shift) - self.g) / _DIFFERENCE_STEP for shift in shifts]

    def attenuation(self) -> Array:
        """Return, per axis, the factor by which smoothing has flattened g.

        It is the slope of U over its information, which is 1 for the true g.
        """
        weight = self._event_weight[:, 0]
        offset = self.centres - self.risk_mean(self.index)
        slope = weight @ (self.g * offset) * (self.equation.width**-2 + 1)
        slope -= [weight @ self._g_slopes[axis][:, axis] for axis in range(len(slope))]
        return np.clip(slope / (weight @ self.g**2 + 1e-12), 1, 2.5)

    def jacobian(self) -> Array:
        """Return dU/dstep in one pass, with g a fixed function of time and index."""
        equation, x, mean = self.equation, self.x, self.x_mean
        d, q, own_x = self.basis.shape[1], x.shape[1], self._own(x)
        g = self.g * self._event_weight
        # Where trimming is fading an event out, its weight grows with its risk set.
        fading = (self._kept > 0) & (self._kept < 1)
        growth = fading * self._own(self._row_weight) * self._at_risk / (equation.trim or 1)
        g_growth = self.g * growth
        expected = self._expected(self.g)
        # Tilting the basis turns the covariates across it towards the index.
        turned = self._g_residuals.T @ self.index
        jacobian = np.empty((d, q, d, q))
        for axis in range(d):
            v, precision = self.index[:, [axis]], equation.width[axis] ** -2
            own_v = self.centres[:, [axis]]
            g_slope = self._g_slopes[axis] * self._event_weight
            # The log kernel weight changes by (v_i - v_j) / h^2 times x_j - x_i. These are
            # the risk-set means of that factor and of x times it, and its sum over events.
            pull = precision * (own_v - self.risk_mean(v))
            pull_x = self.risk_mean(-precision * v * x)
            pull_x += precision * own_v * mean
            pull_rows = precision * (self._expected(self.g * own_v) - v * expected)
            on_own = g_slope - g_growth * pull
            on_mean = -on_own - g * pull
            for k in range(d):
                jacobian[k, :, axis] = (
                    cross_product(own_x, on_own[:, k], own_x)
                    + cross_product(mean, on_mean[:, k], own_x)
                    + cross_product(mean, g[:, k] - g_growth[:, k], pull_x)
                    + cross_product(own_x, g_growth[:, k], pull_x)
                    + cross_product(pull_x, g[:, k], own_x)
                    - cross_product(x, pull_rows[:, k], x)
                    - turned[k, axis] * np.eye(q)
                )
        return jacobian.reshape(d * q, d * q)
