"""One index on the scale of the log hazard."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .. import tuning
from ..arrays import Array, regularised_inverse
from ..data.sample import Sample
from ..data.whitening import WhitenedSample
from ..index.coefficients import IndexEstimate
from .cox import CoxScore
from .table import LinkProblem

# In squared SEs.
_TOLERANCE = 1e-3
# A range of the index under this proportion of the whole is rounding error.
_NO_SPREAD = 1e-8


def hazard_slope(sample: Sample, index: Array) -> tuple[float, float]:
    """Return Cox's coefficient of an index, and its variance if that index were known."""
    rows = WhitenedSample(replace(sample, exog=index))
    problem = LinkProblem(rows)
    cox = CoxScore.null(problem).maximised(lambda: None, _TOLERANCE)
    prior, unit = problem.prior.precision, rows.whitening.matrix.item()
    variance = (cox.variance + prior) / (cox.information + prior) ** 2
    return unit * cox.params.item(), unit**2 * variance.item()


def is_slope_uneven(sample: Sample, index: Array, slope: float, variance: float) -> bool:
    """Whether the `hazard_slope` is clearly another one without the two ends of the index.

    A long tail on which the link levels off then sets the scale, and all coefficients are too
    small. Under a linear link the variance of the gap is the difference of the two variances.
    """
    low, high = np.quantile(index, [tuning.SLOPE_TRIM, 1 - tuning.SLOPE_TRIM])
    middle = np.flatnonzero((low <= index) & (index <= high))
    inner = replace(sample, exog=index).take(middle)
    spread = np.ptp(inner.within_strata(inner.exog))
    if len(middle) == len(index) or spread < _NO_SPREAD * np.ptp(index) or not inner.event.any():
        return False
    inner_slope, inner_variance = hazard_slope(inner, inner.exog)
    error = np.sqrt(max(inner_variance - variance, variance))
    least = max(tuning.UNEVEN_SLOPE_Z * error, tuning.UNEVEN_SLOPE_GAP * abs(slope))
    return bool(abs(inner_slope - slope) > least)


def on_hazard_scale(estimate: IndexEstimate, slope: float, variance: float) -> tuple[Array, Array]:
    """Return every column's coefficient and its SE, from the `hazard_slope` of the basis."""
    basis, covariance = estimate.basis, slope**2 * estimate.covariance
    of_length = 0.0
    if covariance.any() and np.isfinite(covariance).all():
        of_length = 1 / (basis.T @ regularised_inverse(covariance) @ basis).item()
    covariance = (
        covariance + max(variance - tuning.SLOPE_VARIANCE_RATIO * of_length, 0) * basis @ basis.T
    )
    matrix = estimate.whitening.matrix
    return slope * matrix @ basis[:, 0], np.sqrt(np.sum(matrix @ covariance * matrix, axis=1))
