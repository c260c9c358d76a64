"""Fitting a result's tails."""

from __future__ import annotations

from dataclasses import asdict
from numbers import Real
from typing import Any

import numpy as np

from ..._caller import noting_warnings, warn
from ..._core.arrays import Array
from ..._core.curves.smooth_curves import points_of, timing_of
from ..._core.newton import require_convergence
from ..._core.tails.fit import Tail, TailProblem, Terms, splice_time
from ..._core.tails.shapes import SHAPES
from ..._core.tails.splice import Splice
from ..._core.tails.surface import SplicedSurface
from ..._input.dataset import Dataset
from ..._input.options import choice, warn_of_unused
from ..._input.population.subjects import UNITS, Matching, expected_deaths, read_subjects
from ..._input.population.table import LifeTable
from ...exceptions import (
    ConvergenceWarning,
    DataWarning,
    ExtrapolationWarning,
    FollowUpWarning,
    InputError,
)
from ..contract import State

# A mean rests on the far end of a tail if the Weibull shape is below the first, or if a typical
# survivor's life after the splice is longer than the second times follow-up.
_LEAST_SHAPE, _MOST_LIFE = 0.5, 10
# A tail from fewer events is little more than its prior.
_FEW_EVENTS = 10
# Plots run until a quarter of the subjects would be younger than this.
_PLOTTED_AGE = 100


def splice_of(fit: Any, table: LifeTable | None, matching: Matching | None, times: Array) -> Splice:
    """Return the splice of a fit."""
    basis, covariance = fit._index_with_error()
    if fit._dataset.coding.departures.timings:
        # What those terms do late in follow-up is a further index, whose size the tail learns.
        basis = np.column_stack([basis, timing_of(fit._surface).late_index()])
        covariance = np.pad(covariance, (0, len(basis)))
    if table is None or matching is None:
        return Splice(times, basis, covariance, None, 1.0)
    return Splice(times, basis, covariance, table._rates, UNITS[matching.unit])


def surface_of(fit: Any, state: State, splice: Splice, tail: str) -> SplicedSurface:
    """Return the fit with one of its tails."""
    own = Terms(**state["terms"]), Tail(**state["tails"][tail])
    return SplicedSurface(fit._distribution, splice, *own)


def _no_mean(tail: Tail, splice: Splice, typical: Array) -> str:
    """Say why a tail has no sensible mean, or return nothing. A life table ends every life."""
    if splice.rates is not None:
        return ""
    eta, span = tail.predictors(typical[None]), np.array([[splice.time], [splice.limit]])
    life = SHAPES[tail.name].life(eta, splice.lives(typical[None]), *span).item() / splice.time
    shape = float(np.exp(eta[0, 1:].sum()))
    if shape >= _LEAST_SHAPE and life <= _MOST_LIFE:
        return ""
    return (
        f"The {tail.name} tail has no sensible mean: its shape is {shape:.2g}, and a typical "
        f"survivor would live {life:.3g} times as long again as was followed."
    )


def fit_tails(
    fit: Any,
    table: LifeTable | None,
    matching: Matching | None,
    people: Array,
    time: float | None,
    chosen: str,
    ratio: float | None,
) -> State:
    """Fit the ``chosen`` tail, and any others that the inputs allow.

    ``people`` has the order of the whole sample.
    """
    rows, ends = fit._rows, fit._dataset.sample_summary.stratum_ends
    points = np.hstack([points_of(rows.sample, rows.exog), people[rows.retained]])
    known = np.flatnonzero(np.isfinite(points).all(axis=1))
    sample, points = rows.sample.take(known), points[known]
    times = np.minimum(time or splice_time(rows.sample), ends or [np.inf])
    splice = splice_of(fit, table, matching, np.where(times > 0, times, times.max()))
    problem = TailProblem(sample, splice.subjects(points), splice.lives(points), ratio)
    names = [name for name, shape in SHAPES.items() if table or not shape.needs_table]
    names = [name for name in names if name != "stated" or ratio]
    tails = [problem.fit(name, splice.time) for name in names]
    for tail in (tail for tail in tails if not tail.converged):
        require_convergence(tail.name != chosen, f"The {chosen} tail")
        warn(f"The {tail.name} tail did not converge, and is left out.", ConvergenceWarning)
    tails = [tail for tail in tails if tail.converged]
    typical = np.average(problem.design, 0, sample.weight * sample.event)
    survivor = np.average(problem.design[sample.time >= min(splice.time, sample.time[-1])], 0)
    state = {
        "splices": splice.times,
        "terms": asdict(problem.terms),
        "tails": {tail.name: asdict(tail) for tail in tails},
        "no_mean": {tail.name: _no_mean(tail, splice, survivor) for tail in tails},
        "typical": typical,
        "late": 2 * splice.time,
        "ratio": ratio,
    }
    if table is None or matching is None:
        return state
    deaths = (
        sample.weight @ sample.event,
        expected_deaths(table, sample, points[:, -3:], matching.unit),
    )
    late = (_PLOTTED_AGE - np.floor(np.quantile(points[:, -3], 0.25))) / splice.unit
    return state | {"deaths": list(map(float, deaths)), "late": float(max(late, splice.time))}


