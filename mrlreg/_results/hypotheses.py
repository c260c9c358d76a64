"""Linear hypotheses about coefficients, and their tests."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.stats.contrast import ContrastResults
from statsmodels.stats.multitest import multipletests

from .._core.arrays import Array
from .._core.index.coefficients import Ratios
from .._input.formula.coding import Coding
from .._input.options import listing
from ..exceptions import InputError


class Hypothesis(NamedTuple):
    """``rows @ params = values``.

    It is ``homogeneous`` if it has no constant, once any reference is counted as a coefficient.
    Multiplying all the coefficients then leaves it as it is, so it needs no reference.
    """

    rows: Array
    values: Array
    homogeneous: bool

    @classmethod
    def of_zero(cls, rows: Array) -> Hypothesis:
        """Return ``rows @ params = 0``."""
        return cls(rows, np.zeros(len(rows)), True)


def chi_squared(gap: Array, covariance: Array) -> tuple[float, int]:
    """Return Wald's statistic and its df, whatever the units."""
    if not np.isfinite(covariance).all():
        return np.nan, len(gap)
    spread = np.sqrt(np.diag(covariance))
    spread = np.where(spread > 0, spread, 1)
    z, correlation = gap / spread, covariance / np.outer(spread, spread)
    inverse = np.linalg.pinv(correlation, hermitian=True)
    return float(z @ inverse @ z), int(np.linalg.matrix_rank(correlation))


def independent(hypothesis: Hypothesis, errors: Array) -> Hypothesis:
    """Restate a hypothesis in SEs, so that units cannot make its rows look redundant."""
    rows, values, homogeneous = hypothesis
    lengths = np.linalg.norm(scaled := rows * errors, axis=1)
    if not (lengths > 0).all():
        return hypothesis
    is_full = np.linalg.matrix_rank(scaled / lengths[:, None]) == len(rows)
    divisor = np.linalg.qr(scaled.T)[1].T if is_full else np.diag(lengths)
    return Hypothesis(np.linalg.solve(divisor, rows), np.linalg.solve(divisor, values), homogeneous)


def joint_test(statistic: float, df: int, denominator: float | None) -> ContrastResults:
    """Return a chi-squared test as statsmodels does, or with a denominator's df an F test."""
    if denominator is not None:
        return ContrastResults(F=statistic / df, df_denom=denominator, df_num=df)
    return ContrastResults(df_denom=df, statistic=statistic, distribution="chi2", dist_args=(df,))


class RatioContrasts(ContrastResults):
    """Contrasts of ratios, with tests that need no reference and the limits that invert them."""

    def __init__(self, ratios: Ratios, df: float | None) -> None:
        # statsmodels gives a single contrast's error as a matrix.
        shape = (1, 1) if len(ratios.params) == 1 else (-1,)
        self._ratios, z = ratios, ratios.statistics().reshape(shape)
        test = {"statistic": z, "distribution": "norm"} if df is None else {"t": z}
        errors = np.sqrt(np.diag(ratios.covariance)).reshape(shape)
        super().__init__(effect=ratios.params, sd=errors, df_denom=df, **test)

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Return Fieller's limits, which are NaN where there is no bounded interval."""
        return self._ratios.bounded_limits(self.dist.ppf(1 - alpha / 2, *self.dist_args))


def factor_alias(coding: Coding, term_name: str) -> tuple[str, str]:
    """Return the term that is a factor, and the alias of its column."""
    factors = coding.factor_terms()
    term = next((name for name in (term_name, f"C({term_name})") if name in factors), None)
    if term is None:
        known = f"Its factors are {listing(factors)}." if factors else "It has none; write C(x)."
        raise InputError(f"{term_name!r} is not a factor term of the formula. {known}")
    return term, factors[term]


def pairs_of(levels: Array) -> Array:
    """Return the difference of each pair of rows: the later less the earlier."""
    return np.vstack([levels[k + 1 :] - row for k, row in enumerate(levels)])


def level_pairs(
    coding: Coding, term_name: str, labels: Sequence[Any] | None
) -> tuple[list[str], Array, Array]:
    """Return each pair's name and contrast of design columns, and the term's coding."""
    term, alias = factor_alias(coding, term_name)
    levels, columns = coding.levels(alias), coding.terms[term]
    if labels is not None and len(labels) != len(levels):
        raise InputError(f"factor_labels needs one label for each of {listing(levels)}.")
    shown = levels if labels is None else list(labels)
    coded = np.zeros((len(levels), len(coding.names)))
    coded[:, columns] = coding.coded_levels(alias)[:, columns]
    names = [f"{second}-{first}" for first, second in combinations(shown, 2)]
    return names, pairs_of(coded), coded[:, columns]


def wald_values(contrasts: Array, estimates: Array, covariance: Array, z: float) -> Array:
    """Return each contrast's estimate, SE, statistic and limits; NaN if it needs an unknown."""
    known = np.isfinite(estimates)
    own, inner = contrasts[:, known], covariance[np.ix_(known, known)]
    values, errors = own @ estimates[known], np.sqrt(np.sum(own @ inner * own, axis=1))
    values[contrasts[:, ~known].any(axis=1)] = np.nan
    errors[np.isnan(values)] = np.nan
    return np.column_stack(
        [values, errors, values / errors, values - z * errors, values + z * errors]
    )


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
