"""The search for penalised coefficients, and the curve that goes with them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .. import tuning
from ..arrays import Array
from ..curves.interpolation import orientation
from ..curves.smooth_curves import Smooth, fit_curves, log_life_error, points_of
from ..data.outliers import wild_rows
from ..data.sample import Sample
from ..data.whitening import WhitenedSample, Whitening
from ..index.bandwidths import rule_of_thumb
from ..index.problem import IndexProblem
from ..index.starts import candidate_starts
from .links import FittedLink, unit_axes
from .penalty import Penalty, lasso_from_data, ridge_from_data
from .search import Path, Search

# A start shows its worth within a few rounds, and only the best goes on.
_TRIAL_ROUNDS, _MAX_ROUNDS = 4, 100


class PathCurve:
    """The smooth curve that goes with some coefficients."""

    def __init__(self, rows: WhitenedSample, path: Path) -> None:
        self._rows, self._params = rows, path.params
        index, factor = path.training_index
        axes = unit_axes(index, rows.sample.weight)
        self._axes = axes * orientation(rows, path.params @ axes)
        # The search leaves the strata's means out.
        index = index + (rows.exog - rows.centred) @ path.params
        self._index, d = index @ self._axes, axes.shape[1]
        width = tuning.FURTHER_WIDENING * tuning.WIDENING * rule_of_thumb(rows.sample, d).curve
        self._curves = fit_curves(rows, self._index, width, factor)

    def surface(self, covariance: Array) -> Smooth:
        """Return the surface, for coefficients with this covariance."""
        change = np.kron(self._axes.T, np.eye(len(self._params)))
        unchanged = np.eye(self._axes.shape[1])
        return self._curves.surface(
            self._params @ self._axes, change @ covariance @ change.T, unchanged, None
        )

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


def standardised_rows(sample: Sample) -> WhitenedSample:
    """Set wild rows aside, and give the other rows' columns a mean of 0 and an SD of 1."""
    kept = np.flatnonzero(~wild_rows(sample))
    return WhitenedSample(sample, kept, Whitening.by_column(sample.exog[kept], sample.weight[kept]))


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


def _merit(path: Path) -> float:
    margin = (
        0 if path.is_cox else tuning.LINK_MARGIN + tuning.LINK_MARGIN_PER_DF * path.effective_df
    )
    return FittedLink(path.around.rows, path.training_index[0]).criterion() - margin


def _best_ridge(rows: WhitenedSample, search: Search, d: int) -> tuple[Path, PathCurve]:
    """Return ridge Cox, unless a fitted link explains the hazard and predicts life better."""
    origin = np.zeros((rows.exog.shape[1], 1))
    cox = [search.run(origin, True, ridge_from_data, _MAX_ROUNDS)] if d == 1 else []
    # With as many columns as events, a fitted link can turn some direction of noise into any shape.
    if cox and len(origin) >= cox[0].around.loss.n_events:
        return cox[0], PathCurve(rows, cox[0])
    starts = [path.params for path in cox] + _starts(rows, d)[len(cox) :]
    tried = [
        search.run(start, False, ridge_from_data, _TRIAL_ROUNDS) for start in starts if start.any()
    ]
    best = max(cox + tried, key=_merit)
    if not best.converged:
        best = search.run(best.params, best.is_cox, ridge_from_data, _MAX_ROUNDS, best.rounds)
    rivals = [(path, PathCurve(rows, path)) for path in ([] if best.is_cox else cox) + [best]]
    return min(rivals, key=lambda pair: pair[1].log_life_error()) if rivals[1:] else rivals[0]


def _oriented(rows: WhitenedSample, params: Array) -> Array:
    """Return the rotation to uncorrelated indices, widest first, that rise with early exits."""
    index = rows.centred @ params
    turn = np.linalg.eigh(rows.sample.weighted(index).T @ index)[1][:, ::-1]
    return -turn * orientation(rows, params @ turn)


def fit_regularized(
    rows: WhitenedSample,
    d: int,
    strength: float | None,
    l1_share: float,
    unpenalised: tuple[int, ...],
    tick: Callable[[], object],
) -> RegularizedFit:
    """Choose the link with a ridge taken from the data, then apply the penalty asked for."""
    search = Search(rows, tick, unpenalised)
    path, curve = _best_ridge(rows, search, d)
    loss = path.around.loss
    covariance = loss.design_effect * path.penalty.response(loss, path.params.T.ravel())
    if strength is not None or l1_share:
        penalty = (
            lasso_from_data(loss, l1_share) if strength is None else Penalty(strength, l1_share)
        )
        path = search.run(path.params, path.is_cox, lambda _: penalty, _MAX_ROUNDS, path.rounds)
        curve = PathCurve(rows, path)
    params = path.params if path.is_cox else path.params @ _oriented(rows, path.params)
    surface = curve.surface(covariance)
    return RegularizedFit(
        params, path.penalty, path.effective_df, path.converged, path.rounds, surface
    )
