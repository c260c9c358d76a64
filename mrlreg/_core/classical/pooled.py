"""The follow-up of the whole sample, whatever the covariates."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, head_sums
from ..data.sample import Sample
from ..survival.kaplan_meier import KaplanMeier
from .baseline import spread_positions


@dataclass(frozen=True, eq=False)
class PooledFollowUp:
    """Step functions of time, with their first value before ``times[0]``.

    Attributes
    ----------
    exited, decay
        The proportion of subjects who have left, and minus the log of the Kaplan-Meier curve.
    size
        The effective number of subjects.
    """

    times: Array
    exited: Array
    decay: Array
    size: float
    mean_time: float
    last_event: float

    @classmethod
    def of(cls, sample: Sample, kaplan_meier: KaplanMeier) -> PooledFollowUp:
        """Summarise a sample at its distinct exit times."""
        times = np.unique(sample.time)
        steps = np.append(-np.inf, times)
        exited = head_sums(sample.weight)[np.searchsorted(sample.time, steps, "right")]
        return cls(
            times,
            exited / sample.weight.sum(),
            -np.log(kaplan_meier(steps)),
            sample.effective_size,
            float(sample.time.mean()),
            float(sample.event_times[-1]),
        )

    def thinned(self) -> PooledFollowUp:
        """Keep a bounded number of steps."""
        kept = spread_positions(len(self.times))
        steps = np.append(0, kept + 1)
        return replace(
            self, times=self.times[kept], exited=self.exited[steps], decay=self.decay[steps]
        )

    def followed(self, times: Array) -> Array:
        """Return the proportion of subjects who are followed past each time."""
        return 1 - self.exited[np.searchsorted(self.times, times, "right")]

    def outliving(self, times: Array) -> Array:
        """Return the proportion of those alive at each time who outlive follow-up."""
        return np.exp(self.decay[np.searchsorted(self.times, times, "right")] - self.decay[-1])
