"""The tables and notes of the index model's summary."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from .._core.arrays import Array
from .._core.index.coefficients import Ratios
from .._tables.summary import coefficient_table, format_number, format_pvalue
from .reference import wald_holds


def ratio_table(
    ratios: Ratios, names: list[str], reference: list[int], z: Array, limits: Array, alpha: float
) -> pd.DataFrame:
    """Return the coefficient table, with the reference's fixed entries in their places."""
    errors, d = np.sqrt(np.diag(ratios.covariance)), len(reference)
    values = np.column_stack([ratios.params, errors, z, 2 * special.ndtr(-np.abs(z))])
    estimated = coefficient_table([""] * len(values), values, limits, alpha, "coef")
    own_test = ["", ""]
    if d == 1 and not wald_holds(ratios):
        own_z = ratios.reference_z
        own_test = [f"{own_z:.2f}", format_pvalue(2 * special.ndtr(-own_z))]
    rows, labels, free = [], [], iter(estimated.to_numpy().tolist())
    for axis in range(d):
        for k, name in enumerate(names):
            labels.append(name if d == 1 else f"{name}_index{axis + 1}")
            fixed = [f"{ratios.beta[k, axis]:.0f}", "(fixed)", *own_test, "", ""]
            rows.append(fixed if k in reference else next(free))
    return pd.DataFrame(rows, index=labels, columns=estimated.columns)


def life_table(labels: list[str], frame: pd.DataFrame, alpha: float) -> pd.DataFrame:
    """Format a prediction's ``summary_frame``."""
    columns = ["remaining life", "std err", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    values = frame[["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]].to_numpy()
    return pd.DataFrame(values, labels, columns).map(format_number)


def term_table(tests: pd.DataFrame) -> pd.DataFrame:
    """Format the table of ``test_terms``."""
    cells = {
        "chi2": tests["statistic"].map("{:.2f}".format),
        "df": tests["df"].map(str),
        "P>chi2": tests["pvalue"].map(format_pvalue),
    }
    return pd.DataFrame(cells)


def reading_notes(ratios: Ratios, reference: list[str], directions: list[str]) -> list[str]:
    """Say how to read the table."""
    notes, d = [], len(reference)
    for axis, direction in enumerate(directions):
        name = "index" if d == 1 else f"index {axis + 1}"
        outcome = f"{direction} life"
        if direction == "neither":
            outcome = "neither longer nor shorter life throughout"
        notes.append(f"A higher {name} goes with {outcome}.")
    if not len(ratios.params):
        notes.append("There are as many indices as columns, so the fit is fully nonparametric.")
    elif d == 1:
        notes.append(
            f"The reference, {reference[0]}, is fixed at 1: a coefficient of 2 means that one "
            "unit of that covariate acts like two units of the reference. get_margeff() gives "
            "effects in time units."
        )
    else:
        notes.append(
            f"The references, {' and '.join(reference)}, are each fixed at 1 in one index and 0 "
            "in the others. get_margeff() gives effects in time units."
        )
    if not wald_holds(ratios):
        notes.append(
            "Each coefficient is divided by the effect of the reference, which is too uncertain "
            f"(z = {ratios.reference_z:.1f}) for coef +/- 2 std err to hold. So the limits are "
            "Fieller's, which allow for that (-inf to inf if the reference may have no effect), "
            "and each z and p-value tests its covariate without dividing."
        )
    return notes
