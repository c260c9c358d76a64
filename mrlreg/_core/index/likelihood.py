"""The leave-one-out likelihood that ranks directions."""

from __future__ import annotations

import numpy as np

from .windows import WindowCounts

# Events added to both the observed and the expected count, so that no ratio is 0 or infinite.
_PRIOR_EVENTS = 0.5


def leave_one_out_likelihood(counts: WindowCounts, time_width: float) -> float:
    """Return the gain in partial log likelihood over no covariates.

        sum over events of log { r_-i(Z_i, v_i) / risk-set mean of r(Z_i, v) }

    r is observed over expected events in a window, and r_-i leaves subject i out.
    """
    bins, sample = counts.bins, counts.bins.sample
    totals = np.bincount(bins.event_bin, sample.weight[sample.event])
    share = counts.at_risk / counts.at_risk.sum(axis=1, keepdims=True)
    unrelated = share * counts.events.sum(axis=1, keepdims=True)
    expected = counts.smooth_in_time(unrelated, time_width) + _PRIOR_EVENTS
    ratio = (counts.smooth_in_time(counts.events, time_width) + _PRIOR_EVENTS) / expected
    gain = -totals @ np.log((share * ratio).sum(axis=1))
    if (twins := bins.twins(time_width)) is not None:
        twins = twins @ counts.row_weights(sample.event_rows)
    for chunk in bins.chunks:
        rows = sample.event_rows[chunk.events]
        near = counts.row_weights(rows)
        event_bin = bins.event_bin[chunk.events]
        own = near * sample.unit_weight[rows, None] + (0 if twins is None else twins[chunk.events])
        others = ratio[event_bin] - own / expected[event_bin]
        gain += sample.weight[rows] @ np.log(np.einsum("ia,ia->i", near, others) / near.sum(axis=1))
    return float(gain) / sample.repeats
