"""Saving and loading.

A file is a pickle of one call, ``mrlreg._storage.restore(state)``, so that name must
stay. The state holds only built-in types and arrays as ``.npy`` bytes: no class of
mrlreg, pandas or a formula engine. The coding is learnt again from the stored columns.
"""

from __future__ import annotations

import os
import pickle
from collections.abc import Mapping
from contextvars import ContextVar
from dataclasses import asdict
from pathlib import Path
from typing import Any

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
from ._packing import (
    index_state,
    object_state,
    pack,
    restore_index,
    restore_object,
    restore_values,
    unpack,
    values_state,
)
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
    return model_state(result.model) | {"record": pack(asdict(result._record))}


def model_state(model: BaseModel) -> dict[str, Any]:
    """Return the state of a model."""
    kind = next(name for name, known in _MODELS.items() if isinstance(model, known))
    dataset = pack(_dataset_state(model._dataset))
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
        _restore_dataset(unpack(state["dataset"])), **state["options"]
    )


def restore(state: dict[str, Any]) -> MRLResultsWrapper:
    """Rebuild a result."""
    model, record = restore_model(state), unpack(state["record"])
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
        "labels": index_state(dataset.labels),
        "surv": None if dataset.surv is None else asdict(dataset.surv),
        "code": coding.code,
        "engine": coding.engine,
        "columns": coding.columns,
        "frame": {alias: values_state(column) for alias, column in coding.frame.items()},
        "context": {name: object_state(name, value) for name, value in coding.context.items()},
    }


def _restore_dataset(state: dict[str, Any]) -> Dataset:
    sample, order, overrides = Sample(**state["sample"]), state["order"], _overrides.get() or {}
    context = {
        name: overrides[name] if name in overrides else restore_object(name, saved)
        for name, saved in state["context"].items()
    }
    coding = Coding(state["code"], state["columns"], state["engine"], context)
    columns = {alias: restore_values(saved) for alias, saved in state["frame"].items()}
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
        labels=restore_index(state["labels"]),
        coding=coding,
        surv=None if state["surv"] is None else SurvCall(**state["surv"]),
        **{name: state[name] for name in _PLAIN_FIELDS},
    )
