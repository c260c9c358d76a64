"""The stored means of an average effect, and the estimands and tests that follow from them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, special

from ..._core.arrays import Array
from ..._core.curves.group_means import GroupMeans, own_error, own_limits
from ..._core.curves.intervals import band_critical_value
from ..._core.curves.quantities import Target
from ..._tables.estimates import critical_value, estimate_frame
from ..rubin import barnard_rubin_df

_CONTRASTS = ("difference", "ratio")
_LIMITS = ["ci_lower", "ci_upper"]


@dataclass(frozen=True, eq=False)
class EffectRecord:
    """All that an average effect consists of. The field names are keys of the saved format.

    Attributes
    ----------
    levels, subgroups
        The arms, with the control first, and the values of the column ``by``.
    means, covariance
        Questions x cells, and questions x cells x cells. The questions count horizons within times,
        and the cells count arms within subgroups.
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
    which
        The name of the quantity that is averaged.
    horizons
        All of them, if they were given as a list. ``tau`` is the last.
    columns
        If several columns have subgroups, that of each subgroup. They share their subjects, and the
        covariance between them is not kept.
    support
        Questions x cells x the counts of `support_of`. Before format 10 there is none.
    over_horizons
        For each time and subgroup, the covariance of its arms within horizons.
    """

    formula: str
    treatment: str
    levels: list[str]
    by: str | None
    subgroups: list[str]
    times: Array
    tau: float
    unit: str | None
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
    which: str = "mrl"
    horizons: Array | None = None
    columns: list[str] | None = None
    support: Array | None = None
    over_horizons: Array | None = None

    @property
    def questions(self) -> Array:
        """The time and the horizon of each question."""
        return np.array(
            list(product(self.times, [self.tau] if self.horizons is None else self.horizons))
        )

    @property
    def subgroup_columns(self) -> list[Any]:
        """The column of each subgroup."""
        return self.columns or [self.by] * len(self.subgroups)

    @property
    def ceilings(self) -> Array:
        """The largest mean that each question can have."""
        return Target.of(self.which, *self.questions.T).ceiling

    @property
    def means_over_horizons(self) -> Array:
        """The means in the order of ``over_horizons``."""
        means = self.means.reshape(len(self.times), -1, len(self.subgroups), len(self.levels))
        return means.swapaxes(1, 2).reshape(len(self.times), len(self.subgroups), -1)

    def group_means(self, question: int) -> GroupMeans:
        """Return the means of all cells. Without their support, the tests are Wald's."""
        values = np.clip(self.means[question], 0, self.ceilings[question])
        support = (
            np.full((len(values), 3), np.inf) if self.support is None else self.support[question]
        )
        between = None if self.between is None else self.between[question]
        return GroupMeans(
            values,
            self.covariance[question],
            self.ceilings[question],
            support,
            len(self.levels),
            between,
            self.n_imputations,
        )


def side_by_side(records: list[EffectRecord]) -> EffectRecord:
    """Join the effects in the subgroups of several columns."""
    first = min(records, key=lambda each: each.n_dropped)

    def joined(name: str) -> Any:
        return np.concatenate([getattr(each, name) for each in records], axis=1)

    def listed(name: str) -> list[Any]:
        return [value for each in records for value in getattr(each, name)]

    notes = [note for note in listed("notes") if note in first.notes or "Rows dropped" not in note]
    notes += [
        f"The subgroups of {each.by} leave out more rows, for missing values: {each.n_dropped}."
        for each in records
        if each.n_dropped > first.n_dropped
    ]
    blocks = zip(*(each.covariance for each in records), strict=True)
    return replace(
        first,
        by=None,
        columns=listed("subgroup_columns"),
        subgroups=listed("subgroups"),
        covariance=np.array([linalg.block_diag(*own) for own in blocks]),
        counts={key: [x for each in records for x in each.counts[key]] for key in first.counts},
        notes=list(dict.fromkeys(notes)),
        warnings=list(dict.fromkeys(listed("warnings"))),
        cautions=listed("cautions"),
        chances=None,
        labels=None,
        **{name: joined(name) for name in ("means", "support", "over_horizons")},
    )


def effect_tests(record: EffectRecord) -> pd.DataFrame:
    """Test, for each column of subgroups, that no arm differs and that the subgroups agree."""
    arms, columns = np.diff(np.eye(len(record.levels)), axis=0), record.subgroup_columns
    means, rows = list(map(record.group_means, range(len(record.means)))), []
    for column in dict.fromkeys(columns):
        own = np.eye(len(columns))[[each == column for each in columns]]
        contrasts = {"arms": own, "subgroups": np.diff(own, axis=0)}
        rows += [
            (name, *question, column, *each.test(np.kron(contrast, arms)))
            for name, contrast in contrasts.items()
            for question, each in zip(record.questions, means, strict=True)
            if len(contrast)
        ]
    names = ["test", "time", "tau", "by", "statistic", "df", "pvalue"]
    return pd.DataFrame(rows, columns=names).set_index("test")


