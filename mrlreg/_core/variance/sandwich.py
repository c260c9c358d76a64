"""The meat of a sandwich, for subjects or clusters."""

from __future__ import annotations

import numpy as np

from .. import tuning
from ..arrays import (
    TINY,
    Array,
    chunks,
    cross_product,
    from_directions,
    joint_directions,
    regularised_inverse,
    sum_by,
)
from ..data.sample import Sample

# Fewer expected events than this are rounding error.
_NO_EVENTS = 1e-9


def leverage_inflation(leverage: Array, power: float = 0.5) -> Array:
    """Return the factor for a residual that its own unit has drawn the fit towards.

    Powers 0.5 and 1 are the HC2 and HC3 corrections of least squares.
    """
    return (1 - np.clip(leverage, 0, tuning.MAX_LEVERAGE)) ** -power


def robust_covariance(
    sample: Sample, influence: Array, fitted: int | None = None, power: float = 0.5
) -> Array:
    """Return the sum over units of u u' / (1 - h)^(2 power), for influence u.

    h is a unit's leverage in the first ``fitted`` columns.
    """
    units = sample.by_score_unit(influence)
    own, leverage = units[:, :fitted], np.zeros(len(units))
    if own.size:
        inverse = regularised_inverse(own.T @ own)
        for rows in chunks(len(own)):
            leverage[rows] = np.einsum("ij,ij->i", own[rows] @ inverse, own[rows])
    if sample.groups is None and len(units) == len(sample):
        leverage /= sample.frequency
    return cross_product(units, leverage_inflation(leverage, 2 * power), units)


def support(sample: Sample, squares: Array, events: Array) -> Array:
    """Return, for each column, the effective number of events or clusters behind a variance.

        n = (sum of s)^2 / sum of s^2 / min(mu, 1)

    A unit adds s to the variance and expects mu events. So a level with k events has n = k,
    a level in k clusters at most k, and a normal covariate a third of all the events.
    """
    frequency = sample.frequency
    if sample.groups is not None:
        size = int(sample.n_units)
        squares, events = sum_by(sample.groups, squares, size), sum_by(sample.groups, events, size)
        frequency = np.ones(size)
    most = np.maximum(np.minimum(events, frequency), _NO_EVENTS)
    fourth = np.einsum("i,ij,ij->j", 1 / most, squares, squares)
    return np.maximum(squares.sum(axis=0) ** 2 / (fourth + TINY), 1)


def corrected_meat(
    sample: Sample,
    meat: Array,
    expected: Array,
    terms: Array,
    events: Array,
    student: bool = False,
) -> Array:
    """Raise a sum of squares B towards its expectation where few events support it.

    A fit drives the residuals of such events to zero, and B with them. In each joint
    direction of the two matrices, with support n,

        B* = B + max(expected - B, 0) / (1 + (n / 16)^2)

    Parameters
    ----------
    expected
        The variance under the model, with weights read as counts.
    terms, events
        The rows' terms of that variance, as square roots, and the events that they expect.
        ``terms`` is overwritten, since it is as large as the data.
    student
        Whether to add B 2.5 / n, which turns a normal 95% limit into Student's.
    """
    ratios, directions = joint_directions(meat, expected)
    squares = terms
    for rows in chunks(len(terms)):
        squares[rows] = np.square(terms[rows] @ directions)
    # Sampling weights enter a variance twice.
    reweighted = squares * sample.sampling_weight[:, None] if sample.is_reweighted else squares
    count = support(sample, reweighted, events)
    floor = (reweighted.sum(axis=0) + TINY) / (squares.sum(axis=0) + TINY)
    lift = np.maximum(floor - ratios, 0) / (1 + (count / tuning.EVEN_SUPPORT) ** 2)
    lift += student * tuning.STUDENT_ALLOWANCE * ratios / count
    return meat + from_directions(directions, lift)
