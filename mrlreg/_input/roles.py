"""The columns with a role (time, event, entry, weights, groups), and the rows they leave."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._caller import warn
from .._core.arrays import Array
from .._core.risk_sets.sample import Sample
from .._core.risk_sets.strata import Strata
from ..exceptions import DataWarning, InputError
from .columns import (
    is_factor,
    read_column,
    read_durations,
    warn_of_missing_marks,
    warn_of_odd_levels,
)
from .lost_rows import check_lost_rows
from .names import ALIAS, STANDARD_NAMES, with_column_names
from .operators import expression_mend
from .options import choice, count_rows
from .response import (
    SurvCall,
    check_times,
    merge_near_ties,
    read_events,
    read_weights,
)
from .tables import as_vector

# A role's values, with the name that messages give them.
Labelled = tuple[pd.Series, str]


def evaluate(
    code: str,
    columns: Mapping[str, str],
    values: Mapping[str, pd.Series],
    context: Mapping[str, Any],
    call: str,
) -> Labelled:
    """Compute an argument of ``call``. A missing input makes a missing result."""
    name = with_column_names(code, columns)
    if not ALIAS.search(code):
        mend = " With no censoring, write Surv(time)." * (call == "Surv")
        raise InputError(f"{name} in {call}() uses no column.{mend}")
    if code in columns:
        return values[code], name
    inputs = {
        alias: read_column(values[alias], columns[alias]).rename(columns[alias])
        for alias in ALIAS.findall(code)
    }
    known = pd.Series(True, pd.RangeIndex(len(next(iter(values.values()), ()))))
    for alias, column in inputs.items():
        known &= column.notna() | ("fillna(" in code or "isna(" in code or "notna(" in code)
        if is_factor(column):
            warn_of_odd_levels(column.cat.remove_unused_categories(), columns[alias])
            inputs[alias] = column.astype(object)
    try:
        with np.errstate(all="ignore"):
            result = eval(code, {**STANDARD_NAMES, "I": _same, "C": _same, **context}, inputs)
        result = pd.Series(result, known.index)
    except Exception as error:
        mend = expression_mend(str(error))
        raise InputError(f"{name!r} in {call}() cannot be computed: {error}.{mend}") from error
    return (result.astype("boolean") if result.dtype.kind == "b" else result).where(known), name


def _same(values: Any) -> Any:
    return values


def evaluate_surv(
    surv: SurvCall,
    columns: Mapping[str, str],
    values: Mapping[str, pd.Series],
    context: Mapping[str, Any],
) -> dict[str, Labelled]:
    """Compute the arguments of ``Surv()``."""
    return {
        role: evaluate(code, columns, values, context, "Surv")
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
            arrays[role] = read_labels(values, name)[0]
        elif role == "censoring_strata":
            factor = read_column(values, name, as_factor=True).astype("category").cat
            warn_of_missing_marks(factor.categories, name)
            arrays[role] = np.where(factor.codes < 0, np.nan, factor.codes)
        elif role == "strata":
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


def read_labels(values: pd.Series, name: str) -> tuple[Array, pd.Index]:
    """Return a number for each label, with NaN where it is missing or blank, and the labels."""
    codes, labels = pd.factorize(values)
    if labels.dtype.kind == "O":
        warn_of_missing_marks(labels, name)
        blank = [isinstance(label, str) and not label.strip() for label in labels]
        codes = np.where(np.append(blank, True)[codes], -1, codes)
    return np.where(codes < 0, np.nan, codes), labels


def complete_rows(gaps: Mapping[str, Array], n: int, missing: str) -> tuple[Array, str]:
    """Mark the rows without a gap, and name the columns with one."""
    counts = {name: int(gap.sum()) for name, gap in gaps.items() if gap.any()}
    where = ", ".join(f"{name!r} ({count_rows(count)})" for name, count in counts.items())
    if counts and choice("missing", missing, ("drop", "raise")) == "raise":
        raise InputError(f"Values are missing in {where}. Fill them in, or pass missing='drop'.")
    keep = ~np.any([np.zeros(n, dtype=bool), *gaps.values()], axis=0)
    if not keep.any():
        raise InputError(
            f"No complete rows are left: values are missing in {where}."
            if counts
            else "The data have no rows."
        )
    return keep, where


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
    arrays: Mapping[str, Array], exog: Array, strata: Strata | None
) -> tuple[Sample, Array]:
    """Return the sorted sample of some rows, and its order."""
    return Sample.from_unsorted(
        arrays["time"],
        arrays.get("event", np.ones(len(exog))),
        exog,
        entry=arrays.get("entry"),
        copies=arrays.get("freq_weights"),
        unit_weight=arrays.get("sample_weights"),
        groups=arrays.get("groups"),
        strata=strata,
        censoring_strata=arrays.get("censoring_strata"),
    )
