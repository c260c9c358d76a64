"""The few facts about the rows that a fit still knows once they are removed."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np

from .._core.data.sample import Sample
from .._core.survival.risk_sets import empty_risk_sets
from ..exceptions import InputError

# With delayed entry, many are at risk once this proportion have entered.
_ENTERED_FRACTION = 0.25
# Past this proportion of the exits, few are.
_EXITED_FRACTION = 0.95
# A landmark plus the time since it may miss the exit by this proportion.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class SampleSummary:
    """Counts and times. The field names are keys of the saved format.

    Attributes
    ----------
    n_delayed, n_clusters
        0 without delayed entry or clusters.
    start, late
        An early and a late time at which many are at risk; the first and the last landmark.
    end, all_failed
        The last exit, and whether everybody at risk then had an event.
    stratum_ends
        Each stratum's last exit, or infinity if everybody at risk then had an event.
    n_at_zero
        The events at time 0.
    gaps
        The stratum and the two times of each of the `empty_risk_sets`. A file that was shared
        before format 10 knows of neither.
    """

    nobs: int
    n_events: int
    n_delayed: int
    n_clusters: int
    start: float
    late: float
    end: float
    all_failed: bool
    stratum_ends: list[float]
    n_at_zero: int = 0
    gaps: list[list[float]] = field(default_factory=list)

    @classmethod
    def of(cls, sample: Sample) -> SampleSummary:
        """Describe a sample."""
        time, entry, frequency = sample.time + sample.origin, sample.entry, sample.frequency
        start, delayed = 0.0, 0
        late = float(np.interp(_EXITED_FRACTION * (len(time) - 1), np.arange(len(time)), time))
        n_clusters = 0 if sample.groups is None else int(sample.n_units)
        if sample.landmarks is not None:
            start, late = sample.landmarks[[0, -1]].tolist()
            n_clusters *= n_clusters < sample.count()
        if entry is not None:
            start = float(
                np.quantile(entry, _ENTERED_FRACTION, weights=frequency, method="inverted_cdf")
            )
            delayed = int(frequency[entry > 0].sum())
        return cls(
            nobs=sample.count(),
            n_events=sample.count(sample.event),
            n_delayed=delayed,
            n_clusters=n_clusters,
            start=start,
            late=late,
            end=float(time.max()),
            all_failed=bool(sample.event[time >= time.max() * (1 - _ROUNDING)].all()),
            stratum_ends=_stratum_ends(sample),
            n_at_zero=sample.count(sample.event & (sample.time == 0)),
            gaps=empty_risk_sets(sample),
        )


def _stratum_ends(sample: Sample) -> list[float]:
    if sample.strata is None or sample.landmarks is not None:
        return []
    last = np.zeros((2, sample.strata.size))
    np.maximum.at(last, (sample.event.astype(int), sample.strata.codes), sample.time)
    return np.where(last[1] > last[0], np.inf, last[0]).tolist()


class _Removed:
    """Stands where rows were, and refuses every use but that of the attributes given."""

    def __init__(self, **known: Any) -> None:
        vars(self).update(known)

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError(
            "This needs the training rows, which remove_data took out. Pass new data if the "
            "method takes any, or use the full fit."
        )

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_"):
            raise AttributeError(name)
        self._refuse()

    __len__ = __iter__ = __getitem__ = __array__ = _refuse


def removed(**known: Any) -> Any:
    """Return a stand-in for an object that is made of rows, of which only ``known`` is left."""
    return _Removed(**known)


REMOVED = removed()
