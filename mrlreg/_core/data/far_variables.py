"""Finding the variables that have a value far from the rest."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .. import tuning
from ..arrays import Array, chunks

# A far value inflates the SD too, but still lies this many SDs out. Other columns need no sort.
_SUSPECT_SDS = 4.5


class FarVariable(NamedTuple):
    """A column, with the origin and the unit in which its values are far.

    The unit is the range of the middle 90% of the values that are not the median, so that a dose
    which is mostly zero is measured against those who take it.
    """

    column: int
    median: float
    unit: float


def far_variables(variables: Array, frequency: Array) -> list[FarVariable]:
    """Return the columns that have a value over `tuning.FAR_RANGES` units from their median."""
    proportion = frequency / frequency.sum()
    mean, (largest, variance) = proportion @ variables, np.zeros((2, variables.shape[1]))
    for rows in chunks(len(variables)):
        squares = np.square(variables[rows] - mean)
        largest = np.maximum(largest, squares.max(axis=0))
        variance += proportion[rows] @ squares

    def quantiles(values: Array, counts: Array, levels: list[float]) -> Array:
        weights = counts if counts.max() > 1 else None
        return np.quantile(values, levels, weights=weights, method="inverted_cdf")

    found = []
    for column in np.flatnonzero(largest > _SUSPECT_SDS**2 * variance).tolist():
        values = np.ascontiguousarray(variables[:, column])
        offsets = values - (median := quantiles(values, frequency, [0.5])[0])
        if (other := offsets != 0).any():
            low, high = quantiles(offsets[other], frequency[other], [0.05, 0.95])
            unit = max(high, 0) - min(low, 0)
            if np.abs(offsets).max() / unit > tuning.FAR_RANGES:
                found.append(FarVariable(column, median, unit))
    return found
