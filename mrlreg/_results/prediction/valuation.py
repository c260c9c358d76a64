"""What a unit of time is worth: ``discount=`` and ``value=``."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._caller import warn
from ..._core.arrays import Array
from ..._core.curves.clock import PLAIN, Clock
from ..._core.curves.quantities import Target
from ..._input import newdata
from ..._input.dataset import Dataset
from ..._input.options import positive_number
from ...exceptions import DataWarning, InputError

# A rate that leaves under exp(-this) of the value at the end of follow-up suggests a wrong unit.
_STEEP = 10
# Present values at times this far apart on the log scale cannot share one clock's digits.
_MOST_APART = 15


def _read_at(function: Callable[[Any], Any], times: Array) -> Array:
    """Call a user's function of time on an array, or else on each time in turn."""
    try:
        weights = np.broadcast_to(np.asarray(function(times.copy()), dtype=float), times.shape)
    except (TypeError, ValueError):
        try:
            weights = np.array([float(function(time)) for time in times.tolist()])
        except (TypeError, ValueError) as error:
            raise InputError(f"value must turn one time into one number, but: {error}") from error
    if (bad := ~(np.isfinite(weights) & (weights >= 0))).any():
        raise InputError(
            f"value must be finite and at least 0 up to the horizon, but at time "
            f"{times[bad][0]:.6g} it is {weights[bad][0]:.3g}."
        )
    return weights


class Valuation(NamedTuple):
    """A unit of time at s counts ``value`` x exp(-``discount`` (s - t)), for one alive at t.

    Attributes
    ----------
    value
        A function of time, one number for each row, or None.
    """

    discount: float = 0.0
    value: Callable[[Any], Any] | Array | None = None

    @classmethod
    def read(
        cls, dataset: Dataset, discount: Any, value: Any, new: Any, labels: pd.Index
    ) -> Valuation:
        """Read the two arguments, for the rows of ``new``."""
        rate = 0.0 if discount is None else positive_number("discount", discount, allow_zero=True)
        if rate * (end := dataset.sample_summary.end) > _STEEP:
            warn(
                f"discount={rate:g} leaves {np.exp(-rate * end):.1g} of the value at the end of "
                "follow-up. It is a rate for one unit of the fit's time, so with times in days, "
                "3.5% a year is 0.035 / 365.25.",
                DataWarning,
            )
        if value is not None and not callable(value):
            value = newdata.read_amounts(dataset, value, "value", new, labels)
        return cls(rate, value)

    @property
    def needs_curve(self) -> bool:
        """Whether the answer depends on when life is lived, and not only on its mean length."""
        return bool(self.discount) or callable(self.value)

    @property
    def per_row(self) -> Array | float:
        """Each row's own value, or 1."""
        return self.value if isinstance(self.value, np.ndarray) else 1.0

    def clock(self, target: Target, followed: float) -> Clock:
        """Return the clock on which a target's lives are their values at its earliest time."""
        known = np.isfinite(target.times)
        if not self.needs_curve or not known.any():
            return PLAIN
        clock = Clock(self.discount, float(target.times[known].min()))
        if self.discount * np.ptp(target.times[known]) > _MOST_APART:
            raise InputError(
                f"discount={self.discount:g} is too steep for times so far apart. Check that it "
                "is a rate for one unit of the fit's time, or ask about fewer times at once."
            )
        if not callable(function := self.value):
            return clock
        end = float(target.tau[known].max())
        return clock.weighted(lambda times: _read_at(function, times), followed, end)

    def factor(self, target: Target) -> Array:
        """Return what turns the answers on that clock into each row's present value."""
        return np.asarray(target.clock.to_present(target.times) * np.reshape(self.per_row, (-1, 1)))

    def described(self, target: Target) -> tuple[float, Any]:
        """Return what two valuations share if they are the same."""
        table = target.clock.table
        own = self.value.tolist() if isinstance(self.value, np.ndarray) else None
        return self.discount, own if table is None else float(f"{table[1].sum():.9g}")
