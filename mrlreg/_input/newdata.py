"""Reading the rows, times and outcomes that a fitted model is asked about."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._core.data.sample import Sample
from .._core.data.strata import Strata
from ..exceptions import InputError
from .columns import in_days, read_column, read_durations, read_numbers
from .dataset import Dataset
from .designs.causes import focus_of
from .designs.landmark_times import LandmarkOptions
from .designs.landmarks import stack
from .options import count_rows, listing
from .reading import covariate_table, read_extras
from .response import END_ROUNDING, check_times, snap_to
from .roles import evaluate_surv, read_roles, sample_of, usable_rows
from .tables import as_table, as_vector, column_of, crossed_columns, split_outcome


def read_table(dataset: Dataset, new: Any) -> pd.DataFrame:
    """Return new rows as a table. Unnamed columns are taken in the model's order."""
    names = list(dataset.coding.columns.values())
    if isinstance(new, pd.Series) and names == [new.name] and new.name not in new.index:
        return new.to_frame()
    unnamed = isinstance(new, list | tuple | np.ndarray) and not getattr(
        getattr(new, "dtype", None), "names", None
    )
    if not unnamed or (len(np.shape(new)) == 1 and len(new) and isinstance(new[0], dict)):
        return as_table(new, "new data")
    if dataset.formula is not None:
        raise InputError(
            f"A model built from a formula needs named columns: {', '.join(names)}. Pass a data "
            "frame."
        )
    table = covariate_table([list(new)] if np.ndim(new) == 1 and len(names) > 1 else new, 0)
    if table.shape[1] != len(names):
        raise InputError(
            f"The new data have {table.shape[1]} columns, but the model has {len(names)}."
        )
    return table.set_axis(names, axis=1)


def read_design(dataset: Dataset, new: Any) -> tuple[Array, pd.Index]:
    """Return the design of new rows, or of the training rows, with their labels."""
    if new is None:
        return dataset.unsorted(dataset.sample.exog), dataset.labels
    table = read_table(dataset, new)
    return dataset.coding.apply(
        lambda name: column_of(table, name, "the new data"), len(table)
    ), table.index


def read_strata(
    dataset: Dataset, new: Any, stratum: Any, labels: pd.Index, by_index: bool
) -> Array:
    """Return the number of each row's stratum as a column, or no column for a fit without any."""
    if (strata := dataset.strata) is None:
        if stratum is not None:
            raise InputError("stratum= is for a fit with strata(), and this one has none.")
        return np.zeros((len(labels), 0))
    if stratum is not None:
        one = isinstance(stratum, tuple) or np.ndim(stratum) == 0
        given = pd.Series([stratum] * len(labels)) if one else as_vector(stratum, "stratum", labels)
        return strata.named(given)[:, None]
    if new is None and not by_index:
        assert dataset.sample.strata is not None
        return dataset.unsorted(dataset.sample.strata.codes)[:, None]
    table = None if by_index else read_table(dataset, new)
    if table is None or (dataset.formula is None and strata.name not in table):
        raise InputError(
            f"Each stratum has its own curve. Pass stratum= as one of {listing(strata.labels)}."
        )
    return strata.of_rows(lambda name: column_of(table, name, "the new data"), dataset.coding)[
        :, None
    ]


def read_times(dataset: Dataset, values: Any, name: str) -> Array:
    """Return one time or several in the model's unit."""
    times, are_durations = read_durations(
        as_vector([values] if np.ndim(values) == 0 else values, name), name
    )
    if are_durations and not dataset.in_days:
        raise InputError(
            f"{name} is a duration, but the model's time unit is not known. Pass plain numbers."
        )
    check_times(times, name)
    end = dataset.sample_summary.end
    times = np.where(np.abs(times - end) <= END_ROUNDING * end, end, times)
    if dataset.landmarks is not None:
        return snap_to(times, np.array(dataset.landmarks.times))
    return snap_to(times, dataset.sample.time if dataset.has_rows else np.array([end]))


