"""The weight g: the slope of the log hazard in the index, by local regression.

Events are compared with their risk sets in Gaussian windows around fixed anchors,
within bins of event rank. The slope at a point pools the windows and bins near it.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .sample import Array, Sample, row_kron, tail_sums

_CHUNK_ROWS = 2048
_MAX_ANCHORS = 400
_BINS = 16
# In events: how strongly a slope is drawn to the pooled one where data are thin.
_RIDGE = 0.25


@dataclass(frozen=True, eq=False)
class _Chunk:
    """Consecutive rows, with their share in the few bins that they touch."""

    rows: slice
    targets: Array
    shares: Array
    events: slice


class RankBins:
    """Bins of event rank, and each row's exposure and event in them."""

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        counts = sample.event_counts
        level_bin = np.unique((sample.event_ranks * _BINS).astype(int), return_inverse=True)[1]
        totals = np.bincount(level_bin, counts)
        self.size = len(totals)
        self.centres = np.bincount(level_bin, counts * sample.event_ranks) / totals
        self.level_bin = level_bin
        self.event_bin = level_bin[sample.event_level]
        # How many bins' worth of events lie at or below each level.
        passed = (np.cumsum(counts) - (np.cumsum(totals) - totals)[level_bin]) / totals[level_bin]
        self._progress = np.concatenate([[0.0], level_bin + passed])
        self.chunks = [self._chunk(start) for start in range(0, len(sample), _CHUNK_ROWS)]

    def _chunk(self, start: int) -> _Chunk:
        sample = self.sample
        rows = slice(start, start + _CHUNK_ROWS)
        weight = sample.weight[rows]
        columns = np.arange(len(weight))
        # The first size + 1 lines hold steps of exposure, the others events.
        shares = np.zeros((2 * self.size + 1, len(weight)))
        for levels, sign in ((sample.exit_level, 1), (sample.entry_level, -1)):
            progress = self._progress[levels[rows]]
            whole = np.minimum(progress.astype(int), self.size - 1)
            shares[whole, columns] += sign * weight * (1 - (progress - whole))
            shares[whole + 1, columns] += sign * weight * (progress - whole)
        shares[0] = 0
        events = slice(*np.searchsorted(sample.event_rows, [rows.start, rows.stop]))
        offsets = sample.event_rows[events] - start
        shares[self.size + 1 + self.event_bin[events], offsets] = weight[offsets]
        targets = np.flatnonzero(shares.any(axis=1))
        return _Chunk(rows, targets, shares[targets], events)


@lru_cache(maxsize=64)
def _anchors(width: tuple[float, ...], sharpness: int, fine: bool) -> Array:
    """Return a lattice over the bulk of a standardised index, in window widths."""
    scale = np.array(width)
    spacing = np.sqrt(2 / sharpness) / (2 if fine else 1)
    radius = _reach(len(width)) + 0.7 * scale.min()
    while True:
        counts = (radius / scale / spacing).astype(int)
        if np.prod(2.0 * counts + 1) <= 400_000:
            lattice = np.indices(2 * counts + 1).reshape(len(width), -1).T - counts
            inside = spacing * lattice[np.linalg.norm(lattice * spacing * scale, axis=1) <= radius]
            if len(inside) <= _MAX_ANCHORS * (4 if fine else 1):
                return inside
        spacing *= 1.1


def _reach(d: int) -> float:
    """Distance in SDs past which points are treated as if they lay at that distance."""
    return 5.0 if d == 1 else 3.4


