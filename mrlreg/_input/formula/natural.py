"""``rcs()`` and ``ns()``: natural cubic splines with the knots and columns that R gives them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Real
from typing import Any

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from ..._core.arrays import Array

Memory = dict[str, Any]
# What splines learnt from the real rows, while a shared fit learns its coding from synthetic ones.
_known: ContextVar[tuple[Memory, ...]] = ContextVar("known", default=())
# A value that this proportion of the rows have counts as a tie.
_TIED = 0.05
# In fewer rows than this, the outer knots of rcs() are this many values from each end.
_SMALL_SAMPLE, _FROM_END = 100, 5
# A shared fit rounds each knot to at most this proportion of the gap to the next.
_KNOT_STEP = 0.01
# Points between two knots at which a spline is traced.
_TRACED = 20


@contextmanager
def recalling(memories: Mapping[str, Memory]) -> Iterator[None]:
    """Let splines take the knots that they had, since ties decide how many columns those make."""
    token = _known.set(tuple(own for own in memories.values() if "spline_call" in own))
    try:
        yield
    finally:
        _known.reset(token)


def _numbers(values: Any, what: str) -> Array:
    try:
        return np.asarray(values, dtype=float).ravel()
    except (TypeError, ValueError):
        raise ValueError(f"{what} must be numbers.") from None


def _count(value: Any, what: str, least: int) -> int:
    if not isinstance(value, Real) or value % 1 or not least <= float(value) <= 100:
        raise ValueError(f"{what} must be a whole number from {least} to 100; got {value!r}.")
    return int(float(value))


class _Natural:
    """A stateful transform, as patsy has them. It remembers B-splines and their coefficients."""

    def _learn(self, x: Array, *args: Any, **options: Any) -> tuple[Array, Array]:
        raise NotImplementedError

    def memorize_chunk(self, x: Any, *args: Any, **options: Any) -> None:
        call = repr((type(self).__name__, getattr(x, "name", None), args, options))
        if known := [own for own in _known.get() if own["spline_call"] == call]:
            vars(self).update(known[0])
            return
        values = _numbers(x, "The values of a spline")
        self.spline_call = call
        self.knots, self.coefficients = self._learn(values[np.isfinite(values)], *args, **options)

    def memorize_finish(self) -> None:
        """There is only ever one chunk."""

    def transform(self, x: Any, *args: Any, **options: Any) -> Array:
        values, spline = (
            _numbers(x, "The values of a spline"),
            BSpline(self.knots, self.coefficients, 3),
        )
        inside = np.clip(values, self.knots[0], self.knots[-1])
        return np.asarray(spline(inside) + (values - inside)[:, None] * spline(inside, 1))


def _harrell_knots(x: Array, count: int) -> Array:
    """Return quantiles from 5% to 95%, with the rules of rms for ties and small samples."""
    x, (values, counts) = np.sort(x), np.unique(x, return_counts=True)
    if len(values) - 2 <= count:
        return values[1:-1]
    outer, is_tied = 0.1 if count == 3 else 0.05 if count < 7 else 0.025, counts >= _TIED * len(x)
    # A tie at an end alone, as of a dose that is often 0, gets a knot at the next value.
    at_ends = is_tied[[0, -1]] & ~is_tied[1:-1].any()
    fixed = values[[1, -2]][at_ends]
    x = x[(~at_ends[0] | (x > values[1])) & (~at_ends[1] | (x < values[-2]))]
    if (count := count - len(fixed)) == 1:
        return np.append(fixed, np.median(x))
    knots = np.quantile(x, np.linspace(0.5 if count == 2 else outer, 1 - outer, count))
    if len(np.unique(knots)) < min(count, 3):
        knots = np.quantile(x, np.linspace(outer, 1 - outer, 2 * count))
    if _FROM_END <= len(x) < _SMALL_SAMPLE:
        ends = [0, count - 1]
        knots[ends] = np.where(at_ends, knots[ends], x[[_FROM_END - 1, -_FROM_END]])
    return np.append(fixed, knots)


class Restricted(_Natural):
    """``rcs(x, parms=5)``, for a number of knots or their places. The first column is x."""

    def _learn(self, x: Array, parms: Any = 5, *, knots: Any = None) -> tuple[Array, Array]:
        given = parms if knots is None else knots
        if np.size(given) == 1:
            given = _harrell_knots(x, _count(np.ravel(given)[0], "The number of knots", 3))
        if len(knots := np.unique(_numbers(given, "The knots"))) < 3:
            raise ValueError(
                "rcs() needs three different knots, and so many values are tied that there are "
                "fewer. Use s(x), or state the knots, as in rcs(x, [0, 1, 9])."
            )
        cubes = np.maximum(knots[:, None] - knots, 0) ** 3 / np.ptp(knots) ** 2
        weight = (knots[-1] - knots[:-2]) / (knots[-1] - knots[-2])
        at_knots = np.column_stack([knots, cubes[:, :-2] - np.outer(cubes[:, -2], weight)])
        spline = make_interp_spline(knots, at_knots, bc_type="natural")
        return spline.t, spline.c


class Natural(_Natural):
    """``ns(x, df=None, knots=None, boundary_knots=None)``, with no intercept."""

    def _learn(
        self, x: Array, df: Any = None, knots: Any = None, *, boundary_knots: Any = None
    ) -> tuple[Array, Array]:
        ends = _numbers(
            [x.min(), x.max()] if boundary_knots is None else boundary_knots, "The knots"
        )
        if len(ends) != 2 or not np.ptp(ends) > 0:
            raise ValueError("ns() needs two different boundary knots.")
        low, high = np.sort(ends)
        if knots is None:
            levels = np.linspace(0, 1, _count(1 if df is None else df, "df", 1) + 1)[1:-1]
            knots = np.quantile(x[(x >= low) & (x <= high)], levels)
            # A knot that ties with an end moves an eighth of the way to the next.
            for end in (low, high):
                if (tied := knots == end).any() and not tied.all():
                    gaps = knots[~tied] - end
                    knots[tied] += gaps[np.abs(gaps).argmin()] / 8
        knots = np.sort(_numbers(knots, "The knots"))
        if not ((knots > low) & (knots < high)).all():
            raise ValueError(
                f"the knots of ns() must lie between {low:g} and {high:g}. If ties put them at an "
                "end, use s(x), or state them with knots=."
            )
        every = np.concatenate([[low] * 4, knots, [high] * 4])
        columns = np.eye(len(knots) + 4)[:, 1:]
        bends = BSpline(every, columns, 3)([low, high], 2)
        return every, columns @ np.linalg.qr(bends.T, mode="complete")[0][:, 2:]


def with_round_knots(memory: Memory) -> Memory:
    """Return a transform's memory, with nearly the same spline on knots that are nobody's."""
    if "spline_call" not in memory:
        return memory
    knots, place = np.unique(memory["knots"], return_inverse=True)
    gaps = np.diff(knots)
    step = 10 ** np.floor(
        np.log10(_KNOT_STEP * np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps)))
    )
    rounded = np.round(knots / step) * step
    if memory["spline_call"].startswith(f"({Natural.__name__!r}"):
        # Its outer knots are the least and the greatest value, even if those are round.
        rounded[[0, -1]] += step[[0, -1]] * [-1, 1]
    exact = _Natural()
    vars(exact).update(memory)
    grid = np.interp(
        np.linspace(0, len(gaps), _TRACED * len(knots)), np.arange(len(knots)), rounded
    )
    design = BSpline.design_matrix(grid, rounded[place], 3).toarray()
    coefficients = np.linalg.lstsq(design, exact.transform(grid))[0]
    return memory | {"knots": rounded[place], "coefficients": coefficients}
