"""``strata()`` in a formula, and the stratum of each row."""

from __future__ import annotations

import ast
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ...exceptions import InputError
from ..columns import read_column, spelling, warn_of_odd_levels
from ..formula.coding import Coding
from ..formula.names import ALIAS, STANDARD_NAMES, lone_calls, with_column_names
from ..formula.row_dependence import depends_on_other_rows
from ..options import listing
from ..roles import evaluate, inputs_of

_ALONE = (
    "strata() is a term of its own, as in ~ age + strata(site, sex). For an effect that differs "
    "between strata, add age:site beside it."
)


def split_strata(right: str) -> tuple[str, str]:
    """Return the right side of a formula without ``strata()``, and that call's arguments."""
    calls = lone_calls(right, "strata", _ALONE)
    for start, stop, _ in reversed(calls):
        head, tail = right[:start].strip().removesuffix("+"), right[stop:].strip()
        right = f"{head} {tail}" if head else tail.removeprefix("+") or "1"
    return right, ", ".join(arguments for _, _, arguments in calls)


def expressions_in(arguments: str) -> list[str]:
    """Split the arguments of ``strata()``, in which the columns have their aliases."""
    try:
        parts = ast.parse(f"[{arguments}]", mode="eval").body
    except SyntaxError:
        raise InputError("strata() takes columns or expressions, with commas between.") from None
    assert isinstance(parts, ast.List)
    return [ast.unparse(part) for part in parts.elts]


@dataclass(frozen=True)
class StrataCoding:
    """How to tell a row's stratum. The field names are keys of the saved format.

    Attributes
    ----------
    expressions, columns
        What defines the strata, and the name behind each alias in it.
    levels
        For each stratum, the value of each expression as text.
    """

    expressions: list[str]
    columns: dict[str, str]
    levels: list[list[str]]

    @property
    def names(self) -> list[str]:
        """Each expression, as it is shown."""
        return [with_column_names(code, self.columns) for code in self.expressions]

    @property
    def name(self) -> str:
        return ", ".join(self.names)

    @property
    def written(self) -> str:
        """The arguments of ``strata()``, as a user would type them."""
        return with_column_names(f"({', '.join(self.expressions)})", self.columns)[1:-1]

    @property
    def labels(self) -> list[str]:
        """One text for each stratum."""
        return [", ".join(level) for level in self.levels]

    def _combinations(
        self, values: Callable[[str], pd.Series], coding: Coding
    ) -> tuple[Array, list[list[str]]]:
        """Return each row's number, or NaN, among the combinations that occur, and those."""
        columns = {alias: values(alias) for alias in self.columns}
        factors = []
        for code in self.expressions:
            computed, name = evaluate(code, self.columns, columns, coding, "strata")
            factor = read_column(computed, name, as_factor=True).astype("category")
            warn_of_odd_levels(factor.cat.remove_unused_categories().cat.categories, name)
            factors.append(factor.cat)
        table = np.column_stack([factor.codes for factor in factors])
        known, numbers = (table >= 0).all(axis=1), np.full(len(table), np.nan)
        found, inverse = np.unique(table[known], axis=0, return_inverse=True)
        numbers[known] = inverse.ravel()
        texts = [[spelling(level) for level in factor.categories] for factor in factors]
        return numbers, [[own[k] for own, k in zip(texts, row, strict=True)] for row in found]

    @classmethod
    def learn(
        cls,
        expressions: list[str],
        columns: Mapping[str, str],
        values: Callable[[str], pd.Series],
        coding: Coding,
    ) -> tuple[StrataCoding, Array]:
        """Return the coding and the strata of the rows whose columns ``values`` gives by alias."""
        used = {alias: columns[alias] for alias in ALIAS.findall(" ".join(expressions))}
        numbers, levels = cls(expressions, used, [])._combinations(values, coding)
        for code in (code for code in expressions if code not in used):
            frame = pd.DataFrame(
                inputs_of(code, used, {alias: values(alias) for alias in used}, coding)
            )
            if depends_on_other_rows(code, frame, STANDARD_NAMES | coding.context, "formulaic"):
                raise InputError(
                    f"{with_column_names(code, used)!r} in strata() depends on the other rows. "
                    "Write the cut points, or add the column to the data."
                )
        return cls(expressions, used, levels), numbers

    def among(self, numbers: Array) -> tuple[StrataCoding, Array]:
        """Keep only the strata that occur, and number them anew."""
        used, codes = np.unique(numbers.astype(int), return_inverse=True)
        return replace(self, levels=[self.levels[k] for k in used]), codes

    def _matched(self, numbers: Array, levels: list[list[str]]) -> Array:
        place = {tuple(level): k for k, level in enumerate(self.levels)}
        if unseen := [", ".join(level) for level in levels if tuple(level) not in place]:
            raise InputError(
                f"{self.name!r} has a stratum that the fit never saw: {listing(unseen)}. Each has "
                f"a curve of its own, so there is no prediction. The strata are "
                f"{listing(self.labels)}."
            )
        known = np.array([*(place[tuple(level)] for level in levels), np.nan])
        return known[np.nan_to_num(numbers, nan=-1).astype(int)]

    def of_rows(self, values: Callable[[str], pd.Series], coding: Coding) -> Array:
        """Return the strata, or NaN, of new rows whose columns ``values`` gives by name."""
        return self._matched(*self._combinations(lambda a: values(self.columns[a]), coding))

    def named(self, strata: pd.Series) -> Array:
        """Return the strata with these names, each a value, a tuple of values or a label."""
        by_label = dict(zip(self.labels, self.levels, strict=True))
        codes, given = pd.factorize(strata)
        levels = [
            list(map(spelling, name))
            if isinstance(name, tuple)
            else by_label.get(spelling(name), [spelling(name)])
            for name in given
        ]
        return self._matched(np.where(codes < 0, np.nan, codes), levels)
