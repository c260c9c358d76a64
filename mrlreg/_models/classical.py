"""The proportional and the additive mean residual life model."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar

import numpy as np

from .._core.classical.baseline import Link
from .._core.classical.fit import ClassicalProblem, prior_for, refit_resampled
from .._core.data.whitening import WhitenedSample
from .._core.variance.sparse_data import allow_for_skew
from .._input.dataset import Dataset
from .._input.design_checks import refuse_too_few
from .._input.options import checks_options, choice, whole_number
from .._input.sample_summary import removed
from .._parallel import progress_bar
from .._results.contract import State, restore_rows, rows_state
from .._results.families.classical import ClassicalMRLResults
from .._results.wrapper import MRLResultsWrapper
from ..exceptions import InputError
from .base import BaseModel, announced, read_start
from .covariance import CovarianceOptions


def _refuse_unfit(dataset: Dataset) -> None:
    refuse_too_few(dataset.sample, len(dataset.coding.names))
    if dataset.coding.names and dataset.sample.event_times[0] == dataset.sample.time[-1]:
        raise InputError(
            f"Every event is at the last time in {dataset.response['time']!r}, so remaining "
            "life cannot differ between subjects. Check the time column."
        )


class ClassicalModel(BaseModel):
    """A model with a fixed link between a baseline and a linear predictor."""

    _link: ClassVar[Link]

    def _set_up(self, dataset: Dataset) -> None:
        if dataset.has_rows:
            _refuse_unfit(dataset)
        super()._set_up(dataset)

    def _restore_results(self, state: State) -> ClassicalMRLResults:
        rows, method = restore_rows(self._dataset.sample, state), state["method"]
        problem = removed(rows=rows, link=self._link, method=method)
        if self._dataset.has_rows:
            problem = ClassicalProblem(rows, self._link, method, state["prior"], state["knots"])
        return ClassicalMRLResults(self, problem, state)

    def _fit(
        self,
        method: str,
        start_params: Any,
        maxiter: int,
        cov_type: str,
        cov_kwds: Mapping[str, Any] | None,
        progress: bool,
    ) -> MRLResultsWrapper:
        formulas = ("sandwich", "plain") * (method != "ipcw")
        choice("cov_type", cov_type, (*formulas, "bootstrap", "none"))
        maxiter = whole_number("maxiter", maxiter, least=0)
        errors = CovarianceOptions.read(cov_type, cov_kwds, progress)
        rows = WhitenedSample(self._dataset.sample)
        sparse = self._dataset.sparse_directions
        problem = ClassicalProblem(rows, self._link, method, prior_for(rows, sparse))
        if (gap := problem.first_gap()) is not None:
            raise InputError(
                f"With this delayed entry nobody is at risk just after time {gap:g}, and "
                f"{type(self).__name__} cannot bridge the gap. Keep only the later subjects, or "
                "use MRLRegression."
            )
        start = np.zeros(problem.exog.shape[1])
        if start_params is not None:
            start = np.linalg.solve(
                problem.rows.whitening.matrix, read_start(start_params, self._dataset.coding.names)
            )
        with progress_bar("Fitting", "steps", progress) as bar:
            fit = problem.fit(start, maxiter, bar.update)
        state = rows_state(rows) | vars(fit)
        state |= {"method": method, "prior": problem.prior, "knots": problem.knots}
        state |= errors.estimate(
            len(start),
            partial(refit_resampled, problem, fit.params, maxiter),
            sandwich=lambda: allow_for_skew(problem.sandwich(fit.params), rows.whitening, sparse),
            plain=lambda: problem.plain_sandwich(fit.params),
        )
        return announced(ClassicalMRLResults(self, problem, state))


class ProportionalMRL(ClassicalModel, saved_as="ProportionalMRL"):
    """The proportional mean residual life model.

    Parameters
    ----------
    endog, exog, status, entry, missing, freq_weights, sample_weights, groups, unit
        As for `MRLRegression`.

    Notes
    -----
    The model is

        E(T - t | T >= t, X) = m0(t) exp(b'X)

    so that exp(b) is a ratio of remaining life. It assumes that follow-up covers
    nearly all lifetimes, and warns when it does not.

    References
    ----------
    Oakes D, Dasu T (1990). Unverified: A note on residual life, Biometrika.

    Chen YQ, Cheng S (2005). Semiparametric regression analysis of mean residual life with censored
    survival data. Biometrika 92, 19-29. This whole entry is unverified.

    Chen YQ, Jewell NP, Lei X, Cheng SC (2005). Semiparametric estimation of proportional mean
    residual life model in presence of censoring. Biometrics 61, 170-178. This whole entry is
    unverified.

    Jin P, Zeleniuch-Jacquotte A, Liu M (2020). Generalized mean residual life models for
    case-cohort and nested case-control studies. Lifetime Data Analysis 26(4), 789-819.

    Examples
    --------
    >>> import mrlreg
    >>> data = mrlreg.datasets.load("veteran")
    >>> result = mrlreg.ProportionalMRL.from_formula("Surv(time, status) ~ karno", data).fit()
    >>> result.params.round(3).to_dict()
    {'karno': 0.035}
    """

    _link = Link.PROPORTIONAL

    @checks_options
    def fit(
        self,
        method: str = "martingale",
        *,
        start_params: Any = None,
        maxiter: int = 100,
        cov_type: str | None = None,
        cov_kwds: Mapping[str, Any] | None = None,
        progress: bool = True,
    ) -> MRLResultsWrapper:
        """Estimate the coefficients and the baseline.

        Parameters
        ----------
        method : {"martingale", "ipcw"}
            The martingale equation, or inverse weighting by the censoring curve. The
            latter needs censoring that ignores the covariates, and no delayed entry.
        start_params : array_like, optional
            Starting coefficients; zero by default.
        maxiter : int, default 100
            The most steps of the solver.
        cov_type : {"sandwich", "plain", "bootstrap", "none"}, optional
            By default the sandwich for ``"martingale"``, which is corrected where few events
            support a coefficient; ``"plain"`` is not. ``"ipcw"`` has only the bootstrap.
        cov_kwds : dict, optional
            For the bootstrap: ``n_boot`` (200), ``seed`` (0) and ``n_jobs``.
        progress : bool, default True
            Show progress once a fit has taken two seconds.

        Returns
        -------
        ClassicalMRLResults

        Warns
        -----
        ConvergenceWarning, FollowUpWarning, IdentificationWarning
        """
        weighted = choice("method", method, ("martingale", "ipcw")) == "ipcw"
        if weighted and self._dataset.sample.entry is not None:
            raise InputError(
                "method='ipcw' does not support delayed entry. Use method='martingale'."
            )
        cov_type = ("bootstrap" if weighted else "sandwich") if cov_type is None else cov_type
        return self._fit(method, start_params, maxiter, cov_type, cov_kwds, progress)


class AdditiveMRL(ClassicalModel, saved_as="AdditiveMRL"):
    """The additive mean residual life model.

    Parameters
    ----------
    endog, exog, status, entry, missing, freq_weights, sample_weights, groups, unit
        As for `MRLRegression`.

    Notes
    -----
    The model is

        E(T - t | T >= t, X) = m0(t) + b'X

    so that b is in time units. It assumes that follow-up covers nearly all
    lifetimes, and warns when it does not.

    References
    ----------
    Chen YQ, Cheng S (2006). Linear life expectancy regression with censored data. Biometrika 93,
    303-313. This whole entry is unverified.

    Chen YQ (2007). Additive expectancy regression. Journal of the American Statistical Association
    102, 153-166. This whole entry is unverified.

    Jin P, Zeleniuch-Jacquotte A, Liu M (2020). Generalized mean residual life models for
    case-cohort and nested case-control studies. Lifetime Data Analysis 26(4), 789-819.

    Examples
    --------
    >>> import mrlreg
    >>> data = mrlreg.datasets.load("veteran")
    >>> result = mrlreg.AdditiveMRL.from_formula("Surv(time, status) ~ karno", data).fit()
    >>> result.params.round(1).to_dict()
    {'karno': 3.5}
    """

    _link = Link.ADDITIVE

    @checks_options
    def fit(
        self,
        *,
        start_params: Any = None,
        maxiter: int = 100,
        cov_type: str = "sandwich",
        cov_kwds: Mapping[str, Any] | None = None,
        progress: bool = True,
    ) -> MRLResultsWrapper:
        """Estimate the coefficients and the baseline.

        Parameters
        ----------
        start_params, maxiter, cov_type, cov_kwds, progress
            As for `ProportionalMRL.fit`. The equation is linear, so one step solves it.

        Returns
        -------
        ClassicalMRLResults

        Warns
        -----
        ConvergenceWarning, FollowUpWarning, IdentificationWarning
        """
        return self._fit("martingale", start_params, maxiter, cov_type, cov_kwds, progress)
