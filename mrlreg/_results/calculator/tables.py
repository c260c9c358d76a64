"""A formula's coding as tables, which a script can read without running the formula.

The terms that use the same variables share a table. It has an axis for each, which for a number is
refined until straight lines between its values are right.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import RegularGridInterpolator

from ..._core.arrays import Array
from ..._core.data.whitening import Whitening
from ..._input.columns import spelling
from ..._input.dataset import Dataset
from ..._input.formula.names import ALIAS
from ..._input.roles import evaluate
from ...exceptions import InputError
from ..variables import Span, Variable
from .packing import Arrays

# In SDs of the whitened columns. Far from the data it grows by one part in every `_FAR` SDs.
_TOLERANCE, _FAR = 1e-3, 4
# A step is located to this many digits of a number's range.
_DIGITS = 6
# The values that a number's axis starts with, alone and beside other numbers.
_FIRST_VALUES = 100, 4
# One table may take about a fifth of a page.
_MOST_ENTRIES = 40_000
# Where a line between two values is checked.
_PROBES = np.array([0.5, 0.25, 0.75])
# Between its probes and across its axes, a table may be off by this many times the tolerance.
_ROOM = 5
_LITERAL = re.compile(r"(?<![\w.])\d+\.?\d*")


def reach(span: Span) -> tuple[float, float]:
    """Return the values that a page takes: one more range on each side, but no new sign."""
    length, digits = span.most - span.least, _decimals(span) - _DIGITS + 1
    low = max(span.least - length, 0 if span.least >= 0 else -np.inf)
    return round(low, digits), round(span.most + length, digits)


def _decimals(span: Span) -> int:
    return _DIGITS - int(np.floor(np.log10(span.most - span.least)))


class Columns:
    """The design, then the scores whose products are pairs, then each stratum's numbered levels.

    Attributes
    ----------
    groups
        The columns that each set of variables decides.
    scores, strata
        The column of each paired design column's score; and of each expression of ``strata()``
        that the covariates decide.
    """

    def __init__(self, dataset: Dataset, whitening: Whitening) -> None:
        self._coding, self._strata, self._whitening = dataset.coding, dataset.strata, whitening
        coding, p = dataset.coding, len(dataset.coding.names)
        self.scores = {k: p + place for place, k in enumerate(coding.flexible.scores)}
        self.groups: dict[tuple[str, ...], list[int]] = {}
        self.strata: dict[int, int] = {}
        for term, own in coding.terms.items():
            if own != coding.departures.pairs:
                scores = [self.scores[k] for k in own if k in self.scores]
                self._group(coding.variables_of(term)).extend(own + scores)
        for place, code in enumerate(dataset.strata.expressions if dataset.strata else ()):
            if coding.columns.keys() >= (used := set(ALIAS.findall(code))):
                self.strata[place] = p + len(self.scores) + len(self.strata)
                self._group(list(used)).append(self.strata[place])
        self.size = p + len(self.scores) + len(self.strata)

    def _group(self, aliases: list[str]) -> list[int]:
        return self.groups.setdefault(tuple(a for a in self._coding.columns if a in aliases), [])

    def _level_numbers(self, place: int, frame: pd.DataFrame) -> Array:
        assert self._strata is not None
        code, levels = self._strata.expressions[place], stratum_levels(self._strata.levels, place)
        values = evaluate(code, self._strata.columns, dict(frame.items()), self._coding, "strata")
        numbers = {level: k for k, level in enumerate(levels)}
        return np.array([numbers.get(spelling(value), np.nan) for value in values[0]])

    def _of(self, frame: pd.DataFrame) -> Array:
        flexible, plain = self._coding.flexible, self._coding.encode_plain(frame)
        undefined = ~np.isfinite(plain.sum(axis=1, keepdims=True))
        design = flexible(np.where(undefined, 0, plain))
        scores = [own(design[:, k]) for k, own in flexible.scores.items()]
        levels = [self._level_numbers(place, frame) for place in self.strata]
        return np.where(undefined, np.nan, np.column_stack([design, *scores, *levels]))

    def __call__(self, frame: pd.DataFrame) -> Array:
        """Return the columns of some rows; NaN for a row that the formula cannot code."""
        try:
            return self._of(frame)
        except InputError:
            if len(frame) == 1:
                return np.full((1, self.size), np.nan)
            halves = np.array_split(np.arange(len(frame)), 2)
            return np.vstack([self(frame.iloc[own].reset_index(drop=True)) for own in halves])

    def are_close(self, columns: list[int], found: Array, true: Array) -> Array:
        """Mark the values of some columns that are near enough, or both undefined."""
        p, centre = len(self._whitening.centre), np.zeros(self.size)
        scale = np.eye(self.size)
        centre[:p], scale[:p, :p] = self._whitening.centre, self._whitening.matrix
        gaps = found - true, true - centre[columns]
        error, distance = (np.linalg.norm(own @ scale[columns], axis=-1) for own in gaps)
        undefined = np.isnan(found).any(axis=-1) & np.isnan(true).any(axis=-1)
        return np.asarray(undefined | (error <= _TOLERANCE * (1 + distance / _FAR)))


def stratum_levels(levels: list[list[str]], place: int) -> list[str]:
    """Return the values of one expression of ``strata()``."""
    return list(dict.fromkeys(level[place] for level in levels))


class Table:
    """Some columns, on a grid of the variables that decide them."""

    def __init__(
        self, dataset: Dataset, variables: Mapping[str, Variable], columns: Columns, own: list[int]
    ) -> None:
        self._coding, self._variables, self._columns, self.own = (
            dataset.coding,
            variables,
            columns,
            own,
        )
        self._spans = {a: each.span for a, each in variables.items() if each.span}
        self.axes = {
            alias: self._first_values(each.span) if each.span else np.arange(len(each.levels))
            for alias, each in variables.items()
        }
        self.values, size = self._on(self.axes), 0
        while self.values.size > size:
            size = self.values.size
            for alias, span in self._spans.items():
                self._refine(alias, span)

    def refusal(self) -> InputError:
        names = " and ".join(repr(each.name) for each in self._variables.values())
        return InputError(
            f"What the formula computes from {names} is too intricate for a calculator's tables. "
            "Add it to the data as a column, and fit again."
        )

    def _first_values(self, span: Span) -> Array:
        """Take round values, and those that the formula names, where it may single one out."""
        count, (low, high) = _FIRST_VALUES[len(self._spans) > 1], reach(span)
        step = 10 ** np.ceil(np.log10((span.most - span.least) / count))
        even = step * np.arange(np.ceil(span.least / step), span.most / step)
        named = np.array(_LITERAL.findall(self._coding.code), dtype=float)
        values = np.concatenate([even, named, -named, span, [0, low, high]]).round(_decimals(span))
        return np.unique(values[(low <= values) & (values <= high)])

    def _on(self, axes: Mapping[str, Array]) -> Array:
        shape = [len(axis) for axis in axes.values()]
        if np.prod(shape) * len(self.own) > _MOST_ENTRIES * len(_PROBES):
            raise self.refusal()
        grids = np.meshgrid(*axes.values(), indexing="ij")
        values = {
            alias: grid.ravel() if each.span else [each.levels[k] for k in grid.flat]
            for (alias, each), grid in zip(self._variables.items(), grids, strict=True)
        }
        return self._columns(self._coding.rows_with(values))[:, self.own].reshape(*shape, -1)

    def _refine(self, alias: str, span: Span) -> None:
        """Halve each piece of an axis along which the columns are not straight."""
        axis, place = self.axes[alias], list(self.axes).index(alias)
        probes = (axis[:-1, None] + np.outer(np.diff(axis), _PROBES)).round(_decimals(span))
        true = self._on(self.axes | {alias: probes.ravel()})
        found = _along(self.values, place, axis, probes.ravel())
        close = np.moveaxis(self._columns.are_close(self.own, found, true), place, 0)
        wrong = ~close.reshape(len(probes), -1).all(axis=1)
        if wrong.any():
            self.axes[alias] = np.union1d(axis, probes[wrong, 0])
            self.values = self._on(self.axes)

    def check(self, frame: pd.DataFrame) -> None:
        """Refuse a table that has missed something which the fitted rows have."""
        frame = frame[list(self.axes)].dropna().drop_duplicates()
        places = [
            frame[a].to_numpy() if own.span else pd.Index(own.levels).get_indexer(frame[a])
            for a, own in self._variables.items()
        ]
        grid = RegularGridInterpolator(
            list(self.axes.values()), np.nan_to_num(self.values), bounds_error=False
        )
        true = self._columns(self._coding.rows_with({a: own.array for a, own in frame.items()}))[
            :, self.own
        ]
        found = true + (grid(np.column_stack(places)) - true) / _ROOM
        if not self._columns.are_close(self.own, found, true).all():
            raise self.refusal()

    def packed(self, aliases: list[str], arrays: Arrays) -> dict[str, Any]:
        """Return the table for the script, which numbers the variables as ``aliases`` does."""
        return {
            "variables": [aliases.index(alias) for alias in self.axes],
            "axes": [axis.tolist() for axis in self.axes.values()],
            "columns": self.own,
            "values": arrays(self.values.reshape(-1, len(self.own)), exact=True),
        }


def _along(values: Array, place: int, axis: Array, at: Array) -> Array:
    """Interpolate along one axis. A value on the grid is its own, whatever lies beside it."""
    above, below = np.searchsorted(axis, at), np.searchsorted(axis, at, "right") - 1
    share = (at - axis[below]) / np.where(above > below, axis[above] - axis[below], 1)
    low, high = (np.moveaxis(np.take(values, k, place), place, -1) for k in (below, above))
    return np.moveaxis(low + share * (high - low), -1, place)
