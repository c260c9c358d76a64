"""Fitting the index model: its options, inference and warnings."""

import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mrlreg
from mrlreg import InputError, MRLRegression, _parallel, simulation
from mrlreg._core.smooth_index import covariance

from ..helpers import FORMULA, clinic

COX = simulation.DESIGNS["cox"]


def errors_in_ses(result, design):
    return (result.params - design.basis[design.n_indices :].T.ravel()) / result.bse


@pytest.mark.parametrize("name", [name for name in simulation.DESIGNS if not name.endswith("_mrl")])
def test_defaults_find_the_truth(name):
    design = simulation.get_design(name)
    result = simulation.fit_sample(design, design.sample(3000, seed=7))
    assert result.converged
    assert np.abs(errors_in_ses(result, design)).max() < 3.5
    assert result.bse.max() < 0.2


@pytest.mark.filterwarnings(
    "ignore::mrlreg.WeakReferenceWarning", "ignore::mrlreg.IdentificationWarning"
)
@pytest.mark.filterwarnings("ignore:Dropping the rows with missing values in .creatinine")
@pytest.mark.filterwarnings("ignore:The most extreme value of .creat")
@pytest.mark.parametrize("name", mrlreg.datasets.NAMES)
def test_real_data_converge(name):
    data = mrlreg.datasets.load(name)
    result = MRLRegression.from_formula(data.attrs["formula"], data).fit()
    assert result.converged
    assert (result.bse > 0).all()
    assert "GPL" in data.attrs["licence"]


@pytest.mark.parametrize(
    "weight", ["published", lambda t, v: 1.0, lambda t, v: -np.exp(-t) * (2 + np.tanh(v))]
)
def test_other_weights_are_consistent(weight):
    result = simulation.fit_sample(COX, COX.sample(2000, seed=3), weight=weight)
    assert result.converged
    assert np.abs(errors_in_ses(result, COX)).max() < 3


def test_a_users_weight_sees_raw_times_and_the_reported_index():
    design, seen = simulation.get_design(3), {}
    data = design.sample(1000, seed=3).assign(x1=lambda d: d["x1"] + 5)

    def true_weight(t, v):
        seen.update(t=t, v=v)
        risk = np.exp(v - [5, 0])
        return risk / risk.sum(axis=1, keepdims=True)

    result = simulation.fit_sample(design, data, weight=true_weight, cov_type="none")
    events = data[data["event"] == 1].sort_values("time")
    assert result.converged
    assert_allclose(seen["t"], events["time"])
    assert_allclose(seen["v"], result.transform(events), atol=1e-2)
    assert_allclose(result.basis, design.basis, atol=0.8)


@pytest.mark.parametrize(("name", "n"), [("study1", 500), ("study3", 1200)])
def test_the_grid_stays_within_a_twentieth_of_an_se_of_exact_sums(name, n):
    data = simulation.get_design(name).sample(n, seed=4)
    grid, exact = (
        simulation.fit_sample(name, data, method="kernel", exact=flag) for flag in (False, True)
    )
    assert 0 < np.abs((grid.params - exact.params) / exact.bse).max() < 0.05


