"""Kaplan-Meier estimates and tests for groups, and their plot."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.oneway import anova_oneway

import mrlreg
from mrlreg import InputError, compare_groups, plots
from mrlreg._core.data.strata import Strata
from mrlreg._core.survival.logrank import logrank

from .. import plain
from ..helpers import LEVEL, NAME, clinic, messy_sample

COLON, DATA, BY_SEX = mrlreg.datasets.load("colon"), clinic(), "Surv(time, event) ~ sex"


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
def test_the_logrank_test_against_a_plain_one(entry, weights):
    sample, group = messy_sample(entry=entry, weights=weights), np.arange(60) % 3
    score, variance, residuals = plain.logrank(sample, group)
    if weights:
        variance = residuals.T @ (residuals / sample.frequency[:, None])
    expected = score[1:] @ np.linalg.solve(variance[1:, 1:], score[1:])
    found = logrank(replace(sample, strata=Strata(group, 3)))
    assert found == (pytest.approx(expected), 2, pytest.approx(stats.chi2.sf(expected, 2)))


@pytest.mark.parametrize("count", [2, 4])
def test_with_no_censoring_the_means_get_welchs_analysis_of_variance(count):
    data = DATA.head(45).assign(event=1, group=np.arange(45) ** 2 % 7 % count)
    groups = compare_groups("Surv(time, event) ~ group", data, tau=500)
    lives = [own.clip(upper=500) for _, own in data.groupby("group")["time"]]
    expected = anova_oneway(lives, use_var="unequal").pvalue
    assert groups.tests["pvalue"]["mean"] == pytest.approx(expected)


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


@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [
        ("age", {}, "limit is 20"),
        ("sex + strata(dose)", {}, "grouping columns alone"),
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
