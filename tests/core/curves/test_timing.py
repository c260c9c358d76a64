"""Smooth and time-varying terms, against dense Poisson models and Cox's."""

from dataclasses import replace

import numpy as np
from numpy.testing import assert_allclose

from mrlreg._core import tuning
from mrlreg._core.curves.smooth.event_table import IndexScale, tabulate
from mrlreg._core.curves.smooth.pilot import fit_pilot
from mrlreg._core.curves.smooth.terms import TIMING, Terms
from mrlreg._core.curves.smooth.timing import Timing, Varying, exposure_with
from mrlreg._core.data.departures import Departures
from mrlreg._core.data.whitening import WhitenedSample
from mrlreg._core.smooth_index.score import Link, LinkScore
from mrlreg._core.smooth_index.table import IndexTable, LinkProblem
from mrlreg._core.survival.cox import CoxFit
from mrlreg._core.survival.cox_likelihood import CoxLikelihood, CoxProblem
from mrlreg._core.survival.time_bins import TimeBins

from ...helpers import untied_sample

SAMPLE = replace(untied_sample(120), departures=Departures(timings=[[1], [2]]))


def joint_fit():
    rows, bins = WhitenedSample(SAMPLE), TimeBins.of(SAMPLE, 8)
    varying, scale = Varying.of(rows, SAMPLE.origin), IndexScale(np.ones(1))
    index = np.hstack([rows.exog[:, :1], varying(rows.exog)])
    table, terms = (
        tabulate(SAMPLE, index, bins, scale)[0],
        Terms.of_curve(scale, bins, 13, varying.kinds),
    )
    pilot = fit_pilot(table, terms)
    return index, table, terms, pilot, Timing.fitted(varying, table, terms, pilot, None)


def test_the_error_of_the_departures_is_what_they_add_in_a_dense_poisson_model():
    _, table, terms, pilot, timing = joint_fit()
    f, count = terms.of_index(table.places), len(table.bins)
    risk = table.exposure * np.exp(f @ pilot.theta @ terms.time.T)
    expected = risk * table.events.sum(axis=0) / risk.sum(axis=0)
    is_timing, free = terms.group.ravel() >= TIMING, terms.size.ravel() > 0
    room = np.where(is_timing, tuning.TIMING_SD_INFLATION, tuning.LINK_SD_INFLATION)
    seen = table.events.any(axis=0)

    def design(own):
        rows = [
            np.r_[np.eye(count)[k, seen], np.kron(own, terms.time[k])[free]] for k in range(count)
        ]
        return np.array(rows)

    information = sum(design(own).T * mu @ design(own) for own, mu in zip(f, expected, strict=True))
    information += np.diag(
        np.r_[np.zeros(seen.sum()), (room * terms.sd(pilot.prior_sd))[free] ** -2]
    )
    moved = np.random.default_rng(0).random(count) * seen
    gradient, known = moved @ design(f[7]), np.r_[np.ones(seen.sum(), bool), ~is_timing[free]]
    whole = gradient @ np.linalg.solve(information, gradient)
    given = gradient[known] @ np.linalg.solve(information[known][:, known], gradient[known])
    assert_allclose(np.square(timing.errors(f[[7]], moved[None])).sum(), whole - given, rtol=1e-6)


def test_exposure_is_multiplied_by_each_rows_departure():
    index, table, _, _, timing = joint_fit()
    edges, found = table.bins.edges, exposure_with(timing, SAMPLE, index, table.bins)[1]
    for row, time in enumerate(SAMPLE.time):
        lived = np.clip((time - edges[:-1]) / np.diff(edges), 0, 1)
        assert_allclose(found[row], lived * np.exp(index[row, 1:] @ timing.effects), atol=1e-12)


def test_around_a_linear_link_the_likelihood_of_the_shapes_is_coxs():
    rows = WhitenedSample(untied_sample(16))
    problem, params = LinkProblem(rows), np.array([0.5, -0.3, 0.2])
    theta, length = np.zeros(problem.terms.size.shape), np.linalg.norm(params)
    theta[0, 0] = length
    link = Link(theta, np.zeros(len(tuning.PILOT_SD)) + 1e-9, 1.0)
    score = LinkScore(IndexTable(problem, params[:, None] / length), link)
    # With no free term the link's step would take it to 0, which is no part of this comparison.
    score.link_step = 0 * theta.ravel()
    information, pull = score.quadratic()
    exact = CoxLikelihood(CoxProblem(rows.sample, rows.exog), params)
    assert_allclose(information, exact.information, atol=0.05)
    assert_allclose(pull, exact.score + exact.information @ params, atol=0.05)


def test_coxs_model_with_a_ridge_solves_its_equation():
    ridge = np.array([0, 30, 5.0])
    params, covariance, _ = CoxFit.of(SAMPLE, ridge=ridge).estimate
    exact = CoxLikelihood(CoxProblem(SAMPLE, SAMPLE.exog), params)
    assert_allclose(exact.score, ridge * params, atol=1e-6)
    assert_allclose(covariance, np.linalg.inv(exact.information + np.diag(ridge)), rtol=1e-5)
