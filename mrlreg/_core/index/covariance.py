"""The covariance of the index.

It is kept for the rotation of the orthonormal basis, as a (d p) x (d p) matrix in
whitened coordinates, and so is free of the reference.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array, regularised_inverse
from ..risk_sets.robust import robust_covariance
from .derivatives import jacobian
from .score import Score


def _embed(score: Score, covariance: Array) -> Array:
    across = np.kron(np.eye(score.basis.shape[1]), score.across)
    return across @ covariance @ across.T


def inverse_information(score: Score) -> Array:
    """Return I^-1, the paper's variance, which takes the estimated g for the true one."""
    return _embed(score, regularised_inverse(score.coarse().information))


def sandwich(score: Score) -> Array:
    """Return A^-1 B A^-T, with A = dU / dbeta and B the sum of squares of the units' terms."""
    sample, score = score.sample, score.coarse()
    # The martingale form counts the noise of the risk-set means twice. With several indices
    # the risk sets are small, and that excess already makes up for leverage.
    middle = robust_covariance(
        sample, score.influence(), power=0.5 if score.basis.shape[1] == 1 else 0
    )
    bread = np.linalg.pinv(jacobian(score), rcond=1e-13)
    return _embed(score, bread @ middle @ bread.T)
