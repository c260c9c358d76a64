"""From rows and their index to the smooth curve, and to its saved state."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ... import tuning
from ...arrays import Array
from ...data.sample import Sample
from ...newton import require_convergence
from ...survival.time_bins import TimeBins
from .dependence import design_effect
from .event_table import EventTable, IndexScale, tabulate
from .link import SmoothFit
from .pilot import Pilot, fit_pilot
from .terms import Terms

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


def fit_smooth(
    sample: Sample,
    index: Array,
    width: Array,
    bins: TimeBins | None = None,
    begin: Pilot | None = None,
    scale: IndexScale | None = None,
    towards: Array | None = None,
    cosines: int | None = None,
) -> SmoothFit:
    """Fit the pilot. Clusters and weights make the table count for less, in the penalties too."""
    table, bin_weights = tabulate(
        sample, index, bins or TimeBins.of(sample, tuning.RANK_CUTS), scale
    )
    terms = Terms.of_curve(table.scale, table.bins, cosines)
    fit = SmoothFit(table, _converged_pilot(table, terms, begin, towards), None, width, cosines)
    if sample.groups is not None or sample.is_reweighted:
        effect, excess = design_effect(sample, table, bin_weights, terms, fit.risk)
        table = replace(table, events=table.events / effect, exposure=table.exposure / effect)
        fit = SmoothFit(
            table, _converged_pilot(table, terms, fit.pilot, towards), excess, width, cosines
        )
    return fit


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
    }


def restore_smooth(state: dict[str, Any]) -> SmoothFit:
    """Undo `smooth_state`. Formats before 11 have only the kernel curve."""
    bins, scale = TimeBins(state["edges"], state["passed"]), IndexScale(state["spread"])
    table = EventTable(bins, scale, state["places"], state["events"], state["exposure"])
    exposure = table.exposure.copy()
    exposure[:, bins.tied] = state["tied_exposure"]
    pilot = Pilot(state["theta"], state["prior_sd"], exposure)
    return SmoothFit(table, pilot, state["excess"], state["width"], state.get("cosines"))
