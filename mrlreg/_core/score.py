"""The estimating function at one basis: its value, Jacobian and influence."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from .kernel import Timeline
from .sample import Array, Sample, row_kron
from .whitening import complement

_DIFFERENCE_STEP = 1e-7
_TREND_RIDGE = 5.0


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
    """

    timeline: Timeline
    exog: Array
    weigh: Callable[[Array, Array], Weight]
    width: Array
    trim: float
    exact: bool = False
    estimates_slope: bool = True

    @property
    def sample(self) -> Sample:
        return self.timeline.sample


class Score:
    """U = sum over events of g (x - risk-set mean of x), for x across the index.

    Vectors run index by index, over the columns of ``across``. Moving by ``step``
    means taking ``basis + across @ step.reshape(d, -1).T`` as the new span.
    """

    def __init__(self, equation: Equation, basis: Array, across: Array | None = None) -> None:
        self.equation, self.basis = equation, basis
        self.across = complement(basis) if across is None else across
        sample = equation.sample
        self.index = equation.exog @ basis
        self._sums = equation.timeline.sums(self.index / equation.width, equation.exact)
        self._row_weight = sample.weight[:, None]
        own = sample.unit_weight[sample.event, None]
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
        return self.equation.exog @ self.across - bends @ trend

    @cached_property
    def _trend(self) -> tuple[Array, Array]:
        """Return smooth functions of the index, and the covariates' regression on them."""
        hyperbola = np.sqrt(1 + self.index**2)
        bends = np.column_stack(
            [np.ones(len(hyperbola)), self.index, hyperbola, self.index / hyperbola]
        )
        weighted = (bends * self._row_weight).T
        moments = weighted @ self.equation.exog @ self.across
        sample, d = self.equation.sample, self.basis.shape[1]
        # Unshrunk, the curves would tell apart the clumps that a dummy makes, and explain x away.
        ridge = _TREND_RIDGE * sample.weight.sum() / sample.n_events
        penalty = np.diag(np.repeat([1e-9, ridge], [1 + d, 2 * d]))
        return bends, np.linalg.solve(weighted @ bends + penalty, moments)

    def widened(self, width: Array) -> Score:
        """Return the score with the same g and another bandwidth for the risk-set means."""
        other = Score(replace(self.equation, width=width), self.basis, self.across)
        other.weight, other.g, other.x = self.weight, self.g, self.x
        return other

    def risk_mean(self, values: Array) -> Array:
        """Average ``values`` over each event's local risk set."""
        return self._sums.over_risk_sets(values * self._row_weight) / self._at_risk

    def _expected(self, values: Array) -> Array:
        """Share each event's values out among its local risk set."""
        shared = self._sums.over_events(values * (self._event_weight / self._at_risk))
        return shared * self._row_weight

    def residuals(self, values: Array) -> Array:
        """Integrate values at the events against each row's martingale."""
        residuals = -self._expected(values)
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

    @cached_property
    def x_centred(self) -> Array:
        return self.x[self.equation.sample.event_rows] - self.x_mean

    @cached_property
    def information(self) -> Array:
        """The sum over events of the squared score."""
        terms = row_kron(self.g * np.sqrt(self._event_weight), self.x_centred)
        return terms.T @ terms

    def influence(self, g: Array | None = None) -> Array:
        """Return each row's contribution to U in martingale form."""
        residuals = self._g_residuals if g is None else self.residuals(g)
        centring = self.residuals(row_kron(self.g if g is None else g, self.x_mean))
        return row_kron(residuals, self.x) - centring

    def _g_slope(self, axis: int) -> Array:
        shift = _DIFFERENCE_STEP * np.eye(self.basis.shape[1])[axis]
        return (self.weight.at_events(shift) - self.g) / _DIFFERENCE_STEP

    def attenuation(self) -> Array:
        """Return, per axis, the factor by which smoothing has flattened g.

        It is the slope of U over its information, which is 1 for the true g.
        """
        weight = self._event_weight[:, 0]
        offset = self.index[self.equation.sample.event_rows] - self.risk_mean(self.index)
        slope = weight @ (self.g * offset) * (self.equation.width**-2 + 1)
        slope -= [weight @ self._g_slope(axis)[:, axis] for axis in range(len(slope))]
        return np.clip(slope / (weight @ self.g**2 + 1e-12), 1, 2.5)

    def jacobian(self) -> Array:
        """Return dU/dstep in one pass, with g a fixed function of time and index."""
        equation, x, mean, centred = self.equation, self.x, self.x_mean, self.x_centred
        sample = equation.sample
        d, q = self.basis.shape[1], x.shape[1]
        own_x = x[sample.event_rows]
        g = self.g * self._event_weight
        fading = (self._kept > 0) & (self._kept < 1)
        g_fading = (
            self.g
            * fading
            * sample.weight[sample.event, None]
            * self._at_risk
            / (equation.trim or 1)
        )
        expected = self._expected(self.g)
        # Tilting the basis turns the covariates across it towards the index.
        turned = self._g_residuals.T @ self.index
        jacobian = np.empty((d, q, d, q))
        for axis in range(d):
            v, own_v = self.index[:, [axis]], self.index[sample.event_rows, axis, None]
            precision = equation.width[axis] ** -2
            g_slope = self._g_slope(axis)
            # Risk-set means of (v_i - v_j) / h^2, the change in log kernel weight, and of x times it.
            pull = precision * (own_v - self.risk_mean(v))
            pull_x = precision * (own_v * mean - self.risk_mean(v * x))
            pull_rows = precision * (self._expected(self.g * own_v) - v * expected)
            growth = pull_x - pull * own_x
            for k in range(d):
                block = (centred * (g_slope[:, [k]] * self._event_weight)).T @ own_x
                block += (mean * g[:, [k]] + centred * g_fading[:, [k]]).T @ growth
                block += (pull_x * g[:, [k]]).T @ own_x - (x * pull_rows[:, [k]]).T @ x
                jacobian[k, :, axis] = block - turned[k, axis] * np.eye(q)
        return jacobian.reshape(d * q, d * q)
