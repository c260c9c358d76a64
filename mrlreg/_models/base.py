"""What every model shares: construction, and what saving needs of it."""

from __future__ import annotations

from functools import cached_property
from typing import Any, ClassVar, NoReturn, Self

import numpy as np
import pandas as pd
from statsmodels.base.data import PandasData
from statsmodels.base.model import Model

from .. import _files
from .._attributes import refusal_as_missing
from .._caller import warn
from .._core.arrays import Array
from .._core.data.sample import Sample
from .._input import reading as read
from .._input.dataset import Dataset
from .._input.options import checks_options
from .._input.reading import RowOptions
from .._results.contract import FittedModel, State
from .._results.wrapper import MRLResultsWrapper
from ..exceptions import InputError

# Each model that can be saved, by the name that files give it.
SAVED_MODELS: dict[str, type[BaseModel]] = {}


class BaseModel(Model):
    """A statsmodels model on top of a checked data set.

    A family declares ``class Family(BaseModel, saved_as="Family")``, and supplies ``fit``
    and ``_restore_results``. With options of its own it extends ``_set_up`` and ``_options``.
    """

    _saved_as: ClassVar[str]

    def __init_subclass__(cls, saved_as: str | None = None, **options: Any) -> None:
        super().__init_subclass__(**options)
        if saved_as is not None:
            cls._saved_as, SAVED_MODELS[saved_as] = saved_as, cls

    @checks_options
    def __init__(
        self,
        endog: Any,
        exog: Any,
        status: Any = None,
        entry: Any = None,
        *,
        missing: str = "drop",
        freq_weights: Any = None,
        sample_weights: Any = None,
        groups: Any = None,
        unit: str | None = None,
    ) -> None:
        rows = RowOptions(missing, freq_weights, sample_weights, groups, unit=unit)
        self._set_up(read.from_arrays(endog, exog, status, entry, rows))

    @classmethod
    @checks_options
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        *,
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
            ``Surv(time)``, ``Surv(time, event)`` or ``Surv(entry, exit, event)``,
            then ``~`` and the terms.
        data : DataFrame or dict
            A pandas or Polars frame, or a dict of columns. It is never changed.
        subset : array_like or str, optional
            A boolean mask, index labels, or a query such as ``"age > 50"``.
        engine : {"formulaic", "patsy"}
            The library that codes the terms.
        missing, freq_weights, sample_weights, groups, unit
            As for the class. Weights and groups may be column names.

        Returns
        -------
        model
        """
        rows = RowOptions(missing, freq_weights, sample_weights, groups, unit=unit)
        return cls._from_dataset(read.from_formula(formula, data, subset, engine, rows))

    @classmethod
    def _from_dataset(cls, dataset: Dataset, **options: Any) -> Self:
        model = cls.__new__(cls)
        model._set_up(dataset, **options)
        return model

    def _set_up(self, dataset: Dataset) -> None:
        self._dataset, self.formula = dataset, dataset.formula
        self._attach(dataset.coding.names)

    def _attach(self, param_names: list[str]) -> None:
        """Give statsmodels the data and labels that its methods look for."""
        dataset, sample = self._dataset, self._dataset.sample
        self.endog = self.status = self.entry = None
        if dataset.has_rows:
            self.endog = dataset.unsorted(sample.time)
            self.status = dataset.unsorted(sample.event).astype(int)
            self.entry = None if sample.entry is None else dataset.unsorted(sample.entry)
        self.k_constant = 0
        self._data_attr: list[str] = []
        self._init_keys: list[str] = []
        self._param_names = list(param_names)
        self.data = self._labels(dataset.coding.names, param_names)

    def _labels(self, exog_names: list[str], param_names: list[str]) -> PandasData:
        # Model.__init__ would check the data again, and cannot take a design with no columns.
        labels = self._dataset.labels if self._dataset.has_rows else []
        endog = pd.Series(self.endog, labels, float, copy=False)
        data = PandasData(endog, None, missing="none", hasconst=False)
        data.ynames = self._dataset.response_name
        data.xnames, data.param_names = list(exog_names), list(param_names)
        return data

    def _labelled(self, param_names: list[str]) -> Self:
        """Return the model of a result, whose ``exog_names`` are those of the coefficients.

        statsmodels' tools pair the two. A reference column has no coefficient, so the model
        that was fitted keeps its own list, of the design's columns.
        """
        if self.data.xnames == self._param_names == param_names:
            return self
        clone = type(self).__new__(type(self))
        clone.__dict__ = self.__dict__.copy()
        clone.data = self._labels(param_names, param_names)
        return clone

    def predict(self, params: Any = None, exog: Any = None, *args: Any, **kwargs: Any) -> NoReturn:
        """Refuse: coefficients alone do not determine a prediction."""
        raise InputError(
            "Coefficients alone give no prediction, which needs the fitted curve too. Use "
            "model.fit().predict(new)."
        )

    @cached_property
    def exog(self) -> Array:
        """The design of the rows used, in their original order."""
        return self._dataset.unsorted(self._dataset.sample.exog)

    def _options(self) -> dict[str, Any]:
        """Return what ``_from_dataset`` needs to rebuild this model."""
        return {}

    def _restore_results(self, state: State) -> FittedModel:
        """Return the result whose ``_state()`` this is."""
        raise NotImplementedError

    def _restored(self, state: State) -> FittedModel:
        """Return the result whose ``_saved_state()`` this is."""
        result = self._restore_results(state)
        result._adopt(state)
        return result

    def _refit(self, sample: Sample, columns: list[int], method: str, options: Any) -> Any:
        """Fit this family to some rows and columns."""
        own, dataset = self._options(), self._dataset.of_sample(sample, columns)
        names = set(dataset.coding.names)
        if isinstance(own.get("reference"), list) and not names.issuperset(own["reference"]):
            own["reference"] = "auto"
        return getattr(self._from_dataset(dataset, **own), method)(**{"progress": False, **options})

    def _without_rows(self) -> Self:
        return self._from_dataset(self._dataset.without_rows(), **self._options())

    def __getattribute__(self, name: str) -> Any:
        with refusal_as_missing():
            return super().__getattribute__(name)

    def __reduce__(self) -> tuple[Any, ...]:
        return _files.reduce(self)


def announced(results: Any) -> MRLResultsWrapper:
    """Give a new fit's warnings, and return it as users see it."""
    for text, category in results._fit_warnings():
        warn(text, category)
    return MRLResultsWrapper(results)


def read_start(start_params: Any, names: list[str]) -> Array:
    """Return starting values in the order of ``names``."""
    if isinstance(start_params, pd.Series) and set(start_params.index) == set(names):
        start_params = start_params[names]
    try:
        start = np.asarray(start_params, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"start_params must be numbers; got {start_params!r}.") from None
    if start.shape != (len(names),) or not np.isfinite(start).all():
        raise InputError(
            f"start_params must be {len(names)} finite numbers, for: {', '.join(names)}."
        )
    return start


def dataset_of(model: BaseModel) -> Dataset:
    """Return the checked data of a model."""
    return model._dataset
