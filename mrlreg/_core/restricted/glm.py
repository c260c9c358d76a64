"""The estimating equation of a generalised linear model with its canonical link."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Array, cross_product, regularised_inverse

# In the linear predictor: the longest step over which a curved link is near linear.
_MAX_STEP, _TOLERANCE = 2.0, 1e-9
# Keeps exp(eta) and its square finite.
_MAX_LOG = 200


class Link(NamedTuple):
    """The mean for a linear predictor, and its derivative as a function of that mean."""

    mean: Callable[[Array], Array]
    slope: Callable[[Array], Array]


LINKS = {
    "identity": Link(lambda eta: eta, np.ones_like),
    "log": Link(lambda eta: np.exp(np.minimum(eta, _MAX_LOG)), lambda mean: mean),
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
    params = start
    for iteration in range(maxiter + 1):
        mean = link.mean(design @ params)
        inverse = regularised_inverse(cross_product(design, weight * link.slope(mean), design))
        step = inverse @ ((weight * (outcome - mean)) @ design)
        size = np.abs(design @ step).max()
        if size < _TOLERANCE or iteration == maxiter:
            break
        params = params + step * min(1, _MAX_STEP / size)
    return Solution(params, mean, inverse, bool(size < _TOLERANCE), iteration)
