"""From rows and their index to the smooth curve, and to its saved state."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ... import tuning
from ...arrays import Array
from ...data.sample import Sample
from ...newton import require_convergence
from ...survival.time_bins import TimeBins
from .dependence import design_effect
from .event_table import EventTable, IndexScale, tabulate
from .link import SmoothFit
from .pilot import Pilot, RiskSetProbabilities, fit_pilot
from .terms import Terms
from .timing import Timing, Varying, exposure_with

# A kernel widened by the inverse of this is flat already.
_LEAST_FACTOR = 1e-3
# Each try at a pilot allows a quarter of the prior SD of the last, down to about its guess.
_STIFFNESSES = 1, 4, 16, 64


def _converged_pilot(
    table: EventTable, terms: Terms, begin: Pilot | None, towards: Array | None
) -> Pilot:
    """Fit the pilot. If its penalties melt away after cells with no event, keep them stiffer."""
    for stiffness in _STIFFNESSES:
        if (pilot := fit_pilot(table, terms, begin, towards, stiffness=stiffness)).converged:
            break
        begin = None
    require_convergence(pilot.converged, "The curve along the index")
    return pilot


def _fit_table(
    sample: Sample,
    tabulated: tuple[EventTable, sparse.csr_array],
    terms: Terms,
    begin: Pilot | None = None,
    towards: Array | None = None,
    at_risk: Array | None = None,
) -> tuple[EventTable, Pilot, Array | None]:
    """Fit the pilot. Clusters and weights make the table count for less, in the penalties too."""
    table, bin_weights = tabulated
    pilot = _converged_pilot(table, terms, begin, towards)
    if sample.groups is None and not sample.is_reweighted:
        return table, pilot, None
    f = terms.of_index(table.places)
    risk = RiskSetProbabilities(table, terms, f, pilot.theta, pilot.exposure)
    effect, excess = design_effect(sample, table, bin_weights, terms, risk, at_risk)
    table = replace(table, events=table.events / effect, exposure=table.exposure / effect)
    return table, _converged_pilot(table, terms, pilot, towards), excess


def _fit_timing(
    sample: Sample, index: Array, bins: TimeBins, cosines: int | None, varying: Varying
) -> Timing:
    scale = IndexScale.of(sample, index[:, : -len(varying.kinds)])
    terms = Terms.of_curve(scale, bins, cosines, varying.kinds)
    table, pilot, excess = _fit_table(sample, tabulate(sample, index, bins, scale), terms)
    return Timing.fitted(varying, table, terms, pilot, excess)


def fit_smooth(
    sample: Sample,
    index: Array,
    width: Array,
    bins: TimeBins | None = None,
    begin: Pilot | None = None,
    scale: IndexScale | None = None,
    towards: Array | None = None,
    cosines: int | None = None,
    varying: Varying | None = None,
) -> SmoothFit:
    """Fit a curve. With ``varying`` the index ends in its columns, which are fitted if need be."""
    bins, timing = bins or TimeBins.of(sample, tuning.RANK_CUTS), None
    if isinstance(varying, Timing):
        timing = varying
    elif varying is not None:
        timing = _fit_timing(sample, index, bins, cosines, varying)
    index, at_risk = exposure_with(timing, sample, index, bins)
    tabulated = tabulate(sample, index, bins, scale, at_risk)
    terms = Terms.of_curve(tabulated[0].scale, bins, cosines)
    fitted = _fit_table(sample, tabulated, terms, begin, towards, at_risk)
    return SmoothFit(*fitted, width, cosines, timing)


def flattened(fit: SmoothFit, factor: float) -> SmoothFit:
    """Multiply r by a factor, and widen any kernel so that it does not undo that."""
    pilot = replace(fit.pilot, theta=factor * fit.pilot.theta)
    width = fit.width / max(factor, _LEAST_FACTOR) if fit.cosines is None else fit.width
    flat = replace(fit, pilot=pilot, width=width)
    return replace(flat, pilot=replace(pilot, exposure=fit.table.lived(flat.risk.increment)))


def shrinkage_factor(slope_information: Array, n_free: float) -> Array:
    """Return the matrix that shrinks a new subject's index towards the mean.

    An index was rotated to suit its own sample, which adds about one to its chi-squared for
    each direction that it could rotate in. With G the sum over events of g g', for g = dr / dv,
    the proportion that is signal is 1 - n_free / G on each axis of G.
    """
    values, axes = np.linalg.eigh(slope_information)
    return (
        axes * np.clip(1 - n_free / np.maximum(values, 1e-12), tuning.LEAST_SHRINKAGE, 1)
    ) @ axes.T


def smooth_state(fit: SmoothFit) -> dict[str, Any]:
    """Return the fit under the keys of the saved format."""
    table, pilot = fit.table, fit.pilot
    return {
        "edges": table.bins.edges,
        "passed": table.bins.passed,
        "spread": table.scale.spread,
        "places": table.places,
        "events": table.events,
        "exposure": table.exposure,
        "theta": pilot.theta,
        "prior_sd": pilot.prior_sd,
        "tied_exposure": pilot.exposure[:, table.bins.tied],
        "excess": fit.excess,
        "width": fit.width,
        "cosines": fit.cosines,
        "timing": fit.timing and vars(fit.timing),
    }


def restore_smooth(state: dict[str, Any]) -> SmoothFit:
    """Undo `smooth_state`. Formats before 11 have only the kernel curve."""
    bins, scale = TimeBins(state["edges"], state["passed"]), IndexScale(state["spread"])
    table = EventTable(bins, scale, state["places"], state["events"], state["exposure"])
    exposure = table.exposure.copy()
    exposure[:, bins.tied] = state["tied_exposure"]
    pilot = Pilot(state["theta"], state["prior_sd"], exposure)
    timing = Timing.restore(state.get("timing"))
    return SmoothFit(table, pilot, state["excess"], state["width"], state.get("cosines"), timing)
