"""The semiparametric index model."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._core.arrays import Array
from .._core.dimension import select
from .._core.index.coefficients import IndexEstimate
from .._core.index.fit import fit_index
from .._core.index.problem import IndexProblem, Settings
from .._core.regularized.fit import Standardised, fit_regularized
from .._core.regularized.flexible import every_departure
from .._core.variance.sparse_data import allow_for_skew
from .._input import reading as read
from .._input.dataset import Dataset
from .._input.design_checks import refuse_too_few
from .._input.options import checks_options, whole_number
from .._input.reading import RowOptions
from .._input.sample_summary import removed
from .._parallel import progress_bar
from .._results.contract import FittedModel, State, restore_rows, rows_state
from .._results.families.dimension import DimensionSelection
from .._results.families.index import MRLResults
from .._results.families.regularized import RegularizedMRLResults, regularized_state
from .._results.fit_warnings import unfit_references
from .._results.wrapper import MRLResultsWrapper
from ..exceptions import InputError
from . import index_options as options
from .base import BaseModel, announced
from .covariance import CovarianceOptions
from .index_methods import KernelMethod, Root, SmoothMethod, solve_index

# With this many events and clusters a penalised fit is possible, so only fit() refuses too few.
_FEWEST_FOR_PENALTY = 5


class MRLRegression(BaseModel, saved_as="MRLRegression"):
    """Mean residual life regression with an unspecified link.

    Parameters
    ----------
    endog : array_like
        Time of the event or of censoring.
    exog : array_like or DataFrame
        Covariates, without a constant. None fits the marginal curve.
    status : array_like, optional
        1 or True for an event, 0 or False for censoring. By default nobody is censored.
    entry : array_like, optional
        Time at which each subject came under observation.
    n_indices : int, default 1
        The number of indices d. With d equal to the number of columns the model is
        fully nonparametric.
    reference : str, list of str or "auto", optional
        The d columns whose coefficients are fixed to the identity; by default the
        first d. ``"auto"`` takes those with the surest effect.
    missing : {"drop", "raise"}
        What to do with incomplete rows.
    freq_weights : array_like, optional
        The number of identical subjects that each row stands for.
    sample_weights : array_like, optional
        Inverse sampling probabilities, on any scale.
    groups : array_like, optional
        Cluster labels, for clustered standard errors. With a formula, a list of column names makes
        a cluster of each combination.
    strata : array_like, optional
        Labels of groups that share the coefficients, and each have a curve of their own.
    unit : str, optional
        The unit of the times, in the plural, such as ``"days"``. Summaries, plots, calculators and
        life tables use it, and it converts nothing. A time column that is named ``days``, ``years``
        or the like needs none.

    See Also
    --------
    RestrictedMRL : Effects in time units, up to a horizon.
    ProportionalMRL, AdditiveMRL : The classical models with a fixed link.

    Notes
    -----
    The model is

        E(T - t | T >= t, X) = m(t, beta'X)

    with m unknown. A coefficient is the effect of its covariate relative to the
    reference's. Censoring and entry must be independent of T given X.

    References
    ----------
    Zhao G, Ma Y, Lin H, Li Y. Semiparametric regression of mean residual life with censoring and
    covariate dimension reduction. Preprint.

    Examples
    --------
    >>> import mrlreg
    >>> data = mrlreg.datasets.load("veteran")
    >>> formula = "Surv(time, status) ~ karno + celltype"
    >>> result = mrlreg.MRLRegression.from_formula(formula, data).fit()
    >>> result.converged
    True
    """

    @checks_options
    def __init__(
        self,
        endog: Any,
        exog: Any,
        status: Any = None,
        entry: Any = None,
        *,
        n_indices: int = 1,
        reference: str | Sequence[str] | None = None,
        missing: str = "drop",
        freq_weights: Any = None,
        sample_weights: Any = None,
        groups: Any = None,
        strata: Any = None,
        unit: str | None = None,
    ) -> None:
        options.check_n_indices("n_indices", n_indices)
        rows = RowOptions(missing, freq_weights, sample_weights, groups, unit=unit)
        dataset = read.from_arrays(endog, exog, status, entry, rows, strata)
        self._set_up(dataset, n_indices, reference)

    @classmethod
    @checks_options
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        engine: str = "formulaic",
        n_indices: int = 1,
        reference: str | Sequence[str] | None = None,
        missing: str = "drop",
        freq_weights: Any = None,
        sample_weights: Any = None,
        groups: Any = None,
        unit: str | None = None,
    ) -> Self:
        """Build the model from a formula.

        Parameters
        ----------
        formula : str
            ``Surv(time)``, ``Surv(time, event)`` or ``Surv(entry, exit, event)``,
            then ``~`` and the terms. ``~ 1`` fits the marginal curve. A term
            ``strata(site)`` gives each site a curve of its own. ``s(age)`` lets a number bend, and
            ``tv(arm)`` lets an effect change with time; both learn how far from the data.
        data : DataFrame or dict
            A pandas or Polars frame, or a dict of columns. It is never changed.
        subset : array_like or str, optional
            A boolean mask, index labels, or a query such as ``"age > 50"``.
        engine : {"formulaic", "patsy"}
            The library that codes the terms.
        n_indices, reference, missing, freq_weights, sample_weights, groups, unit
            As for the class. Weights and groups may be column names.

        Returns
        -------
        MRLRegression

        Examples
        --------
        >>> import mrlreg
        >>> colon = mrlreg.datasets.load("colon")
        >>> formula = "Surv(time / 365.25, status) ~ rx + np.log1p(nodes)"
        >>> model = mrlreg.MRLRegression.from_formula(formula, colon, subset="age >= 60")
        >>> model.exog_names
        ['rx[T.Lev]', 'rx[T.Lev+5FU]', 'np.log1p(nodes)']
        """
        options.check_n_indices("n_indices", n_indices)
        rows = RowOptions(missing, freq_weights, sample_weights, groups, unit=unit)
        dataset = read.from_formula(formula, data, subset, engine, rows, True, penalises=True)
        return cls._from_dataset(dataset, n_indices=n_indices, reference=reference)

    def _set_up(self, dataset: Dataset, n_indices: int = 1, reference: Any = None) -> None:
        self._dataset, self.formula = dataset, dataset.formula
        names = dataset.coding.names
        if n_indices > max(len(names), 1):
            raise InputError(
                f"n_indices is {n_indices}, but the design has only {len(names)} columns."
            )
        self.n_indices = d = min(int(n_indices), len(names))
        if d > 1:
            options.refuse_departures(dataset, "A model with several indices")
        self._reference = options.read_reference(reference, dataset.coding, d)
        self._is_reference_named = reference is not None
        self.reference = "auto" if self._reference is None else [names[k] for k in self._reference]
        counts = dataset.sample_summary
        # One cause among several gets an answer however rare it is.
        if (
            dataset.has_rows
            and dataset.causes is None
            and min(counts.n_events, counts.n_clusters or np.inf) < _FEWEST_FOR_PENALTY
        ):
            self._refuse_too_few()
        self._attach(options.parameter_names(names, self._reference or list(range(d))))

    def _refuse_too_few(self) -> None:
        d, p = self.n_indices, self._dataset.n_linear
        refuse_too_few(self._dataset.sample, d * (p - d))

    def _options(self) -> dict[str, Any]:
        reference = self.reference if self._is_reference_named else None
        return {"n_indices": max(self.n_indices, 1), "reference": reference or None}

    def _restore_results(self, state: State) -> FittedModel:
        if state["kind"] == "penalised":
            return RegularizedMRLResults(self, self._dataset.sample, state)
        rows, has_rows = restore_rows(self._dataset.sample, state), self._dataset.has_rows
        problem = IndexProblem(rows, state["rank_bins"]) if has_rows else removed(rows=rows)
        return MRLResults(self, problem, state, self._reference or [], self._is_reference_named)

    def _with(self, **changes: Any) -> MRLRegression:
        """Return a model of the same data with other options."""
        model = self._from_dataset(self._dataset, **self._options() | changes)
        model._problem = self._problem
        return model

    @cached_property
    def _problem(self) -> IndexProblem:
        self._refuse_too_few()
        return IndexProblem.of(self._dataset.sample)

    @checks_options
    def fit(
        self,
        method: str | None = None,
        *,
        weight: str | Callable[[Array, Array], Array] = "efficient",
        bandwidth: float | Mapping[str, Any] | None = None,
        trim: float | None = None,
        start_params: Any = None,
        maxiter: int = 100,
        cov_type: str = "sandwich",
        cov_kwds: Mapping[str, Any] | None = None,
        exact: bool = False,
        curve: str = "smooth",
        progress: bool = True,
    ) -> MRLResultsWrapper:
        """Estimate the index. The defaults need no tuning.

        Parameters
        ----------
        method : {"smooth", "kernel"}, optional
            Both solve the paper's efficient score. ``"smooth"``, the default, takes the weight and
            the risk-set means from a link that shrinks towards proportional hazards, and needs no
            continuous covariate. ``"kernel"`` takes them from the paper's kernel smoothers. It is
            chosen by several indices, and by any of its own options: another ``weight``,
            ``bandwidth``, ``trim``, ``exact`` and ``curve="local"``.
        weight : {"efficient", "published"} or callable
            The function g of the estimating equation: the local slope of the log
            hazard, the paper's ratio of hazard estimates, or your own ``g(t, v)``.
            That gets the event times and their indices, of shape (n,) for one index
            and (n, d) for several, and returns values shaped like ``v``.
        bandwidth : float or dict, optional
            Any of ``"centering"`` (risk-set means), ``"weight"`` (g) and ``"curve"``
            (predictions), in SDs of the index, and ``"time"`` (g), on the 0 to 1 scale
            of event ranks. A number sets ``"centering"``. The smooth curve's kernel is four
            times as wide as ``"curve"``.
        trim : float, default 0.05
            Events fade out of the equation, and curves end, where the kernel weight of
            the subjects at risk is below this. One subject at the same index weighs 1.
        start_params : array_like, optional
            The free coefficients, or the whole p x d basis, in place of the search.
        maxiter : int, default 100
            The most steps in one run of the solver.
        cov_type : {"sandwich", "plain", "information", "bootstrap", "none"}
            The covariance. The default sandwich is corrected where few events support a
            direction or the fit is unsteady; ``"plain"`` is not. The inverse information is
            the paper's.
        cov_kwds : dict, optional
            For the bootstrap: ``n_boot`` (200), ``seed`` (0) and ``n_jobs``.
        exact : bool, default False
            Use direct kernel sums, at quadratic cost, in place of the grid.
        curve : {"smooth", "local"}
            The estimator of m. The smooth curve is a link that shrinks towards proportional
            hazards, which the kernel method corrects by a wide kernel. The local one is a narrow
            kernel alone, and is noisier.
        progress : bool, default True
            Show progress once a fit has taken two seconds.

        Returns
        -------
        MRLResults

        Warns
        -----
        ConvergenceWarning, IdentificationWarning

        References
        ----------
        Zhao G, Ma Y, Lin H, Li Y. Semiparametric regression of mean residual life with censoring
        and covariate dimension reduction. Preprint.

        Examples
        --------
        >>> import mrlreg
        >>> data = mrlreg.datasets.load("veteran")
        >>> model = mrlreg.MRLRegression.from_formula("Surv(time, status) ~ karno + celltype", data)
        >>> model.fit().params.round(1).to_dict()
        {'celltype[T.large]': 21.7, 'celltype[T.smallcell]': 5.2, 'celltype[T.squamous]': 27.2}
        >>> model.fit(method="kernel").method
        'kernel'
        """
        settings = Settings(
            n_indices=self.n_indices,
            weight=options.read_weight(weight, self.n_indices),
            bandwidths=options.read_bandwidth(bandwidth, self.n_indices),
            trim=options.read_trim(trim, self._dataset),
            start=options.read_basis(
                start_params, self._dataset.coding.names, self._reference, self.n_indices
            ),
            maxiter=whole_number("maxiter", maxiter, least=0),
            exact=bool(exact),
            reference=tuple(self._reference or ()),
            local=options.read_curve(curve, self._dataset) == "local",
        )
        kernel_options = {
            "weight": settings.weight != "efficient",
            "bandwidth": bandwidth is not None,
            "trim": trim is not None,
            "exact": settings.exact,
            "curve='local'": settings.local,
        }
        method = options.read_method(method, self.n_indices, kernel_options)
        if method == "kernel":
            options.refuse_departures(self._dataset, "The kernel method")
        options.check_cov_type(cov_type, self._dataset, settings)
        errors = CovarianceOptions.read(cov_type, cov_kwds, progress)
        with progress_bar("Fitting", "steps", progress) as bar:
            if callable(weight) and self._reference is None:
                efficient = replace(settings, weight="efficient")
                trial, _ = fit_index(self._problem, efficient, bar.update)
                chosen = self._strongest_reference(trial.basis, np.zeros((trial.basis.size,) * 2))
                settings = replace(settings, reference=tuple(chosen))
            root = solve_index(method, self._problem, settings, bar.update)
            bar.set_description_str("Standard errors", refresh=False)
            bar.update()
            result = self._results(root, method, errors)
        return announced(result)

    @checks_options
    def fit_regularized(
        self,
        alpha: float | str = "auto",
        L1_wt: float = 0,
        progress: bool = True,
        *,
        unpenalized: str | Sequence[str] = (),
        flexible: bool = False,
    ) -> MRLResultsWrapper:
        """Estimate the index with a penalty, for prediction.

        Use it when events are few for the columns; there may even be more columns than rows.
        The reference and the columns' units make no difference.

        Parameters
        ----------
        alpha : float or "auto"
            The weight of the penalty, which by default is taken from the data.
        L1_wt : float, default 0
            The proportion of the penalty that is a lasso: 0 is ridge, and 1 the lasso.
        progress : bool, default True
            Show progress once a fit has taken two seconds.
        unpenalized : str or list of str, optional
            Terms, or single columns, that get no penalty, such as a trial's treatment. The lasso
            never drops them.
        flexible : bool, default False
            Also learn each number's shape, how each effect changes over time, and interactions of
            pairs. Each has a learnt penalty, so it stays out unless the data ask for it.

        Returns
        -------
        RegularizedMRLResults
            It has no p-values, since they would not hold.

        Notes
        -----
        As in statsmodels, what is minimised is

            -loglik / n + alpha ((1 - L1_wt) |b|^2 / 2 + L1_wt |b|_1)

        Here b is the effect of the standardised columns on the log hazard. The link is still
        unspecified, so U shapes and crossing hazards are found.

        That holds while there are fewer columns than events. The fit needs five events, and it
        depends on the base levels of factors.

        References
        ----------
        Zou H, Hastie T (2005). Regularization and variable selection via the elastic net. Journal
        of the Royal Statistical Society B 67(2), 301-320.

        Examples
        --------
        >>> import mrlreg
        >>> data = mrlreg.datasets.load("veteran")
        >>> model = mrlreg.MRLRegression.from_formula("Surv(time, status) ~ karno + celltype", data)
        >>> lasso = model.fit_regularized(L1_wt=1)
        >>> list(lasso.params[lasso.params != 0].index)
        ['karno', 'celltype[T.large]', 'celltype[T.smallcell]', 'celltype[T.squamous]']
        """
        strength, l1_ratio = options.read_penalty(alpha, L1_wt, self._dataset)
        free = options.read_unpenalized(unpenalized, self._dataset, self.n_indices)
        model = self._with_every_departure() if flexible else self
        data = Standardised.of(model._dataset.sample)
        with progress_bar("Fitting", "steps", progress) as bar:
            fit = fit_regularized(data, self.n_indices, strength, l1_ratio, free, bar.update)
        state = regularized_state(data, fit, free) | {"fixed_strength": strength is not None}
        return announced(model._restored(state))

    def _with_every_departure(self) -> MRLRegression:
        dataset = self._dataset
        if dataset.coding.departures or self.n_indices > 1:
            raise InputError(
                "flexible=True gives every term a shape and a timing within one index. Leave out "
                "s(), tv() and n_indices."
            )
        chosen = every_departure(dataset.sample, list(dataset.coding.terms.values()))
        return self._from_dataset(dataset.with_departures(*chosen), **self._options())

    def _strongest_reference(self, basis: Array, covariance: Array) -> list[int]:
        whitening = self._problem.rows.whitening
        unfit = unfit_references(self._dataset, whitening)
        return IndexEstimate(whitening, basis, covariance).strongest_reference(unfit)

    def _results(self, root: Root, method: str, errors: CovarianceOptions) -> MRLResults:
        problem, settings, (p, d) = root.problem, root.settings, root.basis.shape

        def sandwich() -> Array:
            # With no event the variance is the prior's, which is wide already.
            sparse = [each for each in self._dataset.sparse_directions if each.events]
            return allow_for_skew(root.sandwich(), problem.rows.whitening, sparse)

        if 0 < d < p:
            others = {"plain": root.plain, "information": root.information}
            state = errors.estimate(p * d, root.replicate(), sandwich=sandwich, **others)
            scaled = root.with_scale(state["covariance"])
        else:
            scaled = np.zeros((p * d, p * d))
            state = {"covariance": scaled, "cov_type": errors.cov_type, "cov_kwds": {}}
        whole = problem.whole
        state |= rows_state(whole.rows) | root.state
        state |= {
            "kind": "index",
            "in_tails": len(whole.sample) - len(problem.sample),
            "rank_bins": problem.rank_bins,
            "scaled_covariance": scaled,
            "weight": settings.weight if isinstance(settings.weight, str) else "user-supplied",
            "trim": settings.trim,
            "fixed_bandwidths": settings.bandwidths,
            "no_effect_pvalue": root.no_effect_pvalue() if d else np.nan,
            "method": method,
            "curve": "local" if settings.local else "smooth",
        }
        model = self
        if self._reference is None:
            chosen = settings.reference or self._strongest_reference(root.basis, scaled)
            model = self._with(reference=[self._dataset.coding.names[k] for k in chosen])
        return MRLResults(model, whole, state, model._reference or [], model._is_reference_named)

    @checks_options
    def select_dimension(
        self, max_indices: int = 3, *, progress: bool = True
    ) -> DimensionSelection:
        """Choose the number of indices by the validated information criterion.

        Parameters
        ----------
        max_indices : int, default 3
            The largest d tried; never more than the columns or the events allow.
        progress : bool, default True
            Show progress once the search has taken two seconds.

        Returns
        -------
        DimensionSelection
            The chosen ``n_indices``, the ``table`` of the criterion with a p-value for each d,
            and the ``result``.

        Notes
        -----
        VIC(d) is a studentised score statistic for adding one more index to the fit,
        plus the penalty p d log(n). It asks for strong evidence; the p-value finds a weaker
        index. A chosen d other than the model's own gets ``reference="auto"``, unless the model
        has the default reference.

        References
        ----------
        Ma Y, Zhang X (2015). A validated information criterion to determine the structural
        dimension in dimension reduction models. Unverified: Biometrika.

        Examples
        --------
        >>> import mrlreg
        >>> data = mrlreg.datasets.load("veteran")
        >>> model = mrlreg.MRLRegression.from_formula("Surv(time, status) ~ karno + celltype", data)
        >>> model.select_dimension(max_indices=2, progress=False).n_indices
        1
        """
        options.check_n_indices("max_indices", max_indices)
        options.refuse_departures(self._dataset, "The choice of a dimension")
        sample, p = self._dataset.sample, len(self._dataset.coding.names)
        if not p:
            raise InputError("A model with no covariates has no dimension to select.")
        room = min(self._dataset.sample_summary.n_events - 1, sample.n_units)
        most = next((d - 1 for d in range(2, p + 1) if d * (p - d) >= room), p)
        with progress_bar("Selecting d", "steps", progress) as bar:
            single = SmoothMethod(self._problem, Settings(), bar.update)
            most = min(most, max_indices)
            rows, fit, score = select(self._problem, most, single.basis, bar.update)
        d = fit.basis.shape[1]
        default = self._reference == list(range(self.n_indices))
        model = (
            self
            if d == self.n_indices
            else self._with(n_indices=d, reference=None if default else "auto")
        )
        root = single if d == 1 else KernelMethod(self._problem, Settings(d), fit, score)
        result = model._results(root, "smooth" if d == 1 else "kernel", CovarianceOptions())
        return DimensionSelection._from_rows(rows, announced(result))
