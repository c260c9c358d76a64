"""The axes of a nomogram: where their marks go, and how their labels keep apart.

Positions run from 0 to 1 across the plot.
"""

from __future__ import annotations

from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._core.arrays import Array, round_values
from ._canvas import literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FONT_SIZE = 8
# As proportions of the width: a character; the widest stretch with no mark; and how far an end may
# move to a rounder value.
_CHARACTER, _WIDEST, _LEEWAY = 0.0105, 0.11, 0.005
# A ruler that is read in proportion between two marks errs by less than this part of the whole.
_READING = 0.003
# A smaller turn than this part of the whole is not worth a line of its own.
_TURN = 0.005
# In lines of text: a tick's length, and the room between two axes.
_TICK, _ROOM = 0.3, 0.9


class Mark(NamedTuple):
    """A label at a position."""

    position: float
    text: str

    def touches(self, other: Mark) -> bool:
        room = _CHARACTER * (1 + (len(self.text) + len(other.text)) / 2)
        return abs(self.position - other.position) < room


def _written(value: float) -> str:
    return f"{value:.8g}"


def _roundness(values: Array) -> Array:
    """Rank `round_values` by the largest of 1, 2 and 5 times a power of ten that divides each."""
    whole = np.round(values / (values[1] - values[0]))
    steps = np.outer(10.0 ** np.arange(8), [1, 2, 5]).ravel()
    return np.asarray(((whole[:, None] % steps == 0) * steps).max(axis=1))


def _turns(heights: Array, least: float) -> list[int]:
    """Return the two ends of a sequence, and each turn that a move of over ``least`` follows."""
    turns, extreme, direction = [0], 0, 0.0
    for k, height in enumerate(heights):
        move = height - heights[extreme]
        if move * direction > 0:
            extreme = k
        elif abs(move) > least:
            turns += [extreme] if direction else []
            extreme, direction = k, np.sign(move)
    return [*turns, len(heights) - 1]


def _rounder(k: int, positions: Array, rank: Array, leeway: float) -> int:
    """Return the roundest of the neighbouring values whose position is about the same."""
    stretch = np.cumsum(far := np.abs(positions - positions[k]) > leeway)
    near = np.flatnonzero((stretch == stretch[k]) & ~far)
    return int(near[np.argmax(rank[near])])


def _marks(values: Array, positions: Array, rank: Array, errors: Array) -> list[Mark]:
    """Mark the roundest values until there is no room, or no need.

    ``errors`` has what a mistake in a value and in a position each count for.
    """
    texts = list(map(_written, values))
    flat = np.abs(np.diff(positions)) < 1e-12
    runs = np.flatnonzero(np.diff(np.r_[0, flat, 0])).reshape(-1, 2)
    for first, last in runs:
        texts[first] = texts[last] = f"{texts[first]} to {texts[last]}"
    chosen = sorted({0, *runs.ravel(), len(values) - 1})
    for k in np.argsort(-rank, kind="stable"):
        if k in chosen or not 0 < (place := int(np.searchsorted(chosen, k))) < len(chosen):
            continue
        a, b = chosen[place - 1], chosen[place]
        if (length := positions[b] - positions[a]) == 0:
            continue
        by_value = (values[a:b] - values[a]) / (values[b] - values[a])
        off = np.abs((positions[a:b] - positions[a]) / length - by_value).max()
        off *= errors @ np.abs([values[b] - values[a], length])
        room = (
            min(abs(positions[k] - positions[j]) for j in (a, b)) / _CHARACTER / (1 + len(texts[k]))
        )
        if (abs(length) > _WIDEST and room > 1) or (off > _READING and room > 0.5):
            chosen.insert(place, k)
    return list({texts[k]: Mark(positions[k], texts[k]) for k in chosen}.values())


def lines_of_values(values: Array, positions: Array) -> list[list[Mark]]:
    """Return the marks of a number, on one line for each stretch that runs one way."""
    if np.ptp(positions) == 0:
        return [[Mark(positions[0], "any")]]
    rank, by_position = _roundness(values), np.array([0, 1])
    turns = _turns(positions, _TURN)
    turns[1:-1] = [_rounder(k, positions, rank, _TURN / 3) for k in turns[1:-1]]
    pieces = (slice(first, last + 1) for first, last in pairwise(turns))
    return [_marks(values[own], positions[own], rank[own], by_position) for own in pieces]


def line_of_answers(positions: Array, answers: Array) -> list[Mark]:
    """Return the marks of what is read at each position, which may rise and fall."""
    positions, answers = (own[np.isfinite(answers)] for own in (positions, answers))
    if not len(answers) or (whole := np.ptp(answers)) <= 1e-6 * np.abs(answers).max():
        return [Mark(positions[k], f"{answers[k]:.4g}") for k in ([0, -1] if len(answers) else [])]
    marks = []
    for own in (slice(a, b + 1) for a, b in pairwise(_turns(answers, _TURN * whole))):
        order = slice(None, None, 1 if answers[own][0] < answers[own][-1] else -1)
        rising = np.maximum.accumulate(answers[own][order])
        values = round_values(rising[0], rising[-1])
        places = np.interp(values, rising, positions[own][order])
        rank = _roundness(values)
        first, last = (_rounder(k, places, rank, _LEEWAY) for k in (0, len(values) - 1))
        kept = slice(first, last + 1) if first < last else slice(None)
        marks += _marks(values[kept], places[kept], rank[kept], np.array([1 / whole, 0]))
    return marks


def _lanes(marks: list[Mark]) -> list[int]:
    """Put each label in the first lane with room: above the line, below it, and further out."""
    lanes: list[int] = []
    for mark in marks:
        taken = {lane for lane, other in zip(lanes, marks, strict=False) if mark.touches(other)}
        lanes.append(min(set(range(len(marks))) - taken))
    return lanes


def draw_ruler(ax: Axes, top: float, marks: list[Mark], name: str) -> tuple[float, float]:
    """Draw a line with its marks under a height, in lines of text. Return its own, and its foot."""
    marks = sorted(marks)
    lanes = _lanes(marks)
    height = top + _ROOM + _TICK + max(lanes) // 2 + 1
    style: dict[str, Any] = {"color": "0.15", "linewidth": 0.8, "clip_on": False}
    ax.plot([marks[0].position, marks[-1].position], [height] * 2, **style)
    for (position, text), lane in zip(marks, lanes, strict=True):
        side = 1 if lane % 2 else -1
        end = height + side * (_TICK + lane // 2)
        ax.plot([position] * 2, [height, end], **style)
        place: dict[str, Any] = {"ha": "center", "va": "top" if lane % 2 else "bottom"}
        ax.text(position, end + 0.1 * side, literal(text), fontsize=FONT_SIZE, label=name, **place)
    return height, height + _TICK + (max(lanes) + 1) // 2
