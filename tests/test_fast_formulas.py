"""Each fast formula against its plain loop, with ties, delayed entry and weights."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mrlreg._core import kernel, slope
from mrlreg._core.classical.ipcw import WeightedEquation
from mrlreg._core.classical.link import Link
from mrlreg._core.classical.martingale import MartingaleEquation, TimeGrid, solve_martingale
from mrlreg._core.concordance import concordance
from mrlreg._core.curve import LocalCurve
from mrlreg._core.functionals import FUNCTIONALS, Functional, discounted_tail_sums
from mrlreg._core.published import published_estimates
from mrlreg._core.sample import Sample
from mrlreg._core.score import Equation, Score
from mrlreg._core.whitening import orthonormal

from . import plain
from .helpers import messy_sample


@pytest.mark.parametrize("entry", [False, True])
@pytest.mark.parametrize("d", [0, 1, 2, 3])
def test_every_engine_matches_the_double_sum(d, entry):
    sample = messy_sample(entry=entry)
    z, timeline = sample.exog[:, :d] / 0.6, kernel.Timeline(sample)
    pairs = plain.pair_weights(sample, z)
    by_row, by_event = 1 + sample.exog**2, 1 + sample.exog[sample.event] ** 2
    engines = [(timeline.sums(z, exact=True), 1e-10)]
    if d:
        engines.append((kernel.LatticeSums(timeline, z, 15, 0.6), 1e-4))
        engines.append((kernel.TableSums(sample, z, 15, 0.6), 1e-4))
        engines.append(
            (kernel.LatticeSums(timeline, z, *kernel.STENCILS[d]), [0.006, 0.02, 0.06][d - 1])
        )
    for sums, error in engines:
        assert_allclose(sums.over_risk_sets(by_row), pairs @ by_row, error, error)
        assert_allclose(sums.over_events(by_event), pairs.T @ by_event, error, error)


def test_batches_blocks_and_outliers_change_nothing(monkeypatch):
    monkeypatch.setattr("mrlreg._core.lattice._WORK_ENTRIES", 10)
    monkeypatch.setattr(kernel, "_KEPT_ENTRIES", 10)
    monkeypatch.setattr(kernel, "_BLOCK_ENTRIES", 200)
    sample = messy_sample()
    z = sample.exog[:, :2].copy()
    z[5] = 1e3
    expected = plain.pair_weights(sample, z) @ sample.exog
    assert_allclose(kernel.DirectSums(sample, z).over_risk_sets(sample.exog), expected, atol=1e-8)
    lattice = kernel.LatticeSums(kernel.Timeline(sample), z, 15, 0.6)
    assert_allclose(lattice.over_risk_sets(sample.exog), expected, atol=1e-4)


class Sine:
    """A smooth, known g."""

    def __init__(self, sample, index):
        self.values = index[sample.event] + sample.time[sample.event, None] / 10

    def at_events(self, shift=None):
        return 1 + np.sin(self.values + (0 if shift is None else shift))


def known_score(sample, d, trim=0.0, tilted=False):
    basis = orthonormal(np.random.default_rng(1).standard_normal((sample.exog.shape[1], d)))
    width = np.array([0.5, 0.8][:d])
    equation = Equation(
        kernel.Timeline(sample),
        sample.exog,
        lambda _, v: Sine(sample, v),
        width,
        trim,
        exact=True,
        tilted=tilted,
    )
    return Score(equation, basis)


def tilt_of(score):
    return np.clip(score.g * score.equation.width, -1, 1) * score.equation.tilted


@pytest.mark.parametrize(("d", "tilted"), [(1, False), (2, False), (2, True)])
def test_score_and_influence_match_the_loops(d, tilted):
    sample = messy_sample()
    score = known_score(sample, d, tilted=tilted)
    value, influence = plain.score_and_influence(
        sample, score.index / score.equation.width, score.x, score.g, tilt_of(score)
    )
    assert_allclose(score.value, value, rtol=1e-9)
    assert_allclose(score.influence(), influence, atol=1e-9)


@pytest.mark.parametrize(("trim", "tilted"), [(0.0, False), (3.0, False), (0.0, True)])
@pytest.mark.parametrize("d", [1, 2])
def test_one_pass_jacobian_matches_central_differences(d, trim, tilted):
    sample = messy_sample()
    score = known_score(sample, d, trim, tilted)

    def value(step):
        tilt = step.reshape(d, -1).T
        index, x = score.index + score.x @ tilt, score.x - score.index @ tilt.T
        z = index / score.equation.width
        others = plain.pair_weights(sample, z) @ sample.weight - sample.unit_weight[sample.event]
        kept = np.clip(others / trim, 0, 1)[:, None] if trim else 1
        g = kept * Sine(sample, index).at_events()
        return plain.score_and_influence(sample, z, x, g, tilt_of(score))[0]

    expected = np.transpose(
        [(value(h) - value(-h)) / 2e-6 for h in 1e-6 * np.eye(len(score.value))]
    )
    assert_allclose(score.jacobian(), expected, atol=1e-3 * np.abs(expected).max())


@pytest.mark.parametrize(("d", "published"), [(1, False), (1, True), (2, False)])
def test_local_slope_matches_the_loops(d, published, monkeypatch):
    monkeypatch.setattr(slope, "_BINS", 1000)
    monkeypatch.setattr(slope, "_CHUNK_ROWS", 16)
    sample = messy_sample(n=40)
    index, width, sharpness = (
        np.clip(sample.exog[:, :d], -2, 2),
        np.array([0.9, 1.3][:d]),
        8 if published else 2,
    )
    moments = slope.WindowMoments(slope.RankBins(sample), index, slope.Windows(width, sharpness))
    anchors = slope._anchors(tuple(width), sharpness, False)
    expected = plain.local_slope(sample, index, width, 0.3, anchors, sharpness, published)
    assert_allclose(slope.LocalSlope(moments, 0.3, published).at_events(), expected, atol=1e-6)


def test_published_estimators_and_their_derivatives():
    sample = messy_sample()
    offset, times, tau = sample.exog[:, :2] - 0.2, np.array([0, 2, 4.5]), 20.0
    found = published_estimates(sample, offset, times, tau, time_width=2.0, trim=0)
    for k, t in enumerate(times):
        values = plain.published_curve(sample, offset, t, tau, 2.0)
        moved = [
            [plain.published_curve(sample, offset - s * h, t, tau, 2.0) for s in (1, -1)]
            for h in 1e-5 * np.eye(2)
        ]
        slopes = np.transpose([(up - down) / 2e-5 for up, down in moved])
        for name, value, derivative in zip(
            ("cumhaz", "hazard", "mrl"), values, slopes, strict=True
        ):
            assert_allclose(found[name][k], value, rtol=1e-10)
            assert_allclose(found[f"{name}_dindex"][k], derivative, atol=1e-7)
        assert_allclose(found["mrl_dtime"][k], values[1] * values[2] - 1)
        assert_allclose(
            found["mrl_dtime_dindex"][k], slopes[1] * values[2] + values[1] * slopes[2], atol=1e-7
        )


def local_curve(sample, offset, prior):
    return LocalCurve(
        sample, np.arange(len(sample)), offset, lambda k: np.tile(prior, (len(k), 1)), trim=0
    )


@pytest.mark.parametrize("d", [1, 2])
def test_remaining_life_matches_the_loops(d):
    sample = messy_sample()
    offset, prior, times = (
        sample.exog[:, :d] - 0.4,
        np.array([0.3, -0.1][:d]),
        np.array([0, 1, 3.5, 12]),
    )
    found = FUNCTIONALS["mrl"](local_curve(sample, offset, prior), times, 15.0).value
    assert_allclose(
        found, [plain.shifted_product_limit(sample, offset, prior, t, 15.0) for t in times]
    )


@pytest.mark.parametrize("which", list(FUNCTIONALS))
def test_cumulative_variance_matches_the_sum_of_squared_influences(which):
    sample = messy_sample()
    sample = replace(sample, unit_weight=np.ones(len(sample)))
    part = FUNCTIONALS[which](
        local_curve(sample, sample.exog[:, :2], np.zeros(2)), np.linspace(0, 12, 25), 15.0
    )
    assert_allclose(part.variance(), (part.influence() ** 2).T @ (1 / sample.copies))
    values = np.arange(len(part.size))[:, None] + 1.0
    assert_allclose(part.accumulate(values, 2), Functional.accumulate(part, values, 2))


def test_discounted_sums_survive_a_curve_that_hits_zero_again_and_again():
    decay, values = np.cumsum(np.tile([0.1, 90.0, 0.2], 20)), np.arange(60.0)[:, None] + 1
    expected = [
        sum(values[i] * np.exp(decay[k] - decay[i]) for i in range(k, 60)) for k in range(60)
    ]
    assert_allclose(discounted_tail_sums(values, decay)[:-1], expected)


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


@pytest.mark.parametrize("entry", [False, True])
def test_concordance_matches_counting_pairs(entry):
    sample = messy_sample(entry=entry)
    life = -sample.exog[:, 0].round(1)
    assert_allclose(concordance(sample, life), plain.concordance(sample, life))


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
