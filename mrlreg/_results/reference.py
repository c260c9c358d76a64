"""Whether the reference is strong enough to divide by."""

from __future__ import annotations

from .._core.index.coefficients import IndexEstimate, Ratios
from .._input.dataset import Dataset
from .._input.options import listing
from .cautions import unfit_references

# Wald intervals for ratios fail if the reference is within this many SEs of zero, or if an
# SE changes by more than this share as its estimate moves by one SE.
_WALD_Z, _MAX_SKEW = 4.5, 0.15


def wald_holds(ratios: Ratios) -> bool:
    """Whether the ratios are near enough to normal. With no covariance there is no telling."""
    return not (len(ratios.params) and (ratios.reference_z < _WALD_Z or ratios.skew > _MAX_SKEW))


def weak_reference(dataset: Dataset, estimate: IndexEstimate, reference: list[int]) -> str:
    """Say why Wald limits fail, and name a better reference that is sound."""
    names, strength = dataset.coding.names, estimate.ratios(reference).reference_z
    unfit = unfit_references(dataset, estimate.whitening) if dataset.has_rows else set()
    best = estimate.strongest_reference(unfit)
    mend = "No other reference is better."
    if (
        unfit.isdisjoint(best)
        and set(best) != set(reference)
        and estimate.ratios(best).reference_z > strength
    ):
        better = [names[k] for k in best]
        mend = f"Use reference={better[0] if len(better) == 1 else better!r}."
    return (
        f"The reference {listing(names[k] for k in reference)} is weak (z = {strength:.1f}), so "
        "Wald limits of the coefficients, which are ratios to it, do not hold. Those of "
        f"conf_int(method='fieller') do. {mend} The summary, p-values and predictions do not "
        "depend on it."
    )
