"""The fitted index model."""

from __future__ import annotations

from dataclasses import asdict
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..._caller import warn
from ..._core import tuning
from ..._core.arrays import Array
from ..._core.assumptions import with_fitted_shapes
from ..._core.curves.local.groups import trend_in_life
from ..._core.curves.local.neighbourhoods import Neighbourhoods
from ..._core.curves.local.surface import LocalSurface
from ..._core.curves.marginal import marginal_curves, marginal_state, restore_marginal
from ..._core.curves.smooth_curves import (
    kernel_surface,
    link_surface,
    restore_surface,
    surface_state,
)
from ..._core.curves.surface import Surface
from ..._core.dimension import dimension_pvalues
from ..._core.index.bandwidths import adapted
from ..._core.index.coefficients import IndexEstimate
from ..._core.index.fit import IndexFit
from ..._core.index.problem import IndexProblem
from ..._core.index.score_tests import unreduced_statistic
from ..._core.smooth_index.cox import no_effect_statistic
from ..._input.newdata import read_time
from ..._input.options import checks_options, listing, positive_number
from ...exceptions import InputError, WeakReferenceWarning
from ..contract import Description, FitWarning, SourceModel, State
from ..fit_warnings import all_discrete, no_effect
from ..hypotheses import Hypothesis, RatioContrasts
from ..persisted import persisted
from . import index_summary as report
from .assumptions import CHECKS, check_notes, check_terms, checks_table
from .cox import WithCox
from .derivatives import derivative_frame
from .flexible_terms import (
    DEPARTURE_NOTE,
    refuse_timing,
    smooth_columns,
    term_labels,
    with_departures,
    without_smooths,
)
from .index_summary import wald_holds

_TITLE = "Mean residual life regression"
# The level at which a reader takes a p-value for a finding.
_LEVEL = 0.05
_DIRECTIONS = {1: "longer", -1: "shorter", 0: "neither"}
_REVERSED = {"longer": "shorter", "shorter": "longer", "neither": "neither"}


