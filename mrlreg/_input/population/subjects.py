"""The age, sex and year of a fit's subjects, and the unit of its times."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..._caller import warn
from ..._core.arrays import Array
from ..._core.data.sample import Sample
from ...exceptions import DataWarning, InputError
from .. import newdata
from ..columns import read_durations
from ..dataset import Dataset
from ..options import choice, count_rows, warn_of_unused
from ..tables import as_table, column_of
from .ages import OLDEST
from .dates import is_date, read_years
from .headings import TOTAL, sex_label
from .table import LifeTable, read_ages

# In years.
UNITS = {"hours": 1 / 8766, "days": 1 / 365.25, "weeks": 7 / 365.25, "months": 1 / 12, "years": 1.0}
# The others are rare, and near enough to days for a gravely ill cohort to look like them.
_USUAL_UNITS = "days", "months", "years"
# Cohorts die at between these multiples of the population's rate, unless they are gravely ill.
_USUAL_RATIOS = 0.3, 8
# No cohort dies at under this multiple, given so many expected deaths.
_LEAST_RATIO, _EXPECTED = 0.15, 20
# Even healthy volunteers seldom die at under this multiple.
_LOW_RATIO = 0.4
# A table's last age may be passed by this many years before the data are in doubt.
_RECORD_MARGIN = 5
# Follow-up that starts this many years after a table's end is a sign of a mistaken year.
_FUTURE_YEARS = 30


class _DefaultName(str):
    """A column's name that can be told from one that the user has typed."""


DEFAULT_SEX: Any = _DefaultName("sex")


@dataclass(frozen=True)
class Matching:
    """How subjects find their rates. The field names are keys of the saved format.

    Attributes
    ----------
    age, sex, year
        The name of a column, one value for everybody, or None.
    at_entry
        Whether age is the time scale, and the age and the year are as at entry.
    factors
        For each further factor of the table, the name of a column or one of its values.
    """

    age: Any
    sex: Any
    year: Any
    unit: str
    at_entry: bool = False
    factors: dict[str, Any] | None = None

    def people(self, table: LifeTable, column: Any, size: int) -> Array:
        """Return the age at time 0, the code of the population and the year of birth of each.

        ``column`` gives a column's values from its name.
        """

        def values(given: Any, is_value: bool) -> pd.Series:
            return pd.Series([given] * size) if is_value else column(given)

        age = read_ages(values(self.age or 0, not isinstance(self.age, str)), str(self.age))
        sex, born = None, np.full(size, float((table.years or [0])[-1]))
        if self.sex is not None and table.sexes != [TOTAL]:
            is_label = sex_label(self.sex) in ("female", "male", TOTAL, *table.sexes)
            sex = values(self.sex, is_label or not isinstance(self.sex, str))
        if self.year is not None and table.years:
            year = values(self.year, not isinstance(self.year, str))
            born = read_years(year, str(self.year)) - age
        factors = {
            name: values(given, not isinstance(given, str) or given in table.factors.get(name, ()))
            for name, given in (self.factors or {}).items()
        }
        populations = table._sex_codes(sex, self.sex, size) + table._level_codes(factors, size)
        return np.column_stack([age * (not self.at_entry), populations, born])

    def changed(self, table: LifeTable, people: Array, name: str, old: Any, new: Any) -> Array:
        """Return the `people` of some rows, had one of their columns had other values."""
        age, population, born = people.T
        old, new = pd.Series(old), pd.Series(np.broadcast_to(np.asarray(new), len(people)))
        if name == self.age:
            older = read_ages(new, name) - read_ages(old, name)
            is_dated = self.year is not None and bool(table.years)
            age, born = age + older * (not self.at_entry), born - older * is_dated
        if name == self.year and table.years:
            born = born + read_years(new, name) - read_years(old, name)
        level, sex = np.divmod(population, len(table.sexes))
        if name == self.sex:
            sex = table._sex_codes(new, name, len(new))
        if own := [factor for factor, given in (self.factors or {}).items() if given == name]:
            levels = pd.DataFrame(list(table._cells.levels), columns=list(table.factors))
            columns = dict(levels.reindex(level).items()) | dict.fromkeys(own, new)
            level = table._level_codes(columns, len(new)) / len(table.sexes)
        return np.column_stack([age, level * len(table.sexes) + sex, born])

    def of_new(self, table: LifeTable, dataset: Dataset, new: Any) -> Array:
        """Return the `people` of new rows."""
        rows = newdata.read_table(dataset, new)
        return self.people(table, lambda name: column_of(rows, name, "the new data"), len(rows))


