"""Simulations on a user's own covariates."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mrlreg
from mrlreg import InputError, MRLRegression, simulation

DATA = mrlreg.datasets.load("veteran")
FORMULA = "Surv(time, status) ~ age + celltype + karno + prior"
MODEL = MRLRegression.from_formula(FORMULA, DATA, reference="auto")


@pytest.mark.parametrize("truth", ["cox", "loglogistic"])
def test_a_sample_has_the_models_rows_and_follows_the_truth(truth):
    design = simulation.design_like(MODEL, truth)
    assert np.count_nonzero(design.basis == 0) == 2
    own = design.sample(len(DATA), seed=0)["x1"]
    assert_allclose(np.sort(own), np.sort(DATA["karno"] - DATA["karno"].mean()))
    large = design.sample(20_000, seed=1)
    assert large["event"].mean() == pytest.approx(DATA["status"].mean(), abs=0.01)
    index = large[design.columns].to_numpy() @ design.basis
    expected = design.cumhaz(large["time"].to_numpy(), index)
    assert expected.sum() == pytest.approx(large["event"].sum(), rel=0.02)


@pytest.mark.slow
def test_one_call_checks_coverage_under_the_models_names():
    table = simulation.check_coverage(MODEL.fit(), replicates=60)
    assert list(table.index) == [name for name in MODEL.exog_names if name != "karno"]
    assert (table["convergence"] == 1).all()
    assert 0.9 < table["fieller"].mean() < 0.99
    assert table["rejected"][table["true"] == 0].mean() < 0.12 < table["rejected"].max()


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (MRLRegression.from_formula(FORMULA, DATA, groups=DATA.index // 2), "with groups"),
        (MRLRegression.from_formula(FORMULA, DATA, n_indices=2), "one index"),
        (mrlreg.AdditiveMRL.from_formula(FORMULA, DATA), "Pass an MRLRegression"),
    ],
)
def test_what_cannot_be_imitated_is_refused(model, message):
    with pytest.raises(InputError, match=message):
        simulation.check_coverage(model)
