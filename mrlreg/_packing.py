"""Columns, labels, arrays and functions as built-in types, for saved files."""

from __future__ import annotations

import importlib
import io
import pickle
from types import ModuleType
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd

from .exceptions import InputError


def values_state(values: Any) -> dict[str, Any]:
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        factor = pd.Categorical(values)
        return {
            "codes": factor.codes,
            "levels": _plain_items(factor.categories),
            "ordered": bool(factor.ordered),
        }
    if isinstance(dtype, pd.DatetimeTZDtype):
        return {
            "array": pd.DatetimeIndex(values).tz_convert(None).to_numpy(),
            "zone": str(dtype.tz),
        }
    if isinstance(dtype, np.dtype) and dtype.kind != "O":
        return {"array": values.to_numpy()}
    return {"items": _plain_items(values), "dtype": str(dtype)}


def _plain_items(values: Any) -> list[Any]:
    """Keep labels of the standard library's types; pandas' own become text."""

    def plain(item: Any) -> Any:
        if item is pd.NA or item is pd.NaT:
            return None
        if isinstance(item, np.generic):
            return item.item()
        return str(item) if type(item).__module__.startswith("pandas") else item

    return [plain(item) for item in values.tolist()]


def restore_values(state: dict[str, Any]) -> pd.Series:
    if "codes" in state:
        levels = pd.Index(state["levels"], dtype=object)
        return pd.Series(pd.Categorical.from_codes(state["codes"], levels, state["ordered"]))
    if "zone" in state:
        return pd.Series(state["array"]).dt.tz_localize("UTC").dt.tz_convert(state["zone"])
    if "array" in state:
        return pd.Series(state["array"])
    items = pd.Series(state["items"], dtype=object)
    try:
        return items.astype(state["dtype"])
    except (TypeError, ValueError, ImportError):
        return items


def index_state(index: pd.Index) -> dict[str, Any]:
    levels = [values_state(index.get_level_values(k)) for k in range(index.nlevels)]
    return {"levels": levels, "names": _plain_items(pd.Series(list(index.names), dtype=object))}


def restore_index(state: dict[str, Any]) -> pd.Index:
    levels = [restore_values(level) for level in state["levels"]]
    if len(levels) == 1:
        return pd.Index(levels[0], name=state["names"][0])
    return pd.MultiIndex.from_arrays(levels, names=state["names"])


def object_state(name: str, value: Any) -> dict[str, Any]:
    if isinstance(value, ModuleType):
        return {"module": value.__name__}
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and value.dtype.kind != "O"):
        return {"value": value}
    try:
        return {"pickle": cloudpickle.dumps(value, protocol=4)}
    except Exception as error:
        raise InputError(f"{name!r}, which the formula uses, cannot be saved: {error}") from error


def restore_object(name: str, state: dict[str, Any]) -> Any:
    try:
        if "module" in state:
            return importlib.import_module(state["module"])
        return state["value"] if "value" in state else pickle.loads(state["pickle"])
    except Exception as error:
        raise InputError(
            f"{name!r}, which the formula uses, cannot be restored here: {error}. "
            f"Pass it as load(..., context={{{name!r}: ...}})."
        ) from error


def pack(value: Any) -> Any:
    """Replace NumPy objects with built-in ones. An array becomes a pair ("npy", bytes)."""
    if isinstance(value, dict):
        return {key: pack(item) for key, item in value.items()}
    if isinstance(value, list):
        return [pack(item) for item in value]
    if isinstance(value, np.ndarray):
        buffer = io.BytesIO()
        np.save(buffer, value, allow_pickle=False)
        return "npy", buffer.getvalue()
    return value.item() if isinstance(value, np.generic) else value


def unpack(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: unpack(item) for key, item in value.items()}
    if isinstance(value, list):
        return [unpack(item) for item in value]
    if (
        isinstance(value, tuple)
        and len(value) == 2
        and value[0] == "npy"
        and isinstance(value[1], bytes)
    ):
        return np.load(io.BytesIO(value[1]), allow_pickle=False)
    return value
