"""The tables and notes of the index model's summary, and whether its reference is strong enough."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._core.index.coefficients import IndexEstimate, Ratios
from ..._input.dataset import Dataset
from ..._input.options import listing
from ..._tables.estimates import captioned, estimate_table, format_number
from ..fit_warnings import unfit_references

HAZARD_TITLE = ", with coefficients on the log hazard scale"
HAZARD_NOTE = "A positive coefficient means a higher hazard, and so a shorter life."
SCORE_TEST_NOTE = "With one covariate, z comes from a score test."
NON_MONOTONE_NOTE = (
    "Life does not steadily shorten along the index, so the coefficients give only the average "
    "trend in the hazard."
)
UNEVEN_SLOPE_NOTE = (
    "The log hazard bends along the index, so exp(coef) is a poor hazard ratio. Quote the effects, "
    "or try the logarithm of a skewed covariate."
)
NO_LIMITS_NOTE = "The reference is too weak for Wald limits; see conf_int(method='fieller')."
# Wald intervals for ratios fail if the reference is within this many SEs of zero, or if an
# SE changes by more than this proportion as its estimate moves by one SE.
_WALD_Z, _MAX_SKEW = 4.5, 0.15


def hazard_table(frame: pd.DataFrame, alpha: float) -> pd.DataFrame:
    """Format coefficients on the log hazard scale, with their hazard ratios."""
    table = estimate_table(frame, alpha, "coef")
    with np.errstate(over="ignore"):
        ratios = np.exp(frame["estimate"].to_numpy())
    table.insert(1, "exp(coef)", [format_number(x) if np.isfinite(x) else "" for x in ratios])
    return captioned(table, "Coefficients on the log hazard scale")


def ratio_table(
    frame: pd.DataFrame, names: list[str], reference: list[str], own_test: list[str], alpha: float
) -> pd.DataFrame:
    """Format the paper's coefficients, with the reference's fixed entries in their places.

    ``own_test`` holds the z and the p-value of a single reference, or blanks.
    """
    estimated, d = estimate_table(frame, alpha, "coef"), len(reference)
    rows, labels, free = [], [], iter(estimated.to_numpy().tolist())
    for axis, carrier in enumerate(reference):
        for name in names:
            labels.append(name if d == 1 else f"{name}_index{axis + 1}")
            fixed = [f"{name == carrier:d}", "(fixed)", *own_test, "", ""]
            rows.append(fixed if name in reference else next(free))
    table = pd.DataFrame(rows, index=labels, columns=estimated.columns)
    return captioned(table, f"Coefficients, as ratios to {' and '.join(reference)}")


def ratio_notes(reference: list[str], directions: list[str], n_free: int) -> list[str]:
    """Say how to read the ratios."""
    notes, d = [], len(reference)
    for axis, direction in enumerate(directions):
        name = "index" if d == 1 else f"index {axis + 1}"
        outcome = "neither longer nor shorter" if direction == "neither" else direction
        notes.append(f"A higher {name} goes with {outcome} life.")
    if not n_free:
        return [*notes, "With an index for each column, the fit is fully nonparametric."]
    if d > 1:
        return notes
    return [f"A coefficient of 2 means that one unit acts like two of {reference[0]}.", *notes]


def wald_holds(ratios: Ratios) -> bool:
    """Whether the ratios are near enough to normal. With no covariance there is no telling."""
    return not (len(ratios.params) and (ratios.reference_z < _WALD_Z or ratios.skew > _MAX_SKEW))


def weak_reference(dataset: Dataset, estimate: IndexEstimate, reference: list[int]) -> str:
    """Say why Wald limits fail, and name a better reference that is sound."""
    names, strength = dataset.coding.names, estimate.ratios(reference).reference_z
    unfit = unfit_references(dataset, estimate.whitening) if dataset.has_rows else set()
    best = estimate.strongest_reference(unfit)
    remedy = "No other reference is better."
    if (
        unfit.isdisjoint(best)
        and set(best) != set(reference)
        and estimate.ratios(best).reference_z > strength
    ):
        better = [names[k] for k in best]
        remedy = f"Use reference={better[0] if len(better) == 1 else better!r}."
    return (
        f"The reference {listing(names[k] for k in reference)} is weak (z = {strength:.1f}), so "
        "Wald limits of the coefficients, which are ratios to it, do not hold. Those of "
        f"conf_int(method='fieller') do. {remedy} The summary, p-values and predictions do not "
        "depend on it."
    )
