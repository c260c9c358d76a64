"""Changes that must not change a fit."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mrlreg
from mrlreg import MRLRegression, simulation

from ..helpers import FORMULA, assert_same_fit, assert_same_predictions, clinic

DATA = clinic()
NEW, TIMES, TAU = DATA[:4], [0, 100], 700
FITS = {
    "index": lambda *a, **k: MRLRegression.from_formula(*a, **k).fit(),
    "published": lambda *a, **k: MRLRegression.from_formula(*a, **k).fit(weight="published"),
    "proportional": lambda *a, **k: mrlreg.ProportionalMRL.from_formula(*a, **k).fit(),
    "additive": lambda *a, **k: mrlreg.AdditiveMRL.from_formula(*a, **k).fit(),
}
each_fit = pytest.mark.parametrize("fit", FITS.values(), ids=list(FITS))
few = settings(max_examples=6)
seeds = st.integers(0, 2**16)
scales = st.sampled_from([1e-6, -0.3, 7.0, 1e9])


@each_fit
@few
@given(seed=seeds)
def test_row_order(fit, seed):
    base, shuffled = fit(FORMULA, DATA), fit(FORMULA, DATA.sample(frac=1, random_state=seed))
    assert_same_fit(base, shuffled)
    assert_same_predictions(base, shuffled, NEW, TIMES, TAU)


@each_fit
@few
@given(age=scales, dose=scales, shift=st.floats(-1e4, 1e4))
def test_units_and_origin_of_covariates(fit, age, dose, shift):
    changed = DATA.assign(age=(DATA["age"] + shift) * age, dose=DATA["dose"] * dose)
    base, other = fit(FORMULA, DATA), fit(FORMULA, changed)
    restored = other.basis["index1"] * [age, dose, 1]
    assert_allclose(
        restored / (age if hasattr(base, "reference") else 1), base.basis["index1"], rtol=1e-5
    )
    assert_allclose(other.test_terms(), base.test_terms(), rtol=1e-4)
    frames = (
        f.get_prediction(d[:4], TIMES, tau=TAU).summary_frame()
        for f, d in ((base, DATA), (other, changed))
    )
    assert_allclose(*frames, rtol=1e-5)


@each_fit
@pytest.mark.parametrize("unit", [1 / 365.25, 86400.0])
def test_time_unit(fit, unit):
    base, other = fit(FORMULA, DATA), fit(FORMULA, DATA.assign(time=DATA["time"] * unit))
    assert_allclose(other.tvalues, base.tvalues, rtol=1e-6)
    expected = base.get_prediction(NEW, TIMES, tau=TAU).summary_frame() * [
        unit,
        unit,
        unit,
        unit,
        unit,
        1,
    ]
    assert_allclose(
        other.get_prediction(NEW, np.multiply(TIMES, unit), tau=TAU * unit).summary_frame(),
        expected,
        rtol=1e-6,
    )


def test_increasing_transform_of_time_keeps_the_index():
    assert_same_fit(
        FITS["index"](FORMULA, DATA), FITS["index"](FORMULA.replace("time", "np.sqrt(time)"), DATA)
    )


@pytest.mark.parametrize(("name", "reference"), [("cox", ["x3"]), ("study3", ["x4", "x3"])])
def test_reference_and_column_order(name, reference):
    design = simulation.get_design(name)
    data, d = design.sample(400, seed=2), design.n_indices
    base = MRLRegression.from_formula(design.formula, data, n_indices=d).fit()
    reordered = "Surv(time, event) ~ " + " + ".join(reversed(design.columns))
    other = MRLRegression.from_formula(reordered, data, n_indices=d, reference=reference).fit()
    expected = base.basis @ np.linalg.inv(base.basis.loc[reference])
    assert_allclose(other.basis.loc[design.columns], expected, atol=1e-6)
    assert_allclose(other.test_terms().loc[design.columns], base.test_terms(), rtol=1e-4)
    assert_same_predictions(base, other, data[:3], 0, data["time"].median(), rtol=1e-5)


@pytest.mark.slow
@each_fit
@few
@given(seed=seeds)
def test_frequency_weights_equal_repeated_rows(fit, seed):
    counts = np.random.default_rng(seed).integers(0, 4, len(DATA))
    counts[DATA["time"].idxmax()] = 1
    weighted, repeated = (
        fit(FORMULA, DATA, freq_weights=counts),
        fit(FORMULA, DATA.loc[DATA.index.repeat(counts)]),
    )
    assert_same_fit(weighted, repeated)
    assert_same_predictions(weighted, repeated, NEW, TIMES, TAU)
    assert_allclose(
        weighted.get_margeff(tau=TAU).summary_frame(),
        repeated.get_margeff(tau=TAU).summary_frame(),
        1e-4,
    )


@each_fit
@few
@given(scale=st.floats(1e-6, 1e6))
def test_scale_of_sampling_weights(fit, scale):
    weights = 1 + (DATA["dose"] > 10)
    base, other = (fit(FORMULA, DATA, sample_weights=w) for w in (weights, weights * scale))
    assert_same_fit(base, other)
    assert_same_predictions(base, other, NEW, TIMES, TAU)
    assert not np.allclose(base.params, fit(FORMULA, DATA).params, rtol=1e-3)


def test_inverse_weighting_honours_frequency_and_sampling_weights():
    counts = 1 + DATA["dose"] % 3

    def params(data, **options):
        return (
            mrlreg.ProportionalMRL.from_formula(FORMULA, data, **options)
            .fit("ipcw", cov_type="none")
            .params
        )

    expected = params(DATA.loc[DATA.index.repeat(counts)])
    assert_allclose(params(DATA, freq_weights=counts), expected, rtol=1e-6)
    assert_allclose(params(DATA, sample_weights=counts / 7), expected, rtol=1e-6)


@each_fit
@pytest.mark.filterwarnings("ignore:Remaining life from 0 is that of those who outlive")
def test_entry_at_zero_is_no_entry_even_with_events_at_zero(fit):
    data = DATA.assign(start=0, time=DATA["time"].mask(DATA.index % 40 == 9, 0))
    base, other = fit(FORMULA, data), fit(FORMULA.replace("(time", "(start, time"), data)
    assert base.nobs == len(DATA)
    assert_same_fit(base, other)
    assert_same_predictions(base, other, NEW, TIMES, TAU)


@each_fit
def test_duplicating_rows_within_clusters_adds_no_precision(fit):
    doubled = DATA.loc[DATA.index.repeat(3)].reset_index(names="subject")
    clustered, naive = fit(FORMULA, doubled, groups="subject"), fit(FORMULA, doubled)
    assert_allclose(clustered.params, naive.params)
    assert_allclose(clustered.bse / naive.bse, np.sqrt(3), rtol=0.2)
    errors = [f.get_prediction(NEW, tau=TAU).se_mean for f in (clustered, fit(FORMULA, DATA))]
    assert_allclose(*errors, rtol=0.2)
