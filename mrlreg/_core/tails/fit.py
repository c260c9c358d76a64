"""Fitting a tail to the later part of follow-up."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .. import tuning
from ..arrays import TINY, Array, cross_product, regularised_inverse, with_constant
from ..data.sample import Sample
from ..newton import Step, newton
from ..survival.censoring import well_followed_until
from .rounding import Rounded, rounding_of
from .shapes import SHAPES, Lives, Ratio

_MAX_ITERATIONS = 100
# In squared SEs.
_TOLERANCE = 1e-8


def splice_time(sample: Sample) -> float:
    """Return the last time that is well followed, and at which enough are still at risk."""
    enough = min(tuning.SPLICE_AT_RISK, tuning.WELL_FOLLOWED * sample.count())
    last = int(np.searchsorted(np.cumsum(sample.frequency[::-1]), enough))
    followed = well_followed_until(sample.time, sample.event, sample.weight)
    return float(min(followed, sample.time[-1 - min(last, len(sample) - 1)]))


def _after_events(sample: Sample, proportion: float) -> float:
    """Return a time that leaves all but this proportion of the events after it."""
    before = np.searchsorted(np.cumsum(sample.event_counts), proportion * sample.n_events, "right")
    return float(sample.event_times[before - 1]) if before else 0.0


def _later_half(sample: Sample, splice: float) -> float:
    """Return the middle of follow-up, or an earlier time if too few events would follow it."""
    begun = 0.0 if sample.entry is None else float(sample.entry.min())
    leaving = _after_events(sample, max(1 - tuning.TAIL_EVENTS / sample.n_events, 0.5))
    return min((begun + splice) / 2, leaving)


class Subjects(NamedTuple):
    """What the level of a tail may depend on.

    Attributes
    ----------
    exog, indices
        The whitened covariates, and their indices.
    demography
        The logarithm of the population's rate at the splice, the code of the sex, and the age in
        decades; without a life table, no columns.
    stratum
        The number of each one's stratum; 0 without any.
    """

    exog: Array
    indices: Array
    demography: Array
    stratum: Array


@dataclass(frozen=True, eq=False)
class Terms:
    """The columns of a tail's level. The field names are keys of the saved format.

    They are 1, the demography, the indices and a hyperbola in each, and the dummies of ``strata``.
    Each index is in SDs, and less its regression on the demography, which the life table allows for
    already.
    """

    centre: Array
    spread: Array
    on_demography: Array
    strata: Array

    @classmethod
    def of(cls, who: Subjects, sample: Sample) -> Terms:
        """Centre the terms among the events."""
        weight, plain = sample.weight * sample.event, np.hstack([who.demography, who.indices])
        centre, start = np.average(plain, axis=0, weights=weight), who.demography.shape[1]
        spread = np.append(np.ones(start), np.maximum(who.indices.std(axis=0), TINY))
        demography, index = np.split((plain - centre) / spread, [start], axis=1)
        root = np.sqrt(weight)[:, None]
        slopes = np.linalg.lstsq(demography * root, index * root, rcond=None)[0]
        events = np.bincount(who.stratum, weight)
        largest = np.argsort(-events, kind="stable")[: tuning.TAIL_STRATA * (len(events) > 1)]
        return cls(centre, spread, slopes, np.sort(largest))

    def __call__(self, who: Subjects) -> Array:
        plain = (np.hstack([who.demography, who.indices]) - self.centre) / self.spread
        demography, index = np.split(plain, [len(self.on_demography)], axis=1)
        own, dummies = index - demography @ self.on_demography, who.stratum[:, None] == self.strata
        return with_constant(np.hstack([demography, own, np.hypot(1, index), dummies]))

    def index_slope(self, params: Array) -> Array:
        """Return the derivative of the level in each index, apart from any bend."""
        first = len(self.on_demography)
        return np.asarray(params[1 + first : 1 + len(self.centre)] / self.spread[first:])

    @property
    def bends(self) -> slice:
        """The columns of their hyperbolas."""
        return slice(1 + len(self.centre), 1 + len(self.centre) + self.on_demography.shape[1])

    def prior_sd(self, size: int, bent: bool) -> Array:
        """Return that of each coefficient, and for a shape of ``size`` 2 that of its second."""
        columns, d = self.on_demography.shape
        rest = tuning.TAIL_SD * np.repeat([1, bent, 1, 1], [d, d, len(self.strata), size - 1])
        return np.concatenate([[tuning.WEAK_PRIOR_SD], tuning.TAIL_DEMOGRAPHY_SD[:columns], rest])


@dataclass(frozen=True, eq=False)
class Tail:
    """A fitted tail. The field names are keys of the saved format.

    Attributes
    ----------
    since, events
        It was fitted to the follow-up after this time, which has so many events.
    params, covariance
        The coefficients of the `Terms`, and last any second predictor of the shape.
    trend
        The regression of the covariates on the terms. Only the rest of them brings index error.
    rounding
        The three numbers of `rounding_of`, if the times were taken as rounded.
    """

    name: str
    since: float
    events: int
    params: Array
    covariance: Array
    trend: Array
    converged: bool
    rounding: Sequence[float] = ()

    @property
    def shape(self) -> Ratio:
        """The law of the recorded times."""
        return Rounded(SHAPES[self.name], *self.rounding) if self.rounding else SHAPES[self.name]

    def predictors(self, design: Array) -> Array:
        """Return the level of each row of terms, and any second predictor."""
        level, shape = np.split(self.params, [design.shape[1]])
        return np.column_stack([design @ level, np.tile(shape, (len(design), 1))])


def by_params(design: Array, by_predictor: Array) -> Array:
    """Turn each row's derivatives in its predictors into those in the coefficients."""
    return np.hstack([design * by_predictor[:, :1], by_predictor[:, 1:]])


