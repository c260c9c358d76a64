"""The part of a summary that is in time units."""

from __future__ import annotations

import pandas as pd

from .._input.dataset import Dataset
from .._tables.estimates import COLUMNS, captioned, estimate_table
from .follow_up import UNTELLING_NAMES
from .margins import MarginalEffects

EFFECT_NOTE = (
    "An effect is the average gain in remaining life if everybody made that change, so positive "
    "means longer life. Numbers move between their quartiles."
)


def span_in_words(dataset: Dataset, time: float, tau: float) -> str:
    """Say over which times life is counted, and in what unit."""
    column = dataset.response["time"]
    unit = "time units" if column in UNTELLING_NAMES else f"the units of {column}"
    return f"from {time:.6g} up to {tau:.6g}, in {'days' if dataset.in_days else unit}"


def effects_table(effects: MarginalEffects, dataset: Dataset, alpha: float) -> pd.DataFrame:
    """Format the effects. They get no p-values, since the coefficients have those."""
    frame = effects._frame(alpha).set_axis(effects._changes)
    span = span_in_words(dataset, effects.time, effects.tau)
    table = estimate_table(frame, alpha, "effect", tested=False)
    return captioned(table, f"Effects on remaining life {span}")


def life_table(labels: list[str], frame: pd.DataFrame, alpha: float) -> pd.DataFrame:
    """Format a prediction's ``summary_frame``."""
    values = frame[["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]].to_numpy()
    return estimate_table(pd.DataFrame(values, labels, COLUMNS[:4]), alpha, "remaining life", False)
