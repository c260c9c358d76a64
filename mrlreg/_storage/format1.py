"""The migration from format 1.

That format left out the outlying rows, the whitening, the knots and the variance of the index's
length. They are computed here by
the rules that its fits used, which must never follow a change in the method.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._results.contract import State
from .packing import pack, unpack
from .zones import in_zone

_RANK_BINS, _KNOTS, _OUTLIER_RANGES, _SUSPECT_SDS = 16, 80, 8.0, 4.5
_UNCHANGED = (
    *("order", "formula", "response", "surv_columns", "design_options", "dropped", "in_days"),
    *("code", "engine", "columns"),
)


def upgrade(state: State) -> State:
    """Return the format 2 state of a model or a result."""
    old = state["dataset"]
    upgraded = {
        "model": state["model"],
        "options": pack(state["options"]),
        "dataset": _dataset(old),
    }
    if "record" in state:
        sample, record = unpack(old["sample"]), unpack(state["record"])
        record |= record.pop("fit")
        complete = _index_record if state["model"] == "MRLRegression" else _classical_record
        upgraded["record"] = pack(complete(record, sample))
    return upgraded


def _dataset(old: State) -> State:
    surv, labels = old["surv"], old["labels"]
    levels = [_values(level) for level in labels["levels"]]
    rebuilt = {
        "labels": pd.Index(levels[0], name=labels["names"][0])
        if len(levels) == 1
        else pd.MultiIndex.from_arrays(levels, names=labels["names"]),
        "frame": {alias: _values(saved).array for alias, saved in old["frame"].items()},
        "surv": None if surv is None else [surv["time"], surv["event"], surv["entry"]],
        "names": None,
        "terms": None,
        "warnings": None,
    }
    context = {
        name: saved["value"] if "value" in saved else next(iter(saved.items()))
        for name, saved in old["context"].items()
    }
    kept = {key: old[key] for key in _UNCHANGED}
    return kept | old["sample"] | pack(rebuilt) | {"context": context}


def _values(saved: State) -> pd.Series:
    if "codes" in saved:
        levels = pd.Index(saved["levels"], dtype=object)
        codes = unpack(saved["codes"])
        return pd.Series(pd.Categorical.from_codes(codes, levels, saved["ordered"]))
    if "zone" in saved:
        return pd.Series(in_zone(unpack(saved["array"]), saved["zone"]))
    if "array" in saved:
        return pd.Series(unpack(saved["array"]))
    items = pd.Series(saved["items"], dtype=object)
    try:
        return items.astype(saved["dtype"])
    except (TypeError, ValueError, ImportError, NotImplementedError):
        return items


def _index_record(record: State, sample: State) -> State:
    widths = record["bandwidths"]
    return (
        record
        | _rows(sample, np.flatnonzero(~_outlying_rows(sample)))
        | {
            "bandwidths": [widths[role] for role in ("centering", "weight", "time", "curve")],
            "rank_bins": _RANK_BINS,
            "curve": "local",
            "scaled_covariance": _with_scale(record["basis"], record["covariance"]),
        }
    )


def _with_scale(basis: Array, covariance: Array) -> Array:
    p, d = basis.shape
    average = np.einsum("aibi->ab", covariance.reshape(d, p, d, p)) / max(p - d, 1)
    return covariance + np.kron(average, basis @ basis.T)


def _classical_record(record: State, sample: State) -> State:
    time, event, entry = sample["time"], sample["event"], sample["entry"]
    event_times, level = np.unique(time[event], return_inverse=True)
    counts = np.bincount(level, sample["copies"][event])
    ranks = (np.cumsum(counts) - counts / 2) / counts.sum()
    proportions = (1 - np.cos(np.linspace(0, np.pi, _KNOTS))) / 2
    chosen = event_times[np.minimum(np.searchsorted(ranks, proportions), len(ranks) - 1)]
    knots = np.unique([0.0 if entry is None else entry.min(), *chosen, time[-1]])
    return (
        record
        | _rows(sample, np.arange(len(time)))
        | {"knots": knots, "prior": np.zeros((len(record["params"]),) * 2)}
    )


def _rows(sample: State, kept: Array) -> State:
    exog, weight = sample["exog"][kept], (sample["copies"] * sample["unit_weight"])[kept]
    proportion = weight / weight.sum()
    centre = proportion @ exog
    centred = (exog - centre) * np.sqrt(proportion)[:, None]
    covariance = centred.T @ centred
    spread = np.sqrt(np.diag(covariance))
    values, vectors = np.linalg.eigh(covariance / np.outer(spread, spread))
    matrix = (vectors / np.sqrt(values)) @ vectors.T / spread[:, None]
    return {"kept": kept, "centre": centre, "whitening": matrix}


def _outlying_rows(sample: State) -> Array:
    exog, frequency = sample["exog"], sample["copies"]
    outlying, proportion = np.zeros(len(exog), dtype=bool), frequency / frequency.sum()
    squares = (exog - proportion @ exog) ** 2
    weights = frequency if frequency.max() > 1 else None
    for values in exog.T[squares.max(axis=0, initial=0) > _SUSPECT_SDS**2 * (proportion @ squares)]:
        low, middle, high = np.quantile(
            values, [0.05, 0.5, 0.95], weights=weights, method="inverted_cdf"
        )
        outlying |= (high > low) & (np.abs(values - middle) > _OUTLIER_RANGES * (high - low))
    rest = exog[~outlying]
    dispensable = (
        outlying.any()
        and rest.std(axis=0).all()
        and sample["event"][~outlying].sum() >= 2
        and np.linalg.matrix_rank(np.corrcoef(rest.T), tol=1e-10) == exog.shape[1]
    )
    return outlying & dispensable
