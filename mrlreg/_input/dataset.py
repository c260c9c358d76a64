"""Assembling a model's data from a formula or from arrays."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._caller import user_namespace, warn
from .._core.sample import Array, Sample
from ..exceptions import DataWarning, InputError
from .coding import Coding
from .columns import is_factor, read_column, read_durations, warn_of_lookalike_levels
from .engines import ENGINES
from .names import ALIAS, STANDARD_NAMES, Names, split_formula, with_column_names
from .options import choice
from .rank import refuse_collinear
from .response import (
    SurvCall,
    check_times,
    count_rows,
    merge_near_ties,
    parse_surv,
    read_events,
    read_weights,
)
from .tables import as_table, as_vector, column_or_vector, select_rows

# A role's values, with the name that messages give them.
Labelled = tuple[pd.Series, str]


@dataclass(frozen=True, eq=False)
class Dataset:
    """Clean arrays, and what is needed to label them and to read new data alike.

    Attributes
    ----------
    order
        ``sample`` holds the kept rows in this order.
    labels
        The index of the kept rows, in the user's order.
    response
        Shown name of each of ``time``, ``event`` and ``entry`` that was given.
    surv, surv_columns
        How to compute the response of new data; None for a model built from arrays.
    design_options
        Shown name of each of ``freq_weights``, ``sample_weights`` and ``groups`` given.
    dropped
        Number of rows left out, by reason.
    """

    sample: Sample
    order: Array
    labels: pd.Index
    coding: Coding
    formula: str | None
    response: dict[str, str]
    surv: SurvCall | None
    surv_columns: dict[str, str]
    design_options: dict[str, str]
    dropped: dict[str, int]
    in_days: bool

    def unsorted(self, values: Array) -> Array:
        """Put values for the rows of ``sample`` back in the user's order."""
        restored = np.empty_like(values)
        restored[self.order] = values
        return restored

    @property
    def response_name(self) -> str:
        return (
            "Surv("
            + ", ".join(self.response[k] for k in ("entry", "time", "event") if k in self.response)
            + ")"
        )


def from_formula(
    formula: Any, data: Any, subset: Any, engine: str, missing: str, extras: Mapping[str, Any]
) -> Dataset:
    """Read a formula's data. ``extras`` holds the weights and groups."""
    choice("engine", engine, ENGINES)
    left, right = split_formula(formula)
    table = as_table(data)
    names = Names(table, user_namespace())
    surv = parse_surv(names.translate(left), left)
    surv_columns = dict(names.columns)
    code = names.translate(
        right, tuple(value for value in extras.values() if isinstance(value, str))
    )
    coding = Coding(code, names.columns, engine, names.context)
    if reused := [
        name
        for alias, name in surv_columns.items()
        if alias in coding.columns and alias == surv.time
    ]:
        raise InputError(f"{reused[0]!r} is the survival time, so it cannot be a covariate too.")
    rows = slice(None) if subset is None else select_rows(table, subset)
    labels = table.index[rows]
    roles = evaluate_surv(
        surv, surv_columns, {a: names.values(a).iloc[rows] for a in surv_columns}, names.context
    )
    roles |= {
        role: (values.iloc[rows], name)
        for role, (values, name) in _read_extras(extras, table).items()
    }
    frame = coding.read(lambda alias: names.values(alias).iloc[rows], len(labels))
    return _assemble(roles, frame, coding, labels, missing, formula, surv, surv_columns)