def test_memory_is_linear():
    data = simulation.get_design(1).sample(30_000, seed=0)
    tracemalloc.start()
    simulation.fit_sample(1, data).get_prediction(times=[0, 1], tau=3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5000 * len(data)


def test_inference_is_labelled_and_two_sided(cox_fit, two_index_fit):
    assert (
        list(cox_fit.params.index)
        == list(cox_fit.cov_params().columns)
        == ["x2", "x3", "x4", "x5", "x6"]
    )
    assert_allclose(cox_fit.pvalues, 2 * stats.norm.sf(np.abs(cox_fit.tvalues)))
    assert_allclose(cox_fit.conf_int(0.1)[1], cox_fit.params + stats.norm.ppf(0.95) * cox_fit.bse)
    assert_allclose(
        cox_fit.t_test("x2 = -1").tvalue.item(), (cox_fit.params["x2"] + 1) / cox_fit.bse["x2"]
    )
    assert_allclose(cox_fit.wald_test("x5 = 0").pvalue, cox_fit.t_test("x5 = 0").pvalue)
    assert list(two_index_fit.params.index[3:5]) == ["x6_index1", "x3_index2"]
    assert_allclose(two_index_fit.basis[:2], np.eye(2))
    assert two_index_fit.basis.loc["x4", "index2"] == two_index_fit.params["x4_index2"]


def test_terms_are_tested_whole(model):
    data = clinic().assign(site=lambda d: np.array(list("abc"))[d.index % 3])
    result = model.from_formula("Surv(time, event) ~ age + site + dose", data).fit()
    table = result.wald_test_terms().table
    joint = result.wald_test("site[T.b] = 0, site[T.c] = 0")
    assert_allclose(table.loc["site"], [joint.statistic, joint.pvalue, 2])
    assert list(result.wald_test_terms(skip_single=True).table.index) == ["site"]
    tests = result.test_terms()
    assert tests["df"].to_dict() == {"age": 1, "site": 2, "dose": 1}
    assert tests["pvalue"]["age"] < 1e-4 < 1e-3 < tests["pvalue"]["site"]


@pytest.mark.slow
def test_covariance_options(cox_data, cox_fit):
    information = simulation.fit_sample(COX, cox_data, cov_type="information")
    assert_allclose(information.params, cox_fit.params)
    assert_allclose(information.bse, cox_fit.bse, rtol=0.3)
    one, two = (
        simulation.fit_sample(
            COX, cox_data, cov_type="bootstrap", cov_kwds={"n_boot": 60, "seed": 5, "n_jobs": jobs}
        )
        for jobs in (1, 2)
    )
    assert one.bse.equals(two.bse)
    assert_allclose(one.bse, cox_fit.bse, rtol=0.4)
    assert simulation.fit_sample(COX, cox_data, cov_type="none").bse.isna().all()


@pytest.mark.parametrize("method", ["smooth", "kernel"])
def test_any_fair_start_leads_to_the_same_root(cox_data, method):
    fit = partial(simulation.fit_sample, COX, cox_data, method=method)
    usual = fit()
    for start in (np.zeros(5), usual.basis):
        assert_allclose(fit(start_params=start).params, usual.params, atol=0.01)


def test_bandwidth_and_trim(cox_data):
    fit = partial(simulation.fit_sample, COX, cox_data)
    kernel = fit(method="kernel")
    assert_allclose(fit(bandwidth=kernel.bandwidth).params, kernel.params, atol=0.01)
    for options in ({"bandwidth": 0.5}, {"trim": 15}):
        assert 1e-3 < np.abs(fit(**options).params - kernel.params).max() < 0.2
    assert simulation.fit_sample(COX, cox_data, bandwidth=0.5).bandwidth["centering"] == 0.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weight": "best"}, "weight must be one of"),
        ({"weight": lambda t, v: t[:3]}, "one value for each event"),
        ({"weight": lambda t, v: t * np.nan}, "missing or infinite"),
        ({"weight": lambda t, v: t, "cov_type": "information"}, "does not support a user's weight"),
        ({"bandwidth": -1}, "positive"),
        ({"trim": 1e6}, "nearly every event"),
        ({"bandwidth": {"h": 1}}, "no option 'h'"),
        ({"start_params": [1, 2]}, "5 finite numbers"),
        ({"cov_type": "HC0"}, "cov_type must be one of"),
        ({"cov_kwds": {"groups": 1}}, "groups="),
        ({"cov_type": "bootstrap", "cov_kwds": {"nboot": 9}}, "Did you mean 'n_boot'"),
        ({"max_iter": 5}, "Did you mean 'maxiter'"),
    ],
)
def test_refused_fit_options(cox_data, options, message):
    with pytest.raises(InputError, match=message):
        simulation.fit_sample(COX, cox_data, **options)


