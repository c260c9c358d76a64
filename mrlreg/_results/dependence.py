"""Distance correlation between a covariate and the indices."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from .._core.arrays import Array
from ..exceptions import InputError


def distance_correlation_test(index: pd.DataFrame, covariate: Array) -> pd.DataFrame:
    """Test each index in O(n log n) time, leaving out incomplete rows."""
    try:
        import dcor
    except ImportError as error:
        raise ImportError(
            "test_dependence needs the package dcor: install mrlreg's 'dcor' extra."
        ) from error
    complete = np.isfinite(covariate) & index.notna().all(axis=1).to_numpy()
    other = covariate[complete]
    if len(other) < 5 or not np.ptp(other):
        raise InputError("The covariate must vary, over at least 5 complete rows.")
    other = (other - other.mean()) / other.std()
    rows = []
    for values in index.to_numpy()[complete].T:
        values = (values - values.mean()) / (values.std() or 1)
        statistic = (
            len(other) * dcor.u_distance_correlation_sqr(values, other, method="mergesort") + 1
        )
        correlation = dcor.distance_correlation(values, other, method="mergesort")
        rows.append((correlation, statistic, special.chdtrc(1, max(statistic, 0))))
    return pd.DataFrame(
        rows, index.columns, ["distance_correlation", "statistic", "pvalue"], dtype=float
    )
