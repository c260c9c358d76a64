"""The estimating function and g against plain loops, with ties, delayed entry and weights."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mrlreg._core.arrays import orthonormal
from mrlreg._core.data.whitening import WhitenedSample
from mrlreg._core.index.derivatives import jacobian
from mrlreg._core.index.efficient_weight import estimate_weight
from mrlreg._core.index.equation import Equation
from mrlreg._core.index.prior import WeakPrior
from mrlreg._core.index.score import Score
from mrlreg._core.kernels import windows
from mrlreg._core.kernels.timeline import Timeline
from mrlreg._core.survival import rank_bins

from ... import plain
from ...helpers import messy_sample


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
        Timeline(sample),
        sample.exog,
        lambda _, v: Sine(sample, v),
        width,
        trim,
        exact=True,
        tilted=tilted,
    )
    return Score.at(equation, basis)


def tilt_of(score):
    return np.clip(score.projection.g * score.equation.width, -1, 1) * score.equation.tilted


@pytest.mark.parametrize(("d", "tilted"), [(1, False), (2, False), (2, True)])
def test_score_and_influence_match_the_loops(d, tilted):
    sample = messy_sample()
    score = known_score(sample, d, tilted=tilted)
    value, influence = plain.score_and_influence(
        sample,
        score.projection.index / score.equation.width,
        score.projection.x,
        score.projection.g,
        tilt_of(score),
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
        index, x = (
            score.projection.index + score.projection.x @ tilt,
            score.projection.x - score.projection.index @ tilt.T,
        )
        z = index / score.equation.width
        others = (
            plain.pair_weights(sample, z) @ sample.weight - sample.sampling_weight[sample.event]
        )
        trim_weight = np.clip(others / trim, 0, 1)[:, None] if trim else 1
        g = trim_weight * Sine(sample, index).at_events()
        return plain.score_and_influence(sample, z, x, g, tilt_of(score))[0]

    expected = np.transpose(
        [(value(h) - value(-h)) / 2e-6 for h in 1e-6 * np.eye(len(score.value))]
    )
    assert_allclose(jacobian(score), expected, atol=1e-3 * np.abs(expected).max())


@pytest.mark.parametrize(("d", "published"), [(1, False), (1, True), (2, False)])
def test_local_slope_matches_the_loops(d, published, monkeypatch):
    monkeypatch.setattr(rank_bins, "_CHUNK_ROWS", 16)
    sample = messy_sample(n=40)
    index, width, sharpness = (
        np.clip(sample.exog[:, :d], -2, 2),
        np.array([0.9, 1.3][:d]),
        8 if published else 2,
    )
    found = estimate_weight(rank_bins.RankBins(sample, 1000), index, width, 0.3, published)
    anchors = windows._anchors(tuple(width), sharpness, False)
    expected = plain.local_slope(sample, index, width, 0.3, anchors, sharpness, published)
    assert_allclose(found.at_events(), expected, atol=1e-6)


@pytest.mark.parametrize("d", [1, 2])
def test_expected_information_matches_the_loops(d):
    sample = messy_sample()
    score = known_score(sample, d)
    z, x, g = score.projection.index / score.equation.width, score.projection.x, score.projection.g
    assert_allclose(score.expected_information(), plain.expected_information(sample, z, x, g))


@pytest.mark.parametrize("d", [1, 2])
def test_the_priors_pull_is_the_slope_of_its_penalty(d):
    sample = messy_sample()
    rows, score = WhitenedSample(sample), known_score(sample, d)
    basis, complement, g = score.basis, score.complement, score.projection.g

    def penalty(step):
        moved = basis + complement @ step.reshape(d, -1).T
        return plain.prior_penalty(sample, rows.exog, moved, basis, g)

    pull = WeakPrior.of(rows).pull(basis, complement, g, sample.weight[sample.event, None])[0]
    assert_allclose(
        pull, [(penalty(h) - penalty(-h)) / 2e-6 for h in 1e-6 * np.eye(len(pull))], 1e-5
    )
