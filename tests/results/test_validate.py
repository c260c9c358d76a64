"""``validate`` on new subjects and by the bootstrap, and its plots."""

import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose

import mrlreg
from mrlreg import InputError, MRLRegression, plots
from mrlreg._models.base import BaseModel

from ..helpers import clinic, round_trip, with_causes
from .test_every_question import DATA, VISITS, fit, model_of

NEW = clinic(400, seed=5).assign(site=np.arange(400) // 8, copies=1 + np.arange(400) % 3)
ROWS = (
    "concordance uno_concordance auc brier scaled_brier observed_expected slope ici rmse explained"
)
COLUMNS = ["estimate", "se", "ci_lower", "ci_upper"]


def test_the_scores_are_those_of_the_other_methods_with_or_without_the_rows():
    result = model_of("default")
    validation = result.validate(NEW, time=50, window=550)
    frame = validation.summary_frame()
    assert list(frame.index) == ROWS.split() and list(frame) == COLUMNS
    assert (
        (frame["ci_lower"] <= frame["estimate"]) & (frame["estimate"] <= frame["ci_upper"])
    ).all()
    assert_allclose(
        frame.loc[["concordance", "rmse", "explained"]], result.score_summary(NEW, 50, 600)
    )
    whole = result.calibration(NEW, time=50, tau=600, n_groups=1).iloc[0]
    ratio = validation.life_calibration().loc["observed_expected", "estimate"]
    assert ratio == pytest.approx(whole["observed"] / whole["predicted"])
    alive = NEW.query("time > 50")
    risk = 1 - result.predict(alive, 600, which="survival", given=50)[600]
    assert_allclose(np.sort(validation.predictions["risk"]), np.sort(risk))
    assert validation.nobs == len(alive) and "from 50 up to 600" in str(validation)
    shared = round_trip(result, remove_data=True)
    assert_allclose(shared.validate(NEW, 600, 50).summary_frame(), frame)
    with pytest.raises(InputError, match="no rows to resample"):
        shared.validate()


def test_weights_and_clusters_of_the_new_rows():
    result = model_of("default")
    copied = NEW.loc[NEW.index.repeat(NEW["copies"])].reset_index(names="row")
    counted, repeated = (
        result.validate(NEW, 600, freq_weights="copies"),
        result.validate(copied, 600),
    )
    assert_allclose(counted.summary_frame(), repeated.summary_frame(), rtol=1e-4, atol=1e-6)
    assert_allclose(counted.net_benefit(), repeated.net_benefit(), atol=1e-9)
    sampled = result.validate(NEW, 600, sample_weights="copies").summary_frame()
    clustered = result.validate(copied, 600, groups="row").summary_frame()
    assert_allclose(sampled["se"], clustered["se"], rtol=0.05)
    assert (clustered["se"] > 1.3 * repeated.summary_frame()["se"]).drop("ici").all()


def test_with_delayed_entry_those_under_observation_are_scored():
    late = NEW.assign(entry=NEW["time"] * (NEW.index % 3) / 4)
    result = MRLRegression.from_formula(
        "Surv(entry, time, event) ~ age + dose", DATA.assign(entry=0)
    ).fit()
    found, own = (result.validate(x, 600, 80) for x in (late, late.query("entry <= 80")))
    assert found.nobs == own.nobs < (late["time"] > 80).sum()
    assert_allclose(found.summary_frame()[1:], own.summary_frame()[1:])


def test_a_cause_is_scored_by_its_incidence_and_its_time_lost():
    result, new = model_of("causes"), with_causes(600, seed=3)
    validation = result.validate(new, 500, cause="relapse")
    marginal = mrlreg.CompetingMRL.from_formula("Surv(time, why) ~ 1", new, censored="alive").fit()
    ratios = [
        marginal.predict(new[:1], cause="relapse", **asked).squeeze()
        / result.predict(new, cause="relapse", **asked).squeeze().mean()
        for asked in ({"times": 500, "which": "incidence"}, {"tau": 500})
    ]
    frames = validation.summary_frame(), validation.life_calibration()
    assert_allclose([own.loc["observed_expected", "estimate"] for own in frames], ratios)
    assert "Risk of relapse" in str(validation) and "Time lost to relapse" in str(validation)


def test_landmarks_between_those_of_the_fit():
    rows = mrlreg.visits_to_intervals(VISITS, "id", "day", "time", "event")
    validation = model_of("landmarks").validate(rows, time=95)
    assert (validation.tau, validation.nobs) == (595, (DATA["time"] > 95).sum())
    assert validation.summary_frame().loc["auc", "ci_lower"] > 0.5


def test_a_model_of_the_mean_has_no_risk():
    validation = model_of("restricted").validate(NEW)
    assert list(validation.summary_frame().dropna().index) == ["concordance", "rmse", "explained"]
    assert len(plots.plot_calibration(validation).axes) == 1
    plt.close("all")
    with pytest.raises(InputError, match="predicts no risk"):
        plots.plot_decision_curve(validation)


def test_on_noise_the_correction_removes_most_of_the_apparent_concordance():
    noise = pd.DataFrame(np.random.default_rng(0).standard_normal((200, 10))).add_prefix("z")
    with warnings.catch_warnings(action="ignore", category=mrlreg.MRLWarning):
        result = fit(" + ".join(noise), data=DATA.join(noise))
    validation = result.validate(n_boot=12)
    frame = validation.summary_frame()
    assert list(frame) == [*COLUMNS, "apparent", "optimism"]
    apparent, corrected = frame.loc["concordance", ["apparent", "estimate"]] - 0.5
    assert apparent > 0.04 and corrected < apparent / 2
    assert (frame.loc[["scaled_brier", "slope"], "optimism"] > 0).all()
    curve = validation.calibration_curve()
    assert np.ptp(curve["observed"]) < np.ptp(curve["apparent"])
    for slope in (frame.loc["slope"], validation.life_calibration().loc["slope"]):
        assert slope["ci_lower"] < 0 < slope["ci_upper"]
        assert slope["estimate"] < slope["apparent"] / 3


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("fit_regularized", {"alpha": "auto", "L1_wt": 1, "unpenalized": ["age"]}),
        ("fit_regularized", {"alpha": 0.5}),
        ("fit_regularized", {"flexible": True}),
        ("fit", {"method": "kernel", "bandwidth": {"curve": 0.5}, "trim": 0.1}),
    ],
)
def test_each_refit_repeats_the_call_on_whole_clusters(method, options, monkeypatch):
    result, calls, refit = (
        round_trip(fit(method=method, options=options, groups="site")),
        [],
        BaseModel._refit,
    )

    def noted(model, sample, columns, *call):
        calls.append((sample, *call))
        return refit(model, sample, columns, *call)

    monkeypatch.setattr(BaseModel, "_refit", noted)
    result.validate(n_boot=2)
    for sample, used, given in calls:
        assert used == method and (np.bincount(sample.groups) == 4).all() and not sample.departures
        assert {name: given[name] for name in options} == options
    assert len(calls) == 2


