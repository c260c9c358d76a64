"""The time scale of a fit: its unit, where it starts, and which horizons it allows."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from .._core.arrays import Array
from .._core.curves.kaplan_meier import kaplan_meier
from .._input import newdata
from .._input.dataset import Dataset
from ..exceptions import InputError

# With delayed entry, many are at risk once this share have entered.
_ENTERED_SHARE = 0.25


class FollowUp:
    """The times that a data set covers.

    Attributes
    ----------
    end : float
        The last exit, which is the default horizon.
    unit : str
        "days" if times were durations, else the name of the time column.
    """

    def __init__(self, dataset: Dataset) -> None:
        self._dataset, self._sample = dataset, dataset.sample
        self.end = float(dataset.sample.time[-1])
        self.unit = "days" if dataset.in_days else dataset.response["time"]

    @cached_property
    def start(self) -> float:
        """A time early in follow-up at which many are at risk: 0, unless entry is delayed."""
        entry, copies = self._sample.entry, self._sample.copies
        if entry is None:
            return 0.0
        return float(np.quantile(entry, _ENTERED_SHARE, weights=copies, method="inverted_cdf"))

    def grid(self, times: Any) -> Array:
        """Read a user's times in this unit."""
        return newdata.read_time_grid(self._dataset, times)

    def horizon(self, tau: Any) -> float:
        """Read a user's horizon, and refuse one that the data say nothing about."""
        if tau is None:
            return self.end
        horizon = newdata.read_time(self._dataset, tau, "tau")
        if horizon <= 0:
            raise InputError("tau must be positive: it is the time up to which life is counted.")
        # Once everybody has died, a later horizon changes nothing.
        if horizon > self.end and (
            self._sample.event[-1] == 0 or kaplan_meier(self._sample).share[-1] < 1 - 1e-9
        ):
            raise InputError(
                f"tau = {horizon:g} is past the end of follow-up, {self.end:g}, and the data say "
                "nothing about later times. Choose a horizon no later than that."
            )
        return min(horizon, self.end)
