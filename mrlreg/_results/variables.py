"""A formula's variables as users know them, before any transform."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from .._input.columns import spelling
from .._input.options import listing, suggestion
from ..exceptions import InputError
from .contract import FittedModel


class Span(NamedTuple):
    """A number's least value, 1st percentile, median, 99th percentile and greatest value."""

    least: float
    low: float
    middle: float
    high: float
    most: float


class Variable(NamedTuple):
    """A number with its ``span``, or else a factor or a flag with its ``levels``."""

    name: str
    span: Span | None
    levels: list[Any]


def variables_of(fit: FittedModel, what: str) -> dict[str, Variable]:
    """Return a fit's covariates by alias, for ``what`` is to show them."""
    coding, found = fit._dataset.coding, {}
    if not coding.columns:
        raise InputError(f"A model with no covariates has no {what}. Use predict() or plot_mrl.")
    for alias, name in coding.columns.items():
        if coding.frame[alias].dtype.kind in "mM":
            raise InputError(
                f"A {what} takes numbers and levels, and {name!r} is a date or a duration. Add "
                "the number that the formula takes from it to the data, and fit again."
            )
        span = Span(*fit._spans[alias]) if alias in fit._spans else None
        found[alias] = Variable(name, span, [] if span else coding.levels(alias))
    return found


class Labels:
    """The texts that a user gives for variables, for (variable, level) pairs and for causes."""

    def __init__(self, given: Any, known: Mapping[str, list[Any]], causes: list[Any]) -> None:
        if not isinstance(given, Mapping | None):
            raise InputError("labels must be a dict, such as {'age': 'Age in years'}.")
        names = [*known, *map(spelling, causes)]
        pairs = {(name, spelling(level)) for name, own in known.items() for level in own}
        self._texts = {self._key(key): str(text) for key, text in (given or {}).items()}
        for key in (key for key in self._texts if key not in pairs and key not in names):
            raise InputError(
                f"labels has {key!r}, which is no variable, cause or (variable, level) pair."
                f"{suggestion(str(key), names)} The names are {listing(names, 12)}."
            )

    @staticmethod
    def _key(key: Any) -> Any:
        return tuple(map(spelling, key)) if isinstance(key, tuple) else spelling(key)

    def __call__(self, key: Any, default: str | None = None) -> str:
        key = self._key(key)
        return self._texts.get(key, default or key)

    def of_level(self, name: str, level: Any) -> str:
        """Return the text of a variable's level."""
        text = spelling(level)
        return self((name, level), {"False": "No", "True": "Yes"}.get(text, text or " "))
