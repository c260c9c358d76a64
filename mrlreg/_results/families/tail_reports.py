"""What a user reads of some tails: their summary and their back-test."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._caller import noting_warnings
from ..._core.arrays import Array, spread_rows
from ..._core.curves.local.groups import restricted_mean
from ..._core.curves.quantities import Target
from ..._core.curves.smooth_curves import points_of
from ..._core.data.sample import Sample
from ..._core.data.whitening import independent_columns
from ..._core.tails.fit import Tail, splice_time
from ..._core.tails.splice import Splice
from ..._input.dataset import Dataset
from ..._input.designs.period import horizon_of_groups
from ..._input.newdata import read_time
from ..._input.population.headings import TOTAL
from ..._input.population.subjects import Matching
from ..._input.population.table import LifeTable
from ..._input.time_unit import time_in_words
from ..._tables.estimates import captioned, estimate_frame, exponent_table, format_number
from ..._tables.summary import Summary
from ...exceptions import InputError, MRLWarning
from ..contract import State
from .tails import fit_tails, splice_of, surface_of

_ASSUMPTIONS = {
    "ratio": "each subject dies at a fixed multiple of the population's rate",
    "excess": "each subject dies at the population's rate plus a fixed excess",
    "population": "everybody dies at the population's rate",
    "weibull": "the hazard is a power of time",
    "exponential": "the hazard is constant",
    "waning": "each subject dies at the population's rate plus an excess that wanes",
    "stated": "everybody dies at the stated multiple of the population's rate",
}
# The tails are compared on at most this many of the subjects.
_COMPARED_ROWS = 200


def _levels(state: State, alpha: float) -> pd.DataFrame:
    """Return each tail's level for a typical subject with an event, and any Weibull shape."""
    scale, typical, rows = state["splices"].max(), state["typical"], {}
    labels = {
        "ratio": "ratio: times the population's rate",
        "excess": "excess: added to it, per unit of time",
        "exponential": "exponential: hazard per unit of time",
        "waning": "waning: excess at the splice",
    }
    for name, saved in state["tails"].items():
        tail = Tail(**saved)
        if name in labels:
            own = np.pad(typical, (0, len(tail.params) - len(typical)))
            level = own @ tail.params - np.log(scale) * (name != "ratio")
            rows[labels[name]] = level, own @ tail.covariance @ own, tail
        if name == "weibull":
            rows["weibull: shape"] = tail.params[-1], tail.covariance[-1, -1], tail
        if name == "waning":
            halving = np.log(np.log(2) * scale) - tail.params[-1]
            rows["waning: time in which it halves"] = halving, tail.covariance[-1, -1], tail
    values, variances, tails = zip(*rows.values(), strict=True)
    frame = estimate_frame(list(rows), values, np.sqrt(variances), np.nan * np.array(values), alpha)
    table = exponent_table(frame, alpha).rename(columns={"ratio": "estimate"})
    table = table.assign(after=[f"{tail.since:.4g}" for tail in tails])
    table = table.assign(events=[str(tail.events) for tail in tails])
    return captioned(table, "The tails, for a typical subject with an event")


def mean_lives(fit: Any, state: State, splice: Splice) -> dict[str, list[float]]:
    """Return the subjects' mean life from entry under each tail, and its extrapolated part."""
    rows, people = fit._rows, state["people"][fit._dataset.order]
    sample, points = (
        rows.sample,
        np.hstack([points_of(rows.sample, rows.exog), people[rows.retained]]),
    )
    surfaces = {name: surface_of(fit, state, splice, name) for name in state["tails"]}
    known = np.flatnonzero(np.isfinite(points).all(axis=1) & surfaces[state["tail"]].covers(points))
    few, weight = spread_rows(sample.time[known], sample.weight[known], _COMPARED_ROWS)
    chosen = known[few]
    start = np.zeros(1) if sample.entry is None else sample.entry[chosen, None]
    target, found = Target.of("mrl", start, splice.limit), {}
    for name in (name for name in surfaces if not state["no_mean"][name]):
        life = surfaces[name].evaluate(points[chosen], target, False)
        value, beyond = life.value[:, 0], (life.value * life.extrapolated)[:, 0]
        if (share := weight * np.isfinite(value)).any():
            mean, past = (np.average(np.nan_to_num(x), weights=share) for x in (value, beyond))
            found[name] = [float(mean), float(past / mean)]
    return found


def _disagreement(means: dict[str, list[float]], tail: str) -> list[pd.DataFrame]:
    if len(means) < 2 or tail not in means:
        return []
    mean, beyond = np.transpose(list(means.values()))
    cells = {
        "mean": list(map(format_number, mean)),
        "extrapolated": [f"{x:.0%}" for x in beyond],
        f"against {tail}": [f"{x:+.0%}" for x in mean / means[tail][0] - 1],
    }
    return [
        captioned(
            pd.DataFrame(cells, list(means)),
            f"Mean life under each tail, for up to {_COMPARED_ROWS} subjects",
        )
    ]


