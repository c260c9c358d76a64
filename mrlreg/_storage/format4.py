"""The migration from format 4, which had no period or censoring strata."""

from __future__ import annotations

from .._results.contract import State


def upgrade(state: State) -> State:
    """Return the format 5 state of a model or a result."""
    return state | {"dataset": state["dataset"] | {"period": None, "censoring_strata": None}}
