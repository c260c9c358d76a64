"""From a life table in any of its layouts to one row for each age, sex, year and factor."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._caller import warn
from ..._core.arrays import Array
from ...exceptions import DataWarning, InputError
from ..columns import spelling
from ..options import listing
from .headings import (
    MEASURES,
    MOST_TITLE_LINES,
    TOTAL,
    Heading,
    find_headings,
    level_label,
    measure_in,
    sex_in,
    sex_label,
)

KEYS = ["age", "sex", "year"]
_BLANKS = ("", ".", "..", ":", "na", "n/a", "nan", "none", "<na>", "null", "-")
_TITLE_TOTAL = re.compile(r"life tables? \(.*\),\s*total\b", re.I)
_TITLE_SEX = re.compile(r"\b(?:females?|males?|women|men)\b", re.I)
# A table's deaths and survivors, which may be given as small proportions.
_COUNTS = re.compile(r"(.* )?n?[dlt]\(?x\)?(\.\d+)?", re.I)
# Death rates span more than this ratio, and most are under the second figure.
_LEAST_SPAN, _MOST_TYPICAL = 20, 0.2


class Sheet(NamedTuple):
    """The rows of a table under their headings, and the words above those."""

    rows: pd.DataFrame
    headings: list[Heading]
    title: str

    @property
    def names_rates(self) -> bool:
        """Whether a heading is a usual name of rates or of probabilities."""
        return any(heading.role in ("rate", "qx") and heading.exact for heading in self.headings)

    @classmethod
    def of(cls, frame: pd.DataFrame) -> Sheet:
        """Find the headings of a frame, among its own or in its first rows."""
        if any(Heading.of([str(name)]).role in KEYS for name in frame.index.names):
            frame = frame.reset_index(allow_duplicates=True)
        levels = frame.columns.to_frame().to_numpy().T
        top = [*levels, *frame.head(MOST_TITLE_LINES).to_numpy(dtype=object)]
        grid = [["" if pd.isna(x) else spelling(x).strip() for x in line] for line in top]
        if not (found := find_headings(grid)) or found[1] >= len(levels) + len(frame):
            raise InputError(
                "A life table needs rows with the columns age, and rate or qx, and may have sex "
                f"and year. This one has {len(frame)} rows, and the columns "
                f"{listing(frame.columns, 12)}."
            )
        first, stop, headings = found
        rows = frame.iloc[max(stop - len(levels), 0) :]
        rows = rows.dropna(how="all") if stop > len(levels) else rows
        return cls(rows, headings, " ".join(map(" ".join, grid[:first])))


def _numbers(column: pd.Series, name: Any, strict: bool = True) -> Array:
    if column.dtype.kind in "iuf":
        return column.to_numpy(dtype=float, na_value=np.nan)
    texts = column.astype(object).map(str).str.strip().str.casefold()
    # No rate has thousands, so a comma can only mark decimals.
    numbers = pd.to_numeric(texts.str.replace(",", ".").str.replace("−", "-"), errors="coerce")
    if strict and (unread := numbers.isna() & ~texts.isin(_BLANKS)).any():
        raise InputError(
            f"The life table's column {name!r} holds {listing(column[unread].unique(), 3)}. Write "
            "plain numbers, per person and year."
        )
    return numbers.to_numpy(dtype=float)


def _looks_like_rates(column: pd.Series) -> bool:
    values = _numbers(column, "", strict=False)
    values = values[values > 0]
    if len(values) < max(len(column) / 2, 2):
        return False
    return bool(values.max() > _LEAST_SPAN * values.min() and np.median(values) < _MOST_TYPICAL)


def _keys(sheet: Sheet, columns: list[pd.Series]) -> tuple[dict[str, pd.Series], list[int]]:
    """Return the age and any sex, year and measure of each row, and the other plain columns."""
    found: dict[str, pd.Series] = {}
    others = []
    for place, (heading, column) in enumerate(zip(sheet.headings, columns, strict=True)):
        if heading.role is None and heading.name:
            others.append(place)
        elif heading.role in KEYS:
            first = found.setdefault(heading.role, column)
            if not first.map(spelling).equals(column.map(spelling)):
                raise InputError(
                    f"The life table has two columns for {heading.role}: drop or rename "
                    f"{heading.name!r}."
                )
    for role, column in found.items():
        for row in np.flatnonzero(column.isna() | (column.astype(str).str.strip() == "")):
            raise InputError(
                f"The life table has a gap: its {role} is blank in row {row + 1}, "
                f"{list(sheet.rows.iloc[row])!s:.80}. Fill it in, or delete a row of totals or "
                "units."
            )
    for place in [k for k in others if columns[k].dtype.kind not in "iufb"]:
        labels = columns[place].astype(object).unique()
        measures = {label: measure_in(str(label)) for label in labels}
        if "sex" not in found and all(map(sex_in, labels)) and set(map(sex_in, labels)) != {TOTAL}:
            found["sex"] = columns[place]
        elif not (sheet.names_rates or "measure" in found) and any(measures.values()):
            found["measure"] = columns[place].astype(object).map(measures)
        else:
            continue
        others.remove(place)
    return found, others


def _unnamed_measure(heading: Heading, column: pd.Series, title: str) -> str:
    """Say what a column holds that is named only for its sex or its year."""
    is_probability = measure_in(title) == "qx"
    if not is_probability and (heading.sex or measure_in(title) == "rate"):
        # Only a probability ends at exactly 1, far above the value before it.
        values = _numbers(column, heading.name)
        if not (len(values) > 1 and np.nanmax(values) == values[-1] == 1 and values[-2] < 0.9):
            return "rate"
    if is_probability:
        return "qx"
    raise InputError(
        f"The life table does not say whether {heading.name!r} holds death rates or the "
        "probabilities of dying. Add a column named measure that holds 'mx' or 'qx'."
    )


def _value_columns(sheet: Sheet) -> dict[int, Heading]:
    """Choose one column for each measure, sex and year. Usual names come before descriptions."""
    own = {k: x for k, x in enumerate(sheet.headings) if x.role in (*MEASURES, "value")}
    if sheet.names_rates:
        own = {k: x for k, x in own.items() if x.role != "value"}
    chosen: dict[Any, int] = {}
    for place, heading in sorted(own.items(), key=lambda item: not item[1].exact):
        first = own[chosen.setdefault(heading[1:4], place)]
        # The WHO repeats its values as rounded text.
        is_copy = heading.role == "value" and not (heading.sex or heading.year)
        if first is not heading and first.exact == heading.exact and not is_copy:
            raise InputError(
                f"The life table has two columns for {heading.role}, {first.name!r} and "
                f"{heading.name!r}, and does not say whose each is. If they are of the two sexes, "
                f"name them as in 'male {first.name}' and 'female {first.name}'. If not, drop one."
            )
    return {place: own[place] for place in sorted(chosen.values())}


def _title_sex(title: str) -> str:
    named = set(map(sex_label, _TITLE_SEX.findall(title)))
    return named.pop() if len(named) == 1 and not _TITLE_TOTAL.search(title) else TOTAL


def _warn_of_unused(sheet: Sheet, used: Collection[int], notes: list[str]) -> None:
    for place, (name, role, *_) in enumerate(sheet.headings):
        is_known = place in used or role in KEYS or _COUNTS.fullmatch(name)
        if not is_known and _looks_like_rates(sheet.rows.iloc[:, place]):
            notes.append(
                f"The column {name or place + 1!r} looks like death rates, and is not used."
            )
            warn(
                f"{notes[-1]} Drop it, or if it is the one to use, name it rate or qx.", DataWarning
            )


def _melted(sheet: Sheet, notes: list[str]) -> pd.DataFrame:
    """Return each value with its `KEYS` and its measure, and the other columns as "=name"."""
    columns = [sheet.rows.iloc[:, k].reset_index(drop=True) for k in range(sheet.rows.shape[1])]
    (keys, others), values, parts = _keys(sheet, columns), _value_columns(sheet), []
    if "measure" not in keys:
        _warn_of_unused(sheet, values, notes)
    labels = {role: keys[role].astype(object).map(spelling) for role in KEYS if role in keys}
    sexes = labels["sex"].map(sex_label) if "sex" in keys else _title_sex(sheet.title)
    extras = {f"={sheet.headings[k].name}": columns[k].astype(object) for k in others}
    if len({x.sex is None for x in values.values() if x.role != "ex"}) > 1:
        raise InputError(
            f"Of the life table's columns {listing(x.name for x in values.values())}, only some "
            "name a sex. Name each, as in 'male qx' and 'female qx'."
        )
    for place, heading in values.items():
        measure: Any = heading.role
        if measure == "value":
            measure = keys.get("measure")
        if measure is None:
            measure = _unnamed_measure(heading, columns[place], sheet.title)
        part = pd.DataFrame({"age": labels["age"], "measure": measure, **extras})
        part = part.assign(sex=heading.sex or sexes, year=heading.year or labels.get("year", ""))
        used = part["measure"].notna()
        is_strict = heading.role != "ex" and heading.exact
        part = part[used].assign(value=_numbers(columns[place][used], heading.name, is_strict))
        chances = part["value"].where(part["measure"] == "chance").dropna()
        part.loc[chances.index, "value"] = 1 - chances if chances.median() > 0.5 else chances
        parts.append(part)
    melted = pd.concat(parts)
    is_chance = melted["measure"] == "chance"
    if (melted["measure"] == "qx").any():
        return melted[~is_chance]
    return melted.assign(measure=melted["measure"].mask(is_chance, "qx"))


def _factors(cells: pd.DataFrame) -> list[str]:
    """Return the further columns that tell apart the rows of one age, sex and year."""
    chosen, keys = list[str](), [*KEYS, "measure"]
    repeats = cells.duplicated(keys).sum()
    for name in (name for name in cells if name.startswith("=") and repeats):
        # A level of a factor has every age, and a level of a count or an identifier has few.
        ages = cells.groupby(name, dropna=False)["age"].nunique()
        fewer = cells.duplicated([*keys, *chosen, name]).sum()
        if fewer < repeats and ages.min() > cells["age"].nunique() / 2:
            chosen, repeats = [*chosen, name], fewer
    return chosen


def long_form(sheets: Sequence[Sheet]) -> tuple[pd.DataFrame, list[str], list[str]]:
    """Return the columns of `KEYS`, level, rate, qx and ex; the factors' names; and any notes.

    A level is a tuple with a value for each factor.
    """
    notes: list[str] = []
    cells = pd.concat([_melted(sheet, notes) for sheet in sheets], ignore_index=True)
    if not cells["measure"].isin(["rate", "qx"]).any():
        raise InputError("The life table has no death rates. It needs a column of rate or qx.")
    for name in filter(lambda name: name.startswith("="), cells):
        codes, found = pd.factorize(cells[name])
        cells[name] = np.array([*map(level_label, found), ""], dtype=object)[codes]
    keys = [*KEYS, *(factors := _factors(cells))]
    # Rows that repeat stay apart, so that they are refused with their ages.
    cells["copy"] = cells.groupby([*keys, "measure"]).cumcount()
    wide = cells.set_index([*keys, "copy", "measure"])["value"].unstack()
    wide = wide.reindex(columns=["rate", "qx", "ex"]).reset_index()
    levels = list(map(tuple, wide[factors].to_numpy()))
    return wide.assign(level=levels), [name[1:] for name in factors], notes
