"""Checks of a fit, on the training rows or on new data."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._core.arrays import Array
from .._core.curves.quantities import FROM_BIRTH
from .._core.curves.smooth_curves import points_of
from .._core.curves.surface import Surface
from .._core.data.sample import Sample
from .._core.data.whitening import Whitening
from .._core.survival.censoring import well_followed_until
from .._core.survival.concordance import concordance
from .._core.survival.prediction_error import under_observation
from .._core.survival.proportional_hazards import proportional_hazards_statistic
from .._core.validation.scorecard import Scorecard
from .._input import newdata
from .._input.design_checks import refuse_too_few
from .._input.designs.period import horizon_of_groups
from .._input.options import DEFAULT_TIME, checks_options, whole_number
from ..exceptions import InputError
from .contract import FittedModel
from .prediction.horizon import Horizon
from .prediction.query import Query
from .prediction.spans import warn_of_span
from .validation.frames import grouped_calibration, score_frame


def distance_correlation_test(index: pd.DataFrame, covariate: Array) -> pd.DataFrame:
    """Test each index in O(n log n) time, leaving out incomplete rows."""
    try:
        import dcor
    except ImportError as error:
        raise ImportError(
            "test_dependence needs the package dcor: install mrlreg's 'dcor' extra."
        ) from error
    complete = np.isfinite(covariate) & index.notna().all(axis=1).to_numpy()
    other = covariate[complete]
    if len(other) < 5 or not np.ptp(other):
        raise InputError("The covariate must vary, over at least 5 complete rows.")
    other = (other - other.mean()) / other.std()
    rows = []
    for values in index.to_numpy()[complete].T:
        values = (values - values.mean()) / (values.std() or 1)
        statistic = (
            len(other) * dcor.u_distance_correlation_sqr(values, other, method="mergesort") + 1
        )
        correlation = dcor.distance_correlation(values, other, method="mergesort")
        rows.append((correlation, statistic, special.chdtrc(1, max(statistic, 0))))
    return pd.DataFrame(
        rows, index.columns, ["distance_correlation", "statistic", "pvalue"], dtype=float
    )


class DiagnosticMethods(FittedModel):
    """Residuals, concordance, calibration and dependence checks."""

    def _outcomes(
        self, new: Any, endog: Any, status: Any, entry: Any, time: float | None = None, **rows: Any
    ) -> tuple[Sample, Array, pd.Index]:
        if new is not None:
            return newdata.read_outcomes(self._dataset, new, endog, status, entry, time, rows)
        outcomes = {"endog": endog, "status": status, "entry": entry}
        if given := [name for name, own in (outcomes | rows).items() if own is not None]:
            raise InputError(
                f"{' and '.join(given)} would describe new rows; pass their covariates too."
            )
        self._follow_up.require_landmarks([] if time is None else time)
        return self._dataset.sample, self._dataset.order, self._dataset.labels

    def _start(self, time: Any) -> float:
        if time is None:
            return self._follow_up.start
        return newdata.read_time(self._dataset, time, "time")

    def _predicted(
        self, sample: Sample, rows: Array, start: float, ends: Array, cause: Any, of_risk: bool
    ) -> Array:
        """Return what some rows are to lose from a time to each end: time, or the chance."""
        cause = self._cause_of(cause)
        points = points_of(sample, self._rows.whitening(sample.exog))[rows]
        rule = Horizon(ends[-1], landmarks=self._dataset.landmarks)
        which = (("mrl", "survival") if cause is None else ("time_lost", "incidence"))[of_risk]
        times, given = (ends, start) if of_risk else (np.array([start]), FROM_BIRTH)
        query = Query(points, pd.Index(rows), times, rule, which, False, given, cause=cause)
        return query.evaluate(self._surface_of(cause)).value

    def _life_of(
        self, sample: Sample, rows: Array, start: float, horizon: float, cause: Any = None
    ) -> Array:
        """Predict the remaining life of some rows, or the window less the time lost to a cause."""
        value = self._predicted(sample, rows, start, np.array([horizon]), cause, False)[:, 0]
        return value if self._cause_of(cause) is None else horizon - start - value

    def _risks_of(
        self, sample: Sample, rows: Array, start: float, ends: Array, cause: Any
    ) -> Array | None:
        """Predict the risks by some times, unless only the mean is fitted."""
        if not isinstance(self._surface, Surface):
            return None
        value = self._predicted(sample, rows, start, ends, cause, True)
        return 1 - value if cause is None else value

    def _survivors(
        self, sample: Sample, start: float, tau: Any, window: Any, cause: Any = None
    ) -> tuple[Sample, Array, float]:
        """Return those followed past ``start``, their predictions, and the horizon."""
        alive = sample.followed_past(start)
        horizon = self._follow_up.horizon_from(start, tau, window)
        warn_of_span(self._dataset, start, horizon)
        life = self._life_of(sample, alive, start, horizon, cause)
        known = np.isfinite(life)
        if not sample.event[alive[known]].any():
            when = f"after time {start:g}."
            if self.landmarks:
                when = f"in the window from time {start:g}. Pass a later landmark as time=."
            raise InputError(f"No subject with a prediction has an event {when}")
        return sample.take(alive[known]).unstacked(), life[known], horizon

    def _scored_horizon(self, sample: Sample, start: float, horizon: float, free: bool) -> float:
        """Refuse a horizon past the follow-up of those scored, or cut one that is ``free``."""
        seen = sample.take(sample.followed_past(start)).unstacked()
        seen = seen.take(np.flatnonzero(under_observation(seen, start)))
        if not seen.event.any():
            raise InputError(f"No subject under observation at time {start:g} has an event.")
        if free and not (self._dataset.period or self.landmarks):
            horizon = min(horizon, well_followed_until(seen.time, seen.event, seen.weight))
        horizon_of_groups(replace(seen, strata=None), [" of those scored"], start, horizon, False)
        return horizon

    @property
    def resid_martingale(self) -> pd.Series:
        """The martingale residuals of the training rows."""
        return self.martingale_residuals()

    @checks_options
    def martingale_residuals(
        self, new: Any = None, *, endog: Any = None, status: Any = None, entry: Any = None
    ) -> pd.Series:
        """Return each subject's events minus those that the model expected.

        Parameters
        ----------
        new : DataFrame, optional
            Subjects with the formula's outcome columns; by default the training rows.
        endog, status, entry : array_like, optional
            The outcomes of ``new``, for a model built from arrays.

        Returns
        -------
        Series
            One value for each complete row, or subject and landmark. They average about 0 in any
            group of subjects if the model fits. NaN where the model makes no prediction.

        Examples
        --------
        >>> import mrlreg
        >>> data = mrlreg.datasets.load("veteran")
        >>> model = mrlreg.MRLRegression.from_formula("Surv(time, status) ~ karno + celltype", data)
        >>> result = model.fit()
        >>> result.martingale_residuals()[:3].round(1).tolist()
        [0.7, -1.3, -0.4]
        """
        surface = self._distribution
        sample, order, labels = self._outcomes(new, endog, status, entry)
        points = points_of(sample, self._rows.whitening(sample.exog))
        entries = sample.origin if sample.entry is None else sample.entry
        exits = sample.origin + sample.time
        known = surface.covers(points) & (exits <= self.tau)
        residuals = np.full(len(sample), np.nan)
        if known.any():
            expected = surface.expected_events(points[known], entries[known], exits[known])
            residuals[order[known]] = sample.event[known] - expected
        return pd.Series(residuals, labels, name="martingale")

    @checks_options
    def concordance(
        self,
        new: Any = None,
        *,
        time: Any = None,
        tau: Any = None,
        window: Any = None,
        endog: Any = None,
        status: Any = None,
        entry: Any = None,
    ) -> float:
        """Return Harrell's concordance between predicted remaining life and the outcomes.

        Parameters
        ----------
        new, endog, status, entry
            As for `martingale_residuals`.
        time : float, optional
            Rank those followed past this time by their remaining life then. By default 0,
            or with delayed entry the lower quartile of the entry times. For `LandmarkMRL` it is
            a landmark, by default the first; with new rows, any time between them.
        tau : float, optional
            The horizon of the predictions.
        window : float, optional
            In place of ``tau``: the horizon is ``time`` plus this.

        Returns
        -------
        float
            0.5 for no discrimination, and 1 for a perfect ranking.

        References
        ----------
        Harrell FE, Califf RM, Pryor DB, Lee KL, Rosati RA (1982). Evaluating the yield of medical
        tests. Journal of the American Medical Association 247(18), 2543-2546.

        Examples
        --------
        >>> import mrlreg
        >>> data = mrlreg.datasets.load("veteran")
        >>> model = mrlreg.MRLRegression.from_formula("Surv(time, status) ~ karno + celltype", data)
        >>> result = model.fit()
        >>> round(result.concordance(window=180), 2)
        0.74
        """
        start = self._start(time)
        sample = self._outcomes(new, endog, status, entry, start)[0]
        return concordance(*self._survivors(sample, start, tau, window)[:2])

    @checks_options
    def score_summary(
        self,
        new: Any = None,
        time: Any = DEFAULT_TIME,
        tau: Any = None,
        *,
        alpha: float = 0.05,
        endog: Any = None,
        status: Any = None,
        entry: Any = None,
    ) -> pd.DataFrame:
        """Score this fit's predictions of remaining life, with intervals.

        Parameters
        ----------
        new, endog, status, entry
            As for `martingale_residuals`. The training rows flatter a fit, and the intervals do
            not allow for that. Pass new subjects, or use `validate`.
        time, tau
            As for `summary`. The default horizon is cut to what ``new`` is well followed to.
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        DataFrame
            Harrell's ``concordance``; the ``rmse``, weighted for censoring; and the proportion
            ``explained`` of the squared error of these subjects' own Kaplan-Meier mean. Each has
            an ``estimate``, ``se``, ``ci_lower`` and ``ci_upper``.

        References
        ----------
        Harrell FE, Lee KL, Mark DB (1996). Multivariable prognostic models: issues in developing
        models, evaluating assumptions and adequacy, and measuring and reducing errors. Statistics
        in Medicine 15, 361-387.

        Examples
        --------
        >>> import mrlreg
        >>> colon = mrlreg.datasets.load("colon")
        >>> formula = "Surv(time, status) ~ rx + node4 + age"
        >>> result = mrlreg.MRLRegression.from_formula(formula, colon[::2]).fit()
        >>> result.score_summary(colon[1::2], tau=1825).loc[["concordance", "explained"]].round(2)
                     estimate    se  ci_lower  ci_upper
        concordance      0.64  0.02      0.61      0.68
        explained        0.12  0.03      0.06      0.17
        """
        start, horizon = self._report_span(time, tau)
        sample = self._outcomes(new, endog, status, entry, start)[0]
        horizon = self._scored_horizon(sample, start, horizon, tau is None)
        sample, life, horizon = self._survivors(sample, start, horizon, None)
        card = Scorecard(sample, start, np.array([horizon]), life)
        return score_frame(card, card.of_life, alpha)

    @checks_options
    def calibration(
        self,
        new: Any = None,
        *,
        time: Any = None,
        tau: Any = None,
        window: Any = None,
        n_groups: int = 5,
        alpha: float = 0.05,
        endog: Any = None,
        status: Any = None,
        entry: Any = None,
    ) -> pd.DataFrame:
        """Compare predicted remaining life with Kaplan-Meier restricted means.

        Parameters
        ----------
        new, time, tau, window, endog, status, entry
            As for `concordance`. The default horizon is cut to the follow-up of ``new``.
        n_groups : int, default 5
            Subjects are split into this many groups by their prediction.
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        DataFrame
            One row a group: its size ``n``, the mean ``predicted``, the ``observed``
            restricted mean, ``observed_se``, ``observed_ci_lower`` and ``observed_ci_upper``.

        Examples
        --------
        >>> import mrlreg
        >>> data = mrlreg.datasets.load("veteran")
        >>> model = mrlreg.MRLRegression.from_formula("Surv(time, status) ~ karno + celltype", data)
        >>> result = model.fit()
        >>> result.calibration(window=180)[["predicted", "observed"]].round().to_numpy().tolist()
        [[33.0, 36.0], [60.0, 59.0], [91.0, 98.0], [115.0, 110.0], [144.0, 147.0]]
        """
        start = self._start(time)
        sample = self._outcomes(new, endog, status, entry, start)[0]
        if tau is None and self._follow_up.window(window, tau) is None and not self._dataset.period:
            tau = min(self.tau, sample.time[-1])
        sample, life, horizon = self._survivors(sample, start, tau, window)
        count = whole_number("n_groups", n_groups, least=1)
        table = grouped_calibration(sample, life, (start, horizon), count, alpha)
        if sample.focus is not None:
            table.attrs["cause"] = self._dataset.lost_to
        return table

    def test_proportional_hazards(self) -> pd.Series:
        """Test whether a Cox model in the same columns would do.

        A small p-value says that effects change with time, or that the log hazard is not
        linear in the columns. Strata, clusters, weights and delayed entry are allowed for.

        Returns
        -------
        Series
            The chi-squared ``statistic``, its ``df`` and the ``pvalue``.

        References
        ----------
        Grambsch PM, Therneau TM (1994). Proportional hazards tests and diagnostics based on
        weighted residuals. Biometrika 81, 515-526.

        Examples
        --------
        >>> import mrlreg
        >>> colon = mrlreg.datasets.load("colon")
        >>> formula = "Surv(time, status) ~ rx + node4 + age"
        >>> result = mrlreg.MRLRegression.from_formula(formula, colon).fit()
        >>> round(float(result.test_proportional_hazards()["pvalue"]), 2)
        0.2
        """
        sample, p = self._rows.sample, len(self._beta)
        if not p:
            raise InputError("A model with no covariates has no hazards to compare.")
        refuse_too_few(sample, p)
        statistic, df = proportional_hazards_statistic(sample, Whitening.of(sample)(sample.exog))
        pvalue = special.chdtrc(df, statistic) if df else np.nan
        return pd.Series({"statistic": statistic, "df": df, "pvalue": pvalue})

    @checks_options
    def test_dependence(self, covariate: Any, new: Any = None) -> pd.DataFrame:
        """Test whether a covariate is related to the fitted index, by distance correlation.

        A covariate that depends on the index can look unimportant beside it. Needs the
        ``dcor`` extra. Each row counts once, as an independent subject.

        Parameters
        ----------
        covariate : array_like or str
            One number a row, or the name of a column of ``new`` or of the formula.
        new : DataFrame, optional
            The subjects; by default the training rows.

        Returns
        -------
        DataFrame
            One row an index: the ``distance_correlation``, the ``statistic`` (n times the
            bias-corrected squared correlation, plus 1) and its chi-squared ``pvalue``,
            which is slightly conservative.

        References
        ----------
        Székely GJ, Rizzo ML, Bakirov NK (2007). Measuring and testing dependence by correlation of
        distances. Annals of Statistics 35(6), 2769-2794.

        Huo X, Székely GJ (2016). Fast computing for distance covariance. Technometrics 58(4),
        435-447.
        """
        if new is None and self._dataset.design_options:
            role = next(iter(self._dataset.design_options))
            raise InputError(
                f"test_dependence does not support {role}. Pass independent rows as new=."
            )
        index = self.transform(new)
        return distance_correlation_test(
            index, newdata.read_covariate(self._dataset, covariate, new, index.index)
        )
