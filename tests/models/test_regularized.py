"""Penalised fits, as a user meets them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.duration.hazard_regression import PHReg

import mrlreg
from mrlreg import InputError, MRLRegression, simulation

from ..helpers import FORMULA, assert_same_predictions, clinic, round_trip

DATA = clinic()
MODEL = MRLRegression.from_formula(FORMULA, DATA)


@pytest.fixture(scope="module")
def ridge():
    return MODEL.fit_regularized()


def sparse_truth(n, p, seed=0):
    rng = np.random.default_rng(seed)
    exog = rng.standard_normal((n + 500, p))
    rate = np.exp(exog[:, :3] @ [1.2, -1.2, 1])
    life, end = rng.exponential(1 / rate), rng.exponential(2, n + 500)
    model = MRLRegression(np.minimum(life, end)[:n], exog[:n], (life <= end)[:n])
    return model, exog[n:], -np.expm1(-rate[n:]) / rate[n:]


@pytest.mark.parametrize("l1_ratio", [0, 1])
def test_units_order_and_reference_change_nothing(l1_ratio):
    changed = DATA.assign(age=(DATA["age"] - 9) * -1e5, time=DATA["time"] / 7)
    other = MRLRegression.from_formula(
        "Surv(time, event) ~ sex + dose + age", changed, reference="dose"
    )
    base, other = MODEL.fit_regularized(L1_wt=l1_ratio), other.fit_regularized(L1_wt=l1_ratio)
    assert_allclose(other.params[base.params.index] * [-1e5, 1, 1], base.params, rtol=1e-5)
    assert_allclose(7 * other.predict(changed[:5], tau=100), base.predict(DATA[:5], tau=700), 1e-5)


def test_frequency_weights_equal_repeated_rows():
    counts = 1 + DATA["dose"] % 3
    weighted = MRLRegression.from_formula(FORMULA, DATA, freq_weights=counts).fit_regularized()
    repeated = MRLRegression.from_formula(FORMULA, DATA.loc[DATA.index.repeat(counts)])
    assert_same_predictions(weighted, repeated.fit_regularized(), DATA[:4], [0, 100], 700, 1e-5)


def test_copies_within_clusters_do_not_weaken_the_penalty(ridge):
    copied = DATA.loc[DATA.index.repeat(4)].reset_index(names="subject")
    clustered, naive = (
        MRLRegression.from_formula(FORMULA, copied, groups=groups).fit_regularized()
        for groups in ("subject", None)
    )
    assert clustered.alpha == pytest.approx(ridge.alpha, 0.3)
    assert naive.alpha < ridge.alpha / 3


@pytest.mark.parametrize("name", ["u_shaped", "crossing"])
@pytest.mark.parametrize("l1_ratio", [0, 1])
def test_it_finds_what_a_cox_model_cannot(name, l1_ratio):
    design = simulation.get_design(name)
    model = MRLRegression.from_formula(design.formula, design.sample(600, seed=3))
    result = model.fit_regularized(L1_wt=l1_ratio, progress=False)
    assert result.converged
    cosine = result.params @ design.basis / np.linalg.norm(result.params)
    assert abs(cosine) > 0.95 * np.linalg.norm(design.basis)


@pytest.mark.slow
def test_two_indices():
    design = simulation.get_design(3)
    model = MRLRegression.from_formula(design.formula, design.sample(300, seed=1), n_indices=2)
    result = model.fit_regularized(progress=False)
    spans = (np.linalg.qr(basis)[0] for basis in (result.basis, design.basis))
    assert np.linalg.svd(next(spans).T @ next(spans))[1].min() > 0.97
    assert result.params["x3_index2"] == result.basis.loc["x3", "index2"]


@pytest.mark.parametrize(("n", "l1_ratio", "explained"), [(120, 0, 0.25), (80, 1, 0.6)])
def test_more_columns_than_events(n, l1_ratio, explained):
    model, new, truth = sparse_truth(n, 100)
    result = model.fit_regularized(L1_wt=l1_ratio, progress=False)
    assert result.n_events < 100
    assert 1 - np.mean((result.predict(new, tau=1)[0] - truth) ** 2) / truth.var() > explained
    with pytest.raises(InputError, match=r"[Tt]oo few.*fit_regularized"):
        model.fit()


def test_the_lasso_drops_most_of_the_noise():
    result = sparse_truth(300, 30)[0].fit_regularized(L1_wt=1)
    assert result.params[:3].all() and (result.params[3:] == 0).mean() > 0.5
    assert "has dropped" in str(result.summary())


@pytest.mark.parametrize("l1_ratio", [0, 1])
def test_an_overwhelming_penalty_leaves_the_kaplan_meier_curve(l1_ratio):
    result = MODEL.fit_regularized(1e6, l1_ratio)
    pooled = MRLRegression.from_formula("Surv(time, event) ~ 1", DATA).fit()
    for fit in (result, round_trip(result, remove_data=True)):
        assert_allclose(fit.predict(DATA[:5], tau=700), pooled.predict(DATA[:5], tau=700), 0.01)


def test_the_chosen_penalty_gives_the_same_fit_again(ridge):
    assert_allclose(MODEL.fit_regularized(ridge.alpha).params, ridge.params, rtol=1e-4)


def test_there_are_no_p_values_and_it_says_why(ridge):
    for name in ("bse", "pvalues", "tvalues", "conf_int", "cov_params", "test_terms"):
        with pytest.raises(InputError, match="penalty shrinks them towards 0"):
            getattr(ridge, name)()
    summary = ridge.summary()
    assert "P>|z|" not in summary.tables[1] and "no standard errors" in summary.notes[-1]
    effects = ridge.get_margeff(tau=700)
    assert effects.pvalues.isna().all() and effects.margeff["age"] < 0
    assert "P>|z|" not in str(effects)


def test_the_model_keeps_its_own_names(ridge):
    assert list(ridge.params.index) == ["age", "dose", "sex[T.male]"]
    assert list(ridge.model.fit().params.index) == ["dose", "sex[T.male]"]
    assert isinstance(round_trip(ridge)._results, mrlreg.RegularizedMRLResults)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"alpha": -1}, "alpha"),
        ({"alpha": "cv"}, "'auto'"),
        ({"L1_wt": 2}, "L1_wt"),
        ({"l1": 1}, "L1_wt"),
    ],
)
def test_refused_options(options, cause):
    with pytest.raises(InputError, match=cause):
        MODEL.fit_regularized(**options)


def one_strong_column(n, p, seed):
    rng = np.random.default_rng(seed)
    exog = rng.standard_normal((n, p))
    return MRLRegression(rng.exponential(np.exp(-1.5 * exog[:, -1])), exog)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("n", "p"), [(40, 60), (60, 150), (30, 25)])
def test_few_rows_for_the_columns_keep_the_strong_one_and_a_penalty(n, p, seed):
    model = one_strong_column(n, p, seed)
    ridge, lasso = model.fit_regularized(), model.fit_regularized(0.15, L1_wt=1)
    assert ridge.converged and ridge.df_model < 0.51 * n and ridge.params.abs().max() < 2
    assert lasso.converged and lasso.params.abs().argmax() == p - 1 and lasso.params.iloc[-1] > 0.5


@pytest.mark.parametrize("l1_ratio", [0, 1])
def test_an_unpenalized_term_keeps_its_own_cox_coefficient(l1_ratio):
    result = MODEL.fit_regularized(1e4, l1_ratio, unpenalized="sex")
    alone = PHReg(DATA["time"], 1.0 * (DATA["sex"] == "male"), DATA["event"], ties="efron").fit()
    assert_allclose(result.params, [0, 0, alone.params[0]], atol=0.01)
    assert round_trip(result).unpenalized == ["sex[T.male]"]
    assert "no penalty on sex[T.male]" in str(result.summary())


def test_an_automatic_lasso_keeps_an_unpenalized_column_of_noise():
    model = one_strong_column(60, 80, 0)
    dropped = model.fit_regularized(L1_wt=1).params.loc[lambda b: b == 0].index[:2]
    params = model.fit_regularized(L1_wt=1, unpenalized=list(dropped)).params
    assert params[dropped].all() and params.iloc[-1] > 0.5 and (params == 0).sum() > 50


@pytest.mark.parametrize(
    ("terms", "message"),
    [("sx", "not a column"), (["age", "dose", "sex"], "every column"), (0.5, "a term's name")],
)
def test_what_cannot_be_unpenalized(terms, message):
    with pytest.raises(InputError, match=message):
        MODEL.fit_regularized(unpenalized=terms)


def test_unpenalized_columns_need_events():
    with pytest.raises(InputError, match="too many for 20 events"):
        one_strong_column(20, 30, 0).fit_regularized(unpenalized=range(25))
