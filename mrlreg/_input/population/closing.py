"""The oldest ages of a life table, where its rates stop or are noise."""

from __future__ import annotations

import numpy as np
from scipy import optimize, special

from ..._core.arrays import Array

# From this age on, so few are alive that a year may have no death, or no rate at all.
THIN_AGE = 90
# True rates there change by a tenth a year, so one that moves by this factor is noise.
_NOISE = 1.5
# Kannisto's law is fitted from this age, or to at least this many years before the rates stop.
_LAW_AGE, _LAW_YEARS = 80, 20
# The log odds of dying rise by at most this much a year.
_MOST_SLOPE = 0.15
# The law stays under 1, so it cannot go on from a rate above this.
_MOST_RATE = 0.9


def expectancy(rates: Array) -> Array:
    """Return the years lived at these rates for single ages, of which the last goes on."""
    alive = np.exp(rates - np.cumsum(rates, axis=-1))
    lived = alive[..., :-1] * special.exprel(-rates[..., :-1])
    return np.asarray(lived.sum(axis=-1) + alive[..., -1] / rates[..., -1])


def _count_sound(starts: Array, rate: Array, is_open: bool) -> int:
    """Return the number of groups before the rates turn to noise."""
    usable = np.isfinite(rate) & (rate > 0)
    old = np.where(usable & (starts >= _LAW_AGE), rate, np.nan)
    falls = _NOISE * rate < np.fmax.accumulate(old)
    leaps = np.append(False, (old[1:] > _NOISE * old[:-1]) & (np.diff(starts) == 1))
    leaps[-1] &= not is_open
    noisy = (starts >= THIN_AGE) & (~usable | falls | leaps)
    noisy[-1] |= not usable[-1]
    return int(np.argmax(np.append(noisy, True)))


def _kannisto(edges: Array, rate: Array, ages: Array) -> Array | None:
    """Return the log odds at some ages, on the line through those of the last groups."""
    middles, widths = (edges[:-1] + edges[1:]) / 2, np.diff(edges)
    used = (middles >= min(_LAW_AGE, edges[-1] - _LAW_YEARS)) & (rate > 0) & (rate < _MOST_RATE)
    if used.sum() < 2 or rate[-1] >= _MOST_RATE:
        return None
    drop = (rate * widths)[used]
    deaths, odds = np.exp(drop - np.cumsum(drop)) * -np.expm1(-drop), special.logit(rate[used])
    centred = middles[used] - np.average(middles[used], weights=deaths)
    slope = np.clip(deaths @ (centred * odds) / (deaths @ centred**2), 0, _MOST_SLOPE)
    since = ages + 0.5 - middles[used][0] + centred[0]
    return np.asarray(np.average(odds, weights=deaths) + slope * since)


def _with_life(odds: float, count: int, rate: float) -> Array:
    """Return rates that rise from these log odds, and leave the life that a constant one does."""

    def rising(slope: float) -> Array:
        return np.asarray(special.expit(odds + slope * np.arange(count)))

    def gap(slope: float) -> float:
        return float(expectancy(rising(slope))) - 1 / rate

    return rising(optimize.brentq(gap, 0, 1)) if gap(0) > 0 > gap(1) else np.full(count, rate)


def closed(edges: Array, rate: Array, is_open: bool, end: int) -> tuple[Array, int | None]:
    """Return the rate at each age from the first up to ``end``, and the first that the law gives.

    An open last group keeps its life expectancy, which is the inverse of its rate.
    """
    count = _count_sound(edges[:-1], rate, is_open)
    keeps_life = is_open and count == len(rate) > 1
    count -= keeps_life
    own = np.repeat(rate[:count], np.diff(edges[: count + 1]))[: end - edges[0]]
    ages = np.arange(edges[count], end)
    if not len(ages):
        return own, None
    odds, last = _kannisto(edges[: count + 1], rate[:count], ages), rate[count - 1 + keeps_life]
    if odds is None or last >= _MOST_RATE:
        later = np.full(len(ages), last)
    elif keeps_life:
        later = _with_life(odds[0], len(ages), last)
    else:
        later = special.expit(odds)
    is_as_given = count + keeps_life == len(rate) and np.allclose(later, last)
    return np.append(own, later), None if is_as_given else int(ages[0])
