"""The migration from format 5, which had only the kernel method, and no unpenalised columns."""

from __future__ import annotations

from .._results.contract import State


def upgrade(state: State) -> State:
    """Return the format 6 state of a model or a result."""
    record = state.get("record", {})
    if "strength" in record:
        return state | {"record": record | {"unpenalised": []}}
    if "no_effect_pvalue" in record:
        return state | {"record": record | {"method": "kernel"}}
    return state
