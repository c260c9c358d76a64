"""Points for each variable, and remaining life for their sum."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._core.arrays import Array
from .._input.dataset import Dataset
from .._input.options import DEFAULT_TIME, checks_options
from .._input.time_unit import time_in_words, with_unit
from .._results.contract import follow_up_of
from .._results.plotted import report_of
from .._results.points import Scale, scales_of
from .._results.prediction.margins import outcome_of, sentence_case
from ..exceptions import InputError
from ._canvas import axes_or_new, finish, lines_in, two_digits, wrapped
from ._grids import masking
from ._rulers import FONT_SIZE, Mark, draw_ruler, line_of_answers, lines_of_values

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The totals at which life is predicted, and the axes of life past which none could be read.
_TOTALS, _MOST_AXES = 400, 24
# The inches of the figure's width and of a line of text; the characters in a line of a label.
_WIDTH, _LINE, _LABEL_WIDTH = 9.0, 0.14, 28
_Rulers = list[tuple[str, list[list[Mark]]]]


def _question(result: Any, times: Any, tau: Any, window: Any) -> dict[str, Any]:
    """Return the times and their horizon: by default the start, and two times up to half-way."""
    scale = follow_up_of(result)
    moving, (start, horizon) = (
        scale.window(window, tau),
        report_of(result, DEFAULT_TIME, tau, None)[1:3],
    )
    if times is None and scale.landmarks:
        times = np.unique(np.quantile(scale.landmarks.times, [0, 0.5, 1], method="lower"))
    elif times is None:
        last = (horizon + start) / 2 if moving is None else scale.last_start(None, window)
        step = two_digits((last - start) / 2) if last > start and scale.period is None else 0
        times = np.unique(start + step * np.arange(3))
    ahead = {"tau": horizon} if moving is None else {"window": moving.length}
    return {"times": scale.grid(times)} | ahead


def _life(result: Any, dataset: Dataset, index: Array, asked: dict[str, Any]) -> dict[str, Array]:
    """Return life at each index, by the label of each stratum and time."""
    lives = {}
    strata, outcome = result.strata or [None], sentence_case(outcome_of(dataset, dataset.lost_to))
    if len(strata) * len(asked["times"]) > _MOST_AXES:
        raise InputError(
            f"Each stratum and time needs an axis, and over {_MOST_AXES} cannot be read. Pass "
            "fewer times=, or use save_calculator()."
        )
    for stratum in strata:
        with masking():
            found = result.get_prediction(index=index, stratum=stratum, **asked)
        life = found.predicted_mean.reshape(len(index), -1)
        where = f", {dataset.strata.name} = {stratum}" if dataset.strata else ""
        for time, own in zip(
            asked["times"], np.where(found.well_supported, life, np.nan).T, strict=True
        ):
            end = asked["tau"] if "tau" in asked else time + asked["window"]
            if np.isnan(own).all():
                raise InputError(
                    f"The data give no remaining life from time {time:g} up to {end:g}{where}. "
                    "Pass other times=, or an earlier horizon."
                )
            span = f"from {time:g} up to {time_in_words(end, dataset.unit)}"
            lives[f"{with_unit(outcome, dataset.unit)}\n{span}{where}"] = own
    return lives


def _lines(scale: Scale, positions: Array) -> list[list[Mark]]:
    if isinstance(scale.values, list):
        texts, places = np.array(scale.values), positions.round(9)
        return [[Mark(x, " or ".join(texts[places == x])) for x in np.unique(places)]]
    return lines_of_values(scale.values, positions)


def _draw(ax: Axes | None, rulers: _Rulers) -> Figure:
    is_new, ax, foot, heights = ax is None, axes_or_new(ax), 0.0, []
    labels = [wrapped(label, _LABEL_WIDTH) for label, _ in rulers]
    for label, (name, lines) in zip(labels, rulers, strict=True):
        spare = max(lines_in([label]) - 2, 0) / 2
        foot, own = foot + spare, []
        for marks in lines:
            height, foot = draw_ruler(ax, foot, marks, name)
            own.append(height)
        heights.append(own[0])
        foot += spare
    ax.set(xlim=(-0.05, 1.03), ylim=(foot + 0.5, 0), xticks=[], frame_on=False)
    ax.set_yticks(heights, labels, fontsize=FONT_SIZE + 1)
    ax.tick_params(length=0)
    figure = finish(ax, "", "")
    if is_new:
        figure.set_size_inches(_WIDTH, _LINE * (foot + 2))
    return figure


@checks_options
def plot_nomogram(
    result: Any,
    times: Any = None,
    window: Any = None,
    *,
    tau: Any = None,
    labels: Any = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw a nomogram: points for each variable, and remaining life for their sum.

    Read each variable's points off the top axis, add them up, and go down from that total. A number
    runs from about its 1st to its 99th percentile, and gets a further line where its effect turns.
    One that interacts with a factor has an axis for each level, of which the reader uses one. Each
    stratum has its own axes of remaining life.

    Parameters
    ----------
    result : results
        A fit of one index, with or without its rows.
    times : float or array_like, optional
        The times survived, each of which gets an axis. By default there are three.
    window : float, optional
        Count life for this long after each time.
    tau : float, optional
        In place of ``window``: one horizon for all times. By default it is the summary's.
    labels : dict, optional
        The text to show for a variable, or for a ``(variable, level)`` pair.
    ax : Axes, optional
        Where to draw. It should be about seven inches wide.

    Returns
    -------
    Figure

    Raises
    ------
    InputError
        If one sum of points cannot hold the model: with several indices or causes, with ``tv()``,
        or where two numbers interact.

    Examples
    --------
    >>> import mrlreg
    >>> colon = mrlreg.datasets.load("colon")
    >>> fit = mrlreg.MRLRegression.from_formula("Surv(time, status) ~ rx + s(nodes)", colon).fit()
    >>> figure = mrlreg.plots.plot_nomogram(fit, times=0, window=1825)
    >>> [label.get_text() for label in figure.axes[0].get_yticklabels()][:4]
    ['Points', 'rx', 'nodes', 'Total points']
    """
    sets, seen = scales_of(result, labels)
    asked, parts = (
        _question(result, times, tau, window),
        [np.hstack([x.parts for x in own]) for own in sets],
    )
    least, most = np.array([[own.min(), own.max()] for own in parts]).T
    if not (per_point := (most - least).max() / 100):
        raise InputError("This fit gives every variable no effect, so there are no points to draw.")
    index = np.linspace(max(seen[0], least.sum()), min(seen[1], most.sum()), _TOTALS)
    dataset = report_of(result, DEFAULT_TIME, tau, None)[0]
    lives = _life(result, dataset, index, asked)
    first = next(iter(lives.values()))
    # By custom, more points mean a worse outlook.
    is_better = (np.diff(first[np.isfinite(first)]).sum() > 0) == (dataset.lost_to is None)
    zero, per_point = (most, -per_point) if is_better else (least, per_point)
    totals = (index - zero.sum()) / per_point
    step = next(
        size for size in (1, 2, 5, 10, 20, 50, 100, 200, 500, 1000) if np.ptp(totals) <= 14 * size
    )
    ticks = step * np.arange(
        np.floor(totals.min() / step + 1e-9), np.ceil(totals.max() / step - 1e-9) + 1
    )

    def across(points: Array) -> Array:
        return (points - ticks[0]) / np.ptp(ticks)

    rulers: _Rulers = [("Points", [[Mark(x / 100, str(x)) for x in range(0, 101, 10)]])]
    for own, start in zip(sets, zero, strict=True):
        rulers += [(x.label, _lines(x, (x.parts - start) / per_point / 100)) for x in own]
    rulers.append(("Total points", [[Mark(float(across(x)), f"{x + 0:g}") for x in ticks]]))
    rulers += [(label, [line_of_answers(across(totals), own)]) for label, own in lives.items()]
    return _draw(ax, rulers)
