"""The fixed subjects and times at which predictions are scored."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from .._core.arrays import Array
from ._design import Design

_POPULATION = 20_000
_MIN_SURVIVAL = 0.25


@dataclass(frozen=True, eq=False)
class Interior:
    """Subjects, times and the truth; ``scored`` marks where at least a quarter survive."""

    subjects: pd.DataFrame
    times: Array
    tau: float
    truth: Array
    scored: Array


@lru_cache(maxsize=64)
def interior(design: Design, censoring: float | None) -> Interior:
    """Choose points that do not depend on any fit.

    With one index the subjects sit at its 10th, 30th, 50th, 70th and 90th percentiles. With
    more, they are the first eight of a large sample in the central 70% of the indices. Times run
    from 0 to the median observed time, and the horizon is the 90th percentile.
    """
    data = design.sample(_POPULATION, censoring, seed=999)
    index = data[design.columns].to_numpy() @ design.basis
    if design.n_indices == 1:
        rows = np.argsort(index[:, 0], kind="stable")[_POPULATION // 10 :: _POPULATION // 5]
    else:
        centred = index - index.mean(axis=0)
        distance = np.einsum("ij,ij->i", centred @ np.linalg.inv(np.cov(index.T)), centred)
        rows = np.flatnonzero(distance < np.quantile(distance, 0.7))[:8]
    *later, tau = np.quantile(data["time"], [0.1, 0.2, 0.3, 0.4, 0.5, 0.9], method="lower")
    times = np.unique([0, *later])
    scored = design.true_survival(times, index[rows]) >= _MIN_SURVIVAL
    subjects = data[design.columns].iloc[rows].reset_index(drop=True)
    return Interior(subjects, times, float(tau), design.true_mrl(times, index[rows], tau), scored)
