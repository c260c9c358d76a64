"""A population's death rates."""

from __future__ import annotations

from collections.abc import Mapping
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
from ..columns import read_numbers
from ..options import checks_options, listing, warn_of_unused
from ..tables import as_table
from .ages import OLDEST
from .cells import RETIREMENT, Cells, read_table
from .closing import expectancy
from .dates import read_years
from .files import read_sheet
from .headings import TOTAL, level_label, sex_label
from .layouts import Sheet


@cache
def _us_cells() -> Cells:
    with (resources.files("mrlreg.datasets") / "data" / "us_life_table.csv").open("rb") as file:
        rates = pd.read_csv(file)
    by_year = rates[["female", "male"]].to_numpy().T.reshape(2, -1, rates["age"].max() + 1)
    years = sorted(set(rates["year"]))
    return Cells(DeathRates(by_year, years[0]), ["female", "male"], years, 0, [])


def read_ages(values: pd.Series, name: str) -> Array:
    """Return ages in years."""
    ages = read_numbers(values, name)
    if (odd := (ages < 0) | (ages > OLDEST)).any():
        raise InputError(f"{name!r} holds {ages[odd][0]:g}, which is no age in years.")
    return ages


class LifeTable:
    """A population's death rates by age, and optionally by sex, calendar year and other factors.

    Parameters
    ----------
    frame : DataFrame or dict
        ``age`` holds whole years, the first ages of groups, or labels such as ``"5-9"`` and
        ``"85+"``. ``rate`` holds deaths per person and year, or else ``qx`` the probability of
        dying within the group. ``sex`` and ``year`` are optional. Rates may also stand side by
        side, in the columns ``female``, ``male`` and ``total``, or under headings that name the
        sexes. Any other column that tells rows apart, such as ``region``, is a further factor.

    Attributes
    ----------
    sexes : list of str
        The labels, of which the usual ones are spelt ``"female"``, ``"male"`` and ``"total"``.
    years : list of int
        The calendar years, if the table has any. Any other takes the rates of the nearest.
    factors : dict
        The values of each further factor.
    end : int
        The age at which an extrapolated life ends: 110, or later if the table goes further.
    notes : list of str
        What was filled in or left out while reading.

    Warns
    -----
    DataWarning
        If the rates disagree with the table's own life expectancy or with any human one, or if a
        column of rates is not used.

    See Also
    --------
    MRLResults.extrapolate : Carries a fit past the end of follow-up with such a table.

    Notes
    -----
    A rate is constant within an age group. ``mx`` is read as ``rate``, and Stata's ``prob`` as the
    probability of surviving. For a workbook, pass ``pd.read_excel(path, header=None)``. Sexes such
    as ``F`` and ``women`` are matched, but codes such as 1 and 2 must be the table's own. As in R,
    a year of age has the rate of the calendar year in which it starts.

    A table is refused for a missing age, overlapping groups, impossible values, rates that are not
    per person and year, or two columns of rates that disagree or do not say whose they are. It gets
    a warning if it misses its own ``ex`` by 10% at birth or 5% at 65, or leaves under 4 or over 35
    years at 65.

    If the table ends before 110, or is missing or noisy from 90 on, the oldest ages follow
    Kannisto's law. An open group such as ``85+`` keeps its life expectancy.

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
        rows = frame if isinstance(frame, pd.DataFrame) else as_table(frame, "The life table")
        self._set_up(read_table([Sheet.of(rows)]))

    def _set_up(self, cells: Cells) -> None:
        self._cells, self._rates, self.end = cells, cells.rates, cells.rates.end
        self.sexes, self.years, self.notes = list(cells.sexes), list(cells.years), list(cells.notes)
        values = zip(cells.factors, zip(*cells.levels, strict=True), strict=True)
        self.factors = {name: list(dict.fromkeys(own)) for name, own in values}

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
        """Read a text file as its publisher or R wrote it, or a Stata file.

        Parameters
        ----------
        path : path, open file, or list of them
            A file with the columns that the class takes. The layouts of the UK's national tables,
            the WHO, US Social Security and the Human Mortality Database are read as they come. Pass
            a list if each sex has a file.

        Returns
        -------
        LifeTable
        """
        paths = path if isinstance(path, list | tuple) else [path]
        return cls._of(read_table(list(map(read_sheet, paths))))

    def to_frame(self) -> pd.DataFrame:
        """Return the ``rate`` that is used at each ``sex``, single ``age``, ``year`` and factor."""
        first, years = self._cells.first_age, np.array(self.years or [0])
        levels = pd.DataFrame(list(self._cells.levels), columns=list(self.factors))
        keys = {"sex": self.sexes, "year": years, "age": range(first, self.end)}
        rates = self._rates.rates[:, years - self._rates.first_year, first:]
        frame = pd.MultiIndex.from_product(list(keys.values()), names=list(keys)).to_frame(False)
        frame = levels.merge(frame, "cross") if self.factors else frame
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
            pairs = ", ".join(f"{listing([value])}: ..." for value in found[:4])
            raise InputError(
                f"{name!r} has the sex {listing(odd)}, and the life table has "
                f"{listing(self.sexes)}. Recode the column to the table's labels, as in "
                f"data[{name!r}].map({{{pairs}}}), or read a table that has that sex."
            )
        return np.array([*(self.sexes.index(x) if x else np.nan for x in labels), np.nan])[codes]

    def _level_codes(self, columns: Mapping[str, pd.Series], size: int) -> Array:
        """Return the first population with each one's factors; NaN if one is missing."""
        if columns.keys() != self.factors.keys():
            raise InputError(
                f"The life table's further factors are {listing(self.factors) or 'none'}, and "
                f"factors= gives {listing(columns) or 'none'}. Give a value of each, as a dict."
            )
        if not columns:
            return np.zeros(size)
        frame = pd.DataFrame({name: columns[name].to_numpy(dtype=object) for name in self.factors})
        known, codes = frame.notna().all(axis=1).to_numpy(), np.full(size, np.nan)
        places = {tuple(level): k for k, level in enumerate(self._cells.levels)}
        levels = [tuple(map(level_label, row)) for row in frame[known].to_numpy()]
        for level in set(levels) - places.keys():
            raise InputError(
                f"The life table has no rates where {', '.join(self.factors)} is "
                f"{', '.join(level)}. It has {listing(map(', '.join, places))}."
            )
        codes[known] = [places[level] * len(self.sexes) for level in levels]
        return codes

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

    def _people(self, age: Any, sex: Any, year: Any, ahead: Any, factors: Any) -> list[Array]:
        """Read some people, and broadcast them with the years that they are followed for."""
        if not isinstance(factors, Mapping):
            raise InputError(f"factors must be a dict of a value for each; got {factors!r:.60}.")
        given = np.broadcast_arrays(*map(_as_array, (age, sex, year, ahead, *factors.values())))
        ages, sexes, years, spans, *others = (pd.Series(each.ravel()) for each in given)
        if self.sexes == [TOTAL] and sex is not None and set(map(sex_label, sexes)) != {TOTAL}:
            warn_of_unused("sex", "with this life table, which has the same rates for everybody.")
        populations = self._sex_codes(None if sex is None else sexes, "sex", len(ages))
        populations += self._level_codes(dict(zip(factors, others, strict=True)), len(ages))
        read = [read_ages(ages, "age"), populations]
        last = np.full(len(ages), (self.years or [0])[-1])
        read += [last if year is None else read_years(years, "year"), read_ages(spans, "times")]
        if np.isnan(read).any():
            raise InputError("An age, a sex, a year or a time is missing. Leave those out.")
        self._refuse_young(read[0])
        if note := self._nearest_note(read[2].min(), (read[2] + read[3]).max()):
            warn(note, ExtrapolationWarning)
        return read

    @checks_options
    def expectancy(
        self, age: Any, sex: Any = None, year: Any = None, *, factors: Any = None
    ) -> Any:
        """Return the period life expectancy, at the rates of one calendar year.

        Parameters
        ----------
        age, sex, year : scalar or array_like
            They are broadcast together. The default year is the table's last.
        factors : dict, optional
            The value of each further factor, as in ``{"region": "North"}``.

        Returns
        -------
        float or ndarray
            Years of remaining life. The table's last age group is open.
        """
        ages, sexes, years, _ = self._people(age, sex, year, 0, factors := factors or {})
        paths, end = self._rates.followed(sexes, years, ageing=False), np.maximum(ages, self.end)
        life = paths.life(ages, end) + np.exp(-paths.cumulative(ages, end)) / paths.rate(end)
        return _shaped(life, age, sex, year, *factors.values())

    @checks_options
    def survival(
        self, times: Any, age: Any, sex: Any = None, year: Any = None, *, factors: Any = None
    ) -> Any:
        """Return the expected survival, as the person and the calendar both age.

        Parameters
        ----------
        times : float or array_like
            Years ahead.
        age, sex, year, factors
            As for `expectancy`, at the start.

        Returns
        -------
        float or ndarray
        """
        ages, sexes, years, ahead = self._people(age, sex, year, times, factors := factors or {})
        drop = self._rates.followed(sexes, years - ages).cumulative(ages, ages + ahead)
        return _shaped(np.exp(-drop), times, age, sex, year, *factors.values())

    def __repr__(self) -> str:
        years = f"; {self.years[0]} to {self.years[-1]}" if self.years[1:] else ""
        ages = f"ages {self._cells.first_age} to {self.end - 1}"
        factors = f"; by {', '.join(self.factors)}" if self.factors else ""
        return f"<LifeTable: {ages}; {', '.join(self.sexes)}{years}{factors}; {self._in_brief()}>"

    def _in_brief(self) -> str:
        """Give the latest life expectancies, by which a misread table is seen at once."""
        first = self._cells.first_age
        ages = sorted({first, max(first, RETIREMENT)})
        rates = self._rates.rates[:, -1].reshape(-1, len(self.sexes), self.end)
        parts = []
        for k, sex in enumerate(self.sexes):
            lives = (expectancy(rates[:, k, age:]) for age in ages)
            spans = (dict.fromkeys(f"{x:.1f}" for x in (own.min(), own.max())) for own in lives)
            parts.append(f"{sex} " + " and ".join(map("-".join, spans)))
        when = " and ".join(f"at {age or 'birth'}" for age in ages)
        year = f" in {self.years[-1]}" if self.years else ""
        return f"life expectancy{year} {when}: {', '.join(parts)}"


def _as_array(values: Any) -> Array:
    """Keep each value as it is. NumPy would turn its finest dates into integers."""
    is_date = isinstance(values, np.ndarray | np.datetime64) and values.dtype.kind == "M"
    return np.asarray(values.astype("datetime64[s]") if is_date else values, object)


def _shaped(values: Array, *given: Any) -> Any:
    shape = np.broadcast_shapes(*map(np.shape, given))
    return values.reshape(shape) if shape else float(values[0])
