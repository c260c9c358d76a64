"""Splitting a waiting list and comparing two fits."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mrlreg
from mrlreg import InputError, MRLRegression, datasets

from ..helpers import FORMULA, clinic

TERMS = (
    "diabetes + gender + race + cold_ischemia + insurance + bmi + diagnosis + peak_pra + malignancy"
)
LIST = pd.DataFrame(
    {"days": [10, 20, 30, 40], "died": [1, 1, 0, 1], "wait": [np.nan, 5, 0, 39]}, index=list("abcd")
)


def fit_both(data):
    split = mrlreg.split_waiting_list(data, "time", "death", "waiting_time")
    return [
        MRLRegression.from_formula(f"Surv(entry, exit, event) ~ {TERMS}", part).fit()
        for part in split[::-1]
    ]


def test_the_split_censors_and_enters_at_the_operation():
    waiting, transplant = mrlreg.split_waiting_list(LIST, "days", "died", "wait")
    columns = ["entry", "exit", "event"]
    assert waiting[columns].T.to_dict("list") == {
        "a": [0, 10, 1],
        "b": [0, 5, 0],
        "c": [0, 0, 0],
        "d": [0, 39, 0],
    }
    assert transplant[columns].T.to_dict("list") == {
        "b": [5, 20, 1],
        "c": [0, 30, 0],
        "d": [39, 40, 1],
    }
    marked = LIST.assign(wait=LIST["wait"].fillna(0), got=["no", "yes", "yes", "yes"])
    assert mrlreg.split_waiting_list(
        marked, "days", "died", "wait", "got"
    ).transplant.index.tolist() == list("bcd")


def test_the_split_loses_no_death_and_refuses_impossible_waits():
    with pytest.warns(mrlreg.DataWarning, match="In 1 row death and transplant have the same time"):
        split = mrlreg.split_waiting_list(datasets.load("jasa"), "futime", "fustat", "wait.time")
    assert sum(part["event"].sum() for part in split) == 75
    with pytest.raises(InputError, match="'wait' is after 'days' in 1 row"):
        mrlreg.split_waiting_list(LIST.assign(wait=11), "days", "died", "wait")
    with pytest.raises(InputError, match="already have a column 'entry'"):
        mrlreg.split_waiting_list(LIST.assign(entry=1), "days", "died", "wait")


@pytest.mark.simulation
def test_the_registry_ranks_patients_like_the_truth():
    data = datasets.make_transplant_registry(seed=4)
    assert len(data) == 42217
    assert "Synthetic" in data.attrs["description"]
    treated, control = fit_both(data)
    ranking = mrlreg.compare(treated, control, data[:3000], tau=1825).ranking()
    assert ranking["rank"].is_monotonic_increasing
    assert ranking["mean"].is_monotonic_decreasing
    assert ranking["mean"].corr(data["true_benefit"], method="spearman") > 0.9
    assert treated.test_dependence("waiting_time", data)["pvalue"].item() < 0.001


def test_a_useless_transplant_shows_no_benefit_unless_the_split_is_naive():
    data = datasets.make_transplant_registry(20_000, seed=4, effect=0)
    assert (data["true_benefit"] == 0).all()
    naive = [
        MRLRegression.from_formula(
            f"Surv(time, death) ~ {TERMS}", data[data["transplant"] == k]
        ).fit()
        for k in (1, 0)
    ]
    sound, biased = (
        mrlreg.compare(*fits, data[:500], tau=1825).predicted_mean.mean()
        for fits in (fit_both(data), naive)
    )
    assert abs(sound) < 30
    assert biased > 250


def test_compare_uses_a_common_horizon_and_flags_strangers(model):
    first, second = clinic(seed=1), clinic(seed=2).query("age < 70")
    treated, control = (model.from_formula(FORMULA, data).fit() for data in (first, second))
    new = pd.DataFrame({"age": [60, 70.5], "dose": 10, "sex": "male"})
    assert mrlreg.compare(treated, control, new).tau == min(treated.tau, control.tau)
    comparison = mrlreg.compare(treated, control, new, [0, 50], tau=600)
    frame = comparison.summary_frame()
    one, other = (fit.get_prediction(new, [0, 50], tau=600) for fit in (treated, control))
    assert_allclose(frame["mean"], one.predicted_mean - other.predicted_mean)
    assert_allclose(frame["mean_se"] ** 2, one.se_mean**2 + other.se_mean**2)
    assert frame["out_of_range"].tolist() == [False, False, True, True]
    assert (np.diff(comparison.conf_int(simultaneous=True)) > np.diff(comparison.conf_int())).all()
    assert (comparison.ranking(50)["time"] == 50).all()
    with pytest.raises(InputError, match="one of the times compared"):
        comparison.ranking()
