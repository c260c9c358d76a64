"""Alternating between the link and penalised Gauss-Newton steps in the coefficients."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .. import tuning
from ..arrays import TINY, Array
from ..data.whitening import WhitenedSample
from ..survival.binned_likelihood import BinnedRows
from .links import FittedLink, Linearised, cox_link, unit_axes
from .penalty import Penalty, Quadratic

# In squared SEs. A fitted link comes from a table, whose roughness limits the precision.
_COX_TOLERANCE, _FITTED_TOLERANCE = 1e-10, 1e-2
# The longest step of the index, in SDs of the log hazard: as far as the likelihood is quadratic.
_MAX_STEP = 1.0
# How fast the steps lengthen again after an overshoot.
_SPEED_UP = 1.3
MAX_ROUNDS = 100


@dataclass(frozen=True, eq=False)
class FitState:
    """Where the rounds from one start have got to. ``params`` is a p x d matrix."""

    params: Array
    is_cox: bool
    around: Linearised
    penalty: Penalty
    converged: bool
    rounds: int

    @cached_property
    def effective_df(self) -> float:
        return self.penalty.effective_df(self.around.loss, self.params.T.ravel())

    @cached_property
    def training_index(self) -> tuple[Array, float]:
        """The index to fit a curve to, and the factor by which to flatten that curve.

        A curve fitted to the rows' own indices would undo the shrinkage. Taking out each row's
        influence on its own index corrects that, and so does flattening. The two share the work, so
        that the curve is as steep as the coefficients say.
        """
        around, params = self.around, self.params.T.ravel()
        influence = around.own_influence(self.penalty, self.params)
        explained = params @ around.loss.information @ params
        unexplained = params @ around.loss.pull - explained
        own = np.sum(around.rows.sample.weighted(around.likelihood.residuals) * influence)
        proportion = self.effective_df / (
            self.effective_df + tuning.EVEN_LEVERAGE * around.rows.sample.n_events
        )
        removed = np.clip(unexplained / max(own, TINY), 0, proportion)
        factor = explained / max(explained + max(unexplained - removed * own, 0), TINY)
        return around.exog @ self.params - removed * influence, float(factor)


class Search:
    """Runs rounds on one sample. ``tick`` is called at each.

    ``unpenalised`` holds the positions of the columns that get no penalty.
    """

    def __init__(
        self, rows: WhitenedSample, tick: Callable[[], object], unpenalised: tuple[int, ...] = ()
    ) -> None:
        self._exog, self._tick, self._unpenalised = rows.centred, tick, unpenalised
        self._rows = BinnedRows(rows.sample, tuning.PENALISED_CUTS)
        self._weight = rows.sample.weight

    def run(
        self,
        params: Array,
        is_cox: bool,
        rule: Callable[[Quadratic], Penalty],
        most: int,
        done: int = 0,
    ) -> FitState:
        """Run at most ``most`` rounds after ``done`` earlier ones; ``rule`` sets the penalty."""
        pace, last, link = 1.0, np.zeros(params.size), None
        tolerance = _COX_TOLERANCE if is_cox else _FITTED_TOLERANCE
        for count in range(done + 1, done + most + 1):
            self._tick()
            if is_cox:
                around = cox_link(self._rows, self._exog, params)
            else:
                link = FittedLink(self._rows, self._exog @ params, link)
                around = link.linearised(self._exog, params, keep_length=count > 1)
            around = replace(around, unpenalised=self._unpenalised)
            params = around.params if count == 1 else params
            penalty, information = rule(around.loss), around.loss.information
            target, reached = penalty.maximum(around.loss, params.T.ravel())
            target = target.reshape(params.shape[::-1]).T
            step = (target - params).T.ravel()
            # A step that turns back has overshot, or has met the roughness of a table.
            pace = pace / 2 if step @ information @ last < 0 else min(_SPEED_UP * pace, 1)
            converged = reached and pace**2 * step @ information @ step < tolerance
            if not is_cox:
                # No link can be fitted to an index that has lost all its columns.
                converged |= unit_axes(self._exog @ target, self._weight).shape[1] < len(target.T)
            if converged:
                break
            size = np.sqrt(step @ information @ step / self._rows.counts.sum())
            params, last = params + (target - params) * min(pace, _MAX_STEP / size), step
        return FitState(target, is_cox, around, penalty, bool(converged), count)
