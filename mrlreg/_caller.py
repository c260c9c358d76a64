"""Finding the user's own frame, for warnings and for names in formulas."""

from __future__ import annotations

import sys
import warnings
from collections import ChainMap
from collections.abc import Mapping
from types import FrameType
from typing import Any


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
    warnings.warn(message, category, stacklevel=_user_frame()[1])


def user_namespace() -> Mapping[str, Any]:
    """Return the names visible at the line that called into the package."""
    frame = _user_frame()[0]
    return ChainMap(dict(frame.f_locals), frame.f_globals)
