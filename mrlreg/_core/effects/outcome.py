"""Cross-fitting each arm's outcome model: the folds, the fits and their predictions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum
from typing import NamedTuple

import numpy as np

from .. import tuning
from ..arrays import TINY, Array
from ..curves.competing.joint import CauseCurve, JointCurves
from ..curves.smooth.surface import SmoothSurface, marginal_surface
from ..curves.smooth_curves import link_surface
from ..data.sample import Sample
from ..data.whitening import WhitenedSample, Whitening, independent_columns
from ..index.problem import IndexProblem, Settings
from ..smooth_index.fit import fit_smooth_index
from ..survival.cox import ridge_cox

# An index short of its root predicts as well, so a hard fit is not pressed.
_ITERATIONS = 20
# Marks a fold's rows; with the curves that were fitted without them, and their covariates. For the
# time lost to a cause, its curve comes first, and then that of any other causes together.
FoldFit = tuple[Array, list[CauseCurve], Array]


class Cohort(NamedTuple):
    """The same rows with the columns of each model. Their censoring stratum is the arm."""

    outcome: Sample
    treatment: Sample
    censoring: Sample

    def take(self, rows: Array, arm: Array, frequency: Array | None = None) -> Cohort:
        """Return some rows, which ascend, with these arms and perhaps other copies."""
        every = np.arange(len(rows))
        parts = (replace(each.take(rows), censoring_strata=arm) for each in self)
        if frequency is not None:
            parts = (replace(each, frequency=frequency).take(every) for each in parts)
        return Cohort(*parts)


def _arm_ranks(sample: Sample, arm: Array) -> Array:
    """Number the arms by their contents, so that their labels play no part."""
    totals = [np.bincount(arm, sample.frequency * by) for by in (sample.time, sample.event, 1)]
    return np.argsort(np.lexsort(totals))[arm]


def assign_folds(cohort: Cohort) -> tuple[Array, Array, Array]:
    """Assign subjects, or whole clusters, to folds in turn, by arm and then by exit.

    Returns rows, their frequencies and their folds, since subjects are assigned one by one.
    Chance, the order of the data and the labels of the arms play no part.
    """
    sample, arm = cohort.outcome, cohort.outcome.censoring_strata
    assert arm is not None
    count = tuning.FOLDS if sample.count() < tuning.MANY_SUBJECTS else 2
    columns = [column for each in cohort[::-1] for column in each.exog.T]
    keys = sample.sampling_weight, *columns, sample.time, sample.event
    order = np.lexsort((*keys, _arm_ranks(sample, arm.astype(int))))
    if sample.groups is not None:
        first = np.unique(sample.groups[order], return_index=True)[1]
        fold = np.argsort(np.argsort(first))[sample.groups] % count
        return np.arange(len(sample)), sample.frequency, fold
    return sample.assigned(order, count)


class OutcomeModel(Enum):
    """Where the index of the smooth curve comes from."""

    INDEX = "index model"
    COX = "Cox index"
    NONE = "Kaplan-Meier"


def standardised(sample: Sample) -> WhitenedSample:
    """Return the rows with columns of mean 0 and SD 1, where a redundant one is 0."""
    used = np.isin(range(sample.exog.shape[1]), independent_columns(sample.exog))
    return WhitenedSample(sample, whitening=Whitening.by_column(sample.exog, sample.weight, used))


def _fit(whole: Sample, model: OutcomeModel) -> CauseCurve:
    """Return the curve of some rows, and the map from covariates to its points."""
    columns, identity = independent_columns(whole.exog), np.eye(whole.exog.shape[1])
    if model is OutcomeModel.NONE or not columns:
        nothing = Whitening(np.zeros(len(identity)), identity[:, :0])
        return CauseCurve(marginal_surface(replace(whole, exog=whole.exog[:, :0])), nothing)
    sample = replace(whole, exog=whole.exog[:, columns])
    if model is OutcomeModel.INDEX:
        rows = IndexProblem.of(sample).rows
        basis = fit_smooth_index(rows, Settings(maxiter=_ITERATIONS))[0].score.basis
    else:
        rows = standardised(sample)
        direction = ridge_cox(sample, rows.exog, "The model of the outcome")[:, None]
        spread = np.sqrt(np.average((rows.exog @ direction)[:, 0] ** 2, weights=sample.weight))
        if not spread:
            return _fit(whole, OutcomeModel.NONE)
        basis = direction / spread
    known = np.zeros((len(basis),) * 2)
    surface = link_surface(rows, basis, known, len(basis) - 1)
    assert isinstance(surface, SmoothSurface)
    chosen, own = identity[:, columns], rows.whitening
    return CauseCurve(surface, Whitening(chosen @ own.centre, chosen @ own.matrix))


def _fit_causes(sample: Sample, model: OutcomeModel) -> list[CauseCurve]:
    """Fit the counted events, and any others. Those only thin the risk set, so get Cox's index."""
    curves, others = [_fit(sample.counting(sample.counted), model)], sample.event & ~sample.counted
    if others.any():
        plain = model is OutcomeModel.NONE or sample.count(others) < tuning.OUTCOME_EVENTS
        curves.append(
            _fit(sample.counting(others), OutcomeModel.NONE if plain else OutcomeModel.COX)
        )
    return curves


