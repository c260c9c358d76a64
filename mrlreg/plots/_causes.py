"""Competing causes: where the time goes, and the incidence of each."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._input.options import checks_options
from .._input.time_unit import if_alive_at, with_unit
from .._results.contract import follow_up_of
from .._results.families.competing import TIME_LEFT
from .._results.families.groups import GroupComparison
from .._results.plotted import mean_index_of
from ..exceptions import InputError
from . import _grids as grids
from ._canvas import SIDE_WIDTH, axes_or_new, draw_curves, finish, label_rows, legend
from ._survival import draw_group_steps

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Time left is the background against which the causes stand out.
_LEFT_COLOR = "0.8"
# An incidence has steps, which a coarse grid would blur.
_INCIDENCE_POINTS = 200


def _subjects(result: Any, new: Any, stratum: Any, caller: str) -> tuple[dict[str, Any], list[Any]]:
    """Return whom to ask about, and their labels. By default it is each stratum's average."""
    if not hasattr(result, "causes"):
        raise InputError(f"{caller} needs a fit of CompetingMRL; got {type(result).__name__}.")
    if new is not None:
        labels = grids.line_labels(result.transform(new).index, new, result)
        return {"new": new, "stratum": stratum}, labels
    strata = grids.strata_to_draw(result, stratum)
    who = "average covariates" if result.n_indices else "all subjects"
    where = {"index": np.tile(mean_index_of(result), (len(strata), 1)), "stratum": None}
    if strata == [None]:
        return where, [who]
    labels = [f"{name}{f', {who}' * bool(result.n_indices)}" for name in strata]
    return where | {"stratum": pd.Series(strata)}, labels


@checks_options
def plot_time_lost(
    result: Any,
    new: Any = None,
    times: Any = None,
    *,
    tau: Any = None,
    window: Any = None,
    stratum: Any = None,
    ax: Axes | None = None,
) -> Figure:
    """Stack the time left and the time lost to each cause, which fill the time to the horizon.

    One subject is drawn against the time survived. Several subjects, or a single time, get a bar
    each.

    Parameters
    ----------
    result : CompetingMRLResults
        A fit of `CompetingMRL`.
    new : DataFrame, optional
        A few subjects. The default has the average of each column, in each stratum.
    times : float or array_like, optional
        Times survived. Bars take one, by default 0.
    tau, window, stratum
        As for ``predict``.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Figure
    """
    where, labels = _subjects(result, new, stratum, "plot_time_lost")
    question, scale = grids.Question("mrl", tau, window, None, None), follow_up_of(result)
    if len(labels) > 1 and times is None:
        times = 0
    grid = question.time_grid([result], times)
    if len(labels) > 1 and len(grid) > 1:
        raise InputError("Pass several subjects at one time, or one subject at several times.")
    answers = [question.answer(result, grid, cause=k, **where) for k in (None, *result.causes)]
    parts = np.array([answer.predicted_mean for answer in answers])
    colors = [_LEFT_COLOR, *(f"C{k}" for k in range(len(result.causes)))]
    names = [TIME_LEFT, *(f"lost to {cause}" for cause in result.causes)]
    label = f"{with_unit('Time', scale.axis_unit)} {grids.horizon_label(answers[0])}"
    if len(grid) > 1:
        ax = axes_or_new(ax)
        shown = np.where(answers[0].well_supported, parts, np.nan)
        legend(ax, ax.stackplot(grid, shown, colors=colors), names, labels[0], beside=True)
        ax.margins(0)
        return finish(ax, question.time_label(result), label)
    ax, starts = label_rows(ax, labels, row=0.5, width=SIDE_WIDTH), parts.cumsum(axis=0) - parts
    places = np.arange(len(labels))
    each = zip(parts, starts, colors, strict=True)
    bars = [ax.barh(places, part, left=start, color=color) for part, start, color in each]
    legend(ax, bars, names, beside=True)
    return finish(ax, label + if_alive_at(grid[0], scale.unit) * bool(grid[0]), "")


@checks_options
def plot_incidence(
    result: Any,
    new: Any = None,
    times: Any = None,
    *,
    cause: Any = None,
    given: Any = None,
    alpha: float = 0.05,
    stratum: Any = None,
    ax: Axes | None = None,
) -> Figure:
    """Plot the cumulative incidence of each cause, with pointwise intervals.

    Parameters
    ----------
    result : CompetingMRLResults or GroupComparison
        A fit of `CompetingMRL`; or what `compare_groups` returns with ``cause=``, which is drawn as
        `plot_survival` draws it.
    new, stratum, ax
        As for `plot_time_lost`.
    times : array_like, optional
        The time grid.
    cause : optional
        Draw this cause alone.
    given : float, optional
        A time that the subjects have survived, free of every cause.
    alpha : float, default 0.05
        One minus the confidence level.

    Returns
    -------
    Figure
    """
    if isinstance(result, GroupComparison):
        if not (new is None and cause is None and given is None and stratum is None):
            raise InputError("For groups, pass cause= and time= to compare_groups instead.")
        return draw_group_steps(result, "incidence", times, alpha, True, ax)
    where, labels = _subjects(result, new, stratum, "plot_incidence")
    question = grids.Question("incidence", None, None, None, given).of(result)
    grid = question.time_grid([result], times)
    if times is None:
        grid = np.linspace(grid[0], grid[-1], _INCIDENCE_POINTS)
    causes = result.causes if cause is None else [cause]
    answers = [question.answer(result, grid, cause=each, **where) for each in causes]
    curves = [grids.curves_of(answer, answer.well_supported, alpha) for answer in answers]
    several = len(labels) > 1
    names = [f"{a.cause}" + f": {label}" * several for a in answers for label in labels]
    ax = axes_or_new(ax)
    draw_curves(ax, grid, np.concatenate(curves, axis=1), names, None if several else labels[0])
    ax.set_ylim(bottom=0)
    return finish(ax, question.time_label(result), grids.value_label(answers[0]))
