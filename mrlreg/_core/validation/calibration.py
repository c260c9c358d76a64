"""What was observed, as a smooth function of what was predicted."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from .. import tuning
from ..arrays import TINY, Array, sum_by, with_constant
from ..data.sample import Sample
from ..data.strata import Strata
from ..restricted.glm import LINKS, Link, solve_glm
from ..survival.cox import CoxFit
from ..survival.cox_likelihood import CoxLikelihood, CoxProblem
from ..survival.prediction_error import Outcomes, Score

# Harrell's quantiles for a spline of three knots.
_KNOTS = 0.1, 0.5, 0.9
# Risks are kept this far from 0 and 1, where their scales have no end.
_EDGE = 1e-6
# Predictions that span less than this on their scale are all the same.
_ALIKE = 1e-9
# Per squared SD of a column. It keeps a curve finite where one end has no events.
_RIDGE = 0.01
# The draws, and the sizes of miscalibration tried, from which the ICI's limits are found.
_DRAWS, _SIZES = 2000, 20


def _logistic(eta: Array) -> Array:
    return np.asarray(np.clip(special.expit(eta), _EDGE**2, 1 - _EDGE**2))


_LOGIT = Link(_logistic, lambda mean: mean * (1 - mean), lambda mean: -np.log1p(-mean))


def _log_hazard(risk: Array) -> Array:
    return np.asarray(np.log(-np.log1p(-np.clip(risk, _EDGE, 1 - _EDGE))))


def _log_odds(risk: Array) -> Array:
    return np.asarray(special.logit(np.clip(risk, _EDGE, 1 - _EDGE)))


def quantiles_of(values: Array, weight: Array, proportions: Array | tuple[float, ...]) -> Array:
    """Return quantiles for which a weight counts as repeats would."""
    return np.asarray(np.quantile(values, proportions, weights=weight, method="inverted_cdf"))


class Spread(NamedTuple):
    """The mean and the SD of some predictions, or of a risk's log cumulative hazard."""

    mean: float
    sd: float
    of_risk: bool

    @classmethod
    def of(cls, predicted: Array, weight: Array, of_risk: bool) -> Spread:
        """Measure predictions whose weights add up to 1."""
        x = _log_hazard(predicted) if of_risk else predicted
        return cls(mean := float(weight @ x), float(np.sqrt(weight @ (x - mean) ** 2)), of_risk)

    def over(self, other: Spread) -> float:
        """Return the ratio of the SDs, or 1 where the others are all alike."""
        return self.sd / other.sd if other.sd > _ALIKE * max(abs(other.mean), 1) else 1.0

    def matching(self, predicted: Array, other: Spread) -> Array:
        """Return what lies as many SDs from this mean as some predictions do from the other's."""
        x = _log_hazard(predicted) if self.of_risk else predicted
        matched = self.mean + self.over(other) * (x - other.mean)
        if not self.of_risk:
            return matched
        return np.asarray(-np.expm1(-np.exp(np.minimum(matched, -np.log(_EDGE)))))


@dataclass(frozen=True, eq=False)
class _Spline:
    """A restricted cubic spline. It is a line if its knots tie, and nothing if all values do."""

    knots: Array
    size: int

    @classmethod
    def of(cls, seen: Outcomes, x: Array, bends: bool) -> _Spline:
        knots = quantiles_of(x, seen.weight, _KNOTS)
        bends &= bool(seen.sample.frequency[seen.rows] @ seen.failed >= tuning.EVENTS_FOR_BEND)
        return cls(knots, int(np.ptp(x) > _ALIKE) + int(bends and np.diff(knots).min() > _ALIKE))

    def __call__(self, x: Array) -> Array:
        columns = [x - self.knots[1]]
        if self.size > 1:
            (low, middle, high), cubes = self.knots, np.maximum(x - self.knots[:, None], 0) ** 3
            weights = np.array([high - middle, low - high, middle - low]) / (high - middle)
            columns.append(weights @ cubes / (high - low) ** 2)
        return np.column_stack(columns)[:, : self.size]


class Calibration(ABC):
    """A regression of the outcome on its prediction.

    Attributes
    ----------
    influence
        Each row's terms of the errors of the parameters, of which the first is the ``slope``.
    """

    influence: Array
    slope: Score

    @abstractmethod
    def __call__(self, predicted: Array) -> tuple[Array, Array]:
        """Return what is observed at some predictions, with its derivatives in the parameters."""


class MeanCalibration(Calibration):
    """A regression of remaining life, or of the log odds of failing, weighted for censoring."""

    def __init__(self, seen: Outcomes, predicted: Array, of_risk: bool, bends: bool) -> None:
        self._unit = unit = 1 if of_risk else seen.tau - seen.time
        self._link = _LOGIT if of_risk else LINKS["identity"]
        outcome = seen.failed * 1.0 if of_risk else seen.life / unit
        self._spline = _Spline.of(seen, self._scaled(predicted), bends)
        design = self._design(predicted)
        fit = solve_glm(design, outcome, seen.known, self._link, np.zeros(design.shape[1]))
        moves = design @ fit.inverse
        leverage = seen.known * self._link.slope(fit.mean) * (moves * design).sum(axis=1)
        room = np.maximum(1 - leverage / seen.sample.frequency[seen.rows], _RIDGE)
        self._params = fit.params
        self.influence = seen.influence(moves * ((outcome - fit.mean) / room)[:, None])
        known = 1 if self._spline.size and fit.converged else np.nan
        self.slope = Score(known * float(fit.params[0]), known * self.influence[:, 0])

    def _scaled(self, predicted: Array) -> Array:
        return _log_odds(predicted) if self._link is _LOGIT else predicted / self._unit

    def _design(self, predicted: Array) -> Array:
        return np.column_stack([self._spline(self._scaled(predicted)), np.ones(len(predicted))])

    def __call__(self, predicted: Array) -> tuple[Array, Array]:
        mean = self._link.mean((design := self._design(predicted)) @ self._params)
        return self._unit * mean, self._unit * design * self._link.slope(mean)[:, None]


