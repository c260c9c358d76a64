"""Remaining life from the latest measurements."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal

import mrlreg
from mrlreg import DataWarning, ExtrapolationWarning, InputError, LandmarkMRL, plots
from mrlreg.datasets import make_fleet, true_fleet_life

from ..helpers import assert_same_fit, round_trip

FLEET = make_fleet(400)
FORMULA = "Surv(start, stop, failed) ~ wear + load"
TODAY = pd.DataFrame({"wear": [3.0, 9, 13, 18], "load": [1, 0, 0.5, -1], "cycle": [1, 7, 10, 15]})
VISITS = mrlreg.datasets.load("pbcseq").assign(
    year=lambda d: d["day"] / 365.25,
    years=lambda d: d["futime"] / 365.25,
    ended=lambda d: d["status"] > 0,
)


def fleet_model(data=FLEET, formula=FORMULA, **options):
    return LandmarkMRL.from_formula(formula, data, **{"id": "unit", "window": 10} | options)


def pbc_model(terms, visits=VISITS):
    rows = mrlreg.visits_to_intervals(visits, "id", "year", "years", "ended")
    formula = f"Surv(start, stop, event) ~ {terms}"
    return LandmarkMRL.from_formula(formula, rows, id="id", window=5, landmarks=range(5))


@pytest.fixture(scope="module")
def result():
    return fleet_model().fit()


def test_pbcseq_has_the_risk_sets_and_curves_of_r():
    model = pbc_model("1")
    marginal = model.fit()
    assert list(model.risk_table["at_risk"]) == [312, 290, 278, 245, 225]
    expected = np.array([4.169003, 4.131384, 3.941947, 4.083524, 4.056016])
    assert_allclose(marginal.predict(VISITS[:1], range(5)).iloc[0], expected, atol=1e-6)
    assert_allclose(marginal.predict(VISITS[:1], 1.25), expected[1:3] @ [0.75, 0.25], atol=1e-6)
    assert_allclose(
        round_trip(marginal, True).predict(VISITS[:1], range(5)).iloc[0], expected, 2e-3
    )
    assert (marginal.nobs, marginal.n_events) == (312, 153)


def test_pbcseq_is_near_rs_stratified_cox_fit():
    model, cox = pbc_model("np.log(bili) + albumin + age"), np.array([1.05745, -0.82707, 0.02289])
    result = model.fit()
    assert (np.abs(result.params - cox[1:] / cox[0]) < result.bse).all()
    assert_allclose(model.fit_regularized(alpha=0).params, cox, rtol=0.03)


@pytest.mark.slow
@given(st.sampled_from([0, 1, 2, 3]), st.integers(0, 99))
def test_no_later_measurement_changes_an_earlier_landmarks_covariates(landmark, seed):
    rng = np.random.default_rng(seed)
    visits = VISITS.assign(bili=VISITS["bili"].mask(rng.random(len(VISITS)) < 0.1))
    later = visits["year"] > landmark
    changed = visits.assign(bili=visits["bili"].mask(later, rng.uniform(1, 9, len(visits))))
    changed = changed[~later | (rng.random(len(visits)) < 0.7)].sample(frac=1, random_state=seed)
    before, after = (
        pd.DataFrame(model.exog, model.data.row_labels).sort_index()
        for model in (pbc_model("np.log(bili) + albumin", each) for each in (visits, changed))
    )
    known = slice(None), slice(landmark)
    pd.testing.assert_frame_equal(before.loc[known, :], after.loc[known, :])
    assert not before.equals(after)


def test_stacking_against_a_loop():
    model = fleet_model(FLEET.sample(frac=1, random_state=0), landmarks=[0, 2.5, 9, 17])
    expected = {}
    for unit, rows in FLEET.groupby("unit"):
        end, failed = rows["stop"].max(), rows["failed"].any()
        for s in (s for s in model.landmarks if s < end):
            latest = rows[rows["start"] <= s].iloc[-1]
            expected[unit, s] = min(end - s, 10), failed and end <= s + 10, latest["wear"]
    found = pd.DataFrame(
        {0: model.endog, 1: model.status, 2: model.exog[:, 0]}, model.data.row_labels
    )
    assert_allclose(found.sort_index(), np.array(list(expected.values()), float))


def test_the_fleets_truth_is_its_mean_life():
    fleet = make_fleet(20_000, seed=1)
    fleet = fleet.assign(end=fleet.groupby("unit")["stop"].transform("max"))
    now = fleet[(fleet["start"] == 1) & (fleet["wear"] + 2 * fleet["load"] > 6)]
    # No machine is withdrawn before cycle 5.
    observed = (now["end"] - 1).clip(upper=4)
    assert true_fleet_life(now, 4).mean() == pytest.approx(observed.mean(), abs=3 * observed.sem())


@pytest.mark.parametrize("method", ["fit", "fit_regularized"])
def test_rising_wear_is_foreseen(method):
    result = getattr(fleet_model(), method)()
    life = result.get_prediction(TODAY, survived="cycle")
    assert (np.abs(life.predicted_mean - true_fleet_life(TODAY, 10)) < 3 * life.se_mean).all()
    assert life.se_mean.max() < 0.4
    for saved in (round_trip(result), round_trip(result, remove_data=True)):
        assert type(saved.model) is LandmarkMRL
        assert_allclose(saved.get_prediction(TODAY, survived="cycle").conf_int(), life.conf_int())
        assert saved.summary().as_text() == result.summary().as_text()


def test_subjects_are_counted_and_not_rows(result):
    few, many = (fleet_model(landmarks=np.linspace(0, 18, k)).fit() for k in (7, 37))
    assert many.bse["load"] == pytest.approx(few.bse["load"], rel=0.2)
    errors = (fit.get_prediction(TODAY, survived="cycle").se_mean for fit in (many, few))
    assert_allclose(*errors, rtol=0.35)
    assert result.nobs == 400
    assert result.n_events <= FLEET["failed"].sum()
    assert result.summary().facts["Subjects"] == "400"
    assert "Clusters" not in result.summary().facts


def test_a_rare_level_is_counted_in_subjects():
    with pytest.warns(mrlreg.IdentificationWarning, match="rests on 3 subjects with [123] event"):
        fleet_model(FLEET.assign(rare=FLEET["unit"] < 3), FORMULA + " + rare").fit()


def test_chosen_landmarks_are_scheduled_visits_or_round_numbers(result):
    assert result.landmarks[0] == 0 and 6 <= len(result.landmarks) <= 14
    assert set(result.landmarks) <= set(FLEET["start"])
    rows = mrlreg.visits_to_intervals(VISITS, "id", "day", "futime", "ended")
    model = LandmarkMRL.from_formula("Surv(start, stop, event) ~ bili", rows, id="id", window=1825)
    assert model.landmarks == [0, 500, 1000, 1500, 2000, 2500, 3000]


def test_chosen_landmarks_begin_once_there_are_values():
    assert fleet_model(FLEET.assign(wear=FLEET["wear"].mask(FLEET["start"] < 2))).landmarks[0] == 2


def test_every_way_to_ask_agrees(result):
    own = result.predict(TODAY, survived="cycle")
    assert_allclose(result.predict(TODAY[1:2], [6, 7, 8])[7], own[1])
    assert_allclose(result.predict(TODAY[1:2], 7, tau=17).iloc[0], own[1])
    assert_allclose(result.predict(index=result.transform(TODAY), survived=TODAY["cycle"]), own)
    grid = np.linspace(7, 17, 400)
    survival = result.predict(TODAY[1:2], grid, which="survival", given="cycle").iloc[0]
    assert np.trapezoid(survival, grid) == pytest.approx(own[1], rel=1e-3)
    quartile = result.predict(TODAY[1:2], 7, which="quantile", q=0.25).iloc[0, 0]
    assert np.interp(7 + quartile, grid, survival) == pytest.approx(0.75, abs=2e-3)
    trained = result.predict().xs(0.0, level="landmark")
    assert_allclose(trained, result.predict(FLEET[FLEET["start"] == 0], 0)[0])


def test_the_answer_is_smooth_between_landmarks_and_has_a_band(result):
    life = result.get_prediction(TODAY[1:2], np.linspace(5, 10, 51))
    assert np.abs(np.diff(life.predicted_mean)).max() < 0.04
    widths = [np.diff(life.conf_int(simultaneous=band)) for band in (False, True)]
    assert (widths[0] < widths[1]).all() and (widths[1] < 1.5 * widths[0]).all()
    variance = np.diag(life._time_covariance(0, np.ones(51, dtype=bool)))
    assert_allclose(variance**0.5, life.se_mean, rtol=0.05)


def test_questions_that_the_model_cannot_answer(result):
    with pytest.warns(ExtrapolationWarning, match="first and last landmarks"):
        assert list(result.predict(TODAY[3:], [15, 30]).iloc[0].isna()) == [False, True]
    with pytest.warns(ExtrapolationWarning, match="up to 10 ahead"):
        assert result.predict(TODAY[:1], 20, which="survival", given=1).isna().all(axis=None)
    for asked, message in [
        ({}, "Say when the values were measured"),
        ({"times": 5, "which": "survival"}, "with given="),
        ({"times": 5, "window": 11}, "looks 10 ahead"),
    ]:
        with pytest.raises(InputError, match=message):
            result.predict(TODAY, **asked)
    with pytest.raises(InputError, match="must be one of 0"):
        result.concordance(time=0.5)


def test_diagnostics_and_cross_validation(result):
    s = result.landmarks[3]
    assert result.concordance(FLEET, time=s) == result.concordance(time=s) > 0.65
    table = result.calibration(make_fleet(2000, seed=5), time=7.5)
    assert_allclose(table["predicted"], table["observed"], atol=0.35)
    assert abs(result.resid_martingale.mean()) < 0.02
    assert result.get_margeff(s).margeff["load"] < 0
    scores = mrlreg.cross_validate(fleet_model(landmarks=[4, 8, 12]), folds=2)
    assert list(scores["n"]) == [(FLEET["start"] == s).sum() for s in scores.index]
    assert scores["explained"].mean() > 0.15


def test_arrays_clusters_weights_and_durations(result):
    columns = (FLEET[name] for name in ("stop", ["wear", "load"], "failed", "start"))
    assert_same_fit(LandmarkMRL(*columns, id=FLEET["unit"], window=10).fit(), result)
    days = FLEET.assign(**{x: pd.to_timedelta(FLEET[x], unit="D") for x in ("start", "stop")})
    assert_same_fit(fleet_model(days, window=pd.Timedelta(days=10)).fit(), result)
    assert_same_fit(fleet_model(sample_weights=np.full(len(FLEET), 3)).fit(), result)
    clustered = fleet_model(groups=FLEET["unit"] // 4).fit()
    assert_allclose(clustered.params, result.params, rtol=1e-6)
    assert clustered.summary().facts["Clusters"] == "100"


def test_one_landmark_is_an_ordinary_fit():
    now = FLEET.assign(end=FLEET.groupby("unit")["stop"].transform("max"))
    now = now.assign(failed=now.groupby("unit")["failed"].transform("max"))[now["start"] == 10]
    formula = "Surv((end - 10).clip(upper=10), failed & end <= 20) ~ wear + load"
    plain, single = (
        mrlreg.MRLRegression.from_formula(formula, now).fit(),
        fleet_model(landmarks=10).fit(),
    )
    assert_allclose(single.params, plain.params, rtol=1e-4)
    assert_allclose(single.predict(now[:9]), plain.predict(now[:9]), rtol=0.03)


def edited(row, **values):
    data = FLEET.astype({"unit": float})
    data.loc[row, list(values)] = list(values.values())
    return data


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (edited(2, start=1.5), {}, "'unit' 0.0 has overlapping intervals"),
        (pd.concat([FLEET, FLEET[:1]]), {}, "overlapping"),
        (edited(1, failed=1), {}, "'unit' 0.0 has rows after the event"),
        (edited(1, unit=np.nan), {}, "'unit' is missing in 1 row"),
        (edited(1, stop=np.nan), {}, "'stop' is missing in 1 row"),
        (FLEET, {"id": None}, "needs id="),
        (FLEET, {"id": "unti"}, "Did you mean 'unit'"),
        (FLEET, {"window": None}, "needs window="),
        (FLEET, {"window": 0}, "positive"),
        (FLEET, {"groups": "start"}, "whole subjects"),
        (FLEET, {"landmarks": [0, 90]}, "Nobody with values is at risk at 90|passes the end"),
        (FLEET, {"landmarks": np.linspace(0, 9, 101)}, "the limit is 100"),
        (FLEET[FLEET["start"] < 12], {"landmarks": [0, 5]}, "landmark 5 passes the end"),
        (FLEET, {"formula": "Surv(stop, failed) ~ wear"}, "visits_to_intervals"),
        (FLEET, {"formula": FORMULA + " + start"}, "Constant within each landmark"),
        (FLEET, {"formula": FORMULA + " + strata(load > 0)"}, "add the variable as a term"),
        (FLEET, {"formula": FORMULA + " + I(wear.groupby(unit).transform('max'))"}, "later meas"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises(InputError, match=message):
        fleet_model(data, **options)


def test_a_gap_censors_and_the_subject_comes_back():
    with pytest.warns(DataWarning, match="'unit' 0 has a gap"):
        model = fleet_model(FLEET.drop(index=[3, 4]), landmarks=[0, 4, 5])
    own = pd.DataFrame({"time": model.endog, "event": model.status}, model.data.row_labels).loc[0]
    assert list(own.index) == [0, 5]
    assert own.loc[0].tolist() == [3, 0]


def test_a_missing_value_costs_that_landmark_alone():
    model, whole = (
        fleet_model(data, landmarks=[0, 2, 4]) for data in (edited(2, wear=np.nan), FLEET)
    )
    assert list(model.risk_table["incomplete"]) == [0, 1, 0]
    assert_array_equal(model.endog, np.delete(whole.endog, 1))
    with pytest.raises(InputError, match="missing in 'wear'"):
        fleet_model(edited(2, wear=np.nan), landmarks=[0, 2], missing="raise")


@pytest.mark.filterwarnings("ignore::mrlreg.FollowUpWarning")
@pytest.mark.parametrize("order", ["by unit", "shuffled", "shuffled, with groups"])
def test_other_models_warn_of_chained_rows(model, order):
    data = FLEET if order == "by unit" else FLEET.sample(frac=1, random_state=0)
    options = {"groups": "unit"} if "groups" in order else {}
    with pytest.warns(DataWarning, match="Rows chain.*LandmarkMRL"):
        facts = model.from_formula(FORMULA, data, **options).fit().summary().facts
    assert facts["Rows"] == str(len(FLEET))
    assert facts.get("Subjects") == ("400" if options else None)
    steady = model.from_formula("Surv(start, stop, failed) ~ load", data, **options).fit()
    assert "Rows" in steady.summary().facts
    assert not any("chain" in text for text in steady.warnings)


@pytest.mark.filterwarnings("ignore:The most extreme value of .kappa")
def test_whole_years_of_age_are_no_chain():
    data = mrlreg.datasets.load("flchain").sort_values("age")
    data = data.assign(exit=data["age"] + data["futime"] // 365 + 1)
    result = mrlreg.MRLRegression.from_formula("Surv(age, exit, death) ~ kappa", data).fit()
    assert "Subjects" in result.summary().facts


def test_a_subjects_history_is_drawn_with_intervals(result):
    rows = FLEET[(FLEET["unit"] == 1) & (FLEET["start"] < 15)]
    ax = plots.plot_history(result, rows[::-1]).axes[0]
    life = result.get_prediction(rows, survived="start")
    assert_allclose(ax.lines[0].get_ydata().astype(float), life.predicted_mean)
    assert_allclose(np.array(ax.collections[0].get_segments())[:, :, 1], life.conf_int())
    assert ax.get_legend().get_texts()[0].get_text() == "unit 1"
    with pytest.raises(InputError, match="400 subjects"):
        plots.plot_history(result, FLEET)
    for plot in (
        plots.plot_mrl,
        plots.plot_mrl_by_index,
        plots.plot_contour,
        plots.plot_calibration,
    ):
        assert plot(result).axes[0].has_data()
    pyplot.close("all")
