"""Bands, averages and effects. They know no model, and differ only in their weights."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from . import tuning
from .arrays import Array, spread_rows
from .curves.quantities import Target
from .curves.sums import Asked, Weighted
from .curves.surface import Summable
from .data.strata import rows_by_code

# Only the variances of averages are wanted, so this many are worked out together.
_AVERAGES_AT_ONCE = 32
_ROWS_AT_ONCE = 4096


class Contrast(NamedTuple):
    """Two sets of points to compare, and the change in a covariate between them, row by row."""

    high: Array
    low: Array
    step: Array


def time_covariance(surface: Summable, point: Array, target: Target, index_error: bool) -> Array:
    """Return the covariance of one point's answers to a vector of questions."""
    count = len(target.times)
    points, each = np.tile(point, (count, 1)), target.map(lambda times: times[:, None])
    part = Weighted(points, each, np.ones(count), np.arange(count))
    return surface.sums([part], Asked(count, index_error)).covariance()


def variances_of_sums(surface: Summable, part: Weighted, values: Array, asked: Asked) -> Array:
    """Return the variance of each sum of some points, whose answers are ``values``."""
    chosen, weights = [], []
    for rows in rows_by_code(part.into, len(values)):
        few, weight = spread_rows(values[rows], part.weight[rows], tuning.AVERAGED_ROWS)
        chosen.append(rows[few])
        weights.append(weight)
    variance = np.zeros(asked.size)
    for start in range(0, len(chosen), _AVERAGES_AT_ONCE):
        batch = slice(start, start + _AVERAGES_AT_ONCE)
        own = part.take(np.concatenate(chosen[batch]))
        sums, into = np.unique(own.into, return_inverse=True)
        own = own._replace(weight=np.concatenate(weights[batch]), into=into)
        variance[sums] = np.diag(surface.sums([own], asked._replace(size=len(sums))).covariance())
    return np.maximum(variance, 0)


def average_contrasts(
    surface: Summable,
    contrasts: Iterable[Contrast],
    count: int,
    target: Target,
    weight: Array,
    groups: tuple[Array, int] | None = None,
    worth: Array | float = 1.0,
) -> tuple[Array, Array]:
    """Return the means of (high answer - low answer) / step, and their covariance.

    They run over the ``count`` contrasts within each group; ``groups`` has each row's, and their
    number. A mean is of the rows that have both answers, each multiplied by the row's ``worth``.
    """
    group, size = groups or (np.zeros(len(weight), dtype=np.intp), 1)
    totals = np.zeros(size * count)
    if not count:
        return np.zeros(0), np.zeros((0, 0))

    def parts() -> Iterator[Weighted]:
        # Small contrasts go together, since each call of a surface has a fixed cost.
        numbered = enumerate(contrasts)
        while batch := list(islice(numbered, max(_ROWS_AT_ONCE // len(weight), 1))):
            high, low, step = map(np.concatenate, zip(*(own for _, own in batch), strict=True))
            into = np.add.outer([k for k, _ in batch], group * count).ravel()
            known = surface.answers(high, target) & surface.answers(low, target)
            counted = weight * known.reshape(len(batch), -1)
            totals[:] += np.bincount(into, counted.ravel(), len(totals))
            per_step = (counted * worth).ravel() / step
            for points, sign in ((high, 1), (low, -1)) if counted.any() else ():
                part = Weighted(points, target, sign * per_step, into)
                yield part if counted.all() else part.take(np.flatnonzero(counted))

    sums = surface.sums(parts(), Asked(len(totals), in_contrast=True))
    total = np.where(totals > 0, totals, np.nan)
    covariance = sums.covariance()
    # A change that moves nothing has a variance of 0, up to rounding error of either sign.
    np.fill_diagonal(covariance, np.abs(np.diag(covariance)))
    return sums.value / total, covariance / np.outer(total, total)
