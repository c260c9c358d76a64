"""The parametric pilot: a log relative hazard that shrinks towards proportional hazards."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ... import tuning
from ...arrays import TINY, Array, row_kron
from ...newton import MOST_HALVINGS
from ...penalties import posterior, updated_sd
from ...survival.cox_likelihood import MAX_LOG_RISK
from .event_table import EventTable
from .terms import LINEAR, TIMING, Terms

_MAX_ITERATIONS, _PENALTY_UPDATES = 60, 3
# In squared SEs.
_TOLERANCE = 1e-4
# In the chance of outliving a tie.
_TIE_TOLERANCE = 1e-4
# Where a tie takes nearly everybody at some index, steps creep along a ridge on which no survival
# changes. A fit that runs out of steps has converged if they are under this many squared SEs.
_CREEP = 0.1
# No step changes the log hazard of a typical event by more than this.
_MAX_STEP = 1.0
# The penalties move a little after a step is chosen, so it is halved only if it loses this much.
_ROUGHNESS = 0.01


class RiskSetProbabilities:
    """How a given theta divides each bin's events between the cells.

    Attributes
    ----------
    probability
        Cells x bins: exposure x exp(r), over its sum ``total``.
    expected
        The bin's events times that probability.
    """

    def __init__(self, table: EventTable, terms: Terms, f: Array, theta: Array, exposure: Array):
        self._table, self._terms, self._f, self._theta = table, terms, f, theta
        self._exposure, self._relative = exposure, self.relative_hazard(f)
        self.counts, risk = table.in_stratum(table.events), exposure * self._relative
        self.total = table.in_stratum(risk)
        self.total[self.total == 0] = 1
        self.probability = risk / self.total
        self.expected = self.probability * self.counts

    @cached_property
    def mean(self) -> Array:
        """Bins x terms: the mean of f under ``probability``, for a table without strata."""
        return self.probability.T @ self._f

    def _squared_means(self) -> Array:
        """Return bins x terms x terms: the sum over strata of events x mean mean'."""
        if (strata := self._table.strata) is None:
            return self.counts[:, None, None] * self.mean[:, :, None] * self.mean[:, None, :]
        roots = self.probability * np.sqrt(self.counts)
        means = (strata.total(root[:, None] * self._f) for root in roots.T)
        return np.array([mean.T @ mean for mean in means])

    def relative_hazard(self, f: Array) -> Array:
        """Return exp(r) in each bin, for rows of index terms."""
        return np.exp(np.clip(f @ self._theta @ self._terms.time.T, -MAX_LOG_RISK, MAX_LOG_RISK))

    @cached_property
    def increment(self) -> Array:
        """Each cell's cumulative hazard over each bin."""
        return self._relative * (self.counts / self.total)

    @cached_property
    def log_likelihood(self) -> float:
        """The gain in log partial likelihood over no covariates."""
        at_risk = np.maximum(self._table.in_stratum(self._exposure), TINY)
        return float(np.sum(self._table.events * np.log(self._relative * at_risk / self.total)))

    def score(self) -> Array:
        """Return the derivative of the log partial likelihood in theta."""
        return (self._f.T @ (self._table.events - self.expected) @ self._terms.time).ravel()

    def information(self) -> Array:
        """Return the sum over bins of events x (covariance of f) kron b b'."""
        time, f = self._terms.time, self._f
        blocks = np.empty((f.shape[1], time.shape[1]) * 2)
        weights = (self.expected @ row_kron(time, time)).T.reshape(*time.shape[1:] * 2, -1)
        for a, b in itertools.combinations_with_replacement(range(time.shape[1]), 2):
            blocks[:, a, :, b] = blocks[:, b, :, a] = (f.T * weights[a, b]) @ f
        squares = self._squared_means().reshape(len(time), -1).T @ row_kron(time, time)
        blocks -= squares.reshape(*f.shape[1:] * 2, *time.shape[1:] * 2).swapaxes(1, 2)
        return blocks.reshape(self._theta.size, self._theta.size)


