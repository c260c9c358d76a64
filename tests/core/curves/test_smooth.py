"""The smooth curve against plain loops and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

from mrlreg._core.curves.quantities import QUANTITIES, Target
from mrlreg._core.curves.smooth import pilot as start
from mrlreg._core.curves.smooth.dependence import design_effect
from mrlreg._core.curves.smooth.event_table import tabulate
from mrlreg._core.curves.smooth.fit import fit_smooth
from mrlreg._core.curves.smooth.kernel import kind_of
from mrlreg._core.curves.smooth.link import JointErrors
from mrlreg._core.data.sample import Sample
from mrlreg._core.survival.prediction_error import squared_error
from mrlreg._core.survival.time_bins import TimeBins

from ... import plain
from ...helpers import messy_sample, untied_sample

PLACE = np.array([0.3])


def fitted(sample, cuts=6, cosines=None):
    index = sample.exog[:, :1] - np.average(sample.exog[:, 0], weights=sample.weight)
    return fit_smooth(sample, index, np.array([0.7]), TimeBins.of(sample, cuts), cosines=cosines)


def node(fit):
    return kind_of(fit)(fit, PLACE, fit.terms.of_index(PLACE[None])[0])


def plain_drops(fit, events, theta):
    in_time, curve = theta @ fit.terms.time.T, node(fit)
    own = fit.terms.of_index(PLACE[None])[0] @ in_time
    kernel = np.broadcast_to(curve.kernel, len(events))
    return plain.hazard_around_start(events, fit.pilot.exposure, kernel, fit.f @ in_time, own)


def plain_likelihood(fit, theta):
    table = fit.table
    log_risk = fit.f @ theta @ fit.terms.time.T
    return plain.binned_likelihood(table.events, table.exposure, np.ones(len(fit.f)), log_risk)


@pytest.mark.parametrize("sample", [messy_sample(), messy_sample(entry=False), untied_sample()])
def test_the_life_table_shares_each_row_between_two_cells(sample):
    bins, index = TimeBins.of(sample, 12), sample.exog[:, :1]
    table, _ = tabulate(sample, index, bins)
    tents = np.maximum(1 - np.abs(table.places - table.scale(index).T) / table.scale.spacing, 0)
    events, exposure = plain.binned_rows(sample, bins.edges)
    assert events.sum() == sample.event.sum()
    assert_allclose(table.events, tents * sample.weight @ events, atol=1e-9)
    assert_allclose(table.exposure, tents * sample.weight @ exposure, atol=1e-9)


def test_the_start_maximises_the_penalised_likelihood():
    fit = fitted(untied_sample())
    theta, prior_sd = fit.pilot.theta, fit.terms.size * fit.pilot.prior_sd[fit.terms.group]
    score = plain.gradient(lambda theta: plain_likelihood(fit, theta), theta)
    assert_allclose(fit.risk.score(), score, atol=1e-5)
    assert_allclose(score * prior_sd.ravel(), (theta / prior_sd).ravel(), atol=0.02)

    def moved_score(theta):
        return replace(fit, pilot=replace(fit.pilot, theta=theta)).risk.score()

    assert_allclose(fit.risk.information(), -plain.gradient(moved_score, theta), atol=1e-5)


@pytest.mark.parametrize("sample", [messy_sample(), untied_sample()])
@pytest.mark.parametrize("cosines", [None, 13])
def test_the_hazard_of_the_kernel_and_of_the_link(sample, cosines):
    fit = fitted(sample, cosines=cosines)
    expected = plain_drops(fit, fit.table.events, fit.pilot.theta)
    assert_allclose(node(fit).increment, np.minimum(expected, 50), rtol=1e-9)


@pytest.mark.parametrize("cosines", [None, 13])
def test_the_variance_is_that_of_the_table_and_of_the_prior(cosines, monkeypatch):
    monkeypatch.setattr("mrlreg._core.tuning.LINK_SD_INFLATION", 1)
    monkeypatch.setattr("mrlreg._core.tuning.PRIOR_SD_INFLATION", 1)
    fit = fitted(untied_sample(), cosines=cosines)
    events, theta, curve = fit.table.events, fit.pilot.theta, node(fit)
    weights = np.random.default_rng(0).random((2, events.shape[1]))
    by_events = plain.gradient(lambda events: weights @ plain_drops(fit, events, theta), events)
    by_theta = plain.gradient(lambda theta: weights @ plain_drops(fit, events, theta), theta)
    scores = plain.gradient(
        lambda events: replace(fit, table=replace(fit.table, events=events)).risk.score(), events
    )
    prior_sd = (fit.terms.size * fit.pilot.prior_sd[fit.terms.group]).ravel()
    response = np.linalg.solve(fit.risk.information() + np.diag(prior_sd**-2), by_theta)
    total, bias = by_events + scores @ response, response / prior_sd[:, None]
    expected = total.T * fit.risk.expected.ravel() @ total + bias.T @ bias
    assert_allclose(curve.variance(weights), np.diag(expected), rtol=1e-5)
    joint = JointErrors(fit, kind_of(fit), 2)
    for _ in range(300):
        joint.add(curve, weights / 300, np.arange(2))
    assert_allclose(joint.sums(np.zeros(2), False).covariance(), expected, rtol=1e-5)


def test_remaining_life_and_survival_integrate_the_hazard():
    curve = node(fitted(messy_sample(), cuts=12))
    edges, times, tau = curve.fit.table.bins.edges, np.array([0, 1, 2.5]), 9.5

    def survival(time):
        return plain.piecewise_survival(edges, curve.increment, time)

    life = [
        integrate.quad(survival, t, tau, points=edges, limit=200)[0] / survival(t) for t in times
    ]
    assert_allclose(
        QUANTITIES["mrl"].formula(curve, Target.of("mrl", times, tau))[0], life, rtol=1e-7
    )
    later = QUANTITIES["survival"].formula(curve, Target.of("survival", times + 3, tau, times))[0]
    assert_allclose(later, [survival(t + 3) / survival(t) for t in times])


@pytest.mark.parametrize("which", ["mrl", "survival", "cumhaz", "hazard"])
def test_each_quantitys_derivative(which):
    curve = node(fitted(messy_sample(), cuts=12))
    target, drops = Target.of(which, np.array([1, 2.5, 6]), 9.5, 0.5), curve.increment + 0.01

    def at(drops):
        curve.increment = drops
        return QUANTITIES[which].formula(curve, target)

    assert_allclose(at(drops)[1].T, plain.gradient(lambda x: at(x)[0], drops), atol=1e-6)


@pytest.mark.parametrize("frequency", [2, 5])
def test_clusters_of_copies_have_about_that_design_effect(frequency):
    sample = untied_sample(600)
    rows = np.arange(600).repeat(frequency)
    copied = Sample.from_unsorted(
        sample.time[rows], sample.event[rows], sample.exog[rows], groups=rows
    )[0]
    table, shares = tabulate(copied, copied.exog[:, :1], TimeBins.of(copied, 6))
    fit = fitted(replace(copied, groups=None))
    fit = replace(fit, table=table)
    assert design_effect(copied, table, shares, fit.terms, fit.risk, None)[0] == pytest.approx(
        frequency, 0.25
    )


@pytest.mark.parametrize("time", [0, 2, 2.5])
def test_the_error_of_remaining_life(time):
    sample = messy_sample()
    predicted = 4 - sample.exog[:, 0]
    expected = plain.weighted_squared_error(sample, predicted, time, 9)
    assert squared_error(sample, predicted, time, 9) == pytest.approx(expected)


def test_a_strong_bend_does_not_send_the_penalties_astray(monkeypatch):
    rng = np.random.default_rng(0)
    index = rng.standard_normal((3000, 1))
    life = rng.exponential(np.exp(-(index[:, 0] ** 2)))
    sample, order = Sample.from_unsorted(life, np.ones(3000), index)
    arguments = sample, index[order], np.array([0.7])
    settled = fit_smooth(*arguments).pilot
    monkeypatch.setattr(start, "_MAX_ITERATIONS", 14)
    assert_allclose(fit_smooth(*arguments).pilot.theta, settled.theta)
