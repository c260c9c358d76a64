"""A population's death rates."""

from __future__ import annotations

from dataclasses import asdict
from functools import cache
from importlib import resources
from typing import Any

import numpy as np
import pandas as pd

from ..._caller import warn
from ..._core.arrays import Array
from ..._core.survival.population import DeathRates
from ...exceptions import ExtrapolationWarning, InputError
from ..columns import read_column, read_numbers
from ..options import checks_options, listing
from ..tables import as_table
from .ages import OLDEST
from .cells import TOTAL, Cells, read_table, sex_label
from .files import read_cells

# A smaller year has lost its century.
_LEAST_YEAR = 200


@cache
def _us_cells() -> Cells:
    with (resources.files("mrlreg.datasets") / "data" / "us_life_table.csv").open("rb") as file:
        rates = pd.read_csv(file)
    by_year = rates[["female", "male"]].to_numpy().T.reshape(2, -1, rates["age"].max() + 1)
    years = sorted(set(rates["year"]))
    return Cells(DeathRates(by_year, years[0]), ["female", "male"], years, 0, [])


def read_years(values: pd.Series, name: str) -> Array:
    """Return calendar years, with the fraction of any date."""
    column = values if values.dtype.kind == "M" else read_column(values, name)
    if column.dtype.kind == "M":
        years = column.dt.year + (column.dt.day_of_year - 1) / 365.25
        return years.to_numpy(dtype=float, na_value=np.nan)
    numbers = read_numbers(column, name)
    if (odd := (numbers < _LEAST_YEAR) | (numbers > 9999)).any():
        raise InputError(
            f"{name!r} holds {numbers[odd][0]:g}, which is no calendar year. Write all four "
            "digits, or pass dates."
        )
    return numbers


def read_ages(values: pd.Series, name: str) -> Array:
    """Return ages in years."""
    ages = read_numbers(values, name)
    if (odd := (ages < 0) | (ages > OLDEST)).any():
        raise InputError(f"{name!r} holds {ages[odd][0]:g}, which is no age in years.")
    return ages


