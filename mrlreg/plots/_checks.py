"""Coefficients, the choice of dimension, and calibration."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ._canvas import axes_or_new, finish, legend, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_coefficients(result: Any, *, alpha: float = 0.05, ax: Axes | None = None) -> Figure:
    """Plot the free coefficients, but no intercept, with the intervals of the summary.

    An unbounded interval is a dotted line. A penalised fit has none.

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
    limits = [np.nan * params] * 2 if method == "none" else result.conf_int(alpha, method)
    # An intercept would dwarf the effects.
    effects = slice(getattr(result, "k_constant", 0), None)
    params, limits = params.iloc[effects], [limits[side].iloc[effects] for side in (0, 1)]
    places = np.arange(len(params))
    ax = axes_or_new(ax, height=1.4 + 0.3 * len(params))
    ax.axvline(0, color="0.5", linewidth=0.8)
    margins = np.array([params - limits[0], limits[1] - params])
    unbounded = np.isinf(margins).any(axis=0)
    bars = ax.errorbar(
        params, places, xerr=np.where(unbounded, np.nan, margins), fmt="o", capsize=3
    )
    for place in places[unbounded]:
        ax.axhline(place, color=bars.lines[0].get_color(), linestyle=":")
    ax.set_yticks(places, [literal(name) for name in params.index])
    ax.set_ylim(len(params) - 0.5 + (not len(params)), -0.5)
    reference = getattr(result, "reference", None)
    relative = f" relative to {' and '.join(reference)}" if reference else ""
    label = f"Coefficient{relative}, with {100 * (1 - alpha):g}% interval"
    return finish(ax, "Penalised coefficient" if method == "none" else label, "Covariate")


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
    return finish(ax, f"Predicted remaining life {span}", "Kaplan-Meier restricted mean")
