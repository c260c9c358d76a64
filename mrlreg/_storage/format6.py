"""The migration from format 6, which had no forms, and spelt a float32 stratum in full."""

from __future__ import annotations

import re

from .._input.columns import spelling
from .._results.contract import State

_WIDENED = re.compile(r"-?\d+\.\d{7,}(e[-+]\d+)?")


def _respelt(label: str) -> str:
    return spelling(float(label)) if _WIDENED.fullmatch(label) else label


def upgrade(state: State) -> State:
    """Return the format 7 state of a model, a result or an average effect."""
    if "effect" in state:
        return state | {"effect": state["effect"] | {"cautions": []}}
    dataset = state["dataset"] | {"forms": {}}
    if strata := dataset["strata_coding"]:
        levels = [list(map(_respelt, level)) for level in strata["levels"]]
        dataset["strata_coding"] = strata | {"levels": levels}
    if outline := dataset["outline"]:
        dataset["outline"] = outline | {"stratum_ends": []}
    if answers := state.get("record", {}).get("answers"):
        # The warnings from reading the data came first, and are the data set's to give.
        answers = dict(answers)
        answers["cautions"] = [x for x in answers.pop("warnings") if x not in dataset["warnings"]]
        state = state | {"record": state["record"] | {"answers": answers}}
    return state | {"dataset": dataset}
