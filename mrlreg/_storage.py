"""Saving and loading.

A file is a pickle of one call, ``mrlreg._storage.restore(state)``, so that name must
stay. The state holds only built-in types and arrays as ``.npy`` bytes: no class of
mrlreg, pandas or a formula engine. The coding is learnt again from the stored columns.
"""

from __future__ import annotations

import importlib
import io
import os
import pickle
from collections.abc import Mapping
from contextvars import ContextVar
from dataclasses import asdict
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd

from ._core.bandwidths import Bandwidths
from ._core.classical.estimator import ClassicalFit
from ._core.estimator import IndexFit
from ._core.sample import Sample
from ._input.coding import Coding
from ._input.dataset import Dataset
from ._input.response import SurvCall
from ._models.base import BaseModel
from ._models.classical import AdditiveMRL, ProportionalMRL
from ._models.index import MRLRegression
from ._results.base import BaseResults, File, MRLResultsWrapper
from ._results.classical import ClassicalMRLResults, ClassicalRecord
from ._results.index import IndexRecord, MRLResults
from .exceptions import InputError

FORMAT_VERSION = 1

_MODELS: dict[str, Any] = {
    model.__name__: model for model in (MRLRegression, ProportionalMRL, AdditiveMRL)
}
_SAMPLE_FIELDS = ("time", "event", "exog", "entry", "copies", "unit_weight", "groups")
_PLAIN_FIELDS = ("formula", "response", "surv_columns", "design_options", "dropped", "in_days")
_overrides: ContextVar[Mapping[str, Any] | None] = ContextVar("overrides", default=None)


def save(result: BaseResults, fname: File) -> None:
    """Write a result. The bytes are made first, so that a failure leaves an old file whole."""
    content = pickle.dumps(result, protocol=4)
    if isinstance(fname, str | os.PathLike):
        Path(fname).write_bytes(content)
    else:
        fname.write(content)


def load(fname: File, context: Mapping[str, Any] | None = None) -> MRLResultsWrapper:
    """Open a result that ``save`` wrote, in this or an earlier release.

    Opening a file runs code from it, so open only files that you trust.

    Parameters
    ----------
    fname : path or binary file
        The saved result.
    context : dict, optional
        Your own functions that the formula calls, by name, in place of the saved copies.
        Those copies may not run under another version of Python.

    Returns
    -------
    MRLResults or ClassicalMRLResults
    """
    content = Path(fname).read_bytes() if isinstance(fname, str | os.PathLike) else fname.read()
    refusal = InputError(
        f"{getattr(fname, 'name', fname)} is not a saved mrlreg result, or it is damaged."
    )
    if b"mrlreg._storage" not in content[:64]:
        raise refusal
    token = _overrides.set(context)
    try:
        result = pickle.loads(content)
    except (pickle.UnpicklingError, EOFError) as error:
        raise refusal from error
    finally:
        _overrides.reset(token)
    if not isinstance(result, MRLResultsWrapper):
        raise refusal
    return result


def result_state(result: BaseResults) -> dict[str, Any]:
    """Return the state of a result."""
    return model_state(result.model) | {"record": _pack(asdict(result._record))}


def model_state(model: BaseModel) -> dict[str, Any]:
    """Return the state of a model."""
    kind = next(name for name, known in _MODELS.items() if isinstance(model, known))
    dataset = _pack(_dataset_state(model._dataset))
    return {
        "format_version": FORMAT_VERSION,
        "model": kind,
        "options": model._options(),
        "dataset": dataset,
    }


def restore_model(state: dict[str, Any]) -> Any:
    """Rebuild a model."""
    if state["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"The file has format version {state['format_version']}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade mrlreg."
        )
    return _MODELS[state["model"]]._from_dataset(
        _restore_dataset(_unpack(state["dataset"])), **state["options"]
    )


def restore(state: dict[str, Any]) -> MRLResultsWrapper:
    """Rebuild a result."""
    model, record = restore_model(state), _unpack(state["record"])
    fit = record.pop("fit")
    if isinstance(model, MRLRegression):
        fit["bandwidths"] = Bandwidths(**fit["bandwidths"])
        return MRLResultsWrapper(MRLResults(model, IndexRecord(IndexFit(**fit), **record)))
    classical = ClassicalRecord(ClassicalFit(**fit), **record)
    return MRLResultsWrapper(
        ClassicalMRLResults(model, classical, model._problem(classical.method))
    )


