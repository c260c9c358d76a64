"""What can be predicted from a curve's hazards: the value, its error and its limits.

A new quantity is one formula and one entry of `QUANTITIES`. The formula gives values, and their
derivatives in the hazards with one row a value, from which every curve has their joint errors.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np

from ..arrays import TINY, Array, head_sums, row_dot, tail_sums
from ..survival.time_bins import TimeBins, fraction_lived
from .clock import PLAIN, Clock
from .intervals import Limits, life_limits, loss_limits, probability_limits, rate_limits

# Stands for no condition, since an event at time 0 counts against survival to time 0.
FROM_BIRTH = -np.inf
# The time survived by everybody, from which a mean counts the events at time 0 too.
BEFORE_ZERO = -1e-100


@dataclass(frozen=True, eq=False)
class Target:
    """A quantity at some times. The arrays have one shape.

    A vector is a grid that all points share, and a matrix has one row a point.

    Attributes
    ----------
    which
        The name of one of the `QUANTITIES`.
    tau
        The horizon of each time.
    given
        Survival and the cumulative hazard count from just after this time.
    clock, shift
        A length of life is measured on this clock, on which time 0 stands at ``shift``.
    """

    which: str
    times: Array
    tau: Array
    given: Array
    shift: Array
    clock: Clock

    @classmethod
    def of(
        cls,
        which: str,
        times: Array,
        tau: Array | float,
        given: Array | float = FROM_BIRTH,
        clock: Clock = PLAIN,
        shift: Array | float = 0.0,
    ) -> Target:
        """Broadcast the times together."""
        times, tau, given, shift = np.broadcast_arrays(times, tau, given, shift)
        return cls(which, times, tau, given, shift, clock)

    @classmethod
    def joined(cls, targets: Sequence[Target]) -> Target:
        """Put vectors of questions about one quantity end to end."""
        arrays = np.hstack([each._arrays for each in targets])
        return targets[0]._with(arrays)

    @property
    def _arrays(self) -> list[Array]:
        return [self.times, self.tau, self.given, self.shift]

    def _with(self, arrays: Iterable[Array]) -> Target:
        times, tau, given, shift = arrays
        return Target(self.which, times, tau, given, shift, self.clock)

    def worth(self, start: Array, stop: Array) -> Array:
        """Return what the time between is worth to each question. A last axis may be added."""
        if self.clock.is_plain:
            return np.asarray(stop - start)
        shift = (
            self.shift[..., None] if max(start.ndim, stop.ndim) > self.shift.ndim else self.shift
        )
        return self.clock(shift + stop) - self.clock(shift + start)

    def spans(self, bins: TimeBins, fractions: Array) -> Array:
        """Return what those parts of the bins are worth that lie ahead of a vector of questions."""
        if self.clock.is_plain:
            return fractions * bins.widths
        edges = np.clip(bins.edges, self.times[:, None], self.tau[:, None])
        return self.worth(edges[:, :-1], edges[:, 1:])

    @property
    def quantity(self) -> Quantity:
        return quantity_of(self.which)

    def from_loss(self, loss: Array) -> Array:
        """Return the quantity, from the time or the probability that the causes take."""
        loss = np.clip(loss, 0, self.ceiling)
        return loss if self.which in LOSSES else self.ceiling - loss

    @property
    def sign_of_loss(self) -> int:
        """The derivative of the quantity in that loss."""
        return 1 if self.which in LOSSES else -1

    @property
    def stop(self) -> Array:
        """The last time that each value depends on."""
        return self.tau if self.quantity.ends_at_horizon else self.times

    @property
    def ceiling(self) -> Array:
        """The largest value that the quantity can have."""
        return (
            self.worth(self.times, self.tau)
            if self.quantity.ends_at_horizon
            else self.quantity.most + 0 * self.times
        )

    @property
    def is_shared(self) -> bool:
        """Whether all points have the same times."""
        return self.times.ndim == 1

    @property
    def start(self) -> Array:
        """The time at which the subjects that each value describes are alive."""
        return self.given if self.quantity.starts_at_given else self.times

    def map(self, change: Callable[[Array], Array]) -> Target:
        """Apply one change to each of the arrays."""
        return self._with(map(change, self._arrays))

    def take(self, positions: Array | slice | int) -> Target:
        """Index the first axis."""
        return self.map(lambda times: times[positions])

    def of_rows(self, rows: Array | slice | int) -> Target:
        """Return the target of some points."""
        return self if self.is_shared else self.take(rows)


@dataclass(frozen=True, eq=False)
class Estimates:
    """Rows x times arrays of one predicted quantity.

    Attributes
    ----------
    count
        The effective number of subjects behind a value (for a hazard, their exposure).
    ceiling
        The largest possible value.
    extrapolated
        The proportion of remaining life that lies past the last similar subject's exit.
    """

    which: str
    value: Array
    variance: Array
    tail_mass: Array
    count: Array
    ceiling: Array
    extrapolated: Array

    @classmethod
    def of(
        cls,
        target: Target,
        value: Array,
        variance: Array,
        tail_mass: Array,
        count: Array,
        extrapolated: Array,
    ) -> Estimates:
        """Keep values under their ceiling. ``extrapolated`` is in time units here."""
        ceiling = np.broadcast_to(target.ceiling, value.shape)
        value = np.minimum(value, ceiling)
        unseen, fraction = 0 * value, extrapolated / np.maximum(value, TINY)
        # A view would keep all of a surface's working table in memory.
        own = variance + unseen, tail_mass + unseen, count.copy()
        return cls(target.which, value, *own, ceiling, fraction)

    def limits(self, z: float | Array) -> Limits:
        """Return confidence limits for a normal critical value ``z``."""
        own = self.value, self.variance, self.count, self.ceiling
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            lower, upper = quantity_of(self.which).limits(*own, z)
        worthless = self.ceiling == 0
        return np.where(worthless, self.value, lower), np.where(worthless, self.value, upper)

    def scaled(self, factor: Array) -> Estimates:
        """Multiply the answers by factors of at least 0."""
        value, variance = self.value * factor, self.variance * factor**2
        ceiling = np.where(factor == 0, 0, self.ceiling) * factor
        return replace(self, value=value, variance=variance, ceiling=ceiling)


ARRAY_FIELDS = [field.name for field in fields(Estimates)[1:]]


class Hazards:
    """A curve as its cumulative hazard D over each bin of time, or one curve for each question."""

    def __init__(self, bins: TimeBins, increment: Array) -> None:
        self.bins, self.increment = bins, increment

    def areas(self, target: Target, fractions: Array) -> Array:
        """Return the life lived in those parts of the bins, by one who is alive at the first."""
        drop = np.maximum(fractions * self.increment, TINY)
        alive = np.exp(drop - np.cumsum(drop, axis=1))
        return alive * target.spans(self.bins, fractions) * (-np.expm1(-drop) / drop)

    def summed(self, weights: Array) -> tuple[Array, Array]:
        """Return weighted sums of the hazard, with derivatives. At a tie it is 1 - exp(-D)."""
        tied, drop = self.bins.tied, self.increment
        steps, slopes = np.where(tied, -np.expm1(-drop), drop), np.where(tied, np.exp(-drop), 1)
        return row_dot(weights, steps), weights * slopes

    def window(self, times: Array) -> Array:
        """Return the weight of each bin in the hazard at each time; here, of its own bin alone."""
        return np.floor(self.bins.position(times))[:, None] == np.arange(len(self.bins))


def _remaining_life(curve: Hazards, target: Target) -> tuple[Array, Array]:
    """m(t) = integral from t to tau of S(s) ds / S(t). A bin's D shortens all life after it."""
    fractions = curve.bins.between(target.times, target.tau)
    lived = curve.areas(target, fractions)
    later = np.cumsum(lived[:, ::-1], axis=1)[:, ::-1]
    return later[:, 0], -fractions * (
        later - lived * (1 - fraction_lived(fractions * curve.increment))
    )


