"""The migrations between formats. Each takes the state of its version to that of the next."""

from __future__ import annotations

import re

from .._input.columns import spelling
from .._input.formula.flexible import Flexible
from .._results.contract import State
from . import format1, format8
from .packing import pack

_WIDENED = re.compile(r"-?\d+\.\d{7,}(e[-+]\d+)?")


def _from_2(state: State) -> State:
    """Format 2 always held the rows, and had the local curve."""
    upgraded = state | {"dataset": state["dataset"] | {"outline": None}}
    if "record" in state:
        upgraded["record"] = state["record"] | {"surface": None, "answers": None}
    return upgraded


def _from_3(state: State) -> State:
    """Format 3 had no strata or landmarks."""
    added = {"strata": None, "strata_coding": None, "landmarks": None, "n_continued": 0}
    return state | {"dataset": state["dataset"] | added}


def _from_4(state: State) -> State:
    """Format 4 had no period or censoring strata."""
    return state | {"dataset": state["dataset"] | {"period": None, "censoring_strata": None}}


def _from_5(state: State) -> State:
    """Format 5 had only the kernel method, and no unpenalised columns."""
    record = state.get("record", {})
    if "strength" in record:
        return state | {"record": record | {"unpenalised": []}}
    if "no_effect_pvalue" in record:
        return state | {"record": record | {"method": "kernel"}}
    return state


def _respelt(label: str) -> str:
    return spelling(float(label)) if _WIDENED.fullmatch(label) else label


def _from_6(state: State) -> State:
    """Format 6 had no forms, and spelt a float32 stratum in full."""
    if "effect" in state:
        return state | {"effect": state["effect"] | {"cautions": []}}
    dataset = state["dataset"] | {"forms": {}}
    if strata := dataset["strata_coding"]:
        levels = [list(map(_respelt, level)) for level in strata["levels"]]
        dataset["strata_coding"] = strata | {"levels": levels}
    if sample_summary := dataset["outline"]:
        dataset["outline"] = sample_summary | {"stratum_ends": []}
    if answers := state.get("record", {}).get("answers"):
        # The warnings from reading the data came first, and are the data set's to give.
        answers = dict(answers)
        answers["cautions"] = [x for x in answers.pop("warnings") if x not in dataset["warnings"]]
        state = state | {"record": state["record"] | {"answers": answers}}
    return state | {"dataset": dataset}


def _from_7(state: State) -> State:
    """Format 7 had no causes."""
    if "effect" in state:
        return state | {"effect": state["effect"] | {"cause": None}}
    added = {"cause": None, "causes": None, "mixed_censoring": None}
    return state | {"dataset": state["dataset"] | added}


def _from_9(state: State) -> State:
    """Format 9 had effects on life or on time lost alone. Its other missing keys have defaults."""
    if "effect" not in state:
        return state
    which = "mrl" if state["effect"]["cause"] is None else "time_lost"
    return state | {"effect": state["effect"] | {"which": which}}


def _with_kinds(record: State) -> State:
    record = dict(record)
    if "strength" in record or "no_effect_pvalue" in record:
        record["kind"] = "penalised" if "strength" in record else "index"
    if "causes" in record:
        record["causes"] = [x | {"record": _with_kinds(x["record"])} for x in record["causes"]]
    if "calibration" in (surface := record.get("surface") or {}):
        kind = "landmarks" if "landmarks" in surface else "smooth"
        record["surface"] = surface | {"kind": "strata" if "centres" in surface else kind}
    return record


def _from_10(state: State) -> State:
    """Format 10 had no kinds or flexible terms. Its curve has no ``cosines``, so is the kernel."""
    if "effect" in state:
        return state
    flexible = pack(Flexible().state())
    state = state | {"dataset": state["dataset"] | {"flexible": flexible}}
    return state | {"record": _with_kinds(state["record"])} if "record" in state else state


def _from_11(state: State) -> State:
    """Format 11 knew a unit of time only for durations."""
    if "effect" not in state:
        return state | {"dataset": state["dataset"] | {"stated_unit": None}}
    effect = dict(state["effect"])
    effect["unit"] = "days" if effect.pop("in_days") else None
    return state | {"effect": effect}


MIGRATIONS = {
    1: format1.upgrade,
    2: _from_2,
    3: _from_3,
    4: _from_4,
    5: _from_5,
    6: _from_6,
    7: _from_7,
    8: format8.upgrade,
    9: _from_9,
    10: _from_10,
    11: _from_11,
}
