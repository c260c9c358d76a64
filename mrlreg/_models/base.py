"""What the three models share: construction, and the options of a fit."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from statsmodels.base.data import PandasData
from statsmodels.base.model import Model

from .._core.sample import Array
from .._input import dataset as read
from .._input.dataset import Dataset
from .._input.options import checks_options, refuse_unknown, whole_number
from .._parallel import run_replicates
from ..exceptions import InputError


class BaseModel(Model):
    """A statsmodels model on top of a checked data set."""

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
    ) -> None:
        extras = {"freq_weights": freq_weights, "sample_weights": sample_weights, "groups": groups}
        self._set_up(read.from_arrays(endog, exog, status, entry, missing, extras))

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
        missing, freq_weights, sample_weights, groups
            As for the class. Weights and groups may be column names.

        Returns
        -------
        model
        """
        extras = {"freq_weights": freq_weights, "sample_weights": sample_weights, "groups": groups}
        return cls._from_dataset(read.from_formula(formula, data, subset, engine, missing, extras))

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
        dataset = self._dataset
        sample = dataset.sample
        self.endog = dataset.unsorted(sample.time)
        self.status = dataset.unsorted(sample.event).astype(int)
        self.entry = None if sample.entry is None else dataset.unsorted(sample.entry)
        self.k_constant = 0
        self._data_attr: list[str] = []
        self._init_keys: list[str] = []
        # Model.__init__ would check the data again, and cannot take a design with no columns.
        self.data = PandasData(
            pd.Series(self.endog, dataset.labels), None, missing="none", hasconst=False
        )
        self.data.ynames = dataset.response_name
        self.data.xnames = list(dataset.coding.names)
        self.data.param_names = self._param_names = list(param_names)

    @cached_property
    def exog(self) -> Array:
        """The design of the rows used, in their original order."""
        return self._dataset.unsorted(self._dataset.sample.exog)

    def _options(self) -> dict[str, Any]:
        """Return what ``_from_dataset`` needs to rebuild this model."""
        return {}

    def __reduce__(self) -> tuple[Any, ...]:
        from .. import _storage

        return _storage.restore_model, (_storage.model_state(self),)


@dataclass(frozen=True)
class Bootstrap:
    """The ``cov_kwds`` of a bootstrap."""

    n_boot: int = 200
    seed: int | None = 0
    n_jobs: int | None = None

    @classmethod
    def read(cls, cov_type: str, cov_kwds: Mapping[str, Any] | None) -> Bootstrap:
        """Check ``cov_kwds``, which only the bootstrap takes."""
        if cov_kwds and cov_type != "bootstrap":
            raise InputError(
                f"cov_kwds applies to cov_type='bootstrap', not {cov_type!r}. "
                "For clustered errors, pass groups= to the model."
            )
        refuse_unknown(cov_kwds or {}, ("n_boot", "seed", "n_jobs"), "cov_kwds")
        options = cls(**(cov_kwds or {}))
        whole_number("n_boot", options.n_boot, least=2)
        if options.seed is not None:
            whole_number("seed", options.seed, least=0)
        return options

    def covariance(
        self, task: Callable[[np.random.Generator], tuple[Array, bool]], progress: bool
    ) -> tuple[Array, dict[str, Any]]:
        """Return the covariance of the replicates, failed ones too, and a record of the run."""
        outcomes = run_replicates(task, self.n_boot, self.seed, self.n_jobs, progress, "Bootstrap")
        draws = np.array([draw for draw, _ in outcomes])
        draws -= draws.mean(axis=0)
        failed = sum(not converged for _, converged in outcomes)
        seed = None if self.seed is None else int(self.seed)
        return draws.T @ draws / (self.n_boot - 1), {
            "n_boot": int(self.n_boot),
            "seed": seed,
            "n_failed": failed,
        }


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
