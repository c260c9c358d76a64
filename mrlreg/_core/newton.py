"""Newton's method with a limit on the length of a step."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from .arrays import Array

# A step that has not lowered the residual by then is taken as it is.
_MOST_HALVINGS = 7
# In a linear predictor: the longest step over which a curved link is near linear, and the last.
_MAX_STEP, _TOLERANCE = 2.0, 1e-9


class Step(NamedTuple):
    """Newton's step from some coefficients.

    Attributes
    ----------
    length
        As a multiple of the longest step that can be trusted. A longer one is cut to that.
    settled
        Whether the step is within the tolerance.
    state
        Whatever the caller wants back from the last evaluation.
    residual
        The size of the equation's value, if steps are to be halved until it falls.
    """

    change: Array
    length: float
    settled: bool
    state: Any = None
    residual: float | None = None

    @property
    def shortened(self) -> Array:
        return self.change / max(self.length, 1)


def linear_step(change: Array, in_predictor: Array, state: Any = None) -> Step:
    """Return the step of a generalised linear model, judged by what it does to each row."""
    size = float(abs(in_predictor).max())
    return Step(change, size / _MAX_STEP, size < _TOLERANCE, state)


def newton(
    step_at: Callable[[Array], Step], params: Array, maxiter: int
) -> tuple[Array, Step, int]:
    """Return where the steps settle or run out, the step that is left there, and their number."""
    step, iterations = step_at(params), 0
    while not step.settled and iterations < maxiter:
        change, residual = step.shortened, step.residual
        step = step_at(params + change)
        for _ in range(_MOST_HALVINGS):
            if residual is None or step.residual is None or step.residual < residual:
                break
            step = step_at(params + (change := change / 2))
        params, iterations = params + change, iterations + 1
    return params, step, iterations
