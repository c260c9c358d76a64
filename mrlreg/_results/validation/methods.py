"""The method that validates a fit."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..._caller import noting_warnings, warn
from ..._core import tuning
from ..._core.data.sample import Sample
from ..._core.survival.prediction_error import Outcomes
from ..._core.validation.scorecard import Scorecard, period_ends
from ..._input.options import DEFAULT_TIME, checks_options, whole_number
from ...exceptions import DataWarning, ExtrapolationWarning, InputError
from ..diagnostic_methods import DiagnosticMethods
from ..prediction.spans import warn_of_span
from .optimism import Refit, bootstrap_optimism
from .results import ValidationResults, grids_of


class ValidationMethods(DiagnosticMethods):
    """External and internal validation."""

    def _warn_if_fitted(self, sample: Sample) -> None:
        if not self._dataset.has_rows or sample.exog.shape != self._dataset.sample.exog.shape:
            return
        own = self._dataset.sample
        has_same_times = np.allclose(sample.time, own.time)
        if has_same_times and np.allclose(sample.exog.sum(0), own.exog.sum(0)):
            warn(
                "These seem to be the rows that were fitted, which flatter the fit. Call "
                "validate() without them, and it corrects for that.",
                DataWarning,
            )

    def _scorecard(
        self, sample: Sample, start: float, horizon: float, cause: Any
    ) -> tuple[Scorecard, int]:
        """Also return the number of subjects with no prediction."""
        alive = sample.followed_past(start)
        life = self._life_of(sample, alive, start, horizon, cause)
        rows = alive[np.isfinite(life)]
        scored = sample.take(rows).unstacked() if len(rows) else None
        if scored is None or not Outcomes(scored, start, horizon).failed.any():
            raise InputError(
                f"No subject with a prediction has {'an' if cause is None else 'that'} event from "
                f"time {start:g} up to {horizon:g}, so there is nothing to score."
            )
        cuts = period_ends(scored, start, horizon)
        with noting_warnings(hold=ExtrapolationWarning):
            risks = self._risks_of(sample, rows, start, cuts, cause)
        card = Scorecard(scored, start, cuts, life[np.isfinite(life)], risks)
        return card, sample.count(alive) - sample.count(rows)

    @checks_options
    def validate(
        self,
        new: Any = None,
        tau: Any = None,
        time: Any = DEFAULT_TIME,
        window: Any = None,
        cause: Any = None,
        n_boot: int = 200,
        seed: int | None = 0,
        *,
        n_jobs: int | None = None,
        progress: bool = True,
        endog: Any = None,
        status: Any = None,
        entry: Any = None,
        freq_weights: Any = None,
        sample_weights: Any = None,
        groups: Any = None,
    ) -> ValidationResults:
        """Measure how well this fit predicts: its discrimination, calibration and overall error.

        Parameters
        ----------
        new : DataFrame, optional
            Other subjects, with the formula's outcome columns. Without them, the fitted rows are
            scored, and the bootstrap corrects the scores for optimism.
        tau : float, optional
            The horizon of the risk and of remaining life. By default it is the summary's, cut to
            what ``new`` is well followed to, and to when 80% have had the event.
        time : float, default 0
            Score those under observation at this time survived. For `LandmarkMRL` it is a
            landmark, by default the first; with ``new``, any time between them.
        window : float, optional
            In place of ``tau``: the horizon is ``time`` plus this.
        cause : optional
            For `CompetingMRL`: score this cause's cumulative incidence, and the time lost to it.
        n_boot : int, default 200
            The number of bootstrap samples. Each repeats the whole fit, with its learnt penalties,
            on subjects or clusters that are drawn with replacement.
        seed : int, default 0
            Seeds the bootstrap. The number of jobs changes no result.
        n_jobs : int, optional
            The number of processes; -1 is all cores. By default joblib's setting holds.
        progress : bool, default True
            Show progress once the bootstrap has taken two seconds.
        endog, status, entry : array_like, optional
            The outcomes of ``new``, for a model built from arrays.
        freq_weights, sample_weights, groups : str or array_like, optional
            Those of ``new``. By default they are its columns with the names that the fit's had.

        Returns
        -------
        ValidationResults

        Warns
        -----
        ConvergenceWarning
            If some refits fail.
        DataWarning
            If censoring depends on the predictions.

        Notes
        -----
        Scores are weighted by the Kaplan-Meier curve of censoring, which must therefore not depend
        on the covariates. The bootstrap keeps the formula's coding, such as a spline's knots, and
        cannot allow for terms that you chose by looking at the outcomes.

        With delayed entry, only Harrell's concordance also uses those who enter after ``time``.
        `RestrictedMRL` predicts no risk, and so gets only the scores of life. A penalty or a
        bandwidth that you fixed stays fixed in the refits, except in a file from release 0.2.0 or
        earlier.

        References
        ----------
        McLernon DJ, Giardiello D and others (2023). Assessing performance and clinical usefulness
        in prediction models with survival outcomes: practical guidance for Cox proportional hazards
        models. Annals of Internal Medicine, doi:10.7326/M22-0844.

        Harrell FE, Lee KL, Mark DB (1996). Multivariable prognostic models: issues in developing
        models, evaluating assumptions and adequacy, and measuring and reducing errors. Statistics
        in Medicine 15, 361-387.

        Examples
        --------
        >>> import mrlreg
        >>> colon = mrlreg.datasets.load("colon")
        >>> formula = "Surv(time, status) ~ rx + node4 + age"
        >>> result = mrlreg.MRLRegression.from_formula(formula, colon[::2]).fit()
        >>> result.validate(colon[1::2], tau=1825).summary_frame().loc[["auc", "slope"]].round(2)
               estimate    se  ci_lower  ci_upper
        auc        0.67  0.03      0.62      0.72
        slope      1.19  0.16      0.88      1.50
        """
        whole_number("n_boot", n_boot, least=2)
        if seed is not None:
            whole_number("seed", seed, least=0)
        if new is None and not self._dataset.has_rows:
            raise InputError(
                "This fit has no rows to resample, since they were removed. Pass new subjects."
            )
        start, horizon = self._report_span(time, tau, window)
        rows = {"freq_weights": freq_weights, "sample_weights": sample_weights, "groups": groups}
        sample = self._outcomes(new, endog, status, entry, start, **rows)[0]
        if (cause := self._cause_of(cause)) is not None and self._dataset.causes is not None:
            sample = replace(sample, focus=self._dataset.causes.place(cause))
        is_free = tau is None and window is None and not (self._dataset.period or self.landmarks)
        horizon = self._scored_horizon(sample, start, horizon, is_free)
        if is_free:
            # Once nearly everybody has failed, all risks are alike.
            horizon = Outcomes(sample, start, horizon).time_by_which(tuning.SCORED_HORIZON_QUANTILE)
        warn_of_span(self._dataset, start, horizon)
        card, unpredicted = self._scorecard(sample, start, horizon, cause)
        optimism = None
        if new is None:
            self._fit_call([])
            apparent = grids_of(card), card.spreads, card.means
            task = Refit(self, sample, start, card.cuts, cause, *apparent)
            optimism = bootstrap_optimism(task, n_boot, seed, n_jobs, progress)
        else:
            self._warn_if_fitted(sample)
        validation = ValidationResults(card, optimism, self._dataset, cause, unpredicted)
        for text in validation.warnings:
            warn(text, DataWarning)
        return validation
