"""The numbers behind a summary, for every model; scores; and arguments about time."""

import inspect
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import mrlreg
from mrlreg import (
    InputError,
    MRLRegression,
    RestrictedMRL,
    UnusedArgumentWarning,
    plots,
    simulation,
)

from ..helpers import FORMULA, LEVEL, NAME, clinic, round_trip

DATA = clinic()
CENSORED = DATA.assign(event=DATA["event"] * (DATA.index % 3 > 0))
FITS = {
    "smooth": lambda data: MRLRegression.from_formula(FORMULA, data).fit(),
    "kernel": lambda data: MRLRegression.from_formula(FORMULA, data).fit("kernel"),
    "two indices": lambda data: MRLRegression.from_formula(FORMULA, data, n_indices=2).fit(),
    "penalised": lambda data: MRLRegression.from_formula(FORMULA, data).fit_regularized(),
    "restricted": lambda data: RestrictedMRL.from_formula(FORMULA, data).fit(),
    "log link": lambda data: RestrictedMRL.from_formula(FORMULA, data, link="log").fit(),
    "proportional": lambda data: mrlreg.ProportionalMRL.from_formula(FORMULA, data).fit(),
    "additive": lambda data: mrlreg.AdditiveMRL.from_formula(FORMULA, data).fit(),
}


@pytest.fixture(autouse=True)
def no_figures_left():
    yield
    pyplot.close("all")


@pytest.mark.parametrize("kind", FITS)
def test_every_model_reports_its_effects_up_to_one_horizon(kind):
    result = FITS[kind](CENSORED)
    frame, summary = result.summary_frame(), result.summary()
    tau = RestrictedMRL.from_formula(FORMULA, CENSORED).fit().tau
    assert frame.attrs["tau"] == tau < CENSORED["time"].max()
    assert summary.facts["Horizon (tau)"] == f"{tau:g}"
    assert list(frame) == ["estimate", "se", "ci_lower", "ci_upper", "pvalue"]
    effects = result.get_margeff(tau=tau, change="quartiles", corrected=True)
    assert_allclose(
        frame.iloc[:, :4], np.c_[effects.margeff, effects.margeff_se, effects.conf_int()]
    )
    shown = summary.tables[0].drop(columns=["z", "P>|z|"])
    assert_allclose(shown.astype(float), frame.iloc[:, :4], rtol=2e-3)
    own = result.summary_frame(corrected=False)
    assert_allclose(own["estimate"], result.get_margeff(tau=tau, change="quartiles").margeff)
    assert frame.attrs["corrected"] and not own.attrs["corrected"]
    assert frame["ci_upper"].iloc[0] < 0 and "sex: female to male" in shown.index
    with warnings.catch_warnings(action="ignore", category=mrlreg.WeakReferenceWarning):
        assert_allclose(result.summary_frame("ratio")["estimate"], result.params)
    assert not {"inf", "-inf", "nan"} & set(str(summary).split())
    assert len(" ".join(summary.notes).split()) <= 75 and "Bandwidth" not in str(summary)
    assert result._repr_html_() == summary.as_html()
    shared = round_trip(result, remove_data=True)
    assert_allclose(shared.summary_frame(), frame)
    assert_allclose(shared.summary_frame(corrected=False), own)
    assert str(shared.summary()) == str(summary)
    drawn = plots.plot_effects(result).axes[0].containers[0].lines[0].get_xdata()
    assert_allclose(drawn.astype(float), frame["estimate"])


def test_a_stated_time_and_horizon_and_the_details():
    result = FITS["kernel"](DATA)
    summary = result.summary(time=100, tau=500, details=True)
    assert "from 100 up to 500" in str(summary) and "Bandwidth, centering" in summary.facts
    expected = result.get_margeff(100, tau=500, change="quartiles", corrected=True).margeff
    assert_allclose(result.summary_frame(time=100, tau=500)["estimate"], expected)
    assert len(result.summary(scale="time").tables) == 1
    later = RestrictedMRL.from_formula(FORMULA, CENSORED, time=150).fit()
    assert FITS["smooth"](CENSORED).summary_frame(time=150).attrs["tau"] == later.tau


def test_two_values_are_compared_whatever_their_distance():
    data = DATA.assign(dose=10 * (DATA["dose"] > 9))
    result = RestrictedMRL.from_formula(FORMULA, data, tau=300).fit()
    assert result.summary_frame(corrected=False)["estimate"]["dose"] == pytest.approx(
        10 * result.params["dose"], 0.01
    )
    assert "dose: 0 to 10" in str(result.summary())


