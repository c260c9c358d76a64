"""Columns, and combinations of columns, in which nearly all events have one value."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from .. import tuning
from ..arrays import TINY, Array
from ..data.outliers import outlying_rows
from ..data.sample import Sample
from ..data.whitening import Whitening

# In SDs: differences and weights below this are rounding error.
_SAME = 1e-7
# A direction that is sparse among all events is so among these, which are quicker to search.
_SCREENED_EVENTS = 1000


@dataclass(frozen=True, eq=False)
class SparseDirection:
    """A combination of columns that has its usual value in all but a few events.

    Attributes
    ----------
    weights
        One for each column.
    usual
        That value.
    gap
        The root mean square distance from that value, among the rows that have another.
    subjects, events, units
        The number of those subjects, of their events, and of the clusters or subjects
        with these events.
    """

    weights: Array
    usual: float
    gap: float
    subjects: int
    events: int
    units: int

    @property
    def columns(self) -> list[int]:
        """The positions of the columns involved."""
        return np.flatnonzero(self.weights).tolist()

    def effect(self, whitening: Whitening) -> Array:
        """Return what takes whitened coefficients to the effect of being one of these subjects."""
        whitened = np.linalg.solve(whitening.matrix, self.weights)
        return whitened * self.gap / (whitened @ whitened)


def allow_for_skew(
    covariance: Array, whitening: Whitening, directions: Iterable[SparseDirection]
) -> Array:
    """Enlarge the variance of each sparse effect by 1 + 5 / k^2, for k events or clusters.

    ``covariance`` is that of one or more sets of whitened coefficients.
    """
    for direction in directions:
        effect = direction.effect(whitening)
        for row in np.kron(np.eye(len(covariance) // len(effect)), effect):
            shared = covariance @ row
            added = tuning.SKEW_ALLOWANCE / max(direction.units, 1) ** 2
            covariance = covariance + added * np.outer(shared, shared) / (row @ shared + TINY)
    return covariance


def sparse_directions(sample: Sample, blocks: Iterable[list[int]] = ()) -> list[SparseDirection]:
    """Search each column, then the sum of each block, then any combination.

    The sum of a factor's dummies singles out its base level.
    """
    p = sample.exog.shape[1]
    if not p:
        return []
    step = -(-len(sample.event_rows) // _SCREENED_EVENTS)
    screened = sample.exog[sample.event_rows[::step]]
    if step > 1 and sample.groups is None and _is_well_spread(screened):
        return []
    # Beside a gross outlier, all the others would look the same.
    if (outlying := outlying_rows(sample)).any():
        sample = sample.take(np.flatnonzero(~outlying))
    own, frequency = sample.at_events(sample.exog), sample.frequency[sample.event]
    scale = sample.exog.std(axis=0)
    sums = (np.isin(range(p), block) * 1.0 for block in blocks if len(block) > 1)
    found: list[SparseDirection] = []
    for weights in (*np.eye(p), *sums, *_flat_combinations(own / scale, frequency, scale)):
        if (direction := _if_sparse(sample, own, weights, scale)) is not None:
            known = np.array([each.weights * scale for each in (*found, direction)])
            if np.linalg.matrix_rank(known, rtol=_SAME) > len(found):
                found.append(direction)
    return found


def _spread_of(own: Array, frequency: Array) -> tuple[Array, Array]:
    """Return each event's leverage, and a basis of the directions in which none differs."""
    centred = (own - frequency @ own / frequency.sum()) * np.sqrt(frequency)[:, None]
    left, values, right = np.linalg.svd(centred, full_matrices=len(own) < own.shape[1])
    rank = np.count_nonzero(values > _SAME * np.sqrt(frequency.sum()))
    return np.square(left[:, :rank]).sum(axis=1) / frequency, right[rank:]


def _is_well_spread(own: Array) -> bool:
    spread = own.std(axis=0)
    leverage, flat = _spread_of(own / np.where(spread > 0, spread, 1), np.ones(len(own)))
    return not len(flat) and leverage.max() < 1 / (tuning.SPARSE_EVENTS + 1)


def _flat_combinations(own: Array, frequency: Array, scale: Array) -> Iterator[Array]:
    """Yield the directions that go flat once the events of highest leverage are left out.

    Each of k events that alone carry a direction has a leverage of about 1 / k or more.
    """
    leverage = _spread_of(own, frequency)[0]
    # Enough must stay for a flat direction to mean something.
    spare = max(len(own) - own.shape[1], 0) // 2
    left_out = min(np.count_nonzero(leverage >= 1 / (tuning.SPARSE_EVENTS + 1)), spare)
    stay = np.argsort(leverage, kind="stable")[: len(own) - left_out]
    flat = _spread_of(own[stay], frequency[stay])[1]
    if len(flat):
        # The reduced echelon form takes a mixture of sparse directions apart.
        pivots = linalg.qr(flat, mode="r", pivoting=True)[1][: len(flat)]
        for weights in np.linalg.solve(flat[:, pivots], flat):
            yield np.where(np.abs(weights) > np.sqrt(_SAME), weights, 0) / scale


def _if_sparse(sample: Sample, own: Array, weights: Array, scale: Array) -> SparseDirection | None:
    columns, frequency = np.flatnonzero(weights), sample.frequency[sample.event]
    values, tolerance = own[:, columns] @ weights[columns], _SAME * np.abs(weights) @ scale
    order = np.argsort(values, kind="stable")
    usual = values[order[np.searchsorted(np.cumsum(frequency[order]), frequency.sum() / 2)]]
    unusual = np.abs(values - usual) > tolerance
    events = units = sample.count(sample.event_rows[unusual])
    if sample.groups is not None:
        units = len(np.unique(sample.groups[sample.event][unusual]))
    # Unless many events share the value, it is the whole sample that is small, not a part.
    shared = not events or sample.count(sample.event) - events >= max(
        events, tuning.SPARSE_EVENTS + 1
    )
    if units > tuning.SPARSE_EVENTS or not shared:
        return None
    gaps = sample.exog[:, columns] @ weights[columns] - usual
    rows = np.abs(gaps) > tolerance
    if not rows.any():
        return None
    gap = float(np.sqrt(np.average(gaps[rows] ** 2, weights=sample.frequency[rows])))
    return SparseDirection(weights, float(usual), gap, sample.count(rows), events, units)
