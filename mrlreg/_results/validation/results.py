"""The scores and curves of a validation."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._core import tuning
from ..._core.arrays import Array
from ..._core.curves.intervals import probability_limits
from ..._core.validation.calibration import quantiles_of
from ..._core.validation.scorecard import Estimate, Scorecard, bounded
from ..._input.columns import read_numbers
from ..._input.dataset import Dataset
from ..._input.options import checks_options, choice, whole_number
from ..._input.time_unit import stretch_in_words, time_in_words
from ..._tables.estimates import captioned, limit_labels
from ..._tables.summary import ShownAsSummary, Summary
from ...exceptions import InputError
from ..prediction.margins import outcome_of, sentence_case
from .frames import critical_for, grouped_calibration, score_frame
from .optimism import Optimism

# The rows of the two tables of a summary, with their labels.
_OF_RISK = {
    "uno_concordance": "Uno's concordance",
    "auc": "AUC",
    "observed_expected": "observed / expected",
    "slope": "calibration slope",
    "ici": "ICI",
    "brier": "Brier score",
    "scaled_brier": "scaled Brier score",
}
_OF_LIFE = {
    "concordance": "Harrell's concordance",
    "life_observed_expected": "observed / expected",
    "life_slope": "calibration slope",
    "rmse": "RMSE",
    "explained": "explained",
}
_SCORES = (
    "concordance uno_concordance auc brier scaled_brier observed_expected slope ici rmse explained"
)
# A curve is drawn between these quantiles of the predictions, at this many of them.
_RANGE, _POINTS = (0.01, 0.99), 50
# No threshold is higher, since its odds have no bound.
_TOP_THRESHOLD = 0.95
_NOTES = (
    "Concordance and AUC are 0.5 for guessing, and 1 for a perfect ranking.",
    "Observed / expected and the slope are 1 if predictions are right on average. A slope under 1 "
    "means that they are too extreme. The ICI is the mean distance of a predicted risk from the "
    "observed one.",
    "The scaled Brier score and explained are like R-squared: 0 is no better than one prediction "
    "for everybody, and 1 is perfect.",
)
_INTERNAL_NOTE = (
    "An estimate is the apparent score, on the fitted rows, less its optimism. It is what to "
    "expect in new subjects from the same population. Another population needs data of its own."
)
_MEAN_ONLY = "This model fits only a mean, so it predicts no risk."


def grids_of(card: Scorecard) -> dict[str, Array]:
    """Return the predictions at which the curves are drawn, and the thresholds."""
    ends = {k: quantiles_of(x, card.seen.weight, _RANGE) for k, x in card.predictions.items()}
    grids = {name: np.unique(np.linspace(own[0], own[1], _POINTS)) for name, own in ends.items()}
    if "risk" in ends:
        grids["net_benefit"] = np.linspace(0, min(ends["risk"][1], _TOP_THRESHOLD), _POINTS + 1)
    return grids


class ValidationResults(ShownAsSummary):
    """How well a fit predicts, from ``validate``.

    Attributes
    ----------
    is_internal : bool
        Whether the fitted rows were scored, with a correction for optimism.
    time, tau : float
        The time survived, and the horizon.
    unit : str or None
        The unit of time, if the model knows it.
    cause
        The label of the cause that is scored, or None.
    outcome, risk : str
        What a length of time counts, and what the risk is of, in words.
    nobs, n_events : int
        The subjects who were under observation at that time, and their events by the horizon.
    n_unpredicted : int
        The subjects who are left out, since the fit has no prediction for them.
    n_boot, n_failed, n_unconverged : int
        The bootstrap's refits; those that gave no fit, and are left out; and those that did not
        converge, and count as they are.
    """

    def __init__(
        self, card: Scorecard, optimism: Optimism | None, fitted: Dataset, cause: Any, left_out: int
    ) -> None:
        self._card, self._optimism = card, optimism.of if optimism else {}
        self._formula, self.outcome = fitted.shown_formula, outcome_of(fitted, cause)
        self.risk = "risk" if cause is None else self.outcome.replace("time lost to", "risk of", 1)
        self.unit = fitted.unit
        self._grids, seen = grids_of(card), card.seen
        self.is_internal, self.cause, self.n_unpredicted = optimism is not None, cause, left_out
        self.time, self.tau = float(seen.time), float(seen.tau)
        self.nobs = seen.sample.count(seen.rows)
        self.n_events = seen.sample.count(seen.rows[seen.failed])
        self.n_boot, self.n_failed, self.n_unconverged = optimism[1:] if optimism else (0, 0, 0)

    @property
    def warnings(self) -> list[str]:
        """Any reason to distrust the scores."""
        if (ratio := self._card.selective_censoring) == 1:
            return []
        return [
            f"Subjects with a worse prediction are censored {'sooner' if ratio > 1 else 'later'}: "
            f"the hazard ratio of censoring is {ratio:.2f} for one SD. The scores take censoring "
            "to be the same for all, so most are biased. Choose an earlier horizon, by which fewer "
            "are censored, or validate apart the groups whose follow-up differs."
        ]

    @cached_property
    def _apparent(self) -> dict[str, Estimate]:
        card = self._card
        scores = dict.fromkeys(_OF_RISK, Estimate(np.nan, np.nan)) | card.estimates
        if card.risk is not None:
            scores["ici"] = Estimate(card.miscalibration.ici, card.miscalibration.se)
        return scores

    def _corrected(self, name: str, apparent: Estimate) -> Estimate:
        """This fit's optimism differs from the mean one, and that mean has an error too."""
        if (optimism := self._optimism.get(name)) is None:
            return apparent
        se = np.hypot(np.fmax(optimism.se, apparent.se), tuning.OPTIMISM_ERROR * optimism.value)
        return Estimate(apparent.value - optimism.value, se)

    def _frame(self, names: list[str], alpha: float) -> pd.DataFrame:
        scores = {name: self._corrected(name, self._apparent[name]) for name in names}
        scores = {k: own._replace(value=bounded(k, float(own.value))) for k, own in scores.items()}
        frame = score_frame(self._card, scores, alpha)
        if self.is_internal:
            frame["apparent"] = [float(self._apparent[name].value) for name in names]
            frame["optimism"] = frame["apparent"] - frame["estimate"]
        elif "ici" in names and self._card.risk is not None:
            limits = self._card.miscalibration.limits(critical_for(self._card, alpha))
            frame.loc["ici", ["ci_lower", "ci_upper"]] = limits
        return frame

    @checks_options
    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the scores as numbers.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        DataFrame
            Harrell's ``concordance``, ``rmse`` and ``explained`` are of remaining life, as in
            ``score_summary``. The other rows are of the risk by the horizon: ``uno_concordance``,
            ``auc``, ``brier``, ``scaled_brier``, ``observed_expected``, ``slope`` and ``ici``. Each
            has an ``estimate``, ``se``, ``ci_lower`` and ``ci_upper``, and in an internal
            validation its ``apparent`` value and its ``optimism``.
        """
        return self._frame(_SCORES.split(), alpha)

    @checks_options
    def life_calibration(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the calibration of remaining life, or of the time lost to the cause.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        DataFrame
            The rows ``observed_expected`` and ``slope``, with the columns of `summary_frame`.
        """
        frame = self._frame(["life_observed_expected", "life_slope"], alpha)
        return frame.rename(lambda name: name.removeprefix("life_"))

    def _require_risk(self) -> None:
        if self._card.risk is None:
            raise InputError(f"{_MEAN_ONLY} MRLRegression predicts both.")

    @property
    def predictions(self) -> pd.DataFrame:
        """The ``mrl`` and any ``risk`` that were scored, with each one's ``weight``."""
        columns = self._card.predictions | {"weight": self._card.seen.weight}
        return pd.DataFrame(columns).rename(columns={"life": "mrl"})

    @checks_options
    def calibration_curve(self, which: str = "risk", alpha: float = 0.05) -> pd.DataFrame:
        """Return what is observed, as a smooth function of what was predicted.

        Parameters
        ----------
        which : {"risk", "mrl"}
            The risk by the horizon; or remaining life, which for a cause is the time lost.
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        DataFrame
            ``predicted`` runs from the 1st to the 99th percentile. ``observed`` has pointwise
            limits, ``ci_lower`` and ``ci_upper``. An internal validation corrects it for optimism,
            and also gives the ``apparent`` curve.
        """
        name = "risk" if choice("which", which, ("risk", "mrl")) == "risk" else "life"
        if name == "risk":
            self._require_risk()
        predicted, most = self._grids[name], 1 if name == "risk" else self.tau - self.time
        apparent = self._card.observed(name, predicted)
        value, se = self._corrected(name, apparent)
        value = np.clip(value, 0, most)
        shares = value / most, np.square(se / most), np.array(self.nobs), np.ones(1)
        with np.errstate(divide="ignore", invalid="ignore"):
            limits = probability_limits(*shares, critical_for(self._card, alpha))
        columns = {"predicted": predicted, "observed": value}
        columns |= {"ci_lower": most * limits[0], "ci_upper": most * limits[1]}
        if self.is_internal:
            columns["apparent"] = np.clip(apparent.value, 0, most)
        return pd.DataFrame(columns)

    @checks_options
    def calibration(self, n_groups: int = 5, alpha: float = 0.05) -> pd.DataFrame:
        """Return the table of a fit's ``calibration`` for these subjects, with no correction."""
        card, count = self._card, whole_number("n_groups", n_groups, least=1)
        return grouped_calibration(
            card.seen.sample, card.all_life, (self.time, self.tau), count, alpha
        )

    @checks_options
    def net_benefit(self, thresholds: Any = None) -> pd.DataFrame:
        """Return the net benefit of treating those whose predicted risk is over each threshold.

        It is the proportion of all subjects who are treated and have the event by the horizon, less
        the proportion who are treated in vain times the threshold's odds.

        Parameters
        ----------
        thresholds : float or array_like, optional
            Risks from 0 to under 1. By default they run up to the 99th percentile of the predicted.

        Returns
        -------
        DataFrame
            One row a threshold: the net benefit of the ``model``, and of treating ``all``. That of
            treating nobody is 0. An internal validation corrects the first for optimism.

        References
        ----------
        Vickers AJ, Cronin AM, Elkin EB, Gonen M (2008). Extensions to decision curve analysis, a
        novel method for evaluating diagnostic tests, prediction models and molecular markers. BMC
        Medical Informatics and Decision Making 8, 53. This whole entry is unverified.
        """
        self._require_risk()
        grid, seen = self._grids["net_benefit"], self._card.seen
        asked = grid
        if thresholds is not None:
            asked = read_numbers(pd.Series(np.ravel(thresholds)), "thresholds")
        if not len(asked) or not ((asked >= 0) & (asked < 1)).all():
            raise InputError("thresholds are risks, from 0 to under 1: write 20% as 0.2.")
        model = self._card.net_benefit(asked)
        if self.is_internal:
            model -= np.interp(asked, grid, self._optimism["net_benefit"].value, right=0)
        columns = {"model": model, "all": (seen.mean(seen.failed * 1.0) - asked) / (1 - asked)}
        return pd.DataFrame(columns, pd.Index(asked, name="threshold"))

    def _table(self, labels: dict[str, str], alpha: float, caption: str) -> pd.DataFrame:
        frame = self._frame(list(labels), alpha)
        table = frame.map(
            lambda x: "" if np.isnan(x) else f"{x:.3f}" if abs(x) < 10 else f"{x:.1f}"
        )
        names = ["estimate", "std err", *limit_labels(alpha), *frame.columns[4:]]
        table = table.set_axis(names, axis=1).rename(labels)
        return captioned(table[[*names[4:], *names[:4]]], caption)

    @checks_options
    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the scores as a report.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        Summary
        """
        sample = self._card.seen.sample
        facts = {"Subjects": str(self.nobs), "Events by the horizon": str(self.n_events)}
        facts |= {"Time survived": f"{self.time:g}", "Horizon": time_in_words(self.tau, self.unit)}
        if sample.groups is not None and sample.n_units < self.nobs:
            facts["Clusters"] = f"{sample.n_units:g}"
        if sample.is_reweighted:
            facts["Sampling weights"] = "yes"
        if self.n_unpredicted:
            facts["With no prediction"] = str(self.n_unpredicted)
        title, notes = "External validation", list(_NOTES)
        if self.is_internal:
            title, notes = "Internal validation by the bootstrap", [_INTERNAL_NOTE, *notes]
            facts |= {"Refits": str(self.n_boot), "Failed refits": str(self.n_failed)}
        if self.n_unconverged:
            facts["Unconverged refits"] = str(self.n_unconverged)
        span = stretch_in_words(self.time, self.tau, self.unit, 6)
        tables = [self._table(_OF_LIFE, alpha, f"{sentence_case(self.outcome)} {span}")]
        if self._card.risk is None:
            notes.insert(0, _MEAN_ONLY)
        else:
            tables.insert(0, self._table(_OF_RISK, alpha, f"{sentence_case(self.risk)} {span}"))
        return Summary(title, self._formula, facts, tables, self.warnings + notes)
