import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import mrlreg
from mrlreg import InputError, RestrictedMRL, plots

from .. import plain
from ..helpers import FORMULA, assert_same_fit, clinic, pbc_trial, reference, round_trip

NEW = pd.DataFrame({"age": [55.0, 70], "dose": [5, 12], "sex": ["female", "male"]})


def fit(data=None, formula=FORMULA, method="pseudo", cov_type="sandwich", tau=600, **options):
    data = clinic() if data is None else data
    return RestrictedMRL.from_formula(formula, data, tau=tau, **options).fit(
        method, cov_type=cov_type
    )


@pytest.fixture(params=["pseudo", "ipcw"])
def method(request):
    return request.param


@pytest.fixture(params=["identity", "log"])
def link(request):
    return request.param


@pytest.mark.parametrize(("cov_type", "rtol"), [("plain", 1e-6), ("sandwich", 0.05)])
def test_pseudo_values_give_the_answer_of_r(cov_type, rtol):
    formula = "Surv(time, status) ~ C(rx, Treatment('Obs')) + age + node4"
    result = fit(mrlreg.datasets.load("colon"), formula, cov_type=cov_type, tau=2500)
    expected = reference("restricted").query("case == 'colon'")
    assert_allclose(result.params, expected["value"], rtol=1e-6)
    assert_allclose(result.bse, expected["se"], rtol=rtol)


@pytest.mark.parametrize("cov_type", ["plain", "sandwich"])
def test_weights_by_arm_give_the_answer_of_survrm2(cov_type):
    # These are the figures of that package's vignette.
    values, errors = [2.743, -0.210, -0.069, -0.325, 2.550], [2.134, 0.343, 0.018, 0.039, 0.472]
    formula = "Surv(years, dead) ~ arm + age + bili + albumin"
    result = fit(pbc_trial(), formula, "ipcw", cov_type, tau=10, censoring_strata="arm")
    assert ((result.params - values).abs() < 0.05 * np.array(errors)).all()
    assert_allclose(result.bse, errors, rtol=0.05)


@pytest.mark.parametrize("time", [0, 100])
def test_with_no_censoring_it_is_least_squares_or_poisson_regression(method, link, time):
    data = clinic().assign(event=1)
    result = fit(data, method=method, cov_type="plain", link=link, time=time)
    life = data["time"][data["time"] > time].clip(upper=600) - time
    family = sm.families.Gaussian() if link == "identity" else sm.families.Poisson()
    expected = sm.GLM(life.to_numpy(), result.model.exog, family).fit(cov_type="HC0")
    assert list(result.params.index) == ["Intercept", "age", "dose", "sex[T.male]"]
    assert (result.nobs, result.n_dropped) == (len(life), len(data) - len(life))
    assert_allclose(result.params, expected.params, rtol=1e-6)
    assert_allclose(result.bse, expected.bse, rtol=1e-5)
    assert_allclose(result.predict(NEW)[time], expected.predict([[1, 55, 5, 0], [1, 70, 12, 1]]))


def test_a_saturated_model_has_each_groups_kaplan_meier_mean(method, link):
    data = clinic()
    data.loc[:5, ["time", "event"]] = 0, 1
    result = fit(data, "Surv(time, event) ~ sex", method, link=link, censoring_strata="sex")
    expected = [
        plain.kaplan_meier_mean(
            t := np.minimum(part["time"].to_numpy(), 600),
            part["event"].to_numpy() == 1,
            np.ones(len(t)),
            t,
        )
        for _, part in data.groupby("sex")
    ]
    assert result.nobs == len(data)
    assert_allclose(result.predict(NEW)[0], expected)


def test_counts_are_copies_and_pairs_of_copies_are_clusters(method, link):
    data = clinic().assign(count=lambda d: 1 + d.index % 3)
    options = {"method": method, "link": link, "censoring_strata": ["sex"]}
    assert_same_fit(
        fit(data, freq_weights="count", **options),
        fit(data.loc[data.index.repeat(data["count"])], **options),
    )
    weighted = fit(data, sample_weights=data["count"] / 7, **options)
    assert_allclose(weighted.params, fit(data, freq_weights="count", **options).params)
    twice = fit(pd.concat([data, data]).reset_index(), cov_type="plain", groups="index", **options)
    assert_allclose(twice.bse, fit(data, cov_type="plain", **options).bse * np.sqrt(240 / 239))


