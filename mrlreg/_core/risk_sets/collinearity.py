"""Which columns tell anything of their own."""

from __future__ import annotations

import numpy as np

from ..arrays import Array

# A share of a variance that is rounding error.
COLLINEAR = 1e-11
# The share of a column's variance that must be its own for it to be kept; well above that.
_LEAST_OWN_VARIANCE = 1e-8


def is_constant(values: Array) -> bool:
    """Whether the values differ by rounding error alone."""
    return bool(np.ptp(values) <= 1e-14 * np.abs(values).max())


def independent_columns(whole: Array, within_strata: Array | None = None) -> list[int]:
    """Return the columns that vary and, given enough rows, that earlier ones do not add up to."""
    exog = whole if within_strata is None else within_strata
    own = exog.var(axis=0) > COLLINEAR * whole.var(axis=0)
    varying = [k for k, column in enumerate(whole.T) if own[k] and not is_constant(column)]
    if len(exog) <= len(varying) or not varying:
        return varying
    left, kept = np.atleast_2d(np.corrcoef(exog[:, varying].T)), []
    for place, k in enumerate(varying):
        if left[place, place] > _LEAST_OWN_VARIANCE:
            left = left - np.outer(left[place], left[place]) / left[place, place]
            kept.append(k)
    return kept
