"""Checks that the data can determine the coefficients, and that no covariate is the outcome."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._core.data.outliers import outlying_rows
from .._core.data.sample import Sample
from .._core.data.whitening import COLLINEAR, is_constant
from .._core.kernels.sums import kernel_sums
from .._core.kernels.timeline import Timeline
from ..exceptions import InputError
from .columns import is_factor
from .formula.coding import Coding
from .options import listing

_SPLINE = re.compile(r"(bs|cr|cc|cs|te|poly|rcs|ns)\(")
# A column with more values than this can tell the scale of an index.
_MOST_DISCRETE_VALUES = 6
# Rows that are looked at first, since they settle the question for nearly every column.
_FIRST_ROWS = 100
# Chance can match a column with fewer different times than this, or fewer rows of each outcome.
_FEWEST_TIMES, _FEWEST_EACH = 10, 20
# A status has no more values than this.
_MOST_CODES = 6
# Leaves room for a time in another unit, rounded to a few digits.
_SAME_CORRELATION = 1 - 1e-7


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
        remedy = (
            "Remove such columns; the model has its own baseline, and needs no column for an "
            "intercept."
        )
        if all(map(_SPLINE.match, constant)):
            remedy = (
                "So many values are tied that the spline's knots coincide. In place of df=, pass "
                "knots= with a few different values from inside the column's range."
            )
        raise InputError(f"Constant in the rows used: {listing(constant)}. {remedy}")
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
    # One gross outlier that two columns share, as x and x:z do, only makes them look collinear.
    if involved.any() and (outlying := outlying_rows(sample)).any():
        rest = sample.take(np.flatnonzero(~outlying))
        involved = _dependent_columns(np.corrcoef(rest.within_strata(rest.exog).T))
    if involved.any():
        dependent, remedy = np.array(names)[involved], "remove it"
        if len({name.rpartition("[")[0] for name in dependent}) == 1 and _SPLINE.match(
            dependent[0]
        ):
            remedy = "use a smaller df, no include_intercept, and in te() constraints='center'"
        raise InputError(
            f"These columns are collinear: {listing(dependent, 12)}. One is a combination of the "
            f"others and {'the strata' if sample.strata else 'a constant'}; {remedy}."
        )


def _dependent_columns(correlation: Array) -> Array:
    values, vectors = np.linalg.eigh(correlation)
    return (np.abs(vectors[:, values < COLLINEAR]) > 1e-5).any(axis=1)


def refuse_too_few(sample: Sample, n_coefficients: int) -> None:
    """Refuse data with too few rows, events or clusters for the coefficients."""
    n, p = sample.linear_part.exog.shape
    remedy = " With five events or more, MRLRegression.fit_regularized() takes any number of terms."
    if n <= p:
        raise InputError(f"{n} rows are too few for {p} coefficients. Use fewer terms.{remedy}")
    needed = n_coefficients + 2 if p else 1
    if (events := sample.count(sample.event)) < needed:
        raise InputError(
            f"Too few events: there are {events}, and {n_coefficients} coefficients "
            f"need at least {needed}. Use fewer terms or more data.{remedy}"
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


def _is_the_time(values: Array, time: Array) -> bool:
    for rows in (slice(None, None, 1 + len(time) // _FIRST_ROWS), slice(None)):
        x, y = values[rows] - values[rows].mean(), time[rows] - time[rows].mean()
        if not (x @ y) ** 2 > _SAME_CORRELATION**2 * (x @ x) * (y @ y):
            return False
    return len(np.unique(time)) >= _FEWEST_TIMES


def _tells_the_event(column: pd.Series, event: Array) -> bool:
    codes, values = pd.factorize(column)
    if len(values) > _MOST_CODES or min(event.sum(), (~event).sum()) < _FEWEST_EACH:
        return False
    return not set(codes[event]) & set(codes[~event])


def refuse_outcome_as_covariate(coding: Coding, outcomes: Mapping[str, Array]) -> None:
    """Refuse a column that is one of some times, or of true/false outcomes, named in words."""
    for alias, column in coding.frame.items():
        is_number = not is_factor(column) and column.dtype.kind == "f"
        for what, outcome in outcomes.items():
            with np.errstate(over="ignore", invalid="ignore"):
                if outcome.dtype.kind == "b":
                    found = _tells_the_event(column, outcome)
                else:
                    found = is_number and _is_the_time(column.to_numpy(), outcome)
            if found:
                name = coding.columns[str(alias)]
                raise InputError(
                    f"{name!r} gives away {what}, which nobody knows in advance, so it cannot be a "
                    f"covariate. Leave it out; after a dot, write . - {name}."
                )
