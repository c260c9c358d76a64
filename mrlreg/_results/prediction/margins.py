"""Average marginal effects on remaining life, and their part of a summary."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..._caller import warn
from ..._core.arrays import Array
from ..._core.curves.quantities import Target
from ..._core.curves.surface import MeanSurface
from ..._core.data.whitening import WhitenedSample
from ..._core.questions import average_contrasts
from ..._input.dataset import Dataset
from ..._input.options import significance_level
from ..._tables.estimates import COLUMNS, captioned, estimate_frame, estimate_table
from ..._tables.summary import ShownAsSummary, Summary
from ...exceptions import ExtrapolationWarning
from .changes import Changes, NamedContrast, contrast_of, designs_to_compare
from .corrected import Correction
from .horizon import UNTELLING_NAMES
from .spans import counted_from, left_out_at_zero, warn_of_span


def outcome_in_words(cause: Any, competing: bool = False) -> str:
    """Name what is counted: the time lost to a cause, the time that all leave, or plain life."""
    if cause is not None:
        return f"time lost to {'' if isinstance(cause, str) else 'cause '}{cause}"
    return "time left free of every cause" if competing else "remaining life"


def outcome_of(dataset: Dataset, cause: Any) -> str:
    """Name what an answer about some data counts."""
    return outcome_in_words(cause, dataset.causes is not None and dataset.causes.chosen is None)


def sentence_case(text: str) -> str:
    """Start with a capital, and leave the user's own words as they are."""
    return text[0].upper() + text[1:]


def effect_note(cause: Any) -> str:
    """Say how to read a table of effects."""
    reading = "gain in remaining life if everybody made that change, so positive means longer life"
    if cause is not None:
        reading = "change in time lost if everybody made that change, so positive means more lost"
    return f"An effect is the average {reading}. Numbers move between their quartiles."