def _warn_of_one_cause(dataset: Dataset) -> None:
    causes = dataset.causes
    if dataset.mixed_censoring or (causes and causes.others_censored):
        warn(
            f"Several values of {dataset.mixed_censoring or 'the status'!r} count as censoring. If "
            "one is death of another cause, the fit leaves out deaths that the life table counts, "
            "so lifetimes and the life lost are wrong. Make every death an event.",
            DataWarning,
        )


def _read_tail(tail: Any, ratio: Any, dataset: Dataset) -> str:
    """Return the name of the tail that is to go with a life table."""
    if ratio is None:
        if tail == "stated":
            raise InputError("tail='stated' needs the mortality ratio. Pass ratio=, such as 1.5.")
        return choice("tail", _default_tail(dataset) if tail is None else tail, SHAPES)
    if isinstance(ratio, bool) or not isinstance(ratio, Real) or not 0 < float(ratio) < np.inf:
        raise InputError(f"ratio must be one positive number, such as 1.5; got {ratio!r:.60}.")
    return choice("tail", "stated" if tail in (None, "ratio") else tail, SHAPES)


def _default_tail(dataset: Dataset) -> str:
    """An excess wanes with the time since diagnosis, which another time scale does not show."""
    counts = dataset.sample_summary
    return "ratio" if counts.n_delayed == counts.nobs else "waning"


def _warn_of_doubts(state: State) -> None:
    tail = Tail(**state["tails"][state["tail"]])
    if tail.events < _FEW_EVENTS and tail.name not in ("population", "stated"):
        warn(
            f"The tail rests on {tail.events} events, which is too few to trust it.",
            FollowUpWarning,
        )
    if reason := state["no_mean"][tail.name]:
        warn(f"{reason} Predictions of it need a horizon, tau= or window=.", ExtrapolationWarning)


def extrapolation_state(
    fit: Any,
    table: Any,
    data: Any,
    columns: dict[str, Any],
    unit: Any,
    tail: Any,
    splice: Any,
    ratio: Any,
) -> State:
    """Read the arguments of ``extrapolate``, and return what it saves."""
    dataset, matching = fit._dataset, None
    people = np.zeros((len(dataset.sample), 0))
    plain = [name for name, shape in SHAPES.items() if not shape.needs_table]
    time = None if splice is None else fit._follow_up.horizon(splice)
    with noting_warnings() as noted:
        if isinstance(table, LifeTable):
            tail = _read_tail(tail, ratio, dataset)
            _warn_of_one_cause(dataset)
            matching, people = read_subjects(table, dataset, data, columns, unit)
        elif isinstance(table, str) and table in plain and tail in (None, table) and ratio is None:
            tail, table = table, None
            if data is not None or unit is not None:
                warn_of_unused("unit" if data is None else "data", "without a life table.")
        else:
            raise InputError(
                "extrapolate needs a LifeTable, such as mrlreg.LifeTable.us(), or else 'weibull' "
                f"or 'exponential' with no other tail or ratio; got {table!r:.60}."
            )
        ratio = None if ratio is None else float(ratio)
        state = fit_tails(fit, table, matching, people[dataset.order], time, tail, ratio)
        state["tail"] = tail
        _warn_of_doubts(state)
    saved = {"table": table and table._state(), "matching": matching and asdict(matching)}
    return state | saved | {"people": people, "warnings": noted}
