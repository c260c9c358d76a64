"""The prediction methods of a fitted model."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._core.curves.quantities import FROM_BIRTH, QUANTITIES, quantity_of
from ..._core.curves.surface import MeanSurface
from ..._input import newdata
from ..._input.options import checks_options, choice, warn_of_unused
from ...exceptions import InputError
from ..contract import FittedModel
from .changes import Changes, read_changes
from .corrected import Correction, can_be_corrected
from .horizon import FollowUp, Horizon
from .margins import MarginalEffects, marginal_effects
from .quantiles import QuantileResults, read_quantile_level
from .query import Query
from .results import PredictionResults
from .spans import counted_from


def _refuse_unused(which: str, known: Collection[str], **options: Any) -> None:
    applies = {
        "window": [name for name in known if quantity_of(name).ends_at_horizon],
        "given": [name for name in known if quantity_of(name).starts_at_given],
        "q": ["quantile"],
        "cause": ["mrl", "incidence"],
    }
    for name, value in options.items():
        if value is not None and which not in applies[name]:
            remedy = {
                "window": " For survival from one time to another, pass given=.",
                "given": " Remaining life is always that of those alive at times=.",
            }.get(name, "")
            kinds = " or ".join(map(repr, applies[name]))
            raise InputError(f"{name}= applies to which={kinds}, not {which!r}.{remedy}")


def _subjects(new: Any, exog: Any) -> Any:
    if new is not None and exog is not None:
        raise InputError("exog= is another name for new=. Pass only one of them.")
    return exog if new is None else new


class PredictionMethods(FittedModel):
    """Predictions from any model that has an index and a surface."""

    _prediction_class = PredictionResults

    @property
    def _is_kaplan_meier(self) -> bool:
        return False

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

        Examples
        --------
        >>> import mrlreg
        >>> data = mrlreg.datasets.load("veteran")
        >>> model = mrlreg.MRLRegression.from_formula("Surv(time, status) ~ karno + celltype", data)
        >>> result = model.fit()
        >>> result.transform({"karno": [50, 80], "celltype": "large"}).round()
           index1
        0    72.0
        1   102.0
        """
        design, labels = newdata.read_design(self._dataset, exog)
        return pd.DataFrame(design @ self._beta, labels, self._index_names)

    def _points_at(self, index: Any) -> tuple[Array, pd.Index]:
        """Return whitened covariates that have the given index values."""
        values, labels = newdata.read_index(index, self._beta.shape[1])
        directions = np.linalg.solve(self._rows.whitening.matrix, self._beta)
        centred = values - self._rows.whitening.centre @ self._beta
        points = centred @ np.linalg.pinv(directions)
        if directions.shape[1] > len(directions) and np.nanmax(np.abs(centred)) > 1e-9:
            raise InputError("With more causes than columns, pass subjects in place of index=.")
        return points, labels

    def _query(
        self,
        new: Any,
        times: Any,
        *,
        survived: Any = None,
        tau: Any = None,
        index: Any = None,
        which: str = "mrl",
        window: Any = None,
        q: Any = None,
        given: Any = None,
        stratum: Any = None,
        cause: Any = None,
        scale: FollowUp | None = None,
    ) -> Query:
        if new is not None and index is not None:
            raise InputError("Pass either new data or index=, not both.")
        if times is not None and survived is not None:
            raise InputError(
                "Pass either times=, a grid for all rows, or survived=, one time a row; not both."
            )
        known = self._quantities or QUANTITIES
        if which == "incidence" and which not in known:
            raise InputError(
                "which='incidence' is for CompetingMRL. With a single cause, it is 1 less the "
                "answer to which='survival'."
            )
        quantity = quantity_of(choice("which", which, known))
        _refuse_unused(which, known, window=window, q=q, given=given, cause=cause)
        cause = self._cause_of(cause)
        if tau is not None and not quantity.ends_at_horizon:
            warn_of_unused(
                "tau", f"on which={which!r}, which is read at times=. It only blanks later times."
            )
        dataset, scale = self._dataset, scale or self._follow_up
        if index is None:
            design, labels = newdata.read_design(dataset, new)
            points = self._rows.whitening(design)
        else:
            points, labels = self._points_at(index)
        strata = newdata.read_strata(dataset, new, stratum, labels, index is not None)
        points = np.hstack([points, strata]) if strata.shape[1] else points
        if dataset.landmarks is not None:
            times, survived = self._measured_at(
                new is None and index is None, times, survived, which, given
            )
        if survived is None:
            when = newdata.read_time_grid(dataset, scale.own_time if times is None else times)
        else:
            when = newdata.read_own_times(dataset, survived, "survived", new, labels)
        alive: Array | float = FROM_BIRTH
        if isinstance(given, str) or np.ndim(given):
            alive = newdata.read_own_times(dataset, given, "given", new, labels)
        elif given is not None:
            alive = newdata.read_time(dataset, given, "given")
        end = scale.horizon(tau)
        moving = scale.window(window, tau) if quantity.ends_at_horizon else None
        return Query(
            points,
            labels,
            when,
            Horizon(end, moving, dataset.landmarks),
            "time_lost" if which == "mrl" and cause is not None else which,
            index_error=index is None,
            given=alive,
            q=read_quantile_level(q) if which == "quantile" else None,
            earliest=scale.earliest,
            dataset=dataset,
            strata=strata if strata.shape[1] else None,
            cause=cause,
            further=scale.further,
        )

    def _measured_at(
        self, own_rows: bool, times: Any, survived: Any, which: str, given: Any
    ) -> tuple[Any, Any]:
        """Return the times of a landmark model, which must know when the values were measured."""
        if QUANTITIES[which].starts_at_given and given is None:
            raise InputError(
                "Say when the values were measured with given=, a time or a column. The answer is "
                "survival from then to times=."
            )
        if times is not None or survived is not None:
            return times, survived
        if own_rows:
            return None, self._dataset.unsorted(self._dataset.sample.origin)
        if self._follow_up.start < self._follow_up.late:
            raise InputError(
                "Say when the values were measured: survived=, a column or one time a row; or "
                "times=, for all rows."
            )
        return self._follow_up.start, None

    def _predicted(self, query: Query, surface: MeanSurface) -> PredictionResults:
        if query.which == "quantile":
            return QuantileResults(query, self._distribution, self._is_kaplan_meier)
        surface = (
            surface if query.which in ("mrl", "time_lost", "incidence") else self._distribution
        )
        self._follow_up.require_period(query.times, query.target.tau)
        return self._prediction_class(query, query.evaluate(surface), surface)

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
            The horizon up to which life is counted; by default the end of follow-up.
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

        Returns
        -------
        DataFrame or Series
            Subjects by times, or with ``survived`` one value a subject.

        Warns
        -----
        ExtrapolationWarning
            Where the data cannot answer. The prediction is then NaN. So is a quantile that
            follow-up does not reach; `get_prediction` tells what it is more than.

        Examples
        --------
        >>> import mrlreg
        >>> colon = mrlreg.datasets.load("colon")
        >>> formula = "Surv(time, status) ~ rx + node4 + age"
        >>> result = mrlreg.MRLRegression.from_formula(formula, colon).fit()
        >>> patient = {"rx": "Obs", "node4": 1, "age": 60}
        >>> result.predict(patient, times=[0, 1095], window=1825).round().iloc[0].to_dict()
        {0: 998.0, 1095: 1247.0}
        >>> result.predict(patient, times=1825, which="survival").round(2).iloc[0].to_dict()
        {1825: 0.28}
        """
        prediction = self.get_prediction(
            new,
            times,
            survived=survived,
            tau=tau,
            index=index,
            which=which,
            window=window,
            q=q,
            given=given,
            exog=exog,
            stratum=stratum,
            cause=cause,
        )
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
    ) -> PredictionResults:
        """Predict with standard errors and confidence intervals.

        Parameters
        ----------
        new, times, survived, tau, index, which, window, q, given, exog, stratum, cause
            As for `predict`. The errors include that of the estimated coefficients,
            except with ``index``, whose values are taken as known.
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
        0     0.0   998.0          889.0         1108.0
        0  1095.0  1247.0         1072.0         1409.0
        """
        published = choice("variance", variance, ("corrected", "published")) == "published"
        surface = self._published_surface() if published else self._surface_of(cause)
        if surface is None or (published and which != "mrl"):
            raise InputError("variance='published' applies only to which='mrl' of MRLRegression.")
        query = self._query(
            _subjects(new, exog),
            times,
            survived=survived,
            tau=tau,
            index=index,
            which=which,
            window=window,
            q=q,
            given=given,
            stratum=stratum,
            cause=cause,
        )
        return self._predicted(query, surface)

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
    ) -> MarginalEffects:
        """Return the average change in remaining life per unit or level of each covariate.

        The average runs over the subjects followed past ``time``. A numeric covariate
        gets the slope through all the terms that it enters; a factor gets each level
        against its base level.

        Parameters
        ----------
        time : float, default 0
            Time already survived. If nobody is at risk at 0, the default is a time at which many
            are: the lower quartile of the entry times, or the first landmark.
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

        Returns
        -------
        MarginalEffects
            Effects in time units, with standard errors.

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
        age: 50 to 70  -46.0       31.0
        """
        start, horizon = self._span(self._follow_up.or_own(time), tau, window)
        changes = read_changes(self._dataset, change)
        return self._effects_of(changes, start, horizon, cause, corrected)

    def _effects_of(
        self,
        changes: Changes | None,
        time: float,
        tau: float,
        cause: Any = None,
        corrected: bool = False,
    ) -> MarginalEffects:
        self._follow_up.require_landmarks(time)
        cause = self._cause_of(cause)
        dataset, surface, correction = self._dataset, self._surface_of(cause), None
        if corrected and dataset.coding.names and can_be_corrected(self._rows.sample, time):
            code = None if cause is None or not dataset.causes else dataset.causes.place(cause)
            fit = dataset.coding, self._rows, surface
            correction = Correction(
                *fit, (counted_from(dataset, time), tau), self._doubted_shapes, code
            )
        asked = time, tau, changes, self._has_inference, cause
        return marginal_effects(dataset, self._rows, surface, *asked, correction)
