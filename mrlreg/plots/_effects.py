"""Effects in time units: those of a fit's variables, and the average one of a treatment."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._input.options import DEFAULT_TIME, checks_options, choice
from .._input.time_unit import stretch_in_words, with_unit
from .._results.contract import follow_up_of
from .._results.families.average_effect import AverageEffect, quantity_in_words
from .._results.families.extrapolated import ExtrapolatedLife
from .._results.pooled_fit import PooledResults
from .._results.prediction.margins import outcome_in_words, sentence_case
from .._results.summary_methods import effects_of
from .._results.wrapper import MRLResultsWrapper
from .._tables.estimates import format_pvalue
from ..exceptions import InputError
from ._canvas import LEGEND_WIDTH, axes_or_new, draw_forest, finish, legend, wrapped

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# For each choice: the estimands drawn, what they are, and the value of no effect.
_SHOWN = {
    "difference": (["difference"], "Life gained", 0),
    "ratio": (["ratio"], "Ratio of life", 1),
    "means": (["control", "treated"], "Mean remaining life", None),
}
# As a fraction of the time axis: keeps the lines' bars apart.
_DODGE = 0.012
_COLUMNS = ["mean", "mean_ci_lower", "mean_ci_upper"]


def _span(time: float, tau: float, unit: str | None, alpha: float, until: str = "up to") -> str:
    return f"{stretch_in_words(time, tau, unit, until=until)}, with {100 * (1 - alpha):g}% interval"


def _about(label: str, cause: Any) -> str:
    """Reword the label of an axis of life for the time lost to a cause."""
    if cause is None:
        return label
    lead = {"Life": "Change in", "Ratio": "Ratio of", "Mean": "Mean"}[label.split()[0]]
    return f"{lead} {outcome_in_words(cause)}"


@checks_options
def plot_effects(
    result: Any,
    *,
    alpha: float = 0.05,
    time: Any = DEFAULT_TIME,
    tau: Any = None,
    cause: Any = None,
    ax: Axes | None = None,
) -> Figure:
    """Plot each variable's effect on remaining life, as in the summary, in a forest plot.

    Parameters
    ----------
    result : results
        A fitted model, or pooled fits.
    alpha, time, tau
        As for ``summary``.
    cause : optional
        For `CompetingMRL`: the effects on the time lost to this cause, in place of the time left.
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
    >>> figure = mrlreg.plots.plot_effects(result, tau=1825)
    >>> figure.axes[0].get_xlabel()
    'Life gained up to 1825, with 95% interval'
    """
    if not isinstance(result, MRLResultsWrapper | PooledResults | ExtrapolatedLife):
        raise InputError(
            f"Pass a fitted model; got {type(result).__name__}. An average effect goes to "
            "plot_average_effect."
        )
    frame = effects_of(result, alpha, time, tau, cause)
    if frame.empty:
        raise InputError("A model with no covariates has no effects. Use plot_mrl.")
    values = frame[["estimate", "ci_lower", "ci_upper"]].to_numpy()
    ax = draw_forest(ax, frame.attrs["changes"], values, 0)
    unit = follow_up_of(result).unit
    change = with_unit(_about("Life gained", frame.attrs.get("cause")), unit)
    return finish(ax, f"{change} {_span(frame.attrs['time'], frame.attrs['tau'], unit, alpha)}", "")


def _labels(effect: AverageEffect, rows: pd.DataFrame, brief: bool) -> list[str]:
    """Name each row. If ``brief``, a title names what the arms are compared with."""
    control, has_means = effect.arms["level"].iloc[0], "control" in set(rows["estimand"])
    labels = []
    for row in rows.to_dict("records"):
        parts = [f"{row.get('by', effect.by)} = {row['subgroup']}"] if effect.by else []
        is_contrast = row["estimand"] in ("difference", "ratio")
        if is_contrast and has_means:
            parts.append("Difference")
        elif not brief or rows["arm"].nunique() > 1:
            against = f" vs {control}" if is_contrast and not brief else ""
            parts.append(f"{effect.treatment}: {row['arm']}{against}")
        labels.append(", ".join(parts))
    return labels


def _axis_label(effect: AverageEffect, quantity: str) -> str:
    if effect.which in ("mrl", "time_lost"):
        return with_unit(
            _about(quantity, effect.cause), None if "Ratio" in quantity else effect.unit
        )
    lead = {"Life": "Change in the ", "Ratio": "Ratio of the ", "Mean": ""}[quantity.split()[0]]
    return sentence_case(lead + quantity_in_words(effect.which, effect.cause))


def _write_interactions(ax: Axes, effect: AverageEffect, rows: pd.DataFrame) -> None:
    """Rule off each column's subgroups, and write its test of interaction beside them."""
    columns = rows["by"].to_numpy() if "by" in rows else np.full(len(rows), effect.by)
    pvalues = effect.tests.loc[["subgroups"], "pvalue"]
    for column, pvalue in zip(dict.fromkeys(columns), pvalues, strict=True):
        places = np.flatnonzero(columns == column)
        if places[0]:
            ax.axhline(places[0] - 0.5, color="0.85", linewidth=0.8)
        ax.annotate(
            f"interaction\np {'' if pvalue < 0.001 else '= '}{format_pvalue(pvalue)}",
            (1.02, places.mean()),
            xycoords=("axes fraction", "data"),
            va="center",
            fontsize="small",
        )


