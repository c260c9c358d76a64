"""Whose rows are whose, which rows count, and what nobody knows in advance."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mrlreg
from mrlreg import DataWarning, ExtrapolationWarning, InputError, LandmarkMRL, MRLRegression

from ..helpers import clinic, round_trip

FLEET = mrlreg.datasets.make_fleet(300)
FLEET["life"] = FLEET.groupby("unit")["stop"].transform("max")
VISITS = mrlreg.datasets.load("pbcseq").assign(dead=lambda d: d["status"] > 0)
IS_LAST = ~VISITS["id"].duplicated(keep="last")


def fleet_model(terms, data=FLEET, **options):
    formula = f"Surv(start, stop, failed) ~ {terms}"
    return LandmarkMRL.from_formula(formula, data, id="unit", window=5, **options)


def intervals(visits=VISITS, time="futime", event="dead"):
    return mrlreg.visits_to_intervals(visits, "id", "day", time, event)


@pytest.mark.parametrize("padded", ["{} ", " {}", "{}\t", "{}\N{NO-BREAK SPACE}"])
def test_spaces_around_an_id_make_no_second_subject(padded):
    ids = [(padded if k % 20 == 1 else "{}").format(f"P{x}") for k, x in enumerate(VISITS["id"])]
    with pytest.warns(DataWarning, match="taken as one: 'P1'"):
        rows = intervals(VISITS.assign(id=ids))
    assert (rows["id"].nunique(), rows["event"].sum()) == (312, 169)


def test_clusters_and_start_stop_rows_are_read_alike():
    unit = "u" + FLEET["unit"].astype(str) + np.where(FLEET.index % 9, "", " ")
    with pytest.warns(DataWarning, match="taken as one"):
        found = fleet_model("wear", FLEET.assign(unit=unit))
    assert found.risk_table.equals(fleet_model("wear").risk_table)
    sites = np.resize(["North", "north", *"abcdefgh"], 240)
    with pytest.warns(DataWarning, match="differ only in case.*kept apart"):
        MRLRegression.from_formula("Surv(time) ~ age", clinic(), groups=sites)


@pytest.mark.parametrize("condition", ["wear < 7", "start <= 4", "load > 0 and wear < 8"])
def test_a_subset_keeps_the_follow_up_of_those_it_chooses(condition):
    chosen = FLEET.query(f"start == 4 and {condition}")
    ends = FLEET.groupby("unit")["failed"].max()[chosen["unit"]].to_numpy()
    plain = pd.DataFrame({"time": chosen["life"] - 4, "event": ends})
    expected = MRLRegression.from_formula("Surv(time, event) ~ 1", plain).fit().predict(tau=5)
    result = fleet_model("1", subset=condition, landmarks=[4]).fit()
    assert result.nobs == len(chosen)
    assert result.predict(FLEET[:1], 4).iloc[0, 0] == pytest.approx(expected.iloc[0, 0])


@pytest.mark.parametrize(
    ("column", "what"),
    [
        (FLEET["life"] / 365.25, "the end of follow-up"),
        (FLEET["life"] - FLEET["start"], "the time left"),
        (FLEET.groupby("unit")["failed"].transform("max").map({0: "on", 1: "off"}), "the event"),
    ],
)
def test_a_dot_takes_no_outcome_as_a_covariate(column, what):
    data = FLEET[["unit", "start", "stop", "failed", "wear"]].assign(later=column)
    with pytest.raises(InputError, match=rf"'later' gives away .*{what}.* \. - later"):
        fleet_model(".", data)
    assert fleet_model(". - later", data).exog_names == ["wear"]


def test_no_model_takes_its_own_time_in_another_unit(from_formula):
    with pytest.raises(InputError, match="'years' gives away the end of follow-up"):
        from_formula("Surv(time, event) ~ .", clinic().eval("years = time / 365.25"))


@pytest.mark.parametrize(
    ("changes", "event"),
    [
        ({}, "status > 0"),
        ({}, "status %in% c(1, 2)"),
        (
            {"status": VISITS["status"].map({0: "alive", 1: "graft", 2: "dead"})},
            "status != 'alive'",
        ),
        ({"dead": VISITS["dead"] & IS_LAST}, "dead"),
        ({"dead": np.where(VISITS["dead"] & IS_LAST, "yes", "no")}, "dead"),
        ({"status": VISITS["status"] * IS_LAST}, "status > 0"),
    ],
)
def test_visits_take_the_event_as_it_comes(changes, event):
    found = intervals(VISITS.assign(**changes).sample(frac=1, random_state=0), event=event)
    assert found["event"].sort_index().equals(intervals()["event"])


def test_visits_with_no_event_or_no_end():
    visits = {"id": [1, 1, 1, 2, 2], "day": [0, 1, 3, 0, 2], "futime": 5}
    assert_array_equal(intervals(visits, event=None)["event"], [0, 0, 1, 0, 1])
    found = intervals(visits, None, None)[["start", "stop", "event"]]
    assert_array_equal(found, [[0, 1, 0], [1, 3, 1], [0, 2, 1]])


def test_the_advice_on_codes_can_be_followed():
    with pytest.raises(InputError, match="as in event='status == 1'"):
        intervals(event="status")
    data = clinic().assign(status=lambda d: 2 * d["event"] + d.index % 2, wait=np.nan)
    with pytest.raises(InputError, match="as in event='status == 1'"):
        mrlreg.split_waiting_list(data.drop(columns="event"), "time", "status", "wait")
    split = mrlreg.split_waiting_list(data.drop(columns="event"), "time", "status > 1", "wait")
    assert_array_equal(split.waiting["event"], data["event"])


@pytest.mark.parametrize("scheduled", [True, False])
def test_the_default_landmarks_go_on_while_five_are_at_risk(scheduled):
    life = 20 + np.random.default_rng(0).gamma(3, 4, 80)
    visits = [
        (k, t + (not scheduled) * k / 300, end) for k, end in enumerate(life) for t in range(99)
    ]
    table = pd.DataFrame(visits, columns=["id", "day", "futime"]).query("day < futime")
    rows = intervals(table, event=None)
    model = LandmarkMRL.from_formula("Surv(start, stop, event) ~ 1", rows, id="id", window=10)
    assert 5 <= model.risk_table["at_risk"].iloc[-1] < 10
    with pytest.warns(ExtrapolationWarning, match="landmarks="):
        model.fit().predict(rows[:1], model.landmarks[-1] + 1)


@pytest.mark.parametrize(
    "asked",
    [
        {"times": 400, "which": "survival"},
        {"times": 400, "which": "cumhaz", "given": 50},
        {"times": 0, "which": "quantile", "q": 0.8},
        {"times": 150, "window": 300},
    ],
)
@pytest.mark.filterwarnings("ignore:.*last similar subject")
def test_an_answer_past_a_stratums_follow_up_says_so(asked):
    data = clinic(600).assign(site=np.resize(["new", "old"], 600))
    cut = (data["site"] == "new") & (data["time"] > 200)
    data = data.assign(time=data["time"].mask(cut, 200), event=data["event"].mask(cut, 0))
    result = MRLRegression.from_formula("Surv(time, event) ~ age + strata(site)", data).fit()
    for fit in (result, round_trip(result, remove_data=True)):
        with pytest.warns(ExtrapolationWarning, match="stratum's own follow-up.* 200"):
            fit.predict({"age": 60, "site": "new"}, **asked)
        assert_allclose(*(f.predict({"age": 60, "site": "old"}, **asked) for f in (fit, result)))