def test_failed_refits_are_counted_and_named(monkeypatch):
    refit, count = BaseModel._refit, iter(range(100))

    def failing(*arguments):
        if next(count) in (0, 5, 6, 7):
            raise InputError("No luck.")
        return refit(*arguments)

    monkeypatch.setattr(BaseModel, "_refit", failing)
    with pytest.warns(mrlreg.ConvergenceWarning, match="1 of 4 refits failed.*No luck"):
        validation = model_of("default").validate(n_boot=4)
    assert validation.n_failed == 1 and validation.summary().facts["Failed refits"] == "1"
    with pytest.raises(InputError, match="3 of 4 refits failed"):
        model_of("default").validate(n_boot=4)


def test_a_seed_gives_one_result_for_any_jobs():
    first = model_of("default").validate(n_boot=3, seed=1).summary_frame()
    with joblib.parallel_config(backend="threading"):
        assert (
            model_of("default").validate(n_boot=3, seed=1, n_jobs=2).summary_frame().equals(first)
        )
    assert not model_of("default").validate(n_boot=3).summary_frame().equals(first)


def test_censoring_that_depends_on_the_prediction_is_warned_of():
    end = np.random.default_rng(0).exponential(600 * np.exp(-(NEW["age"] - 60) / 15))
    lost = NEW.assign(time=np.minimum(NEW["time"], end), event=NEW["event"] * (NEW["time"] <= end))
    with pytest.warns(mrlreg.DataWarning, match="worse prediction are censored sooner"):
        assert "censored sooner" in str(model_of("default").validate(lost, 400))
    assert not model_of("default").validate(NEW, 400).warnings


def test_bad_questions():
    result = model_of("default")
    with pytest.warns(mrlreg.DataWarning, match="rows that were fitted"):
        validation = result.validate(DATA[::-1])
    short = NEW.assign(event=NEW["event"] * (NEW["time"] <= 300), time=NEW["time"].clip(upper=300))
    assert result.validate(short).tau == 300
    faults = {
        "past the end of follow-up of those scored": lambda: result.validate(short, 600),
        "nothing to score": lambda: result.validate(NEW.query("time > 50"), 40),
        "would describe new rows": lambda: result.validate(groups="site"),
        "CompetingMRL": lambda: result.validate(NEW, cause=1),
        "n_boot": lambda: result.validate(n_boot=1),
        "write 20% as 0.2": lambda: validation.net_benefit(20),
        "needs a validation": lambda: plots.plot_decision_curve(result),
    }
    for reason, ask in faults.items():
        with pytest.raises(InputError, match=reason):
            ask()


def test_the_plots_draw_the_tables():
    validation = model_of("default").validate(NEW, 600)
    for which, ax in zip(("risk", "mrl"), plots.plot_calibration(validation).axes, strict=True):
        curve = validation.calibration_curve(which)
        assert_allclose(ax.lines[0].get_xydata(), curve[["predicted", "observed"]])
        assert ax.collections and ax.patches
    drawn = plots.plot_decision_curve(validation, [0.2, 0.5]).axes[0].lines
    assert_allclose([x.get_ydata() for x in drawn[:2]], validation.net_benefit([0.2, 0.5]).T)
    plt.close("all")