def read_time_grid(dataset: Dataset, values: Any, name: str = "times") -> Array:
    """Return times of which none is missing."""
    times = read_times(dataset, values, name)
    if not len(times) or np.isnan(times).any():
        raise InputError(f"{name} must hold at least one time, and no missing value.")
    return times


def read_time(dataset: Dataset, value: Any, name: str) -> float:
    """Return a single time."""
    if np.ndim(value):
        raise InputError(f"{name} must be a single time; got shape {np.shape(value)}.")
    return float(read_time_grid(dataset, value, name)[0])


def _one_per_row(dataset: Dataset, values: Any, name: str, new: Any, labels: pd.Index) -> pd.Series:
    """Read values or a column name for the rows of ``new``, or for the training rows."""
    if isinstance(values, str):
        if new is not None:
            return column_of(read_table(dataset, new), values, "the new data")
        for alias, column in dataset.coding.columns.items():
            if column == values:
                return dataset.coding.frame[alias]
        if dataset.strata and dataset.sample.strata and values in (names := dataset.strata.names):
            levels = pd.Series([level[names.index(values)] for level in dataset.strata.levels])
            return levels[dataset.unsorted(dataset.sample.strata.codes)]
        raise InputError(
            f"{name}={values!r} names a column that the fit did not keep. Pass the data that "
            "holds it, or the column itself."
        )
    if np.ndim(values) == 0:
        values = [values] * len(labels)
    elif isinstance(values, pd.Series):
        is_alike = values.index.is_unique and values.index.nlevels == labels.nlevels
        if new is None and is_alike and labels.isin(values.index).all():
            # A column of the training data still has the rows that the fit dropped.
            values = values.loc[labels]
        elif isinstance(new, np.ndarray | list):
            values = values.array
    return as_vector(values, name, labels)


def read_own_times(dataset: Dataset, values: Any, name: str, new: Any, labels: pd.Index) -> Array:
    """Return one time a row, as a column."""
    return read_times(dataset, _one_per_row(dataset, values, name, new, labels), name)[:, None]


def read_covariate(dataset: Dataset, covariate: Any, new: Any, labels: pd.Index) -> Array:
    """Return one number a row; a duration is in days."""
    column = read_column(_one_per_row(dataset, covariate, "covariate", new, labels), "covariate")
    return read_numbers(in_days(column) if column.dtype.kind == "m" else column, "covariate")


def read_amounts(dataset: Dataset, values: Any, name: str, new: Any, labels: pd.Index) -> Array:
    """Return one number of at least 0 a row, or NaN."""
    amounts = read_numbers(_one_per_row(dataset, values, name, new, labels), name)
    if (bad := np.isinf(amounts) | (amounts < 0)).any():
        raise InputError(
            f"{name} must be finite and at least 0, but in {count_rows(bad.sum())} it is not, such "
            f"as {amounts[bad][0]:g}."
        )
    return amounts


def read_groups(dataset: Dataset, by: Any, new: Any, labels: pd.Index) -> tuple[Array, pd.Index]:
    """Return the number of each row's group, and the groups. Missing values form one of their own.

    ``by`` is a column, its name, or a list of names. Without it, all rows are one group.
    """
    if by is None:
        return np.zeros(len(labels), dtype=np.intp), pd.Index(["all"])
    is_names = isinstance(by, list | tuple) and len(by) and all(isinstance(x, str) for x in by)
    if is_names and len(by) == len(labels):
        is_names = new is not None and set(by) <= set(read_table(dataset, new).columns)
    given = list(by) if is_names else [by]
    columns = [_one_per_row(dataset, own, "by", new, labels) for own in given]
    names = [own if isinstance(own, str) else getattr(own, "name", None) for own in given]
    keys = pd.DataFrame({k: column.array for k, column in enumerate(columns)})
    grouped = keys.groupby(list(keys), dropna=False, observed=True)
    return grouped.ngroup().to_numpy(dtype=np.intp), grouped.size().index.set_names(names)


