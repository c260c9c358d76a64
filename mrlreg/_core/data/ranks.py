"""Ranks, through which no long tail or mistyped value can dominate."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array


class RankScale(NamedTuple):
    """The distinct values of a column, their mid-ranks from -1 to 1, and that of each row."""

    values: Array
    ranks: Array
    of_rows: Array

    @classmethod
    def of(cls, column: Array, weight: Array) -> RankScale:
        """Rank a column whose rows have these weights."""
        values, level = np.unique(column, return_inverse=True)
        totals = np.bincount(level, weight)
        ranks = (2 * np.cumsum(totals) - totals) / totals.sum() - 1
        return cls(values, ranks, ranks[level])

    def __call__(self, column: Array) -> Array:
        return np.interp(column, self.values, self.ranks)
