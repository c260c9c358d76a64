"""One subject's remaining life as their measurements come in."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._caller import warn
from .._input.tables import as_table
from .._input.time_unit import with_unit
from .._results.contract import follow_up_of
from ..exceptions import ExtrapolationWarning, InputError
from . import _grids as grids
from ._canvas import axes_or_new, finish, legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_history(
    result: Any,
    visits: Any,
    survived: Any = None,
    *,
    window: Any = None,
    alpha: float = 0.05,
    label: object = None,
    ax: Axes | None = None,
) -> Figure:
    """Plot one subject's remaining life, with its interval, at each of their visits.

    Parameters
    ----------
    result : results
        A fit of `LandmarkMRL`.
    visits : DataFrame or dict
        The subject's rows, with the covariates known at each.
    survived : str or array_like, optional
        The time of each visit; by default the formula's start column.
    window : float, optional
        By default the model's.
    alpha : float, default 0.05
        One minus the confidence level.
    label : str, optional
        For the legend; by default the subject's id.
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    Figure
    """
    scale, table = follow_up_of(result), as_table(visits, "visits")
    if not result.landmarks:
        raise InputError("plot_history needs a fit of LandmarkMRL, which allows values to change.")
    ids = table[result.model.id_name].unique() if result.model.id_name in table else []
    if len(ids) > 1:
        raise InputError(
            f"The visits are those of {len(ids)} subjects. Draw one at a time, on one ax."
        )
    with grids.masking():
        survived = scale.entry_name if survived is None else survived
        prediction = result.get_prediction(table, survived=survived, window=window)
    frame = prediction.summary_frame(alpha).sort_values("time", kind="stable")
    if blank := int(frame["mean"].isna().sum()):
        warn(
            f"{blank} of {len(frame)} visits are not drawn: they have a missing or unheard-of "
            f"value, or lie outside the landmarks, {scale.start:g} to {scale.late:g}.",
            ExtrapolationWarning,
        )
    margins = [frame["mean"] - frame["mean_ci_lower"], frame["mean_ci_upper"] - frame["mean"]]
    ax = axes_or_new(ax)
    bars = ax.errorbar(frame["time"], frame["mean"], np.maximum(margins, 0), fmt="o-", capsize=3)
    if label is not None or len(ids):
        legend(
            ax, [bars.lines[0]], [f"{result.model.id_name} {ids[0]}" if label is None else label]
        )
    ax.set_ylim(0, 1.05 * prediction.window)
    return finish(
        ax, with_unit("Time of the visit", prediction.unit), grids.value_label(prediction)
    )
