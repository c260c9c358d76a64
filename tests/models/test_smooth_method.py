"""The default fit: as sharp as Cox where Cox is right, and still right where it is not."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.duration.hazard_regression import PHReg

from mrlreg import InputError, MRLRegression, datasets, simulation
from mrlreg._core.curves.quantities import Estimates

from ..helpers import FORMULA, clinic, round_trip

quiet = pytest.mark.filterwarnings("ignore::mrlreg.WeakReferenceWarning")
COLON = datasets.load("colon")
MODEL = MRLRegression.from_formula(FORMULA, clinic())


@pytest.mark.parametrize(
    "option",
    [
        {"trim": 0.05},
        {"bandwidth": 0.3},
        {"exact": True},
        {"weight": "published"},
        {"curve": "local"},
    ],
)
def test_the_kernels_own_options_select_it(option):
    assert MODEL.fit(**option).method == "kernel"
    with pytest.raises(InputError, match=f"does not take {next(iter(option))}"):
        MODEL.fit("smooth", **option)


def test_the_method_is_shown_and_saved(two_index_fit):
    for asked, method in ((None, "smooth"), ("kernel", "kernel")):
        assert round_trip(MODEL.fit(asked)).summary().facts["Method"] == method
    assert two_index_fit.method == "kernel"
    with pytest.raises(InputError, match="n_indices over 1"):
        two_index_fit.model.fit("smooth")
    with pytest.raises(InputError, match="method must be"):
        MODEL.fit("newton")


def test_the_kernel_gives_what_it_gave_in_format_5():
    result = MODEL.fit("kernel")
    assert_allclose(
        [*result.params, *result.bse], [-1.03718288, 6.05780392, 0.440947399, 5.49481475], rtol=1e-6
    )
    assert_allclose(
        result.get_margeff(tau=500).margeff_se, [0.754035115, 1.78060623, 23.2593865], rtol=1e-6
    )


@quiet
@pytest.mark.parametrize("terms", ["rx", "rx + node4", "rx + node4 + age"])
def test_the_colon_trial_shows_its_benefit(terms):
    result = MRLRegression.from_formula(f"Surv(time, status) ~ {terms}", COLON).fit()
    gain = result.get_margeff(tau=1825).summary_frame().loc["rx[T.Lev+5FU]"]
    # The Kaplan-Meier means differ by 111 days, with an SE of 47.
    assert 85 < gain["dy/dx"] < 140 and 35 < gain["Std. Err."] < 55
    assert result.test_terms().loc["rx", "pvalue"] < 0.02
    assert result.t_test_pairwise("rx").result_frame.loc["Lev+5FU-Obs", "P>|z|"] < 0.02


def factors(n, seed):
    """Return Cox lifetimes on dummies alone, one of which splits the index in two."""
    rng = np.random.default_rng(seed)
    exog = 1.0 * (rng.random((n, 4)) < [0.2, 0.5, 0.5, 0.3])
    life, end = rng.exponential(np.exp(-exog @ [1.5, 0.4, -0.3, 0])), rng.uniform(0.3, 1.5, n)
    return np.minimum(life, end), exog, life <= end


@pytest.mark.slow
def test_on_factors_the_tests_are_nearly_coxs():
    ratios = []
    for seed in range(10):
        data = factors(800, seed)
        z = np.sqrt(MRLRegression(*data).fit().test_terms()["statistic"])
        ratios.append(z[:3] / np.abs(PHReg(*data).fit().tvalues[:3]))
    assert_allclose(np.median(ratios, axis=0), 1, atol=0.1)


@pytest.mark.slow
def test_the_errors_of_effects_on_factors_match_their_spread():
    effects = [MRLRegression(*factors(400, seed)).fit().get_margeff(tau=1) for seed in range(60)]
    spread = np.std([each.margeff for each in effects], axis=0)
    assert_allclose(np.mean([each.margeff_se for each in effects], axis=0) / spread, 1, atol=0.25)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mrlreg.MRLWarning")
def test_an_effect_is_not_shrunk_by_columns_of_noise():
    rng, ratios = np.random.default_rng(0), []
    for _ in range(15):
        exog = np.column_stack([np.arange(150) % 2, rng.standard_normal((150, 15))])
        life = rng.exponential(np.exp(0.8 * exog[:, 0]))
        effect = MRLRegression(life, exog).fit().get_margeff(tau=2).margeff.iloc[0]
        ratios.append(effect / np.diff(np.minimum(life, 2).reshape(-1, 2).mean(axis=0)).item())
    assert 0.85 < np.mean(ratios) < 1.15


@pytest.mark.parametrize("name", ["crossing", "u_shaped"])
def test_terms_are_found_where_cox_sees_nothing(name):
    data = simulation.get_design(name).sample(500, seed=3)
    pvalues = simulation.fit_sample(name, data).test_terms()["pvalue"]
    assert (pvalues[["x1", "x2", "x3"]] < 1e-3).all() and pvalues["x5"] > 0.01
    alone = MRLRegression.from_formula("Surv(time, event) ~ x1", data).fit()
    assert alone.test_terms()["pvalue"].item() < 0.05


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mrlreg.MRLWarning")
def test_a_link_does_not_turn_noise_into_effects():
    rng, pvalues = np.random.default_rng(0), []
    for _ in range(150):
        exog = np.column_stack([rng.standard_normal(200), rng.random((200, 2)) < 0.4])
        pvalues.append(MRLRegression(rng.exponential(size=200), exog).fit().test_terms()["pvalue"])
    assert 0.02 < np.mean(np.less(pvalues, 0.05)) < 0.08


def test_a_very_steep_bent_link_is_solved():
    for seed in range(5):
        rng = np.random.default_rng(seed)
        exog = rng.standard_normal((100, 10))
        result = MRLRegression(rng.exponential(np.exp(-8 * np.maximum(exog[:, 0], 0))), exog).fit()
        assert result.converged and result.params.abs().max() < 0.15


def test_a_column_that_only_times_the_deaths_does_not_take_the_index():
    rng = np.random.default_rng(0)
    age, stay = rng.standard_normal(1000), rng.gamma(3, 3, 1000)
    in_hospital = rng.random(1000) < 0.15 * np.exp(0.7 * age - 0.25)
    life = np.where(in_hospital, stay, stay + rng.exponential(900 * np.exp(-0.7 * age)))
    data = {"days": np.minimum(life, 180), "died": life < 180, "age": age, "stay": stay}
    result = MRLRegression.from_formula("Surv(days, died) ~ age + stay", data).fit()
    assert result.test_terms().loc["age", "statistic"] > 50


@quiet
def test_a_treatment_given_to_whole_clusters_has_their_error():
    rng, site, ratios = np.random.default_rng(0), np.arange(1000) // 10, []
    for _ in range(5):
        exog = np.column_stack([site % 2, rng.standard_normal(1000)])
        life = rng.exponential(np.exp(exog @ [0.6, 0.3] + 0.8 * rng.standard_normal(100)[site]))
        naive, clustered = (MRLRegression(life, exog, groups=g).fit() for g in (None, site))
        ratios.append(naive.test_terms()["statistic"] / clustered.test_terms()["statistic"])
    arm, own = np.median(ratios, axis=0)
    assert arm > 3 and own < 2


@pytest.mark.parametrize("method", ["smooth", "kernel"])
def test_a_lower_limit_does_not_fall_off_after_the_last_events(method):
    rng = np.random.default_rng(1)
    exog = np.column_stack([rng.standard_normal(4000), rng.random(4000) < 0.1])
    relapses = rng.random(4000) < 0.1 * np.exp(exog @ [0.3, 1.5])
    life, end = np.where(relapses, rng.exponential(350, 4000), np.inf), rng.uniform(0, 6200, 4000)
    life[np.flatnonzero((end > 5000) & (exog[:, 1] == 0))[:2]] = 3000, 4000
    result = MRLRegression(np.minimum(life, end), exog, life <= end).fit(method)
    frame = result.get_prediction(
        [[0, 1], [2, 1]], range(2200, 4300, 100), window=1825
    ).summary_frame()
    assert frame["mean_ci_lower"].min() > 1500


def test_a_loss_far_below_its_error_costs_a_few_errors_at_most():
    one = np.ones((1, 4))
    life = 1825 - np.array([[4, 0.1, 1e-3, 0]])
    lower = Estimates("mrl", life, 16 * one, one, 500 * one, 1825 * one, 0 * one).limits(1.96)[0]
    assert (life - lower > 1.96 * 4).all() and (life - lower < 5 * 4).all()


@pytest.mark.filterwarnings("ignore::mrlreg.MRLWarning")
@pytest.mark.slow
def test_the_shared_risk_of_clusters_is_not_taken_for_an_effect():
    rng, site, pvalues = np.random.default_rng(1), np.arange(1200) // 30, []
    for _ in range(60):
        risk, size = rng.standard_normal((2, 40))[:, site]
        exog = np.column_stack([site % 2, size, rng.standard_normal(1200)])
        result = MRLRegression(rng.exponential(np.exp(0.6 * risk)), exog, groups=site).fit()
        pvalues.append(result.test_terms()["pvalue"][:2])
    assert np.mean(np.less(pvalues, 0.05)) < 0.12
