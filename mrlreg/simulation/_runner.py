"""Repeated fits to synthetic samples, scored against the truth."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from .._caller import noting_warnings
from .._core.arrays import Array
from .._input.options import checks_options, choice, significance_level, whole_number
from .._models.classical import AdditiveMRL, ProportionalMRL
from .._models.index import MRLRegression
from .._models.index_options import parameter_names
from .._parallel import run_replicates
from ..exceptions import InputError, MRLWarning
from ._catalogue import get_design
from ._design import Design
from ._interior import Interior, interior
from ._results import SimulationResults

ESTIMATORS = ("semiparametric", "proportional", "ipcw", "additive")
Outcome = TypeVar("Outcome")


def fit_sample(
    design: str | int | Design,
    data: pd.DataFrame,
    estimator: str = "semiparametric",
    **fit_options: Any,
) -> Any:
    """Fit a sample of a design as a user would, knowing only the number of indices.

    Parameters
    ----------
    design : str, int or Design
        Gives the formula, and any weights or groups.
    data : DataFrame
        A sample of it.
    estimator : {"semiparametric", "proportional", "ipcw", "additive"}
        `MRLRegression`, `ProportionalMRL` by either method, or `AdditiveMRL`.
    **fit_options
        Passed to ``fit``.

    Returns
    -------
    results
    """
    design = get_design(design)
    options: dict[str, Any] = dict(design.model_options)
    model: Any = AdditiveMRL if estimator == "additive" else ProportionalMRL
    if choice("estimator", estimator, ESTIMATORS) == "semiparametric":
        model, options["n_indices"] = MRLRegression, design.n_indices
    defaults = {"progress": False} | ({"method": "ipcw"} if estimator == "ipcw" else {})
    return model.from_formula(design.formula, data, **options).fit(**defaults | fit_options)


def _on_sample(
    task: Callable[[pd.DataFrame], Outcome],
    design: Design,
    n: int,
    censoring: float | None,
    rng: np.random.Generator,
) -> Outcome:
    with noting_warnings(hold=MRLWarning):
        return task(design.sample(n, censoring, rng))


@checks_options
def replicate(
    task: Callable[[pd.DataFrame], Outcome],
    design: str | int | Design,
    n: int = 500,
    censoring: float | None = None,
    replicates: int = 200,
    seed: int | None = 0,
    *,
    n_jobs: int | None = None,
    progress: bool = True,
) -> list[Outcome]:
    """Apply any function to many samples of a design, with mrlreg's warnings silenced.

    Parameters
    ----------
    task : callable
        Takes one sample, as a DataFrame.
    design, n, censoring, replicates, seed, n_jobs, progress
        As for `run`, which draws the same samples from the same seed.

    Returns
    -------
    list
        What ``task`` returned for each sample.
    """
    design = get_design(design)
    # One draw here calibrates the censoring, so that the workers need not each do it.
    design.sample(1, censoring, seed=0)
    job = partial(_on_sample, task, design, n, censoring)
    return run_replicates(
        job, whole_number("replicates", replicates, least=1), seed, n_jobs, progress, design.name
    )


def is_bad_luck(error: InputError) -> bool:
    """Whether the sample is to blame, and counts as a failed replicate. A wrong option is not."""
    return str(error).startswith(
        ("Too few events", "There are no events", "Constant", "These columns", "With this")
    )


def _fit_and_score(
    design: Design,
    estimator: str,
    ratios: bool,
    points: Interior | None,
    alpha: float,
    options: Mapping[str, Any],
    data: pd.DataFrame,
) -> dict[str, Any]:
    p, d = design.basis.shape
    try:
        result = fit_sample(design, data, estimator, **options)
    except InputError as error:
        if not is_bad_luck(error):
            raise
        blank = np.full((p - d) * d if ratios else p, np.nan)
        outcome = {"params": blank, "bse": blank, "converged": False}
        if estimator == "semiparametric":
            outcome |= {"fieller": np.c_[blank, blank], "wald_shown": False, "pvalues": blank}
        return outcome | _score_life(None, points, alpha)
    params, covariance = result.params.to_numpy(), result.cov_params().to_numpy()
    if ratios and estimator != "semiparametric":
        change = np.column_stack([-params[1:] / params[0], np.eye(p - 1)]) / params[0]
        params, covariance = params[1:] / params[0], change @ covariance @ change.T
    outcome = {"params": params, "bse": np.sqrt(np.diag(covariance)), "converged": result.converged}
    if estimator == "semiparametric":
        outcome["fieller"] = result.conf_int(alpha, "fieller").to_numpy()
        outcome["wald_shown"] = result.interval_method == "wald"
        outcome["pvalues"] = np.tile(result.test_terms()["pvalue"].to_numpy()[d:], d)
    return outcome | _score_life(result, points, alpha)


def _score_life(result: Any, points: Interior | None, alpha: float) -> dict[str, Array]:
    if points is None:
        return {}
    scored, truth = points.scored.ravel(), points.truth.ravel()
    life, error = np.full((2, len(truth)), np.nan)
    pointwise, band = np.zeros((2, len(truth)), dtype=bool)
    if result is not None and result.tau >= points.tau:
        prediction = result.get_prediction(points.subjects, points.times, tau=points.tau)
        life, error = prediction.predicted_mean, prediction.se_mean
        for covered, simultaneous in ((pointwise, False), (band, True)):
            lower, upper = prediction.conf_int(alpha, simultaneous).T
            covered[:] = (lower <= truth) & (truth <= upper)
    whole_band = (band | ~scored).reshape(points.scored.shape).all(axis=1)
    return {
        "life": life[scored],
        "life_se": error[scored],
        "life_covered": pointwise[scored],
        "band": whole_band,
    }


@checks_options
def run(
    design: str | int | Design,
    n: int = 500,
    censoring: float | None = None,
    replicates: int = 200,
    seed: int | None = 0,
    *,
    estimator: str = "semiparametric",
    fit_options: Mapping[str, Any] | None = None,
    ratios: bool = True,
    predict: bool = False,
    alpha: float = 0.05,
    n_jobs: int | None = None,
    progress: bool = True,
) -> SimulationResults:
    """Fit many samples of a design, and score the fits against the truth.

    Parameters
    ----------
    design : str, int or Design
        A key of ``DESIGNS``, the number of a study, or your own `Design`.
    n : int, default 500
        Subjects in each sample.
    censoring : float, optional
        The censoring rate; by default the design's own, which is mostly 0.2.
    replicates : int, default 200
        Number of samples.
    seed : int, default 0
        The same seed gives the same result for any ``n_jobs`` and backend.
    estimator : {"semiparametric", "proportional", "ipcw", "additive"}
        What to fit; see `fit_sample`.
    fit_options : dict, optional
        Passed to ``fit``.
    ratios : bool, default True
        Score a classical model's coefficients divided by its first, as the paper does.
        False scores them as they are, which suits that model's own design.
    predict : bool, default False
        Also score remaining life and its bands, for fixed subjects between the 10th and
        90th percentiles of the index, at times up to the median that a quarter of such
        subjects survive. The horizon is the 90th percentile of the observed times.
    alpha : float, default 0.05
        One minus the confidence level.
    n_jobs : int, optional
        Workers for joblib; -1 uses every core.
    progress : bool, default True
        Show progress once the run has taken two seconds.

    Returns
    -------
    SimulationResults

    References
    ----------
    Zhao G, Ma Y, Lin H, Li Y. Semiparametric regression of mean residual life with censoring and
    covariate dimension reduction. Preprint.

    Examples
    --------
    >>> import mrlreg
    >>> study = mrlreg.simulation.run("cox", n=200, replicates=3, seed=1, progress=False)
    >>> study.summary()["true"].to_dict()
    {'x2': -0.8, 'x3': 0.6, 'x4': -0.4, 'x5': 0.0, 'x6': 0.5}
    """
    design, alpha = get_design(design), significance_level(alpha)
    d, classical = design.n_indices, choice("estimator", estimator, ESTIMATORS) != "semiparametric"
    if classical and d > 1:
        raise InputError(f"The {estimator} estimator has one index, and {design.name} has {d}.")
    ratios = ratios or not classical
    truth = pd.Series(design.basis[:, 0], design.columns)
    if ratios:
        truth = pd.Series(
            design.basis[d:].T.ravel(), parameter_names(design.columns, list(range(d)))
        )
    points = interior(design, censoring) if predict else None
    task = partial(
        _fit_and_score, design, estimator, ratios, points, alpha, dict(fit_options or {})
    )
    outcomes = replicate(
        task, design, n, censoring, replicates, seed, n_jobs=n_jobs, progress=progress
    )
    return SimulationResults(truth, outcomes, alpha, points)