def test_a_step_outside_the_quartiles_is_crossed():
    result = RestrictedMRL.from_formula("Surv(time, event) ~ I(age > 75)", DATA, tau=300).fit()
    assert result.summary_frame(corrected=False)["estimate"].item() == pytest.approx(
        result.params.iloc[1]
    )


def test_with_many_strata_the_effects_wait_to_be_asked_for():
    data = clinic(130).assign(pair=lambda d: d.index // 2)
    result = MRLRegression.from_formula("Surv(time, event) ~ age + strata(pair)", data).fit()
    assert len(result.summary().tables) == 2 and "Call summary_frame()" in " ".join(
        result.summary().notes
    )
    assert result.summary_frame()["estimate"].item() < 0


@pytest.mark.parametrize("terms", ["age * sex + dose", "bs(age, df=3) + I(dose / age) + C(sex)"])
def test_an_effect_is_the_difference_of_mean_predictions(terms):
    result = RestrictedMRL.from_formula(
        f"Surv(time, event) ~ {terms}", DATA, link="log", tau=900
    ).fit()
    frame = result.summary_frame(corrected=False)
    for change, effect in zip(frame.attrs["changes"], frame["estimate"], strict=True):
        name, *ends = change.replace(" to ", ": ").split(": ")
        rows = (DATA.assign(**{name: end if name == "sex" else float(end)}) for end in ends)
        low, high = (result.predict(each).mean().item() for each in rows)
        assert effect == pytest.approx(high - low)


def test_a_formula_that_cannot_be_coded_again_still_has_a_summary():
    result = MRLRegression.from_formula(
        "Surv(time, event) ~ I(age - age.mean()) + dose", DATA
    ).fit()
    assert "no effects in time units" in " ".join(result.summary().notes)
    with pytest.raises(InputError, match="depends on the other rows"):
        result.summary_frame()


@pytest.mark.parametrize("method", ["smooth", "kernel"])
@pytest.mark.parametrize("terms", ["age + dose + sex", "sex + dose + age", "age"])
def test_one_null_hypothesis_has_one_pvalue(terms, method):
    result = MRLRegression.from_formula(f"Surv(time, event) ~ {terms}", DATA).fit(method)
    tests = result.test_terms()["pvalue"]
    assert_allclose(result.pvalues, tests[1:], rtol=1e-6)
    for scale in (None, "ratio"):
        shown = result.summary(scale=scale).tables[1]["P>|z|"]
        assert list(shown) == ["<0.001" if p < 0.001 else f"{p:.3f}" for p in tests]


@pytest.mark.parametrize("kind", ["restricted", "additive"])
def test_a_model_with_a_known_link_has_no_hazard_ratios_or_checks(kind):
    result = FITS[kind](DATA)
    with pytest.raises(InputError, match="has no hazard ratios"):
        result.summary(scale="hazard")
    with pytest.raises(InputError, match="those of MRLRegression"):
        result.test_assumptions()


def test_a_fit_with_no_covariates_reports_remaining_life(model):
    result = model.from_formula("Surv(time, event) ~ 1", DATA).fit()
    shown = result.summary(tau=600).tables[-1].loc["all subjects", "remaining life"]
    assert float(shown) == pytest.approx(result.predict(DATA[:1], tau=600).iloc[0, 0], abs=0.01)
    assert result.summary_frame().empty


@pytest.mark.parametrize("kind", ["smooth", "restricted"])
def test_pairwise_contrasts_go_into_t_test(kind):
    result = FITS[kind](DATA.assign(sex=np.resize(["a", "b", "c"], 240)))
    pairs = result.t_test_pairwise("sex")
    assert_allclose(result.t_test(pairs.contrasts).effect, pairs.result_frame["coef"])


def test_scores_of_new_subjects():
    result, new = FITS["smooth"](DATA), clinic(400, seed=5)
    scores = result.score_summary(new, 50, 600)
    assert list(scores.index) == ["concordance", "rmse", "explained"]
    assert scores["estimate"]["concordance"] == pytest.approx(
        result.concordance(new, time=50, tau=600)
    )
    assert (scores["ci_lower"] < scores["estimate"]).all() and scores["ci_lower"]["explained"] > 0
    assert_allclose(scores["ci_upper"] - scores["ci_lower"], 3.92 * scores["se"], rtol=0.02)
    assert_allclose(round_trip(result, remove_data=True).score_summary(new, 50, 600), scores)
    short = new.assign(event=new["event"] * (new["time"] <= 300), time=new["time"].clip(upper=300))
    assert result.score_summary(short).attrs["tau"] == 300
    with pytest.raises(InputError, match="past the end of follow-up of those scored"):
        result.score_summary(short, tau=600)


def test_time_and_times_are_each_understood():
    result = FITS["smooth"](DATA)
    assert result.predict(DATA[:2], time=100).equals(result.predict(DATA[:2], times=100))
    assert (
        result.get_margeff(times=[100]).time == result.summary_frame(times=100).attrs["time"] == 100
    )
    assert RestrictedMRL.from_formula(FORMULA, DATA, times=100).fit().time == 100
    assert plots.plot_mrl_by_index(result, time=100).axes[0].lines[0].get_label() == "at time 100"
    for both in (
        lambda: result.predict(DATA, 5, time=9),
        lambda: result.concordance(time=5, times=9),
    ):
        with pytest.raises(InputError, match="another name"):
            both()
    with pytest.raises(InputError, match="single time"):
        result.get_margeff(times=[0, 100])


def test_everything_that_takes_a_time_checks_its_options():
    modules = mrlreg, mrlreg.plots, mrlreg.datasets, simulation
    members = [getattr(module, name) for module in modules for name in module.__all__]
    members += [
        method
        for owner in filter(inspect.isclass, members)
        for name, method in inspect.getmembers(owner, inspect.isroutine)
        if not name.startswith("_") and callable(method) and getattr(method, "__module__", None)
    ]
    timed = [
        member
        for member in filter(inspect.isroutine, members)
        if member.__module__.startswith("mrlreg")
        and {"time", "times"} & set(inspect.signature(member).parameters)
    ]
    assert len(timed) > 40 and not [each for each in timed if not hasattr(each, "__wrapped__")]


def test_an_argument_with_no_effect_is_named():
    result = FITS["smooth"](DATA)
    for name, ask in (
        ("tau", lambda: result.predict(DATA[:1], 100, which="survival", tau=600)),
        ("tau", lambda: mrlreg.compare(result, result, DATA[:1], 100, which="hazard", tau=600)),
        ("tau", lambda: plots.plot_mrl(result, which="cumhaz", tau=600)),
        ("tau", lambda: result.summary_frame("hazard", tau=600)),
        ("time", lambda: result.summary_frame("ratio", time=50)),
        ("at", lambda: plots.plot_mrl_by_index(result, at=3)),
    ):
        with pytest.warns(UnusedArgumentWarning, match=f"{name}= has no effect"):
            ask()


def test_an_option_of_the_model_is_not_one_of_fit():
    with pytest.raises(InputError, match="Pass reference= to MRLRegression or its from_formula"):
        MRLRegression.from_formula(FORMULA, DATA).fit(reference="dose")


@pytest.mark.parametrize(
    ("new", "labels"),
    [
        ({"age": [50, 70.5], "dose": 5, "sex": "male", "id": [1, 2]}, ["age = 50", "age = 70.5"]),
        (
            pd.DataFrame({"age": 50, "dose": [5, 9], "sex": ["male", "female"]}),
            ["dose = 5, sex = male", "dose = 9, sex = female"],
        ),
        (DATA.iloc[[3, 3]], ["subject 3"] * 2),
        (DATA[:2].set_axis(["Ward A", "Ward B"]), ["Ward A", "Ward B"]),
    ],
)
def test_legends_name_the_values_in_which_subjects_differ(new, labels):
    result = FITS["smooth"](DATA)
    for figure in (plots.plot_mrl(result, new), plots.plot_benefit(result, result, new)):
        assert [text.get_text() for text in figure.axes[0].get_legend().get_texts()] == labels


def test_every_result_has_a_display_in_which_names_stay_text():
    data = DATA.rename(columns={"dose": NAME}).replace({"male": LEVEL}).rename({0: NAME})
    model = MRLRegression.from_formula(f"Surv(time, event) ~ age + `{NAME}` + sex", data)
    result = model.fit()
    results = [
        result,
        result.get_prediction(data[:2]),
        result.get_prediction(data[:2], which="quantile"),
        mrlreg.compare(result, result, data[:2]),
        mrlreg.pool([result, result]),
        model.select_dimension(),
        simulation.run("cox", n=100, replicates=2),
    ]
    for each in results:
        assert "<table" in each._repr_html_() and "<b>" not in each._repr_html_()
    plots.plot_effects(result).canvas.draw()
