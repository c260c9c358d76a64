"""The changes in covariates whose effects ``get_margeff`` averages."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._caller import warn
from ..._core.arrays import Array
from ..._core.curves.smooth_curves import points_of
from ..._core.data.whitening import WhitenedSample, Whitening
from ..._core.questions import Contrast
from ..._input.columns import is_factor
from ..._input.dataset import Dataset
from ..._input.formula.coding import Coding
from ..._input.options import choice, listing, suggestion
from ...exceptions import ExtrapolationWarning, InputError

# Half the span, in SDs of the whitened covariates, over which a slope is taken.
_SLOPE_SPAN = 0.1

# By alias, the two values to move between; None for a factor's levels against its base.
Changes = dict[str, pd.Series | None]


class NamedContrast(NamedTuple):
    """A label, the change in words, the designs to compare, and the step between them.

    The designs have only the columns that the change moves, and one row if all are alike.
    ``values`` has the covariate's name, and its high and its low value, for all rows or for each.
    """

    name: str
    change: str
    high: Array
    low: Array
    step: Array
    values: tuple[str, Any, Any]

    def of_rows(self, rows: Array) -> NamedContrast:
        """Return the contrast of some rows."""
        high, low = (each[rows] if len(each) > 1 else each for each in (self.high, self.low))
        name, *ends = self.values
        upper, lower = (np.asarray(end)[rows] if np.ndim(end) else end for end in ends)
        return self._replace(high=high, low=low, step=self.step[rows], values=(name, upper, lower))


def _has_named_levels(coding: Coding, alias: str) -> bool:
    return is_factor(coding.frame[alias]) or coding.is_declared_factor(alias)


def _quartiles(dataset: Dataset, alias: str) -> pd.Series | None:
    """Return the quartiles or, if the formula codes those alike, the nearest that differ."""
    coding, column = dataset.coding, dataset.coding.frame[alias]
    if not coding.is_number(alias):
        return None
    known = column.notna().to_numpy()
    values, weight = column.to_numpy()[known], dataset.unsorted(dataset.sample.weight)[known]
    # Equal weights would only cost a sort.
    weights = weight if np.ptp(weight) else None
    for proportion in (0.25, 0.1, 0.01, 0):
        ends = np.quantile(
            values, [proportion, 1 - proportion], weights=weights, method="inverted_cdf"
        )
        differ = ends[0] < ends[1]
        if differ and coding.is_stepped(alias):
            low, high = coding.at_each(alias, list(ends))
            differ = not np.array_equal(low, high)
        if differ:
            break
    return pd.Series(ends)


def _stated(coding: Coding, alias: str, pair: Any) -> pd.Series:
    name, column = coding.columns[alias], coding.frame[alias]
    if np.shape(pair) != (2,) or (ends := coding.conform(alias, pd.Series(list(pair)))).hasnans:
        raise InputError(f"The change in {name!r} must be two values, (from, to); got {pair!r}.")
    if column.dtype.kind == "f" and not ends.between(column.min(), column.max()).all():
        warn(
            f"The change in {name!r} leaves its range in the data, {column.min():g} to "
            f"{column.max():g}, so the effect is extrapolated.",
            ExtrapolationWarning,
        )
    return ends.astype(column.dtype)


def read_changes(dataset: Dataset, change: Any) -> Changes | None:
    """Read the ``change`` of ``get_margeff``."""
    coding = dataset.coding
    if change is None:
        return None
    if not isinstance(change, Mapping) or not change:
        choice("change, if it is no dict of (from, to),", change, ("quartiles",))
        return {alias: _quartiles(dataset, alias) for alias in coding.columns}
    aliases = {name: alias for alias, name in coding.columns.items()}
    for name in change.keys() - aliases.keys():
        raise InputError(
            f"change names {name!r}, which is no covariate.{suggestion(str(name), aliases)} The "
            f"covariates are {listing(aliases, 12)}."
        )
    return {aliases[name]: _stated(coding, aliases[name], pair) for name, pair in change.items()}


def common_changes(datasets: Sequence[Dataset]) -> list[Changes]:
    """Return, for each of some imputations, the changes between their mean quartiles."""
    own = [{alias: _quartiles(each, alias) for alias in each.coding.columns} for each in datasets]
    by_name: dict[str, list[pd.Series]] = {}
    for dataset, changes in zip(datasets, own, strict=True):
        for alias, ends in changes.items():
            if ends is not None:
                by_name.setdefault(dataset.coding.columns[alias], []).append(ends)
    means = {name: pd.Series(np.mean(ends, axis=0)) for name, ends in by_name.items()}
    return [{a: means.get(name) for a, name in each.coding.columns.items()} for each in datasets]


def _in_words(name: str, ends: Any) -> str:
    first, second = (f"{end:g}" if isinstance(end, float) else str(end) for end in ends)
    return f"{name}: {first} to {second}"


def _rounded(ends: pd.Series) -> pd.Series:
    """Keep three digits of the change between two numbers, and any whole number."""
    if ends.dtype.kind != "f" or not (change := np.ptp(ends.to_numpy())):
        return ends
    return ends.round(max(2 - int(np.floor(np.log10(change))), 0))


def _between(coding: Coding, alias: str, ends: pd.Series) -> NamedContrast:
    low, high = coding.at_each(alias, list(ends))
    name, change = (_in_words(coding.columns[alias], each) for each in (ends, _rounded(ends)))
    if not (np.isfinite(low).all() and np.isfinite(high).all()):
        raise InputError(f"The formula is undefined at one end of the change in {name}.")
    return NamedContrast(
        name,
        change,
        high,
        low,
        np.ones(len(coding.frame)),
        (coding.columns[alias], ends.iloc[1], ends.iloc[0]),
    )


def base_level(coding: Coding, alias: str) -> Any:
    """Return a flag's lower level, or the one that a factor's formula codes with the most zeros."""
    levels = coding.levels(alias)
    if not _has_named_levels(coding, alias):
        return levels[0]
    return levels[np.count_nonzero(coding.coded_levels(alias), axis=1).argmin()]


def _usual(
    coding: Coding, alias: str, whitening: Whitening, per_unit: bool
) -> Iterator[NamedContrast]:
    """Yield each level against the base, or the slope."""
    name, column = coding.columns[alias], coding.frame[alias]
    if column.dtype.kind in "mM":
        return
    ones, levels = np.ones(len(column)), coding.levels(alias)
    if _has_named_levels(coding, alias):
        first = base_level(coding, alias)
        others = [level for level in levels if level != first]
        base = next(designs := coding.at_each(alias, [first, *others]))
        for level, high in zip(others, designs, strict=True):
            change = _in_words(name, (first, level))
            yield NamedContrast(
                f"{name}[T.{level}]", change, high, base, ones, (name, level, first)
            )
    elif len(levels) == 2:
        low, high = coding.at_each(alias, levels)
        step = float(levels[1]) - float(levels[0]) if per_unit else 1
        yield NamedContrast(
            name, _in_words(name, levels), high, low, ones * step, (name, levels[1], levels[0])
        )
    elif coding.is_stepped(alias):
        # A step such as I(age > 60) has no slope; compare with one unit more instead.
        more = (column + 1).clip(upper=levels[-1])
        high, low = (coding.with_column(alias, values) for values in (more, column))
        yield NamedContrast(name, name, high, low, ones, (name, more, column))
    else:
        # Staying inside the observed range keeps logarithms defined.
        nudge = 1e-6 * np.diff(np.quantile(levels, [0.25, 0.75]))[0]
        up, down = (column + nudge).clip(upper=levels[-1]), (column - nudge).clip(lower=levels[0])
        rise = coding.with_column(alias, up) - coding.with_column(alias, down)
        slope = np.nan_to_num(rise / (up - down).to_numpy()[:, None])
        size = np.linalg.norm(slope @ whitening.matrix[coding.columns_of(alias)], axis=1)
        half = _SLOPE_SPAN / np.where(size > 0, size, 1)
        centre = coding.with_column(alias, column)
        move = half[:, None] * slope
        yield NamedContrast(
            name, name, centre + move, centre - move, 2 * half, (name, column + half, column - half)
        )


def designs_to_compare(
    coding: Coding, whitening: Whitening, changes: Changes | None
) -> Iterator[tuple[list[int], NamedContrast]]:
    """Yield the stated changes, or the usual ones of every covariate, after the columns moved."""
    for alias, ends in (changes or dict.fromkeys(coding.columns)).items():
        if ends is None:
            contrasts = _usual(coding, alias, whitening, per_unit=changes is None)
        else:
            contrasts = iter([_between(coding, alias, ends)])
        yield from ((coding.columns_of(alias), contrast) for contrast in contrasts)


def contrast_of(used: WhitenedSample, columns: list[int], moved: NamedContrast) -> Contrast:
    """Return the points at which a surface compares the rows, for a change in some columns."""
    high, low = (points_of(used.sample, used.moved_to(columns, x)) for x in (moved.high, moved.low))
    return Contrast(high, low, moved.step)
