"""The efficient score of an index, with g and the risk-set means taken from a smooth link."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import TINY, Array, cross_product, orthogonal_complement
from ..curves.smooth.pilot import RiskSetProbabilities
from ..penalties import posterior
from .table import IndexTable

# Where no event has another subject at risk, the link is flat. This leaves errors huge but finite.
_FLAT = 1e-12
# Many small strata make a table as long as the data. Columns then pass through it a few at a time.
_BLOCK_ENTRIES = 1 << 20


@dataclass(frozen=True, eq=False)
class Link:
    """The log relative hazard r(t, v) = f(v)' theta b(t), and its penalties.

    Attributes
    ----------
    prior_sd
        The prior SD of each group of terms.
    design_effect
        The factor by which landmarks, sampling weights or clusters make the data count for less.
    """

    theta: Array
    prior_sd: Array
    design_effect: float

    def moved(self, step: Array) -> Link:
        """Return the link with the same penalties and other coefficients."""
        return replace(self, theta=self.theta + step.reshape(self.theta.shape))


class _Moments(NamedTuple):
    """The mean of g X in each risk set, and blocks of the joint information.

    ``own`` is the expected block of the p coefficients, and ``cross`` that between theta and them.
    """

    mean: Array
    own: Array
    cross: Array
    observed_cross: Array


class LinkScore:
    """U = sum over rows of the integral of (g X - E) dM, for rotations of a unit basis.

    g = dr / dv, and E(t, v) is the penalised projection of g X on the link's terms and the
    baseline. With infinite penalties that is Cox's score, and with none it is the paper's.

    Attributes
    ----------
    complement
        The p - 1 directions in which the basis can rotate.
    term_sd
        The prior SD of each entry of theta.
    """

    def __init__(self, table: IndexTable, link: Link) -> None:
        self.table, self.link, self.problem, self.basis = table, link, table.problem, table.basis
        life, terms = table.event_table, table.problem.terms
        self._risk = RiskSetProbabilities(life, terms, table.f[0], link.theta, life.exposure)
        self._hazard, self.complement = self._risk.increment.T, orthogonal_complement(table.basis)
        self._g, self._g_slope = terms.time @ (table.f[1:] @ link.theta).swapaxes(1, 2)
        # Data that count for less are as data with stronger penalties.
        self.term_sd = terms.sd(link.prior_sd) / np.sqrt(link.design_effect)

    @cached_property
    def mean_square_slope(self) -> float:
        """The mean of g^2 over the events."""
        events = self.table.event_table.events.T
        return max(float(np.sum(events * self._g**2) / events.sum()), _FLAT)

    @cached_property
    def link_information(self) -> Array:
        """That of theta, for this index."""
        return self._risk.information()

    @cached_property
    def link_covariance(self) -> Array:
        """That of theta, for this index."""
        return posterior(self.link_information, self.term_sd)

    @cached_property
    def link_step(self) -> Array:
        """Newton's step in theta, for this index."""
        theta = self.link.theta.ravel()
        return self.link_covariance @ (self._risk.score() + self.link_information @ theta) - theta

    @cached_property
    def log_likelihood(self) -> float:
        """The gain in penalised partial log likelihood over no covariates."""
        penalty = float(np.sum((self.link.theta.ravel() / np.maximum(self.term_sd, TINY)) ** 2)) / 2
        return (self._risk.log_likelihood - penalty) / self.link.design_effect

    @property
    def evidence(self) -> float:
        """The same with theta integrated out, by Laplace's approximation, and shapes penalised."""
        shapes = self.mean_square_slope * (self.basis.T @ self.problem.penalty @ self.basis).item()
        scaled = self.link_information * np.outer(self.term_sd, self.term_sd)
        volume = float(np.linalg.slogdet(scaled + np.eye(len(scaled)))[1])
        return self.log_likelihood - (volume + shapes) / 2

    @cached_property
    def _row_integrals(self) -> Array:
        """3 x rows, for a unit weight: the integrals of g dM, g^2 dLambda and g' dM."""
        g, slope = self._g, self._g_slope
        at_events = np.stack([g, 0 * g, slope], axis=2)
        over_exposure = np.stack([-g, g * g, -slope], axis=2) * self._hazard[:, :, None]
        return self.table.integrals(at_events, over_exposure).T

    def _per_event(self, sums: Array) -> tuple[Array, Array]:
        """Return a table's sums over each risk set, as bins x strata, and the same per event."""
        life = self.table.event_table
        if life.strata is None:
            totals, counts = sums.sum(axis=1, keepdims=True), self._risk.counts[:, None]
        else:
            totals = np.array([life.strata.total(in_bin) for in_bin in sums])
            counts = life.strata.total(life.events).T
        return totals, totals / np.maximum(counts, TINY)[:, :, None]

    def _in_cells(self, by_stratum: Array) -> Array:
        strata = self.table.event_table.strata
        return by_stratum if strata is None else by_stratum[:, strata.codes]

    def _column_blocks(self, count: int, n_rows: int = 0) -> list[slice]:
        width = max(_BLOCK_ENTRIES // max(self._hazard.size, n_rows), 1)
        return [slice(first, first + width) for first in range(0, count, width)]

    def _by_term(self, f: Array, sums: Array) -> Array:
        """Return the sum of a table times each of the link's terms."""
        by_bin = (f.T @ sums).swapaxes(0, 1)
        return (self.problem.terms.time.T @ by_bin).reshape(-1, sums.shape[2])

    def _moments_of(self, columns: slice) -> tuple[Array, ...]:
        observed, expected = self.table.totals(self.problem.weighted_exog[:, columns])
        expected *= self._hazard[:, :, None]
        unexpected = self._by_term(self.table.f[1], observed - expected)
        expected *= self._g[:, :, None]
        totals, mean = self._per_event(expected)
        expected -= self._risk.expected.T[:, :, None] * self._in_cells(mean)
        return totals, mean, self._by_term(self.table.f[0], expected), unexpected

    @cached_property
    def _moments(self) -> _Moments:
        problem, p = self.problem, len(self.basis)
        blocks = zip(*map(self._moments_of, self._column_blocks(p)), strict=True)
        totals, mean, cross, unexpected = (np.concatenate(parts, axis=-1) for parts in blocks)
        own = cross_product(problem.weighted_exog, self._row_integrals[1], problem.exog)
        own -= totals.reshape(-1, p).T @ mean.reshape(-1, p)
        return _Moments(mean, own, cross, cross - unexpected)

    @cached_property
    def _prior(self) -> tuple[Array, Array]:
        typical = np.sqrt([[self.mean_square_slope * self.link.design_effect]])
        return self.problem.prior.pull(self.basis, self.complement, typical, np.ones((1, 1)))

    @property
    def prior_pull(self) -> Array:
        """What the weak prior on rare levels takes from U."""
        return self._prior[0]

    @cached_property
    def _gradient(self) -> Array:
        return np.asarray(self._row_integrals[0] @ self.problem.weighted_exog)

    @cached_property
    def value(self) -> Array:
        """U, with theta at its own root to first order."""
        return (
            self._gradient - self.link_step @ self._moments.observed_cross
        ) @ self.complement - self._prior[0]

    @property
    def unprofiled_information(self) -> Array:
        """The p x p information of the coefficients if the link were known."""
        return self._moments.own + self.mean_square_slope * self.problem.prior.precision

    def quadratic(self) -> tuple[Array, Array]:
        """Return I and u of the log likelihood b' u - b' I b / 2 of coefficients in log hazards.

        The link is refitted in its shape alone, since their length is its size.
        """
        (_, own, cross, _), covariance = self._moments, self.link_covariance
        size = self.link_information @ self.link.theta.ravel()
        along = covariance @ size
        covariance = covariance - np.outer(along, along) / max(size @ along, TINY)
        information = own - cross.T @ covariance @ cross
        score = self._gradient - self.link_step @ self._moments.observed_cross
        slope = np.sqrt(self.mean_square_slope)
        return information / slope**2, (score + information @ self.basis[:, 0]) / slope

    def _profiled(self, own: Array, cross: Array) -> Array:
        own = own - cross.T @ self.link_covariance @ cross
        return self.complement.T @ own @ self.complement + self._prior[1]

    @cached_property
    def information(self) -> Array:
        """The expectation of -dU, with the link refitted."""
        return self._profiled(self._moments.own, self._moments.cross)

    @cached_property
    def observed_information(self) -> Array:
        """-dU itself, with the link refitted. A link that follows the noise makes it smaller."""
        problem, (_, own, _, cross) = self.problem, self._moments
        own = own - cross_product(problem.weighted_exog, self._row_integrals[2], problem.exog)
        # A rotation shortens the old direction, since the basis keeps its length.
        return self._profiled(own + self._gradient @ self.basis * np.eye(len(own)), cross)

    def link_response(self, rotation: Array) -> Array:
        """Return how theta's root moves as the basis rotates."""
        return np.asarray(
            -self.link_covariance @ (self._moments.observed_cross @ (self.complement @ rotation))
        )

    @cached_property
    def projection(self) -> Array:
        """The coefficients of E on the link's terms, for each direction."""
        return self.link_covariance @ self._moments.cross @ self.complement

    @property
    def prior_variance(self) -> Array:
        """What the priors on the link and on rare levels add to the variance of U."""
        unexplained = (
            self._moments.cross @ self.complement - self.link_information @ self.projection
        )
        return self.link.design_effect * (self.projection.T @ unexplained + self._prior[1])

    def influence(self) -> Array:
        """Return each row's term of U, and last its term of the score for the basis's length.

        That score is not projected on the link, which would leave nothing of it.
        """
        directions = np.hstack([self.complement, self.basis])
        terms = self.problem.exog @ directions
        terms *= self._row_integrals[0][:, None]
        projection = np.pad(self.projection, [(0, 0), (0, 1)])
        return self._less_link(terms, projection, self._moments.mean @ directions)

    def link_influence(self, combinations: Array) -> Array:
        """Return each row's term of some combinations of the score of theta."""
        count = combinations.shape[1]
        mean = np.zeros((*self._moments.mean.shape[:2], count))
        return self._less_link(np.zeros((len(self.problem.exog), count)), -combinations, mean)

    def _less_link(self, terms: Array, combinations: Array, mean: Array) -> Array:
        """Take off each row's integral dM of a mean, and of centred combinations of link terms."""
        problem = self.problem
        in_time = problem.terms.time @ combinations.reshape(*self.link.theta.shape, -1)
        for columns in self._column_blocks(terms.shape[1], len(terms)):
            fitted = self.table.f[0] @ in_time[:, :, columns].swapaxes(0, 1)
            own_mean = self._per_event(fitted * self._risk.expected.T[:, :, None])[1]
            fitted += self._in_cells(mean[:, :, columns] - own_mean)
            terms[:, columns] += self.table.integrals(-fitted, fitted * self._hazard[:, :, None])
        return problem.sample.weighted(terms)

    def expected_by_row(self) -> tuple[Array, Array]:
        """Return each row's expected events, and their sum of g^2."""
        weight, hazard = self.problem.sample.weight, self._hazard
        return weight * self.table.integrals(0 * hazard, hazard), weight * self._row_integrals[1]
