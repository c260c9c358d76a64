"""The effective df of each smooth or time-varying term's departure, and its test.

A test undoes the shrinkage of the term's own penalty, so it does not depend on what was learnt.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..arrays import TINY, Array, regularised_inverse
from ..curves.smooth.terms import TIMING
from ..data.sample import Sample
from ..variance.pvalues import scaled_statistic
from .covariance import bread, inverse_information
from .score import LinkScore


def _tested(
    sample: Sample,
    estimate: Array,
    covariance: Array,
    penalty: float,
    influence: Array | None,
    width: int,
) -> list[float]:
    """Return the effective df, a chi-squared statistic and its df, for coefficients of one SD.

    The test weighs each direction as a penalty would that leaves about 2 df for each of the term's
    ``width`` columns. Clusters and sampling weights need the rows' ``influence``.
    """
    if not len(estimate):
        return [0.0, 0.0, 0.0]
    variances, axes = np.linalg.eigh(covariance)
    precision = 1 / np.maximum(variances, TINY)
    information = np.maximum(precision - penalty, TINY)
    total = information + information[min(width, len(information) - 1)]
    to_score = axes * precision / np.sqrt(total)
    variance = np.diag(information / total)
    if influence is not None:
        units = sample.by_score_unit(rows := influence @ to_score)
        variance += units.T @ units - (rows.T / sample.weight) @ rows
    return [float(information @ variances), *scaled_statistic(estimate @ to_score, variance)]


class Departed:
    """What a root of the score says of its departures."""

    def __init__(self, score: LinkScore) -> None:
        self._score, self._sample = score, score.problem.sample
        self._inverse = (
            regularised_inverse(score.information) if score.complement.size else np.zeros((0, 0))
        )

    @cached_property
    def _influence(self) -> Array | None:
        """Each row's terms of U and of the length, if the information is not their variance."""
        sample = self._sample
        return (
            self._score.influence() if sample.groups is not None or sample.is_reweighted else None
        )

    def coefficients(self) -> tuple[Array, Array]:
        """Return the whitened coefficients in log hazards, and their covariance under the model."""
        score, slope = self._score, np.sqrt(self._score.mean_square_slope)
        basis, penalty = score.basis[:, 0], score.link.design_effect * score.problem.penalty
        # The link is refitted without the penalty, and so undoes its shrinkage of the length.
        undone = (
            slope**2 * (basis @ penalty @ basis) / (basis @ score.unprofiled_information @ basis)
        )
        step = bread(score, self._inverse)[:, :-1] @ score.value
        return slope * (1 - undone) * (basis + step), slope**2 * inverse_information(score)

    def shapes(self) -> list[list[float]]:
        """Return `_tested` for each smooth term."""
        score, problem, found = self._score, self._score.problem, []
        if not (shapes := self._sample.departures.shapes):
            return []
        (params, covariance), sds = self.coefficients(), iter(problem.shape_sd)
        moves = np.sqrt(score.mean_square_slope) * bread(score, self._inverse)
        for columns in shapes.values():
            rows = problem.rows.whitening.matrix[columns]
            penalty = score.link.design_effect / next(sds) ** 2 if columns else 0
            influence = None if self._influence is None else self._influence @ (rows @ moves).T
            own = rows @ params, rows @ covariance @ rows.T
            found.append(_tested(self._sample, *own, penalty, influence, 1))
        return found

    def timings(self) -> list[list[float]]:
        """Do the same for each time-varying term."""
        score, terms, found = self._score, self._score.problem.terms, []
        theta = score.link.theta.ravel() + score.link_step
        theta += score.link_response(self._inverse @ score.value)
        for k, columns in enumerate(self._sample.departures.timings):
            own = ((terms.group == TIMING + k) & (terms.size > 0)).ravel()
            size, projection = terms.size.ravel()[own], score.projection[own]
            projection = projection / size[:, None]
            spread = score.link_covariance[:, own] / size
            covariance = spread[own] / size[:, None] + projection @ self._inverse @ projection.T
            influence = None
            if self._influence is not None:
                through_index = self._influence[:, :-1] @ self._inverse @ projection.T
                influence = score.link_influence(spread) - through_index
            penalty = (size[0] / score.term_sd[own][0]) ** 2
            estimate = theta[own] / size
            found.append(
                _tested(self._sample, estimate, covariance, penalty, influence, len(columns))
            )
        return found
