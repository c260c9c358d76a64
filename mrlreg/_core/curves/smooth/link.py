"""The link curve, D = exp(r) times Breslow's baseline, and its error."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ... import tuning
from ...arrays import Array, kron, row_dot, row_kron, sum_by, with_constant
from ...penalties import posterior
from ...survival.time_bins import hazard_width
from ..quantities import Hazards
from ..sums import Source, Sums
from .dependence import slow_information, slow_terms
from .event_table import EventTable
from .pilot import Pilot, RiskSetProbabilities
from .terms import Terms
from .timing import Timing

# Past this cumulative hazard in one bin, nobody is left.
MAX_INCREMENT = 50.0
# Bounds the memory of the kernels that wait to be summed.
_NODES_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class PartialPooling:
    """What a stratum's fit takes from all strata.

    Attributes
    ----------
    covariance
        That of the shared theta, towards which its own is drawn.
    cells
        The number of cells at the end of its table that hold a fraction of an average subject.
    worth
        How many subjects each one in those cells counts for, where an interval allows for few.
    """

    covariance: Array
    cells: int
    worth: float


@dataclass(frozen=True, eq=False)
class SmoothFit:
    """All that the smooth curve needs. It holds no row, and hardly grows with their number.

    Attributes
    ----------
    table
        Divided by the design effect, so that its variances are those of independent counts.
    excess
        From `design_effect`; None for independent, equally weighted subjects.
    width
        On each axis of the index's scale, the SD of the window in which subjects count as near.
    cosines
        For the link curve, the number of its cosines in the index. None stands for the kernel
        curve, whose kernel is that window.
    timing
        The departures of any time-varying terms, by which the table's exposure is multiplied.
    """

    table: EventTable
    pilot: Pilot
    excess: Array | None
    width: Array
    cosines: int | None = None
    timing: Timing | None = None
    pooling: PartialPooling | None = None

    @cached_property
    def terms(self) -> Terms:
        return Terms.of_curve(self.table.scale, self.table.bins, self.cosines)

    @cached_property
    def f(self) -> Array:
        """The index terms of each cell."""
        return self.terms.of_index(self.table.places)

    @cached_property
    def risk(self) -> RiskSetProbabilities:
        return RiskSetProbabilities(
            self.table, self.terms, self.f, self.pilot.theta, self.pilot.exposure
        )

    @cached_property
    def _information(self) -> Array:
        return self.risk.information()

    @cached_property
    def _posterior(self) -> tuple[Array, Array]:
        information = self._information
        room = tuning.PRIOR_SD_INFLATION if self.cosines is None else tuning.LINK_SD_INFLATION
        own = posterior(information, self.terms.sd(room * self.pilot.prior_sd))
        return own, np.eye(len(own)) - own @ information

    @property
    def leaning(self) -> Array:
        """The derivative of theta in the value towards which it is drawn."""
        return self._posterior[1]

    @cached_property
    def covariance(self) -> Array:
        """That of theta."""
        own, leaning = self._posterior
        return own if self.pooling is None else own + leaning @ self.pooling.covariance @ leaning.T

    @cached_property
    def pooled_means(self) -> Array:
        """Bins x terms of theta: their mean in each bin's risk set."""
        return row_kron(self.risk.mean, self.terms.time)

    @cached_property
    def observed(self) -> Array:
        """Marks the bins in which any subject is at risk."""
        return np.asarray(self.table.exposure[self.own_cells].any(axis=0))

    @property
    def own_cells(self) -> slice:
        """The cells that hold real subjects."""
        return slice(-self.pooling.cells if self.pooling else None)

    @cached_property
    def slopes(self) -> Array:
        """g = dr / dv, as an indices x cells x bins array."""
        return self.terms.slopes(self.table.places) @ self.pilot.theta @ self.terms.time.T

    @cached_property
    def slope_information(self) -> Array:
        """The sum over events of g g'."""
        return np.einsum("ack,bck,ck->ab", self.slopes, self.slopes, self.table.events)

    @cached_property
    def slow(self) -> tuple[Array, Array]:
        """The slowest terms of the cells and of the bins."""
        columns, time = slow_terms(self.terms)
        return with_constant(self.f)[:, columns], time

    @cached_property
    def pooled_slow(self) -> Array:
        """Bins x slowest terms: their mean in each bin's risk set."""
        return row_kron(self.risk.probability.T @ self.slow[0], self.slow[1])

    @cached_property
    def slow_loading(self) -> Array:
        """How theta moves with errors along the slowest terms."""
        return self.covariance @ slow_information(self.terms, self._information)


