"""Tables and vectors in the containers that users bring."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..exceptions import InputError
from .options import listing, suggestion


def as_table(data: Any, what: str = "data") -> pd.DataFrame:
    """Return a pandas frame with text column names, without copying or changing ``data``."""
    if isinstance(data, pd.Series):
        label = 0 if data.name is None else data.name
        data = pd.DataFrame([data.to_dict()], index=pd.Index([label]))
    elif isinstance(data, Mapping):
        one_row = all(np.ndim(values) == 0 for values in data.values())
        try:
            data = pd.DataFrame(
                [data] if one_row else {k: _from_polars(v) for k, v in data.items()}
            )
        except ValueError as error:
            raise InputError(f"The columns of {what} do not form a table: {error}.") from None
    elif hasattr(data, "get_columns"):
        data = pd.DataFrame({column.name: _from_polars(column) for column in data.get_columns()})
    elif hasattr(data, "to_pandas"):
        data = data.to_pandas()
    elif getattr(getattr(data, "dtype", None), "names", None) or (
        isinstance(data, list) and data and isinstance(data[0], Mapping)
    ):
        data = pd.DataFrame(data)
    if not isinstance(data, pd.DataFrame):
        raise InputError(
            f"{what} must be a pandas or Polars data frame or a dict of named columns; got "
            f"{type(data).__name__}." + " Call .collect() first." * hasattr(data, "collect_schema")
        )
    return data if all(isinstance(name, str) for name in data.columns) else data.rename(columns=str)


def _from_polars(values: Any) -> Any:
    """Convert a Polars series without needing Arrow; pass anything else through."""
    if type(values).__module__.partition(".")[0] != "polars":
        return values
    kind = type(values.dtype).__name__
    if kind == "Enum":
        return pd.Categorical(values.to_list(), categories=values.dtype.categories.to_list())
    if kind == "Categorical":
        return pd.Categorical(values.to_list())
    if kind in ("Int128", "UInt128") or (values.dtype.is_integer() and values.null_count()):
        # NumPy would make floats of these, and so merge long labels.
        return np.array(values.to_list(), dtype=object)
    if values.dtype.is_nested():
        # It is refused by name if it is used, so it needs only a length.
        return pd.Series([values[:1].to_list()] * len(values), dtype=object).to_numpy()
    return values.to_numpy()


def column_of(table: pd.DataFrame, name: str, what: str = "the data") -> pd.Series:
    """Return one column, or refuse a name that is absent or repeated."""
    if name not in table.columns:
        raise unknown_column(name, table, what)
    column = table[name]
    if not isinstance(column, pd.Series):
        raise InputError(
            f"More than one column of {what} is named {name!r}. Rename or drop the others."
        )
    return column


def unknown_column(name: str, table: pd.DataFrame, what: str = "the data") -> InputError:
    """Explain a missing column, looking for the marks of a misread file."""
    names = list(table.columns)
    header = "".join(names)
    remedy = suggestion(name, names)
    if "\x00" in header or "ÿþ" in header or "ï»¿" in header:
        remedy = " The header looks wrongly decoded; pass the file's encoding= to read_csv."
    elif any(name in other.replace('"', "").split(mark) for other in names for mark in ";\t|,"):
        mark = max(";\t|,", key=header.count)
        remedy = f" The file seems to be separated by {mark!r}; read it with sep={mark!r}."
    elif any(name == str(value).strip() for value in _first_cells(table)):
        remedy = " The header seems to be further down the file; read it with skiprows= or header=."
    elif header.startswith("sep="):
        remedy = " The file starts with a 'sep=' line; read it with skiprows=1 and that sep=."
    return InputError(
        f"There is no column {name!r} in {what}.{remedy} The columns are {listing(names, 12)}."
    )


def _first_cells(table: pd.DataFrame) -> list[Any]:
    return list(table.head(5).reset_index(allow_duplicates=True).to_numpy(dtype=object).ravel())


def as_vector(values: Any, what: str, index: pd.Index | None = None) -> pd.Series:
    """Return one value a row. A Series must carry ``index``, or rows could be mismatched."""
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = values.iloc[:, 0]
    labelled = isinstance(values, pd.Series)
    if not labelled:
        values = _from_polars(values)
        if isinstance(values, np.ndarray) and values.ndim == 2 and values.shape[1] == 1:
            values = values[:, 0]
        if np.ndim(values) != 1 or getattr(getattr(values, "dtype", None), "names", None):
            raise InputError(
                f"{what} must hold one value for each row; got shape {np.shape(values)}."
            )
        values = pd.Series(values)
    if index is None:
        return values
    if len(values) != len(index):
        raise InputError(f"{what} has {len(values)} values, but there are {len(index)} rows.")
    if labelled and not values.index.equals(index):
        raise InputError(
            f"The index of {what} differs from that of the other data, so rows could be "
            "mismatched. Align it with .reindex(), or pass .to_numpy() to match rows by position."
        )
    return values.set_axis(index)


def column_or_vector(values: Any, table: pd.DataFrame, what: str) -> pd.Series:
    """Read an option that is either a column name or one value a row."""
    return (
        column_of(table, values)
        if isinstance(values, str)
        else as_vector(values, what, table.index)
    )


def split_outcome(endog: Any, status: Any) -> tuple[Any, Any]:
    """Return the time and the event, of which ``endog`` may hold both, as in scikit-survival."""
    labelled = isinstance(endog, pd.DataFrame)
    structured = getattr(getattr(endog, "dtype", None), "names", None)
    if not (labelled or structured or hasattr(endog, "get_columns")):
        return endog, status
    table = as_table(endog)
    columns = [column if labelled else column.to_numpy() for _, column in table.items()]
    if len(columns) == 1:
        return columns[0], status
    columns.sort(key=lambda column: column.dtype.kind == "b")
    if [column.dtype.kind == "b" for column in columns] != [False, True] or status is not None:
        raise InputError(
            f"endog has the fields {listing(table.columns)}. Pass the time alone as endog, and the "
            "event as status; or a time and a true/false event as endog, and no status."
        )
    return columns[0], columns[1]


def crossed_columns(table: pd.DataFrame, names: Sequence[str]) -> pd.Series:
    """Return one column with a label for each combination of some columns' values."""
    first, *rest = (column_of(table, name).astype("string") for name in names)
    crossed = first.str.cat([column.array for column in rest], sep=", ") if rest else first
    return crossed.rename(", ".join(names))
