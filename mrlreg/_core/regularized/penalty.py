"""The elastic net on a quadratic log likelihood, and the choice of its strength."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .. import tuning
from ..arrays import TINY, Array
from ..penalties import LEAST_RIDGE, learnt_ridge

# With no signal a ridge would grow for ever. This many times the information leaves only the
# direction of the score.
_MAX_RIDGE = 10
# Per SD. It only keeps the effect of an unpenalised level with no event finite.
_FREE_RIDGE = 0.01
_MAX_PROXIMAL_STEPS, _TOLERANCE = 5000, 1e-9
# The strengths that are tried, as proportions of the one that removes every column.
_PATH = np.geomspace(1, 1e-3, 46)


@dataclass(frozen=True, eq=False)
class Quadratic:
    """The log likelihood b' pull - b' information b / 2, for b stacked index by index.

    ``design_effect`` is the factor by which clusters or weights raise the score's variance.
    ``unpenalised`` holds the positions of the columns that get no penalty.
    """

    information: Array
    pull: Array
    n_indices: int
    design_effect: float
    n_events: float = math.inf
    unpenalised: tuple[int, ...] = ()

    @cached_property
    def penalised(self) -> Array:
        """Marks the entries of b that get the penalty."""
        columns = np.arange(len(self.pull) // self.n_indices)
        return np.tile(~np.isin(columns, self.unpenalised), self.n_indices)

    def profiled(self) -> Quadratic:
        """Return that of the penalised entries, with the others at their maximum."""
        own, free = self.penalised, ~self.penalised
        inner = self.information[free][:, free] + _FREE_RIDGE * np.eye(free.sum())
        regression = np.linalg.solve(inner, self.information[free][:, own]).T
        return Quadratic(
            self.information[own][:, own] - regression @ self.information[free][:, own],
            self.pull[own] - regression @ self.pull[free],
            self.n_indices,
            self.design_effect,
            self.n_events - free.sum(),
        )


@dataclass(frozen=True)
class Penalty:
    """strength x (l1_share x sum of |b_j| + (1 - l1_share) x sum of |b_j|^2 / 2).

    b_j holds column j's coefficients in all indices, so the lasso drops whole columns.
    """

    strength: float
    l1_ratio: float

    def _curvature(self, loss: Quadratic) -> Array:
        ridge = self.strength * (1 - self.l1_ratio) + LEAST_RIDGE
        return loss.information + np.diag(np.where(loss.penalised, ridge, _FREE_RIDGE))

    def maximum(self, loss: Quadratic, start: Array) -> tuple[Array, bool]:
        """Return the penalised maximum, and whether a lasso's proximal steps reached it."""
        curvature = self._curvature(loss)
        if not self.strength * self.l1_ratio:
            return np.linalg.solve(curvature, loss.pull), True
        rate, params, ahead, run = 1 / np.abs(curvature).sum(axis=1).max(), start, start, 0
        threshold = (
            rate * self.strength * self.l1_ratio * loss.penalised[: len(start) // loss.n_indices]
        )
        for _ in range(_MAX_PROXIMAL_STEPS):
            moved = (ahead + rate * (loss.pull - curvature @ ahead)).reshape(loss.n_indices, -1)
            length = np.maximum(np.linalg.norm(moved, axis=0), TINY)
            kept = np.maximum(length - threshold, 0) / length
            step = (moved * kept).ravel() - params
            # Momentum restarts whenever it points uphill.
            run = 0 if (ahead - params - step) @ step > 0 else run + 1
            params = params + step
            ahead = params + run / (run + 3) * step
            if np.abs(step).max() < _TOLERANCE:
                return params, True
        return params, False

    def response(self, loss: Quadratic, params: Array) -> Array:
        """Return the derivative of that maximum in the score."""
        active = np.ix_(*[np.flatnonzero((params != 0) | (self.l1_ratio == 0))] * 2)
        response = np.zeros_like(loss.information)
        response[active] = np.linalg.inv(self._curvature(loss)[active])
        return response

    def effective_df(self, loss: Quadratic, params: Array) -> float:
        """Return the number of free coefficients that the fit is worth."""
        return float(np.sum(self.response(loss, params) * loss.information))


def ridge_from_data(loss: Quadratic) -> Penalty:
    """Return the ridge with strength = effective df / |b|^2, its marginal likelihood's maximum.

    It is raised if that would leave too many coefficients for the events.
    """
    loss = loss.profiled()
    most = _MAX_RIDGE * np.trace(loss.information) / len(loss.pull)
    most_df = tuning.MOST_DF_PER_EVENT * loss.n_events
    return Penalty(learnt_ridge(loss.information, loss.pull, most, loss.design_effect, most_df), 0)


def lasso_from_data(loss: Quadratic, l1_ratio: float) -> Penalty:
    """Return the elastic net with the least small-sample AIC."""
    loss = loss.profiled()
    n_events = loss.n_events
    strongest = np.linalg.norm(loss.pull.reshape(loss.n_indices, -1), axis=0).max() / l1_ratio
    params, best, least = np.zeros(len(loss.pull)), Penalty(strongest, l1_ratio), math.inf
    for proportion in _PATH:
        penalty = replace(best, strength=float(proportion * strongest))
        params, reached = penalty.maximum(loss, params)
        df = penalty.effective_df(loss, params)
        # Weaker penalties would be slower still to settle, so the path ends there.
        if not reached or df >= min(tuning.MOST_DF_PER_EVENT * n_events, n_events - 1):
            break
        gain = params @ (loss.pull - loss.information @ params / 2) / loss.design_effect
        if (criterion := float(df * n_events / (n_events - df - 1) - gain)) < least:
            best, least = penalty, criterion
    return best
