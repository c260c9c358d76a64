"""The average effect of a treatment."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._input.options import choice
from .._results.average_effect import AverageEffect
from ..exceptions import InputError
from ._canvas import axes_or_new, finish, legend, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# For each choice: the estimands drawn, what they are, and the value of no effect.
_SHOWN = {
    "difference": (["difference"], "Life gained", 0),
    "ratio": (["ratio"], "Ratio of life", 1),
    "means": (["control", "treated"], "Mean remaining life", None),
}
# In shares of the time axis: keeps the two arms' bars apart.
_DODGE = 0.012


def plot_average_effect(
    effect: Any, *, which: str = "difference", alpha: float = 0.05, ax: Axes | None = None
) -> Figure:
    """Plot the average effect of a treatment with its intervals, against the time survived.

    With a single time it is a forest plot, in which the difference has the two means above it.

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
    control, treated = (f"{effect.treatment} = {level}" for level in effect.arms["level"])
    names = {"control": control, "treated": treated}
    names |= {"difference": f"{treated} less {control}", "ratio": f"{treated} over {control}"}
    frame = effect.summary_frame(alpha).sort_values("time", kind="stable").set_index("estimand")
    frame = frame.assign(
        below=frame["mean"] - frame["mean_ci_lower"], above=frame["mean_ci_upper"] - frame["mean"]
    )
    span = f"up to {effect.tau:.4g}, with {100 * (1 - alpha):g}% interval"
    if len(effect.times) == 1:
        rows = frame.loc[["control", "treated"] * (which == "difference") + estimands]
        ax, places = axes_or_new(ax, height=1.2 + 0.45 * len(rows)), np.arange(len(rows))
        if no_effect is not None:
            ax.axvline(no_effect, color="0.5", linewidth=0.8)
        ax.errorbar(rows["mean"], places, xerr=rows[["below", "above"]].T, fmt="o", capsize=3)
        ax.set_yticks(places, [literal(names[name]) for name in rows.index])
        ax.set_ylim(len(rows) - 0.5, -0.5)
        start = f"from {effect.times[0]:.4g} " * bool(effect.times[0])
        return finish(ax, f"{quantity if which == 'ratio' else 'Mean life'} {start}{span}", "")
    ax, lines = axes_or_new(ax), []
    if no_effect is not None:
        ax.axhline(no_effect, color="0.5", linewidth=0.8)
    for k, name in enumerate(estimands):
        rows = frame.loc[name]
        times = rows["time"] + _DODGE * np.ptp(effect.times) * (k - (len(estimands) - 1) / 2)
        bars = ax.errorbar(times, rows["mean"], rows[["below", "above"]].T, fmt="o-", capsize=3)
        lines.append(bars.lines[0])
    legend(ax, lines, [names[name] for name in estimands])
    return finish(ax, "Time survived", f"{quantity} {span}")
