"""What the results of the three models share."""

from __future__ import annotations

import os
from collections.abc import Mapping
from functools import cached_property
from typing import IO, Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.base.model import LikelihoodModelResults, LikelihoodResultsWrapper

from .._caller import warn
from .._core.sample import Array
from .._input.dataset import Dataset
from .._input.options import checks_options, listing, significance_level
from .._input.rank import constant_among_events
from .._tables.summary import Summary, coefficient_table
from ..exceptions import ConvergenceWarning, IdentificationWarning, InputError
from .diagnostics import DiagnosticMethods
from .hypotheses import HypothesisMethods

File = str | os.PathLike[str] | IO[bytes]
# A caution is its text and the warning that a fit raises for it.
Caution = tuple[str, type[Warning]]


class BaseResults(DiagnosticMethods, HypothesisMethods):
    """Inference, summaries and storage for any of the models.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        The free coefficients, their standard errors, z statistics and two-sided p-values.
    converged : bool
        Whether the solver reached a root.
    nobs, n_events : int
        Subjects and events, counting frequency weights.
    n_dropped : int
        Rows left out.
    tau : float
        The end of follow-up, which is the default horizon.
    cov_type : str
        The kind of covariance.
    """

    _title: str

    def __init__(self, model: Any, params: Array, covariance: Array, record: Any) -> None:
        LikelihoodModelResults.__init__(self, model, params, normalized_cov_params=covariance)
        self._dataset: Dataset = model._dataset
        self._record = record
        sample = self._dataset.sample
        self.use_t = False
        self.cov_type, self.cov_kwds = record.cov_type, dict(record.cov_kwds)
        self.converged, self.n_iterations = bool(record.fit.converged), int(record.fit.iterations)
        self.nobs, self.n_events = int(sample.copies.sum()), int(sample.n_events)
        self.n_dropped = sum(self._dataset.dropped.values())
        self.tau = float(sample.time[-1])
        self.df_model, self.df_resid = len(params), self.nobs - len(params)

    @cached_property
    def bse(self) -> Array:
        """The standard errors of the coefficients."""
        return np.sqrt(np.diag(self.normalized_cov_params))

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Return confidence intervals for the coefficients.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        DataFrame
            The lower and the upper limit of each coefficient.
        """
        z = -special.ndtri(significance_level(alpha) / 2)
        return self.params[:, None] + np.outer(self.bse, [-z, z])

    def _cautions(self) -> list[Caution]:
        """Return the reasons to distrust this fit."""
        cautions: list[Caution] = []
        sample, names = self._dataset.sample, self._dataset.coding.names
        if not self.converged:
            text = (
                "The fit did not converge, so its estimates are not reliable. Try a larger "
                "maxiter, fewer terms or indices, or merging levels that have few events."
            )
            cautions.append((text, ConvergenceWarning))
        if self.cov_kwds.get("n_failed", 0) > 0.1 * self.cov_kwds.get("n_boot", 0):
            text = (
                f"{self.cov_kwds['n_failed']} of {self.cov_kwds['n_boot']} bootstrap fits did not "
                "converge; they count where they stopped. Try fewer terms."
            )
            cautions.append((text, ConvergenceWarning))
        if len(self.params) and (eventless := constant_among_events(sample, names)):
            text = (
                f"Every event has the same value of {listing(eventless)}, so the data put no "
                "bound on that effect. Merge or remove the level that has no events."
            )
            cautions.append((text, IdentificationWarning))
        return cautions

    def _warn(self) -> None:
        for text, category in self._cautions():
            warn(text, category)

    def _describe(self, alpha: float) -> tuple[dict[str, str], list[pd.DataFrame], list[str]]:
        """Return the facts, tables and notes that are particular to the model."""
        raise NotImplementedError

    def _coefficients(self, alpha: float) -> pd.DataFrame:
        values = np.column_stack([self.params, self.bse, self.tvalues, self.pvalues])
        return coefficient_table(
            self.model._param_names, values, self.conf_int(alpha), alpha, "coef"
        )

    @checks_options
    def summary(self, alpha: float = 0.05, title: str | None = None) -> Summary:
        """Summarise the fit.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.
        title : str, optional
            Replaces the heading.

        Returns
        -------
        Summary
            Prints as text, shows as HTML in a notebook, and has ``as_latex()``.
        """
        dataset, sample = self._dataset, self._dataset.sample
        own_facts, tables, notes = self._describe(significance_level(alpha))
        facts = {
            "Subjects": f"{self.nobs}",
            "Events": f"{self.n_events}",
            "Rows dropped": f"{self.n_dropped}",
        }
        if sample.entry is not None:
            facts["Delayed entries"] = f"{sample.copies[sample.entry > 0].sum():.0f}"
        if sample.groups is not None:
            facts["Clusters"] = f"{sample.n_units:.0f}"
        facts["Horizon (tau)"] = f"{self.tau:.6g}" + " days" * dataset.in_days
        facts["Converged"] = "yes" if self.converged else "NO"
        facts["Covariance"] = self.cov_type + (
            f" ({self.cov_kwds['n_boot']})" if self.cov_kwds else ""
        )
        cautions = [f"Warning: {text}" for text, _ in self._cautions()]
        formula = (
            dataset.formula or f"{dataset.response_name} ~ {' + '.join(dataset.coding.terms) or 1}"
        )
        return Summary(
            title or self._title,
            formula,
            facts | own_facts,
            tables,
            cautions + notes + self._data_notes(),
        )

    def _data_notes(self) -> list[str]:
        dataset, notes = self._dataset, []
        if dataset.dropped:
            reasons = "; ".join(
                f"{count} with {reason}" for reason, count in dataset.dropped.items()
            )
            notes.append(f"Rows dropped: {reasons}.")
        if dataset.in_days:
            notes.append("Times were given as durations and are read as days.")
        roles = {
            "freq_weights": "Frequency weights",
            "sample_weights": "Sampling weights",
            "groups": "Errors clustered by",
        }
        notes += [f"{roles[role]}: {name}." for role, name in dataset.design_options.items()]
        if self.n_events < 10 * self.df_model:
            notes.append(
                "There are fewer than 10 events for each coefficient, so intervals are rough."
            )
        if dataset.sample.groups is not None and dataset.sample.n_units < 30:
            notes.append("With fewer than 30 clusters, clustered intervals tend to be too narrow.")
        return notes

    def save(self, fname: File, remove_data: bool = False) -> None:
        """Write the result to a file that later releases can open.

        The file holds the rows and columns that the fit used, since predictions need them.

        Parameters
        ----------
        fname : path or binary file
            Where to write.
        remove_data : bool
            Must be False.
        """
        from .. import _storage

        if remove_data:
            self.remove_data()
        _storage.save(self, fname)

    @classmethod
    def load(cls, fname: File, context: Mapping[str, Any] | None = None) -> MRLResultsWrapper:
        """Open a saved result; see `mrlreg.load`."""
        from .. import _storage

        return _storage.load(fname, context)

    def remove_data(self) -> None:
        """Refuse: predictions are computed from the training rows."""
        raise InputError(
            "remove_data is not supported: predictions are computed from the training rows."
        )

    def __reduce__(self) -> tuple[Any, ...]:
        from .. import _storage

        return _storage.restore, (_storage.result_state(self),)


class MRLResultsWrapper(LikelihoodResultsWrapper):
    """What ``fit`` returns: a result whose arrays carry pandas labels."""

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the lower and upper limit of each coefficient at level 1 - ``alpha``."""
        return pd.DataFrame(self._results.conf_int(alpha), index=self.model._param_names)

    def cov_params(self, r_matrix: Any = None, column: Any = None, **options: Any) -> Any:
        """Return the covariance of the coefficients; the arguments are statsmodels'."""
        covariance = self._results.cov_params(r_matrix, column, **options)
        if r_matrix is not None or column is not None:
            return covariance
        return pd.DataFrame(covariance, self.model._param_names, self.model._param_names)

    def __getattribute__(self, name: str) -> Any:
        if name in ("params", "bse", "tvalues", "pvalues"):
            # statsmodels' own labelling squeezes a single coefficient and fails on none.
            return pd.Series(
                getattr(self._results, name), self.model._param_names, dtype=float, copy=True
            )
        return super().__getattribute__(name)

    def save(self, fname: File, remove_data: bool = False) -> None:
        """Write the result to a file that `mrlreg.load` opens."""
        self._results.save(fname, remove_data)

    @classmethod
    def load(cls, fname: File, context: Mapping[str, Any] | None = None) -> MRLResultsWrapper:
        """Open a saved result; see `mrlreg.load`."""
        return BaseResults.load(fname, context)

    def __reduce__(self) -> tuple[Any, ...]:
        return self._results.__reduce__()

    def __repr__(self) -> str:
        return f"<{type(self._results).__name__}: {self.nobs} subjects; see .summary()>"