class LifeTable:
    """A population's death rates by age, and optionally by sex and calendar year.

    Parameters
    ----------
    frame : DataFrame or dict
        ``age`` holds whole years, the first ages of groups, or labels such as ``"5-9"`` and
        ``"85+"``. ``rate`` holds deaths per person and year, or else ``qx`` the probability of
        dying within the group. ``sex`` and ``year`` are optional. Rates may also stand side by
        side, in the columns ``female``, ``male`` and ``total``.

    Attributes
    ----------
    sexes : list of str
        The labels, of which the usual ones are spelt ``"female"``, ``"male"`` and ``"total"``.
    years : list of int
        The calendar years, if the table has any. Any other takes the rates of the nearest.
    end : int
        The age at which an extrapolated life ends: 110, or later if the table goes further.
    notes : list of str
        What was filled in or left out while reading.

    See Also
    --------
    MRLResults.extrapolate : Carries a fit past the end of follow-up with such a table.

    References
    ----------
    Ederer F, Axtell LM, Cutler SJ (1961). The relative survival rate: a statistical methodology.
    National Cancer Institute Monograph 6, 101-121.

    Examples
    --------
    >>> import mrlreg
    >>> round(mrlreg.LifeTable.us().expectancy(65, "male", 2000), 2)
    16.1
    """

    def __init__(self, frame: Any) -> None:
        self._set_up(read_table(as_table(frame, "The life table")))

    def _set_up(self, cells: Cells) -> None:
        self._cells, self._rates, self.end = cells, cells.rates, cells.rates.end
        self.sexes, self.years, self.notes = list(cells.sexes), list(cells.years), list(cells.notes)

    @classmethod
    def _of(cls, cells: Cells) -> LifeTable:
        table = cls.__new__(cls)
        table._set_up(cells)
        return table

    def _state(self) -> dict[str, Any]:
        return self._cells._asdict() | {"rates": asdict(self._rates)}

    @classmethod
    def _restore(cls, state: dict[str, Any]) -> LifeTable:
        return cls._of(Cells(**state)._replace(rates=DeathRates(**state["rates"])))

    @classmethod
    def us(cls) -> LifeTable:
        """Return the table of the United States, for 1940 to 2014 and ages 0 to 109, by sex.

        It is ``survexp.us`` of the R package survival, by Terry Therneau and others, under the
        LGPL, version 2 or later.
        """
        return cls._of(_us_cells())

    @classmethod
    def read(cls, path: Any) -> LifeTable:
        """Read a CSV file, or a text file of the Human Mortality Database as it was downloaded.

        Parameters
        ----------
        path : path, open file, or list of them
            A file with the columns that the class takes. Of the database's files, take period death
            rates, such as ``Mx_1x1.txt``, or period life tables, with one file for each sex.

        Returns
        -------
        LifeTable
        """
        parts = [read_cells(each) for each in (path if isinstance(path, list | tuple) else [path])]
        return cls(parts[0] if len(parts) == 1 else pd.concat(parts, ignore_index=True))

    def to_frame(self) -> pd.DataFrame:
        """Return the ``rate`` that is used at each ``sex``, single ``age`` and any ``year``."""
        first, years = self._cells.first_age, np.array(self.years or [0])
        keys = {"sex": self.sexes, "year": years, "age": range(first, self.end)}
        rates = self._rates.rates[:, years - self._rates.first_year, first:]
        frame = pd.MultiIndex.from_product(list(keys.values()), names=list(keys)).to_frame(False)
        return frame.assign(rate=rates.ravel()).drop(columns=[] if self.years else "year")

    def _sex_codes(self, values: pd.Series | None, name: str, size: int) -> Array:
        """Return the place of each sex in the table; NaN where it is missing."""
        if self.sexes == [TOTAL] or (values is None and len(self.sexes) == 1):
            return np.zeros(size)
        if values is None and TOTAL not in self.sexes:
            raise InputError(f"The life table is by sex, {listing(self.sexes)}. Pass sex=.")
        codes, found = pd.factorize(pd.Series([TOTAL] * size) if values is None else values)
        labels = [sex_label(value) for value in found]
        if odd := [
            x for x, label in zip(found, labels, strict=True) if label not in ("", *self.sexes)
        ]:
            raise InputError(
                f"{name!r} has the sex {listing(odd)}, and the life table has "
                f"{listing(self.sexes)}. Recode the column to those labels, as in "
                "data['sex'].map({1: 'male', 2: 'female'})."
            )
        return np.array([*(self.sexes.index(x) if x else np.nan for x in labels), np.nan])[codes]

    def _refuse_young(self, ages: Array) -> None:
        if (young := ages < self._cells.first_age).any():
            raise InputError(
                f"The life table starts at age {self._cells.first_age}, and a subject is "
                f"{ages[young].min():.3g}. Add the younger ages to it."
            )

    def _nearest_note(self, first: float, last: float) -> str:
        """Say that some of a span of years lies outside the table, or return nothing."""
        if len(self.years) < 2 or (self.years[0] <= first and last < self.years[-1] + 1):
            return ""
        return (
            f"The life table runs from {self.years[0]} to {self.years[-1]}. Years outside it take "
            "the rates of the nearest."
        )

    def _people(self, age: Any, sex: Any, year: Any, ahead: Any) -> list[Array]:
        """Read some people, and broadcast them with the years that they are followed for."""
        given = np.broadcast_arrays(*(np.asarray(x, object) for x in (age, sex, year, ahead)))
        ages, sexes, years, spans = (pd.Series(each.ravel()) for each in given)
        read = [
            read_ages(ages, "age"),
            self._sex_codes(None if sex is None else sexes, "sex", len(ages)),
        ]
        last = np.full(len(ages), (self.years or [0])[-1])
        read += [last if year is None else read_years(years, "year"), read_ages(spans, "times")]
        if np.isnan(read).any():
            raise InputError("An age, a sex, a year or a time is missing. Leave those out.")
        self._refuse_young(read[0])
        if note := self._nearest_note(read[2].min(), (read[2] + read[3]).max()):
            warn(note, ExtrapolationWarning)
        return read

    @checks_options
    def expectancy(self, age: Any, sex: Any = None, year: Any = None) -> Any:
        """Return the period life expectancy, at the rates of one calendar year.

        Parameters
        ----------
        age, sex, year : scalar or array_like
            They are broadcast together. The default year is the table's last.

        Returns
        -------
        float or ndarray
            Years of remaining life. The table's last age group is open.
        """
        ages, sexes, years, _ = self._people(age, sex, year, 0)
        paths, end = self._rates.followed(sexes, years, ageing=False), np.maximum(ages, self.end)
        life = paths.life(ages, end) + np.exp(-paths.cumulative(ages, end)) / paths.rate(end)
        return _shaped(life, age, sex, year)

    @checks_options
    def survival(self, times: Any, age: Any, sex: Any = None, year: Any = None) -> Any:
        """Return the expected survival, as the person and the calendar both age.

        Parameters
        ----------
        times : float or array_like
            Years ahead.
        age, sex, year
            As for `expectancy`, at the start.

        Returns
        -------
        float or ndarray
        """
        ages, sexes, years, ahead = self._people(age, sex, year, times)
        drop = self._rates.followed(sexes, years - ages).cumulative(ages, ages + ahead)
        return _shaped(np.exp(-drop), times, age, sex, year)

    def __repr__(self) -> str:
        years = f"; {self.years[0]} to {self.years[-1]}" if self.years else ""
        ages = f"ages {self._cells.first_age} to {self.end - 1}"
        return f"<LifeTable: {ages}; {', '.join(self.sexes)}{years}>"


def _shaped(values: Array, *given: Any) -> Any:
    shape = np.broadcast_shapes(*map(np.shape, given))
    return values.reshape(shape) if shape else float(values[0])
