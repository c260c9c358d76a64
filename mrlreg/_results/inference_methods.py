"""Intervals and tests for the coefficients."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from patsy import DesignInfo
from scipy import special
from statsmodels.stats.contrast import WaldTestResults

from .._core.arrays import Array
from .._input.options import choice, significance_level
from ..exceptions import InputError
from .contract import FittedModel


class InferenceMethods(FittedModel):
    """Standard errors, intervals, and Wald tests of constraints and of whole terms."""

    @cached_property
    def bse(self) -> Array:
        """The standard errors of the coefficients."""
        return np.sqrt(np.diag(self.normalized_cov_params))

    @property
    def interval_method(self) -> str:
        """The ``method`` of `conf_int` that holds for this fit, which the summary shows."""
        return "wald"

    def _fieller_limits(self, z: float) -> Array:
        """Return the limits that invert `test_terms`. With no reference they are Wald's."""
        return self._wald_limits(z)

    def _wald_limits(self, z: float) -> Array:
        return self.params[:, None] + np.outer(self.bse, [-z, z])

    def conf_int(self, alpha: float = 0.05, method: str = "wald") -> Array:
        """Return confidence intervals for the coefficients.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.
        method : {"wald", "fieller"}
            ``"wald"`` is the estimate plus and minus z standard errors. ``"fieller"`` keeps
            each ratio that the reference-free test does not reject, and holds for a weak
            reference too. Where that set is no bounded interval the limits are -inf and inf.
            In a model with no reference the two are the same.

        Returns
        -------
        DataFrame
            The lower and the upper limit of each coefficient.
        """
        z = -special.ndtri(significance_level(alpha) / 2)
        wald = choice("method", method, ("wald", "fieller")) == "wald"
        return self._wald_limits(z) if wald else self._fieller_limits(z)

    def _term_parameters(self) -> dict[str, list[int]]:
        """Return the positions in ``params`` of each term's free coefficients."""
        return self._dataset.coding.terms

    def _wald(self, constraints: Array) -> tuple[float, float, int]:
        # Standardising keeps the test free of the covariates' units.
        covariance = constraints @ self.normalized_cov_params @ constraints.T
        if not np.isfinite(covariance).all():
            return np.nan, np.nan, len(constraints)
        spread = np.sqrt(np.diag(covariance))
        z, correlation = constraints @ self.params / spread, covariance / np.outer(spread, spread)
        statistic, df = (
            float(z @ np.linalg.pinv(correlation) @ z),
            int(np.linalg.matrix_rank(correlation)),
        )
        return statistic, float(special.chdtrc(df, statistic)), df

    def _standardised(self, r_matrix: Any, cov_p: Array | None) -> tuple[Array, Array]:
        """Restate hypotheses in SEs, so that units cannot make them look redundant."""
        parsed = DesignInfo(self.model._param_names).linear_constraint(r_matrix)
        rows, values = parsed.coefs, parsed.constants
        scaled = rows * (self.bse if cov_p is None else np.sqrt(np.diag(cov_p)))
        lengths = np.linalg.norm(scaled, axis=1)
        if not (lengths > 0).all():
            return rows, values
        independent = np.linalg.matrix_rank(scaled / lengths[:, None]) == len(rows)
        divisor = np.linalg.qr(scaled.T)[1].T if independent else np.diag(lengths)
        return np.linalg.solve(divisor, rows), np.linalg.solve(divisor, values)

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Array | None = None,
        invcov: Array | None = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> Any:
        """Test linear hypotheses about the coefficients jointly.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Hypotheses such as ``"age = 0, nodes = 0.5"``, or a constraint matrix.
        cov_p, invcov, use_f, df_constraints, scalar
            As in statsmodels.

        Returns
        -------
        ContrastResults
        """
        if invcov is None:
            r_matrix = self._standardised(r_matrix, cov_p)
        # statsmodels 0.14 warns unless scalar is given.
        return super().wald_test(
            r_matrix,
            cov_p=cov_p,
            invcov=invcov,
            use_f=use_f,
            df_constraints=df_constraints,
            scalar=scalar,
        )

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Array]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """Test each term's free coefficients jointly.

        Parameters
        ----------
        skip_single : bool, default False
            Leave out terms with one coefficient.
        extra_constraints : list of (str, ndarray), optional
            Further named constraint matrices.
        combine_terms : list of str, optional
            For each, one more test of all terms whose name contains it.
        scalar : bool
            Accepted as in statsmodels; the statistics are always scalars.

        Returns
        -------
        WaldTestResults

        See Also
        --------
        test_terms : Tests that are free of the reference, and include it.
        """
        identity = np.eye(len(self.params))
        terms = {
            name: positions for name, positions in self._term_parameters().items() if positions
        }
        tests = [
            (name, identity[at]) for name, at in terms.items() if len(at) > 1 or not skip_single
        ]
        for part in combine_terms or ():
            if not (positions := [k for name, at in terms.items() if part in name for k in at]):
                raise InputError(f"No term with a free coefficient contains {part!r}.")
            tests.append((part, identity[positions]))
        tests += [(name, np.atleast_2d(matrix)) for name, matrix in extra_constraints or ()]
        table = pd.DataFrame(
            [self._wald(matrix) for _, matrix in tests],
            index=[name for name, _ in tests],
            columns=["statistic", "pvalue", "df_constraint"],
        )
        return WaldTestResults(None, "chi2", None, table=table)

    def _term_statistic(self, columns: list[int]) -> tuple[float, int]:
        statistic, _, df = self._wald(np.eye(len(self.params))[columns])
        return statistic, df

    def test_terms(self) -> pd.DataFrame:
        """Test whether each term of the formula has any effect.

        The reference gets a test too, and the choice of reference changes nothing.

        Returns
        -------
        DataFrame
            One row a term, with the chi-squared ``statistic``, ``df`` and ``pvalue``.
        """
        terms = self._dataset.coding.terms
        tests = [self._term_statistic(columns) for columns in terms.values()]
        rows = [(statistic, df, special.chdtrc(df, statistic)) for statistic, df in tests]
        return pd.DataFrame(rows, index=list(terms), columns=["statistic", "df", "pvalue"])
