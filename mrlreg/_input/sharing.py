"""What a shared fit may hold of its data: only what is known to describe no single subject.

The formula learns its columns and levels from synthetic rows.
"""

from __future__ import annotations

import io
import re
from dataclasses import dataclass
from numbers import Number
from types import CodeType
from typing import Any, NoReturn

import cloudpickle
import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from .._caller import noting_warnings
from .._core.arrays import Array
from .._core.data.sample import Sample
from ..exceptions import InputError, MRLWarning
from .columns import is_factor, spelling
from .formula.coding import Coding, differs
from .formula.forms import Forms
from .formula.natural import recalling, with_round_knots

# A value that this many subjects have, or the mean of this many values, points to none of them.
_CROWD = 5
# A numeric column becomes at most this many means, and this many of its common values.
_MOST_SYNTHETIC = 50
# A level this short is a code, such as a grade of 3, and no name or number of a subject.
_LONGEST_CODE = 2
# Constants, such as cut points and scores, come in no larger numbers. Data do.
_MOST_IN_A_LIST, _MOST_NUMBERS, _MOST_BYTES = 50, 200, 1000
_NUMBERED = re.compile(r"\S*\d\S*")


def in_place_of(warnings: list[str]) -> list[str]:
    """Return what a shared fit says of the warnings from reading, which may quote any row."""
    text = (
        f"Reading the data gave warnings ({len(warnings)}), whose text is left out of a shared "
        "fit. The full fit has them."
    )
    return [text] if warnings else []


@dataclass(frozen=True, eq=False)
class Subjects:
    """Whose each row is, how many subjects it stands for, and the labels that are text."""

    codes: Array
    frequency: Array
    labels: set[str]

    @classmethod
    def of(cls, sample: Sample, order: Array, labels: pd.Index, are_pieces: bool) -> Subjects:
        """Describe the rows of a sample in the user's order."""
        codes = np.arange(len(sample))
        if sample.strata is not None and sample.strata.subjects is not None:
            codes = sample.strata.subjects
        elif are_pieces and sample.groups is not None:
            codes = sample.groups
        back = np.argsort(order)
        levels = (labels.get_level_values(k) for k in range(labels.nlevels))
        texts = {x for level in levels if level.dtype.kind == "O" for x in level.unique()}
        return cls(codes[back], sample.frequency[back], {x for x in texts if isinstance(x, str)})

    def holding(self, column: pd.Series) -> pd.Series:
        """Return the number of subjects who have each value of a column, in the values' order."""
        rows = pd.DataFrame({"value": column.array, "code": self.codes, "copies": self.frequency})
        by_subject = rows.groupby(["value", "code"], observed=True)["copies"].max()
        return by_subject.groupby(level=0, observed=True).sum()

    def refuse_telling_levels(self, column: pd.Series, name: str) -> None:
        """Refuse a factor whose levels, which a shared fit lists, could name a subject."""
        counts = self.holding(column)
        lone = any(len(spelling(level)) > _LONGEST_CODE for level in counts.index[counts == 1])
        if lone or 2 * (counts < _CROWD).sum() > len(counts):
            whose = "a single subject" if lone else f"under {_CROWD} subjects each"
            raise InputError(
                f"A shared fit lists the levels of {name!r}, and some belong to {whose}. Merge the "
                "rare levels, or add what the formula computes from that column to the data, and "
                "fit again."
            )


