"""``s()``, ``tv()`` and ``flexible=True``, as a user meets them."""

import re
from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose

import mrlreg
from mrlreg import ExtrapolationWarning, InputError, MRLRegression, plots

from ..helpers import assert_same_predictions, clinic, pbc_trial, round_trip

pytestmark = pytest.mark.filterwarnings("ignore:.*last similar subject")
TERMS, CHANGE, TAU = "tv(arm) + s(lab) + s(age) + tv(flag)", 0.4, 1.2


def rates(rows):
    """A skewed value acts by its logarithm, and the arm harms early and helps late."""
    eta = 0.7 * np.log(rows["lab"]) + 0.4 * rows["age"] + 0.5 * rows["flag"]
    return np.exp([eta + of_arm * rows["arm"] for of_arm in (0.6, -0.9)])


def trial(n=900, seed=0):
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame({"arm": rng.integers(0, 2, n), "flag": rng.integers(0, 2, n)})
    rows = rows.assign(lab=rng.lognormal(size=n), age=rng.normal(size=n), site=np.arange(n) % 3)
    (early, late), draws = rates(rows), rng.exponential(size=n)
    life = np.where(draws < early * CHANGE, draws / early, CHANGE + (draws - early * CHANGE) / late)
    end = rng.uniform(0.5, 3, n)
    return rows.assign(time=np.minimum(life, end), event=life <= end)


DATA = trial()


def fit(terms=TERMS, data=DATA, **options):
    return MRLRegression.from_formula(f"Surv(time, event) ~ {terms}", data, **options).fit()


usual = cache(fit)


def late_error(result, rows):
    late = rates(rows)[1]
    true = -np.expm1(-late * (TAU - CHANGE)) / late
    return np.sqrt(np.mean((result.predict(rows, CHANGE, tau=TAU).iloc[:, 0] - true) ** 2))


def test_the_terms_find_their_departures_and_no_other():
    tests = usual().test_terms()
    assert list(tests.index) == ["tv(arm)", "s(lab)", "s(age)", "tv(flag)"]
    assert list(tests["departure"] < 0.01) == [True, True, False, False]
    assert (tests["pvalue"] < 0.01).all()
    assert (tests["edf"][:2] > 2).all() and tests["edf"]["s(age)"] < 1.5
    assert late_error(usual(), DATA[:200]) < 0.6 * late_error(
        fit("arm + lab + age + flag"), DATA[:200]
    )


def test_a_straight_line_mostly_stays_one():
    fits = [fit("s(age) + s(dose) + sex", clinic(500, seed)) for seed in range(5)]
    assert np.median([each.test_terms()["edf"][:2] for each in fits]) < 1.3


def test_a_wave_is_found_in_a_small_sample():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(130, 2)), columns=["x", "z"]).assign(event=1)
    data["time"] = rng.exponential(np.exp(-np.sin(2 * data["x"]) - 0.5 * data["z"]))
    life = fit("s(x) + z", data).predict({"x": [-0.8, 0.8], "z": 0}, tau=2).iloc[:, 0]
    assert life[0] > 1.8 * life[1]


@pytest.mark.filterwarnings("ignore::mrlreg.IdentificationWarning")
def test_with_no_effect_at_all_departures_are_seldom_significant():
    times = np.random.default_rng(9).exponential(size=(15, 150))
    fits = [fit(data=trial(150, seed).assign(time=own, event=1)) for seed, own in enumerate(times)]
    assert np.mean([each.test_terms()["departure"] < 0.05 for each in fits]) < 0.13
    assert np.mean(["no covariate effect" in " ".join(each.warnings) for each in fits]) > 0.7


