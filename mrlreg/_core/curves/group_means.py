"""Tests and intervals that compare the means of groups, however few their events.

With few events a group's variance rises and falls with its mean, and with none it is 0, so Wald's
test rejects far too often. A score test takes each variance at the mean that the hypothesis gives
the group. The variance function is that of a proportion, as in a quasi-binomial model:

    var(m) = dispersion * m (ceiling - m) / subjects
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy import optimize, special

from .. import tuning
from ..arrays import TINY, Array, regularised_inverse
from ..data.sample import Sample
from ..variance.pvalues import chi_squared_pvalue, imputation_noise
from .quantities import quantity_of

# A mean is kept this proportion of its range from either end, where it would have no variance.
_EDGE = 1e-9
# An SE under this proportion of the range is rounding error: the root of a curve's floor.
_NO_SPREAD = 2e-6
# A ratio past this, or under its inverse, is as good as unbounded.
_MOST_RATIO = 1e6
# As a proportion of the range that is searched.
_LIMIT_TOLERANCE = 1e-8
# Where the data show no variance, the SE is read off the interval at this level.
_Z = float(special.ndtri(0.975))


def support_of(sample: Sample, rows: Array, events: Array, each: Array | float = 1.0) -> Array:
    """Return the effective subjects among some rows, their units, and the units with an event.

    ``events`` marks rows of the whole sample, and ``each`` is a further weight of ``rows``.
    """
    weight, frequency = sample.sampling_weight[rows] * each, sample.frequency[rows]
    size = (frequency @ weight) ** 2 / np.maximum(frequency @ weight**2, TINY)
    parts = rows, rows[events[rows]]
    if sample.groups is None:
        return np.array([size, *(sample.frequency[part].sum() for part in parts)])
    return np.array([size, *(np.count_nonzero(np.bincount(sample.groups[x])) for x in parts)])


def own_limits(
    which: str, value: Array, variance: Array, size: Array, ceiling: Any, z: Any
) -> Array:
    """Return the limits of each group's own estimate, from that many effective subjects."""
    value = np.clip(value, _EDGE * ceiling if which == "mrl" else 0, ceiling)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        limits = np.array(quantity_of(which).limits(value, variance, size, ceiling, z))
    # One or two lives say nothing of their spread, and a few more may all have missed an early end.
    is_life, is_tiny = which == "mrl", size < tuning.FEWEST_FOR_UPPER_LIMIT
    if not quantity_of(which).ends_at_horizon:
        return np.where(is_tiny, np.clip([value - 1, value + 1], 0, 1), limits)
    unseen = -np.expm1(tuning.UNSEEN_GROUP_LOSS * special.log_ndtr(-z) / np.maximum(size, 1))
    margin = np.where(is_tiny, ceiling, unseen * (value if is_life else ceiling - value))
    below, above = (margin, is_tiny * ceiling) if is_life else (is_tiny * ceiling, margin)
    limits = np.array([np.fmin(limits[0], value - below), np.fmax(limits[1], value + above)])
    return np.clip(limits, 0, ceiling)


def own_error(which: str, value: Array, variance: Array, size: Array, ceiling: Any) -> Array:
    """Return its SE. With no event or one subject that would be 0, so the interval gives it."""
    margin = np.abs(own_limits(which, value, variance, size, ceiling, _Z) - value).max(axis=0)
    return np.where(variance > (_NO_SPREAD * ceiling) ** 2, np.sqrt(variance), margin / _Z)


