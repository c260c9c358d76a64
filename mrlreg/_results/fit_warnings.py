"""Reasons, found in the covariates, to distrust some coefficients."""

from __future__ import annotations

import numpy as np

from .._core.data.outliers import mistaken_values
from .._core.data.whitening import WhitenedSample, Whitening
from .._core.survival.leverage import lone_value
from .._core.variance.sparse_data import SparseDirection
from .._input.dataset import Dataset
from .._input.design_checks import is_continuous
from .._input.options import count_rows, listing
from ..exceptions import DataWarning, IdentificationWarning
from .contract import FitWarning

# At this correlation the SEs of two columns are 22 times what either alone would have.
_NEAR_COPY = 0.999
# More warnings than this would bury the table, so the rest share one.
_MOST_SPARSE_WARNINGS = 3


def all_discrete(dataset: Dataset) -> list[FitWarning]:
    """Flag a kernel fit with no covariate that varies continuously."""
    if any(map(is_continuous, dataset.sample.exog.T)):
        return []
    text = (
        "All covariates are discrete, so the kernel's index is not identified: many coefficients "
        "order the groups alike. Use one index with method='smooth', or RestrictedMRL. If "
        "follow-up covers nearly all lifetimes, ProportionalMRL and AdditiveMRL serve too."
    )
    return [FitWarning(text, IdentificationWarning)]


def no_effect(pvalue: float, contradicted: bool) -> FitWarning:
    """Flag a fit whose covariates fail their joint test, though a single one may pass its own."""
    text = (
        f"The data show no covariate effect at all (p = {pvalue:.2f}), so the index and its "
        "coefficients have no meaning."
    )
    if contradicted:
        text = (
            f"A joint test of all terms finds no covariate effect (p = {pvalue:.2f}). So a small "
            "p-value for one term may be chance, unless that is the one you set out to test."
        )
    return FitWarning(text, IdentificationWarning)


def set_aside_warnings(dataset: Dataset, rows: WhitenedSample) -> list[FitWarning]:
    """Flag any rows that the fit has left out for a gross outlier."""
    if not (count := len(dataset.sample) - len(rows.sample)):
        return []
    names = [dataset.coding.number_names[k] for k in mistaken_values(dataset.sample)]
    text = (
        f"The fit leaves out {count_rows(count)} in which {listing(names) or 'a covariate'} is so "
        "far from all its other values that it looks like a mistake; see set_aside. Correct the "
        "value, or transform the column in the data."
    )
    return [FitWarning(text, DataWarning)]


def lone_value_warnings(dataset: Dataset, rows: WhitenedSample) -> list[FitWarning]:
    """Flag a value that was kept, and that moves the fit by itself."""
    if (lone := lone_value(rows.sample.counting(rows.sample.counted).linear_part)) is None:
        return []
    # A smooth term bends to meet a far value, which a line cannot.
    if lone.column in dataset.coding.departures.shapes:
        return []
    name, column = dataset.coding.number_names[lone.variable], dataset.coding.names[lone.column]
    text = (
        f"The most extreme value of {name!r} moves the fit by itself: without it, Cox's "
        f"coefficient of {column!r} changes by {lone.errors:.1f} standard errors. Check it for a "
        "typing error, and if it is real take the logarithm."
    )
    return [FitWarning(text, DataWarning)]


def _counted(count: int, noun: str) -> str:
    return f"{count or 'no'} {noun}" + "s" * (count != 1)


def _base_level(dataset: Dataset, term: str | None) -> str | None:
    """Return the level that a factor codes with zeros alone, if it has one."""
    coding = dataset.coding
    if term not in (factors := coding.factor_terms()):
        return None
    coded = coding.coded_levels(factors[term])[:, coding.terms[term]]
    levels = zip(coding.levels(factors[term]), coded, strict=True)
    return next((str(level) for level, row in levels if not row.any()), None)


