"""The smooth curve of each stratum, around a pilot that the strata share.

A large stratum departs from that pilot as far as its own data say. A small one keeps it, and has
only its own kernel hazard around it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ... import tuning
from ...arrays import Array
from ...data.sample import Sample
from ...survival.time_bins import TIE_ROUNDS, TimeBins
from ..by_stratum import ByStratum
from ..sums import Asked, Source, Sums, Weighted
from .dependence import covariance_between, martingale_integrals
from .event_table import EventTable, tabulate
from .fit import fit_smooth, flattened, restore_smooth, smooth_state
from .link import PartialPooling, SmoothFit
from .pilot import Pilot
from .surface import FittedIndex, SmoothSurface
from .timing import Varying, exposure_with


@dataclass(frozen=True, eq=False)
class StratifiedFit:
    """What the strata share, and the fits of those that have their own.

    Attributes
    ----------
    pooled
        The shared pilot, with the table of one average subject.
    covariance, slope_information
        Those of the shared pilot.
    effect
        The mean design effect.
    sample, index
        The rows from which the other strata's tables are made, or None if all have a fit. The index
        ends in any time-varying columns.
    """

    centres: Array
    pooled: SmoothFit
    covariance: Array
    slope_information: Array
    effect: float
    own: dict[int, SmoothFit]
    sample: Sample | None
    index: Array | None

    def _rows(self, code: int) -> tuple[Sample, Array, Array]:
        """Return a stratum's sample, index and kernel width."""
        assert self.sample is not None and self.sample.strata and self.index is not None
        rows = self.sample.strata.members[code]
        part = replace(self.sample.take(rows), strata=None)
        proportion = part.effective_size / self.sample.effective_size
        return part, self.index[rows], self.pooled.width * proportion**tuning.STRATUM_WIDTH_RATE

    def _discounted(self, table: EventTable) -> EventTable:
        return replace(
            table, events=table.events / self.effect, exposure=table.exposure / self.effect
        )

    def _own_fit(self, code: int) -> SmoothFit:
        part, index, width = self._rows(code)
        shared = self.pooled.table
        measurable = part.n_units >= tuning.STRATUM_CLUSTERS
        sample = part if measurable else replace(part, groups=None)
        fit = fit_smooth(
            sample,
            index,
            width,
            shared.bins,
            None,
            shared.scale,
            self.pooled.pilot.theta,
            self.pooled.cosines,
            self.pooled.timing,
        )
        return fit if measurable else replace(fit, table=self._discounted(fit.table))

    def bare(self, code: int) -> SmoothFit:
        """Return a stratum's fit, with nothing borrowed."""
        if code in self.own:
            return self.own[code]
        (part, index, width), shared = self._rows(code), self.pooled.table
        index, at_risk = exposure_with(self.pooled.timing, part, index, shared.bins)
        table = self._discounted(tabulate(part, index, shared.bins, shared.scale, at_risk)[0])
        pilot = Pilot(self.pooled.pilot.theta, tuning.DEPARTURE_SD, table.exposure)
        return replace(self.pooled, table=table, pilot=pilot, width=width)

    def of(self, code: int) -> SmoothFit:
        """Return the fit from which a stratum's predictions are made."""
        fit, average = self.bare(code), self.pooled.table
        table = replace(
            fit.table,
            places=np.vstack([fit.table.places, average.places]),
            events=np.vstack([fit.table.events, tuning.POOLED_SUBJECT * average.events]),
            exposure=np.vstack([fit.table.exposure, tuning.POOLED_SUBJECT * average.exposure]),
        )
        pilot = replace(fit.pilot, exposure=table.exposure)
        worth = tuning.POOLED_WORTH / tuning.POOLED_SUBJECT
        pooling = PartialPooling(self.covariance, len(average.places), worth)
        fit = replace(fit, table=table, pilot=pilot, pooling=pooling)
        for _ in range(TIE_ROUNDS * table.bins.tied.any()):
            fit = flattened(fit, 1)
        return fit

    def flattened(self, factor: float) -> StratifiedFit:
        """Flatten every stratum's curve."""
        own = {code: flattened(fit, factor) for code, fit in self.own.items()}
        return replace(self, pooled=flattened(self.pooled, factor), own=own)


