"""What a model family must supply. The methods that all results share use only this."""

from __future__ import annotations

from abc import ABC, abstractmethod
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModelResults

from .._core.arrays import Array
from .._core.curves.surface import MeanSurface, Surface
from .._core.data.sample import Sample
from .._core.data.whitening import WhitenedSample, Whitening
from .._core.survival.censoring import well_followed_until
from .._input.dataset import Dataset
from .._input.newdata import read_time
from .._input.sample_summary import REMOVED, removed
from ..exceptions import InputError
from .persisted import (
    persisted,
    persisted_names,
    rounded_outwards,
    rounded_quantiles,
    rounded_spans,
    shared_answers,
)
from .prediction.horizon import FollowUp

# What a saved file holds: built-in types and arrays, under keys that never change meaning.
State = dict[str, Any]
# The quantiles of the index by which plots choose their subjects and ranges.
INDEX_QUANTILES = (0.01, 0.1, 0.5, 0.9, 0.99)
# Those of a variable, from which nomograms and calculators take its range and a typical value.
SPAN_QUANTILES = (0, 0.01, 0.5, 0.99, 1)
# The event table of fewer subjects than this is little more than a list of them.
_FEWEST_HIDDEN = 20


class SourceModel(Protocol):
    """What a result needs of its model."""

    _dataset: Dataset
    _param_names: list[str]

    def _labelled(self, param_names: list[str]) -> SourceModel: ...

    def _without_rows(self) -> SourceModel: ...

    def _restored(self, state: State) -> FittedModel: ...

    def _refit(self, sample: Sample, columns: list[int], method: str, options: Any) -> Any: ...


class FitWarning(NamedTuple):
    """A reason to distrust a fit: it is raised as a warning, and stands in the summary."""

    text: str
    category: type[Warning]


class Description(NamedTuple):
    """The parts of a summary that are particular to a family."""

    title: str
    facts: dict[str, str]
    tables: list[pd.DataFrame]
    notes: list[str]


