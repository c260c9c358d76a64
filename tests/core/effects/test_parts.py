from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from mrlreg._core.curves.quantities import Target
from mrlreg._core.curves.smooth_curves import link_surface
from mrlreg._core.data.whitening import WhitenedSample
from mrlreg._core.effects.outcome import OutcomeModel, OutcomePredictions, cross_fit
from mrlreg._core.effects.weights import CensoringModel, Propensity

from ... import plain
from ...helpers import messy_sample, untied_sample


@pytest.mark.parametrize("sample", [untied_sample(), messy_sample(200, 3, entry=False)])
def test_the_outlook_is_the_prediction(sample):
    rows, basis = WhitenedSample(sample), np.eye(3)[:, :1]
    surface = link_surface(rows, basis, np.zeros((3, 3)), 2)
    times = np.append(0, np.quantile(sample.time, [0.2, 0.5, 0.8], method="lower"))
    for found, which in zip(
        surface.survival_and_life(rows.exog, times), ("survival", "mrl"), strict=True
    ):
        target = Target.of(which, times, sample.time[-1])
        assert_allclose(found, surface.evaluate(rows.exog, target, False).value, rtol=1e-9)


def test_completed_outcomes_follow_the_censoring_martingale():
    sample = messy_sample(90, entry=False)
    censoring, rng = CensoringModel(sample, sample.time[-1:]), np.random.default_rng(0)
    times, lost = censoring.pooled.times, censoring.pooled.lost
    assert censoring.has_covariates and np.array_equal(censoring.middles, times)
    expected = rng.random((1, len(sample), len(times)))
    followed = np.exp(-np.outer(censoring._risk, censoring._baseline[1:]))
    rows = zip(sample.time, lost, followed, expected[0], strict=True)
    slow = [
        plain.augmented_outcome(t, gone, t, *(dict(zip(times, x, strict=True)) for x in curves))
        for t, gone, *curves in rows
    ]
    assert_allclose(censoring.pseudo_values(sample.time[:, None], expected)[:, 0], slow)


def test_with_no_covariates_the_model_of_censoring_is_kaplan_meier():
    sample = messy_sample(90, entry=False)
    censoring = CensoringModel(replace(sample, exog=sample.exog[:, :0]), sample.time[-1:])
    weighted = censoring.pseudo_values(np.ones((90, 1)), np.zeros((1, 90, len(censoring.middles))))
    assert_allclose(weighted[:, 0], censoring.pooled.inverse_weights)


def test_the_propensity_and_its_effect_on_a_weighted_sum():
    sample = untied_sample(400)
    treated = 1.0 * (sample.exog[:, 0] + np.random.default_rng(1).logistic(size=400) > 0)
    model = Propensity(sample, treated)
    logit = sm.Logit(treated, sm.add_constant(sample.exog)).fit(disp=0)
    assert_allclose(model.score(1), logit.predict(), atol=1e-3)

    def total(frequency):
        return (treated * sample.time) @ (
            1 / Propensity(replace(sample, frequency=frequency), treated).score(1)
        )

    moves = 1e-4 * np.eye(400)[:5]
    slopes = [(total(1 + move) - total(1 - move)) / 2e-4 for move in moves]
    terms = (treated * sample.time / model.score(1))[:, None]
    assert_allclose(model.estimation_correction(terms)[:5, 0], slopes, atol=1e-3)


def test_the_propensity_of_three_arms():
    sample = untied_sample(600)
    noise = np.random.default_rng(1).gumbel(size=(600, 3))
    arm = (sample.exog * [0, 0.8, -0.5] + noise).argmax(axis=1)
    model = Propensity(sample, arm)
    expected = sm.MNLogit(arm, sm.add_constant(sample.exog)).fit(disp=0).predict()
    assert_allclose(np.transpose([model.score(k) for k in range(3)]), expected, atol=1e-3)
    assert_allclose(Propensity(sample, 2 - arm).score(2), model.score(0))
    life, moves = (arm == 2) * sample.time, 1e-4 * np.eye(600)[:5]
    up, down = (
        [
            life @ (1 / Propensity(replace(sample, frequency=1 + move), arm).score(2))
            for move in each
        ]
        for each in (moves, -moves)
    )
    found = model.estimation_correction((life / model.score(2))[:, None])[:5, 0]
    assert_allclose(found, np.subtract(up, down) / 2e-4, atol=1e-3)


def test_no_row_is_predicted_from_its_own_outcome():
    sample, times = untied_sample(300), np.array([0, 0.5])
    everybody = np.ones(300, dtype=bool)
    fold = np.arange(300) % 3
    changed = replace(sample, event=np.where(fold == 0, ~sample.event, sample.event))
    first, second = (
        OutcomePredictions.of(
            cross_fit(each, everybody, fold, OutcomeModel.INDEX, lambda: None), times, np.inf, False
        ).ahead
        for each in (sample, changed)
    )
    assert_allclose(first[fold == 0], second[fold == 0])
    assert not np.allclose(first[fold == 1], second[fold == 1], rtol=0.01)
