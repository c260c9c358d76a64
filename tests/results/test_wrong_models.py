"""The summary where one linear index is not the truth: its effects, its checks and its advice."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mrlreg
from mrlreg import MRLRegression

from ..helpers import FORMULA, clinic, round_trip, with_causes

TRIAL = "Surv(months, died) ~ arm + x"


def crossing_life(draws, arm):
    """The treated have a monthly hazard of 0.10 and then 0.02; the controls 0.05 and then 0.06."""
    early, late = np.where(arm, 0.10, 0.05), np.where(arm, 0.02, 0.06)
    return np.where(draws < 4 * early, draws / early, 4 + (draws - 4 * early) / late)


def crossing_trial(n, seed=0):
    rng = np.random.default_rng(seed)
    arm, x = rng.integers(0, 2, n), rng.normal(size=n)
    life, end = crossing_life(rng.exponential(size=n) / np.exp(0.6 * x), arm), rng.uniform(6, 48, n)
    data = pd.DataFrame({"months": np.minimum(life, end), "died": life <= end, "arm": arm, "x": x})
    return data.assign(
        site=np.arange(n) % 4, entry=np.maximum(rng.uniform(-6, 6, n), 0), w=1 + (x > 0)
    )


def true_gain():
    rng = np.random.default_rng(0)
    draws = rng.exponential(size=400_000) / np.exp(0.6 * rng.normal(size=400_000))
    return np.diff([np.minimum(crossing_life(draws, arm), 12).mean() for arm in (0, 1)]).item()


def advice(result):
    return next((note for note in result.summary().notes if "in doubt" in note), "")


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        (TRIAL, {}),
        (f"{TRIAL} + strata(site)", {}),
        (TRIAL.replace("months", "entry, months"), {"subset": "entry < months"}),
        (TRIAL, {"sample_weights": "w", "groups": np.arange(8000) // 2}),
    ],
)
def test_a_randomised_arm_gets_its_true_effect_where_the_models_own_is_far_off(formula, options):
    result = MRLRegression.from_formula(formula, crossing_trial(8000), **options).fit()
    own, corrected = (result.summary_frame(tau=12, corrected=x).iloc[0] for x in (False, True))
    assert abs(corrected["estimate"] - true_gain()) < 2.5 * corrected["se"] < 0.35
    assert abs(own["estimate"] - true_gain()) > 4 * own["se"]


def test_it_agrees_with_average_effect():
    data = crossing_trial(600)
    own = MRLRegression.from_formula(TRIAL, data).fit().summary_frame(tau=12).iloc[0]
    other = mrlreg.average_effect("Surv(months, died) ~ x", data, "arm", tau=12).summary_frame()
    other = other.query("estimand == 'difference'").iloc[0]
    assert abs(own["estimate"] - other["mean"]) < 0.3 * own["se"]
    assert own["se"] == pytest.approx(other["mean_se"], rel=0.1)


@pytest.mark.parametrize("cause", [None, "relapse"])
def test_with_one_flag_and_no_censoring_the_effect_is_the_difference_of_means(cause):
    data = with_causes().query("why != 'alive'")
    result = mrlreg.CompetingMRL.from_formula("Surv(time, why) ~ sex", data, censored=[]).fit()
    lost = np.maximum(500 - data["time"], 0)
    means = (-lost if cause is None else lost * (data["why"] == cause)).groupby(data["sex"]).mean()
    found = result.get_margeff(tau=500, cause=cause, corrected=True).margeff.item()
    assert found == pytest.approx(means["male"] - means["female"])


def test_corrections_and_checks_are_the_same_for_counts_and_for_shuffled_copies():
    data = clinic(400).assign(count=lambda d: 1 + d.index % 3)
    copies = data.loc[data.index.repeat(data["count"])].sample(frac=1, random_state=0)
    first = MRLRegression.from_formula(FORMULA, data, freq_weights="count").fit()
    second = MRLRegression.from_formula(FORMULA, copies.reset_index()).fit()
    assert_allclose(first.summary_frame(), second.summary_frame(), rtol=1e-5)
    assert_allclose(first.test_assumptions(), second.test_assumptions(), rtol=1e-5)


def test_with_too_few_rows_for_the_columns_the_effects_rest_on_the_model():
    rng = np.random.default_rng(0)
    exog = rng.normal(size=(40, 20))
    result = MRLRegression(rng.exponential(np.exp(exog[:, 0])), exog).fit_regularized()
    assert not result.summary_frame().attrs["corrected"]
    assert result.summary().tables[0].attrs["caption"].endswith("They rest on the model")


def faulty(fault, n=1500):
    rng = np.random.default_rng(2)
    data = pd.DataFrame({"lab value": rng.lognormal(size=n), "x": rng.normal(size=n)})
    data = data.assign(z=rng.normal(size=n), arm=rng.choice(["a", "b"], n), site=np.arange(n) % 2)
    eta = 0.7 * data["z"] + 0.5 * (np.log(data["lab value"]) if fault == "lab value" else data["x"])
    early = {"arm": data["arm"] == "b", "x": 0.6 * data["x"]}.get(fault, 0) * 1.0
    draws = rng.exponential(size=n) / np.exp(eta)
    life = np.where(
        draws < np.exp(early) / 2,
        draws / np.exp(early),
        0.5 + (draws - np.exp(early) / 2) * np.exp(early),
    )
    return data.assign(time=np.minimum(life, 3), event=life < 3)


@pytest.mark.parametrize("engine", ["formulaic", "patsy"])
@pytest.mark.parametrize(
    ("fault", "check", "remedy"),
    [
        ("lab value", "shape", "s(`lab value`) + x + z + arm + strata(site)"),
        ("arm", "timing", "`lab value` + x + tv(z) + tv(arm) + strata(site)"),
        ("x", "timing", "`lab value` + tv(x) + tv(z) + arm + strata(site)"),
    ],
)
def test_a_note_names_the_term_at_fault_and_gives_a_formula_that_helps(
    fault, check, remedy, engine
):
    data, formula = faulty(fault), "Surv(time, event) ~ `lab value` + x + z + arm + strata(site)"
    result = MRLRegression.from_formula(formula, data, engine=engine).fit()
    checks, note = result.test_assumptions(), advice(result)
    assert checks.loc[fault, check] < 1e-4 and np.isnan(checks.loc["arm", "shape"])
    assert f"the {check} of {fault!r}" in note and f"Try Surv(time, event) ~ {remedy}" in note
    assert advice(round_trip(result, remove_data=True)) == note
    mended = MRLRegression.from_formula(note.partition("Try ")[2], data, engine=engine).fit()
    assert mended.test_assumptions().min(axis=None) > 1000 * checks.min(axis=None)


def test_in_a_trial_with_early_harm_the_note_names_the_arm():
    note = advice(MRLRegression.from_formula(TRIAL, crossing_trial(600)).fit())
    assert "the timing of 'arm'" in note and note.endswith("~ tv(arm) + tv(x)")


@pytest.mark.parametrize("design", ["cox", "u_shaped", "crossing"])
def test_a_link_that_bends_or_crosses_is_no_fault(design):
    data = mrlreg.simulation.get_design(design).sample(2000, seed=1)
    result = mrlreg.simulation.fit_sample(design, data)
    assert result.test_assumptions().notna().sum().min() >= 3 and not advice(result)


def test_each_cause_has_its_checks():
    result = mrlreg.CompetingMRL.from_formula(
        "Surv(time, why) ~ age + dose + sex", with_causes(), censored="alive"
    ).fit()
    assert_allclose(result.test_assumptions().loc["relapse"], result["relapse"].test_assumptions())


def test_a_fit_that_has_not_converged_prints_no_estimate():
    with pytest.warns(mrlreg.ConvergenceWarning):
        result = MRLRegression.from_formula(FORMULA, clinic()).fit(maxiter=0, start_params=[9, 9])
    assert result.summary().facts["Converged"] == "NO"
    for summary in (result.summary(), mrlreg.pool([result] * 2).summary()):
        assert not summary.tables and "did not converge" in summary.notes[0]
    assert mrlreg.summary_col([result]).tables[0].empty


@pytest.mark.parametrize(
    ("limit", "ask", "model"),
    [
        ("curves.smooth.pilot", lambda fit: fit.predict(), "The curve along the index"),
        ("survival.cox", lambda fit: fit.summary_frame(), "The model of censoring"),
        (
            "survival.proportional_hazards",
            lambda fit: fit.test_proportional_hazards(),
            "The Cox model",
        ),
        ("tails.fit", lambda fit: fit.extrapolate("weibull"), "The weibull tail"),
        (
            "effects.weights",
            lambda _: mrlreg.average_effect(
                "Surv(time, event) ~ age", clinic(), "sex", control="male"
            ),
            "The model of treatment",
        ),
    ],
)
def test_an_answer_is_refused_if_a_model_behind_it_has_not_converged(
    limit, ask, model, monkeypatch
):
    result = MRLRegression.from_formula(FORMULA, clinic()).fit()
    monkeypatch.setattr(f"mrlreg._core.{limit}._MAX_ITERATIONS", 1)
    with pytest.raises(mrlreg.InputError, match=f"{model}.* did not converge"):
        ask(result)


@pytest.mark.simulation
def test_over_many_trials_the_effect_covers_and_a_true_index_passes_its_checks():
    rows = [
        MRLRegression.from_formula(TRIAL, crossing_trial(600, seed))
        .fit()
        .summary_frame(tau=12)
        .iloc[0]
        for seed in range(100)
    ]
    truth = true_gain()
    assert np.mean([row["ci_lower"] < truth < row["ci_upper"] for row in rows]) >= 0.9
    checks = np.array(
        [
            MRLRegression.from_formula(FORMULA, clinic(300, seed)).fit().test_assumptions()
            for seed in range(100)
        ]
    )
    assert 0.01 < np.mean(checks[np.isfinite(checks)] < 0.05) < 0.075
