"""Pandas labels around a result."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd
from statsmodels.base.model import LikelihoodResultsWrapper

from .. import _files
from .._attributes import refusal_as_missing
from .._files import File
from .families.average_effect import AverageEffect
from .prediction.questions import Questions


class MRLResultsWrapper(LikelihoodResultsWrapper):
    """What ``fit`` returns: a result whose arrays carry pandas labels."""

    def conf_int(self, alpha: float = 0.05, method: str = "wald") -> pd.DataFrame:
        """Return each coefficient's limits at level 1 - ``alpha``; see `MRLResults.conf_int`."""
        return pd.DataFrame(self._results.conf_int(alpha, method), index=self._results._param_names)

    def cov_params(self, r_matrix: Any = None, column: Any = None, **options: Any) -> Any:
        """Return the covariance of the coefficients; the arguments are statsmodels'."""
        if column is not None:
            column = self._results._positions(column)
        covariance = self._results.cov_params(r_matrix, column, **options)
        if r_matrix is not None or column is not None:
            return covariance
        return pd.DataFrame(covariance, self._results._param_names, self._results._param_names)

    def __getattribute__(self, name: str) -> Any:
        with refusal_as_missing():
            if name in ("params", "bse", "tvalues", "pvalues"):
                if name == "bse":
                    self._results._warn_of_wald_limits("Do not quote bse. ")
                # statsmodels' own labelling squeezes a single coefficient and fails on none.
                values = getattr(self._results, name)
                return pd.Series(values, self._results._param_names, dtype=float, copy=True)
            if name == "normalized_cov_params":
                return self.cov_params()
            return super().__getattribute__(name)

    def __getitem__(self, cause: Any) -> MRLResultsWrapper:
        """Return the fit of one cause, for a result of `CompetingMRL`."""
        fit: MRLResultsWrapper = self._results[cause]
        return fit

    # Otherwise Python would iterate by asking for the causes 0, 1 and so on.
    __iter__ = None

    def save(self, fname: File, remove_data: bool = False) -> None:
        """Write the result to a file that `mrlreg.load` opens."""
        self._results.save(fname, remove_data)

    @classmethod
    def load(cls, fname: File, context: Mapping[str, Any] | None = None) -> MRLResultsWrapper:
        """Open a saved result; see `mrlreg.load`."""
        return load(fname, context)

    def __reduce__(self) -> tuple[Any, ...]:
        return self._results.__reduce__()

    def __repr__(self) -> str:
        units = "rows" if self._dataset.n_continued else "subjects"
        return f"<{type(self._results).__name__}: {self.nobs} {units}; see .summary()>"

    def _repr_html_(self) -> str:
        return str(self._results.summary().as_html())


def load(fname: File, context: Mapping[str, Any] | None = None) -> Any:
    """Open a result that ``save`` wrote, in this or an earlier release.

    Opening a file runs code from it, so open only files that you trust.

    Parameters
    ----------
    fname : path or binary file
        The saved result.
    context : dict, optional
        Your own functions and objects that the formula uses, by name, in place of the saved
        copies. A copy of a function may not run under another version of Python.

    Returns
    -------
    The kind of result that was saved.

    Examples
    --------
    >>> import mrlreg
    >>> colon = mrlreg.datasets.load("colon")
    >>> formula = "Surv(time, status) ~ rx + node4 + age"
    >>> result = mrlreg.MRLRegression.from_formula(formula, colon).fit()
    >>> import io
    >>> file = io.BytesIO()  # or a path
    >>> result.save(file)
    >>> mrlreg.load(io.BytesIO(file.getvalue())).params.equals(result.params)
    True
    """
    return _files.read(fname, (MRLResultsWrapper, AverageEffect, Questions), context)
