"""The squared error of predicted remaining life, weighted for censoring.

Where the outcome is the time lost to a cause, life stands for the rest of the window.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..data.sample import Sample
from .censoring import ReverseKaplanMeier, censoring_before_end


def exit_quantile(sample: Sample, proportion: float) -> float:
    """Return the time by which a proportion of the subjects have left."""
    return float(
        np.quantile(sample.time, proportion, weights=sample.frequency, method="inverted_cdf")
    )


def under_observation(sample: Sample, time: float) -> Array:
    """Mark the rows that have entered by ``time``, and are followed past it."""
    return (sample.time > time) & (True if sample.entry is None else sample.entry <= time)


def observed_life(sample: Sample, time: float, tau: float) -> tuple[Array, Array]:
    """Return each row's life from ``time`` up to ``tau``, and its weight.

    Those under observation at ``time`` whose life is known weigh 1 / the Kaplan-Meier chance of
    being followed so long. The others weigh 0.
    """
    weight, end = sample.weight * under_observation(sample, time), np.minimum(sample.time, tau)
    known = sample.event | (sample.time >= tau)
    censoring = ReverseKaplanMeier(end, ~known, weight)
    return sample.spared_until(tau) - time, weight * censoring.inverse_weights


def squared_error(sample: Sample, predicted: Array, time: float, tau: float) -> float:
    """Return the mean over the rows that have a prediction, or NaN if none has weight."""
    life, weight = observed_life(sample, time, tau)
    scored = (weight > 0) & np.isfinite(predicted)
    if not scored.any():
        return np.nan
    return float(np.average((life - predicted)[scored] ** 2, weights=weight[scored]))


def errors_with_influence(
    sample: Sample, predicted: Array, time: float, tau: float
) -> tuple[Array, Array]:
    """Return the `squared_error` of predictions, and that of the rows' own Kaplan-Meier mean.

    Also return rows x 2 terms of their errors, which allow for the fitted curve of censoring.
    """
    rows, influence = np.flatnonzero(under_observation(sample, time)), np.zeros((len(sample), 2))
    end, weight = np.minimum(sample.time[rows], tau), sample.weight[rows]
    censoring = censoring_before_end(end, sample.event[rows], weight)
    end = sample.spared_until(tau)[rows]
    mean = np.average(end, weights=weight * censoring.inverse_weights)
    pseudo = censoring.pseudo_values(
        np.column_stack([end - time - predicted[rows], end - mean]) ** 2
    )
    errors = np.average(pseudo, axis=0, weights=weight)
    influence[rows] = (pseudo - errors) * (weight / weight.sum())[:, None]
    return errors, influence