class Errors(NamedTuple):
    """Linear functions of the event table, one a row, by the paths that its noise takes.

    Attributes
    ----------
    by_theta
        The derivative in theta.
    with_score, with_slow
        The covariance of the counts' own noise with the score of theta, and with the sums of the
        slowest terms; None where there is none.
    by_timing
        What each independent error of the time-varying terms adds, if there are any.
    """

    by_theta: Array
    with_score: Array | None
    with_slow: Array | None
    by_timing: Array | None = None

    def factors(self, fit: SmoothFit) -> tuple[Array, Array]:
        """Return L and R, such that L R' is what the pilot and any clusters add to a covariance."""
        moved = self.by_theta @ fit.covariance
        left, right = [moved], [self.by_theta]
        if self.with_score is not None:
            left, right = [moved, self.with_score], [self.by_theta + self.with_score, moved]
        if self.with_slow is not None:
            slow = self.with_slow + self.by_theta @ fit.slow_loading
            left, right = [*left, slow @ fit.excess], [*right, slow]
        if self.by_timing is not None:
            left, right = [*left, self.by_timing], [*right, self.by_timing]
        return np.hstack(left), np.hstack(right)


class LinkCurve(Hazards):
    """The curve at a place on the index's scale, as its cumulative hazard D over each bin.

    ``f`` has the place's terms. With a place and a row of them for each question, it serves many
    places at once.

    Attributes
    ----------
    per_event
        What one event adds to D.
    kernel
        The weight of an event in each of the rows of `expected_in`.
    """

    kernel = np.ones(1)

    def __init__(self, fit: SmoothFit, place: Array, f: Array) -> None:
        self.fit, self._place, self._all_terms = fit, place[..., : len(fit.width)], f
        self._f, varying = np.split(f, [len(fit.terms.size)], axis=-1)
        events, at_risk = self._counted()
        per_event = fit.risk.relative_hazard(self._f) / at_risk
        if fit.timing is not None:
            per_event = per_event * fit.timing.ratio(varying)
        self.per_event = np.minimum(per_event, MAX_INCREMENT / np.where(events, events, 1))
        super().__init__(fit.table.bins, self.per_event * events)

    def _counted(self) -> tuple[Array, Array]:
        """Return each bin's events, and its exposure times exp(r)."""
        return self.fit.risk.counts, self.fit.risk.total

    @staticmethod
    def expected_in(fit: SmoothFit) -> Array:
        """Return the expected events in each bin, with a row for each set that counts alike."""
        return fit.risk.counts[None]

    @classmethod
    def increments(cls, fit: SmoothFit, places: Array) -> Array:
        """Return D at many places at once."""
        return cls(fit, places, fit.terms.of_index(places)).increment

    @cached_property
    def _square(self) -> Array:
        gaps = self.fit.table.places - self._place[..., None, :]
        return np.square(gaps / self.fit.width).sum(axis=-1)

    @property
    def at_risk(self) -> Array:
        """The subjects at risk in each bin, within the fit's width of this place."""
        return np.exp(-0.5 * self._square) @ self.fit.table.exposure

    @property
    def similar(self) -> Array:
        """The same for the nearest real subjects alone."""
        own = self.fit.own_cells
        return (
            np.exp(-0.5 * self._square[..., own] / tuning.SIMILAR_WIDTH**2)
            @ self.fit.table.exposure[own]
        )

    def counted_exposure(self, cells: slice = slice(None)) -> Array:
        """Return the exposure of some cells in each bin, with the weights that their events get."""
        return np.asarray(self.fit.table.exposure[cells].sum(axis=0))

    def window(self, times: Array) -> Array:
        """Return the subjects at risk in each bin, in a Gaussian window of event rank."""
        bins, width = self.bins, hazard_width(self.fit.risk.counts.sum())
        rank = np.interp(bins.position(times), np.arange(len(bins) + 1), bins.passed)
        return np.exp(-0.5 * ((bins.ranks - rank[:, None]) / width) ** 2) * self.counted_exposure()

    def _own_terms(self, moved: Array) -> Array:
        f = np.broadcast_to(self._f, (len(moved), self._f.shape[-1]))
        return row_kron(f, moved @ self.fit.terms.time)

    def errors(self, coefficients: Array) -> Errors:
        """Return the errors of ``coefficients @ D``. Breslow's noise has no part in theta's."""
        fit, moved = self.fit, coefficients * self.increment
        with_slow = None if fit.excess is None else moved @ fit.pooled_slow
        f = np.broadcast_to(self._all_terms, (len(moved), self._all_terms.shape[-1]))
        by_timing = None if fit.timing is None else fit.timing.errors(f, moved)
        return Errors(self._own_terms(moved) - moved @ fit.pooled_means, None, with_slow, by_timing)

    def variance(self, coefficients: Array) -> Array:
        """Return the variance of ``coefficients @ D`` for a known index.

        Theorem 3, corrected, is the sum of (coefficient x per_event x weight)^2 x expected events.
        The error of theta is added.
        """
        steps = self.per_event**2 * (self.kernel**2 @ self.expected_in(self.fit))
        if steps.ndim == 1 and len(coefficients) > len(steps):
            # For many times it is cheaper to form the covariance of D itself.
            left, right = self.errors(np.eye(len(steps))).factors(self.fit)
            left, right = coefficients @ (left @ right.T), coefficients
        else:
            left, right = self.errors(coefficients).factors(self.fit)
        added = np.einsum("ij,ij->i", left, right)
        return np.maximum(row_dot(coefficients**2, steps) + added, 0)


