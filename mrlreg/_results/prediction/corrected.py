"""Average effects with the one-step correction."""

from __future__ import annotations

from collections.abc import Collection, Iterable

import numpy as np

from ..._core import tuning
from ..._core.arrays import Array, spread_rows
from ..._core.curves.quantities import Target
from ..._core.curves.smooth_curves import points_of
from ..._core.curves.surface import MeanSurface
from ..._core.data.sample import Sample
from ..._core.data.whitening import WhitenedSample
from ..._core.effects.correction import ErrorRegression
from ..._core.effects.residuals import censoring_risk, loss_residuals, residual_times
from ..._core.questions import Contrast, average_contrasts
from ..._input.formula.coding import Coding
from .changes import NamedContrast, contrast_of


def can_be_corrected(sample: Sample, time: float) -> bool:
    """Whether enough subjects are followed past a time for a regression on all the columns."""
    subjects = sample.count(sample.followed_past(time))
    return subjects >= tuning.SUBJECTS_PER_CORRECTED_TERM * (sample.linear_part.exog.shape[1] + 1)


class Correction:
    """The errors of a fit among the rows followed past ``time``, and their regression.

    Parameters
    ----------
    curved
        The columns whose shape is in doubt.
    cause
        The code of the cause whose time lost the surface gives, or None for remaining life.
    """

    def __init__(
        self,
        coding: Coding,
        used: WhitenedSample,
        surface: MeanSurface,
        span: tuple[float, float],
        curved: Collection[int],
        cause: int | None,
    ) -> None:
        self._surface, (time, tau) = surface, span
        self._span, self.rows = span, used.sample.followed_past(time)
        self._used = WhitenedSample(used.sample, self.rows, used.whitening)
        sample = self._sample = self._used.sample.unstacked()
        ranked = set(range(len(coding.names))).difference(coding.basis_columns())
        self._regression = ErrorRegression(sample, ranked, ranked.intersection(curved))
        times = residual_times(sample, time, tau)
        self._fitted = surface.values(points_of(self._used.sample, self._used.exog), times, tau)
        lost = tau - times - self._fitted if cause is None else self._fitted
        counted = (sample.event if cause is None else sample.cause == cause) & (sample.time < tau)
        risk = censoring_risk(sample, self._regression.terms, tau)
        errors = loss_residuals(sample, np.append(times, tau), lost, counted, risk)
        self._errors = -errors if cause is None else errors

    def effects(self, changes: Iterable[tuple[list[int], NamedContrast]]) -> tuple[Array, Array]:
        """Return the corrected effects and their covariance. The changes are those of ``rows``."""
        sample, (time, tau) = self._sample, self._span
        few, few_weights = spread_rows(self._fitted[:, 0], sample.weight, tuning.FLOOR_ROWS)
        means, own_terms, contrasts, pairs = [], [], [], list[Contrast]()
        for columns, moved in changes:
            high, low, _ = contrast_of(self._used, columns, moved)
            upper, lower = (self._surface.values(x, np.array([time]), tau) for x in (high, low))
            known = np.isfinite(own := (upper - lower)[:, 0] / moved.step)
            share = sample.weight * known / (sample.weight @ known or np.nan)
            means.append(share @ (own := np.where(known, own, 0)))
            own_terms.append(share * (own - means[-1]))
            per_step = share / moved.step
            contrasts.append(self._regression.contrast(columns, moved.high, moved.low, per_step))
            pairs.append(Contrast(high[few], low[few], moved.step[few]))
        if not means:
            return np.zeros(0), np.zeros((0, 0))
        added, terms = self._regression.corrections(self._errors, np.array(contrasts))
        units = sample.by_score_unit(terms + np.array(own_terms).T)
        covariance = units.T @ units
        # Few events can leave the residuals with no spread. No effect is surer than the model says.
        asked = len(pairs), Target.of("mrl", np.array([time]), tau), few_weights
        own_values, least = average_contrasts(self._surface, pairs, *asked)
        covariance += np.diag(np.maximum(np.diag(least) - np.diag(covariance), 0))
        return np.where(np.isnan(own_values), np.nan, means + added), covariance
