"""Groups side by side: their table, their tests and their curves."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..._caller import noting_warnings
from ..._core.arrays import Array
from ..._core.curves.local.groups import equal_means
from ..._core.survival.logrank import logrank
from ..._input.dataset import Dataset
from ..._input.options import checks_options, significance_level
from ..._tables.estimates import captioned, chi_squared_table, limit_labels
from ..._tables.summary import ShownAsSummary, Summary
from ...exceptions import ExtrapolationWarning, InputError
from ..prediction.margins import mean_table, outcome_of, span_in_words
from ..prediction.results import PredictionResults
from ..summary_methods import data_notes


class GroupComparison(ShownAsSummary):
    """Kaplan-Meier estimates for groups, from `compare_groups`.

    Attributes
    ----------
    name : str or None
        The column or columns that tell the groups apart.
    labels : list of str
        The groups.
    time, tau : float
        The time survived, and the horizon of the means.
    cause
        The label of the cause whose time lost is compared, or None for remaining life. The events
        and the log-rank test are then those of that cause.
    tests : DataFrame
        The ``statistic``, ``df`` and ``pvalue`` of the ``logrank`` test, and of the Wald test that
        the groups have the same ``mean``, whose p-value is Welch's. With one group it has no rows.
    nobs, n_events, n_dropped : int
        The subjects followed past ``time``, their events, and the rows left out.
    unit : str
        "days" if times were durations, else the name of the time column.
    """

    def __init__(
        self, fit: Any, dataset: Dataset, rows: Array, labels: list[str], time: float, tau: float
    ) -> None:
        self._fit, self._dataset, self.unit = fit, dataset, fit._follow_up.unit
        self.cause = dataset.lost_to
        self.labels, self.time, self.tau, self.n_dropped = labels, time, tau, fit.n_dropped
        self.name = self._dataset.strata.name if self._dataset.strata else None
        sample = self._dataset.sample.take(rows)
        self.nobs, self.n_events = sample.count(), sample.count(sample.counted)
        members = sample.strata.members if sample.strata else [np.arange(len(sample))]
        self._samples = {name: sample.take(own) for name, own in zip(labels, members, strict=True)}
        tests = {}
        if len(labels) > 1:
            tests["logrank"] = logrank(sample.counting(sample.counted))
            tests["mean"] = equal_means(sample, time, tau)
        table = pd.DataFrame(list(tests.values()), list(tests), ["statistic", "df", "pvalue"])
        self.tests = table.astype(float).astype({"df": int})

    def _predicted(self, label: str, times: Any, **question: Any) -> PredictionResults:
        where = {"index": np.zeros((1, 0)), "stratum": label if self._fit.strata else None}
        with noting_warnings(hold=ExtrapolationWarning):
            prediction: PredictionResults = self._fit.get_prediction(
                None, times, **where, **question
            )
        return prediction

    @property
    def _beside_mean(self) -> str:
        return "median" if self.cause is None else "incidence"

    def _row(self, label: str, alpha: float) -> dict[str, float]:
        sample = self._samples[label]
        if self.cause is None:
            first = self._predicted(label, self.time, which="quantile", tau=sample.time[-1])
        else:
            asked = {"which": "incidence", "given": self.time or None, "cause": self.cause}
            first = self._predicted(label, self.tau, **asked)
        mean = self._predicted(label, self.time, tau=self.tau, cause=self.cause)
        row: dict[str, float] = {"n": sample.count(), "events": sample.count(sample.counted)}
        for name, prediction in ((self._beside_mean, first), ("mean", mean)):
            row[name] = prediction.predicted_mean[0]
            row |= {"mean_se": mean.se_mean[0]} if name == "mean" else {}
            row[f"{name}_ci_lower"], row[f"{name}_ci_upper"] = prediction.conf_int(alpha)[0]
        return row

    @checks_options
    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return one row a group.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        DataFrame
            The ``n`` subjects and their ``events``; the ``median`` remaining life; its ``mean`` up
            to the horizon, with ``mean_se``; and ``_ci_lower`` and ``_ci_upper`` of both. A median
            or a limit that follow-up does not reach is NaN. With a cause, the mean is the time lost
            to it, and its ``incidence`` at the horizon takes the place of the median.
        """
        rows = [self._row(label, significance_level(alpha)) for label in self.labels]
        frame = pd.DataFrame(rows, pd.Index(self.labels, name=self.name))
        if self.cause is None:
            # A lower limit that is not reached either is no more than the end of follow-up.
            ends = [sample.time[-1] - self.time for sample in self._samples.values()]
            unreached = frame["median"].isna() & (frame["median_ci_lower"] >= ends)
            frame.loc[unreached, "median_ci_lower"] = np.nan
        frame.attrs.update(time=self.time, tau=self.tau)
        return frame

    @checks_options
    def survival(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the Kaplan-Meier curves, given survival to `time`.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        DataFrame
            For each ``group``, and each ``time`` at which somebody in it leaves: the ``survival``
            with ``ci_lower`` and ``ci_upper``, and the number ``censored``.
        """
        return self._curves(alpha, "survival")

    @checks_options
    def incidence(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the cumulative incidence of the `cause`, in the form that `survival` has."""
        if self.cause is None:
            raise InputError("Pass cause= to compare_groups, to say whose incidence is meant.")
        return self._curves(alpha, "incidence", cause=self.cause)

    def _curves(self, alpha: float, which: str, **question: Any) -> pd.DataFrame:
        parts = []
        for label, sample in self._samples.items():
            times, place = np.unique(sample.time, return_inverse=True)
            # The curve moves only at events, and a long follow-up has many more exits than those.
            steps = np.union1d(sample.event_times, [self.time])
            curve = self._predicted(label, steps, which=which, given=self.time or None, **question)
            values = np.column_stack([curve.predicted_mean, curve.conf_int(alpha)])
            at = np.searchsorted(steps, times, "right") - 1
            part = pd.DataFrame(values[at], columns=[which, "ci_lower", "ci_upper"])
            part.insert(0, "time", times)
            part.insert(0, "group", label)
            parts.append(part.assign(censored=np.bincount(place, sample.frequency * ~sample.event)))
        return pd.concat(parts, ignore_index=True).astype({"censored": int})

    @checks_options
    def at_risk(self, times: Any) -> pd.DataFrame:
        """Return the number at risk in each group, with one column for each of ``times``."""
        grid = self._fit._follow_up.grid(times)
        if (grid < self.time).any():
            raise InputError(f"The groups are compared from time {self.time:g}, and no earlier.")

        def count(sample: Any, time: float) -> int:
            entered = sample.entry is None or (sample.entry < time) | (sample.entry <= self.time)
            return int(sample.count((sample.time >= time) & entered))

        counts = [[count(sample, time) for time in grid] for sample in self._samples.values()]
        return pd.DataFrame(counts, self.labels, pd.Index(grid, name="time"))

    @checks_options
    def summary(self, alpha: float = 0.05, title: str | None = None) -> Summary:
        """Report each group's median and mean, and the tests.

        Parameters
        ----------
        alpha, title
            As for `MRLResults.summary`.

        Returns
        -------
        Summary
        """
        frame, dataset = self.summary_frame(alpha), self._dataset
        name, outcome = self._beside_mean, outcome_of(dataset, self.cause)
        digits, heading = 6, f"Median remaining life from {self.time:.6g}"
        kind, method, whole = "Survival", "Kaplan-Meier", "Events, medians"
        if self.cause is not None:
            digits, heading = 3, f"Cumulative incidence from {self.time:.6g} up to {self.tau:.6g}"
            kind, method, whole = "Time lost", "Aalen-Johansen", "The events of that cause"
        cells = frame[[name, f"{name}_ci_lower", f"{name}_ci_upper"]]
        cells = cells.map(lambda x: "not reached" if np.isnan(x) else f"{x:.{digits}g}")
        cells = cells.set_axis([name, *limit_labels(alpha)], axis=1)
        counted = frame[["n", "events"]].astype(str).join(cells)
        means = mean_table(self.labels, frame, alpha, "mean")
        by = f", by {self.name}" * bool(self.name)
        names = {
            "logrank": "log-rank" + " of its hazard" * (self.cause is not None),
            "mean": "equal means (Welch)",
        }
        tests = chi_squared_table(self.tests).rename(index=names, columns={"P>chi2": "p"})
        tables = [
            captioned(counted, heading + by),
            captioned(means, f"Mean {outcome} {span_in_words(dataset, self.time, self.tau)}{by}"),
            *[tests] * bool(len(tests)),
        ]
        facts = {"Subjects": f"{self.nobs}", "Events": f"{self.n_events}"}
        facts |= {"Rows dropped": f"{self.n_dropped}", "Horizon (tau)": f"{self.tau:.6g}"}
        notes = [f"Warning: {text}" for text in dataset.warnings]
        notes.append(
            f"These are {method} estimates, adjusted for nothing. {whole} and the "
            "log-rank test use all of follow-up. average_effect gives differences between groups."
        )
        notes += data_notes(dataset, unless="strata")
        return Summary(title or f"{kind} by group", dataset.shown_formula, facts, tables, notes)