class FittedModel(LikelihoodModelResults, ABC):
    """The state of any fit.

    Parameters
    ----------
    rows
        The rows that the fit used, and its whitening.
    beta
        The p x d matrix that gives the indices from the design.
    params, covariance
        The free coefficients and their covariance.
    state
        All that fitting adds to the model, under the keys of the saved format.
    param_names
        Their names, if they are not the model's.
    """

    model: SourceModel
    params: Array
    # 1 if ``params`` starts with an intercept, else 0.
    k_constant: int
    # Whether standard errors and p-values hold for the coefficients.
    _has_inference = True
    # Whether the family has `_index_with_error`, which ``extrapolate`` needs.
    _takes_tail = False
    # What ``which=`` may name, or None for all the `QUANTITIES`.
    _quantities: tuple[str, ...] | None = None
    normalized_cov_params: Array

    def __init__(
        self,
        model: SourceModel,
        rows: WhitenedSample,
        beta: Array,
        params: Array,
        covariance: Array,
        state: State,
        param_names: list[str] | None = None,
    ) -> None:
        self._fitted = state
        self._param_names = model._param_names if param_names is None else param_names
        model = model._labelled(self._param_names)
        super().__init__(model, params, normalized_cov_params=covariance)
        self._dataset, self._rows, self._beta = model._dataset, rows, beta
        self._follow_up = FollowUp(self._dataset, self._takes_tail)
        counts = self._dataset.sample_summary
        self.use_t = False
        self.cov_type = state.get("cov_type", "none")
        self.cov_kwds = dict(state.get("cov_kwds", {}))
        self.converged, self.n_iterations = bool(state["converged"]), int(state["iterations"])
        self.nobs, self.n_events = counts.nobs, counts.n_events
        self.n_dropped = sum(self._dataset.dropped.values())
        self.tau, self.n_indices = self._follow_up.end, int(beta.shape[1])
        self.df_model, self.df_resid = len(params) - self.k_constant, self.nobs - len(params)
        strata, marks = self._dataset.strata, self._dataset.landmarks
        self.strata = strata.labels if strata else None
        self.landmarks = list(marks.times) if marks else None
        self.window = marks.window if marks else None

    @abstractmethod
    def _build_surface(self) -> MeanSurface:
        """Return the fitted m. It is built at the first prediction."""

    @abstractmethod
    def _describe(self, alpha: float, scale: str | None) -> Description:
        """Return the family's part of the summary, with its coefficients on any scale asked for."""

    def _details(self) -> Description:
        """Return the facts and notes that a summary adds on request."""
        return Description("", {}, [], [])

    @abstractmethod
    def _own_warnings(self) -> list[FitWarning]:
        """Return the family's reasons to distrust this fit."""

    @abstractmethod
    def _surface_state(self, without_rows: bool) -> State | None:
        """Return the surface's state, or None if it is to be built again from the rows."""

    @abstractmethod
    def _restore_surface(self, state: State) -> MeanSurface:
        """Undo `_surface_state`."""

    def _fit_call(self, names: list[str]) -> tuple[str, dict[str, Any]]:
        """Return the method and the options that repeat this fit, on the columns of these names."""
        return "fit", {}

    def _refitted(self, sample: Sample, columns: list[int]) -> Any:
        """Repeat this fit on other rows."""
        call = self._fit_call([self._dataset.coding.names[k] for k in columns])
        return self.model._refit(sample, columns, *call)._results

    def _own_state(self, without_rows: bool) -> State:
        """Return what is saved beside the state that fitting gave."""
        return {"surface": self._surface_state(without_rows)}

    def _saved_state(self) -> State:
        """Return all that a file holds beyond the model."""
        if not self._dataset.has_rows:
            return self._rowless_state
        return self._fitted | self._own_state(False) | {"answers": None}

    def _without_rows(self) -> FittedModel:
        """Return a copy that has the surface and the `persisted` answers in place of the rows."""
        if not self._dataset.has_rows:
            return self
        self._refuse_small_strata()
        state = self._fitted | {"kept": None} | self._own_state(True)
        answers = shared_answers(self)
        return self.model._without_rows()._restored(state | {"answers": answers})

    def _refuse_small_strata(self) -> None:
        sample = self._rows.sample
        if sample.strata is None or (sample.landmarks is not None and self.n_indices):
            return
        sizes, events = (sample.strata.total(sample.frequency * by) for by in (1, sample.event))
        if sizes.min() < _FEWEST_HIDDEN or not events.all():
            raise InputError(
                f"Some strata have under {_FEWEST_HIDDEN} subjects or no event, so their curves "
                "would show the rows. Merge them, or keep the data."
            )

    def _adopt(self, state: State) -> None:
        """Take the surface and any answers from a saved state, so that none is worked out anew."""
        if state["surface"] is not None:
            self._surface = self._restore_surface(state["surface"])
        if state["answers"] is not None:
            names, self._rowless_state = persisted_names(self), state
            self.__dict__.update({names[key]: answer for key, answer in state["answers"].items()})

    @cached_property
    def _surface(self) -> MeanSurface:
        return self._build_surface()

    def _cause_of(self, cause: Any) -> Any:
        """Read ``cause=``, and return the label of the cause that an answer is about, or None."""
        causes, own = self._dataset.causes, self._dataset.lost_to
        if cause is not None and (causes is None or causes.labels[causes.place(cause)] != own):
            about = "remaining life" if own is None else f"the time lost to {own!r}"
            raise InputError(
                f"This fit is of {about} alone, so it has no answer for cause={cause!r}. "
                "CompetingMRL has one for every cause."
            )
        return own

    def _surface_of(self, cause: Any) -> MeanSurface:
        """Return the surface for a label that `_cause_of` gave."""
        return self._surface

    @property
    def _distribution(self) -> Surface:
        """The surface, for a question about more than the mean."""
        if not isinstance(self._surface, Surface):
            raise InputError(
                f"{type(self.model).__name__} fits only the mean of remaining life. Use "
                "MRLRegression for survival, hazards, quantiles, discounting and martingale "
                "residuals."
            )
        return self._surface

    @persisted("box", rounded_outwards)
    def _box(self) -> Array:
        """The least and the greatest value of each column and index, widened past rounding."""
        exog = self._rows.sample.exog
        seen = np.hstack([exog, exog @ self._beta])
        return np.array([seen.min(axis=0), seen.max(axis=0)]) + np.outer(
            [-1e-7, 1e-7], np.ptp(seen, axis=0)
        )

    @persisted("index_quantiles", rounded_quantiles)
    def _index_quantiles(self) -> Array:
        """One row for each of `INDEX_QUANTILES`, and one column an index."""
        return np.quantile(self._dataset.sample.exog @ self._beta, INDEX_QUANTILES, axis=0)

    @persisted("spans", rounded_spans)
    def _spans(self) -> dict[str, list[float]]:
        """By alias, the `SPAN_QUANTILES` of each variable that is a number."""
        coding = self._dataset.coding
        numbers = filter(coding.is_number, coding.columns)
        return {a: coding.frame[a].quantile(list(SPAN_QUANTILES)).tolist() for a in numbers}

    def _well_followed_from(self, time: float) -> float:
        """Return the last time to which a fifth would be followed, as for `RestrictedMRL`."""
        sample = self._dataset.sample
        rows = sample.followed_past(time) if time else slice(None)
        columns = sample.time[rows], sample.event[rows], sample.weight[rows]
        return min(well_followed_until(*columns), self.tau)

    @persisted("report_horizon")
    def _report_horizon(self) -> float:
        return self._well_followed_from(self._follow_up.start)

    def _span(
        self, time: Any, tau: Any, window: Any = None, scale: FollowUp | None = None
    ) -> tuple[float, float]:
        """Read a time survived, and return it with its horizon."""
        start = read_time(self._dataset, time, "time")
        horizon = (scale or self._follow_up).horizon_from(start, tau, window)
        if start >= horizon:
            raise InputError(f"time = {start:g} must be before the horizon tau = {horizon:g}.")
        return start, horizon

    def _report_span(self, time: Any, tau: Any, window: Any = None) -> tuple[float, float]:
        """Do the same with the defaults of a report: times at which many are at risk."""
        scale = self._follow_up
        start, horizon = self._span(scale.start if scale.means_start(time) else time, tau, window)
        if tau is None and window is None and scale.period is None and scale.landmarks is None:
            # Without rows, only the default start has such a horizon, and only from format 6.
            with suppress(InputError):
                own = start == scale.start
                horizon = self._report_horizon if own else self._well_followed_from(start)
        return start, horizon

    @property
    def set_aside(self) -> pd.Index:
        """The labels of the rows that the fit left out for a gross outlier in a covariate."""
        dataset = self._dataset
        return dataset.labels[np.sort(np.delete(dataset.order[:], self._rows.retained))]

    @persisted("n_set_aside")
    def _n_set_aside(self) -> int:
        """The number of rows left out for a gross outlier."""
        return len(self._dataset.sample) - len(self._rows.sample)

    @property
    def _sample_if_any(self) -> Sample | None:
        return self._rows.sample if self._dataset.has_rows else None

    @property
    def _doubted_shapes(self) -> list[int]:
        """The columns whose check of shape rejects, if the family has such checks."""
        return []

    def _published_surface(self) -> Surface | None:
        """Return the fitted m with Theorem 3's variance as printed, if the family has it."""
        return None


def fitted(result: Any, caller: str) -> FittedModel:
    """Return the fit inside what ``fit()`` returned, or refuse something else."""
    inner = getattr(result, "_results", result)
    if not isinstance(inner, FittedModel):
        raise InputError(
            f"{caller} needs fitted mrlreg results; got {type(result).__name__}. Call .fit() first."
        )
    return inner


def follow_up_of(result: Any) -> FollowUp:
    """Return the time scale of a fit."""
    fitted(result, "This function")
    scale: FollowUp = result._follow_up
    return scale


def rows_state(rows: WhitenedSample) -> State:
    """Return the state of the rows that a fit used."""
    return {
        "kept": rows.retained,
        "centre": rows.whitening.centre,
        "whitening": rows.whitening.matrix,
    }


def restore_rows(sample: Sample, state: State) -> WhitenedSample:
    """Undo `rows_state`."""
    whitening = Whitening(state["centre"], state["whitening"])
    if sample is REMOVED:
        return removed(whitening=whitening, sample=REMOVED)
    return WhitenedSample(sample, state["kept"], whitening)
