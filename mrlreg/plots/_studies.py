"""Simulated estimates beside the truth."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..exceptions import InputError
from ._canvas import axes_or_new, draw_contours, finish, legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..simulation import SimulatedSurface


def plot_study_surface(surface: SimulatedSurface, *, ax: Sequence[Axes] | None = None) -> Figure:
    """Plot the true remaining life, the average estimate and its error, side by side.

    The contours run over time and the index, or at the first time over two indices.

    Parameters
    ----------
    surface : SimulatedSurface
        From `mrlreg.simulation.run_surface`.
    ax : three Axes, optional
        Where to draw.

    Returns
    -------
    Figure
    """
    from matplotlib import pyplot, ticker

    panels = np.array([surface.truth, surface.estimate, surface.estimate - surface.truth])
    x, y, labels = surface.times, surface.index[:, 0], ("Time survived", "Index")
    if surface.index.shape[1] > 1:
        (x, column), (y, row) = (
            np.unique(axis, return_inverse=True) for axis in surface.index.T[:2]
        )
        on_grid = np.full((3, len(y), len(x)), np.nan)
        on_grid[:, row, column] = panels[:, :, 0]
        panels, labels = on_grid, ("Index 1", "Index 2")
    axes: Any = (
        pyplot.subplots(1, 3, figsize=(13, 3.6), layout="constrained")[1] if ax is None else ax
    )
    if np.size(axes) != 3:
        raise InputError("plot_study_surface draws three panels; pass ax as three Axes.")
    shared = ticker.MaxNLocator(12).tick_values(np.nanmin(panels[:2]), np.nanmax(panels[:2]))
    for panel, values, title in zip(
        np.ravel(axes), panels, ("Truth", "Average estimate", "Error"), strict=True
    ):
        error = title == "Error"
        label = "Estimate minus truth" if error else f"Remaining life up to {surface.tau:.3g}"
        draw_contours(panel, x, y, values, label, signed=error, levels=12 if error else shared)
        panel.set_title(title)
        figure = finish(panel, *labels)
    return figure


def plot_study_curves(
    surfaces: SimulatedSurface | Sequence[SimulatedSurface], *, ax: Axes | None = None
) -> Figure:
    """Plot average estimates against the truth, along time or along one index.

    Parameters
    ----------
    surfaces : SimulatedSurface or list of them
        From `mrlreg.simulation.run_surface`, one for each estimator, all at a single
        ``index`` value or all at a single time.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Figure
    """
    runs = list(surfaces) if isinstance(surfaces, Sequence) else [surfaces]
    first = runs[0]
    if min(first.truth.shape) > 1 or not all(
        np.array_equal(run.truth, first.truth) for run in runs
    ):
        raise InputError(
            "plot_study_curves needs runs on the same points, with one index value or one time."
        )
    if len(first.index) == 1:
        x = first.times
        xlabel = "Time survived"
        title = "At index " + ", ".join(f"{v:g}" for v in first.index[0])
    else:
        axis = int(np.ptp(first.index, axis=0).argmax())
        xlabel = "Index" if first.index.shape[1] == 1 else f"Index {axis + 1}"
        x, title = first.index[:, axis], f"At time {first.times[0]:.3g}"
    ax = axes_or_new(ax)
    lines = ax.plot(x, first.truth.ravel(), color="black", linewidth=2)
    for run in runs:
        lines += ax.plot(x, run.estimate.ravel(), "--")
    legend(ax, lines, ["truth", *(run.estimator for run in runs)])
    ax.set_title(title)
    return finish(ax, xlabel, f"Remaining life up to {first.tau:.3g}")
