"""Windows, quantiles, conditional survival, and the smooth curve on real data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mrlreg
from mrlreg import ExtrapolationWarning, InputError, MRLRegression, simulation

from ..helpers import FORMULA, clinic

DATA = clinic(400)
NEW = DATA[:3].assign(so_far=[10, 80, 45])
VETERAN = mrlreg.datasets.load("veteran")


@pytest.fixture(
    scope="module", params=["smooth", "local", "clustered", "regularized", "proportional"]
)
def result(request):
    if request.param == "proportional":
        return mrlreg.ProportionalMRL.from_formula(FORMULA, DATA).fit()
    if request.param == "clustered":
        return MRLRegression.from_formula(FORMULA, DATA, groups=DATA.index // 2).fit(curve="local")
    model = MRLRegression.from_formula(FORMULA, DATA)
    return (
        model.fit_regularized()
        if request.param == "regularized"
        else model.fit(curve=request.param)
    )


@pytest.fixture(scope="module")
def rotterdam():
    formula = "Surv(dtime, death) ~ nodes + age + C(grade) + np.log1p(pgr)"
    return MRLRegression.from_formula(formula, mrlreg.datasets.load("rotterdam")).fit()


def women(nodes):
    return pd.DataFrame({"nodes": nodes, "age": 55, "grade": 3, "pgr": 40})


def test_more_nodes_do_not_bring_much_longer_life(rotterdam):
    life = rotterdam.predict(women(range(25)), tau=3650)[0]
    assert life.diff().clip(lower=0).sum() < 0.15 * np.ptp(life)


def test_just_outside_the_data_the_interval_is_wide(rotterdam):
    with pytest.warns(ExtrapolationWarning, match="is extrapolated"):
        inside, outside = rotterdam.get_prediction(women([10, 42]), tau=3650).se_mean
    assert outside > 2.5 * inside
    with pytest.warns(ExtrapolationWarning, match="far outside"):
        assert rotterdam.predict(women([300]), tau=3650).isna().all(axis=None)


def test_the_smooth_curve_is_nearer_the_truth_than_the_local_one():
    design = simulation.get_design("cox")
    new = design.sample(200, seed=99)[design.columns]
    new = new[np.abs(new.to_numpy() @ design.basis[:, 0]) < 2.5]
    truth, errors = design.true_mrl(0, new @ design.basis, 1.5), []
    for seed in range(5):
        data = design.sample(500, seed=seed)
        fits = (simulation.fit_sample(design, data, curve=curve) for curve in ("smooth", "local"))
        errors.append([np.mean((fit.predict(new, tau=1.5) - truth) ** 2) for fit in fits])
    smooth, local = np.sqrt(np.mean(errors, axis=0))
    assert smooth < 0.9 * local


def test_a_window_is_a_horizon_that_moves(result):
    moving = result.get_prediction(NEW, [0, 150], window=300).summary_frame()
    assert moving.attrs == {"window": 300}
    for time in (0, 150):
        fixed = result.get_prediction(NEW, time, tau=time + 300).summary_frame()
        assert_allclose(moving[moving["time"] == time], fixed, rtol=1e-7)
    own = result.predict(NEW, survived="so_far", window=300)
    assert own.iloc[1] == pytest.approx(result.predict(NEW, 80, tau=380).iloc[1, 0])
    assert_allclose(
        result.get_margeff(50, window=300).margeff, result.get_margeff(50, tau=350).margeff
    )
    assert result.concordance(time=50, window=300) == result.concordance(time=50, tau=350)
    assert_allclose(result.calibration(time=50, window=300), result.calibration(time=50, tau=350))


def test_a_window_past_follow_up_has_no_answer(rotterdam):
    with pytest.warns(ExtrapolationWarning, match="plus the window is past"):
        life = rotterdam.predict(women([0]), [0, 6000], window=1825)
    assert life.isna().iloc[0].tolist() == [False, True]


def test_conditional_survival_is_a_ratio(result):
    plain = result.predict(NEW, [80, 300], which="survival")
    given = result.predict(NEW, [40, 300], which="survival", given=80)
    assert_allclose(given, np.column_stack([np.ones(3), plain[300] / plain[80]]), rtol=5e-3)
    own = result.predict(NEW, 300, which="survival", given="so_far")
    assert own.iloc[1, 0] == pytest.approx(given.iloc[1, 1])


@pytest.mark.parametrize("q", [0.25, 0.5])
def test_a_quantile_inverts_that_survival(result, q):
    frame = result.get_prediction(NEW, 60, which="quantile", q=q).summary_frame()
    reached = result.predict(NEW, survived=60 + frame["mean"], which="survival", given=60)
    assert_allclose(reached, 1 - q, atol=0.04)
    assert (frame["mean_ci_lower"] < frame["mean"]).all()
    assert (frame["mean"] < frame["mean_ci_upper"]).all()


def test_a_dip_in_an_early_limit_does_not_become_the_quantiles():
    data = clinic(5000)
    data["time"] += np.random.default_rng(0).random(5000)
    fit = mrlreg.ProportionalMRL.from_formula(FORMULA, data).fit()
    median = fit.get_prediction(data[:20], 10, which="quantile")
    assert (median.conf_int()[:, 0] > 0.85 * median.predicted_mean).all()


def test_with_no_covariates_quantiles_are_rs():
    curve = MRLRegression.from_formula("Surv(time, status) ~ 1", VETERAN).fit()
    found = [
        curve.predict(VETERAN[:1], 30, which="quantile", q=q).iloc[0, 0] for q in (0.25, 0.5, 0.75)
    ]
    assert found == [33, 88, 201]
    # print(survfit(Surv(time, status) ~ 1, veteran))
    median = curve.get_prediction(VETERAN[:1], which="quantile")
    assert median.summary_frame()["text"].item() == "80 (52 to 105)"


def test_a_curve_that_rests_on_the_level_gives_the_middle():
    curve = MRLRegression([1, 2, 4, 9], None).fit()
    assert curve.predict(index=np.zeros((1, 0)), which="quantile").iloc[0, 0] == 3


def test_an_unreached_quantile_is_more_than_follow_up(rotterdam):
    frame = rotterdam.get_prediction(
        women([0, 10]), 365, which="quantile", tau=3650
    ).summary_frame()
    assert frame["mean"].isna().tolist() == [True, False]
    assert (frame["more_than"].iloc[0], frame["text"].iloc[0]) == (3285, "more than 3285")
    assert not np.isinf(frame.drop(columns="text")).any(axis=None)
    with pytest.warns(ExtrapolationWarning, match="more than 3285"):
        rotterdam.predict(women([0]), 365, which="quantile", tau=3650)


@pytest.mark.parametrize(
    "asked", [{"window": 300}, {"which": "quantile", "q": 0.3}, {"which": "survival", "given": 20}]
)
def test_compare_asks_both_fits_the_same(result, asked):
    other = MRLRegression.from_formula(FORMULA, clinic(400, seed=1)).fit()
    difference = result.predict(NEW, 50, **asked) - other.predict(NEW, 50, **asked)
    assert_allclose(mrlreg.compare(result, other, NEW, 50, **asked).predicted_mean, difference[50])


@pytest.mark.parametrize(
    ("asked", "cause"),
    [
        ({"window": 100, "tau": 500}, "not both"),
        ({"window": 0}, "window must be positive"),
        ({"window": 1e6}, "past the end of follow-up"),
        ({"window": 100, "which": "survival"}, "pass given="),
        ({"given": 100}, "applies to which='survival'"),
        ({"q": 0.5}, "applies to which='quantile'"),
        ({"q": 50, "which": "quantile"}, "between 0 and 1"),
    ],
)
def test_refusals(rotterdam, asked, cause):
    with pytest.raises(InputError, match=cause):
        rotterdam.predict(women([0]), **asked)


@pytest.mark.parametrize("d", [2, 3, 4])
def test_the_smooth_curve_serves_several_indices(d):
    design = simulation.get_design("cox")
    data = design.sample(400, seed=5)
    fit = MRLRegression(data["time"], data[design.columns[:d]], data["event"], n_indices=d).fit()
    new = pd.DataFrame([[-1.0] + [0] * (d - 1), [1.0] + [0] * (d - 1)], columns=design.columns[:d])
    low_risk, high_risk = fit.get_prediction(new, tau=1.5).conf_int()
    assert high_risk[1] < low_risk[0]
