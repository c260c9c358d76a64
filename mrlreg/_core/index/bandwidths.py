"""Default bandwidths."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..data.sample import Sample

# The widths below were tuned by simulation at this size. The rates carry them to other sizes.
_SUBJECTS, _EVENTS = 500, 400
# For one index, in SDs. Squared bias must shrink faster than n^-1/2 in the root, and than the
# SE in a curve, so both rates undersmooth.
_CENTERING, _CENTERING_RATE = 0.2, -1 / 3
_CURVE, _CURVE_RATE = 0.16, -1 / 4
# For d indices the width is this times d, and the rate -1 / (d + offset), to keep windows full.
_JOINT_CENTERING, _JOINT_CENTERING_OFFSET = 0.125, 1.7
_JOINT_CURVE, _JOINT_CURVE_OFFSET = 0.135, 3
# g is a derivative, so its widths shrink slowly, and within limits: finer windows cost time,
# and wider ones miss a U shape. Each index past the second widens them by a share.
_WEIGHT, _TIME, _WEIGHT_RATE = 0.6, 0.2, -1 / 8
_WEIGHT_RANGE = (0.55, 1.5)
_WEIGHT_PER_INDEX = 0.2
# The hazard's window in event rank is this times events^rate, which undersmooths.
_HAZARD_WIDTH, _HAZARD_RATE = 0.4, -1 / 3

# An axis gets a width in proportion to (floor + steepness)^power, so that a flat one stays
# finite. Axes differ by at most the square of the stretch.
_SHAPE_FLOOR, _SHAPE_POWER, _MAX_STRETCH = 0.3, -0.7, 2.0
# A steep hazard varies within a window: widths shrink by sqrt(1 + this x steepness).
_WEIGHT_NARROWING, _CURVE_NARROWING = 0.2, 0.1
# Where 1 + steepness is below this, centering has little bias and is widened.
_FLAT_HAZARD = 2.2
# Where the index gains less log likelihood than this, the shape of g is mostly noise,
# and its window widens by up to the factor.
_WEAK_GAIN, _MAX_WEAK_WIDENING = 5.0, 3.0
# Tilting absorbs the hazard's slope within a window, so the window can be wider.
_TILTED_WIDENING = 1.3
# Noise alone gives g a sum of squares of about this at the tuned widths. The high power leaves
# g alone from twice that.
_NOISE_IN_G, _FLEXIBILITY_POWER = 6, 4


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
    flexibility
        The share that g keeps of its variation around its mean.
    """

    centering: Array
    weight: Array
    time: float
    curve: Array
    flexibility: float = 1.0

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


def hazard_width(events: float) -> float:
    """Return the width, in event rank, of the window over which a hazard is averaged."""
    return float(_HAZARD_WIDTH * max(events, 1) ** _HAZARD_RATE)


def rule_of_thumb(sample: Sample, d: int) -> Bandwidths:
    """Return bandwidths from the sample size alone: a constant times a power of the size.

    For the risk-set means, the size is that of a stratum.
    """
    size, apart = sample.effective_size / _SUBJECTS, sample.stratum_size / _SUBJECTS
    smooth = float(np.clip((effective_events(sample) / _EVENTS) ** _WEIGHT_RATE, *_WEIGHT_RANGE))
    if d <= 1:
        centering, curve = _CENTERING * apart**_CENTERING_RATE, _CURVE * size**_CURVE_RATE
    else:
        centering = _JOINT_CENTERING * d * apart ** (-1 / (d + _JOINT_CENTERING_OFFSET))
        curve = _JOINT_CURVE * d * size ** (-1 / (d + _JOINT_CURVE_OFFSET))
    weight = _WEIGHT * smooth * (1 + _WEIGHT_PER_INDEX * max(d - 2, 0))
    return Bandwidths(np.full(d, centering), np.full(d, weight), _TIME * smooth, np.full(d, curve))


def adapted(sample: Sample, steepness: Array, gain: float) -> Bandwidths:
    """Return bandwidths for a hazard whose log has this mean squared slope along each axis.

    Steep axes get narrow windows, and flat ones wide windows that keep risk sets full.
    A small ``gain`` in leave-one-out log likelihood widens the window of g.
    """
    rule = rule_of_thumb(sample, len(steepness))
    shape = (_SHAPE_FLOOR + steepness) ** _SHAPE_POWER
    shape = np.clip(shape / np.exp(np.log(shape).mean()), 1 / _MAX_STRETCH, _MAX_STRETCH)
    typical = float(np.exp(np.log(steepness + 1e-9).mean()))
    sharper = (1 + _WEIGHT_NARROWING * typical) ** -0.5
    weak = min(np.hypot(1, _WEAK_GAIN / max(gain, 1e-9)), _MAX_WEAK_WIDENING)
    centering = rule.centering * max(np.sqrt(_FLAT_HAZARD / (1 + steepness.max())), 1)
    if len(steepness) > 1:
        centering = centering * _TILTED_WIDENING * np.sqrt(shape)
    return Bandwidths(
        centering=centering,
        weight=rule.weight * shape * sharper * weak,
        time=rule.time * sharper,
        curve=rule.curve * shape * (1 + _CURVE_NARROWING * typical) ** -0.5,
    )


def flexibility(sample: Sample, variance: float) -> float:
    """Return 1 - (noise / sum of squares)^4, for one index whose g has this variance.

    Where g varies no more than noise would, its mean serves better.
    """
    rule = rule_of_thumb(sample, 1)
    noise = _NOISE_IN_G * _WEIGHT * _TIME / (rule.weight[0] * rule.time)
    squares = max(effective_events(sample) * variance, noise)
    # Rounding spares the work of shrinking by next to nothing.
    return round(1 - float(noise / squares) ** _FLEXIBILITY_POWER, 2)
