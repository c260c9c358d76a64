"""Events and exposure in cells of the index and bins of time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ... import tuning
from ...arrays import Array
from ...data.sample import Sample
from ...data.strata import Strata
from ...survival.time_bins import TimeBins, fraction_unlived
from ..interpolation import own_nodes, rounded, simplex_weights

# A time-varying term can leave a tie less exposure than its events. They keep this much of theirs.
_LEAST_LIVED = 0.25


@dataclass(frozen=True, eq=False)
class IndexScale:
    """u = b asinh(v / (b s)), which shortens the tails, so windows widen where subjects are few.

    ``spread`` is s, the SD that each index's mean absolute value implies.
    """

    spread: Array

    @classmethod
    def of(cls, sample: Sample, index: Array) -> IndexScale:
        """Measure centred indices."""
        return cls(np.sqrt(np.pi / 2) * sample.weight @ np.abs(index) / sample.weight.sum())

    @property
    def spacing(self) -> float:
        """The distance between neighbouring cells."""
        return tuning.CELL_SPACINGS[min(len(self.spread), len(tuning.CELL_SPACINGS)) - 1]

    def __call__(self, index: Array) -> Array:
        return tuning.SCALE_BEND * np.arcsinh(index / self.spread / tuning.SCALE_BEND)

    def index_at(self, places: Array) -> Array:
        """Undo the scale."""
        return tuning.SCALE_BEND * np.sinh(places / tuning.SCALE_BEND) * self.spread

    def slope(self, places: Array) -> Array:
        """Return du / dv."""
        return 1 / np.cosh(places / tuning.SCALE_BEND) / self.spread


@dataclass(frozen=True, eq=False)
class EventTable:
    """Weighted totals, as cells x bins arrays.

    Attributes
    ----------
    places
        Where each cell lies on ``scale``, and then its value of any time-varying columns.
    exposure
        Time at risk, in units of the bin's width. For tied events, the number at risk.
    strata
        That of each cell, if the strata have cells of their own.
    """

    bins: TimeBins
    scale: IndexScale
    places: Array
    events: Array
    exposure: Array
    strata: Strata | None = None

    def in_stratum(self, values: Array) -> Array:
        """Sum cells x bins values over the cells, or over those of each cell's stratum."""
        if self.strata is None:
            return values.sum(axis=0)
        return self.strata.total(values)[self.strata.codes]

    def lived(self, increment: Array) -> Array:
        """Return the exposure, with tied events counted for the part of a bin that they live.

        That makes the Poisson score of a tie that of grouped proportional hazards.
        """
        tied, exposure = self.bins.tied, self.exposure.copy()
        together = self.in_stratum(self.events[:, tied]) if self.strata else np.inf
        events = self.events[:, tied]
        unlived = events * fraction_unlived(increment[:, tied], together)
        exposure[:, tied] = np.maximum(
            exposure[:, tied] - unlived, _LEAST_LIVED * (events - unlived)
        )
        return exposure


def cells_of(
    sample: Sample, index: Array, scale: IndexScale
) -> tuple[Array, sparse.csr_array, Strata | None]:
    """Return the cells' places, the rows x cells weights, and the cells' strata."""
    index, varying = np.split(index, [len(scale.spread)], axis=1)
    if varying.shape[1]:
        # Dividing a row between cells on so many axes would multiply them, so it joins the nearest.
        places, bin_weights = own_nodes(rounded(np.hstack([scale(index), varying]), scale.spacing))
    else:
        places, bin_weights = simplex_weights(scale(index), scale.spacing)
    if sample.strata is None:
        return places, bin_weights, None
    codes = np.repeat(sample.strata.codes, np.diff(bin_weights.indptr))
    used, cells = np.unique(codes * len(places) + bin_weights.indices, return_inverse=True)
    bin_weights = sparse.csr_array(
        (bin_weights.data, cells, bin_weights.indptr), (len(sample), len(used))
    )
    return places[used % len(places)], bin_weights, Strata(used // len(places), sample.strata.size)


def tabulate(
    sample: Sample,
    index: Array,
    bins: TimeBins,
    scale: IndexScale | None = None,
    at_risk: Array | None = None,
) -> tuple[EventTable, sparse.csr_array]:
    """Divide each row between the cells around it; also return those rows x cells weights.

    ``at_risk`` has each row's exposure in each bin, where that is not just its time.
    """
    scale = scale or IndexScale.of(sample, index)
    places, bin_weights, strata = cells_of(sample, index, scale)
    start, stop, event_bin = bins.spans(sample)
    n, size = len(sample), len(bins) + 2

    def total(columns: Array, values: Array) -> Array:
        rows = sparse.csr_array((values * sample.weight, columns, np.arange(n + 1)), (n, size))
        return np.asarray((bin_weights.T @ rows).toarray())

    def up_to(position: Array) -> Array:
        whole = position.astype(int)
        later = np.cumsum(total(whole, np.ones(n))[:, ::-1], axis=1)[:, ::-1]
        return later[:, 1:-1] + total(whole, position - whole)[:, :-2]

    exposure = up_to(stop) if at_risk is None else bin_weights.T @ sample.weighted(at_risk)
    if sample.entry is not None and at_risk is None:
        exposure -= up_to(start)
        # Subtracting the entrants leaves rounding error where nobody is at risk.
        exposure[exposure < 1e-12 * sample.weight.sum() / len(places)] = 0
    ends = np.zeros(n, dtype=int)
    ends[sample.event] = event_bin
    events = total(ends, sample.event.astype(float))[:, :-2]
    return EventTable(bins, scale, places, events, exposure, strata), bin_weights
