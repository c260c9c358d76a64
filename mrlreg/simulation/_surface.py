"""The average estimate of m over many samples, beside the truth."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._input.options import checks_options
from ._catalogue import get_design
from ._design import Design
from ._runner import fit_sample, replicate

_GRID = 21
_MIN_SURVIVAL = 0.1
# Those that the paper draws.
_PERCENTILES = (2.5, 50, 97.5)


@dataclass(frozen=True, eq=False)
class SimulatedSurface:
    """True and average estimated remaining life, from `run_surface`.

    Attributes
    ----------
    times, index : ndarray
        The times, and the true index values with one column an index.
    truth, estimate : ndarray
        Index values by times. The estimate is NaN where under a tenth survive, or where
        fewer than nine in ten fits gave a prediction.
    tau : float
        The horizon.
    estimator : str
        What was fitted.
    percentiles : ndarray
        The 2.5th, 50th and 97.5th percentiles of the estimates, each shaped like ``estimate``.
    """

    times: Array
    index: Array
    truth: Array
    estimate: Array
    tau: float
    estimator: str
    percentiles: Array | None = None


def _predict(
    design: Design,
    estimator: str,
    options: Mapping[str, Any],
    subjects: pd.DataFrame,
    times: Array,
    tau: float,
    data: pd.DataFrame,
) -> Array:
    result = fit_sample(design, data, estimator, **{"cov_type": "none", **options})
    if result.tau < tau:
        return np.full((len(subjects), len(times)), np.nan)
    return result.predict(subjects, times, tau=tau).to_numpy()


@checks_options
def run_surface(
    design: str | int | Design,
    n: int = 500,
    censoring: float | None = None,
    replicates: int = 50,
    seed: int | None = 0,
    *,
    estimator: str = "semiparametric",
    times: Any = None,
    index: Any = None,
    tau: float | None = None,
    n_jobs: int | None = None,
    progress: bool = True,
    fit_options: Mapping[str, Any] | None = None,
) -> SimulatedSurface:
    """Average the estimated remaining life over many samples of a design.

    Parameters
    ----------
    design, n, censoring, replicates, seed, estimator, n_jobs, progress, fit_options
        As for `run`.
    times : array_like, optional
        By default a grid up to the upper quartile of the observed times, or for several
        indices their lower quartile alone.
    index : array_like, optional
        True index values, of shape (k,) or (k, d); by default a grid over the central 90%.
        Each is scored at the average covariates that have it.
    tau : float, optional
        The horizon; by default the 90th percentile of the observed times.

    Returns
    -------
    SimulatedSurface
    """
    design = get_design(design)
    d, population = design.n_indices, design.sample(20_000, censoring, seed=999)
    exog = population[design.columns].to_numpy()
    true_index = exog @ design.basis
    early, late, end = population["time"].quantile([0.25, 0.75, 0.9])
    if times is None:
        times = np.linspace(0, late, _GRID) if d == 1 else [early]
    if index is None:
        low, high = np.quantile(true_index, [0.05, 0.95], axis=0)
        axes = np.linspace(low, high, _GRID).T
        index = np.stack(np.meshgrid(*axes), axis=-1)
    times = np.atleast_1d(np.asarray(times, dtype=float))
    index = np.asarray(index, dtype=float).reshape(-1, d)
    tau = float(end if tau is None else tau)
    regression = np.linalg.lstsq(true_index - true_index.mean(axis=0), exog, rcond=None)[0]
    subjects = pd.DataFrame(
        exog.mean(axis=0) + (index - true_index.mean(axis=0)) @ regression, columns=design.columns
    )
    task = partial(_predict, design, estimator, fit_options or {}, subjects, times, tau)
    draws = np.array(
        replicate(task, design, n, censoring, replicates, seed, n_jobs=n_jobs, progress=progress)
    )
    answered = np.isfinite(draws).sum(axis=0)
    shown = (answered >= 0.9 * replicates) & (design.true_survival(times, index) >= _MIN_SURVIVAL)
    estimate = np.where(shown, np.nansum(draws, axis=0) / np.maximum(answered, 1), np.nan)
    percentiles = np.nanpercentile(np.where(shown, draws, 0), _PERCENTILES, axis=0)
    percentiles[:, ~shown] = np.nan
    truth = design.true_mrl(times, index, tau)
    return SimulatedSurface(times, index, truth, estimate, tau, estimator, percentiles)
