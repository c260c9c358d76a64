"""Whether the reference is strong enough to divide by."""

from __future__ import annotations

from .._core.index.coefficients import IndexEstimate, Ratios
from .._input.dataset import Dataset
from .._input.options import listing
from ..exceptions import WeakReferenceWarning
from .cautions import unfit_references
from .contract import Caution

# Wald intervals for ratios fail if the reference is within this many SEs of zero, or if an
# SE changes by more than this share as its estimate moves by one SE.
_WALD_Z, _MAX_SKEW = 4.5, 0.15
# Within this many SEs the 99% limits are infinite, and the estimates themselves are unstable.
_UNSTABLE_Z = 2.58


def wald_holds(ratios: Ratios) -> bool:
    """Whether the ratios are near enough to normal. With no covariance there is no telling."""
    return not (len(ratios.params) and (ratios.reference_z < _WALD_Z or ratios.skew > _MAX_SKEW))


def weak_reference(
    dataset: Dataset, estimate: IndexEstimate, reference: list[int]
) -> list[Caution]:
    """Flag a reference that may have no effect, and name a better one that is sound."""
    names, strength = dataset.coding.names, estimate.ratios(reference).reference_z
    if not strength < _UNSTABLE_Z:
        return []
    unfit = unfit_references(dataset, estimate.whitening)
    best = estimate.strongest_reference(unfit)
    mend = "No other reference is better."
    if (
        unfit.isdisjoint(best)
        and set(best) != set(reference)
        and estimate.ratios(best).reference_z > strength
    ):
        better = [names[k] for k in best]
        mend = f"Use reference={better[0] if len(better) == 1 else better!r}."
    text = (
        f"The reference {listing(names[k] for k in reference)} is weak (z = {strength:.1f}), so "
        "the coefficients, which are ratios to it, are unstable, and only "
        f"conf_int(method='fieller') holds. {mend} Predictions and test_terms() do not depend "
        "on it."
    )
    return [Caution(text, WeakReferenceWarning)]
