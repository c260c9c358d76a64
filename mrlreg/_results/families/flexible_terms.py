"""Smooth and time-varying terms in a fit's tests and tables."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ..._input.formula.coding import Coding
from ...exceptions import InputError
from ..contract import State

DEPARTURE_NOTE = (
    "For s() and tv(), df is the effective number of coefficients. A small p-value under "
    "departure says that the plain term would not be enough. See plot_terms."
)
_SMOOTH_NOTE = "A smooth term has no single coefficient or hazard ratio."
_TIMING_NOTE = "The coefficient and hazard ratio of a term in tv() are averages over the events."


class Line(NamedTuple):
    """A line in a table of terms: its label, its term, and its place among the departures."""

    label: str
    term: str
    kind: str | None = None
    place: int = 0


def lines_of(coding: Coding) -> list[Line]:
    """Return a line for each plain term, and for each call of ``s()`` or ``tv()``."""
    shapes, timings = list(coding.departures.shapes), [own[0] for own in coding.departures.timings]
    lines = []
    for term, (first, *_) in coding.terms.items():
        own = [
            Line(f"{call}({term})", term, kind, firsts.index(first))
            for call, kind, firsts in (("s", "shapes", shapes), ("tv", "timings", timings))
            if first in firsts
        ]
        lines += own or [Line(term, term)]
    return lines


def term_labels(coding: Coding) -> list[str]:
    """Return the label of each term's first line."""
    return list({line.term: line.label for line in reversed(lines_of(coding))}.values())[::-1]


def with_departures(tests: pd.DataFrame, coding: Coding, departed: State) -> pd.DataFrame:
    """Add each departure to the test of its term, and give it a p-value of its own."""
    lines, rows = lines_of(coding), []
    for line in lines:
        columns = set(coding.terms[line.term]).difference(coding.departures.penalised)
        statistic, df = tests.loc[line.term, ["statistic", "df"]]
        own = [departed[x.kind][x.place] for x in lines if x.term == line.term and x.kind]
        # The test of a term that makes up the whole index has tried departures already.
        if len(tests) > 1:
            statistic, df = np.sum([[0, statistic, df], *own], axis=0)[1:]
        edf, own_statistic, own_df = departed[line.kind][line.place] if line.kind else (0, 0, 0)
        departure = special.chdtrc(own_df, own_statistic) if own_df else np.nan
        rows.append((statistic, df, special.chdtrc(df, statistic), len(columns) + edf, departure))
    labels = [line.label for line in lines]
    return pd.DataFrame(rows, labels, [*tests.columns, "edf", "departure"])


def smooth_columns(coding: Coding) -> list[int]:
    """Return the columns whose coefficients mean nothing by themselves."""
    bent = [k for k, own in coding.departures.shapes.items() if own]
    return [*bent, *coding.departures.penalised]


def without_smooths(
    table: pd.DataFrame, coding: Coding, kept: Collection[int] = ()
) -> tuple[pd.DataFrame, list[str]]:
    """Take the rows of smooth terms out of a table with one for each column, and say so."""
    if not coding.departures:
        return table, []
    hidden = set(smooth_columns(coding))
    if "Cox HR" in table:
        table.iloc[sorted(hidden), table.columns.get_loc("Cox HR")] = ""
    notes = [_SMOOTH_NOTE] if hidden else []
    if coding.departures.timings:
        notes.append(_TIMING_NOTE)
    return table.iloc[[k for k in range(len(table)) if k in kept or k not in hidden]], notes


def refuse_timing(coding: Coding, what: str, remedy: str) -> None:
    """Refuse what needs the index alone, if some effects change with time beside it."""
    if coding.departures.timings:
        raise InputError(
            f"{what} needs the index alone. With tv() or flexible=True, two subjects with one "
            f"index can have different curves. {remedy}"
        )
