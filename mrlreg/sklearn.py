"""A scikit-learn estimator. It needs mrlreg's ``sklearn`` extra."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
import pandas as pd

from ._core.arrays import Array
from ._core.risk_sets.collinearity import independent_columns
from ._input.tables import split_outcome
from ._models.index import MRLRegression
from .exceptions import InputError

try:
    from sklearn.base import BaseEstimator
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "mrlreg.sklearn needs scikit-learn 1.6 or later: install mrlreg's 'sklearn' extra."
    ) from error

__all__ = ["MRLRegressor"]


def _outcomes(y: Any) -> tuple[Array, Array]:
    """Return the times and the events of a structured array, whose boolean field is the event."""
    names = getattr(getattr(y, "dtype", None), "names", None) or ()
    events = [name for name in names if y.dtype[name].kind == "b"]
    if len(names) != 2 or len(events) != 1:
        raise InputError(
            "y must be a structured array with a boolean event and a time, as in scikit-survival: "
            "np.rec.fromarrays([event == 1, time], names='event,time')."
        )
    return split_outcome(y, None)


class MRLRegressor(BaseEstimator):
    """`MRLRegression` for pipelines and searches.

    Parameters
    ----------
    n_indices : int, default 1
        The number of indices.
    alpha : None, "auto" or float
        None uses ``fit``. Anything else is the penalty of ``fit_regularized``.
    L1_wt : float, default 0
        The share of that penalty that is a lasso.
    time : float, default 0
        The time already survived, for `predict` and `score`.
    tau, window : float, optional
        The horizon, or how long after ``time`` it lies; by default the end of follow-up.

    Attributes
    ----------
    result_ : results
        The fit, with its summary, intervals and plots.
    coef_ : ndarray
        One row a column of X, and one column an index. It is 0 for a column that is constant or
        that earlier ones add up to, as the last of a full set of dummies is.
    n_features_in_, feature_names_in_
        As in scikit-learn.

    Notes
    -----
    `predict` gives remaining life, so higher is better. scikit-survival's metrics take a risk:
    pass them its negative.
    """

    def __init__(
        self,
        n_indices: int = 1,
        *,
        alpha: float | str | None = None,
        L1_wt: float = 0,
        time: float = 0,
        tau: float | None = None,
        window: float | None = None,
    ) -> None:
        self.n_indices, self.alpha, self.L1_wt = n_indices, alpha, L1_wt
        self.time, self.tau, self.window = time, tau, window

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    def _design(self, exog: Array) -> pd.DataFrame:
        default = [f"x{k + 1}" for k in range(self.n_features_in_)]
        return pd.DataFrame(exog, columns=getattr(self, "feature_names_in_", default)).iloc[
            :, self._columns
        ]

    def _new_design(self, X: Any) -> pd.DataFrame:
        check_is_fitted(self)
        return self._design(validate_data(self, X, reset=False, dtype=float))

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array_like or DataFrame
            Numeric covariates with no missing value.
        y : structured array
            A boolean event and a time for each row.
        sample_weight : array_like, optional
            Sampling weights.

        Returns
        -------
        self
        """
        (time, event), exog = _outcomes(y), validate_data(self, X, dtype=float)
        if self.alpha is None and self.L1_wt:
            raise InputError("L1_wt needs a penalty: pass alpha='auto' or a number.")
        self._columns = independent_columns(exog)
        model = MRLRegression(
            time,
            self._design(exog),
            event,
            n_indices=self.n_indices,
            reference="auto",
            missing="raise",
            sample_weights=None if sample_weight is None else np.asarray(sample_weight),
        )
        self.result_ = (
            model.fit(progress=False)
            if self.alpha is None
            else model.fit_regularized(self.alpha, self.L1_wt, progress=False)
        )
        self.coef_ = np.zeros((exog.shape[1], self.result_.n_indices))
        self.coef_[self._columns] = self.result_.basis
        return self

    def predict(self, X: Any) -> Array:
        """Return each row's expected remaining life, or NaN for one far outside the data.

        Parameters
        ----------
        X : array_like or DataFrame
            Covariates, as in `fit`.

        Returns
        -------
        ndarray
        """
        design = self._new_design(X)
        life = self.result_.predict(design, self.time, tau=self.tau, window=self.window)
        return np.asarray(life.iloc[:, 0])

    def score(self, X: Any, y: Any) -> float:
        """Return Harrell's concordance of the predictions with the outcomes.

        Parameters
        ----------
        X, y
            As in `fit`.

        Returns
        -------
        float
        """
        design, (time, event) = self._new_design(X), _outcomes(y)
        horizon = {"time": self.time, "tau": self.tau, "window": self.window}
        return float(self.result_.concordance(design, endog=time, status=event, **horizon))
