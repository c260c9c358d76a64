"""A checked request for predictions, and its evaluation."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._caller import warn
from ..._core.arrays import Array
from ..._core.curves.quantities import ARRAY_FIELDS, FROM_BIRTH, Estimates, Target
from ..._core.curves.surface import MeanSurface
from ..._input.dataset import Dataset
from ..._input.options import count_rows
from ..._input.response import END_ROUNDING
from ...exceptions import ExtrapolationWarning
from .horizon import Horizon
from .spans import warn_of_span
from .valuation import Valuation

# Proportion of a remaining life that may come from past the last similar subject without a warning.
MAX_EXTRAPOLATED = 0.25


@dataclass(frozen=True, eq=False)
class Query:
    """Where and what to predict.

    Attributes
    ----------
    points
        Whitened covariates, NaN where missing, and last the number of any stratum.
    times
        A grid shared by the rows, or an (n, 1) array of their own times.
    index_error
        Whether the index is estimated from covariates, and so uncertain.
    given
        A time that was survived, or an (n, 1) array of them.
    q
        The proportion that defines a quantile.
    earliest
        If nobody is at risk at time 0, a time at which many are.
    dataset, strata
        The fitted data, if the user is to be warned of what their follow-up lacks, and an (n, 1)
        array of the points' strata.
    cause
        The label of the cause that is asked about, if any.
    further
        Ends a warning about the horizon.
    valuation
        What a unit of time is worth.
    """

    points: Array
    labels: pd.Index
    times: Array
    horizon: Horizon
    which: str
    index_error: bool
    given: Array | float = FROM_BIRTH
    q: float | None = None
    earliest: float = 0.0
    dataset: Dataset | None = None
    strata: Array | None = None
    cause: Any = None
    further: str = ""
    valuation: Valuation = Valuation()  # noqa: RUF009 (it is immutable)

    @cached_property
    def target(self) -> Target:
        """What is asked, whether or not the data reach it."""
        target = Target.of(self.which, self.times, self.horizon.at(self.times), self.given)
        if self.dataset is None:
            return target
        reached = replace(target, tau=np.minimum(target.tau, self.horizon.tau))
        return replace(target, clock=self.valuation.clock(reached, self.dataset.sample_summary.end))

    @property
    def asked(self) -> Target:
        """The same, cut at the last time that the surface knows."""
        return self.target.map(lambda times: np.minimum(times, self.horizon.tau))

    @property
    def factor(self) -> Array:
        """What turns a surface's answers into each row's present value."""
        return self.valuation.factor(self.target)

    @property
    def grid(self) -> Array:
        """The time of each row and column."""
        return np.broadcast_to(self.times, (len(self.points), self.times.shape[-1]))

    @property
    def complete(self) -> Array:
        """The rows with no missing input."""
        missing = np.isnan(self.times + self.given).any(axis=-1)
        return np.asarray(np.isfinite(self.points).all(axis=1) & ~missing)

    @property
    def late(self) -> Array:
        """Marks the times that the data do not reach."""
        marks = self.horizon.passed(self.target) | self.horizon.outside_landmarks(self.target)
        return np.broadcast_to(marks, self.grid.shape)

    @property
    def notes(self) -> dict[str, float]:
        """The horizon or the window, and any proportion, for a table's ``attrs``."""
        tau, window, _ = self.horizon
        notes = {"tau": tau} if window is None else {"window": window.length}
        if self.valuation.discount:
            notes["discount"] = self.valuation.discount
        return notes if self.q is None else notes | {"q": self.q}

    @property
    def about(self) -> dict[str, Any]:
        """What is asked, beside the subjects and the times. Answers that are pooled share it."""
        return {
            "outcome": self.dataset and self.dataset.response_name,
            "unit": self.dataset and self.dataset.unit,
            "which": self.which,
            "cause": self.cause,
            "given": np.ravel(self.given).tolist(),
            "q": self.q,
            "discount or value": self.valuation.described(self.target),
        }

    def frame(self, columns: Mapping[str, Array]) -> pd.DataFrame:
        """Lay rows x times arrays out as one row a subject and time."""
        flat = {name: np.ravel(values) for name, values in {"time": self.grid, **columns}.items()}
        each = self.grid.shape[1]
        return pd.DataFrame(
            flat, index=self.labels.copy() if each == 1 else self.labels.repeat(each)
        )

    def evaluate(self, surface: MeanSurface) -> Estimates:
        """Predict where the data allow it; elsewhere give NaN, and say why."""
        covered, late = self.complete & surface.covers(self.points), self.late
        found = None
        if covered.any():
            rows = slice(None) if covered.all() else covered
            found = surface.evaluate(self.points[rows], self.asked.of_rows(rows), self.index_error)
        whole = covered.all() and not late.any()
        estimates = found if found and whole else self._padded(found, covered, late)
        if np.any(self.given > self.times):
            # Survival to a time that is already past is certain.
            certain = np.where(self.given > self.times, np.inf, estimates.count)
            estimates = replace(estimates, count=certain)
        self.explain(np.isnan(estimates.value), estimates.extrapolated, covered)
        self.warn_past_stratum(estimates.value * self.target.clock.is_plain)
        is_valued = self.valuation.discount or self.valuation.value is not None
        return estimates.scaled(self.factor) if is_valued else estimates

    def _padded(self, found: Estimates | None, covered: Array, late: Array) -> Estimates:
        """Put the covered rows back among the others, with NaN wherever there is no answer."""
        arrays = {name: np.full(late.shape, np.nan) for name in ARRAY_FIELDS}
        for name, array in arrays.items() if found else ():
            array[covered] = getattr(found, name)
            array[late] = np.nan
        return Estimates(self.which, **arrays)

    @property
    def _is_from_unseen_birth(self) -> bool:
        from_birth = self.target.quantity.starts_at_given and np.isneginf(self.given).all()
        return bool(self.earliest and from_birth)

    @property
    def _when_at_risk(self) -> str:
        if not self.earliest:
            return "With delayed entry, ask for a later time."
        remedy = "ask for a later time, such as times="
        if self.target.quantity.starts_at_given:
            remedy = (
                "survival from then cannot be estimated: count from a later time, such as given="
            )
        return f"Nobody is at risk at time 0, so {remedy}{self.earliest:.4g}."

    def warn_past_stratum(self, values: Array) -> None:
        """Warn of answers about times that only other strata were followed to."""
        stratum_ends = self.dataset and self.dataset.sample_summary.stratum_ends
        if not stratum_ends or self.strata is None:
            return
        ends = np.array(stratum_ends)[np.nan_to_num(self.strata).astype(int)]
        # Where a quantile is reached, or where a remaining life ends on average.
        ahead = values * (self.target.quantity.ends_at_horizon and self.cause is None)
        past = self.grid + ahead > ends * (1 + END_ROUNDING)
        if (rows := past.any(axis=1)).any():
            warn(
                f"In {count_rows(rows.sum())}, the answer lies past the end of that stratum's own "
                f"follow-up, which is as early as {ends[rows].min():g}, and is extrapolated. Ask "
                "about earlier times, or merge strata.",
                ExtrapolationWarning,
            )

    def explain(self, unanswered: Array, extrapolated: Array, covered: Array) -> None:
        """Warn of each reason for a missing or doubtful answer."""
        complete, late = self.complete, self.late
        outside = np.broadcast_to(self.horizon.outside_landmarks(self.target), late.shape)
        unseen = unanswered & ~late & covered[:, None]
        extrapolating = (extrapolated > MAX_EXTRAPOLATED) & ~unseen
        past = "A time is at or past the horizon tau ="
        if self.horizon.window is not None:
            past = "A time plus the window is past the end of follow-up at"
        reasons = [
            (
                complete & ~covered,
                "The index lies far outside the data in {}, so the prediction is NaN.",
            ),
            (
                complete & (late & ~outside).any(axis=1),
                f"{past} {self.horizon.tau:g} in {{}}, so the prediction is NaN.{self.further}",
            ),
            (
                unseen.any(axis=1),
                "In {}, the data have no similar subject at risk at the time asked for, or the "
                "model gives no positive remaining life there, so the prediction is NaN. "
                + self._when_at_risk,
            ),
            (
                extrapolating.any(axis=1),
                "In {}, over a quarter of the remaining life lies past the last similar "
                "subject's exit, and is extrapolated. Choose a shorter horizon tau, or window."
                + self.further,
            ),
            (
                (~unanswered).any(axis=1) & self._is_from_unseen_birth,
                "In {}, survival is counted from the first entry. " + self._when_at_risk,
            ),
        ]
        if (marks := self.horizon.landmarks) is not None:
            text = (
                f"The model answers from times {marks.times[0]:g} to {marks.times[-1]:g}, its "
                f"first and last landmarks, and up to {marks.window:g} ahead. The question is "
                "outside that in {}, so the prediction is NaN. For other times, fit again with "
                "landmarks= that span them."
            )
            reasons.append((complete & outside.any(axis=1), text))
        for rows, text in reasons:
            if rows.any():
                warn(text.format(count_rows(rows.sum())), ExtrapolationWarning)
        if self.dataset is not None:
            span = np.where(unanswered, np.nan, self.target.start), self.target.stop
            warn_of_span(self.dataset, *span, self.strata, self.target.quantity.ends_at_horizon)
