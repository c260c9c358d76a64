import pickle
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mrlreg
from mrlreg import InputError, average_effect, plots

from ..helpers import LEVEL, NAME, clinic, pbc_trial, reference, round_trip

FORMULA = "Surv(time, event) ~ age + dose"
pytestmark = pytest.mark.filterwarnings("ignore:.* is taken as the control")


def estimates(effect):
    return effect.summary_frame().set_index("estimand")[["mean", "mean_se"]]


def confounded(n=3000, seed=0):
    """Return data in which the frail are treated, and leave early, and treatment does nothing."""
    rng = np.random.default_rng(seed)
    x, z = rng.standard_normal((2, n))
    life, end = rng.exponential(np.exp(-x + 0.3 * z)), rng.exponential(3 * np.exp(-0.5 * x))
    data = pd.DataFrame({"x": x, "z": z, "arm": 0.8 * x + rng.logistic(size=n) > 0})
    return data.assign(time=np.minimum(life, end), event=life <= end, life=life)


def test_with_no_covariates_it_is_the_comparison_of_r_and_survrm2():
    frame = average_effect("Surv(years, dead) ~ 1", pbc_trial(), "arm", 10).summary_frame()
    assert list(frame) == [
        *("time", "estimand", "mean", "mean_se", "mean_ci_lower", "mean_ci_upper", "pvalue"),
        *("arm", "subgroup"),
    ]
    expected = reference("restricted").query("case == 'pbc'")
    assert_allclose(frame[["mean", "mean_se"]][:2], expected[["value", "se"]], rtol=1e-6)
    assert_allclose(frame.iloc[2, [2, 4, 5]].astype(float), [-0.137, -0.939, 0.665], atol=5e-4)
    assert frame["mean"][3] == pytest.approx(frame["mean"][1] / frame["mean"][0])
    assert list(frame["pvalue"].isna()) == [True, True, False, False]


def test_at_a_later_time_it_is_the_kaplan_meier_remaining_life():
    data = clinic()
    frame = average_effect("Surv(time, event) ~ 1", data, "sex", 600, [200, 50]).summary_frame()
    curves = mrlreg.MRLRegression.from_formula("Surv(time, event) ~ strata(sex)", data).fit()
    expected = curves.get_prediction({"sex": ["male"]}, [200, 50], tau=600).summary_frame()
    columns = ["time", "mean", "mean_se"]
    assert_allclose(frame.query("estimand == 'treated'")[columns], expected[columns], rtol=1e-6)


@pytest.mark.parametrize(
    ("terms", "options"),
    [
        ("x + z", {}),
        ("x + z", {"treatment_model": "1", "censoring_model": "1"}),
        ("z", {"treatment_model": "x", "censoring_model": "~ x"}),
        ("1", {"treatment_model": "x", "censoring_model": "x"}),
    ],
)
def test_either_side_takes_the_confounding_out(terms, options):
    data = confounded()
    naive = estimates(average_effect("Surv(time, event) ~ 1", data, "arm", 2)).loc["difference"]
    assert naive["mean"] < -10 * naive["mean_se"]
    effect = average_effect(f"Surv(time, event) ~ {terms}", data, "arm", 2, [0, 0.5], **options)
    lives = [data["life"][data["life"] > time].clip(upper=2).mean() - time for time in (0, 0.5)]
    found = estimates(effect)
    truth = [value for life in lives for value in (life, life, 0, 1)]
    assert ((found["mean"] - truth).abs() < 3 * found["mean_se"]).all()
    assert found["mean_se"].iloc[2] < 1.5 * naive["mean_se"]


def test_prognostic_covariates_shorten_a_trials_interval():
    plain, adjusted = (
        estimates(average_effect(f"Surv(years, dead) ~ {terms}", pbc_trial(), "arm", 10))
        for terms in ("1", "age + np.log(bili) + albumin")
    )
    assert adjusted["mean_se"]["difference"] < 0.8 * plain["mean_se"]["difference"]


def test_units_and_the_order_of_rows_change_nothing():
    data = clinic(400)
    expected = estimates(average_effect(FORMULA, data, "sex", 600))
    other = data.sample(frac=1, random_state=0).eval("age = 12 * age + 5")
    assert_allclose(estimates(average_effect(FORMULA, other, "sex", 600)), expected, rtol=1e-5)
    dotted = average_effect("Surv(time, event) ~ .", data, "sex", 600)
    assert_allclose(estimates(dotted), expected)
    assert_allclose(estimates(pickle.loads(pickle.dumps(dotted))), expected)