def evaluate_surv(
    surv: SurvCall,
    columns: Mapping[str, str],
    values: Mapping[str, pd.Series],
    context: Mapping[str, Any],
) -> dict[str, Labelled]:
    """Compute the arguments of ``Surv()``. A missing input makes a missing result."""
    roles = {}
    for role in ("time", "event", "entry"):
        if (code := getattr(surv, role)) is None:
            continue
        name = with_column_names(code, columns)
        if not ALIAS.search(code):
            raise InputError(
                f"{name} in Surv() uses no column. With no censoring, write Surv(time)."
            )
        if code in columns:
            roles[role] = values[code], name
            continue
        inputs = {
            alias: read_column(values[alias], columns[alias]) for alias in ALIAS.findall(code)
        }
        known = pd.Series(True, pd.RangeIndex(len(next(iter(values.values()), ()))))
        for alias, column in inputs.items():
            known &= column.notna() | ("fillna(" in code or "isna(" in code or "notna(" in code)
            if is_factor(column):
                warn_of_lookalike_levels(column.cat.remove_unused_categories(), columns[alias])
                inputs[alias] = column.astype(object)
        try:
            with np.errstate(all="ignore"):
                result = eval(code, {**STANDARD_NAMES, "I": lambda x: x, **context}, inputs)
            result = pd.Series(result, known.index)
        except Exception as error:
            raise InputError(f"{name!r} in Surv() cannot be computed: {error}") from error
        roles[role] = (
            (result.astype("boolean") if result.dtype.kind == "b" else result).where(known),
            name,
        )
    return roles


def from_arrays(
    endog: Any, exog: Any, status: Any, entry: Any, missing: str, extras: Mapping[str, Any]
) -> Dataset:
    """Read arrays or frames. Each column of ``exog`` is a term."""
    vectors = {"time": endog, "event": status, "entry": entry}
    pandas_inputs = [
        x for x in (exog, *vectors.values()) if isinstance(x, pd.Series | pd.DataFrame)
    ]
    labels = (
        pandas_inputs[0].index if pandas_inputs else pd.RangeIndex(len(as_vector(endog, "endog")))
    )
    table = covariate_table(exog, len(labels))
    if len(table) != len(labels):
        raise InputError(f"exog has {count_rows(len(table))}, but endog has {len(labels)} values.")
    table = table.set_axis(labels)
    roles = {}
    for (role, values), argument in zip(vectors.items(), ("endog", "status", "entry"), strict=True):
        if values is not None:
            vector = as_vector(values, argument, labels)
            roles[role] = vector, vector.name if isinstance(vector.name, str) else argument
    roles |= _read_extras(extras, table)
    names = Names(table, {})
    code = names.translate(".", tuple(value for value in extras.values() if isinstance(value, str)))
    coding = Coding(code.strip("()"), names.columns, "formulaic", {})
    return _assemble(
        roles, coding.read(names.values, len(labels)), coding, labels, missing, None, None, {}
    )


def covariate_table(exog: Any, n: int) -> pd.DataFrame:
    """Return covariates as a table; unnamed columns become x1, x2 and so on."""
    if exog is None:
        return pd.DataFrame(index=pd.RangeIndex(n))
    if isinstance(exog, pd.Series):
        return as_table(exog.to_frame("x1" if exog.name is None else exog.name))
    if isinstance(exog, list | tuple | np.ndarray) and not getattr(
        getattr(exog, "dtype", None), "names", None
    ):
        if isinstance(exog, np.ndarray) and exog.ndim not in (1, 2):
            raise InputError(
                "exog must have one row a subject and one column a covariate; got shape "
                f"{exog.shape}."
            )
        return pd.DataFrame(exog).rename(columns=lambda k: f"x{k + 1}" if isinstance(k, int) else k)
    return as_table(exog, "exog")


