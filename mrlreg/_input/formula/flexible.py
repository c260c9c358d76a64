"""``s()`` and ``tv()`` in a formula, and the columns that they add to a design."""

from __future__ import annotations

import ast
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..._caller import warn
from ..._core.arrays import Array
from ..._core.data.bases import NormalScores, Smooth
from ..._core.data.departures import Departures
from ...exceptions import ExtrapolationWarning, InputError
from ..options import MAX_COLUMNS, count_rows
from .names import ALIAS, lone_calls, masked, with_column_names

_ALONE = {
    "s": "s() is a term of its own, as in ~ sex + s(age). For a shape that differs between groups, "
    "write rcs(age, 4) * sex.",
    "tv": "tv() is a term of its own, as in ~ age + tv(arm). For a product, write tv(arm:sex).",
}
# As a proportion of the range. New subjects often lie a little past the most extreme fitted one.
_FAR = 0.1
_BRACKETS = re.compile(r"\([^()]*\)")


class Marked(NamedTuple):
    """A right side with plain terms in place of ``s()`` and ``tv()``, and those of each kind."""

    code: str
    smooth: list[str]
    varying: list[str]


def _is_product(argument: str) -> bool:
    outside = masked(argument)
    while (shorter := _BRACKETS.sub("", outside)) != outside:
        outside = shorter
    return bool(re.fullmatch(r"[\w.]+(\s*:\s*[\w.]+)+", outside))


def _as_term(name: str, argument: str, columns: Mapping[str, str]) -> str:
    """Return the one argument of a call as a term of a formula."""
    argument = argument.strip()
    if ALIAS.fullmatch(argument) or (name == "tv" and _is_product(argument)):
        return argument
    try:
        call: Any = ast.parse(f"f({argument})", mode="eval").body
    except SyntaxError:
        call = None
    if call is None or call.keywords or len(call.args) != 1:
        shown = with_column_names(f"{name}({argument})", columns)
        raise InputError(
            f"{shown} cannot be read. {name}() takes one variable and no option, since its penalty "
            "is learnt from the data. For a spline of a set size, write rcs(x, 4) or ns(x, 4)."
        )
    is_call = isinstance(call.args[0], ast.Call) and re.match(r"[\w.]+\(", argument)
    return argument if is_call and not ALIAS.match(argument) else f"I({argument})"


def marked_terms(code: str, columns: Mapping[str, str], own: Collection[str]) -> Marked:
    """Find the two calls, unless they are among the user's ``own`` functions."""
    found: dict[str, list[str]] = {"tv": [], "s": []}
    for name in (name for name in found if name not in own):
        for start, stop, argument in reversed(lone_calls(code, name, _ALONE[name])):
            term = _as_term(name, argument, columns)
            inner = marked_terms(term, columns, own).smooth if name == "tv" else []
            found[name].insert(0, inner[0] if inner else term)
            code = code[:start] + term + code[stop:]
    # A term that is taken out after a dot is still wanted here.
    again = "".join(f" + {term}" for term in (*found["s"], *found["tv"]))
    return Marked(code + again, found["s"], found["tv"])


@dataclass(frozen=True, eq=False)
class Flexible:
    """The columns that follow a formula's own, and those of its own that vary over time.

    Attributes
    ----------
    smooths
        By the position of a column, its departures from a line.
    pairs, scores
        The positions of the columns that are multiplied, and the normal scores of each.
    """

    smooths: dict[int, Smooth] = field(default_factory=dict)
    timings: list[list[int]] = field(default_factory=list)
    pairs: list[list[int]] = field(default_factory=list)
    scores: dict[int, NormalScores] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        design: Array,
        frequency: Array,
        smooth: Collection[int],
        timings: list[list[int]],
        pairs: list[list[int]],
    ) -> Flexible:
        """Learn the knots. Few rows leave each smooth term fewer columns."""
        room = min(int(frequency.sum()) // 2, MAX_COLUMNS - len(pairs)) - design.shape[1]
        most = max(room // max(len(smooth), 1), 1)
        smooths = {k: Smooth.of(design[:, k], frequency, most) for k in smooth}
        paired = sorted({k for pair in pairs for k in pair})
        scores = {k: NormalScores.of(design[:, k], frequency) for k in paired}
        return cls(smooths, timings, pairs, scores)

    def departures(self, n_columns: int) -> Departures:
        """Return their positions after so many columns."""
        shapes = {}
        for k, smooth in self.smooths.items():
            shapes[k] = [n_columns + number for number in range(smooth.mixing.shape[1])]
            n_columns += len(shapes[k])
        return Departures(shapes, [*range(n_columns, n_columns + len(self.pairs))], self.timings)

    def __call__(self, design: Array) -> Array:
        """Return a design with the further columns."""
        if not (self.smooths or self.pairs):
            return design
        design = design.copy()
        for k, smooth in self.smooths.items():
            design[:, k] = np.clip(design[:, k], *smooth.limits)
        scores = {k: own(design[:, k]) for k, own in self.scores.items()}
        shapes = (smooth(design[:, k]) for k, smooth in self.smooths.items())
        return np.column_stack([design, *shapes, *(scores[a] * scores[b] for a, b in self.pairs)])

    def warn_beyond(self, design: Array, names: list[str]) -> None:
        """Warn of values that lie well outside the range of a smooth term."""
        for k, smooth in self.smooths.items():
            (low, high), values = smooth.limits, design[:, k]
            if (far := np.abs(values - np.clip(values, low, high)) > _FAR * (high - low)).any():
                warn(
                    f"A smooth term was fitted to {names[k]} from {low:g} to {high:g}, which "
                    f"leaves out {count_rows(far.sum())}, such as {values[far][0]:g}. There it "
                    "stays as it is at the end of that range, which the data cannot check.",
                    ExtrapolationWarning,
                )

    def state(self) -> dict[str, Any]:
        """Return the fields as built-in types and arrays."""
        smooths = {k: list(own) for k, own in self.smooths.items()}
        scores = {k: list(own) for k, own in self.scores.items()}
        return {"smooths": smooths, "timings": self.timings, "pairs": self.pairs, "scores": scores}

    @classmethod
    def restore(cls, state: Mapping[str, Any]) -> Flexible:
        """Undo `state`."""
        smooths = {k: Smooth(*own) for k, own in state["smooths"].items()}
        scores = {k: NormalScores(*own) for k, own in state["scores"].items()}
        return cls(smooths, state["timings"], state["pairs"], scores)
