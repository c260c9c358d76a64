"""The columns with a role (time, event, entry, weights, groups), and the rows they leave."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._caller import user_namespace, warn
from .._core.arrays import Array
from .._core.data.sample import Sample
from .._core.data.strata import Strata
from ..exceptions import DataWarning, InputError
from .columns import (
    is_factor,
    read_column,
    read_durations,
    warn_of_missing_marks,
    warn_of_odd_levels,
)
from .formula.coding import Coding
from .formula.forms import in_form, keeps_levels
from .formula.names import ALIAS, STANDARD_NAMES, Names, with_column_names
from .formula.operators import expression_remedy, with_python_operators
from .formula.probes import MARKERS
from .missing import check_lost_rows, complete_rows
from .options import count_rows, listing
from .response import SurvCall, check_times, merge_near_ties, read_events, read_weights
from .tables import as_vector, column_of

# A role's values, with the name that messages give them.
Labelled = tuple[pd.Series, str]


def inputs_of(
    code: str, columns: Mapping[str, str], values: Mapping[str, pd.Series], coding: Coding
) -> dict[str, pd.Series]:
    """Return the columns that an expression outside the terms uses, as it is to see them."""
    inputs = {}
    for alias in ALIAS.findall(code):
        name, form = columns[alias], coding.forms.get(alias)
        column = read_column(values[alias], name, keeps_levels(form)).rename(name)
        if is_factor(column):
            warn_of_odd_levels(column.cat.remove_unused_categories().cat.categories, name)
            column = column.astype(object)
        inputs[alias] = column if form is None else in_form(column, form)
    return inputs


def evaluate(
    code: str,
    columns: Mapping[str, str],
    values: Mapping[str, pd.Series],
    coding: Coding,
    call: str,
) -> Labelled:
    """Compute an argument of ``call``. A missing input makes a missing result."""
    name = with_column_names(code, columns)
    if not ALIAS.search(code):
        remedy = " With no censoring, write Surv(time)." * (call == "Surv")
        raise InputError(f"{name} in {call}() uses no column.{remedy}")
    if code in columns:
        return values[code], name
    inputs = inputs_of(code, columns, values, coding)
    known = pd.Series(True, pd.RangeIndex(len(next(iter(values.values()), ()))))
    for column in inputs.values():
        known &= column.notna() | ("fillna(" in code or "isna(" in code or "notna(" in code)
    try:
        with np.errstate(all="ignore"):
            result = eval(code, STANDARD_NAMES | MARKERS | coding.context, inputs)
        result = pd.Series(result, known.index)
    except Exception as error:
        remedy = expression_remedy(str(error))
        raise InputError(f"{name!r} in {call}() cannot be computed: {error}.{remedy}") from error
    # A plain column would turn into floats to make room for a gap.
    return (result.convert_dtypes() if result.dtype.kind in "bi" else result).where(known), name


def events_of(table: pd.DataFrame, event: str, option: str) -> Array:
    """Read an option that names a column of events, or holds a condition such as status == 2."""
    if not isinstance(event, str):
        raise InputError(f"{option}= must be a column's name or a condition; got {event!r:.80}.")
    if event in table.columns or not re.search(r"[=<>(~!]", event):
        return read_events(column_of(table, event), event, f"{option}={{!r}}")
    names = Names(table, user_namespace())
    code = with_python_operators(names.translate(f"I({event})"), names)[2:-1]
    coding = Coding("1", names.columns, "formulaic", names.context, [code])
    coding.choose_forms(names.values, [code])
    values = {alias: names.values(alias) for alias in names.columns}
    return read_events(evaluate(code, names.columns, values, coding, option)[0], event)


def evaluate_surv(
    surv: SurvCall,
    columns: Mapping[str, str],
    values: Mapping[str, pd.Series],
    coding: Coding,
) -> dict[str, Labelled]:
    """Compute the arguments of ``Surv()``."""
    return {
        role: evaluate(code, columns, values, coding, "Surv")
        for role in ("time", "event", "entry")
        if (code := getattr(surv, role)) is not None
    }


def read_roles(roles: Mapping[str, Labelled]) -> tuple[dict[str, Array], bool]:
    """Return each role as floats with NaN where missing, and whether times are in days."""
    arrays, durations = {}, {}
    for role, (values, name) in roles.items():
        if role in ("time", "entry"):
            arrays[role], durations[role] = read_durations(values, name)
            check_times(arrays[role], name)
        elif role == "event":
            arrays[role] = read_events(values, name)
        elif role in ("groups", "id"):
            arrays[role] = read_labels(values, name)
        elif role == "censoring_strata":
            factor = read_column(values, name, as_factor=True).astype("category").cat
            warn_of_missing_marks(factor.categories, name)
            arrays[role] = np.where(factor.codes < 0, np.nan, factor.codes)
        elif role in ("strata", "cause"):
            arrays[role] = values.to_numpy()
        else:
            arrays[role] = read_weights(values, name, counts=role == "freq_weights")
    if len(set(durations.values())) > 1 and np.nansum(arrays["entry"]) > 0:
        raise InputError(
            f"Of {roles['entry'][1]!r} and {roles['time'][1]!r}, one is a duration and the other "
            "a plain number, so their units may differ. Give both in the same form."
        )
    return arrays, durations["time"]


def read_option_times(values: Any, name: str, in_days: bool) -> Array:
    """Return the times that a model's option holds, in the unit of the data."""
    times, durations = read_durations(as_vector(np.atleast_1d(values), name), name)
    if durations and not in_days:
        raise InputError(f"{name} is a duration, but the times are plain numbers. Pass one too.")
    check_times(times, name)
    if not len(times) or np.isnan(times).any():
        raise InputError(f"{name} must hold at least one time, and no missing value.")
    return times


