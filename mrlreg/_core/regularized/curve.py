"""The curve of a penalised fit."""

from __future__ import annotations

import numpy as np

from ..arrays import TINY, Array
from ..curves.interpolation import orientation
from ..curves.life_error import HORIZON_SHARE, exit_quantile, squared_error
from ..curves.smooth.fit import WIDENING, fit_smooth, flattened
from ..curves.smooth.surface import SmoothSurface
from ..curves.target import Target
from ..index.bandwidths import rule_of_thumb
from ..risk_sets.whitening import WhitenedSample
from .links import unit_axes
from .search import Path

# Prediction comes first here, so the kernel is this many times wider than after `fit`.
_FURTHER_WIDENING = 3.0
# Errors of remaining life are compared at time 0, and once this share have left.
_LATER_SHARE = 0.3


class PathCurve:
    """The smooth curve that goes with some coefficients."""

    def __init__(self, rows: WhitenedSample, path: Path) -> None:
        self._sample, self._params = rows.sample, path.params
        index, factor = path.training_index
        axes = unit_axes(index, rows.sample.weight)
        self._axes = axes * orientation(rows, path.params @ axes)
        self._index, d = index @ self._axes, axes.shape[1]
        width = _FURTHER_WIDENING * WIDENING * rule_of_thumb(rows.sample, d).curve
        self._fit = flattened(fit_smooth(rows.sample, self._index, width), factor)

    def surface(self, covariance: Array) -> SmoothSurface:
        """Return the surface, for coefficients with this covariance."""
        change = np.kron(self._axes.T, np.eye(len(self._params)))
        unchanged = np.eye(self._axes.shape[1])
        return SmoothSurface(
            self._fit, self._params @ self._axes, change @ covariance @ change.T, unchanged
        )

    def log_life_error(self) -> float:
        """Return the sum of the log squared errors of the rows' remaining life, early and later."""
        sample, same = self._sample, np.eye(self._axes.shape[1])
        tau, times = exit_quantile(sample, HORIZON_SHARE), [0, exit_quantile(sample, _LATER_SHARE)]
        times = [time for time in times if time < tau]
        surface = SmoothSurface(self._fit, same, np.zeros((same.size, same.size)), same)
        life = surface.evaluate(self._index, Target.of("mrl", np.array(times), tau), False).value
        errors = [
            squared_error(sample, own, time, tau) for own, time in zip(life.T, times, strict=True)
        ]
        return float(np.nansum(np.log(np.maximum(errors, TINY))))
