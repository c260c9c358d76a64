"""The difference in remaining life between two fits."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import spatial

from .._core.arrays import Array
from .._input.options import checks_options, choice
from .._input.time_unit import at_time
from .._results.contract import follow_up_of
from .._results.prediction.comparison import ComparisonResults, common_horizon, compare
from .._results.prediction.margins import sentence_case
from ..exceptions import InputError
from . import _grids as grids
from ._canvas import axes_or_new, draw_contours, draw_curves, finish, literal, mark_tail

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SIDES = ("treated", "control")
# A pair of indices counts as seen if three subjects lie within this many SDs of it.
_NEAR = 0.35


def _common(treated: Any, control: Any, question: grids.Question) -> grids.Question:
    tau = common_horizon(treated, control, question.tau, question.window, question.which)
    return question._replace(tau=tau).of(treated, control)


class _IndexPair:
    """Two single-index fits, compared at chosen values of their indices."""

    def __init__(self, treated: Any, control: Any, subjects: Any, question: grids.Question) -> None:
        self._question = question
        self.fits = dict(zip(_SIDES, (treated, control), strict=True))
        if treated.n_indices != 1 or control.n_indices != 1:
            raise InputError(
                "This plot needs two fits with one index each. Use plot_benefit for chosen "
                "subjects."
            )
        pairs = np.hstack([fit.transform(subjects).to_numpy() for fit in self.fits.values()])
        self._pairs = pairs[np.isfinite(pairs).all(axis=1)]
        if not len(self._pairs) or not np.ptp(self._pairs, axis=0).all():
            raise InputError(
                "One fit gives these subjects all the same index, so there is no axis to draw. Use "
                "plot_benefit."
            )

    def grid(self, side: str) -> Array:
        low, high = np.quantile(self._pairs[:, _SIDES.index(side)], [0.005, 0.995])
        return np.linspace(low, high, grids.POINTS)

    def held(self, side: str, at: float | None) -> float:
        return float(np.median(self._pairs[:, _SIDES.index(side)])) if at is None else at

    def label(self, side: str) -> str:
        return grids.index_label(self.fits[side], prefix=f"{side.capitalize()} index")

    def compare(self, values: dict[str, Any], times: Any) -> tuple[ComparisonResults, Array]:
        """Return the comparison at pairs of index values, and where it has support."""
        points = np.column_stack(np.broadcast_arrays(*(np.ravel(values[side]) for side in _SIDES)))
        spread = self._pairs.std(axis=0)
        unseen = spatial.KDTree(self._pairs / spread).query(points / spread, k=[3])[0][:, 0] > _NEAR
        first, second = (
            self._question.answer(fit, times, index=column)
            for fit, column in zip(self.fits.values(), points.T, strict=True)
        )
        comparison = ComparisonResults(first, second, unseen)
        return comparison, comparison.well_supported & ~unseen[:, None]


@checks_options
def plot_benefit(
    treated: Any,
    control: Any,
    new: Any,
    times: Any = None,
    *,
    tau: Any = None,
    alpha: float = 0.05,
    simultaneous: bool = False,
    which: str = "mrl",
    window: Any = None,
    q: float | None = None,
    given: Any = None,
    ax: Axes | None = None,
) -> Figure:
    """Plot the gain in remaining life against time survived, for a few subjects.

    Parameters
    ----------
    treated, control, new, tau, which, window, q, given
        As for `mrlreg.compare`. The lines' labels and the default window are as for `plot_mrl`.
    times, alpha, simultaneous, ax
        As for `plot_mrl`.

    Returns
    -------
    Figure
    """
    question = grids.Question(which, tau, window, q, given).over_time(times, treated, control)
    question = _common(treated, control, question)
    times = question.time_grid([treated, control], times)
    with grids.masking():
        comparison = compare(treated, control, new, times, **question._asdict())
    flags = comparison.out_of_range
    labels = [
        f"{label}" + " (out of range)" * flag
        for label, flag in zip(
            grids.line_labels(flags.index, new, treated, control), flags, strict=True
        )
    ]
    shown = comparison.well_supported
    ax = axes_or_new(ax)
    ax.axhline(0, color="0.5", linewidth=0.8)
    draw_curves(ax, times, grids.curves_of(comparison, shown, alpha, simultaneous), labels)
    mark_tail(ax, grids.tail_times(treated, control))
    return finish(ax, question.time_label(treated), grids.value_label(comparison))


@checks_options
def plot_benefit_by_index(
    treated: Any,
    control: Any,
    subjects: Any,
    times: Any = 0,
    *,
    vary: str = "control",
    at: float | None = None,
    tau: Any = None,
    alpha: float = 0.05,
    which: str = "mrl",
    window: Any = None,
    q: float | None = None,
    given: Any = None,
    ax: Axes | None = None,
) -> Figure:
    """Plot the gain in remaining life against one fit's index, holding the other's.

    Parameters
    ----------
    treated, control, tau, which, window, q, given
        As for `mrlreg.compare`.
    subjects : DataFrame
        The population. Pairs of indices that nobody in it has are left blank.
    times : float or array_like, default 0
        Times survived, one line each.
    vary : {"control", "treated"}
        Whose index runs along the x axis.
    at : float, optional
        The other index; by default its median.
    alpha, ax
        As for `plot_mrl`.

    Returns
    -------
    Figure
    """
    question = _common(treated, control, grids.Question(which, tau, window, q, given))
    pair = _IndexPair(treated, control, subjects, question)
    other = _SIDES[1 - _SIDES.index(choice("vary", vary, _SIDES))]
    values = pair.grid(vary)
    held = pair.held(other, at)
    times = question.time_grid([treated, control], times)
    comparison, shown = pair.compare({vary: values, other: held}, times)
    ax = axes_or_new(ax)
    ax.axhline(0, color="0.5", linewidth=0.8)
    curves = grids.curves_of(comparison, shown, alpha).transpose(0, 2, 1)
    draw_curves(ax, values, curves, [at_time(time, comparison.unit) for time in times])
    ax.set_title(f"{other.capitalize()} index held at {held:.3g}")
    return finish(ax, pair.label(vary), grids.value_label(comparison))


@checks_options
def plot_benefit_contour(
    treated: Any,
    control: Any,
    subjects: Any,
    *,
    hold: str = "time",
    at: float | None = None,
    tau: Any = None,
    which: str = "mrl",
    window: Any = None,
    q: float | None = None,
    given: Any = None,
    ax: Axes | None = None,
) -> Figure:
    """Plot contours of the gain in remaining life over two of time and the two indices.

    Parameters
    ----------
    treated, control, subjects, tau, which, window, q, given, ax
        As for `plot_benefit_by_index`.
    hold : {"time", "treated", "control"}
        The one that stays fixed.
    at : float, optional
        Its value; by default time 0, or the median index.

    Returns
    -------
    Figure
    """
    question = grids.Question(which, tau, window, q, given)
    if choice("hold", hold, ("time", *_SIDES)) != "time":
        question = question.over_time(None, treated, control)
    question = _common(treated, control, question)
    pair = _IndexPair(treated, control, subjects, question)
    if hold == "time":
        x, y, xlabel, ylabel = pair.grid("treated"), pair.grid("control"), *map(pair.label, _SIDES)
        time = grids.at_risk_from(at or 0, treated, control)
        comparison, shown = pair.compare(dict(zip(_SIDES, np.meshgrid(x, y), strict=True)), [time])
        title = sentence_case(at_time(follow_up_of(treated).grid(time)[0], comparison.unit))
    else:
        other, held = _SIDES[1 - _SIDES.index(hold)], pair.held(hold, at)
        x, y = question.time_grid([treated, control], None), pair.grid(other)
        xlabel = question.time_label(treated)
        ylabel = pair.label(other)
        title = f"{hold.capitalize()} index held at {held:.3g}"
        comparison, shown = pair.compare({hold: held, other: y}, x)
    values = np.where(shown.ravel(), comparison.predicted_mean, np.nan).reshape(len(y), len(x))
    ax = axes_or_new(ax)
    draw_contours(ax, x, y, values, grids.value_label(comparison), signed=True)
    ax.set_title(literal(title))
    return finish(ax, xlabel, ylabel)