def test_the_summary_has_one_line_for_a_term_and_no_row_for_its_columns():
    summary = fit("tv(arm) + s(lab) + tv(lab) + flag", reference="flag").summary()
    effects, coefficients, tests = summary.tables
    assert [label.split(":")[0] for label in effects.index] == ["arm", "lab", "flag"]
    assert list(coefficients.index) == ["arm", "flag"]
    assert list(tests.index) == ["tv(arm)", "s(lab)", "tv(lab)", "flag"]
    assert list(tests) == ["df", "effect", "departure", "shape", "timing"]
    assert list(tests["departure"] != "") == [True, True, True, False]


def test_following_the_advice_clears_the_checks():
    def advice(result):
        return [note for note in result.summary().notes if "in doubt" in note]

    formula = re.search("Try (.*)", *advice(fit("arm + lab + age + flag + strata(site)")))[1]
    assert all(part in formula for part in ("tv(arm)", "s(lab)", "strata(site)"))
    assert not advice(MRLRegression.from_formula(formula, DATA).fit())


def test_coxs_model_and_the_effects_are_near_those_of_mgcv():
    colon = mrlreg.datasets.load("colon").rename(columns={"status": "event"})
    result = fit("rx + s(nodes) + s(age)", colon)
    row = result.summary_frame("hazard").loc["rx[T.Lev+5FU]"]
    assert_allclose(row[["estimate", "se"]], [-0.411, 0.121], atol=0.005)
    assert_allclose(result.test_terms()["edf"][1:], [3.30, 1.68], atol=1)
    data = pbc_trial().assign(event=lambda x: x["dead"])
    effect = fit("s(bili) + age + albumin", data).summary_frame(tau=3650).iloc[0]
    assert -1200 < effect["estimate"] < -750


def test_a_long_tail_is_tame_and_level_past_the_data():
    data = mrlreg.datasets.load("rotterdam").eval("time = dtime").eval("event = death")
    result, new = fit("s(nodes) + grade", data), {"nodes": [0, 2, 10, 34, 60, 900], "grade": 3}
    with pytest.warns(ExtrapolationWarning, match="fitted to nodes from -0.1 to 34.1.*such as 60"):
        life = result.predict(new, tau=3650).iloc[:, 0].to_numpy()
    assert life[0] > life[1] > life[2:].max() + 200
    assert_allclose(life[4:], life[3], rtol=0.01)


