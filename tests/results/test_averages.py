"""Means, totals, valued lives and effects on any quantity, against plain sums of predictions."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mrlreg
from mrlreg import DataWarning, ExtrapolationWarning, InputError, MRLRegression
from mrlreg._core.curves.sums import Asked, Weighted

from ..helpers import FORMULA, clinic
from .test_every_question import MODELS, NEW, SPAN, model_of

DATA = clinic(1500).assign(w=1 + np.arange(1500) % 3, region=np.resize(["n", "s", None], 1500))
MGUS = mrlreg.datasets.load("mgus2").dropna(subset="hgb")


@pytest.fixture(scope="module")
def result():
    return MRLRegression.from_formula(FORMULA, DATA).fit()


@pytest.fixture(scope="module")
def life():
    fitted = MRLRegression.from_formula("Surv(futime, death) ~ age + sex + hgb", MGUS).fit()
    return fitted.extrapolate(mrlreg.LifeTable.us(), MGUS, year="dxyr", unit="months")


@pytest.mark.filterwarnings("ignore::mrlreg.MRLWarning")
@pytest.mark.parametrize(
    "model", [x for x in MODELS if "pooled" not in x and x != "landmarks alone"]
)
def test_the_variance_of_a_total_sums_the_covariances_of_its_rows(model):
    each, weight = model_of(model).get_prediction(NEW, **SPAN), NEW["dose"].to_numpy()
    target = each._query.asked.map(lambda times: np.tile(times, (len(NEW), 1)))
    apart = Weighted(each._query.points, target, np.ones(len(NEW)), np.arange(len(NEW)))
    sums = each._surface.sums([apart], Asked(len(NEW)))
    assert_allclose(sums.value, each.predicted_mean)
    assert_allclose(np.sqrt(np.diag(sums.covariance())), each.se_mean, rtol=0.06)
    total = model_of(model).get_average(NEW, weights=weight, total=True, **SPAN)
    assert_allclose(total.se_mean**2, weight @ sums.covariance() @ weight, rtol=1e-3)


def test_a_discounted_kaplan_meier_life_by_hand():
    data = pd.DataFrame({"time": [1, 2, 3, 4, 6], "event": [1, 0, 1, 1, 0]})
    fitted = MRLRegression.from_formula("Surv(time, event) ~ 1", data).fit()
    areas = -np.diff(np.exp(-0.2 * np.array([0, 1, 3, 4, 5]))) / 0.2 * [1, 0.8, 1.6 / 3, 0.8 / 3]
    greenwood = np.cumsum(areas[::-1])[-2::-1] ** 2 @ [1 / 20, 1 / 6, 1 / 2]
    found = fitted.get_prediction(data[:1], tau=5, discount=0.2, value=10)
    assert_allclose(
        [*found.predicted_mean, *found.se_mean], [10 * areas.sum(), 10 * greenwood**0.5]
    )


def test_a_discounted_exponential_tail_is_known():
    tail = model_of("default").extrapolate("exponential")
    plain, discounted = (tail.predict(NEW, 5000, discount=rate) for rate in (0, 1e-3))
    assert_allclose(discounted, 1 / (1 / plain + 1e-3), rtol=2e-3)


def test_the_time_lost_to_each_cause_and_the_time_left_make_up_the_valued_window():
    fitted, asked = model_of("causes"), {"times": 50, "tau": 450, "discount": 2e-3}
    parts = [fitted.predict(NEW, cause=cause, **asked) for cause in (None, *fitted.causes)]
    assert_allclose(sum(parts), -np.expm1(-0.8) / 2e-3)


def test_groups_and_weights(result):
    each = result.predict(DATA, tau=600)[0]
    found = result.get_average(DATA, by=["region", "sex"], weights="w", total=True, tau=600)
    expected = (each * DATA["w"]).groupby([DATA["region"], DATA["sex"]], dropna=False).sum()
    assert_allclose(found.summary_frame()["mean"], expected)
    assert found.row_labels.names == ["region", "sex"] and found.size.sum() == DATA["w"].sum()
    assert_allclose(result.get_average(tau=600).predicted_mean, each.mean())


def test_a_group_with_no_weight_has_a_total_of_zero(result):
    found = result.get_average(NEW, by=list("aaabbb"), weights=[1, 1, 1, 0, 0, 0], total=True)
    assert found.conf_int()[0].all() and not found.conf_int()[1].any()


def test_the_mean_of_the_fitted_rows_is_near_kaplan_meiers_and_so_is_its_error(result):
    ours = result.get_average(tau=600)
    plain = MRLRegression.from_formula("Surv(time, event) ~ 1", DATA).fit().get_average(tau=600)
    assert abs(ours.predicted_mean - plain.predicted_mean) < 0.3 * plain.se_mean
    assert 0.8 < ours.se_mean / plain.se_mean < 1


def test_the_error_of_many_rows_is_that_of_some(result, monkeypatch):
    exact = result.get_average(tau=600, by="sex").se_mean
    monkeypatch.setattr("mrlreg._core.tuning.AVERAGED_ROWS", 500)
    assert_allclose(result.get_average(tau=600, by="sex").se_mean, exact, rtol=0.02)


def test_a_row_with_no_prediction_is_not_left_out_in_silence(result):
    new = DATA[:6].assign(age=[np.nan, *DATA["age"][1:6]], part=list("aabbcc"))
    with pytest.warns(ExtrapolationWarning, match="no prediction in 1 row"):
        frame = result.get_average(new, by="part", total=True, tau=600).summary_frame()
    assert frame["mean"].isna().tolist() == frame["mean_se"].isna().tolist() == [True, False, False]


def test_a_value_of_zero_is_certain_and_a_function_need_not_take_arrays(result):
    assert not result.get_prediction(NEW, tau=600, value=0).conf_int().any()
    stepped = result.predict(NEW, tau=600, value=lambda time: 1 if time < 300 else 0)
    assert_allclose(stepped, result.predict(NEW, tau=300), rtol=2e-3)


@pytest.mark.parametrize(
    "asked",
    [
        {"which": "survival", "time": 300},
        {"which": "cumhaz", "time": 300, "given": 0},
        {"which": "hazard", "time": 0.0},
        {"which": "quantile", "q": 0.1},
        {"tau": 600, "discount": 1e-3, "value": "dose"},
    ],
)
def test_an_effect_by_group_is_the_mean_difference_of_predictions(result, asked):
    found = result.get_margeff(change={"age": (50, 70)}, by="sex", **asked)
    old, young = (result.predict(DATA.assign(age=age), **asked).iloc[:, 0] for age in (70, 50))
    alive = DATA["time"] > (-1 if asked.get("which") == "survival" else 0)
    assert_allclose(found.margeff, (old - young)[alive].groupby(DATA["sex"]).mean(), rtol=1e-6)
    assert list(found.summary_frame().index[1]) == ["male", "age: 50 to 70"]


@pytest.mark.filterwarnings("ignore::mrlreg.ExtrapolationWarning")
@pytest.mark.parametrize("change", [{"age": (60, 70)}, {"sex": ("F", "M")}, {"hgb": (12, 14)}])
def test_an_effect_over_a_lifetime_moves_the_life_table_too(life, change):
    ((name, ends),), rate = change.items(), 0.035 / 12
    low, high = (life.predict(MGUS.assign(**{name: end}), discount=rate)[0] for end in ends)
    effect = life.get_margeff(change=change, discount=rate)
    assert_allclose(effect.margeff, (high - low).mean(), rtol=1e-4)
    assert effect.tau == np.inf and "discounted remaining life" in str(effect.summary())


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda r: r.predict(NEW, discount=-0.1), "discount must be"),
        (lambda r: r.predict(NEW, 9, which="survival", discount=0.1), "applies to which='mrl'"),
        (lambda r: r.predict(NEW, value=lambda t: 1 - t / 100), "at time 100.* it is -"),
        (lambda r: r.predict(NEW, value=lambda t: "high"), "one time into one number"),
        (lambda r: r.predict(NEW, value=-NEW["dose"]), "at least 0"),
        (lambda r: r.get_average(NEW, weights=np.nan), "weights is missing"),
        (lambda r: r.get_average(NEW, weights=0), "nothing to average"),
        (lambda r: r.get_average(by="region"), "did not keep"),
        (lambda r: r.get_margeff(which="survival"), "pass time="),
        (lambda r: r.get_margeff(10**6, which="survival"), "within follow-up"),
        (lambda r: r.get_margeff(by="sex", corrected=True), "average_effect"),
    ],
)
def test_mistakes_are_named(result, ask, message):
    with pytest.raises(InputError, match=message):
        ask(result)


def test_a_yearly_rate_on_days_is_warned_of(result):
    with pytest.warns(DataWarning, match="0.035 / 365.25"):
        result.predict(NEW, discount=0.035)


@pytest.mark.parametrize(
    ("first", "second", "aspect"),
    [
        ({"discount": 1e-3}, {"discount": 2e-3}, "discount or value"),
        ({"value": np.sqrt}, {"value": np.log1p}, "discount or value"),
        ({"total": True}, {}, "total"),
    ],
)
def test_only_answers_to_one_question_are_pooled(result, first, second, aspect):
    with pytest.raises(InputError, match=f"differ in {aspect}"):
        mrlreg.pool([result.get_average(NEW, tau=600, **asked) for asked in (first, second)])


def test_other_outcomes_and_tails_are_not_pooled(result):
    other = MRLRegression.from_formula("Surv(time) ~ age + dose + sex", DATA).fit()
    for ask in (lambda x: x.get_prediction(NEW, tau=600), lambda x: x.get_margeff(tau=600)):
        with pytest.raises(InputError, match="differ in outcome"):
            mrlreg.pool([ask(result), ask(other)])
    tails = [result.extrapolate(tail).get_prediction(NEW) for tail in ("weibull", "exponential")]
    with pytest.raises(InputError, match="differ in tail"):
        mrlreg.pool(tails)


def test_pooled_fits_follow_rubins_rules_and_are_saved_whole():
    pooled = model_of("pooled")
    each = [fit.get_average(NEW, by="sex", **SPAN) for fit in pooled.results]
    values, variances = np.array([[x.predicted_mean, x.se_mean**2] for x in each]).swapaxes(0, 1)
    found = pooled.get_average(NEW, by="sex", **SPAN)
    assert_allclose(found.se_mean**2, variances.mean(axis=0) + 4 / 3 * values.var(axis=0, ddof=1))
    for shared in (False, True):
        pooled.save(file := io.BytesIO(), remove_data=shared)
        opened = mrlreg.load(io.BytesIO(file.getvalue()))
        assert_allclose(opened.get_average(NEW, by="sex", **SPAN).conf_int(), found.conf_int())
        assert_allclose(opened.summary_frame(), pooled.summary_frame())


def test_a_pooled_quantile_keeps_its_bound():
    one = model_of("default").get_prediction(NEW, which="quantile", q=0.9, tau=200)
    assert list(mrlreg.pool([one, one]).summary_frame()["text"]) == ["more than 200"] * len(NEW)


def test_a_fit_does_not_differ_from_itself(result):
    assert not mrlreg.compare(result, result, NEW, tau=600).conf_int().any()
