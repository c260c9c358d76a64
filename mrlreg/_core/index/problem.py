"""A sample made ready for estimating an index, and what a caller may choose."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .. import tuning
from ..arrays import Array
from ..data.outliers import kept_rows
from ..data.sample import Sample
from ..data.whitening import WhitenedSample
from ..kernels.timeline import Timeline
from ..kernels.windows import WindowCounts, Windows
from ..survival.rank_bins import RankBins
from .bandwidths import Bandwidths, rule_of_thumb
from .efficient_weight import ShrunkSlope, estimate_weight
from .equation import Equation, Weight
from .prior import WeakPrior
from .score import Score

# Kernel weight of others at risk. Below it an event is all but alone, and tells nothing.
DEFAULT_TRIM = 0.05
# A search starts on this many events, and takes this many times more while that shows too little.
_PART_EVENTS, _PART_GROWTH = 2000, 4
# A part that is more than a third of the rows would save nothing.
_LEAST_THINNING = 3
# With one index, risk sets of this many rows add under 1% to a variance. More shards would save
# little beside the data themselves, and each needs enough events and clusters for its sandwich.
_SHARD_ROWS, _MOST_SHARDS, _SHARD_UNITS = 120_000, 8, 1000

# g(times, indices) in the paper's normalisation, one column an index.
UserWeight = Callable[[Array, Array], Array]


def leave_one_out_likelihood(counts: WindowCounts, time_width: float) -> float:
    """Return the gain in partial log likelihood over no covariates.

        sum over events of log { r_-i(Z_i, v_i) / risk-set mean of r(Z_i, v) }

    r is observed over expected events in a window, and r_-i leaves subject i out.
    """
    bins, sample = counts.bins, counts.bins.sample
    totals = np.bincount(bins.event_bin, sample.weight[sample.event])
    shard = counts.at_risk / counts.at_risk.sum(axis=1, keepdims=True)
    unrelated = shard * counts.events.sum(axis=1, keepdims=True)
    expected = counts.smooth_in_time(unrelated, time_width) + tuning.PRIOR_EVENTS
    ratio = (counts.smooth_in_time(counts.events, time_width) + tuning.PRIOR_EVENTS) / expected
    gain = -totals @ np.log((shard * ratio).sum(axis=1))
    if (repeated_events := bins.repeated_events(time_width)) is not None:
        repeated_events = repeated_events @ counts.row_weights(sample.event_rows)
    for chunk in bins.chunks:
        rows = sample.event_rows[chunk.events]
        near = counts.row_weights(rows)
        event_bin = bins.event_bin[chunk.events]
        own = near * sample.sampling_weight[rows, None] + (
            0 if repeated_events is None else repeated_events[chunk.events]
        )
        others = ratio[event_bin] - own / expected[event_bin]
        gain += sample.weight[rows] @ np.log(np.einsum("ia,ia->i", near, others) / near.sum(axis=1))
    return float(gain) / sample.repeats


@dataclass(frozen=True, eq=False)
class Settings:
    """What a caller may choose.

    Attributes
    ----------
    bandwidths
        Fields of ``Bandwidths`` that override the defaults.
    start
        A p x d matrix on the scale of the covariates, in place of the search.
    reference
        The columns fixed to the identity in the index that ``weight`` is given.
    local
        Whether the local curve will be drawn.
    """

    n_indices: int = 1
    weight: str | UserWeight = "efficient"
    bandwidths: Mapping[str, Any] = field(default_factory=dict)
    trim: float = DEFAULT_TRIM
    start: Array | None = None
    maxiter: int = 100
    exact: bool = False
    reference: tuple[int, ...] = ()
    local: bool = False


class IndexProblem:
    """Whitened rows, with the orderings that every equation on them shares."""

    def __init__(
        self, rows: WhitenedSample, rank_bins: int, kept: WhitenedSample | None = None
    ) -> None:
        self.rows, self.sample, self.exog = rows, rows.sample, rows.centred
        self.rank_bins, self._kept = rank_bins, kept

    @cached_property
    def timeline(self) -> Timeline:
        """The order of entries and exits, which the smooth method seldom needs."""
        return Timeline(self.sample)

    @cached_property
    def bins(self) -> RankBins:
        """The bins of event rank in which the kernel estimates g."""
        return RankBins(self.sample, self.rank_bins)

    @classmethod
    def of(cls, sample: Sample) -> IndexProblem:
        """Set outlying rows aside, leave out those far in a tail, and whiten the rest."""
        kept, steady = kept_rows(sample)
        rows = WhitenedSample(sample, steady)
        if len(kept) == len(steady):
            return cls(rows, tuning.RANK_BINS)
        return cls(rows, tuning.RANK_BINS, WhitenedSample(sample, kept, rows.whitening))

    @property
    def whole(self) -> IndexProblem:
        """The problem with the rows far in a tail put back, from which a result is made."""
        return self if self._kept is None else IndexProblem(self._kept, self.rank_bins)

    def _places(self) -> Array:
        """Number the rows by event and exit, with no regard to the order of the data."""
        sample, length = self.sample, np.einsum("ij,ij->i", self.exog, self.exog)
        tied = (sample.time[1:] == sample.time[:-1]).any()
        order = np.lexsort((*[length, sample.time] * int(tied), sample.event))
        places = np.empty_like(order)
        places[order] = np.arange(len(order))
        return places

    def parts(self) -> Iterator[IndexProblem]:
        """Yield ever larger, evenly spaced parts of the rows, and last the whole.

        Thinning would empty the risk sets of small strata, so those are always whole.
        """
        sample, events = self.sample, _PART_EVENTS
        while not sample.strata and (step := len(sample.event_rows) // events) >= _LEAST_THINNING:
            retained = np.flatnonzero(self._places() % step == 0)
            yield IndexProblem(
                WhitenedSample(sample, retained, self.rows.whitening), self.rank_bins
            )
            events *= _PART_GROWTH
        yield self

    @cached_property
    def _shard_of(self) -> Array | None:
        """Assign very many rows, or their clusters, into shards whose sums fit in little memory."""
        sample = self.sample
        count = min(len(sample) // _SHARD_ROWS, _MOST_SHARDS)
        units = min(len(sample.event_rows), sample.n_units)
        if count < 2 or sample.strata or units < _SHARD_UNITS * count:
            return None
        assigned = self._places() if sample.groups is None else sample.groups
        return (assigned % count).astype(np.int8)

    @cached_property
    def prior(self) -> WeakPrior:
        """The prior of every equation whose g is estimated."""
        return WeakPrior.of(self.rows)

    def equation(self, widths: Bandwidths, settings: Settings) -> Equation:
        """Return the estimating equation for these settings."""

        def weigh(basis: Array, index: Array) -> Weight:
            if callable(settings.weight):
                return _GivenWeight(self.rows, settings.weight, settings.reference, basis)
            published = settings.weight == "published"
            slope = estimate_weight(
                self.bins, index, widths.weight, widths.time, published, settings.exact
            )
            if published or widths.g_shrinkage == 1:
                return slope
            return ShrunkSlope(slope, self.sample.weight[self.sample.event], widths.g_shrinkage)

        estimated = isinstance(settings.weight, str)
        can_rotate = 0 < len(widths.centering) < self.exog.shape[1]
        small_strata = self.sample.strata and self.sample.stratum_size < tuning.WIDE_WINDOWS_BELOW
        wide = settings.n_indices > 1 or bool(small_strata)
        return Equation(
            self.timeline,
            self.exog,
            weigh,
            widths.centering,
            settings.trim,
            settings.exact,
            estimates_slope=estimated,
            prior=self.prior if estimated and can_rotate else None,
            tilted=settings.weight == "efficient" and can_rotate and wide,
            shard_of=None if len(widths.centering) > 1 or settings.exact else self._shard_of,
        )

    def null_score(self) -> Score:
        """Return the score of the model with no index."""
        equation = self.equation(rule_of_thumb(self.sample, 0), Settings(trim=0))
        p = self.exog.shape[1]
        return Score.at(equation.coarse(), np.zeros((p, 0)), np.eye(p))

    def likelihood(self, basis: Array) -> float:
        """Return the leave-one-out log likelihood that an index gains."""
        widths = rule_of_thumb(self.sample, basis.shape[1])
        counts = WindowCounts(self.bins, self.exog @ basis, Windows(widths.weight))
        return leave_one_out_likelihood(counts, widths.time)


class _GivenWeight:
    """A user's g, which sees raw times and the index in the paper's normalisation."""

    def __init__(
        self,
        rows: WhitenedSample,
        g: UserWeight,
        reference: tuple[int, ...],
        basis: Array,
    ) -> None:
        raw = rows.whitening.matrix @ basis
        event = rows.sample.event
        self._g, self._time = g, rows.sample.time[event]
        self._index = rows.exog[event] @ basis + rows.whitening.centre @ raw
        self._normalise = np.linalg.inv(raw[list(reference)])

    def at_events(self, shift: Array | None = None) -> Array:
        index = self._index if shift is None else self._index + shift
        return self._g(self._time, index @ self._normalise)
