"""The covariance of the index.

It is kept for the rotation of the orthonormal basis, as a (d p) x (d p) matrix in
whitened coordinates, and so is free of the reference. A `Score.coarse` is precise enough.
"""

from __future__ import annotations

import numpy as np

from .. import tuning
from ..arrays import (
    TINY,
    Array,
    cross_product,
    from_directions,
    joint_directions,
    kron,
    regularised_inverse,
    row_kron,
)
from ..variance.sandwich import corrected_meat, robust_covariance
from .derivatives import jacobian
from .prior import scale_preserving_rotations
from .score import Score

# Only exact singularity is cut off; a flat direction must get its large variance.
_SINGULAR = 1e-13


def nonnormality(score: Score) -> float:
    """Return how far the covariates are from normal along the index, from 0 to 1.

        u = |E v x x'|^2 + |E (v^2 - 1) x x'|^2 / 4 + |E v^2 x|^2

    is taken for each index and column, less its mean for normal x, and mapped to
    u^2 / (u^2 + 0.04^2).
    """
    sample, (p, d) = score.sample, score.basis.shape
    exog = score.equation.exog
    complement = score.complement
    weight = sample.weight / sample.weight.sum()
    total = 0.0
    for v in score.projection.index.T:
        shapes = v, (v**2 - 1) / 2
        moments = [
            complement.T @ cross_product(exog, weight * by, exog) @ complement for by in shapes
        ]
        total += sum(
            np.square(moment).sum() for moment in (*moments, weight * v**2 @ exog @ complement)
        )
    noise = (1.5 * (p - d + 1) + 2) / sample.effective_size
    excess = max(total / (d * (p - d)) - noise, 0)
    return excess**2 / (excess**2 + tuning.HALF_NONNORMAL**2)


def smoothing_bias(score: Score) -> Array:
    """Return 1.25 [U(sqrt(2) h) - U(h)], an estimate of the bias of U.

    A narrower kernel would not do: it picks out the single values of a near-discrete index.
    """
    return tuning.BIAS_FACTOR * (
        score.coarse(np.sqrt(2) * score.equation.width).value - score.value
    )


def _embed(score: Score, covariance: Array) -> Array:
    complement = kron(np.eye(score.basis.shape[1]), score.complement)
    return complement @ covariance @ complement.T


def inverse_information(score: Score) -> Array:
    """Return I^-1, the paper's variance, which takes the estimated g for the true one."""
    return _embed(score, regularised_inverse(score.information))


def _around(derivative: Array, meat: Array) -> Array:
    bread = np.linalg.pinv(derivative, rcond=_SINGULAR)
    return bread @ meat @ bread.T


def plain_sandwich(score: Score) -> Array:
    """Return A^-1 B A^-T, with A = dU / dbeta and B the sum of squares of the units' terms.

    B has the HC2 correction for one index.
    """
    power = 0.5 if score.basis.shape[1] == 1 else 0
    meat = robust_covariance(score.sample, score.influence(), power=power)
    return _embed(score, _around(jacobian(score), meat + score.prior_information))


def sandwich(score: Score) -> Array:
    """Return A^-1 B A^-T, corrected where B or A cannot be taken at face value.

    B is raised where few events support it. As far as the covariates are far from normal, it also
    gets the square of the smoothing bias, and the result is raised to what the expected A
    would give. With many events and normal covariates neither correction acts.
    """
    nonnormal = nonnormality(score)
    expected, derivative, meat = score.summed(_sandwich_terms)
    if nonnormal < tuning.NEGLIGIBLE_NONNORMALITY:
        return _embed(score, _around(derivative, meat))
    bias = smoothing_bias(score)
    meat = meat + nonnormal * np.outer(bias, bias)
    covariance = _around(derivative, meat)
    if score.equation.estimates_slope:
        covariance += nonnormal * _shortfall(
            covariance, _around(_stabilised(derivative, expected), meat)
        )
    return _embed(score, covariance)


def _sandwich_terms(score: Score) -> tuple[Array, Array, Array]:
    expected = score.expected_information()
    return expected, jacobian(score), _meat(score, expected)


def _meat(score: Score, expected: Array) -> Array:
    """Return the corrected B."""
    # The martingale form counts the noise of the risk-set means twice. For equal units that
    # makes up for leverage, until the coefficients are nearly as many as the events.
    sample = score.sample
    equal_units = sample.groups is None and not sample.is_reweighted
    power = 0 if equal_units else 0.5
    meat = robust_covariance(sample, score.influence(), power=power) + score.prior_information
    events, x = score.expected_events, score.projection.x
    squares = np.column_stack([score.square_expected[a, a] for a in range(score.basis.shape[1])])
    root_slopes = np.copysign(np.sqrt(np.abs(squares)), score.g_expected)
    terms = row_kron(root_slopes, x - events @ x / max(events.sum(), TINY))
    meat = corrected_meat(sample, meat, expected, terms, events, student=sample.groups is not None)
    return meat / (1 - (len(meat) / max(sample.n_events, len(meat) + 1)) ** 2)


def _stabilised(derivative: Array, expected: Array) -> Array:
    """Return -k times the expected information, with k the median ratio of -A to it."""
    return -np.median(joint_directions(-(derivative + derivative.T) / 2, expected)[0]) * expected


def _shortfall(covariance: Array, floor: Array) -> Array:
    """Return what raises a covariance to a floor in each of their joint directions."""
    ratios, directions = joint_directions(covariance, floor)
    return from_directions(directions, np.maximum(1 - ratios, 0))


def _event_moments(score: Score) -> tuple[Array, Array, Array]:
    exog = score.equation.exog
    events = score.expected_events + 1 / len(exog)
    return np.asarray(events.sum()), events @ exog, cross_product(exog, events, exog)


def with_scale(score: Score, covariance: Array) -> Array:
    """Return the covariance that the basis would have if its length were estimated too.

    Tests that a row is zero need that: a unit basis cannot vary along itself, so a dominant
    term would seem certain. The length gets the median variance of the other directions,
    each measured among the expected events. Ratios are not affected.
    """
    p, d = score.basis.shape
    if not np.isfinite(covariance).all():
        return covariance
    basis = score.basis
    complement = score.complement
    total, first, second = score.summed(_event_moments)
    spread = second / total - np.outer(first, first) / total**2
    rotations = scale_preserving_rotations(basis, complement, spread)
    move = kron(np.eye(d), rotations @ complement.T)
    blocks = covariance.reshape(d, p, d, p)
    typical = [
        np.median(
            np.linalg.eigvals(
                complement.T @ own @ complement @ rotations.T @ spread @ rotations
            ).real
        )
        for own in np.einsum("aiaj->aij", blocks)
    ]
    along = basis @ np.linalg.solve(basis.T @ spread @ basis, basis.T)
    return move @ covariance @ move.T + kron(np.diag(typical), along)
