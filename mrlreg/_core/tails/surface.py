"""A fitted curve up to the splice, and a tail after it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..arrays import TINY, Array, row_kron
from ..curves.by_stratum import gathered
from ..curves.intervals import index_covariance
from ..curves.quantities import Estimates, Target
from ..curves.sums import Asked, Sums, Weighted
from ..curves.surface import Surface
from .fit import Tail, Terms, by_params
from .shapes import Lives
from .splice import Splice

# The steps of two numerical derivatives: in a predictor, and as a proportion of a window.
_STEP, _SLIVER = 1e-5, 1e-4
# Questions that are worked out at once.
_CHUNK_ENTRIES = 1 << 17
# A tail's error is all in its variance, so its limits need no allowance for few subjects.
_MANY = 1e9
# A tail is traced in steps of this many years, or without a life table of this proportion.
_TRACE_YEARS, _TRACE_GROWTH, _TRACE_POINTS = 0.5, 1.04, 300


class _Seen(NamedTuple):
    """What the fit says up to the splice. The defaults are those of a question that starts later.

    Attributes
    ----------
    life, alive
        The life up to the splice, and the chance of reaching it.
    of_life, of_alive, shared
        Their variances and their covariance.
    unseen
        The life that the fit itself extrapolates.
    """

    life: Any = 0
    alive: Any = 1
    of_life: Any = 0
    of_alive: Any = 0
    shared: Any = 0
    count: Any = _MANY
    unseen: Any = 0
    tail_mass: Any = 1


class _Beyond(NamedTuple):
    """What a tail adds to some questions.

    Attributes
    ----------
    value
        Its own answer from the splice on.
    in_params, in_index
        Pairs of derivatives, whose product with a covariance is the variance that it adds.
    moved, point
        The part of each point through which the index moves it, and each question's point.
    outliving
        The chance of lasting from the splice to the horizon.
    start, joint, stop, end
        When the question starts, when the tail takes it over, and when it and the table end.
    """

    value: Array
    in_params: Array
    in_index: Array
    moved: Array
    point: Array
    outliving: Array
    start: Array
    joint: Array
    stop: Array
    end: Array


class SplicedSurface:
    """m(t) = m_c(t) + S(c) / S(t) x e(c), where e is the tail's life after the splice c."""

    def __init__(self, fitted: Surface, splice: Splice, terms: Terms, tail: Tail) -> None:
        self._fitted, self._splice, self._terms, self._tail = fitted, splice, terms, tail
        self._shape = tail.shape

    def covers(self, points: Array) -> Array:
        """Mark the points that the fit reaches."""
        return self._fitted.covers(self._splice.own(points))

    def curve_times(self) -> tuple[Array, bool]:
        """Return the fit's times up to the splice, and then a grid over the tail."""
        splice, (times, stepped) = self._splice, self._fitted.curve_times()
        times = np.union1d(times, np.nextafter(times, 0)) if stepped else times
        later = splice.times.min() * _TRACE_GROWTH ** np.arange(_TRACE_POINTS)
        if splice.rates is not None:
            later = np.arange(splice.times.min(), splice.limit, _TRACE_YEARS / splice.unit)
        return np.unique(np.concatenate([times[times < splice.time], splice.times, later])), False

    def _seen(self, points: Array, target: Target, splice: Any, index_error: bool) -> Array:
        """Return the fields of `_Seen`, as fields x points x times.

        Since dm / dtau = S(tau) / S(t), the covariance of the two is half the derivative of the
        variance of m in tau, which any curve can give.
        """
        own, past = self._splice.own(points), target.start >= splice * (1 - _SLIVER)
        start = np.where(past, 0, target.start)
        stop, tau = (np.minimum(times, splice) for times in (target.stop, target.tau))
        alive = self._fitted.evaluate(own, Target.of("survival", stop, tau, start), index_error)
        seen = _Seen(0, alive.value, 0, alive.variance, 0, alive.count, 0, alive.tail_mass)
        if target.quantity.ends_at_horizon:
            sliver = _SLIVER * np.maximum(stop - start, TINY)
            life, less = (
                self._fitted.evaluate(
                    own, Target.of("mrl", start, end, clock=target.clock), index_error
                )
                for end in (stop, stop - sliver)
            )
            worth = sliver if target.clock.is_plain else target.worth(stop - sliver, stop)
            # Events at the splice itself thin the survivors, and leave that life as it is.
            kept = np.minimum(alive.value * worth / np.maximum(life.value - less.value, TINY), 1)
            bound = np.sqrt(life.variance * alive.variance)
            shared = (life.variance - less.variance) / (2 * np.where(worth > 0, worth, 1)) * kept
            shared = np.where(worth > 0, np.clip(shared, -bound, bound), bound)
            seen = seen._replace(life=life.value, of_life=life.variance, shared=shared)
            unseen = life.value * life.extrapolated
            seen = seen._replace(count=life.count, unseen=unseen, tail_mass=alive.value)
        later = np.array(_Seen())[:, None, None]
        return np.where(past, later, np.broadcast_arrays(*seen))

    def _groups(self, points: Array, target: Target) -> Iterator[tuple[Array, Target, Any]]:
        """Yield rows with their questions and their splice. A shared one is much the cheaper."""
        splices = self._splice.at(points)
        usual = np.isin(splices, self._splice.times)
        for splice in np.unique(splices[usual]):
            yield (rows := np.flatnonzero(splices == splice)), target.of_rows(rows), splice
        if len(rows := np.flatnonzero(~usual)):
            shape = len(rows), target.times.shape[-1]
            own = target.of_rows(rows).map(lambda times: np.broadcast_to(times, shape))
            yield rows, own, splices[rows, None]

    def evaluate(self, points: Array, target: Target, index_error: bool) -> Estimates:
        """Predict at covered points. ``extrapolated`` includes all that the tail gives."""
        parts = []
        for rows, asked, splice in self._groups(points, target):
            seen = self._seen(points[rows], asked, splice, index_error)
            count = min(1 + seen[0].size // _CHUNK_ENTRIES, len(rows))
            for part in np.array_split(np.arange(len(rows)), count):
                own = _Seen(*seen[:, part].reshape(len(seen), -1))
                found = self._joined(points[rows[part]], asked.of_rows(part), own, index_error)
                parts.append((rows[part], found))
        return gathered(parts, target, len(points))

    def _surviving(self, eta: Array, lives: Lives, start: Array, stop: Array) -> Array:
        return np.exp(-self._shape.cumulative(eta, lives, start, stop))

    def _with_slopes(
        self, eta: Array, lives: Lives, start: Array, asked: Target
    ) -> tuple[Array, Array]:
        """Return the tail's own answer from some time on, and its derivatives in the predictors."""
        life = partial(self._shape.valued_life, clock=asked.clock)
        answer = life if asked.quantity.ends_at_horizon else self._surviving
        stop, steps = np.maximum(start, asked.stop), _STEP * np.eye(eta.shape[1])
        value, *moved = (
            answer(each, lives, start, stop) for each in (eta, *(eta + x for x in steps))
        )
        return value, (np.transpose(moved) - value[:, None]) / _STEP

    def _beyond(self, points: Array, target: Target, alive: Array) -> _Beyond:
        """Return the tail's part of each answer, for these chances of reaching the splice.

        The tail rests on events that the curve has used too. A regular estimate's covariance with
        a score is its derivative along that score, for which the tail stands in for the curve.
        """
        splice, tail = self._splice, self._tail
        (each, asked, end), who = splice.flattened(points, target), splice.subjects(points)
        design, lives, cut = self._terms(who), splice.lives(points[each]), splice.at(points)[each]
        eta = tail.predictors(design)[each]
        start, stop = asked.start, np.maximum(asked.start, asked.stop)
        joint = np.clip(cut, start, stop)
        value, slopes = self._with_slopes(eta, lives, joint, asked)
        own = alive[:, None] * slopes

        def with_curve(first: Array) -> Array:
            """Return the tail's derivative, plus twice the curve's from some time to the splice."""
            reaching = np.maximum(self._surviving(eta, lives, first, joint), TINY)
            whole = self._with_slopes(eta, lives, first, asked)[1]
            return np.asarray(2 * whole * np.minimum(alive / reaching, 1)[:, None] - own)

        late = with_curve(np.clip(tail.since, start, joint))
        in_params = np.array([by_params(design[each], slope) for slope in (own, late)])
        in_index = np.array([own[:, 0], with_curve(start)[:, 0]])
        later = self._surviving(eta, lives, np.clip(cut, asked.times, asked.tau), asked.tau)
        times = start, joint, stop, end
        moved = (who.exog - design @ tail.trend) if splice.basis.size else who.exog
        return _Beyond(value, in_params, in_index, moved, each, later * (asked.tau < end), *times)

    def _joined(self, points: Array, target: Target, seen: _Seen, index_error: bool) -> Estimates:
        """Add the tail to what the fit has seen."""
        tail, is_life = self._beyond(points, target, seen.alive), target.quantity.ends_at_horizon
        beyond, (first, second), (start, joint, stop, end) = tail.value, tail.in_params, tail[-4:]
        added = np.einsum("ij,ij->i", first @ self._tail.covariance, second)
        if index_error and self._splice.basis.size:
            slope = self._terms.index_slope(self._tail.params)
            spread = index_covariance(self._splice.covariance, tail.moved, len(slope))
            added += (spread @ slope @ slope)[tail.point] * tail.in_index.prod(axis=0)
        variance = seen.of_life + 2 * beyond * seen.shared + beyond**2 * seen.of_alive
        value, variance = seen.life + seen.alive * beyond, variance + np.maximum(added, 0)
        extrapolated = seen.alive * beyond + seen.unseen
        if not is_life:
            value, variance = value * (stop < end), variance * (stop < end)
            seen = seen._replace(count=np.where(stop < end, seen.count, _MANY))
            extrapolated = np.maximum(value, TINY) * (stop - joint) / np.maximum(stop - start, TINY)
        unanswered, shape = np.where(start < end, 0, np.nan), (len(points), -1)
        fields = value, variance, seen.tail_mass * tail.outliving, seen.count, extrapolated
        found = Estimates.of(target, *((field + unanswered).reshape(shape) for field in fields))
        ceiling = (target.clock(stop) - target.clock(start)).reshape(shape)
        return replace(found, ceiling=ceiling) if is_life else found

    def _before(self, part: Weighted) -> tuple[Array, Target, Target]:
        """Return the rows that start before the splice, and their life and survival up to it."""
        splice, each = self._splice.at(part.points), part.each
        rows = np.flatnonzero(each.start < splice * (1 - _SLIVER))
        start, stop = each.start[rows, None], np.minimum(each.stop, splice)[rows, None]
        if len(rows) and (start == start[0]).all() and not np.ptp(stop):
            start, stop = start[0], stop[0]
        life = Target.of("mrl", start, stop, clock=each.clock)
        return rows, life, Target.of("survival", stop, stop, start)

    def answers(self, points: Array, target: Target) -> Array:
        """Mark the points that the fit answers up to the splice, and that are not too old."""
        known = np.isfinite(points).all(axis=1) & self.covers(points)
        known[known] = target.of_rows(known).start.ravel() < self._splice.ends(points[known])
        if len(rows := np.flatnonzero(known)):
            early, _, alive = self._before(Weighted(points, target, known, known).take(rows))
            known[rows[early]] = self._fitted.answers(self._splice.own(points[rows[early]]), alive)
        return known

    def sums(self, parts: Iterable[Weighted], asked: Asked) -> Sums:
        """Return the fit's sums of life, and of survival times the tail, with the tail's error."""
        fitted, value, slope = [], np.zeros(asked.size), self._terms.index_slope(self._tail.params)
        in_params = np.zeros((2, asked.size, len(self._tail.params)))
        in_index = np.zeros((2, asked.size, self._splice.basis.size))
        for part in parts:
            (rows, life, survival), alive = self._before(part), np.ones(len(part.points))
            early = Weighted(self._splice.own(part.points[rows]), survival, *part.take(rows)[2:])
            if len(rows):
                alive[rows] = self._fitted.evaluate(early.points, survival, False).value[:, 0]
            tail = self._beyond(part.points, part.target, alive)
            if not part.target.quantity.ends_at_horizon:
                part = part._replace(weight=part.weight * (tail.stop < tail.end))
            elif len(rows):
                fitted.append(early._replace(target=life))
            if len(rows):
                fitted.append(early._replace(weight=(part.weight * tail.value)[rows]))
            value += part.total(tail.value * ~np.isin(np.arange(len(alive)), rows), asked.size)
            along = row_kron(np.tile(slope, (len(alive), 1)), tail.moved) * asked.index_error
            in_params += [part.total(each, asked.size) for each in tail.in_params]
            in_index += [part.total(along * each[:, None], asked.size) for each in tail.in_index]
        added = in_params[0] @ self._tail.covariance @ in_params[1].T
        added += in_index[0] @ self._splice.covariance @ in_index[1].T
        added = (added + added.T) / 2 + np.diag(np.maximum(-np.diag(added), 0))
        return self._fitted.sums(fitted, asked) + Sums(value, added)
