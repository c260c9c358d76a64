"""The curve of a penalised fit."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..curves.interpolation import orientation
from ..curves.life_error import log_life_error
from ..curves.smooth.fit import WIDENING
from ..curves.smooth_curves import Smooth, fit_curves, points_of
from ..index.bandwidths import rule_of_thumb
from ..risk_sets.whitening import WhitenedSample
from .links import unit_axes
from .search import Path

# Prediction comes first here, so the kernel is this many times wider than after `fit`.
_FURTHER_WIDENING = 3.0


class PathCurve:
    """The smooth curve that goes with some coefficients."""

    def __init__(self, rows: WhitenedSample, path: Path) -> None:
        self._rows, self._params = rows, path.params
        index, factor = path.training_index
        axes = unit_axes(index, rows.sample.weight)
        self._axes = axes * orientation(rows, path.params @ axes)
        # The search leaves the strata's means out.
        index = index + (rows.exog - rows.centred) @ path.params
        self._index, d = index @ self._axes, axes.shape[1]
        width = _FURTHER_WIDENING * WIDENING * rule_of_thumb(rows.sample, d).curve
        self._curves = fit_curves(rows, self._index, width, factor)

    def surface(self, covariance: Array) -> Smooth:
        """Return the surface, for coefficients with this covariance."""
        change = np.kron(self._axes.T, np.eye(len(self._params)))
        unchanged = np.eye(self._axes.shape[1])
        return self._curves.surface(
            self._params @ self._axes, change @ covariance @ change.T, unchanged, None
        )

    def log_life_error(self) -> float:
        """Return the sum of the log squared errors of the rows' remaining life, early and later."""
        sample, basis = self._rows.sample, self._params @ self._axes
        # Points that have the training index, which is not quite the covariates' own.
        exog = self._rows.exog + (self._index - self._rows.exog @ basis) @ np.linalg.pinv(basis)
        surface, points = self.surface(np.zeros((self._params.size,) * 2)), points_of(sample, exog)
        return log_life_error(sample, surface, points)
