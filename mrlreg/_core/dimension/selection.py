"""Fitting one more index for as long as it could lower the criterion."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..index.fit import IndexFit, fit_index
from ..index.problem import IndexProblem, Settings
from ..index.score import Score
from ..index.score_tests import lack_of_fit
from ..index.solver import Tick
from .enough import enough_pvalues


class Candidate(NamedTuple):
    """VIC(d) = U' B^-1 U + p d log n. If it is not ``fitted``, the first term is its least, 0."""

    n_indices: int
    statistic: float
    penalty: float
    vic: float
    converged: bool
    pvalue: float
    fitted: bool


def select(
    problem: IndexProblem, most: int, one_index: Array, tick: Tick
) -> tuple[list[Candidate], IndexFit, Score]:
    """Return the criterion for 1 to ``most`` indices, and the fit that has the least.

    The criterion compares kernel fits. The p-value for one index is that of the basis
    ``one_index``, since that is the fit a user gets.
    """
    per_index = problem.exog.shape[1] * np.log(problem.sample.effective_size)
    candidates: list[Candidate] = []
    for d in range(1, most + 1):
        penalty, least = d * per_index, min((each.vic for each in candidates), default=np.inf)
        if penalty >= least:
            candidates.append(Candidate(d, 0.0, penalty, penalty, False, np.nan, False))
            continue
        fit, score = fit_index(problem, Settings(d), tick)
        pvalue = enough_pvalues(problem.rows, one_index if d == 1 else fit.basis)[0]
        statistic = lack_of_fit(score)
        vic = statistic + penalty
        candidates.append(Candidate(d, statistic, penalty, vic, fit.converged, pvalue, True))
        if d == 1 or vic < least:
            best = fit, score
    return candidates, *best
