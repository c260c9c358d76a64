"""Answers that need the rows, and that a fit keeps when they are removed."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from .._core.arrays import Array

Answer = TypeVar("Answer")
# Ranges are kept to this share of their length, so that no subject's own value is.
_RANGE_STEP = 0.01


class _Kept(cached_property[Answer]):
    key: str


def kept(key: str) -> Callable[[Callable[[Any], Answer]], cached_property[Answer]]:
    """Make a cached property that ``remove_data`` works out first, and saves under ``key``.

    Its value consists of built-in types and arrays.
    """

    def declare(function: Callable[[Any], Answer]) -> cached_property[Answer]:
        answer = _Kept(function)
        answer.key = key
        return answer

    return declare


def kept_names(result: object) -> dict[str, str]:
    """Map the key of each kept answer of a result to its attribute."""
    members = (item for base in type(result).__mro__ for item in vars(base).items())
    return {member.key: name for name, member in members if isinstance(member, _Kept)}


def rounded_outwards(box: Array) -> Array:
    """Move the limits in two rows apart, to round numbers."""
    step = 10 ** np.floor(np.log10(_RANGE_STEP * np.where(box[1] > box[0], box[1] - box[0], 1)))
    return np.array([np.floor(box[0] / step), np.ceil(box[1] / step)]) * step