class MRLResults(WithCox):
    """The result of `MRLRegression.fit`.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        The free coefficients, their standard errors, z statistics and two-sided
        p-values. With several indices they are named like ``x3_index1``. The tests do not divide
        by the reference, so they agree with `test_terms`, and z is not quite ``params / bse``.
    basis : DataFrame
        The whole p x d matrix of coefficients, with the identity at the reference.
    reference : list of str
        The reference columns.
    interval_method : {"wald", "fieller"}
        The limits of `conf_int` that hold for this fit.
    warnings : list of str
        The text of every warning from reading the data and from the fit.
    method : {"smooth", "kernel"}
        The estimator of the index.
    n_indices : int
        The number of indices d.
    bandwidth : dict
        The widths used, in the form that ``fit(bandwidth=...)`` takes. With several
        indices there is one for each principal axis, steepest first. The smooth method uses
        none, and has those that the kernel would take.
    converged : bool
        Whether the solver reached a root.
    nobs, n_events, n_dropped : int
        Subjects, events and rows left out.
    tau : float
        The end of follow-up, which is the default horizon.
    """

    _takes_tail = True

    def __init__(
        self,
        model: SourceModel,
        problem: IndexProblem,
        state: State,
        reference: list[int],
        named: bool,
    ) -> None:
        self._is_reference_named = named
        self._problem, self._reference, self.method = problem, reference, state["method"]
        self._basis, rows = state["basis"], problem.rows
        self.reference = [model._dataset.coding.names[k] for k in reference]
        # Predictions need the covariance of the basis; tests need that with its length.
        self._estimate = IndexEstimate(rows.whitening, state["basis"], state["scaled_covariance"])
        try:
            self._ratios = ratios = self._estimate.ratios(reference)
        except np.linalg.LinAlgError:
            raise InputError(
                f"The reference {listing(self.reference)} has no effect at all. Use "
                "reference='auto'."
            ) from None
        super().__init__(model, rows, ratios.beta, ratios.params, ratios.covariance, state)
        if "departures" in state:
            # Each shape counts for its effective df.
            shapes = sum(own[0] for own in state["departures"]["shapes"])
            self.df_model = self._dataset.n_linear - 1 + shapes
            self.df_resid = self.nobs - self.df_model

    @cached_property
    def _fit(self) -> IndexFit:
        """The index with its bandwidths, of which the smooth method itself needs none."""
        state = self._fitted
        if "bandwidths" in state:
            return IndexFit.restore(state)
        widths = adapted(self._rows.sample, np.array([state["mean_square_slope"]]), np.inf)
        return IndexFit(
            self._basis, widths, None, self.converged, self.n_iterations, state["distance"]
        )

    @property
    def bandwidth(self) -> dict[str, Any]:
        """The kernel's widths; see the class."""
        return {
            role: float(np.ravel(width)[0]) if np.size(width) == 1 else tuple(width.tolist())
            for role, width in asdict(self._fit.bandwidths).items()
            if self.n_indices and role != "g_shrinkage"
        }

    def _own_state(self, without_rows: bool) -> State:
        return super()._own_state(without_rows) | self._fit.state()

    @cached_property
    def _neighbourhoods(self) -> Neighbourhoods:
        return Neighbourhoods(self._problem, self._fit, self._fitted["trim"])

    @property
    def _is_smooth(self) -> bool:
        return self._fitted["curve"] == "smooth" and self.n_indices > 0

    def _build_surface(self) -> Surface:
        basis, covariance = self._index_with_error()
        if not self.n_indices:
            return marginal_curves(self._neighbourhoods)
        if not self._is_smooth:
            return LocalSurface(self._neighbourhoods, covariance)
        if self.method == "smooth":
            return link_surface(self._rows, basis, covariance, self.df_model)
        return kernel_surface(self._rows, basis, covariance, self._fit.bandwidths.curve)

    def _surface_state(self, without_rows: bool) -> State | None:
        if self._is_smooth:
            return surface_state(self._surface, without_rows)
        if not without_rows:
            return None
        if self.n_indices:
            raise InputError(
                "curve='local' computes each prediction from the training rows, so they cannot be "
                "removed. Fit again with the default, curve='smooth'."
            )
        if self._dataset.sample_summary.n_clusters or self._rows.sample.is_reweighted:
            raise InputError(
                "With groups or sample_weights, the errors of a Kaplan-Meier curve need the rows. "
                "Share the table of get_prediction().summary_frame() instead."
            )
        return marginal_state(self._rows.sample)

    def _restore_surface(self, state: State) -> Surface:
        return (
            restore_surface(state, self._sample_if_any)
            if self.n_indices
            else restore_marginal(state)
        )

    @property
    def _is_kaplan_meier(self) -> bool:
        return not self.n_indices

    def _index_with_error(self) -> tuple[Array, Array]:
        return self._basis, self._fitted["covariance"]

    def _fit_call(self, names: list[str]) -> tuple[str, dict[str, Any]]:
        state = self._fitted
        if not self.n_indices:
            return "fit", {}
        if self.method == "smooth":
            return "fit", {"method": self.method}
        if state["weight"] == "user-supplied":
            raise InputError("A fit does not keep a weight function, so it cannot be repeated.")
        options = {name: state[name] for name in ("method", "curve", "weight", "trim")}
        return "fit", options | {"bandwidth": state.get("fixed_bandwidths") or None}

    def _published_surface(self) -> Surface:
        if hasattr(self._surface, "published"):
            return self._surface.published()
        if not self.n_indices:
            return marginal_curves(self._neighbourhoods, published=True)
        return LocalSurface(self._neighbourhoods, self._fitted["covariance"], published=True)

    @persisted("direction")
    def direction(self) -> list[str]:
        """For each index, whether it goes with "longer" or "shorter" life, or "neither"."""
        sample = self._rows.sample
        start = 0 if self.landmarks else self._follow_up.start
        indices = sample.within_strata(sample.exog @ self._beta)
        return [_DIRECTIONS[trend_in_life(sample, index, start)] for index in indices.T]

    @property
    def interval_method(self) -> str:
        """``"fieller"`` if the reference is too weak for Wald intervals, else ``"wald"``."""
        return "wald" if wald_holds(self._ratios) else "fieller"

    def _fieller_limits(self, z: float) -> Array:
        return self._ratios.fieller(z)

    def _contrast_values(self, contrasts: Array, z: float) -> Array:
        if self.n_indices > 1 or not len(self.params):
            raise InputError(
                "Levels can be compared only by free coefficients of one index. Use test_terms(), "
                "or get_margeff(change={name: (one level, another)})."
            )
        free = np.delete(contrasts, self._reference, axis=1)
        pairs = self._ratios.combined(free, -contrasts[:, self._reference[0]])
        errors = np.sqrt(np.diag(pairs.covariance))
        return np.column_stack([pairs.params, errors, pairs.statistics(), pairs.bounded_limits(z)])

    def _on_params(self, contrasts: Array) -> Array:
        free = np.delete(contrasts, self._reference, axis=1)
        # t_test has no place for the fixed coefficient, so such a factor keeps every column.
        return contrasts if contrasts[:, self._reference].any() else free

    def _departure(self, hypothesis: Hypothesis) -> tuple[Array, Array]:
        if not hypothesis.homogeneous:
            return super()._departure(hypothesis)
        gap, change = self._estimate.numerators(*hypothesis[:2], self._reference)
        return gap, change @ self._estimate.covariance @ change.T

    def _one_by_one(self, hypothesis: Hypothesis, cov_p: Array | None, use_t: bool | None) -> Any:
        if cov_p is not None or not hypothesis.homogeneous:
            return super()._one_by_one(hypothesis, cov_p, use_t)
        ratios = self._ratios.combined(hypothesis.rows, hypothesis.values)
        return RatioContrasts(ratios, self.df_resid if use_t else None)

    @persisted("best_reference")
    def _best_reference(self) -> list[int]:
        if wald_holds(self._ratios):
            return self._reference
        return report.best_reference(self._dataset, self._estimate, self._reference)

    def _warn_of_wald_limits(self, lead: str = "") -> None:
        if self.interval_method != "wald":
            choices = self._reference, self._best_reference, self._ratios.reference_z
            text = report.weak_reference(self._dataset.coding.names, *choices)
            warn(lead + text, WeakReferenceWarning)

    @property
    def tvalues(self) -> Array:
        """The z statistic of each coefficient's test of no effect."""
        return self._ratios.statistics()

    def _own_z(self, reference: list[int]) -> float:
        """Return the size of the z of a single reference, or NaN."""
        if self.n_indices > 1:
            return np.nan
        statistic, df = self._term_statistic(reference)
        # The kernel's test of a lone column has more df, and gets the z with its p-value.
        pvalue = special.chdtrc(df, statistic)
        return float(-special.ndtri(pvalue / 2) if df > 1 and pvalue > 0 else np.sqrt(statistic))

    @property
    def _column_pvalues(self) -> Array:
        statistic, df = np.array([self._term_statistic([k]) for k in range(len(self._beta))]).T
        return np.asarray(special.chdtrc(df, statistic))

    def _coefficient_frame(self, scale: str, alpha: float) -> pd.DataFrame:
        if scale == "hazard":
            return super()._coefficient_frame(scale, alpha)
        return report.ratio_frame(self._ratios, alpha).set_axis(self._param_names)

    @property
    def _plotted_scale(self) -> str:
        is_weak = self.interval_method != "wald" or not len(self.params)
        return "hazard" if self.n_indices == 1 and is_weak and self._has_cox else "params"

    def _term_parameters(self) -> dict[str, list[int]]:
        free = [k for k in range(len(self._beta)) if k not in self._reference]
        return {
            name: [
                axis * len(free) + free.index(k)
                for axis in range(self.n_indices)
                for k in columns
                if k in free
            ]
            for name, columns in self._dataset.coding.terms.items()
        }

    def _term_statistic(self, columns: list[int]) -> tuple[float, int]:
        (p, d), linear = self._beta.shape, self._dataset.n_linear
        # A departure has a test of its own.
        columns = [k for k in columns if k < linear] or columns
        if len(columns) <= linear - d or (len(columns) == 1 and d < p and columns[0] >= linear):
            return self._estimate.wald(np.eye(p)[columns]), len(columns) * d
        statistic, df = self._unreduced_tests[str(columns)]
        return statistic, df

    @persisted("unreduced_tests")
    def _unreduced_tests(self) -> dict[str, list[Any]]:
        """The terms without which there is no room for d indices, tested against the others."""
        p, d = self._dataset.n_linear, self._beta.shape[1]
        problem, smooth = self._problem, self.method == "smooth"
        terms = [[k for k in own if k < p] for own in self._dataset.coding.terms.values()]
        if p < len(self._beta) and any(len(columns) > p - d for columns in terms):
            problem = IndexProblem.of(self._rows.sample.linear_part)
        return {
            str(columns): (
                [no_effect_statistic(problem), p]
                if smooth
                else list(unreduced_statistic(problem, columns))
            )
            for columns in terms
            if len(columns) > p - d
        }

    def test_terms(self) -> pd.DataFrame:
        """Test whether each term of the formula has any effect.

        The reference gets a test too, and the choice of reference changes nothing.

        Returns
        -------
        DataFrame
            One row a term, with the chi-squared ``statistic``, ``df`` and ``pvalue``. With ``s()``
            or ``tv()`` these take in the term's departure, and there are two more columns: ``edf``,
            the effective number of coefficients, and the p-value of the ``departure`` alone.

        Examples
        --------
        >>> import mrlreg
        >>> colon = mrlreg.datasets.load("colon")
        >>> formula = "Surv(time, status) ~ rx + s(nodes) + age"
        >>> tests = mrlreg.MRLRegression.from_formula(formula, colon).fit().test_terms()
        >>> bool(tests.loc["s(nodes)", "departure"] < 0.01)
        True
        """
        tests, departed = super().test_terms(), self._fitted.get("departures")
        return with_departures(tests, self._dataset.coding, departed) if departed else tests

    def _own_warnings(self) -> list[FitWarning]:
        if not len(self.params):
            return []
        found = all_discrete(self._dataset) if self.method == "kernel" else []
        pvalue = self._fitted["no_effect_pvalue"]
        if "departures" in self._fitted:
            # The joint test is of the plain columns.
            tests = self.test_terms()["departure"]
            pvalue = np.fmin(pvalue, (1 + tests.count()) * tests.min())
        if pvalue > _LEVEL:
            shown = np.append(self.pvalues, self.test_terms()["pvalue"])
            found.append(no_effect(pvalue, contradicted=bool((shown < _LEVEL).any())))
        return found

    @persisted("checks")
    def _checks(self) -> State | str:
        """The p-values of `test_assumptions` and the notes on them, or why there are none."""
        try:
            pvalues = check_terms(self._dataset, self._rows, self._basis)
        except InputError as error:
            return str(error)
        return {"pvalues": pvalues, "notes": self._notes_on(pvalues)}

    def _notes_on(self, pvalues: Array) -> list[str]:
        return check_notes(self._dataset, self._rows, self._basis, pvalues, self.method)

    @property
    def _checked(self) -> tuple[Array, list[str]]:
        """The same, with NaN for p-values that there are not."""
        if isinstance(checks := self._checks, str):
            pvalues = np.full((len(self._dataset.coding.terms), len(CHECKS)), np.nan)
            return pvalues, [f"Shape and timing are not checked. {checks}"]
        return checks["pvalues"], checks["notes"]

    @property
    def _doubted_shapes(self) -> list[int]:
        doubted = self._checked[0][:, 0] < tuning.CURVED_LEVEL_OF_SHAPE
        terms = zip(self._dataset.coding.terms.values(), doubted, strict=True)
        return [k for columns, own in terms if own for k in columns]

    def test_assumptions(self) -> pd.DataFrame:
        """Test whether each term enters the index as the formula has it.

        These are score tests of departures from the fitted index and link. So a link that bends,
        or hazards that cross along the whole index, are no fault.

        Returns
        -------
        DataFrame
            One row a term, with two p-values. A small one for ``shape`` says that a number needs
            a transform or ``s()``. A small one for ``timing`` says that the term's effect fades
            or grows in another way than those of the rest, and needs ``tv()``. NaN means that
            there is nothing to test: a factor has no shape, those two terms mend their own fault,
            and the link takes up any fault of a lone or dominant term.

        Examples
        --------
        >>> import mrlreg
        >>> colon = mrlreg.datasets.load("colon")
        >>> formula = "Surv(time, status) ~ rx + nodes + age"
        >>> result = mrlreg.MRLRegression.from_formula(formula, colon).fit()
        >>> result.test_assumptions().round(2)
               shape  timing
        rx       NaN    0.25
        nodes   0.45    0.03
        age     0.08    0.66
        """
        if isinstance(self._checks, str):
            raise InputError(self._checks)
        return pd.DataFrame(self._checked[0], term_labels(self._dataset.coding), CHECKS, copy=True)

    def _directions_for(self, reference: list[int]) -> list[str]:
        """Return `direction` for another reference, or nothing if that turns the indices."""
        if reference == self._reference:
            return self.direction
        if self.n_indices > 1:
            return []
        return self.direction if self._beta[reference] > 0 else [_REVERSED[self.direction[0]]]

    def _ratio_part(self, alpha: float, reference: list[int]) -> tuple[pd.DataFrame, list[str]]:
        """Return the table of ratios to a reference, and how to read it."""
        names, ratios = self._dataset.coding.names, self._estimate.ratios(reference)
        frame, directions = report.ratio_frame(ratios, alpha), self._directions_for(reference)
        cox = self._cox.params if self._has_cox else None
        table = report.ratio_table(frame, names, reference, self._own_z(reference), cox, alpha)
        notes = report.ratio_notes(names, reference, self._reference, directions, ratios)
        if cox is None:
            return table, [*notes, report.NO_COX_NOTE]
        coding, pvalues = self._dataset.coding, self._column_pvalues
        table, hidden = without_smooths(table, coding, reference)
        pvalues[[*smooth_columns(coding), *chain(*coding.departures.timings)]] = np.nan
        missed = report.missed_effects(pvalues, self._coefficient_frame("hazard", alpha))
        return table, missed + notes + hidden + [text for text, _ in self._cox_warnings()]

    def _describe(self, alpha: float, scale: str | None) -> Description:
        if not self.n_indices:
            note = "With no covariates, these are Kaplan-Meier estimates."
            return Description(_TITLE, {"Indices": "0"}, [], [note])
        if scale == "hazard":
            table, notes = self._cox_part(alpha)
        else:
            as_params = scale == "params" or self._is_reference_named
            table, notes = self._ratio_part(
                alpha, self._reference if as_params else self._best_reference
            )
        pvalues, advice = self._checked
        facts = {"Indices": str(self.n_indices), "Method": self.method}
        tables = [table, checks_table(self.test_terms(), pvalues, self._dataset.coding)]
        if "departures" in self._fitted:
            notes = [DEPARTURE_NOTE, *notes]
        return Description(_TITLE, facts, tables, advice + notes)

    def _details(self) -> Description:
        if not self.n_indices:
            return super()._details()
        facts, widths = {}, {"curve": self.bandwidth["curve"]}
        if self.method == "kernel":
            facts["Weight"], widths = self._fitted["weight"], self.bandwidth
        for role, width in widths.items():
            facts[f"Bandwidth, {role}"] = ", ".join(f"{each:.2g}" for each in np.ravel(width))
        note = "Bandwidths are in SDs of the index, or for time in event ranks."
        if self.method == "smooth":
            note = "The smooth method has no kernel. The bandwidth is what the other would take."
        return Description("", facts, [], [note])

    def test_dimension(self) -> pd.Series:
        """Test whether this many indices are enough.

        A small p-value says that the covariates act in some way that the indices miss: one more
        index may help, or a spline or an interaction in the formula.

        Returns
        -------
        Series
            The ``pvalue``, and those of its two parts: for other effects that are ``changing``
            with time or with the index, and for ``curved`` ones. NaN where nothing is left to
            test, as with an index for each column.

        Examples
        --------
        >>> import mrlreg
        >>> colon = mrlreg.datasets.load("colon")
        >>> formula = "Surv(time, status) ~ rx + node4 + age"
        >>> result = mrlreg.MRLRegression.from_formula(formula, colon).fit()
        >>> round(float(result.test_dimension()["pvalue"]), 2)
        0.56
        """
        refuse_timing(self._dataset.coding, "The test", "Use test_assumptions().")
        pvalues = dimension_pvalues(*with_fitted_shapes(self._rows, self._basis))
        return pd.Series(pvalues, ["pvalue", "changing", "curved"])

    @checks_options
    def derivatives(
        self,
        new: Any = None,
        *,
        times: Any = None,
        tau: Any = None,
        index: Any = None,
        time_bandwidth: Any = None,
    ) -> pd.DataFrame:
        """Return the paper's own estimators and their derivatives.

        These are the kernel Nelson-Aalen formulas as printed, evaluated exactly. They
        lack the bias correction of `predict`, and cost one pass over the data for each row.

        Parameters
        ----------
        new, times, tau, index
            As for `predict`.
        time_bandwidth : float, optional
            The SD of the Gaussian kernel in time, in time units. By default, Silverman's
            rule on the event times.

        Returns
        -------
        DataFrame
            One row a subject and time: ``time``, ``cumhaz``, ``hazard``, ``mrl``, and the
            derivatives ``cumhaz_dindex``, ``hazard_dindex``, ``mrl_dtime``, ``mrl_dindex``
            and ``mrl_dtime_dindex``. With several indices, ``dindex`` is numbered.

        References
        ----------
        Zhao G, Ma Y, Lin H, Li Y. Semiparametric regression of mean residual life with censoring
        and covariate dimension reduction. Preprint.
        """
        refuse_timing(self._dataset.coding, "The paper's estimator", "Use predict().")
        if self.strata or self.landmarks:
            raise InputError("The paper's formulas have no strata or landmarks. Use predict().")
        query, width = self._query(new, times, tau=tau, index=index), None
        if time_bandwidth is not None:
            name = "time_bandwidth"
            width = positive_number(name, read_time(self._dataset, time_bandwidth, name))
        to_reported, trim = self._rows.whitening.matrix[self._reference], self._fitted["trim"]
        return derivative_frame(self._neighbourhoods, query, to_reported, width, trim)
