"""The effective df of each smooth or time-varying term's departure, and its test.

A test undoes the shrinkage of the term's own penalty, so it does not depend on what was learnt.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..arrays import TINY, Array, orthogonal_complement, regularised_inverse
from ..curves.smooth.terms import TIMING
from ..data.sample import Sample
from ..variance.pvalues import scaled_statistic
from .score import LinkScore

# As a proportion of the largest information, this is rounding error.
_NO_INFORMATION = 1e-10


def _tested(
    sample: Sample,
    pull: Array,
    information: Array,
    penalty: float,
    influence: Array | None,
    width: int,
) -> list[float]:
    """Return the effective df, a chi-squared statistic and its df, for coefficients of one SD.

    ``pull`` is their score at 0. The test weighs each direction as a penalty would that leaves
    about 2 df for each of ``width`` columns. Clusters and weights need the rows' ``influence``.
    """
    if not len(pull):
        return [0.0, 0.0, 0.0]
    values, axes = np.linalg.eigh(information)
    values = np.maximum(values, max(_NO_INFORMATION * values[-1], TINY))
    total = values + values[-1 - min(width, len(values) - 1)]
    to_score, variance = axes / np.sqrt(total), np.diag(values / total)
    if influence is not None:
        units = sample.by_score_unit(rows := influence @ to_score)
        variance += units.T @ units - (rows.T / sample.weight) @ rows
    # With few events for each column, scores spread more than their information says.
    variance *= 1 + sample.linear_part.exog.shape[1] * sample.repeats / sample.n_events
    edf = float(np.sum(values / (values + penalty)))
    return [edf, *scaled_statistic(pull @ to_score, variance)]


class Departed:
    """What a root of the score says of its departures."""

    def __init__(self, score: LinkScore) -> None:
        self._score, self._sample = score, score.problem.sample

    @cached_property
    def _influence(self) -> Array | None:
        """Each row's terms of U and of the length, if the information is not their variance."""
        is_plain = self._sample.groups is None and not self._sample.is_reweighted
        return None if is_plain else self._score.influence()

    def shapes(self) -> list[list[float]]:
        """Return `_tested` for each smooth term, with the others under their penalties."""
        score, problem, found = self._score, self._score.problem, []
        (information, pull), sds = score.quadratic(), iter(problem.shape_sd)
        penalised = information + score.link.design_effect * problem.penalty
        directions = np.hstack([score.complement, score.basis]) / np.sqrt(score.mean_square_slope)
        for columns in self._sample.departures.shapes.values():
            rows = problem.rows.whitening.matrix[columns]
            own, others = np.linalg.pinv(rows), orthogonal_complement(rows.T)
            inverse = regularised_inverse(others.T @ penalised @ others)
            left = own - others @ inverse @ others.T @ information @ own
            influence = None if self._influence is None else self._influence @ (directions.T @ left)
            penalty = score.link.design_effect / next(sds) ** 2 if columns else 0
            data = pull @ left, own.T @ information @ left
            found.append(_tested(self._sample, *data, penalty, influence, 1))
        return found

    def timings(self) -> list[list[float]]:
        """Do the same for each time-varying term."""
        score, terms, found = self._score, self._score.problem.terms, []
        inverse = regularised_inverse(score.information) if score.complement.size else np.eye(0)
        # The step that the solver left is small beside an SE, but not beside a shrunken departure.
        step = score.link_step + score.link_response(inverse @ score.value)
        theta = score.link.theta.ravel() + step
        for k, columns in enumerate(self._sample.departures.timings):
            own = ((terms.group == TIMING + k) & (terms.size > 0)).ravel()
            size = terms.size.ravel()[own]
            spread, moved = score.link_covariance[:, own] / size, score.projection[own].T / size
            precision = np.linalg.inv(spread[own].T / size + moved.T @ inverse @ moved)
            influence = self._influence
            if influence is not None:
                influence = score.link_influence(spread) - influence[:, :-1] @ inverse @ moved
                influence = influence @ precision
            penalty = (size[0] / score.term_sd[own][0]) ** 2
            data = precision @ (theta[own] / size), precision - penalty * np.eye(len(size))
            found.append(_tested(self._sample, *data, penalty, influence, len(columns)))
        return found
