"""The middle of a sandwich, for subjects or clusters."""

from __future__ import annotations

import numpy as np

from ..arrays import Array, cross_product, regularised_inverse
from .sample import Sample

# A unit that fits itself alone has leverage 1, and would be enlarged without bound.
_MAX_LEVERAGE = 0.5


def robust_covariance(
    sample: Sample, influence: Array, fitted: int | None = None, power: float = 0.5
) -> Array:
    """Return the sum over units of u u' / (1 - h)^(2 power), for influence u.

    h is a unit's leverage in the first ``fitted`` columns. Powers 0.5 and 1 correspond
    to the HC2 and HC3 corrections of least squares.
    """
    units = sample.by_unit(influence)
    own, leverage = units[:, :fitted], np.zeros(len(units))
    if own.size:
        leverage = np.einsum("ij,ij->i", own @ regularised_inverse(own.T @ own), own)
    if sample.groups is None:
        leverage /= sample.copies
    return cross_product(units, (1 - np.minimum(leverage, _MAX_LEVERAGE)) ** (-2 * power), units)
