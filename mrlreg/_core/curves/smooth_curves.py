"""The smooth curve of an index, for one sample, for strata or for landmarks."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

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
from .smooth.surface import SmoothSurface
from .surface import MeanSurface

Smooth = SmoothSurface | StratifiedSurface | AlongLandmarks


class _Plain:
    """The curve of rows with a given index, flattened by ``factor``.

    Attributes
    ----------
    slope_information
        The sum over events of g g', for g = dr / dv.
    """

    def __init__(self, rows: WhitenedSample, index: Array, width: Array, factor: float) -> None:
        fit = fit_smooth(rows.sample, index, width)
        self._fit = fit if factor == 1 else flattened(fit, factor)
        self.slope_information = self._fit.slope_information

    def surface(
        self, basis: Array, covariance: Array, shrinkage: Array, trend: Array | None
    ) -> Smooth:
        """Return the surface, for the basis that gives the index, and its covariance."""
        return SmoothSurface(self._fit, basis, covariance, shrinkage, trend)


class _Stratified:
    def __init__(self, rows: WhitenedSample, index: Array, width: Array, factor: float) -> None:
        self._fit = fit_stratified(rows.sample, rows.exog, index, width).flattened(factor)
        self.slope_information = self._fit.slope_information

    def surface(
        self, basis: Array, covariance: Array, shrinkage: Array, trend: Array | None
    ) -> Smooth:
        return StratifiedSurface(self._fit, basis, covariance, shrinkage, trend)


class _Landmarked:
    def __init__(self, rows: WhitenedSample, index: Array, width: Array, factor: float) -> None:
        sample, proportion = rows.sample, rows.sample.weight / rows.sample.weight.sum()
        assert sample.landmarks is not None
        centre = float(proportion @ sample.origin)
        # A single landmark has no axis of its own.
        self._axes = int(np.ptp(sample.origin) > 0)
        spread = float(np.sqrt(proportion @ (sample.origin - centre) ** 2)) if self._axes else 1.0
        s = (sample.origin - centre) / spread
        self._clock = sample.landmarks, centre, spread, (proportion * s) @ rows.exog
        both = np.column_stack([index - np.outer(s, (proportion * s) @ index), *[s] * self._axes])
        widths = tuning.LANDMARK_NARROWING * np.append(width, [width.min()] * self._axes)
        fit, d = fit_smooth(replace(sample, strata=None), both, widths), index.shape[1]
        # The trend in s must stay as it is, so the index is shrunk in place of the curve.
        self._fit, self._factor, self.slope_information = fit, factor, fit.slope_information[:d, :d]

    def surface(
        self, basis: Array, covariance: Array, shrinkage: Array, trend: Array | None
    ) -> Smooth:
        (p, d), more = basis.shape, self._axes
        blocks = np.pad(covariance.reshape(d, p, d, p), [(0, more), (0, 1)] * 2)
        size = (d + more) * (p + 1)
        surface = SmoothSurface(
            self._fit,
            linalg.block_diag(basis, np.ones((1, 1)))[:, : d + more],
            blocks.reshape(size, size),
            linalg.block_diag(self._factor * shrinkage, np.ones((1, 1)))[: d + more, : d + more],
            None if trend is None else np.pad(trend, [(0, 0), (0, 1)]),
        )
        return AlongLandmarks(surface, *self._clock)


def fit_curves(
    rows: WhitenedSample, index: Array, width: Array, factor: float = 1
) -> _Plain | _Stratified | _Landmarked:
    """Fit the kind of curve that the sample calls for."""
    if rows.sample.strata is None:
        return _Plain(rows, index, width, factor)
    kind = _Stratified if rows.sample.landmarks is None else _Landmarked
    return kind(rows, index, width, factor)


def _trend(rows: WhitenedSample, basis: Array) -> Array:
    """Regress the covariates on one index among the events, where a curve is fitted."""
    events = rows.sample.take(rows.sample.event_rows)
    exog = rows.sample.at_events(rows.centred)
    return trend_along_index(events, exog @ basis, exog, np.eye(len(basis)))[1]


def fit_surface(
    rows: WhitenedSample, basis: Array, covariance: Array, width: Array, joint: bool = False
) -> Smooth:
    """Return the surface of a fitted basis, for the local curve's bandwidths ``width``.

    ``joint`` is for the smooth method: errors then allow for how the curve moves with the basis.
    """
    (p, d), signs = basis.shape, orientation(rows, basis)
    flips = np.repeat(signs, p)
    curves = fit_curves(rows, rows.exog @ basis * signs, tuning.WIDENING * width)
    shrinkage = shrinkage_factor(curves.slope_information, p - d)
    trend = None
    if joint:
        trend = _trend(rows, basis * signs)
        shrinkage = np.interp(
            shrinkage,
            [0, tuning.MATERIAL_SHRINKAGE, tuning.NEGLIGIBLE_SHRINKAGE],
            [0, tuning.MATERIAL_SHRINKAGE, 1],
        )
    return curves.surface(basis * signs, covariance * np.outer(flips, flips), shrinkage, trend)


def surface_state(surface: Any, without_rows: bool) -> dict[str, Any]:
    """Return a smooth surface under the keys of the saved format."""
    return (
        surface.state(without_rows) if isinstance(surface, StratifiedSurface) else surface.state()
    )


def restore_surface(state: dict[str, Any], sample: Sample | None) -> Smooth:
    """Undo `surface_state`."""
    if "centres" in state:
        return StratifiedSurface.restore(state, sample)
    return (AlongLandmarks if "landmarks" in state else SmoothSurface).restore(state)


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
    if sample.landmarks is not None:
        times = np.quantile(
            sample.origin,
            [tuning.SCORED_LATER_QUANTILE, 1 - tuning.SCORED_LATER_QUANTILE],
            method="lower",
        )
        return [(time, time + tau) for time in times]
    return [
        (time, tau)
        for time in (0, exit_quantile(sample, tuning.SCORED_LATER_QUANTILE))
        if time < tau
    ]
