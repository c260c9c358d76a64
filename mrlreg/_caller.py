"""Finding the user's own frame, for warnings and for names in formulas.

Warnings are collected and held back through context variables. Python's filters belong to the
whole process, so threads that changed them would restore one another's.
"""

from __future__ import annotations

import sys
import warnings
from collections import ChainMap
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Any, NamedTuple

_Kinds = type[Warning] | tuple[type[Warning], ...]


class _Listener(NamedTuple):
    """``texts`` collects warnings; those of the kind ``held`` go no further."""

    texts: list[str]
    held: _Kinds | None
    filters: list[Any]

    def holds(self, category: type[Warning]) -> bool:
        # A user's function that sets a filter of its own meanwhile has asked to see them.
        added = (new for new in warnings.filters if not any(new is old for old in self.filters))
        return (
            self.held is not None
            and issubclass(category, self.held)
            and not any(issubclass(category, new[2]) for new in added)
        )


_listeners: ContextVar[tuple[_Listener, ...]] = ContextVar("listeners", default=())


def _user_frame() -> tuple[FrameType, int]:
    frame, depth = sys._getframe(1), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in (
        "mrlreg",
        "functools",
    ):
        frame, depth = frame.f_back, depth + 1
    return frame, depth


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the line that called into the package."""
    for listener in reversed(_listeners.get()):
        if message not in listener.texts:
            listener.texts.append(message)
        elif listener.held is None:
            # Reading the same rows for several formulas meets the same faults.
            return
        if listener.holds(category):
            return
    warnings.warn(message, category, stacklevel=_user_frame()[1])


@contextmanager
def noting_warnings(hold: _Kinds | None = None) -> Iterator[list[str]]:
    """Collect the text of the package's warnings, and keep back those of the kind ``hold``."""
    listener = _Listener([], hold, list(warnings.filters))
    token = _listeners.set((*_listeners.get(), listener))
    try:
        yield listener.texts
    finally:
        _listeners.reset(token)


def user_namespace() -> Mapping[str, Any]:
    """Return the names visible at the line that called into the package."""
    frame = _user_frame()[0]
    return ChainMap(dict(frame.f_locals), frame.f_globals)
