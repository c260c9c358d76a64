"""The average effect of a treatment, as a table and a report."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ... import _files
from ..._attributes import RefusedAttributeError
from ..._files import File
from ..._input.options import checks_options, significance_level
from ..._input.sharing import in_place_of
from ..._input.time_unit import time_in_words
from ..._tables.estimates import (
    COLUMNS,
    captioned,
    chi_squared_table,
    estimate_table,
)
from ..._tables.summary import ShownAsSummary, Summary
from ..prediction.margins import outcome_in_words
from ..trials.effect_record import EffectRecord, effect_tests, estimates_of


def quantity_in_words(which: str, cause: Any) -> str:
    """Name what an effect averages."""
    if which == "incidence":
        return f"cumulative incidence of {'' if isinstance(cause, str) else 'cause '}{cause}"
    return "chance of survival" if which == "survival" else outcome_in_words(cause)


class AverageEffect(ShownAsSummary):
    """The mean remaining life under each treatment, from `average_effect`.

    Attributes
    ----------
    times : ndarray
        The times survived.
    tau : float or ndarray
        The horizon, or in ascending order those that were given as a list.
    which : str
        What is averaged: ``"mrl"`` or ``"survival"``, or for a cause ``"time_lost"`` or
        ``"incidence"``.
    cause
        The label of the cause whose time lost takes the place of life, or None. The events are then
        those of that cause.
    treatment, by : str
        The names of the treatment column and of the subgroups' column. That is None without
        subgroups, and a list for several columns.
    arms : DataFrame
        For the ``"control"`` and each ``"treated"`` arm: the ``level`` of that column, the
        ``subjects``, their ``events`` up to the horizon, the ``effective`` subjects that the
        treatment weights leave, the ``outcome_model``, and with ``by`` the ``subgroup``.
    unit : str or None
        The unit of time, if it is known.
    nobs, n_events, n_dropped : int
        Subjects, events up to the last horizon, and rows left out.
    warnings : list of str
        The text of every warning.
    """

    def __init__(self, record: EffectRecord) -> None:
        self._record, self.treatment, self.cause = record, record.treatment, record.cause
        self.by: Any = list(dict.fromkeys(record.columns)) if record.columns else record.by
        self.tau: Any = record.tau if record.horizons is None else record.horizons.copy()
        self.times, self.which, self.warnings = record.times, record.which, list(record.warnings)
        self.unit = record.unit
        self.n_dropped, levels, subgroups = record.n_dropped, record.levels, record.subgroups
        roles = ["control", *["treated"] * (len(levels) - 1)] * len(subgroups)
        self.arms = pd.DataFrame({"level": levels * len(subgroups)} | record.counts, roles)
        if record.columns:
            self.arms["by"] = [name for name in record.columns for _ in levels]
        if self.by:
            self.arms["subgroup"] = [name for name in subgroups for _ in levels]
        counts = self.arms[["subjects", "events"]]
        # Each column of subgroups divides the same subjects.
        totals = (
            counts.groupby(self.arms["by"].to_numpy()).sum().max()
            if record.columns
            else counts.sum()
        )
        self.nobs, self.n_events = map(int, totals)

    def _without_constants(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Leave out the horizon and the subgroups' column, unless several were asked for."""
        several = {"tau": self._record.horizons, "by": self._record.columns}
        return frame.drop(columns=[name for name, given in several.items() if given is None])

    @property
    def propensity(self) -> pd.Series | pd.DataFrame:
        """Each subject's fitted chance of treatment, or with three or more arms of each arm."""
        record = self._record
        if record.chances is None:
            raise RefusedAttributeError(
                "An effect that is pooled, is by several columns, or was saved with remove_data, "
                "has no rows."
            )
        if len(record.levels) > 2:
            return pd.DataFrame(record.chances, record.labels, record.levels, copy=True)
        return pd.Series(record.chances[:, 1], record.labels, name="propensity", copy=True)

    @property
    def tests(self) -> pd.DataFrame:
        """The tests at each ``time``, with their ``statistic``, ``df`` and ``pvalue``.

        The row ``"arms"`` tests that no arm differs from the control, in any subgroup. With
        ``by``, the row ``"subgroups"`` is the test of interaction: that each difference is the same
        in all subgroups. Several horizons add the column ``tau``, and several columns ``by``.
        """
        return self._without_constants(effect_tests(self._record))

    @checks_options
    def summary_frame(self, alpha: float = 0.05, simultaneous: bool = False) -> pd.DataFrame:
        """Return the estimates as a table.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.
        simultaneous : bool, default False
            Give each estimand a band that holds at all its horizons at once. The p-values are still
            those of each horizon alone.

        Returns
        -------
        DataFrame
            For each ``time`` and ``estimand``: the ``mean``, ``mean_se``, ``mean_ci_lower``,
            ``mean_ci_upper`` and ``pvalue``, then the ``arm`` and the ``subgroup``, which without
            ``by`` is ``"all"``. The estimands are ``"control"``, and for each other arm
            ``"treated"``, the ``"difference"`` and the ``"ratio"``. The last two have a p-value,
            for no effect. Several horizons add the column ``tau``, and several columns of
            subgroups the column ``by``.
        """
        frame = estimates_of(self._record, significance_level(alpha), simultaneous)
        frame = frame[["time", "tau", "estimand", *COLUMNS, "arm", "by", "subgroup"]]
        frame = self._without_constants(frame)
        names = ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]
        frame = frame.rename(columns=dict(zip(COLUMNS, names, strict=False)))
        frame.attrs["tau"] = np.asarray(self.tau).tolist()
        return frame

    def _name(self, estimand: str, arm: str) -> str:
        control = self._record.levels[0]
        names = {"difference": f"{arm} minus {control}", "ratio": f"{arm} over {control}"}
        return names.get(estimand, arm)

    def _span(self, time: float, tau: float) -> str:
        """Name a row's time and horizon, where there are several."""
        since = f"from {time:g}, " if self.times.any() else ""
        return since if self._record.horizons is None else f"{since}tau {tau:g}, "

    def _tables(self, alpha: float) -> list[pd.DataFrame]:
        frame, tests = estimates_of(self._record, alpha), effect_tests(self._record)
        frame.index = pd.Index(
            f"{self._span(time, tau)}{estimand}: {self._name(estimand, arm)}"
            for time, tau, estimand, arm in frame[["time", "tau", "estimand", "arm"]].to_numpy()
        )
        tables = []
        for _, part in frame.groupby("base"):
            column, subgroup = part[["by", "subgroup"]].iloc[0]
            where = f", where {column} is {subgroup}" if self.by else ""
            table = estimate_table(part, alpha, "estimate")
            tables.append(captioned(table, f"By {self.treatment}{where}"))
        nulls = {"arms": "no arm differs", "subgroups": "the subgroups agree"}
        tests.index = pd.Index(
            (f"{column}: " if self._record.columns else "") + self._span(time, tau) + nulls[name]
            for name, time, tau, column in tests[["time", "tau", "by"]].itertuples()
        )
        if self.by or len(self._record.levels) > 2:
            table = chi_squared_table(tests).rename(columns={"P>chi2": "p"})
            tables.append(captioned(table, "Tests of the differences"))
        names = {"level": self.treatment, "outcome_model": "outcome model"}
        names["subgroup"] = self._record.by or "subgroup"
        return [*tables, self.arms.rename(columns=names).astype(str)]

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
        record = self._record
        first, last = np.min(self.tau), np.max(self.tau)
        horizons = (f"{first:.6g} to " if first < last else "") + time_in_words(last, self.unit)
        facts = {"Subjects": f"{self.nobs}", "Events": f"{self.n_events}"}
        facts |= {
            "Rows dropped": f"{self.n_dropped}",
            "Horizon (tau)": horizons,
        }
        counts = {"Clusters": record.n_clusters, "Imputations": record.n_imputations}
        facts |= {label: f"{count}" for label, count in counts.items() if count}
        notes = [f"Warning: {text}" for text in self.warnings]
        outcome = "life" if self.cause is None else outcome_in_words(self.cause)
        heading, estimate = f"restricted mean {outcome}", f"the mean {outcome} up to the horizon"
        if self.which in ("survival", "incidence"):
            heading = quantity_in_words(self.which, self.cause)
            estimate = f"the {heading} at the horizon"
        whom = "subgroup" if self.by else "subjects"
        notes.append(f"Each arm's estimate is {estimate} if all the {whom} had been in it.")
        if self.times.any():
            notes.append(
                f"From a later time it is the {quantity_in_words(self.which, self.cause)} of those "
                "who would be alive then. They differ between the arms, so that contrast is not "
                "a causal effect."
            )
        if np.size(self.tau) > 1:
            notes.append(
                "Each interval and p-value is for its own horizon. To choose among them, use the "
                "band of summary_frame(simultaneous=True) or of plot_average_effect."
            )
        title = title or f"Average treatment effect on {heading}"
        tables = self._tables(significance_level(alpha))
        return Summary(title, record.formula, facts, tables, notes + record.notes)

    def save(self, fname: File, remove_data: bool = False) -> None:
        """Write the effect to a file that `mrlreg.load` opens, in later releases too.

        Parameters
        ----------
        fname : path or binary file
            Where to write.
        remove_data : bool, default False
            Leave out the ``propensity``, and the text of the warnings from reading the data.
        """
        record = self._record
        if remove_data:
            others = in_place_of([text for text in record.warnings if text not in record.cautions])
            safe = [*others, *record.cautions]
            record = replace(record, chances=None, labels=None, warnings=safe, cautions=safe)
        _files.write(AverageEffect(record), fname)

    def __reduce__(self) -> tuple[Any, ...]:
        return _files.reduce(self)
