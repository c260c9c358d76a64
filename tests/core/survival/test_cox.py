"""Cox's model against statsmodels' PHReg, on hard but ordinary data."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.duration.hazard_regression import PHReg

from mrlreg._core.data.sample import Sample
from mrlreg._core.data.strata import Strata
from mrlreg._core.data.whitening import WhitenedSample
from mrlreg._core.smooth_index.cox import NullCox
from mrlreg._core.smooth_index.table import LinkProblem
from mrlreg._core.survival import cox, cox_likelihood
from mrlreg._core.survival.cox import CoxFit, ridge_cox

from ...helpers import messy_sample


@st.composite
def hard_samples(draw):
    """Draw a skewed column and a rare strong flag, with perhaps a mistyped value and heavy ties."""
    rng, n = np.random.default_rng(draw(st.integers(0, 10_000))), draw(st.sampled_from([80, 400]))
    lab, age = rng.lognormal(0, draw(st.sampled_from([1.0, 2.0])), n), rng.normal(60, 10, n)
    flag = np.arange(n) < max(0.03 * n, 5)
    risk = draw(st.sampled_from([3, 30])) ** flag * np.sqrt(lab) * np.exp(0.04 * (age - 60))
    life, end = rng.exponential(1 / risk), rng.exponential(2, n)
    # One late death keeps the flag's coefficient finite.
    life[0], end[0] = np.median(life) / 3, np.inf
    age[-1] *= draw(st.sampled_from([1, 10]))
    time = np.minimum(life, end)
    time = np.ceil(time * 4) if draw(st.booleans()) else time
    return Sample.from_unsorted(time, life <= end, np.column_stack([lab, flag, age]))[0]


@given(hard_samples(), st.booleans())
def test_the_fit_is_at_the_maximum_of_phregs_likelihood(sample, stratified):
    codes = np.arange(len(sample)) % 3 * stratified
    fit = CoxFit.of(replace(sample, strata=Strata(codes, 3) if stratified else None)).estimate
    peer = PHReg(sample.time, sample.exog, sample.event, strata=codes, ties="efron")
    covariance = np.linalg.inv(-peer.hessian(fit.params))
    assert fit.converged
    assert (np.abs(covariance @ peer.score(fit.params)) < 1e-6 * np.diag(covariance) ** 0.5).all()
    assert_allclose(fit.covariance, covariance, rtol=1e-5)


@given(hard_samples())
def test_the_start_of_the_index_climbs_to_its_own_maximum_and_up_phregs_likelihood(sample):
    rows = WhitenedSample(sample)
    prior = LinkProblem(rows).prior.precision
    params, start = NullCox(rows).maximised(prior, lambda: None)
    value = start.score - prior @ params
    assert value @ np.linalg.solve(start.information + prior, value) < 4
    peer = PHReg(sample.time, sample.exog, sample.event, ties="efron")
    assert peer.loglike(rows.whitening.matrix @ params) > peer.loglike(np.zeros(3))


@given(hard_samples())
def test_the_ridge_fit_solves_its_two_equations(sample):
    exog = (sample.exog - sample.exog.mean(axis=0)) / sample.exog.std(axis=0)
    params, peer = ridge_cox(sample, exog), PHReg(sample.time, exog, sample.event)
    score, information = peer.score(params), -peer.hessian(params)
    penalty = score @ params / (params @ params)
    assert_allclose(score, penalty * params, atol=1e-5)
    effective_df = np.trace(np.linalg.solve(information + penalty * np.eye(3), information))
    wanted = min(effective_df / (params @ params), 10 * sample.n_events)
    assert_allclose(penalty, wanted, rtol=1e-3)


def test_a_level_with_no_event_is_infinite_and_leaves_the_others_as_without_it():
    sample = messy_sample(300)
    idle = ~sample.event & (sample.exog[:, 0] > 0)
    fit = CoxFit.of(replace(sample, exog=np.column_stack([sample.exog, idle]))).estimate
    without = CoxFit.of(sample.take(np.flatnonzero(~idle))).estimate
    assert fit.params[-1] == -np.inf and np.isnan(fit.covariance[-1]).all()
    assert_allclose(fit.params[:-1], without.params, atol=1e-6)
    assert_allclose(fit.covariance[:-1, :-1], without.covariance, atol=1e-6)


def test_a_column_that_no_risk_set_tells_apart_has_no_coefficient():
    time = np.arange(1.0, 31)
    exog = np.column_stack([np.cos(time), time < 3])
    fit = CoxFit.of(Sample.from_unsorted(time, time > 4, exog)[0]).estimate
    assert fit.converged and np.isfinite(fit.params[0]) and np.isnan(fit.params[1])


def test_huge_counts_share_terms_and_change_little(monkeypatch):
    sample = messy_sample(100)
    sample = replace(sample, frequency=1000 * sample.frequency)
    exact = CoxFit.of(sample).estimate
    monkeypatch.setattr(cox_likelihood, "_MOST_TERMS", 10_000)
    assert len(cox_likelihood.CoxProblem(sample, sample.exog).gone) < sample.n_events / 10
    assert_allclose(CoxFit.of(sample).estimate.params, exact.params, atol=1e-5)


def test_a_fit_that_runs_out_of_steps_gives_no_number(monkeypatch):
    monkeypatch.setattr(cox, "_MAX_ITERATIONS", 1)
    sample = messy_sample(100)
    fit = CoxFit.of(sample).estimate
    assert not fit.converged and np.isnan(fit.params).all()
    with pytest.raises(ValueError, match="The model of censoring did not converge"):
        ridge_cox(sample, sample.exog, "The model of censoring")
