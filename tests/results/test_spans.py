"""Events at time 0, and risk sets that empty before others enter."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mrlreg
from mrlreg import DataWarning, FollowUpWarning, MRLRegression
from mrlreg._core.data.sample import Sample
from mrlreg._core.data.strata import Strata
from mrlreg._core.survival.risk_sets import empty_risk_sets

from ..helpers import clinic, round_trip

pytestmark = pytest.mark.filterwarnings("ignore:Follow-up ends|.* outlive the end")
NEW = {"age": 60, "sex": "male"}


def with_deaths_at_zero():
    data = clinic(400)
    data.loc[(data["sex"] == "male") & (data.index % 3 == 0), ["time", "event"]] = 0, 1
    return data


@pytest.mark.parametrize("terms", ["1", "age + sex", "age + strata(sex)"])
def test_a_curve_says_that_its_life_is_of_those_who_outlive_time_0(terms):
    result = MRLRegression.from_formula(f"Surv(time, event) ~ {terms}", with_deaths_at_zero()).fit()
    for fit in result, round_trip(result, remove_data=True):
        for which in "mrl", "quantile":
            with pytest.warns(DataWarning, match="those who outlive time 0"):
                fit.predict(NEW, 0, which=which)
        with pytest.warns(DataWarning, match="those who outlive time 0"):
            mrlreg.plots.plot_mrl(fit, NEW)
        with pytest.warns(DataWarning, match="those who outlive time 0"):
            fit.summary_frame()
        assert "for those who outlive time 0" in fit.summary().tables[0].attrs["caption"]
        assert fit.predict(NEW, 0, which="survival").iloc[0, 0] < 0.95
        assert fit.predict(NEW, 1, tau=500).iloc[0, 0] > 0
    for ask in (
        lambda: result.extrapolate("weibull").predict(NEW, 0),
        lambda: mrlreg.cross_validate(result.model, folds=2),
        result.concordance,
    ):
        with pytest.warns(DataWarning, match="those who outlive time 0"):
            ask()


def test_the_models_of_a_period_count_them():
    data = with_deaths_at_zero()
    result = mrlreg.RestrictedMRL.from_formula("Surv(time, event) ~ sex", data, tau=500).fit()
    means = mrlreg.compare_groups("Surv(time, event) ~ sex", data, 500).summary_frame()["mean"]
    effect = result.summary_frame()["estimate"].item()
    assert effect == pytest.approx(means["male"] - means["female"], abs=2)
    assert "outlive" not in result.summary().tables[0].attrs["caption"]


def with_a_gap():
    data = clinic(300).assign(entry=50.0).eval("time = time + 50")
    data.loc[:1, ["entry", "time", "event", "sex"]] = [[0, 10, 1, "male"], [0, 20, 1, "male"]]
    return data


@pytest.mark.parametrize("terms", ["1", "age + sex", "age + strata(sex)"])
@pytest.mark.filterwarnings("ignore::mrlreg.ExtrapolationWarning")
def test_an_answer_across_an_empty_risk_set_is_warned_of(terms):
    formula, text = f"Surv(entry, time, event) ~ {terms}", "has left by time 20.*Start from 50"
    result = MRLRegression.from_formula(formula, with_a_gap()).fit()
    with pytest.warns(FollowUpWarning, match=text):
        result.predict(NEW, 0, tau=500)
    with pytest.warns(FollowUpWarning, match=text):
        round_trip(result, remove_data=True).predict(NEW, 100, which="survival")
    with pytest.warns(FollowUpWarning, match=text):
        result.get_margeff(tau=500)
    assert np.isfinite(result.predict(NEW, 50, tau=500)).all(axis=None)
    assert "has left" not in " ".join(result.summary().notes)
    typed = result.summary(time=0)
    assert "has left" in " ".join(typed.notes) and "from 0 up" in typed.tables[0].attrs["caption"]


def test_a_table_of_groups_warns_of_it_too():
    with pytest.warns(FollowUpWarning, match="has left by time 20"):
        groups = mrlreg.compare_groups("Surv(entry, time, event) ~ 1", with_a_gap(), time=0)
    assert "has left" in groups.summary().notes[0]


ROW = st.tuples(st.integers(0, 9), st.integers(1, 4), st.booleans(), st.integers(0, 1))


@settings(derandomize=True, deadline=None)
@given(st.lists(ROW, min_size=2, max_size=12))
def test_empty_risk_sets_against_a_plain_search(rows):
    data = pd.DataFrame(rows, columns=["entry", "length", "event", "code"]).eval(
        "exit = entry + length"
    )
    expected = []
    for code, own in data.groupby("code"):
        gaps = []
        for entry in np.unique(own["entry"])[1:]:
            earlier = own[own["entry"] < entry]
            last = earlier[earlier["exit"] == earlier["exit"].max()]
            if (end := last["exit"].iloc[0]) < entry or (end == entry and last["event"].all()):
                gaps.append((end, entry))
        expected += [[code, gaps[0][0], gaps[-1][1]]] if gaps else []
    exit, event, entry, code = (data[x].to_numpy() for x in ("exit", "event", "entry", "code"))
    sample = Sample.from_unsorted(
        exit, event, np.zeros((len(data), 0)), entry, strata=Strata(code, 2)
    )
    assert empty_risk_sets(sample[0]) == expected
