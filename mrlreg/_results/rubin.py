"""Rubin's rules, for estimates, marginal effects and predictions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._core.arrays import TINY, Array
from .prediction.comparison import ComparisonResults
from .prediction.margins import MarginalEffects
from .prediction.quantiles import QuantileResults, unreached_columns
from .prediction.results import PredictionResults


class Pooled(NamedTuple):
    """The mean estimate, its variance or covariance, and the part between the imputations."""

    estimate: Array
    covariance: Array
    between: Array
    df: Array


def barnard_rubin_df(fraction: Any, count: int, complete_df: float) -> Array:
    """Return the df of a variance of which this fraction lies between so many imputations.

    ``complete_df`` is what it would have with no missing value. With infinity these are Rubin's.
    """
    fraction = np.where(fraction > 0, fraction, 0)
    with np.errstate(divide="ignore", over="ignore", under="ignore"):
        inverse = np.square(fraction) / (count - 1)
        if np.isfinite(complete_df):
            observed = (complete_df + 1) / (complete_df + 3) * complete_df * (1 - fraction)
            inverse = inverse + 1 / observed
        return np.asarray(1 / inverse)


def rubin(
    estimates: Sequence[Any], covariances: Sequence[Any], complete_df: float = np.inf
) -> Pooled:
    """Pool estimates, with their variances or, along the last axis, their covariances."""
    values, within, count = np.array(estimates), np.mean(covariances, axis=0), len(estimates)
    gaps = (values - values.mean(axis=0)) * np.sqrt((1 + 1 / count) / (count - 1))
    between = own = (gaps**2).sum(axis=0)
    variance = own + (within if within.ndim < values.ndim else np.einsum("...ii->...i", within))
    if within.ndim == values.ndim:
        between = np.einsum("m...i,m...j->...ij", gaps, gaps)
    with np.errstate(divide="ignore", invalid="ignore"):
        df = barnard_rubin_df(own / variance, count, complete_df)
    return Pooled(values.mean(axis=0), within + between, between, df)


def pooled_effects(effects: Sequence[MarginalEffects], residual_df: float) -> MarginalEffects:
    """Pool the effects of the same changes."""
    first, covariances = effects[0], [each.margeff_cov for each in effects]
    pooled = rubin([each.margeff for each in effects], covariances, residual_df)
    state = first._state()
    state.update(values=pooled.estimate, covariance=pooled.covariance, df=pooled.df)
    state["corrected"] = all(each.corrected for each in effects)
    return MarginalEffects(**state, about=first._about, groups=first._groups)


class PooledPrediction(PredictionResults):
    """The mean of predictions from several imputations.

    Each margin of an interval is pooled as an SE would be, which keeps its skew. The margins
    already allow for few events, so only the imputations limit the df.
    """

    def __init__(self, predictions: Sequence[PredictionResults]) -> None:
        self._each, self._query = predictions, predictions[0]._query
        self._describe(self._query)
        self._pooled = rubin(
            [each.predicted_mean for each in predictions], [each.se_mean**2 for each in predictions]
        )
        self.predicted_mean, self.se_mean = self._pooled.estimate, np.sqrt(self._pooled.covariance)
        self.tail_mass = np.mean([each.tail_mass for each in predictions], axis=0)
        self._beyond = {
            name: np.mean([each._beyond[name] for each in predictions], axis=0)
            for name in predictions[0]._beyond
        }

    @property
    def well_supported(self) -> Array:
        """Rows x times: whether every imputation's prediction is well supported."""
        return np.asarray(np.all([each.well_supported for each in self._each], axis=0))

    @property
    def _is_uncovered(self) -> Array:
        return np.asarray(np.any([each._is_uncovered for each in self._each], axis=0))

    @property
    def _subject(self) -> dict[str, Any]:
        return self._each[0]._subject | {"kind": "pooled"}

    def _time_covariance(self, row: int, columns: Array) -> Array:
        values = [
            each.predicted_mean.reshape(self._query.grid.shape)[row, columns] for each in self._each
        ]
        # A surface's covariance is before any discount or value, which changes no correlation.
        within = np.mean([each._time_covariance(row, columns) for each in self._each], axis=0)
        variances = self._pooled.covariance - self._pooled.between
        scale = np.sqrt(
            variances.reshape(self._query.grid.shape)[row, columns]
            / np.maximum(np.diag(within), TINY)
        )
        return rubin(values, [within * np.outer(scale, scale)]).covariance

    def _limits(self, z: float | Array) -> tuple[Array, Array]:
        squares = [
            (np.reshape(each._limits(z), (2, -1)) - each.predicted_mean) ** 2 for each in self._each
        ]
        df, z = self._pooled.df, np.broadcast_to(z, self._query.grid.shape).ravel()
        student = np.where(np.isinf(df), 1, special.stdtrit(df, special.ndtr(z)) / z)
        below, above = student * np.sqrt(np.mean(squares, axis=0) + z**2 * self._pooled.between)
        lower, upper = self.predicted_mean - below, self.predicted_mean + above
        if isinstance(self._each[0], ComparisonResults):
            return lower, upper
        most = np.max([each._estimates.ceiling.ravel() for each in self._each], axis=0)
        return np.maximum(lower, 0), np.minimum(upper, most)

    def _extra_columns(self, alpha: float) -> dict[str, Array]:
        quantiles = [each for each in self._each if isinstance(each, QuantileResults)]
        if not quantiles:
            return {}
        # Each quantile that follow-up does not reach is at least that time, and so is their mean.
        reach = np.mean([each._reach.ravel() for each in quantiles], axis=0)
        least = [np.fmin(each.predicted_mean, each._reach.ravel()) for each in quantiles]
        bound: Any = np.where(np.isnan(self.predicted_mean), np.mean(least, axis=0), reach)
        return unreached_columns(self.predicted_mean, self.conf_int(alpha), bound)
