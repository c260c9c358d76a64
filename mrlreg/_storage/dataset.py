"""The state of a data set.

A formula engine's own state would not outlive its version, so the coding is learnt again
from the stored columns, and must give the stored design. After ``remove_data`` those columns are
synthetic, and what transforms learnt from the real ones is stored beside them.
"""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import pandas as pd

from .. import _files
from .._caller import noting_warnings
from .._core.data.sample import Sample
from .._core.data.strata import Strata
from .._input.dataset import DESCRIPTION, Dataset, outside_terms
from .._input.designs.causes import Causes, focus_of
from .._input.designs.landmarks import Landmarks
from .._input.designs.period import Period
from .._input.designs.strata import StrataCoding
from .._input.formula.coding import Coding, differs
from .._input.formula.flexible import Flexible
from .._input.formula.natural import recalling
from .._input.response import SurvCall
from .._input.sample_summary import REMOVED, SampleSummary
from .._results.contract import State
from ..exceptions import InputError, MRLWarning
from .packing import pack, unpack

# The saved key of each of a sample's arrays.
_SAMPLE_KEYS = {
    name: name for name in ("time", "event", "exog", "entry", "groups", "censoring_strata", "cause")
}
_SAMPLE_KEYS |= {"frequency": "copies", "sampling_weight": "unit_weight"}


def _rows_state(dataset: Dataset) -> State:
    """Return the rows or, once they are removed, what stands in for them."""
    if dataset.has_rows:
        rows = {key: getattr(dataset.sample, name) for name, key in _SAMPLE_KEYS.items()}
        rows["strata"] = dataset.sample.strata and asdict(dataset.sample.strata)
        return rows | {"order": dataset.order, "labels": dataset.labels, "outline": None}
    coding = dataset.coding
    return {
        "outline": asdict(dataset.sample_summary),
        "exog": coding.encode(coding.frame),
        "memories": coding.memories(),
    }


def dataset_state(dataset: Dataset) -> State:
    """Return the packed state, or refuse one that could not be opened again."""
    coding, surv = dataset.coding, dataset.surv
    coding.refuse_if_changed()
    state = _rows_state(dataset) | {name: getattr(dataset, name) for name in DESCRIPTION}
    state |= {
        "surv": None if surv is None else [surv.time, surv.event, surv.entry],
        "warnings": dataset.warnings,
        "strata_coding": dataset.strata and asdict(dataset.strata),
        "landmarks": dataset.landmarks and asdict(dataset.landmarks),
        "period": dataset.period and asdict(dataset.period),
        "causes": dataset.causes and asdict(dataset.causes),
        "n_continued": dataset.n_continued,
        "code": coding.code,
        "engine": coding.engine,
        "forms": coding.forms,
        "flexible": coding.flexible.state(),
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
    has_rows = state["outline"] is None
    surv = None if state["surv"] is None else SurvCall(*state["surv"])
    context = {name: _unpack_outside(name, saved) for name, saved in packed["context"].items()}
    strata = state["strata_coding"] and StrataCoding(**state["strata_coding"])
    response = outside_terms(surv, strata)
    coding = Coding(
        state["code"], state["columns"], state["engine"], context, response, state["forms"]
    )
    frame = pd.DataFrame(
        {alias: pd.Series(values, dtype=values.dtype) for alias, values in state["frame"].items()},
        pd.RangeIndex(len(state["exog"])),
    )
    with noting_warnings(hold=MRLWarning) as noted, recalling(state.get("memories", {})):
        design = coding.learn(frame)
    design = design[state["order"]] if has_rows else coding.recall(state["memories"])
    coding.add(Flexible.restore(state["flexible"]))
    design = coding.flexible(design)
    if design.shape != state["exog"].shape or differs(design, state["exog"]).any():
        raise InputError(
            "The formula no longer gives the design that was saved: a function in it has changed. "
            "Pass the original as load(..., context={name: function})."
        )
    if state["names"] is not None:
        coding.names, coding.terms = state["names"], state["terms"]
    causes = state["causes"] and Causes(**state["causes"])
    return Dataset(
        sample=_restore_sample(state, focus_of(causes), coding) if has_rows else REMOVED,
        order=state.get("order", REMOVED),
        labels=state.get("labels", REMOVED),
        coding=coding,
        surv=surv,
        warnings=noted if state["warnings"] is None else state["warnings"],
        stored_summary=None if has_rows else SampleSummary(**state["outline"]),
        strata=strata,
        landmarks=state["landmarks"] and Landmarks(**state["landmarks"]),
        period=state["period"] and Period(**state["period"]),
        causes=causes,
        n_continued=state["n_continued"],
        **{name: state[name] for name in DESCRIPTION},
    )


def _restore_sample(state: State, focus: int | None, coding: Coding) -> Sample:
    strata = state["strata"] and Strata(**state["strata"])
    arrays = {name: state[key] for name, key in _SAMPLE_KEYS.items()}
    variables = coding.numbers(state["order"])
    return Sample(
        **arrays, strata=strata, focus=focus, variables=variables, departures=coding.departures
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
