"""How well a model predicts subjects that it has not seen."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._caller import noting_warnings, warn
from .._core import tuning
from .._core.arrays import Array
from .._core.curves.local.groups import restricted_mean
from .._core.data.sample import Sample
from .._core.data.strata import rows_by_code
from .._core.survival.concordance import concordance
from .._core.survival.prediction_error import exit_quantile, squared_error, under_observation
from .._input.dataset import Dataset
from .._input.options import checks_options, choice, is_default_time, whole_number
from .._parallel import progress_bar
from .._results.prediction.horizon import FollowUp
from .._results.prediction.spans import warn_of_span
from .._results.validation.refits import refit_for
from ..exceptions import (
    ConvergenceWarning,
    DataWarning,
    ExtrapolationWarning,
    InputError,
    MRLWarning,
)
from .base import BaseModel
from .competing import CompetingMRL


def _held_out(
    dataset: Dataset, folds: int, tau: float, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """Return rows, how many of their subjects are held out, and by which fold.

    Clusters are assigned whole. Subjects are assigned in turn, first those with an event by
    ``tau``, which is all that a model with that horizon knows of them.
    """
    sample = dataset.sample
    if sample.groups is not None:
        fold = rng.permutation(int(sample.n_units))[sample.groups] % folds
        return np.arange(len(sample)), sample.frequency, fold
    failed = sample.event & (sample.time <= tau)
    return sample.assigned(np.lexsort((rng.random(len(sample))[dataset.order], ~failed)), folds)


def _part(sample: Sample, frequency: Array) -> Sample:
    return replace(sample, frequency=frequency).take(np.flatnonzero(frequency))


def _pooled_life(sample: Sample, time: float, tau: float) -> float:
    """Return the Kaplan-Meier answer."""
    rows = sample.followed_past(time)
    if not len(rows):
        return np.nan
    return restricted_mean(sample.take(rows).unstacked(), np.arange(len(rows)), time, tau)[0]


def _folds(
    model: BaseModel,
    frequency: Iterable[Array],
    times: Array,
    horizons: Array,
    method: str,
    options: Any,
    sample: Sample,
) -> Iterator[tuple[Array, Array, bool]]:
    """Yield each fold's held-out predictions, the Kaplan-Meier ones, and whether it converged."""
    causes = model._dataset.causes
    cause = None if causes is None or sample.focus is None else causes.labels[sample.focus]
    fit_to = partial(model._refit, method=method, options=options)
    for number, held_out in enumerate(frequency, 1):
        training, new = _part(sample, sample.frequency - held_out), _part(sample, held_out)
        life = np.full((len(new), len(times)), np.nan)
        with noting_warnings(hold=MRLWarning):
            try:
                result, new = refit_for(fit_to, training, new)
            except InputError as error:
                raise InputError(f"Without fold {number}: {error}") from error
            reached = (horizons <= result.tau) | result._follow_up.may_pass_end
            for k in np.flatnonzero(reached & training.counted.any()):
                rows, horizon = new.followed_past(times[k]), min(horizons[k], result.tau)
                life[rows, k] = result._life_of(new, rows, times[k], horizon, cause)
        pooled = [_pooled_life(training, *span) for span in zip(times, horizons, strict=True)]
        yield life, np.broadcast_to(pooled, life.shape), result.converged


def _scores(
    stacked: Sample, fold: Array, life: Array, pooled: Array, time: float, tau: float
) -> dict[str, float]:
    """Score one time's predictions. A subject with none gets the Kaplan-Meier answer."""
    rows = stacked.followed_past(time)
    if len(rows):
        stacked = stacked.take(rows).unstacked()
        fold, life, pooled = fold[rows], life[rows], pooled[rows]
    observed = under_observation(stacked, time)
    filled = np.where(np.isnan(life), pooled, life)
    error, plain = (squared_error(stacked, each, time, tau) for each in (filled, pooled))
    # Pairs from different folds would compare two fits, and not only two subjects.
    ranks = (stacked.time > time) & np.isfinite(filled)
    parts = [rows[ranks[rows]] for rows in rows_by_code(fold, len(fold))]
    counted = stacked.counted
    ranked = [
        (concordance(stacked.take(rows), filled[rows]), stacked.weight[rows] @ counted[rows])
        for rows in parts
        if counted[rows].any()
    ]
    values, events = np.reshape([pair for pair in ranked if np.isfinite(pair[0])], (-1, 2)).T
    return {
        "n": int(stacked.frequency[observed].sum()),
        "n_unpredicted": int(stacked.frequency[observed & np.isnan(life)].sum()),
        "concordance": float(np.average(values, weights=events)) if len(values) else np.nan,
        "rmse": np.sqrt(error),
        "rmse_no_covariates": np.sqrt(plain),
        "explained": 1 - error / plain if plain else np.nan,
    }


def _horizons(model: BaseModel, times: Any, tau: Any, window: Any) -> tuple[Array, Array]:
    scale = FollowUp(model._dataset)
    every_landmark = scale.landmarks is not None and is_default_time(times)
    times = scale.grid(
        scale.landmarks.times if scale.landmarks and every_landmark else scale.or_own(times)
    )
    scale.require_landmarks(times)
    if tau is None and window is None and scale.landmarks is None and scale.period is None:
        tau = exit_quantile(model._dataset.sample, tuning.SCORED_HORIZON_QUANTILE)
    horizons = np.array([scale.horizon_from(time, tau, window) for time in times])
    if (times >= horizons).any():
        raise InputError(
            f"times must be before the horizon tau = {horizons.min():g}. Pass earlier times, a "
            "later tau, or a window."
        )
    return times, horizons


