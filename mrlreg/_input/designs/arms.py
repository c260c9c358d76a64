"""Arms and subgroups, with the covariates of the outcome, the treatment and the censoring."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._caller import noting_warnings, warn
from ...exceptions import DataWarning, InputError
from ..columns import read_column, spelling, warn_of_odd_levels
from ..dataset import Dataset
from ..formula.names import split_formula
from ..options import listing
from ..reading import RowOptions, Source, assemble, formula_source
from ..roles import Labelled
from .period import PeriodOptions

# Levels that nobody means as the treatment.
_CONTROL_WORDS = re.compile(
    "0|false|control|no|none|obs|observation|placebo|sham|standard( (of )?care)?|untreated|"
    "usual care",
    re.IGNORECASE,
)
# A column with more values than this is a measurement, not a grouping.
MOST_LEVELS = 20
EVERYBODY = "all"


class Grouping(NamedTuple):
    """A column's name, its levels as text, and each row's place among them, or -1."""

    name: str
    levels: list[str]
    codes: np.ndarray

    @classmethod
    def read(cls, column: Labelled, role: str) -> Grouping:
        """Read a column that must have a few values."""
        values, name = column
        factor = read_column(values, name, as_factor=True).astype("category")
        factor = factor.cat.remove_unused_categories()
        warn_of_odd_levels(factor.cat.categories, name)
        levels = [spelling(level) for level in factor.cat.categories]
        if not 2 <= len(levels) <= MOST_LEVELS:
            raise InputError(
                f"The {role} {name!r} must have from 2 to {MOST_LEVELS} values, but has "
                f"{len(levels)}: {listing(levels)}."
            )
        return cls(name, levels, factor.cat.codes.to_numpy(dtype=int))

    def place(self, value: Any, option: str) -> int:
        """Return the position of a level that the user names."""
        # 1 names True, and True names 1.
        lookalikes = {"0": "False", "1": "True", "False": "0", "True": "1"}
        for text in (spelling(value), lookalikes.get(spelling(value))):
            if text in self.levels:
                return self.levels.index(text)
        raise InputError(
            f"{option}={value!r} is no value of {self.name!r}: {listing(self.levels)}."
        )

    def with_first(self, place: int) -> Grouping:
        """Move one level to the front."""
        order = [place, *(k for k in range(len(self.levels)) if k != place)]
        codes = np.append(np.argsort(order), -1)[self.codes]
        return Grouping(self.name, [self.levels[k] for k in order], codes)


@dataclass(frozen=True, eq=False)
class Arms:
    """Data sets of the same rows, in which the censoring strata count arms within subgroups.

    Attributes
    ----------
    name, levels
        The treatment column, and its values, with the control first.
    by, subgroups
        The subgroups' column and its values; without one, None and `EVERYBODY`.
    """

    outcome: Dataset
    treatment: Dataset
    censoring: Dataset
    name: str
    levels: list[str]
    by: str | None
    subgroups: list[str]

    def describe(self, arm: int, subgroup: int) -> str:
        """Name an arm, and any subgroup, in a message."""
        within = f" and {self.by} = {self.subgroups[subgroup]}" if self.by else ""
        return f"{self.name} = {self.levels[arm]}{within}"


def _warn_of_guess(arms: Grouping, values: pd.Series) -> None:
    """Say which level is the control, unless its name or the user's own order settles that."""
    first, named = arms.levels[0], [x for x in arms.levels if _CONTROL_WORDS.fullmatch(x.strip())]
    ordered = isinstance(values.dtype, pd.CategoricalDtype) and (
        values.cat.ordered or not values.cat.categories.is_monotonic_increasing
    )
    if first not in named and (named or not ordered):
        remedy = f"control={named[0]!r} if that is meant" if named else "control= to confirm or not"
        warn(
            f"{first!r} is taken as the control, only because it is the first level of "
            f"{arms.name!r}. Pass {remedy}.",
            DataWarning,
        )


def _with_control_first(column: Labelled, control: Any, treated: Any) -> Grouping:
    arms = Grouping.read(column, "treatment")
    first = None if control is None else arms.place(control, "control")
    if treated is not None:
        other = 1 - arms.place(treated, "treated")
        if len(arms.levels) > 2:
            raise InputError(
                f"treated= is for two arms, and {arms.name!r} has {listing(arms.levels)}. Pass "
                "control= alone, or choose two arms with subset=."
            )
        if first not in (None, other):
            raise InputError(f"control= and treated= name the same arm, {control!r}.")
        first = other
    if first is None:
        _warn_of_guess(arms, column[0])
    return arms.with_first(first or 0)


def _crossed(arms: Grouping, by: Grouping | None) -> Labelled:
    """Return a factor that counts the arms within each subgroup."""
    if by is None:
        return pd.Series(pd.Categorical.from_codes(arms.codes, pd.Index(arms.levels))), arms.name
    labels = pd.Index([f"{arm}, {subgroup}" for subgroup in by.levels for arm in arms.levels])
    known = (arms.codes >= 0) & (by.codes >= 0)
    codes = np.where(known, by.codes * len(arms.levels) + arms.codes, -1)
    return pd.Series(pd.Categorical.from_codes(codes, labels)), f"{arms.name}, {by.name}"


def _with_terms(formula: str, terms: Any, option: str) -> str:
    if terms is None:
        return formula
    if not isinstance(terms, str) or "~" in terms.strip().removeprefix("~"):
        raise InputError(f"{option} must be terms, such as 'age + sex' or '1'; got {terms!r:.80}.")
    return f"{split_formula(formula)[0]} ~ {terms.strip().removeprefix('~')}"


def _column(source: Source, role: str, unnamed: str) -> Labelled:
    values, name = source.roles[role]
    return values, unnamed if name == role else name


def read_arms(
    formula: str,
    other_terms: dict[str, Any],
    data: Any,
    subset: Any,
    engine: str,
    options: RowOptions,
    named: tuple[Any, Any],
    tau: Any,
) -> Arms:
    """Read the rows that are complete for all three models.

    The options hold the treatment and the subgroups, and ``named`` the control and treated arm.
    """
    formulas = [
        formula,
        *(_with_terms(formula, terms, name) for name, terms in other_terms.items()),
    ]
    column = (options.censoring_strata,) * isinstance(options.censoring_strata, str)
    with noting_warnings() as noted:
        sources: dict[str, Source] = {
            text: formula_source(text, data, subset, engine, options, not_in_dot=column)
            for text in dict.fromkeys(formulas)
        }
        first, by = sources[formula], None
        arms = _with_control_first(_column(first, "censoring_strata", "treatment"), *named)
        if options.by is not None:
            by = Grouping.read(_column(first, "by", "subgroup"), "subgroup column")
        datasets = {}
        for text, source in sources.items():
            if arms.name in source.coding.columns.values():
                raise InputError(
                    f"{arms.name!r} is the treatment, so leave it out of the terms. Each arm gets "
                    "a model of its own, with every interaction."
                )
            roles = {role: given for role, given in source.roles.items() if role != "by"}
            source = replace(source, roles=roles | {"censoring_strata": _crossed(arms, by)})
            datasets[text] = assemble(
                source, options.missing, PeriodOptions(0, tau, several=True), sources.values()
            )
    outcome, treatment, censoring = (datasets[text] for text in formulas)
    subgroups = (by.name, by.levels) if by else (None, [EVERYBODY])
    outcome = replace(outcome, warnings=noted)
    return Arms(outcome, treatment, censoring, arms.name, arms.levels, *subgroups)
