"""Several horizons, survival, several subgroup columns and small arms in `average_effect`."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.proportion import proportion_confint

import mrlreg
from mrlreg import InputError, average_effect, plots
from mrlreg._core.curves.group_means import GroupMeans

from ..helpers import round_trip, with_causes

COLON, HORIZONS = mrlreg.datasets.load("colon"), [365, 730, 1825]
NUMBERS = ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper", "pvalue"]
RELAPSE = {"cause": "relapse", "censored": "alive", "control": "female"}
pytestmark = pytest.mark.filterwarnings("ignore:The events with")


def of_colon(terms, tau=1825, data=COLON, **options):
    return average_effect(f"Surv(time, status) ~ {terms}", data, "rx", tau, **options)


def of_relapse(terms, tau, **options):
    return average_effect(
        f"Surv(time, why) ~ {terms}", with_causes(800), "sex", tau, **RELAPSE, **options
    )


@pytest.mark.parametrize("which", ["mrl", "survival"])
@pytest.mark.parametrize(
    ("estimate", "terms", "horizons"),
    [
        (of_colon, "1", [1825, 365, 2500]),
        (of_colon, "age + node4", [1825, 365, 2500]),
        (of_relapse, "1", [300, 700]),
        (of_relapse, "age + dose", [300, 700]),
    ],
)
def test_each_of_several_horizons_is_that_horizon_alone(estimate, terms, horizons, which):
    effect = estimate(terms, horizons, which=which, times=[0, 100])
    assert list(effect.tau) == sorted(horizons) and len(effect.tests) == 2 * len(horizons)
    for tau, frame in effect.summary_frame().groupby("tau"):
        alone = estimate(terms, tau, which=which, times=[0, 100]).summary_frame()
        if terms == "1":
            assert_allclose(frame[NUMBERS], alone[NUMBERS], rtol=1e-5)
        # Models that are fitted to a later horizon differ a little.
        assert (np.abs(frame["mean"].to_numpy() - alone["mean"]) < 0.35 * alone["mean_se"]).all()
        assert_allclose(frame["mean_se"], alone["mean_se"], rtol=0.1)


def test_survival_with_no_covariates_is_kaplan_meiers_and_incidence_aalen_johansens():
    groups = mrlreg.compare_groups("Surv(time, status) ~ rx", COLON)
    causes = mrlreg.compare_groups(
        "Surv(time, why) ~ sex", with_causes(800), cause="relapse", censored="alive"
    )
    # Some die at each of these times.
    for table, estimate, tau in (
        (groups, of_colon, 1818),
        (causes, of_relapse, with_causes(800)["time"].median()),
    ):
        effect = estimate("1", tau, which="survival")
        found = effect.summary_frame().query("estimand in ('control', 'treated')")
        assert_allclose(
            found[NUMBERS[:2]], table.survival_frame(tau)[["estimate", "se"]], rtol=1e-6
        )
    assert "cumulative incidence of relapse" in str(effect) and effect.which == "incidence"


def test_the_band_is_that_of_the_joint_normal_law_of_the_restricted_lives():
    lives = COLON.query("rx != 'Lev'").assign(status=1)
    effect = of_colon("1", [1000, 1500, 2500], lives)
    own, band = (
        effect.summary_frame(0.1, x).query("estimand == 'difference'") for x in (False, True)
    )
    cut = [
        np.minimum.outer(x.to_numpy(), effect.tau)
        for _, x in lives.groupby("rx", observed=True)["time"]
    ]
    covariance = sum(np.cov(each.T, ddof=0) / len(each) for each in cut)
    draws = np.random.default_rng(1).multivariate_normal(np.zeros(3), covariance, 100_000)
    critical = np.quantile(np.abs(draws / own["mean_se"].to_numpy()).max(axis=1), 0.9)
    assert_allclose(band["mean_ci_upper"] - band["mean"], critical * own["mean_se"], rtol=0.02)
    assert band["pvalue"].equals(own["pvalue"]) and critical > 1.8


def test_the_plot_of_horizons_has_the_bars_and_the_band():
    effect = of_colon("node4", HORIZONS, subset="rx != 'Lev'")
    ax, rows = plots.plot_average_effect(effect).axes[0], "estimand == 'difference'"
    assert_allclose(
        ax.containers[0].lines[0].get_xydata().astype(float),
        effect.summary_frame().query(rows)[["tau", "mean"]],
    )
    corners = ax.collections[-1].get_paths()[0].vertices[:, 1]
    assert np.isin(effect.summary_frame(simultaneous=True).query(rows)[NUMBERS[2:4]], corners).all()
    assert "tau 730, difference" in str(effect) and "365 to 1825" in str(effect)


def test_each_column_of_subgroups_is_its_own_analysis():
    columns, options = ["sex", "differ", "node4"], {"subset": "rx != 'Lev'"}
    effect = of_colon("node4", None, by=columns, **options)
    apart = [of_colon("node4", effect.tau, by=column, **options) for column in columns]
    frame = effect.summary_frame()
    assert_allclose(frame[NUMBERS], pd.concat(x.summary_frame()[NUMBERS] for x in apart))
    assert_allclose(effect.tests.drop(columns="by"), pd.concat(x.tests for x in apart))
    assert list(frame["by"].unique()) == effect.by == columns and effect.nobs == 619
    assert "differ leave out more rows, for missing values: 13" in " ".join(effect.summary().notes)
    ax = plots.plot_average_effect(effect).axes[0]
    assert [label.get_text() for label in ax.get_yticklabels()][:3] == [
        "sex = 0",
        "sex = 1",
        "differ = 1",
    ]
    written = [float(text.get_text().split()[-1]) for text in ax.texts]
    assert_allclose(written, effect.tests["pvalue"]["subgroups"], atol=5e-4)


def test_everything_at_once_is_saved_and_pooled():
    effect = of_colon("1", HORIZONS, times=[0, 100], by=["sex", "node4"], which="survival")
    expected = effect.summary_frame(simultaneous=True)
    for other in (
        round_trip(effect),
        round_trip(effect, remove_data=True),
        mrlreg.pool([effect] * 2),
    ):
        assert_allclose(
            other.summary_frame(simultaneous=True)[NUMBERS], expected[NUMBERS], rtol=1e-6
        )
    assert str(round_trip(effect)) == str(effect) and plots.plot_average_effect(effect).axes
    with pytest.raises(InputError, match="differ in which"):
        mrlreg.pool([of_colon("1"), of_colon("1", which="survival")])


@pytest.mark.parametrize("events", [(0, 20), (3, 20), (9, 190)])
def test_without_censoring_small_arms_get_wilsons_limits_and_pearsons_statistic(events):
    sizes = np.array([10, 200])
    dead = np.concatenate([np.arange(n) < d for n, d in zip(sizes, events, strict=True)])
    data = {"time": 2 - dead, "dead": dead, "arm": np.repeat([0, 1], sizes)}
    effect = average_effect("Surv(time, dead) ~ 1", data, "arm", 2, which="survival")
    frame = effect.summary_frame()
    assert_allclose(
        frame[NUMBERS[2:4]][:2].T,
        proportion_confint(sizes - events, sizes, method="wilson"),
        atol=1e-6,
    )
    pearson = stats.chi2_contingency([events, sizes - events], correction=False).statistic
    assert effect.tests["statistic"]["arms"] == pytest.approx(pearson, rel=1e-5)
    assert (frame["mean_se"] > 0.01).all()


@pytest.mark.parametrize("options", [{"control": "female"}, RELAPSE])
@pytest.mark.parametrize("seed", range(4))
def test_a_small_trials_interval_ends_where_its_p_value_says(seed, options):
    data = with_causes(30, seed).eval("dead = why != 'alive'")
    formula = f"Surv(time, {'why' if 'cause' in options else 'dead'}) ~ 1"
    effect = average_effect(formula, data, "sex", **options)
    pvalue = effect.tests["pvalue"]["arms"]
    frame = effect.summary_frame(pvalue).set_index("estimand")
    assert_allclose(frame["pvalue"][2:], pvalue)
    for estimand, null in ("difference", 0), ("ratio", 1):
        assert np.abs(frame.loc[estimand, NUMBERS[2:4]] - null).min() < 1e-5


def test_the_commonest_outcome_of_a_lone_subject_is_no_finding():
    support = np.array([[5000, 5000, 5], [1, 1, 0]])
    means = GroupMeans(np.array([0.9995, 1]), np.diag([7e-8, 0]), 1, support, 2)
    assert means.test(means.pair(1, 0))[2] > 0.9


def test_a_horizon_before_any_event_and_an_arm_that_loses_nothing():
    data = with_causes(60)
    data.loc[(data["sex"] == "female") & (data["why"] == "relapse"), "why"] = "death"
    effect = average_effect("Surv(time, why) ~ 1", data, "sex", [0.1, 400], **RELAPSE)
    early, late = (
        x.set_index("estimand") for _, x in effect.summary_frame(0.05, True).groupby("tau")
    )
    assert early["mean_ci_lower"]["difference"] < 0 < early["mean_ci_upper"]["difference"]
    assert late["mean_ci_upper"]["ratio"] == np.inf and 0 < late["mean_ci_lower"]["ratio"] < 20
    assert str(effect) and plots.plot_average_effect(effect, which="ratio").axes


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tau": []}, "a list of times"),
        ({"tau": [[365, 730]]}, "a list of times"),
        ({"tau": [365, 730, 365]}, "365 more than once"),
        ({"tau": [365, 4000]}, "past the end of follow-up"),
        ({"tau": [0, 365]}, "before the horizon tau = 0"),
        ({"tau": [365, np.nan]}, "tau"),
        ({"tau": [365, 730], "times": 400}, "before the horizon tau = 365"),
        ({"tau": np.arange(1, 1000)}, "limit is 200"),
        ({"which": "hazard"}, "which must be"),
        ({"which": "incidence"}, "Pass cause="),
        ({"by": []}, "empty list"),
        ({"by": ["sex", "sex"]}, "more than once"),
        ({"by": ["sex", "stage"]}, "'stage'"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(InputError, match=message):
        of_colon("1", **options)


def test_many_copies_of_few_subjects_do_not_stop_the_curve():
    copies = pd.concat([COLON] * 50)
    copies["time"] += np.random.default_rng(0).random(len(copies))
    many, few = (of_colon("age + node4", 2500, x).summary_frame() for x in (copies, COLON))
    assert (np.abs(many["mean"] - few["mean"]) < 0.5 * few["mean_se"]).all()
