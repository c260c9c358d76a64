"""A scikit-learn estimator. It needs mrlreg's ``sklearn`` extra."""

from __future__ import annotations

import sys
import traceback
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from ._core.arrays import Array
from ._core.data.whitening import independent_columns
from ._core.survival.concordance import concordance
from ._input.formula.width import refuse_width
from ._input.newdata import read_outcomes
from ._input.options import MAX_COLUMNS, choice
from ._input.tables import split_outcome
from ._models.index import MRLRegression
from ._results.contract import fitted
from ._results.diagnostic_methods import DiagnosticMethods
from .exceptions import InputError

try:
    from sklearn.base import BaseEstimator
    from sklearn.utils import RegressorTags
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "mrlreg.sklearn needs scikit-learn 1.6 or later: install mrlreg's 'sklearn' extra."
    ) from error

__all__ = ["MRLRegressor"]

_SIGNS = {"life": 1, "risk": -1}
# A survival curve is smooth, so this many of the exit times trace it.
_MOST_TIMES = 1000


@dataclass(frozen=True, eq=False)
class _SurvivalFunction:
    """One subject's curve, which is NaN past the end of follow-up."""

    x: Array
    y: Array

    def __call__(self, times: Any) -> Array:
        return np.interp(times, self.x, self.y, right=np.nan)


def _outcomes(y: Any) -> tuple[Array, Array]:
    """Return the times and the events of a structured array, whose boolean field is the event."""
    names = getattr(getattr(y, "dtype", None), "names", None) or ()
    events = [name for name in names if y.dtype[name].kind == "b"]
    if len(names) != 2 or len(events) != 1:
        raise InputError(
            "y must be a structured array with a boolean event and a time, as in scikit-survival: "
            "np.array(list(zip(event == 1, time)), [('event', bool), ('time', float)])."
        )
    return split_outcome(y, None)


def _selector_needs_transpose(n_columns: int) -> bool:
    """Whether a selector of scikit-learn's is asking, and its getter would leave it misled.

    Selectors take ``coef_`` before any other name, and sum over its rows. The released shape has
    one row a column, and programs rely on both, so no one shape can serve. The getter is tried on
    the released shape, and keeps that if it makes one importance of each column.
    """
    for frame, _ in traceback.walk_stack(sys._getframe(1)):
        if frame.f_code is _selector_needs_transpose.__code__:
            return False
        if frame.f_code.co_name == "_get_feature_importances":
            getter, estimator = (frame.f_locals.get(name) for name in ("getter", "estimator"))
            return callable(getter) and np.shape(getter(estimator))[-1:] != (n_columns,)
    return False


