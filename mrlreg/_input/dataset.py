"""A model's data: clean arrays, and what it takes to read new data alike."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._core.data.sample import Sample
from .._core.variance.sparse_data import SparseDirection, sparse_directions
from .designs.causes import Causes, focus_of
from .designs.landmarks import Landmarks
from .designs.period import Period
from .designs.strata import StrataCoding
from .formula.coding import Coding
from .formula.flexible import Flexible
from .response import SurvCall
from .sample_summary import REMOVED, SampleSummary
from .sharing import Subjects, in_place_of, shared_coding
from .time_unit import usual_unit

# The fields that hold only names and counts. They are saved under their own names, and are shared.
DESCRIPTION = (
    "formula",
    "response",
    "surv_columns",
    "design_options",
    "dropped",
    "in_days",
    "mixed_censoring",
    "stated_unit",
)


@dataclass(frozen=True, eq=False)
class Dataset:
    """Clean arrays, and what is needed to label them and to read new data alike.

    Attributes
    ----------
    order
        ``sample`` holds the kept rows in this order.
    labels
        The index of the kept rows, in the user's order.
    response
        Shown name of each of ``time``, ``event`` and ``entry`` that was given.
    surv, surv_columns
        How to compute the response of new data; None for a model built from arrays.
    design_options
        Shown name of each of the weights, ``groups``, ``id`` and ``censoring_strata`` given.
    dropped
        Number of rows left out, by reason.
    warnings
        The text of each warning that reading gave.
    n_continued
        The number of rows that continue another, if they are pieces of longer histories.
    landmarks
        With these, the kept rows are the stacked ones, and ``dropped`` counts subjects.
    period
        With this, the rows are those at risk at its time, censored at its horizon.
    causes
        The values of the status, if it tells causes apart.
    mixed_censoring
        The name of a status of which the formula counts several values as censoring.
    stated_unit
        The unit of time that the user named.
    """

    sample: Sample
    order: Array
    labels: pd.Index
    coding: Coding
    formula: str | None
    response: dict[str, str]
    surv: SurvCall | None
    surv_columns: dict[str, str]
    design_options: dict[str, str]
    dropped: dict[str, int]
    in_days: bool
    warnings: list[str] = field(default_factory=list)
    stored_summary: SampleSummary | None = None
    strata: StrataCoding | None = None
    landmarks: Landmarks | None = None
    n_continued: int = 0
    period: Period | None = None
    causes: Causes | None = None
    mixed_censoring: str | None = None
    stated_unit: str | None = None

    @property
    def unit(self) -> str | None:
        """The unit of time, if it was stated, or if durations or the column's name tell it."""
        return self.stated_unit or ("days" if self.in_days else usual_unit(self.response["time"]))

    @property
    def has_rows(self) -> bool:
        """False once ``remove_data`` has put `REMOVED` in place of the sample, order and labels."""
        return self.sample is not REMOVED

    @cached_property
    def sample_summary(self) -> SampleSummary:
        """The counts and times that describe the rows."""
        return self.stored_summary or SampleSummary.of(self.sample)

    @cached_property
    def sparse_directions(self) -> list[SparseDirection]:
        """The levels and combinations of columns that few events support."""
        sample = self.sample.counting(self.sample.counted).linear_part
        # Penalised columns come last, and need no events.
        padding = 0, len(self.coding.departures.penalised)
        found = sparse_directions(sample, self.coding.terms.values())
        return [replace(each, weights=np.pad(each.weights, padding)) for each in found]

    @property
    def lost_to(self) -> Any:
        """The label of the cause whose time lost is the outcome, or None."""
        focus = focus_of(self.causes)
        return None if self.causes is None or focus is None else self.causes.labels[focus]

    def of_cause(self, place: int) -> Dataset:
        """Return the data of one cause's hazard, for which the others are censoring."""
        assert self.causes is not None
        sample = self.sample
        if self.has_rows:
            sample = sample.counting(np.asarray(sample.cause == place))
        causes = replace(self.causes, chosen=place, others_censored=True)
        return replace(self, sample=sample, causes=causes)

    def with_causes_seen(self) -> Dataset:
        """Leave out any cause that none of the rows has."""
        if self.causes is None or self.sample.cause is None:
            return self
        causes, codes = self.causes.among(self.sample.cause)
        return replace(self, causes=causes, sample=replace(self.sample, cause=codes))

    def without_rows(self) -> Dataset:
        """Return what is needed to read new data, and to describe the rows."""
        subjects = Subjects.of(self.sample, self.order, self.labels, bool(self.n_continued))
        if self.strata and self.sample.strata:
            labels = np.array(self.strata.labels)[self.unsorted(self.sample.strata.codes)]
            subjects.refuse_telling_levels(pd.Series(labels), self.strata.name)
        # Each field is named, so that a new one stays out until it is known to be safe.
        return Dataset(
            sample=REMOVED,
            order=REMOVED,
            labels=REMOVED,
            coding=shared_coding(self.coding, outside_terms(self.surv, self.strata), subjects),
            surv=self.surv,
            warnings=in_place_of(self.warnings),
            stored_summary=self.sample_summary,
            strata=self.strata,
            landmarks=self.landmarks,
            n_continued=self.n_continued,
            period=self.period,
            causes=self.causes,
            **{name: getattr(self, name) for name in DESCRIPTION},
        )

    def of_sample(self, sample: Sample, columns: list[int]) -> Dataset:
        """Return a data set of some rows of ``sample``, with some design columns as its terms."""
        aliases = {f"_mrl{k}_": self.coding.names[k] for k in columns}
        coding = Coding(" + ".join(aliases) or "1", aliases, "formulaic", {})
        exog = coding.learn(pd.DataFrame(sample.exog[:, columns], columns=list(aliases)))
        rows = pd.RangeIndex(len(sample))
        own = replace(sample.with_columns(columns), exog=exog)
        coding.departures = own.departures
        part = {"sample": own, "order": rows.to_numpy(), "labels": rows}
        smaller = replace(self, coding=coding, formula=None, warnings=[], dropped={}, **part)
        return smaller.with_causes_seen()

    def with_departures(
        self, smooth: list[int], timings: list[list[int]], pairs: Sequence[list[int]] = ()
    ) -> Dataset:
        """Return the data with these columns as smooth terms, time-varying terms and products."""
        sample, coding = self.sample, copy(self.coding)
        coding.add(Flexible.of(sample.exog, sample.frequency, smooth, timings, list(pairs)))
        exog, variables = coding.flexible(sample.exog), coding.numbers(self.order)
        own = replace(sample, exog=exog, variables=variables, departures=coding.departures)
        return replace(self, sample=own, coding=coding)

    @property
    def n_linear(self) -> int:
        """The number of columns that are no penalised departures."""
        return len(self.coding.names) - len(self.coding.departures.penalised)

    @property
    def residual_df(self) -> float:
        """The events less the coefficients, as R's mice counts the df of a Cox model."""
        return float(max(self.sample_summary.n_events - self.n_linear, 1))

    def unsorted(self, values: Array) -> Array:
        """Put values for the rows of ``sample`` back in the user's order."""
        restored = np.empty_like(values)
        restored[self.order] = values
        return restored

    @property
    def shown_formula(self) -> str:
        """The formula, or for arrays the one that they amount to."""
        return self.formula or f"{self.response_name} ~ {' + '.join(self.coding.terms) or 1}"

    @property
    def response_name(self) -> str:
        names = (self.response[k] for k in ("entry", "time", "event") if k in self.response)
        return f"Surv({', '.join(names)})"


def outside_terms(surv: SurvCall | None, strata: StrataCoding | None) -> list[str]:
    """Return the expressions of a formula that are no covariates."""
    return [*(surv.expressions if surv else []), *(strata.expressions if strata else [])]
