"""Default grids, labels and masked predictions for plots."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._results.contract import follow_up_of
from .._results.prediction_results import PredictionResults
from ..exceptions import ExtrapolationWarning, InputError

POINTS = 40
_MAX_LINES = 12


@contextmanager
def masking() -> Iterator[None]:
    """Silence warnings about predictions that the plot leaves blank."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ExtrapolationWarning)
        yield


def curves_of(
    prediction: PredictionResults, shown: Array, alpha: float, simultaneous: bool = False
) -> Array:
    """Return estimate, lower and upper limit as a (3, rows, times) array."""
    stacked = np.vstack([prediction.predicted_mean, prediction.conf_int(alpha, simultaneous).T])
    return np.where(shown, stacked.reshape(3, *shown.shape), np.nan)


def time_grid(results: list[Any], times: Any, tau: Any) -> Array:
    """Return the given times, or a grid over the part of follow-up with data."""
    if times is not None:
        return follow_up_of(results[0]).grid(times)
    ends = [
        min(0.95 * follow_up_of(fit).horizon(tau), np.quantile(fit.model.endog, 0.95))
        for fit in results
    ]
    return np.linspace(0, min(ends), POINTS)


def index_quantiles(result: Any, shares: Any) -> Array:
    """Return quantiles of the training indices, one column an index."""
    if not result.n_indices:
        raise InputError(
            "This plot needs a model with covariates. Use plot_mrl for the marginal curve."
        )
    return np.quantile(result.transform().to_numpy(), shares, axis=0)


def index_grid(result: Any, axis: int = 0) -> Array:
    """Return a grid over the central 98% of one index."""
    if not 0 <= axis < max(result.n_indices, 1):
        raise InputError(f"axis must be from 0 to {result.n_indices - 1}; got {axis}.")
    low, high = index_quantiles(result, [0.01, 0.99])[:, axis]
    return np.linspace(low, high, POINTS)


def index_points(result: Any, varied: dict[int, Array], at: Any) -> Array:
    """Return points along the varied axes, with the other indices at ``at`` or their medians."""
    fixed = (
        index_quantiles(result, 0.5)
        if at is None
        else np.broadcast_to(at, result.n_indices).astype(float)
    )
    points = np.tile(fixed, (len(next(iter(varied.values()))), 1))
    for axis, values in varied.items():
        points[:, axis] = values
    return points


def line_labels(labels: pd.Index) -> list[object]:
    """Name one line for each subject."""
    if len(labels) > _MAX_LINES:
        raise InputError(
            f"{len(labels)} subjects are too many to draw a line each; pass at most {_MAX_LINES}."
        )
    return [
        f"subject {label}" if isinstance(label, int | np.integer) else label for label in labels
    ]


def time_label(result: Any) -> str:
    """Label the time axis, with the unit or else the column where that says anything."""
    unit = follow_up_of(result).unit
    return "Time survived" + ("" if unit in ("time", "exit", "endog") else f" ({unit})")


def index_label(result: Any, axis: int = 0, prefix: str = "Index") -> str:
    """Label an index axis."""
    name = prefix if result.n_indices == 1 else f"{prefix} {axis + 1}"
    reference = getattr(result, "reference", None)
    return f"{name} (in units of {reference[axis]})" if reference else f"{name} (linear predictor)"


def value_label(prediction: PredictionResults) -> str:
    """Label what was predicted."""
    labels = {"survival": "Survival probability", "cumhaz": "Cumulative hazard", "hazard": "Hazard"}
    return labels.get(prediction.which, f"Remaining life up to {prediction.tau:.4g}")
