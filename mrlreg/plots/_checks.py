"""Coefficients, the choice of dimension, and calibration."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._results.plotted import plotted_scale_of
from .._results.prediction.margins import outcome_in_words
from .._results.wrapper import MRLResultsWrapper
from ._canvas import axes_or_new, draw_forest, finish, legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_coefficients(result: Any, *, alpha: float = 0.05, ax: Axes | None = None) -> Figure:
    """Plot the coefficients, but no intercept, with their intervals.

    Where one index has a weak reference, and for competing causes, they are Cox's. With several
    indices an interval may be unbounded, and is a dotted line. A penalised fit has none.

    Parameters
    ----------
    result : results
        A fitted model.
    alpha : float, default 0.05
        One minus the confidence level.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Figure
    """
    params, method = result.params, result.interval_method
    interval = f", with {100 * (1 - alpha):g}% interval"
    if plotted_scale_of(result) == "hazard":
        frame = result.summary_frame("hazard", alpha)[["estimate", "ci_lower", "ci_upper"]]
        names = [": ".join(map(str, x)) if isinstance(x, tuple) else x for x in frame.index]
        ax = draw_forest(ax, names, frame.to_numpy(), 0)
        return finish(ax, f"Cox's log hazard ratio{interval}", "Covariate")
    limits = np.full((len(params), 2), np.nan)
    if method != "none":
        limits = result.conf_int(alpha, *[method] * isinstance(result, MRLResultsWrapper))
    # An intercept would dwarf the effects.
    effects = slice(getattr(result, "k_constant", 0), None)
    ax = draw_forest(ax, list(params.index[effects]), np.column_stack([params, limits])[effects], 0)
    reference = getattr(result, "reference", None)
    relative = f" relative to {' and '.join(reference)}" if reference else ""
    label = "Penalised coefficient" if method == "none" else f"Coefficient{relative}{interval}"
    return finish(ax, label, "Covariate")


def plot_vic(selection: Any, *, ax: Axes | None = None) -> Figure:
    """Plot the validated information criterion against the number of indices.

    Parameters
    ----------
    selection : DimensionSelection
        From ``select_dimension``.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Figure
    """
    table, chosen = selection.table, selection.n_indices
    ax = axes_or_new(ax)
    lines = ax.plot(table.index, table["vic"].where(table["fitted"]), "o-") + ax.plot(
        table.index, table["penalty"], ":", color="0.4"
    )
    lines += ax.plot(
        [chosen], [table["vic"][chosen]], "o", markersize=14, fillstyle="none", color="C3"
    )
    legend(ax, lines, ["VIC", "penalty alone", "chosen"])
    ax.set_xticks(table.index)
    return finish(ax, "Number of indices", "Validated information criterion")


def plot_calibration(
    result: Any, new: Any = None, *, ax: Axes | None = None, **options: Any
) -> Figure:
    """Plot Kaplan-Meier restricted means against predicted remaining life, by group.

    Parameters
    ----------
    result : results
        A fitted model.
    new : DataFrame, optional
        Subjects with outcomes; by default the training rows.
    ax : Axes, optional
        Where to draw.
    **options
        Passed to ``result.calibration``, such as ``time``, ``tau``, ``window`` and ``n_groups``.

    Returns
    -------
    Figure
    """
    table = result.calibration(new, **options)
    observed, predicted = table["observed"], table["predicted"]
    ax = axes_or_new(ax)
    diagonal = ax.axline((predicted.mean(),) * 2, slope=1, color="0.5", linewidth=0.8)
    margins = [observed - table["observed_ci_lower"], table["observed_ci_upper"] - observed]
    points = ax.errorbar(predicted, observed, yerr=np.maximum(margins, 0), fmt="o", capsize=3)
    legend(ax, [points.lines[0], diagonal], ["groups of subjects", "perfect calibration"])
    start, horizon = table.attrs["time"], table.attrs["tau"]
    span = f"from {start:.4g} " * (start > 0) + f"up to {horizon:.4g}"
    cause = table.attrs.get("cause")
    method = "Kaplan-Meier" if cause is None else "Aalen-Johansen"
    return finish(ax, f"Predicted {outcome_in_words(cause)} {span}", f"{method} restricted mean")
