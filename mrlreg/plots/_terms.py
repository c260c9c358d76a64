"""Remaining life against each variable, averaged over the others."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._input.formula.coding import Coding
from .._input.options import DEFAULT_TIME, checks_options, listing, suggestion
from .._input.time_unit import stretch_in_words, time_in_words, with_unit
from .._results.contract import fitted
from .._results.plotted import report_of, some_subjects_of
from .._results.prediction.margins import outcome_of, sentence_case
from ..exceptions import InputError
from ._canvas import finish, legend, literal, panels, two_digits, wrapped
from ._grids import masking

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The rows that are averaged over, the values of a number, and the marks of a rug.
_SUBJECTS, _VALUES, _MARKS = 100, 25, 300
# A number is drawn between these quantiles. The few values outside would crush the rest.
_RANGE = 0.01, 0.99
# The inches of a panel, and the characters in a line of its label.
_INCHES, _LABEL_WIDTH = (3.6, 3.1), 34
# In levels: keeps the bars of several times apart.
_DODGE = 0.12
_LIMITS = ["mean", "mean_ci_lower", "mean_ci_upper"]


def _aliases(coding: Coding, variables: Any) -> list[str]:
    known = {name: alias for alias, name in coding.columns.items()}
    if not known:
        raise InputError("A model with no covariates has no terms. Use plot_mrl.")
    names = known if variables is None else [variables] if np.ndim(variables) == 0 else variables
    if not len(names):
        raise InputError("variables is empty. Name some covariates, or leave it out for all.")
    for name in (name for name in names if name not in known):
        raise InputError(
            f"{name!r} is no covariate.{suggestion(str(name), known)} The covariates are "
            f"{listing(known, 12)}."
        )
    return [known[name] for name in names]


def _values(coding: Coding, alias: str) -> pd.Series:
    """Return a column's levels, or values that follow both its range and its quantiles."""
    column = coding.frame[alias].dropna()
    if not coding.is_number(alias) or column.nunique() <= _VALUES // 2:
        return pd.Series(coding.levels(alias), dtype=column.dtype)
    quantiles = column.quantile(np.linspace(*_RANGE, _VALUES // 2)).to_numpy()
    ends = quantiles[[0, -1]] if np.ptp(quantiles) else [column.min(), column.max()]
    return pd.Series(np.union1d(quantiles, np.linspace(ends[0], ends[1], _VALUES // 2)))


def _means(result: Any, name: str, values: pd.Series, alpha: float, **asked: Any) -> Array:
    """Return times x (mean, limits) x values, if everybody had each value in turn."""
    subjects = some_subjects_of(result, _SUBJECTS)
    which, rows = np.divmod(np.arange(len(values) * len(subjects["new"])), len(subjects["new"]))
    new = subjects.pop("new").iloc[rows].assign(**{name: values.array[which]})
    each = {key: None if own is None else own[rows] for key, own in subjects.items()}
    with masking():
        frame = result.get_average(new.reset_index(drop=True), by=which, **each, **asked)
        limits = frame.summary_frame(alpha)[_LIMITS].to_numpy()
    return np.asarray(limits.reshape(len(values), -1, len(_LIMITS)).transpose(1, 2, 0))


def _draw_number(ax: Axes, x: Array, means: Array, column: pd.Series) -> list[Any]:
    lines = []
    for mean, lower, upper in means:
        lines += ax.plot(x, mean)
        ax.fill_between(x, lower, upper, color=lines[-1].get_color(), alpha=0.18, linewidth=0)
    inside = np.sort(column[column.between(x[0], x[-1])])
    marks = np.unique(inside[:: 1 + len(inside) // _MARKS])
    style: dict[str, Any] = {"color": "0.3", "linewidth": 0.5, "alpha": 0.6}
    ax.vlines(marks, 0, 0.035, transform=ax.get_xaxis_transform(), **style)
    return lines


def _draw_levels(ax: Axes, levels: pd.Series, means: Array) -> list[Any]:
    places, lines = np.arange(len(levels)), []
    for k, (mean, lower, upper) in enumerate(means):
        shifted = places + _DODGE * (k - (len(means) - 1) / 2)
        bars = ax.errorbar(shifted, mean, np.abs([mean - lower, upper - mean]), fmt="o", capsize=3)
        lines.append(bars.lines[0])
    texts = [f"{level:g}" if isinstance(level, float) else str(level) for level in levels]
    crowded = sum(map(len, texts)) > _LABEL_WIDTH
    ax.set_xticks(places, list(map(literal, texts)), rotation=90 if crowded else 0)
    ax.set_xlim(-0.5, len(levels) - 0.5)
    return lines


def _shrink_legend(ax: Axes) -> None:
    if (shown := ax.get_legend()) is not None:
        for text in (shown.get_title(), *shown.get_texts()):
            text.set_fontsize("small")


@checks_options
def plot_terms(
    result: Any,
    variables: Any = None,
    *,
    alpha: float = 0.05,
    time: Any = DEFAULT_TIME,
    tau: Any = None,
    cause: Any = None,
    ax: Any = None,
) -> Figure:
    """Plot remaining life against each variable, averaged over the others.

    A number gets a line with a pointwise band and a rug, from its 1st to its 99th percentile, and
    a factor gets a bar for each level. A variable in ``tv()`` is drawn at three times survived,
    with life counted over the same window from each: where its effect fades, they flatten.

    Parameters
    ----------
    result : results
        A fit with its rows, or pooled fits.
    variables : str or list of str, optional
        The columns of the data to draw; by default all covariates.
    alpha, time, tau
        As for ``summary``.
    cause : optional
        For `CompetingMRL`: draw the time lost to this cause, in place of the time left.
    ax : Axes or list of Axes, optional
        Where to draw, one for each variable.

    Returns
    -------
    Figure

    Notes
    -----
    These are the model's own predictions, with everybody given each value in turn. Where another
    variable is tied to this one, some of those subjects are unlike any in the data.

    Examples
    --------
    >>> import mrlreg
    >>> colon = mrlreg.datasets.load("colon")
    >>> formula = "Surv(time, status) ~ tv(rx) + s(nodes)"
    >>> figure = mrlreg.plots.plot_terms(mrlreg.MRLRegression.from_formula(formula, colon).fit())
    >>> [panel.get_xlabel() for panel in figure.axes]
    ['rx', 'nodes']
    """
    dataset, start, horizon, label = report_of(result, time, tau, cause)
    coding, outcome = dataset.coding, outcome_of(dataset, label)
    aliases, fit = _aliases(coding, variables), fitted(result, "plot_terms")
    varying = {k for own in coding.departures.timings for k in own}
    window = fit.window or two_digits((horizon - start) / 2)
    later = np.linspace(start, fit.landmarks[-1] if fit.landmarks else start + window, 3)
    steady: dict[str, Any] = {"times": start, "tau": horizon}
    moving: dict[str, Any] = {"times": np.unique(later), "window": window}
    drawn = []
    for alias in aliases:
        asked = steady if varying.isdisjoint(coding.columns_of(alias)) else moving
        values = _values(coding, alias)
        means = _means(result, coding.columns[alias], values, alpha, cause=cause, **asked)
        drawn.append((alias, values, means, asked is moving))
    for panel, (alias, values, means, moves) in zip(
        panels(ax, len(drawn), _INCHES), drawn, strict=True
    ):
        if coding.is_number(alias):
            lines = _draw_number(panel, values.to_numpy(), means, coding.frame[alias])
        else:
            lines = _draw_levels(panel, values, means)
        span = stretch_in_words(start, horizon, dataset.unit)
        if moves:
            span = f"in the next {time_in_words(window, dataset.unit)}"
            survived = [time_in_words(each, dataset.unit, 4) for each in moving["times"]]
            legend(panel, lines, survived, "Time survived")
            _shrink_legend(panel)
        figure = finish(panel, coding.columns[alias], "")
        name = with_unit(sentence_case(outcome), dataset.unit)
        panel.set_ylabel(wrapped(f"{name} {span}", _LABEL_WIDTH))
    return figure
