"""Intervals and tests for the coefficients."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from patsy import DesignInfo, PatsyError
from scipy import special
from statsmodels.stats.contrast import MultiCompResult, WaldTestResults

from .._core.arrays import Array
from .._input.options import DEFAULT_TIME, choice, listing, read_scale, significance_level
from .._tables.estimates import estimate_frame
from ..exceptions import InputError
from .hypotheses import (
    Hypothesis,
    chi_squared,
    factor_alias,
    independent,
    joint_test,
    level_pairs,
    pairs_of,
    pairwise_table,
    wald_values,
)
from .prediction.changes import base_level
from .prediction.methods import PredictionMethods

# The covariance of the pairs that are worked out together grows with their square.
_PAIRS_AT_ONCE = 256


class InferenceMethods(PredictionMethods):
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

    def _warn_of_wald_limits(self, lead: str = "") -> None:
        """Tell whoever asks for them, if they do not hold. The warning opens with ``lead``."""

    def _warn_of_scale(self, scale: str) -> None:
        """Tell whoever asks for the coefficients on a scale what is amiss with them."""
        if scale == "params":
            self._warn_of_wald_limits()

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

    def _departure(self, hypothesis: Hypothesis) -> tuple[Array, Array]:
        """Return what is 0 under a hypothesis, and its covariance."""
        rows, values, _ = hypothesis
        return rows @ self.params - values, rows @ self.normalized_cov_params @ rows.T

    def _wald(self, hypothesis: Hypothesis) -> tuple[float, int]:
        errors = np.sqrt(np.diag(self.normalized_cov_params))
        return chi_squared(*self._departure(independent(hypothesis, errors)))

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

    def _hypothesis(self, r_matrix: Any) -> Hypothesis:
        """Read one in any of statsmodels' forms. In words it may name a single reference."""
        free = self._param_names
        fixed = [name for name in self._dataset.coding.names if name not in free]
        for names in (free, *[free + fixed] * (self.n_indices == 1)) if free else ():
            with suppress(PatsyError, ValueError, TypeError):
                parsed = DesignInfo(names).linear_constraint(r_matrix)
                rows, of_fixed = np.split(parsed.coefs, [len(free)], axis=1)
                values = parsed.constants.ravel()
                return Hypothesis(rows, values - of_fixed.sum(axis=1), not values.any())
            if not all(isinstance(each, str) for each in np.ravel(np.array(r_matrix, object))):
                break
        raise self._no_such_coefficient(r_matrix)

    def _one_by_one(self, hypothesis: Hypothesis, cov_p: Array | None, use_t: bool | None) -> Any:
        return super().t_test((hypothesis.rows, hypothesis.values), cov_p=cov_p, use_t=use_t)

    def t_test(self, r_matrix: Any, cov_p: Array | None = None, use_t: bool | None = None) -> Any:
        """Test linear hypotheses about the coefficients one by one.

        Parameters
        ----------
        r_matrix, cov_p, use_t
            As in statsmodels, and as for `wald_test`.

        Returns
        -------
        ContrastResults
            Where a test needs no reference, its limits are Fieller's.

        Warns
        -----
        WeakReferenceWarning
            If the standard errors do not hold.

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
        if not (hypothesis := self._hypothesis(r_matrix)).rows.any(axis=1).all():
            raise self._no_such_coefficient(r_matrix)
        self._warn_of_wald_limits()
        return self._one_by_one(hypothesis, cov_p, use_t)

    def _on_params(self, contrasts: Array) -> Array:
        """Restate contrasts of the design's columns for `t_test`."""
        return np.pad(contrasts, ((0, 0), (self.k_constant, 0)))

    def _contrast_values(self, contrasts: Array, z: float) -> Array:
        """Return the estimate, SE, statistic and limits of contrasts of the design's columns."""
        return wald_values(self._on_params(contrasts), *self._estimates("params"), z)

    def _effect_pairs(self, term_name: str, tau: Any, z: float) -> tuple[Array, Array]:
        """Return the contrasts of a factor's effects in time units, and their values."""
        coding = self._dataset.coding
        alias = factor_alias(coding, term_name)[1]
        span = self._report_span(DEFAULT_TIME, tau)
        effects = self._effects_of({alias: None}, *span, corrected=True)
        levels = coding.levels(alias)
        place = levels.index(base_level(coding, alias))
        contrasts = pairs_of(np.delete(np.eye(len(levels)), place, axis=1))
        numbers = effects.margeff.to_numpy(), effects.margeff_cov.to_numpy()
        return contrasts, wald_values(contrasts, *numbers, z)

    def t_test_pairwise(
        self,
        term_name: str,
        method: str | Sequence[str] = "hs",
        alpha: float = 0.05,
        factor_labels: Sequence[Any] | None = None,
        scale: str = "ratio",
        tau: Any = None,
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
        scale : {"params", "hazard", "time", "ratio"}
            Compare the coefficients in ``params``, those of Cox's model, or the corrected effects
            in time units; see `summary_frame`.
        tau : float, optional
            The horizon of the effects; by default the summary's.

        Returns
        -------
        MultiCompResult
            Its ``result_frame`` has one row a pair. For ratios, the tests need no reference, and
            the limits are Fieller's, or NaN where those are unbounded.

        Examples
        --------
        >>> import mrlreg
        >>> colon = mrlreg.datasets.load("colon")
        >>> formula = "Surv(time, status) ~ rx + node4 + age"
        >>> result = mrlreg.MRLRegression.from_formula(formula, colon).fit()
        >>> pairs = result.t_test_pairwise("rx", scale="time", tau=1825).result_frame
        >>> pairs["coef"].round().to_dict()
        {'Lev-Obs': -10.0, 'Lev+5FU-Obs': 105.0, 'Lev+5FU-Lev': 115.0}
        """
        z = -special.ndtri(significance_level(alpha) / 2)
        names, contrasts, coded = level_pairs(self._dataset.coding, term_name, factor_labels)
        if (scale := read_scale(scale, 0, tau)) == "time":
            contrasts, values = self._effect_pairs(term_name, tau, z)
        elif scale == "hazard":
            values = wald_values(contrasts, *self._estimates(scale), z)
        else:
            blocks = np.array_split(contrasts, 1 + len(names) // _PAIRS_AT_ONCE)
            values = np.vstack([self._contrast_values(block, z) for block in blocks])
            contrasts = self._on_params(contrasts)
        self._warn_of_scale(scale)
        return MultiCompResult(
            result_frame=pairwise_table(names, values, method, alpha),
            contrasts=contrasts,
            term=term_name,
            contrast_labels=names,
            term_encoding_matrix=coded,
        )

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

        One with no constant, such as ``"age = 0"`` or ``"a = 2 * b"``, is tested without dividing
        by a reference, and may name the reference. It agrees with ``pvalues`` and `test_terms`.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Hypotheses such as ``"age = 0, nodes = 0.5"``, or a constraint matrix.
        cov_p, invcov, use_f, df_constraints, scalar
            As in statsmodels.

        Returns
        -------
        ContrastResults

        Warns
        -----
        WeakReferenceWarning
            If the hypothesis is about the size of a ratio to a weak reference.
        """
        if self.cov_type == "none" and self._has_inference and cov_p is None and invcov is None:
            raise InputError("The fit has cov_type='none', so no test. Fit again without that.")
        hypothesis = self._hypothesis(r_matrix)
        is_own = cov_p is None and invcov is None
        if not (is_own and hypothesis.homogeneous):
            self._warn_of_wald_limits()
        if is_own:
            statistic, df = self._wald(hypothesis)
            return joint_test(statistic, df_constraints or df, self.df_resid if use_f else None)
        if invcov is None and cov_p is not None:
            hypothesis = independent(hypothesis, np.sqrt(np.diag(cov_p)))
        # statsmodels 0.14 warns unless scalar is given.
        return super().wald_test(
            hypothesis[:2],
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
        test_terms : Tests of all a term's columns, the reference too.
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
        found = [self._wald(Hypothesis.of_zero(matrix)) for _, matrix in tests]
        table = pd.DataFrame(
            [(statistic, special.chdtrc(df, statistic), df) for statistic, df in found],
            index=[name for name, _ in tests],
            columns=["statistic", "pvalue", "df_constraint"],
        )
        return WaldTestResults(None, "chi2", None, table=table)

    def _term_statistic(self, columns: list[int]) -> tuple[float, int]:
        return self._wald(Hypothesis.of_zero(np.eye(len(self.params))[self.k_constant :][columns]))

    @property
    def _plotted_scale(self) -> str:
        """The scale on which a plot shows the coefficients."""
        return "params"

    def _estimates(self, scale: str) -> tuple[Array, Array]:
        """Return the coefficients on a scale, and their covariance."""
        if scale == "hazard":
            raise InputError(
                f"{type(self.model).__name__} has no hazard ratios. Use scale='ratio' for the "
                "coefficients in params, or scale='time' for effects in time units."
            )
        return self.params, self.normalized_cov_params

    def _coefficient_frame(self, scale: str, alpha: float) -> pd.DataFrame:
        """Return the `estimate_frame` of the coefficients."""
        params = self._estimates(scale)[0]
        return estimate_frame(self._param_names, params, self.bse, self.tvalues, alpha)

    def test_assumptions(self) -> pd.DataFrame:
        """Refuse: only the unpenalised fit of an index has checks of shape and timing."""
        raise InputError(
            "The checks of shape and timing are those of MRLRegression's fit(). Fit that to the "
            "same formula."
        )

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
