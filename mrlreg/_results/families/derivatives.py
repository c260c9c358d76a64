"""The table of the paper's estimators and their derivatives."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._caller import warn
from ..._core.arrays import Array
from ..._core.curves.local.neighbourhoods import Neighbourhoods
from ..._core.curves.local.paper_formulas import published_estimates
from ..._core.data.sample import Sample
from ...exceptions import ExtrapolationWarning
from ..prediction.query import Query


def _silverman(sample: Sample) -> float:
    """Return Silverman's rule, 0.9 min(SD, IQR / 1.34) n^(-1/5), for the event times."""
    times, counts = sample.event_times, sample.event_counts
    lower, upper = np.interp([0.25, 0.75], sample.event_ranks, times)
    spread = np.sqrt(np.average((times - np.average(times, weights=counts)) ** 2, weights=counts))
    return float(
        0.9 * (min(spread, (upper - lower) / 1.34) or sample.time[-1]) * sample.n_events**-0.2
    )


def derivative_frame(
    near: Neighbourhoods, query: Query, to_reported: Array, time_width: float | None, trim: float
) -> pd.DataFrame:
    """Evaluate the published formulas at each row of the query.

    ``to_reported`` holds the reference's rows of the whitening matrix.
    """
    d = near.basis.shape[1]
    width = _silverman(near.sample) if time_width is None else time_width
    # The chain rule from bandwidths along the principal axes to the reported index.
    chain = (to_reported @ near.basis).T / near.width[:, None]
    suffixes = [""] if d == 1 else [str(k + 1) for k in range(d)]
    times = np.minimum(query.times, query.horizon.tau)
    covered = near.covers(query.points)

    def at(point: Array, known: bool) -> dict[str, Array]:
        offset = (near.index - np.nan_to_num(point) @ near.basis) / near.width
        values = published_estimates(near.sample, offset, times, query.horizon.tau, width, trim)
        seen = (values.pop("at_risk") >= near.trim) & (query.times < query.horizon.tau) & known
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