def _dataset_state(dataset: Dataset) -> dict[str, Any]:
    coding = dataset.coding
    return {name: getattr(dataset, name) for name in _PLAIN_FIELDS} | {
        "sample": {name: getattr(dataset.sample, name) for name in _SAMPLE_FIELDS},
        "order": dataset.order,
        "labels": _index_state(dataset.labels),
        "surv": None if dataset.surv is None else asdict(dataset.surv),
        "code": coding.code,
        "engine": coding.engine,
        "columns": coding.columns,
        "frame": {alias: _values_state(column) for alias, column in coding.frame.items()},
        "context": {name: _object_state(name, value) for name, value in coding.context.items()},
    }


def _restore_dataset(state: dict[str, Any]) -> Dataset:
    sample, order, overrides = Sample(**state["sample"]), state["order"], _overrides.get() or {}
    context = {
        name: overrides[name] if name in overrides else _restore_object(name, saved)
        for name, saved in state["context"].items()
    }
    coding = Coding(state["code"], state["columns"], state["engine"], context)
    columns = {alias: _restore_values(saved) for alias, saved in state["frame"].items()}
    design = coding.learn(pd.DataFrame(columns, pd.RangeIndex(len(order))))[order]
    if (
        design.shape != sample.exog.shape
        or (np.abs(design - sample.exog) > 1e-6 * sample.exog.std(axis=0)).any()
    ):
        raise InputError(
            "The formula no longer gives the design that was saved: a function in it has changed. "
            "Pass the original as load(..., context={name: function})."
        )
    return Dataset(
        sample=sample,
        order=order,
        labels=_restore_index(state["labels"]),
        coding=coding,
        surv=None if state["surv"] is None else SurvCall(**state["surv"]),
        **{name: state[name] for name in _PLAIN_FIELDS},
    )


def _values_state(values: Any) -> dict[str, Any]:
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


def _restore_values(state: dict[str, Any]) -> pd.Series:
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


def _index_state(index: pd.Index) -> dict[str, Any]:
    levels = [_values_state(index.get_level_values(k)) for k in range(index.nlevels)]
    return {"levels": levels, "names": _plain_items(pd.Series(list(index.names), dtype=object))}


def _restore_index(state: dict[str, Any]) -> pd.Index:
    levels = [_restore_values(level) for level in state["levels"]]
    if len(levels) == 1:
        return pd.Index(levels[0], name=state["names"][0])
    return pd.MultiIndex.from_arrays(levels, names=state["names"])


def _object_state(name: str, value: Any) -> dict[str, Any]:
    if isinstance(value, ModuleType):
        return {"module": value.__name__}
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and value.dtype.kind != "O"):
        return {"value": value}
    try:
        return {"pickle": cloudpickle.dumps(value, protocol=4)}
    except Exception as error:
        raise InputError(f"{name!r}, which the formula uses, cannot be saved: {error}") from error


def _restore_object(name: str, state: dict[str, Any]) -> Any:
    try:
        if "module" in state:
            return importlib.import_module(state["module"])
        return state["value"] if "value" in state else pickle.loads(state["pickle"])
    except Exception as error:
        raise InputError(
            f"{name!r}, which the formula uses, cannot be restored here: {error}. "
            f"Pass it as load(..., context={{{name!r}: ...}})."
        ) from error


def _pack(value: Any) -> Any:
    """Replace NumPy objects with built-in ones. An array becomes a pair ("npy", bytes)."""
    if isinstance(value, dict):
        return {key: _pack(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_pack(item) for item in value]
    if isinstance(value, np.ndarray):
        buffer = io.BytesIO()
        np.save(buffer, value, allow_pickle=False)
        return "npy", buffer.getvalue()
    return value.item() if isinstance(value, np.generic) else value


def _unpack(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _unpack(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_unpack(item) for item in value]
    if (
        isinstance(value, tuple)
        and len(value) == 2
        and value[0] == "npy"
        and isinstance(value[1], bytes)
    ):
        return np.load(io.BytesIO(value[1]), allow_pickle=False)
    return value
