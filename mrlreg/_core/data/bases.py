"""The columns through which a number may depart from a line. Their fields are saved."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import interpolate, special

from .. import tuning
from ..arrays import Array, with_constant

# A knot is the mean of this many values, so that it is nobody's own.
_CROWD = 5
# The levels at which a column's spread is traced.
_LEVELS = (np.arange(400) + np.sqrt(0.5)) / 400
# Limits are rounded to at most this proportion of the range, so that they are nobody's values.
_LIMIT_STEP = 0.01
# A departure with less than this proportion of the variance of a cosine is rounding error.
_REDUNDANT = 1e-9


class _Counted(NamedTuple):
    """A column's distinct values, with no value counted for more than a set share of the rows."""

    values: Array
    counts: Array

    @classmethod
    def of(cls, column: Array, frequency: Array) -> _Counted:
        values, level = np.unique(column, return_inverse=True)
        counts = np.bincount(level, frequency)
        others = counts.sum() - counts.max()
        return cls(values, np.minimum(counts, max(tuning.MOST_TIED * others, _CROWD)))

    def around(self, levels: Array) -> Array:
        """Return the mean of the values around each quantile. The two at each end are left out."""
        total, offsets = self.counts.sum(), np.arange(_CROWD) - _CROWD // 2
        middle = np.clip(
            levels * total, min(_CROWD - 0.5, total / 3), max(total - _CROWD + 0.5, total * 2 / 3)
        )
        at = np.searchsorted(np.cumsum(self.counts), middle[:, None] + offsets)
        crowd = self.values[np.minimum(at, len(self.values) - 1)]
        return np.where(crowd[:, 0] == crowd[:, -1], crowd[:, 0], crowd.mean(axis=1))


class NormalScores(NamedTuple):
    """A smooth, rising map that makes a column about normal, and levels off beyond its data."""

    knots: Array
    scores: Array

    @classmethod
    def of(cls, column: Array, frequency: Array) -> NormalScores:
        """Put knots at even steps of the normal score."""
        counted = _Counted.of(column, frequency)
        values, counts = counted
        steps = np.linspace(-tuning.SCORE_RANGE, tuning.SCORE_RANGE, tuning.SCORE_KNOTS)
        knots = np.unique(counted.around(special.ndtr(steps)))
        if len(knots) < 2 or len(values) == 2:
            centre = np.average(column, weights=frequency)
            return cls(centre + np.ptp(values) * np.array([-1, 1]), np.array([-2.0, 2.0]))
        ranks = (np.cumsum(counts) - counts / 2) / counts.sum()
        return cls(knots, special.ndtri(np.interp(knots, values, ranks)))

    def __call__(self, column: Array) -> Array:
        curve = interpolate.PchipInterpolator(self.knots, self.scores)
        inside = np.clip(column, self.knots[0], self.knots[-1])
        reach = np.where(column < inside, *np.diff(self.knots)[[0, -1]])
        return curve(inside) + curve(inside, 1) * reach * np.tanh((column - inside) / reach)


class Smooth(NamedTuple):
    """The departures of a number from a line, scaled so that their coefficients have one prior SD.

    They mix its normal score and cosines in that score, less what a line explains. So a skewed
    number can level off with one coefficient.

    Attributes
    ----------
    limits
        Round numbers just outside the data. Past them the term stays as it is at them, since the
        slope of a thin tail is mostly noise.
    """

    knots: Array
    scores: Array
    limits: Array
    mixing: Array

    @classmethod
    def of(cls, column: Array, frequency: Array, most: int) -> Smooth:
        """Keep at ``most`` so many of the mixtures in which the prior varies most."""
        step = 10 ** np.floor(np.log10(_LIMIT_STEP * np.ptp(column)))
        limits = step * np.array(
            [np.ceil(column.min() / step) - 1, np.floor(column.max() / step) + 1]
        )
        bare = cls(*NormalScores.of(column, frequency), limits, np.zeros(0))
        counted = _Counted.of(column, frequency)
        terms = bare._terms(counted.around(_LEVELS))
        line, waves = terms[:, :2], terms[:, 2:]
        fitted = np.linalg.lstsq(line, waves)[0]
        _, sizes, axes = np.linalg.svd(waves - line @ fitted, full_matrices=False)
        count = min(np.count_nonzero(sizes**2 > _REDUNDANT * len(terms)), len(counted.values) - 2)
        axes = axes[: max(min(count, most, tuning.SHAPE_COLUMNS), 0)].T
        # The sign of an axis would be left to the processor.
        axes = axes * np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(axes.shape[1])])
        return bare._replace(mixing=np.vstack([-fitted @ axes, axes]))

    def _terms(self, column: Array) -> Array:
        score = NormalScores(self.knots, self.scores)(column)
        phase = np.pi / 2 * (np.clip(score / tuning.SHAPE_RANGE, -1, 1) + 1)
        order = np.arange(2, tuning.SHAPE_COSINES + 1)
        waves = np.cos(np.outer(phase, order)) * (order / 2) ** -tuning.COSINE_POWER
        line = (column - self.knots.mean()) / np.ptp(self.knots)
        return with_constant(np.column_stack([line, tuning.SCORE_SIZE * score, waves]))

    def __call__(self, column: Array) -> Array:
        return self._terms(column) @ self.mixing
