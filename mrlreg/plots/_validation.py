"""Calibration and decision curves."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._input.options import checks_options, choice, refuse_unknown
from .._input.time_unit import stretch_in_words, with_unit
from .._results.contract import follow_up_of
from .._results.prediction.margins import outcome_in_words
from .._results.validation.results import ValidationResults
from ..exceptions import InputError
from ._canvas import axes_or_new, finish, legend, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The inches of a panel, and the characters in a line of its label.
_INCHES, _LABEL_WIDTH = (4.6, 4.6), 46
# The bars of the spread of predictions, and the tallest as a proportion of the axes.
_BARS, _TALLEST = 50, 0.12
_DIAGONAL: dict[str, Any] = {"slope": 1, "color": "0.5", "linewidth": 0.8}


def _draw_groups(ax: Axes, table: pd.DataFrame, **style: Any) -> Any:
    observed = table["observed"]
    margins = [observed - table["observed_ci_lower"], table["observed_ci_upper"] - observed]
    return ax.errorbar(table["predicted"], observed, np.maximum(margins, 0), fmt="o", **style)[0]


def _grouped(table: pd.DataFrame, unit: str | None, ax: Axes | None) -> Figure:
    ax, cause = axes_or_new(ax), table.attrs.get("cause")
    diagonal = ax.axline((table["predicted"].mean(),) * 2, **_DIAGONAL)
    points = _draw_groups(ax, table, capsize=3)
    legend(ax, [points, diagonal], ["groups of subjects", "perfect calibration"])
    span = stretch_in_words(table.attrs["time"], table.attrs["tau"], unit)
    predicted = f"{with_unit(outcome_in_words(cause), unit)} {span}"
    method = "Kaplan-Meier" if cause is None else "Aalen-Johansen"
    return finish(ax, f"Predicted {predicted}", f"{method} restricted mean")


def _smooth(validation: ValidationResults, which: str, alpha: float, ax: Axes) -> Figure:
    curve, each = validation.calibration_curve(which, alpha), validation.predictions
    x, interval = curve["predicted"], f"with {100 * (1 - alpha):g}% band"
    lines: list[Any] = ax.plot(x, curve["observed"], marker="o" if len(x) == 1 else "")
    ax.fill_between(x, curve["ci_lower"], curve["ci_upper"], alpha=0.18, linewidth=0)
    labels = [f"{'corrected' if validation.is_internal else 'observed'}, {interval}"]
    if validation.is_internal:
        lines, labels = lines + ax.plot(x, curve["apparent"], "k:"), [*labels, "apparent"]
    elif which == "mrl":
        groups = validation.calibration(alpha=alpha)
        lines.append(_draw_groups(ax, groups, color="0.3", markersize=3, linewidth=0.8))
        labels.append("fifths of the subjects")
    lines.append(ax.axline((x.mean(),) * 2, **_DIAGONAL))
    counts, edges = np.histogram(each[which], _BARS, weights=each["weight"])
    spread: dict[str, Any] = {
        "fill": True,
        "color": "0.6",
        "linewidth": 0,
        "transform": ax.get_xaxis_transform(),
    }
    lines.append(ax.stairs(_TALLEST * counts / counts.max(), edges, zorder=0, **spread))
    shown = np.append(curve.to_numpy(), each[which])
    low, high = np.nanmin(shown), np.nanmax(shown)
    margin = (high - low) * np.array([-_TALLEST, 0.03]) if high > low else np.array([-0.1, 0.1])
    ax.set(xlim=(ends := np.add([low, high], margin)), ylim=ends, aspect="equal")
    legend(ax, lines, [*labels, "perfect calibration", "spread of the predictions"])
    outcome = validation.risk if which == "risk" else with_unit(validation.outcome, validation.unit)
    predicted = (
        f"Predicted {outcome} {stretch_in_words(validation.time, validation.tau, validation.unit)}"
    )
    return finish(ax, *(textwrap.fill(x, _LABEL_WIDTH) for x in (predicted, f"Observed {outcome}")))


def plot_calibration(result: Any, new: Any = None, *, ax: Any = None, **options: Any) -> Figure:
    """Plot what was observed against what was predicted.

    A validation gets smooth curves with pointwise bands, of the risk and of remaining life, over
    the spread of the predictions. A fit gets the Kaplan-Meier restricted means of a few groups.

    Parameters
    ----------
    result : ValidationResults or results
        From ``validate``, or a fitted model.
    new : DataFrame, optional
        For a fit: subjects with outcomes; by default the training rows.
    ax : Axes or list of Axes, optional
        Where to draw. A single set of axes gets one curve of a validation, by default the risk's.
    **options
        For a validation, ``alpha``, and ``which``, ``"risk"`` or ``"mrl"``, for that curve alone.
        For a fit they go to ``result.calibration``, such as ``time``, ``tau`` and ``n_groups``.

    Returns
    -------
    Figure

    References
    ----------
    Austin PC, Harrell FE, van Klaveren D (2020). Graphical calibration curves and the integrated
    calibration index (ICI) for survival models. Statistics in Medicine 39, 2714-2742. This whole
    entry is unverified.
    """
    if not isinstance(result, ValidationResults):
        return _grouped(result.calibration(new, **options), follow_up_of(result).unit, ax)
    if new is not None:
        raise InputError("A validation has its subjects already. Pass new ones to validate().")
    refuse_unknown(options, ("which", "alpha"), "plot_calibration() of a validation")
    kinds = [which for which in ("risk", "mrl") if which in result.predictions]
    if options.get("which") is not None:
        kinds = [choice("which", options["which"], ("risk", "mrl"))]
    kinds = kinds[:1] if ax is not None and np.size(ax) == 1 else kinds
    for which, panel in zip(kinds, panels(ax, len(kinds), _INCHES), strict=True):
        figure = _smooth(result, which, options.get("alpha", 0.05), panel)
    return figure


@checks_options
def plot_decision_curve(
    validation: ValidationResults, thresholds: Any = None, *, ax: Axes | None = None
) -> Figure:
    """Plot the net benefit of treating by the predicted risk, beside treating all or nobody.

    The model is of use at the thresholds where its curve lies above both others.

    Parameters
    ----------
    validation : ValidationResults
        From ``validate``.
    thresholds : array_like, optional
        As for its ``net_benefit``: the risks above which somebody might choose to treat.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Figure
    """
    if not isinstance(validation, ValidationResults):
        raise InputError(
            f"plot_decision_curve needs a validation; got {type(validation).__name__}. Pass "
            "result.validate(new), or result.validate()."
        )
    table, ax = validation.net_benefit(thresholds).sort_index(), axes_or_new(ax)
    lines = ax.plot(table["model"]) + ax.plot(table["all"], "--", color="0.3")
    lines.append(ax.axhline(0, color="0.5", linewidth=0.8))
    if (top := table.to_numpy().max()) > 0:
        # Treating all falls without bound.
        ax.set_ylim(min(table["model"].min(), 0) - 0.1 * top, 1.08 * top)
    model = "the model, corrected for optimism" if validation.is_internal else "the model"
    legend(ax, lines, [f"treat by {model}", "treat all", "treat nobody"])
    span = stretch_in_words(validation.time, validation.tau, validation.unit)
    return finish(ax, f"Threshold for the {validation.risk} {span}", "Net benefit")