@checks_options
def cross_validate(
    model: Any,
    folds: int = 5,
    times: Any = 0,
    tau: Any = None,
    seed: int | None = 0,
    *,
    window: Any = None,
    method: str = "fit",
    fit_options: Mapping[str, Any] | None = None,
    progress: bool = True,
    cause: Any = None,
) -> pd.DataFrame:
    """Measure how well a model predicts held-out subjects, beside having no covariates.

    Parameters
    ----------
    model : MRLRegression, LandmarkMRL, CompetingMRL, RestrictedMRL, ProportionalMRL or AdditiveMRL
        The model, before fitting. Its clusters, and a subject's rows, stay together in a fold.
    folds : int, default 5
        The number of parts, each of which is predicted from a fit to the others.
    times : float or array_like, default 0
        Times survived. Each is scored on the subjects under observation then. For
        `LandmarkMRL` they are landmarks, and the default stands for them all.
    tau : float, optional
        The horizon; by default the 80th percentile of the exit times, or the model's own.
    seed : int, default 0
        Seeds the split. Models of the same rows get the same split for the same horizon.
    window : float, optional
        In place of ``tau``: the horizon is each time plus this.
    method : {"fit", "fit_regularized"}
        How to fit.
    fit_options : dict, optional
        Passed to that method.
    progress : bool, default True
        Show progress once the work has taken two seconds.
    cause : optional
        For `CompetingMRL`: score the time lost to this cause, in place of the time left.

    Returns
    -------
    DataFrame
        One row a time: its horizon ``tau``; the ``n`` subjects scored, and the ``n_unpredicted``
        among them who got the Kaplan-Meier answer for want of another; Harrell's ``concordance``;
        the ``rmse`` of remaining life, and ``rmse_no_covariates``; and ``explained``, which is
        1 - MSE / MSE with no covariates.

    Notes
    -----
    Errors are weighted by the Kaplan-Meier curve of censoring, which must therefore not depend
    on the covariates. The formula's coding, such as a spline's knots, comes from all rows. A
    column that is constant or collinear without some fold is left out of that fit.

    References
    ----------
    Harrell FE, Lee KL, Mark DB (1996). Multivariable prognostic models: issues in developing
    models, evaluating assumptions and adequacy, and measuring and reducing errors. Statistics in
    Medicine 15, 361-387.

    Examples
    --------
    >>> import mrlreg
    >>> data = mrlreg.datasets.load("veteran")
    >>> model = mrlreg.MRLRegression.from_formula("Surv(time, status) ~ karno + celltype", data)
    >>> scores = mrlreg.cross_validate(model, times=[0, 30])
    >>> bool(scores.loc[0, "explained"] > 0.2)
    True
    """
    if not isinstance(model, BaseModel):
        raise InputError(
            f"cross_validate needs a model before it is fitted; got {type(model).__name__}. From a "
            "result, pass result.model."
        )
    choice("method", method, [name for name in ("fit", "fit_regularized") if hasattr(model, name)])
    sample, causes = model._dataset.sample, model._dataset.causes
    if cause is not None:
        if causes is None or not isinstance(model, CompetingMRL):
            raise InputError("cause= is for CompetingMRL. Other models have only one outcome.")
        sample = replace(sample, focus=causes.place(cause))
    if whole_number("folds", folds, least=2) > sample.n_units:
        units = "clusters" if "groups" in model._dataset.design_options else "subjects"
        raise InputError(f"folds is {folds}, but there are only {sample.n_units:g} {units}.")
    times, horizons = _horizons(model, times, tau, window)
    warn_of_span(model._dataset, times, horizons)
    rng, outcomes = np.random.default_rng(seed), []
    rows, frequency, fold = _held_out(model._dataset, folds, horizons.max(), rng)
    members = rows_by_code(fold, len(fold))
    held_out = (np.bincount(rows[own], frequency[own], len(sample)) for own in members)
    with progress_bar("Cross-validating", "folds", progress, folds) as bar:
        for outcome in _folds(model, held_out, times, horizons, method, fit_options or {}, sample):
            outcomes.append(outcome)
            bar.update()
    life, pooled, converged = zip(*outcomes, strict=True)
    if failed := converged.count(False):
        warn(
            f"{failed} of {folds} fits did not converge; their last values are used.",
            ConvergenceWarning,
        )
    order = np.argsort(np.concatenate(members), kind="stable")
    stacked = replace(sample.take(rows), frequency=frequency)
    columns = zip(
        np.vstack(life)[order].T, np.vstack(pooled)[order].T, times, horizons, strict=True
    )
    table = pd.DataFrame(
        [{"tau": column[-1]} | _scores(stacked, fold, *column) for column in columns],
        pd.Index(times, name="time"),
    )
    if table["rmse"].isna().any():
        warn(
            "Nobody is under observation at some of the times. Ask for later ones.",
            ExtrapolationWarning,
        )
    elif table["concordance"].isna().any():
        warn(
            "The concordance is NaN: it compares subjects within a fold, and no fold has a pair "
            "to compare. Use fewer folds, or earlier times.",
            DataWarning,
        )
    return table