def _synthetic_values(coding: Coding, alias: str, subjects: Subjects) -> pd.Series:
    """Return a column's levels, or else means of its distinct values, and the common ones."""
    column = coding.frame[alias]
    values = column.dropna().drop_duplicates().sort_values()
    if is_factor(column) or coding.is_declared_factor(alias):
        subjects.refuse_telling_levels(column, coding.columns[alias])
    elif column.dtype.kind != "b":
        common = values[subjects.holding(column).to_numpy() >= _CROWD]
        count = min(len(values) // _CROWD, _MOST_SYNTHETIC)
        if len(common) + count < 2:
            count = min(len(values), 2)
        means = values.groupby(np.arange(len(values)) * count // len(values)).mean()[:count]
        if column.dtype.kind == "f" and (values % 1 == 0).all():
            means = means.round()
        # Steps and computed levels show only at the values themselves.
        needed = coding.is_stepped(alias) or count < _MOST_SYNTHETIC
        values = pd.concat([means, common[: 2 * _MOST_SYNTHETIC * needed]])
    return pd.concat([values, column[column.isna()][:1]]) if column.hasnans else values


def _synthetic_frame(coding: Coding, subjects: Subjects) -> pd.DataFrame:
    columns = {alias: _synthetic_values(coding, alias, subjects) for alias in coding.columns}
    # Each level comes twice, so that no factor looks like an identifier.
    rows = np.arange(2 * max(map(len, columns.values()), default=1))
    return pd.DataFrame(
        {alias: values.iloc[rows % len(values)].array for alias, values in columns.items()}, rows
    )


class _Inspector(cloudpickle.Pickler):
    """Walks all that saving a value would reach, and refuses whatever may be data."""

    def __init__(self, name: str, subjects: Subjects, levels: set[str], rare: set[float]) -> None:
        super().__init__(io.BytesIO())
        self._name, self._subjects, self._levels, self._rare = name, subjects, levels, rare
        self._numbers = 0

    def _refuse(self, what: str) -> NoReturn:
        raise InputError(
            f"The formula uses {self._name!r}, which holds {what}, so remove_data cannot take the "
            "rows out. Give it only the constants that it needs, or add the column to the data "
            "and fit again."
        )

    def _check_items(self, items: list[Any]) -> None:
        if len(items) >= len(self._subjects.codes):
            self._refuse("a value for every row")
        # A table with an entry for each level of a factor lists nothing new.
        new = [x for x in items if not isinstance(x, str) or x not in self._levels]
        if len(new) > _MOST_IN_A_LIST:
            self._refuse(f"a list of {len(items)} values")
        if sum(isinstance(x, str) and bool(_NUMBERED.fullmatch(x)) for x in new) >= _CROWD:
            self._refuse("what may be subjects' labels")
        if sum(isinstance(x, float) and x in self._rare for x in items) > max(2, len(items) / 2):
            self._refuse("values of single subjects")

    def persistent_id(self, part: Any) -> Any:
        """Check a part. Anything but None keeps pickle from looking inside it."""
        if isinstance(part, pd.DataFrame):
            self._refuse("a table")
        if isinstance(part, str) and part in self._subjects.labels - self._levels:
            self._refuse("a subject's label")
        if isinstance(part, bytes | bytearray) and len(part) > _MOST_BYTES:
            self._refuse("packed data")
        self._numbers += isinstance(part, Number)
        if self._numbers > _MOST_NUMBERS + len(self._levels):
            self._refuse(f"over {_MOST_NUMBERS} numbers")
        if isinstance(part, list | tuple | set | frozenset | dict):
            self._check_items(list(part))
        elif isinstance(part, np.ndarray | pd.Series | pd.Index | ExtensionArray):
            items = np.asarray(part).ravel().tolist()
            keys = part.index.tolist() if isinstance(part, pd.Series) else items
            if keys is not items and not self._levels.issuperset(keys):
                self._check_items(items)
            self._check_items(keys)
            for item in items if keys is items else [*items, *keys]:
                self.persistent_id(item)
            return 0
        return 0 if isinstance(part, CodeType) else None


def _refuse_data_in_context(coding: Coding, subjects: Subjects) -> None:
    factors = [column for _, column in coding.frame.items() if is_factor(column)]
    levels = {level for column in factors for level in column.cat.categories}
    levels |= {*coding.columns.values()}
    numbers = coding.frame.select_dtypes(float).to_numpy().ravel() if coding.context else []
    # A number with few decimals may just as well be a cut point.
    rare = {float(x) for x in np.unique(numbers) if round(x, 2) != x}
    for name, value in coding.context.items():
        _Inspector(name, subjects, levels, rare).dump(value)


def _shared_forms(coding: Coding) -> Forms:
    """Return the forms, but refuse one whose categories are a list of anything."""
    for alias, form in coding.forms.items():
        used = len(coding.levels(alias)) if alias in coding.columns else 0
        if isinstance(form, pd.Categorical) and len(form.categories) - used > 2 * _CROWD:
            raise InputError(
                "The formula needs a column's categories, of which many have no rows here, and a "
                "shared fit would list them. Use .cat.remove_unused_categories(), and fit again."
            )
    return coding.forms


def shared_coding(coding: Coding, response: list[str], subjects: Subjects) -> Coding:
    """Return a coding that has learnt the same from synthetic rows, or refuse."""
    coding.refuse_if_changed()
    _refuse_data_in_context(coding, subjects)
    design, synthetic = coding.encode(coding.frame), _synthetic_frame(coding, subjects)
    parts = coding.code, coding.columns, coding.engine, coding.context
    shared = Coding(*parts, response, _shared_forms(coding))
    refusal = InputError(
        "The formula's levels or knots cannot be kept without the rows. Add the columns that it "
        "computes to the data, and fit again."
    )
    try:
        with noting_warnings(hold=MRLWarning), recalling(memories := coding.memories()):
            shared.learn(synthetic)
        shared.recall(memories)
        shared.add(coding.flexible)
        same = len(shared.names) == len(coding.names)
        same = same and not differs(shared.encode(coding.frame), design).any()
    except InputError as error:
        raise refusal from error
    if not same:
        raise refusal
    shared.recall({name: with_round_knots(own) for name, own in memories.items()})
    shared.names, shared.terms = coding.names, coding.terms
    return shared
