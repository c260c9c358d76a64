"""What stands in for the plain computation when rows are many, against that computation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mrlreg import MRLRegression, simulation
from mrlreg._core.index import problem
from mrlreg._core.index.efficient_weight import estimate_weight
from mrlreg._core.index.fit import fit_index
from mrlreg._core.index.problem import IndexProblem, Settings
from mrlreg._core.index.score import Score
from mrlreg._core.kernels import mesh
from mrlreg._core.survival.rank_bins import RankBins

from ...helpers import messy_sample


def problem_of(name, n):
    design = simulation.get_design(name)
    return MRLRegression.from_formula(design.formula, design.sample(n, seed=0))._problem


def assert_same_within(first, second, ses):
    assert ((first.params - second.params).abs() < ses * second.bse).all()
    assert_allclose(first.bse, second.bse, rtol=0.08)


@pytest.mark.parametrize("weights", [False, True])
@pytest.mark.parametrize(("d", "error"), [(1, 0.005), (2, 0.05)])
def test_the_mesh_gives_g_and_its_slope(d, error, weights, monkeypatch):
    sample = messy_sample(1500, weights=weights)
    arguments = RankBins(sample, 16), sample.exog[:, :d], np.full(d, 0.5), 0.2

    def g_and_slope():
        weight = estimate_weight(*arguments)
        g = weight.at_events()
        return g, (weight.at_events(1e-6 * np.eye(d)[0]) - g) / 1e-6, weight._moments.mesh

    *direct, none = g_and_slope()
    monkeypatch.setattr(mesh, "_FEWEST_ROWS", 0)
    monkeypatch.setattr(mesh, "_ROWS_PER_NODE", 0)
    *meshed, used = g_and_slope()
    assert none is None and used is not None
    for found, expected, allowed in zip(meshed, direct, (error, 4 * error), strict=True):
        assert np.abs(found - expected).mean() < allowed * np.abs(expected).mean()


def test_the_root_of_two_indices_is_that_of_the_equation_in_exact_time():
    rows = problem_of("study3", 2500)
    fit, score = fit_index(rows, Settings(2))
    equation = rows.equation(fit.bandwidths, Settings(2))
    assert score.equation.timeline is not equation.timeline
    inverse = np.linalg.inv(score.information)
    exact = Score(equation, score.projection).value
    assert exact @ inverse @ exact < 0.005 < score.value @ inverse @ score.value


def test_a_search_on_a_part_finds_the_same_fit(monkeypatch):
    data = simulation.get_design(3).sample(2500, seed=0).round({"time": 2})
    whole = simulation.fit_sample(3, data)
    monkeypatch.setattr(problem, "_PART_EVENTS", 600)
    assert [len(part.sample) for part in whole.model._problem.parts()] == [834, 2500]
    searched = simulation.fit_sample(3, data)
    assert_same_within(searched, whole, 0.3)
    shuffled = simulation.fit_sample(3, data.sample(frac=1, random_state=0))
    assert_allclose(shuffled.params, searched.params, rtol=1e-6)


def test_a_weak_index_is_searched_for_in_all_the_rows(monkeypatch):
    monkeypatch.setattr(problem, "_PART_EVENTS", 150)
    seen, parts = [], IndexProblem.parts
    monkeypatch.setattr(
        IndexProblem, "parts", lambda self: (seen.append(part) or part for part in parts(self))
    )
    rows = problem_of("cox", 700)
    fit_index(rows, Settings(2, maxiter=3))
    assert len(seen) == 2 and seen[-1] is rows


@pytest.mark.parametrize("name", ["binary", "delayed_entry", "clustered", "weighted"])
def test_shares_give_nearly_the_fit_of_the_whole(name, monkeypatch):
    data = simulation.get_design(name).sample(6000, seed=0)
    whole = simulation.fit_sample(name, data)
    monkeypatch.setattr(problem, "_SHARD_ROWS", 2000)
    monkeypatch.setattr(problem, "_SHARD_UNITS", 100)
    shared = simulation.fit_sample(name, data)
    assert list(np.unique(shared.model._problem._shard_of)) == [0, 1, 2]
    assert_same_within(shared, whole, 0.6)
    assert_allclose(
        shared.test_terms()["statistic"][:2], whole.test_terms()["statistic"][:2], rtol=0.16
    )
