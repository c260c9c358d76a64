"""Drawing that the plots share."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._caller import warn
from .._core.arrays import Array
from ..exceptions import ExtrapolationWarning, InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_NO_WIDTH = "\u200b"
# In characters, for a figure of the usual size: a label beside a curve's axes, that of a row, one
# in a legend, and one along each axis.
SIDE_WIDTH, _ROW_WIDTH, LEGEND_WIDTH, _X_WIDTH, _Y_WIDTH = 22, 38, 50, 64, 52
LINE_INCHES = 0.18
# The panels in a row.
_ACROSS = 3


def axes_or_new(ax: Axes | None, height: float = 4.2) -> Axes:
    """Return ``ax``, or the axes of a new figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(6.4, height), layout="constrained")[1]


def panels(ax: Any, count: int, inches: tuple[float, float]) -> list[Axes]:
    """Return the axes that were given, or those of a new figure with panels of this size."""
    if ax is not None:
        if np.size(ax) != count:
            raise InputError(f"ax must hold one set of axes for each of the {count} panels.")
        return list(np.ravel(ax))
    from matplotlib import pyplot

    down, across = -(-count // _ACROSS), min(count, _ACROSS)
    figure = pyplot.figure(figsize=(inches[0] * across, inches[1] * down), layout="constrained")
    return [figure.add_subplot(down, across, place + 1) for place in range(count)]


def literal(text: object) -> str:
    """Keep dollar signs from starting mathematics."""
    return str(text).replace("$", r"\$")


def wrapped(text: object, width: int) -> str:
    """Do as `literal`, and break each long line, so that a label cannot crush its plot."""
    lines = str(text).split("\n")
    return literal("\n".join(textwrap.fill(x, width) if len(x) > width else x for x in lines))


def two_digits(time: float) -> float:
    """Round a positive time down to two digits."""
    step = 10 ** (np.floor(np.log10(time)) - 1)
    return float(np.floor(time / step) * step)


def lines_in(labels: Sequence[str]) -> int:
    """Return the number of lines in the tallest of some labels."""
    return max((label.count("\n") + 1 for label in labels), default=1)


def label_rows(
    ax: Axes | None, labels: Sequence[object], row: float = 0.32, width: int = _ROW_WIDTH
) -> Axes:
    """Return axes with a row for each label, from the top down, each at least ``row`` inches."""
    texts = [wrapped(label, width) for label in labels]
    ax = axes_or_new(ax, height=1.4 + len(texts) * max(row, LINE_INCHES * (lines_in(texts) + 0.5)))
    ax.set_yticks(range(len(texts)), texts)
    ax.set_ylim(max(len(texts), 1) - 0.5, -0.5)
    return ax


def finish(ax: Axes, xlabel: str, ylabel: str) -> Figure:
    """Label the axes and return their figure."""
    ax.set(xlabel=wrapped(xlabel, _X_WIDTH), ylabel=wrapped(ylabel, _Y_WIDTH))
    figure: Any = ax.figure
    return figure.figure


def legend(
    ax: Axes,
    handles: Sequence[Any],
    labels: Sequence[object],
    title: object = None,
    beside: bool = False,
) -> None:
    """Label some lines, and list them after the labelled ones that the axes had."""
    width = SIDE_WIDTH if beside else LEGEND_WIDTH
    for handle, label in zip(handles, (wrapped(x, width) for x in labels), strict=True):
        # matplotlib hides a label that starts with an underscore.
        handle.set_label(_NO_WIDTH * label.startswith("_") + label)
    earlier, (lines, texts) = ax.get_legend(), ax.get_legend_handles_labels()
    # A legend that was given its own texts has entries that no line is labelled with.
    entries = zip(earlier.legend_handles, earlier.get_texts(), strict=True) if earlier else ()
    given = [
        (line, text.get_text())
        for line, text in entries
        if line is not None
        and text.get_text() not in (*texts, *(t.lstrip(_NO_WIDTH) for t in texts))
    ]
    lines, texts = [line for line, _ in given] + lines, [text for _, text in given] + texts
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)} if beside else {}
    heading = None if title is None else wrapped(title, width)
    shown = ax.legend(lines, ["-"] * len(lines), frameon=False, title=heading, **place)
    for entry, text in zip(shown.get_texts(), texts, strict=True):
        entry.set_text(text.removeprefix(_NO_WIDTH))


def mark_tail(ax: Axes, times: tuple[float, float] | None) -> None:
    """Shade the times after the splice, and mark it and the end of follow-up."""
    if times is None:
        return
    (splice, end), (first, last) = times, ax.get_xlim()
    ax.axvspan(splice, max(last, splice), color="0.5", alpha=0.1, linewidth=0, zorder=0)
    place: dict[str, Any] = {"xycoords": ("data", "axes fraction"), "textcoords": "offset points"}
    marks = [(end, "data end", "left", ":"), (splice, "tail begins", "right", "--")]
    for time, text, side, style in marks:
        ax.axvline(time, color="0.4", linestyle=style, linewidth=0.9)
        ax.annotate(text, (time, 1), (0, 3), ha=side, color="0.3", fontsize="small", **place)
    ax.set_xlim(first, last)


def draw_forest(
    ax: Axes | None, labels: Sequence[object], values: Array, no_effect: float | None
) -> Axes:
    """Draw rows of an estimate and its two limits, from the top down."""
    ax, places = label_rows(ax, labels), np.arange(len(labels))
    if no_effect is not None:
        ax.axvline(no_effect, color="0.5", linewidth=0.8)
    margins = np.abs(values[:, 1:] - values[:, :1]).T
    unbounded = np.isinf(margins).any(axis=0)
    margins[:, unbounded] = np.nan
    bars = ax.errorbar(values[:, 0], places, xerr=margins, fmt="o", capsize=3)
    for place in places[unbounded]:
        ax.axhline(place, color=bars.lines[0].get_color(), linestyle=":")
    return ax


def draw_curves(
    ax: Axes, x: Array, curves: Array, labels: Sequence[object], title: object = None
) -> None:
    """Draw lines with intervals from the 4 x lines x points array of `curves_of`."""
    if np.isnan(curves).all():
        warn(
            "The plot is empty: too few similar subjects are at risk at the times asked for. Try "
            "other times, or with delayed entry later ones.",
            ExtrapolationWarning,
        )
    lines = []
    for mean, lower, upper, bound in curves.transpose(1, 0, 2):
        lines += ax.plot(x, mean)
        color = lines[-1].get_color()
        ax.fill_between(x, lower, upper, color=color, alpha=0.18, linewidth=0)
        if np.isfinite(bound).any():
            ax.plot(x, bound, ":", color=color)
    if np.isfinite(curves[3]).any():
        lines += ax.plot([], [], color="0.4", linestyle=":")
        labels = [*labels, "not reached: more than this"]
    legend(ax, lines, labels, title)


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
    ax.figure.colorbar(filled, ax=ax, label=wrapped(label, _Y_WIDTH))
