"""The folds over which outcome models are cross-fitted."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..risk_sets.sample import Sample

# Each fit loses a fold's worth of rows. Past this many subjects, half of them are plenty.
_FOLDS, _MANY_SUBJECTS = 3, 4000


class Cohort(NamedTuple):
    """The same rows with the columns of each model. Their censoring stratum is the arm."""

    outcome: Sample
    treatment: Sample
    censoring: Sample

    def take(self, rows: Array, arm: Array, copies: Array | None = None) -> Cohort:
        """Return some rows, which ascend, with these arms and perhaps other copies."""
        every = np.arange(len(rows))
        parts = (replace(each.take(rows), censoring_strata=arm) for each in self)
        if copies is not None:
            parts = (replace(each, copies=copies).take(every) for each in parts)
        return Cohort(*parts)


def _arm_ranks(sample: Sample, arm: Array) -> Array:
    """Number the arms by their contents, so that their labels play no part."""
    totals = [np.bincount(arm, sample.copies * by) for by in (sample.time, sample.event, 1)]
    return np.argsort(np.lexsort(totals))[arm]


def deal_folds(cohort: Cohort) -> tuple[Array, Array, Array]:
    """Deal subjects, or whole clusters, in turn: by arm and then by exit, so that folds are alike.

    Returns rows, their copies and their folds, since a row's copies are dealt one by one. Chance,
    the order of the data and the labels of the arms play no part.
    """
    sample, arm = cohort.outcome, cohort.outcome.censoring_strata
    assert arm is not None
    count = _FOLDS if sample.count() < _MANY_SUBJECTS else 2
    columns = [column for each in cohort[::-1] for column in each.exog.T]
    keys = sample.unit_weight, *columns, sample.time, sample.event
    order = np.lexsort((*keys, _arm_ranks(sample, arm.astype(int))))
    if sample.groups is not None:
        first = np.unique(sample.groups[order], return_index=True)[1]
        fold = np.argsort(np.argsort(first))[sample.groups] % count
        return np.arange(len(sample)), sample.copies, fold
    return sample.dealt(order, count)
