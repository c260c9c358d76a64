"""The checks of each term's shape and timing, and the formula to try when one fails."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._core import tuning
from ..._core.arrays import Array
from ..._core.assumptions import Term, assumption_pvalues, trend_statistics, with_fitted_shapes
from ..._core.data.whitening import WhitenedSample
from ..._input.dataset import Dataset
from ..._input.formula.coding import Coding
from ..._input.options import listing
from ..._tables.estimates import captioned, format_pvalue
from .flexible_terms import lines_of, term_labels

CHECKS = ["shape", "timing"]


def check_terms(dataset: Dataset, rows: WhitenedSample, basis: Array) -> Array:
    """Return terms x `CHECKS`: the p-values."""
    coding, order, terms = dataset.coding, dataset.order[rows.retained], []
    for name, columns in coding.terms.items():
        alias = None if columns[0] in coding.departures.shapes else coding.shaped_by(name)
        variable = None if alias is None else coding.frame[alias].to_numpy()[order]
        terms.append(Term([k for k in columns if k < dataset.n_linear], variable))
    return assumption_pvalues(*with_fitted_shapes(rows, basis), terms)


def failed_checks(pvalues: Array) -> Array:
    """Mark the checks that reject clearly, with Bonferroni's allowance for their number."""
    return np.asarray(pvalues * np.isfinite(pvalues).sum() < tuning.CLEAR_LEVEL)


def checks_table(tests: pd.DataFrame, pvalues: Array, coding: Coding) -> pd.DataFrame:
    """Format the tests of whole terms beside their checks."""
    checks = pd.DataFrame(pvalues, term_labels(coding), CHECKS).reindex(tests.index)
    own = tests.filter(["pvalue", "departure"]).rename(columns={"pvalue": "effect"})
    table = own.join(checks).map(lambda p: "" if np.isnan(p) else format_pvalue(p))
    df = tests["edf"].map("{:.1f}".format) if "edf" in tests else tests["df"].map(str)
    table.insert(0, "df", df)
    return captioned(
        table, "P-values for each term's effect, and for a fault in its shape or timing"
    )


def _formula_to_try(dataset: Dataset, shapes: list[str], timings: list[str]) -> str:
    """Put some terms in ``s()`` and some in ``tv()``, beside those that are there already."""
    coding, lines, terms = dataset.coding, lines_of(dataset.coding), []
    for term, columns in coding.terms.items():
        kinds, written = {x.kind for x in lines if x.term == term}, coding.written_term(term)
        calls = ["s"] if term in shapes or "shapes" in kinds else []
        if term in shapes and len(columns) > 1:
            # An unpenalised spline that has failed gives way.
            written = coding.written(coding.variables_of(term)[0])
        if term in timings or "timings" in kinds:
            calls.append("tv")
        terms += [f"{call}({written})" for call in calls] or [written]
    if dataset.strata:
        terms.append(f"strata({dataset.strata.written})")
    return f"{dataset.shown_formula.partition('~')[0].strip()} ~ {' + '.join(dict.fromkeys(terms))}"


def check_notes(
    dataset: Dataset, rows: WhitenedSample, basis: Array, pvalues: Array, method: str
) -> list[str]:
    """Name the terms that fail clearly, and say how to mend them."""
    if not (failed := failed_checks(pvalues)).any():
        return []
    terms = np.array(list(dataset.coding.terms))
    if failed[:, 1].sum() > 1:
        trends = trend_statistics(*with_fitted_shapes(rows, basis))
        own_columns = (
            [k for k in own if k < dataset.n_linear] for own in dataset.coding.terms.values()
        )
        order = np.argsort([-trends[own].max() for own in own_columns], kind="stable")
        terms, failed = terms[order], failed[order]
    faults = [
        f"the {check} of {listing(terms[own])}"
        for check, own in zip(CHECKS, failed.T, strict=True)
        if own.any()
    ]
    shapes, timings = (terms[own].tolist() for own in failed.T)
    lead = "Try" if method == "smooth" else "With one index and the default method, try"
    remedy = f"{lead} {_formula_to_try(dataset, shapes, timings)}"
    return [
        f"The model does not fit {' or '.join(faults)}, so its coefficients, hazard ratios and "
        f"predictions are in doubt. {remedy}"
    ]
