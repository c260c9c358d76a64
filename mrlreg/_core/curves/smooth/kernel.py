"""The kernel hazard around the pilot, and its variance."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import distance

from ... import tuning
from ...arrays import TINY, Array, kron, row_kron, with_constant
from ...index.bandwidths import hazard_width
from ..quantities import Hazards
from ..sums import Source, Sums
from .dependence import slow_terms
from .event_table import EventTable
from .pilot import Pilot, RiskSetProbabilities, posterior
from .terms import Terms

# Past this cumulative hazard in one bin, nobody is left.
_MAX_INCREMENT = 50.0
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
    """All that the smooth curve needs. None of it grows with the number of subjects.

    Attributes
    ----------
    table
        Divided by the design effect, so that its variances are those of independent counts.
    excess
        From `design_effect`; None for independent, equally weighted subjects.
    width
        The kernel's SD on each axis of the index's scale.
    """

    table: EventTable
    pilot: Pilot
    excess: Array | None
    width: Array
    pooling: PartialPooling | None = None

    @cached_property
    def terms(self) -> Terms:
        return Terms(self.table.scale, self.table.bins)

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
    def _posterior(self) -> tuple[Array, Array]:
        information = self.risk.information()
        own = posterior(self.terms, information, tuning.PRIOR_SD_INFLATION * self.pilot.prior_sd)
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
    def slow_loading(self) -> Array:
        """How theta moves with errors along the slowest terms."""
        f, time = self.slow
        risk, own = self.risk, self.terms.time
        within = np.einsum("ck,ca,cb->kab", risk.expected, self.f, f, optimize=True)
        within -= risk.mean[:, :, None] * (risk.expected.T @ f)[:, None, :]
        cross = np.einsum("kab,ks,kt->asbt", within, own, time, optimize=True)
        return self.covariance @ cross.reshape(len(self.covariance), f.shape[1] * time.shape[1])


def _kernel_floor(fit: SmoothFit) -> float:
    return float(tuning.KERNEL_FLOOR * np.prod(np.minimum(fit.width, 1)))


def node_increments(fit: SmoothFit, places: Array) -> Array:
    """Return the D of `NodeCurve` at many places at once."""
    table, risk = fit.table, fit.risk
    square = distance.cdist(places / fit.width, table.places / fit.width, "sqeuclidean")
    kernel = np.exp(-0.5 * square) + _kernel_floor(fit)
    expected = np.maximum(kernel @ risk.probability * risk.total, TINY)
    ratio = kernel @ table.events / expected
    return np.minimum(risk.relative_hazard(fit.terms.of_index(places)) * ratio, _MAX_INCREMENT)


@dataclass(frozen=True, eq=False)
class Errors:
    """Linear functions of the event table, one a row, by the paths that its noise takes.

    Attributes
    ----------
    by_theta
        The derivative in theta.
    with_score, with_slow
        The covariance of the kernel's own noise with the score of theta, and with the sums of
        the slowest terms.
    """

    by_theta: Array
    with_score: Array
    with_slow: Array | None

    def factors(self, fit: SmoothFit) -> tuple[Array, Array]:
        """Return L and R, such that L R' is what the pilot and any clusters add to a covariance."""
        moved = self.by_theta @ fit.covariance
        left, right = [moved, self.with_score], [self.by_theta + self.with_score, moved]
        if self.with_slow is not None:
            slow = self.with_slow + self.by_theta @ fit.slow_loading
            left, right = [*left, slow @ fit.excess], [*right, slow]
        return np.hstack(left), np.hstack(right)


