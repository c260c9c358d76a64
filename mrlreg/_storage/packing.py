"""Any value as built-in types.

Text, numbers, None, lists, and dicts with text keys stand for themselves. Anything else
becomes a pair of a tag and its packed parts, so that no file depends on how NumPy or pandas
lay their objects out. Only what has no other form is pickled.
"""

from __future__ import annotations

import importlib
import io
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from types import ModuleType
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray, ExtensionDtype

from .._input.formula.excerpts import Excerpt, parts_of
from ..exceptions import InputError
from .zones import in_zone, zone_state

_PLAIN = (type(None), bool, int, float, str, bytes)
_SCALARS = pd.Timestamp | pd.Timedelta | pd.Period | pd.Interval
_PANDAS = _SCALARS | pd.Index | pd.Series | pd.DataFrame | ExtensionArray | ExtensionDtype


def pack(value: Any) -> Any:
    """Return ``value`` as built-in types."""
    if type(value) in _PLAIN:
        return value
    if type(value) is list:
        return [pack(item) for item in value]
    if type(value) is dict and all(type(key) is str for key in value):
        return {key: pack(item) for key, item in value.items()}
    tag, parts = _taken_apart(value)
    return tag, pack(parts)


def unpack(packed: Any) -> Any:
    """Undo `pack`."""
    if isinstance(packed, list):
        return [unpack(item) for item in packed]
    if isinstance(packed, dict):
        return {key: unpack(item) for key, item in packed.items()}
    if isinstance(packed, tuple):
        tag, parts = packed
        return _BUILDERS[tag](unpack(parts))
    return packed


def _taken_apart(value: Any) -> tuple[str, Any]:
    if type(value) is dict:
        return "dict", [list(pair) for pair in value.items()]
    if type(value) is tuple:
        return "tuple", list(value)
    if isinstance(value, Excerpt):
        return "excerpt", parts_of(value)
    if isinstance(value, ModuleType) and value.__name__ in sys.modules:
        return "module", value.__name__
    if isinstance(value, np.generic):
        return "scalar", np.asarray(value)
    if type(value) is np.ndarray and not value.dtype.hasobject:
        buffer = io.BytesIO()
        # Dates that were once pickled carry empty metadata, which older NumPy warns of.
        bare = value if value.dtype.metadata is None else value.view(value.dtype.str)
        np.save(buffer, bare, allow_pickle=False)
        return "npy", buffer.getvalue()
    if value is pd.NA or value is pd.NaT:
        return "missing", str(value)
    if isinstance(value, _SCALARS):
        return "first", pd.Series([value]).array
    if isinstance(value, pd.MultiIndex):
        levels = [value.get_level_values(k) for k in range(value.nlevels)]
        return "levels", [levels, list(value.names)]
    if isinstance(value, pd.Index):
        spaced = isinstance(value, pd.DatetimeIndex | pd.TimedeltaIndex)
        return "index", [value.array, value.name, value.freqstr if spaced else None]
    if isinstance(value, pd.Series):
        return "series", [value.array, value.index, value.name]
    if isinstance(value, pd.DataFrame):
        return "frame", [[column.array for _, column in value.items()], value.index, value.columns]
    if isinstance(value, ExtensionDtype):
        return "dtype", pd.array([], dtype=value)
    if isinstance(value, ExtensionArray):
        return _column_taken_apart(value)
    return "pickle", _pickled(value)


def _column_taken_apart(values: Any) -> tuple[str, Any]:
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return "factor", [values.codes, values.categories, bool(values.ordered)]
    if isinstance(dtype, pd.DatetimeTZDtype):
        return "zoned", [values.tz_convert(None).to_numpy(), *zone_state(dtype.tz)]
    if isinstance(dtype, pd.PeriodDtype):
        return "periods", [values.asi8, values.freqstr]
    if isinstance(dtype, pd.IntervalDtype):
        return "intervals", [values.left, values.right, values.closed]
    dtype = dtype.numpy_dtype if type(values) is pd.arrays.NumpyExtensionArray else dtype
    if isinstance(dtype, np.dtype) and dtype.kind != "O":
        return "column", np.asarray(values)
    return "items", [values.tolist(), str(dtype)]


class _Pickler(cloudpickle.Pickler):
    """Packs the pandas objects inside a function or an object. Files thereby name `unpack`."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, _PANDAS) or value is pd.NA or value is pd.NaT:
            return unpack, (pack(value),)
        return super().reducer_override(value)


def _pickled(value: Any) -> bytes:
    file = io.BytesIO()
    try:
        _Pickler(file, protocol=4).dump(value)
    except Exception as error:
        raise InputError(f"A {type(value).__name__} cannot be saved: {error}.") from error
    return file.getvalue()


def _frame(columns: list[Any], index: pd.Index, names: pd.Index) -> pd.DataFrame:
    by_place = {k: pd.Series(values, dtype=values.dtype) for k, values in enumerate(columns)}
    return pd.DataFrame(by_place, pd.RangeIndex(len(index))).set_axis(index).set_axis(names, axis=1)


def _items(items: list[Any], dtype: str) -> Any:
    column = pd.Series(items, dtype=object)
    # Another pandas may lack the dtype, or turn its missing values into text.
    with suppress(TypeError, ValueError, ImportError, NotImplementedError):
        typed = column.astype(dtype)
        return (typed if typed.isna().equals(column.isna()) else column).array
    return column.array


def _index(values: Any, name: Any, frequency: str | None) -> pd.Index:
    index = pd.Index(values, dtype=values.dtype, name=name, tupleize_cols=False)
    if frequency is not None:
        # The name of a custom calendar does not rebuild it.
        with suppress(ValueError):
            index.freq = frequency
    return index


_BUILDERS: dict[str, Callable[[Any], Any]] = {
    "dict": dict,
    "tuple": tuple,
    "excerpt": Excerpt,
    "module": importlib.import_module,
    "scalar": lambda array: array[()],
    "npy": lambda content: np.load(io.BytesIO(content), allow_pickle=False),
    "missing": lambda name: pd.NaT if name == "NaT" else pd.NA,
    "first": lambda values: values[0],
    "levels": lambda parts: pd.MultiIndex.from_arrays(parts[0], names=parts[1]),
    "index": lambda parts: _index(*parts),
    "series": lambda parts: pd.Series(parts[0], parts[1], parts[0].dtype, parts[2]),
    "frame": lambda parts: _frame(*parts),
    "dtype": lambda values: values.dtype,
    "factor": lambda parts: pd.Categorical.from_codes(*parts),
    "zoned": lambda parts: in_zone(*parts),
    "periods": lambda parts: pd.PeriodIndex.from_ordinals(parts[0], freq=parts[1]).array,
    "intervals": lambda parts: pd.arrays.IntervalArray.from_arrays(*parts),
    "column": lambda array: pd.Series(array).array,
    "items": lambda parts: _items(*parts),
    "pickle": pickle.loads,
}
