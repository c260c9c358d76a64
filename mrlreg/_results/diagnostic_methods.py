"""Checks of a fit, on the training rows or on new data."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._core.arrays import Array
from .._core.curves.local.groups import quantile_groups, restricted_mean
from .._core.curves.smooth_curves import points_of
from .._core.data.sample import Sample
from .._core.data.whitening import Whitening
from .._core.survival.censoring import well_followed_until
from .._core.survival.concordance import concordance, concordance_with_influence
from .._core.survival.prediction_error import errors_with_influence, under_observation
from .._core.survival.proportional_hazards import proportional_hazards_statistic
from .._input import newdata
from .._input.design_checks import refuse_too_few
from .._input.designs.period import horizon_of_groups
from .._input.options import DEFAULT_TIME, checks_options, significance_level, whole_number
from .._tables.estimates import COLUMNS
from ..exceptions import InputError
from .contract import FittedModel
from .prediction.horizon import Horizon
from .prediction.query import Query
from .prediction.spans import warn_of_span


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


def score_frame(sample: Sample, life: Array, time: float, tau: float, z: float) -> pd.DataFrame:
    """Score the predictions of those followed past ``time``; ``z`` is the critical value.

    Limits are for the logit of the concordance, and for the logarithms of the squared errors.
    """
    concordance, of_ranks = concordance_with_influence(sample, life)
    (error, plain), of_errors = errors_with_influence(sample, life, time, tau)
    with np.errstate(divide="ignore", invalid="ignore"):
        of_log, of_plain_log = (of_errors / [error, plain]).T
        terms = np.column_stack([of_ranks, of_log / 2, of_log - of_plain_log])
        spread = np.linalg.norm(sample.by_unit(terms), axis=0)
        rmse, left, sides = np.sqrt(error), error / plain, np.array([-z, z])
        on_logit = np.nan_to_num(spread[0] / (concordance * (1 - concordance)))
        rows = {
            "concordance": [
                concordance,
                spread[0],
                *special.expit(special.logit(concordance) + sides * on_logit),
            ],
            "rmse": [rmse, rmse * spread[1], *rmse * np.exp(sides * spread[1])],
            "explained": [1 - left, left * spread[2], *1 - left * np.exp(-sides * spread[2])],
        }
    frame = pd.DataFrame.from_dict(rows, orient="index", columns=COLUMNS[:4])
    frame.attrs.update(time=time, tau=tau)
    return frame


class DiagnosticMethods(FittedModel):
    """Residuals, concordance, calibration and dependence checks."""

    def _outcomes(
        self, new: Any, endog: Any, status: Any, entry: Any, time: float | None = None
    ) -> tuple[Sample, Array, pd.Index]:
        if new is not None:
            return newdata.read_outcomes(self._dataset, new, endog, status, entry, time)
        if not (endog is None and status is None and entry is None):
            raise InputError(
                "endog, status and entry describe new rows; pass their covariates too."
            )
        self._follow_up.require_landmarks([] if time is None else time)
        return self._dataset.sample, self._dataset.order, self._dataset.labels

    def _start(self, time: Any) -> float:
        if time is None:
            return self._follow_up.start
        return newdata.read_time(self._dataset, time, "time")

    def _life_of(
        self, sample: Sample, rows: Array, start: float, horizon: float, cause: Any = None
    ) -> Array:
        """Predict the remaining life of some rows, or the window less the time lost to a cause."""
        cause = self._cause_of(cause)
        points = points_of(sample, self._rows.whitening(sample.exog))[rows]
        rule = Horizon(horizon, landmarks=self._dataset.landmarks)
        which = "mrl" if cause is None else "time_lost"
        query = Query(points, pd.Index(rows), np.array([start]), rule, which, False, cause=cause)
        value = query.evaluate(self._surface_of(cause)).value[:, 0]
        return value if cause is None else horizon - start - value

    def _survivors(
        self, sample: Sample, start: float, tau: Any, window: Any
    ) -> tuple[Sample, Array, float]:
        """Return those followed past ``start``, their predictions, and the horizon."""
        alive = sample.followed_past(start)
        horizon = self._follow_up.horizon_from(start, tau, window)
        warn_of_span(self._dataset, start, horizon)
        life = self._life_of(sample, alive, start, horizon)
        known = np.isfinite(life)
        if not sample.event[alive[known]].any():
            when = f"after time {start:g}."
            if self.landmarks:
                when = f"in the window from time {start:g}. Pass a later landmark as time=."
            raise InputError(f"No subject with a prediction has an event {when}")
        return sample.take(alive[known]).unstacked(), life[known], horizon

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
            not allow for that. Pass new subjects, or use `cross_validate`.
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
        z = -special.ndtri(significance_level(alpha) / 2)
        start, horizon = self._report_span(time, tau)
        sample = self._outcomes(new, endog, status, entry, start)[0]
        seen = sample.take(sample.followed_past(start)).unstacked()
        seen = seen.take(np.flatnonzero(under_observation(seen, start)))
        if not seen.event.any():
            raise InputError(f"No subject under observation at time {start:g} has an event.")
        if tau is None and not (self._dataset.period or self.landmarks):
            horizon = min(horizon, well_followed_until(seen.time, seen.event, seen.weight))
        # This refuses a horizon past the follow-up of these subjects.
        horizon_of_groups(replace(seen, strata=None), [" of those scored"], start, horizon, False)
        sample, life, horizon = self._survivors(sample, start, horizon, None)
        return score_frame(sample, life, start, horizon, z)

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
        z = -special.ndtri(significance_level(alpha) / 2)
        start = self._start(time)
        sample = self._outcomes(new, endog, status, entry, start)[0]
        if tau is None and self._follow_up.window(window, tau) is None and not self._dataset.period:
            tau = min(self.tau, sample.time[-1])
        sample, life, horizon = self._survivors(sample, start, tau, window)
        group = quantile_groups(life, sample.weight, whole_number("n_groups", n_groups, least=1))
        rows = []
        for members in (np.flatnonzero(group == k) for k in range(group.max() + 1)):
            observed, variance = restricted_mean(sample, members, start, horizon)
            predicted = np.average(life[members], weights=sample.weight[members])
            if sample.focus is not None:
                predicted, observed = horizon - start - np.array([predicted, observed])
            error = np.sqrt(variance)
            limits = np.clip([observed - z * error, observed + z * error], 0, horizon - start)
            rows.append((int(sample.frequency[members].sum()), predicted, observed, error, *limits))
        columns = [
            "n",
            "predicted",
            "observed",
            "observed_se",
            "observed_ci_lower",
            "observed_ci_upper",
        ]
        table = pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="group"), columns)
        table.attrs.update(time=start, tau=horizon)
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
