"""The kernel method, held against the paper's estimator."""

import inspect

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mrlreg import InputError, MRLRegression, reference, simulation
from mrlreg._core.index.equation import Equation
from mrlreg._core.index.score import Score
from mrlreg._core.kernels.timeline import Timeline

from .helpers import untied_sample

DATA = simulation.get_design("cox").sample(400, seed=5)
Z, DELTA, X = DATA["time"].to_numpy(), DATA["event"].to_numpy(), DATA.filter(like="x").to_numpy()


def steady(times, indices):
    return np.ones_like(indices)


@pytest.fixture(scope="module")
def kernel():
    return MRLRegression(Z, X, DELTA, reference="x1").fit(trim=0, curve="local")


def index_and_width(kernel):
    index = kernel.transform().to_numpy()
    return index, kernel.bandwidth["curve"] * index.std()


@pytest.mark.parametrize("d", [1, 2])
def test_the_score_and_its_terms_are_the_papers(d):
    sample, rng = untied_sample(p=4), np.random.default_rng(0)
    beta, width = np.vstack([np.eye(d), rng.normal(size=(4 - d, d))]), np.full(d, 0.7)

    def g(times, indices):
        return np.cos(indices + times[:, None])

    class Weight:
        def at_events(self):
            return g(sample.time, sample.exog @ beta)[sample.event]

    equation = Equation(Timeline(sample), sample.exog, lambda *_: Weight(), width, 0, exact=True)
    score = Score.at(equation, beta, np.eye(4)[:, d:])
    # The package first takes the covariates' trend along the index out of them.
    score.projection.x = sample.exog[:, d:]
    asked = sample.time, sample.event, sample.exog, beta, g, width
    assert_allclose(score.influence(), reference.score_terms(*asked), atol=1e-10)
    own = sample.at_events(score.projection.x) - score.x_mean
    assert_allclose((score.projection.g.T @ own).ravel(), reference.score(*asked), atol=1e-10)


def test_one_weight_and_bandwidth_give_one_root_and_sandwich():
    model = MRLRegression(Z, X, DELTA, reference="x1")
    found = model.fit(weight=steady, bandwidth=0.2, trim=0, exact=True, cov_type="plain")
    paper = reference.fit(Z, DELTA, X, g=steady, h=0.2 * found.transform().to_numpy().std())
    assert paper.converged
    assert np.abs((paper.beta[1:, 0] - found.params) / found.bse).max() < 0.4
    assert_allclose(np.sqrt(np.diag(paper.covariance)), found.bse, rtol=0.15)


def test_the_efficient_fits_agree(kernel):
    paper = reference.fit(Z, DELTA, X)
    assert paper.converged
    assert np.abs((paper.beta[1:, 0] - kernel.params) / kernel.bse).max() < 0.75
    assert_allclose(np.sqrt(np.diag(paper.covariance)), kernel.bse, rtol=0.3)


@pytest.mark.parametrize(("t", "v"), [(0.0, 0.0), (0.3, -0.8), (0.1, 0.9)])
def test_derivatives_gives_the_papers_curve(kernel, t, v):
    index, h = index_and_width(kernel)
    found = kernel.derivatives(index=[v], times=t, tau=1.5, time_bandwidth=0.2).iloc[0]
    rate, slope = reference.hazard(Z, DELTA, index, t, v, h, 0.2)
    expected = {
        "mrl": reference.mean_residual_life(Z, DELTA, index, t, v, 1.5, h)[0],
        "cumhaz": reference.hazard_steps(Z, DELTA, index, v, h)[0][t >= Z].sum(),
        "hazard": rate,
        "hazard_dindex": slope[0],
    }
    assert_allclose(found[list(expected)], list(expected.values()), rtol=1e-8)
    g = reference.efficient_weight(Z, DELTA, index, h, 0.2)(np.array([t]), np.array([[v]]))
    m, m_1, m_2, m_12 = found[["mrl", "mrl_dtime", "mrl_dindex", "mrl_dtime_dindex"]]
    assert g.item() == pytest.approx(m_12 / (m_1 + 1) - m_2 / m)


@pytest.mark.parametrize("variance", ["corrected", "published"])
def test_the_errors_of_remaining_life_are_theorem_3s(kernel, variance):
    published = variance == "published"
    # With no index every subject has full weight, and only Greenwood's form differs.
    plain = (
        MRLRegression(Z, None, DELTA).fit().get_prediction(DATA[:1], 0.3, tau=1, variance=variance)
    )
    paper = reference.mean_residual_life(Z, DELTA, 0 * Z, 0.3, 0, 1, 1, published)
    assert_allclose([plain.predicted_mean[0], plain.se_mean[0] ** 2], paper, rtol=0.02)
    index, h = index_and_width(kernel)
    local = kernel.get_prediction(index=[0], times=0.3, tau=1, variance=variance)
    paper = reference.mean_residual_life(Z, DELTA, index, 0.3, 0, 1, h, published)
    assert_allclose(
        [local.predicted_mean[0], local.se_mean[0]], [paper[0], paper[1] ** 0.5], rtol=0.1
    )


def test_it_is_short_and_refuses_what_it_cannot_do():
    assert len(inspect.getsource(reference).splitlines()) < 300
    for arguments in ((Z, DELTA + 1, X), (Z[1:], DELTA, X), (Z, DELTA, X * np.nan), (Z, DELTA, Z)):
        with pytest.raises(InputError):
            reference.fit(*arguments)
