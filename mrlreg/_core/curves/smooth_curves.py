"""The smooth curve of an index, for one sample, for strata or for landmarks."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from .. import tuning
from ..arrays import TINY, Array
from ..data.sample import Sample
from ..data.whitening import WhitenedSample
from ..index.equation import trend_along_index
from ..survival.prediction_error import exit_quantile, squared_error
from .interpolation import orientation
from .landmarks import AlongLandmarks
from .quantities import Target
from .smooth.fit import fit_smooth, flattened, shrinkage_factor
from .smooth.stratified import StratifiedSurface, fit_stratified
from .smooth.surface import FittedIndex, SmoothSurface
from .smooth.timing import Timing, Varying
from .surface import MeanSurface

Smooth = SmoothSurface | StratifiedSurface | AlongLandmarks


class Curves(NamedTuple):
    """Curves that were fitted along an index.

    Attributes
    ----------
    slope_information
        The sum over events of g g', for g = dr / dv.
    surface
        Returns their surface, for the basis that gives that index.
    """

    slope_information: Array
    surface: Callable[[FittedIndex], Smooth]


def fit_curves(
    rows: WhitenedSample, index: Array, width: Array, factor: float = 1, cosines: int | None = None
) -> Curves:
    """Fit the kind of curve that the sample calls for, flattened by ``factor``; see `SmoothFit`."""
    varying = Varying.of(rows, rows.sample.origin)
    if rows.sample.strata is None:
        index = index if varying is None else np.hstack([index, varying(rows.exog)])
        fit = fit_smooth(rows.sample, index, width, cosines=cosines, varying=varying)
        fit = fit if factor == 1 else flattened(fit, factor)
        return Curves(fit.slope_information, partial(SmoothSurface, fit))
    if rows.sample.landmarks is None:
        strata = fit_stratified(rows.sample, rows.exog, index, width, cosines, varying)
        strata = strata.flattened(factor)
        return Curves(strata.slope_information, partial(StratifiedSurface, strata))
    return _along_landmarks(rows, index, width, factor, cosines)


def _along_landmarks(
    rows: WhitenedSample, index: Array, width: Array, factor: float, cosines: int | None
) -> Curves:
    """Fit one curve, with the standardised landmark s as a further index."""
    sample, weight = rows.sample, rows.sample.weight / rows.sample.weight.sum()
    assert sample.landmarks is not None
    # A single landmark has no axis of its own.
    centre, more = float(weight @ sample.origin), int(np.ptp(sample.origin) > 0)
    spread = float(np.sqrt(weight @ (sample.origin - centre) ** 2)) if more else 1.0
    s = (sample.origin - centre) / spread
    clock = sample.landmarks, centre, spread, (weight * s) @ rows.exog
    both = np.column_stack([index - np.outer(s, (weight * s) @ index), *[s] * more])
    widths = tuning.LANDMARK_NARROWING * np.append(width, [width.min()] * more)
    if (varying := Varying.of(rows, s)) is not None:
        both = np.hstack([both, varying(np.column_stack([rows.exog - np.outer(s, clock[-1]), s]))])
    fit = fit_smooth(replace(sample, strata=None), both, widths, cosines=cosines, varying=varying)
    p, d = rows.exog.shape[1], index.shape[1]

    def surface(own: FittedIndex) -> Smooth:
        blocks = np.pad(own.covariance.reshape(d, p, d, p), [(0, more), (0, 1)] * 2)
        with_s = FittedIndex(
            linalg.block_diag(own.basis, 1)[:, : d + more],
            blocks.reshape(((d + more) * (p + 1),) * 2),
            # The trend in s must stay as it is, so the index is shrunk in place of the curve.
            linalg.block_diag(factor * own.shrinkage, 1)[: d + more, : d + more],
            None if own.trend is None else np.pad(own.trend, [(0, 0), (0, 1)]),
        )
        return AlongLandmarks(SmoothSurface(fit, with_s), *clock)

    return Curves(fit.slope_information[:d, :d], surface)


def _trend(rows: WhitenedSample, basis: Array) -> Array:
    """Regress the covariates on one index among the events, where a curve is fitted."""
    events = rows.sample.take(rows.sample.event_rows)
    exog = rows.sample.at_events(rows.centred)
    return trend_along_index(events, exog @ basis, exog, np.eye(len(basis)))[1]


def _oriented(rows: WhitenedSample, basis: Array, covariance: Array) -> tuple[Array, Array]:
    signs = orientation(rows, basis)
    flips = np.repeat(signs, len(basis))
    return basis * signs, covariance * np.outer(flips, flips)


def kernel_surface(rows: WhitenedSample, basis: Array, covariance: Array, width: Array) -> Smooth:
    """Return the kernel curve of a fitted basis, for the local curve's bandwidths ``width``."""
    (p, d), (basis, covariance) = basis.shape, _oriented(rows, basis, covariance)
    curves = fit_curves(rows, rows.exog @ basis, tuning.WIDENING * width)
    shrinkage = shrinkage_factor(curves.slope_information, p - d)
    return curves.surface(FittedIndex(basis, covariance, shrinkage))