def _curvature_of_shortfall(added: Array, score: Array, weight: Array) -> Array:
    """Return what the expected information misses where fewer die than an excess calls for.

    An excess then heads for 0, and steps without this would overshoot for ever. ``added`` is each
    row's cumulative excess, with its other derivatives.
    """
    shortfall = np.maximum(-weight @ score[:, 0], 0) / np.maximum(weight @ added[:, 0], TINY)
    slopes = added / np.maximum(added[:, :1], TINY)
    return np.asarray(shortfall * slopes[:, :, None] * added[:, None, :])


class TailProblem:
    """Rows with the terms of their tail, and any ``ratio`` that the user has stated."""

    def __init__(self, sample: Sample, who: Subjects, lives: Lives, ratio: float | None) -> None:
        self.terms, self._held = Terms.of(who, sample), {"population": 1, "stated": ratio}
        self._rounding = rounding_of(sample)
        self._sample, self._lives, self._exog = sample, lives, who.exog
        self.design = self.terms(who)

    def _solve(self, name: str, since: float, bent: bool) -> Tail:
        """Maximise the likelihood of the follow-up after a time, under weak priors."""
        sample, shape, design = self._sample, SHAPES[name], self.design
        start = np.maximum(0 if sample.entry is None else sample.entry, np.full(len(sample), since))
        stop, event = np.maximum(sample.time, start), sample.event & (sample.time > since)
        sd = self.terms.prior_sd(shape.size, bent) * (name not in self._held)
        # A life table's rates go by whole years, so only a law of time itself feels the rounding.
        rounding = (
            list(map(float, self._rounding)) if self._rounding[0] and not shape.needs_table else []
        )
        nothing = 0 * sd, np.diag(0 * sd), np.zeros(0)
        tail = Tail(name, since, sample.count(event), *nothing, True, rounding)
        unit = np.zeros((len(sample), shape.size))
        # The prior is centred on the crude rate, of which an excess is a part.
        plain = SHAPES["exponential"] if shape.is_excess else shape
        crude = plain.cumulative(unit, self._lives, start, stop)
        centre = np.zeros(len(sd))
        centre[0] = np.log(
            (sample.weight @ event + tuning.PRIOR_EVENTS) / (sample.weight @ crude + TINY)
        )
        centre[0] = centre[0] if sd[0] else np.log(self._held[name] or 1)
        shape = tail.shape

        def step_at(params: Array) -> Step:
            eta = replace(tail, params=centre + sd * params).predictors(design)
            score, curvature = shape.score(eta, self._lives, start, stop, event)
            if shape.is_excess:
                added = -shape.score(eta, self._lives, start, stop, np.zeros(len(event)))[0]
                curvature = curvature + _curvature_of_shortfall(added, score, sample.weight)
            rows = [
                by_params(design, curvature[:, k]) * sample.weight[:, None]
                for k in range(shape.size)
            ]
            information = np.vstack([design.T @ rows[0], *(each.sum(axis=0) for each in rows[1:])])
            inverse = np.linalg.inv(information * np.outer(sd, sd) + np.eye(len(sd)))
            scores = sample.weighted(by_params(design, score)) * sd
            change = inverse @ (pull := scores.sum(axis=0) - params)
            length = np.abs(replace(tail, params=sd * change).predictors(design)).max()
            state = inverse, scores, curvature[:, 0, 0]
            losses = shape.loss(eta, self._lives, start, stop, event)
            loss = sample.weight @ losses + params @ params / 2
            return Step(change, length, change @ pull < _TOLERANCE, loss, state)

        params, step, _ = newton(step_at, np.zeros(len(sd)), _MAX_ITERATIONS)
        inverse, scores, curvature = step.state
        if sample.groups is not None or sample.is_reweighted:
            units = sample.by_unit(scores)
            inverse = inverse @ (units.T @ units + np.eye(len(sd))) @ inverse
        used, weight = design * (sd[: design.shape[1]] > 0), sample.weight * curvature
        trend = regularised_inverse(cross_product(used, weight, used))
        return replace(
            tail,
            params=centre + sd * params,
            covariance=inverse * np.outer(sd, sd),
            trend=trend @ cross_product(used, weight, self._exog),
            converged=bool(step.settled),
        )

    def _since(self, since: float, name: str) -> Tail:
        """Let the level bend along the index only on strong evidence, as for a U shape."""
        tail, bends = self._solve(name, since, True), self.terms.bends
        errors = np.sqrt(np.diag(tail.covariance))[bends]
        sure = (np.abs(tail.params[bends]) > tuning.TAIL_BEND_Z * errors).any()
        return tail if sure or not errors.any() else self._solve(name, since, False)

    def fit(self, name: str, splice: float) -> Tail:
        """Fit one tail. A Weibull shape needs a long stretch, so it takes as much as agrees."""
        tail = self._since(_later_half(self._sample, splice), name)
        for proportion in tuning.WEIBULL_STARTS if name == "weibull" else ():
            if (since := _after_events(self._sample, proportion)) >= tail.since:
                continue
            longer = self._since(since, name)
            variance = tail.covariance[-1, -1] - longer.covariance[-1, -1]
            gap = abs(tail.params[-1] - longer.params[-1])
            if gap > max(tuning.WEIBULL_Z * np.sqrt(max(variance, 0)), tuning.WEIBULL_GAP):
                break
            tail = longer
        return tail
