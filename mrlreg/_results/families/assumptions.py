"""The checks of each term's shape and timing, and the formula to try when one fails."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._core import tuning
from ..._core.arrays import Array
from ..._core.assumptions import Term, assumption_pvalues, trend_statistics
from ..._core.data.whitening import WhitenedSample
from ..._input.dataset import Dataset
from ..._input.formula.coding import Coding
from ..._input.options import listing
from ..._tables.estimates import captioned, format_pvalue

CHECKS = ["shape", "timing"]
# With no more values than this, a number is better taken as a factor than given a spline.
_FEW_VALUES = 5
# Past this skewness, a spline's knots would follow the tail unless the logarithm is taken.
_SKEWED = 1.0


def check_terms(dataset: Dataset, rows: WhitenedSample, basis: Array) -> Array:
    """Return terms x `CHECKS`: the p-values."""
    coding, order, terms = dataset.coding, dataset.order[rows.retained], []
    for name, columns in coding.terms.items():
        alias = coding.shaped_by(name)
        terms.append(
            Term(columns, None if alias is None else coding.frame[alias].to_numpy()[order])
        )
    return assumption_pvalues(rows, basis, terms)


def failed_checks(pvalues: Array) -> Array:
    """Mark the checks that reject clearly, with Bonferroni's allowance for their number."""
    return np.asarray(pvalues * np.isfinite(pvalues).sum() < tuning.CLEAR_LEVEL)


def checks_table(tests: pd.DataFrame, pvalues: Array) -> pd.DataFrame:
    """Format the tests of whole terms beside their checks."""
    values = np.column_stack([tests["pvalue"], pvalues])
    table = pd.DataFrame(values, tests.index, ["effect", *CHECKS])
    table = table.map(lambda p: "" if np.isnan(p) else format_pvalue(p))
    table.insert(0, "df", tests["df"].map(str))
    return captioned(
        table, "P-values for each term's effect, and for a fault in its shape or timing"
    )


def _flexible(coding: Coding, alias: str) -> str:
    values, name = coding.frame[alias], coding.written(alias)
    if values.nunique() <= _FEW_VALUES:
        return f"C({name})"
    if values.skew() > _SKEWED and values.min() >= 0:
        name = f"np.log({name})" if values.min() > 0 else f"np.log1p({name})"
    # A spline that has failed gets more room.
    return f"cr({name}, df={len(coding.columns_of(alias)) + 2})"


def _halves(coding: Coding, alias: str) -> str:
    """Return the condition that divides a number near its median."""
    values = coding.frame[alias].dropna()
    levels = np.unique(values)
    cut = float(min(values.median(), levels[-2]))
    short = round(cut, 1 - int(np.floor(np.log10(values.std()))))
    cut = short if 0 < (values > short).mean() < 1 else (levels[0] + levels[-1]) / 2
    return f"{coding.written(alias)} > {cut:.15g}"


def _formula_to_try(dataset: Dataset, shapes: list[str], timing: str | None) -> str:
    """Give some numbers a spline, and give each level or half of a variable a curve of its own."""
    coding, strata = dataset.coding, [dataset.strata.written] if dataset.strata else []
    mended: dict[tuple[str, ...], str] = {}
    for alias in (coding.variables_of(term)[0] for term in shapes):
        mended[(alias,)] = _flexible(coding, alias)
    if timing and coding.is_number(alias := coding.variables_of(timing)[0]):
        strata.append(_halves(coding, alias))
    elif timing:
        strata.append(coding.written(alias))
        mended[(alias,)] = ""
    terms = [
        mended.get(tuple(coding.variables_of(x)), coding.written_term(x)) for x in coding.terms
    ]
    terms.append(f"strata({', '.join(strata)})" if strata else "")
    right = " + ".join(dict.fromkeys(filter(None, terms)))
    return f"{dataset.shown_formula.partition('~')[0].strip()} ~ {right}"


def check_notes(dataset: Dataset, rows: WhitenedSample, basis: Array, pvalues: Array) -> list[str]:
    """Name the terms that fail clearly, and say how to mend them."""
    if not (failed := failed_checks(pvalues)).any():
        return []
    terms = np.array(list(dataset.coding.terms))
    if failed[:, 1].sum() > 1:
        trends = trend_statistics(rows, basis)
        order = np.argsort(
            [-trends[own].max() for own in dataset.coding.terms.values()], kind="stable"
        )
        terms, failed = terms[order], failed[order]
    faults = [
        f"the {check} of {listing(terms[own])}"
        for check, own in zip(CHECKS, failed.T, strict=True)
        if own.any()
    ]
    # Strata for every term would leave each with few events, so only the worst gets them.
    can_stratify = failed[:, 1].any() and not dataset.landmarks
    timing = str(terms[failed[:, 1]][0]) if can_stratify else None
    remedy = "Try a shorter window, or n_indices=2."
    if timing or failed[:, 0].any():
        remedy = f"Try {_formula_to_try(dataset, terms[failed[:, 0]].tolist(), timing)}"
    return [
        f"The model does not fit {' or '.join(faults)}, so its coefficients, hazard ratios and "
        f"predictions are in doubt. {remedy}"
    ]
