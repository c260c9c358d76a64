"""Finding the user's own frame, for warnings and for names in formulas."""

from __future__ import annotations

import sys
import warnings
from collections import ChainMap
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Any

_noted: ContextVar[list[str] | None] = ContextVar("noted", default=None)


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
    if (noted := _noted.get()) is not None and message not in noted:
        noted.append(message)
    warnings.warn(message, category, stacklevel=_user_frame()[1])


@contextmanager
def noting_warnings() -> Iterator[list[str]]:
    """Collect the text of the package's warnings, whatever the filters do with them."""
    noted: list[str] = []
    token = _noted.set(noted)
    try:
        yield noted
    finally:
        _noted.reset(token)


def user_namespace() -> Mapping[str, Any]:
    """Return the names visible at the line that called into the package."""
    frame = _user_frame()[0]
    return ChainMap(dict(frame.f_locals), frame.f_globals)