def read_outcomes(
    dataset: Dataset,
    new: Any,
    endog: Any,
    status: Any,
    entry: Any,
    time: float | None = None,
    extras: Mapping[str, Any] | None = None,
) -> tuple[Sample, Array, pd.Index]:
    """Return new rows with their outcomes as a sample, its order, and the labels of those kept.

    With landmarks the rows are stacked at those, or at ``time``. ``extras`` are weights or groups
    by role, in place of the columns that the fit had.
    """
    exog, labels = read_design(dataset, new)
    table = read_table(dataset, new)
    if endog is not None:
        endog, status = split_outcome(endog, status)
        given = {"time": (endog, "endog"), "event": (status, "status"), "entry": (entry, "entry")}
        roles = {
            role: (as_vector(v, name, labels), name)
            for role, (v, name) in given.items()
            if v is not None
        }
    elif dataset.surv is None:
        raise InputError(
            "A model built from arrays needs the new rows' outcomes: pass endog= and status=."
        )
    else:
        values = {
            alias: column_of(table, name, "the new data")
            for alias, name in dataset.surv_columns.items()
        }
        roles = evaluate_surv(dataset.surv, dataset.surv_columns, values, dataset.coding)
    if dataset.causes is not None and "event" in roles:
        roles = dataset.causes.roles(roles)
    for role, name in dataset.design_options.items():
        if name in table:
            roles[role] = table[name], name
        elif all(part in table for part in name.split(", ")):
            roles[role] = crossed_columns(table, name.split(", ")), name
    roles |= read_extras({k: own for k, own in (extras or {}).items() if own is not None}, table)
    if dataset.strata is not None:
        numbers = read_strata(dataset, new, None, labels, False)[:, 0]
        roles["strata"] = pd.Series(numbers), dataset.strata.name
    (arrays, in_days), gaps = read_roles(roles), {"the covariates": np.isnan(exog.sum(axis=1))}
    if dataset.landmarks is not None:
        # Refuses by name where the id is not there.
        column_of(table, dataset.design_options["id"], "the new data")
        times = np.array(dataset.landmarks.times if time is None else [time])
        asked = LandmarkOptions(dataset.landmarks.window, times)
        stacked = stack(arrays, gaps, roles, "drop", asked, in_days, fitting=False)
        return *sample_of(stacked.arrays, exog[stacked.rows], stacked.strata), stacked.labels
    keep, _ = usable_rows(arrays, gaps, roles, "drop")
    arrays, strata = {role: values[keep] for role, values in arrays.items()}, None
    if dataset.strata is not None:
        strata = Strata(arrays["strata"].astype(np.intp), len(dataset.strata.levels))
    return *sample_of(arrays, exog[keep], strata, focus_of(dataset.causes)), labels[keep]


def read_index(index: Any, d: int) -> tuple[Array, pd.Index]:
    """Return index values with one column an index, and their labels."""
    if not isinstance(index, pd.Series | pd.DataFrame):
        index = np.atleast_1d(index)
        if index.ndim > 2:
            raise InputError(
                f"index must have one row a subject and {d} columns; got shape {index.shape}."
            )
    table = pd.DataFrame(index)
    if np.ndim(index) == 1 and d > 1:
        table = table.T
    if table.shape[1] != d:
        raise InputError(f"index must have {d} columns, one for each index; got {table.shape[1]}.")
    columns = [read_numbers(column, "index") for _, column in table.items()]
    values = np.array(columns).reshape(d, len(table)).T
    if np.isinf(values).any():
        raise InputError(
            "index holds infinite values. Give finite ones, such as those of transform()."
        )
    return values, table.index


def time_labels(given: Any, times: Array) -> pd.Index:
    """Label columns with the times as the user wrote them, if those were numbers."""
    written = np.atleast_1d(0 if given is None else given)
    return pd.Index(written if written.dtype.kind in "iuf" else times, name="time")
