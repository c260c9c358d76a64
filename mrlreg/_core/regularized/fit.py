"""The search for penalised coefficients, and the curve that goes with them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .. import tuning
from ..arrays import Array
from ..curves.interpolation import orientation
from ..curves.smooth.surface import FittedIndex
from ..curves.smooth_curves import Smooth, fit_curves, link_curves, log_life_error, points_of
from ..data.outliers import kept_rows
from ..data.sample import Sample
from ..data.whitening import WhitenedSample, Whitening
from ..index.bandwidths import rule_of_thumb
from ..index.problem import IndexProblem
from ..index.starts import candidate_starts
from .flexible import with_departures_scaled
from .links import FittedLink, unit_axes
from .penalty import Penalty, Quadratic, lasso_from_data, ridge_from_data
from .search import MAX_ROUNDS, FitState, Search

# A start shows its worth within a few rounds, and only the best goes on.
_TRIAL_ROUNDS = 4


class PenalisedCurve:
    """The smooth curve that goes with some coefficients, for their ``rows`` or for a ``whole``."""

    def __init__(
        self, rows: WhitenedSample, state: FitState, whole: WhitenedSample | None = None
    ) -> None:
        self._rows, self._params = whole or rows, state.params
        index, factor = state.training_index
        axes = unit_axes(index, rows.sample.weight)
        self._axes = axes * orientation(rows, state.params @ axes)
        # The search leaves the strata's means out.
        index = index + (rows.exog - rows.centred) @ state.params
        if whole is not None:
            index, own = whole.exog @ state.params, index
            index[np.isin(whole.retained, rows.retained)] = own
        self._index, d = index @ self._axes, axes.shape[1]
        if d == 1:
            self._curves = link_curves(self._rows, self._index, factor)
        else:
            width = tuning.FURTHER_WIDENING * tuning.WIDENING * rule_of_thumb(rows.sample, d).curve
            self._curves = fit_curves(self._rows, self._index, width, factor)

    def surface(self, covariance: Array) -> Smooth:
        """Return the surface, for coefficients with this covariance."""
        change = np.kron(self._axes.T, np.eye(len(self._params)))
        basis, unshrunk = self._params @ self._axes, np.eye(self._axes.shape[1])
        return self._curves.surface(FittedIndex(basis, change @ covariance @ change.T, unshrunk))

    def log_life_error(self) -> float:
        """Return the sum of the log squared errors of the rows' remaining life, early and later."""
        sample, basis = self._rows.sample, self._params @ self._axes
        # Points that have the training index, which is not quite the covariates' own.
        exog = self._rows.exog + (self._index - self._rows.exog @ basis) @ np.linalg.pinv(basis)
        surface, points = self.surface(np.zeros((self._params.size,) * 2)), points_of(sample, exog)
        return log_life_error(sample, surface, points)


@dataclass(frozen=True, eq=False)
class RegularizedFit:
    """The coefficients of standardised columns, as a p x d matrix, and their curve."""

    params: Array
    penalty: Penalty
    effective_df: float
    converged: bool
    iterations: int
    surface: Smooth


class Standardised(NamedTuple):
    """The rows for the index, and all those that are kept, with means of 0 and SDs of 1.

    Attributes
    ----------
    rule
        Sets the ridge. With departures, whose columns are scaled to suit one, it is held.
    shape_sd
        Their prior SDs.
    """

    rows: WhitenedSample
    whole: WhitenedSample
    rule: Callable[[Quadratic], Penalty]
    shape_sd: Array

    @classmethod
    def of(cls, sample: Sample) -> Standardised:
        """Set outlying rows aside, and leave those far in a tail out of the index."""
        kept, steady = kept_rows(sample)
        scaling = Whitening.by_column(sample.exog[steady], sample.weight[steady])
        rows, held, sd = WhitenedSample(sample, steady, scaling), None, np.zeros(0)
        if sample.departures.penalised:
            scaling, held, sd = with_departures_scaled(rows)
            rows = WhitenedSample(sample, steady, scaling)
        whole = rows if len(kept) == len(steady) else WhitenedSample(sample, kept, scaling)
        return cls(rows, whole, lambda loss: held or ridge_from_data(loss), sd)