def cross_fit(
    sample: Sample, in_arm: Array, fold: Array, model: OutcomeModel, tick: Callable[[], object]
) -> list[FoldFit]:
    """Fit a curve for each fold, to the arm's rows in the others."""
    # Clusters change only the errors of a curve.
    plain, fits = replace(sample, groups=None, censoring_strata=None), []
    for held_out in (fold == k for k in np.unique(fold)):
        tick()
        others = in_arm & ~held_out
        # Few clusters, or rows with many copies, can leave the other folds next to nothing.
        enough = model is not OutcomeModel.NONE and sample.count(others & sample.counted) >= 2
        training = plain.take(np.flatnonzero(others if enough else in_arm))
        own_model = model if enough else OutcomeModel.NONE
        fits.append((held_out, _fit_causes(training, own_model), sample.exog[held_out]))
    return fits


@dataclass(frozen=True, eq=False)
class OutcomePredictions:
    """Rows x ``times``: the chance of outliving each, and the ``ahead`` of one who does.

    That is the quantity ``which`` from then up to ``tau``. The time lost to a cause comes with its
    ``incidence``, from which that of an earlier horizon follows.
    """

    which: str
    times: Array
    tau: float
    survival: Array
    ahead: Array
    incidence: Array | None = None

    @classmethod
    def of(cls, fits: list[FoldFit], times: Array, tau: float, is_loss: bool) -> OutcomePredictions:
        """Predict the life or the time lost of each fold from its own fit."""
        found = np.empty((3 if is_loss else 2, len(fits[0][0]), len(times)))
        for held_out, curves, exog in fits:
            if is_loss:
                joint = JointCurves(curves, np.zeros((len(curves),) * 2), times)
                found[:, held_out] = joint.survival_and_loss(exog, times, tau, 0)
            else:
                (surface, own_points), *_ = curves
                found[:, held_out] = surface.survival_and_life(own_points(exog), times)
        return cls("time_lost" if is_loss else "mrl", times, tau, *found)

    def until(self, tau: float, which: str) -> OutcomePredictions:
        """Return a quantity up to a horizon that is among the times."""
        end = int(np.searchsorted(self.times, tau)) + 1
        survival = self.survival[:, :end]
        reaching = np.minimum(survival[:, -1:] / np.maximum(survival, TINY), 1)

        def before(values: Array) -> Array:
            return values[:, :end] - reaching * values[:, end - 1, None]

        ahead = reaching if which == "survival" else before(self.ahead)
        if self.incidence is not None:
            incidence = before(self.incidence)
            ahead = incidence if which == "incidence" else ahead - (self.tau - tau) * incidence
        return OutcomePredictions(which, self.times[:end], tau, survival, np.maximum(ahead, 0))

    def expected(self, rows: Array, alive_at: Array, time: float) -> Array:
        """Return the outcome after ``time`` and the chance of outliving it: 2 x rows x alive_at."""
        at, then = (np.ix_(rows, np.searchsorted(self.times, x)) for x in (alive_at, [time]))
        probability = np.minimum(self.survival[then] / np.maximum(self.survival[at], TINY), 1)
        past = alive_at >= time
        so_far = alive_at - time if self.which == "mrl" else 0
        outcome = np.where(past, so_far + self.ahead[at], probability * self.ahead[then])
        return np.array([outcome, np.where(past, 1, probability)])

    def at_start(self, time: float) -> Array:
        """Return the same two for every row before anything is known, as rows x 2."""
        then = int(np.searchsorted(self.times, time))
        probability = self.survival[:, then]
        alive = probability if time else np.ones(len(probability))
        return np.column_stack([probability * self.ahead[:, then], alive])
