"""The Kaplan-Meier curve of a whole sample, or of each stratum or landmark."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..data.sample import Sample
from .by_stratum import ByStratum
from .landmarks import BetweenLandmarks
from .local.neighbourhoods import Neighbourhoods
from .local.surface import LocalSurface
from .smooth.surface import SmoothSurface, marginal_surface
from .surface import Surface


def _arranged(curves: ByStratum, landmarks: Any, length: float) -> Surface:
    return curves if landmarks is None else BetweenLandmarks(curves, landmarks, length)


def marginal_curves(near: Neighbourhoods, published: bool = False) -> Surface:
    """Return the exact curves of a fit with no index."""
    sample, nothing = near.sample, np.zeros((0, 0))
    if (strata := sample.strata) is None:
        return LocalSurface(near, nothing, published)
    curves = ByStratum(
        lambda code: LocalSurface(near.among(strata.members[code]), nothing, published),
        np.zeros((strata.size, 0)),
        strata.present,
        (sample.event_times, True),
    )
    return _arranged(curves, strata.landmarks, sample.time[-1])


def marginal_state(sample: Sample) -> dict[str, Any]:
    """Return event tables of bounded size, under the keys of the saved format."""
    if sample.strata is None:
        return marginal_surface(sample).state()
    # At a landmark each subject has one row, so subjects as clusters change nothing.
    parts = (replace(sample.take(rows), strata=None, groups=None) for rows in sample.strata.members)
    tables = [marginal_surface(part).state() for part in parts]
    return {"tables": tables, "landmarks": sample.landmarks}


def restore_marginal(state: dict[str, Any]) -> Surface:
    """Undo `marginal_state`."""
    if "tables" not in state:
        return SmoothSurface.restore(state)
    surfaces = [SmoothSurface.restore(table) for table in state["tables"]]
    times = np.unique(np.concatenate([surface.curve_times()[0] for surface in surfaces]))
    centres, present = np.zeros((len(surfaces), 0)), np.ones(len(surfaces), dtype=bool)
    curves = ByStratum(surfaces.__getitem__, centres, present, (times, False))
    return _arranged(curves, state["landmarks"], times[-1])
