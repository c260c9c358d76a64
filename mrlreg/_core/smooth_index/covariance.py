"""The covariance of the index around a smooth link.

It is that of the basis with its length, which is the size of the effect on the log hazard. With a
linear link it is then Cox's, and so is the test of a coefficient. Ratios ignore the length.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg

from .. import tuning
from ..arrays import TINY, Array, joint_directions, regularised_inverse
from ..index.prior import scale_preserving_rotations
from ..variance.sandwich import corrected_meat, robust_covariance
from .score import LinkScore


def _around(score: LinkScore, inverse_slope: Array, meat: Array) -> Array:
    """Return a sandwich, from the inverse slope of U and the variance of both scores."""
    basis, information = score.basis, score.unprofiled_information
    rotations = scale_preserving_rotations(basis, score.complement, information)
    bread = np.hstack([rotations @ inverse_slope, basis / (basis.T @ information @ basis)])
    return bread @ meat @ bread.T


def _expected(score: LinkScore) -> Array:
    of_length = score.basis.T @ score.unprofiled_information @ score.basis
    return linalg.block_diag(score.information, of_length)


def _meat(score: LinkScore) -> Array:
    meat = robust_covariance(score.problem.sample, score.influence())
    return meat + linalg.block_diag(score.prior_variance, 0)


def inverse_information(score: LinkScore) -> Array:
    """Return I^-1, the paper's variance, which takes the fitted link for the true one."""
    return _around(score, regularised_inverse(score.information), _expected(score))


def plain_sandwich(score: LinkScore) -> Array:
    """Return I^-1 B I^-1, where B sums the squares of the units' terms, with the HC2 correction."""
    return _around(score, regularised_inverse(score.information), _meat(score))


def sandwich(score: LinkScore) -> Array:
    """Return A^-1 B A^-1, with B raised where few events support it.

    A is the expected information I. In a direction where the observed one J is smaller, as when
    the link has followed the noise, A is their geometric mean, so that B = I gives 1 / J.
    """
    sample, meat = score.problem.sample, _meat(score)
    events, curvature = score.expected_by_row()
    terms = score.problem.exog @ np.hstack([score.complement, score.basis])
    terms -= curvature @ terms / max(curvature.sum(), TINY)
    terms *= np.sqrt(np.maximum(curvature, 0))[:, None]
    clustered = sample.groups is not None
    meat = corrected_meat(sample, meat, _expected(score), terms, events, student=clustered)
    ratios, directions = joint_directions(score.observed_information, score.information)
    inverse = (
        directions / np.clip(ratios, tuning.LEAST_OBSERVED_INFORMATION, 1) ** 0.5
    ) @ directions.T
    return _around(score, inverse, meat)


def with_length(score: LinkScore, covariance: Array, joint: Array) -> Array:
    """Give a covariance of the rotation the error of the length, as related to it in ``joint``."""
    basis, complement = score.basis, score.complement
    cross = complement.T @ joint @ basis
    regression = np.linalg.solve(complement.T @ joint @ complement, cross).T
    move = (complement + basis @ regression) @ complement.T
    return (
        move @ covariance @ move.T
        + (basis.T @ joint @ basis - regression @ cross) * basis @ basis.T
    )