class MRLRegressor(BaseEstimator):
    """`MRLRegression` for pipelines and searches.

    Parameters
    ----------
    n_indices : int, default 1
        The number of indices.
    alpha : None, "auto" or float
        None uses ``fit``. Anything else is the penalty of ``fit_regularized``.
    L1_wt : float, default 0
        The proportion of that penalty that is a lasso.
    time : float, default 0
        The time already survived, for `predict` and `score`.
    tau, window : float, optional
        The horizon, or how long after ``time`` it lies; by default the end of follow-up.
    output : {"life", "risk"}
        What `predict` gives. scikit-survival's scorers and metrics read a prediction as a risk, so
        with them pass ``"risk"``: otherwise a search picks the worst model.
    flexible : bool, default False
        Also learn shapes, timing and pairs, with ``fit_regularized(flexible=True)``. ``coef_`` then
        has only the columns' straight-line trends.

    Attributes
    ----------
    result_ : results
        The fit, with its summary, intervals and plots.
    coef_ : ndarray
        One row a column of X, and one column an index. It is 0 for a column that is constant or
        that earlier ones add up to, as the last of a full set of dummies is. A selector of
        scikit-learn's gets its transpose, unless its ``importance_getter`` already gives one value
        for each column.
    feature_importances_ : ndarray
        The size of each column's coefficients. Scale the columns first to compare them.
    unique_times_ : ndarray
        The times of `predict_survival_function`: 0, and up to 1,000 of the exit times.
    n_features_in_, feature_names_in_
        As in scikit-learn.

    Examples
    --------
    >>> import numpy as np
    >>> import mrlreg
    >>> from mrlreg.sklearn import MRLRegressor
    >>> data = mrlreg.datasets.load("veteran")
    >>> X = data[["karno", "age"]]
    >>> pairs = zip(data["status"] == 1, data["time"])
    >>> y = np.array(list(pairs), [("event", bool), ("time", float)])
    >>> MRLRegressor(window=180).fit(X, y).predict(X[:3]).round().tolist()
    [98.0, 113.0, 85.0]
    """

    # For an estimator that was pickled before there was such an option.
    output, flexible = "life", False

    def __init__(
        self,
        n_indices: int = 1,
        *,
        alpha: float | str | None = None,
        L1_wt: float = 0,
        time: float = 0,
        tau: float | None = None,
        window: float | None = None,
        output: str = "life",
        flexible: bool = False,
    ) -> None:
        self.flexible = flexible
        self.n_indices, self.alpha, self.L1_wt = n_indices, alpha, L1_wt
        self.time, self.tau, self.window, self.output = time, tau, window, output

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.estimator_type, tags.regressor_tags = "regressor", RegressorTags()
        tags.target_tags.required = tags.input_tags.sparse = True
        return tags

    @property
    def penalty(self) -> str | None:
        """``"l1"`` if the fit drops columns, so that ``SelectFromModel`` keeps all the others."""
        return "l1" if self.L1_wt else None

    @property
    def coef_(self) -> Array:
        """The coefficients; see the class."""
        if "coef_" not in vars(self):
            raise AttributeError("coef_")
        coefficients: Array = vars(self)["coef_"]
        return coefficients.T if _selector_needs_transpose(len(coefficients)) else coefficients

    @coef_.setter
    def coef_(self, coefficients: Array) -> None:
        self.__dict__["coef_"] = coefficients

    @property
    def feature_importances_(self) -> Array:
        """The length of each column's row of coefficients, for every caller."""
        if "coef_" not in vars(self):
            raise AttributeError("feature_importances_")
        return np.asarray(np.linalg.norm(vars(self)["coef_"], axis=1))

    @property
    def unique_times_(self) -> Array:
        """The times of `predict_survival_function`."""
        times = np.unique(np.append(0, self.result_.model.endog))
        return times[np.unique(np.linspace(0, len(times) - 1, _MOST_TIMES).round().astype(int))]

    def _read(self, X: Any, reset: bool) -> Array:
        """Check the options, and return the covariates as a dense array."""
        choice("output", self.output, _SIGNS)
        if np.size(self.time) != 1:
            raise InputError(
                f"time must be a single time; got {self.time!r}. For several, use result_.predict."
            )
        exog = validate_data(self, X, reset=reset, dtype=float, accept_sparse="csr")
        # A few columns, such as one of each set of dummies, may yet be dropped.
        if exog.shape[1] > 2 * MAX_COLUMNS:
            refuse_width(exog.shape[1])
        return np.asarray(exog.toarray() if sparse.issparse(exog) else exog)

    def _design(self, exog: Array) -> pd.DataFrame:
        default = [f"x{k + 1}" for k in range(self.n_features_in_)]
        return pd.DataFrame(exog, columns=getattr(self, "feature_names_in_", default)).iloc[
            :, self._columns
        ]

    def _new_design(self, X: Any) -> pd.DataFrame:
        check_is_fitted(self)
        return self._design(self._read(X, reset=False))

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array_like, sparse matrix or DataFrame
            Numeric covariates with no missing value.
        y : structured array
            A boolean event and a time for each row.
        sample_weight : array_like, optional
            Sampling weights.

        Returns
        -------
        self
        """
        (time, event), exog = _outcomes(y), self._read(X, reset=True)
        alpha = "auto" if self.alpha is None and self.flexible else self.alpha
        if alpha is None and self.L1_wt:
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
            if alpha is None
            else model.fit_regularized(alpha, self.L1_wt, progress=False, flexible=self.flexible)
        )
        self.coef_ = np.zeros((exog.shape[1], self.result_.n_indices))
        self.coef_[self._columns] = self.result_.basis[: len(self._columns)]
        return self

    def predict(self, X: Any) -> Array:
        """Return each row's expected remaining life, or NaN for one far outside the data.

        Parameters
        ----------
        X : array_like, sparse matrix or DataFrame
            Covariates, as in `fit`.

        Returns
        -------
        ndarray
            With ``output="risk"``, the negative of remaining life.
        """
        design = self._new_design(X)
        life = self.result_.predict(design, self.time, tau=self.tau, window=self.window)
        return np.asarray(life.iloc[:, 0]) * _SIGNS[self.output]

    def predict_survival_function(self, X: Any, return_array: bool = False) -> Array:
        """Return each row's survival curve, as scikit-survival's models do.

        Parameters
        ----------
        X : array_like, sparse matrix or DataFrame
            Covariates, as in `fit`.
        return_array : bool, default False
            Return the values at ``unique_times_``, one row a subject, in place of functions.

        Returns
        -------
        ndarray
            One function of time for each row, with its points as ``x`` and ``y``. The chances are
            for those alive at ``time``.
        """
        design, times = self._new_design(X), self.unique_times_
        given = self.time or None
        values = self.result_.predict(design, times, which="survival", given=given).to_numpy()
        if return_array:
            return values
        return np.array([_SurvivalFunction(times, row) for row in values], dtype=object)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return Harrell's concordance of the predictions with the outcomes.

        Parameters
        ----------
        X, y, sample_weight
            As in `fit`.

        Returns
        -------
        float
            Higher is better, whatever the ``output``.
        """
        design, (time, event) = self._new_design(X), _outcomes(y)
        fit = fitted(self.result_, "score")
        assert isinstance(fit, DiagnosticMethods)
        weights = {"sample_weights": None if sample_weight is None else np.asarray(sample_weight)}
        start = fit._start(self.time)
        sample = read_outcomes(fit._dataset, design, time, event, None, start, weights)[0]
        return concordance(*fit._survivors(sample, start, self.tau, self.window)[:2])
