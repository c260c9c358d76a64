"""P-values of statistics whose variance is itself estimated."""

from __future__ import annotations

import numpy as np
from scipy import special

from ..arrays import Array

# An eigenvalue under this proportion of the largest belongs to no comparison that the data make.
_UNINFORMED = 1e-10
# Past the inverse of this many degrees of freedom, F is chi-squared to rounding error.
_NO_NOISE = 1e-9


def chi_squared_pvalue(statistic: float, df: int, noise: float = 0, excess: float = 0) -> float:
    """Refer a statistic with a mean of ``df`` to a chi-squared or F distribution.

    ``noise`` is the inverse of the denominator's degrees of freedom. A variance of
    2 df + ``excess`` is matched by a multiple of a chi-squared, as Satterthwaite did.
    """
    # A long tail puts most of the mass near 0, but that must not make a small statistic count.
    shapes = np.array([2 * df**2 / max(2 * df + each, df) for each in (excess, min(excess, 0))])
    if noise < _NO_NOISE:
        return float(special.chdtrc(shapes, statistic * shapes / df).max())
    return float(special.fdtrc(shapes, 1 / noise, statistic / df).max())


def imputation_noise(inverse: Array, between: Array, df: int, imputations: int) -> float:
    """Return the inverse of Rubin's degrees of freedom, given the inverse of the total variance."""
    return float(np.sum(inverse * between) / df) ** 2 / df / max(imputations - 1, 1)


def score_test(
    score: Array, variance: Array, between: Array, imputations: int
) -> tuple[float, int, float]:
    """Return the statistic of a score whose variance may be singular, its df and its p-value."""
    values, vectors = np.linalg.eigh(variance)
    informed = values > _UNINFORMED * max(values[-1], 0)
    if not (df := int(informed.sum())):
        return np.nan, 0, np.nan
    inverse = vectors[:, informed] / values[informed] @ vectors[:, informed].T
    statistic = float(score @ inverse @ score)
    noise = imputation_noise(inverse, between, df, imputations)
    return statistic, df, chi_squared_pvalue(statistic, df, noise)


def scaled_statistic(score: Array, variance: Array) -> tuple[float, float]:
    """Return a sum of squares as the chi-squared that has its mean and variance, and that df."""
    scale = np.square(variance).sum() / np.trace(variance)
    return float(score @ score / scale), float(np.trace(variance) / scale)


def scaled_pvalue(score: Array, variance: Array) -> float:
    """Return the p-value of `scaled_statistic`, or NaN if there is nothing to test."""
    return float(special.chdtrc(*scaled_statistic(score, variance)[::-1])) if len(score) else np.nan
