"""The designs' truths, and the runner."""

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from mrlreg import simulation


def test_true_remaining_life_matches_the_closed_forms():
    t, v = np.array([0, 0.7, 2]), np.array([[-1.0], [0.5]])
    e = np.exp(v)
    first = (
        (1 + e + t**2 * e) / np.sqrt(e + e**2) * (np.pi / 2 - np.arctan(t * np.sqrt(e / (1 + e))))
    )
    assert_allclose(simulation.get_design(1).true_mrl(t, v), first, rtol=1e-6)
    z = 1 / (1 + (t / e) ** 8)
    second = e / (8 * z) * special.betainc(7 / 8, 1 / 8, z) * special.beta(7 / 8, 1 / 8)
    assert_allclose(simulation.get_design(2).true_mrl(t, v), second, rtol=1e-5)
    rate = np.exp(-1) + np.exp(0.5)
    third = np.sqrt(np.pi / (2 * rate)) * special.erfcx(t * np.sqrt(rate / 2))
    assert_allclose(simulation.get_design(3).true_mrl(t, v.T)[0], third, rtol=1e-6)
    assert_allclose(simulation.get_design("additive_mrl").true_mrl(t, v), 2 - t / 4 + v, rtol=1e-4)


@pytest.mark.parametrize("name", list(simulation.DESIGNS))
def test_samples_follow_their_design(name):
    design = simulation.get_design(name)
    data = design.sample(20_000, seed=1)
    weight = data.get("weight", np.ones(len(data)))
    assert np.average(1 - data["event"], weights=weight) == pytest.approx(
        design.censoring, abs=0.015
    )
    if design.visits is None:
        index = data[design.columns].to_numpy() @ design.basis
        entry = np.asarray(data.get("entry", np.zeros(len(data))))
        expected = design.cumhaz(data["time"].to_numpy(), index) - design.cumhaz(entry, index)
        assert abs(np.average(data["event"] - expected, weights=weight)) < 0.03
    else:
        assert data["time"].nunique() == 12


@pytest.mark.slow
def test_the_runner_scores_coefficients_and_remaining_life():
    study = simulation.run(2, replicates=60, seed=1, predict=True, progress=False)
    table = study.summary()
    assert study.convergence == 1
    assert_allclose(table["mse"], ((study.estimates - study.truth) ** 2).mean())
    assert 0.9 < table["coverage"].mean() < 0.995
    assert 0.8 < (table["sd"] / simulation.reference_figures(2)["bound_sd"]).mean() < 1.35
    assert 0.88 < study.mrl_summary()["coverage"].mean() < 0.99
    assert study.band_coverage > 0.85


def test_failed_replicates_are_kept():
    stalled = simulation.run(1, 200, replicates=4, fit_options={"maxiter": 0})
    assert stalled.convergence == 0
    assert stalled.estimates.notna().to_numpy().sum() == 4 * 9
    refused = simulation.run(1, 15, censoring=0.9, replicates=3)
    assert len(refused.estimates) == 3
    assert (refused.summary()["coverage"] == 0).all()


@pytest.mark.slow
def test_a_seed_gives_one_result_for_any_workers_and_on_dask():
    from dask.distributed import Client, LocalCluster

    def estimates(**options):
        return simulation.run("cox", 150, replicates=6, **{"seed": 3} | options).estimates

    serial = estimates(n_jobs=1)
    assert serial.equals(estimates(n_jobs=2))
    assert not serial.equals(estimates(seed=4))
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with (
        LocalCluster(**options) as cluster,
        Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        assert serial.equals(estimates(n_jobs=-1))
        assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) > 0


def test_the_printed_figures_are_those_of_the_papers_tables():
    assert list(simulation.printed_figures(2, 0.4).loc["ipcw", "x3"]) == [0.625, 0.307, 0.486]
    assert list(simulation.printed_figures(3, 0).loc["semiparametric", "x6_index2"]) == [
        0.051,
        0.423,
        0.182,
    ]
    figures = simulation.reference_figures(1, 0, n=2000)
    assert list(figures.columns[1:]) == [f"paper_sd_{name}" for name in simulation.ESTIMATORS]
    assert figures.loc["x10", "paper_sd_additive"] == pytest.approx(0.395 / 2)


def test_a_surface_has_the_percentiles_of_its_fits():
    asked = {"times": [0, 0.5, 30], "index": [0.0], "tau": 2, "fit_options": {"method": "kernel"}}
    surface = simulation.run_surface(1, 200, replicates=2, **asked)
    low, middle, high = surface.percentiles[:, 0]
    # The median of two fits is their mean.
    assert middle[:2] == pytest.approx(surface.estimate[0, :2])
    assert (low[:2] < high[:2]).all() and np.isnan(middle[2])
    default = simulation.run_surface(1, 200, replicates=2, **asked | {"fit_options": None})
    assert default.estimate[0, 0] != surface.estimate[0, 0]
