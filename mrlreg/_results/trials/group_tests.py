"""The tests of a table of groups, for one sample or pooled over imputations."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._core.curves.group_means import GroupMeans, support_of
from ..._core.curves.local.groups import stratum_means
from ..._core.curves.quantities import BEFORE_ZERO
from ..._core.data.sample import Sample
from ..._core.data.strata import Strata
from ..._core.survival.logrank import gray, logrank
from ..._core.variance.pvalues import score_test
from ..rubin import rubin


class RankTests(NamedTuple):
    """How the log-rank test and Gray's are to be done.

    Attributes
    ----------
    name, strata
        The columns within which the groups are compared, and each row's stratum.
    from_entry
        Whether the log-rank test follows each row from its entry, and not from the table's time.
    """

    name: str | None = None
    strata: Strata | None = None
    rho: float = 0.0
    from_entry: bool = False

    def labels(self, of_cause: bool) -> dict[str, str]:
        """Name each test in a summary."""
        how = (", stratified" if self.name else "") + (f", rho = {self.rho:g}" if self.rho else "")
        return {
            "logrank": ("log-rank of its hazard" if of_cause else "log-rank") + how,
            "mean": "equal means",
            "gray": f"Gray's, of its incidence{how}",
        }


class Evidence(NamedTuple):
    """The scores or the means of each test with their covariance, and the means' support."""

    terms: dict[str, tuple[Array, Array]]
    support: Array

    @classmethod
    def of(cls, whole: Sample, time: float, tau: float, asked: RankTests) -> Evidence:
        """Compare the groups, which are the strata of the sample."""
        if whole.strata is None or whole.strata.size < 2:
            return cls({}, np.zeros((0, 3)))
        is_in = np.eye(whole.strata.size)[whole.strata.codes]
        rows, within = whole.followed_past(time or BEFORE_ZERO), replace(whole, strata=asked.strata)
        counted = np.arange(len(whole)) if asked.from_entry else rows
        hazards, sample = within.take(counted), whole.take(rows)
        terms = {"logrank": (np.zeros(whole.strata.size), np.zeros((whole.strata.size,) * 2))}
        if hazards.counted.any():
            terms["logrank"] = logrank(hazards.counting(hazards.counted), is_in[counted], asked.rho)
        terms["mean"] = stratum_means(sample, time or BEFORE_ZERO, tau)
        if whole.focus is not None:
            terms["gray"] = gray(within.take(rows), is_in[rows], asked.rho)
        assert sample.strata is not None
        events = sample.counted & (sample.time < tau)
        return cls(terms, np.array([support_of(sample, x, events) for x in sample.strata.members]))


def table_of_tests(imputations: Sequence[Evidence], window: float) -> pd.DataFrame:
    """Return the ``statistic``, ``df`` and ``pvalue`` of each test."""
    tests, count = {}, len(imputations)
    for name, (values, covariance) in imputations[0].terms.items():
        between = np.zeros(covariance.shape)
        if count > 1:
            scores, variances = zip(*(each.terms[name] for each in imputations), strict=True)
            pooled = rubin(scores, variances)
            values, covariance, between, _ = pooled
        if name == "mean":
            support = np.mean([each.support for each in imputations], axis=0)
            means = GroupMeans(values, covariance, window, support, len(values), between, count)
            tests[name] = means.test(np.diff(np.eye(len(values)), axis=0))
        else:
            tests[name] = score_test(values, covariance, between, count)
    table = pd.DataFrame(list(tests.values()), list(tests), ["statistic", "df", "pvalue"])
    return table.astype(float).astype({"df": int})
