"""The table of the paper's coefficients, and whether their reference is strong enough."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._core.index.coefficients import IndexEstimate, Ratios
from ..._input.dataset import Dataset
from ..._input.options import listing
from ..._tables.estimates import (
    captioned,
    critical_value,
    estimate_frame,
    estimate_table,
    format_pvalue,
    two_sided_pvalue,
)
from ..fit_warnings import unfit_references
from .cox import hazard_ratios

NO_COX_NOTE = "There are no hazard ratios, since an earlier release saved this without its rows."
# Wald intervals for ratios fail if the reference is within this many SEs of zero, or if an
# SE changes by more than this proportion as its estimate moves by one SE.
_WALD_Z, _MAX_SKEW = 4.5, 0.15
# Where Cox's model holds, its test and that of the index are seldom this far apart.
_UNSEEN_PVALUE, _SURE_PVALUE = 0.1, 0.01


def ratio_frame(ratios: Ratios, alpha: float, df: Any = np.inf) -> pd.DataFrame:
    """Return the `estimate_frame` of some ratios, with Fieller's limits, which invert its tests."""
    errors, rows = np.sqrt(np.diag(ratios.covariance)), [""] * len(ratios.params)
    frame = estimate_frame(rows, ratios.params, errors, ratios.statistics(), alpha, df)
    frame[["ci_lower", "ci_upper"]] = ratios.bounded_limits(critical_value(alpha, df))
    return frame


def ratio_table(
    frame: pd.DataFrame,
    names: list[str],
    reference: list[int],
    own_z: float,
    cox: Array | None,
    alpha: float,
) -> pd.DataFrame:
    """Format the ratios, with the reference's fixed entries in their places, and Cox's beside them.

    ``own_z`` is the statistic of a single reference, or NaN.
    """
    estimated, d = estimate_table(frame, alpha, "coef").replace("nan", ""), len(reference)
    own_test = ["", ""]
    if np.isfinite(own_z):
        own_test = [f"{own_z:.2f}", format_pvalue(two_sided_pvalue(own_z))]
    rows, labels, free = [], [], iter(estimated.to_numpy().tolist())
    for axis, carrier in enumerate(reference):
        for k, name in enumerate(names):
            labels.append(name if d == 1 else f"{name}_index{axis + 1}")
            fixed = [f"{k == carrier:d}", "(fixed)", *own_test, "", ""]
            rows.append(fixed if k in reference else next(free))
    table = pd.DataFrame(rows, index=labels, columns=estimated.columns)
    if cox is not None:
        table["Cox HR"] = hazard_ratios(np.append(cox, np.full(len(rows) - len(cox), np.nan)))
    carriers = " and ".join(names[k] for k in reference)
    return captioned(table, f"Coefficients, as ratios to {carriers}")


def _option(names: list[str], reference: list[int]) -> str:
    chosen = [names[k] for k in reference]
    return f"reference={chosen[0] if len(chosen) == 1 else chosen!r}"


def ratio_notes(
    names: list[str], shown: list[int], own: list[int], directions: list[str], ratios: Ratios
) -> list[str]:
    """Say how to read ratios to the ``shown`` reference, where ``params`` has its ``own``."""
    notes, d = [], len(shown)
    if d == 1 and len(ratios.params):
        notes.append(f"A coefficient of 2 acts like two units of {names[shown[0]]}.")
    for axis, direction in enumerate(directions):
        name = "index" if d == 1 else f"index {axis + 1}"
        outcome = "neither longer nor shorter" if direction == "neither" else direction
        notes.append(f"A higher {name} goes with {outcome} life.")
    if not len(ratios.params):
        notes.append("With an index for each column, the fit is fully nonparametric.")
    if shown != own:
        notes.append(f"To get these coefficients as params, pass {_option(names, shown)}.")
    if not wald_holds(ratios):
        notes.append(
            "The reference has a weak effect, so use the limits and p-values, and not the "
            "standard errors."
        )
    return notes


def missed_effects(pvalues: Array, cox: pd.DataFrame) -> list[str]:
    """Name the columns in which Cox's model is sure of an effect that the index does not show."""
    if not (missed := (pvalues > _UNSEEN_PVALUE) & (cox["pvalue"] < _SURE_PVALUE)).any():
        return []
    return [
        f"Cox's model finds an effect of {listing(cox.index[missed])} (p < {_SURE_PVALUE}) that "
        "the index misses, as happens when effects differ in their timing. Quote the effects in "
        "time units, and not these coefficients."
    ]


def wald_holds(ratios: Ratios) -> bool:
    """Whether the ratios are near enough to normal. With no covariance there is no telling."""
    return not (len(ratios.params) and (ratios.reference_z < _WALD_Z or ratios.skew > _MAX_SKEW))


def best_reference(dataset: Dataset, estimate: IndexEstimate, reference: list[int]) -> list[int]:
    """Return the strongest columns that are sound, or ``reference`` if they are no better."""
    unfit = unfit_references(dataset, estimate.whitening) if dataset.has_rows else set()
    best = estimate.strongest_reference(unfit)
    if set(best) == set(reference) or not unfit.isdisjoint(best):
        return reference
    is_better = estimate.ratios(best).reference_z > estimate.ratios(reference).reference_z
    return best if is_better or not unfit.isdisjoint(reference) else reference


def weak_reference(names: list[str], reference: list[int], best: list[int], z: float) -> str:
    """Say why Wald errors fail, and name any better reference."""
    remedy = (
        "No other reference is better." if best == reference else f"Use {_option(names, best)}."
    )
    return (
        f"The reference {listing(names[k] for k in reference)} is weak (z = {z:.1f}), so the "
        "standard errors and Wald limits of the coefficients, which are ratios to it, do not hold. "
        f"The limits of conf_int(method='fieller') do. {remedy} Effects, predictions and tests of "
        "no effect do not depend on it."
    )
