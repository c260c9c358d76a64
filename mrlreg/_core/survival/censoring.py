"""The Kaplan-Meier curve of censoring, and the weights and pseudo-values that follow from it."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .. import tuning
from ..arrays import TINY, Array, head_sums
from ..data.sample import Sample
from .kaplan_meier import KaplanMeier


class ReverseKaplanMeier(KaplanMeier):
    """G, the reverse Kaplan-Meier curve, which steps down where rows are ``lost``."""

    def __init__(self, time: Array, lost: Array, weight: Array) -> None:
        super().__init__(time, lost, weight, reverse=True)
        self.lost = lost

    @cached_property
    def inverse_weights(self) -> Array:
        """1 / G(Z-) for the rows whose outcome is known, and 0 for the lost."""
        return ~self.lost / np.maximum(self.survival[self.level], TINY)

    def pseudo_values(self, values: Array) -> Array:
        """Return the pseudo-values of the columns of ``values``, which only the lost rows lack.

            P = V / G(Z-) - integral up to Z- of Q d(1 / G)

        Q(s) is the Kaplan-Meier mean of those followed past s, and stands for a lost row's V.
        The mean of P is the Kaplan-Meier mean, and P less that is a row's influence on it.
        """
        weight = self.weight * self.inverse_weights
        expected = self.later(values * weight[:, None]) / self.later(weight)[:, None]
        inverse, final = 1 / self.survival[:, None], values.copy()
        final[self.lost] = expected[self.level[self.lost]]
        given_away = head_sums(expected * np.diff(inverse, axis=0))
        return final * inverse[self.level] - given_away[self.level]


def well_followed_until(time: Array, event: Array, weight: Array) -> float:
    """Return the last time to which a fifth would be followed; infinity if they always would."""
    censoring = ReverseKaplanMeier(time, ~event, weight)
    return float(censoring.times[censoring.survival[1:] < tuning.WELL_FOLLOWED].min(initial=np.inf))


def censoring_before_end(time: Array, event: Array, weight: Array) -> ReverseKaplanMeier:
    """Return the censoring of rows whose follow-up is cut at a horizon, where none is lost."""
    return ReverseKaplanMeier(time, ~event & (time < time.max()), weight)


def censoring_weights(sample: Sample) -> Array:
    """Return 1 / G(Z-) for each event, normalised to sum to 1."""
    inverse = ReverseKaplanMeier(sample.time, ~sample.event, sample.weight).inverse_weights
    weights = (sample.weight * inverse)[sample.event]
    return weights / weights.sum()
