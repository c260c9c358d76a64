"""Default grids, labels and masked predictions for plots."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._caller import noting_warnings
from .._core.arrays import Array
from .._core.curves.quantities import LOSSES, QUANTITIES, Quantity, quantity_of
from .._input.options import choice, is_default_time, warn_of_unused
from .._input.tables import as_table
from .._input.time_unit import if_alive_at, singular, stretch_in_words, time_in_words, with_unit
from .._results.contract import follow_up_of
from .._results.plotted import covariates_of, index_quantile_of, middle_subjects_of
from .._results.prediction.comparison import ComparisonResults
from .._results.prediction.margins import outcome_in_words, sentence_case
from .._results.prediction.quantiles import QuantileResults
from .._results.prediction.results import PredictionResults
from ..exceptions import ExtrapolationWarning, InputError
from ._canvas import LEGEND_WIDTH

POINTS = 40
_MAX_LINES = 12
# A legend that names more columns than this hides its plot.
_MOST_NAMED = 8
# If more than this proportion outlive the horizon, remaining life is mostly the line tau - t.
_OUTLIVING = 0.5
_ROUND_NUMBERS = np.array([1, 2, 5])


def masking() -> AbstractContextManager[list[str]]:
    """Hold back warnings about predictions that the plot leaves blank."""
    return noting_warnings(hold=ExtrapolationWarning)


def earliest(*results: Any) -> float:
    """Return 0, or if some fit has nobody at risk then, a time at which all have many."""
    return max(follow_up_of(result).earliest for result in results)


def at_risk_from(times: Any, *results: Any) -> Any:
    """Move the default time, 0, to where subjects are at risk."""
    return (earliest(*results) or 0) if is_default_time(times) else times


class Question(NamedTuple):
    """What a plot asks of ``get_prediction``, apart from subjects and times."""

    which: str
    tau: Any
    window: Any
    q: float | None
    given: Any

    @property
    def quantity(self) -> Quantity:
        return quantity_of(choice("which", self.which, [*QUANTITIES, *LOSSES]))

    def of(self, *results: Any) -> Question:
        """Where nobody is at risk at time 0, count survival from a time at which many are."""
        first = earliest(*results)
        from_birth = self.quantity.starts_at_given and self.given is None
        needed = first or any(result.landmarks for result in results)
        return self._replace(given=first) if needed and from_birth else self

    def over_time(self, times: Any, *results: Any) -> Question:
        """For a default plot against time, take a window if most outlive the horizon."""
        scales = [follow_up_of(result) for result in results]
        chosen = any(each is not None for each in (times, self.tau, self.window))
        if (
            chosen
            or self.which != "mrl"
            or any(s.landmarks or s.period or s.splice for s in scales)
        ):
            return self
        grid = self.time_grid(list(results), None)
        if min(self._outliving(result, grid) for result in results) <= _OUTLIVING:
            return self
        half = np.ptp(grid) / 2
        lengths = _ROUND_NUMBERS * 10 ** np.floor(np.log10(half))
        return self._replace(window=float(lengths[lengths <= half].max(initial=lengths[0])))

    def _outliving(self, result: Any, times: Array) -> float:
        """Return the proportion of typical subjects who outlive the horizon, over all times."""
        strata = result.strata and result.strata[:_MAX_LINES]
        proportions = self.answer(result, times, **middle_subjects_of(result, strata)).tail_mass
        return float(pd.Series(proportions).mean())

    def answer(self, result: Any, times: Any, new: Any = None, **where: Any) -> Any:
        """Predict for ``new``, or at an index and stratum, without warning of blanks."""
        with masking():
            return result.get_prediction(new, times, **where, **self._asdict())

    def time_grid(self, results: list[Any], times: Any) -> Array:
        """Return the given times, or a grid over the part of follow-up with data."""
        scales = [follow_up_of(result) for result in results]
        if times is not None:
            return scales[0].grid(at_risk_from(times, *results))
        first = earliest(*results)
        last = min(scale.last_start(self.tau, self.window) for scale in scales)
        if self.given is not None and not isinstance(self.given, str):
            first = float(scales[0].grid(self.given).min())
            if results[0].landmarks:
                last = min(first + min(result.window for result in results), scales[0].end)
        if first >= last:
            raise InputError("That leaves no stretch of follow-up to plot. Pass times=.")
        return np.linspace(first, last, POINTS)

    def time_label(self, result: Any) -> str:
        """Label the time axis."""
        name = "Time survived" if self.quantity.ends_at_horizon else "Time"
        return with_unit(name, follow_up_of(result).axis_unit)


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


def index_quantile(result: Any, q: float) -> Array:
    """Return a quantile of each training index."""
    if not result.n_indices:
        raise InputError(
            "This plot needs a model with covariates. Use plot_mrl for the marginal curve."
        )
    return index_quantile_of(result, q)


def index_grid(result: Any, axis: int = 0) -> Array:
    """Return a grid over the central 98% of one index."""
    if not 0 <= axis < max(result.n_indices, 1):
        raise InputError(f"axis must be from 0 to {result.n_indices - 1}; got {axis}.")
    low, high = (index_quantile(result, q)[axis] for q in (0.01, 0.99))
    return np.linspace(low, high, POINTS)


def index_points(result: Any, varied: dict[int, Array], at: Any) -> Array:
    """Return points along the varied axes, with the other indices at ``at`` or their medians."""
    if at is not None and len(varied) == result.n_indices:
        warn_of_unused("at", "here: it holds the indices that do not vary, and there are none.")
    fixed = (
        index_quantile(result, 0.5)
        if at is None
        else np.broadcast_to(at, result.n_indices).astype(float)
    )
    points = np.tile(fixed, (len(next(iter(varied.values()))), 1))
    for axis, values in varied.items():
        points[:, axis] = values
    return points


def _in_lines(parts: list[str]) -> str:
    text = parts[0]
    for part in parts[1:]:
        full = len(text.rpartition("\n")[2] + part + ", ") > LEGEND_WIDTH
        text += (",\n" if full else ", ") + part
    return text


def _differences(new: Any, results: Sequence[Any]) -> list[str] | None:
    """Return, for each subject, the values of the covariates in which the subjects differ."""
    if new is None or isinstance(new, np.ndarray | list | pd.Series):
        return None
    given = new if isinstance(new, Mapping) else as_table(new)
    names = dict.fromkeys(name for result in results for name in covariates_of(result))
    texts = {
        name: [f"{x:.4g}" if isinstance(x, float) else str(x) for x in given[name]]
        for name in names
        if name in given and np.ndim(given[name])
    }
    differing = [name for name, values in texts.items() if len(set(values)) > 1]
    columns = [[f"{name} = {x}" for x in texts[name]] for name in differing[:_MOST_NAMED]]
    more = ["…"] if len(differing) > _MOST_NAMED else []
    return [_in_lines([*row, *more]) for row in zip(*columns, strict=True)] or None


def line_labels(labels: pd.Index, new: Any, *results: Any) -> list[object]:
    """Name one line for each subject: by the row's name, or by the values in which they differ."""
    if len(labels) > _MAX_LINES:
        raise InputError(
            f"{len(labels)} subjects are too many to draw a line each; pass at most {_MAX_LINES}."
        )
    if not all(isinstance(label, int | np.integer) for label in labels):
        return list(labels)
    numbered, values = [f"subject {label}" for label in labels], _differences(new, results)
    if values is None:
        return list(numbered)
    if len(set(values)) == len(values):
        return list(values)
    return [f"{number}: {own}" for number, own in zip(numbered, values, strict=True)]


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
    unit = prediction.unit
    if q is not None:
        name = "Median" if q == 0.5 else f"{100 * q:g}% quantile of"
        return with_unit(f"{name} remaining life", unit)
    name = quantity_of(which).label
    if which == "time_lost":
        name = sentence_case(outcome_in_words(prediction.cause))
    if quantity_of(which).ends_at_horizon:
        return f"{with_unit(name, unit)} {horizon_label(prediction)}"
    if unit and which == "hazard":
        name += f" per {singular(unit)}"
    if given is None:
        return name
    return name + (", given survival so far" if np.ndim(given) else if_alive_at(float(given), unit))


def horizon_label(prediction: PredictionResults) -> str:
    """Say up to when time is counted."""
    if prediction.tau is not None:
        return stretch_in_words(0, prediction.tau, prediction.unit)
    return f"in the next {time_in_words(prediction.window, prediction.unit, 4)}"


def value_label(prediction: PredictionResults) -> str:
    """Label what was predicted or compared."""
    label = _quantity(prediction)
    if isinstance(prediction, ComparisonResults):
        gain = f"{with_unit('Life gained', prediction.unit)} {horizon_label(prediction)}"
        label = gain if prediction.which == "mrl" else f"{label}: treated minus control"
    return label + " (extrapolated)" * prediction.uses_tail


def tail_times(*results: Any) -> tuple[float, float] | None:
    """Return the first splice and the first end of follow-up among any extrapolated fits."""
    tails = [scale for scale in map(follow_up_of, results) if scale.splice]
    if not tails:
        return None
    return min(x.splice or 0 for x in tails), min(x.last_exit for x in tails)
