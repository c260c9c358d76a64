"""The one-step correction, which makes a model's average effects hold where the model is wrong."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from .. import tuning
from ..arrays import Array, cross_product
from ..data.sample import Sample
from ..data.whitening import Whitening
from ..variance.sandwich import leverage_inflation

# A combination of terms with less than this proportion of the largest variance is redundant.
_REDUNDANT = 1e-10


class ErrorRegression:
    """The least-squares regression of a model's errors on its linear columns, within any strata.

    Parameters
    ----------
    ranked, curved
        The columns that enter as ranks, and those of them that get further powers of the rank.

    Attributes
    ----------
    terms
        Rows x terms, with means of 0 and SDs of 1.
    """

    def __init__(self, sample: Sample, ranked: Collection[int], curved: Collection[int]) -> None:
        self._sample, columns = sample, sample.departures.linear(sample.exog.shape[1])
        self._ranks = {k: sample.ranks[k] for k in columns if k in ranked}
        self._places = [
            (k, power)
            for k in columns
            for power in range(1, 1 + (tuning.CURVED_POWERS if k in curved else 1))
        ]
        own = {k: self._ranks[k].of_rows if k in ranked else sample.exog[:, k] for k in columns}
        terms = sample.within_strata(np.array([own[k] ** power for k, power in self._places]).T)
        scaling = Whitening.by_column(terms, sample.weight, np.ptp(terms, axis=0) > _REDUNDANT)
        self.terms, self._scale = scaling(terms), np.diag(scaling.matrix)
        squares = cross_product(self.terms, sample.weight, self.terms)
        self._inverse = np.linalg.pinv(squares, _REDUNDANT, hermitian=True)

    def contrast(self, columns: list[int], high: Array, low: Array, weight: Array) -> Array:
        """Return the weighted sum of the changes in the terms, as some columns move.

        ``high`` and ``low`` have those columns alone, and one row if all rows are alike.
        """
        change = np.zeros(len(self._places))
        for place, (k, power) in enumerate(self._places):
            if k in columns:
                scale, at = self._ranks.get(k, np.asarray), columns.index(k)
                change[place] = np.sum(
                    weight * (scale(high[:, at]) ** power - scale(low[:, at]) ** power)
                )
        return change * self._scale

    def corrections(self, errors: Array, contrasts: Array) -> tuple[Array, Array]:
        """Return some contrasts of the regression, and each row's HC2 term in them."""
        sample = self._sample
        errors = errors - np.average(errors, weights=sample.weight)
        errors = sample.within_strata(errors[:, None])[:, 0]
        params = self._inverse @ ((sample.weight * errors) @ self.terms)
        spread = self.terms @ self._inverse
        leverage = np.einsum("ij,ij->i", spread, self.terms) + 1 / sample.weight.sum()
        rest = (errors - self.terms @ params) * leverage_inflation(
            leverage * sample.sampling_weight
        )
        return contrasts @ params, sample.weighted(spread @ contrasts.T * rest[:, None])
