"""Damped Fisher scoring on the set of index spaces, with Anderson acceleration."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .sample import Array
from .score import Equation, Score
from .whitening import complement, orthonormal

TOLERANCE = 1e-4
_MAX_STEP = 0.3
_MEMORY = 4
# Acceleration finds saddles as readily as maxima, so it waits until the root is near.
_NEAR = 4.0


@dataclass(frozen=True, eq=False)
class Root:
    """Where the solver stopped; ``distance`` is U' I^-1 U, in squared SEs."""

    score: Score
    distance: float
    iterations: int
    converged: bool


def regularised_inverse(information: Array) -> Array:
    """Invert an information matrix that may be singular in some direction."""
    floor = 1e-8 * np.trace(information) / len(information) or 1e-12
    return np.linalg.inv(information + floor * np.eye(len(information)))


def solve(
    equation: Equation,
    basis: Array,
    maxiter: int,
    tolerance: float = TOLERANCE,
    tick: Callable[[], object] = lambda: None,
) -> Root:
    """Find a root from ``basis``. With a user's g, the steps are Newton's."""
    d, newton = basis.shape[1], not equation.estimates_slope
    across = complement(basis)
    position = np.zeros(d * across.shape[1])
    history: list[tuple[Array, Array]] = []
    damping, moved, previous = 1.0, np.inf, np.zeros_like(position)
    best = (np.inf, basis)
    for iteration in range(maxiter + 1):
        tick()
        score = Score(equation, basis, across)
        if moved > 0.1:
            inverse = regularised_inverse(score.step_information())
            scoring = (
                -np.linalg.pinv(score.coarse(1.5 * equation.width).jacobian())
                if newton
                else inverse
            )
            moved, history = 0.0, []
        distance = float(score.value @ inverse @ score.value)
        if distance < tolerance:
            return Root(score, distance, iteration, True)
        best = min(best, (distance, score.basis), key=lambda pair: pair[0])
        if iteration == maxiter or not np.isfinite(distance):
            break
        direction = scoring @ score.value
        if previous @ (direction if newton else score.value) < 0:
            damping = max(damping * 0.6, 0.02)
        else:
            damping = min(damping * 1.3, 1.0)
        step = damping * direction
        history = [*history[-_MEMORY:], (position, direction)]
        if len(history) > 1 and (distance < _NEAR or np.linalg.norm(direction) < 0.03):
            accelerated = _anderson(history, damping)
            if newton or accelerated @ score.value > 0:
                step = accelerated
        step = step * min(1.0, _MAX_STEP / max(float(np.linalg.norm(step)), 1e-300))
        position, previous, moved = position + step, step, moved + float(np.linalg.norm(step))
        basis = orthonormal(score.basis + score.across @ step.reshape(d, -1).T)
        across = orthonormal(score.across - basis @ (basis.T @ score.across))
        del score  # Free its kernel sums before the next are built.
    return Root(Score(equation, best[1]), best[0], iteration, False)


def _anderson(history: list[tuple[Array, Array]], damping: float) -> Array:
    """Extrapolate to where the recent scoring directions would vanish."""
    positions, directions = (np.array(part) for part in zip(*history, strict=True))
    moves, changes = np.diff(positions, axis=0).T, np.diff(directions, axis=0).T
    mix = np.linalg.lstsq(changes, directions[-1], rcond=1e-4)[0]
    return damping * directions[-1] - (moves + damping * changes) @ mix
