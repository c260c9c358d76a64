"""Finding rows whose covariates lie absurdly far out."""

from __future__ import annotations

import numpy as np

from .. import tuning
from ..arrays import Array
from .sample import Sample

# A gross outlier inflates the SD too, but still lies this many SDs out. Other columns need no sort.
_SUSPECT_SDS = 4.5


def outlying_rows(sample: Sample) -> Array:
    """Mark rows with a covariate so far out that it would set the scale alone."""
    exog, frequency = sample.exog, sample.frequency
    outlying = np.zeros(len(sample), dtype=bool)
    proportion = frequency / frequency.sum()
    centred = exog - proportion @ exog
    np.square(centred, out=centred)
    suspect = centred.max(axis=0, initial=0) > _SUSPECT_SDS**2 * (proportion @ centred)
    for column in np.flatnonzero(suspect):
        values = exog[:, column]
        low, middle, high = np.quantile(
            values,
            [0.05, 0.5, 0.95],
            weights=frequency if frequency.max() > 1 else None,
            method="inverted_cdf",
        )
        if high > low:
            outlying |= np.abs(values - middle) > tuning.OUTLIER_RANGES * (high - low)
    if outlying.any():
        rest = exog[~outlying]
        spread = rest.std(axis=0)
        # Keep the rows if they alone identify some coefficient.
        if (
            not spread.all()
            or sample.event[~outlying].sum() < 2
            or np.linalg.matrix_rank(np.corrcoef(rest.T), tol=1e-10) < len(spread)
        ):
            outlying[:] = False
    return outlying
