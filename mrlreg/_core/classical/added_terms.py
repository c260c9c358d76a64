"""What the score tests of terms added to a hazard share."""

from __future__ import annotations

import numpy as np

from ..arrays import TINY, Array
from ..risk_sets.sample import Sample
from ..risk_sets.whitening import Whitening

# In SDs. Terms level off past this, so that no lone subject decides a test.
BOUND = 2.0
# A term with less than this share of its information left is a copy of the earlier ones.
_REDUNDANT = 1e-5
# A term with less than this share of the largest information is constant in every risk set, as
# is the square of a balanced dummy. Scaling it up would make a test of rounding error.
_ROUNDING = 1e-8


def standardised(sample: Sample, columns: Array) -> Array:
    """Give each column a weighted mean of 0 in each stratum, and an SD of 1."""
    centred = sample.within_strata(columns)
    return Whitening.by_column(centred, sample.weight)(centred)


def new_directions(
    information: Array, earlier: Array, added: Array, least: float = _REDUNDANT
) -> Array:
    """Return orthonormal combinations of the columns of ``added``, less what ``earlier`` explain.

    Those with less than the share ``least`` of their information left are dropped.
    """
    floor = max(_ROUNDING * np.diag(information).max(), TINY)
    added = added / np.sqrt(np.maximum(np.sum(added * (information @ added), axis=0), floor))
    added -= earlier @ (earlier.T @ information @ added)
    values, vectors = np.linalg.eigh(added.T @ information @ added)
    kept = values > least
    return added @ vectors[:, kept] / np.sqrt(values[kept])