def test_a_failed_solver_says_so(model):
    with pytest.warns(mrlreg.ConvergenceWarning, match="Try a larger maxiter"):
        result = model.from_formula(FORMULA, clinic()).fit(maxiter=0)
    assert not result.converged
    assert result.summary().facts["Converged"] == "NO"


def test_weak_reference_names_a_better_one_and_auto_takes_it(cox_data):
    formula = "Surv(time, event) ~ x5 + x4 + x1"
    weak = MRLRegression.from_formula(formula, cox_data).fit()
    for ask in (weak.conf_int, lambda: weak.summary_frame("ratio"), lambda: weak.t_test("x1")):
        with pytest.warns(mrlreg.WeakReferenceWarning, match="'x5' is weak.*reference='x1'"):
            ask()
    auto = MRLRegression.from_formula(formula, cox_data, reference="auto").fit()
    assert auto.reference == ["x1"]
    assert list(auto.params.index) == ["x5", "x4"]
    assert_allclose(weak.test_terms(), auto.test_terms())
    assert weak.pvalues["x1"] < 1e-10 and abs(weak.params["x1"]) < 2 * weak.bse["x1"]
    with pytest.raises(InputError, match="Did you mean 'x1'"):
        MRLRegression.from_formula(formula, cox_data, reference="X1")


@pytest.mark.filterwarnings(
    "ignore::mrlreg.WeakReferenceWarning", "ignore::mrlreg.ConvergenceWarning"
)
def test_no_effect_at_all_is_flagged(cox_data):
    with pytest.warns(mrlreg.IdentificationWarning, match="no covariate effect"):
        result = simulation.fit_sample(
            COX, cox_data.assign(time=cox_data["time"].to_numpy()[::-1], event=1)
        )
    assert "no covariate effect" in str(result.summary())


def test_only_the_kernel_needs_a_continuous_covariate():
    model = MRLRegression.from_formula("Surv(time, event) ~ I(age > 60) + sex", clinic())
    assert not model.fit().warnings
    with pytest.warns(mrlreg.MRLWarning) as caught:
        model.fit("kernel")
    assert caught.pop(mrlreg.IdentificationWarning).message.args[0].startswith("All covariates are")


@pytest.mark.parametrize(
    ("name", "direction"), [("cox", "shorter"), ("study2", "longer"), ("u_shaped", "neither")]
)
def test_the_summary_gives_the_direction(name, direction):
    result = simulation.fit_sample(name, simulation.get_design(name).sample(600, seed=1))
    assert result.direction == [direction]
    assert f"goes with {direction}" in str(result.summary())


@pytest.mark.slow
@pytest.mark.parametrize("d", [1, 2, 4])
def test_as_many_indices_as_columns_is_nonparametric(d):
    data = COX.sample(1500, seed=2)
    result = MRLRegression.from_formula(
        "Surv(time, event) ~ " + " + ".join(COX.columns[:d]), data, n_indices=d
    ).fit()
    assert result.params.empty
    assert "fully nonparametric" in " ".join(result.summary(scale="ratio").notes)
    assert (result.test_terms()["pvalue"] < 0.01).all()
    life = result.predict(pd.DataFrame(0.0, range(2), COX.columns).assign(x1=[-1, 1]), tau=1.5)[0]
    assert life[0] > 1.3 * life[1]


def test_progress_shows_only_when_slow_and_wanted(cox_data, capsys, monkeypatch):
    simulation.fit_sample(COX, cox_data, progress=True)
    assert not capsys.readouterr().err
    monkeypatch.setattr(_parallel, "QUIET_SECONDS", 0)
    simulation.fit_sample(COX, cox_data, progress=False)
    assert not capsys.readouterr().err
    simulation.fit_sample(COX, cox_data, progress=True)
    assert "Fitting" in capsys.readouterr().err


def test_an_interrupt_passes_through_and_leaves_the_model_usable(cox_data, cox_fit, monkeypatch):
    def interrupt(score):
        raise KeyboardInterrupt

    model = MRLRegression.from_formula(COX.formula, cox_data)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(covariance, "sandwich", interrupt)
        model.fit()
    assert_allclose(model.fit().bse, cox_fit.bse)
