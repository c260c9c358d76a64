"""Default bandwidths."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .. import tuning
from ..arrays import Array
from ..data.sample import Sample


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
    g_shrinkage
        The proportion that g keeps of its variation around its mean.
    """

    centering: Array
    weight: Array
    time: float
    curve: Array
    g_shrinkage: float = 1.0

    def widened(self, factor: float) -> Bandwidths:
        """Return smoother widths for the estimating equation."""
        return replace(
            self,
            centering=self.centering * factor**0.5,
            weight=self.weight * factor,
            time=self.time * factor,
        )


def effective_events(sample: Sample) -> float:
    """Return the number of equally weighted events, each counted once, that a sample is worth."""
    return sample.effective_size * sample.n_events / sample.repeats / sample.count()


def rule_of_thumb(sample: Sample, d: int) -> Bandwidths:
    """Return bandwidths from the sample size alone: a constant times a power of the size.

    For the risk-set means, the size is that of a stratum.
    """
    size = sample.effective_size / tuning.TUNED_SUBJECTS
    apart = sample.stratum_size / tuning.TUNED_SUBJECTS
    smooth = float(
        np.clip(
            (effective_events(sample) / tuning.TUNED_EVENTS) ** tuning.WEIGHT_RATE,
            *tuning.WEIGHT_RANGE,
        )
    )
    if d <= 1:
        centering = tuning.CENTERING * apart**tuning.CENTERING_RATE
        curve = tuning.CURVE * size**tuning.CURVE_RATE
    else:
        centering = tuning.JOINT_CENTERING * d * apart ** (-1 / (d + tuning.JOINT_CENTERING_OFFSET))
        curve = tuning.JOINT_CURVE * d * size ** (-1 / (d + tuning.JOINT_CURVE_OFFSET))
    weight = tuning.WEIGHT * smooth * (1 + tuning.WEIGHT_PER_INDEX * max(d - 2, 0))
    return Bandwidths(
        np.full(d, centering), np.full(d, weight), tuning.TIME * smooth, np.full(d, curve)
    )


def adapted(sample: Sample, mean_square_slope: Array, gain: float) -> Bandwidths:
    """Return bandwidths for a hazard whose log has this mean squared slope along each axis.

    Steep axes get narrow windows, and flat ones wide windows that keep risk sets full.
    A small ``gain`` in leave-one-out log likelihood widens the window of g.
    """
    rule = rule_of_thumb(sample, len(mean_square_slope))
    shape = (tuning.SHAPE_FLOOR + mean_square_slope) ** tuning.SHAPE_POWER
    shape = np.clip(
        shape / np.exp(np.log(shape).mean()), 1 / tuning.MAX_STRETCH, tuning.MAX_STRETCH
    )
    typical = float(np.exp(np.log(mean_square_slope + 1e-9).mean()))
    sharper = (1 + tuning.WEIGHT_NARROWING * typical) ** -0.5
    weak = min(np.hypot(1, tuning.WEAK_GAIN / max(gain, 1e-9)), tuning.MAX_WEAK_WIDENING)
    centering = rule.centering * max(np.sqrt(tuning.FLAT_HAZARD / (1 + mean_square_slope.max())), 1)
    if len(mean_square_slope) > 1:
        centering = centering * tuning.TILTED_WIDENING * np.sqrt(shape)
    return Bandwidths(
        centering=centering,
        weight=rule.weight * shape * sharper * weak,
        time=rule.time * sharper,
        curve=rule.curve * shape * (1 + tuning.CURVE_NARROWING * typical) ** -0.5,
    )


def g_shrinkage(sample: Sample, variance: float) -> float:
    """Return 1 - (noise / sum of squares)^4, for one index whose g has this variance.

    Where g varies no more than noise would, its mean serves better.
    """
    rule = rule_of_thumb(sample, 1)
    noise = tuning.NOISE_IN_G * tuning.WEIGHT * tuning.TIME / (rule.weight[0] * rule.time)
    squares = max(effective_events(sample) * variance, noise)
    # Rounding spares the work of shrinking by next to nothing.
    return round(1 - float(noise / squares) ** tuning.G_SHRINKAGE_POWER, 2)
