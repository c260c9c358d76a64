"""Newton's method, in which every step must lower a loss."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from ..exceptions import InputError
from .arrays import Array

# A step that is a billionth of Newton's, and still no better, is not downhill.
MOST_HALVINGS = 30
# A rise of this proportion of the loss is rounding error.
_ROUNDING = 1e-13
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
    loss
        What is to be lowered: a negative log likelihood, or the size of an equation's value.
    state
        Whatever the caller wants back from the last evaluation.
    """

    change: Array
    length: float
    settled: bool
    loss: float
    state: Any = None

    @property
    def shortened(self) -> Array:
        return self.change / max(self.length, 1)


class Path(NamedTuple):
    """Where the steps ended, the step that is left there, and their number."""

    params: Array
    last: Step
    iterations: int

    @property
    def converged(self) -> bool:
        return bool(self.last.settled)


def require_convergence(converged: bool, model: str) -> None:
    """Refuse to go on from a model that an answer needs, if it has not converged."""
    if not converged:
        raise InputError(
            f"{model} did not converge. Check the covariates for mistyped values, take the "
            "logarithm of a skewed one, or use fewer terms."
        )


def is_no_worse(loss: float, earlier: float) -> bool:
    """Whether a loss has not risen beyond rounding error. NaN has."""
    return bool(loss <= earlier + _ROUNDING * abs(earlier))


def linear_step(change: Array, in_predictor: Array, loss: float, state: Any = None) -> Step:
    """Return the step of a generalised linear model, judged by what it does to each row."""
    size = float(abs(in_predictor).max())
    return Step(change, size / _MAX_STEP, size < _TOLERANCE, loss, state)


def newton(step_at: Callable[[Array], Step], params: Array, maxiter: int) -> Path:
    """Take steps until they settle, run out, or cannot lower the loss however short they are."""
    step, iterations = step_at(params), 0
    while not step.settled and iterations < maxiter:
        change = step.shortened
        for _ in range(MOST_HALVINGS):
            if is_no_worse((trial := step_at(params + change)).loss, step.loss):
                break
            change = change / 2
        else:
            break
        params, step, iterations = params + change, trial, iterations + 1
    return Path(params, step, iterations)
