"""Link curves as the arrays from which the page's script predicts.

``model.js`` repeats the formulas of `SmoothSurface`, `LinkCurve` and `JointCurves` with them.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from ..._core import tuning
from ..._core.curves.competing.product import common_bins, overlap
from ..._core.curves.landmarks import AlongLandmarks
from ..._core.curves.smooth.link import MAX_INCREMENT, SmoothFit
from ..._core.curves.smooth.stratified import StratifiedSurface
from ..._core.curves.smooth.surface import SmoothSurface
from ..._core.survival.cox_likelihood import MAX_LOG_RISK
from ...exceptions import InputError
from ..prediction.query import MAX_EXTRAPOLATED
from .packing import Arrays

LEVEL = 0.95
_TUNING = (
    "SCALE_BEND COSINE_RANGE TIMING_BOUND MAX_GAP GAP_ERROR SIMILAR_WIDTH FEWEST_SIMILAR "
    "LEAST_SHARED_VARIANCE DF_PER_SUBJECT UNSEEN_LOSS FEWEST_FOR_UPPER_LIMIT"
)


def constants() -> dict[str, float]:
    """Return the constants of those formulas."""
    own = {"MAX_INCREMENT": MAX_INCREMENT, "MAX_LOG_RISK": MAX_LOG_RISK}
    own |= {"MAX_EXTRAPOLATED": MAX_EXTRAPOLATED, "TAIL": (1 - LEVEL) / 2}
    own["Z"] = float(-special.ndtri(own["TAIL"]))
    return own | {name: float(getattr(tuning, name)) for name in _TUNING.split()}


def curves_of(fit: Any) -> list[SmoothSurface | None]:
    """Return the link curve of each stratum, or of the one sample; refuse any other curve."""
    surface, curves = fit._surface, list[Any]()
    if isinstance(surface, StratifiedSurface):
        curves = [surface.surface_of(k) if own else None for k, own in enumerate(surface.present)]
    elif isinstance(surface, SmoothSurface | AlongLandmarks):
        curves = [surface if isinstance(surface, SmoothSurface) else surface.joint]
    if not curves or any(own and own.fit.cosines is None for own in curves):
        raise InputError(
            "A calculator holds the link curve of one index, and this fit has another curve. Fit "
            "MRLRegression, LandmarkMRL or CompetingMRL with one index and the default method."
        )
    return curves


def _cells(fit: SmoothFit, rows: slice, arrays: Arrays) -> dict[str, int]:
    return {"places": arrays(fit.table.places[rows]), "exposure": arrays(fit.table.exposure[rows])}


def _curve(fit: SmoothFit, arrays: Arrays) -> dict[str, Any]:
    parts = {"theta": fit.pilot.theta, "covariance": fit.covariance, "means": fit.risk.mean}
    parts |= {"counts": fit.risk.counts, "logTotal": np.log(fit.risk.total)}
    parts |= {"observed": fit.observed, "width": fit.width}
    if fit.excess is not None:
        parts |= {"excess": fit.excess, "slow": fit.pooled_slow, "slowLoading": fit.slow_loading}
    curve: dict[str, Any] = {name: arrays(own) for name, own in parts.items()}
    curve["cells"] = _cells(fit, fit.own_cells, arrays)
    if fit.pooling is not None:
        curve["borrowed"] = _cells(fit, slice(-fit.pooling.cells, None), arrays)
        curve["worth"] = fit.pooling.worth
    return curve


def _timing(fit: SmoothFit, arrays: Arrays) -> dict[str, Any] | None:
    if (timing := fit.timing) is None:
        return None
    parts = {"matrix": timing.matrix, "time": timing.time, "effects": timing.effects}
    parts |= {"loading": timing.loading, "ofBaseline": timing.of_baseline}
    return {name: arrays(own) for name, own in parts.items()} | {
        "term": timing.term.tolist(),
        "span": None if timing.span is None else timing.span.tolist(),
        "orders": len(timing.kinds) // len(timing.term),
    }


def _cause(fit: Any, curves: Sequence[SmoothSurface | None], arrays: Arrays) -> dict[str, Any]:
    """Return what the strata of one cause share, with the curve of each."""
    first, whitening, surface = next(filter(None, curves)), fit._rows.whitening, fit._surface
    p, link = len(whitening.centre), first.fit
    exact = {"centre": whitening.centre, "whitening": whitening.matrix, "basis": first.basis[:p, 0]}
    cause: dict[str, Any] = {name: arrays(own, exact=True) for name, own in exact.items()}
    trend = np.zeros((4, p)) if first.trend is None else first.trend[:, :p]
    cause |= {
        "covariance": arrays(first.covariance[:p, :p]),
        "trend": arrays(trend),
        "shrinkage": float(first.shrinkage[0, 0]),
        "spread": link.table.scale.spread.tolist(),
        "slack": float(first.slack),
        "frequencies": link.terms.frequencies.tolist(),
        "time": arrays(link.terms.time),
        "edges": link.table.bins.edges.tolist(),
        "timing": _timing(link, arrays),
        "curves": [own and _curve(own.fit, arrays) for own in curves],
    }
    if isinstance(surface, StratifiedSurface):
        cause["centres"] = arrays(surface.centres)
    if isinstance(surface, AlongLandmarks):
        centre, spread, along = surface.clock
        cause["clock"] = {"centre": centre, "spread": spread, "trend": arrays(along)}
    return cause


def packed_curves(fits: list[Any], between: Any, arrays: Arrays) -> dict[str, Any]:
    """Return the curves of each cause's fit, and the bins of time that they have in common."""
    curves = [curves_of(fit) for fit in fits]
    tables = [next(filter(None, own)).fit.table for own in curves]
    bins, causes = common_bins([table.bins for table in tables]), []
    for fit, own, table in zip(fits, curves, tables, strict=True):
        shares = overlap(table.bins, bins)
        within = {"bin": shares.argmax(axis=0).tolist(), "share": arrays(shares.max(axis=0))}
        causes.append(_cause(fit, own, arrays) | within)
    return {
        "causes": causes,
        "edges": bins.edges.tolist(),
        "spacing": tables[0].scale.spacing,
        "between": None if between is None else np.asarray(between).tolist(),
    }
