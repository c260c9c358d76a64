"""Bootstrap samples."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .sample import Sample


def resample(sample: Sample, rng: np.random.Generator, halve: bool = False) -> Sample:
    """Draw subjects, or clusters, with replacement; or with ``halve`` keep each with chance 1/2.

    Repeats become weights, so that leaving a subject out leaves out its repeats too.
    """
    sizes = sample.copies if sample.groups is None else np.ones(int(sample.n_units))
    while True:
        if halve:
            drawn = rng.binomial(sizes.astype(int), 0.5)
        else:
            drawn = rng.multinomial(int(sample.n_units), sizes / sample.n_units)
        repeats = drawn / sizes if sample.groups is None else drawn[sample.groups]
        # No estimator is defined without an event.
        if repeats[sample.event].any():
            break
    return replace(sample, unit_weight=sample.unit_weight * repeats).take(np.flatnonzero(repeats))
