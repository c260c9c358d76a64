"""From the columns of a life table to a rate for each sex, year and single age."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._caller import warn
from ..._core.arrays import Array
from ..._core.survival.population import DeathRates
from ...exceptions import DataWarning, InputError
from ..columns import spelling
from ..options import listing
from .ages import read_groups

TOTAL = "total"
_SEXES = {
    "female": ("f", "female", "females", "woman", "women"),
    "male": ("m", "male", "males", "man", "men"),
    TOTAL: ("total", "both", "bothsexes", "all", "persons"),
}
_ROLES = {
    "age": ("age", "ages", "agegroup", "ageyears", "x"),
    "rate": ("rate", "deathrate", "mortalityrate", "mx", "nmx", "hazard"),
    "qx": ("qx", "nqx", "probability"),
    "sex": ("sex", "gender"),
    "year": ("year", "period"),
} | {sex: tuple(name for name in names if len(name) > 1) for sex, names in _SEXES.items()}
_BLANKS = ("", ".", "..", "na", "n/a", "nan", "none", "<na>", "null", "-")
_YEARS = re.compile(r"(\d{4})(?:[.,]0+)?(?: ?[-–/] ?(\d{4}))?")
# A table goes on at its last rate up to this age, which hardly anybody reaches.
_LEAST_END = 110
# From this age on, so few are alive that a year may have no death, or no rate at all.
_THIN_AGE = 90
# Nobody's deaths per person and year pass the first, and those under 60 do not pass the second.
# Those over 80 always pass the third.
_MOST_RATE, _MOST_YOUNG_RATE, _LEAST_OLD_RATE = 12, 0.5, 0.005
# Rates do not more than double from one age group to the next.
_MOST_GROWTH = 2
# A table that stops before this age leaves most deaths to its last rate.
_EARLY_END = 70


class Cells(NamedTuple):
    """A table as it was read. The field names are keys of the saved format."""

    rates: DeathRates
    sexes: list[str]
    years: list[int]
    first_age: int
    notes: list[str]


def _bare(text: Any) -> str:
    return re.sub(r"[\W_]", "", str(text).casefold())


def role_of(column: Any) -> str | None:
    """Return what a column of this name holds, if it is any part of a life table."""
    return next((role for role, names in _ROLES.items() if _bare(column) in names), None)


def sex_label(value: Any) -> str:
    """Return one spelling for each sex. Any other label, such as a code, stays as it is."""
    return next(
        (sex for sex, names in _SEXES.items() if _bare(value) in names), spelling(value).strip()
    )


def _numbers(column: pd.Series, name: Any) -> Array:
    if column.dtype.kind in "iuf":
        return column.to_numpy(dtype=float, na_value=np.nan)
    texts = column.astype(object).map(str).str.strip().str.casefold()
    # No rate has thousands, so a comma can only mark decimals.
    numbers = pd.to_numeric(texts.str.replace(",", ".").str.replace("−", "-"), errors="coerce")
    if (unread := numbers.isna() & ~texts.isin(_BLANKS)).any():
        raise InputError(
            f"The life table's column {name!r} holds {listing(column[unread].unique(), 3)}. Write "
            "plain numbers, per person and year."
        )
    return numbers.to_numpy(dtype=float)


def _long_form(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the columns age, sex, year, rate and qx, with NaN where one is not given."""
    found: dict[str, Any] = {}
    for place, name in enumerate(frame.columns):
        if (role := role_of(name)) in found:
            raise InputError(f"The life table has two columns for {role}: drop or rename {name!r}.")
        if role is not None:
            found[role] = frame.iloc[:, place].reset_index(drop=True)
    by_sex = [sex for sex in _SEXES if sex in found and not found.keys() & {"rate", "qx", "sex"}]
    if "age" not in found or not (by_sex or found.keys() & {"rate", "qx"}) or not len(frame):
        raise InputError(
            "A life table needs rows with the columns age, and rate or qx, and may have sex and "
            f"year. This one has {len(frame)} rows, and the columns {listing(frame.columns, 12)}."
        )
    for role in found.keys() & {"age", "sex", "year"}:
        for row in np.flatnonzero(found[role].isna() | (found[role].astype(str).str.strip() == "")):
            raise InputError(
                f"The life table has a gap: its {role} is blank in row {row + 1}, "
                f"{list(frame.iloc[row])!s:.80}. Fill it in, or delete a row of totals or units."
            )
    keys = {"age": found["age"].astype(object), "year": found.get("year", "")}
    if by_sex:
        parts = ({"sex": sex, "rate": _numbers(found[sex], sex), "qx": np.nan} for sex in by_sex)
        return pd.concat([pd.DataFrame(keys | part) for part in parts], ignore_index=True)
    values = {
        k: _numbers(found[k], found[k].name) if k in found else np.nan for k in ("rate", "qx")
    }
    sex = found["sex"].astype(object).map(sex_label) if "sex" in found else TOTAL
    return pd.DataFrame(keys | values | {"sex": sex})


def _year_span(label: Any) -> range:
    if not (found := _YEARS.fullmatch(spelling(label).strip())):
        raise InputError(
            f"The life table has the year {label!r:.40}. Write four digits, or a span such as "
            "'2000-2004'."
        )
    return range(int(found[1]), int(found[2] or found[1]) + 1)