def read_labels(values: pd.Series, name: str) -> Array:
    """Return a number for each label of a subject or cluster; NaN where it is missing or blank."""
    codes, labels = pd.factorize(values)
    if labels.dtype.kind == "O":
        bare = [x.strip() or None if isinstance(x, str) else x for x in labels]
        merged, distinct = pd.factorize(pd.Series(bare, dtype=object))
        if (spaced := pd.Series(merged).duplicated(keep=False) & (merged >= 0)).any():
            warn(
                f"{name!r} has labels that differ only in the spaces around them, and are taken as "
                f"one: {listing(sorted(labels[spaced.to_numpy()], key=str.strip), 4)}. Clean the "
                "column with .str.strip().",
                DataWarning,
            )
        warn_of_odd_levels(distinct, name)
        codes = np.append(merged, -1)[codes]
    return np.where(codes < 0, np.nan, codes)


def tie_clocks(arrays: dict[str, Array], keep: Array, roles: Mapping[str, Labelled]) -> None:
    """Merge the near ties of entries and exits in ``arrays``, and refuse an exit before entry."""
    clocks = [role for role in ("time", "entry") if role in arrays]
    merged = merge_near_ties(np.concatenate([arrays[role][keep] for role in clocks]))
    for role, times in zip(clocks, np.split(merged, len(clocks)), strict=True):
        arrays[role] = arrays[role].copy()
        arrays[role][keep] = times
    if "entry" in arrays and (early := int((keep & (arrays["time"] < arrays["entry"])).sum())):
        raise InputError(
            f"Exit {roles['time'][1]!r} is before entry {roles['entry'][1]!r} in "
            f"{count_rows(early)}. Both count from the same origin, in the order Surv(entry, "
            "exit, event)."
        )


def usable_rows(
    arrays: dict[str, Array],
    gaps: Mapping[str, Array],
    roles: Mapping[str, Labelled],
    missing: str,
    fitting: bool = False,
) -> tuple[Array, dict[str, int]]:
    """Return the rows to keep and the counts dropped, and merge near ties in ``arrays``."""
    every = dict(gaps)
    for role, values in reversed(arrays.items()):
        name = roles[role][1]
        every = {name: np.isnan(values) | every.pop(name, False), **every}
    keep, where = complete_rows(every, len(arrays["time"]), missing)
    if where:
        check_lost_rows(arrays, keep, where, fitting)
    dropped = {"missing values": int((~keep).sum())}
    tie_clocks(arrays, keep, roles)
    if "entry" in arrays:
        never = keep & (arrays["time"] == arrays["entry"]) & (arrays["entry"] > 0)
        dropped["no time at risk"] = int(never.sum())
        keep &= ~never
        if never.any():
            warn(
                f"Exit equals entry in {count_rows(never.sum())}, never at risk and so left out.",
                DataWarning,
            )
    weightless = keep & np.any(
        [arrays.get(role, keep) == 0 for role in ("freq_weights", "sample_weights")], axis=0
    )
    dropped["zero weight"] = int(weightless.sum())
    return keep & ~weightless, {reason: count for reason, count in dropped.items() if count}


def sample_of(
    arrays: Mapping[str, Array], exog: Array, strata: Strata | None, focus: int | None = None
) -> tuple[Sample, Array]:
    """Return the sorted sample of some rows, and its order."""
    return Sample.from_unsorted(
        arrays["time"],
        arrays.get("event", np.ones(len(exog))),
        exog,
        entry=arrays.get("entry"),
        frequency=arrays.get("freq_weights"),
        sampling_weight=arrays.get("sample_weights"),
        groups=arrays.get("groups"),
        strata=strata,
        censoring_strata=arrays.get("censoring_strata"),
        cause=arrays.get("cause"),
        focus=focus,
    )
