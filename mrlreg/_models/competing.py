"""Competing causes, with an index for each."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np

from .._caller import noting_warnings
from .._core import tuning
from .._core.curves.smooth.dependence import covariance_between
from .._core.data.outliers import outlying_rows
from .._core.data.whitening import WhitenedSample
from .._input import reading as read
from .._input.dataset import Dataset
from .._input.design_checks import refuse_too_few
from .._input.designs.causes import CauseOptions
from .._input.options import checks_options
from .._input.reading import RowOptions
from .._input.sample_summary import SampleSummary
from .._results.contract import State, fitted, rows_state
from .._results.families.competing import CompetingMRLResults, coefficient_state
from .._results.wrapper import MRLResultsWrapper
from ..exceptions import InputError, MRLWarning
from .base import BaseModel, announced
from .index import MRLRegression


class CompetingMRL(BaseModel, saved_as="CompetingMRL"):
    """The time left, and the time lost to each of several causes.

    Parameters
    ----------
    endog, exog, entry, missing, freq_weights, sample_weights, groups, strata, unit
        As for `MRLRegression`.
    status : array_like
        What ended each subject's follow-up: numbers, text or categories.
    censored : value or list, default 0
        The value or values of the status that are no event. Every other one is a cause.

    Attributes
    ----------
    causes : list
        The labels of the causes.

    See Also
    --------
    RestrictedMRL : With ``cause=``, a regression of the time lost to one cause.

    Notes
    -----
    Each cause's hazard has an index and a link of its own, fitted with the other causes as
    censoring. With S the chance of being free of all of them, the time lost to cause j is

        L_j(t) = integral from t to tau of (tau - s) S(s-) / S(t) dLambda_j(s)

    These and the time left add up to tau - t. The time lost to a cause is not what removing it
    would gain, since the other causes would then take some of that time.

    With ``~ 1`` or only strata, the estimates are Aalen-Johansen's, as in R's ``survfit``. A cause
    with under 20 events, or under five for each column, gets a warning. With under about three for
    each column, its index gets a ridge penalty and no p-values. Pass ``censored=[]`` if everybody
    has an event.

    References
    ----------
    Andersen PK (2013). Decomposition of number of life years lost according to causes of death.
    Statistics in Medicine 32(30), 5278-5285.

    Examples
    --------
    >>> import mrlreg
    >>> data = mrlreg.datasets.load("pbcseq").groupby("id").first()
    >>> model = mrlreg.CompetingMRL.from_formula("Surv(futime, status) ~ age + bili", data)
    >>> result = model.fit()
    >>> result.causes
    [1, 2]
    >>> new = {"age": [50], "bili": [2]}
    >>> parts = [result.predict(new, tau=3650, cause=cause) for cause in (None, 1, 2)]
    >>> round(float(sum(parts).iloc[0, 0]), 6)
    3650.0
    """

    @checks_options
    def __init__(
        self,
        endog: Any,
        exog: Any,
        status: Any = None,
        entry: Any = None,
        *,
        censored: Any = 0,
        missing: str = "drop",
        freq_weights: Any = None,
        sample_weights: Any = None,
        groups: Any = None,
        strata: Any = None,
        unit: str | None = None,
    ) -> None:
        causes = CauseOptions(censored)
        rows = RowOptions(missing, freq_weights, sample_weights, groups, causes=causes, unit=unit)
        self._set_up(read.from_arrays(endog, exog, status, entry, rows, strata))

    @classmethod
    @checks_options
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        censored: Any = 0,
        engine: str = "formulaic",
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
            ``Surv(time, status)`` or ``Surv(entry, exit, status)``, then ``~`` and the terms, which
            may include ``strata()``. ``~ 1`` gives the Aalen-Johansen estimates.
        data, subset, engine
            As for `MRLRegression.from_formula`.
        censored, missing, freq_weights, sample_weights, groups, unit
            As for the class. Weights and groups may be column names.

        Returns
        -------
        CompetingMRL
        """
        causes = CauseOptions(censored)
        rows = RowOptions(missing, freq_weights, sample_weights, groups, causes=causes, unit=unit)
        dataset = read.from_formula(formula, data, subset, engine, rows, True, penalises=True)
        return cls._from_dataset(dataset)

    def _set_up(self, dataset: Dataset) -> None:
        assert dataset.causes is not None
        self.causes = list(dataset.causes.labels)
        if dataset.has_rows:
            refuse_too_few(dataset.sample, max(dataset.n_linear - 1, 0))
        super()._set_up(dataset)
        if dataset.has_rows and dataset.sample.cause is not None:
            self.status = dataset.unsorted(dataset.sample.cause) + 1

    def _restore_results(self, state: State) -> CompetingMRLResults:
        fits = []
        for place, saved in enumerate(state["causes"]):
            dataset = self._dataset.of_cause(place)
            if not dataset.has_rows:
                dataset = replace(dataset, stored_summary=SampleSummary(**saved["outline"]))
            model = MRLRegression._from_dataset(dataset, **saved["options"])
            fits.append(model._restored(saved["record"]))
        return CompetingMRLResults(self, fits, state)

    def _fit_cause(self, place: int, progress: bool, options: dict[str, Any]) -> Any:
        """Fit one cause's index, with a ridge if its events are too few for a free one."""
        dataset, p = self._dataset.of_cause(place), len(self._dataset.coding.names)
        model = MRLRegression._from_dataset(dataset, reference="auto" if p else None)
        if p and not _supports_index(dataset):
            return fitted(model.fit_regularized(progress=progress), "fit")
        return fitted(model.fit(progress=progress, **options), "fit")

    @checks_options
    def fit(
        self,
        *,
        maxiter: int = 100,
        cov_type: str = "sandwich",
        cov_kwds: Mapping[str, Any] | None = None,
        progress: bool = True,
    ) -> MRLResultsWrapper:
        """Estimate each cause's index. One with very few events gets a ridge penalty.

        Parameters
        ----------
        maxiter, cov_type, cov_kwds, progress
            As for `MRLRegression.fit`.

        Returns
        -------
        CompetingMRLResults

        Warns
        -----
        IdentificationWarning
            If a cause is rare.
        ConvergenceWarning
        """
        return announced(self._fit(progress, maxiter=maxiter, cov_type=cov_type, cov_kwds=cov_kwds))

    def _fit(self, progress: bool, **options: Any) -> CompetingMRLResults:
        sample, count = self._dataset.sample, len(self.causes)
        between = np.zeros((count, count))
        # The result gives each cause's warnings again, with its name.
        with noting_warnings(hold=MRLWarning):
            fits = [self._fit_cause(place, progress, options) for place in range(count)]
        if sample.groups is not None and self._dataset.coding.names:
            assert sample.cause is not None
            residuals = np.column_stack([fit.martingale_residuals() for fit in fits])
            events = np.bincount(sample.cause[sample.event], sample.weight[sample.event], count)
            between = covariance_between(
                sample, np.nan_to_num(residuals[self._dataset.order]), events
            )
        state = rows_state(WhitenedSample(sample, np.flatnonzero(~outlying_rows(sample))))
        state |= coefficient_state(fits) | {
            "between": between,
            "in_tails": max(fit._fitted["in_tails"] for fit in fits),
            "cov_type": options.get("cov_type", "sandwich"),
            "converged": all(fit.converged for fit in fits),
            "iterations": max(fit.n_iterations for fit in fits),
        }
        return CompetingMRLResults(self, fits, state)


def _supports_index(dataset: Dataset) -> bool:
    p = dataset.n_linear
    try:
        refuse_too_few(dataset.sample, p - 1)
    except InputError:
        return False
    return dataset.sample_summary.n_events >= tuning.EVENTS_PER_FREE_COLUMN * (p + 1)
