"""From the columns of a life table to a rate for each sex, year and single age."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._caller import warn
from ..._core.arrays import Array
from ..._core.survival.population import DeathRates
from ...exceptions import DataWarning, InputError
from ..columns import spelling
from .ages import read_groups
from .closing import THIN_AGE, closed, expectancy
from .headings import YEARS
from .layouts import Sheet, long_form

# A table is carried on up to this age, which hardly anybody reaches.
_LEAST_END = 110
# Nobody's deaths per person and year pass the first, and those under 60 do not pass the second.
# Those over 80 always pass the third.
_MOST_RATE, _MOST_YOUNG_RATE, _LEAST_OLD_RATE = 12, 0.5, 0.005
# A table that stops before this age leaves most deaths to the law that closes it.
_EARLY_END = 70
# Rates and probabilities of one population agree to within this factor.
_AGREEMENT = 1.15
# The last of some single ages is an open group if its rate is this many times the one before.
_OPEN_LEAP = 1.3
# A table's own life expectancy at each age may differ from ours by this proportion. Infants die
# early in their year, and we take each rate as constant.
_EXPECTANCY_TOLERANCES = {0: 0.1, 65: 0.05}
# At 65, every population on record has had between these many years left.
RETIREMENT, _HUMAN_YEARS = 65, (4, 35)


class Cells(NamedTuple):
    """A table as it was read. The field names are keys of the saved format.

    Attributes
    ----------
    factors, levels
        The names of any further factors, and the combinations of their values. The populations of
        the ``rates`` count the sexes within these.
    """

    rates: DeathRates
    sexes: list[str]
    years: list[int]
    first_age: int
    notes: list[str]
    factors: Sequence[str] = ()
    levels: Sequence[Sequence[str]] = ((),)


class _Groups(NamedTuple):
    """The age groups of one population in one year, with its own life expectancies."""

    edges: Array
    rate: Array
    is_open: bool
    ex: Array
    note: str


def _year_span(label: Any) -> range:
    if not (found := YEARS.fullmatch(spelling(label).strip())):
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


def _is_human(starts: Array, rate: Array) -> bool:
    """Whether rates are of a possible size, and rise with age."""
    adult = rate[(starts >= 20) & np.isfinite(rate)]
    return len(adult) > 1 and 0 <= adult[0] < min(
        np.median(adult[1:]) / _AGREEMENT, _MOST_YOUNG_RATE
    )


def _settled(edges: Array, given: Array, qx: Array, where: str) -> tuple[Array, Array, str]:
    """Where the rates and the probabilities disagree, keep the only one that can be right."""
    of_qx, starts = _rates_of(edges, qx), edges[:-1]
    both = np.isfinite(given) & np.isfinite(of_qx) & (starts < min(starts[-1], 80))
    first, second = given[both].sum(), of_qx[both].sum()
    if first <= _AGREEMENT * second and second <= _AGREEMENT * first:
        return given, qx, ""
    by_rate, by_qx = (_is_human(starts, each) for each in (given, of_qx))
    if by_rate == by_qx:
        raise InputError(
            f"The life table's rates and probabilities disagree{where}: at age {starts[both][-1]} "
            f"its mx is {given[both][-1]:g}, and its qx gives {of_qx[both][-1]:g}. Drop the column "
            "that is not of these deaths."
        )
    blank, (kept, other) = np.full(len(qx), np.nan), ("mx", "qx") if by_rate else ("qx", "mx")
    note = f"The table's {other} cannot be of human deaths, so it is read from {kept} alone."
    return (given, blank, note) if by_rate else (blank, qx, note)


def _rates_of(edges: Array, qx: Array) -> Array:
    with np.errstate(divide="ignore", invalid="ignore"):
        return -np.log1p(-qx) / np.diff(edges)


def _read_groups(rows: pd.DataFrame, where: str) -> _Groups:
    order, edges, is_open = read_groups(list(rows["age"]), where)
    given, qx, ex = rows[["rate", "qx", "ex"]].to_numpy(dtype=float)[order].T
    (given, qx, note), starts = _settled(edges, given, qx, where), edges[:-1]
    _refuse_impossible(starts, given, qx, where)
    if not (np.nanmin(np.append(ex, np.inf)) < ex[0] <= _LEAST_END):
        ex = np.full(len(ex), np.nan)
    rate = np.where(np.isnan(given), _rates_of(edges, qx), given)
    if np.isnan(given[-1]):
        # Everybody dies in an open group, so only its life expectancy can give its rate.
        is_open = bool(qx[-1] == 1 and ex[-1] > 0)
        rate[-1] = 1 / ex[-1] if is_open else rate[-1]
    elif len(rate) > 1 and starts[-1] < THIN_AGE:
        is_open |= edges[-1] - edges[-2] == 1 and rate[-1] > _OPEN_LEAP * rate[-2]
    is_last = starts == starts[-1]
    unusable = (~np.isfinite(rate) & ~(is_last & (qx == 1))) | (is_last & (rate == 0))
    unusable &= starts < THIN_AGE
    unusable[0] |= not np.isfinite(rate[0])
    for k in np.flatnonzero(unusable):
        fault = "a gap" if np.isnan(rate[k]) else "an impossible value"
        raise InputError(
            f"The life table has {fault}{where}: there is no usable rate at age {starts[k]}."
        )
    if starts[-1] >= 80 and np.fmax.reduce(rate[starts >= 80]) < _LEAST_OLD_RATE:
        raise InputError(
            f"The life table has impossibly low rates{where}: {rate[-1]:g} at age {starts[-1]}. "
            "They must be per person and year. Multiply rates per day by 365.25."
        )
    return _Groups(edges, rate, is_open, ex, note)


def _doubt(own: _Groups, rates: Array, where: str) -> str:
    """Check one population's rates against its own life expectancy, and against any human one."""
    for age, tolerance in _EXPECTANCY_TOLERANCES.items():
        for stated in own.ex[own.edges[:-1] == age]:
            if abs((found := expectancy(rates[age:])) - stated) > tolerance * stated:
                return (
                    f"The life table gives {stated:.3g} years of life at age {age}{where}, but its "
                    f"rates give {found:.3g}. Check that they are yearly death rates, or that "
                    "probabilities are named qx."
                )
    least, most = _HUMAN_YEARS
    if own.edges[0] <= RETIREMENT and not least <= (left := expectancy(rates[RETIREMENT:])) <= most:
        return (
            f"The life table leaves {left:.3g} years of life at {RETIREMENT}{where}, and human "
            f"populations have from {least} to {most}. Its rates must be per person and year: "
            "multiply monthly ones by 12."
        )
    return ""


