"""The elastic net on a quadratic log likelihood, and the choice of its strength."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import TINY, Array

# With no signal a ridge would grow for ever. This many times the information leaves only the
# direction of the score.
_MAX_RIDGE = 10
# Keeps a system solvable with no penalty and more columns than events.
_LEAST_RIDGE = 1e-6
_RIDGE_ROUNDS, _MAX_PROXIMAL_STEPS, _TOLERANCE = 200, 5000, 1e-9
# The strengths that are tried, as shares of the one that removes every column.
_PATH = np.geomspace(1, 1e-3, 46)


@dataclass(frozen=True, eq=False)
class Quadratic:
    """The log likelihood b' pull - b' information b / 2, for b stacked index by index.

    ``design_effect`` is the factor by which clusters or weights raise the score's variance.
    """

    information: Array
    pull: Array
    n_indices: int
    design_effect: float


@dataclass(frozen=True)
class Penalty:
    """strength x (l1_share x sum of |b_j| + (1 - l1_share) x sum of |b_j|^2 / 2).

    b_j holds column j's coefficients in all indices, so the lasso drops whole columns.
    """

    strength: float
    l1_share: float

    @property
    def _ridge(self) -> float:
        return self.strength * (1 - self.l1_share) + _LEAST_RIDGE

    def maximum(self, loss: Quadratic, start: Array) -> Array:
        """Return the penalised maximum, by accelerated proximal steps if there is a lasso."""
        curvature = loss.information + self._ridge * np.eye(len(start))
        if not self.strength * self.l1_share:
            return np.linalg.solve(curvature, loss.pull)
        rate, params, ahead, run = 1 / np.abs(curvature).sum(axis=1).max(), start, start, 0
        for _ in range(_MAX_PROXIMAL_STEPS):
            moved = (ahead + rate * (loss.pull - curvature @ ahead)).reshape(loss.n_indices, -1)
            length = np.maximum(np.linalg.norm(moved, axis=0), TINY)
            kept = np.maximum(length - rate * self.strength * self.l1_share, 0) / length
            step = (moved * kept).ravel() - params
            # Momentum restarts whenever it points uphill.
            run = 0 if (ahead - params - step) @ step > 0 else run + 1
            params = params + step
            ahead = params + run / (run + 3) * step
            if np.abs(step).max() < _TOLERANCE:
                break
        return params

    def response(self, loss: Quadratic, params: Array) -> Array:
        """Return the derivative of that maximum in the score."""
        active = np.ix_(*[np.flatnonzero((params != 0) | (self.l1_share == 0))] * 2)
        inner, response = loss.information[active], np.zeros_like(loss.information)
        response[active] = np.linalg.inv(inner + self._ridge * np.eye(len(inner)))
        return response

    def effective_df(self, loss: Quadratic, params: Array) -> float:
        """Return the number of free coefficients that the fit is worth."""
        return float(np.sum(self.response(loss, params) * loss.information))


def ridge_from_data(loss: Quadratic) -> Penalty:
    """Return the ridge with strength = effective df / |b|^2, its marginal likelihood's maximum."""
    values, vectors = np.linalg.eigh(loss.information)
    values, pulls = np.maximum(values, 0), (loss.pull @ vectors) ** 2
    strength = typical = max(float(values.mean()), _LEAST_RIDGE)
    for _ in range(_RIDGE_ROUNDS):
        df, length = np.sum(values / (values + strength)), np.sum(pulls / (values + strength) ** 2)
        strength = loss.design_effect * df / max(length, TINY)
        strength = float(np.clip(strength, _LEAST_RIDGE, _MAX_RIDGE * typical))
    return Penalty(strength, 0)


def lasso_from_data(loss: Quadratic, l1_share: float, n_events: float) -> Penalty:
    """Return the elastic net with the least small-sample AIC."""
    strongest = np.linalg.norm(loss.pull.reshape(loss.n_indices, -1), axis=0).max() / l1_share
    params, best, least = np.zeros(len(loss.pull)), Penalty(strongest, l1_share), math.inf
    for share in _PATH:
        penalty = replace(best, strength=float(share * strongest))
        params = penalty.maximum(loss, params)
        df = penalty.effective_df(loss, params)
        if df >= n_events - 1:
            break
        gain = params @ (loss.pull - loss.information @ params / 2) / loss.design_effect
        if (criterion := float(df * n_events / (n_events - df - 1) - gain)) < least:
            best, least = penalty, criterion
    return best
