"""Assembling a model's data from a formula or from arrays."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from typing import Any, NamedTuple, ParamSpec

import numpy as np
import pandas as pd

from .._caller import noting_warnings, user_namespace
from .._core.arrays import Array
from .._core.risk_sets.sample import Sample
from .._core.risk_sets.sparse_directions import SparseDirection, sparse_directions
from ..exceptions import InputError
from .coding import Coding
from .engines import ENGINES
from .names import Names, split_formula
from .operators import with_python_operators
from .options import choice, count_rows
from .outline import REMOVED, Outline
from .rank import refuse_collinear
from .response import (
    SurvCall,
    parse_surv,
    refuse_ambiguous_subset,
)
from .roles import Labelled, evaluate_surv, read_roles, sample_of, usable_rows
from .stand_ins import coding_without_rows
from .subset import select_rows
from .tables import as_table, as_vector, column_or_vector, split_outcome

_Arguments = ParamSpec("_Arguments")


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
    warnings
        The text of each warning that reading gave.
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
    warnings: list[str] = field(default_factory=list)
    kept_outline: Outline | None = None

    @property
    def has_rows(self) -> bool:
        """False once ``remove_data`` has put `REMOVED` in place of the sample, order and labels."""
        return self.sample is not REMOVED

    @cached_property
    def outline(self) -> Outline:
        """The counts and times that describe the rows."""
        return self.kept_outline or Outline.of(self.sample)

    @cached_property
    def sparse_directions(self) -> list[SparseDirection]:
        """The levels and combinations of columns that few events support."""
        return sparse_directions(self.sample, self.coding.terms.values())

    def without_rows(self) -> Dataset:
        """Return what is needed to read new data, and to describe the rows."""
        coding = coding_without_rows(self.coding, self.surv.expressions if self.surv else [])
        gone = dict.fromkeys(("sample", "order", "labels"), REMOVED)
        return replace(self, coding=coding, kept_outline=self.outline, **gone)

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


class RowOptions(NamedTuple):
    """What every constructor takes about its rows. Weights and groups may be column names."""

    missing: str
    freq_weights: Any
    sample_weights: Any
    groups: Any

    @property
    def extras(self) -> dict[str, Any]:
        """The weights and groups that were given, by role."""
        roles = self._asdict().items()
        return {role: given for role, given in roles if role != "missing" and given is not None}

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that have one of these roles, and so are no covariates."""
        return tuple(given for given in self.extras.values() if isinstance(given, str))


def _keeps_warnings(read: Callable[_Arguments, Dataset]) -> Callable[_Arguments, Dataset]:
    @wraps(read)
    def reading(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> Dataset:
        with noting_warnings() as noted:
            return replace(read(*args, **kwargs), warnings=noted)

    return reading


@_keeps_warnings
def from_formula(formula: Any, data: Any, subset: Any, engine: str, options: RowOptions) -> Dataset:
    """Read a formula's data."""
    choice("engine", engine, ENGINES)
    left, right = split_formula(formula)
    table = as_table(data)
    namespace = user_namespace()
    names = Names(table, namespace)
    surv = parse_surv(with_python_operators(names.translate(left), names.columns), left)
    surv_columns = dict(names.columns)
    code = with_python_operators(names.translate(right, options.columns), names.columns)
    coding = Coding(code, names.columns, engine, names.context, surv.expressions)
    if reused := [
        name
        for alias, name in surv_columns.items()
        if alias in coding.columns and alias == surv.time
    ]:
        raise InputError(f"{reused[0]!r} is the survival time, so it cannot be a covariate too.")
    rows = slice(None) if subset is None else select_rows(table, subset, namespace)
    labels = table.index[rows]
    roles = evaluate_surv(
        surv, surv_columns, {a: names.values(a).iloc[rows] for a in surv_columns}, coding.context
    )
    if subset is not None and surv.event in surv_columns:
        refuse_ambiguous_subset(names.values(surv.event), *roles["event"])
    roles |= {
        role: (values.iloc[rows], name)
        for role, (values, name) in _read_extras(options.extras, table).items()
    }
    frame = coding.read(lambda alias: names.values(alias).iloc[rows], len(labels))
    return _assemble(roles, frame, coding, labels, options.missing, formula, surv, surv_columns)


@_keeps_warnings
def from_arrays(endog: Any, exog: Any, status: Any, entry: Any, options: RowOptions) -> Dataset:
    """Read arrays or frames. Each column of ``exog`` is a term."""
    endog, status = split_outcome(endog, status)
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
    roles |= _read_extras(options.extras, table)
    names = Names(table, {})
    code = names.translate(".", options.columns)
    coding = Coding(code.strip("()"), names.columns, "formulaic", {})
    return _assemble(
        roles,
        coding.read(names.values, len(labels)),
        coding,
        labels,
        options.missing,
        None,
        None,
        {},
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
    vectors = {role: column_or_vector(values, table, role) for role, values in extras.items()}
    return {
        role: (values, values.name if isinstance(values.name, str) else role)
        for role, values in vectors.items()
    }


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
    keep, dropped = usable_rows(arrays, coding.gaps(frame), roles, missing, fitting=True)
    shown = {role: name for role, (_, name) in roles.items()}
    if not arrays.get("event", keep)[keep].any():
        raise InputError(
            f"There are no events: {shown.get('event', 'the event')!r} is never true in the "
            f"{count_rows(keep.sum())} used. Check which value marks an event."
        )
    if not arrays["time"][keep].any():
        raise InputError(f"{shown['time']!r} is 0 in every row, so there is no follow-up.")
    exog = coding.learn((frame if keep.all() else frame[keep]).reset_index(drop=True))
    coding.check_levels()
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
