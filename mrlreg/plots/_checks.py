"""Coefficients, and the choice of dimension."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._results.plotted import plotted_scale_of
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
