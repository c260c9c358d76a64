"""Bootstrap samples."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .sample import Array, Sample


def resample(sample: Sample, rng: np.random.Generator) -> Sample:
    """Draw subjects, or clusters, with replacement.

    Repeats become weights, so that leaving a subject out leaves out its repeats too.
    """
    units = int(sample.n_units)
    repeats: Array
    while True:
        if sample.groups is None:
            repeats = rng.multinomial(units, sample.copies / units) / sample.copies
        else:
            repeats = rng.multinomial(units, np.full(units, 1 / units))[sample.groups]
        # No estimator is defined without an event.
        if repeats[sample.event].any():
            break
    return replace(sample, unit_weight=sample.unit_weight * repeats).take(np.flatnonzero(repeats))