def _draw_horizons(ax: Axes, effect: AverageEffect, rows: pd.DataFrame, alpha: float) -> None:
    """Draw each estimand against the horizon, with bars at each and a band over all."""
    band, lines = effect.summary_frame(alpha, simultaneous=True), []
    labels = rows["label"]
    if effect.times.any():
        labels = labels + rows["time"].map(", from {:g}".format)
    for _, own in rows.groupby(labels, sort=False):
        mean, lower, upper = own[_COLUMNS].to_numpy().T
        bars = ax.errorbar(own["tau"], mean, _margins(mean, lower, upper), fmt="o-", markersize=4)
        lines.append(bars.lines[0])
        limits = band.loc[own.index, _COLUMNS[1:]].to_numpy().T
        ax.fill_between(own["tau"], *limits, color=lines[-1].get_color(), alpha=0.15, linewidth=0)
    legend(ax, lines, list(dict.fromkeys(labels)))
    level = f"{100 * (1 - alpha):g}%"
    ax.set_title(f"Bars: {level} at each horizon. Band: {level} at all at once.", fontsize="medium")


def _margins(mean: Array, lower: Array, upper: Array) -> Array:
    """Return the lengths of the bars, of which an unbounded one is left out."""
    with np.errstate(invalid="ignore"):
        margins = np.abs([mean - lower, upper - mean])
    return np.where(np.isfinite(margins), margins, np.nan)


@checks_options
def plot_average_effect(
    effect: Any, *, which: str = "difference", alpha: float = 0.05, ax: Axes | None = None
) -> Figure:
    """Plot the average effect of a treatment with its intervals.

    With one time and one horizon it is a forest plot. A single difference has the two means above
    it, and differences in subgroups have each column's test of interaction beside them. With
    several horizons the effect is drawn against the horizon, with a simultaneous band. Otherwise
    it is drawn against the time survived.

    Parameters
    ----------
    effect : AverageEffect
        From ``average_effect``.
    which : {"difference", "ratio", "means"}
        What to draw.
    alpha : float, default 0.05
        One minus the confidence level.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Figure
    """
    if not isinstance(effect, AverageEffect):
        raise InputError(f"Pass what average_effect returns; got {type(effect).__name__}.")
    estimands, quantity, no_effect = _SHOWN[choice("which", which, _SHOWN)]
    frame, tau = effect.summary_frame(alpha), np.max(effect.tau)
    if len(frame) == 4 and which == "difference":
        estimands, quantity = ["control", "treated", *estimands], "Mean life"
    rows, is_forest = (
        frame[frame["estimand"].isin(estimands)],
        len(effect.times) * np.size(effect.tau) == 1,
    )
    brief = is_forest and "by" in rows
    rows = rows.assign(label=_labels(effect, rows, brief))
    until = "up to" if effect.which in ("mrl", "time_lost") else "at"
    if is_forest:
        ax = draw_forest(ax, list(rows["label"]), rows[_COLUMNS].to_numpy(), no_effect)
        if effect.by and which == "difference":
            _write_interactions(ax, effect, rows)
        if brief and which != "means":
            control, *others = dict.fromkeys(effect.arms["level"])
            title = f"{effect.treatment}: {', '.join(others)} against {control}"
            ax.set_title(wrapped(title, LEGEND_WIDTH), fontsize="medium")
        quantity = _axis_label(effect, "Mean life" if which == "means" else quantity)
        return finish(
            ax, f"{quantity} {_span(effect.times[0], tau, effect.unit, alpha, until)}", ""
        )
    ax, lines, quantity = axes_or_new(ax), [], _axis_label(effect, quantity)
    if no_effect is not None:
        ax.axhline(no_effect, color="0.5", linewidth=0.8)
    if np.size(effect.tau) > 1:
        _draw_horizons(ax, effect, rows, alpha)
        return finish(ax, f"Horizon ({effect.unit or 'tau'})", f"{quantity} {until} the horizon")
    labels = list(dict.fromkeys(rows["label"]))
    for k, label in enumerate(labels):
        own = rows[rows["label"] == label].sort_values("time", kind="stable")
        mean, lower, upper = own[_COLUMNS].to_numpy().T
        times = own["time"] + _DODGE * np.ptp(effect.times) * (k - (len(labels) - 1) / 2)
        bars = ax.errorbar(times, mean, _margins(mean, lower, upper), fmt="o-", capsize=3)
        lines.append(bars.lines[0])
    legend(ax, lines, labels)
    return finish(
        ax,
        with_unit("Time survived", effect.unit),
        f"{quantity} {_span(0, tau, effect.unit, alpha, until)}",
    )
