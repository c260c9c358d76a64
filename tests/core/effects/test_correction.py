"""The residuals and the regression of the one-step correction, against plain versions."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

from mrlreg._core.data.sample import Sample
from mrlreg._core.effects.correction import ErrorRegression
from mrlreg._core.effects.residuals import censoring_risk, loss_residuals, residual_times
from mrlreg._core.survival.kaplan_meier import KaplanMeier

from ... import plain
from ...helpers import messy_sample, untied_sample

START, TAU = 1.0, 12.0


def any_model(entry):
    sample = messy_sample(150, entry=entry)
    sample = sample.take(sample.followed_past(START))
    edges, rng = np.append(residual_times(sample, START, TAU), TAU), np.random.default_rng(1)
    return sample, edges, rng.uniform(0, 5, (len(sample), len(edges) - 1))


@pytest.mark.parametrize("entry", [False, True])
@pytest.mark.parametrize("every_cause", [False, True])
def test_residuals_against_a_loop(entry, every_cause):
    sample, edges, fitted = any_model(entry)
    counted = sample.event & (sample.time < TAU) & (every_cause | (sample.exog[:, 1] > 0))
    found = loss_residuals(sample, edges, fitted, counted, None)
    assert_allclose(found, plain.loss_residuals(sample, edges, fitted, counted), atol=1e-9)


@pytest.mark.parametrize("entry", [False, True])
def test_any_common_curve_is_corrected_to_kaplan_meier(entry):
    sample, edges, fitted = any_model(entry)
    fitted = np.tile(fitted[0], (len(sample), 1))
    residuals = loss_residuals(sample, edges, fitted, sample.event & (sample.time < TAU), None)
    curve = KaplanMeier(sample.time, sample.event, sample.weight, sample.entry)
    lost = np.sum(1 - curve(np.arange(START, TAU)))
    assert fitted[0, 0] + np.average(residuals, weights=sample.weight) == pytest.approx(lost)


def test_a_model_of_censoring_removes_the_bias_of_dropout():
    rng, n = np.random.default_rng(0), 40_000
    sick = rng.choice([-1.0, 1.0], n)
    life, end = rng.exponential(np.exp(-0.7 * sick)), rng.exponential(1.5 * np.exp(-0.7 * sick))
    sample = Sample.from_unsorted(np.minimum(life, end), life <= end, sick[:, None])[0]
    edges, counted = np.append(residual_times(sample, 0, 1), 1), sample.event & (sample.time < 1)
    rows, errors = sample.exog[:, 0] > 0, []
    for risk in (None, censoring_risk(sample, sample.exog, 1)):
        residuals = loss_residuals(sample, edges, np.zeros((n, len(edges) - 1)), counted, risk)
        errors.append(residuals[rows].mean() - np.maximum(1 - life[sick > 0], 0).mean())
    assert abs(errors[1]) < 0.01 < 0.03 < abs(errors[0])


@pytest.mark.parametrize("curved", [[], [0]])
def test_the_regression_is_least_squares_on_ranks_with_hc2(curved):
    sample = untied_sample(120)
    sample = replace(
        sample, exog=np.column_stack([np.exp(sample.exog[:, 0]).round(), sample.exog[:, 1]])
    )
    errors, regression = np.sin(sample.time * 9), ErrorRegression(sample, [0], curved)
    contrast = regression.contrast([0], np.array([[2.0]]), np.array([[1.0]]), np.full(120, 1 / 120))
    added, terms = regression.corrections(errors, contrast[None])
    powers = (stats.rankdata(sample.exog[:, 0])[:, None] / 120) ** np.arange(4 if curved else 2)
    peer = sm.OLS(errors, np.column_stack([powers, sample.exog[:, 1]])).fit(cov_type="HC2")
    high, low = (powers[sample.exog[:, 0] == value][0] for value in (2, 1))
    test = peer.t_test(np.append(high - low, 0))
    assert_allclose([added[0], np.linalg.norm(terms)], [test.effect[0], test.sd[0, 0]])
