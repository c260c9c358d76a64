"""The efficient weight g: the slope of the log hazard in the index, by local regression."""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np

from .. import tuning
from ..arrays import Array
from ..kernels.mesh import Mesh
from ..kernels.windows import WindowMoments, Windows
from ..survival.rank_bins import RankBins

# The power of the weights with which windows are pooled. The paper's ratio has a single window,
# which a high power imitates.
_SHARPNESS, _PUBLISHED_SHARPNESS = 2, 8


def estimate_weight(
    bins: RankBins,
    index: Array,
    width: Array,
    time_width: float,
    published: bool = False,
    fine: bool = False,
) -> LocalSlope:
    """Estimate g = d log hazard / dv.

        g(t, v) = [sum of k_i C_i]^-1 sum of k_i (v_i - M_i)

    The sums run over the events, with weights k_i that fall with distance from v and from the
    rank of t. M_i and C_i are the mean and covariance of the index in the local risk set.
    """
    windows = Windows(width, _PUBLISHED_SHARPNESS if published else _SHARPNESS, fine)
    may_mesh = not fine and bins.sample.landmarks is None
    return LocalSlope(WindowMoments(bins, index, windows, may_mesh), time_width, published)


def _read_all(weights: Array, table: Array) -> Array:
    """Return points x bins x columns: ``weights @ table[k]`` for each bin k."""
    wide = weights @ table.transpose(1, 0, 2).reshape(table.shape[1], -1)
    return wide.reshape(len(weights), len(table), -1)


def _read(weights: Array, table: Array, row_bin: Array) -> Array:
    """Return ``weights[i] @ table[row_bin[i]]`` for rows sorted by bin."""
    every = _read_all(weights, table[row_bin[0] : row_bin[-1] + 1])
    return every[np.arange(len(weights)), row_bin - row_bin[0]]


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
        self._repeated_events = moments.bins.repeated_events(time_width)
        self._ridge = tuning.G_RIDGE * moments.windows.reading_total() * np.eye(d)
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

    @cached_property
    def _from_repeats(self) -> Array:
        """Events x windows x columns: the part of the table that is the same subject's."""
        moments, d = self._moments, self._d
        z, own = moments.bins.sample.at_events(moments.z), self._own[moments.bins.event_bin]
        own[..., 1 : 1 + d] = own[..., :1] * z[:, None] - own[..., 1 : 1 + d]
        added = own[..., 1:] * moments.windows.weights(z)[..., None]
        return np.asarray(self._repeated_events @ added.reshape(len(z), -1)).reshape(added.shape)

    def at_events(self, shift: Array | None = None) -> Array:
        """Return g at each event, moved by ``shift``, leaving that subject out."""
        mesh = self._moments.mesh
        return self._solve(self._pooled(shift) if mesh is None else self._on_mesh(mesh, shift))

    def _on_mesh(self, mesh: Mesh, shift: Array | None) -> Array:
        """Do as `_pooled` for an event at each node and in each bin, and interpolate."""
        windows, bins, d = self._moments.windows, self._moments.bins, self._d
        near = self._moments.node_weights
        moved = near if shift is None else windows.weights(mesh.nodes + shift / windows.width)
        reading = moved**windows.sharpness
        own = _read_all(reading * near, self._own)
        own[..., 1 : 1 + d] = own[..., :1] * mesh.nodes[:, None] - own[..., 1 : 1 + d]
        pooled, own, sample = _read_all(reading, self._table), own[..., 1:], bins.sample
        read = partial(mesh.read, points=sample.event_rows, layer=bins.event_bin)
        if not sample.is_reweighted:
            return read(pooled - own)
        return read(pooled) - read(own) * sample.at_events(sample.sampling_weight)[:, None]

    def _pooled(self, shift: Array | None) -> Array:
        """Return what the other subjects give the table, as read at each event."""
        moments, d = self._moments, self._d
        windows, bins, sample = moments.windows, moments.bins, moments.bins.sample
        pooled = np.empty((len(sample.event_rows), d + d * d))
        for chunk in bins.chunks:
            rows, event_bin = sample.event_rows[chunk.events], bins.event_bin[chunk.events]
            if not len(rows):
                continue
            z, near = moments.z[rows], moments.row_weights(rows)
            moved = (
                near
                if shift is None
                else windows.weights(windows.scaled(moments.index[rows] + shift))
            )
            reading = np.square(moved) if windows.sharpness == 2 else moved**windows.sharpness
            own = _read(np.multiply(reading, near, out=near), self._own, event_bin)
            own[:, 1 : 1 + d] = own[:, :1] * z - own[:, 1 : 1 + d]
            pooled[chunk.events] = _read(reading, self._table, event_bin)
            pooled[chunk.events] -= own[:, 1:] * sample.sampling_weight[rows, None]
            if self._repeated_events is not None:
                repeated_events = self._from_repeats[chunk.events]
                pooled[chunk.events] -= np.einsum("ia,iac->ic", reading, repeated_events)
        return pooled

    def over_time(self, point: Array) -> Array:
        """Return g at one index value in every bin."""
        windows = self._moments.windows
        reading = windows.weights(windows.scaled(point[None]), windows.sharpness)[0]
        return self._solve(reading @ self._table)


class ShrunkSlope:
    """mean + flexibility (g - mean), with the mean of g over events of the given weights."""

    def __init__(self, slope: LocalSlope, weight: Array, g_shrinkage: float) -> None:
        self._slope, self._shrinkage, self._g = slope, g_shrinkage, slope.at_events()
        self._mean = weight @ self._g / weight.sum()

    def at_events(self, shift: Array | None = None) -> Array:
        """Return the shrunk g at each event, moved by ``shift``."""
        g = self._g if shift is None else self._slope.at_events(shift)
        return self._mean + self._shrinkage * (g - self._mean)