class MarginalEffects(ShownAsSummary):
    """Average changes in remaining life, from ``get_margeff``.

    Attributes
    ----------
    margeff, margeff_se, tvalues, pvalues : Series
        Effects in time units, their standard errors, z statistics and p-values. The last two are
        NaN for a penalised fit's own effects.
    margeff_cov : DataFrame
        The covariance of the effects.
    time, tau : float
        The time survived and the horizon.
    cause
        The label of the cause whose time lost changes, or None for remaining life.
    corrected : bool
        Whether the effects were corrected for the model's error, or rest on the model.
    """

    def __init__(
        self,
        names: list[str],
        values: Array,
        covariance: Array,
        time: float,
        tau: float,
        tested: bool = True,
        stated: bool = False,
        changes: list[str] | None = None,
        df: Array | float = np.inf,
        cause: Any = None,
        corrected: bool = False,
    ) -> None:
        self.corrected = corrected
        self._changes, self._df, self.cause = changes or names, df, cause
        self.time, self.tau, self._tested, self._stated = time, tau, tested, stated
        self.margeff = pd.Series(values, names, dtype=float)
        self.margeff_cov = pd.DataFrame(covariance, names, names)
        self.margeff_se = pd.Series(np.sqrt(np.diag(covariance)), names)
        self.tvalues = self.margeff / (self.margeff_se if tested else np.nan)
        self.pvalues = self._frame(0.05)["pvalue"].rename(None)

    def _state(self) -> dict[str, Any]:
        """Return the arguments that rebuild this. Their names are keys of the saved format."""
        return {
            "names": list(self.margeff.index),
            "values": self.margeff.to_numpy(),
            "covariance": self.margeff_cov.to_numpy(),
            "time": self.time,
            "tau": self.tau,
            "tested": self._tested,
            "stated": self._stated,
            "changes": self._changes,
            "cause": self.cause,
            "corrected": self.corrected,
        }

    def _frame(self, alpha: float) -> pd.DataFrame:
        values = self.margeff, self.margeff_se, self.tvalues
        return estimate_frame(
            list(self.margeff.index), *values, significance_level(alpha), self._df
        )

    def _numbers(self, alpha: float) -> pd.DataFrame:
        """Return the effects as a result's ``summary_frame`` does."""
        frame = self._frame(alpha)[COLUMNS]
        frame.attrs.update(time=self.time, tau=self.tau, changes=list(self._changes))
        frame.attrs.update(corrected=self.corrected)
        frame.attrs.update({} if self.cause is None else {"cause": self.cause})
        return frame

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the lower and upper limit of each effect at level 1 - ``alpha``."""
        return self._frame(alpha)[["ci_lower", "ci_upper"]].set_axis([0, 1], axis=1)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the effects, with intervals at level 1 - ``alpha``, as a table."""
        frame = self._frame(alpha)[
            ["estimate", "se", "statistic", "pvalue", "ci_lower", "ci_upper"]
        ]
        return frame.set_axis(
            ["dy/dx", "Std. Err.", "z", "Pr(>|z|)", "Conf. Int. Low", "Conf. Int. Hi."], axis=1
        )

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the effects, with intervals at level 1 - ``alpha``, as a report."""
        label = "effect" if self._stated else "dy/dx"
        table = estimate_table(self._frame(alpha), alpha, label, self._tested)
        facts = {"Time survived": f"{self.time:g}", "Horizon (tau)": f"{self.tau:g}"}
        outcome = outcome_in_words(self.cause)
        note = (
            f"dy/dx is the average change in {outcome}, in time units, per unit or against "
            "the base level. A slope holds for small changes alone, above all under a logarithm: "
            "change='quartiles' gives the effect of a large one."
        )
        if self._stated:
            note = (
                f"An effect is the average change in {outcome}, in time units, if everybody "
                "moved from the one value, or the base level, to the other."
            )
        notes = [note]
        if not self._tested:
            notes.append("A penalty shrinks these effects towards 0, so they have no p-values.")
        title = "Average marginal effects" + ", corrected for the model's error" * self.corrected
        return Summary(title, "", facts, [table], notes)


def marginal_effects(
    dataset: Dataset,
    used: WhitenedSample,
    surface: MeanSurface,
    time: float,
    tau: float,
    changes: Changes | None,
    tested: bool,
    cause: Any,
    correction: Correction | None,
) -> MarginalEffects:
    """Average each covariate's contrasts over the rows that the fit used."""
    dataset.coding.refuse_if_changed()
    warn_of_span(dataset, time, tau)
    since = counted_from(dataset, time)
    names: list[str] = []
    in_words: list[str] = []

    def moves(rows: Array) -> Iterator[tuple[list[int], NamedContrast]]:
        for columns, moved in designs_to_compare(dataset.coding, used.whitening, changes):
            names.append(moved.name)
            in_words.append(moved.change)
            yield columns, moved.of_rows(rows)

    values: Array = np.zeros(0)
    covariance: Array = np.zeros((0, 0))
    rows, sample = dataset.order[used.retained], used.sample
    if correction is not None:
        values, covariance = correction.effects(moves(rows[correction.rows]))
    elif dataset.coding.names:
        alive, weight = sample.followed_past(since), np.zeros(len(rows))
        weight[alive] = sample.weight[alive]
        listed = list(moves(rows))
        pairs = (contrast_of(used, *move) for move in listed)
        target = Target.of("mrl" if cause is None else "time_lost", np.array([time]), tau)
        values, covariance = average_contrasts(surface, pairs, len(listed), target, weight)
    if np.isnan(values).any():
        warn(
            f"Some effects are NaN: no similar subjects are at risk at time {time:g}. With "
            "delayed entry, pass a later time.",
            ExtrapolationWarning,
        )
    stated, corrected = changes is not None, correction is not None
    return MarginalEffects(
        names,
        values,
        covariance,
        time,
        tau,
        tested or corrected,
        stated,
        in_words,
        cause=cause,
        corrected=corrected,
    )


def span_in_words(dataset: Dataset, time: float, tau: float, of_everybody: bool = False) -> str:
    """Say over which times life is counted, in what unit, and if not for everybody for whom."""
    column = dataset.response["time"]
    unit = "time units" if column in UNTELLING_NAMES else f"the units of {column}"
    text = f"from {time:.6g} up to {tau:.6g}, in {'days' if dataset.in_days else unit}"
    if not time and not of_everybody and left_out_at_zero(dataset):
        text += ", for those who outlive time 0"
    return text


def effects_table(effects: MarginalEffects, dataset: Dataset, alpha: float) -> pd.DataFrame:
    """Format the effects. The heading says if they could not be corrected."""
    frame = effects._frame(alpha).set_axis(effects._changes)
    span = span_in_words(dataset, effects.time, effects.tau)
    table = estimate_table(frame, alpha, "effect", effects._tested)
    caveat = "" if effects.corrected else ". They rest on the model"
    return captioned(table, f"Effects on {outcome_of(dataset, effects.cause)} {span}{caveat}")


def mean_table(labels: list[str], frame: pd.DataFrame, alpha: float, label: str) -> pd.DataFrame:
    """Format a prediction's ``summary_frame``."""
    values = frame[["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]].to_numpy()
    return estimate_table(pd.DataFrame(values, labels, COLUMNS[:4]), alpha, label, False)
