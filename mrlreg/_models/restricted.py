"""Regression of remaining life up to a horizon."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from .._core.arrays import Array, with_constant
from .._core.data.whitening import WhitenedSample
from .._core.restricted.regression import RestrictedProblem
from .._input import reading as read
from .._input.dataset import Dataset
from .._input.design_checks import refuse_too_few
from .._input.designs.causes import CauseOptions
from .._input.designs.period import PeriodOptions
from .._input.options import checks_options, choice, listing, whole_number
from .._input.reading import RowOptions
from .._results.contract import State, rows_state
from .._results.families.restricted import RestrictedMRLResults, reporting_map
from .._results.wrapper import MRLResultsWrapper
from ..exceptions import InputError
from .base import BaseModel, announced, read_start
from .covariance import CovarianceOptions

_INTERCEPT = "Intercept"


class RestrictedMRL(BaseModel, saved_as="RestrictedMRL"):
    """Regression of remaining life up to a horizon, in time units or as log ratios.

    Parameters
    ----------
    endog, exog, status, missing, freq_weights, sample_weights, groups, unit
        As for `MRLRegression`. The model adds the intercept.
    entry : array_like, optional
        Time of entry, which must be no later than ``time``.
    tau : float, optional
        The horizon, which is best fixed before seeing the data. By default it is the last time to
        which a fifth of the subjects would be followed, in every censoring stratum.
    time : float, default 0
        The time survived; the model is of those followed past it. At 0 it is of everybody, and is
        the regression of the restricted mean survival time.
    link : {"identity", "log"}
        Whether a coefficient is in time units, or a log ratio.
    censoring_strata : array_like, optional
        Labels of groups, such as a trial's arms, that each have a censoring curve of their own.
    cause : optional
        For a status with competing causes: model the time lost to this one before the horizon.
    censored : value or list, default 0
        The value or values of such a status that are no event.

    See Also
    --------
    average_effect : The effect of one treatment, with no link to assume.

    Notes
    -----
    The model is

        h(E[min(T, tau) - t | T > t, X]) = a + b'X

    Censoring must be independent of the lifetime and the covariates, within its strata.

    A horizon past the follow-up of any stratum is refused, unless everybody there has had the
    event. There is a warning if under a tenth would be followed to it, and fewer than ten are.
    Predictions are of the mean alone, at the model's own time and horizon, and are cut to the
    possible range with a warning.

    References
    ----------
    Andersen PK, Hansen MG, Klein JP (2004). Regression analysis of restricted mean survival time
    based on pseudo-observations. Lifetime Data Analysis 10, 335-350.

    Parner ET, Andersen PK, Overgaard M (2023). Regression models for censored time-to-event data
    using infinitesimal jack-knife pseudo-observations, with applications to left-truncation.
    Lifetime Data Analysis 29, 654-671.

    Tian L, Zhao L, Wei LJ (2014). Predicting the restricted mean event time with the subject's
    baseline covariates in survival analysis. Biostatistics 15, 222-233.

    Examples
    --------
    >>> import mrlreg
    >>> data = mrlreg.datasets.load("veteran")
    >>> formula = "Surv(time, status) ~ C(trt) + karno"
    >>> result = mrlreg.RestrictedMRL.from_formula(formula, data, tau=365).fit()
    >>> round(float(result.params["karno"]), 1)
    2.6
    """

    @checks_options
    def __init__(
        self,
        endog: Any,
        exog: Any,
        status: Any = None,
        entry: Any = None,
        *,
        tau: Any = None,
        time: Any = 0,
        link: str = "identity",
        censoring_strata: Any = None,
        missing: str = "drop",
        freq_weights: Any = None,
        sample_weights: Any = None,
        groups: Any = None,
        cause: Any = None,
        censored: Any = 0,
        unit: str | None = None,
    ) -> None:
        rows = RowOptions(
            missing, freq_weights, sample_weights, groups, None, censoring_strata, unit=unit
        )
        rows = rows._replace(causes=CauseOptions.unless_plain(censored, cause))
        asked = PeriodOptions(time, tau)
        self._set_up(read.from_arrays(endog, exog, status, entry, rows, times=asked), link)

    @classmethod
    @checks_options
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        tau: Any = None,
        time: Any = 0,
        link: str = "identity",
        censoring_strata: Any = None,
        engine: str = "formulaic",
        missing: str = "drop",
        freq_weights: Any = None,
        sample_weights: Any = None,
        groups: Any = None,
        cause: Any = None,
        censored: Any = 0,
        unit: str | None = None,
    ) -> Self:
        """Build the model from a formula.

        Parameters
        ----------
        formula : str
            ``Surv(time, event)``, then ``~`` and the terms. There is always an intercept.
        data, subset, engine
            As for `MRLRegression.from_formula`.
        tau, time, link, censoring_strata, missing, freq_weights, sample_weights, groups, unit
            As for the class. Weights and groups may be column names, and the censoring strata a
            name or a list of names.
        cause, censored
            As for the class.

        Returns
        -------
        RestrictedMRL

        Warns
        -----
        FollowUpWarning
            If few subjects are followed to the horizon.
        """
        rows = RowOptions(
            missing, freq_weights, sample_weights, groups, None, censoring_strata, unit=unit
        )
        rows = rows._replace(causes=CauseOptions.unless_plain(censored, cause))
        asked = PeriodOptions(time, tau)
        dataset = read.from_formula(formula, data, subset, engine, rows, times=asked)
        return cls._from_dataset(dataset, link=link)

    def _set_up(self, dataset: Dataset, link: str = "identity") -> None:
        assert dataset.period is not None
        self.link = choice("link", link, ("identity", "log"))
        self.time, self.tau = dataset.period.time, dataset.period.tau
        if _INTERCEPT in dataset.coding.names:
            raise InputError(f"{_INTERCEPT!r} names the model's own constant. Rename the column.")
        if dataset.has_rows:
            refuse_too_few(
                dataset.sample.counting(dataset.sample.counted), len(dataset.coding.names)
            )
        super()._set_up(dataset)
        self._param_names, self.k_constant = [_INTERCEPT, *self._param_names], 1
        self.data = self._labels(self._param_names, self._param_names)

    @cached_property
    def exog(self) -> Array:
        """The design of the rows used, with the intercept, in their original order."""
        return with_constant(self._dataset.unsorted(self._dataset.sample.exog))

    def _options(self) -> dict[str, Any]:
        return {"link": self.link}

    def _restore_results(self, state: State) -> RestrictedMRLResults:
        return RestrictedMRLResults(self, self.link, state)

    def _start(self, start_params: Any, rows: WhitenedSample) -> Array:
        if start_params is None:
            return np.zeros(len(self._param_names))
        matrix, shift = reporting_map(rows.whitening, self.link, self.tau - self.time)
        return np.linalg.solve(matrix, read_start(start_params, self._param_names) - shift)

    @checks_options
    def fit(
        self,
        method: str = "pseudo",
        *,
        start_params: Any = None,
        maxiter: int = 100,
        cov_type: str = "sandwich",
        cov_kwds: Mapping[str, Any] | None = None,
        progress: bool = True,
    ) -> MRLResultsWrapper:
        """Estimate the coefficients.

        Parameters
        ----------
        method : {"pseudo", "ipcw"}
            Regress the pseudo-values of the Kaplan-Meier mean, or the lives that are known,
            weighted by the inverse of the chance of being followed so long.
        start_params : array_like, optional
            The intercept and the coefficients to start from.
        maxiter : int, default 100
            The most steps of the solver.
        cov_type : {"sandwich", "plain", "bootstrap", "none"}
            The default sandwich is corrected for leverage, and where few events support a
            coefficient. ``"plain"`` is neither, like that of R's packages.
        cov_kwds : dict, optional
            For the bootstrap: ``n_boot`` (200), ``seed`` (0) and ``n_jobs``.
        progress : bool, default True
            Show progress once a bootstrap has taken two seconds.

        Returns
        -------
        RestrictedMRLResults

        Warns
        -----
        ConvergenceWarning, IdentificationWarning

        Examples
        --------
        >>> import mrlreg
        >>> colon = mrlreg.datasets.load("colon")
        >>> formula = "Surv(time, status) ~ rx + node4 + age"
        >>> model = mrlreg.RestrictedMRL.from_formula(formula, colon, tau=1825)
        >>> [round(model.fit(method).params["rx[T.Lev+5FU]"]) for method in ("pseudo", "ipcw")]
        [105, 107]
        """
        choice("method", method, ("pseudo", "ipcw"))
        choice("cov_type", cov_type, ("sandwich", "plain", "bootstrap", "none"))
        maxiter = whole_number("maxiter", maxiter, least=0)
        errors = CovarianceOptions.read(cov_type, cov_kwds, progress)
        rows = WhitenedSample(self._dataset.sample)
        problem = RestrictedProblem(rows, self.time, self.tau - self.time, self.link, method)
        if method == "ipcw" and (lost := problem.undetermined()).any():
            raise InputError(
                f"{listing(np.array(self._dataset.coding.names)[lost])} cannot be estimated from "
                "the subjects whose life up to tau is known, and method='ipcw' uses no others. "
                "Merge levels, choose an earlier horizon, or use method='pseudo'."
            )
        fit = problem.fit(self._start(start_params, rows), maxiter)
        state = rows_state(rows) | errors.estimate(
            len(fit.params),
            partial(problem.refit_resampled, fit.params, maxiter),
            sandwich=lambda: problem.corrected_sandwich(fit, self._dataset.sparse_directions),
            plain=lambda: problem.sandwich(fit, plain=True),
        )
        state |= {name: getattr(fit, name) for name in ("params", "converged", "iterations")}
        state |= {"size": rows.sample.effective_size, "outliving": problem.outliving()}
        state |= {"method": method, "counted": rows.sample.count(rows.sample.counted)}
        return announced(self._restore_results(state))
