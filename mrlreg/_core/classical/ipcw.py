"""The inverse-probability-of-censoring weighted equation for the proportional model."""

from __future__ import annotations

import numpy as np
from scipy import optimize

from ..arrays import Array, head_sums, sum_by, tail_sums
from ..data.sample import Sample
from ..survival.censoring import censoring_weights
from .baseline import Baseline

# Keeps products of squared rates finite while the solver wanders.
_MAX_LOG_RATE = 60
# Powell's first step, as a proportion of the origin's length, and when it stops.
_FIRST_STEP, _STEP_TOLERANCE = 0.3, 1e-10
# U is an average of whitened covariates, so this is far below an SE.
_ROOT_TOLERANCE = 1e-7


class WeightedEquation:
    """The equation for centred covariates ``exog``, with a ``prior`` precision in events."""

    def __init__(self, sample: Sample, exog: Array, prior: Array | None = None) -> None:
        p = exog.shape[1]
        self._prior = np.zeros((p, p)) if prior is None else prior / sample.n_events
        self._level, self._ends = sample.event_level, sample.event_times
        self._starts = np.concatenate([[0.0], self._ends[:-1]])
        self._time, self._exog = sample.time[sample.event], exog[sample.event]
        self._weight = censoring_weights(sample)

    def _pieces(self, rate: Array) -> tuple[Array, Array]:
        """Return slope and root of m0(t) = slope (root - t) between event times."""

        def later(values: Array) -> Array:
            return tail_sums(sum_by(self._level, self._weight * values, len(self._ends)))[:-1]

        squared = later(rate**2)
        return squared / later(rate), later(rate**2 * self._time) / squared

    def _rate(self, params: Array) -> Array:
        return np.exp(-np.clip(self._exog @ params, -_MAX_LOG_RATE, _MAX_LOG_RATE))

    def value(self, params: Array) -> Array:
        """Return U(params)."""
        rate = self._rate(params)
        slope, root = self._pieces(rate)
        length = self._ends - self._starts
        # The integral of (Z - t) / (root - t) is length + (Z - root) log(...); in the last
        # piece Z = root.
        log_ratio = np.log1p(
            length / np.maximum(root - self._ends, 1e-14 * self._ends[-1] + 1e-300)
        )
        log_ratio[-1] = 0
        fixed = head_sums((length - root * log_ratio) / slope)[self._level + 1]
        integral = fixed + self._time * head_sums(log_ratio / slope)[self._level + 1]
        mean_life = self._weight @ (rate * self._time)
        return (
            self._weight * (1 - rate**2 * integral / mean_life)
        ) @ self._exog + self._prior @ params

    def baseline(self, params: Array) -> Baseline:
        """Return m0 at the given coefficients."""
        slope, root = self._pieces(self._rate(params))
        times = np.concatenate([[0.0], self._ends])
        return Baseline(
            times, np.append(slope * (root - self._starts), 0), slope * (root - self._ends)
        )

    def solve(self, start: Array, maxiter: int) -> tuple[Array, bool, int]:
        """Return the root, convergence and the number of evaluations."""
        if not len(start):
            return start, True, 0
        # Powell's method sizes its differences by the start, so it gets an origin away from 0.
        budget = max(maxiter, 1) * (len(start) + 1)
        options = {"maxfev": budget, "factor": _FIRST_STEP, "xtol": _STEP_TOLERANCE}
        with np.errstate(all="ignore"):
            found = optimize.root(
                lambda b: self.value(b - 1), start + 1, method="hybr", options=options
            )
        return found.x - 1, bool(np.linalg.norm(found.fun) < _ROOT_TOLERANCE), int(found.nfev)
