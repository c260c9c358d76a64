"""Finding a single value that moves a fit by itself."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .. import tuning
from ..data.outliers import far_values
from ..data.sample import Sample
from .cox import CoxFit

# To first order, a row of high leverage may show only this fraction of the move that it causes.
_UNDERSTATED = 0.1
# Each costs a fit.
_MOST_REFITS = 3


class LoneValue(NamedTuple):
    """The variable with that value, the column whose coefficient it moves most, and by how far."""

    variable: int
    column: int
    errors: float


def lone_value(sample: Sample) -> LoneValue | None:
    """Return a far value without whose rows one of Cox's coefficients moves by many SEs.

    Cox's model stands in for any other, since it is quick and takes each number as typed.
    """
    farthest = {k: distance == distance.max() for k, distance in far_values(sample)}
    # A code for a missing value may stand in a few rows.
    farthest = {
        k: rows for k, rows in farthest.items() if sample.count(rows) <= tuning.SPARSE_EVENTS
    }
    if not farthest or sample.n_events <= sample.exog.shape[1] + 1:
        return None
    fit = CoxFit.of(sample)
    params, covariance, _ = fit.estimate
    start, errors = np.nan_to_num(params, posinf=0, neginf=0), np.sqrt(np.diag(covariance))
    moved = {k: np.abs(fit.influence[rows].sum(axis=0)) for k, rows in farthest.items()}
    sizes = {k: np.nan_to_num(move / errors).max() for k, move in moved.items()}
    for k in sorted(sizes, key=lambda k: -sizes[k])[:_MOST_REFITS]:
        if sizes[k] > _UNDERSTATED * tuning.LONE_MOVE and sample.event[~farthest[k]].any():
            others = CoxFit.of(sample.take(np.flatnonzero(~farthest[k])), start).estimate
            with np.errstate(invalid="ignore"):
                moves = np.abs(others.params - params) / np.sqrt(np.diag(others.covariance))
            moves[~np.isfinite(moves)] = 0
            if moves.max() > tuning.LONE_MOVE:
                return LoneValue(k, int(moves.argmax()), float(moves.max()))
    return None
