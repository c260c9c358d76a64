"""An index as a sum of points, one number for each variable."""

from __future__ import annotations

from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._caller import noting_warnings
from .._core.arrays import Array, round_values
from .._input.formula.coding import Coding
from .._input.options import listing
from ..exceptions import ExtrapolationWarning, InputError
from .contract import SPAN_QUANTILES, FittedModel, fitted
from .families.flexible_terms import refuse_timing
from .variables import Labels, Span, Variable, variables_of

# Past so many combinations of levels that interact, a nomogram cannot be read.
_MOST_COMBINATIONS = 12
_REMEDY = "Use save_calculator()."


class Scale(NamedTuple):
    """What each of some values adds to the index. They are numbers, or else the names of levels."""

    label: str
    values: Array | list[str]
    parts: Array


def _refuse_several_sums(fit: FittedModel) -> None:
    causes = fit._dataset.causes
    if causes is not None and fit._dataset.lost_to is None:
        raise InputError(
            "With competing causes, remaining life depends on an index for each cause, so one sum "
            f"of points cannot hold it. {_REMEDY}"
        )
    if fit.n_indices > 1:
        raise InputError(
            f"A nomogram has one sum of points, and this fit has {fit.n_indices} indices. Fit one."
        )
    refuse_timing(fit._dataset.coding, "A nomogram", _REMEDY)


def _interacting(coding: Coding) -> list[list[str]]:
    """Divide the variables into the sets that terms tie together."""
    sets: list[set[str]] = []
    for own in (set(coding.variables_of(term)) for term in coding.terms):
        sets = [x for x in sets if not x & own] + [own.union(*(x for x in sets if x & own))]
    order = list(coding.columns)
    return sorted((sorted(own, key=order.index) for own in sets), key=lambda x: order.index(x[0]))


def _usual_values(span: Span, column: pd.Series) -> Array:
    """Return round values from the 1st to the 99th percentile, or a little further."""
    low, high = (span.low, span.high) if span.low < span.high else (span.least, span.most)
    step = 10 ** np.floor(np.log10((high - low) / 5))
    ends = np.floor(low / step) * step, np.ceil(high / step) * step
    values = round_values(max(ends[0], span.least), min(ends[1], span.most))
    return values[values % 1 == 0] if (column.dropna() % 1 == 0).all() else values


def _span_among(fit: FittedModel, alias: str, levels: dict[str, Any]) -> Span | None:
    """Return a number's span at some levels, or None if it does not vary there."""
    coding = fit._dataset.coding
    if not fit._dataset.has_rows:
        raise InputError(
            f"The axis of {coding.columns[alias]!r} at each level spans the values seen there, "
            "which a fit without its rows does not know. Draw the nomogram of the full fit."
        )
    rows = np.all([coding.frame[own] == level for own, level in levels.items()], axis=0)
    span = Span(*coding.frame[alias][rows].quantile(list(SPAN_QUANTILES)))
    return span if span.least < span.most else None


def _scales(fit: FittedModel, variables: dict[str, Variable], labels: Labels) -> list[Scale]:
    """Return one scale for levels alone, or a number's scale at each combination of levels."""
    coding = fit._dataset.coding
    columns = sorted({k for alias in variables for k in coding.columns_of(alias)})
    numbers = {alias: own.span for alias, own in variables.items() if own.span}
    factors = {alias: own for alias, own in variables.items() if not own.span}
    combinations = list(product(*(own.levels for own in factors.values())))
    if len(numbers) > 1 or (len(variables) > 1 and len(combinations) > _MOST_COMBINATIONS):
        raise InputError(
            f"{listing(own.name for own in variables.values())} interact, so the points of one "
            "depend on the others. A nomogram can hold that for one number and a few levels. "
            f"{_REMEDY} Or add what the formula computes from them to the data, and fit again."
        )

    def parts(values: dict[str, Any]) -> Array:
        with noting_warnings(hold=ExtrapolationWarning):
            design = coding.encode(coding.rows_with(values))
        return np.asarray(design[:, columns] @ fit._beta[columns, 0])

    names = [own.name for own in factors.values()]
    texts = [[labels.of_level(*pair) for pair in zip(names, x, strict=True)] for x in combinations]
    if not numbers:
        levels = dict(zip(factors, map(list, zip(*combinations, strict=True)), strict=True))
        return [Scale(", ".join(map(labels, names)), list(map(", ".join, texts)), parts(levels))]
    alias, scales = next(iter(numbers)), []
    for levels_here, text in zip(combinations, texts, strict=True):
        fixed = dict(zip(factors, levels_here, strict=True))
        if (span := _span_among(fit, alias, fixed) if fixed else numbers[alias]) is None:
            continue
        values = _usual_values(span, coding.frame[alias])
        where = "".join(f", {labels(name)} = {x}" for name, x in zip(names, text, strict=True))
        own = parts({alias: values} | {a: [level] * len(values) for a, level in fixed.items()})
        scales.append(Scale(labels(variables[alias].name) + where, values, own))
    return scales


def scales_of(result: Any, labels: Any) -> tuple[list[list[Scale]], Array]:
    """Return the scales of each set of variables, and the least and the greatest fitted index."""
    fit = fitted(result, "plot_nomogram")
    variables = variables_of(fit, "nomogram")
    _refuse_several_sums(fit)
    texts = Labels(labels, {own.name: own.levels for own in variables.values()}, [])
    sets = ({a: variables[a] for a in own} for own in _interacting(fit._dataset.coding))
    return [_scales(fit, own, texts) for own in sets], fit._box[:, -1]
