"""Harrell's and Uno's concordance, and the area under the ROC curve, in O(n log^2 n) time."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Array, head_sums
from ..data.sample import Sample
from .prediction_error import Outcomes, Score


def _weight_below(place: Array, rank: Array, weight: Array, stop: Array, query: Array) -> Array:
    """For each query, sum the weight placed before ``stop`` whose rank is lower.

    Equal ranks count half. A prefix is a union of dyadic blocks, one for each bit of its length.
    """
    span = int(max(rank.max(), query.max())) + 1
    total = np.zeros(len(query))
    for bit in range(int(stop.max()).bit_length()):
        keys = (place >> bit) * span + rank
        order = np.argsort(keys, kind="stable")
        keys, running = keys[order], head_sums(weight[order])
        active = (stop >> bit) & 1 == 1
        block = ((stop[active] >> bit) - 1) * span
        below = running[np.searchsorted(keys, block + query[active], "left")]
        through = running[np.searchsorted(keys, block + query[active], "right")]
        total[active] += (below + through) / 2 - running[np.searchsorted(keys, block)]
    return total


def _by_counted_events(sample: Sample, predicted_life: Array) -> tuple[Sample, Array, Array]:
    """Keep those with a competing event at risk for good. Also return the new order and ranks."""
    rank, order = np.unique(-predicted_life, return_inverse=True)[1], np.arange(len(sample))
    if sample.focus is not None:
        spared = replace(sample.counting(sample.counted), time=sample.spared_until(sample.time[-1]))
        order = np.argsort(spared.time, kind="stable")
        sample = spared.take(order)
    return sample, order, rank[order]


def concordance(sample: Sample, predicted_life: Array) -> float:
    """Return the proportion of comparable pairs in which the longer life was predicted longer.

    An event is compared with everybody who is at risk then and does not fail with it.
    """
    sample, _, rank = _by_counted_events(sample, predicted_life)
    agreeing, comparable = _as_event(sample, rank)
    own = sample.weight[sample.event]
    return float(own @ agreeing / (own @ comparable)) if own @ comparable > 0 else np.nan


def _as_event(sample: Sample, rank: Array) -> tuple[Array, Array]:
    """Return, for each event, the weight that outlives it with a lower risk, and with any."""
    # Counting back from the end, with an event placed after the censorings of its level.
    top = 2 * len(sample.event_times) + 1
    place = top - (2 * sample.exit_level + ~sample.event)
    late = np.flatnonzero(sample.entry_level)
    places = np.concatenate([place, top - (2 * sample.entry_level[late] + 1)])
    weights = np.concatenate([sample.weight, -sample.weight[late]])
    stop = place[sample.event]
    agreeing = _weight_below(
        places, np.concatenate([rank, rank[late]]), weights, stop, rank[sample.event]
    )
    return agreeing, head_sums(np.bincount(places, weights, top + 1))[stop]


def _as_survivor(sample: Sample, rank: Array) -> tuple[Array, Array]:
    """Return, for each row, the weight of outlived events with a higher risk, and with any."""
    own, level, flipped = sample.weight[sample.event], sample.event_level, rank.max() - rank
    running = head_sums(np.bincount(level, own))
    last, first = sample.exit_level - sample.event, np.asarray(sample.entry_level)
    until, before = (
        _weight_below(level, flipped[sample.event], own, stop, flipped) for stop in (last, first)
    )
    return until - before, running[last] - running[first]


def concordance_with_influence(sample: Sample, predicted_life: Array) -> Score:
    """Return the `concordance`. A row's term of its error comes from all of that row's pairs."""
    sample, order, rank = _by_counted_events(sample, predicted_life)
    pairs = np.array(_as_survivor(sample, rank))
    pairs[:, sample.event] += _as_event(sample, rank)
    agreeing, comparable = pairs * sample.weight
    if not (total := comparable.sum()) > 0:
        return Score(np.nan, np.full(len(sample), np.nan))
    value = float(agreeing.sum() / total)
    return Score(value, 2 * (agreeing - value * comparable)[np.argsort(order)] / total)


def _pairs(place: Array, rank: Array, weight: Array, stop: Array) -> Array:
    """For each row, return the weight placed before its ``stop`` with a lower rank, and any."""
    if not len(used := np.flatnonzero(weight)):
        return np.zeros((2, len(rank)))
    lower = _weight_below(place[used], rank[used], weight[used], stop, rank)
    return np.array([lower, head_sums(np.bincount(place, weight, stop.max()))[stop]])


def _proportion_agreeing(seen: Outcomes, pairs: Array, reweighted: Array) -> Score:
    """Score each row's agreeing and comparable pairs, which have their weights.

    ``reweighted`` counts each pair as often as that row's chance of being followed divides it.
    """
    if not (total := pairs[1].sum()) > 0:
        return Score(np.nan, np.full(len(seen.rows), np.nan))
    value = float(pairs[0].sum() / total)
    own, load = (each[0] - value * each[1] for each in (pairs, reweighted))
    values = load / np.where(seen.known > 0, seen.known, 1)
    return Score(value, 2 * (own - load + seen.influence(values[:, None])[:, 0]) / total)


def uno_concordance(seen: Outcomes, risk: Array) -> Score:
    """Return the concordance up to the horizon, with pairs weighted for censoring.

    One who had a competing event first is never to have a counted one, as Wolbers has it.
    """
    rank = np.unique(risk, return_inverse=True)[1]
    place = 2 * np.unique(seen.end, return_inverse=True)[1] + ~seen.ended
    flipped, back = rank.max() - rank, place.max() - place
    once, spared = seen.known * seen.failed, seen.known * (seen.ended & ~seen.failed)
    twice = once * seen.censoring.inverse_weights
    as_event = twice * _pairs(back, rank, seen.weight, back)
    as_survivor = seen.weight * _pairs(place, flipped, twice, place)
    competing = np.zeros(1)
    if spared.any():
        competing = once * _pairs(place, rank, spared, place + 1)
        competing += spared * _pairs(back, flipped, once, back + 1)
    return _proportion_agreeing(seen, as_event + as_survivor + competing, 2 * as_event + competing)


def area_under_roc(seen: Outcomes, risk: Array) -> Score:
    """Return the chance that one who fails by the horizon is ranked above one who does not."""
    rank, first = np.unique(risk, return_inverse=True)[1], np.zeros(len(risk), dtype=np.intp)
    cases, controls = seen.known * seen.failed, seen.known * ~seen.failed
    pairs = cases * _pairs(first, rank, controls, first + 1)
    pairs += controls * _pairs(first, rank.max() - rank, cases, first + 1)
    return _proportion_agreeing(seen, pairs, pairs)
