"""Predictions, marginal effects and diagnostics against known truths."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.duration.survfunc import SurvfuncRight

import mrlreg
from mrlreg import InputError, MRLRegression, simulation
from mrlreg._core.data.sample import Sample
from mrlreg._core.survival.concordance import concordance

from ..helpers import FORMULA, clinic

CASES = [
    ("semiparametric", "cox"),
    ("proportional", "proportional_mrl"),
    ("ipcw", "proportional_mrl"),
    ("additive", "additive_mrl"),
]


@pytest.fixture(scope="module", params=CASES, ids=lambda case: case[0])
def large(request):
    estimator, name = request.param
    design = simulation.get_design(name)
    data = design.sample(8000, seed=3)
    options = {"cov_kwds": {"n_boot": 40}} if estimator == "ipcw" else {}
    new = data.iloc[
        np.argsort(data[design.columns].to_numpy() @ design.basis[:, 0])[[2000, 4000, 6000]]
    ]
    return design, simulation.fit_sample(design, data, estimator, **options), new


@pytest.mark.parametrize("which", ["mrl", "survival", "cumhaz", "hazard"])
def test_predictions_are_near_the_truth(large, which):
    design, result, new = large
    index, times = new[design.columns].to_numpy() @ design.basis, np.array([0.3, 0.7])
    survival = design.true_survival(times, index)
    truth = {
        "mrl": design.true_mrl(times, index, 1.5),
        "survival": survival,
        "cumhaz": -np.log(survival),
        "hazard": np.log(survival / design.true_survival(times + 1e-6, index)) / 1e-6,
    }[which].ravel()
    with nullcontext() if which == "mrl" else pytest.warns(mrlreg.UnusedArgumentWarning):
        frame = result.get_prediction(new, times, tau=1.5, which=which).summary_frame()
    assert (np.abs(frame["mean"] - truth) < 4 * frame["mean_se"]).all()
    assert (frame["mean_se"] < 0.2 * truth).all()
    assert_allclose(
        frame["tail_mass"], (design.true_survival(1.5, index) / survival).ravel(), atol=0.07
    )


def test_marginal_effects_are_near_the_truth(large):
    design, result, _ = large
    index = (result.model.exog @ design.basis)[result.model.endog > 0.2][:1500]
    slope = (
        design.true_mrl(0.2, index + 1e-4, 1.5) - design.true_mrl(0.2, index, 1.5)
    ).mean() / 1e-4
    effects = result.get_margeff(0.2, tau=1.5)
    assert (np.abs(effects.margeff - slope * design.basis[:, 0]) < 4 * effects.margeff_se).all()
    assert effects.margeff_se.max() < 0.1 * abs(slope)


def test_diagnostics_pass_a_true_model_on_new_data(large):
    design, result, _ = large
    new = design.sample(4000, seed=9)
    new = new[np.abs(new[design.columns] @ design.basis[:, 0]) < 3]
    exog = new[design.columns].to_numpy()
    sample = Sample.from_unsorted(new["time"].to_numpy(), new["event"].to_numpy(), exog)[0]
    true_concordance = concordance(
        sample, design.true_mrl(0, sample.exog @ design.basis, 1.5)[:, 0]
    )
    table = result.calibration(new, tau=1.5)
    assert table["n"].sum() == len(new)
    assert (np.abs(table["predicted"] - table["observed"]) < 5 * table["observed_se"]).all()
    assert result.concordance(new, tau=1.5) == pytest.approx(true_concordance, abs=0.01)
    residuals = result.martingale_residuals(new)
    assert residuals.index.equals(new.index)
    assert abs(residuals.mean()) < 0.06
    assert residuals.max() <= 1


def test_residuals_reveal_a_left_out_covariate(cox_data):
    residuals = (
        MRLRegression.from_formula("Surv(time, event) ~ x1 + x3", cox_data).fit().resid_martingale
    )
    assert abs(residuals.corr(cox_data["x1"])) < 0.05
    assert residuals.corr(cox_data["x2"]) < -0.25


def test_layouts_agree(model):
    data = clinic()
    result, new = (
        model.from_formula(FORMULA, data).fit(),
        data.iloc[[9, 2, 5]].assign(so_far=[100, 0, 100]),
    )
    wide = result.predict(new, [0, 100], tau=700)
    assert wide.index.tolist() == [9, 2, 5]
    assert wide.columns.tolist() == [0, 100]
    frame = result.get_prediction(new, [0, 100], tau=700).summary_frame()
    assert frame.columns.tolist() == [
        "time",
        "mean",
        "mean_se",
        "mean_ci_lower",
        "mean_ci_upper",
        "tail_mass",
    ]
    assert frame.index.tolist() == [9, 9, 2, 2, 5, 5]
    assert_allclose(frame["mean"], wide.to_numpy().ravel())
    assert frame.eval("0 < mean_ci_lower < mean < mean_ci_upper <= 700 - time").all()
    assert_allclose(
        result.get_prediction(new, survived="so_far", tau=700).summary_frame(),
        frame.iloc[[1, 2, 5]],
    )
    assert_allclose(
        result.predict(new, survived=new["so_far"], tau=700), frame["mean"].iloc[[1, 2, 5]]
    )
    assert_allclose(result.predict(new[:1], [0, 100], tau=700), wide[:1])
    by_index = result.get_prediction(index=result.transform(new), times=[0, 100], tau=700)
    assert_allclose(by_index.predicted_mean, frame["mean"])
    assert not np.allclose(by_index.se_mean, frame["mean_se"])
    assert (
        result.predict(survived=[np.nan] + [0] * 239, tau=700).isna().tolist()
        == [True] + [False] * 239
    )


def test_bands_are_wider_than_intervals_and_narrower_than_bonferroni(model):
    prediction = (
        model.from_formula(FORMULA, clinic())
        .fit()
        .get_prediction(clinic()[:2], np.arange(0, 300, 30), tau=700)
    )
    pointwise, band, bonferroni = (
        np.diff(prediction.conf_int(*a)) for a in ((0.05,), (0.05, True), (0.005,))
    )
    assert (1.05 * pointwise < band).all()
    assert (band < bonferroni).all()


def test_survival_is_monotone_and_remaining_life_is_its_area(cox_data, cox_fit):
    times = np.linspace(0, 1, 2001)
    survival = cox_fit.predict(cox_data[:5], times, which="survival").to_numpy()
    assert (np.diff(survival) <= 1e-12).all()
    assert_allclose(
        cox_fit.predict(cox_data[:5], tau=1)[0], np.trapezoid(survival, times), rtol=2e-3
    )


def test_the_marginal_curve_is_kaplan_meier(model):
    data = clinic()
    curve = SurvfuncRight(data["time"], data["event"])
    result = model.from_formula("Surv(time, event) ~ 1", data).fit()
    area = np.diff([0, *curve.surv_times, result.tau]) @ [1, *curve.surv_prob]
    assert_allclose(result.predict(data[:2]), area)
    assert "Subjects" in str(result.summary())
    assert result.test_terms().empty
    assert result.get_margeff().summary_frame().empty
    if model is MRLRegression:
        found = result.get_prediction(data[:1], curve.surv_times[:50], which="survival")
        assert_allclose(found.predicted_mean, curve.surv_prob[:50])
        assert_allclose(found.se_mean, curve.surv_prob_se[:50])


def test_later_times_are_answered_when_nobody_is_at_risk_early():
    design = simulation.get_design("loglogistic")
    data = (
        design.sample(6000, seed=1)
        .assign(entry=lambda d: 0.5 + 0.3 * (d["x5"] > 0))
        .query("time > entry")
    )
    # The only subject at risk early dies, which takes a product-limit curve to zero.
    data.loc[-1] = dict.fromkeys(data.columns, 0.0) | {"entry": 0.1, "time": 0.2, "event": 1}
    formula = design.formula.replace("(time", "(entry, time")
    result = MRLRegression.from_formula(formula, data).fit()
    with pytest.warns(mrlreg.ExtrapolationWarning, match="ask for a later time"):
        frame = result.get_prediction(data.loc[[-1]], [0, 0.9], tau=2).summary_frame()
    assert np.isnan(frame["mean"].iloc[0])
    assert (
        abs(frame["mean"].iloc[1] - design.true_mrl(0.9, 0, 2).item())
        < 3 * frame["mean_se"].iloc[1]
        < 0.1
    )
    with pytest.raises(InputError, match=r"delayed entry nobody is at risk just after time 0\.2"):
        mrlreg.ProportionalMRL.from_formula(formula, data).fit()


def test_a_short_life_is_not_carried_to_a_far_horizon():
    design = simulation.get_design(2)
    result = simulation.fit_sample(design, design.sample(500, seed=1))
    assert_allclose(result.predict(index=[-0.5]), design.true_mrl(0, -0.5), rtol=0.12)


def test_extrapolation_past_similar_subjects_is_announced():
    data = clinic(600)
    data = data.assign(
        event=data["event"].mask((data["age"] < 55) & (data["time"] > 50), 0),
        time=data["time"].mask(data["age"] < 55, data["time"].clip(upper=50)),
    )
    result = MRLRegression.from_formula("Surv(time, event) ~ age", data).fit()
    with pytest.warns(mrlreg.ExtrapolationWarning, match="over a quarter"):
        result.predict({"age": 42}, tau=600)


def test_derivatives_are_in_units_of_the_reported_index(two_index_fit):
    point, step = np.array([0.5, -0.3]), 1e-5
    frame = two_index_fit.derivatives(index=[point, point + np.array([0, step])], times=0.2, tau=2)
    for name in ("cumhaz", "hazard", "mrl", "mrl_dtime"):
        assert_allclose(
            frame[name].diff().iloc[1] / step, frame[f"{name}_dindex2"].iloc[0], rtol=1e-3
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tau": 1e6}, "past the end of follow-up"),
        ({"tau": 0}, "positive"),
        ({"times": [-1]}, "negative"),
        ({"times": [np.nan]}, "no missing value"),
        ({"times": pd.Timedelta(days=1)}, "time unit is not known"),
        ({"times": 1, "survived": 1}, "not both"),
        ({"survived": [1, 2]}, "2 values"),
        ({"which": "mean"}, "which must be one of"),
        ({"which": "survival", "variance": "published"}, "only to which='mrl'"),
        ({"horizon": 1}, "no option 'horizon'"),
    ],
)
def test_refused_prediction_options(options, message):
    data = clinic().assign(event=lambda d: d["event"] * (d["time"] < 1000))
    with pytest.raises(InputError, match=message):
        MRLRegression.from_formula(FORMULA, data).fit().get_prediction(data[:3], **options)


def test_marginal_effects_follow_a_covariate_through_its_terms():
    data = clinic()
    formula = "Surv(time, event) ~ age + I((age - 50) ** 2) + C(sex, Treatment('male'))"
    result = mrlreg.AdditiveMRL.from_formula(formula, data).fit()
    slope = result.params.iloc[0] + 2 * result.params.iloc[1] * (data["age"] - 50).mean()
    effects = result.get_margeff()
    assert effects.margeff.to_dict() == pytest.approx(
        {"age": slope, "sex[T.female]": result.params.iloc[2]}, rel=1e-5
    )
    assert_allclose(effects.margeff_se.iloc[1], result.bse.iloc[2])


@pytest.mark.slow
def test_distance_correlation_matches_the_double_centred_definition(cox_data, cox_fit):
    def centred(x):
        gaps = np.abs(x[:, None] - x)
        return gaps - gaps.mean(axis=0) - gaps.mean(axis=1)[:, None] + gaps.mean()

    index = cox_fit.transform()["index1"]
    a, b = centred(index.to_numpy()), centred(index.to_numpy() ** 2)
    found = cox_fit.test_dependence(index**2).iloc[0]
    assert_allclose(
        found["distance_correlation"] ** 2,
        (a * b).mean() / np.sqrt((a * a).mean() * (b * b).mean()),
    )
    assert found["pvalue"] < 1e-6
    unrelated = cox_data.assign(noise=np.random.default_rng(0).random(len(cox_data)))
    assert cox_fit.test_dependence("noise", unrelated)["pvalue"].item() > 0.05


@pytest.mark.parametrize("which", ["mrl", "survival", "hazard"])
@pytest.mark.parametrize("terms", ["1", "age + dose"])
def test_many_own_times_on_a_local_curve_get_the_answers_of_a_few(terms, which):
    data = clinic(3000).assign(
        site=lambda d: d.index // 4, day=lambda d: d["time"].clip(upper=900) / 2
    )
    formula = f"Surv(time, event) ~ {terms}"
    result = mrlreg.MRLRegression.from_formula(formula, data, groups="site").fit(curve="local")
    many, few = (
        result.get_prediction(
            rows, survived="day", which=which, tau=600 if which == "mrl" else None
        )
        for rows in (data, data[:20])
    )
    assert_allclose(many.predicted_mean[:20], few.predicted_mean, rtol=0.005)
    assert_allclose(many.se_mean[:20], few.se_mean, rtol=0.03)
    assert not np.array_equal(many.se_mean[:20], few.se_mean)


@pytest.mark.parametrize("groups", [None, "dose"])
def test_the_number_of_times_asked_for_changes_no_error(groups):
    result = mrlreg.MRLRegression.from_formula(FORMULA, clinic(), groups=groups).fit()
    times = np.linspace(0, 500, 150)
    errors = [result.get_prediction(clinic()[:1], times[:k], tau=600).se_mean for k in (1, 10, 150)]
    assert_allclose(errors[1][:1], errors[0], rtol=1e-9)
    assert_allclose(errors[2][:10], errors[1], rtol=1e-9)