def test_weights_and_clusters():
    data, formula = clinic().assign(count=lambda d: 1 + d.index % 3), "Surv(time, event) ~ 1"
    frequency = data.loc[data.index.repeat(data["count"])].reset_index()

    def of(rows, **options):
        return estimates(
            average_effect(formula, rows, "sex", 600, treatment_model="age", **options)
        )

    assert_allclose(of(data, freq_weights="count"), of(frequency))
    assert_allclose(of(data, sample_weights="count"), of(frequency, groups="index"), rtol=0.003)


def test_which_arm_is_treated():
    data = clinic().replace({"female": "drug", "male": "placebo"})
    with pytest.warns(
        mrlreg.DataWarning, match="'drug' is taken as the control.*control='placebo'"
    ):
        default = estimates(average_effect(FORMULA, data, "sex", 600))
    turned = average_effect(FORMULA, data, "sex", 600, treated="drug")
    assert list(turned.arms["level"]) == ["placebo", "drug"]
    flags = average_effect(FORMULA, data, (data["sex"] == "drug").to_numpy(), 600, treated=1)
    assert_allclose(estimates(turned), estimates(flags))
    assert_allclose(estimates(turned)[:2], default[1::-1], rtol=1e-6)


def test_discrete_covariates_get_a_simpler_model_and_it_says_so():
    options = {"subset": "rx != 'Lev'", "treated": "Lev+5FU"}
    effect = average_effect(
        "Surv(time, status) ~ node4", mrlreg.datasets.load("colon"), "rx", 2500, **options
    )
    assert list(effect.arms["outcome_model"]) == ["Cox index"] * 2
    assert any("discrete, so a simpler outcome model" in note for note in effect.summary().notes)
    assert estimates(effect)["mean"]["difference"] == pytest.approx(185, abs=10)


def test_poor_overlap_is_named_and_nobody_is_dropped():
    data, formula = mrlreg.datasets.load("rotterdam"), "Surv(dtime, death) ~ age + nodes"
    with pytest.warns(mrlreg.OverlapWarning, match="48%.*'nodes' below 1.*hormon = 1"):
        effect = average_effect(formula, data, "hormon", 1825)
    assert effect.nobs == len(effect.propensity) == len(data) and "overlap" in str(effect)
    assert not average_effect(formula, data, "hormon", 1825, subset="nodes > 0").warnings
    data = confounded(600).eval("arm = x + z + 1.5 * sin(1000 * x) > 0")
    with pytest.warns(mrlreg.OverlapWarning, match="have a chance under"):
        effect = average_effect("Surv(time, event) ~ x + z", data, "arm", 1)
    assert np.isfinite(estimates(effect)).all(axis=None)


def test_follow_up_that_some_never_get_is_named():
    data = mrlreg.datasets.load("rotterdam")
    with pytest.warns(mrlreg.FollowUpWarning, match="next to no chance of being followed"):
        average_effect("Surv(dtime, death) ~ age + year", data, "grade", 3650, treatment_model="1")


def test_a_fault_in_the_rows_is_warned_of_once():
    with pytest.warns(mrlreg.DataWarning, match="coded 1/2") as caught:
        average_effect(
            FORMULA, clinic().eval("event = event + 1"), "sex", control="male", treatment_model="1"
        )
    assert len(caught) == 1


def test_rows_that_any_model_lacks_are_counted():
    data = clinic()
    data.loc[:2, "dose"], data.loc[3, "sex"] = np.nan, None
    arguments = "Surv(time, event) ~ age", data, "sex", 600
    effect = average_effect(*arguments, censoring_model="dose")
    assert (effect.nobs, effect.n_dropped) == (236, 4) and "4 with missing values" in str(effect)
    with pytest.raises(InputError, match="Values are missing"):
        average_effect(*arguments, missing="raise")


