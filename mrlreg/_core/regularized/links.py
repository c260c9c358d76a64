"""The log likelihood around given coefficients, for Cox's link or a fitted one."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from ..arrays import TINY, Array, row_kron, sum_by
from ..curves.smooth.event_table import cells_of
from ..curves.smooth.fit import fit_smooth
from ..curves.smooth.link import SmoothFit
from ..penalties import posterior
from ..survival.binned_likelihood import BinnedRows, PartialLikelihood
from .penalty import Penalty, Quadratic

# An index with less than this proportion of the largest one's variance counts as none.
_FLAT = 1e-8


def unit_axes(index: Array, weight: Array) -> Array:
    """Return the map to uncorrelated indices of unit variance, widest first, less any flat ones."""
    values, vectors = np.linalg.eigh((index.T * weight) @ index / weight.sum())
    if np.ptp(values) < _FLAT * values[-1]:
        # White indices have no widest axis, and rounding error would pick one.
        vectors = np.eye(len(values))[:, ::-1]
    kept = np.flatnonzero(values > max(_FLAT * values[-1], TINY))[::-1]
    return vectors[:, kept] / np.sqrt(values[kept])


@dataclass(frozen=True, eq=False)
class Linearised:
    """The model near ``params``, a p x d matrix in log hazard per SD."""

    rows: BinnedRows
    exog: Array
    params: Array
    likelihood: PartialLikelihood
    unpenalised: tuple[int, ...] = ()

    @cached_property
    def loss(self) -> Quadratic:
        information, variance = self.likelihood.information, self.likelihood.score_variance()
        effect = max(float(np.trace(variance) / max(np.trace(information), TINY)), 1)
        pull = self.likelihood.score + information @ self.params.T.ravel()
        n_events = self.rows.sample.count(self.rows.sample.event)
        return Quadratic(
            information, pull, self.params.shape[1], effect, n_events, self.unpenalised
        )

    def own_influence(self, penalty: Penalty, params: Array) -> Array:
        """Return how far each row, or its cluster, has moved its own index, to first order."""
        sample, (p, d) = self.rows.sample, params.shape
        response = penalty.response(self.loss, params.T.ravel())
        moves = (self.exog @ response.reshape(d, p, d * p)).reshape(d, -1, d, p)
        leverage = np.einsum("anbj,nj->nab", moves, self.exog)
        weight, curvature = sample.sampling_weight[:, None], self.likelihood.curvature
        residuals = self.likelihood.residuals - np.einsum(
            "nab,nb->na", curvature, self.exog @ (params - self.params)
        )
        unfitted = np.eye(d) - weight[:, :, None] * curvature @ leverage
        residuals = np.linalg.solve(unfitted, (weight * residuals)[:, :, None])[:, :, 0]
        scores = row_kron(residuals, self.exog)
        if sample.groups is not None:
            by_cluster = sum_by(
                sample.groups, scores * sample.frequency[:, None], int(sample.n_units)
            )
            scores = by_cluster[sample.groups]
        return np.einsum("naj,nj->na", (scores @ response).reshape(-1, d, p), self.exog)


def cox_link(rows: BinnedRows, exog: Array, params: Array) -> Linearised:
    """Linearise r(t, v) = v."""
    return Linearised(
        rows, exog, params, PartialLikelihood(rows, exog, exog @ params, [np.ones((1, 1))])
    )


class FittedLink:
    """The parametric pilot for an index, at each row.

    Attributes
    ----------
    axes
        The map to uncorrelated indices of unit variance.
    log_risk
        r, as rows x bins.
    mean_square_slope
        The mean over events of g g', for g = dr / dv along those axes.
    """

    _fit: SmoothFit

    def __init__(self, rows: BinnedRows, index: Array, near: FittedLink | None = None) -> None:
        self._rows, self.axes = rows, unit_axes(index, rows.sample.weight)
        begin = None
        if near is not None:
            # The same axes, rather than any others that would do, let the earlier fit be a start.
            self.axes = self.axes @ linalg.orthogonal_procrustes(self.axes, near.axes)[0]
            begin = near._fit.pilot
        fit = self._fit = fit_smooth(rows.sample, index @ self.axes, np.ones(0), rows.bins, begin)
        table, in_time = fit.table, fit.pilot.theta @ fit.terms.time.T
        self._bin_weights = cells_of(rows.sample, index @ self.axes, table.scale)[1]
        self.log_risk, self._slopes = self._bin_weights @ (fit.f @ in_time), fit.slopes
        self.mean_square_slope = fit.slope_information / table.events.sum()

    def slopes(self, rotation: Array) -> list[Array]:
        """Return g along each column of ``rotation``, as rows x bins."""
        return [self._bin_weights @ g for g in np.tensordot(rotation.T, self._slopes, 1)]

    def criterion(self) -> float:
        """Return the log likelihood less the effective df, allowing for clusters."""
        fit = self._fit
        worth = fit.table.events.sum() / self._rows.counts.sum()
        information = fit.risk.information()
        df = np.sum(posterior(information, fit.terms.sd(fit.pilot.prior_sd)) * information)
        null = self._rows.expected(np.zeros((1, 1)))[1]
        return float(worth * (self._rows.expected(self.log_risk)[1] - null) - df)

    def linearised(self, exog: Array, params: Array, keep_length: bool) -> Linearised:
        """Put the coefficients on the scale of the log hazard, where g g' averages 1.

        A refitted link undoes the shrinkage; ``keep_length`` flattens it to restore that.
        """
        values, vectors = np.linalg.eigh(self.mean_square_slope)
        root = np.sqrt(np.maximum(values, _FLAT * values[-1] + TINY))
        full = params @ self.axes @ vectors * root
        rotation = linalg.orthogonal_procrustes(full, params)[0]
        proportion = np.linalg.norm(params) / np.linalg.norm(full) if keep_length else 1.0
        slopes = self.slopes(vectors / root @ rotation)
        likelihood = PartialLikelihood(self._rows, exog, min(proportion, 1) * self.log_risk, slopes)
        return Linearised(self._rows, exog, min(proportion, 1) * full @ rotation, likelihood)
