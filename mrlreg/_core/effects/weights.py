"""The models of who is treated, and of who stays under observation."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..arrays import TINY, Array, head_sums, with_constant
from ..classical.ridge_cox import ridge_cox
from ..restricted.glm import LINKS, solve_glm
from ..risk_sets.censoring import censoring_before_end
from ..risk_sets.sample import Sample
from .outcome import FEWEST_EVENTS, standardised

# In log odds per SD. It only keeps the fit finite where a covariate separates the arms.
_PRIOR_SD = 5.0
# The outcome model is read at this many censoring times, which stand for their neighbours.
_CENSORING_BINS = 24
# A Cox model grows without bound in an outlying covariate, so a weight stops at this many times
# the Kaplan-Meier one.
_MAX_RELATIVE_WEIGHT = 100
_MAX_LOG_RISK = 30


class Propensity:
    """The logistic model of treatment, in the columns of ``sample``."""

    def __init__(self, sample: Sample, treated: Array) -> None:
        self._weight, self._design = sample.weight, with_constant(standardised(sample).exog)
        start = np.zeros(self._design.shape[1])
        prior = np.append(0, start[1:] + _PRIOR_SD**-2)
        self._fit = solve_glm(
            self._design, treated, self._weight, LINKS["logit"], start, prior=prior
        )
        self._residuals = treated - self._fit.mean

    def chance(self, arm: int) -> Array:
        """Return each row's chance of being in an arm."""
        return np.maximum(self._fit.mean if arm else 1 - self._fit.mean, TINY)

    def through_fit(self, terms: Array) -> Array:
        """Return what fitting this model adds to ``terms``, which are divided by `chance`."""
        scores = self._design * self._residuals[:, None]
        return -scores @ (self._fit.inverse @ (scores.T @ (terms * self._weight[:, None])))


class StayingOn:
    """Cox's model of censoring in one arm, which with no columns is the Kaplan-Meier curve.

    Attributes
    ----------
    middles
        A typical censoring time in each bin of them.
    """

    def __init__(self, sample: Sample) -> None:
        self._sample = sample
        self.pooled = pooled = censoring_before_end(sample.time, sample.event, sample.weight)
        ranks = (np.cumsum(pooled.counts) - pooled.counts / 2) / max(pooled.counts.sum(), TINY)
        few = len(ranks) <= _CENSORING_BINS
        step = np.arange(len(ranks)) if few else (ranks * _CENSORING_BINS).astype(int)
        _, firsts, self._bin = np.unique(step, return_index=True, return_inverse=True)
        self._edges = np.append(firsts, len(ranks))
        self.middles = pooled.times[(self._edges[:-1] + self._edges[1:] - 1) // 2]
        self.has_covariates = bool(sample.exog.size) and sample.count(pooled.lost) >= FEWEST_EVENTS

    @cached_property
    def _risk(self) -> Array:
        if not self.has_covariates:
            return np.ones(len(self._sample))
        exog = standardised(self._sample).exog
        log_risk = exog @ ridge_cox(replace(self._sample, event=self.pooled.lost), exog)
        return np.exp(np.clip(log_risk, -_MAX_LOG_RISK, _MAX_LOG_RISK))

    @cached_property
    def _baseline(self) -> Array:
        """-log G at unit risk: the Kaplan-Meier steps, over the mean risk of those at risk."""
        pooled = self.pooled

        def at_risk(weight: Array) -> Array:
            lost = np.bincount(pooled.level[pooled.lost], weight[pooled.lost], len(pooled.times))
            return pooled.later(weight) + lost

        mean_risk = at_risk(pooled.weight * self._risk) / at_risk(pooled.weight)
        return head_sums(-np.diff(np.log(pooled.followed)) / mean_risk)

    @property
    def relative_chance(self) -> Array:
        """Each row's chance of being followed to the horizon, over the arm's."""
        return np.exp(-self._risk * self._baseline[-1]) / self.pooled.followed[-1]

    @cached_property
    def _inverse(self) -> Array:
        """Rows x edges: 1 / G at each edge of the bins, or before the row's exit if sooner."""
        level = np.minimum(self.pooled.level[:, None], self._edges)
        most = np.log(_MAX_RELATIVE_WEIGHT / self.pooled.followed)
        return np.exp(np.minimum(self._risk[:, None] * self._baseline[level], most[level]))

    def completed(self, values: Array, expected: Array) -> Array:
        """Do as `Censoring.completed`, with each row's own G, and its own Q at ``middles``."""
        lost, final = np.flatnonzero(self.pooled.lost), values.copy()
        final[lost] = expected[:, lost, self._bin[self.pooled.level[lost]]].T
        given_away = np.einsum("cik,ik->ic", expected, np.diff(self._inverse, axis=1))
        return final * self._inverse[:, -1:] - given_away
