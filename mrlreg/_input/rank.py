"""Checks that the data can determine the coefficients."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._core.risk_sets.collinearity import COLLINEAR, is_constant
from .._core.risk_sets.kernel_sums import kernel_sums
from .._core.risk_sets.sample import Sample
from .._core.risk_sets.timeline import Timeline
from .._core.risk_sets.wild_rows import wild_rows
from ..exceptions import InputError
from .options import listing

_SPLINE = re.compile(r"(bs|cr|cc|cs|te|poly)\(")
# A column with more values than this can tell the scale of an index.
_MOST_DISCRETE_VALUES = 6
# Rows that are looked at first: a continuous column shows itself at once.
_FIRST_ROWS = 100


def refuse_collinear(sample: Sample, names: list[str]) -> None:
    """Refuse constant columns, and columns that others add up to."""
    exog = sample.exog
    if not names:
        return
    mean = np.ones(len(exog)) @ exog / len(exog)
    centred = exog - mean
    with np.errstate(over="ignore", invalid="ignore"):
        covariance = centred.T @ centred / len(exog)
    spread = np.sqrt(np.diag(covariance))
    if not np.isfinite(spread).all():
        raise InputError(
            f"{listing(np.array(names)[~np.isfinite(spread)])}: values too large to square. "
            "Rescale."
        )
    constant = [
        name
        for k, name in enumerate(names)
        if spread[k] <= 1e-9 * abs(mean[k]) and is_constant(exog[:, k])
    ]
    if constant := constant or [
        name for name, size in zip(names, spread, strict=True) if size == 0
    ]:
        raise InputError(
            f"Constant in the rows used: {listing(constant)}. Remove such columns; the model "
            "has its own baseline, and needs no column for an intercept."
        )
    if sample.strata is not None:
        within = sample.within_strata(centred)
        covariance = within.T @ within / len(exog)
        if (absorbed := np.diag(covariance) <= COLLINEAR * spread**2).any():
            kind = "stratum" if sample.landmarks is None else "landmark"
            raise InputError(
                f"Constant within each {kind}: {listing(np.array(names)[absorbed])}. Each {kind} "
                "has a curve of its own, which takes up that effect. Remove the term."
            )
        spread = np.sqrt(np.diag(covariance))
    if len(exog) <= len(names):
        # So few rows make any columns collinear. Only a penalised fit will take them.
        return
    involved = _dependent_columns(covariance / np.outer(spread, spread))
    # One wild value that two columns share, as x and x:z do, only makes them look collinear.
    if involved.any() and (wild := wild_rows(sample)).any():
        rest = sample.take(np.flatnonzero(~wild))
        involved = _dependent_columns(np.corrcoef(rest.within_strata(rest.exog).T))
    if involved.any():
        dependent, mend = np.array(names)[involved], "remove it"
        if len({name.rpartition("[")[0] for name in dependent}) == 1 and _SPLINE.match(
            dependent[0]
        ):
            mend = "use a smaller df, no include_intercept, and in te() constraints='center'"
        raise InputError(
            f"These columns are collinear: {listing(dependent, 12)}. One is a combination of the "
            f"others and {'the strata' if sample.strata else 'a constant'}; {mend}."
        )


def _dependent_columns(correlation: Array) -> Array:
    values, vectors = np.linalg.eigh(correlation)
    return (np.abs(vectors[:, values < COLLINEAR]) > 1e-5).any(axis=1)


def refuse_too_few(sample: Sample, n_coefficients: int) -> None:
    """Refuse data with too few rows, events or clusters for the coefficients."""
    n, p = sample.exog.shape
    mend = " With five events or more, MRLRegression.fit_regularized() takes any number of terms."
    if n <= p:
        raise InputError(f"{n} rows are too few for {p} coefficients. Use fewer terms.{mend}")
    needed = n_coefficients + 2 if p else 1
    if (events := sample.count(sample.event)) < needed:
        raise InputError(
            f"Too few events: there are {events}, and {n_coefficients} coefficients "
            f"need at least {needed}. Use fewer terms or more data.{mend}"
        )
    if sample.strata is not None and p:
        _refuse_unmatched(sample, needed)
    if sample.groups is not None and sample.n_units <= max(n_coefficients, 1):
        raise InputError(
            f"groups has {sample.n_units:g} clusters, too few for clustered errors of "
            f"{n_coefficients} coefficients. With so few, add the cluster as a term instead."
        )


def _refuse_unmatched(sample: Sample, needed: int) -> None:
    """Only an event with somebody else at risk in its stratum tells anything."""
    at_risk = kernel_sums(Timeline(sample), np.zeros((len(sample), 0))).over_risk_sets
    others = at_risk(np.ones((len(sample), 1)))[:, 0] > 1.5
    if others.sum() < needed:
        raise InputError(
            f"Too few events have anybody else at risk in their stratum: {others.sum()}, where "
            f"{needed} are needed. Merge strata, or use groups= for clustered errors."
        )


def is_continuous(column: Array) -> bool:
    """Whether a column has enough values to count as continuous."""
    return any(
        len(pd.unique(part)) > _MOST_DISCRETE_VALUES for part in (column[:_FIRST_ROWS], column)
    )