@pytest.mark.parametrize("n", [12, 30, 60])
def test_a_small_trial_gets_an_answer(n):
    with pytest.warns(mrlreg.IdentificationWarning, match="too few to trust"):
        data = clinic(n)
        data.loc[data["sex"] == "male", ["time", "event"]] = 500, 0
        effect = average_effect(FORMULA, data, "sex", 300)
    found = estimates(effect)
    assert found["mean"]["treated"] == pytest.approx(300) and 0 < found["mean_se"]["control"] < 60


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"treatment": "age", "formula": "Surv(time, event) ~ 1"},
            "2 to 20 values, but has 1[0-9]+",
        ),
        ({"subset": "sex == 'male'"}, "2 to 20 values, but has 1:"),
        ({"treatment": "arm"}, "'arm'"),
        ({"formula": "Surv(time, event) ~ age + sex"}, "leave it out"),
        ({"formula": "Surv(time / 2, time, event) ~ age"}, "Delayed entry"),
        ({"treated": "men"}, "no value of 'sex'"),
        ({"treated": "male", "control": "male"}, "the same arm"),
        ({"treatment": np.arange(240) % 3, "treated": 1}, "is for two arms"),
        ({"by": "age"}, "subgroup column 'age' must have"),
        ({"by": "sex"}, "sex = male and sex = female has 0"),
        ({"times": [0, 600]}, "before the horizon"),
        ({"treatment_model": "sex ~ age"}, "must be terms"),
        ({"groups": "sex"}, "two clusters or more"),
    ],
)
def test_bad_input_is_named(options, message):
    usual = {"formula": FORMULA, "data": clinic(), "treatment": "sex", "tau": 600}
    with pytest.raises(InputError, match=message):
        average_effect(**usual | options)


@pytest.mark.parametrize("times", [[0], [100, 0]])
@pytest.mark.parametrize("which", ["difference", "ratio", "means"])
def test_the_plot_shows_the_table_and_names_stay_text(which, times):
    data = clinic().rename(columns={"sex": NAME}).replace({"male": LEVEL})
    effect = average_effect("Surv(time, event) ~ 1", data, NAME, 600, times)
    figure = plots.plot_average_effect(effect, which=which)
    figure.canvas.draw()
    drawn = np.concatenate(
        [bars.lines[0].get_xydata().ravel() for bars in figure.axes[0].containers]
    )
    assert np.isin(estimates(effect)["mean"].loc[[which.replace("means", "treated")]], drawn).all()
    assert "<b>" not in effect._repr_html_() and "&lt;b&gt;" in effect._repr_html_()


def three_arms(n=450):
    data = clinic(n).assign(arm=np.resize(["none", "low", "high"], n))
    return data.assign(time=data["time"] * data["arm"].map({"none": 1, "low": 1.1, "high": 1.6}))


def by_arm(effect, estimand="difference"):
    frame = effect.summary_frame().query("estimand == @estimand")
    return frame.set_index("arm")[["mean", "mean_se"]]


def test_three_arms_with_no_covariates_are_the_groups():
    formula, colon = "Surv(time, status) ~ 1", mrlreg.datasets.load("colon")
    effect = average_effect(formula, colon, "rx", 1825, control="Obs")
    groups = mrlreg.compare_groups("Surv(time, status) ~ rx", colon, 1825)
    expected = groups.summary_frame()[["mean", "mean_se"]]
    assert_allclose(by_arm(effect, "treated"), expected.loc[["Lev", "Lev+5FU"]], rtol=1e-6)
    assert_allclose(by_arm(effect, "control"), expected.loc[["Obs"]], rtol=1e-6)
    statistic, df, _ = groups.tests.loc["mean"]
    wald = [statistic, df, stats.chi2.sf(statistic, df)]
    assert_allclose(effect.tests.iloc[0, 1:], wald, rtol=1e-6)
    assert "difference: Lev+5FU minus Obs" in str(effect)
    assert list(effect.propensity) == ["Obs", "Lev", "Lev+5FU"]


@pytest.mark.parametrize("groups", [None, "dose"])
def test_relabelling_arms_changes_nothing(groups):
    data, names = three_arms(), {"none": "z", "low": "a", "high": "m"}
    first = average_effect(FORMULA, data, "arm", 600, control="none", groups=groups)
    second = average_effect(FORMULA, data.replace(names), "arm", 600, control="z", groups=groups)
    assert_allclose(by_arm(first).rename(names).loc[["a", "m"]], by_arm(second), rtol=1e-6)
    turned = average_effect(FORMULA, data, "arm", 600, control="high", groups=groups)
    assert_allclose(by_arm(turned).loc["none"], by_arm(first).loc["high"] * [-1, 1], rtol=1e-6)
    assert by_arm(first)["mean"]["high"] > 3 * by_arm(first)["mean_se"]["high"]


