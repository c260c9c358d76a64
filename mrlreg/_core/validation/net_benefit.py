"""The net benefit of treating those whose predicted risk is over a threshold."""

from __future__ import annotations

import numpy as np

from ..arrays import TINY, Array, tail_sums
from ..survival.prediction_error import Outcomes


def net_benefit(seen: Outcomes, risk: Array, thresholds: Array) -> Array:
    """Return true positives less false ones times the threshold's odds, for each subject.

    The risk of those treated is their own Aalen-Johansen or Kaplan-Meier estimate.
    """
    times = np.unique(seen.end[seen.ended])
    level, benefits = np.searchsorted(times, seen.end, "right"), []
    for threshold in thresholds:
        treated = np.flatnonzero(risk > threshold)
        leaving, ending, failing = (
            np.bincount(level[treated], (seen.weight * marks)[treated], len(times) + 1)
            for marks in (1, seen.ended, seen.failed)
        )
        at_risk = np.maximum(tail_sums(leaving)[:-1], TINY)
        alive = np.cumprod(np.append(1, 1 - ending / at_risk))[:-1]
        failed = alive @ (failing / at_risk)
        benefits.append(leaving.sum() * (failed - threshold) / (1 - threshold))
    return np.array(benefits)