class NodeCurve(Hazards):
    """The curve at one place on the index's scale, as its cumulative hazard D over each bin.

        D = sum of K(u_c - u) events_c / sum of K(u_c - u) exposure_c exp(r_c - r)

    Attributes
    ----------
    per_event
        What one event at full kernel weight adds to D.
    at_risk, similar
        The kernel weight at risk in each bin, and that of the nearest subjects alone.
    """

    def __init__(self, fit: SmoothFit, place: Array, f: Array) -> None:
        self.fit, self._f = fit, f
        table, risk = fit.table, fit.risk
        square = np.square((table.places - place) / fit.width).sum(axis=1)
        self.kernel = np.exp(-0.5 * square) + _kernel_floor(fit)
        self._probability = self.kernel @ risk.probability
        self._probability[self._probability == 0] = 1
        self.per_event = risk.relative_hazard(f) / risk.total / self._probability
        events = self.kernel @ table.events
        self.per_event = np.minimum(self.per_event, _MAX_INCREMENT / np.where(events, events, 1))
        super().__init__(table.bins, self.per_event * events)
        self.at_risk = np.exp(-0.5 * square) @ table.exposure
        own = fit.own_cells
        self.similar = np.exp(-0.5 * square[own] / tuning.SIMILAR_WIDTH**2) @ table.exposure[own]

    def window(self, times: Array) -> Array:
        """Return the subjects at risk in each bin, in a Gaussian window of event rank."""
        bins, width = self.bins, hazard_width(self.fit.risk.counts.sum())
        rank = np.interp(bins.position(times), np.arange(len(bins) + 1), bins.passed)
        at_risk = self.kernel @ self.fit.table.exposure
        return np.exp(-0.5 * ((bins.ranks - rank[:, None]) / width) ** 2) * at_risk

    def errors(self, coefficients: Array) -> Errors:
        """Return the errors of ``coefficients @ D``."""
        fit, risk = self.fit, self.fit.risk
        noise = coefficients * (self.per_event * self._probability * risk.counts)
        moved, time = coefficients * self.increment, fit.terms.time
        local = self._local_means(np.vstack([moved, noise]), fit.f, time)
        own = kron(self._f[None], moved @ time)
        return Errors(
            own - local[: len(moved)],
            local[len(moved) :] - noise @ fit.pooled_means,
            None if fit.excess is None else self._local_means(noise, *fit.slow),
        )

    def _local_means(self, weights: Array, f: Array, time: Array) -> Array:
        """Return ``weights`` times the bins' (mean of f in the local risk set) kron b."""
        probability, weights = self.fit.risk.probability, weights / self._probability
        if len(weights) * time.shape[1] > f.shape[1] / 2:
            return weights @ row_kron(probability.T @ (f * self.kernel[:, None]), time)
        # For a time or two it is cheaper to sum over the bins first.
        by_cell = (probability @ row_kron(weights.T, time)).T * self.kernel
        return (
            (by_cell @ f)
            .reshape(len(weights), time.shape[1], -1)
            .swapaxes(1, 2)
            .reshape(len(weights), -1)
        )

    def variance(self, coefficients: Array) -> Array:
        """Return the variance of ``coefficients @ D`` for a known index.

        Theorem 3, corrected, is the sum of (coefficient x per_event)^2 K^2 x expected events.
        The error of the pilot is added.
        """
        steps = self.per_event**2 * (self.kernel**2 @ self.fit.risk.expected)
        if len(coefficients) > len(steps):
            # For many times it is cheaper to form the covariance of D itself.
            left, right = self.errors(np.eye(len(steps))).factors(self.fit)
            left, right = coefficients @ (left @ right.T), coefficients
        else:
            left, right = self.errors(coefficients).factors(self.fit)
        added = np.einsum("ij,ij->i", left, right)
        return np.maximum(coefficients**2 @ steps + added, 0)


class JointErrors:
    """Several sums over nodes of ``coefficients @ D``, and their covariance for a known index."""

    def __init__(self, fit: SmoothFit, count: int) -> None:
        self._fit, self._errors = fit, list[Errors]()
        self._waiting: list[tuple[Array, Array]] = []
        self._weights = np.zeros((count, *fit.table.events.shape))

    def add(self, curve: NodeCurve, coefficients: Array) -> None:
        """Add one node's term to each sum."""
        self._waiting.append((curve.kernel, coefficients * curve.per_event))
        self._errors.append(curve.errors(coefficients))
        if len(self._waiting) == _NODES_AT_ONCE:
            self._sum_up()

    def _sum_up(self) -> None:
        if self._waiting:
            kernels, weights = zip(*self._waiting, strict=True)
            self._weights += np.einsum("nc,nik->ick", kernels, weights, optimize=True)
        parts = self._errors
        slow = [part.with_slow for part in parts if part.with_slow is not None]
        total = Errors(
            np.sum([part.by_theta for part in parts], axis=0),
            np.sum([part.with_score for part in parts], axis=0),
            np.sum(slow, axis=0) if slow else None,
        )
        self._waiting, self._errors = [], [total]

    def sums(self, value: Array, in_contrast: bool) -> Sums:
        """Return the sums with their error. A stratum shares the part from the common theta."""
        self._sum_up()
        fit, errors = self._fit, self._errors[0]
        noise = (self._weights * np.sqrt(fit.risk.expected)).reshape(len(value), -1)
        left, right = errors.factors(fit)
        covariance = noise @ noise.T + left @ right.T
        if fit.pooling is None:
            return Sums(value, covariance)
        paths, common = [errors.by_theta, errors.with_score], fit.pooling.covariance
        if in_contrast:
            # An average effect has the error of the common theta in place of each stratum's own.
            own, shared = (_through_theta(paths, each) for each in (fit.covariance, common))
        else:
            own = shared = _through_theta([path @ fit.leaning for path in paths], common)
        return Sums(value, covariance - own.between_sums(), {"theta": shared})


def _through_theta(paths: list[Array], covariance: Array) -> Source:
    """Return theta's error, from the ``by_theta`` and ``with_score`` of some `Errors`."""
    return Source(np.hstack(paths), kron(np.array([[1, 1], [1, 0]]), covariance))