@pytest.mark.parametrize("terms", ["age + dose", "I(age > 60) + sex"])
@pytest.mark.parametrize("n", [90, 450])
def test_frequency_weights_are_repeated_rows(terms, n):
    data = three_arms(n).assign(count=lambda d: 1 + d.index % 4)
    frequency = data.loc[data.index.repeat(data["count"])].sample(frac=1, random_state=0)
    weighted, repeated = (
        average_effect(f"Surv(time, event) ~ {terms}", rows, "arm", 500, [0, 100], **options)
        for rows, options in ((data, {"freq_weights": "count"}), (frequency, {}))
    )
    assert_allclose(estimates(weighted), estimates(repeated), rtol=1e-4)
    assert weighted.arms.equals(repeated.arms)


def test_each_subgroup_is_its_own_analysis():
    data = three_arms(900).query("arm != 'low'")
    effect = average_effect(FORMULA + " + sex", data, "arm", 600, control="none", by="sex")
    apart = [
        by_arm(average_effect(FORMULA, rows, "arm", 600, control="none"))
        for _, rows in data.groupby("sex")
    ]
    assert_allclose(by_arm(effect), pd.concat(apart), rtol=1e-6)
    assert list(effect.summary_frame()["subgroup"].unique()) == ["female", "male"]
    (a, b), errors = pd.concat(apart).to_numpy().T
    test = effect.tests.loc["subgroups"]
    assert (test["statistic"], test["df"]) == (
        pytest.approx((a - b) ** 2 / (errors @ errors), 1e-5),
        1,
    )
    assert "where sex is male" in str(effect) and "the subgroups agree" in str(effect)
    labels = plots.plot_average_effect(effect).axes[0].get_yticklabels()
    assert labels[1].get_text() == "sex = male, arm: high vs none"


def test_clusters_tie_subgroups_together():
    data = three_arms().assign(site=lambda d: d.index)
    twice = pd.concat([data.assign(half="a"), data.assign(half="b", time=data["time"] + 1)])
    arguments = "Surv(time, event) ~ 1", twice, "arm", 600
    apart, tied = (
        average_effect(*arguments, by="half", groups=groups).tests["statistic"]["subgroups"]
        for groups in (None, "site")
    )
    assert tied > 100 * apart


@pytest.mark.filterwarnings("error:.* is taken as the control")
@pytest.mark.parametrize(
    ("levels", "is_guess"),
    [
        ([0, 1], False),
        ([False, True], False),
        (["no", "yes"], False),
        (["Placebo", "Statin"], False),
        (pd.Categorical(["old", "new"], ["old", "new"]), False),
        ([1, 2], True),
        (["A", "B"], True),
        (["Experimental", "Standard of care"], True),
        (pd.Categorical(["drug", "control"], ["drug", "control"]), True),
    ],
)
def test_the_control_is_never_guessed_silently(levels, is_guess):
    arm = pd.Series(levels).iloc[np.arange(240) % 2].reset_index(drop=True)
    with pytest.warns(mrlreg.DataWarning, match="Pass control=") if is_guess else nullcontext():
        effect = average_effect("Surv(time, event) ~ 1", clinic(), arm, 600)
    assert list(effect.arms["level"]) == [str(level) for level in levels]
    assert not average_effect(
        "Surv(time, event) ~ 1", clinic(), arm, 600, control=levels[1]
    ).warnings


def test_it_saves_with_or_without_its_rows():
    data = three_arms().set_axis([f"patient {k}" for k in range(450)])
    effect = average_effect(FORMULA, data, "arm", 600, [0, 100], control="none", by="sex")
    whole, shared = round_trip(effect), round_trip(effect, remove_data=True)
    assert str(whole) == str(shared) == str(effect)
    assert whole.propensity.equals(effect.propensity)
    assert b"patient" in pickle.dumps(whole) and b"patient" not in pickle.dumps(shared)
    with pytest.raises(InputError, match="has no rows"):
        _ = shared.propensity