class Windows:
    """Gaussian windows of a given width, in SDs per axis, around the anchors.

    Slopes are read with the window weights raised to ``sharpness``. ``fine`` halves the
    spacing of the anchors, which leaves no lattice error to speak of.
    """

    def __init__(self, width: Array, sharpness: int = 2, fine: bool = False) -> None:
        self.width, self.sharpness = width, sharpness
        anchors = _anchors(tuple(width), sharpness, fine)
        self._expanded = np.column_stack(
            [anchors, -0.5 * (anchors**2).sum(axis=1), np.ones(len(anchors))]
        )

    def __len__(self) -> int:
        return len(self._expanded)

    def scaled(self, index: Array) -> Array:
        """Express points in window widths, with far ones pulled in."""
        reach = _reach(index.shape[1])
        distance = np.sqrt(np.einsum("ij,ij->i", index, index))
        return index * (reach / np.maximum(distance, reach))[:, None] / self.width

    def weights(self, z: Array, power: float = 1) -> Array:
        """Return points x anchors weights, raised to ``power``."""
        expanded = np.column_stack([z, np.ones(len(z)), -0.5 * np.einsum("ij,ij->i", z, z)])
        exponent = expanded @ (power * self._expanded.T)
        # The floor keeps products of weights clear of the slow subnormal numbers.
        return np.exp(np.maximum(exponent, -70, out=exponent), out=exponent)

    def reading_total(self) -> float:
        """Return the total reading weight at the centre; it is about the same everywhere."""
        return float(np.exp(self.sharpness * self._expanded[:, -2]).sum())


class WindowMoments:
    """Moments of the index among events and risk sets, by bin and window."""

    def __init__(self, bins: RankBins, index: Array, windows: Windows) -> None:
        self.bins, self.windows, self.index = bins, windows, index
        self.z = z = windows.scaled(index)
        d = z.shape[1]
        sums = np.zeros((2 * bins.size + 1, 1 + d + d * d, len(windows)))
        for chunk in bins.chunks:
            part = z[chunk.rows]
            powers = np.vstack([np.ones(len(part)), part.T, row_kron(part, part).T])
            weighted = (chunk.shares[:, None, :] * powers).reshape(-1, len(part))
            sums[chunk.targets] += (weighted @ windows.weights(part)).reshape(-1, *sums.shape[1:])
        sums = sums.transpose(0, 2, 1)
        risk, events = tail_sums(sums[1 : bins.size + 1])[:-1], sums[bins.size + 1 :]
        # The floor absorbs rounding error where entries cancel exits.
        self.at_risk = np.maximum(risk[..., 0], 0) + 1e-9
        self.events = events[..., 0]
        self.mean = risk[..., 1 : 1 + d] / self.at_risk[..., None]
        square = self.mean[..., :, None] * self.mean[..., None, :]
        self.spread = risk[..., 1 + d :] / self.at_risk[..., None] - square.reshape(
            bins.size, -1, d * d
        )
        self.excess = events[..., 1 : 1 + d] - self.events[..., None] * self.mean

    def smooth_in_time(self, table: Array, width: float) -> Array:
        """Pool a bins x windows table over nearby bins."""
        gaps = (self.bins.centres[:, None] - self.bins.centres) / width
        return (np.exp(-0.5 * gaps**2) @ table.reshape(len(table), -1)).reshape(table.shape)

    def leave_one_out_likelihood(self, time_width: float) -> float:
        """Return the gain in partial log likelihood over no covariates.

        Each event is scored by a relative hazard that was estimated without it.
        """
        bins, sample = self.bins, self.bins.sample
        totals = np.bincount(bins.event_bin, sample.weight[sample.event])
        share = self.at_risk / self.at_risk.sum(axis=1, keepdims=True)
        prior = 0.5
        expected = (
            self.smooth_in_time(share * self.events.sum(axis=1, keepdims=True), time_width) + prior
        )
        ratio = (self.smooth_in_time(self.events, time_width) + prior) / expected
        gain = -totals @ np.log((share * ratio).sum(axis=1))
        for chunk in bins.chunks:
            rows = sample.event_rows[chunk.events]
            near = self.windows.weights(self.z[rows])
            event_bin = bins.event_bin[chunk.events]
            others = ratio[event_bin] - near * sample.unit_weight[rows, None] / expected[event_bin]
            gain += sample.weight[rows] @ np.log(
                np.einsum("ia,ia->i", near, others) / near.sum(axis=1)
            )
        return float(gain)