def _survival(curve: Hazards, target: Target) -> tuple[Array, Array]:
    """S(t) / S(given)."""
    fractions = curve.bins.between(target.given, target.times)
    value = np.exp(-row_dot(fractions, curve.increment))
    return value, -value[:, None] * fractions


def _cumulative_hazard(curve: Hazards, target: Target) -> tuple[Array, Array]:
    """The sum of the hazard after ``given``, up to t."""
    return curve.summed(curve.bins.between(target.given, target.times))


def _hazard(curve: Hazards, target: Target) -> tuple[Array, Array]:
    """The mean hazard over the time at risk in the window."""
    window = curve.window(target.times)
    return curve.summed(window / np.maximum(window @ curve.bins.widths, TINY)[:, None])


class Quantity(NamedTuple):
    """How to work a quantity out, and which stretch of time it is about.

    Attributes
    ----------
    ends_at_horizon
        It is a length of life, from the time asked for up to the horizon.
    starts_at_given
        It builds up from a time survived to the time asked for. A quantity with neither is a rate.
    most
        Its upper bound, if it is no length of life.
    """

    label: str
    formula: Callable[[Hazards, Target], tuple[Array, Array]]
    limits: Callable[[Array, Array, Array, Array, Any], Limits]
    ends_at_horizon: bool = False
    starts_at_given: bool = False
    most: float = np.inf

    @property
    def is_rate(self) -> bool:
        return not (self.ends_at_horizon or self.starts_at_given)


QUANTITIES = {
    "mrl": Quantity("Remaining life", _remaining_life, life_limits, ends_at_horizon=True),
    # A quantile and its limits are where the survival curve and its limits cross a level.
    "quantile": Quantity("Quantile", _survival, probability_limits, ends_at_horizon=True),
    "survival": Quantity("Survival probability", _survival, probability_limits, False, True, 1),
    "cumhaz": Quantity("Cumulative hazard", _cumulative_hazard, rate_limits, starts_at_given=True),
    "hazard": Quantity("Hazard", _hazard, rate_limits),
}
# What causes take, where the others are what they leave. These need every cause's hazard, so only
# the surfaces in competing/ have their formula.
LOSSES = {
    "time_lost": QUANTITIES["mrl"]._replace(label="Time lost", limits=loss_limits),
    "incidence": QUANTITIES["survival"]._replace(label="Cumulative incidence"),
}


def quantity_of(which: str) -> Quantity:
    """Return one of the `QUANTITIES` or the `LOSSES`."""
    return LOSSES.get(which) or QUANTITIES[which]


def survival_and_life(
    bins: TimeBins, increments: Array, times: Array, tau: float = np.inf
) -> tuple[Array, Array]:
    """Return S(t), and m(t) up to tau or the last bin, for curves x bins values of D."""
    end = bins.position(np.minimum([tau], bins.edges[-1]))[0]
    asked = np.minimum(bins.position(times), end)
    cuts = np.union1d(np.append(np.arange(end), end), asked)
    whole, fraction = cuts[:-1].astype(int), np.diff(cuts)
    drop = np.maximum(increments[:, whole] * fraction, TINY).T
    alive = np.maximum(np.exp(-head_sums(drop)), TINY)
    lived = alive[:-1] * (bins.widths[whole] * fraction)[:, None] * (-np.expm1(-drop) / drop)
    at = np.searchsorted(cuts, asked)
    return alive[at].T, (tail_sums(lived) / alive)[at].T