class JointErrors:
    """Several sums over nodes of ``coefficients @ D``, and their covariance for a known index."""

    def __init__(self, fit: SmoothFit, kind: type[LinkCurve], count: int) -> None:
        self._fit, self._expected, self._count = fit, kind.expected_in(fit), count
        self._waiting: list[tuple[Array, Array]] = []
        self._weights = np.zeros((count, *self._expected.shape))
        self._errors: Errors | None = None

    def add(self, curve: LinkCurve, coefficients: Array, into: Array) -> None:
        """Add each row of the coefficients ``into`` one of the sums."""
        summed = partial(sum_by, into, size=self._count)
        self._waiting.append((curve.kernel, summed(coefficients * curve.per_event)))
        own, earlier = curve.errors(coefficients), self._errors or (0,) * len(Errors._fields)
        parts: list[Any] = [
            x if x is None else summed(x) + y for x, y in zip(own, earlier, strict=True)
        ]
        self._errors = Errors(*parts)
        if len(self._waiting) == _NODES_AT_ONCE:
            self._sum_up()

    def _sum_up(self) -> None:
        if self._waiting:
            kernels, weights = zip(*self._waiting, strict=True)
            self._weights += np.einsum("nc,nik->ick", kernels, weights, optimize=True)
        self._waiting = []

    def sums(self, value: Array, in_contrast: bool) -> Sums:
        """Return the sums with their error. Strata share that of theta and of any timing."""
        self._sum_up()
        fit, errors = self._fit, self._errors
        assert errors is not None
        noise = (self._weights * np.sqrt(self._expected)).reshape(len(value), -1)
        left, right = errors.factors(fit)
        covariance = noise @ noise.T + left @ right.T
        if fit.pooling is None:
            return Sums(value, covariance)
        timing = {} if errors.by_timing is None else {"timing": Source(errors.by_timing)}
        covariance -= sum(source.between_sums() for source in timing.values())
        paths, common = [path for path in errors[:2] if path is not None], fit.pooling.covariance
        if in_contrast:
            # An average effect has the error of the common theta in place of each stratum's own.
            own, shared = (_through_theta(paths, each) for each in (fit.covariance, common))
        else:
            own = shared = _through_theta([path @ fit.leaning for path in paths], common)
        return Sums(value, covariance - own.between_sums(), {"theta": shared} | timing)


def _through_theta(paths: list[Array], covariance: Array) -> Source:
    """Return theta's error, from the ``by_theta`` and any ``with_score`` of some `Errors`."""
    pairs = np.array([[1, 1], [1, 0]])[: len(paths), : len(paths)]
    return Source(np.hstack(paths), kron(pairs, covariance))