def _starts(rows: WhitenedSample, d: int) -> list[Array]:
    """Return the starts of the unpenalised fit, on columns that are whitened only in part."""
    sample, p = rows.sample, rows.exog.shape[1]
    values, vectors = np.linalg.eigh(
        sample.weighted(rows.centred).T @ rows.centred / sample.weight.sum()
    )
    root = vectors / np.sqrt(values + p / sample.n_events) @ vectors.T
    whitening = Whitening(rows.whitening.centre, rows.whitening.matrix @ root)
    problem = IndexProblem(WhitenedSample(sample, whitening=whitening), tuning.RANK_BINS)
    return [root @ start for start in candidate_starts(problem.null_score(), d)]


def _merit(state: FitState) -> float:
    margin = (
        0 if state.is_cox else tuning.LINK_MARGIN + tuning.LINK_MARGIN_PER_DF * state.effective_df
    )
    return FittedLink(state.around.rows, state.training_index[0]).criterion() - margin


def _best_ridge(data: Standardised, search: Search, d: int) -> tuple[FitState, PenalisedCurve]:
    """Return ridge Cox, unless a fitted link explains the hazard and predicts life better."""
    rows, rule = data.rows, data.rule
    origin = np.zeros((rows.exog.shape[1], 1))
    cox = [search.run(origin, True, rule, MAX_ROUNDS)] if d == 1 else []
    # With as many columns as events, a fitted link can turn some direction of noise into any shape.
    if cox and rows.sample.linear_part.exog.shape[1] >= cox[0].around.loss.n_events:
        return cox[0], PenalisedCurve(rows, cox[0])
    starts = [state.params for state in cox] + _starts(rows, d)[len(cox) :]
    tried = [search.run(start, False, rule, _TRIAL_ROUNDS) for start in starts if start.any()]
    best = max(cox + tried, key=_merit)
    if not best.converged:
        best = search.run(best.params, best.is_cox, rule, MAX_ROUNDS, best.rounds)
    rivals = [
        (state, PenalisedCurve(rows, state)) for state in ([] if best.is_cox else cox) + [best]
    ]
    if len(rivals) == 1:
        return rivals[0]
    return min(rivals, key=lambda pair: (not pair[0].converged, pair[1].log_life_error()))


def _oriented(rows: WhitenedSample, params: Array) -> Array:
    """Return the rotation to uncorrelated indices, widest first, that rise with early exits."""
    index = rows.centred @ params
    rotation = np.linalg.eigh(rows.sample.weighted(index).T @ index)[1][:, ::-1]
    return -rotation * orientation(rows, params @ rotation)


def fit_regularized(
    data: Standardised,
    d: int,
    strength: float | None,
    l1_ratio: float,
    unpenalised: tuple[int, ...],
    tick: Callable[[], object],
) -> RegularizedFit:
    """Choose the link with a ridge taken from the data, then apply the penalty asked for."""
    rows, whole = data.rows, data.whole
    search = Search(rows, tick, unpenalised)
    state, curve = _best_ridge(data, search, d)
    loss = state.around.loss
    covariance = loss.design_effect * state.penalty.response(loss, state.params.T.ravel())
    if strength is not None or l1_ratio:
        penalty = (
            lasso_from_data(loss, l1_ratio) if strength is None else Penalty(strength, l1_ratio)
        )
        state = search.run(state.params, state.is_cox, lambda _: penalty, MAX_ROUNDS, state.rounds)
    if strength is not None or l1_ratio or whole is not rows:
        curve = PenalisedCurve(rows, state, whole)
    params = state.params if state.is_cox else state.params @ _oriented(rows, state.params)
    surface = curve.surface(covariance)
    return RegularizedFit(
        params, state.penalty, state.effective_df, state.converged, state.rounds, surface
    )
