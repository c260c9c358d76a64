"""The migration from format 3, which had no strata or landmarks."""

from __future__ import annotations

from .._results.contract import State


def upgrade(state: State) -> State:
    """Return the format 4 state of a model or a result."""
    added = {"strata": None, "strata_coding": None, "landmarks": None, "n_continued": 0}
    return state | {"dataset": state["dataset"] | added}
