"""The questions that every fit, extrapolation and pooled fit answers, as users ask them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import pandas as pd

from ..._input.options import checks_options
from ...exceptions import InputError
from ..contract import fitted
from .averages import AverageResults, Cohort, fitted_weights
from .horizon import FollowUp
from .margins import MarginalEffects
from .results import PredictionResults


def _subjects(new: Any, exog: Any) -> Any:
    if new is not None and exog is not None:
        raise InputError("exog= is another name for new=. Pass only one of them.")
    return exog if new is None else new


def _passed_on(arguments: dict[str, Any], *kept: str) -> dict[str, Any]:
    """Return a method's arguments, less those that it has used itself."""
    return {name: value for name, value in arguments.items() if name not in ("self", *kept)}


class Questions(ABC):
    """Predictions, their averages and their marginal effects."""

    _follow_up: FollowUp

    @abstractmethod
    def _prediction(self, new: Any, times: Any, **asked: Any) -> PredictionResults:
        """Answer `get_prediction`."""

    @abstractmethod
    def _changes(self, change: Any) -> Any:
        """Read the ``change`` of `get_margeff`."""

    @abstractmethod
    def _margeff(self, time: Any, changes: Any, **asked: Any) -> MarginalEffects:
        """Answer `get_margeff`."""

    def _average(self, new: Any, times: Any, **asked: Any) -> PredictionResults:
        by, weights, total = (asked.pop(name) for name in ("by", "weights", "total"))
        fit, own = fitted(self, "get_average"), None
        if new is None and asked["index"] is None:
            own = fitted_weights(fit._dataset, fit._rows)
        each = self._prediction(new, times, **asked)
        cohort = Cohort.read(fit._dataset, by, weights, new, each.row_labels, own)
        return AverageResults(each, cohort, bool(total))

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
        window: Any = None,
        q: float | None = None,
        given: Any = None,
        exog: Any = None,
        stratum: Any = None,
        cause: Any = None,
        discount: float | None = None,
        value: Any = None,
    ) -> pd.DataFrame | pd.Series:
        """Predict remaining life, its quantiles, survival or hazards.

        Parameters
        ----------
        new : DataFrame, dict, Series or array_like, optional
            The subjects; by default the training rows.
        times : float or array_like, default 0
            Times already survived, the same for every subject. `RestrictedMRL` has only its own.
        survived : array_like or str, optional
            Each subject's own time, or the column that holds it, in place of ``times``.
            `LandmarkMRL` takes the covariates to be the latest values at that time.
        tau : float, optional
            The horizon up to which life is counted; by default the end of follow-up. An
            extrapolation has none.
        index : array_like, optional
            Index values, of shape (n,) or (n, d), in place of ``new``.
        which : {"mrl", "quantile", "survival", "cumhaz", "hazard", "incidence"}
            The quantity. ``"mrl"`` is E(min(T, tau) - t | T > t). ``"quantile"`` is the time,
            counted from t, by which a proportion ``q`` of those alive at t have had the event.
            ``"incidence"`` is the cumulative incidence of `CompetingMRL`, which has no hazards.
        window : float, optional
            In place of ``tau``: the horizon is each time plus this. With days, 1825 gives the
            life expected in the next five years.
        q : float, default 0.5
            The proportion that defines a quantile; 0.5 is the median.
        given : float, array_like or str, optional
            For survival, incidence and the cumulative hazard: a time that the subjects have
            survived, one for each, or the column that holds it.
        exog : optional
            statsmodels' name for ``new``.
        stratum : optional
            For a fit with strata: that of every row, or of each, in place of the column. It is
            needed with ``index``.
        cause : optional
            For `CompetingMRL`: the time lost to this cause, or its incidence. Without it the
            answer is the time left free of every cause, or the incidence of any.
        discount : float, optional
            A continuous rate for one unit of the fit's time. Life at time s then counts
            exp(-discount (s - t)) for one who is alive at t.
        value : float, str, array_like or callable, optional
            What a unit of time is worth: one number, one for each subject or the column that holds
            it, or a function of the time s, such as a weight for the quality of life.

        Returns
        -------
        DataFrame or Series
            Subjects by times, or with ``survived`` one value a subject.

        Warns
        -----
        ExtrapolationWarning
            Where the data cannot answer. The prediction is then NaN. So is a quantile that
            follow-up does not reach; `get_prediction` tells what it is more than.

        Notes
        -----
        A subject gets NaN if the index is over 2 SDs from every fitted subject's, or for the local
        curve 0.5 d^0.75 SDs. There is a warning if over a quarter of an answer lies past the last
        similar subject's exit. A ``tau`` past follow-up is refused, unless everybody has died.

        With ``~ 1``, survival and quantiles are those of R's ``survfit``, except that a quantile
        here leaves out exits at the starting time. As in R, the cumulative hazard of that curve and
        of the local one is Nelson-Aalen's.

        Examples
        --------
        >>> import mrlreg
        >>> colon = mrlreg.datasets.load("colon")
        >>> formula = "Surv(time, status) ~ rx + node4 + age"
        >>> result = mrlreg.MRLRegression.from_formula(formula, colon).fit()
        >>> patient = {"rx": "Obs", "node4": 1, "age": 60}
        >>> result.predict(patient, times=[0, 1095], window=1825).round().iloc[0].to_dict()
        {0: 1003.0, 1095: 1234.0}
        >>> result.predict(patient, times=1825, which="survival").round(2).iloc[0].to_dict()
        {1825: 0.29}
        """
        asked = _passed_on(locals(), "new", "exog")
        prediction = self._prediction(_subjects(new, exog), **asked)
        return prediction._as_table(self._follow_up.own_time if times is None else times)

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
        window: Any = None,
        q: float | None = None,
        given: Any = None,
        exog: Any = None,
        stratum: Any = None,
        cause: Any = None,
        discount: float | None = None,
        value: Any = None,
    ) -> PredictionResults:
        """Predict with standard errors and confidence intervals.

        Parameters
        ----------
        new, times, survived, tau, index, which, window, q, given, exog, stratum, cause
            As for `predict`. The errors include that of the estimated coefficients,
            except with ``index``, whose values are taken as known.
        discount, value
            As for `predict`.
        variance : {"corrected", "published"}
            ``"published"`` is the paper's Theorem 3 as printed, which is too large after
            time 0. It applies to the remaining life of `MRLRegression`.

        Returns
        -------
        PredictionResults
            Its ``summary_frame()`` has pointwise intervals or simultaneous bands.

        References
        ----------
        Zhao G, Ma Y, Lin H, Li Y. Semiparametric regression of mean residual life with censoring
        and covariate dimension reduction. Preprint.

        Brookmeyer R, Crowley J (1982). A confidence interval for the median survival time.
        Biometrics 38(1), 29-41.

        Examples
        --------
        >>> import mrlreg
        >>> colon = mrlreg.datasets.load("colon")
        >>> formula = "Surv(time, status) ~ rx + node4 + age"
        >>> result = mrlreg.MRLRegression.from_formula(formula, colon).fit()
        >>> patient = {"rx": "Obs", "node4": 1, "age": 60}
        >>> frame = result.get_prediction(patient, times=[0, 1095], window=1825).summary_frame()
        >>> frame[["time", "mean", "mean_ci_lower", "mean_ci_upper"]].round()
             time    mean  mean_ci_lower  mean_ci_upper
        0     0.0  1003.0          893.0         1113.0
        0  1095.0  1234.0         1068.0         1389.0
        """
        return self._prediction(_subjects(new, exog), **_passed_on(locals(), "new", "exog"))

    @checks_options
    def get_average(
        self,
        new: Any = None,
        times: Any = None,
        *,
        by: Any = None,
        weights: Any = None,
        total: bool = False,
        survived: Any = None,
        tau: Any = None,
        index: Any = None,
        which: str = "mrl",
        window: Any = None,
        q: float | None = None,
        given: Any = None,
        exog: Any = None,
        stratum: Any = None,
        cause: Any = None,
        discount: float | None = None,
        value: Any = None,
    ) -> PredictionResults:
        """Return the mean or the total of some subjects' predictions, with its interval.

        All the predictions come from one fit, so their errors do not average out. The interval
        allows for that. It takes the subjects as fixed, and is for their expected mean or total,
        not for the one that chance will bring about.

        Parameters
        ----------
        new : DataFrame, dict, Series or array_like, optional
            The subjects; by default the rows that the fit used, with its weights.
        by : str, list of str or array_like, optional
            The column or columns that form groups, or each subject's group.
        weights : str or array_like, optional
            How many subjects each row stands for, or the column that holds it.
        total : bool, default False
            Add the predictions up. For ``which="survival"`` that is the number expected alive.
        times, survived, tau, index, which, window, q, given, exog, stratum, cause, discount, value
            As for `predict`.

        Returns
        -------
        AverageResults
            One row a group and time. A group's answer is NaN if any of its rows has none.

        Examples
        --------
        >>> import mrlreg
        >>> colon = mrlreg.datasets.load("colon")
        >>> formula = "Surv(time, status) ~ rx + node4 + age"
        >>> result = mrlreg.MRLRegression.from_formula(formula, colon).fit()
        >>> means = result.get_average(by="rx", tau=1825).summary_frame()
        >>> means["mean"].round(-1).to_dict()
        {'Obs': 1320.0, 'Lev': 1330.0, 'Lev+5FU': 1460.0}
        """
        return self._average(_subjects(new, exog), **_passed_on(locals(), "new", "exog"))

    @checks_options
    def get_margeff(
        self,
        time: Any = 0,
        *,
        tau: Any = None,
        window: Any = None,
        change: Any = None,
        cause: Any = None,
        corrected: bool = False,
        which: str = "mrl",
        by: Any = None,
        q: float | None = None,
        given: Any = None,
        discount: float | None = None,
        value: Any = None,
    ) -> MarginalEffects:
        """Return the average change in a prediction per unit or level of each covariate.

        The average runs over the subjects followed past the time survived. A numeric covariate
        gets the slope through all the terms that it enters; a factor gets each level
        against its base level.

        Parameters
        ----------
        time : float, default 0
            Time already survived. If nobody is at risk at 0, the default is a time at which many
            are: the lower quartile of the entry times, or the first landmark. For survival,
            incidence and hazards it is the time at which they are read.
        tau : float, optional
            The horizon; by default the end of follow-up.
        window : float, optional
            In place of ``tau``: the horizon is ``time`` plus this.
        change : "quartiles" or dict, optional
            In place of slopes, the effect of moving everybody from one value to another:
            from the lower to the upper quartile of each number, or as in ``{"pgr": (10, 100)}``
            for the covariates named. Use it for a covariate under a logarithm, whose average
            slope is ruled by the values near 0.
        cause : optional
            For `CompetingMRL`: the effects on the time lost to this cause.
        corrected : bool, default False
            Correct the effects for the model's error, as the summary does, so that they hold
            where one index is not the truth. By default they are the model's own.
        which, q, given, discount, value
            As for `predict`, with one ``given`` for all.
        by : str, list of str or array_like, optional
            Average within the groups of a covariate, of the strata, or of a column of the data.

        Returns
        -------
        MarginalEffects
            The effects, with standard errors.

        Notes
        -----
        With few events for the columns, the default fit shrinks its predictions towards the
        average. These effects are not shrunk, and are then larger than differences of predictions.

        Examples
        --------
        >>> import mrlreg
        >>> colon = mrlreg.datasets.load("colon")
        >>> formula = "Surv(time, status) ~ rx + node4 + age"
        >>> result = mrlreg.MRLRegression.from_formula(formula, colon).fit()
        >>> effects = result.get_margeff(tau=1825, change={"age": (50, 70)})
        >>> effects.summary_frame()[["dy/dx", "Std. Err."]].round()
                       dy/dx  Std. Err.
        age: 50 to 70  -47.0       32.0
        """
        asked = _passed_on(locals(), "change")
        return self._margeff(changes=self._changes(change), **asked)