def _too_few_events(dataset: Dataset, direction: SparseDirection) -> str:
    columns, names = direction.columns, dataset.coding.names
    shown = listing((names[k] for k in columns), most=12)
    term = next((name for name, own in dataset.coding.terms.items() if own == columns), None)
    subjects, events = _counted(direction.subjects, "subject"), _counted(direction.events, "event")
    if direction.units < direction.events:
        events += f" in {_counted(direction.units, 'cluster')}"
    remedy = (
        "Check those rows for a typing error, and merge the level with another or drop the term."
    )
    # Where the usual sum of a term's dummies is 1, the few have 0 in all of them.
    is_sum = term is not None and not np.ptp(direction.weights[columns])
    base = _base_level(dataset, term) if is_sum and direction.usual else None
    if base is not None or (is_sum and len(columns) > 1):
        named, verb = "" if base is None else f", {base!r}", "compare" + "s" * (len(columns) == 1)
        finding = (
            f"The base level of {term!r} has {subjects} with {events}, and {shown} {verb} with "
            f"that level{named}."
        )
    elif len(columns) == 1 and not direction.events:
        finding = (
            f"Every event has the same value of {shown}, which leaves {subjects} with {events}."
        )
    elif len(columns) == 1:
        finding = f"The effect of {shown} rests on {subjects} with {events}."
    else:
        finding = (
            f"The columns {shown} copy one another, or add up, in all but {subjects} with {events}."
        )
        remedy = "Drop one of them, or merge the levels involved."
    held = (
        ""
        if direction.events or dataset.period
        else " Only a weak prior keeps the estimate finite."
    )
    return f"{finding} That is too few to trust its size or p-value.{held} {remedy}"


def too_few_events(dataset: Dataset) -> list[FitWarning]:
    """Flag each level or combination of columns that few events support."""
    directions = sorted(dataset.sparse_directions, key=lambda each: each.units)
    texts = [_too_few_events(dataset, each) for each in directions[:_MOST_SPARSE_WARNINGS]]
    if rest := directions[_MOST_SPARSE_WARNINGS:]:
        named = (
            " with ".join(repr(dataset.coding.names[k]) for k in each.columns)
            + f" ({_counted(each.events, 'event')})"
            for each in rest
        )
        texts.append(f"These have too few events as well: {'; '.join(named)}. Merge or drop them.")
    return [FitWarning(text, IdentificationWarning) for text in texts]


def _near_copies(dataset: Dataset, whitening: Whitening) -> list[tuple[int, int]]:
    """Return the pairs of columns that are all but equal, other than in a few rows."""
    root = np.linalg.inv(whitening.matrix)[:, : dataset.n_linear]
    root /= np.linalg.norm(root, axis=0)
    pairs = np.argwhere(np.triu(np.abs(root.T @ root), 1) > _NEAR_COPY).tolist()
    named = [direction.columns for direction in dataset.sparse_directions]
    return [(first, second) for first, second in pairs if [first, second] not in named]


def near_copy_warnings(dataset: Dataset, whitening: Whitening) -> list[FitWarning]:
    """Flag the pairs of columns that are all but equal."""
    names = dataset.coding.names
    pairs = [f"{names[a]!r} and {names[b]!r}" for a, b in _near_copies(dataset, whitening)]
    text = (
        f"These columns nearly copy each other (correlation over {_NEAR_COPY}), so their separate "
        f"coefficients mean little: {'; '.join(pairs)}. Drop one of a pair, or if one is a power "
        "or product of the other, center() the variable first."
    )
    return [FitWarning(text, IdentificationWarning)] if pairs else []


def unfit_references(dataset: Dataset, whitening: Whitening) -> set[int]:
    """Return the columns that a warning names or a penalty shrinks, which are no reference."""
    named = [each.columns for each in dataset.sparse_directions]
    named.append(dataset.coding.departures.penalised)
    return {k for columns in (*named, *_near_copies(dataset, whitening)) for k in columns}
