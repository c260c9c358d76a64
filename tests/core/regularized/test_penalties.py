"""Penalised steps against their defining conditions, and against refitting."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from mrlreg._core.data.whitening import WhitenedSample
from mrlreg._core.regularized.fit import Standardised
from mrlreg._core.regularized.penalty import Penalty, Quadratic, ridge_from_data
from mrlreg._core.regularized.search import Search
from mrlreg._core.survival.cox import ridge_cox

from ...helpers import untied_sample


def quadratic(d):
    rng = np.random.default_rng(0)
    root = rng.standard_normal((30, 8))
    return Quadratic(root.T @ root, 12 * rng.standard_normal(8), d, 1.0)


def cox_path(rows, rule):
    return Search(rows, lambda: None).run(np.zeros((rows.exog.shape[1], 1)), True, rule, 100)


@pytest.mark.parametrize("d", [1, 2])
@pytest.mark.parametrize("l1_ratio", [0.6, 1])
def test_the_elastic_net_meets_its_optimality_conditions(d, l1_ratio):
    loss, strength = quadratic(d), 12 / l1_ratio
    params = Penalty(strength, l1_ratio).maximum(loss, np.zeros(8))[0]
    pull = (loss.pull - loss.information @ params - strength * (1 - l1_ratio) * params).reshape(
        d, -1
    )
    params = params.reshape(d, -1)
    length = np.linalg.norm(params, axis=0)
    kept = length > 0
    assert 0 < kept.sum() < len(kept)
    assert_allclose(pull[:, kept], strength * l1_ratio * params[:, kept] / length[kept], atol=1e-4)
    assert (np.linalg.norm(pull[:, ~kept], axis=0) <= strength * l1_ratio).all()


def test_the_ridge_maximises_the_marginal_likelihood():
    loss = quadratic(1)

    def deviance(strength):
        covariance = loss.information + loss.information @ loss.information / strength
        return np.linalg.slogdet(covariance)[1] + loss.pull @ np.linalg.solve(covariance, loss.pull)

    best = optimize.minimize_scalar(deviance, bounds=(0.01, 200)).x
    assert ridge_from_data(loss).strength == pytest.approx(best, 1e-3)


def test_with_cox_link_the_fit_is_ridge_cox():
    rows = Standardised.of(untied_sample(400, 6))[0]
    state = cox_path(rows, ridge_from_data)
    assert state.converged
    assert_allclose(state.params[:, 0], ridge_cox(rows.sample, rows.exog), atol=0.01)


def test_a_rows_influence_is_what_leaving_it_out_changes():
    rows, penalty = Standardised.of(untied_sample(150, 6))[0], Penalty(10, 0)
    state, chosen = cox_path(rows, lambda _: penalty), np.arange(5, 150, 10)
    changes = []
    for row in chosen:
        others = WhitenedSample(rows.sample, np.delete(np.arange(150), row), rows.whitening)
        changes.append(rows.exog[row] @ (state.params - cox_path(others, lambda _: penalty).params))
    influence = state.around.own_influence(penalty, state.params)[chosen]
    assert np.linalg.norm(influence - changes) < 0.2 * np.linalg.norm(changes)
