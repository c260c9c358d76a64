"""Average differences between local curves, for marginal effects."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache

import numpy as np

from ..arrays import Array
from .functionals import RemainingLife
from .neighbourhoods import Neighbourhoods
from .surface import Contrast


def average_contrasts(
    near: Neighbourhoods, pairs: Iterable[Contrast], weight: Array, time: float, tau: float
) -> tuple[Array, Array, Array]:
    """Return each average of (m(high) - m(low)) / step, with the sources of its error.

    These are the units' influence for a known index, and the gradient in the basis.
    """
    sample = near.sample

    @cache
    def at_node(node: tuple[float, ...]) -> tuple[float, Array, Array, Array, Array]:
        curve, width = near.curve(np.array(node))
        life = RemainingLife(curve, np.array([time]), tau)
        value = life.value[0] if life.support()[0][0] >= near.trim else np.nan
        return (
            value,
            life.gradient()[0] / width,
            near.typical_exog(curve),
            curve.rows,
            life.influence()[:, 0],
        )

    values, influences, gradients = [], [], []
    for high, low, step in pairs:
        kept = np.flatnonzero((weight > 0) & near.covers(high) & near.covers(low))
        # With nobody to average over, one unweighted row carries the NaN through.
        usable, kept = len(kept) > 0, kept if len(kept) else np.zeros(1, dtype=int)
        points = np.concatenate([high[kept], low[kept]]) * usable
        nodes, weights = near.interpolation(points)
        life, slope, typical, rows, effect = zip(
            *(at_node(tuple(node)) for node in nodes), strict=True
        )
        change = np.subtract(*np.split(weights @ np.array(life), 2))
        counted = weight[kept] * np.isfinite(change) * usable
        share = counted / step[kept] / (counted.sum() or np.nan)
        signed = np.concatenate([share, -share])
        values.append(share @ np.nan_to_num(change))
        influence = np.zeros(len(sample))
        for amount, members, each in zip(signed @ weights, rows, effect, strict=True):
            influence[members] += amount * each
        influences.append(influence)
        deviation = points - weights @ np.array(typical)
        gradients.append(((weights @ np.array(slope)).T * signed @ deviation).ravel())
    return np.array(values), sample.by_unit(np.transpose(influences)), np.array(gradients)
