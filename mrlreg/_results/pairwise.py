"""Comparisons of each level of a factor with each other."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.stats.multitest import multipletests

from .._core.arrays import Array
from .._input.coding import Coding
from .._input.options import listing
from ..exceptions import InputError


def level_pairs(
    coding: Coding, term_name: str, labels: Sequence[Any] | None
) -> tuple[list[str], Array, Array]:
    """Return each pair's name and contrast of design columns, and the term's coding."""
    factors = coding.factor_terms()
    term = next((name for name in (term_name, f"C({term_name})") if name in factors), None)
    if term is None:
        known = f"Its factors are {listing(factors)}." if factors else "It has none; write C(x)."
        raise InputError(f"{term_name!r} is not a factor term of the formula. {known}")
    levels, columns = coding.levels(factors[term]), coding.terms[term]
    if labels is not None and len(labels) != len(levels):
        raise InputError(f"factor_labels needs one label for each of {listing(levels)}.")
    shown = levels if labels is None else list(labels)
    coded = np.zeros((len(levels), len(coding.names)))
    coded[:, columns] = coding.coded_levels(factors[term])[:, columns]
    names = [f"{second}-{first}" for first, second in combinations(shown, 2)]
    contrasts = np.vstack([coded[k + 1 :] - row for k, row in enumerate(coded)])
    return names, contrasts, coded[:, columns]


def pairwise_table(
    names: list[str], values: Array, methods: str | Sequence[str], alpha: float
) -> pd.DataFrame:
    """Lay out columns of estimate, SE, z and two limits as statsmodels does."""
    columns = ["coef", "std err", "z", "Conf. Int. Low", "Conf. Int. Upp."]
    table = pd.DataFrame(values, names, columns)
    table.insert(3, "P>|z|", 2 * special.ndtr(-np.abs(values[:, 2])))
    for method in [methods] if isinstance(methods, str) else methods:
        try:
            reject, adjusted = multipletests(table["P>|z|"], alpha, method)[:2]
        except (ValueError, AttributeError):
            raise InputError(
                f"method must be one of statsmodels' multipletests, such as 'hs', 'holm' or "
                f"'fdr_bh'; got {method!r}."
            ) from None
        table[f"pvalue-{method}"], table[f"reject-{method}"] = adjusted, reject
    return table
