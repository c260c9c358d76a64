"""Two arms, with the covariates of the outcome, the treatment and the censoring."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from .._caller import noting_warnings, warn
from ..exceptions import DataWarning, InputError
from .columns import read_column, spelling, warn_of_odd_levels
from .dataset import Dataset
from .names import split_formula
from .options import listing
from .period import PeriodOptions
from .reading import RowOptions, Source, assemble, formula_source
from .roles import Labelled

# Levels that nobody means as the treatment.
_CONTROL_WORDS = re.compile(
    "control|no|none|obs|observation|placebo|sham|standard|untreated|usual care", re.IGNORECASE
)


@dataclass(frozen=True, eq=False)
class Arms:
    """Data sets of the same rows, in which the censoring stratum is the arm: 0 or 1.

    Attributes
    ----------
    name, levels
        The treatment column, and its values in the control and the treated arm.
    """

    outcome: Dataset
    treatment: Dataset
    censoring: Dataset
    name: str
    levels: list[str]


def _two_levels(values: pd.Series, name: str, treated: Any) -> tuple[Labelled, list[str]]:
    """Return the column as a factor of the control and the treated level, and those levels."""
    factor = read_column(values, name, as_factor=True).astype("category")
    factor = factor.cat.remove_unused_categories()
    warn_of_odd_levels(factor, name)
    levels = [spelling(level) for level in factor.cat.categories]
    if len(levels) != 2:
        raise InputError(
            f"The treatment {name!r} must have two values, but has {len(levels)}: "
            f"{listing(levels)}. Choose two arms with subset=, or use RestrictedMRL for more."
        )
    matches = [
        treated == raw or spelling(treated) == spelling(raw) for raw in factor.cat.categories
    ]
    factor = factor.cat.rename_categories(levels)
    if treated is None and _CONTROL_WORDS.fullmatch(levels[1].strip()):
        warn(
            f"{levels[1]!r} is taken as treated, since it is the second level of {name!r}. Pass "
            f"treated={levels[0]!r} to turn the comparison round.",
            DataWarning,
        )
    if treated is not None:
        if not any(matches):
            raise InputError(
                f"treated={treated!r} is neither value of {name!r}: {listing(levels)}."
            )
        levels = levels[::-1] if matches[0] else levels
    return (factor.cat.reorder_categories(levels), name), levels


def _with_terms(formula: str, terms: Any, option: str) -> str:
    if terms is None:
        return formula
    if not isinstance(terms, str) or "~" in terms.strip().removeprefix("~"):
        raise InputError(f"{option} must be terms, such as 'age + sex' or '1'; got {terms!r:.80}.")
    return f"{split_formula(formula)[0]} ~ {terms.strip().removeprefix('~')}"


def read_arms(
    formula: str,
    other_terms: dict[str, Any],
    data: Any,
    subset: Any,
    engine: str,
    options: RowOptions,
    treated: Any,
    tau: Any,
) -> Arms:
    """Read the rows that are complete for all three models; the options hold the treatment."""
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
        given, name = sources[formula].roles["censoring_strata"]
        name = "treatment" if name == "censoring_strata" else name
        arm, levels = _two_levels(given, name, treated)
        datasets = {}
        for text, source in sources.items():
            if name in source.coding.columns.values():
                raise InputError(
                    f"{name!r} is the treatment, so leave it out of the terms. Each arm gets a "
                    "model of its own, with every interaction."
                )
            source = replace(source, roles=source.roles | {"censoring_strata": arm})
            datasets[text] = assemble(
                source, options.missing, PeriodOptions(0, tau), sources.values()
            )
    outcome, treatment, censoring = (datasets[text] for text in formulas)
    return Arms(replace(outcome, warnings=noted), treatment, censoring, name, levels)
