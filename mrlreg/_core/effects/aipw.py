"""The augmented estimate of one arm's mean, over all subjects, and each one's influence on it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .. import tuning
from ..arrays import Array, cross_product, regularised_inverse, with_constant
from ..data.sample import Sample
from ..data.whitening import independent_columns
from ..variance.sandwich import leverage_inflation
from .outcome import OutcomeModel, OutcomePredictions, cross_fit
from .weights import CensoringModel, Propensity


class AIPWMean:
    """E[life after t up to tau] / P(T > t), if everybody were in one arm.

    Each of the two is the mean of m + 1{A = a} (P - m) / pi, for the outcome model's m and a
    row's pseudo-value P. First m gets the weighted regression of P - m on m and the
    covariates added. That takes the model's own error out of the mean, so that the variance holds
    when pi is wrong. With a focus, the time lost to that cause takes the place of life.
    """

    def __init__(
        self,
        sample: Sample,
        arm: int,
        model: OutcomeModel,
        propensity: Propensity,
        censoring: CensoringModel,
        fold: Array,
        tick: Callable[[], object],
        tau: float,
    ) -> None:
        self._sample, self._model, self._tau = sample, model, tau
        self._propensity, self._censoring = propensity, censoring
        self._in_arm = sample.in_arm(arm)
        self._rows = np.flatnonzero(self._in_arm)
        self._inverse_propensity = 1 / propensity.score(arm)[self._rows]
        needed = censoring.has_covariates and sample.counted[self._rows].any()
        self._fits = []
        if needed or model is not OutcomeModel.NONE:
            self._fits = cross_fit(sample, self._in_arm, fold, model, tick)

    def estimate(self, times: Array) -> tuple[Array, Array]:
        """Return the mean at each time, and rows x times terms whose sums are their errors."""
        sample, model, outcomes = self._sample, self._model, None
        if self._fits:
            asked = np.union1d(times, self._censoring.middles)
            outcomes = OutcomePredictions.of(
                self._fits, asked, None if sample.focus is None else self._tau
            )
        values, influence = np.empty(len(times)), np.empty((len(sample), len(times)))
        for k, time in enumerate(times):
            predicted = np.zeros((len(sample), 2))
            if outcomes is not None and model is not OutcomeModel.NONE:
                predicted = outcomes.at_start(time)
            (life, alive), terms = self._means(self._pseudo_values(outcomes, time), predicted)
            values[k] = life / alive
            influence[:, k] = terms @ [1, -values[k]] / alive
        return values, sample.weighted(influence) / sample.weight.sum()

    def _pseudo_values(self, outcomes: OutcomePredictions | None, time: float) -> Array:
        """Return P for the life after ``time``, and for outliving it. Everybody reaches 0."""
        exits, censoring = self._sample.time[self._rows], self._censoring
        seen = np.column_stack([np.maximum(exits - time, 0), (exits > time) | (not time)])
        if self._sample.focus is not None:
            seen[:, 0] = (self._tau - exits) * seen[:, 1] * self._sample.counted[self._rows]
        if outcomes is None:
            return censoring.pooled.pseudo_values(seen)
        return censoring.pseudo_values(seen, outcomes.expected(self._rows, censoring.middles, time))

    def _balanced(self, predicted: Array) -> Array:
        """Return the terms whose mean over all subjects the arm's weights are to match."""
        life, exog = predicted[:, :1], self._sample.exog
        room = self._sample.count(self._rows) // tuning.SUBJECTS_PER_TERM
        terms = {
            OutcomeModel.INDEX: np.hstack([predicted, life**2, exog]),
            # Beside its columns, such a prediction would only tell the folds apart.
            OutcomeModel.COX: exog,
            OutcomeModel.NONE: exog[:, :0],
        }[self._model]
        terms = terms if terms.shape[1] <= room else life[:, :room]
        own = terms[self._rows]
        # Past the arm's own range the regression would extrapolate.
        terms = np.clip(terms, own.min(axis=0), own.max(axis=0))[:, independent_columns(own)]
        return with_constant((terms - terms.mean(axis=0)) / terms.std(axis=0))

    def _means(self, pseudo_values: Array, predicted: Array) -> tuple[Array, Array]:
        """Return the mean of each column, and one copy of each row's influence, at unit weight."""
        sample, rows, inverse_propensity = self._sample, self._rows, self._inverse_propensity
        terms, weight = self._balanced(predicted), sample.weight[rows] * inverse_propensity
        own = terms[rows]
        inverse = regularised_inverse(cross_product(own, weight, own))
        added = inverse @ cross_product(own, weight, pseudo_values - predicted[rows])
        fitted = predicted + terms @ added
        means = np.average(fitted, axis=0, weights=sample.weight)
        errors = np.zeros(fitted.shape)
        matched = inverse_propensity * (own @ (inverse @ (sample.weight @ terms)))
        errors[rows] = (pseudo_values - fitted[rows]) * matched[:, None]
        estimation_correction = self._propensity.estimation_correction(errors)
        # This is HC3, but the mean's own leverage is left alone, as in Greenwood's formula.
        leverage = np.einsum("ij,ij->i", own @ inverse, own) - 1 / weight.sum()
        leverage *= inverse_propensity * sample.sampling_weight[rows]
        errors[rows] *= leverage_inflation(leverage, power=1)[:, None]
        return means, fitted - means + errors + estimation_correction
