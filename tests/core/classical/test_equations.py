"""The classical equations against plain loops, with ties, delayed entry and weights."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mrlreg._core.classical.baseline import Link
from mrlreg._core.classical.ipcw import WeightedEquation
from mrlreg._core.classical.martingale import MartingaleEquation, solve_martingale
from mrlreg._core.data.sample import Sample
from mrlreg._core.survival.time_grid import TimeGrid

from ... import plain
from ...helpers import messy_sample


@pytest.mark.parametrize("entry", [False, True])
@pytest.mark.parametrize("link", list(Link))
def test_classical_equation_jacobian_and_influence(link, entry):
    # With sampling weights the influence takes its martingale form, an exact derivative.
    sample = messy_sample(n=40, p=2, seed=3, entry=entry)
    grid, exog, additive = TimeGrid(sample), sample.exog, link is Link.ADDITIVE
    assert grid.first_gap() is None
    root = solve_martingale(grid, exog, link, np.zeros(2), 50)[0]

    def loops(params=root.params, weight=sample.weight):
        return plain.classical_equation(sample, exog, params, additive, weight)

    away = root.params + 0.2
    value, times, baseline = loops(away)
    equation = MartingaleEquation(grid, exog, link, away)
    assert_allclose(equation.value, value, rtol=1e-8)
    assert_allclose(equation.baseline(times), baseline, atol=1e-8)
    jacobian = np.transpose(
        [(loops(root.params + h)[0] - loops(root.params - h)[0]) / 2e-6 for h in 1e-6 * np.eye(2)]
    )
    assert_allclose(root.jacobian, jacobian, rtol=1e-5)
    influence = root.joint_influence(times)
    for row in (0, 11, 25, 39):
        weight = sample.weight * (1 + 1e-6 * (np.arange(40) == row))
        change = -np.linalg.solve(jacobian, loops(weight=weight)[0] - loops()[0])
        moved = loops(root.params + change, weight)[2] - loops()[2]
        assert_allclose(influence[row], np.concatenate([change, moved]) / 1e-6, atol=1e-4)


def test_inverse_weighted_equation_matches_numerical_integration():
    sample, params = messy_sample(n=30, p=2, entry=False), np.array([-0.4, 0.2])
    expected = plain.ipcw_equation(sample, sample.exog, params)
    assert_allclose(WeightedEquation(sample, sample.exog).value(params), expected, atol=1e-5)


@pytest.mark.parametrize("link", list(Link))
def test_classical_sandwich_matches_the_textbook_a_and_b(link):
    sample = messy_sample(n=50, p=2, entry=False, weights=False)
    sample = Sample.from_unsorted(
        sample.time + np.linspace(0.1, 0.9, 50), sample.event, sample.exog
    )[0]
    root = solve_martingale(TimeGrid(sample), sample.exog, link, np.zeros(2), 50)[0]
    influence = root.influence()
    assert_allclose(
        influence.T @ influence,
        plain.classical_sandwich(sample, root.params, link is Link.ADDITIVE),
    )
