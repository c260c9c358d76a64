"""`CompetingMRL`, and ``cause=`` elsewhere."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mrlreg
from mrlreg import (
    CompetingMRL,
    DataWarning,
    IdentificationWarning,
    InputError,
    MRLRegression,
    RestrictedMRL,
)

from .. import plain
from ..helpers import round_trip, with_causes

FORMULA, ALIVE = "Surv(time, why) ~ age + dose + sex", {"censored": "alive"}
DATA, PARTS = with_causes(), (None, "death", "relapse")
NEW = DATA[:3]


def fit(formula=FORMULA, data=DATA, **options):
    return CompetingMRL.from_formula(formula, data, **ALIVE | options).fit()


@pytest.fixture(scope="module")
def result():
    return fit()


@pytest.fixture(scope="module")
def mgus():
    data = mrlreg.datasets.load("mgus2")
    ended = np.where(data["death"] == 1, "death", "alive")
    return data.assign(why=np.where(data["pstat"] == 1, "progression", ended))


def numbers(prediction):
    return np.column_stack([prediction.predicted_mean, prediction.se_mean])


# From R's survival 3.5.3: the time lost by 120 months for women and men, with SEs; that lost by 240
# given 60; the incidence at 120; and the regression of pseudo-values on male and age, with HC0.
FROM_R = {
    "progression": (
        [[4.794595, 0.786498], [3.501305, 0.599218]],
        10.777952,
        [[0.063722, 0.006797]],
        [[1.318098, 2.093837], [-1.212518, 0.984022], [0.048716, 0.030168]],
    ),
    "death": (
        [[32.221921, 1.690365], [41.690349, 1.643091]],
        71.368757,
        [[0.531818, 0.014060]],
        [[-53.598610, 6.434487], [11.455652, 2.231231], [1.203192, 0.088061]],
    ),
}


@pytest.mark.parametrize("cause", FROM_R)
def test_estimates_without_a_model_are_those_of_r(mgus, cause):
    by_sex, later, incidence, regression = FROM_R[cause]
    asked, left = {"tau": 120, "cause": cause}, "Surv(ptime, why) ~ "
    strata, whole = fit(left + "strata(sex)", mgus), fit(left + "1", mgus)
    groups = mrlreg.compare_groups(left + "sex", mgus, **asked, **ALIVE)
    effect = mrlreg.average_effect(left + "1", mgus, "sex", control="F", **asked, **ALIVE)
    model = RestrictedMRL.from_formula(left + "sex + age", mgus, **asked, **ALIVE)
    for found, expected in [
        (numbers(strata.get_prediction({"sex": ["F", "M"]}, **asked)), by_sex),
        (groups.summary_frame()[["mean", "mean_se"]], by_sex),
        (effect.summary_frame()[["mean", "mean_se"]][:2], by_sex),
        (whole.predict(mgus[:1], 60, tau=240, cause=cause), later),
        (whole.predict(mgus[:1], 60, tau=240), 97.853291),
        (numbers(whole.get_prediction(mgus[:1], 120, which="incidence", cause=cause)), incidence),
        (model.fit(cov_type="plain").summary_frame("ratio")[["estimate", "se"]], regression),
    ]:
        assert_allclose(found, expected, atol=1e-6, rtol=0)
    (women, first), (men, second) = by_sex
    statistic = (men - women) ** 2 / (first**2 + second**2)
    assert groups.tests.loc["mean", "statistic"] == pytest.approx(statistic, rel=1e-5)
    assert groups.n_events == (mgus["why"] == cause).sum()


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        (FORMULA, {}),
        ("Surv(entry, time, why) ~ age + dose + strata(sex)", {"groups": "site"}),
        ("Surv(years, why) ~ age + dose", {"sample_weights": "w"}),
        ("Surv(entry, time, why) ~ strata(sex)", {"freq_weights": "w"}),
    ],
)
@pytest.mark.filterwarnings("ignore:Remaining life from 0 is that of those who outlive")
def test_the_parts_fill_the_window(formula, options):
    data = DATA.assign(site=DATA.index // 4, w=1 + DATA.index % 3, years=DATA["time"] // 200 * 200)
    data["entry"] = data["time"] // 5 * (data.index % 2)
    result, own = fit(formula, data, **options), np.array([0, 50, 200])
    for asked, window in [
        ({"times": [0, 100], "tau": 700}, [[700, 600]] * 3),
        ({"survived": own, "window": 300}, 300),
    ]:
        parts = [result.predict(NEW, cause=cause, **asked) for cause in PARTS]
        assert_allclose(sum(parts), window, rtol=1e-12)
        assert np.min(parts) > 0
    chances = [result.predict(NEW, 600, which="incidence", cause=k, given=own) for k in PARTS]
    assert_allclose(chances[0], chances[1] + chances[2])
    assert_allclose(chances[0] + result.predict(NEW, 600, which="survival", given=own), 1)


def test_the_join_is_the_integral_over_each_causes_own_hazard():
    smooth = DATA.assign(time=DATA["time"] + np.linspace(0, 0.9, len(DATA)))
    result, grid = fit(data=smooth), np.linspace(100, 700, 601)
    cumhaz = np.array([result[k].predict(NEW, grid, which="cumhaz") for k in result.causes])
    for place, cause in enumerate(result.causes):
        slow = [plain.joined_loss(cumhaz[:, row], grid, place) for row in range(3)]
        assert_allclose(result.predict(NEW, 100, tau=700, cause=cause)[100], slow, rtol=2e-3)


@pytest.mark.parametrize("terms", ["age + dose + sex", "age + dose + strata(sex)"])
def test_a_single_cause_gives_the_usual_fit_with_its_errors(terms):
    data = DATA.assign(why=DATA["why"].replace("relapse", "death"))
    both = fit(f"Surv(time, why) ~ {terms}", data)
    usual = MRLRegression.from_formula(f"Surv(time, why == 'death') ~ {terms}", data).fit()
    for ask in (
        lambda x: numbers(x.get_prediction(NEW, [0, 200], tau=700)),
        lambda x: numbers(x.get_prediction(NEW, survived=[0, 10, 300], window=300)),
        lambda x: x.get_margeff(tau=700).margeff_cov,
        lambda x: x.get_margeff(tau=700).margeff,
    ):
        assert_allclose(ask(both), ask(usual), rtol=1e-4, atol=1e-6)


def test_each_cause_has_an_index_of_its_own(result, mgus):
    assert result.causes == ["death", "relapse"] and result.events.sum() == result.n_events
    usual = MRLRegression.from_formula(FORMULA.replace("why", "why == 'relapse'"), DATA).fit()
    own = result["relapse"]
    assert_allclose(own.summary_frame("hazard"), usual.summary_frame("hazard"))
    assert_allclose(result.params.filter(like="relapse"), usual.summary_frame("hazard")["estimate"])
    assert own.concordance(DATA, tau=500) == pytest.approx(usual.concordance(DATA, tau=500))
    pvalues = fit("Surv(ptime, why) ~ age + sex + mspike", mgus).pvalues
    assert max(pvalues["death: age"], pvalues["progression: mspike"]) < 0.001
    assert pvalues["death: mspike"] > 0.3


def test_the_summary_has_effects_that_add_up_to_nothing(result):
    frame = result.summary_frame()
    assert_allclose(sum(frame.loc[k, "estimate"] for k in ("time left", *PARTS[1:])), 0, atol=1e-9)
    assert_allclose(frame.loc["relapse"], result.summary_frame(cause="relapse"))
    assert frame.loc["relapse"].filter(like="dose", axis=0)["ci_lower"].item() > 0
    captions = [table.attrs["caption"] for table in result.summary().tables]
    assert len(captions) == 7 and "time lost to relapse" in captions[2]
    assert "not what removing" in " ".join(result.summary().notes)


def test_copies_clusters_and_labels_change_nothing(result):
    def answer(fitted, cause="relapse"):
        return numbers(fitted.get_prediction(NEW, 0, tau=700, cause=cause))

    twice = pd.concat([DATA, DATA]).reset_index()
    assert_allclose(answer(fit(data=twice)), answer(fit(freq_weights=[2] * 400)), rtol=1e-6)
    assert_allclose(answer(fit(data=twice, groups="index"))[:, 1], answer(result)[:, 1], rtol=0.15)
    codes = DATA["why"].map({"alive": 0, "relapse": 1, "death": 2})
    for status in (codes, codes.astype(float), codes.astype(str), codes.astype("category")):
        other = CompetingMRL(DATA["time"], DATA[["age", "dose", "sex"]], status).fit()
        assert other.causes == [1, 2]
        assert_allclose(answer(other, 1), answer(result), rtol=1e-6)
    ordered = pd.Categorical(DATA["why"], ["relapse", "unused", "alive", "death"])
    assert fit(data=DATA.assign(why=ordered)).causes == ["relapse", "death"]


@pytest.mark.parametrize("events", [1, 3, 14])
@pytest.mark.slow
def test_a_rare_cause_gets_an_answer_and_leaves_the_others_alone(result, events):
    data = DATA.copy()
    data.loc[data.index[data["why"] == "alive"][:events], "why"] = "other"
    with pytest.warns(IdentificationWarning, match="'other' is rare"):
        rare = fit(data=data)
    assert_allclose(rare["relapse"].params, result["relapse"].params)
    frame = rare.get_prediction(NEW, 0, tau=700, cause="other").summary_frame()
    assert (frame["mean"] < 5 * events).all() and (frame["mean_ci_upper"] > frame["mean"] + 1).all()
    assert "nan" not in str(round_trip(rare, remove_data=events > 1).summary()).split()
    if events == 1:
        with pytest.raises(InputError, match="would show those rows"):
            rare.remove_data()
    scores = mrlreg.cross_validate(rare.model, folds=2, cause="other")
    assert np.isfinite(scores["rmse"]).all()


@pytest.mark.parametrize("terms", ["age + dose + sex", "age + strata(sex)", "1", "strata(sex)"])
def test_it_saves_and_shares(terms):
    result = fit(f"Surv(time, why) ~ {terms}")
    whole, shared = round_trip(result), round_trip(result, remove_data=True)
    assert str(whole.summary()) == str(result.summary())
    assert (
        shared.events.equals(result.events) and shared["death"].n_events == result.events["death"]
    )
    assert len(shared.summary().tables) == len(result.summary().tables)
    for cause in PARTS:
        own, same, near = (
            numbers(x.get_prediction(NEW, 50, tau=700, cause=cause))
            for x in (result, whole, shared)
        )
        assert_allclose(same, own, rtol=1e-12)
        assert_allclose(near, own, rtol=1e-12 if result.n_indices else 0.03)


def test_time_lost_is_cross_validated_against_what_was_lost(result):
    lost = (700 - DATA["time"]).clip(lower=0) * (DATA["why"] == "relapse")
    whole = DATA["why"] != "alive"
    model = CompetingMRL.from_formula(FORMULA, DATA[whole], censored=[])
    scores = mrlreg.cross_validate(model, tau=700, cause="relapse").iloc[0]
    assert scores["rmse_no_covariates"] == pytest.approx(lost[whole].std(), rel=0.01)
    assert scores["explained"] > 0.05 and scores["concordance"] > 0.6
    regression = RestrictedMRL.from_formula(
        FORMULA, DATA[whole], tau=700, cause="relapse", censored=[]
    ).fit()
    error = np.sqrt(np.mean((regression.predict()[0] - lost[whole]) ** 2))
    assert regression.score_summary().loc["rmse", "estimate"] == pytest.approx(error)
    table = regression.calibration()
    assert np.average(table["observed"], weights=table["n"]) == pytest.approx(lost[whole].mean())


def test_the_adjusted_losses_and_the_time_left_about_fill_the_window():
    def means(**options):
        formula = "Surv(time, why) ~ age + dose"
        effect = mrlreg.average_effect(
            formula, DATA, "sex", 700, [0, 100], control="male", **ALIVE, **options
        )
        return round_trip(effect).summary_frame().query("estimand == 'treated'")["mean"].to_numpy()

    assert_allclose(sum(means(cause=cause) for cause in PARTS), [700, 600], rtol=0.02)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda r: r["Relapse"], "not one of the causes.*Did you mean 'relapse'"),
        (lambda r: r.predict(NEW, cause="alive"), "marks censoring"),
        (lambda r: r.predict(NEW, which="survival", cause="death"), "cause= applies to"),
        (lambda r: r.predict(NEW, which="hazard"), "a hazard of its own"),
        (lambda r: r["death"].predict(NEW, cause="death"), "CompetingMRL has one"),
        (lambda r: r["death"].predict(NEW, which="incidence"), "is for CompetingMRL"),
        (lambda r: r.t_test("death: age = 0"), "covariance and tests of its own"),
        (lambda r: mrlreg.pool([r, r]), "answer by answer"),
        (lambda r: fit(censored=0), "censored=0 does not occur.*'alive'"),
        (lambda r: fit(censored=["alive", "Death"]), "does not occur.*Did you mean 'death'"),
        (lambda r: fit(censored=["alive", "death", "relapse"]), "no events"),
        (lambda r: fit("Surv(time) ~ age"), "need a status"),
        (lambda r: fit("Surv(dose, time) ~ age"), "different values"),
        (lambda r: MRLRegression.from_formula(FORMULA, DATA), "CompetingMRL"),
        (
            lambda r: mrlreg.compare_groups("Surv(time, why) ~ sex", DATA, cause=1, **ALIVE),
            "not one",
        ),
        (lambda r: r.concordance(DATA.replace("death", "dead")), "never saw: 'dead'"),
    ],
)
def test_mistakes_are_named(result, ask, message):
    with pytest.raises(InputError, match=message):
        ask(result)


def test_lookalike_labels_are_named():
    data = DATA.assign(why=DATA["why"].where(DATA.index % 3 > 0, DATA["why"].str.title()))
    with pytest.warns(DataWarning, match="differ only in case.*'Alive'"):
        CompetingMRL.from_formula(FORMULA, data, **ALIVE)


def test_a_summary_says_when_another_cause_is_censored(result):
    def says_so(fitted):
        return any("imaginary world" in note for note in fitted.summary().notes)

    def usual(event):
        return MRLRegression.from_formula(f"Surv(time, {event}) ~ age", DATA).fit()

    assert says_so(result["death"]) and says_so(round_trip(usual("why == 'death'"), True))
    assert not says_so(result) and not says_so(usual("why != 'alive'"))


def test_the_plots_draw_what_is_predicted(result):
    bars = mrlreg.plots.plot_time_lost(result, NEW, tau=700).axes[0].containers
    for cause, row in zip(PARTS, bars, strict=True):
        assert_allclose(row.datavalues, result.predict(NEW, tau=700, cause=cause)[0])
    stack = mrlreg.plots.plot_time_lost(result, window=300).axes[0]
    assert stack.collections[-1].get_paths()[0].vertices[:, 1].max() == pytest.approx(300)
    assert mrlreg.plots.plot_incidence(fit("Surv(time, why) ~ age")).axes[0].lines
    line = mrlreg.plots.plot_incidence(result, NEW[:1], [100, 400], given=50).axes[0].lines[1]
    asked = {"which": "incidence", "cause": "relapse", "given": 50}
    assert_allclose(line.get_ydata(), result.predict(NEW[:1], [100, 400], **asked).iloc[0])
    groups = mrlreg.compare_groups("Surv(time, why) ~ sex", DATA, cause="relapse", **ALIVE)
    steps = mrlreg.plots.plot_incidence(groups).axes[0].lines[0].get_ydata()
    assert_allclose(steps[1:], groups.incidence().query("group == 'female'")["incidence"])
    label = mrlreg.plots.plot_effects(result, cause="relapse").axes[0].get_xlabel()
    assert label.startswith("Change in time lost to relapse")


@pytest.mark.slow
def test_own_times_take_memory_in_step_with_the_rows():
    data = with_causes(20_000)
    result = fit(data=data)
    tracemalloc.start()
    result.predict(data, survived=data["time"] % 200, tau=500, cause="death")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200e6


def test_an_average_effect_takes_other_causes_that_are_too_rare_for_an_index():
    data = mrlreg.datasets.load("colon").query("rx != 'Lev'")
    data = data.assign(why=data["status"] * (1 + (np.arange(len(data)) % 60 == 0)))
    assert 2 <= (data["why"] == 2).sum() < 10
    plain, adjusted = (
        mrlreg.average_effect(
            f"Surv(time, why) ~ {terms}", data, "rx", 1825, cause=1
        ).summary_frame()
        for terms in ("1", "age + obstruct")
    )
    assert (abs(adjusted["mean"] - plain["mean"]) < 0.3 * plain["mean_se"]).all()
