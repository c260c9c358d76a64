"""Pooled effects and predictions."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import stats

import mrlreg
from mrlreg import InputError, MRLRegression, RestrictedMRL, average_effect, plots, pool

from ..helpers import FORMULA, clinic, round_trip

DATA = clinic()
EVENTS = DATA["event"].sum()
IMPUTED = [
    DATA.assign(
        age=DATA["age"].where(DATA.index % 4 > 0, np.random.default_rng(k).uniform(40, 80, 240))
    )
    for k in range(4)
]


def by_hand(estimates, errors, complete_df=None):
    """Return the estimate, SE, limits and p-value of Rubin's rules."""
    count, within = len(estimates), np.mean(np.square(errors), axis=0)
    mean, between = np.mean(estimates, axis=0), (1 + 1 / count) * np.var(estimates, axis=0, ddof=1)
    error, df = np.sqrt(within + between), (count - 1) * (1 + within / between) ** 2
    if complete_df:
        observed = (complete_df + 1) / (complete_df + 3) * complete_df * within / error**2
        df = df * observed / (df + observed)
    half = stats.t.ppf(0.975, df) * error
    return np.c_[mean, error, mean - half, mean + half, 2 * stats.t.sf(np.abs(mean / error), df)]


def test_effects_are_pooled_between_common_quartiles(model):
    fits = [model.from_formula(FORMULA, data).fit() for data in IMPUTED]
    pooled = pool(fits)
    ends = np.mean([np.quantile(d["age"], [0.25, 0.75], method="inverted_cdf") for d in IMPUTED], 0)
    each = [fit.get_margeff(tau=600, change={"age": tuple(ends)}, corrected=True) for fit in fits]
    expected = by_hand([e.margeff for e in each], [e.margeff_se for e in each], EVENTS - 3)
    assert_allclose(pooled.summary_frame(tau=600)[:1], expected)
    assert_allclose(pool(each).conf_int(), expected[:, 2:4])
    assert "Effects on remaining life" in str(pooled.summary())
    for plot in (plots.plot_effects, plots.plot_coefficients):
        pyplot.close(plot(pooled))


@pytest.mark.parametrize("terms", ["age", "sex + age + dose"])
def test_coxs_model_is_pooled_and_a_weak_reference_warns(terms):
    fits = [MRLRegression.from_formula(f"Surv(time, event) ~ {terms}", d).fit() for d in IMPUTED]
    pooled, frames = pool(fits), [fit.summary_frame("hazard") for fit in fits]
    found = pooled.summary_frame("hazard")
    each = [f["estimate"] for f in frames], [f["se"] for f in frames]
    assert_allclose(found, by_hand(*each, EVENTS - len(found)))
    shown = pooled.summary().tables[1]["Cox HR"].astype(float)
    assert_allclose(shown, np.exp(found["estimate"]), atol=1e-4)
    if len(pooled.params):
        with pytest.warns(mrlreg.WeakReferenceWarning):
            pooled.conf_int()


@pytest.mark.filterwarnings("ignore:The data show no covariate effect")
def test_a_small_sample_has_the_limits_of_rs_mice():
    few, fits = mrlreg.datasets.load("veteran")[::4], []
    for k in range(1, 6):
        filled = few["karno"].to_numpy(copy=True)
        filled[::3] = 10 + (np.arange(1, len(few) + 1, 3) * k * 7) % 80
        formula = "Surv(time, status) ~ karno + age"
        fits.append(MRLRegression.from_formula(formula, few.assign(karno=filled)).fit())
    expected = pd.read_csv(Path(__file__).parents[1] / "reference" / "mice.csv", index_col="term")
    assert_allclose(pool(fits).summary_frame("hazard"), expected, 1e-5)


