"""Kaplan-Meier curves of groups."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._input.options import checks_options
from .._input.time_unit import if_alive_at, with_unit
from .._results.families.groups import GroupComparison, follow_up_of_groups
from ..exceptions import InputError
from ._canvas import LINE_INCHES, SIDE_WIDTH, axes_or_new, finish, legend, lines_in, wrapped

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# In points: the room for the axis's own labels, and for each line of numbers at risk.
_BELOW_AXIS, _LINE = 42, 13


def _write_numbers(ax: Axes, counts: pd.DataFrame, labels: list[str], colors: list[Any]) -> None:
    """Write the numbers at risk under the axis, each below its time."""

    def write(text: object, x: float, line: int, coords: Any, dx: float = 0, **style: Any) -> None:
        place = {"xycoords": (coords, "axes fraction"), "textcoords": "offset points"}
        offset = (dx, -_BELOW_AXIS - line * _LINE)
        style |= {"va": "top", "fontsize": "small", "annotation_clip": False}
        ax.annotate(str(text), (x, 0), offset, **place, **style)  # type: ignore[arg-type]

    write("Number at risk", 0, 0, "axes fraction", fontweight="bold")
    line = 1
    for label, row, color in zip(labels, counts.to_numpy(), colors, strict=True):
        write(label, 0, line, "axes fraction", -18, ha="right", color=color)
        for time, count in zip(counts.columns, row, strict=True):
            write(round(count), time, line, "data", ha="center", color=color)
        line += lines_in([label])


@checks_options
def plot_survival(
    groups: Any,
    times: Any = None,
    *,
    alpha: float | None = 0.05,
    at_risk: bool = True,
    ax: Axes | None = None,
) -> Figure:
    """Plot Kaplan-Meier curves, with a mark at each censoring and the numbers at risk.

    Parameters
    ----------
    groups : GroupComparison
        From ``compare_groups``.
    times : array_like, optional
        The ticks of the time axis, at which the numbers at risk stand.
    alpha : float or None, default 0.05
        One minus the level of the pointwise intervals; None leaves them out.
    at_risk : bool, default True
        Write the numbers at risk. They need room under the axes, which a figure of your own
        makes with ``layout="constrained"``.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Figure

    References
    ----------
    Kaplan EL, Meier P (1958). Nonparametric estimation from incomplete observations. Journal of the
    American Statistical Association 53(282), 457-481.

    Examples
    --------
    >>> import mrlreg
    >>> colon = mrlreg.datasets.load("colon")
    >>> groups = mrlreg.compare_groups("Surv(time, status) ~ rx", colon)
    >>> figure = mrlreg.plots.plot_survival(groups)
    >>> figure.axes[0].get_ylabel()
    'Survival probability'
    """
    if not isinstance(groups, GroupComparison):
        raise InputError(
            f"Pass what compare_groups returns; got {type(groups).__name__}. For a fit, use "
            "plot_mrl(result, which='survival')."
        )
    return draw_group_steps(groups, "survival", times, alpha, at_risk, ax)


def draw_group_steps(
    groups: GroupComparison,
    which: str,
    times: Any,
    alpha: float | None,
    at_risk: bool,
    ax: Axes | None,
) -> Figure:
    """Draw each group's ``"survival"`` or ``"incidence"``."""
    curves, lines = getattr(groups, which)(0.05 if alpha is None else alpha), []
    falls = which == "survival"
    labels = [wrapped(label, SIDE_WIDTH) for label in groups.labels]
    below = 1 + sum(lines_in([label]) for label in labels) if at_risk else 0
    ax = axes_or_new(ax, height=4.2 + LINE_INCHES * below)
    for _, curve in curves.groupby("group", sort=False):
        x = np.append(groups.time, curve["time"])
        middle, low, high = (np.append(falls, curve[k]) for k in (which, "ci_lower", "ci_upper"))
        lines += ax.step(x, middle, where="post")
        color, marks = lines[-1].get_color(), curve[curve["censored"] > 0]
        ax.plot(marks["time"], marks[which], "|", color=color, markersize=5)
        if alpha is not None:
            ax.fill_between(x, low, high, step="post", color=color, alpha=0.13, linewidth=0)
    ax.set_ylim(0, 1.03 if falls else None)
    ax.set_xlim(left=groups.time)
    if times is None:
        times = [tick for tick in ax.get_xticks() if groups.time <= tick <= curves["time"].max()]
    counts = groups.at_risk(times)
    ax.set_xticks(counts.columns)
    if at_risk:
        _write_numbers(ax, counts, labels, [line.get_color() for line in lines])
    legend(ax, lines, groups.labels, groups.name)
    scale = follow_up_of_groups(groups)
    given = if_alive_at(groups.time, scale.unit) * bool(groups.time)
    name = "Survival probability" if groups.cause is None else "Free of every cause"
    name = name if falls else f"Cumulative incidence of {groups.cause}"
    return finish(ax, with_unit("Time", scale.axis_unit), name + given)
