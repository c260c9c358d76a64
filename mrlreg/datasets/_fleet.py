"""A synthetic fleet of machines that wear out, with a known remaining life."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._core.arrays import Array
from .._input.columns import read_numbers
from .._input.options import checks_options, whole_number
from .._input.tables import as_table, column_of

# The stress is wear + 2 load. Each cycle adds a gamma amount of wear, with mean 1.
_LOAD_EFFECT, _SHAPE = 2.0, 2.0
# Within a cycle the hazard is 0.1 at this stress, and grows by this log factor for each unit.
_USUAL_STRESS, _STEEPNESS = 18.0, 0.3
# Machines are withdrawn at a uniform time in this range.
_WITHDRAWN = (5, 60)
# The truth is worked out on this grid of stress.
_STEP = 0.02
_GRID = np.arange(-20, 60, _STEP)


def _hazard(stress: Array) -> Array:
    return 0.1 * np.exp(_STEEPNESS * (stress - _USUAL_STRESS))


@checks_options
def make_fleet(n: int = 500, seed: Any = 0) -> pd.DataFrame:
    """Make synthetic start-stop rows of machines whose wear is read at the start of each cycle.

    Parameters
    ----------
    n : int, default 500
        The number of machines.
    seed : int or Generator, default 0
        Seeds the draw.

    Returns
    -------
    DataFrame
        One row a machine and cycle: ``unit``, ``start``, ``stop``, whether it ``failed``, its
        ``wear`` and its steady ``load``. Remaining life depends on wear + 2 load alone.
    """
    rng = np.random.default_rng(seed)
    unit = np.arange(whole_number("n", n, least=1))
    wear, load = rng.gamma(_SHAPE, 1, n), rng.standard_normal(n)
    withdrawn, cycles = rng.uniform(*_WITHDRAWN, n), list[pd.DataFrame]()
    while len(unit):
        start = float(len(cycles))
        failure = start + rng.exponential(1 / _hazard(wear + _LOAD_EFFECT * load))
        stop = np.minimum(np.minimum(failure, withdrawn), start + 1)
        row = {"unit": unit, "start": start, "stop": stop, "failed": (stop == failure).astype(int)}
        cycles.append(pd.DataFrame(row | {"wear": wear, "load": load}))
        unit, wear, load, withdrawn = (x[stop == start + 1] for x in (unit, wear, load, withdrawn))
        wear = wear + rng.gamma(_SHAPE, 1 / _SHAPE, len(unit))
    return pd.concat(cycles).sort_values(["unit", "start"], ignore_index=True)


@checks_options
def true_fleet_life(machines: Any, window: int) -> pd.Series:
    """Return the true expected life of `make_fleet`'s machines, from the start of a cycle.

    Parameters
    ----------
    machines : DataFrame or dict
        Their ``wear`` and ``load``.
    window : int
        The number of cycles ahead in which life is counted.

    Returns
    -------
    Series
    """
    table = as_table(machines, "machines")
    wear, load = (read_numbers(column_of(table, name), name) for name in ("wear", "load"))
    edges = np.maximum(np.arange(0, 12, _STEP) - _STEP / 2, 0)
    chances = np.diff(stats.gamma.cdf(edges, _SHAPE, scale=1 / _SHAPE))
    hazard, life = _hazard(_GRID), np.zeros(len(_GRID))
    # Life in one more cycle is that in the first, plus that of the survivors after more wear.
    for _ in range(whole_number("window", window, least=1)):
        later = np.correlate(np.pad(life, (0, len(chances) - 1)), chances, "valid")
        life = -np.expm1(-hazard) / hazard + np.exp(-hazard) * later
    return pd.Series(np.interp(wear + _LOAD_EFFECT * load, _GRID, life), table.index, name="life")