def _where(sex: str, year: Any, level: tuple[str, ...], sexes: list[str]) -> str:
    whose = ", ".join([*level, sex] if len(sexes) > 1 else level)
    return (f" for {whose}" if whose else "") + (f" in {year}" if year else "")


def read_table(sheets: Sequence[Sheet]) -> Cells:
    """Check a table, and spread its groups over single ages and years."""
    cells, factors, notes = long_form(sheets)
    filled = cells[["rate", "qx"]].notna().any(axis=1).groupby(cells["year"]).transform("any")
    if filled.any() and not filled.all():
        notes.append(f"The table has no rates for {', '.join(cells['year'][~filled].unique())}.")
        cells = cells[filled]
    sexes, levels = sorted(cells["sex"].unique()), sorted(set(cells["level"]))
    groups: dict[Any, _Groups] = {}
    for _, rows in cells.groupby(["level", "sex", "year"], sort=False):
        level, sex, label = (rows[key].iloc[0] for key in ("level", "sex", "year"))
        own = _read_groups(rows, _where(sex, label, level, sexes))
        for year in _year_span(label) if label else [0]:
            if groups.setdefault((level, sex, year), own) is not own:
                raise InputError(f"The life table has overlapping periods: {year} is in two.")
    years = sorted({year for *_, year in groups})
    first_age = min(own.edges[0] for own in groups.values())
    last_age = max(own.edges[-2] for own in groups.values())
    rates = np.zeros((len(groups), max(last_age + 1, _LEAST_END)))
    closings, doubt = [], ""
    for row, (level, sex, year) in enumerate(product(levels, sexes, years)):
        where, found = _where(sex, year, level, sexes), groups.get((level, sex, year))
        if not found or found.edges[0] > first_age or found.edges[-2] < min(last_age, THIN_AGE - 5):
            raise InputError(
                f"The life table has a gap{where}: the other rows run from age {first_age} to "
                f"{last_age}, and these do not."
            )
        rates[row, first_age:], since = closed(*found[:3], rates.shape[1])
        closings.append(since)
        doubt = doubt or _doubt(found, rates[row], where)
    notes += filter(None, dict.fromkeys(own.note for own in groups.values()))
    if ages := set(filter(None, closings)):
        notes.append(
            f"The oldest ages, from {'as early as ' if len(ages) > 1 else ''}{min(ages)}, have no "
            "usable rates of their own. They follow Kannisto's law, fitted to the ages before."
        )
    if last_age < _EARLY_END:
        notes.append(f"The table stops at age {last_age}, so most of its deaths are a guess.")
        warn(f"{notes[-1]} Add the older ages.", DataWarning)
    if doubt:
        notes.append(doubt)
        warn(doubt, DataWarning)
    every = np.arange(years[0], years[-1] + 1)
    nearest = np.abs(every[:, None] - np.array(years)).argmin(axis=1)
    by_year = DeathRates(
        rates.reshape(-1, len(years), rates.shape[1])[:, nearest], years[0], len(levels)
    )
    dated = years if years != [0] else []
    return Cells(by_year, sexes, dated, int(first_age), notes, factors, list(map(list, levels)))