def tail_summary(
    dataset: Dataset,
    state: State,
    table: LifeTable | None,
    means: dict[str, list[float]],
    alpha: float,
    title: str | None,
) -> Summary:
    """Report the tails, and what the one in use assumes."""
    counts, name, times = dataset.sample_summary, state["tail"], state["splices"]
    facts = {"Subjects": f"{counts.nobs}", "Events": f"{counts.n_events}", "Tail": name}
    facts |= {"Splice": time_in_words(times.max(), dataset.unit)}
    facts["End of follow-up"] = time_in_words(counts.end, dataset.unit)
    notes = [f"Warning: {text}" for text in state["warnings"]]
    notes += [
        f"Past the splice, {_ASSUMPTIONS[name]}. The data cannot check that, and the intervals "
        "leave out the choice of tail: see compare_tails() and backtest()."
    ]
    if counts.n_at_zero:
        notes.append("A life from time 0 is that of those who outlive time 0.")
    if np.ptp(times):
        notes.append(f"Strata with less follow-up have an earlier splice, from {times.min():.6g}.")
    if rounding := state["tails"][name].get("rounding"):
        notes.append(
            f"The times are taken as rounded to units of {rounding[0]:.4g}, in the tail too."
        )
    if table is not None:
        matching, (deaths, expected) = Matching(**state["matching"]), state["deaths"]
        facts |= {"Unit": matching.unit, "Deaths / expected": format_number(deaths / expected)}
        notes += [f"Every life ends by the age of {table.end}.", *table.notes]
        if state.get("ratio"):
            facts["Stated ratio"] = f"{state['ratio']:g}"
        if table.sexes == [TOTAL]:
            notes.append("The life table has the same rates for every sex.")
        if matching.at_entry:
            notes.append("Age is the time scale, so the age and any year are taken as at entry.")
        elif isinstance(matching.age, str) and matching.age not in dataset.coding.columns.values():
            notes.append(
                f"{matching.age!r} is not in the formula, so the young and the old have the same "
                "life up to the splice. Add it, unless another term stands for it."
            )
        if matching.year is None and len(table.years) > 1:
            notes.append(f"With no year=, everybody has the rates of {table.years[-1]}.")
        elif not any(table._nearest_note(0, 0) in text for text in state["warnings"]):
            notes += filter(None, [table._nearest_note(0, 0)])
    title = title or "Remaining life past the end of follow-up"
    tables = [_levels(state, alpha), *_disagreement(means, name)]
    return Summary(title, dataset.shown_formula, facts, tables, notes)


def _from_entry(sample: Sample) -> tuple[Sample, Array]:
    """Return the rows on the clock of their own follow-up, with no strata, and their new order."""
    time = sample.time if sample.entry is None else sample.time - sample.entry
    order = np.argsort(time, kind="stable")
    return replace(sample, time=time, entry=None, strata=None).take(order), order


def backtest(fit: Any, state: State, table: LifeTable | None, cut: Any, tau: Any) -> pd.DataFrame:
    """Fit and extrapolate follow-up that is cut short, and set each tail beside what happened."""
    dataset, matching = fit._dataset, state["matching"] and Matching(**state["matching"])
    sample, length = dataset.sample, read_time(dataset, cut, "cut")
    followed, order = _from_entry(sample)
    horizon = splice_time(followed)
    if tau is not None:
        horizon = horizon_of_groups(followed, [""], 0, tau, dataset.in_days)
    entry = np.zeros(len(sample)) if sample.entry is None else sample.entry
    exits = np.minimum(sample.time, entry + length)
    event = sample.event & (sample.time <= exits)
    if length >= horizon or not event.any():
        raise InputError(
            f"cut = {length:g} must be after the first events, and before the horizon, "
            f"{horizon:g}, so that there is something to fit and something to predict."
        )
    by_exit, people = np.argsort(exits, kind="stable"), state["people"][dataset.order]
    early = replace(sample, time=exits, event=event).take(by_exit)
    columns = independent_columns(early.exog, early.within_strata(early.exog))
    with noting_warnings(hold=MRLWarning):
        refit = fit._refitted(early, columns)
    tails = fit_tails(
        refit, table, matching, people[by_exit], None, state["tail"], state.get("ratio")
    )
    splice = splice_of(refit, table, matching, tails["splices"])
    surfaces = {name: surface_of(refit, tails, splice, name) for name in tails["tails"]}
    points = np.hstack([points_of(sample, refit._rows.whitening(sample.exog[:, columns])), people])
    known = np.isfinite(points).all(axis=1) & surfaces[state["tail"]].covers(points)
    rows = np.flatnonzero(known & (sample.time > entry))
    start = np.zeros(1) if sample.entry is None else entry[rows, None]
    target, found = Target.of("mrl", start, start + horizon), {}
    for name, surface in surfaces.items():
        life = surface.evaluate(points[rows], target, False)
        answered = rows[np.isfinite(life.value[:, 0])]
        parts = np.hstack([life.value, life.value * life.extrapolated])[np.isin(rows, answered)]
        mean, beyond = np.average(parts, 0, sample.weight[answered])
        seen, variance = restricted_mean(
            followed, np.flatnonzero(np.isin(order, answered)), 0, horizon
        )
        found[name] = mean, beyond / mean, seen, np.sqrt(variance), mean / seen - 1
    names = ["predicted", "extrapolated", "observed", "observed_se", "error"]
    frame = pd.DataFrame(list(found.values()), pd.Index(found, name="tail"), names)
    frame.attrs.update(cut=length, tau=horizon)
    return frame
