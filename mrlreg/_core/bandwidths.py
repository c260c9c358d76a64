"""Default bandwidths. The constants are for 500 subjects with 400 events."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .sample import Array, Sample

K = dict(
    h1=0.19,
    h2=0.26,
    H=0.6,
    b=0.2,
    pw=0.7,
    bend=4,
    cH=0.2,
    cb=0.2,
    c1=0.17,
    c2=0.3,
    cpw=0.5,
    cst=0.1,
    jac=1.0,
    hc=0.5,
    floor=12.0,
)
# Axes differ by at most the square of this factor.
_MAX_STRETCH = 2.0


@dataclass(frozen=True, eq=False)
class Bandwidths:
    """Smoothing widths: in SDs of each principal axis of the index, and in event rank.

    Attributes
    ----------
    centering
        For the risk-set means. Its bias moves the root, so it is small.
    weight, time
        For g. Their bias only costs efficiency, so they are large.
    curve
        For predictions.
    """

    centering: Array
    weight: Array
    time: float
    curve: Array

    def widened(self, factor: float) -> Bandwidths:
        """Return smoother widths for the estimating equation."""
        return replace(
            self,
            centering=self.centering * factor**0.5,
            weight=self.weight * factor,
            time=self.time * factor,
        )


def rule_of_thumb(sample: Sample, d: int, steepness: Array | None = None) -> Bandwidths:
    """Return bandwidths for the sample size and, if known, the steepness of the hazard.

    ``steepness`` is the mean squared slope of the log hazard along each axis. Steep
    axes get narrow windows, and flat ones wide windows that keep the risk sets full.
    """
    size = sample.effective_size / 500
    events = size * sample.n_events / sample.copies.sum() / 0.8
    smooth = float(np.clip(events ** (-1 / 8), 0.55, 1.5))
    if d <= 1:
        centering, curve = K["h1"] * size ** (-1 / 3), K["c1"] * size ** (-1 / 4)
    else:
        centering = K["h2"] / 2 * d * size ** (-1 / (d + 1.7))
        curve = K["c2"] / 2 * d * size ** (-1 / (d + 3))
    shape, typical = np.ones(d), 0.0
    if steepness is not None and d > 0:
        shape = (0.3 + steepness) ** -K["pw"]
        shape = np.clip(shape / np.exp(np.log(shape).mean()), 1 / _MAX_STRETCH, _MAX_STRETCH)
        typical = float(np.exp(np.log(steepness + 1e-9).mean()))
    curve /= np.sqrt(1 + K["cst"] * typical)
    weight = K["H"] * smooth * (1 + 0.2 * max(d - 2, 0)) / np.sqrt(1 + K["cH"] * typical)
    return Bandwidths(
        centering * shape,
        weight * shape,
        K["b"] * smooth / np.sqrt(1 + K["cb"] * typical),
        curve * shape,
    )
