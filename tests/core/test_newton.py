"""The Newton driver."""

import numpy as np

from mrlreg._core.newton import Step, newton


def test_steps_that_would_cycle_are_halved():
    def step_at(x):
        # For sqrt(1 + x^2), Newton's method takes x to -x^3.
        return Step(-x * (1 + x**2), 0, abs(x[0]) < 1e-9, np.hypot(1, x[0]))

    path = newton(step_at, np.array([1.5]), 20)
    assert path.converged and abs(path.params[0]) < 1e-9


def test_a_step_that_only_climbs_is_not_taken():
    path = newton(lambda x: Step(np.ones(1), 0, False, x[0] ** 2), np.zeros(1), 20)
    assert not path.converged and path.params[0] == 0
