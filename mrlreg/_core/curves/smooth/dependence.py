"""What clusters and sampling weights add to the variance of an event table."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ... import tuning
from ...arrays import Array, head_sums, row_kron, with_constant
from ...data.sample import Sample
from ...survival.time_bins import fraction_lived
from .event_table import EventTable
from .pilot import RiskSetProbabilities
from .terms import Terms

# A combination of terms with less than this proportion of the largest variance is redundant.
_REDUNDANT = 1e-7


def slow_terms(terms: Terms) -> tuple[Array, Array]:
    """Return the positions in (1, f) of the slowest terms, and the slowest terms in time."""
    size = terms.size[: terms.n_index_terms]
    size = size[:, 0] * (size[:, -1] > 0)
    fraction = 1 - tuning.SLOW_INDEX_FRACTION
    cutoff = np.quantile(size[size > 0], fraction, method="higher") if len(size) else 0
    is_slow = np.append(size >= cutoff, np.ones(len(terms.size) - len(size), dtype=bool))
    return np.flatnonzero(np.append(True, is_slow)), terms.time[:, : tuning.SLOW_TIME_TERMS]


def slow_information(terms: Terms, information: Array) -> Array:
    """Return the information between all the terms and the slowest, of which 1 has none."""
    columns, time = slow_terms(terms)
    by_term = information.reshape(count := len(information), *terms.size.shape)
    slow = np.pad(by_term, [(0, 0), (1, 0), (0, 0)])[:, columns, : time.shape[1]]
    return slow.reshape(count, len(columns) * time.shape[1])


def martingale_integrals(
    sample: Sample,
    table: EventTable,
    bin_weights: sparse.csr_array,
    increment: Array,
    time: Array,
    at_risk: Array | None = None,
) -> Array:
    """Return each row's integral of b(t) dM(t), for a unit weight; see `tabulate`."""
    bins = table.bins
    start, stop, event_bin = bins.spans(sample)
    steps = np.pad(increment.T[:, :, None] * time[:, None, :], ((0, 1), (0, 0), (0, 0)))
    running = head_sums(steps)
    row, cell = bin_weights.nonzero()
    by_row = sparse.csr_array((bin_weights.data, np.arange(len(row)), bin_weights.indptr))

    def expected(position: Array) -> Array:
        whole = position.astype(int)[row]
        part = (position[row] - whole)[:, None]
        return by_row @ (running[whole, cell] + part * steps[whole, cell])

    if at_risk is None:
        residuals = expected(start) - expected(stop)
    else:
        residuals = -(at_risk * (bin_weights @ increment)) @ time
    own_bin = np.zeros(len(sample), dtype=int)
    own_bin[sample.event] = event_bin
    drop = increment[cell, own_bin[row]]
    unlived = (by_row @ (drop * (1 - fraction_lived(drop))))[sample.event] * bins.tied[event_bin]
    residuals[sample.event] += time[event_bin] * (1 + unlived[:, None])
    return residuals


def design_effect(
    sample: Sample,
    table: EventTable,
    bin_weights: sparse.csr_array,
    terms: Terms,
    risk: RiskSetProbabilities,
    at_risk: Array | None,
) -> tuple[float, Array]:
    """Return the mean design effect e, and what the slowest terms need beyond it.

    With P those terms and mu the expected events, both over e, the table's covariance is

        diag(mu) + mu P excess P' mu

    which gives each of them the sandwich variance of its sum of residuals.
    """
    columns, time = slow_terms(terms)
    f = with_constant(terms.of_index(table.places))[:, columns]
    pairs = row_kron(f, f).T @ risk.expected @ row_kron(time, time)
    size = f.shape[1] * time.shape[1]
    independent = pairs.reshape(*f.shape[1:] * 2, *time.shape[1:] * 2).swapaxes(1, 2)
    values, vectors = np.linalg.eigh(independent.reshape(size, size))
    kept = values > _REDUNDANT * values[-1]
    root = vectors[:, kept] / np.sqrt(values[kept])
    residuals = martingale_integrals(sample, table, bin_weights, risk.increment, time, at_risk)
    scores = row_kron(bin_weights @ f, residuals) @ root
    weighted = sample.weighted(scores)
    units = sample.by_unit(weighted)
    ratios, rotation = np.linalg.eigh(np.eye(kept.sum()) + units.T @ units - weighted.T @ scores)
    ratios = np.maximum(ratios, tuning.LEAST_DESIGN_EFFECT)
    effect, directions = max(float(ratios.mean()), 1), root @ rotation
    return effect, (directions * (ratios - effect)) @ directions.T


def covariance_between(sample: Sample, residuals: Array | sparse.csr_array, events: Array) -> Array:
    """Return what clusters add to the covariance of the log hazards of different curves.

    ``residuals`` has each row's martingale residual in each curve, and ``events`` their totals.
    """
    assert sample.groups is not None
    rows, size = np.arange(len(sample)), int(sample.n_units)
    by_cluster = sparse.csr_array((sample.weight, (sample.groups, rows)), (size, len(rows)))
    by_row = sparse.csr_array((sample.weight / np.sqrt(sample.frequency), (rows, rows)))
    units, own = (each @ sparse.csr_array(residuals) for each in (by_cluster, by_row))
    between = (units.T @ units * size / (size - 1) - own.T @ own).toarray() / np.outer(
        events, events
    )
    return between - np.diag(np.diag(between))
