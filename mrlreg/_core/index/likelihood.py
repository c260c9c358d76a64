"""The leave-one-out likelihood that ranks directions."""

from __future__ import annotations

import numpy as np

from .windows import WindowMoments

# Events added to both the observed and the expected count, so that no ratio is 0 or infinite.
_PRIOR_EVENTS = 0.5


def leave_one_out_likelihood(moments: WindowMoments, time_width: float) -> float:
    """Return the gain in partial log likelihood over no covariates.

        sum over events of log { r_-i(Z_i, v_i) / risk-set mean of r(Z_i, v) }

    r is observed over expected events in a window, and r_-i leaves subject i out.
    """
    bins, sample = moments.bins, moments.bins.sample
    totals = np.bincount(bins.event_bin, sample.weight[sample.event])
    share = moments.at_risk / moments.at_risk.sum(axis=1, keepdims=True)
    unrelated = share * moments.events.sum(axis=1, keepdims=True)
    expected = moments.smooth_in_time(unrelated, time_width) + _PRIOR_EVENTS
    ratio = (moments.smooth_in_time(moments.events, time_width) + _PRIOR_EVENTS) / expected
    gain = -totals @ np.log((share * ratio).sum(axis=1))
    if (twins := bins.twins(time_width)) is not None:
        twins = twins @ moments.windows.weights(sample.at_events(moments.z))
    for chunk in bins.chunks:
        rows = sample.event_rows[chunk.events]
        near = moments.windows.weights(moments.z[rows])
        event_bin = bins.event_bin[chunk.events]
        own = near * sample.unit_weight[rows, None] + (0 if twins is None else twins[chunk.events])
        others = ratio[event_bin] - own / expected[event_bin]
        gain += sample.weight[rows] @ np.log(np.einsum("ia,ia->i", near, others) / near.sum(axis=1))
    return float(gain) / sample.repeats
