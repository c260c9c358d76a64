"""The product limit of several causes' hazards, and what each cause takes from it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import TINY, Array, tail_sums
from ...survival.kaplan_meier import MIN_SURVIVING
from ...survival.time_bins import TimeBins, fraction_lived
from ..quantities import Target


def common_bins(own: Sequence[TimeBins], cuts: Array | None = None) -> TimeBins:
    """Return bins that have every cause's edges and ties, and any further cuts."""
    edges = np.concatenate([*(bins.edges for bins in own), [] if cuts is None else cuts])
    ties = np.concatenate([bins.edges[:-1][bins.tied] for bins in own])
    edges = np.sort(np.append(np.unique(edges), np.unique(ties)))
    return TimeBins(edges, 0 * edges)


def overlap(own: TimeBins, common: TimeBins) -> Array:
    """Return the fraction of each of a cause's bins that lies in each common bin."""
    edges = np.where(np.append(common.tied, False), np.nextafter(common.edges, -1), common.edges)
    return np.diff(own.fractions(own.position(edges)), axis=0).T


class Loss(NamedTuple):
    """The time lost or the incidence, with its derivatives in each bin's step of hazard.

    Attributes
    ----------
    by_any, by_counted
        Every cause's step moves the value by the first, and a counted cause's by the second too.
    lived
        The time that is lived in each bin.
    """

    value: Array
    by_any: Array
    by_counted: Array
    lived: Array


class JointHazards:
    """One row a curve, and one column a bin.

    Parameters
    ----------
    steps
        Each cause's cumulative hazard over each bin; at a tie, its probability.
    cause
        The cause that is counted, or None for all.
    """

    def __init__(self, bins: TimeBins, steps: Sequence[Array], cause: int | None) -> None:
        self.bins, self.increment = bins, np.sum(steps, axis=0)
        total = np.maximum(self.increment, TINY)
        self._proportion = np.ones(1) if cause is None else steps[cause] / total
        surviving = np.maximum(1 - total[:, bins.tied], MIN_SURVIVING)
        self.increment[:, bins.tied] = -np.log(surviving)

    def loss(self, target: Target) -> Loss:
        """Answer one question a row.

            L(t) = integral from t to tau of (tau - s) S(s-) / S(t) dLambda(s)

        The incidence has 1 in place of tau - s.
        """
        bins, stop = self.bins, target.stop[:, None]
        fractions = bins.between(target.start, target.stop)
        drop = np.maximum(fractions * self.increment, TINY)
        alive, dying = np.exp(drop - np.cumsum(drop, axis=1)), -np.expm1(-drop)
        spans, early = target.spans(bins, fractions), fraction_lived(drop)
        after, within = np.ones(1), np.zeros(1)
        if target.quantity.ends_at_horizon:
            after, within = target.worth(np.minimum(bins.edges[1:], stop), stop), spans
        per_death, per_step = after + within * (1 - early), np.where(bins.tied, 1, dying / drop)
        later = tail_sums((alive * dying * self._proportion * per_death).T).T
        counted = alive * per_step * per_death
        whole = alive * ((1 - dying) * after + within * per_step * early)
        by_any = np.where(
            bins.tied,
            -later[:, 1:] / np.maximum(1 - dying, MIN_SURVIVING),
            self._proportion * (whole - counted) - later[:, 1:],
        )
        return Loss(later[:, 0], by_any * fractions, counted * fractions, alive * per_step * spans)

    def survival_and_loss(self, tau: float) -> Array:
        """Return S, L and the incidence up to the last bin, at each edge. No derivatives."""
        bins, drop = self.bins, self.increment
        alive = np.exp(-np.cumsum(np.pad(drop, [(0, 0), (1, 0)]), axis=1))
        per_death = np.maximum(tau - bins.edges[:-1] - bins.widths * fraction_lived(drop), 0)
        dying = alive[:, :-1] * -np.expm1(-drop) * self._proportion
        later = (tail_sums(x.T).T / np.maximum(alive, TINY) for x in (dying * per_death, dying))
        return np.array([alive, *later])
