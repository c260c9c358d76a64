"""The test of whether a Cox model would do."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mrlreg import InputError, MRLRegression, simulation

from ..helpers import FORMULA, clinic


def pvalues(name, count):
    def task(data):
        fit = simulation.fit_sample(name, data, maxiter=0, cov_type="none")
        return fit.test_proportional_hazards()["pvalue"]

    return np.array(simulation.replicate(task, name, 500, replicates=count, progress=False))


@pytest.mark.slow
def test_p_values_are_about_uniform_under_a_cox_model():
    found = pvalues("cox", 100)
    assert np.mean(found < 0.05) <= 0.1 and 0.4 < found.mean() < 0.6


@pytest.mark.parametrize("name", ["crossing", "u_shaped", "loglogistic"])
def test_other_truths_are_found(name):
    assert np.median(pvalues(name, 5)) < 0.01


def test_units_order_and_the_fit_change_nothing(model):
    data = clinic()
    base = MRLRegression.from_formula(FORMULA, data).fit().test_proportional_hazards()
    changed = data.assign(age=5 - 1e4 * data["age"], time=data["time"] / 365)
    other = model.from_formula("Surv(time, event) ~ age + sex + dose", changed).fit()
    assert list(base.index) == ["statistic", "df", "pvalue"] and base["df"] == 6
    assert_allclose(other.test_proportional_hazards(), base, rtol=1e-6)


def test_one_binary_column_can_only_change_with_time():
    fit = MRLRegression.from_formula("Surv(time, event) ~ sex", clinic()).fit()
    assert fit.test_proportional_hazards()["df"] == 2


def test_it_needs_covariates():
    with pytest.raises(InputError, match="no covariates"):
        MRLRegression.from_formula(
            "Surv(time, event) ~ 1", clinic()
        ).fit().test_proportional_hazards()


@pytest.mark.simulation
@pytest.mark.parametrize("in_weeks", [False, True])
def test_a_balanced_trial_of_forty_keeps_the_size(in_weeks):
    rng, arm, found = np.random.default_rng(0), np.repeat([0, 1], 20), []
    for _ in range(200):
        life = rng.exponential(np.where(arm, 10, 20))
        result = MRLRegression(np.ceil(life) if in_weeks else life, arm).fit(cov_type="none")
        found.append(result.test_proportional_hazards())
    # The square of a balanced dummy is constant, and must not count as a term.
    assert {test["df"] for test in found} == {2}
    assert 0.01 <= np.mean([test["pvalue"] < 0.05 for test in found]) <= 0.075
