"""Fieller intervals, the covariances, and tests that ignore units."""

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import mrlreg
from mrlreg import InputError, MRLRegression, plots, simulation

from ..helpers import FORMULA, clinic

pytestmark = pytest.mark.filterwarnings("ignore::mrlreg.WeakReferenceWarning")


def with_reference(data, reference):
    formula = simulation.DESIGNS["cox"].formula
    return MRLRegression.from_formula(formula, data, reference=reference).fit()


def test_fieller_limits_invert_test_terms(cox_data):
    result = with_reference(cox_data, "x4")
    pvalue = result.test_terms()["pvalue"]["x5"]
    assert_allclose(result.conf_int(pvalue, "fieller").loc["x5"].abs().min(), 0, atol=1e-6)


def test_swapping_the_reference_inverts_the_limits(cox_data, cox_fit):
    swapped = with_reference(cox_data, "x4").conf_int(method="fieller").loc["x1"]
    assert_allclose(1 / swapped[::-1], cox_fit.conf_int(method="fieller").loc["x4"], rtol=1e-6)


def test_a_strong_reference_keeps_wald(cox_fit, two_index_fit):
    for result in (cox_fit, two_index_fit):
        assert "as ratios to x1" in str(result.summary())
        gaps = (result.conf_int(method="fieller") - result.conf_int()).abs().max(axis=1)
        assert (gaps < 0.6 * result.bse).all()


def test_a_weak_reference_changes_the_summary_and_nothing_else(cox_data):
    result = with_reference(cox_data[:150], "x4")
    summary = result.summary()
    assert result.interval_method == "fieller"
    table, hazard = summary.tables[0], result.summary_frame("hazard")
    assert "log hazard scale" in summary.title
    assert_allclose(table.iloc[:, -2:].astype(float), hazard.iloc[:, 2:4], rtol=1e-3, atol=1e-4)
    assert_allclose(hazard["estimate"].drop("x4") / hazard["estimate"]["x4"], result.params)
    assert_allclose(table["z"].astype(float) ** 2, result.test_terms()["statistic"], 0.01, 0.01)
    assert_allclose(result.conf_int()[1] - result.params, 1.959964 * result.bse, rtol=1e-6)


def test_a_reference_with_no_effect_gives_no_bounds(cox_data):
    result = with_reference(cox_data, "x5")
    assert (result.conf_int(method="fieller") == [-np.inf, np.inf]).all(axis=None)
    assert "inf" not in str(result.summary()) + str(result.summary(scale="ratio")).replace(
        "conf_int", ""
    )
    figure = plots.plot_coefficients(result)
    assert len(figure.axes[0].get_yticks()) == 6 and "log hazard" in figure.axes[0].get_xlabel()
    pyplot.close(figure)


def test_a_term_with_several_columns_has_a_test_of_its_own():
    data = mrlreg.datasets.load("veteran")
    result = MRLRegression.from_formula("Surv(time, status) ~ age + karno + celltype", data).fit()
    assert result.summary().tables[1]["df"].to_dict() == {"celltype": "3"}


def test_methods_of_conf_int(model):
    result = model.from_formula(FORMULA, clinic()).fit()
    same = result.conf_int(method="fieller").equals(result.conf_int())
    assert same == (model is not MRLRegression)
    with pytest.raises(InputError, match="'wald', 'fieller'"):
        result.conf_int(method="profile")


def test_with_many_events_the_guard_leaves_the_sandwich_alone(model):
    built = model.from_formula(
        "Surv(time, event) ~ x1 + x2 + x3", simulation.DESIGNS["cox"].sample(3000, 0.05, 1)
    )
    assert_allclose(built.fit().bse, built.fit(cov_type="plain").bse, rtol=0.02)


@pytest.mark.filterwarnings("ignore::mrlreg.IdentificationWarning")
def test_predictions_and_effects_carry_the_guard(model):
    data = clinic().assign(rare=np.arange(240) < 2)
    built = model.from_formula(FORMULA + " + rare", data)
    corrected_sandwich, plain = (
        [
            fit.bse["rare"],
            fit.get_margeff(tau=600).margeff_se["rare"],
            fit.get_prediction(data[:1], tau=600).se_mean[0],
        ]
        for fit in (built.fit(), built.fit(cov_type="plain"))
    )
    assert (np.divide(corrected_sandwich, plain) > 1.2).all()


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_joint_tests_ignore_units(model, unit):
    data = clinic()
    base, scaled = (
        model.from_formula(FORMULA, data.assign(dose=data["dose"] * by)).fit() for by in (1, unit)
    )
    rows = np.eye(len(base.params))[-2:]
    expected = base.params[-2:] @ np.linalg.solve(
        base.cov_params().iloc[-2:, -2:], base.params[-2:]
    )
    for hypothesis in (rows, [rows[0] - rows[1], rows[1]], "dose = 0, sex[T.male] = 0"):
        assert_allclose(scaled.wald_test(hypothesis).statistic, expected, rtol=1e-5)
        assert_allclose(scaled.f_test(hypothesis).fvalue, expected / 2, rtol=1e-5)
    assert_allclose(
        scaled.wald_test((rows, [0.1 / unit, 1])).statistic,
        base.wald_test((rows, [0.1, 1])).statistic,
        rtol=1e-5,
    )
