"""What is particular to the proportional and additive models."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mrlreg
from mrlreg import AdditiveMRL, InputError, ProportionalMRL, simulation

from ..helpers import FORMULA, clinic


@pytest.mark.parametrize(
    ("estimator", "name"),
    [
        ("proportional", "proportional_mrl"),
        ("ipcw", "proportional_mrl"),
        ("additive", "additive_mrl"),
    ],
)
def test_coefficients_under_the_true_model(estimator, name):
    design = simulation.get_design(name)
    result = simulation.fit_sample(
        design, design.sample(20_000, seed=1), estimator, cov_type="none"
    )
    assert result.converged
    assert_allclose(result.params, design.basis[:, 0], atol=0.13)


def test_delayed_entry_removes_the_bias_of_truncation():
    design = simulation.get_design("additive_mrl")
    data = design.sample(20_000, seed=2)
    data = data.assign(entry=(data.index % 3 > 0) * (1 + 2 * data["x1"])).query("time > entry")
    entered = AdditiveMRL.from_formula(design.formula.replace("(time", "(entry, time"), data).fit()
    assert np.abs((entered.params - design.basis[:, 0]) / entered.bse).max() < 3
    assert AdditiveMRL.from_formula(design.formula, data).fit().params["x1"] > 1.4


def test_effects_are_ratios_or_time_units():
    data = clinic()
    pair = data.iloc[[0, 0]].assign(sex=["female", "male"])
    proportional, additive = (
        model.from_formula(FORMULA, data).fit() for model in (ProportionalMRL, AdditiveMRL)
    )
    female, male = proportional.predict(pair, [0, 200]).to_numpy()
    assert_allclose(male / female, np.exp(proportional.params["sex[T.male]"]))
    assert (
        proportional.summary().tables[2].loc["sex[T.male]", "ratio"] == f"{male[0] / female[0]:.4f}"
    )
    assert_allclose(
        np.diff(additive.predict(pair, [0, 200]), axis=0), additive.params["sex[T.male]"]
    )
    assert "in time units" in str(additive.summary())


@pytest.mark.parametrize("model", [ProportionalMRL, AdditiveMRL])
def test_the_bootstrap_agrees_with_the_sandwich(model):
    built, new = model.from_formula(FORMULA, clinic(800)), clinic()[:3]
    sandwich, bootstrap = built.fit(), built.fit(cov_type="bootstrap")
    assert_allclose(bootstrap.bse, sandwich.bse, rtol=0.2)
    assert_allclose(
        *(fit.get_prediction(new, 100, tau=700).se_mean for fit in (bootstrap, sandwich)), rtol=0.25
    )


@pytest.mark.parametrize("model", [ProportionalMRL, AdditiveMRL])
def test_short_follow_up_warns(model):
    with pytest.warns(mrlreg.FollowUpWarning, match=r"ends with \d+% still alive"):
        result = model.from_formula(
            "Surv(np.minimum(time, 300), event * (time < 300)) ~ age", clinic()
        ).fit()
    assert "still alive" in str(result.summary())


def test_what_a_method_cannot_do_is_refused_by_name():
    data = clinic().assign(entry=0.5)
    with pytest.raises(InputError, match="'ipcw' does not support delayed entry"):
        ProportionalMRL.from_formula("Surv(entry, time, event) ~ age", data).fit(method="ipcw")
    with pytest.raises(InputError, match="'bootstrap', 'none'; got 'sandwich'"):
        ProportionalMRL.from_formula(FORMULA, data).fit(method="ipcw", cov_type="sandwich")
    with pytest.raises(InputError, match="Pass n_indices= to MRLRegression"):
        AdditiveMRL.from_formula(FORMULA, data, n_indices=2)
    with pytest.raises(InputError, match="'information' does not support groups"):
        mrlreg.MRLRegression.from_formula(FORMULA, data, groups=data.index).fit(
            cov_type="information"
        )