def test_strata_may_be_crossed_and_their_gaps_are_counted():
    data = clinic().assign(old=lambda d: d["age"] > 60)
    crossed = fit(data, censoring_strata=["sex", "old"], tau=300)
    assert_same_fit(
        crossed, fit(data, censoring_strata=data["sex"] + data["old"].map(str), tau=300)
    )
    assert not np.allclose(crossed.params, fit(data, tau=300).params)
    data["site"] = data["sex"].where(data.index != 3)
    assert fit(data, censoring_strata=["site", "old"], tau=300).n_dropped == 1


def test_arrays_durations_and_starts_give_the_same_fit(link):
    data, expected = clinic(), fit(link=link, time=50)
    days = pd.to_timedelta(data["time"], "D")
    options = {"tau": pd.Timedelta(days=600), "time": pd.Timedelta(days=50), "link": link}
    model = RestrictedMRL(days, data[["age", "dose", "sex"]], data["event"], **options)
    assert_same_fit(model.fit(), expected)
    assert model.fit(start_params=expected.params).n_iterations == 0
    assert "600 days" in str(model.fit().summary())


def test_delayed_entry_is_refused_only_where_it_matters():
    data = clinic().assign(entry=lambda d: np.minimum(d["time"] // 2, 40 * (d.index % 2)))
    formula = "Surv(entry, time, event) ~ age + dose + sex"
    with pytest.raises(InputError, match=r"Delayed entry.*'entry' is after time 0"):
        fit(data, formula)
    assert_same_fit(fit(data, formula, time=40), fit(data, time=40))


def test_the_horizon_must_have_data():
    data = pbc_trial()
    formula = "Surv(years, dead) ~ arm + age"
    with pytest.raises(InputError, match=r"past the end of follow-up where 'arm' is 0, 12.38"):
        fit(data, formula, tau=12.4, censoring_strata="arm")
    with pytest.warns(mrlreg.FollowUpWarning, match="thin at tau = 12.3"):
        assert "thin at tau" in str(fit(data, formula, tau=12.3).summary())
    with pytest.warns(mrlreg.FollowUpWarning):
        assert fit(data, formula, tau=np.float32(data["years"].max())).tau == data["years"].max()
    assert 10 < fit(data, formula, tau=None).tau < 11
    dead = clinic().assign(event=1)
    assert_same_fit(fit(dead, tau=1e5), fit(dead, tau=None))
    assert fit(dead, tau=1e5).get_prediction(NEW).tau == 1e5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": 600}, "must be later than time"),
        ({"time": 1e5}, "Nobody is followed"),
        ({"tau": 0.5}, "no events from time 0"),
        ({"tau": [1, 2]}, "single time"),
        ({"tau": -1}, "negative"),
        ({"link": "logit"}, "link must be one of"),
        ({"method": "cox"}, "method must be one of"),
        ({"formula": "Surv(time, event) ~ age + strata(sex)"}, "censoring_strata="),
        ({"censoring_strata": "ward"}, "'ward'"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        fit(**options)


def test_a_level_with_no_event_is_named_and_keeps_a_wide_interval():
    data = clinic()
    data["rare"] = data.index.isin(data.index[data["time"] > 600][:2])
    with pytest.warns(mrlreg.IdentificationWarning, match="'rare'.*no events") as caught:
        corrected_sandwich, bare = (
            fit(data, "Surv(time, event) ~ rare", cov_type=kind) for kind in ("sandwich", "plain")
        )
    assert "prior" not in str(caught[0].message)
    assert corrected_sandwich.bse["rare"] > 100 > 20 > bare.bse["rare"]
    data["rare"] = data.index.isin(data.query("time < 600 and event == 0").index[:2])
    with pytest.raises(InputError, match="'rare' cannot be estimated"):
        fit(data, "Surv(time, event) ~ age + rare", "ipcw")


def test_tests_and_effects_pass_over_the_intercept():
    result = fit(time=100)
    z = result.tvalues
    assert_allclose(result.test_terms()["statistic"], z[1:] ** 2)
    assert_allclose(result.wald_test_terms().table["statistic"], z**2)
    assert_allclose(result.t_test_pairwise("sex").result_frame["z"], z["sex[T.male]"])
    assert_allclose(
        result.get_margeff().summary_frame().iloc[:, :2], np.c_[result.params, result.bse][1:]
    )
    assert (result.df_model, result.df_resid) == (3, result.nobs - 4)
    assert [
        tick.get_text() for tick in plots.plot_coefficients(result).axes[0].get_yticklabels()
    ] == list(z.index[1:])


def test_it_predicts_only_what_it_fitted(link):
    result = fit(time=100, link=link)
    expected = result.get_prediction(NEW).summary_frame()
    for same in ({"times": 100, "tau": 600}, {"window": 500}, {"survived": [100, 100]}):
        assert_allclose(result.get_prediction(NEW, **same).summary_frame(), expected)
    for other in ({"times": 0}, {"tau": 500}, {"tau": 700}, {"window": 50}, {"times": [100, 200]}):
        with pytest.raises(InputError, match="from time 100 up to tau = 600 alone"):
            result.predict(NEW, **other)
    with pytest.raises(InputError, match="alone"):
        result.get_margeff(200)
    for which in ("survival", "hazard", "quantile"):
        with pytest.raises(InputError, match="only the mean"):
            result.predict(NEW, which=which)
    with pytest.raises(InputError, match="only the mean"):
        result.martingale_residuals()


def test_a_prediction_stays_within_the_horizon():
    with pytest.warns(mrlreg.ExtrapolationWarning, match="In 2 rows.*outside 0 to 600"):
        frame = fit().get_prediction(NEW.assign(age=[-50, 200])).summary_frame()
    assert list(frame["mean"]) == [600, 0]
    assert (frame["mean_ci_upper"] - frame["mean_ci_lower"]).between(50, 600).all()


def test_the_shared_tools_take_it(link):
    result = fit(time=100, link=link, censoring_strata="sex")
    scores = mrlreg.cross_validate(result.model)
    assert (scores.index[0], scores["tau"].item()) == (100, 600) and scores["explained"].item() > 0
    assert result.concordance() > 0.55
    table = result.calibration(clinic(2000, seed=1))
    assert_allclose(table["predicted"], table["observed"], rtol=0.2)
    assert len(plots.plot_mrl_by_index(result).axes[0].lines) == 1
    other = fit(clinic(seed=2), time=100, link=link)
    difference = mrlreg.compare(result, other, NEW).predicted_mean
    assert_allclose(difference, (result.predict(NEW) - other.predict(NEW))[100])
    with pytest.warns(mrlreg.DataWarning, match="not for different samples"):
        assert_allclose(mrlreg.pool([result, other]).params, (result.params + other.params) / 2)
    assert "Intercept" in str(mrlreg.summary_col([result, other]))


@pytest.mark.parametrize("remove_data", [False, True])
@pytest.mark.parametrize("formula", [FORMULA, "Surv(time, event) ~ 1"])
def test_it_is_saved_whole(formula, remove_data, link):
    result = fit(formula=formula, time=100, link=link, censoring_strata="sex", cov_type="bootstrap")
    loaded = round_trip(round_trip(result, remove_data))
    assert str(loaded.summary()) == str(result.summary())
    assert_allclose(*(each.get_prediction(NEW).summary_frame() for each in (loaded, result)))
    if not remove_data:
        assert_allclose(loaded.model.fit().params, result.params)


def test_other_models_point_here():
    with pytest.warns(mrlreg.FollowUpWarning, match="RestrictedMRL"):
        mrlreg.AdditiveMRL.from_formula("Surv(years, dead) ~ arm", pbc_trial()).fit()
    discrete = mrlreg.MRLRegression.from_formula(
        "Surv(time, status) ~ node4 + rx", mrlreg.datasets.load("colon")
    )
    with pytest.warns(mrlreg.MRLWarning) as caught:
        discrete.fit("kernel")
    assert "RestrictedMRL" in str(caught.pop(mrlreg.IdentificationWarning).message)
