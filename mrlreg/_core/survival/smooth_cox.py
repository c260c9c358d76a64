"""Cox's model with smooth terms, in which their penalties are learnt."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from .. import tuning
from ..arrays import Array
from ..data.departures import Departures
from ..penalties import updated_sd
from .cox import maximise
from .cox_likelihood import CoxLikelihood

_MOST_ROUNDS, _MOST_UPDATES = 6, 50
# In the logarithm of a prior SD, and in squared SEs. Finer ones move no effect visibly.
_SD_TOLERANCE, _TOLERANCE = 0.05, 0.01
# In log hazard: a prior SD under which any departure that matters shows.
_LOOSE_SD = 0.5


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

    def _updated(self, information: Array, pull: Array, sd: Array) -> Array:
        for _ in range(_MOST_UPDATES):
            spread = np.linalg.solve(information + self.precision(sd), self.rows.T)
            posterior = pull @ spread, np.einsum("ij,ji->i", self.rows, spread)
            update = partial(updated_sd, *posterior, self.group, sd, self.guess)
            # Straight terms keep the others tight, but a bent one must not loosen a straight one.
            earlier, sd = sd, np.minimum(update(self.alike), update(np.zeros_like(self.alike)))
            sd = np.minimum(sd, tuning.MAX_PRIOR_SD)
            if np.abs(np.log(sd / earlier)).max() < _SD_TOLERANCE / 10:
                break
        return sd

    def evidence(self, information: Array, pull: Array, sd: Array) -> float:
        """Return the log marginal likelihood, if the log likelihood is b' pull - b' I b / 2."""
        total = information + self.precision(sd)
        volume = np.linalg.slogdet(total)[1] - np.log(self.ridge(sd)).sum()
        return float(pull @ np.linalg.solve(total, pull) - volume) / 2

    def learnt(self, information: Array, pull: Array) -> Array:
        """Return the SDs for that likelihood.

        From the guess the updates can miss a departure that the data are sure of, so they start
        from a loose prior too. Each term must earn that by itself, or many would by chance.
        """
        tight, loose = (
            self._updated(information, pull, sd) for sd in (self.guess, 0 * self.guess + _LOOSE_SD)
        )
        evidence, sd = self.evidence(information, pull, loose), tight.copy()
        for k in np.flatnonzero(loose > tight * np.exp(_SD_TOLERANCE)):
            without = self.evidence(
                information, pull, np.where(np.arange(len(sd)) == k, tight, loose)
            )
            sd[k] = loose[k] if evidence - without > tuning.SHAPE_MARGIN else tight[k]
        return sd

    def in_cox(
        self, null: CoxLikelihood, fixed: Array, design_effect: float
    ) -> tuple[Array, Array, Array]:
        """Return the SDs in Cox's model with a ``fixed`` penalty too, and its likelihood there."""
        sd, params, here = self.guess, np.zeros(len(fixed)), null
        information, pull = fixed, params

        def likelihood_at(trial: Array) -> CoxLikelihood:
            return here if trial is params else CoxLikelihood(null.problem, trial)

        for _ in range(_MOST_ROUNDS if len(sd) else 0):
            penalty = fixed + design_effect * self.precision(sd)
            path = maximise(likelihood_at, penalty, params, _TOLERANCE)
            params, here = path.params, path.last.state
            information = (here.information + fixed) / design_effect
            pull = (here.score + here.information @ params) / design_effect
            earlier, sd = sd, self.learnt(information, pull)
            if np.abs(np.log(sd / earlier)).max() < _SD_TOLERANCE:
                break
        return sd, information, pull