@pytest.mark.parametrize("which", ["mrl", "survival", "quantile"])
def test_predictions_are_pooled(which):
    fits = [MRLRegression.from_formula(FORMULA, data).fit() for data in IMPUTED]
    each = [fit.get_prediction(DATA[:3], [50, 200], which=which) for fit in fits]
    found = pool(fits).get_prediction(DATA[:3], time=[50, 200], which=which).summary_frame()
    expected = by_hand([e.predicted_mean for e in each], [e.se_mean for e in each])
    assert_allclose(found[["mean", "mean_se"]], expected[:, :2])
    # Limits near a bound are wider than Wald's, so they are set beside each fit's own.
    widths = np.array([np.ptp(e.conf_int(), axis=1) / e.se_mean for e in each]).mean(axis=0)
    assert_allclose(
        np.ptp(found[["mean_ci_lower", "mean_ci_upper"]], 1) / found["mean_se"], widths, 0.15
    )
    assert pool(each).summary_frame().equals(found)
    assert_allclose(pool(each[:1] * 3).conf_int(), each[0].conf_int())


def test_average_effects_are_pooled():
    effects = [
        average_effect("Surv(time, event) ~ age", d, "sex", 600, control="male") for d in IMPUTED
    ]
    pooled, frames = pool(effects), [effect.summary_frame()[:3] for effect in effects]
    expected = by_hand([f["mean"] for f in frames], [f["mean_se"] for f in frames])
    assert_allclose(pooled.summary_frame().iloc[:3, 2:6], expected[:, :4])
    assert pooled.summary_frame()["pvalue"][2] == pytest.approx(expected[2, 4])
    assert str(round_trip(pooled)) == str(pooled) and pooled.summary().facts["Imputations"] == "4"


def restricted(formula=FORMULA, **options):
    return RestrictedMRL.from_formula(formula, DATA, **{"tau": 600} | options).fit()


def effect(**options):
    return average_effect(
        "Surv(time, event) ~ 1", DATA, "sex", **{"tau": 600, "control": "male"} | options
    )


@pytest.mark.parametrize(
    ("make", "options", "aspect"),
    [
        (restricted, {"link": "log"}, "link"),
        (restricted, {"tau": 500}, "time and horizon"),
        (restricted, {"formula": "Surv(time) ~ age + dose + sex"}, "outcome"),
        (effect, {"control": "female"}, "arms"),
        (effect, {"tau": 500}, "tau"),
        (
            lambda **o: MRLRegression.from_formula(FORMULA, DATA, **o).fit(),
            {"reference": "dose"},
            "reference",
        ),
        (lambda rows=2: restricted().get_prediction(DATA[:rows]), {"rows": 3}, "subjects"),
        (lambda other=False: effect() if other else restricted(), {"other": True}, "kind"),
    ],
)
def test_estimates_of_different_things_are_refused(make, options, aspect):
    with pytest.raises(InputError, match=f"differ in {aspect}"):
        pool([make(), make(**options)])


@pytest.mark.parametrize(
    ("terms", "options"),
    [("sex + dose + age", {}), ("age", {}), ("age + dose + sex", {"n_indices": 2})],
)
def test_pooling_copies_of_a_fit_gives_its_own_tests(terms, options):
    fit = MRLRegression.from_formula(f"Surv(time, event) ~ {terms}", IMPUTED[0], **options).fit()
    # With endless df for complete data, t is z.
    pooled = mrlreg.PooledResults([fit] * 3, residual_df=1e10)
    assert_allclose(pooled.pvalues, fit.pvalues, rtol=1e-4)
    assert_allclose(pooled.test_terms(), fit.test_terms(), rtol=1e-4)
    assert_allclose(pooled.summary_frame("hazard"), fit.summary_frame("hazard"))
    assert pooled.summary().tables[-1].equals(fit.summary().tables[-1])
    for name in fit.params.index:
        assert pooled.wald_test(f"{name} = 0").pvalue == pytest.approx(fit.pvalues[name], 1e-4)


def test_pooled_tests_need_no_reference_and_agree_with_their_limits():
    weak, strong = (
        pool(MRLRegression.from_formula(FORMULA, data, reference=name).fit() for data in IMPUTED)
        for name in ("sex", "age")
    )
    assert weak.interval_method == "fieller"
    assert weak.pvalues["dose"] == pytest.approx(strong.pvalues["dose"])
    assert weak.wald_test("age = 0").pvalue == pytest.approx(strong.test_terms()["pvalue"]["age"])
    with warnings.catch_warnings(action="ignore", category=mrlreg.WeakReferenceWarning):
        limits = strong.summary_frame("ratio", strong.pvalues["dose"]).loc["dose"]
    assert min(abs(limits["ci_lower"]), abs(limits["ci_upper"])) < 1e-6
