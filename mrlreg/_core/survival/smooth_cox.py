"""Cox's model with smooth terms, in which their penalties are learnt."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .. import tuning
from ..arrays import Array
from ..data.departures import Departures
from ..penalties import updated_sd
from .cox import maximise
from .cox_likelihood import CoxLikelihood

_MOST_ROUNDS, _MOST_UPDATES = 10, 50
# In the logarithm of a prior SD, and in squared SEs. Finer ones move no effect visibly.
_SD_TOLERANCE, _TOLERANCE = 0.01, 0.01


class ShapePrior(NamedTuple):
    """A normal prior on some combinations of the coefficients, with an SD for each group of them.

    Attributes
    ----------
    rows
        Each combination.
    group, guess, alike
        As for `updated_sd`.
    """

    rows: Array
    group: Array
    guess: Array
    alike: Array

    @classmethod
    def of(cls, departures: Departures, to_design: Array) -> ShapePrior:
        """Return the prior on a design's departures, whose coefficients ``to_design`` gives."""
        sizes = list(map(len, departures.groups))
        is_shape = np.arange(len(sizes)) < len(sizes) - bool(departures.pairs)
        guess = np.where(is_shape, tuning.SHAPE_SD, tuning.PAIR_SD)
        group = np.repeat(np.arange(len(sizes)), sizes)
        return cls(to_design[departures.penalised], group, guess, is_shape)

    def precision(self, sd: Array) -> Array:
        """Return the penalty on the coefficients."""
        return (self.rows.T * self.ridge(sd)) @ self.rows

    def ridge(self, sd: Array) -> Array:
        """Return that on each of the ``rows``."""
        return np.asarray(sd[self.group] ** -2.0)

    def learnt(self, information: Array, pull: Array, sd: Array) -> Array:
        """Return the SDs for the log likelihood b' pull - b' information b / 2, from ``sd``."""
        for _ in range(_MOST_UPDATES):
            spread = np.linalg.solve(information + self.precision(sd), self.rows.T)
            posterior = pull @ spread, np.einsum("ij,ji->i", self.rows, spread)
            earlier, sd = sd, updated_sd(*posterior, self.group, sd, self.guess, self.alike)
            sd = np.minimum(sd, tuning.MAX_PRIOR_SD)
            if np.abs(np.log(sd / earlier)).max() < _SD_TOLERANCE / 2:
                break
        return sd

    def learnt_in_cox(self, null: CoxLikelihood, fixed: Array, design_effect: float) -> Array:
        """Return the SDs in Cox's model, which has the ``fixed`` penalty too."""
        sd, params, here = self.guess, np.zeros(len(fixed)), null

        def likelihood_at(trial: Array) -> CoxLikelihood:
            return here if trial is params else CoxLikelihood(null.problem, trial)

        for _ in range(_MOST_ROUNDS if len(sd) else 0):
            penalty = fixed + design_effect * self.precision(sd)
            path = maximise(likelihood_at, penalty, params, _TOLERANCE)
            params, here = path.params, path.last.state
            information, pull = here.information + fixed, here.score + here.information @ params
            earlier, sd = sd, self.learnt(information / design_effect, pull / design_effect, sd)
            if np.abs(np.log(sd / earlier)).max() < 5 * _SD_TOLERANCE:
                break
        return sd
