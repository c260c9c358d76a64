"""Drawing that the plots share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._core.arrays import Array
from ..exceptions import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def axes_or_new(ax: Axes | None, height: float = 4.2) -> Axes:
    """Return ``ax``, or the axes of a new figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(6.4, height), layout="constrained")[1]


def literal(text: object) -> str:
    """Keep dollar signs from starting mathematics."""
    return str(text).replace("$", r"\$")


def finish(ax: Axes, xlabel: str, ylabel: str) -> Figure:
    """Label the axes and return their figure."""
    ax.set(xlabel=literal(xlabel), ylabel=literal(ylabel))
    figure: Any = ax.figure
    return figure.figure


def legend(ax: Axes, handles: Sequence[Any], labels: Sequence[object]) -> None:
    """Add labelled lines to the legend. Setting the text last keeps labels that start with _."""
    from matplotlib.lines import Line2D

    earlier = ax.get_legend()
    known = (
        []
        if earlier is None
        else list(zip(earlier.legend_handles, earlier.get_texts(), strict=True))
    )
    texts = [text.get_text() for _, text in known] + [literal(label) for label in labels]
    lines = [handle or Line2D([], []) for handle, _ in known] + list(handles)
    for entry, text in zip(
        ax.legend(lines, ["-"] * len(lines), frameon=False).get_texts(), texts, strict=True
    ):
        entry.set_text(text)


def draw_curves(ax: Axes, x: Array, curves: Array, labels: Sequence[object]) -> None:
    """Draw lines with intervals from the 4 x lines x points array of `curves_of`."""
    from matplotlib.lines import Line2D

    lines = []
    for mean, lower, upper, bound in curves.transpose(1, 0, 2):
        lines += ax.plot(x, mean)
        color = lines[-1].get_color()
        ax.fill_between(x, lower, upper, color=color, alpha=0.18, linewidth=0)
        if np.isfinite(bound).any():
            ax.plot(x, bound, ":", color=color)
    if np.isfinite(curves[3]).any():
        lines.append(Line2D([], [], color="0.4", linestyle=":"))
        labels = [*labels, "not reached: more than this"]
    legend(ax, lines, labels)


def draw_contours(
    ax: Axes, x: Array, y: Array, values: Array, label: str, signed: bool = False, levels: Any = 12
) -> None:
    """Fill the contours of a len(y) x len(x) array; NaN shows as grey."""
    from matplotlib.colors import CenteredNorm

    if not np.isfinite(values).any():
        raise InputError(
            "There are too few similar subjects at risk anywhere in this plot, or follow-up does "
            "not reach the quantile. Try earlier times, or a smaller q."
        )
    style = {"cmap": "RdBu", "norm": CenteredNorm()} if signed else {"cmap": "viridis"}
    filled = ax.contourf(x, y, np.ma.masked_invalid(values), levels=levels, **style)
    ax.set_facecolor("0.82")
    ax.figure.colorbar(filled, ax=ax, label=literal(label))
