"""Normal priors whose SDs are learnt from the data, by the marginal likelihood.

A ridge, the groups of a link's terms, and the departures of smooth and time-varying terms all have
the one update in `wanted_variance`.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import optimize

from . import tuning
from .arrays import TINY, Array

# Keeps a system solvable with no penalty and more columns than events.
LEAST_RIDGE = 1e-6
# A ridge has settled once it changes by less than this proportion.
_RIDGE_TOLERANCE = 1e-9
# In the logarithm of a ridge. Two roots that are closer than this are as good as none.
_LEAST_MOVE = 0.02


def wanted_variance(
    length: Array, df: Array, guess: Array | None = None, weight: float | None = None
) -> Array:
    """Return a group's prior variance: its squared length over its effective df.

    Any ``guess`` at its SD counts for ``weight`` more, by default `tuning.PRIOR_DF`.
    """
    if guess is None:
        return np.maximum(length, TINY) / np.maximum(df, TINY)
    weight = tuning.PRIOR_DF if weight is None else weight
    return (length + weight * guess**2) / (df + weight)


def updated_sd(
    estimates: Array, variances: Array, group: Array, sd: Array, guess: Array, alike: Array
) -> Array:
    """Return the prior SD that each group of coefficients wants, from their posterior under ``sd``.

    The groups that ``alike`` marks are drawn towards the SD that they would want as one.
    """
    df = np.bincount(group, 1 - variances / sd[group] ** 2, len(sd))
    length = np.bincount(group, estimates**2, len(sd))
    variance = wanted_variance(length, df, guess)
    if alike.any():
        common = wanted_variance(length @ alike, df @ alike, guess[alike])
        variance[alike] = wanted_variance(
            length[alike], df[alike], np.sqrt(common), tuning.ALIKE_DF
        )
    return np.sqrt(variance)


def log_hyperprior(prior_sd: Array, guess: Array) -> float:
    """Return the log density that the guess gives to the prior SDs, less its maximum."""
    ratios = (guess / prior_sd) ** 2
    return -tuning.PRIOR_DF / 2 * float(np.sum(ratios - np.log(ratios) - 1))


def posterior(information: Array, sd: Array) -> Array:
    """Return (information + penalty)^-1. A term with no prior SD is absent."""
    if not sd.all():
        free, covariance = np.ix_(sd > 0, sd > 0), np.zeros(information.shape)
        covariance[free] = posterior(information[free], sd[sd > 0])
        return covariance
    products = np.outer(sd, sd)
    # SciPy has a BLAS of its own, whose threads would contend with NumPy's at every step.
    inverse = np.linalg.inv(information * products + np.eye(len(sd)))
    return np.asarray((inverse + inverse.T) / 2 * products)


def nearest_ridge(shortfall: Callable[[float], float], start: float, most: float) -> float:
    """Return the k nearest to ``start`` whose logarithm has no shortfall, or else a bound."""
    shortfall, bounds = cache(shortfall), np.log([LEAST_RIDGE, max(most, LEAST_RIDGE)])
    here = float(np.clip(np.log(max(start, TINY)), *bounds))
    sign = np.sign(move := shortfall(here))
    # Moving to the k that is wanted never passes the nearest root, but may only creep up to it.
    while abs(move) > _RIDGE_TOLERANCE:
        if (there := float(np.clip(here + sign * max(abs(move), _LEAST_MOVE), *bounds))) == here:
            break
        if (move := shortfall(there)) * sign <= 0:
            return float(np.exp(optimize.brentq(shortfall, here, there, xtol=_RIDGE_TOLERANCE)))
        here = there
    return float(np.exp(here))


def learnt_ridge(
    information: Array, pull: Array, most: float, design_effect: float = 1, most_df: float = np.inf
) -> float:
    """Return the k that equals effective df / |b|^2, for b = (information + k)^-1 pull.

    That maximises the marginal likelihood. It is raised if it would leave over ``most_df``.
    """
    values, vectors = np.linalg.eigh(information)
    values, pulls = np.maximum(values, 0), (pull @ vectors) ** 2

    def shortfall(log_k: float) -> float:
        k = np.exp(log_k)
        df, length = np.sum(values / (values + k)), np.sum(pulls / (values + k) ** 2)
        wanted = max(design_effect / wanted_variance(length, df), k * df / most_df, TINY)
        return float(np.log(wanted) - log_k)

    return nearest_ridge(shortfall, values.mean(), most)
