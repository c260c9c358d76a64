"""Kaplan-Meier estimates and tests for groups, and their plot."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import mrlreg
from mrlreg import InputError, compare_groups, plots
from mrlreg._core.survival.logrank import logrank

from .. import plain
from ..helpers import LEVEL, NAME, clinic, messy_sample, reference

COLON, DATA, BY_SEX = mrlreg.datasets.load("colon"), clinic(), "Surv(time, event) ~ sex"
FROM_R = (
    reference("groups").groupby("case")["value"].agg(lambda x: np.squeeze(x.to_numpy()).tolist())
)


def test_the_colon_trial_equals_r():
    groups = compare_groups("Surv(time, status) ~ rx", COLON, tau=1825)
    expected = {
        "Obs": [315, 168, 1338.5489, 33.4413, 2083, 1656, 2789],
        "Lev": [310, 161, 1322.4103, 34.1798, 2152, 1540, np.nan],
        "Lev+5FU": [304, 123, 1449.8805, 32.9985, np.nan, 2725, np.nan],
    }
    columns = ["n", "events", "mean", "mean_se", "median", "median_ci_lower", "median_ci_upper"]
    found = groups.summary_frame().loc[list(expected), columns]
    assert_allclose(found, list(expected.values()), atol=1e-4)
    assert_allclose(groups.tests.loc["logrank"], [11.683093, 2, 0.0029043], atol=1e-6)
    weight = found["mean_se"] ** -2
    spread = weight @ (found["mean"] - np.average(found["mean"], weights=weight)) ** 2
    assert groups.tests["statistic"]["mean"] == pytest.approx(spread)
    assert "not reached" in str(groups) and "log-rank" in groups._repr_html_()


@pytest.mark.parametrize("weights", [False, True])
@pytest.mark.parametrize("entry", [False, True])
@pytest.mark.parametrize("rho", [0, 1.5])
def test_the_logrank_test_against_a_plain_one(entry, weights, rho):
    sample, group = messy_sample(entry=entry, weights=weights), np.arange(60) % 3
    score, variance, residuals = plain.logrank(sample, group, rho)
    if weights:
        variance = residuals.T @ (residuals / sample.frequency[:, None])
    found = logrank(sample, np.eye(3)[group], rho)
    assert_allclose(found[0], score, atol=1e-9)
    assert_allclose(found[1], variance, atol=1e-9)


@pytest.mark.parametrize(
    ("case", "name", "formula", "rho"),
    [
        ("strata", "colon", "Surv(time, status) ~ rx + strata(node4)", 0),
        ("peto", "colon", "Surv(time, status) ~ rx", 1),
        (
            "tied",
            "colon",
            "Surv(np.ceil(time / 365), status) ~ rx + strata(extent, node4) + sex",
            0.5,
        ),
        ("late", "veteran", "Surv(time, status) ~ strata(trt) + celltype", -1),
        ("rare", "flchain", "Surv(futime, death) ~ I(age >= 95) + strata(sex)", 1),
    ],
)
def test_stratified_and_weighted_logrank_tests_equal_r(case, name, formula, rho):
    tests = compare_groups(formula, mrlreg.datasets.load(name), rho=rho).tests
    assert tests["statistic"]["logrank"] == pytest.approx(FROM_R[case], rel=1e-8)


def of_mgus(formula, cause, **options):
    data = mrlreg.datasets.load("mgus2")
    data["why"] = np.where(data["pstat"] == 1, 1, 2 * data["death"])
    data = data.assign(years=data["ptime"] // 12, decade=np.maximum(data["age"] // 10, 4))
    return compare_groups(formula, data, cause=cause, **options)


@pytest.mark.parametrize(
    ("case", "formula", "rho"),
    [
        ("gray", "Surv(ptime, why) ~ sex", 0),
        ("gray_tied", "Surv(years, why) ~ decade", 1),
        ("gray_strata", "Surv(years, why) ~ sex + strata(decade)", -0.5),
        ("gray_rare", "Surv(ptime, why) ~ I(age >= 92) + strata(sex)", 0),
    ],
)
def test_grays_test_equals_r(case, formula, rho):
    found = [of_mgus(formula, cause, rho=rho).tests["statistic"]["gray"] for cause in (1, 2)]
    assert_allclose(found, FROM_R[case], rtol=1e-8)


def test_grays_robust_variance_is_near_the_plain_one_for_independent_subjects():
    plain_test, robust = (
        of_mgus("Surv(ptime, why) ~ sex + strata(age > 70)", 2, groups=groups).tests.loc["gray"]
        for groups in (None, "id")
    )
    assert robust["statistic"] == pytest.approx(plain_test["statistic"], rel=0.03)


def test_strata_change_only_the_rank_tests():
    within, crude = (
        compare_groups(f"Surv(time, status) ~ rx{more}", COLON) for more in (" + strata(node4)", "")
    )
    assert within.summary_frame().equals(crude.summary_frame()) and within.name == "rx"
    assert within.tests.loc["mean"].equals(crude.tests.loc["mean"])
    assert "log-rank, stratified" in str(within) and "strata of node4" in " ".join(
        within.summary().notes
    )


def test_survival_at_stated_times_equals_r():
    groups = compare_groups("Surv(time, status) ~ rx", COLON)
    frame = groups.survival_frame([365, 1825])
    expected = [
        [292, 0.9238095, 0.01494811, 0.8949715, 0.9535768],
        [160, 0.5256685, 0.02818006, 0.4732392, 0.5839064],
        [279, 0.9177632, 0.01575657, 0.8873947, 0.9491709],
        [187, 0.6340147, 0.02767477, 0.5820286, 0.6906441],
    ]
    assert_allclose(frame.loc[["Obs", "Lev+5FU"]], expected, atol=1e-7)
    drawn = groups.survival().query("group == 'Obs' and time <= 1825").iloc[-1]
    assert_allclose(
        drawn[["survival", "ci_lower", "ci_upper"]].astype(float),
        np.take(expected[1], [1, 3, 4]),
        atol=1e-7,
    )
    with pytest.warns(mrlreg.ExtrapolationWarning, match="Follow-up ends .* in 'Obs'"):
        late = groups.survival_frame(3300)
    assert list(late.isna().sum(axis=1)) == [4, 0, 0]


def test_with_a_cause_it_is_the_incidence():
    groups = of_mgus("Surv(ptime, why) ~ sex", 1, tau=120)
    assert_allclose(groups.survival_frame(120)["estimate"], groups.summary_frame()["incidence"])
    assert groups.survival_frame(0)["estimate"].eq(0).all() and "Gray's" in str(groups)


def test_events_at_time_0_count():
    months = {"all": [0] * 5, "none": [*range(1, 21)] * 2, "some": [0] * 16 + [*range(5, 29)]}
    data = pd.DataFrame([(k, t) for k, v in months.items() for t in v], columns=["arm", "t"])
    data["why"] = 1 + data.index % 2
    groups, lives = compare_groups("Surv(t) ~ arm", data, 20), data["t"].clip(upper=20)
    frame, each = groups.summary_frame(), lives.groupby(data["arm"])
    assert_allclose(frame["mean"], each.mean(), atol=1e-9)
    assert_allclose(frame["mean_se"][1:], each.sem(ddof=0)[1:])
    assert list(frame["median"]) == [0, 10.5, 8.5]
    assert_allclose(groups.survival_frame(0)["estimate"], [0, 1, 0.6])
    lost = compare_groups("Surv(t, why) ~ arm", data, 20, cause=1, censored=[]).summary_frame()[
        "mean"
    ]
    assert_allclose(lost, ((20 - lives) * (data["why"] == 1)).groupby(data["arm"]).mean())
    assert "outlive" not in str(groups)


@pytest.mark.parametrize(
    ("sizes", "rate"), [((200, 10), 0.12), ((60,) * 6, 0.05), ((99, 99, 1), 0.3)]
)
@pytest.mark.simulation
def test_small_groups_keep_the_size_and_the_coverage(sizes, rate):
    rng, group, found = np.random.default_rng(0), np.repeat(range(len(sizes)), sizes), []
    for _ in range(300):
        life = rng.exponential(1 / rate, len(group))
        data = {"time": np.minimum(life, 1), "event": life < 1, "group": group}
        groups = compare_groups("Surv(time, event) ~ group", data, 1)
        *_, lower, upper = groups.summary_frame().iloc[-1]
        truth = -np.expm1(-rate) / rate
        found.append([groups.tests["pvalue"]["mean"] < 0.05, lower <= truth <= upper])
    size, coverage = np.mean(found, axis=0)
    assert 0.02 < size < 0.08 and coverage > 0.92


def test_tables_of_imputations_are_pooled():
    rng, formula = np.random.default_rng(0), "Surv(time, status) ~ node4 + strata(sex)"
    copies = [COLON.assign(node4=COLON["node4"] ^ (rng.random(929) < 0.1)) for _ in range(4)]
    tables = [compare_groups(formula, each, 1825) for each in copies]
    pooled = mrlreg.pool(tables)
    for ask, value, error in [
        (lambda x: x.summary_frame(), "mean", "mean_se"),
        (lambda x: x.survival_frame([365, 1825]), "estimate", "se"),
    ]:
        values, errors = (np.array([ask(x)[name] for x in tables]) for name in (value, error))
        variance = np.mean(errors**2, axis=0) + 1.25 * values.var(axis=0, ddof=1)
        assert_allclose(ask(pooled)[[value, error]].T, [values.mean(axis=0), np.sqrt(variance)])
    assert (pooled.tests["statistic"] < np.mean([x.tests["statistic"] for x in tables], 0)).all()
    medians = [each.summary_frame()["median"]["True"] for each in tables]
    assert min(medians) <= pooled.summary_frame()["median"]["True"] <= max(medians)
    assert pooled.summary().facts["Imputations"] == "4" and plots.plot_survival(pooled).axes
    same = mrlreg.pool([tables[0]] * 2)
    assert_allclose(same.summary_frame(), tables[0].summary_frame())
    assert_allclose(same.tests, tables[0].tests)
    with pytest.raises(InputError, match="differ in rho"):
        mrlreg.pool([tables[0], compare_groups(formula, copies[1], 1825, rho=1)])


def test_copies_count_as_weights_and_not_as_clusters():
    data = DATA.assign(count=1 + DATA.index % 3)
    frequency = data.loc[data.index.repeat(data["count"])].reset_index()
    weighted = compare_groups(BY_SEX, data, freq_weights="count")
    repeated = compare_groups(BY_SEX, frequency)
    assert_allclose(weighted.summary_frame(), repeated.summary_frame())
    assert_allclose(weighted.tests, repeated.tests)
    clustered = compare_groups(BY_SEX, frequency, groups="index").tests
    assert_allclose(
        clustered, compare_groups(BY_SEX, data, sample_weights="count").tests, rtol=0.02
    )
    assert (clustered["statistic"] < 0.6 * repeated.tests["statistic"]).all()


def test_a_later_time_is_the_comparison_of_the_survivors():
    later = compare_groups(BY_SEX, DATA, 700, 200)
    moved = compare_groups(BY_SEX, DATA.query("time > 200").eval("time = time - 200"), 500)
    assert_allclose(later.summary_frame(), moved.summary_frame())
    assert_allclose(later.tests, moved.tests)
    assert_allclose(later.survival()["survival"], moved.survival()["survival"])


def test_with_delayed_entry_it_starts_where_subjects_are_at_risk():
    data = DATA.assign(entry=DATA["dose"] + 50, time=DATA["time"] + 70)
    groups = compare_groups("Surv(entry, time, event) ~ sex", data)
    assert groups.time == data["entry"].quantile(0.25, "lower")
    assert groups.summary_frame().notna().all(axis=None)
    assert groups.at_risk(groups.time).sum().item() == (data["entry"] <= groups.time).sum()
    with pytest.raises(InputError, match="under observation at time 0"):
        compare_groups("Surv(entry, time, event) ~ sex", data, time=0)
    data.loc[:29, "entry"] = 0
    assert compare_groups("Surv(entry, time, event) ~ sex", data, time=0).time == 0


def test_with_delayed_entry_the_logrank_test_has_every_event():
    data = mrlreg.datasets.load("flchain").query("futime > 0").eval("exit = age + futime / 365.25")
    groups = compare_groups("Surv(age, exit, death) ~ sex", data)
    assert (groups.nobs, groups.n_events, groups.time) == (7871, 2166, 55)
    # R's score test of Cox's model, which differs only in its allowance for ties.
    assert groups.tests["statistic"]["logrank"] == pytest.approx(86.816, abs=0.005)
    later = compare_groups("Surv(age, exit, death) ~ sex", data, time=55)
    assert later.n_events < 2166 and "all of follow-up" not in " ".join(later.summary().notes)
    assert_allclose(later.summary_frame()["mean"], groups.summary_frame()["mean"])


@pytest.mark.parametrize(
    ("terms", "labels"),
    [
        ("1", ["all"]),
        ("C(sex)", ["female", "male"]),
        ("C(sex, Treatment('male'))", ["female", "male"]),
        ("C(pd.cut(age, [0, 50, 90]))", ["(0, 50]", "(50, 90]"]),
        ("sex + I(age > 60)", ["female, False", "female, True", "male, False", "male, True"]),
        ("sex * I(age > 60)", ["female, False", "female, True", "male, False", "male, True"]),
    ],
)
def test_the_groups_are_the_combinations_of_the_terms(terms, labels):
    groups = compare_groups(f"Surv(time, event) ~ {terms}", DATA)
    frame = groups.summary_frame()
    assert list(frame.index) == labels and frame["n"].sum() == 240
    assert list(groups.tests["df"]) == [len(labels) - 1] * 2 * (len(labels) > 1)
    assert terms in str(groups)


def test_a_group_with_no_event():
    data = DATA.assign(event=DATA["event"] * (DATA["sex"] == "male"))
    groups = compare_groups(BY_SEX, data, 600)
    row = groups.summary_frame().loc["female"]
    assert row.filter(like="median").isna().all() and row["mean_ci_lower"] < row["mean"] == 600
    assert (groups.tests["pvalue"] < 1e-6).all()
    assert row["mean_se"] == pytest.approx((600 - row["mean_ci_lower"]) / 1.959964)
    chance = groups.survival_frame(300).loc["female"].iloc[0]
    assert chance["se"] > 0 and chance["ci_lower"] == pytest.approx(
        1 / (1 + 3.841459 / chance["at_risk"])
    )


def test_one_subject_gives_no_confident_mean():
    data = DATA.assign(alone=DATA.index == 0)
    data.loc[0, ["time", "event"]] = 100, 1
    groups = compare_groups("Surv(time, event) ~ alone", data, 600)
    row = groups.summary_frame().loc["True"]
    assert (row["n"], row["mean_ci_lower"], row["mean_ci_upper"]) == (1, 0, 600)
    assert row["mean_se"] > 100 and groups.tests["pvalue"]["mean"] > 0.02


@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [
        ("age", {}, "limit is 20"),
        ("strata(dose)", {}, "needs groups to compare"),
        ("sex + strata(sex)", {}, "nothing to compare"),
        ("sex * strata(dose)", {}, "a term of its own"),
        ("sex", {"rho": "1"}, "rho must be one number"),
        ("sex", {"rho": np.nan}, "rho must be one number"),
        ("sex - 1", {}, "grouping columns alone"),
        ("sex", {"tau": 50, "time": 50}, "must be later"),
        ("sex", {"time": 1e5}, "Nobody in the group 'female'"),
    ],
)
def test_bad_input_is_named(terms, options, message):
    with pytest.raises(InputError, match=message):
        compare_groups(f"Surv(time, event) ~ {terms}", DATA, **options)


def test_a_horizon_past_one_groups_follow_up_is_refused():
    with pytest.raises(InputError, match="follow-up in the group 'Obs', 3214"):
        compare_groups("Surv(time, status) ~ rx", COLON, tau=3300)


def test_the_plot_has_steps_marks_and_numbers_at_risk():
    data = pd.DataFrame({"time": [1, 2, 2, 3, 5, 1, 4, 6], "event": [1, 1, 0, 0, 1, 0, 1, 0]})
    groups = compare_groups(
        f"Surv(time, event) ~ `{NAME}`", data.assign(**{NAME: [LEVEL] * 5 + ["z"] * 3})
    )
    figure = plots.plot_survival(groups, [0, 2, 4])
    figure.canvas.draw()
    steps, marks = figure.axes[0].lines[:2]
    assert steps.get_drawstyle() == "steps-post"
    assert_allclose(steps.get_xydata(), [[0, 1], [1, 0.8], [2, 0.6], [3, 0.6], [5, 0]], atol=1e-9)
    assert_allclose(marks.get_xydata(), [[2, 0.6], [3, 0.6]])
    written = [text.get_text() for text in figure.axes[0].texts]
    assert written[2:] == ["5", "4", "1", "z", "3", "2", "2"]
    pyplot.close(figure)
    with pytest.raises(InputError, match="what compare_groups returns"):
        plots.plot_survival(mrlreg.MRLRegression.from_formula(BY_SEX, DATA).fit())
