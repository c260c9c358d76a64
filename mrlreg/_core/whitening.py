"""Whitening, which frees the fit from units and column order."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .sample import Array, Sample

# Distance from the median, in 5%-95% ranges, past which a value is wild (about 26 SDs).
_WILD_RANGES = 8.0


@dataclass(frozen=True, eq=False)
class Whitening:
    """The map ``(x - centre) @ matrix`` to uncorrelated unit-variance columns."""

    centre: Array
    matrix: Array

    @classmethod
    def of(cls, sample: Sample) -> Whitening:
        """Whiten with the sample's weighted mean and covariance."""
        share = sample.weight / sample.weight.sum()
        centre = share @ sample.exog
        centred = (sample.exog - centre) * np.sqrt(share)[:, None]
        covariance = centred.T @ centred
        spread = np.sqrt(np.diag(covariance))
        values, vectors = np.linalg.eigh(covariance / np.outer(spread, spread))
        return cls(centre, (vectors / np.sqrt(values)) @ vectors.T / spread[:, None])

    def __call__(self, exog: Array) -> Array:
        return (exog - self.centre) @ self.matrix


def wild_rows(sample: Sample) -> Array:
    """Mark rows with a covariate so far out that it would set the scale alone."""
    exog, copies = sample.exog, sample.copies
    wild = np.zeros(len(sample), dtype=bool)
    share = copies / copies.sum()
    centred = exog - share @ exog
    # A wild value inflates the SD too, but still lies over 4 SDs out: skip the sort otherwise.
    np.square(centred, out=centred)
    for column in np.flatnonzero(centred.max(axis=0, initial=0) > 4.5**2 * (share @ centred)):
        values = exog[:, column]
        low, middle, high = np.quantile(
            values,
            [0.05, 0.5, 0.95],
            weights=copies if copies.max() > 1 else None,
            method="inverted_cdf",
        )
        if high > low:
            wild |= np.abs(values - middle) > _WILD_RANGES * (high - low)
    if wild.any():
        rest = exog[~wild]
        spread = rest.std(axis=0)
        # Keep the rows if they alone identify some coefficient.
        if (
            not spread.all()
            or sample.event[~wild].sum() < 2
            or np.linalg.matrix_rank(np.corrcoef(rest.T), tol=1e-10) < len(spread)
        ):
            wild[:] = False
    return wild


def orthonormal(basis: Array) -> Array:
    """Return the nearest orthonormal basis of the same span."""
    left, _, right = np.linalg.svd(basis, full_matrices=False)
    return left @ right


def complement(basis: Array) -> Array:
    """Return an orthonormal basis of the directions that ``basis`` leaves out."""
    return np.linalg.qr(basis, mode="complete")[0][:, basis.shape[1] :]
