"""What a model family must supply. The methods that all results share use only this."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import pandas as pd
from statsmodels.base.model import LikelihoodModelResults

from .._core.arrays import Array
from .._core.curves.surface import Surface
from .._core.risk_sets.sample import Sample
from .._core.risk_sets.whitening import WhitenedSample, Whitening
from .._input.dataset import Dataset
from ..exceptions import InputError
from .follow_up import FollowUp

# What a saved file holds: built-in types and arrays, under keys that never change meaning.
State = dict[str, Any]


class SourceModel(Protocol):
    """What a result needs of its model."""

    _dataset: Dataset
    _param_names: list[str]


@dataclass(frozen=True)
class FitLog:
    """How the solver ended, and which covariance was computed."""

    converged: bool
    iterations: int
    cov_type: str
    cov_kwds: dict[str, Any]


class Caution(NamedTuple):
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
    """

    model: SourceModel
    params: Array
    normalized_cov_params: Array

    def __init__(
        self,
        model: SourceModel,
        rows: WhitenedSample,
        beta: Array,
        params: Array,
        covariance: Array,
        log: FitLog,
    ) -> None:
        super().__init__(model, params, normalized_cov_params=covariance)
        self._dataset, self._rows, self._beta = model._dataset, rows, beta
        self._follow_up = FollowUp(self._dataset)
        sample = self._dataset.sample
        self.use_t = False
        self.cov_type, self.cov_kwds = log.cov_type, dict(log.cov_kwds)
        self.converged, self.n_iterations = bool(log.converged), int(log.iterations)
        self.nobs, self.n_events = int(sample.copies.sum()), int(sample.n_events)
        self.n_dropped = sum(self._dataset.dropped.values())
        self.tau, self.n_indices = self._follow_up.end, int(beta.shape[1])
        self.df_model, self.df_resid = len(params), self.nobs - len(params)

    @abstractmethod
    def _build_surface(self) -> Surface:
        """Return the fitted m. It is built at the first prediction."""

    @abstractmethod
    def _describe(self, alpha: float) -> Description:
        """Return the family's part of the summary."""

    @abstractmethod
    def _own_cautions(self) -> list[Caution]:
        """Return the family's reasons to distrust this fit."""

    @abstractmethod
    def _state(self) -> State:
        """Return everything beyond the data that this result relies on."""

    @cached_property
    def _surface(self) -> Surface:
        return self._build_surface()

    def _model_warnings(self) -> list[str]:
        """Return what building the model warned of, which the fit does not raise again."""
        return self._dataset.warnings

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
    return fitted(result, "This function")._follow_up


def rows_state(rows: WhitenedSample) -> State:
    """Return the state of the rows that a fit used."""
    return {"kept": rows.kept, "centre": rows.whitening.centre, "whitening": rows.whitening.matrix}


def restore_rows(sample: Sample, state: State) -> WhitenedSample:
    """Undo `rows_state`."""
    return WhitenedSample(sample, state["kept"], Whitening(state["centre"], state["whitening"]))
