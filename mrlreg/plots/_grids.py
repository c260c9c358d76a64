"""Default grids, labels and masked predictions for plots."""

from __future__ import annotations

from contextlib import AbstractContextManager
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._caller import noting_warnings
from .._core.arrays import Array
from .._results.comparison import ComparisonResults
from .._results.contract import follow_up_of, index_quantile_of
from .._results.prediction_results import PredictionResults
from .._results.quantiles import QuantileResults
from .._results.query import LIFETIMES
from ..exceptions import ExtrapolationWarning, InputError

POINTS = 40
_MAX_LINES = 12


def masking() -> AbstractContextManager[list[str]]:
    """Hold back warnings about predictions that the plot leaves blank."""
    return noting_warnings(hold=ExtrapolationWarning)


def earliest(*results: Any) -> float:
    """Return 0, or if some fit has nobody at risk then, a time at which all have many."""
    return max(follow_up_of(result).earliest for result in results)


def at_risk_from(times: Any, *results: Any) -> Any:
    """Move the default time, 0, to where subjects are at risk."""
    return (earliest(*results) or 0) if isinstance(times, int) and times == 0 else times


class Question(NamedTuple):
    """What a plot asks of ``get_prediction``, apart from subjects and times."""

    which: str
    tau: Any
    window: Any
    q: float | None
    given: Any

    def of(self, *results: Any) -> Question:
        """Where nobody is at risk at time 0, count survival from a time at which many are."""
        first = earliest(*results)
        from_birth = self.which in ("survival", "cumhaz") and self.given is None
        needed = first or any(result.landmarks for result in results)
        return self._replace(given=first) if needed and from_birth else self

    def answer(self, result: Any, times: Any, new: Any = None, **where: Any) -> Any:
        """Predict for ``new``, or at an index and stratum, without warning of blanks."""
        with masking():
            return result.get_prediction(new, times, **where, **self._asdict())

    def time_grid(self, results: list[Any], times: Any) -> Array:
        """Return the given times, or a grid over the part of follow-up with data."""
        scales = [follow_up_of(result) for result in results]
        if times is not None:
            return scales[0].grid(at_risk_from(times, *results))
        first, last = (
            earliest(*results),
            min(scale.last_start(self.tau, self.window) for scale in scales),
        )
        if self.given is not None and not isinstance(self.given, str):
            first = float(scales[0].grid(self.given).min())
            if results[0].landmarks:
                last = min(first + min(result.window for result in results), scales[0].end)
        if first >= last:
            raise InputError("That leaves no stretch of follow-up to plot. Pass times=.")
        return np.linspace(first, last, POINTS)

    def time_label(self, result: Any) -> str:
        """Label the time axis, with the unit or else the column where that says anything."""
        unit = follow_up_of(result).unit
        name = "Time survived" if self.which in LIFETIMES else "Time"
        return name + ("" if unit in ("time", "exit", "stop", "endog") else f" ({unit})")


def curves_of(
    prediction: PredictionResults, shown: Array, alpha: float, simultaneous: bool = False
) -> Array:
    """Return estimate, limits, and the bound of an unreached quantile, as 4 x rows x times."""
    mean, (lower, upper) = prediction.predicted_mean, prediction.conf_int(alpha, simultaneous).T
    bound = np.full(len(mean), np.nan)
    if isinstance(prediction, QuantileResults):
        bound = prediction.summary_frame(alpha)["more_than"].to_numpy()
    rows = [mean, lower, np.fmin(upper, bound), np.where(np.isnan(mean), bound, np.nan)]
    return np.where(shown, np.reshape(rows, (4, *shown.shape)), np.nan)


def index_quantile(result: Any, share: float) -> Array:
    """Return a quantile of each training index."""
    if not result.n_indices:
        raise InputError(
            "This plot needs a model with covariates. Use plot_mrl for the marginal curve."
        )
    return index_quantile_of(result, share)


def index_grid(result: Any, axis: int = 0) -> Array:
    """Return a grid over the central 98% of one index."""
    if not 0 <= axis < max(result.n_indices, 1):
        raise InputError(f"axis must be from 0 to {result.n_indices - 1}; got {axis}.")
    low, high = (index_quantile(result, share)[axis] for share in (0.01, 0.99))
    return np.linspace(low, high, POINTS)


def index_points(result: Any, varied: dict[int, Array], at: Any) -> Array:
    """Return points along the varied axes, with the other indices at ``at`` or their medians."""
    fixed = (
        index_quantile(result, 0.5)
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


def strata_to_draw(result: Any, stratum: Any) -> list[Any]:
    """Return the stratum asked for, or by default all."""
    if stratum is not None or not result.strata:
        return [stratum]
    if len(result.strata) > _MAX_LINES:
        raise InputError(
            f"{len(result.strata)} strata are too many for a line each. Choose one with stratum=."
        )
    return list(result.strata)


def index_label(result: Any, axis: int = 0, prefix: str = "Index") -> str:
    """Label an index axis."""
    name = prefix if result.n_indices == 1 else f"{prefix} {axis + 1}"
    reference = getattr(result, "reference", None)
    return f"{name} (in units of {reference[axis]})" if reference else f"{name} (linear predictor)"


def _quantity(prediction: PredictionResults) -> str:
    which, q, given = prediction.which, prediction.q, prediction.given
    if q is not None:
        return "Median remaining life" if q == 0.5 else f"{100 * q:g}% quantile of remaining life"
    if which == "mrl":
        return "Remaining life " + _horizon(prediction)
    name = {"survival": "Survival probability", "cumhaz": "Cumulative hazard", "hazard": "Hazard"}
    if given is None:
        return name[which]
    return name[which] + (
        ", given survival so far" if np.ndim(given) else f", if alive at {given:.4g}"
    )


def _horizon(prediction: PredictionResults) -> str:
    if prediction.window is None:
        return f"up to {prediction.tau:.4g}"
    return f"in the next {prediction.window:.4g}"


def value_label(prediction: PredictionResults) -> str:
    """Label what was predicted or compared."""
    if not isinstance(prediction, ComparisonResults):
        return _quantity(prediction)
    if prediction.which == "mrl":
        return "Life gained " + _horizon(prediction)
    return f"{_quantity(prediction)}: treated minus control"