def _estimands(record: EffectRecord) -> pd.DataFrame:
    """Return one row an estimand, with its question, its cell, and the cell of its control."""
    count, own = len(record.levels), [("control", 0)]
    own += [(name, arm) for arm in range(1, count) for name in ("treated", *_CONTRASTS)]
    rows = [
        (*question, name, record.levels[arm], column, subgroup, at, k * count + arm, k * count)
        for k, (column, subgroup) in enumerate(
            zip(record.subgroup_columns, record.subgroups, strict=True)
        )
        for at, question in enumerate(record.questions)
        for name, arm in own
    ]
    columns = ["time", "tau", "estimand", "arm", "by", "subgroup", "at", "cell", "base"]
    return pd.DataFrame(rows, columns=columns)


def _band_levels(record: EffectRecord, rows: pd.DataFrame, slopes: Array, alpha: float) -> Array:
    """Return the level at which each row's interval must be, to hold at all horizons at once."""
    assert record.horizons is not None and record.over_horizons is not None
    levels, count, arms = np.empty(len(rows)), len(record.horizons), np.eye(len(record.levels))
    lines = rows.assign(start=rows["at"] // count).groupby(["start", "cell", "estimand"]).indices
    for own in lines.values():
        at, cell = rows[["at", "cell"]].to_numpy()[own[0]]
        subgroup, arm = divmod(cell, len(arms))
        gradient = linalg.block_diag(
            *np.nan_to_num(slopes[own], posinf=0, neginf=0) @ arms[[arm, 0]]
        )
        covariance = gradient @ record.over_horizons[at // count, subgroup] @ gradient.T
        levels[own] = 2 * special.ndtr(-band_critical_value(covariance, alpha))
    return levels


def _reported_covariance(record: EffectRecord) -> Array:
    """Return the covariance, in which a mean that shows no spread has that of its interval."""
    covariance, cells = record.covariance.copy(), np.arange(record.means.shape[1])
    if record.support is not None:
        own = record.means, covariance[:, cells, cells], record.support[..., 0]
        covariance[:, cells, cells] = own_error(record.which, *own, record.ceilings[:, None]) ** 2
    return covariance


def _allow_for_few_events(record: EffectRecord, frame: pd.DataFrame) -> pd.DataFrame:
    """Put score tests and their limits in place of Wald's, where an arm is too small for those."""
    columns = [*_LIMITS, "pvalue", "statistic"]
    found, means = (
        frame[columns].to_numpy(copy=True),
        list(map(record.group_means, range(len(record.means)))),
    )
    asked = frame[["estimand", "at", "cell", "base", "level", "df"]].itertuples(index=False)
    for row, (estimand, at, cell, base, level, df) in zip(found, asked, strict=True):
        own, is_contrast = means[at], estimand in _CONTRASTS
        contrast = own.pair(cell, base) if is_contrast else np.eye(len(own.values))[[cell]]
        if not own.have_few_events(contrast):
            continue
        if is_contrast:
            limits = own.ratio_limits if estimand == "ratio" else own.difference_limits
            statistic, _, pvalue = own.test(contrast)
            sign = np.sign(contrast @ own.values).item()
            row[:] = *limits(cell, base, level), pvalue, sign * np.sqrt(statistic)
        else:
            mean = own.values[cell], own.covariance[cell, cell], own.support[cell, 0], own.ceiling
            row[:2] = own_limits(record.which, *mean, critical_value(level, df))
    return frame.assign(**dict(zip(columns, found.T, strict=True)))


def estimates_of(record: EffectRecord, alpha: float, simultaneous: bool = False) -> pd.DataFrame:
    """Return the `estimate_frame` of the estimands, beside their names."""
    rows = _estimands(record)
    at, cell, base = rows[["at", "cell", "base"]].to_numpy().T
    is_contrast = rows["estimand"].isin(_CONTRASTS).to_numpy()
    is_ratio = (rows["estimand"] == "ratio").to_numpy()
    own, control = record.means[at, cell], record.means[at, base]
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        # The ratio is taken on the log scale.
        value = np.where(is_ratio, np.log(own / control), own - control * is_contrast)
        up, down = np.where(is_ratio, [1 / own, 1 / control], [np.ones(len(own)), is_contrast])

        def variance(matrix: Array) -> Array:
            spread = up**2 * matrix[at, cell, cell] + down**2 * matrix[at, base, base]
            return np.maximum(spread - 2 * up * down * matrix[at, cell, base], 0)

        error, df = np.sqrt(variance(_reported_covariance(record))), np.full(len(rows), np.inf)
        if record.between is not None:
            df = barnard_rubin_df(variance(record.between) / error**2, record.n_imputations, np.inf)
        z, level = np.where(is_contrast, value / error, np.nan), np.full(len(rows), alpha)
        if simultaneous and record.horizons is not None:
            level = _band_levels(record, rows, np.column_stack([up, -down]), alpha)
        frame = estimate_frame(rows["estimand"].tolist(), value, error, z, level, df)
        frame, shown = frame.reset_index(drop=True), ["estimate", *_LIMITS]
        frame.loc[is_ratio, shown] = np.exp(frame.loc[is_ratio, shown])
    frame["se"] *= np.where(is_ratio, frame["estimate"], 1)
    longest = record.ceilings[at][~is_contrast, None]
    frame.loc[~is_contrast, shown] = np.clip(frame[shown].to_numpy()[~is_contrast], 0, longest)
    return _allow_for_few_events(record, rows.join(frame).assign(level=level, df=df))
