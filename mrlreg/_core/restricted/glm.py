"""The estimating equation of a generalised linear model with its canonical link."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Array, cross_product, regularised_inverse
from ..newton import Step, linear_step, newton

# Keeps exp(eta) and its square finite.
_MAX_LOG = 200


class Link(NamedTuple):
    """The mean for a linear predictor, and its derivative as a function of that mean.

    ``cumulant`` is the integral of the mean, again as a function of it.
    """

    mean: Callable[[Array], Array]
    slope: Callable[[Array], Array]
    cumulant: Callable[[Array], Array]


LINKS = {
    "identity": Link(lambda eta: eta, np.ones_like, lambda mean: mean**2 / 2),
    "log": Link(
        lambda eta: np.exp(np.minimum(eta, _MAX_LOG)), lambda mean: mean, lambda mean: mean
    ),
}


class Solution(NamedTuple):
    """Where Newton's method stopped, with the rows' means and the inverse information there."""

    params: Array
    mean: Array
    inverse: Array
    converged: bool
    iterations: int


def solve_glm(
    design: Array,
    outcome: Array,
    weight: Array,
    link: Link,
    start: Array,
    maxiter: int = 100,
) -> Solution:
    """Solve sum of w x (y - mean) = 0.

    The outcome may lie outside the range of the mean, as pseudo-values do.
    """

    def step_at(params: Array) -> Step:
        mean = link.mean(eta := design @ params)
        inverse = regularised_inverse(cross_product(design, weight * link.slope(mean), design))
        change = inverse @ ((weight * (outcome - mean)) @ design)
        loss = float(weight @ (link.cumulant(mean) - outcome * eta))
        return linear_step(change, design @ change, loss, (mean, inverse))

    params, last, iterations = newton(step_at, start, maxiter)
    return Solution(params, last.state[0], last.state[1], last.settled, iterations)
