"""Assembling a model's data from a formula or from arrays."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import wraps
from typing import Any, NamedTuple, ParamSpec

import numpy as np
import pandas as pd

from .._caller import noting_warnings, user_namespace
from .._core.arrays import Array
from .._core.data.strata import Strata
from ..exceptions import InputError
from .dataset import Dataset
from .design_checks import refuse_collinear, refuse_outcome_as_covariate
from .designs.causes import CauseOptions, Causes, censors_a_cause, focus_of
from .designs.histories import count_continued
from .designs.landmark_times import LandmarkOptions
from .designs.landmarks import stack
from .designs.period import PeriodOptions, cut_to_period
from .designs.strata import StrataCoding, expressions_in, split_strata
from .formula.coding import Coding
from .formula.engines import ENGINES
from .formula.names import ALIAS, Names, split_formula
from .formula.operators import with_python_operators
from .options import choice, count_rows, listing
from .response import SurvCall, parse_surv, refuse_ambiguous_subset
from .roles import Labelled, evaluate_surv, read_labels, read_roles, sample_of, usable_rows
from .subset import select_rows, with_whole_histories
from .tables import as_table, as_vector, column_or_vector, crossed_columns, split_outcome
from .time_unit import read_unit

_Arguments = ParamSpec("_Arguments")
# The times that a model is about, if not the whole of follow-up.
TimeOptions = LandmarkOptions | PeriodOptions | None


class RowOptions(NamedTuple):
    """What every constructor takes about its rows. Weights and groups may be column names."""

    missing: str
    freq_weights: Any
    sample_weights: Any
    groups: Any
    id: Any = None
    censoring_strata: Any = None
    by: Any = None
    causes: CauseOptions | None = None
    unit: Any = None

    @property
    def extras(self) -> dict[str, Any]:
        """The weights, groups, id, censoring strata and subgroups that were given, by role."""
        roles = self._replace(causes=None, unit=None)._asdict().items()
        return {role: given for role, given in roles if role != "missing" and given is not None}

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that have one of these roles, and so are no covariates."""
        others = self._replace(censoring_strata=None).extras
        lists = (x if isinstance(x, list | tuple) else [x] for x in others.values())
        return tuple(name for names in lists for name in names if isinstance(name, str))