def _fitted_rows(dataset: Dataset, data: Any) -> pd.DataFrame:
    """Return the rows of the data that the fit kept; with no data, the fit's own columns."""
    if data is None:
        return dataset.coding.frame.rename(columns=dataset.coding.columns)
    rows, labels, other = as_table(data), dataset.labels, "data must be the table that was fitted"
    if not rows.index.equals(labels):
        if not (rows.index.is_unique and labels.isin(rows.index).all()):
            raise InputError(
                f"{other}, but its index does not tell which rows those were. Pass that table, and "
                "if its labels repeat, reset its index and fit again."
            )
        rows = rows.loc[labels]
    name = dataset.response["time"]
    if dataset.surv is not None and name in rows.columns:
        exits = read_durations(column_of(rows, name), name)[0]
        if not np.allclose(exits, dataset.unsorted(dataset.sample.time), rtol=1e-6):
            raise InputError(f"{other}, but its {name!r} differs from the fit's.")
    return rows


def _read_unit(unit: Any, dataset: Dataset) -> str:
    unit = dataset.unit if unit is None else unit
    if unit is None:
        raise InputError(
            f"Say in what unit {dataset.response['time']!r} is, with unit='days', 'weeks', "
            "'months' or 'years'. A life table counts in years."
        )
    plural = f"{unit}s" if f"{unit}s" in UNITS else unit
    if choice("unit", plural, UNITS) != "days" and dataset.in_days:
        raise InputError(
            f"The times were durations, and are in days, not {plural}. Leave out unit=."
        )
    if dataset.stated_unit in UNITS and plural != dataset.stated_unit:
        raise InputError(
            f"The model's times are in {dataset.stated_unit}, not {plural}. Leave out unit= here."
        )
    return str(plural)


def expected_deaths(table: LifeTable, sample: Sample, people: Array, unit: str) -> float:
    """Return the deaths that the population would have had in the same follow-up."""
    age, population, born = people.T
    spans = (
        age + UNITS[unit] * t for t in (0 if sample.entry is None else sample.entry, sample.time)
    )
    return float(sample.weight @ table._rates.followed(population, born).cumulative(*spans))


def _check_unit(table: LifeTable, sample: Sample, people: Array, unit: str) -> None:
    """Refuse a unit that the ages or the deaths rule out, and warn of a doubtful one."""
    deaths, limit = sample.weight @ sample.event, min(table.end + _RECORD_MARGIN, OLDEST)
    oldest = {name: np.max(people[:, 0] + years * sample.time) for name, years in UNITS.items()}
    ratios = {name: deaths / expected_deaths(table, sample, people, name) for name in UNITS}
    usual = [
        k
        for k in _USUAL_UNITS
        if _USUAL_RATIOS[0] < ratios[k] < _USUAL_RATIOS[1] and oldest[k] <= limit
    ]
    likely = min(usual, key=lambda name: abs(np.log(ratios[name])), default=None)
    hint = (
        f" With unit={likely!r} they die at {ratios[likely]:.2g} times its rate." if likely else ""
    )
    finding = f"With unit={unit!r}, the subjects die at {ratios[unit]:.3g} times the table's rate"
    if oldest[unit] > limit:
        raise InputError(
            f"With unit={unit!r}, a subject is followed up to the age of {oldest[unit]:.0f}, far "
            f"past the population's. Check the unit, and that age is in years, as at time 0.{hint}"
        )
    if ratios[unit] < _LEAST_RATIO and deaths / ratios[unit] > _EXPECTED:
        raise InputError(
            f"{finding}. Check the unit, and that the event is death of any cause.{hint}"
        )
    if ratios[unit] < _LOW_RATIO and deaths / ratios[unit] > _EXPECTED:
        warn(f"{finding}. Check that the event is death of any cause.{hint}", DataWarning)
    if ratios[unit] > _USUAL_RATIOS[1] and likely:
        warn(f"{finding}.{hint} Check the unit.", DataWarning)


