"""A score test of a Cox model."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from .. import tuning
from ..arrays import TINY, Array
from ..data.sample import Sample
from ..data.strata import Strata
from ..newton import Step, newton, require_convergence
from .binned_likelihood import BinnedRows, PartialLikelihood, new_directions, standardised

# The second is in squared SEs.
_MAX_ITERATIONS, _TOLERANCE = 200, 1e-10
# In log hazard per SD: the longest step over which the likelihood is near quadratic.
_MAX_STEP = 1.0
# On whitened columns. It only keeps the effect of a level with no event finite.
_RIDGE = 0.01


def _cox(rows: BinnedRows, exog: Array) -> Array:
    """Solve the score equation. With ties in strata it has no exact likelihood to climb."""

    def step_at(params: Array) -> Step:
        here = PartialLikelihood(rows, exog, (exog @ params)[:, None], [np.ones((1, 1))])
        value = here.score - _RIDGE * params
        change = np.linalg.solve(here.information + _RIDGE * np.eye(len(params)), value)
        length = float(np.linalg.norm(change)) / _MAX_STEP
        return Step(change, length, change @ value < _TOLERANCE, float(value @ value))

    path = newton(step_at, np.zeros(exog.shape[1]), _MAX_ITERATIONS)
    require_convergence(path.converged, "The Cox model that is to be tested")
    return path.params


def _chi_squared(score: Array, variance: Array) -> tuple[float, int]:
    inverse = np.linalg.pinv(variance, hermitian=True) if len(score) else variance
    return float(score @ inverse @ score), len(score)


def proportional_hazards_statistic(sample: Sample, whitened: Array) -> tuple[float, int]:
    """Return a chi-squared statistic and its df.

    Four terms ask whether the Cox index changes with time or bends. Each column's trend in time
    and its square find what that index misses, such as a U shape; their joint test is put on
    the scale of two df, so that it does not drown the four.
    """
    # In a stratum, a death does not thin its own risk set. In a small sample that would look like
    # an effect that grows with time, so all rows are given one.
    strata = sample.strata or Strata(np.zeros(len(sample), dtype=np.intp), 1)
    rows, p = BinnedRows(replace(sample, strata=strata), tuning.TEST_CUTS), whitened.shape[1]
    eta = (whitened @ _cox(rows, whitened))[:, None]
    index, columns = standardised(sample, eta), standardised(sample, sample.exog)
    bounded = np.tanh(np.hstack([index, columns]) / tuning.TERM_BOUND)
    exog = np.hstack([whitened, index, bounded[:, :1] ** 3, bounded**2])
    trend = 2 * rows.bins.ranks[None] - 1
    here = PartialLikelihood(rows, exog, eta, [np.ones((1, 1)), trend, trend**2])
    constant, trending, curving = np.arange(3 * exog.shape[1]).reshape(3, -1)
    along_index = np.array([trending[p], curving[p], constant[p + 1], constant[p + 2]])
    earlier, parts = np.zeros((len(here.score), 0)), []
    for terms in (constant[:p], along_index, np.append(trending[:p], constant[p + 3 :])):
        parts.append(new_directions(here.information, earlier, np.eye(len(earlier))[:, terms]))
        earlier = np.hstack([earlier, parts[-1]])
    # With few events for each term the scores spread more than their information says.
    events = rows.event_weight.sum() ** 2 / (
        rows.event_weight @ sample.sampling_weight[sample.event]
    )
    variance = here.score_variance() * (1 + earlier.shape[1] * sample.repeats / events)
    (first, first_df), (second, second_df) = (
        _chi_squared(here.score @ part, part.T @ variance @ part) for part in parts[1:]
    )
    if second_df > tuning.COLUMNS_DF:
        tail = max(special.chdtrc(second_df, second), TINY)
        second, second_df = float(special.chdtri(tuning.COLUMNS_DF, tail)), tuning.COLUMNS_DF
    return first + second, first_df + second_df
