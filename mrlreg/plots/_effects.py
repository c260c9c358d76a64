"""Effects in time units: those of a fit's variables, and the average one of a treatment."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._input.options import checks_options, choice
from .._results.families.average_effect import AverageEffect
from .._results.pooled_fit import PooledResults
from .._results.prediction.margins import outcome_in_words
from .._results.summary_methods import effects_of
from .._results.wrapper import MRLResultsWrapper
from ..exceptions import InputError
from ._canvas import axes_or_new, draw_forest, finish, legend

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


def _span(time: float, tau: float, alpha: float) -> str:
    return (
        f"from {time:.4g} " * bool(time) + f"up to {tau:.4g}, with {100 * (1 - alpha):g}% interval"
    )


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
    time: Any = 0,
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
    if not isinstance(result, MRLResultsWrapper | PooledResults):
        raise InputError(
            f"Pass a fitted model; got {type(result).__name__}. An average effect goes to "
            "plot_average_effect."
        )
    frame = effects_of(result, alpha, time, tau, cause)
    if frame.empty:
        raise InputError("A model with no covariates has no effects. Use plot_mrl.")
    values = frame[["estimate", "ci_lower", "ci_upper"]].to_numpy()
    ax = draw_forest(ax, frame.attrs["changes"], values, 0)
    change = _about("Life gained", frame.attrs.get("cause"))
    return finish(ax, f"{change} {_span(frame.attrs['time'], frame.attrs['tau'], alpha)}", "")


def _labels(effect: AverageEffect, rows: pd.DataFrame) -> list[str]:
    control = f"{effect.treatment} = {effect.arms['level'].iloc[0]}"
    against = {"difference": f" less {control}", "ratio": f" over {control}"}
    return [
        f"{effect.by} = {subgroup}: " * bool(effect.by)
        + f"{effect.treatment} = {arm}{against.get(estimand, '')}"
        for estimand, arm, subgroup in rows[["estimand", "arm", "subgroup"]].to_numpy()
    ]


@checks_options
def plot_average_effect(
    effect: Any, *, which: str = "difference", alpha: float = 0.05, ax: Axes | None = None
) -> Figure:
    """Plot the average effect of a treatment with its intervals, against the time survived.

    With a single time it is a forest plot, in which a single difference has the two means above it.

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
    frame, columns = effect.summary_frame(alpha), ["mean", "mean_ci_lower", "mean_ci_upper"]
    if len(frame) == 4 and which == "difference":
        estimands, quantity = ["control", "treated", *estimands], "Mean life"
    rows = frame[frame["estimand"].isin(estimands)]
    rows = rows.assign(label=_labels(effect, rows))
    if len(effect.times) == 1:
        ax = draw_forest(ax, list(rows["label"]), rows[columns].to_numpy(), no_effect)
        quantity = _about("Mean life" if which == "means" else quantity, effect.cause)
        return finish(ax, f"{quantity} {_span(effect.times[0], effect.tau, alpha)}", "")
    ax, lines = axes_or_new(ax), []
    if no_effect is not None:
        ax.axhline(no_effect, color="0.5", linewidth=0.8)
    labels = list(dict.fromkeys(rows["label"]))
    for k, label in enumerate(labels):
        own = rows[rows["label"] == label].sort_values("time", kind="stable")
        mean, lower, upper = own[columns].to_numpy().T
        times = own["time"] + _DODGE * np.ptp(effect.times) * (k - (len(labels) - 1) / 2)
        bars = ax.errorbar(times, mean, [mean - lower, upper - mean], fmt="o-", capsize=3)
        lines.append(bars.lines[0])
    legend(ax, lines, labels)
    return finish(
        ax, "Time survived", f"{_about(quantity, effect.cause)} {_span(0, effect.tau, alpha)}"
    )
