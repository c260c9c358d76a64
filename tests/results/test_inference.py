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


def test_a_weak_reference_is_shown_only_if_it_is_named(cox_data):
    named = with_reference(cox_data[:150], "x4")
    assert named.interval_method == "fieller" and "as ratios to x4" in str(named.summary())
    assert_allclose(named.conf_int()[1] - named.params, 1.959964 * named.bse, rtol=1e-6)
    summaries = [
        MRLRegression.from_formula(f"Surv(time, event) ~ {terms}", cox_data[:150]).fit().summary()
        for terms in ("x5 + x4 + x1", "x1 + x4 + x5")
    ]
    for first, second in zip(*(each.tables for each in summaries), strict=True):
        assert first.sort_index().equals(second.sort_index()) and first.attrs == second.attrs
    assert "To get these coefficients as params, pass reference='x1'." in summaries[0].notes
    assert "params" not in str(summaries[1])


@pytest.mark.parametrize("reference", ["x1", "x4", "x5"])
def test_no_row_has_a_pvalue_against_its_own_interval(cox_data, reference):
    result = with_reference(cox_data, reference)
    for alpha in np.outer(result.pvalues[result.pvalues > 1e-12], [0.98, 1.02]).ravel():
        for scale in ("ratio", "hazard", "time"):
            frame = result.summary_frame(scale, min(alpha, 0.999)).dropna()
            excludes = frame["ci_lower"] * frame["ci_upper"] > 0
            assert (excludes == (frame["pvalue"] < min(alpha, 0.999))).all()


@pytest.mark.filterwarnings("error::mrlreg.WeakReferenceWarning")
@pytest.mark.parametrize("method", ["smooth", "kernel"])
def test_a_hypothesis_that_needs_no_reference_is_tested_without_one(method):
    formula, colon = "Surv(time, status) ~ rx + node4 + age", mrlreg.datasets.load("colon")
    weak, strong = (
        MRLRegression.from_formula(formula, colon, reference=name).fit(method)
        for name in (None, "node4")
    )
    terms, node4 = weak.test_terms()["pvalue"], pytest.approx(weak.pvalues["node4"], 1e-4, 0)
    assert weak.wald_test("node4 = 0").pvalue == node4
    assert weak.wald_test_terms().table.loc["node4", "pvalue"] == node4
    assert weak.f_test("node4 = 0").fvalue == pytest.approx(weak.tvalues["node4"] ** 2)
    both = weak.wald_test("rx[T.Lev] = 0, rx[T.Lev+5FU] = 0")
    assert both.pvalue == pytest.approx(terms["rx"], 1e-5)
    for asked in ("rx[T.Lev] = rx[T.Lev+5FU]", "node4 = 100 * age"):
        assert weak.wald_test(asked).pvalue == pytest.approx(strong.wald_test(asked).pvalue)
    with pytest.warns(mrlreg.WeakReferenceWarning, match="reference='node4'"):
        single = weak.t_test("node4 = 0")
    assert single.pvalue == node4 and np.isnan(single.conf_int()).all()
    for ask in (
        lambda: weak.bse,
        lambda: weak.f_test("node4 = 2"),
        lambda: weak.t_test_pairwise("rx"),
    ):
        with pytest.warns(mrlreg.WeakReferenceWarning):
            ask()
    with pytest.raises(InputError, match="is the reference"):
        weak.t_test("rx[T.Lev] = 0")


def test_with_two_indices_a_whole_column_is_tested_as_its_term(two_index_fit):
    found = two_index_fit.wald_test("x5_index1 = 0, x5_index2 = 0").statistic
    assert found == pytest.approx(two_index_fit.test_terms()["statistic"]["x5"], 1e-5)
    found = two_index_fit.wald_test("x5_index2 = 0").pvalue
    assert found == pytest.approx(two_index_fit.pvalues["x5_index2"])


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
    assert result.summary().tables[2]["df"].to_dict() == {"age": "1", "karno": "1", "celltype": "3"}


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
    gap = base.params[-2:] - [0.1, 1]
    wald = gap @ np.linalg.solve(base.cov_params().iloc[-2:, -2:], gap)
    assert_allclose(base.wald_test((rows, [0.1, 1])).statistic, wald)
    expected = base.wald_test(rows).statistic
    for hypothesis in (rows, [rows[0] - rows[1], rows[1]], "dose = 0, sex[T.male] = 0"):
        assert_allclose(scaled.wald_test(hypothesis).statistic, expected, rtol=1e-5)
        assert_allclose(scaled.f_test(hypothesis).fvalue, expected / 2, rtol=1e-5)
    assert_allclose(
        scaled.wald_test((rows, [0.1 / unit, 1])).statistic,
        base.wald_test((rows, [0.1, 1])).statistic,
        rtol=1e-5,
    )