@dataclass(frozen=True, eq=False)
class Pilot:
    """A fitted r(t, v).

    Attributes
    ----------
    prior_sd
        The prior SD of each group of terms.
    exposure
        The table's, with tied events counted for the part of a bin that they live.
    """

    theta: Array
    prior_sd: Array
    exposure: Array
    converged: bool = True


def _updated_sd(
    terms: Terms, theta: Array, covariance: Array, prior_sd: Array, guess: Array
) -> Array:
    """Return the prior SD that each group of terms wants."""
    free = terms.size.ravel() > 0
    size, is_timing = terms.size.ravel()[free], np.arange(len(guess)) >= TIMING
    scaled = theta[free] / size, np.diag(covariance)[free] / size**2
    return updated_sd(*scaled, terms.group.ravel()[free], prior_sd, guess, is_timing)


def fit_pilot(
    table: EventTable,
    terms: Terms,
    begin: Pilot | None = None,
    towards: Array | None = None,
    guess: Array | None = None,
    tolerance: float = _TOLERANCE,
    stiffness: float = 1,
) -> Pilot:
    """Maximise the penalised partial likelihood, with the penalties taken from the data.

    They shrink theta to 0 with prior SDs near ``guess``, or ``towards`` what other strata share.
    The greatest prior SD is divided by ``stiffness``.
    """
    f, exposure = terms.of_index(table.places), table.exposure
    centre = np.zeros(terms.size.size) if towards is None else towards.ravel()
    if guess is None:
        guess = terms.guess if towards is None else tuning.DEPARTURE_SD
    theta, prior_sd = centre, guess
    if begin is not None:
        theta, prior_sd = begin.theta.ravel(), begin.prior_sd

    def risk_at(params: Array, exposure: Array) -> RiskSetProbabilities:
        return RiskSetProbabilities(table, terms, f, params.reshape(terms.size.shape), exposure)

    def loss(params: Array, risk: RiskSetProbabilities) -> float:
        sd = np.maximum(terms.sd(prior_sd), TINY)
        return float(np.sum(((params - centre) / sd) ** 2)) / 2 - risk.log_likelihood

    risk, tied = risk_at(theta, exposure), table.bins.tied
    for _ in range(_MAX_ITERATIONS):
        earlier, exposure = exposure, table.lived(risk.increment)
        information = risk.information()
        pull = risk.score() + information @ (theta - centre)
        weight = table.events + risk.expected
        for _ in range(_PENALTY_UPDATES):
            covariance = posterior(information, terms.sd(prior_sd))
            step = centre + covariance @ pull - theta
            change = f @ step.reshape(terms.size.shape) @ terms.time.T
            typical = (np.sum(weight * np.square(change**2)) / max(weight.sum(), TINY)) ** 0.25
            # A step that must be cut ends far from the maximum, and would mislead the penalties.
            if typical > _MAX_STEP:
                break
            updated = _updated_sd(terms, covariance @ pull, covariance, prior_sd, guess)
            prior_sd = np.minimum(updated, tuning.MAX_PRIOR_SD / stiffness)
            if towards is None:
                prior_sd[LINEAR] = guess[LINEAR]
        distance = step @ information @ step
        step, level = step / max(typical / _MAX_STEP, 1), loss(theta, risk) + _ROUGHNESS
        for _ in range(MOST_HALVINGS):
            if loss(theta + step, trial := risk_at(theta + step, earlier)) <= level:
                break
            step = step / 2
        theta = theta + step
        risk = risk_at(theta, exposure) if tied.any() else trial
        # Where a tie takes everybody its hazard grows for ever, so chances are compared.
        moved = np.exp(-risk.increment[:, tied]) - np.exp(-trial.increment[:, tied])
        if distance < tolerance and np.abs(moved).max(initial=0) < _TIE_TOLERANCE:
            break
    return Pilot(
        theta.reshape(terms.size.shape), prior_sd, exposure, bool(distance < max(tolerance, _CREEP))
    )
