"""Fitting a model again to some of its rows, in order to predict others."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ..._core.data.sample import Sample
from ..._core.data.whitening import independent_columns


def refit_for(
    fit_to: Callable[[Sample, list[int]], Any], training: Sample, others: Sample
) -> tuple[Any, Sample]:
    """Return a fit to the columns that these rows tell apart, and the others as it codes them."""
    columns = independent_columns(training.exog, training.within_strata(training.exog))
    result = fit_to(training, columns)
    return result, replace(others, exog=result._dataset.coding.flexible(others.exog[:, columns]))