@pytest.mark.parametrize(
    "values",
    [
        lambda x: x * (x > x.quantile(0.9)),
        lambda x: np.minimum(x // 1, 2),
        lambda x: 1.0 * (x > 1),
        lambda x: 1e9 + 1e6 * x,
    ],
    ids=["mostly zero", "three values", "a flag", "huge"],
)
def test_odd_columns_get_a_fit(values):
    data = DATA.assign(odd=values(DATA["lab"]))
    result = fit("s(odd) + age", data)
    assert result.converged and result.test_terms()["pvalue"].iloc[0] < 1e-4
    assert np.isfinite(result.get_prediction(data[:50], tau=1).conf_int()).all()


def test_other_columns_may_span_a_smooth_terms_own():
    data = DATA.assign(grade=np.minimum(DATA["lab"] // 1, 2))
    result = fit("s(grade) + I(grade == 2) + age", data)
    assert_allclose(
        result.predict(data, tau=1), fit("C(grade) + age", data).predict(data, tau=1), atol=0.02
    )
    assert result.summary().tables


@pytest.mark.parametrize(
    ("terms", "options"),
    [
        (TERMS, {"engine": "patsy"}),
        ("flag + tv(flag) + s(age) + s(lab) + lab + tv(arm)", {}),
        ("tv(C(arm, Treatment(1))) + s(10 * lab + 1) + s(I(-age)) + tv(flag == 1)", {}),
        ("s(lab) + tv(arm) + . - lab - site + s(age) + tv(flag)", {}),
    ],
)
def test_the_way_of_writing_makes_no_difference(terms, options):
    assert_same_predictions(fit(terms, **options), usual(), DATA[:9], [0, 0.5], TAU, rtol=0.01)


def test_a_smooth_term_may_be_inside_tv_and_a_product_too():
    assert list(fit("tv(s(lab)) + arm + tv(arm:age)").test_terms().index) == [
        "s(lab)",
        "tv(lab)",
        "arm",
        "tv(arm:age)",
    ]


def test_frequency_weights_equal_repeated_rows():
    data = DATA[:300].assign(count=1 + np.arange(300) % 3)
    weighted, repeated = (
        fit(data=data, freq_weights="count"),
        fit(data=data.loc[data.index.repeat(data["count"])]),
    )
    assert_same_predictions(weighted, repeated, data[:9], [0, 0.5], TAU, rtol=1e-5)
    assert_allclose(weighted.test_terms(), repeated.test_terms(), rtol=1e-4)


def test_rows_that_are_copies_within_a_cluster_add_nothing_to_a_test():
    data = DATA[:400].reset_index()
    once, thrice = fit(data=data), fit(data=pd.concat([data] * 3), groups="index")
    logs = [np.log(each.test_terms()["departure"]) for each in (once, thrice)]
    assert_allclose(*logs, rtol=0.35, atol=0.7)


def test_tied_times_keep_the_curve():
    data = trial(4000).assign(time=lambda x: np.ceil(x["time"] * 5) / 5)
    found = fit("tv(arm) + flag", data).get_average(data, [0.2, 0.4, 1], by="arm", which="survival")
    each = fit("strata(arm)", data).get_prediction({"arm": [0, 1]}, [0.2, 0.4, 1], which="survival")
    assert_allclose(found.predicted_mean, each.predicted_mean, atol=0.02)


@pytest.mark.parametrize("remove_data", [False, True])
def test_a_saved_fit_gives_the_same(remove_data):
    result = fit(f"{TERMS} + strata(site)", DATA.assign(unit=DATA.index // 5), groups="unit")
    opened = round_trip(result, remove_data)
    assert_same_predictions(opened, result, DATA[:9], [0, 0.5], TAU, rtol=1e-9)
    assert_allclose(opened.test_terms(), result.test_terms())
    assert [x.shape for x in opened.summary().tables] == [x.shape for x in result.summary().tables]


def test_a_tail_takes_up_the_late_effect():
    life = (
        usual()
        .extrapolate("exponential")
        .predict({"arm": [0, 1], "flag": 0, "lab": 1, "age": 0}, 3)
    )
    assert 1.6 < life.iloc[1, 0] / life.iloc[0, 0] < 3.6


def test_an_effect_may_change_with_the_landmark():
    data = trial(1500).reset_index().assign(start=0)
    options = {"id": "index", "window": 0.2, "landmarks": [0, 0.2, 0.4, 0.6]}
    formula = "Surv(start, time, event) ~ tv(arm) + np.log(lab) + age"
    result = mrlreg.LandmarkMRL.from_formula(formula, data, **options).fit()
    early, late = (result.get_margeff(time).tvalues["arm"] for time in (0, 0.6))
    assert early < -3 and late > 3 and result.test_terms()["departure"].iloc[0] < 1e-4


def test_a_users_own_function_keeps_its_meaning():
    s, tv, rcs = np.log, np.tanh, np.abs  # noqa: F841
    own = MRLRegression.from_formula("Surv(time, event) ~ s(lab) + tv(age) + rcs(arm)", DATA).fit()
    assert_allclose(own.params, fit("np.log(lab) + np.tanh(age) + arm").params)


@pytest.mark.parametrize(
    ("ask", "reason"),
    [
        (lambda: fit("s(lab, k=5)"), r"s\(lab, k=5\) cannot be read.*rcs"),
        (lambda: fit("s(lab, age)"), "takes one variable"),
        (lambda: fit("s(lab) * arm"), r"term of its own.*rcs\(age, 4\) \* sex"),
        (lambda: fit("age + np.log(tv(lab))"), "term of its own"),
        (lambda: fit("s(C(site))"), "takes one number"),
        (lambda: fit("s(sex)", clinic()), r"sex is a factor.*tv\(sex\)"),
        (lambda: fit(n_indices=2), "several indices learns no penalty"),
        (lambda: usual().model.fit("kernel"), "kernel method learns no penalty"),
        (lambda: usual().model.select_dimension(), "learns no penalty"),
        (lambda: usual().model.fit_regularized(flexible=True), "Leave out"),
        (lambda: usual().predict(index=[0]), "needs the index alone"),
        (lambda: plots.plot_mrl_by_index(usual()), "needs the index alone"),
        (lambda: usual().test_dimension(), "needs the index alone"),
        (
            lambda: mrlreg.RestrictedMRL.from_formula("Surv(time) ~ s(age)", DATA, tau=1),
            "write rcs",
        ),
        (lambda: mrlreg.average_effect("Surv(time) ~ tv(age)", DATA, "arm", 1), "write rcs"),
        (lambda: mrlreg.pool([usual(), fit(TERMS.replace("tv(flag)", "flag"))]), "time-varying"),
        (lambda: plots.plot_terms(usual(), "labs"), "Did you mean 'lab'"),
    ],
)
def test_what_cannot_be_had_is_refused_with_the_reason(ask, reason):
    with pytest.raises(InputError, match=reason):
        ask()
    plt.close("all")


def test_a_smooth_term_leaves_the_index_its_meaning():
    result = fit("flag + s(lab)")
    at_index = result.predict(index=result.transform(DATA[:5]), tau=1)
    assert_allclose(at_index, result.predict(DATA[:5], tau=1))


def test_the_plot_of_terms_draws_the_averages():
    figure = plots.plot_terms(usual(), tau=TAU)
    arm, lab, *_ = figure.axes
    assert [ax.get_xlabel() for ax in figure.axes] == ["arm", "lab", "age", "flag"]
    x, y = lab.lines[0].get_data()
    expected = [usual().predict(DATA.assign(lab=x[k]), tau=TAU).mean().item() for k in (0, 10, -1)]
    assert_allclose(y[[0, 10, -1]], expected, atol=0.02)
    gains = [np.diff(bars.lines[0].get_ydata().astype(float)).item() for bars in arm.containers]
    assert gains[0] < 0 < gains[-1] and len(gains) == 3
    plt.close(figure)


def test_a_flexible_fit_learns_shapes_timing_and_pairs_by_itself():
    model = MRLRegression.from_formula("Surv(time, event) ~ arm + lab + age + flag", DATA)
    flexible, plain = (model.fit_regularized(flexible=flag) for flag in (True, False))
    assert late_error(flexible, DATA[:200]) < 0.7 * late_error(plain, DATA[:200])
    assert_same_predictions(round_trip(flexible, True), flexible, DATA[:9], [0, 0.5], TAU)
    assert model.exog_names == ["arm", "lab", "age", "flag"]
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.normal(size=(600, 3)))
    crossed = MRLRegression(rng.exponential(np.exp(-x[0] * x[1] - x[2] / 2)), x)
    life = (
        crossed.fit_regularized(flexible=True)
        .predict(np.array([[1, 1, 0], [1, -1, 0], [-1, -1, 0]]), tau=2)
        .iloc[:, 0]
    )
    assert life[1] > 2 * max(life[0], life[2])


def test_cross_validation_repeats_the_whole_flexible_fit():
    def rmse(terms, **options):
        model = MRLRegression.from_formula(f"Surv(time, event) ~ {terms}", DATA)
        asked = {"times": CHANGE, "tau": TAU, "folds": 3}
        return mrlreg.cross_validate(model, **asked, **options)["rmse"].item()

    plain = rmse(terms := "arm + lab + age + flag")
    assert (
        max(rmse(TERMS), rmse(terms, method="fit_regularized", fit_options={"flexible": True}))
        < plain
    )
