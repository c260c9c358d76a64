"""Cox's exact partial likelihood, with strata, delayed entry, weights and ties."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..arrays import TINY, Array, cross_product
from ..data.sample import Sample
from .risk_sets import RiskSets

# Efron's form has a term for each event. Past about this many, neighbours in a tie share one.
_MOST_TERMS = 2_000_000
# exp(60) times any exposure is finite, and no real hazard ratio comes near it.
MAX_LOG_RISK = 60.0


class CoxProblem:
    """Rows with their risk sets, and the terms into which each tie is divided.

    Attributes
    ----------
    of_term, gone, share
        Each term's risk set, the fraction of that tie which has left it, and its weight. With
        Breslow's ties a risk set has one term, from which none has left.
    """

    def __init__(
        self, sample: Sample, exog: Array, efron: bool = True, offset: Array | float = 0
    ) -> None:
        self.sample, self.exog, self.offset, self.sets = sample, exog, offset, RiskSets(sample)
        self.event_weight, self.event_exog = sample.weight[sample.event], sample.at_events(exog)
        self.observed = self.event_weight @ self.event_exog
        counts = self.sets.at_events(sample.frequency[sample.event])
        most = max(_MOST_TERMS // self.sets.size, 1) + np.bincount(self.sets.of_event)
        terms = np.minimum(counts, most if efron else 1).astype(int)
        self.of_term = own = np.repeat(np.arange(self.sets.size), terms)
        place = np.arange(len(own)) - (np.cumsum(terms) - terms)[own]
        self.gone = efron * ((place + 0.5) / terms[own] - 0.5 / counts[own])
        self.share = (self.sets.at_events(self.event_weight) / terms)[own]
        self.has_ties = bool(self.gone.any())

    def by_set(self, values: Array) -> Array:
        """Sum the terms' values, with their weights, in each risk set."""
        return np.bincount(self.of_term, self.share * values, self.sets.size)


class CoxLikelihood:
    """The log partial likelihood at some coefficients, with its derivatives."""

    def __init__(self, problem: CoxProblem, params: Array) -> None:
        self.problem, sample, sets, own = problem, problem.sample, problem.sets, problem.of_term
        eta = problem.exog @ params + problem.offset
        # A very safe row may underflow, but must not lift the others until they overflow.
        self._centre = max((eta.max() + eta.min()) / 2, eta.max() - 5 * MAX_LOG_RISK)
        eta -= self._centre
        self._risk = sample.weight * np.exp(eta)
        total = sets.totals(self._risk)[own]
        if problem.has_ties:
            total -= problem.gone * sets.at_events(self._risk[sample.event])[own]
        with np.errstate(all="ignore"):
            self._inverse = 1 / total
            terms = problem.event_weight @ eta[sample.event], problem.share @ np.log(total)
        # Rounding can leave a risk set with nothing, far from any maximum.
        usable = np.isfinite(terms[1]) and total.min() > np.sqrt(TINY)
        self.log_likelihood = float(terms[0] - terms[1]) if usable else -np.inf
        self._inverse = self._inverse if usable else np.zeros(len(total))

    def _over_time_at_risk(self, whole: Array, gone: Array) -> Array:
        """Sum over each row's risk sets, less the part of its own tie that an event misses."""
        problem = self.problem
        sums = problem.sets.integrals(whole)
        if problem.has_ties:
            sums[problem.sample.event] -= gone[problem.sets.of_event]
        return sums

    @cached_property
    def _expected(self) -> Array:
        problem, inverse = self.problem, self._inverse
        steps = problem.by_set(inverse), problem.by_set(inverse * problem.gone)
        return self._risk * self._over_time_at_risk(*steps)

    @property
    def baseline(self) -> Array:
        """The step of the cumulative hazard in each risk set, for a linear predictor of 0."""
        return np.asarray(self.problem.by_set(self._inverse) * np.exp(-self._centre))

    @cached_property
    def score(self) -> Array:
        return np.asarray(self.problem.observed - self._expected @ self.problem.exog)

    @property
    def _sums(self) -> tuple[Array, Array]:
        """The sums of risk times covariates over each risk set, and over its tied events.

        They are as large as the design, and a solver holds several likelihoods, so none is kept.
        """
        problem = self.problem
        whole = problem.sets.totals(problem.exog * self._risk[:, None])
        if not problem.has_ties:
            return whole, np.zeros((1, 1))
        own = problem.event_exog * self._risk[problem.sample.event, None]
        return whole, problem.sets.at_events(own)

    @cached_property
    def _squares(self) -> list[Array]:
        problem = self.problem
        return [problem.by_set(self._inverse**2 * problem.gone**power) for power in range(3)]

    @cached_property
    def information(self) -> Array:
        problem, (whole, tied), squares = self.problem, self._sums, self._squares
        information = cross_product(problem.exog, self._expected, problem.exog)
        information -= cross_product(whole, squares[0], whole)
        if problem.has_ties:
            cross = cross_product(whole, squares[1], tied)
            information += cross + cross.T - cross_product(tied, squares[2], tied)
        return information

    def residuals(self, in_time: Array) -> Array:
        """Return each row's weighted integral dM of some columns, given at each event time."""
        problem, sample = self.problem, self.problem.sample
        levels = np.empty(problem.sets.size, dtype=np.intp)
        levels[problem.sets.of_event] = sample.event_level
        steps = [problem.by_set(self._inverse * by)[:, None] for by in (1, problem.gone)]
        residuals = self._over_time_at_risk(*(step * in_time[levels] for step in steps))
        residuals *= -self._risk[:, None]
        residuals[sample.event] += in_time[sample.event_level] * problem.event_weight[:, None]
        return residuals

    def row_scores(self) -> Array:
        """Return each row's part in the score, with its weight."""
        problem, (whole, tied), squares = self.problem, self._sums, self._squares
        means = [whole * squares[k][:, None] - tied * squares[k + 1][:, None] for k in (0, 1)]
        scores = self._over_time_at_risk(*means) * self._risk[:, None]
        scores -= problem.exog * self._expected[:, None]
        steps = [problem.by_set(self._inverse * by)[:, None] for by in (1, problem.gone)]
        mean = (whole * steps[0] - tied * steps[1]) / problem.by_set(np.ones(1))[:, None]
        own = problem.event_exog - mean[problem.sets.of_event]
        scores[problem.sample.event] += own * problem.event_weight[:, None]
        return scores
