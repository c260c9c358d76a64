"""Scores and calibration as tables."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._core.curves.local.groups import quantile_groups, restricted_mean
from ..._core.data.sample import Sample
from ..._core.validation.scorecard import Estimate, Scorecard, score_limits
from ..._input.options import significance_level
from ..._tables.estimates import COLUMNS, critical_value

_GROUPED = ["n", "predicted", "observed", "observed_se", "observed_ci_lower", "observed_ci_upper"]


def critical_for(card: Scorecard, alpha: float) -> float:
    """Return the normal critical value, or with clusters Student's."""
    groups = card.seen.sample.groups
    df = np.inf if groups is None else max(len(np.unique(groups[card.seen.rows])) - 1, 1)
    return float(critical_value(significance_level(alpha), df))


def score_frame(card: Scorecard, scores: Mapping[str, Estimate], alpha: float) -> pd.DataFrame:
    """Return some scores with their limits."""
    z = critical_for(card, alpha)
    rows = [[*own, *score_limits(name, own, z)] for name, own in scores.items()]
    frame = pd.DataFrame(rows, list(scores), COLUMNS[:4], dtype=float)
    frame.attrs.update(time=card.seen.time, tau=card.seen.tau)
    return frame


def grouped_calibration(
    sample: Sample, life: Array, span: tuple[float, float], count: int, alpha: float
) -> pd.DataFrame:
    """Set the mean prediction of each of some groups beside its own restricted mean."""
    z, (start, horizon) = critical_value(significance_level(alpha)), span
    group, rows = quantile_groups(life, sample.weight, count), []
    for members in (np.flatnonzero(group == k) for k in range(group.max() + 1)):
        observed, variance = restricted_mean(sample, members, start, horizon)
        predicted = np.average(life[members], weights=sample.weight[members])
        if sample.focus is not None:
            predicted, observed = horizon - start - np.array([predicted, observed])
        error = np.sqrt(variance)
        limits = np.clip([observed - z * error, observed + z * error], 0, horizon - start)
        rows.append((int(sample.frequency[members].sum()), predicted, observed, error, *limits))
    table = pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="group"), _GROUPED)
    table.attrs.update(time=start, tau=horizon)
    return table
