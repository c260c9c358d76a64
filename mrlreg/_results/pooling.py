"""Combining what is fitted to multiply imputed data."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from .._caller import warn
from .._input.options import listing
from ..exceptions import DataWarning, InputError
from .contract import fitted
from .families.average_effect import AverageEffect
from .families.competing import CompetingMRLResults
from .families.extrapolated import ExtrapolatedLife
from .families.groups import GroupComparison
from .pooled_fit import PooledResults
from .prediction.margins import MarginalEffects
from .prediction.results import PredictionResults
from .rubin import PooledPrediction, pooled_effects, rubin

_REMEDIES = {
    "reference": "name the reference",
    "changes": "state the same changes in every call, as in change={'age': (50, 70)}",
}


def _subject_of(result: Any) -> dict[str, Any]:
    """Return all that two results must share to be estimates of one thing."""
    if isinstance(result, AverageEffect):
        record = result._record
        return {
            "kind": "AverageEffect",
            "formula": "".join(record.formula.split()),
            "cause": record.cause,
            "unit": record.unit,
            "treatment": record.treatment,
            "arms": record.levels,
            "which": record.which,
            "subgroups": (result.by, record.subgroups),
            "times": record.times.tolist(),
            "tau": np.asarray(result.tau).tolist(),
        }
    if isinstance(result, GroupComparison):
        return {
            "kind": "GroupComparison",
            "formula": "".join(result._dataset.shown_formula.split()),
            "cause": result.cause,
            "unit": result._dataset.unit,
            "groups": result.labels,
            "time": (result.time, result._rank_tests.from_entry and result.time > 0),
            "tau": result.tau,
            "rho": result._rank_tests.rho,
        }
    if isinstance(result, MarginalEffects | PredictionResults):
        return result._subject
    fit = fitted(result, "pool")
    dataset = fit._dataset
    if isinstance(result, ExtrapolatedLife | PooledResults):
        raise InputError(
            "An extrapolation or a pooled fit has no coefficients of its own to pool. Pool the "
            "answers of each one's get_prediction(), get_average() or get_margeff()."
        )
    if isinstance(fit, CompetingMRLResults):
        raise InputError(
            "Fits with competing causes are pooled answer by answer. Pool each fit's "
            "get_prediction() or get_margeff(), or its fit of one cause, result[cause]."
        )
    return {
        "kind": type(fit.model).__name__,
        "outcome": dataset.response_name,
        "unit": dataset.unit,
        "causes": dataset.causes,
        "link": getattr(fit, "link", None),
        "time and horizon": dataset.period and (dataset.period.time, dataset.period.tau),
        "landmarks and window": (fit.landmarks, fit.window),
        "strata": fit.strata,
        "time-varying columns": dataset.coding.departures.timings,
        "reference": getattr(fit, "reference", None),
        "coefficients": fit._param_names,
    }


def _refuse_different(results: list[Any]) -> None:
    first, *others = map(_subject_of, results)
    for other in others:
        for aspect in (
            aspect for aspect in first | other if first.get(aspect) != other.get(aspect)
        ):
            remedy = _REMEDIES.get(aspect, "give every call the same formula and options")
            found = listing([first.get(aspect), other.get(aspect)])
            raise InputError(
                f"The results differ in {aspect}: {found:.200}. Only estimates of the same thing "
                f"can be pooled, so {remedy}."
            )


def _pooled_average_effect(effects: list[AverageEffect]) -> AverageEffect:
    records = [effect._record for effect in effects]
    pooled = rubin([each.means for each in records], [each.covariance for each in records])
    support = over_horizons = None
    # Effects that were saved before format 10 have neither.
    if all(each.support is not None for each in records):
        support = np.mean(np.array([each.support for each in records]), axis=0)
        lines = [each.means_over_horizons for each in records]
        over_horizons = rubin(lines, [each.over_horizons for each in records]).covariance
    record = replace(
        records[0],
        support=support,
        over_horizons=over_horizons,
        means=pooled.estimate,
        covariance=pooled.covariance,
        between=pooled.between,
        n_imputations=len(effects),
        warnings=list(dict.fromkeys(text for each in effects for text in each.warnings)),
        cautions=[text for each in records for text in each.cautions],
        notes=[*records[0].notes, "The counts are those of the first imputation."],
        chances=None,
        labels=None,
    )
    return AverageEffect(record)


def pool(results: Iterable[Any]) -> Any:
    """Combine results from multiply imputed data by Rubin's rules.

    Parameters
    ----------
    results : list
        The same thing from each of two or more imputed data sets: fits of one model with one
        reference, tables of groups, average effects, marginal effects or predictions.

    Returns
    -------
    PooledResults, GroupComparison, AverageEffect, MarginalEffects or PredictionResults
        The first for fits, and else the kind that was given.

    Warns
    -----
    DataWarning
        If the data sets differ in size, as imputations of one sample do not.

    Notes
    -----
    Coefficients and effects have the degrees of freedom of Barnard and Rubin. As in R's mice, those
    of complete data are the events less the coefficients.

    statsmodels' ``MICE(formula, MRLRegression, imputer)`` gives the same estimates and errors, but
    fails on a model with a single free coefficient.

    References
    ----------
    Barnard J, Rubin DB (1999). Small sample degrees of freedom with multiple imputation. Biometrika
    86, 948-955.

    Rubin DB (1987). Multiple Imputation for Nonresponse in Surveys. New York: Wiley.

    White IR, Royston P (2009). Imputing missing covariate values for the Cox model. Statistics in
    Medicine 28(15), 1982-1998.

    Examples
    --------
    >>> import mrlreg
    >>> colon = mrlreg.datasets.load("colon")
    >>> seen = colon["nodes"].dropna()
    >>> formula, fits = "Surv(time, status) ~ np.log1p(nodes) + rx", []
    >>> for seed in range(5):  # A real imputation would use the other columns, and the outcome.
    ...     drawn = seen.sample(len(colon), replace=True, random_state=seed).set_axis(colon.index)
    ...     filled = colon.fillna({"nodes": drawn})
    ...     fits.append(mrlreg.MRLRegression.from_formula(formula, filled).fit())
    >>> mrlreg.pool(fits).summary_frame("hazard")[["estimate", "se"]].round(2)
                     estimate    se
    np.log1p(nodes)      0.75  0.07
    rx[T.Lev]           -0.06  0.11
    rx[T.Lev+5FU]       -0.39  0.12
    """
    given = list(results) if isinstance(results, Iterable) else [results]
    if len(given) < 2:
        raise InputError(f"pool needs fits to at least two imputations; got {len(given)}.")
    _refuse_different(given)
    if len(sizes := {getattr(each, "nobs", 0) for each in given}) > 1:
        warn(
            f"The results are of {listing(sorted(sizes))} subjects. Pooling is right only for "
            "imputations of one sample, not for different samples.",
            DataWarning,
        )
    if isinstance(given[0], AverageEffect):
        return _pooled_average_effect(given)
    if isinstance(given[0], GroupComparison):
        return GroupComparison._pooled(given)
    if isinstance(given[0], MarginalEffects):
        return pooled_effects(given, given[0]._residual_df)
    if isinstance(given[0], PredictionResults):
        return PooledPrediction(given)
    return PooledResults(given)