def link_curves(rows: WhitenedSample, index: Array, factor: float = 1) -> Curves:
    """Fit the link curve of one index, with as many cosines as the events call for."""
    sample = rows.sample
    width = np.array([tuning.NEAR_WIDTH * sample.effective_size**-0.25])
    growth = tuning.LINK_GROWTH * (sample.n_events / sample.repeats) ** 0.2
    return fit_curves(rows, index, width, factor, max(int(growth), tuning.INDEX_TERMS))


def link_surface(rows: WhitenedSample, basis: Array, covariance: Array, n_free: float) -> Smooth:
    """Return the link curve of one index, which had ``n_free`` effective directions to rotate in.

    Its errors allow for how it moves with the basis.
    """
    basis, covariance = _oriented(rows, basis, covariance)
    curves = link_curves(rows, rows.exog @ basis)
    shrinkage = np.interp(
        shrinkage_factor(curves.slope_information, n_free),
        [0, tuning.MATERIAL_SHRINKAGE, tuning.NEGLIGIBLE_SHRINKAGE],
        [0, tuning.MATERIAL_SHRINKAGE, 1],
    )
    return curves.surface(FittedIndex(basis, covariance, shrinkage, _trend(rows, basis)))


def timing_of(surface: SmoothSurface | StratifiedSurface) -> Timing:
    """Return the departures of a surface that has time-varying terms."""
    fit = surface.fit.pooled if isinstance(surface, StratifiedSurface) else surface.fit
    assert fit.timing is not None
    return fit.timing


def surface_state(surface: Any, without_rows: bool) -> dict[str, Any]:
    """Return a smooth surface under the keys of the saved format."""
    return (
        surface.state(without_rows) if isinstance(surface, StratifiedSurface) else surface.state()
    )


def restore_surface(state: dict[str, Any], sample: Sample | None) -> Smooth:
    """Undo `surface_state`."""
    if state["kind"] == "strata":
        return StratifiedSurface.restore(state, sample)
    return (AlongLandmarks if state["kind"] == "landmarks" else SmoothSurface).restore(state)


def points_of(sample: Sample, exog: Array) -> Array:
    """Return the points at which a surface describes the rows, from their whitened covariates."""
    if sample.strata is None or sample.landmarks is not None:
        return exog
    return np.column_stack([exog, sample.strata.codes])


def log_life_error(sample: Sample, surface: MeanSurface, points: Array) -> float:
    """Return the sum of the log squared errors of the rows' remaining life, early and later."""
    errors = []
    for time, tau in _scored_spans(sample):
        rows = sample.followed_past(time)
        alive = sample.take(rows).unstacked()
        life = surface.evaluate(points[rows], Target.of("mrl", np.array([time]), tau), False)
        errors.append(squared_error(alive, life.value[:, 0], time, tau))
    return float(np.nansum(np.log(np.maximum(errors, TINY))))


def _scored_spans(sample: Sample) -> list[tuple[float, float]]:
    """Return an early and a later time, each with its horizon."""
    tau = exit_quantile(sample, tuning.SCORED_HORIZON_QUANTILE)
    later = tuning.SCORED_LATER_QUANTILE
    if sample.landmarks is not None:
        times = np.quantile(sample.origin, [later, 1 - later], method="lower")
        return [(time, time + tau) for time in times]
    return [(time, tau) for time in (0, exit_quantile(sample, later)) if time < tau]
