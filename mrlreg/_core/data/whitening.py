"""Whitening, which frees the fit from units and column order, and the columns that allow it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import TINY, Array, chunks, orthogonal_complement
from .sample import Sample

# A proportion of a variance that is rounding error.
COLLINEAR = 1e-11
# The proportion of a column's variance that must be its own for it to be kept; well above that.
_LEAST_OWN_VARIANCE = 1e-8
# Added to the variance of a penalised column, which others may add up to. Even a coefficient of 1
# then adds next to nothing to the length of a basis.
_PENALISED_FLOOR = 1e-5


@dataclass(frozen=True, eq=False)
class Whitening:
    """The map ``(x - centre) @ matrix`` to uncorrelated unit-variance columns."""

    centre: Array
    matrix: Array

    @classmethod
    def of(cls, sample: Sample) -> Whitening:
        """Return the weighted mean, and D^-1 R^-1/2 for SDs D and correlations R.

        With strata, D and R are those within them.
        """
        proportion = sample.weight / sample.weight.sum()
        centre = proportion @ sample.exog
        centred = sample.within_strata(sample.exog - centre) * np.sqrt(proportion)[:, None]
        covariance = centred.T @ centred
        penalised = sample.departures.penalised
        covariance[penalised, penalised] += _PENALISED_FLOOR
        spread = np.sqrt(np.diag(covariance))
        values, vectors = np.linalg.eigh(covariance / np.outer(spread, spread))
        return cls(centre, (vectors / np.sqrt(values)) @ vectors.T / spread[:, None])

    @classmethod
    def by_column(cls, columns: Array, weight: Array, used: Array | bool = True) -> Whitening:
        """Only give each column a mean of 0 and an SD of 1. One that is not ``used`` becomes 0."""
        proportion = weight / weight.sum()
        centre = proportion @ columns
        spread = np.sqrt(np.maximum(proportion @ (columns - centre) ** 2, TINY))
        return cls(centre, np.diag(used / spread))

    def __call__(self, exog: Array) -> Array:
        whitened = np.empty((len(exog), self.matrix.shape[1]))
        for rows in chunks(len(exog)):
            whitened[rows] = (exog[rows] - self.centre) @ self.matrix
        return whitened


class WhitenedSample:
    """The rows that a fit uses, with their whitened covariates.

    Parameters
    ----------
    retained
        Positions of those rows in ``sample``; by default all.
    whitening
        By default that of the rows kept.
    """

    def __init__(
        self, sample: Sample, retained: Array | None = None, whitening: Whitening | None = None
    ) -> None:
        self.retained = np.arange(len(sample)) if retained is None else retained
        self.sample = sample.take(self.retained) if len(self.retained) < len(sample) else sample
        self.whitening = whitening or Whitening.of(self.sample)
        self.exog = self.whitening(self.sample.exog)

    def moved_to(self, columns: list[int], values: Array) -> Array:
        """Return ``exog`` as it would be if some columns of the design had other values."""
        # For a single column, dot is several times quicker than the operator.
        moved = np.dot(values - self.sample.exog[:, columns], self.whitening.matrix[columns])
        moved += self.exog
        return moved

    @cached_property
    def centred(self) -> Array:
        """``exog`` less the mean of each row's stratum, which its baseline absorbs."""
        return self.sample.within_strata(self.exog)

    @cached_property
    def linear_axes(self) -> Array:
        """An orthonormal basis of the indices in which no penalised column has a part."""
        if not (penalised := self.sample.departures.penalised):
            return np.eye(self.exog.shape[1])
        return orthogonal_complement(self.whitening.matrix[penalised].T)


def is_constant(values: Array) -> bool:
    """Whether the values differ by rounding error alone."""
    return bool(np.ptp(values) <= 1e-14 * np.abs(values).max())


def independent_columns(whole: Array, within_strata: Array | None = None) -> list[int]:
    """Return the columns that vary and, given enough rows, that earlier ones do not add up to."""
    exog = whole if within_strata is None else within_strata
    own = exog.var(axis=0) > COLLINEAR * whole.var(axis=0)
    varying = [k for k, column in enumerate(whole.T) if own[k] and not is_constant(column)]
    if len(exog) <= len(varying) or not varying:
        return varying
    left, retained = np.atleast_2d(np.corrcoef(exog[:, varying].T)), []
    for place, k in enumerate(varying):
        if left[place, place] > _LEAST_OWN_VARIANCE:
            left = left - np.outer(left[place], left[place]) / left[place, place]
            retained.append(k)
    return retained
