"""Default bandwidths. The constants are for 500 subjects with 400 events."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .sample import Array, Sample

# Axes differ by at most the square of this factor.
_MAX_STRETCH = 2.0
# Where the index gains less log likelihood than this, the shape of g is mostly noise.
_WEAK_GAIN = 5.0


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
        For predictions. It shrinks fast enough for bias to stay below the SE.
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


def _effective_events(sample: Sample) -> float:
    return sample.effective_size * sample.n_events / float(sample.copies.sum())


def rule_of_thumb(sample: Sample, d: int) -> Bandwidths:
    """Return bandwidths from the sample size alone."""
    size = sample.effective_size / 500
    smooth = float(np.clip((_effective_events(sample) / 400) ** (-1 / 8), 0.55, 1.5))
    if d <= 1:
        centering, curve = 0.2 * size ** (-1 / 3), 0.16 * size ** (-1 / 4)
    else:
        centering = 0.125 * d * size ** (-1 / (d + 1.7))
        curve = 0.135 * d * size ** (-1 / (d + 3))
    weight = 0.6 * smooth * (1 + 0.2 * max(d - 2, 0))
    return Bandwidths(np.full(d, centering), np.full(d, weight), 0.2 * smooth, np.full(d, curve))


def adapted(sample: Sample, steepness: Array, gain: float) -> Bandwidths:
    """Return bandwidths for a hazard whose log has this mean squared slope along each axis.

    Steep axes get narrow windows, and flat ones wide windows that keep risk sets full.
    A small ``gain`` in leave-one-out log likelihood widens the window of g.
    """
    rule = rule_of_thumb(sample, len(steepness))
    shape = (0.3 + steepness) ** -0.7
    shape = np.clip(shape / np.exp(np.log(shape).mean()), 1 / _MAX_STRETCH, _MAX_STRETCH)
    typical = float(np.exp(np.log(steepness + 1e-9).mean()))
    sharper = (1 + 0.2 * typical) ** -0.5
    weak = min(np.hypot(1, _WEAK_GAIN / max(gain, 1e-9)), 3.0)
    centering = rule.centering * max(np.sqrt(2.2 / (1 + steepness.max())), 1)
    if len(steepness) > 1:
        # Tilting absorbs the hazard's slope within a window, so the window can be wider.
        centering = centering * 1.3 * np.sqrt(shape)
    return Bandwidths(
        centering=centering,
        weight=rule.weight * shape * sharper * weak,
        time=rule.time * sharper,
        curve=rule.curve * shape * (1 + 0.1 * typical) ** -0.5,
    )
