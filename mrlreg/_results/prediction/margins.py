"""Average marginal effects as a result, and their part of a summary."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._core.curves.quantities import quantity_of
from ..._input.dataset import Dataset
from ..._input.options import significance_level
from ..._input.time_unit import at_time, time_in_words
from ..._tables.estimates import (
    COLUMNS,
    captioned,
    estimate_frame,
    estimate_table,
    two_sided_pvalue,
)
from ..._tables.summary import ShownAsSummary, Summary
from .horizon import unit_or_column
from .spans import left_out_at_zero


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
    return (
        f"An effect is the average {reading}. For a numeric variable, the change is from its "
        "lower quartile to its upper one."
    )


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
    which : str
        The quantity that changes. With ``by``, the Series are indexed by the group and the effect.
    """

    # Effects that were pickled without it.
    _residual_df = np.inf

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
        about: dict[str, Any] | None = None,
        groups: pd.Index | None = None,
        residual_df: float = np.inf,
    ) -> None:
        self._residual_df = residual_df
        self.corrected, self._about, self._groups, self._names = (
            corrected,
            about or {},
            groups,
            names,
        )
        self.which = self._about.get("which", "mrl" if cause is None else "time_lost")
        self._changes, self._df, self.cause = changes or names, df, cause
        labels = pd.Index(names)
        if groups is not None:
            levels = groups.repeat(len(names)).to_frame(index=False).items()
            arrays = [*(level for _, level in levels), names * len(groups)]
            labels = pd.MultiIndex.from_arrays(arrays, names=[*groups.names, None])
        self.time, self.tau, self._tested, self._stated = time, tau, tested, stated
        self.margeff = pd.Series(values, labels, dtype=float)
        self.margeff_cov = pd.DataFrame(covariance, labels, labels)
        self.margeff_se = pd.Series(np.sqrt(np.diag(covariance)), labels)
        self.tvalues = self.margeff / (self.margeff_se if tested else np.nan)
        self.pvalues = pd.Series(two_sided_pvalue(self.tvalues.to_numpy(), df), labels)

    def _state(self) -> dict[str, Any]:
        """Return the arguments that rebuild this. Their names are keys of the saved format."""
        return {
            "names": list(self._names),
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
        labels = self.margeff.index
        frame = estimate_frame(list(map(str, labels)), *values, significance_level(alpha), self._df)
        return frame.set_axis(labels)

    @property
    def _subject(self) -> dict[str, Any]:
        """All that two sets of effects must share to be estimates of one thing."""
        own = {"changes": list(self.margeff.index), "time": self.time, "tau": self.tau}
        return {"kind": "MarginalEffects"} | self._about | own | {"correction": self.corrected}

    @property
    def _unit(self) -> str | None:
        return self._about.get("unit")

    def _outcome(self) -> str:
        """Name what changes, and in what unit."""
        if not (quantity := quantity_of(self.which)).ends_at_horizon:
            of_cause = "" if self.cause is None else f" of {self.cause}"
            return f"the {quantity.label.lower()}{of_cause} {at_time(self.time, self._unit)}"
        discount, value = self._about.get("discount or value", (0, None))
        outcome = f"{'discounted ' if discount else ''}{outcome_in_words(self.cause)}"
        if self.which == "quantile":
            outcome = f"the {self._about['q']:g} quantile of {outcome}"
        return (
            f"{outcome}, in {self._unit or 'time units'}"
            if value is None
            else f"the value of {outcome}"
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
        frame = self._frame(alpha)
        if self._groups is not None:
            frame.index = [", ".join(map(str, labels)) for labels in frame.index]
        table, outcome = estimate_table(frame, alpha, label, self._tested), self._outcome()
        time, tau = (time_in_words(each, self._unit) for each in (self.time, self.tau))
        facts = {"Time survived": time, "Horizon (tau)": tau}
        if not quantity_of(self.which).ends_at_horizon:
            facts = {"Time": time}
        note = (
            f"dy/dx is the average change in {outcome}, per unit or against the base level. A "
            "slope holds for small changes alone, above all under a logarithm: "
            "change='quartiles' gives the effect of a large one."
        )
        if self._stated:
            note = (
                f"An effect is the average change in {outcome}, if everybody moved from the one "
                "value, or the base level, to the other."
            )
        notes = [note]
        if not self._tested:
            notes.append("A penalty shrinks these effects towards 0, so they have no p-values.")
        title = "Average marginal effects" + ", corrected for the model's error" * self.corrected
        return Summary(title, "", facts, [table], notes)


def span_in_words(dataset: Dataset, time: float, tau: float, of_everybody: bool = False) -> str:
    """Say over which times life is counted, in what unit, and if not for everybody for whom."""
    column = unit_or_column(dataset)
    unit = dataset.unit or (f"the units of {column}" if column else "time units")
    text = f"from {time:.6g} up to {tau:.6g}, in {unit}"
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
