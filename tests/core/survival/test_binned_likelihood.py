"""The binned partial likelihood against plain loops, and against grouped proportional hazards."""

from dataclasses import replace

import numpy as np
import statsmodels.api as sm
from numpy.testing import assert_allclose

from mrlreg._core.data.sample import Sample
from mrlreg._core.survival.binned_likelihood import BinnedRows, PartialLikelihood

from ... import plain
from ...helpers import messy_sample, untied_sample

STEADY = np.ones((1, 1))


def test_exposure_and_events():
    sample = messy_sample()
    rows = BinnedRows(sample, 12)
    events, exposure = plain.binned_rows(sample, rows.bins.edges)
    assert_allclose(rows.exposure, exposure, atol=1e-12)
    assert_allclose(rows.counts, sample.weight @ events)


def test_score_and_information_are_derivatives_of_the_likelihood():
    rng, sample = np.random.default_rng(1), untied_sample()
    sample = replace(
        sample, sampling_weight=rng.uniform(0.5, 2, 80), entry=sample.time * rng.random(80) / 2
    )
    rows, x = BinnedRows(sample, 6), sample.exog
    slopes = [STEADY, rng.standard_normal(rows.exposure.shape)]
    events, exposure = plain.binned_rows(sample, rows.bins.edges)

    def log_risk(params):
        return sum((x @ b)[:, None] * g for b, g in zip(params, slopes, strict=True))

    def likelihood(params):
        return plain.binned_likelihood(events, exposure, sample.weight, log_risk(params))

    def at(params):
        return PartialLikelihood(rows, x, log_risk(params), slopes)

    params = 0.3 * rng.standard_normal((2, 3))
    here = at(params)
    assert_allclose(here.score, plain.gradient(likelihood, params), atol=1e-6)
    assert_allclose(here.information, -plain.gradient(lambda b: at(b).score, params), atol=1e-6)
    gain = here.log_likelihood - at(0 * params).log_likelihood
    assert_allclose(gain, likelihood(params) - likelihood(0 * params))

    def with_weights(weight):
        other = BinnedRows(replace(sample, sampling_weight=weight), 6)
        return PartialLikelihood(other, x, log_risk(params), slopes).score

    assert_allclose(
        here.row_scores, plain.gradient(with_weights, sample.sampling_weight), atol=1e-6
    )


def test_ties_give_the_grouped_proportional_hazards_model():
    untied = untied_sample(300)
    visit = np.minimum(np.ceil(untied.time * 3), 4)
    sample = Sample.from_unsorted(visit, untied.event & (untied.time < 4 / 3), untied.exog)[0]
    row, time = np.nonzero(sample.time[:, None] > np.arange(4))
    failed = sample.event[row] & (sample.time[row] == time + 1)
    family = sm.families.Binomial(sm.families.links.CLogLog())
    grouped = sm.GLM(failed * 1.0, np.hstack([sample.exog[row], np.eye(4)[time]]), family).fit(
        tol=1e-12
    )
    eta = sample.exog @ grouped.params[:3, None]
    here = PartialLikelihood(BinnedRows(sample, 24), sample.exog, eta, [STEADY])
    assert_allclose(here.score, 0, atol=0.01)
    assert_allclose(here.log_likelihood, grouped.llf, atol=0.01)
