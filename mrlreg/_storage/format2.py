"""The migration from format 2, whose files all held the rows and had the local curve."""

from __future__ import annotations

from .._results.contract import State


def upgrade(state: State) -> State:
    """Return the format 3 state of a model or a result."""
    upgraded = state | {"dataset": state["dataset"] | {"outline": None}}
    if "record" in state:
        upgraded["record"] = state["record"] | {"surface": None, "answers": None}
    return upgraded