def _read_extras(extras: Mapping[str, Any], table: pd.DataFrame) -> dict[str, Labelled]:
    vectors = {
        role: column_or_vector(values, table, role)
        for role, values in extras.items()
        if values is not None
    }
    return {
        role: (values, values.name if isinstance(values.name, str) else role)
        for role, values in vectors.items()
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
        elif role == "groups":
            codes = pd.factorize(
                values.mask(values.astype(object).map(_is_blank))
                if values.dtype.kind == "O"
                else values
            )[0]
            arrays[role] = np.where(codes < 0, np.nan, codes)
        else:
            arrays[role] = read_weights(values, name, counts=role == "freq_weights")
    if len(set(durations.values())) > 1 and np.nansum(arrays["entry"]) > 0:
        raise InputError(
            f"Of {roles['entry'][1]!r} and {roles['time'][1]!r}, one is a duration and the other "
            "a plain number, so their units may differ. Give both in the same form."
        )
    return arrays, durations["time"]


def _is_blank(value: Any) -> bool:
    return isinstance(value, str) and not value.strip()


def usable_rows(
    arrays: dict[str, Array], gaps: Mapping[str, Array], roles: Mapping[str, Labelled], missing: str
) -> tuple[Array, dict[str, int]]:
    """Return the rows to keep and the counts dropped, and merge near ties in ``arrays``."""
    gaps = {**{roles[role][1]: np.isnan(values) for role, values in arrays.items()}, **gaps}
    counts = {name: int(gap.sum()) for name, gap in gaps.items() if gap.any()}
    where = ", ".join(f"{name!r} ({count_rows(count)})" for name, count in counts.items())
    if counts and choice("missing", missing, ("drop", "raise")) == "raise":
        raise InputError(f"Values are missing in {where}. Fill them in, or pass missing='drop'.")
    keep = ~np.any([np.isnan(values) for values in arrays.values()] + list(gaps.values()), axis=0)
    if not keep.any():
        raise InputError(
            f"No complete rows are left: values are missing in {where}."
            if counts
            else "The data have no rows."
        )
    dropped = {"missing values": int((~keep).sum())}
    clocks = [role for role in ("time", "entry") if role in arrays]
    merged = merge_near_ties(np.concatenate([arrays[role][keep] for role in clocks]))
    for role, times in zip(clocks, np.split(merged, len(clocks)), strict=True):
        arrays[role] = arrays[role].copy()
        arrays[role][keep] = times
    if "entry" in arrays:
        entry, time = arrays["entry"], arrays["time"]
        if early := int((keep & (time < entry)).sum()):
            raise InputError(
                f"Exit {roles['time'][1]!r} is before entry {roles['entry'][1]!r} in "
                f"{count_rows(early)}. Both count from the same origin, in the order Surv(entry, "
                "exit, event)."
            )
        never = keep & (time == entry) & (entry > 0)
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


def sample_of(arrays: Mapping[str, Array], keep: Array, exog: Array) -> tuple[Sample, Array]:
    """Return the sorted sample of the kept rows, and its order."""
    kept = {role: values[keep] for role, values in arrays.items()}
    event = kept.get("event", np.ones(len(exog)))
    others = (kept.get(role) for role in ("entry", "freq_weights", "sample_weights", "groups"))
    return Sample.from_unsorted(kept["time"], event, exog, *others)


def _assemble(
    roles: Mapping[str, Labelled],
    frame: pd.DataFrame,
    coding: Coding,
    labels: pd.Index,
    missing: str,
    formula: str | None,
    surv: SurvCall | None,
    surv_columns: dict[str, str],
) -> Dataset:
    choice("missing", missing, ("drop", "raise"))
    arrays, in_days = read_roles(roles)
    keep, dropped = usable_rows(arrays, coding.gaps(frame), roles, missing)
    shown = {role: name for role, (_, name) in roles.items()}
    if not arrays.get("event", keep)[keep].any():
        raise InputError(
            f"There are no events: {shown.get('event', 'the event')!r} is never true in the "
            f"{count_rows(keep.sum())} used. Check which value marks an event."
        )
    if not arrays["time"][keep].any():
        raise InputError(f"{shown['time']!r} is 0 in every row, so there is no follow-up.")
    exog = coding.learn((frame if keep.all() else frame[keep]).reset_index(drop=True))
    sample, order = sample_of(arrays, keep, exog)
    refuse_collinear(sample, coding.names)
    response: dict[str, str] = {
        role: shown.pop(role) for role in ("time", "event", "entry") if role in shown
    }
    return Dataset(
        sample,
        order,
        labels[keep],
        coding,
        formula,
        response,
        surv,
        surv_columns,
        shown,
        dropped,
        in_days,
    )
