"""The state of a data set.

A formula engine's own state would not outlive its version, so the coding is learnt again
from the stored columns, and must give the stored design.
"""

from __future__ import annotations

from typing import Any

import pandas as pd

from .. import _files
from .._caller import noting_warnings
from .._core.risk_sets.sample import Sample
from .._input.coding import Coding, differs
from .._input.dataset import Dataset
from .._input.response import SurvCall
from .._results.contract import State
from ..exceptions import InputError
from .packing import pack, unpack


def dataset_state(dataset: Dataset) -> State:
    """Return the packed state, or refuse one that could not be opened again."""
    sample, coding, surv = dataset.sample, dataset.coding, dataset.surv
    coding.refuse_if_changed()
    state = {
        "time": sample.time,
        "event": sample.event,
        "exog": sample.exog,
        "entry": sample.entry,
        "copies": sample.copies,
        "unit_weight": sample.unit_weight,
        "groups": sample.groups,
        "order": dataset.order,
        "labels": dataset.labels,
        "formula": dataset.formula,
        "response": dataset.response,
        "surv": None if surv is None else [surv.time, surv.event, surv.entry],
        "surv_columns": dataset.surv_columns,
        "design_options": dataset.design_options,
        "dropped": dataset.dropped,
        "in_days": dataset.in_days,
        "warnings": dataset.warnings,
        "code": coding.code,
        "engine": coding.engine,
        "columns": coding.columns,
        "frame": {alias: column.array for alias, column in coding.frame.items()},
        "names": coding.names,
        "terms": coding.terms,
    }
    context = {name: _pack_outside(name, value) for name, value in coding.context.items()}
    return pack(state) | {"context": context}


def restore_dataset(packed: State) -> Dataset:
    """Undo `dataset_state`."""
    state = unpack(packed | {"context": None})
    sample = Sample(
        time=state["time"],
        event=state["event"],
        exog=state["exog"],
        entry=state["entry"],
        copies=state["copies"],
        unit_weight=state["unit_weight"],
        groups=state["groups"],
    )
    surv = None if state["surv"] is None else SurvCall(*state["surv"])
    context = {name: _unpack_outside(name, saved) for name, saved in packed["context"].items()}
    response = [] if surv is None else surv.expressions
    coding = Coding(state["code"], state["columns"], state["engine"], context, response)
    frame = pd.DataFrame(
        {alias: pd.Series(values, dtype=values.dtype) for alias, values in state["frame"].items()},
        pd.RangeIndex(len(sample)),
    )
    with noting_warnings() as noted:
        design = coding.learn(frame)[state["order"]]
    if design.shape != sample.exog.shape or differs(design, sample.exog).any():
        raise InputError(
            "The formula no longer gives the design that was saved: a function in it has changed. "
            "Pass the original as load(..., context={name: function})."
        )
    if state["names"] is not None:
        coding.names, coding.terms = state["names"], state["terms"]
    return Dataset(
        sample=sample,
        order=state["order"],
        labels=state["labels"],
        coding=coding,
        formula=state["formula"],
        response=state["response"],
        surv=surv,
        surv_columns=state["surv_columns"],
        design_options=state["design_options"],
        dropped=state["dropped"],
        in_days=state["in_days"],
        warnings=noted if state["warnings"] is None else state["warnings"],
    )


def _pack_outside(name: str, value: Any) -> Any:
    try:
        return pack(value)
    except InputError as error:
        raise InputError(f"The formula uses {name!r}. {error}") from error


def _unpack_outside(name: str, saved: Any) -> Any:
    if name in (given := _files.replacements.get() or {}):
        return given[name]
    try:
        return unpack(saved)
    except Exception as error:
        raise InputError(
            f"{name!r}, which the formula uses, cannot be restored here: {error}. "
            f"Pass it as load(..., context={{{name!r}: ...}})."
        ) from error
