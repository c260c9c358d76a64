"""The table of the paper's estimators and their derivatives."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._caller import warn
from .._core.published import published_estimates
from .._core.sample import Array, Sample
from .._input.newdata import read_time
from .._input.options import positive_number
from ..exceptions import ExtrapolationWarning
from .query import Query

if TYPE_CHECKING:
    from .index import MRLResults


def _silverman(sample: Sample) -> float:
    times, counts = sample.event_times, sample.event_counts
    lower, upper = np.interp([0.25, 0.75], sample.event_ranks, times)
    spread = np.sqrt(np.average((times - np.average(times, weights=counts)) ** 2, weights=counts))
    return float(
        0.9 * (min(spread, (upper - lower) / 1.34) or sample.time[-1]) * sample.n_events**-0.2
    )


def derivative_frame(result: MRLResults, query: Query, time_bandwidth: Any) -> pd.DataFrame:
    """Evaluate the published formulas at each row of the query."""
    surface, d = result._surface, result.n_indices
    width = _silverman(surface.sample)
    if time_bandwidth is not None:
        width = positive_number(
            "time_bandwidth", read_time(result._dataset, time_bandwidth, "time_bandwidth")
        )
    # The chain rule from bandwidths along the principal axes to the reported index.
    chain = (result._whitening.matrix @ surface.basis)[result._reference].T / surface.width[:, None]
    suffixes = [""] if d == 1 else [str(k + 1) for k in range(d)]
    times = np.minimum(query.times, query.tau)
    covered = surface.covers(query.points)

    def at(point: Array, known: bool) -> dict[str, Array]:
        offset = (surface.index - np.nan_to_num(point) @ surface.basis) / surface.width
        values = published_estimates(
            surface.sample, offset, times, query.tau, width, result._record.trim
        )
        seen = (values.pop("at_risk") >= surface.trim) & (query.times < query.tau) & known
        columns: dict[str, Array] = {}
        for name, value in values.items():
            parts = (
                {name: value}
                if value.ndim == 1
                else {name + s: value @ chain[:, k] for k, s in enumerate(suffixes)}
            )
            columns |= {label: np.where(seen, part, np.nan) for label, part in parts.items()}
        return columns

    rows = [at(point, known) for point, known in zip(query.points, covered, strict=True)]
    names = rows[0] if rows else at(np.zeros(query.points.shape[1]), False)
    frame = query.frame({name: np.array([row[name] for row in rows]) for name in names})
    if frame["mrl"].isna().to_numpy()[np.repeat(query.complete, len(times))].any():
        warn(
            "Some values are NaN: they lie past the horizon, or no similar subject is at risk.",
            ExtrapolationWarning,
        )
    return frame
