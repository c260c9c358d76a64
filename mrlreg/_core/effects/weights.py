"""The models of who is treated, and of who stays under observation."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import special

from .. import tuning
from ..arrays import (
    TINY,
    Array,
    cross_product,
    head_sums,
    regularised_inverse,
    row_kron,
    with_constant,
)
from ..data.sample import Sample
from ..newton import Step, linear_step, newton, require_convergence
from ..survival.censoring import censoring_before_end
from ..survival.cox import ridge_cox
from .outcome import standardised

_MAX_ITERATIONS = 100
_MAX_LOG_RISK = 30


class Propensity:
    """The multinomial logistic model of the arm, in the columns of ``sample``.

    The prior is on each arm's coefficients less their mean, so that no arm is special.
    """

    def __init__(self, sample: Sample, arm: Array) -> None:
        design, count = with_constant(standardised(sample).exog), int(arm.max()) + 1
        self._weight, is_in = sample.weight, np.eye(count)[arm.astype(int)]
        of_slopes = np.diag(np.arange(design.shape[1]) > 0) / tuning.PROPENSITY_PRIOR_SD**2
        precision = np.kron(2 * (np.eye(count - 1) - 1 / count), of_slopes)

        def step_at(params: Array) -> Step:
            logs = special.log_softmax(np.pad(design @ params.T, [(0, 0), (1, 0)]), axis=1)
            self._propensities, pull = np.exp(logs), precision @ params.ravel()
            self._inverse = regularised_inverse(self._information(design) + precision)
            self._scores = row_kron((is_in - self._propensities)[:, 1:], design)
            change = self._inverse @ (self._weight @ self._scores - pull)
            loss = params.ravel() @ pull / 2 - self._weight @ (is_in * logs).sum(axis=1)
            return linear_step(change := change.reshape(params.shape), design @ change.T, loss)

        path = newton(step_at, np.zeros((count - 1, design.shape[1])), _MAX_ITERATIONS)
        require_convergence(path.converged, "The model of treatment")

    def _information(self, design: Array) -> Array:
        others = list(enumerate(self._propensities.T[1:]))
        return np.block(
            [
                [
                    cross_product(design, self._weight * p * ((j == k) - q), design)
                    for k, q in others
                ]
                for j, p in others
            ]
        )

    def score(self, arm: int) -> Array:
        """Return each row's chance of being in an arm."""
        return np.maximum(self._propensities[:, arm], TINY)

    def estimation_correction(self, terms: Array) -> Array:
        """Return what fitting this model adds to ``terms``, which are divided by `score`."""
        return -self._scores @ (self._inverse @ (self._scores.T @ (terms * self._weight[:, None])))


class CensoringModel:
    """Cox's model of censoring in one arm, which with no columns is the Kaplan-Meier curve.

    Attributes
    ----------
    middles
        A typical censoring time in each bin of them. No bin spans one of the ``horizons``.
    """

    def __init__(self, sample: Sample, horizons: Array) -> None:
        self._sample = sample
        self.pooled = pooled = censoring_before_end(sample.time, sample.event, sample.weight)
        ranks = (np.cumsum(pooled.counts) - pooled.counts / 2) / max(pooled.counts.sum(), TINY)
        few = len(ranks) <= tuning.CENSORING_BINS
        step = np.arange(len(ranks)) if few else (ranks * tuning.CENSORING_BINS).astype(int)
        step = step + np.searchsorted(horizons, pooled.times, "right")
        _, firsts, self._bin = np.unique(step, return_index=True, return_inverse=True)
        self._edges = np.append(firsts, len(ranks))
        self.middles = pooled.times[(self._edges[:-1] + self._edges[1:] - 1) // 2]
        self.has_covariates = (
            bool(sample.exog.size) and sample.count(pooled.lost) >= tuning.OUTCOME_EVENTS
        )

    @cached_property
    def _risk(self) -> Array:
        if not self.has_covariates:
            return np.ones(len(self._sample))
        exog = standardised(self._sample).exog
        censoring = replace(self._sample, event=self.pooled.lost)
        log_risk = exog @ ridge_cox(censoring, exog, "The model of censoring")
        return np.exp(np.clip(log_risk, -_MAX_LOG_RISK, _MAX_LOG_RISK))

    @cached_property
    def _baseline(self) -> Array:
        """-log G at unit risk: the Kaplan-Meier steps, over the mean risk of those at risk."""
        pooled = self.pooled

        def at_risk(weight: Array) -> Array:
            lost = np.bincount(pooled.level[pooled.lost], weight[pooled.lost], len(pooled.times))
            return pooled.later(weight) + lost

        mean_risk = at_risk(pooled.weight * self._risk) / at_risk(pooled.weight)
        return head_sums(-np.diff(np.log(pooled.survival)) / mean_risk)

    @property
    def relative_probability(self) -> Array:
        """Each row's chance of being followed to the horizon, over the arm's."""
        return np.exp(-self._risk * self._baseline[-1]) / self.pooled.survival[-1]

    @cached_property
    def _inverse(self) -> Array:
        """Rows x edges: 1 / G at each edge of the bins, or before the row's exit if sooner."""
        level = np.minimum(self.pooled.level[:, None], self._edges)
        most = np.log(tuning.MAX_RELATIVE_WEIGHT / self.pooled.survival)
        return np.exp(np.minimum(self._risk[:, None] * self._baseline[level], most[level]))

    def pseudo_values(self, values: Array, expected: Array) -> Array:
        """Return pseudo-values with each row's own G, and its own Q at the first ``middles``.

        A row that is lost after those has its value.
        """
        count, level, final = expected.shape[2], self.pooled.level, values.copy()
        lost = np.flatnonzero(self.pooled.lost & (level < self._edges[count]))
        final[lost] = expected[:, lost, self._bin[level[lost]]].T
        inverse = self._inverse[:, : count + 1]
        return final * inverse[:, -1:] - np.einsum("cik,ik->ic", expected, np.diff(inverse, axis=1))
