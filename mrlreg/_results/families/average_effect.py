"""The average effect of a treatment, as a table and a report."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ... import _files
from ..._core.arrays import Array, wald_statistic
from ..._files import File
from ..._input.options import checks_options, significance_level
from ..._input.sharing import in_place_of
from ..._tables.estimates import (
    COLUMNS,
    captioned,
    chi_squared_table,
    estimate_frame,
    estimate_table,
)
from ..._tables.summary import ShownAsSummary, Summary
from ...exceptions import InputError
from ..prediction.margins import outcome_in_words

_CONTRASTS = ("difference", "ratio")


@dataclass(frozen=True, eq=False)
class EffectRecord:
    """All that an average effect consists of. The field names are keys of the saved format.

    Attributes
    ----------
    levels, subgroups
        The arms, with the control first, and the values of the column ``by``.
    means, covariance
        Times x cells, and times x cells x cells, where the cells count arms within subgroups.
    counts
        The columns of `AverageEffect.arms` that follow the level, with one value a cell.
    warnings, cautions
        The text of every warning, and of those that quote no row and so can be shared.
    chances, labels
        Each row's chance of each arm, and its label; None once the rows are removed.
    between, n_imputations
        For a pooled effect, the part of ``covariance`` that lies between the imputations.
    cause
        The label of the cause whose time lost takes the place of life, if any.
    """

    formula: str
    treatment: str
    levels: list[str]
    by: str | None
    subgroups: list[str]
    times: Array
    tau: float
    in_days: bool
    means: Array
    covariance: Array
    counts: dict[str, list[Any]]
    n_dropped: int
    n_clusters: int
    notes: list[str]
    warnings: list[str]
    cautions: list[str]
    chances: Array | None
    labels: pd.Index | None
    between: Array | None = None
    n_imputations: int = 0
    cause: Any = None


class AverageEffect(ShownAsSummary):
    """The mean remaining life under each treatment, from `average_effect`.

    Attributes
    ----------
    times : ndarray
        The times survived.
    tau : float
        The horizon.
    cause
        The label of the cause whose time lost takes the place of life, or None. The events are then
        those of that cause.
    treatment, by : str
        The names of the treatment column and of the subgroups' column, which may be None.
    arms : DataFrame
        For the ``"control"`` and each ``"treated"`` arm: the ``level`` of that column, the
        ``subjects``, their ``events`` up to the horizon, the ``effective`` subjects that the
        treatment weights leave, the ``outcome_model``, and with ``by`` the ``subgroup``.
    nobs, n_events, n_dropped : int
        Subjects, events up to the horizon, and rows left out.
    warnings : list of str
        The text of every warning.
    """

    def __init__(self, record: EffectRecord) -> None:
        self._record, self.treatment, self.by = record, record.treatment, record.by
        self.cause = record.cause
        self.times, self.tau, self.warnings = record.times, record.tau, list(record.warnings)
        self.nobs, self.n_events = (sum(record.counts[key]) for key in ("subjects", "events"))
        self.n_dropped, levels, subgroups = record.n_dropped, record.levels, record.subgroups
        roles = ["control", *["treated"] * (len(levels) - 1)] * len(subgroups)
        self.arms = pd.DataFrame({"level": levels * len(subgroups)} | record.counts, roles)
        if self.by:
            self.arms["subgroup"] = [name for name in subgroups for _ in levels]

    @property
    def propensity(self) -> pd.Series | pd.DataFrame:
        """Each subject's fitted chance of treatment, or with three or more arms of each arm."""
        record = self._record
        if record.chances is None:
            raise InputError("An effect that is pooled, or saved with remove_data, has no rows.")
        if len(record.levels) > 2:
            return pd.DataFrame(record.chances, record.labels, record.levels, copy=True)
        return pd.Series(record.chances[:, 1], record.labels, name="propensity", copy=True)

    @property
    def tests(self) -> pd.DataFrame:
        """Wald tests at each ``time``, with their ``statistic``, ``df`` and ``pvalue``.

        The row ``"arms"`` tests that no arm differs from the control, in any subgroup. With
        ``by``, the row ``"subgroups"`` tests that each difference is the same in all subgroups.
        """
        record = self._record
        arms, subgroups = (np.eye(len(each)) for each in (record.levels, record.subgroups))
        contrasts = {"arms": np.kron(subgroups, np.diff(arms, axis=0))}
        if self.by:
            contrasts["subgroups"] = np.kron(np.diff(subgroups, axis=0), np.diff(arms, axis=0))
        rows = [
            (name, time, wald_statistic(each @ means, each @ covariance @ each.T), len(each))
            for name, each in contrasts.items()
            for time, means, covariance in zip(
                self.times, record.means, record.covariance, strict=True
            )
        ]
        table = pd.DataFrame(rows, columns=["test", "time", "statistic", "df"]).set_index("test")
        return table.assign(pvalue=special.chdtrc(table["df"], table["statistic"]))

    def _estimands(self) -> pd.DataFrame:
        """Return one row an estimand, with the cell that it is of, and that of its control."""
        record, count = self._record, len(self._record.levels)
        own = [("control", 0)]
        own += [(name, arm) for arm in range(1, count) for name in ("treated", *_CONTRASTS)]
        rows = [
            (self.times[at], name, record.levels[arm], subgroup, at, k * count + arm, k * count)
            for k, subgroup in enumerate(record.subgroups)
            for at in range(len(self.times))
            for name, arm in own
        ]
        columns = ["time", "estimand", "arm", "subgroup", "at", "cell", "base"]
        return pd.DataFrame(rows, columns=columns)

    def _frame(self, alpha: float) -> pd.DataFrame:
        """Return the `estimate_frame` of the estimands, beside their names."""
        record, rows = self._record, self._estimands()
        at, cell, base = rows[["at", "cell", "base"]].to_numpy().T
        is_contrast = rows["estimand"].isin(_CONTRASTS).to_numpy()
        is_ratio = (rows["estimand"] == "ratio").to_numpy()
        own, control = record.means[at, cell], record.means[at, base]
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            # The ratio is taken on the log scale.
            value = np.where(is_ratio, np.log(own / control), own - control * is_contrast)
            up, down = np.where(is_ratio, [1 / own, 1 / control], [1 + 0 * own, is_contrast])

            def variance(matrix: Array) -> Array:
                spread = up**2 * matrix[at, cell, cell] + down**2 * matrix[at, base, base]
                return np.maximum(spread - 2 * up * down * matrix[at, cell, base], 0)

            error, df = np.sqrt(variance(record.covariance)), np.full(len(rows), np.inf)
            if record.between is not None:
                df = (record.n_imputations - 1) * (error**2 / variance(record.between)) ** 2
            z = np.where(is_contrast, value / error, np.nan)
            frame = estimate_frame(rows["estimand"].tolist(), value, error, z, alpha, df)
            frame, shown = frame.reset_index(drop=True), ["estimate", "ci_lower", "ci_upper"]
            frame.loc[is_ratio, shown] = np.exp(frame.loc[is_ratio, shown])
        frame["se"] *= np.where(is_ratio, frame["estimate"], 1)
        longest = (self.tau - self.times[at])[~is_contrast, None]
        frame.loc[~is_contrast, shown] = np.clip(frame[shown].to_numpy()[~is_contrast], 0, longest)
        return rows.iloc[:, :4].join(frame)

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
            ``mean_ci_upper`` and ``pvalue``, then the ``arm`` and the ``subgroup``, which without
            ``by`` is ``"all"``. The estimands are ``"control"``, and for each other arm
            ``"treated"``, the ``"difference"`` and the ``"ratio"``. The last two have a p-value,
            for no effect.
        """
        frame = self._frame(significance_level(alpha))
        frame = frame[["time", "estimand", *COLUMNS, "arm", "subgroup"]]
        names = ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]
        frame = frame.rename(columns=dict(zip(COLUMNS, names, strict=False)))
        frame.attrs["tau"] = self.tau
        return frame

    def _name(self, estimand: str, arm: str) -> str:
        control = self._record.levels[0]
        names = {"difference": f"{arm} less {control}", "ratio": f"{arm} over {control}"}
        return names.get(estimand, arm)

    def _tables(self, alpha: float) -> list[pd.DataFrame]:
        frame, tests, several = self._frame(alpha), self.tests, self.times.any()
        since = {time: f"from {time:g}, " * int(several) for time in self.times}
        frame.index = pd.Index(
            f"{since[time]}{estimand}: {self._name(estimand, arm)}"
            for time, estimand, arm in frame[["time", "estimand", "arm"]].to_numpy()
        )
        tables = [
            captioned(
                estimate_table(part, alpha, "estimate"),
                f"By {self.treatment}" + f", where {self.by} is {subgroup}" * bool(self.by),
            )
            for subgroup, part in frame.groupby("subgroup", sort=False)
        ]
        nulls = {"arms": "no arm differs", "subgroups": "the subgroups agree"}
        tests.index = pd.Index(since[time] + nulls[name] for name, time in tests["time"].items())
        if self.by or len(self._record.levels) > 2:
            tables.append(captioned(chi_squared_table(tests), "Tests of the differences"))
        names = {"level": self.treatment, "outcome_model": "outcome model", "subgroup": self.by}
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
        facts = {"Subjects": f"{self.nobs}", "Events": f"{self.n_events}"}
        facts |= {
            "Rows dropped": f"{self.n_dropped}",
            "Horizon (tau)": f"{self.tau:.6g}" + " days" * record.in_days,
        }
        counts = {"Clusters": record.n_clusters, "Imputations": record.n_imputations}
        facts |= {label: f"{count}" for label, count in counts.items() if count}
        notes = [f"Warning: {text}" for text in self.warnings]
        outcome = "life" if self.cause is None else outcome_in_words(self.cause)
        notes.append(
            f"Each arm's estimate is the mean {outcome} up to the horizon if all the "
            f"{'subgroup' if self.by else 'subjects'} had been in it."
        )
        if self.times.any():
            notes.append(
                f"From a later time it is the {outcome_in_words(self.cause)} of those who would be "
                "alive then. They differ between the arms, so that contrast describes, and is no "
                "causal effect."
            )
        title = title or f"Average treatment effect on restricted mean {outcome}"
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
