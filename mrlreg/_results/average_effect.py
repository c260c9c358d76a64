"""The average effect of a treatment, as a table and a report."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from .._core.arrays import Array
from .._core.effects.outcome import OutcomeModel
from .._input.arms import Arms
from .._input.options import checks_options, significance_level
from .._tables.summary import ShownAsSummary, Summary, coefficient_table
from .summary_methods import data_notes

ESTIMANDS = ("control", "treated", "difference", "ratio")


def _terms(arms: Arms, model: str) -> str:
    return " + ".join(getattr(arms, model).coding.terms)


def _model_notes(arms: Arms, models: list[OutcomeModel], all_discrete: bool) -> list[str]:
    treatment, censoring = _terms(arms, "treatment"), _terms(arms, "censoring")
    if not (treatment or censoring or _terms(arms, "outcome")):
        return [
            "With no covariates these are the Kaplan-Meier means. They show an effect only if "
            "treatment was randomised, and censoring is independent of survival in each arm."
        ]
    treatment = f"logistic in {treatment}" if treatment else "the same chance for all"
    censoring = f"Cox in {censoring}" if censoring else "Kaplan-Meier"
    notes = [
        f"Treatment model: {treatment}. Censoring model, in each arm: {censoring}.",
        "The estimate is doubly robust: it holds if the outcome model is right, or if those of "
        "treatment and censoring both are.",
        "It is a causal effect only if no confounder is left out, everybody could have had either "
        "treatment, which is fixed at time 0, censoring is independent of survival given the "
        "covariates, and one subject's treatment does not affect another.",
    ]
    simpler = {model.value for model in models if model is not OutcomeModel.INDEX}
    if simpler and _terms(arms, "outcome"):
        reason = "All covariates are discrete" if all_discrete else "Events are few"
        notes.insert(
            0,
            f"{reason}, so a simpler outcome model stands in for the index model: "
            f"{' and '.join(sorted(simpler))}.",
        )
    return notes


class AverageEffect(ShownAsSummary):
    """The mean remaining life under each treatment, from `average_effect`.

    Attributes
    ----------
    times : ndarray
        The times survived.
    tau : float
        The horizon.
    treatment : str
        The name of the treatment column.
    arms : DataFrame
        For ``"control"`` and ``"treated"``: the ``level`` of that column, the ``subjects``, their
        ``events`` up to the horizon, the ``effective`` subjects that the treatment weights leave,
        and the ``outcome_model``.
    propensity : Series
        Each subject's fitted chance of treatment.
    nobs, n_events, n_dropped : int
        Subjects, events up to the horizon, and rows left out.
    warnings : list of str
        The text of every warning.
    """

    def __init__(
        self,
        arms: Arms,
        times: Array,
        means: Array,
        covariance: Array,
        chance: Array,
        models: list[OutcomeModel],
        all_discrete: bool,
        warnings: list[str],
    ) -> None:
        dataset, sample = arms.outcome, arms.outcome.sample
        assert dataset.period is not None
        self.times, self.tau, self.treatment = times, dataset.period.tau, arms.name
        self._means, self._covariance, self.warnings = means, covariance, warnings
        self.nobs, self.n_events = dataset.outline.nobs, dataset.outline.n_events
        self.n_dropped, self._formula = sum(dataset.dropped.values()), dataset.formula or ""
        self._unit, self._n_clusters = " days" * dataset.in_days, dataset.outline.n_clusters
        self.propensity = pd.Series(dataset.unsorted(chance), dataset.labels, name="propensity")
        rows = []
        for arm, own_chance in enumerate((1 - chance, chance)):
            own = sample.in_arm(arm)
            each, copies = sample.unit_weight[own] / own_chance[own], sample.copies[own]
            effective = round((copies @ each) ** 2 / (copies @ each**2))
            counts = sample.count(own), sample.count(own & sample.event), effective
            rows.append((arms.levels[arm], *counts, models[arm].value))
        columns = ["level", "subjects", "events", "effective", "outcome_model"]
        self.arms = pd.DataFrame(rows, list(ESTIMANDS[:2]), columns)
        self._notes = _model_notes(arms, models, all_discrete)
        self._notes += data_notes(dataset, unless="censoring_strata")

    def _values(self, alpha: float) -> Array:
        """Return times x estimands x (estimate, SE, z, p-value, lower and upper limit)."""
        critical = -special.ndtri(significance_level(alpha) / 2)
        control, treated = self._means.T
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            # The ratio is taken on the log scale.
            value = np.column_stack([self._means, treated - control, np.log(treated / control)])
            slopes = np.tile([[1.0, 0], [0, 1], [-1, 1], [-1, 1]], (len(value), 1, 1))
            slopes[:, 3] /= self._means
            variance = np.einsum("tea,tab,teb->te", slopes, self._covariance, slopes)
            error = np.sqrt(np.maximum(variance, 0))
            z = value / error * [np.nan, np.nan, 1, 1]
            shown = np.stack([value, value - critical * error, value + critical * error], axis=2)
            shown[:, 3] = np.exp(shown[:, 3])
            error[:, 3] *= shown[:, 3, 0]
        shown[:, :2] = np.clip(shown[:, :2], 0, (self.tau - self.times)[:, None, None])
        return np.dstack([shown[..., 0], error, z, 2 * special.ndtr(-np.abs(z)), shown[..., 1:]])

    @checks_options
    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the estimates as a table.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        DataFrame
            For each ``time`` and ``estimand``: the ``mean``, ``mean_se``, ``mean_ci_lower``,
            ``mean_ci_upper`` and ``pvalue``. The estimands are ``"control"``, ``"treated"``, their
            ``"difference"`` and their ``"ratio"``. The last two have a p-value, for no effect.
        """
        values = self._values(alpha)[..., [0, 1, 4, 5, 3]].reshape(-1, 5)
        columns = ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper", "pvalue"]
        rows = pd.MultiIndex.from_product([self.times, ESTIMANDS], names=["time", "estimand"])
        frame = pd.DataFrame(values, rows, columns).reset_index()
        frame.attrs["tau"] = self.tau
        return frame

    @checks_options
    def summary(self, alpha: float = 0.05, title: str | None = None) -> Summary:
        """Summarise the effect, with its assumptions.

        Parameters
        ----------
        alpha, title
            As for `MRLResults.summary`.

        Returns
        -------
        Summary
        """
        values, several = self._values(alpha).reshape(-1, 6), self.times.any()
        names = [
            f"from {time:g}: " * int(several) + name for time in self.times for name in ESTIMANDS
        ]
        table = coefficient_table(names, values[:, :4], values[:, 4:], alpha, "estimate")
        table.iloc[np.isnan(values[:, 2]), 2:4] = ""
        facts = {"Subjects": f"{self.nobs}", "Events": f"{self.n_events}"}
        facts |= {
            "Rows dropped": f"{self.n_dropped}",
            "Horizon (tau)": f"{self.tau:.6g}{self._unit}",
        }
        facts |= {"Clusters": f"{self._n_clusters}"} if self._n_clusters else {}
        notes = [f"Warning: {text}" for text in self.warnings]
        notes.append(
            "Each arm's estimate is the mean life up to the horizon if all the subjects had been "
            "in it. The difference is treated less control."
        )
        if several:
            notes.append(
                "From a later time it is the remaining life of those who would be alive then. They "
                "differ between the arms, so that contrast describes, and is no causal effect."
            )
        arms = self.arms.rename(columns={"level": self.treatment, "outcome_model": "outcome model"})
        title = title or "Average treatment effect on restricted mean life"
        return Summary(title, self._formula, facts, [table, arms.astype(str)], notes + self._notes)
