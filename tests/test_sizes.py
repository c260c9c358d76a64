"""Memory that fits the job. Times are for the benchmarks."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose

import mrlreg
from mrlreg import InputError, MRLRegression, RestrictedMRL
from mrlreg._models.cross_validation import _held_out

from .helpers import FORMULA, clinic

DATA = clinic(3000).assign(code=np.arange(3000) % 1200, arm=np.arange(3000) % 2)
WIDE = pd.DataFrame(np.random.default_rng(0).random((30, 3000))).add_prefix("v").assign(time=1)


def with_peak(work):
    """Return what some work gives, and the most megabytes that it held."""
    tracemalloc.start()
    try:
        return work(), tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("engine", ["formulaic", "patsy"])
@pytest.mark.parametrize(
    ("terms", "data"),
    [
        ("I(code.astype(str))", DATA),
        ("pd.cut(age, np.linspace(0, 99, 1500))", DATA),
        ("C(code // 30):C(dose)", DATA),
        ("bs(age, df=5000)", DATA),
        (".", WIDE),
        (". - v1", WIDE),
        ("(.)**4", WIDE.iloc[:, -100:]),
        (" * ".join(WIDE.columns[:40]), WIDE),
    ],
    ids=range(8),
)
def test_too_wide_a_design_is_refused_before_it_is_built(terms, data, engine):
    def build():
        with pytest.raises(InputError, match="the limit is 500"):
            MRLRegression.from_formula(f"Surv(time) ~ {terms}", data, engine=engine)

    assert with_peak(build)[1] < 10


def test_terms_that_are_taken_away_do_not_count():
    data = clinic(30).join(WIDE.iloc[:, :520])
    terms = f". - ({' + '.join(data.columns[5:])})"
    built = MRLRegression.from_formula(f"Surv(time, event) ~ {terms}", data)
    assert built.exog.shape[1] == 3


@pytest.mark.parametrize("model", [MRLRegression, RestrictedMRL])
def test_pairwise_tests_take_memory_in_step_with_the_pairs(model):
    result = model.from_formula(
        "Surv(time, event) ~ age + C(site)", DATA.eval("site = code % 80")
    ).fit()
    pairs, peak = with_peak(lambda: result.t_test_pairwise("site").result_frame)
    assert len(pairs) == 80 * 79 / 2 and peak < 20
    last = result.t_test(np.eye(len(result.params))[-1] - np.eye(len(result.params))[-2])
    assert_allclose(
        pairs.loc["79-78", ["coef", "std err"]].astype(float), [last.effect[0], last.sd[0, 0]]
    )


@pytest.mark.parametrize(("terms", "which"), [("age + dose", "mrl"), ("1", "survival")])
def test_a_band_on_a_fine_grid_is_that_of_all_its_times(terms, which, monkeypatch):
    result = MRLRegression.from_formula(f"Surv(time, event) ~ {terms}", DATA).fit()
    prediction = result.get_prediction(DATA[:1], np.linspace(1, 800, 800), which=which)
    monkeypatch.setattr("mrlreg._results.prediction.results._MOST_BAND_TIMES", 800)
    exact = prediction._critical_values(0.05, True)
    monkeypatch.setattr("mrlreg._results.prediction.results._MOST_BAND_TIMES", 200)
    found, peak = with_peak(lambda: prediction._critical_values(0.05, True))
    assert_allclose(found, exact, rtol=0.02)
    assert peak < 60


@pytest.mark.parametrize("options", [{}, {"groups": "code"}, {"freq_weights": "dose"}])
def test_leaving_one_out_takes_memory_in_step_with_the_rows(options):
    dataset = MRLRegression.from_formula(FORMULA, DATA, **options)._dataset
    folds, rng = int(dataset.sample.n_units), np.random.default_rng(0)
    (_, frequency, fold), peak = with_peak(lambda: _held_out(dataset, folds, np.inf, rng))
    assert len(set(fold)) == folds and frequency.sum() == dataset.sample_summary.nobs and peak < 5


@pytest.mark.slow
def test_an_average_effect_takes_no_more_memory_at_more_times():
    def effect(times):
        return mrlreg.average_effect(FORMULA, DATA, "arm", tau=800, times=times).summary_frame()

    (few, small), (many, large) = (
        with_peak(lambda k=k: effect(np.arange(0, 600, k))) for k in (20, 4)
    )
    assert large < 1.5 * small
    assert_allclose(*(f.query("time == 500").select_dtypes("number") for f in (few, many)))


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_bootstrap_runs_under_multiprocessing(n_jobs):
    model = RestrictedMRL.from_formula(FORMULA, DATA[:200])
    options = {"cov_type": "bootstrap", "cov_kwds": {"n_boot": 10}}
    with parallel_config(backend="multiprocessing", n_jobs=n_jobs):
        found = model.fit(**options).bse
    assert_allclose(found, model.fit(**options).bse)


@pytest.mark.slow
@pytest.mark.parametrize("model", [mrlreg.CompetingMRL, MRLRegression])
def test_a_summary_with_causes_or_strata_holds_no_copy_of_the_rows_for_each_column(model):
    rng, n, p = np.random.default_rng(0), 8000, 30
    exog = rng.normal(size=(n, p))
    status, strata = (
        (rng.integers(0, 3, n), None) if model is mrlreg.CompetingMRL else (None, np.arange(n) % 5)
    )
    result = model(rng.exponential(np.exp(-0.5 * exog[:, 0])), exog, status, strata=strata).fit()
    assert with_peak(result.summary)[1] < p * exog.nbytes / 1e6 * 1.5
