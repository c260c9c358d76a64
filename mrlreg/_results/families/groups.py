"""Groups side by side: their table, their tests and their curves."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._caller import warn
from ..._core.arrays import Array
from ..._core.curves.quantities import BEFORE_ZERO
from ..._core.data.sample import Sample
from ..._input.dataset import Dataset
from ..._input.options import checks_options, listing, significance_level
from ..._input.time_unit import time_in_words
from ..._tables.estimates import captioned, chi_squared_table, limit_labels
from ..._tables.summary import ShownAsSummary, Summary
from ...exceptions import ExtrapolationWarning, InputError
from ..prediction.horizon import FollowUp
from ..prediction.margins import mean_table, outcome_of, span_in_words
from ..prediction.spans import span_warnings
from ..summary_methods import data_notes
from ..trials.group_curve import GroupCurve, mean_count
from ..trials.group_tests import Evidence, RankTests, table_of_tests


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
        The ``statistic``, ``df`` and ``pvalue`` of the ``logrank`` test, of the test that the
        groups have the same ``mean``, and with a cause of ``gray``'s test of its incidence. With
        one group it has no rows.
    nobs, n_events, n_dropped : int
        The subjects in the log-rank test, their events, and the rows left out for missing values.
    unit : str
        The unit of time if it is known, and else the name of the time column.
    """

    # Tables that were pickled without these had no others to pool, and the plain tests.
    _imputations: Sequence[GroupComparison] = ()
    _rank_tests = RankTests()

    def __init__(
        self,
        fit: Any,
        dataset: Dataset,
        labels: list[str],
        time: float,
        tau: float,
        rank_tests: RankTests,
    ) -> None:
        self._fit, self._dataset, self._rank_tests = fit, dataset, rank_tests
        self.cause, self.unit = dataset.lost_to, dataset.unit or dataset.response["time"]
        self.labels, self.time, self.tau, self.n_dropped = labels, time, tau, fit.n_dropped
        self.name = self._dataset.strata.name if self._dataset.strata else None
        self._samples = dict(zip(labels, self._groups_past(time), strict=True))
        self._compare()
        for warning in self._span_warnings():
            warn(*warning)

    @classmethod
    def _pooled(cls, tables: Sequence[GroupComparison]) -> GroupComparison:
        pooled = copy(tables[0])
        pooled._imputations = [each for table in tables for each in table._each]
        pooled._compare()
        return pooled

    @property
    def _each(self) -> Sequence[GroupComparison]:
        return self._imputations or [self]

    def _compare(self) -> None:
        self.nobs, self.n_events = (round(x) for x in self._counts().sum(axis=0))
        self.tests = table_of_tests([each._evidence for each in self._each], self.tau - self.time)

    @cached_property
    def _evidence(self) -> Evidence:
        return Evidence.of(self._dataset.sample, self.time, self.tau, self._rank_tests)

    def _span_warnings(self) -> list[tuple[str, type[Warning]]]:
        found = (span_warnings(x._fit._dataset, self.time, np.inf, None, False) for x in self._each)
        return list(dict.fromkeys(warning for each in found for warning in each))

    def _groups_past(self, time: float) -> list[Sample]:
        sample = self._dataset.sample.take(self._dataset.sample.followed_past(time or BEFORE_ZERO))
        return list(map(sample.take, sample.strata.members)) if sample.strata else [sample]

    def _counts(self) -> Array:
        """Return the subjects and the events of each group."""
        since = 0 if self._rank_tests.from_entry else self.time
        groups = (each._groups_past(since) for each in self._each)
        return mean_count([[(x.count(), x.count(x.counted)) for x in own] for own in groups])

    def _curve(self, label: str) -> GroupCurve:
        fits, samples = zip(
            *((each._fit, each._samples[label]) for each in self._each), strict=True
        )
        return GroupCurve(fits, samples, self.labels.index(label), self.time, self.cause)

    @property
    def _beside_mean(self) -> str:
        return "median" if self.cause is None else "incidence"

    def _row(self, curve: GroupCurve, alpha: float) -> Array:
        if self.cause is None:
            return np.append(curve.median(alpha), curve.mean(self.tau, alpha))
        first = curve.at_times("incidence", np.array([self.tau]), alpha)
        return np.append(first[["estimate", "ci_lower", "ci_upper"]], curve.mean(self.tau, alpha))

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
        rows = [self._row(self._curve(label), significance_level(alpha)) for label in self.labels]
        names = [self._beside_mean + suffix for suffix in ("", "_ci_lower", "_ci_upper")]
        names += ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]
        frame = pd.DataFrame(self._counts(), pd.Index(self.labels, name=self.name), ["n", "events"])
        frame[names] = np.array(rows)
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
        return self._curves(alpha, "incidence")

    def _curves(self, alpha: float, which: str) -> pd.DataFrame:
        alpha = significance_level(alpha)
        parts = {label: self._curve(label).at_exits(which, alpha) for label in self.labels}
        return pd.concat(parts, names=["group"]).reset_index("group").reset_index(drop=True)

    def _grid(self, times: Any) -> Array:
        grid: Array = self._fit._follow_up.grid(times)
        if (grid < self.time).any():
            raise InputError(f"The groups are compared from time {self.time:g}, and no earlier.")
        return grid

    @checks_options
    def survival_frame(self, times: Any, alpha: float = 0.05) -> pd.DataFrame:
        """Return each group's survival at some times, or with a `cause` its cumulative incidence.

        Parameters
        ----------
        times : float or array_like
            When to read the curves. An event at such a time counts.
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        DataFrame
            For each ``group`` and ``time``: the number ``at_risk``, and the ``estimate`` with its
            ``se``, ``ci_lower`` and ``ci_upper``. The limits of survival are those of R's
            ``survfit``. With under 15 events or subjects at risk, and for an incidence, they are
            Wilson's.

        Warns
        -----
        ExtrapolationWarning
            If a time is past a group's follow-up. The estimate is then NaN.

        Examples
        --------
        >>> import mrlreg
        >>> groups = mrlreg.compare_groups("Surv(time, status) ~ rx", mrlreg.datasets.load("colon"))
        >>> groups.survival_frame(1825).loc[("Obs", 1825)].round(3).to_dict()
        {'at_risk': 160.0, 'estimate': 0.526, 'se': 0.028, 'ci_lower': 0.473, 'ci_upper': 0.584}
        """
        grid, alpha = self._grid(times), significance_level(alpha)
        which = "survival" if self.cause is None else "incidence"
        curves = {label: self._curve(label) for label in self.labels}
        frame = pd.concat([curve.at_times(which, grid, alpha) for curve in curves.values()])
        if late := {label: x.reach for label, x in curves.items() if grid.max() > x.reach}:
            warn(
                f"Follow-up ends before time {grid.max():g} in {listing(late)}, as early as "
                f"{min(late.values()):g}, so the later estimates are NaN.",
                ExtrapolationWarning,
            )
        frame.index = pd.MultiIndex.from_product([self.labels, grid], names=["group", "time"])
        return frame

    @checks_options
    def at_risk(self, times: Any) -> pd.DataFrame:
        """Return the number at risk in each group, with one column for each of ``times``."""
        grid = self._grid(times)
        counts = [self._curve(label).at_risk(grid) for label in self.labels]
        return pd.DataFrame(counts, self.labels, pd.Index(grid, name="time"))

    def _notes(self) -> list[str]:
        rank_tests, is_plain = self._rank_tests, self.cause is None
        texts = [text for each in self._each for text in each._dataset.warnings]
        texts += [text for text, _ in self._span_warnings()]
        notes = [f"Warning: {text}" for text in dict.fromkeys(texts)]
        method = "Kaplan-Meier" if is_plain else "Aalen-Johansen"
        counted = "Events" if is_plain else "The events of that cause"
        whole = "Events, medians" if is_plain else counted
        whole += " and the log-rank test use all of follow-up"
        if self.time and rank_tests.from_entry:
            whole = (
                f"{counted} and the log-rank test use all of follow-up. The rest is for those "
                f"alive at {self.time:.6g}, when a quarter of the subjects had entered"
            )
        elif self.time:
            whole = f"They leave out all follow-up up to time {self.time:.6g}"
        notes.append(
            f"These are {method} estimates, adjusted for nothing. {whole}. average_effect gives "
            "differences between groups."
        )
        if rank_tests.name and len(self.tests):
            tests = "The log-rank test compares" if is_plain else "Both rank tests compare"
            notes.append(f"{tests} within strata of {rank_tests.name}. The means do not.")
        if self._imputations:
            notes.append("Estimates are pooled by Rubin's rules, and counts are averaged.")
        return notes + data_notes(self._dataset, unless="strata")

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
        digits, heading = 6, f"Median remaining life from {time_in_words(self.time, dataset.unit)}"
        kind = "Survival" if self.cause is None else "Time lost"
        if self.cause is not None:
            horizon = time_in_words(self.tau, dataset.unit)
            digits, heading = 3, f"Cumulative incidence from {self.time:.6g} up to {horizon}"
        cells = frame[[name, f"{name}_ci_lower", f"{name}_ci_upper"]]
        cells = cells.map(lambda x: "not reached" if np.isnan(x) else f"{x:.{digits}g}")
        cells = cells.set_axis([name, *limit_labels(alpha)], axis=1)
        counted = frame[["n", "events"]].round(1).astype(str).join(cells)
        means = mean_table(self.labels, frame, alpha, "mean")
        by = f", by {self.name}" * bool(self.name)
        names = self._rank_tests.labels(self.cause is not None)
        tests = chi_squared_table(self.tests).rename(index=names, columns={"P>chi2": "p"})
        span = span_in_words(dataset, self.time, self.tau, of_everybody=True)
        tables = [
            captioned(counted, heading + by),
            captioned(means, f"Mean {outcome} {span}{by}"),
            *([tests] if len(tests) else []),
        ]
        facts = {"Subjects": f"{self.nobs}", "Events": f"{self.n_events}"}
        facts |= {
            "Rows dropped": f"{self.n_dropped}",
            "Horizon (tau)": time_in_words(self.tau, dataset.unit),
        }
        if self._imputations:
            facts["Imputations"] = f"{len(self._imputations)}"
        title = title or f"{kind} by group"
        return Summary(title, dataset.shown_formula, facts, tables, self._notes())


def follow_up_of_groups(groups: GroupComparison) -> FollowUp:
    """Return the time scale of the groups' data."""
    return FollowUp(groups._dataset)
