"""Intervals and tests for the coefficients."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from patsy import DesignInfo, PatsyError
from scipy import special
from statsmodels.stats.contrast import MultiCompResult, WaldTestResults
from statsmodels.stats.multitest import multipletests

from .._core.arrays import Array
from .._input.formula.coding import Coding
from .._input.options import choice, listing, significance_level
from .._tables.estimates import estimate_frame
from ..exceptions import InputError
from .contract import FittedModel

# The covariance of the pairs that are worked out together grows with their square.
_PAIRS_AT_ONCE = 256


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


class InferenceMethods(FittedModel):
    """Standard errors, intervals, and Wald tests of constraints and of whole terms."""

    @cached_property
    def bse(self) -> Array:
        """The standard errors of the coefficients."""
        return np.sqrt(np.diag(self.normalized_cov_params))

    @property
    def llf(self) -> NoReturn:
        """Refuses: the fit solves an estimating equation, and has no likelihood."""
        raise InputError(
            "The fit solves an estimating equation, so it has no likelihood, AIC or likelihood "
            "ratio test. Use test_terms() to test, and mrlreg.cross_validate to compare models."
        )

    @property
    def interval_method(self) -> str:
        """The ``method`` of `conf_int` that holds for this fit."""
        return "wald"

    def _warn_of_wald_limits(self) -> None:
        """Tell whoever asks for them, if they do not hold."""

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

        Warns
        -----
        WeakReferenceWarning
            If Wald limits are asked for where they do not hold.

        References
        ----------
        Fieller EC (1954). Some problems in interval estimation. Journal of the Royal Statistical
        Society B 16(2), 175-185.

        Examples
        --------
        >>> import mrlreg
        >>> data = mrlreg.datasets.load("veteran")
        >>> model = mrlreg.MRLRegression.from_formula("Surv(time, status) ~ karno + celltype", data)
        >>> result = model.fit()
        >>> result.conf_int(method="fieller").round()
                                  0     1
        celltype[T.large]       7.0  42.0
        celltype[T.smallcell] -10.0  21.0
        celltype[T.squamous]    7.0  53.0
        """
        z = -special.ndtri(significance_level(alpha) / 2)
        if choice("method", method, ("wald", "fieller")) == "fieller":
            return self._fieller_limits(z)
        self._warn_of_wald_limits()
        return self._wald_limits(z)

    def _term_parameters(self) -> dict[str, list[int]]:
        """Return the positions in ``params`` of each term's free coefficients."""
        terms = {
            name: [k + self.k_constant for k in columns]
            for name, columns in self._dataset.coding.terms.items()
        }
        return {name: [0] for name in self._param_names[: self.k_constant]} | terms

    def _wald(self, constraints: Array) -> tuple[float, float, int]:
        # Standardising keeps the test free of the covariates' units.
        covariance = constraints @ self.normalized_cov_params @ constraints.T
        if not np.isfinite(covariance).all():
            return np.nan, np.nan, len(constraints)
        spread = np.sqrt(np.diag(covariance))
        z, correlation = constraints @ self.params / spread, covariance / np.outer(spread, spread)
        statistic = float(z @ np.linalg.pinv(correlation) @ z)
        df = int(np.linalg.matrix_rank(correlation))
        return statistic, float(special.chdtrc(df, statistic)), df

    def _no_such_coefficient(self, asked: Any) -> InputError:
        names = self._param_names
        fixed = [name for name in self._dataset.coding.names if name not in names]
        if self.n_indices == 1 and (named := [name for name in fixed if name in str(asked)]):
            return InputError(
                f"{named[0]!r} is the reference, whose coefficient is fixed at 1. Use "
                "test_terms() to test whether it has an effect."
            )
        if not names:
            return InputError("This fit has no free coefficients. Use test_terms().")
        return InputError(
            f"{asked!r:.80} cannot be read in terms of the {len(names)} free coefficients, "
            f"{listing(names, 12)}. Write a name, a linear hypothesis such as "
            f"{names[0] + ' = 0'!r}, or a matrix with one column for each."
        )

    def _positions(self, column: Any) -> Any:
        """Return the places of coefficients that are given by name or by place."""
        places: dict[Any, int] = {name: k for k, name in enumerate(self._param_names)}
        places |= {k: k for k in range(-len(places), len(places))}
        try:
            return [places[each] for each in column] if np.ndim(column) else places[column]
        except KeyError:
            raise self._no_such_coefficient(column) from None

    def _hypotheses(self, r_matrix: Any) -> tuple[Array, Array]:
        """Return the rows and the values of hypotheses in any of statsmodels' forms."""
        if not self._param_names:
            raise self._no_such_coefficient(r_matrix)
        try:
            parsed = DesignInfo(self._param_names).linear_constraint(r_matrix)
        except (PatsyError, ValueError, TypeError):
            raise self._no_such_coefficient(r_matrix) from None
        return parsed.coefs, parsed.constants

    def t_test(self, r_matrix: Any, cov_p: Array | None = None, use_t: bool | None = None) -> Any:
        """Test linear hypotheses about the coefficients one by one.

        Parameters
        ----------
        r_matrix, cov_p, use_t
            As in statsmodels, and as for `wald_test`.

        Returns
        -------
        ContrastResults

        Examples
        --------
        >>> import mrlreg
        >>> data = mrlreg.datasets.load("veteran")
        >>> model = mrlreg.MRLRegression.from_formula("Surv(time, status) ~ karno + celltype", data)
        >>> result = model.fit()
        >>> test = result.t_test("celltype[T.large] = celltype[T.squamous]")
        >>> round(float(test.pvalue), 2)
        0.58
        """
        hypotheses = self._hypotheses(r_matrix)
        self._warn_of_wald_limits()
        return super().t_test(hypotheses, cov_p=cov_p, use_t=use_t)

    def _on_params(self, contrasts: Array) -> Array:
        """Restate contrasts of the design's columns for `t_test`."""
        return np.pad(contrasts, ((0, 0), (self.k_constant, 0)))

    def _contrast_values(self, contrasts: Array, z: float) -> Array:
        """Return the estimate, SE, statistic and limits of contrasts of the design's columns."""
        contrasts = self._on_params(contrasts)
        values = contrasts @ self.params
        errors = np.sqrt(np.diag(contrasts @ self.normalized_cov_params @ contrasts.T))
        limits = values[:, None] + np.outer(errors, [-z, z])
        return np.column_stack([values, errors, values / errors, limits])

    def t_test_pairwise(
        self,
        term_name: str,
        method: str | Sequence[str] = "hs",
        alpha: float = 0.05,
        factor_labels: Sequence[Any] | None = None,
    ) -> MultiCompResult:
        """Compare each level of a factor with each other.

        Parameters
        ----------
        term_name : str
            A factor of the formula. If it is in an interaction too, this is its main effect.
        method : str or list of str, default "hs"
            The corrections for multiple tests, as in statsmodels' ``multipletests``.
        alpha : float, default 0.05
            The level of the corrected tests, and one minus that of the uncorrected intervals.
        factor_labels : list, optional
            Names for the levels.

        Returns
        -------
        MultiCompResult
            Its ``result_frame`` has one row a pair. With a reference, the tests are free of it
            and the limits are Fieller's.

        Examples
        --------
        >>> import mrlreg
        >>> colon = mrlreg.datasets.load("colon")
        >>> formula = "Surv(time, status) ~ rx + node4 + age"
        >>> result = mrlreg.MRLRegression.from_formula(formula, colon).fit()
        >>> result.t_test_pairwise("rx").result_frame["pvalue-hs"].round(2).to_dict()
        {'Lev-Obs': 0.76, 'Lev+5FU-Obs': 0.01, 'Lev+5FU-Lev': 0.02}
        """
        z = -special.ndtri(significance_level(alpha) / 2)
        names, contrasts, coded = level_pairs(self._dataset.coding, term_name, factor_labels)
        blocks = np.array_split(contrasts, 1 + len(names) // _PAIRS_AT_ONCE)
        values = np.vstack([self._contrast_values(block, z) for block in blocks])
        return MultiCompResult(
            result_frame=pairwise_table(names, values, method, alpha),
            contrasts=self._on_params(contrasts),
            term=term_name,
            contrast_labels=names,
            term_encoding_matrix=coded,
        )

    def _standardised(self, r_matrix: Any, cov_p: Array | None) -> tuple[Array, Array]:
        """Restate hypotheses in SEs, so that units cannot make them look redundant."""
        rows, values = self._hypotheses(r_matrix)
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
        if self.cov_type == "none" and self._has_inference and cov_p is None and invcov is None:
            raise InputError("The fit has cov_type='none', so no test. Fit again without that.")
        standardise = invcov is None
        r_matrix = (
            self._standardised(r_matrix, cov_p) if standardise else self._hypotheses(r_matrix)
        )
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
        statistic, _, df = self._wald(np.eye(len(self.params))[self.k_constant :][columns])
        return statistic, df

    @property
    def _own_scale(self) -> str:
        """The scale on which a summary shows the coefficients."""
        return "ratio"

    def _coefficient_frame(self, scale: str, alpha: float) -> pd.DataFrame:
        """Return the `estimate_frame` of the coefficients."""
        if scale == "hazard":
            raise InputError(
                "Only MRLRegression with one index has coefficients on the log hazard scale. Use "
                "scale='ratio' for those in params, or scale='time' for effects in time units."
            )
        return estimate_frame(self._param_names, self.params, self.bse, self.tvalues, alpha)

    def test_terms(self) -> pd.DataFrame:
        """Test whether each term of the formula has any effect.

        The reference gets a test too, and the choice of reference changes nothing.

        Returns
        -------
        DataFrame
            One row a term, with the chi-squared ``statistic``, ``df`` and ``pvalue``.

        Examples
        --------
        >>> import mrlreg
        >>> colon = mrlreg.datasets.load("colon")
        >>> formula = "Surv(time, status) ~ rx + node4 + age"
        >>> result = mrlreg.MRLRegression.from_formula(formula, colon).fit()
        >>> result.test_terms()["pvalue"].round(2).to_dict()
        {'rx': 0.01, 'node4': 0.0, 'age': 0.14}
        """
        terms = self._dataset.coding.terms
        tests = [self._term_statistic(columns) for columns in terms.values()]
        rows = [(statistic, df, special.chdtrc(df, statistic)) for statistic, df in tests]
        return pd.DataFrame(rows, index=list(terms), columns=["statistic", "df", "pvalue"])
