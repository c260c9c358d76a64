"""The prediction methods of a fitted model."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._core.curves.functionals import FUNCTIONALS
from .._input import newdata
from .._input.options import checks_options, choice
from ..exceptions import InputError
from .contract import FittedModel
from .margins import MarginalEffects, marginal_effects
from .prediction_results import PredictionResults
from .query import Query


class PredictionMethods(FittedModel):
    """Predictions from any model that has an index and a surface."""

    @property
    def _index_names(self) -> list[str]:
        return [f"index{k + 1}" for k in range(self._beta.shape[1])]

    @property
    def basis(self) -> pd.DataFrame:
        """The whole p x d matrix of coefficients."""
        return pd.DataFrame(self._beta, self._dataset.coding.names, self._index_names, copy=True)

    def transform(self, exog: Any = None) -> pd.DataFrame:
        """Return the indices of some subjects.

        Parameters
        ----------
        exog : DataFrame, dict, Series or array_like, optional
            Their covariates, in the form of the training data; by default those rows.

        Returns
        -------
        DataFrame
            The design times `basis`, one column an index.
        """
        design, labels = newdata.read_design(self._dataset, exog)
        return pd.DataFrame(design @ self._beta, labels, self._index_names)

    def _points_at(self, index: Any) -> tuple[Array, pd.Index]:
        """Return whitened covariates that have the given index values."""
        values, labels = newdata.read_index(index, self._beta.shape[1])
        directions = np.linalg.solve(self._rows.whitening.matrix, self._beta)
        return (values - self._rows.whitening.centre @ self._beta) @ np.linalg.pinv(
            directions
        ), labels

    def _query(
        self, new: Any, times: Any, survived: Any, tau: Any, index: Any, which: str
    ) -> Query:
        if new is not None and index is not None:
            raise InputError("Pass either new data or index=, not both.")
        if times is not None and survived is not None:
            raise InputError(
                "Pass either times=, a grid for all rows, or survived=, one time a row; not both."
            )
        if index is None:
            design, labels = newdata.read_design(self._dataset, new)
            points = self._rows.whitening(design)
        else:
            points, labels = self._points_at(index)
        if survived is None:
            when = newdata.read_time_grid(self._dataset, 0 if times is None else times)
        else:
            when = newdata.read_own_times(self._dataset, survived, new, labels)[:, None]
        return Query(
            points,
            labels,
            when,
            self._follow_up.horizon(tau),
            choice("which", which, FUNCTIONALS),
            index is None,
        )

    @checks_options
    def predict(
        self,
        new: Any = None,
        times: Any = None,
        *,
        survived: Any = None,
        tau: Any = None,
        index: Any = None,
        which: str = "mrl",
    ) -> pd.DataFrame | pd.Series:
        """Predict remaining life, survival or hazards.

        Parameters
        ----------
        new : DataFrame, dict, Series or array_like, optional
            The subjects; by default the training rows.
        times : float or array_like, default 0
            Times already survived, the same for every subject.
        survived : array_like or str, optional
            Each subject's own time, or the column that holds it, in place of ``times``.
        tau : float, optional
            The horizon up to which life is counted; by default the end of follow-up.
        index : array_like, optional
            Index values, of shape (n,) or (n, d), in place of ``new``.
        which : {"mrl", "survival", "cumhaz", "hazard"}
            The quantity. ``"mrl"`` is E(min(T, tau) - t | T > t).

        Returns
        -------
        DataFrame or Series
            Subjects by times, or with ``survived`` one value a subject.

        Warns
        -----
        ExtrapolationWarning
            Where the data cannot answer. The prediction is then NaN.
        """
        query = self._query(new, times, survived, tau, index, which)
        values = query.evaluate(self._surface).value
        predicted: pd.DataFrame | pd.Series
        if survived is None:
            predicted = pd.DataFrame(values, query.labels, newdata.time_labels(times, query.times))
        else:
            predicted = pd.Series(values[:, 0], query.labels, name=which)
        predicted.attrs["tau"] = query.tau
        return predicted

    @checks_options
    def get_prediction(
        self,
        new: Any = None,
        times: Any = None,
        *,
        survived: Any = None,
        tau: Any = None,
        index: Any = None,
        which: str = "mrl",
        variance: str = "corrected",
    ) -> PredictionResults:
        """Predict with standard errors and confidence intervals.

        Parameters
        ----------
        new, times, survived, tau, index, which
            As for `predict`. The errors include that of the estimated coefficients,
            except with ``index``, whose values are taken as known.
        variance : {"corrected", "published"}
            ``"published"`` is the paper's Theorem 3 as printed, which is too large after
            time 0. It applies to the remaining life of `MRLRegression`.

        Returns
        -------
        PredictionResults
            Its ``summary_frame()`` has pointwise intervals or simultaneous bands.
        """
        published = choice("variance", variance, ("corrected", "published")) == "published"
        surface = self._published_surface() if published else self._surface
        if surface is None or (published and which != "mrl"):
            raise InputError("variance='published' applies only to which='mrl' of MRLRegression.")
        query = self._query(new, times, survived, tau, index, which)
        return PredictionResults(query, query.evaluate(surface), surface)

    @checks_options
    def get_margeff(self, time: Any = 0, *, tau: Any = None) -> MarginalEffects:
        """Return the average change in remaining life per unit or level of each covariate.

        The average runs over the subjects followed past ``time``. A numeric covariate
        gets the slope through all the terms that it enters; a factor gets each level
        against its base level.

        Parameters
        ----------
        time : float, default 0
            Time already survived.
        tau : float, optional
            The horizon; by default the end of follow-up.

        Returns
        -------
        MarginalEffects
            Effects in time units, with standard errors.
        """
        start = newdata.read_time(self._dataset, time, "time")
        horizon = self._follow_up.horizon(tau)
        if start >= horizon:
            raise InputError(f"time = {start:g} must be before the horizon tau = {horizon:g}.")
        return marginal_effects(self._dataset, self._rows, self._surface, start, horizon)