def _read_matching(
    table: LifeTable, age: Any, sex: Any, year: Any, factors: Any, unit: str
) -> Matching:
    if not isinstance(factors := factors or {}, Mapping):
        raise InputError(
            f"factors must be a dict of a column or a value for each; got {factors!r:.60}."
        )
    if is_date(year):
        year = float(read_years(pd.Series([year]), "year")[0])
    factors = {name: name for name in table.factors} | dict(factors)
    for name, given in [("age", age), ("sex", sex), ("year", year), *factors.items()]:
        if not (given is None or isinstance(given, str | Real)):
            raise InputError(
                f"{name}= must name a column, which new subjects then need too, or be one value "
                f"for everybody; got {type(given).__name__}."
            )
    if table.sexes == [TOTAL] and sex is not DEFAULT_SEX and sex_label(sex or TOTAL) != TOTAL:
        warn_of_unused("sex", "with this life table, which has the same rates for everybody.")
    return Matching(age, "sex" if sex is DEFAULT_SEX else sex, year, unit, factors=factors)


def read_subjects(
    table: LifeTable, dataset: Dataset, data: Any, columns: Mapping[str, Any], unit: Any
) -> tuple[Matching, Array]:
    """Return how subjects are matched, and the rows' `Matching.people`, in the user's order.

    ``columns`` has what the user gave as the age, the sex, the year and the factors.
    """
    matching = _read_matching(table, **columns, unit=_read_unit(unit, dataset))
    sample, rows, age, year = (
        dataset.sample,
        _fitted_rows(dataset, data),
        matching.age,
        matching.year,
    )
    what = "the data" if data is not None else "the formula's columns, so pass data="
    people = matching.people(table, lambda name: column_of(rows, name, what), len(rows))
    entered = np.zeros(len(rows))
    if sample.entry is not None:
        entered = UNITS[matching.unit] * dataset.unsorted(sample.entry)
        # The age of entry can be no age at time 0 as well, unless time 0 is birth.
        if np.nanmax(np.abs(people[:, 0] - entered), initial=0) <= 1 < np.median(entered):
            matching, people[:, 0] = replace(matching, at_entry=True), 0 * people[:, 0]
    if not np.nanmax(people[:, 0] + entered) and age is None:
        raise InputError("age=None is for age as the time scale. Name the column of ages.")
    known = np.asarray(np.isfinite(people).all(axis=1))
    if not known[dataset.order][sample.event].any():
        raise InputError("No subject with an event has an age, a sex and a year. Fill them in.")
    if not known.all():
        warn(
            f"The age, sex or year is missing in {count_rows((~known).sum())}. The tail is "
            "estimated without them, and their predictions are NaN.",
            DataWarning,
        )
    table._refuse_young((people[:, 0] + entered)[known])
    begun = (people[:, 0] + people[:, 2] + entered)[known]
    future = table.years[-1] + _FUTURE_YEARS if table.years and year is not None else np.inf
    if np.median(begun) > future >= np.median(begun - entered[known]):
        raise InputError(
            f"Follow-up would start around {np.median(begun):.0f}. year= is as at time 0, which "
            "with age as the time scale is the year of birth."
        )
    complete = np.flatnonzero(known[dataset.order])
    _check_unit(table, sample.take(complete), people[dataset.order][complete], matching.unit)
    if year is not None and (note := table._nearest_note(begun.min(), begun.max())):
        warn(note, DataWarning)
    return matching, people
