"""Which rows are set aside, and which values get a warning."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mrlreg
from mrlreg import DataWarning, MRLRegression, datasets
from mrlreg._core.data.outliers import outlying_rows
from mrlreg._core.data.sample import Sample

from ..helpers import FORMULA, clinic, round_trip


def outlying(values):
    time = np.arange(len(values), dtype=float)
    return np.flatnonzero(outlying_rows(Sample.from_unsorted(time, time >= 0, values[:, None])[0]))


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.lognormal(0, 2, 2000),
        lambda rng: rng.pareto(1.5, 2000),
        lambda rng: rng.standard_t(2, 2000),
        lambda rng: rng.lognormal(3, 1, 2000) * (rng.random(2000) < 0.051),
        lambda rng: rng.negative_binomial(0.1, 0.05, 2000) * 1.0,
    ],
)
def test_a_long_tail_and_a_mostly_zero_dose_are_kept(draw):
    rng = np.random.default_rng(0)
    assert sum(len(outlying(draw(rng))) > 0 for _ in range(100)) <= 2


@pytest.mark.parametrize(
    ("usual", "mistakes"),
    [
        (lambda rng: rng.normal(60, 10, 500).round(), [999, 999, 999, -999]),
        (lambda rng: rng.lognormal(0, 1, 500), [9999]),
        (lambda rng: rng.integers(0, 2, 500) * 1.0, [99]),
        (lambda rng: rng.uniform(5, 20, 500) * (rng.random(500) < 0.1), [9999]),
    ],
)
def test_codes_for_missing_values_are_set_aside(usual, mistakes):
    values = np.append(mistakes, usual(np.random.default_rng(0)))
    assert list(outlying(values)) == list(range(len(mistakes)))


@pytest.mark.parametrize(
    "terms", ["dose", "np.log1p(dose)", "dose * sex", "dose * C(sex, Treatment('male'))"]
)
def test_the_formula_does_not_change_who_is_fitted(terms):
    data = clinic()
    data.loc[5, "dose"] = 9999
    with pytest.warns(DataWarning, match="leaves out 1 row in which 'dose'"):
        result = MRLRegression.from_formula(f"Surv(time, event) ~ age + {terms}", data).fit()
    assert list(result.set_aside) == [5] and result.warnings == round_trip(result).warnings
    assert round_trip(result, remove_data=True).summary().facts["Rows set aside"] == "1"


@pytest.mark.filterwarnings("ignore:The most extreme value of 'kappa'")
def test_a_spline_keeps_the_sickest_patients():
    formula = "Surv(futime, death) ~ age + bs(kappa, df=4)"
    result = MRLRegression.from_formula(formula, datasets.load("flchain")).fit()
    life = result.predict({"age": 70, "kappa": [1, 10]}, tau=3650)[0]
    assert result.set_aside.empty and life[1] < 0.6 * life[0]


@pytest.mark.parametrize("first", [4, 5])
def test_a_dose_that_one_in_twenty_takes_keeps_its_effect(first):
    rng, n = np.random.default_rng(0), 2000
    dose = np.where(np.arange(n) < 104, rng.lognormal(3, 1, n).round(1), 0)
    data = pd.DataFrame({"x": rng.normal(size=n), "dose": dose})[first:]
    life = rng.exponential(10 * np.exp(-0.3 * data["x"] - 0.015 * data["dose"]))
    result = MRLRegression(np.minimum(life, 12), data, life < 12).fit()
    assert result.set_aside.empty and result.pvalues["dose"] < 0.001


@pytest.mark.parametrize("model", [MRLRegression, mrlreg.RestrictedMRL])
def test_an_age_of_300_is_named_and_leaves_the_other_effects_alone(model):
    data, formula = (
        datasets.load("mgus2").dropna(subset="hgb"),
        "Surv(futime, death) ~ sex + age + hgb",
    )
    clean = model.from_formula(formula, data).fit().summary_frame()
    data.loc[data.query("death == 0 and futime > 200").index[0], "age"] = 300
    with pytest.warns(DataWarning, match="most extreme value of 'age' moves the fit by itself"):
        typo = model.from_formula(formula, data).fit().summary_frame()
    assert_allclose(typo["estimate"], clean["estimate"], rtol=0.1)


def test_a_far_value_that_moves_nothing_gets_no_warning():
    data = clinic()
    data.loc[data["time"].idxmin(), "age"] = 160
    assert not MRLRegression.from_formula(FORMULA, data).fit().warnings


@pytest.mark.filterwarnings("ignore:The most extreme value of 'lab'")
@pytest.mark.filterwarnings("ignore::mrlreg.ExtrapolationWarning")
@pytest.mark.parametrize("method", ["fit", "fit_regularized"])
@pytest.mark.parametrize("seed", [1, 5])
def test_the_end_of_a_long_tail_is_kept_but_does_not_steer_the_index(method, seed):
    rng, n = np.random.default_rng(seed), 500
    data = pd.DataFrame({"arm": rng.integers(0, 2, n), "lab": rng.lognormal(0, 2, n)})
    hazard = np.exp(-0.5 * data["arm"]) * data["lab"] ** 0.6
    life = rng.exponential(1 / hazard)
    data = data.assign(time=np.minimum(life, 2), event=life < 2, site=np.arange(n) % 25)
    raw, logged, stratified = (
        getattr(MRLRegression.from_formula(f"Surv(time, event) ~ arm + {lab}", data), method)()
        for lab in ("lab", "np.log(lab)", "lab + strata(site)")
    )
    errors = raw.predict(data, tau=1)[0] + np.expm1(-hazard) / hazard
    assert raw.converged and raw.set_aside.empty and np.sqrt(np.mean(errors**2)) < 0.12
    assert "far out in a long tail" in " ".join(round_trip(stratified).summary().notes)
    assert "long tail" not in " ".join(logged.summary().notes)


def test_a_model_that_sets_nothing_aside_warns_of_a_repeated_code():
    data = clinic()
    data.loc[[3, 4, 5], "age"] = 999
    with pytest.warns(DataWarning, match="most extreme value of 'age'"):
        mrlreg.RestrictedMRL.from_formula(FORMULA, data).fit()