def _refuse_impossible(starts: Array, rate: Array, qx: Array, where: str) -> None:
    for name, values, most in (("rate", rate, _MOST_RATE), ("qx", qx, 1)):
        for k in np.flatnonzero((values < 0) | np.isinf(values)):
            raise InputError(
                f"The life table has an impossible {name}{where}: {values[k]:g} at age {starts[k]}."
            )
        young = values[(starts < 60) & np.isfinite(values)]
        if (values > most).any() or (len(young) and np.median(young) > _MOST_YOUNG_RATE):
            raise InputError(
                f"The life table has an impossible {name}{where}: {np.nanmax(values):g} at age "
                f"{starts[np.nanargmax(values)]}. Values must be per person. If these are per 100, "
                "1,000 or 100,000, divide them."
            )


def _group_rates(rows: pd.DataFrame, where: str) -> tuple[Array, Array, bool]:
    """Return the first ages and the rates of one sex and year, and whether any was filled in."""
    order, starts, last_width = read_groups(list(rows["age"]), where)
    given, qx = rows[["rate", "qx"]].to_numpy(dtype=float)[order].T
    _refuse_impossible(starts, given, qx, where)
    with np.errstate(divide="ignore", invalid="ignore"):
        of_qx = -np.log1p(-qx) / np.append(np.diff(starts), last_width)
    rate = np.where(np.isnan(given), of_qx, given)
    is_last = np.arange(len(rate)) == len(rate) - 1
    thin = (starts >= _THIN_AGE) & ~((rate > 0) & np.isfinite(rate))
    if np.isinf(rate[-1]) and len(rate) > 2 and rate[-3] > 0:
        # Everybody dies in an open group, so its probability says nothing. Rates rise as before.
        rate[-1] = rate[-2] * np.clip(rate[-2] / rate[-3], 1, _MOST_GROWTH)
        thin[-1] = not np.isfinite(rate[-1])
    rate = pd.Series(np.where(thin, np.nan, rate)).ffill().where(thin, rate).to_numpy()
    for k in np.flatnonzero(~np.isfinite(rate) | (is_last & (rate == 0))):
        fault = "a gap" if np.isnan(rate[k]) else "an impossible value"
        raise InputError(
            f"The life table has {fault}{where}: there is no usable rate at age {starts[k]}."
        )
    if starts[-1] >= 80 and rate[starts >= 80].max() < _LEAST_OLD_RATE:
        raise InputError(
            f"The life table has impossibly low rates{where}: {rate[-1]:g} at age {starts[-1]}. "
            "They must be per person and year. Multiply rates per day by 365.25."
        )
    return starts, rate, bool(thin.any() or (qx[-1] == 1 and np.isnan(given[-1])))


def _where(sex: str, year: Any, sexes: list[str]) -> str:
    return f" for {sex}" * (len(sexes) > 1) + f" in {spelling(year)}" * (year != "")


def read_table(frame: pd.DataFrame) -> Cells:
    """Check a frame, and spread its groups over single ages and years."""
    cells, notes = _long_form(frame), []
    is_known = cells[["rate", "qx"]].notna().any(axis=1)
    filled = is_known.groupby(cells["year"].map(spelling)).transform("any")
    if filled.any() and not filled.all():
        empty = ", ".join(map(spelling, cells["year"][~filled].unique()))
        notes.append(f"The table has no rates for {empty}.")
        cells = cells[filled]
    sexes = sorted(cells["sex"].unique())
    groups: dict[tuple[str, int], tuple[Array, Array, bool]] = {}
    for (sex, label), rows in cells.groupby(["sex", cells["year"].map(spelling)], sort=False):
        own = _group_rates(rows, _where(str(sex), label, sexes))
        for year in _year_span(label) if label else [0]:
            if groups.setdefault((str(sex), year), own) is not own:
                raise InputError(f"The life table has overlapping periods: {year} is in two.")
    years = sorted({year for _, year in groups})
    first_age, last_age = (
        extreme(own[0][k] for own in groups.values()) for extreme, k in ((min, 0), (max, -1))
    )
    rates = np.zeros((len(sexes), len(years), max(last_age + 1, _LEAST_END)))
    for j, k in np.ndindex(rates.shape[:2]):
        where = _where(sexes[j], years[k] or "", sexes)
        starts, rate, _ = groups.get((sexes[j], years[k]), (np.zeros(0), np.zeros(0), False))
        if not len(starts) or starts[0] > first_age or starts[-1] < min(last_age, _THIN_AGE - 5):
            raise InputError(
                f"The life table has a gap{where}: the other rows run from age {first_age} to "
                f"{last_age}, and these do not."
            )
        rates[j, k, first_age:] = np.repeat(rate, np.diff(starts, append=rates.shape[2]))
    if any(own[2] for own in groups.values()):
        notes.append("Where the oldest ages have no usable rate, it is taken from the ages before.")
    if last_age < _EARLY_END:
        notes.append(
            f"The table stops at age {last_age}, and its last rate serves for all later ages."
        )
        warn(f"{notes[-1]} Life will come out too long: add the older ages.", DataWarning)
    every = np.arange(years[0], years[-1] + 1)
    nearest = np.abs(every[:, None] - np.array(years)).argmin(axis=1)
    dated = years if years != [0] else []
    return Cells(DeathRates(rates[:, nearest], years[0]), sexes, dated, int(first_age), notes)
