"""Remaining life against time and against the index."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._input.options import checks_options
from .._input.time_unit import at_time
from .._results.contract import follow_up_of
from .._results.plotted import distinct_subjects_of
from .._results.prediction.margins import sentence_case
from ..exceptions import InputError
from . import _grids as grids
from ._canvas import axes_or_new, draw_contours, draw_curves, finish, literal, mark_tail

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# With no more kinds of subject than this, each is drawn: percentiles would fall between them.
_MOST_KINDS = 4


@checks_options
def plot_mrl(
    result: Any,
    new: Any = None,
    times: Any = None,
    *,
    index: Any = None,
    tau: Any = None,
    which: str = "mrl",
    alpha: float = 0.05,
    simultaneous: bool = False,
    window: Any = None,
    q: float | None = None,
    given: Any = None,
    stratum: Any = None,
    ax: Axes | None = None,
) -> Figure:
    """Plot remaining life against time survived, with intervals.

    Parameters
    ----------
    result : results
        A fitted model, or what ``extrapolate`` returns. Lines then mark the splice and where the
        data end.
    new, index : optional
        A few subjects, or index values. Lines take the rows' names or, if those are numbers, the
        values in which the subjects differ. The default is each kind of subject if there are at
        most four, or each stratum at the median index, or else the 10th, 50th and 90th
        percentiles of the first index.
    times : array_like, optional
        The time grid.
    tau, which, window, q, given
        As for ``predict``. With a fixed horizon every curve falls to 0; a ``window`` shows how
        the outlook itself changes. If most outlive follow-up, and none of ``times``, ``tau`` and
        ``window`` is given, the window is a round length of up to half the time axis.
    alpha : float, default 0.05
        One minus the confidence level.
    simultaneous : bool, default False
        Draw bands that hold at all times at once.
    stratum : optional
        For a fit with strata, the one to draw.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Figure

    Examples
    --------
    >>> import mrlreg
    >>> colon = mrlreg.datasets.load("colon")
    >>> formula = "Surv(time, status) ~ rx + node4 + age"
    >>> result = mrlreg.MRLRegression.from_formula(formula, colon).fit()
    >>> patient = {"rx": "Obs", "node4": 1, "age": 60}
    >>> figure = mrlreg.plots.plot_mrl(result, patient, window=1825)
    >>> figure.axes[0].get_ylabel()
    'Remaining life in the next 1825'
    """
    if new is None and index is None and grids.tail_times(result) is None:
        new = distinct_subjects_of(result, _MOST_KINDS)
    if new is None and index is None and result.strata and stratum is None:
        stratum = grids.strata_to_draw(result, None)
        median = grids.index_quantile(result, 0.5) if result.n_indices else np.zeros(0)
        index = pd.DataFrame(np.tile(median, (len(stratum), 1)), stratum)
    elif new is None and index is None and not result.n_indices:
        index = pd.DataFrame(index=["all subjects" if stratum is None else str(stratum)])
    elif new is None and index is None:
        levels = (0.1, 0.5, 0.9)
        first = np.array([grids.index_quantile(result, level)[0] for level in levels])
        names = [f"index at its {100 * level:.0f}th percentile" for level in levels]
        index = pd.DataFrame(grids.index_points(result, {0: first}, None), names)
    question = grids.Question(which, tau, window, q, given).of(result).over_time(times, result)
    times = question.time_grid([result], times)
    prediction = question.answer(result, times, new, index=index, stratum=stratum)
    labels = grids.line_labels(prediction.row_labels, new, result)
    if new is None and not isinstance(index, pd.DataFrame):
        labels = [
            "index " + ", ".join(f"{v:.3g}" for v in row)
            for row in np.reshape(np.asarray(index), (len(labels), -1))
        ]
    ax = axes_or_new(ax)
    draw_curves(
        ax,
        times,
        grids.curves_of(prediction, prediction.well_supported, alpha, simultaneous),
        labels,
    )
    mark_tail(ax, grids.tail_times(result))
    return finish(ax, question.time_label(result), grids.value_label(prediction))


@checks_options
def plot_mrl_by_index(
    result: Any,
    times: Any = 0,
    *,
    tau: Any = None,
    axis: int = 0,
    at: Any = None,
    which: str = "mrl",
    alpha: float = 0.05,
    window: Any = None,
    q: float | None = None,
    given: Any = None,
    stratum: Any = None,
    ax: Axes | None = None,
) -> Figure:
    """Plot remaining life against the index, with intervals.

    Parameters
    ----------
    result, tau, which, window, q, given, alpha, stratum, ax
        As for `plot_mrl`. By default each stratum gets a line.
    times : float or array_like, default 0
        Times survived, one line each. If nobody is at risk at 0, as with age as the time scale,
        the default is the lower quartile of the entry times.
    axis : int, default 0
        Which of several indices varies, counting from 0.
    at : array_like, optional
        One value for each index, at which the others are held; by default their medians.

    Returns
    -------
    Figure
    """
    question = grids.Question(which, tau, window, q, given).of(result)
    values, times = grids.index_grid(result, axis), question.time_grid([result], times)
    points, curves, labels = grids.index_points(result, {axis: values}, at), [], []
    for name in grids.strata_to_draw(result, stratum):
        prediction = question.answer(result, times, index=points, stratum=name)
        curves.append(grids.curves_of(prediction, prediction.well_supported, alpha))
        labels += [
            f"{name}, " * (name is not None) + at_time(time, prediction.unit) for time in times
        ]
    ax = axes_or_new(ax)
    draw_curves(ax, values, np.concatenate(curves, axis=2).transpose(0, 2, 1), labels)
    return finish(ax, grids.index_label(result, axis), grids.value_label(prediction))


def _masked(
    result: Any, points: np.ndarray, times: Any, question: grids.Question, stratum: Any
) -> tuple[np.ndarray, str]:
    prediction = question.answer(result, times, index=points, stratum=stratum)
    shown = prediction.well_supported
    values = np.where(shown, prediction.predicted_mean.reshape(shown.shape), np.nan)
    return values, grids.value_label(prediction)


@checks_options
def plot_contour(
    result: Any,
    times: Any = None,
    *,
    tau: Any = None,
    axis: int = 0,
    at: Any = None,
    which: str = "mrl",
    window: Any = None,
    q: float | None = None,
    given: Any = None,
    stratum: Any = None,
    ax: Axes | None = None,
) -> Figure:
    """Plot contours of remaining life over time and the index. Grey means too few data.

    Parameters
    ----------
    result, times, tau, which, window, q, given, stratum, ax
        As for `plot_mrl`.
    axis, at
        As for `plot_mrl_by_index`.

    Returns
    -------
    Figure
    """
    question = grids.Question(which, tau, window, q, given).of(result).over_time(times, result)
    values, times = grids.index_grid(result, axis), question.time_grid([result], times)
    surface, label = _masked(
        result, grids.index_points(result, {axis: values}, at), times, question, stratum
    )
    ax = axes_or_new(ax)
    draw_contours(ax, times, values, surface, label)
    mark_tail(ax, grids.tail_times(result))
    return finish(ax, question.time_label(result), grids.index_label(result, axis))


@checks_options
def plot_index_contour(
    result: Any,
    time: Any = 0,
    *,
    tau: Any = None,
    at: Any = None,
    which: str = "mrl",
    window: Any = None,
    q: float | None = None,
    given: Any = None,
    stratum: Any = None,
    ax: Axes | None = None,
) -> Figure:
    """Plot contours of remaining life over the first two indices. Grey means too few data.

    Parameters
    ----------
    result, tau, which, window, q, given, stratum, ax
        As for `plot_mrl`.
    time : float, default 0
        Time survived.
    at
        As for `plot_mrl_by_index`.

    Returns
    -------
    Figure
    """
    if result.n_indices < 2:
        raise InputError(
            "plot_index_contour needs a fit with at least two indices. Use plot_contour."
        )
    first, second = grids.index_grid(result, 0), grids.index_grid(result, 1)
    time = grids.at_risk_from(time, result)
    points = grids.index_points(
        result, dict(enumerate(grid.ravel() for grid in np.meshgrid(first, second))), at
    )
    surface, label = _masked(
        result, points, [time], grids.Question(which, tau, window, q, given).of(result), stratum
    )
    ax = axes_or_new(ax)
    draw_contours(ax, first, second, surface.reshape(len(second), len(first)), label)
    scale = follow_up_of(result)
    ax.set_title(literal(sentence_case(at_time(scale.grid(time)[0], scale.unit))))
    return finish(ax, grids.index_label(result, 0), grids.index_label(result, 1))