def _read(weights: Array, table: Array, row_bin: Array) -> Array:
    """Return ``weights[i] @ table[row_bin[i]]`` for rows sorted by bin."""
    first, last = row_bin[0], row_bin[-1] + 1
    wide = weights @ table[first:last].transpose(1, 0, 2).reshape(table.shape[1], -1)
    return wide.reshape(len(weights), last - first, -1)[np.arange(len(weights)), row_bin - first]


class LocalSlope:
    """The estimate of g, per SD of the index.

    The efficient form divides by the spread of the risk set. The published form,
    the paper's ratio of hazard estimates, divides by the squared window width and
    weights each event by the inverse of its risk set.
    """

    def __init__(self, moments: WindowMoments, time_width: float, published: bool = False) -> None:
        self._moments = moments
        self._d = d = moments.z.shape[1]
        spread: Array = moments.spread
        event_weight: Array = np.ones_like(moments.events)
        if published:
            spread = np.broadcast_to(np.eye(d).ravel(), spread.shape)
            event_weight = 1 / np.maximum(moments.at_risk, 1)
        table = np.concatenate([moments.excess, moments.events[..., None] * spread], axis=2)
        table *= event_weight[..., None]
        self._table = moments.smooth_in_time(table, time_width)
        own = np.concatenate([np.ones_like(moments.mean[..., :1]), moments.mean, spread], axis=2)
        self._own = own * event_weight[..., None]
        self._ridge = _RIDGE * moments.windows.reading_total() * np.eye(d)
        if published:
            self._ridge *= (moments.events * event_weight).sum() / moments.events.sum()
        total = table.sum(axis=(0, 1))
        pooled = np.linalg.solve(total[d:].reshape(d, d) + self._ridge, total[:d])
        self._prior = self._ridge @ pooled

    def _solve(self, pooled: Array) -> Array:
        d = self._d
        excess, spread = pooled[:, :d] + self._prior, pooled[:, d:].reshape(-1, d, d) + self._ridge
        slope: Array
        if d == 1:
            slope = excess / spread[:, 0]
        elif d == 2:
            a, b, c = spread[:, 0, 0], spread[:, 0, 1], spread[:, 1, 1]
            x, y = excess.T
            slope = np.column_stack([c * x - b * y, a * y - b * x]) / (a * c - b * b)[:, None]
        else:
            slope = np.linalg.solve(spread, excess[..., None])[..., 0]
        return slope / self._moments.windows.width

    def at_events(self, shift: Array | None = None) -> Array:
        """Return g at each event, moved by ``shift``, leaving that subject out."""
        moments, d = self._moments, self._d
        windows, bins, sample = moments.windows, moments.bins, moments.bins.sample
        pooled = np.empty((len(sample.event_rows), d + d * d))
        for chunk in bins.chunks:
            rows, event_bin = sample.event_rows[chunk.events], bins.event_bin[chunk.events]
            if not len(rows):
                continue
            z = moments.z[rows]
            near = windows.weights(z)
            moved = (
                near
                if shift is None
                else windows.weights(windows.scaled(moments.index[rows] + shift))
            )
            reading = np.square(moved) if windows.sharpness == 2 else moved**windows.sharpness
            own = _read(np.multiply(reading, near, out=near), self._own, event_bin)
            own[:, 1 : 1 + d] = own[:, :1] * z - own[:, 1 : 1 + d]
            pooled[chunk.events] = _read(reading, self._table, event_bin)
            pooled[chunk.events] -= own[:, 1:] * sample.unit_weight[rows, None]
        return self._solve(pooled)

    def over_time(self, point: Array) -> Array:
        """Return g at one index value in every bin."""
        windows = self._moments.windows
        reading = windows.weights(windows.scaled(point[None]), windows.sharpness)[0]
        return self._solve(reading @ self._table)
