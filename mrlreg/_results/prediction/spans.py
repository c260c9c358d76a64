"""What an answer over a span leaves out: events at time 0, and times with nobody at risk."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._caller import warn
from ..._core.arrays import Array
from ..._core.curves.quantities import BEFORE_ZERO
from ..._input.dataset import Dataset
from ...exceptions import DataWarning, FollowUpWarning

SPAN_WARNINGS = (DataWarning, FollowUpWarning)
# Fewer events at time 0, as a proportion of the subjects, move a mean by under that proportion.
_MATERIAL_AT_ZERO = 0.01


def counted_from(dataset: Dataset, time: float) -> float:
    """Return the time that an answer's subjects outlive. A model of a period has all from 0."""
    return BEFORE_ZERO if dataset.period is not None and not time else time


def left_out_at_zero(dataset: Dataset) -> int:
    """Return the number of events at time 0 that remaining life from 0 does not count."""
    return 0 if dataset.period is not None else dataset.sample_summary.n_at_zero


def _gap_warnings(dataset: Dataset, start: Any, stop: Any, strata: Array | None) -> list[str]:
    for code, emptied, refilled in dataset.sample_summary.gaps:
        crosses = (start < refilled) & (stop >= emptied)
        if np.any(crosses if strata is None else crosses & (strata == code)):
            named = dataset.strata
            where = f" where {named.name} is {named.labels[int(code)]}" if named else ""
            return [
                f"Everybody at risk{where} has left by time {emptied:g}, and others enter as late "
                f"as {refilled:g}. The data do not say who survives in between, so an answer "
                f"across those times cannot be trusted. Start from {refilled:g} or later."
            ]
    return []


def span_warnings(
    dataset: Dataset, start: Any, stop: Any, strata: Array | None = None, of_survivors: bool = True
) -> list[tuple[str, type[Warning]]]:
    """Return the warnings for answers from ``start`` to ``stop``, in these strata or in all.

    ``of_survivors`` says that they are about those who outlive ``start``.
    """
    found: list[tuple[str, type[Warning]]] = [
        (text, FollowUpWarning) for text in _gap_warnings(dataset, start, stop, strata)
    ]
    count, nobs = left_out_at_zero(dataset), dataset.sample_summary.nobs
    if of_survivors and count >= _MATERIAL_AT_ZERO * nobs and np.any(start == 0):
        text = (
            f"Remaining life from 0 is that of those who outlive time 0, so it leaves out the "
            f"events at time 0: {count} of {nobs} subjects. compare_groups, average_effect and "
            "RestrictedMRL count them. To do so here, move them to half of your smallest unit of "
            "time."
        )
        found.append((text, DataWarning))
    return found


def warn_of_span(
    dataset: Dataset, start: Any, stop: Any, strata: Array | None = None, of_survivors: bool = True
) -> None:
    """Give the `span_warnings`."""
    for warning in span_warnings(dataset, start, stop, strata, of_survivors):
        warn(*warning)