def fit_stratified(
    sample: Sample,
    exog: Array,
    index: Array,
    width: Array,
    cosines: int | None,
    varying: Varying | None,
) -> StratifiedFit:
    """Fit the curves of an index of whitened covariates ``exog``."""
    strata = sample.strata
    assert strata is not None
    centres, index_centres = (
        strata.means(x, sample.weight, tuning.CENTRE_WEIGHT) for x in (exog, index)
    )
    index, bins = index - index_centres[strata.codes], TimeBins.of(sample, tuning.STRATUM_CUTS)
    if varying is not None:
        index = np.hstack([index, varying(exog - centres[strata.codes])])
    shared = fit_smooth(sample, index, width, bins, cosines=cosines, varying=varying)
    unstratified, total = replace(sample, strata=None), sample.weight.sum()
    plain, at_risk = exposure_with(shared.timing, unstratified, index, bins)
    table = tabulate(unstratified, plain, bins, None, at_risk)[0]
    average = replace(table, events=table.events / total, exposure=table.exposure / total)
    pilot = replace(shared.pilot, exposure=average.exposure)
    pooled = replace(shared, table=average, pilot=pilot, excess=None)
    effect = float(table.events.sum() / shared.table.events.sum())
    fit = StratifiedFit(
        centres, pooled, shared.covariance, shared.slope_information, effect, {}, sample, index
    )
    large = np.flatnonzero(strata.total(sample.frequency * sample.event) >= tuning.STRATUM_EVENTS)
    return replace(fit, own={code: fit._own_fit(code) for code in large.tolist()})


class StratifiedSurface(ByStratum):
    """The `Surface` of a `StratifiedFit`."""

    def __init__(self, fit: StratifiedFit, index: FittedIndex, published: bool = False) -> None:
        self.fit, self._index = fit, index
        self._pooled = SmoothSurface(fit.pooled, index)

        def surface_of(code: int) -> SmoothSurface:
            surface = SmoothSurface(fit.of(code), index)
            return surface.published() if published else surface

        present = np.isin(range(len(fit.centres)), list(fit.own))
        if fit.sample is not None and fit.sample.strata is not None:
            present = fit.sample.strata.present
        super().__init__(surface_of, fit.centres, present, self._pooled.curve_times())

    def published(self) -> StratifiedSurface:
        """Return a copy with Theorem 3's variance as printed."""
        return StratifiedSurface(self.fit, self._index, published=True)

    def covers(self, points: Array) -> Array:
        """Mark the points whose index is near enough to that of any stratum's subjects."""
        return super().covers(points) & self._pooled.covers(self._centred(points))

    def _sums_in(self, code: int, parts: list[Weighted], asked: Asked) -> Sums:
        return self.tied(super()._sums_in(code, parts, asked), code, asked)

    def tied(self, sums: Sums, code: int, asked: Asked) -> Sums:
        """Give a stratum's sums the error that its clusters share with other strata.

        It moves the level of a whole curve, and so all but cancels in a contrast.
        """
        if asked.in_contrast or self.between is None:
            return sums
        loading = sums.shared["level"].loading * (np.arange(len(self.between)) == code)
        return sums.with_errors(strata=Source(loading, self.between))

    @cached_property
    def between(self) -> Array | None:
        """The covariance of the strata's log hazards that clusters bring, if there are any."""
        fit, sample, shared = self.fit, self.fit.sample, self.fit.pooled.table
        if sample is None or sample.strata is None or sample.groups is None or fit.index is None:
            return None
        index, at_risk = exposure_with(fit.pooled.timing, sample, fit.index, shared.bins)
        table, bin_weights = tabulate(sample, index, shared.bins, shared.scale, at_risk)
        pilot = replace(fit.pooled.pilot, exposure=table.exposure)
        hazard = replace(fit.pooled, table=table, pilot=pilot).risk.increment
        own = martingale_integrals(
            sample, table, bin_weights, hazard, np.ones((len(table.bins), 1)), at_risk
        )
        rows = np.arange(len(sample) + 1)
        shape = len(sample), sample.strata.size
        residuals = sparse.csr_array((own[:, 0], sample.strata.codes, rows), shape)
        events = np.maximum(sample.strata.total(sample.weight * sample.event), 1)
        return covariance_between(sample, residuals, events)

    def state(self, without_rows: bool = False) -> dict[str, Any]:
        """Return the surface under the keys of the saved format."""
        fit = self.fit
        codes = np.flatnonzero(self.present).tolist() if without_rows else fit.own
        return self._pooled.state() | {
            "kind": "strata",
            "centres": fit.centres,
            "shared_covariance": fit.covariance,
            "steepness": fit.slope_information,
            "effect": fit.effect,
            "own": {code: smooth_state(fit.bare(code)) | {"timing": None} for code in codes},
            "index": None if without_rows else fit.index,
            "between": self.between if without_rows else None,
        }

    @classmethod
    def restore(cls, state: dict[str, Any], sample: Sample | None) -> StratifiedSurface:
        """Undo `state`."""
        pooled = restore_smooth(state)
        fit = StratifiedFit(
            centres=state["centres"],
            pooled=pooled,
            covariance=state["shared_covariance"],
            slope_information=state["steepness"],
            effect=state["effect"],
            own={
                code: replace(restore_smooth(own), timing=pooled.timing)
                for code, own in state["own"].items()
            },
            sample=sample,
            index=state["index"],
        )
        surface = cls(fit, FittedIndex.restore(state))
        if sample is None:
            surface.between = state.get("between")
        return surface