@dataclass(frozen=True, eq=False)
class GroupMeans:
    """Means between 0 and a ``ceiling``.

    Attributes
    ----------
    support
        Groups x the three counts of `support_of`.
    width
        Each run of this many groups shares a dispersion, as the arms of one subgroup do.
    between, imputations
        For pooled means, the part of ``covariance`` that lies between the imputations.
    """

    values: Array
    covariance: Array
    ceiling: float
    support: Array
    width: int
    between: Array | None = None
    imputations: int = 0

    def have_few_events(self, contrasts: Array) -> bool:
        """Whether Wald's test would not hold. Its bias over its SD grows as the root of the df."""
        _, units, events = self.support[contrasts.any(axis=0)].min(axis=0) / np.sqrt(len(contrasts))
        return bool(events < tuning.WALD_EVENTS or units < tuning.WALD_UNITS)

    def _in_run(self, values: Array) -> Array:
        """Give each group the total of its run."""
        return np.repeat(values.reshape(-1, self.width).sum(axis=1), self.width)

    @cached_property
    def _freedom(self) -> Array:
        return np.maximum(self.support[:, 1] - 1, 0)

    @cached_property
    def _own_share(self) -> Array:
        """How far each group's dispersion is its own, and not its run's."""
        events = np.minimum(self.support[:, 2], self._freedom)
        return events / (events + tuning.BORROWED_EVENTS)

    @cached_property
    def _trials(self) -> Array:
        """The number of binomial trials that would be as precise as each mean."""
        size, units, _ = self.support.T
        variance = np.diag(self.covariance) * units / np.maximum(self._freedom, 1)
        spread = size * variance
        most = np.maximum(self.values * (self.ceiling - self.values), 0) + variance
        total, total_most = (self._in_run(self._freedom * each) for each in (spread, most))
        # Where nothing varies, the dispersion is the largest that bounded values can have.
        varies = total > (_NO_SPREAD * self.ceiling) ** 2
        common = np.where(varies, total / np.maximum(total_most, TINY), 1)
        own = spread / np.maximum(most, TINY)
        return size / (common + self._own_share * (own - common))

    @cached_property
    def _correlation(self) -> Array:
        errors = np.sqrt(np.diag(self.covariance))
        errors[errors <= _NO_SPREAD * self.ceiling] = np.inf
        correlation = self.covariance / np.outer(errors, errors)
        np.fill_diagonal(correlation, 1)
        return correlation

    def test(self, contrasts: Array, null: float = 0.0) -> tuple[float, int, float]:
        """Test ``contrasts @ means = null``; return the statistic, its df and its p-value."""
        gap, df = contrasts @ self.values - null, len(contrasts)
        inverse = regularised_inverse(contrasts @ self.covariance @ contrasts.T)
        noise = excess = 0.0
        if self.between is not None:
            between = contrasts @ self.between @ contrasts.T
            noise = imputation_noise(inverse, between, df, self.imputations)
        if self.have_few_events(contrasts):
            inverse, excess, own_noise = self._under_hypothesis(contrasts, gap)
            noise += own_noise
        statistic = float(gap @ inverse @ gap)
        return statistic, df, chi_squared_pvalue(statistic, df, noise, excess)

    def _under_hypothesis(self, contrasts: Array, gap: Array) -> tuple[Array, float, float]:
        """Return the gap's inverse variance, and how the statistic departs from a chi-squared.

        The second is what the groups' kurtosis adds to its variance, by Haldane's formula. The
        third is the inverse of the degrees of freedom of the dispersions.
        """
        moved = contrasts / self._trials
        means = self.values - moved.T @ np.linalg.solve(moved @ contrasts.T, gap)
        proportion = np.clip(means / self.ceiling, _EDGE, 1 - _EDGE)
        binomial = proportion * (1 - proportion)
        scaled = contrasts * self.ceiling * np.sqrt(binomial / self._trials)
        inverse = regularised_inverse(scaled @ self._correlation @ scaled.T)
        # A group outside the hypothesis has no count by which to divide its rounding error.
        leverage = np.sum(np.linalg.qr(scaled.T)[0] ** 2, axis=1) * scaled.any(axis=0)
        counts, in_run = self._trials * binomial * scaled.any(axis=0), self._in_run(leverage)
        rarity = leverage**2 / np.maximum(counts, TINY)
        rarity -= leverage * (in_run + 2) / np.maximum(self._in_run(counts), TINY)
        borrowed = self._in_run(leverage * (1 - self._own_share))
        freedom = np.maximum(self._freedom, _EDGE)
        shares = leverage * self._own_share + borrowed * freedom / self._in_run(freedom)
        noise = np.sum(shares**2 / np.maximum(freedom, shares)) / len(contrasts) ** 2
        return inverse, float(rarity @ (1 - 6 * binomial)), float(noise)

    def pair(self, own: int, base: int, ratio: float = 1.0) -> Array:
        """Return the contrast of one mean with a multiple of another."""
        contrast = np.zeros((1, len(self.values)))
        contrast[0, [own, base]] = 1, -ratio
        return contrast

    def difference_limits(self, own: int, base: int, alpha: float) -> list[float]:
        """Return the least and the greatest difference that `test` accepts."""
        contrast = self.pair(own, base)
        estimate = (contrast @ self.values).item()
        return _accepted(lambda x: self.test(contrast, x)[2], alpha, estimate, self.ceiling)

    def ratio_limits(self, own: int, base: int, alpha: float) -> list[float]:
        """Do the same for their ratio, whose limits may be 0 and infinity."""
        first, second = np.maximum(self.values[[own, base]], TINY)
        most = np.log(_MOST_RATIO)
        estimate = np.clip(np.log(first) - np.log(second), -most, most)
        logs = _accepted(
            lambda x: self.test(self.pair(own, base, np.exp(x)))[2], alpha, estimate, most
        )
        return [np.exp(x if abs(x) < most else x * np.inf) for x in logs]


def _accepted(
    pvalue: Callable[[float], float], alpha: float, estimate: Any, most: float
) -> list[float]:
    """Return where the p-value falls to alpha on each side of the estimate, or ``most`` from 0.

    The search passes through 0, so that the limits agree with the test of no difference.
    """

    @cache
    def margin(value: float) -> float:
        # On the scale of z this is nearly a line, whose root takes few steps.
        return float(special.ndtri(max(pvalue(value), TINY) / 2) - special.ndtri(alpha / 2))

    limits = []
    for end in (-most, most):
        inner, outer = float(estimate), end
        if estimate * end < 0:
            inner, outer = (inner, 0.0) if margin(0.0) < 0 else (0.0, end)
        if margin(outer) >= 0 or margin(inner) <= 0:
            limits.append(outer if margin(outer) >= 0 else inner)
        else:
            limits.append(optimize.brentq(margin, inner, outer, xtol=_LIMIT_TOLERANCE * most))
    return limits
