"""Martingale estimating equations for the proportional and the additive model.

On the grid of observed times s_k, with r = 1 / scale, row i has the residual

    e_ik = (m0_k + offset_i) dN_ik - Y_ik (r_i (s_k - s_k-1) + m0_k - m0_k-1)

The baseline solves sum_i e_ik = 0 backwards from m0 = 0 at the end of follow-up,
and the coefficients solve sum_ik x_i e_ik = 0.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from .. import tuning
from ..arrays import Array, head_sums, tail_sums
from ..newton import Step, newton
from ..survival.time_grid import TimeGrid
from .baseline import Baseline, Link

# The last step, in log ratios or in mean times per SD.
_TOLERANCE = 1e-9
# In log ratios per SD: the longest step over which exp is near linear.
_MAX_STEP = 0.5
# A coefficient that runs away ends where the Jacobian is this near singular.
_MAX_CONDITION = 1e9


class MartingaleEquation:
    """The equation for centred covariates ``exog``, evaluated at ``params``.

    ``prior`` is a precision for the coefficients, in events.
    """

    def __init__(
        self, grid: TimeGrid, exog: Array, link: Link, params: Array, prior: Array | None = None
    ) -> None:
        self.grid, self.exog, self.link, self.params = grid, exog, link, params
        self._prior = np.zeros((len(params), len(params))) if prior is None else prior
        self._weight = grid.sample.weight
        scale, self._offset = link.scale_and_offset(exog @ params)
        self._rate = 1 / scale
        self._drift = grid.length * grid.sum_at_risk(self._weight * self._rate) / grid.at_risk
        source = self._drift - grid.sum_events(self._weight * self._offset) / grid.at_risk
        self._levels = self._carry_back(source)

    def _carry_back(self, source: Array) -> Array:
        """Solve m0_k-1 = (1 - hazard_k) m0_k + source_k."""
        survival = self.grid.survival_before.reshape(-1, *[1] * (source.ndim - 1))
        levels = tail_sums(survival * source)
        levels[:-1] /= survival
        return levels

    @property
    def baseline(self) -> Baseline:
        after = self._levels[1:]
        return Baseline(self.grid.times[1:], after, after[:-1] - self._drift[1:])

    def _integrate(self, coefficients: Array) -> Array:
        """Return the weighted sum over k of ``coefficients[k] e_ik`` for each row."""
        grid = self.grid
        jump = grid.sample.event * (self._levels[grid.last + 1] + self._offset)
        sums = jump[:, None] * np.take(coefficients, grid.last, axis=0)
        sums -= self._rate[:, None] * grid.sum_over_follow_up(coefficients * grid.length[:, None])
        sums -= grid.sum_over_follow_up(coefficients * np.diff(self._levels)[:, None])
        return sums * self._weight[:, None]

    def _noise(self, coefficients: Array, own: Array | None = None) -> Array:
        """Like ``_integrate``, less ``own`` in every interval, for use in a variance.

        For independent subjects the jumps alone have the same variance, and estimate it
        far more steadily.
        """
        grid, sample = self.grid, self.grid.sample
        if sample.groups is not None or sample.is_reweighted:
            sums = self._integrate(coefficients)
            return sums if own is None else sums - self._residuals * own
        untied = np.maximum(1 - (grid.deaths - 1) / grid.at_risk, 0)[grid.last]
        jump = sample.event * (self._levels[grid.last + 1] + self._offset) * np.sqrt(untied)
        at_exit = np.take(coefficients, grid.last, axis=0)
        return (jump * self._weight)[:, None] * (at_exit if own is None else at_exit - own)

    @cached_property
    def _residuals(self) -> Array:
        return self._integrate(np.ones((len(self.grid.length), 1)))

    @property
    def value(self) -> Array:
        return self._residuals[:, 0] @ self.exog + self._prior_slope @ self.params

    @cached_property
    def _mu(self) -> Array:
        """The risk-set mean, plus the feedback of each interval through the baseline."""
        grid = self.grid
        weighted = self.exog * self._weight[:, None]
        mean = grid.sum_at_risk(weighted) / grid.at_risk[:, None]
        excess = grid.sum_events(weighted) - grid.deaths[:, None] * mean
        survival = grid.survival_before[:, None]
        feedback = survival * head_sums(excess[:-1] / survival[1:])
        return mean + feedback / grid.at_risk[:, None]

    @cached_property
    def _sensitivity(self) -> tuple[Array, Array]:
        """Return d e / d params, summed over intervals and summed over rows."""
        grid = self.grid
        if self.link is Link.ADDITIVE:
            weighted = self.exog * self._weight[:, None]
            return weighted * grid.sample.event[:, None], grid.sum_events(weighted)
        weighted = self.exog * (self._weight * self._rate)[:, None]
        by_row = weighted * grid.sum_over_follow_up(grid.length)[:, None]
        return by_row, grid.length[:, None] * grid.sum_at_risk(weighted)

    @cached_property
    def jacobian(self) -> Array:
        by_row, by_interval = self._sensitivity
        return self.exog.T @ by_row - self._mu.T @ by_interval + self._prior_slope

    @property
    def _prior_slope(self) -> Array:
        """An event adds its remaining life to the proportional slope, and 1 to the additive."""
        return self._prior * (self.grid.mean_time if self.link is Link.PROPORTIONAL else 1)

    def expected_variation(self) -> tuple[Array, Array]:
        """Return the rows' terms of the coefficients' variance, as square roots, and the prior's.

        Each event counts with a typical event's remaining life at least. The additive fit would
        otherwise take a few early deaths for a short life that is known precisely.
        """
        grid, bread = self.grid, np.linalg.pinv(self.jacobian)
        weight = self._weight * grid.sample.event
        typical = np.average(self._offset, weights=weight)
        life = self._levels[grid.last + 1] + np.maximum(self._offset, typical)
        deviation = self.exog - np.take(self._mu, grid.last, axis=0)
        # An estimate that only the prior holds back is as uncertain as it is large.
        pull = tuning.WEAK_PRIOR_SD * self._prior_slope @ self.params
        of_prior = grid.mean_time**2 * self._prior + np.outer(pull, pull)
        return (life * np.sqrt(weight))[:, None] * deviation @ bread.T, bread @ of_prior @ bread.T

    def influence(self) -> Array:
        """Return each row's influence on the coefficients."""
        return self._noise(self._mu, self.exog) @ np.linalg.pinv(self.jacobian).T

    def baseline_slope(self, knots: Array) -> Array:
        """Return minus the derivative of m0 at the knots in the coefficients."""
        after = np.searchsorted(self.grid.times[1:], knots, "right")
        return self._carry_back(self._sensitivity[1] / self.grid.at_risk[:, None])[after]

    def joint_influence(self, knots: Array) -> Array:
        """Return each row's influence on the coefficients, then on m0 at the knots."""
        grid, own = self.grid, self.influence()
        after = np.searchsorted(grid.times[1:], knots, "right")
        joint = np.asfortranarray(np.hstack([own, -own @ self.baseline_slope(knots).T]))
        for column, first in enumerate(after, start=own.shape[1]):
            if first < len(grid.length):
                reach = grid.survival_before / grid.survival_before[first] / grid.at_risk
                reach[:first] = 0
                joint[:, column] -= self._noise(reach[:, None])[:, 0]
        return joint


def solve_martingale(
    grid: TimeGrid,
    exog: Array,
    link: Link,
    start: Array,
    maxiter: int,
    tick: Callable[[], object] = lambda: None,
    prior: Array | None = None,
) -> tuple[MartingaleEquation, bool, int]:
    """Run Newton's method; return the last equation, convergence and the step count."""

    def step_at(params: Array) -> Step:
        tick()
        equation = MartingaleEquation(grid, exog, link, params, prior)
        change = -np.linalg.lstsq(equation.jacobian, equation.value, rcond=None)[0]
        size, is_linear = float(np.linalg.norm(change)), link is Link.ADDITIVE
        settled = size < _TOLERANCE * (grid.mean_time if is_linear else 1)
        residual = float(np.linalg.norm(equation.value))
        return Step(change, 0 if is_linear else size / _MAX_STEP, settled, residual, equation)

    _, last, iterations = newton(step_at, start, maxiter)
    regular = not len(start) or np.linalg.cond(last.state.jacobian) < _MAX_CONDITION
    return last.state, bool(last.settled and regular), iterations