class HazardCalibration(Calibration):
    """Cox's regression on the log of the predicted cumulative hazard.

    Predictions need not have proportional hazards. So follow-up is cut into periods, and each has
    as an offset the log of its predicted share of the hazard. For Cox's predictions that is the
    same for everybody, and changes nothing. ``risks`` has a column for each period's end, ``cuts``.
    """

    def __init__(self, seen: Outcomes, risks: Array, cuts: Array, bends: bool) -> None:
        hazards, x = np.exp(_log_hazard(risks)), _log_hazard(risks[:, -1])
        shares = np.log(np.maximum(np.diff(hazards, prepend=0) / hazards[:, -1:], _EDGE**0.5))
        self._timing = _Spline.of(seen, x, True)
        self._spline = self._timing if bends else _Spline.of(seen, x, False)
        root = np.sqrt(seen.weight)[:, None]
        self._shares = np.linalg.lstsq(root * with_constant(self._timing(x)), root * shares)[0]
        row, period = np.nonzero(seen.end[:, None] > np.append(-np.inf, cuts[:-1]))
        pieces, order = Sample.from_unsorted(
            np.minimum(seen.end[row], cuts[period]),
            seen.failed[row] & (seen.end[row] <= cuts[period]),
            self._spline(x)[row],
            frequency=seen.sample.frequency[seen.rows[row]],
            sampling_weight=seen.sample.sampling_weight[seen.rows[row]],
            strata=Strata(period, len(cuts)),
        )
        row, period = row[order], period[order]
        offset = self._offsets(x)[row, period]
        fit = CoxFit.of(pieces, ridge=bends * _RIDGE * pieces.exog.var(axis=0), offset=offset)
        self._params = np.nan_to_num(fit.estimate.params, posinf=np.nan, neginf=np.nan)
        self.influence = sum_by(row, fit.influence, len(x))
        self.slope = Score(float(self._params[0]), self.influence[:, 0] + 0 * self._params[0])
        if bends:
            self._baseline, of_baseline = self._baselines(pieces, offset, fit.influence, cuts)
            self.influence = np.hstack([self.influence, sum_by(row, of_baseline, len(x))])

    def _offsets(self, x: Array) -> Array:
        return np.asarray(special.log_softmax(with_constant(self._timing(x)) @ self._shares, 1))

    def _baselines(
        self, pieces: Sample, offset: Array, of_params: Array, cuts: Array
    ) -> tuple[Array, Array]:
        """Return each period's baseline cumulative hazard, and the pieces' terms of its error."""
        here = CoxLikelihood(CoxProblem(pieces, pieces.exog, offset=offset), self._params)
        periods = np.eye(len(cuts))[np.searchsorted(cuts, pieces.event_times)]
        steps, events = here.baseline[:, None] * periods, pieces.weight * pieces.event
        per_event = steps / np.bincount(pieces.event_level, events[pieces.event])[:, None]
        residuals = here.residuals(per_event)
        expected = events[:, None] * per_event[pieces.exit_level - 1] - residuals
        return steps.sum(axis=0), residuals - of_params @ (pieces.exog.T @ expected)

    def __call__(self, predicted: Array) -> tuple[Array, Array]:
        design = self._spline(x := _log_hazard(predicted))
        relative = np.exp((design @ self._params)[:, None] + self._offsets(x))
        hazard = (relative @ self._baseline)[:, None]
        return -np.expm1(-hazard[:, 0]), np.exp(-hazard) * np.hstack([hazard * design, relative])


def risk_calibration(seen: Outcomes, risks: Array, cuts: Array, bends: bool) -> Calibration:
    """Regress on the hazard; or on the odds, where other causes take a part of the risk."""
    if seen.sample.focus is None and np.ptp(_log_hazard(risks[:, -1])) > _ALIKE:
        return HazardCalibration(seen, risks, cuts, bends)
    return MeanCalibration(seen, risks[:, -1], True, bends)


class Miscalibration(NamedTuple):
    """The integrated calibration index, and what its limits need.

    Attributes
    ----------
    gaps, loading
        Observed less predicted at even quantiles, and how independent errors move that.
    """

    ici: float
    gaps: Array
    loading: Array

    def _estimates(self, sizes: Array) -> Array:
        """Draw the ICI that would be found if the gaps had this shape, and each true size."""
        noise = np.random.default_rng(0).standard_normal((_DRAWS, self.loading.shape[1]))
        moves, shape = noise @ self.loading.T, self.gaps / max(np.abs(self.gaps).mean(), TINY)
        return np.array([np.abs(size * shape + moves).mean(axis=1) for size in sizes])

    @property
    def se(self) -> float:
        return float(self._estimates(np.array([self.ici])).std())

    def limits(self, z: float) -> Array:
        """Return the true sizes that would not make this one unusual.

        Noise only adds to a mean of absolute gaps, so Wald limits would miss a well calibrated fit.
        """
        noise = np.linalg.norm(self.loading, axis=1).mean()
        sizes, tail = np.linspace(0, self.ici + (z + 1) * noise, _SIZES), special.ndtr(-z)
        bounds = np.quantile(self._estimates(sizes), [1 - tail, tail], axis=1)
        lower, upper = (np.interp(self.ici, np.maximum.accumulate(own), sizes) for own in bounds)
        return np.array([lower, max(upper, self.ici)])
