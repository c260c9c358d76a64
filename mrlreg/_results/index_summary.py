"""The tables and notes of the index model's summary."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._tables.estimates import captioned, estimate_table, format_number

HAZARD_TITLE = ", with coefficients on the log hazard scale"
HAZARD_NOTE = "A positive coefficient means a higher hazard, and so a shorter life."
SCORE_TEST_NOTE = "With one covariate, z comes from a score test."
UNSTEADY_NOTE = (
    "Life does not steadily shorten along the index, so the coefficients give only the average "
    "trend in the hazard."
)
NO_LIMITS_NOTE = "The reference is too weak for Wald limits; see conf_int(method='fieller')."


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
