"""What the plots read of a fit, beside its answers."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array, spread_rows
from .._input.dataset import Dataset
from .contract import INDEX_QUANTILES, fitted


def plotted_scale_of(result: Any) -> str:
    """Return the scale on which to plot the coefficients of a fit, or of pooled fits."""
    return str(result._plotted_scale)


def covariates_of(result: Any) -> list[str]:
    """Return the columns of the data that a fit predicts from."""
    dataset = fitted(result, "This function")._dataset
    return [
        *dataset.coding.columns.values(),
        *(dataset.strata.columns.values() if dataset.strata else ()),
    ]


def distinct_subjects_of(result: Any, most: int) -> pd.DataFrame | None:
    """Return each kind of subject in the data, if there are from 2 to ``most`` kinds."""
    dataset = fitted(result, "This function")._dataset
    coding = dataset.coding
    if not dataset.has_rows or dataset.strata or coding.unrepeatable or not coding.columns:
        return None
    kinds = coding.frame.drop_duplicates()
    if not 2 <= len(kinds) <= most:
        return None
    return kinds.sort_values(list(kinds), ignore_index=True).rename(columns=coding.columns)


def report_of(result: Any, time: Any, tau: Any, cause: Any) -> tuple[Dataset, float, float, Any]:
    """Return a fit's data, and the time, the horizon and the cause as its summary reads them."""
    fit = fitted(result, "This function")
    return fit._dataset, *fit._report_span(time, tau), fit._cause_of(cause)


def some_subjects_of(result: Any, most: int) -> dict[str, Any]:
    """Return up to so many rows that stand for the fitted ones, as arguments of ``get_average``."""
    fit = fitted(result, "This function")
    dataset, sample = fit._dataset, fit._rows.sample
    rows, weights = spread_rows(sample.exog @ fit._beta[:, 0], sample.weight, most)
    frame = dataset.coding.frame.iloc[dataset.order[fit._rows.retained[rows]]]
    strata = None
    if dataset.strata and sample.strata:
        strata = np.array(dataset.strata.labels)[sample.strata.codes[rows]]
    new = frame.rename(columns=dataset.coding.columns).reset_index(drop=True)
    return {"new": new, "weights": weights, "stratum": strata}


def middle_subjects_of(result: Any, strata: list[str] | None) -> dict[str, Any]:
    """Return a subject at the median index in each stratum, as arguments of ``get_prediction``."""
    fit, count = fitted(result, "This function"), len(strata or [0])
    coding, median = fit._dataset.coding, index_quantile_of(result, 0.5)
    if not coding.departures.timings:
        return {"index": np.tile(median, (count, 1)), "stratum": strata}
    nearest = np.abs(coding.encode(coding.frame) @ fit._beta - median).sum(axis=1).argmin()
    new = coding.frame.iloc[[nearest] * count].rename(columns=coding.columns)
    return {"new": new.reset_index(drop=True), "stratum": strata}


def index_quantile_of(result: Any, q: float) -> Array:
    """Return a quantile of each training index, for one of `INDEX_QUANTILES`."""
    return fitted(result, "This function")._index_quantiles[INDEX_QUANTILES.index(q)]


def mean_index_of(result: Any) -> Array:
    """Return the indices of a subject who has the mean of each column."""
    fit = fitted(result, "This function")
    return fit._rows.whitening.centre @ fit._beta
