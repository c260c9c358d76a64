"""Answers that need the rows, and that a fit keeps when they are removed."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from .._core.arrays import Array

Answer = TypeVar("Answer")
# Ranges and quantiles are kept to these proportions of their span, so that no subject's own value
# is.
_RANGE_STEP, _QUANTILE_STEP = 0.01, 0.001


class _Persisted(cached_property[Answer]):
    key: str
    shared: Callable[[Any], Any] | None


def persisted(
    key: str, shared: Callable[[Any], Any] | None = None
) -> Callable[[Callable[[Any], Answer]], cached_property[Answer]]:
    """Make a cached property that ``remove_data`` works out first, and saves under ``key``.

    Its value consists of built-in types and arrays. If it could hold a subject's own value or
    label, ``shared`` turns it into what is safe to save.
    """

    def declare(function: Callable[[Any], Answer]) -> cached_property[Answer]:
        answer = _Persisted(function)
        answer.key, answer.shared = key, shared
        return answer

    return declare


def persisted_names(result: object) -> dict[str, str]:
    """Map the key of each persisted answer of a result to its attribute."""
    members = (item for base in type(result).__mro__ for item in vars(base).items())
    return {member.key: name for name, member in members if isinstance(member, _Persisted)}


def shared_answers(result: object) -> dict[str, Any]:
    """Return each persisted answer of a result, as a shared file holds it."""
    answers = {}
    for key, name in persisted_names(result).items():
        answer, shared = getattr(result, name), getattr(type(result), name).shared
        answers[key] = answer if shared is None else shared(answer)
    return answers


def _step(rows: Array, proportion: float) -> Array:
    length = rows[-1] - rows[0]
    return 10 ** np.floor(np.log10(proportion * np.where(length > 0, length, 1)))


def rounded_outwards(box: Array) -> Array:
    """Move the limits in two rows apart, to round numbers."""
    step = _step(box, _RANGE_STEP)
    return np.array([np.floor(box[0] / step), np.ceil(box[1] / step)]) * step


def rounded_spans(spans: dict[str, list[float]]) -> dict[str, list[float]]:
    """Round each number's ascending values, the first and the last outwards. 0 is nobody's own."""
    rounded = {}
    for alias, span in spans.items():
        values = np.array(span)
        step = _step(values, _RANGE_STEP)
        steps = np.round(values / step)
        steps[[0, -1]] = np.ceil(values[0] / step) - 1, np.floor(values[-1] / step) + 1
        rounded[alias] = np.maximum(steps * step, 0 if values[0] >= 0 else -np.inf).tolist()
    return rounded


def rounded_quantiles(quantiles: Array) -> Array:
    """Round each column of ascending values."""
    step = _step(quantiles, _QUANTILE_STEP)
    return np.round(quantiles / step) * step
