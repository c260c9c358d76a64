"""Finding values that must be mistakes, and those that lie far out in a long tail."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from .. import tuning
from ..arrays import Array
from .sample import Sample
from .whitening import independent_columns


def far_values(sample: Sample) -> Iterator[tuple[int, Array]]:
    """Yield each variable that has a far value, with each row's distance from its median."""
    for column, median, unit in sample.far_variables:
        yield column, np.abs(sample.user_variables[:, column] - median) / unit


def _mistaken(distance: Array, frequency: Array) -> Array:
    """Mark the far values that a gap parts from the rest, and that no long tail would explain."""
    if not (far := np.count_nonzero(distance > tuning.OUTLIER_RANGES)):
        return np.zeros(len(distance), dtype=bool)
    top = np.argsort(-distance, kind="stable")[: far + tuning.TAIL_VALUES + 1]
    top = top[distance[top] > 0]
    logs, copies = np.log(distance[top]), np.minimum(frequency[top], tuning.TAIL_VALUES + 1)
    for count in range(far, 0, -1):
        near = slice(count, count + tuning.TAIL_VALUES + 1)
        tail = np.repeat(logs[near], copies[near].astype(int))[: tuning.TAIL_VALUES + 1]
        # Hill's estimate: the gap that such a tail leaves, on average, below its largest value.
        usual = np.mean(tail - tail[-1])
        if logs[count - 1] - logs[count] > max(
            np.log(tuning.OUTLIER_GAP), tuning.TAIL_GAPS * usual
        ):
            return np.asarray(distance >= distance[top[count - 1]])
    return np.zeros(len(distance), dtype=bool)


def mistaken_values(sample: Sample) -> dict[int, Array]:
    """Return the variables that have a gross outlier, each with a mark for those rows."""
    marks = {k: _mistaken(distance, sample.frequency) for k, distance in far_values(sample)}
    return {k: rows for k, rows in marks.items() if rows.any()}


def _if_dispensable(sample: Sample, marks: Iterable[Array]) -> Array:
    """Mark the rows that any of the ``marks`` has, unless they alone identify some coefficient."""
    marked = np.any([np.zeros(len(sample), dtype=bool), *marks], axis=0)
    if marked.any():
        rest = sample.take(np.flatnonzero(~marked))
        columns = independent_columns(rest.exog, rest.within_strata(rest.exog))
        marked &= len(columns) == sample.exog.shape[1] and rest.event.sum() >= 2
    return marked


def outlying_rows(sample: Sample) -> Array:
    """Mark the rows with a gross outlier, which a fit sets aside."""
    return _if_dispensable(sample, mistaken_values(sample).values())


def tail_rows(sample: Sample) -> Array:
    """Mark the rows that lie so far out in a tail that they would steer an index by themselves.

    A transform that draws the tail in leaves no such row.
    """

    def far_rows(own: Sample) -> Array:
        marks = (distance > tuning.STEERING_RANGES for _, distance in far_values(own))
        return np.any([np.zeros(len(sample), dtype=bool), *marks], axis=0)

    far = far_rows(sample)
    if far.any() and sample.variables is not None:
        far &= far_rows(replace(sample, variables=None))
    return _if_dispensable(sample, [far])


def kept_rows(sample: Sample) -> tuple[Array, Array]:
    """Return the rows that a fit keeps, and those of them from which it estimates the index."""
    kept = np.flatnonzero(~outlying_rows(sample))
    return kept, kept[~tail_rows(sample.take(kept) if len(kept) < len(sample) else sample)]
