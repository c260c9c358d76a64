"""The risk set of each event, weighted by nearness in the index."""

from __future__ import annotations

import numpy as np

from .. import tuning
from ..arrays import Array
from ..kernels.sums import kernel_sums
from .equation import Equation, Projection


def tilt(g: Array, width: Array) -> Array:
    """Return h g, the move in bandwidths that centres an event's kernel at v + h^2 g.

    Since K(u - h g) is proportional to K(u) exp(u h g), that weights the risk set by its
    local relative hazard.
    """
    return np.clip(g * width, -tuning.MAX_TILT, tuning.MAX_TILT)


def trimming_weight(others: Array, trim: float) -> Array:
    """Return min(others / trim, 1), the proportion of an event that trimming keeps.

    ``others`` is the kernel weight of the other subjects at risk.
    """
    return np.clip(others / trim, 0, 1) if trim > 0 else np.ones_like(others)


class LocalRiskSets:
    """Averages over the events' local risk sets, and martingale residuals.

    Attributes
    ----------
    centres
        Where each event's kernel is centred.
    at_risk
        The kernel weight of each event's risk set.
    trim_weight, event_weight
        The proportion of each event that trimming keeps, and that times its row's weight.
    """

    def __init__(self, equation: Equation, projection: Projection) -> None:
        self._sample = sample = equation.sample
        width, timeline = equation.width, equation.timeline
        own, z = sample.sampling_weight[sample.event, None], projection.index / width
        self.centres = sample.at_events(projection.index)
        if equation.tilted:
            move = tilt(projection.g, width)
            self.centres = self.centres + move * width
            own = own * np.exp(-0.5 * (move**2).sum(axis=1, keepdims=True))
        moved = self.centres / width if equation.tilted else None
        self._sums = kernel_sums(timeline, z, equation.exact, moved)
        # An event is in its own risk set; the floor only absorbs the lattice's error.
        self.at_risk = np.maximum(self._sums.over_risk_sets(sample.weight[:, None]), own / 2)
        self.trim_weight = trimming_weight(self.at_risk - own, equation.trim)
        self.event_weight = sample.weight[sample.event, None] * self.trim_weight

    def mean(self, values: Array) -> Array:
        """Return, for each event i, sum_j K_ij Y_j(Z_i) values_j / sum_j K_ij Y_j(Z_i)."""
        sums = self._sums.over_risk_sets(self._sample.weighted(values))
        sums /= self.at_risk
        return sums

    def expected(self, values: Array) -> Array:
        """Return, for each row j, the integral of ``values`` against Y_j dLambda(t, v_j).

        That divides each event's values among its local risk set.
        """
        shared = self._sums.over_events(values * (self.event_weight / self.at_risk))
        return self._sample.weighted(shared)

    def residuals(self, values: Array, expected: Array | None = None) -> Array:
        """Return, for each row j, the integral of ``values`` against dM_j = dN_j - Y_j dLambda.

        Pass what `expected` gives for them, if that is known.
        """
        residuals = self.expected(-values) if expected is None else -expected
        residuals[self._sample.event_rows] += values * self.event_weight
        return residuals
