"""Every kind of result against every question and plot: an answer, or a refusal with its reason."""

import io
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose

import mrlreg
from mrlreg import InputError, MRLRegression, plots

from ..helpers import clinic, with_causes

DATA = clinic(200).assign(ward=np.arange(200) % 2, site=np.arange(200) // 4, year=1990)
CAUSES = with_causes(200).assign(ward=DATA["ward"], site=DATA["site"])
VISITS = pd.concat([DATA.assign(day=day, dose=DATA["dose"] + day % 7) for day in (0, 90)])
VISITS = VISITS.reset_index(names="id").query("day < time")
NEW, TERMS = DATA[:6], "age + dose + sex"
FLEXIBLE = "s(age) + tv(dose) + tv(sex)"
SPAN, LATER = {"times": 0, "tau": 500}, {"times": 300, "given": 0}


def fit(terms=TERMS, model=MRLRegression, method="fit", data=DATA, options=(), **settings):
    built = model.from_formula(f"Surv(time, event) ~ {terms}", data, **settings)
    return getattr(built, method)(**dict(options))


def competing(terms=TERMS, **settings):
    formula = f"Surv(time, why) ~ {terms}"
    return mrlreg.CompetingMRL.from_formula(formula, CAUSES, censored="alive", **settings).fit()


def landmarks(terms=TERMS):
    rows = mrlreg.visits_to_intervals(VISITS, "id", "day", "time", "event")
    formula, settings = f"Surv(start, stop, event) ~ {terms}", {"id": "id", "window": 500}
    return mrlreg.LandmarkMRL.from_formula(formula, rows, landmarks=[0, 100], **settings).fit()


def pooled(**settings):
    noise = np.random.default_rng(0).normal(size=(3, len(DATA))) * (DATA.index % 4 == 0)
    return mrlreg.pool([fit(data=DATA.assign(age=DATA["age"] + 5 * x), **settings) for x in noise])


def reopened(result):
    result.save(file := io.BytesIO(), remove_data=True)
    return mrlreg.load(io.BytesIO(file.getvalue()))


def lifelong(terms=TERMS):
    return fit(terms).extrapolate(mrlreg.LifeTable.us(), DATA, year="year", unit="weeks")


MODELS = {
    "default": fit,
    "kernel": lambda: fit(options={"method": "kernel"}),
    "local": lambda: fit(options={"curve": "local"}, groups="site"),
    "two indices": lambda: fit(n_indices=2),
    "strata": lambda: fit(f"{TERMS} + strata(ward)", groups="site"),
    "ridge": lambda: fit(method="fit_regularized"),
    "empty lasso": lambda: fit(method="fit_regularized", options={"alpha": 1e3, "L1_wt": 1}),
    "Kaplan-Meier": lambda: fit("1"),
    "Kaplan-Meier in strata": lambda: fit("strata(ward)", groups="site"),
    "proportional": lambda: fit(model=mrlreg.ProportionalMRL),
    "additive": lambda: fit(model=mrlreg.AdditiveMRL),
    "restricted": lambda: fit(model=mrlreg.RestrictedMRL, tau=500),
    "landmarks": landmarks,
    "landmarks alone": lambda: landmarks("1"),
    "causes": competing,
    "causes in strata": lambda: competing(f"{TERMS} + strata(ward)", groups="site"),
    "Aalen-Johansen": lambda: competing("1"),
    "Weibull tail": lambda: fit().extrapolate("weibull"),
    "life table": lifelong,
    "life table alone": lambda: lifelong("1"),
    "pooled": pooled,
    "pooled restricted": lambda: pooled(model=mrlreg.RestrictedMRL, tau=500),
    "flexible": lambda: fit(method="fit_regularized", options={"flexible": True}),
    "terms with causes in strata": lambda: competing(f"{FLEXIBLE} + strata(ward)", groups="site"),
    "terms with landmarks": lambda: landmarks(FLEXIBLE),
    "terms with a life table": lambda: lifelong(FLEXIBLE),
    "shared pooled terms": lambda: reopened(pooled(terms=FLEXIBLE)),
    "shared": lambda: reopened(fit()),
    "shared Kaplan-Meier": lambda: reopened(fit("1")),
    "shared causes": lambda: reopened(competing()),
    "shared Aalen-Johansen": lambda: reopened(competing("1")),
    "shared life table": lambda: reopened(lifelong()),
    "shared pooled": lambda: reopened(pooled()),
}


def quality(times):
    return np.where(times < 200, 0.5, 0.9)


def answers(method, band=False, **asked):
    return lambda result: getattr(result, method)(NEW, **asked).summary_frame(simultaneous=band)


def effects(**asked):
    return lambda result: (
        str((found := result.get_margeff(**asked)).summary()) and found.summary_frame()
    )


def calling(name, *arguments, **options):
    return lambda result: getattr(result, name)(*arguments, **options)


def plotting(name, *arguments, **options):
    return lambda result: getattr(plots, name)(result, *arguments, **options)


def comparing(function, **options):
    return lambda result: function(result, model_of("other"), NEW[:2], tau=500, **options)


# Any model with a curve answers these for new subjects, whether or not it has its rows.
OF_A_CURVE = {
    "life": answers("get_prediction", **SPAN),
    "band": answers("get_prediction", True, times=[0, 50, 100], window=400),
    "quantile": answers("get_prediction", which="quantile", q=0.05, **SPAN),
    "survival": answers("get_prediction", which="survival", **LATER),
    "discounted": answers("get_prediction", discount=1e-3, value="dose", **SPAN),
    "weighted": answers("get_prediction", value=quality, survived=10 * NEW.index, window=400),
    "mean": answers("get_average", by="sex", weights="dose", **SPAN),
    "total": answers("get_average", total=True, survived=10 * NEW.index, window=400, discount=1e-3),
    "band of a mean": answers("get_average", True, times=[0, 50, 100], window=400, value=quality),
    "mean survival": answers("get_average", which="survival", by=["sex", "ward"], **LATER),
    "mean quantile": answers("get_average", which="quantile", q=0.05, **SPAN),
    "predict": calling("predict", NEW, **SPAN),
}
# With its rows, it answers these too.
OF_ITS_ROWS = {
    "effects": effects(tau=500),
    "effects by group": lambda result: effects(
        tau=500, by="sex" if result.n_indices else None, change="quartiles"
    )(result),
    "effects on survival": effects(which="survival", time=300, given=0),
    "effects on a quantile": effects(which="quantile", q=0.05, tau=500),
    "discounted effects": effects(tau=500, discount=1e-3, value=quality),
}
METHODS = """summary summary_frame conf_int cov_params test_terms wald_test_terms test_assumptions
test_dimension test_proportional_hazards transform martingale_residuals concordance score_summary
calibration get_average compare_tails""".split()  # noqa: SIM905
PLOTS = """calibration coefficients contour effects incidence index_contour mrl mrl_by_index
nomogram terms time_lost""".split()  # noqa: SIM905
OTHERS = {
    **{name: calling(name) for name in METHODS},
    "hazard": answers("get_prediction", which="hazard", times=50),
    "mean hazard": answers("get_average", which="hazard", times=50),
    "mean incidence": answers("get_average", which="incidence", times=300, cause="death"),
    "value lost": answers("get_average", cause="death", value=quality, **SPAN),
    "corrected effects": effects(tau=500, corrected=True),
    "effects on the hazard": effects(which="hazard", time=100),
    "effects on incidence": effects(which="incidence", time=300, cause="death", by="sex"),
    "t_test": calling("t_test", "dose = 0"),
    "wald_test": calling("wald_test", "dose = 0"),
    "t_test_pairwise": calling("t_test_pairwise", "sex"),
    "test_dependence": calling("test_dependence", "age"),
    "derivatives": calling("derivatives", NEW, times=100),
    "extrapolate": calling("extrapolate", "weibull"),
    "backtest": calling("backtest", 400),
    "save": lambda result: result.save(io.BytesIO()),
    "validate": lambda result: result.validate(n_boot=2, tau=500).summary(),
    "save_calculator": lambda result: result.save_calculator(io.BytesIO()),
    "compare": comparing(mrlreg.compare, times=0, discount=1e-3),
    "pool": lambda result: mrlreg.pool([result, result]),
    "summary_col": lambda result: mrlreg.summary_col([result]),
}
DRAWINGS = {
    **{f"plot_{name}": plotting(f"plot_{name}") for name in PLOTS},
    "curves": plotting("plot_mrl", NEW[:2]),
    "survival curves": plotting("plot_mrl", NEW[:2], which="survival"),
    "history": plotting("plot_history", VISITS.query("id == 0"), "day"),
    "benefit": comparing(plots.plot_benefit),
    "benefit by index": comparing(plots.plot_benefit_by_index),
}


@cache
def model_of(name):
    with warnings.catch_warnings(action="ignore", category=mrlreg.MRLWarning):
        return fit(data=clinic(150, seed=5)) if name == "other" else MODELS[name]()


def refusals(model, questions):
    """Ask each question, and return the reasons given. Any other error fails the test."""
    found = {}
    for name, ask in questions.items():
        try:
            with warnings.catch_warnings(action="ignore", category=mrlreg.MRLWarning):
                answer = ask(model_of(model))
        except InputError as error:
            found[name] = str(error)
        else:
            if name in OF_A_CURVE | OF_ITS_ROWS:
                numbers = answer.filter(regex="^(0|mean|mean_se|.*lower|dy/dx|Std.*)$")
                assert np.isfinite(numbers.to_numpy(float)).all(), name
        finally:
            plt.close("all")
    return found


@pytest.mark.parametrize("model", MODELS)
def test_every_curve_answers_every_question_of_life_and_survival(model):
    questions = OF_A_CURVE | ({} if "shared" in model else OF_ITS_ROWS)
    refused = refusals(model, questions)
    if "restricted" in model:
        assert not refused.keys() & {"life", "mean", "predict", "effects", "effects by group"}
    else:
        assert not refused


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_any_other_question_or_plot_works_or_is_refused_with_a_reason(model):
    refused = refusals(model, OTHERS | DRAWINGS | (OF_ITS_ROWS if "shared" in model else {}))
    assert not refused.keys() & {"summary", "save"}


@pytest.mark.parametrize("model", [name for name in MODELS if "restricted" not in name])
def test_a_weight_and_a_discount_integrate_the_models_own_survival(model):
    result, times = model_of(model), np.arange(50.5, 450)
    with warnings.catch_warnings(action="ignore", category=mrlreg.MRLWarning):
        alive = result.predict(NEW[:2], times, which="survival", given=50).to_numpy()
        plain, valued, steady = (
            result.get_prediction(NEW[:2], 50, window=400, **asked)
            for asked in ({}, {"discount": 2e-3, "value": quality}, {"value": lambda _: 3})
        )
    worth = quality(times) * np.exp(-2e-3 * (times - 50))
    assert_allclose(
        valued.predicted_mean,
        alive @ worth,
        rtol=0.01 if "tional" in model or "additive" in model else 2e-3,
    )
    assert_allclose(steady.conf_int(), 3 * plain.conf_int(), rtol=1e-5)


@pytest.mark.parametrize("model", MODELS)
def test_a_mean_is_that_of_the_rows_and_copies_of_one_row_are_no_surer_than_it(model):
    result = model_of(model)
    with warnings.catch_warnings(action="ignore", category=mrlreg.MRLWarning):
        each = result.get_prediction(NEW, **SPAN)
        total = result.get_average(NEW, weights="dose", total=True, **SPAN)
        copies = result.get_average(NEW.iloc[[1] * 50], **SPAN)
    assert_allclose(total.predicted_mean, each.predicted_mean @ NEW["dose"])
    assert total.se_mean <= 1.05 * each.se_mean @ NEW["dose"]
    assert_allclose(copies.se_mean, each.se_mean[1], rtol=0.06)