def _keeps_warnings(read: Callable[_Arguments, Dataset]) -> Callable[_Arguments, Dataset]:
    @wraps(read)
    def reading(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> Dataset:
        with noting_warnings() as noted:
            return replace(read(*args, **kwargs), warnings=noted)

    return reading


@dataclass(frozen=True, eq=False)
class Source:
    """The columns of every row, before any is dropped.

    ``chosen`` marks the rows that ``subset=`` picks, where the rest of their histories is here too.
    ``status`` is the one column that a condition takes the events from, if there is such a column.
    """

    roles: dict[str, Labelled]
    frame: pd.DataFrame
    coding: Coding
    labels: pd.Index
    strata: StrataCoding | None
    formula: str | None = None
    surv: SurvCall | None = None
    surv_columns: dict[str, str] = field(default_factory=dict)
    chosen: Array | None = None
    causes: Causes | None = None
    status: Labelled | None = None
    unit: Any = None


@_keeps_warnings
def from_formula(
    formula: Any,
    data: Any,
    subset: Any,
    engine: str,
    options: RowOptions,
    takes_strata: bool = False,
    times: TimeOptions = None,
    penalises: bool = False,
) -> Dataset:
    """Read a formula's data. Only a model that ``penalises`` takes ``s()`` and ``tv()``."""
    source = formula_source(formula, data, subset, engine, options, takes_strata, (), penalises)
    dataset = assemble(source, options.missing, times)
    smooth, varying = dataset.coding.marked_columns()
    return dataset.with_departures(smooth, varying) if smooth or varying else dataset


def formula_source(
    formula: Any,
    data: Any,
    subset: Any,
    engine: str,
    options: RowOptions,
    takes_strata: bool = False,
    not_in_dot: tuple[str, ...] = (),
    penalises: bool = False,
) -> Source:
    """Find the columns of a formula."""
    choice("engine", engine, ENGINES)
    left, right = split_formula(formula)
    table, namespace = as_table(data), user_namespace()
    names = Names(table, namespace)

    def in_python(code: str, not_in_dot: tuple[str, ...] = ()) -> str:
        return with_python_operators(names.translate(code, not_in_dot), names)

    surv = parse_surv(in_python(left), left)
    surv_columns = dict(names.columns)
    right, arguments = split_strata(right) if takes_strata else (right, "")
    by = expressions_in(in_python(f"I({arguments})")[2:-1]) if arguments else []
    code = in_python(right, (*options.columns, *not_in_dot))
    coding = Coding(code, names.columns, engine, names.context, [*surv.expressions, *by])
    if not penalises and (coding.marked.smooth or coding.marked.varying):
        raise InputError(
            "s() and tv() need the learnt penalties of MRLRegression, CompetingMRL or LandmarkMRL. "
            "Here, write rcs(x, 4) for a spline, and x for tv(x)."
        )
    if surv.time in coding.columns:
        raise InputError(
            f"{surv_columns[surv.time]!r} is the survival time, so it cannot be a covariate too."
        )
    rows: Any = slice(None) if subset is None else select_rows(table, subset, namespace)
    extras, chosen = read_extras(options.extras, table), None
    if subset is not None and "id" in extras:
        rows, chosen = with_whole_histories(rows, read_labels(*extras["id"]))
    labels, strata = table.index[rows], None

    def values(alias: str) -> pd.Series:
        return names.values(alias) if subset is None else names.values(alias).iloc[rows]

    coding.choose_forms(values, [*surv.expressions, *by])
    roles = evaluate_surv(surv, surv_columns, {a: values(a) for a in surv_columns}, coding)
    if subset is not None and surv.event in surv_columns and options.causes is None:
        refuse_ambiguous_subset(names.values(surv.event), *roles["event"])
    roles |= {role: (given.iloc[rows], name) for role, (given, name) in extras.items()}
    if by:
        strata, numbers = StrataCoding.learn(by, names.columns, values, coding)
        roles["strata"] = pd.Series(numbers), strata.name
    frame = coding.read(values, len(labels))
    source = Source(roles, frame, coding, labels, strata, formula, surv, surv_columns, chosen)
    source = replace(source, unit=options.unit)
    used = set(ALIAS.findall(surv.event or "")) - {surv.event}
    if len(used) == 1 and options.causes is None:
        return replace(source, status=(values(alias := used.pop()), surv_columns[alias]))
    return _with_causes(source, options.causes)


def _with_causes(source: Source, asked: CauseOptions | None) -> Source:
    if asked is None:
        return source
    causes = Causes.learn(source.roles.get("event"), asked)
    return replace(source, roles=causes.roles(source.roles), causes=causes)


@_keeps_warnings
def from_arrays(
    endog: Any,
    exog: Any,
    status: Any,
    entry: Any,
    options: RowOptions,
    by: Any = None,
    times: TimeOptions = None,
) -> Dataset:
    """Read arrays or frames. Each column of ``exog`` is a term, and ``by`` gives any strata."""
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
    roles, strata = {}, None
    for (role, values), argument in zip(vectors.items(), ("endog", "status", "entry"), strict=True):
        if values is not None:
            vector = as_vector(values, argument, labels)
            roles[role] = vector, vector.name if isinstance(vector.name, str) else argument
    roles |= read_extras(options.extras, table)
    names = Names(table, {})
    code = names.translate(".", (*options.columns, *[by] * isinstance(by, str)))
    coding = Coding(code.strip("()"), names.columns, "formulaic", {})
    if by is not None:
        given, name = read_extras({"strata": by}, table)["strata"]
        strata, numbers = StrataCoding.learn(["_mrl0_"], {"_mrl0_": name}, lambda _: given, coding)
        roles["strata"] = pd.Series(numbers), name
    source = Source(
        roles, coding.read(names.values, len(labels)), coding, labels, strata, unit=options.unit
    )
    return assemble(_with_causes(source, options.causes), options.missing, times)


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


def names_columns(values: Any, table: pd.DataFrame) -> bool:
    """Whether a list holds the names of columns, and not a label for each row."""
    listed = isinstance(values, list | tuple) and 0 < len(values) != len(table)
    return listed and all(isinstance(name, str) for name in values)


def _crossed(values: Any, table: pd.DataFrame) -> Any:
    """Make one column of a list of column names; leave anything else as it is."""
    return crossed_columns(table, values) if names_columns(values, table) else values


def read_extras(extras: Mapping[str, Any], table: pd.DataFrame) -> dict[str, Labelled]:
    """Read weights, groups and the like, which are columns or their names, by role."""
    crossed = {"censoring_strata", "groups"}.intersection(extras)
    extras = {**extras, **{role: _crossed(extras[role], table) for role in crossed}}
    vectors = {role: column_or_vector(values, table, role) for role, values in extras.items()}
    return {
        role: (values, values.name if isinstance(values.name, str) else role)
        for role, values in vectors.items()
    }


def assemble(
    source: Source, missing: str, asked: TimeOptions, beside: Iterable[Source] = ()
) -> Dataset:
    """Keep the rows that are complete, in the sources ``beside`` this one too, and code them."""
    choice("missing", missing, ("drop", "raise"))
    roles, coding, named_strata = source.roles, source.coding, source.strata
    (arrays, in_days), gaps = read_roles(roles), dict[str, Array]()
    for each in (source, *beside):
        gaps |= each.coding.gaps(each.frame)
    strata = landmarks = period = mixed = None
    if source.status and censors_a_cause(source.status[0], arrays["event"]):
        mixed = source.status[1]
    if isinstance(asked, LandmarkOptions):
        rows, arrays, strata, labels, landmarks, dropped, outcomes = stack(
            arrays, gaps, roles, missing, asked, in_days, chosen=source.chosen
        )
    else:
        keep, dropped = usable_rows(arrays, gaps, roles, missing, fitting=True)
        rows, exits = np.flatnonzero(keep), arrays["time"]
        if asked is None:
            arrays = {role: values[rows] for role, values in arrays.items()}
        else:
            rows, arrays, period = cut_to_period(arrays, rows, roles, asked, in_days)
            if gone := int(keep.sum()) - len(rows):
                dropped[f"no follow-up past time {period.time:g}"] = gone
        outcomes = {"the end of follow-up": exits[rows]}
        labels = source.labels.copy(deep=True) if len(rows) == len(keep) else source.labels[rows]
    if named_strata is not None:
        named_strata, codes = named_strata.among(arrays["strata"])
        strata = Strata(codes, len(named_strata.levels))
    shown = {role: name for role, (_, name) in roles.items() if role not in ("strata", "cause")}
    _refuse_empty(arrays, shown, source.causes)
    whole = len(rows) == len(source.frame) and landmarks is None
    exog = coding.learn(source.frame if whole else source.frame.iloc[rows].reset_index(drop=True))
    coding.check_levels()
    refuse_outcome_as_covariate(coding, outcomes)
    if landmarks is not None and coding.unrepeatable:
        raise InputError(
            f"{listing(coding.unrepeatable)} depends on the other rows, so later measurements "
            "could reach an earlier landmark. Add it to the data, from each subject's past alone."
        )
    sample, order = sample_of(arrays, exog, strata, focus_of(source.causes))
    sample = replace(sample, variables=coding.numbers(order))
    refuse_collinear(sample, coding.names)
    return Dataset(
        sample=sample,
        order=order,
        labels=labels,
        coding=coding,
        formula=source.formula,
        response={role: shown.pop(role) for role in ("time", "event", "entry") if role in shown},
        surv=source.surv,
        surv_columns=source.surv_columns,
        design_options=shown,
        dropped=dropped,
        in_days=in_days,
        strata=named_strata,
        landmarks=landmarks,
        period=period,
        n_continued=count_continued(arrays, exog),
        causes=source.causes,
        mixed_censoring=mixed,
        stated_unit=read_unit(source.unit, in_days),
    ).with_causes_seen()


def _refuse_empty(
    arrays: Mapping[str, Array], shown: Mapping[str, str], causes: Causes | None
) -> None:
    time = arrays["time"]
    if not arrays.get("event", np.ones(len(time))).any():
        raise InputError(
            f"There are no events: {shown.get('event', 'the event')!r} is never true in the "
            f"{count_rows(len(time))} used. Check which value marks an event."
        )
    if (
        causes
        and (k := causes.chosen) is not None
        and k not in arrays["cause"][arrays["event"] == 1]
    ):
        raise InputError(
            f"The cause {causes.labels[k]!r} has no event up to time {time.max():g} in the "
            f"{count_rows(len(time))} used, so no time is lost to it."
        )
    if not time.any():
        raise InputError(f"{shown['time']!r} is 0 in every row, so there is no follow-up.")
