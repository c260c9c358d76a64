"""Damped Fisher scoring on the set of index spaces, with Anderson acceleration."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import TINY, Array, orthogonal_complement, orthonormal, regularised_inverse
from .derivatives import jacobian
from .equation import Equation
from .score import Score

# In squared SEs: the root is found to a hundredth of an SE.
TOLERANCE = 1e-4
# In radians: the longest step over which U is near linear, and the rotation that outdates I.
_MAX_STEP = 0.3
_REFRESH_ROTATION = 0.1
# Steps shrink after an overshoot and regrow otherwise, more slowly so that a cycle dies out.
_SHRINK, _REGROW, _MIN_DAMPING = 0.6, 1.3, 0.02
# Acceleration finds saddles as readily as maxima, so it waits until the root is near:
# in squared SEs, or in radians.
_NEAR, _SHORT_STEP = 4.0, 0.03
# Earlier steps that it extrapolates from, and the proportion below which they count as collinear.
_MEMORY, _COLLINEAR = 4, 1e-4
# In squared SEs: within this of the root, what coarse time takes from U is as good as constant.
_SAME_SHORTFALL = 1.0
# Newton's steps take their slope at a wider bandwidth, where it is less noisy.
_NEWTON_WIDENING = 1.5

Tick = Callable[[], object]


@dataclass(frozen=True, eq=False)
class Root:
    """Where the solver stopped; ``distance`` is U' I^-1 U, in squared SEs."""

    score: Score
    distance: float
    iterations: int
    converged: bool


def solve(
    equation: Equation,
    basis: Array,
    maxiter: int,
    tolerance: float = TOLERANCE,
    tick: Tick = lambda: None,
) -> Root:
    """Step by I^-1 U from ``basis``, with g estimated anew, until U' I^-1 U < ``tolerance``.

    With several indices, sums that are exact in time are costly. So U is the coarse one plus its
    shortfall, which hardly changes within an SE, and is measured once the root is that near.
    """
    d, complement = basis.shape[1], orthogonal_complement(basis)
    steps, best = _Steps(equation, d * complement.shape[1]), (np.inf, basis)
    cheap = equation.coarse() if d > 1 else equation
    shortfall, measured = np.zeros(d * complement.shape[1]), cheap is equation
    for iteration in range(maxiter + 1):
        tick()
        score = Score.at(cheap, basis, complement)
        distance = steps.distance(score, score.value + shortfall)
        if distance < _SAME_SHORTFALL and not measured:
            shortfall = Score(equation, score.projection).value - score.value
            steps.forget()
            distance = steps.distance(score, score.value + shortfall)
        measured = cheap is equation or distance < _SAME_SHORTFALL
        if distance < tolerance:
            return Root(score, distance, iteration, True)
        best = min(best, (distance, score.basis), key=lambda pair: pair[0])
        if iteration == maxiter or not np.isfinite(distance):
            break
        step = steps.next(score.value + shortfall, distance)
        basis = orthonormal(basis + complement @ step.reshape(d, -1).T)
        complement = orthonormal(complement - basis @ (basis.T @ complement))
        del score  # Free its kernel sums before the next are built.
    return Root(Score.at(cheap, best[1]), best[0], iteration, False)


class _Steps:
    """Chooses each step from those before it. With a user's g, the steps are Newton's."""

    def __init__(self, equation: Equation, size: int) -> None:
        self._newton = not equation.estimates_slope
        self._position, self._rotated = np.zeros(size), np.inf
        self.forget()

    def forget(self) -> None:
        """Learn nothing from the steps so far."""
        self._previous, self._damping = np.zeros(len(self._position)), 1.0
        self._history: list[tuple[Array, Array]] = []

    def distance(self, score: Score, value: Array) -> float:
        """Return U' I^-1 U, with I renewed if the basis has rotated."""
        if self._rotated > _REFRESH_ROTATION:
            self._inverse = self._scoring = regularised_inverse(score.step_information())
            if self._newton:
                smoother = score.coarse(_NEWTON_WIDENING * score.equation.width)
                self._scoring = -np.linalg.pinv(jacobian(smoother))
            self._rotated, self._history = 0.0, []
        return float(value @ self._inverse @ value)

    def next(self, value: Array, distance: float) -> Array:
        """Return the step to take where U is ``value``."""
        direction = self._scoring @ value
        if self._previous @ (direction if self._newton else value) < 0:
            self._damping = max(self._damping * _SHRINK, _MIN_DAMPING)
        else:
            self._damping = min(self._damping * _REGROW, 1.0)
        step = self._damping * direction
        self._history = [*self._history[-_MEMORY:], (self._position, direction)]
        if len(self._history) > 1 and (distance < _NEAR or np.linalg.norm(direction) < _SHORT_STEP):
            accelerated = _anderson(self._history, self._damping)
            if self._newton or accelerated @ value > 0:
                step = accelerated
        step = step * min(1.0, _MAX_STEP / max(float(np.linalg.norm(step)), TINY))
        self._position, self._previous = self._position + step, step
        self._rotated += float(np.linalg.norm(step))
        return step


def _anderson(history: list[tuple[Array, Array]], damping: float) -> Array:
    """Extrapolate to where the recent scoring directions would vanish."""
    positions, directions = (np.array(part) for part in zip(*history, strict=True))
    moves, changes = np.diff(positions, axis=0).T, np.diff(directions, axis=0).T
    mix = np.linalg.lstsq(changes, directions[-1], rcond=_COLLINEAR)[0]
    return damping * directions[-1] - (moves + damping * changes) @ mix
