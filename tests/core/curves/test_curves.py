"""Curves and their variances against plain loops, with ties, delayed entry and weights."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mrlreg._core.curves.local.curve import LocalCurve
from mrlreg._core.curves.local.functionals import (
    CumulativeHazard,
    Functional,
    Hazard,
    RemainingLife,
    Survival,
    discounted_tail_sums,
)
from mrlreg._core.curves.local.paper_formulas import published_estimates
from mrlreg._core.survival.concordance import concordance

from ... import plain
from ...helpers import messy_sample

FUNCTIONALS = {
    "mrl": RemainingLife,
    "survival": Survival,
    "cumhaz": CumulativeHazard,
    "hazard": Hazard,
}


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
    sample = replace(sample, sampling_weight=np.ones(len(sample)))
    part = FUNCTIONALS[which](
        local_curve(sample, sample.exog[:, :2], np.zeros(2)), np.linspace(0, 12, 25), 15.0
    )
    assert_allclose(part.variance(), (part.influence() ** 2).T @ (1 / sample.frequency))
    values = np.arange(len(part.size))[:, None] + 1.0
    assert_allclose(part.accumulate(values, 2), Functional.accumulate(part, values, 2))


def test_discounted_sums_survive_a_curve_that_hits_zero_again_and_again():
    decay, values = np.cumsum(np.tile([0.1, 90.0, 0.2], 20)), np.arange(60.0)[:, None] + 1
    expected = [
        sum(values[i] * np.exp(decay[k] - decay[i]) for i in range(k, 60)) for k in range(60)
    ]
    assert_allclose(discounted_tail_sums(values, decay)[:-1], expected)


@pytest.mark.parametrize("entry", [False, True])
def test_concordance_matches_counting_pairs(entry):
    sample = messy_sample(entry=entry)
    life = -sample.exog[:, 0].round(1)
    assert_allclose(concordance(sample, life), plain.concordance(sample, life))
