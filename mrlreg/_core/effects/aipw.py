"""The augmented estimate of one arm's mean, over all subjects, and each one's influence on it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .. import tuning
from ..arrays import Array, cross_product, regularised_inverse, with_constant
from ..curves.group_means import support_of
from ..curves.quantities import BEFORE_ZERO, quantity_of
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
    when pi is wrong. In place of life, the outcome may be survival to tau, or with a focus the time
    lost to that cause or its incidence.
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
    ) -> None:
        self._sample, self._model = sample, model
        self._propensity, self._censoring = propensity, censoring
        self._in_arm = sample.in_arm(arm)
        self._rows = np.flatnonzero(self._in_arm)
        self._inverse_propensity = 1 / propensity.score(arm)[self._rows]
        needed = censoring.has_covariates and sample.counted[self._rows].any()
        self._fits = []
        if needed or model is not OutcomeModel.NONE:
            self._fits = cross_fit(sample, self._in_arm, fold, model, tick)

    def estimate(self, which: str, times: Array, horizons: Array) -> tuple[Array, Array]:
        """Return times x horizons of means, and for each row the terms that sum to their errors.

        The last horizon is the one at which the sample is censored.
        """
        sample, whole = self._sample, None
        if self._fits:
            asked = np.unique(np.concatenate([times, self._censoring.middles, horizons]))
            whole = OutcomePredictions.of(self._fits, asked, horizons[-1], sample.focus is not None)
        values = np.empty((len(times), len(horizons)))
        influence = np.empty((*values.shape, len(sample)))
        for j, tau in enumerate(horizons):
            outcomes = whole and whole.until(tau, which)
            for k, time in enumerate(times):
                predicted = np.zeros((len(sample), 2))
                if outcomes is not None and self._model is not OutcomeModel.NONE:
                    predicted = outcomes.at_start(time)
                pseudo_values = self._pseudo_values(self._seen(which, time, tau), outcomes, time)
                (total, alive), terms = self._means(pseudo_values, predicted)
                values[k, j] = total / alive
                influence[k, j] = terms @ [1, -values[k, j]] / alive
        return values, np.moveaxis(influence * (sample.weight / sample.weight.sum()), -1, 0)

    def support(self, which: str, time: float, tau: float) -> Array:
        """Return the three counts of `support_of` for one mean."""
        sample, rows = self._sample, self._rows
        kept, events = (
            sample.time[rows] > (time or BEFORE_ZERO),
            sample.counted & (sample.time < tau),
        )
        if quantity_of(which).ends_at_horizon:
            return support_of(sample, rows[kept], events, self._inverse_propensity[kept])
        events = sample.counted & (sample.time <= tau)
        kept &= (sample.event | (sample.time >= tau))[rows]
        own = self._inverse_propensity[kept]
        # A chance is no better known than the rarer of its two outcomes.
        return np.minimum(*(support_of(sample, rows[kept], x, own) for x in (events, ~events)))

    def _seen(self, which: str, time: float, tau: float) -> Array:
        """Return each row's outcome after ``time``, unless lost, and whether it outlives that."""
        exits, counted = self._sample.time[self._rows], self._sample.counted[self._rows]
        alive = exits > (time or BEFORE_ZERO)
        if which == "mrl":
            return np.column_stack([np.clip(exits, time, tau) - time, alive])
        ended = counted & (exits <= tau)
        outcome = {"survival": ~ended, "incidence": ended, "time_lost": ended * (tau - exits)}
        return np.column_stack([outcome[which] * alive, alive]).astype(float)

    def _pseudo_values(
        self, seen: Array, outcomes: OutcomePredictions | None, time: float
    ) -> Array:
        censoring = self._censoring
        if outcomes is None:
            return censoring.pooled.pseudo_values(seen)
        middles = censoring.middles[censoring.middles < outcomes.tau]
        return censoring.pseudo_values(seen, outcomes.expected(self._rows, middles, time))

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
