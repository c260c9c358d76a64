"""The score around a smooth link, against a dense Poisson model and against Cox's."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mrlreg._core.arrays import orthonormal
from mrlreg._core.curves.smooth.event_table import IndexScale
from mrlreg._core.data.strata import Strata
from mrlreg._core.data.whitening import WhitenedSample
from mrlreg._core.smooth_index.cox import NullCox
from mrlreg._core.smooth_index.score import Link, LinkScore
from mrlreg._core.smooth_index.solver import solve
from mrlreg._core.smooth_index.table import IndexTable, LinkProblem
from mrlreg._core.survival.cox_likelihood import CoxLikelihood, CoxProblem
from mrlreg._core.survival.time_bins import RankTime

from ... import plain
from ...helpers import messy_sample, untied_sample

PRIOR_SD = np.array([5, 0.4, 0.2, 0.3])
SAMPLES = {
    "untied": untied_sample(),
    "ties, entry and weights": messy_sample(),
    "strata": replace(messy_sample(90), strata=Strata(np.arange(90) % 7, 7)),
}
each_sample = pytest.mark.parametrize("sample", SAMPLES.values(), ids=SAMPLES)


def plain_exposure(sample, time):
    own_bin = time.exits[0][sample.event]
    return plain.rank_exposure(sample, dict(zip(sample.time[sample.event], own_bin, strict=True)))


def root_of(sample):
    problem = LinkProblem(WhitenedSample(sample))
    table = IndexTable(problem, np.eye(sample.exog.shape[1])[:, :1])
    theta = np.zeros(problem.terms.size.shape)
    theta[0, 0] = 0.5
    root = solve(LinkScore(table, Link(theta, PRIOR_SD, 1.0)), 100, 1e-12)
    assert root.converged
    return root.score


@each_sample
def test_exposure_is_the_proportion_of_events_seen(sample):
    time = RankTime(sample)
    exposure = time.bins.fractions(np.add(*time.exits))
    if time.entries is not None:
        exposure -= time.bins.fractions(np.add(*time.entries))
    # A bin in which a stratum has no event expects none, whatever its exposure.
    codes = np.zeros(len(sample), int) if sample.strata is None else sample.strata.codes
    used = np.zeros((codes.max() + 1, len(time.bins)), bool)
    used[codes[sample.event], time.exits[0][sample.event]] = True
    assert_allclose(exposure * used[codes], plain_exposure(sample, time), atol=1e-12)


def test_with_a_bin_for_each_event_and_a_linear_link_the_score_is_coxs():
    rows = WhitenedSample(untied_sample(16))
    problem, params = LinkProblem(rows), np.array([0.5, -0.3, 0.2])
    assert len(problem.time.bins) == rows.sample.n_events
    theta, length = np.zeros(problem.terms.size.shape), np.linalg.norm(params)
    theta[0, 0] = length
    found = LinkScore(IndexTable(problem, params[:, None] / length), Link(theta, 0 * PRIOR_SD, 1.0))
    exact = CoxLikelihood(CoxProblem(rows.sample, rows.exog), params)
    assert_allclose(
        found.influence()[:, :-1].sum(axis=0), length * exact.score @ found.complement, atol=0.01
    )


@each_sample
def test_the_null_residuals_give_the_score_of_a_trend_in_time(sample):
    rows, ranks = WhitenedSample(sample), sample.event_ranks
    null = NullCox(rows)
    residuals = null.residuals(np.column_stack([np.ones(len(ranks)), ranks]))
    assert_allclose(residuals[:, 0] @ rows.centred, null.score, atol=1e-9)
    # A trend's score is the sum of those at each event time, each times its rank.
    at_times = [
        NullCox(
            WhitenedSample(sample.counting(sample.event & (sample.time == t)), None, rows.whitening)
        )
        for t in sample.event_times
    ]
    assert_allclose(residuals[:, 1] @ rows.centred, ranks @ [x.score for x in at_times], atol=1e-9)


@each_sample
@pytest.mark.parametrize("entries", [1, 1 << 20], ids=["by column", "at once"])
def test_score_information_and_influence_equal_the_dense_ones(sample, entries, monkeypatch):
    monkeypatch.setattr("mrlreg._core.smooth_index.score._BLOCK_ENTRIES", entries)
    score = root_of(sample)
    problem, theta, scale = score.problem, score.link.theta, IndexScale(np.ones(1))
    terms, exposure = problem.terms, plain_exposure(sample, problem.time)
    row, own_bin, side = np.indices((*exposure.shape, 2)).reshape(3, -1)
    place = scale(problem.exog @ score.basis)[row, 0] / scale.spacing
    node = np.floor(place) + side
    part, places, in_time = (
        1 - abs(place - node),
        scale.spacing * node[:, None],
        terms.time[own_bin],
    )
    g = np.einsum("ia,ab,ib->i", terms.slopes(places)[0], theta, in_time)
    value, information, by_row = plain.link_score(
        row,
        own_bin + (0 if sample.strata is None else 100 * sample.strata.codes[row]),
        sample.weight[row] * part,
        1.0 * (sample.event[row] & (problem.time.exits[0][row] == own_bin)),
        exposure[row, own_bin],
        np.einsum("ia,ib->iab", terms.of_index(places), in_time).reshape(len(row), -1),
        theta.ravel(),
        (terms.size * PRIOR_SD[terms.group]).ravel() ** -2,
        g[:, None] * (problem.exog @ score.complement)[row],
    )
    typical = np.sqrt([[score.mean_square_slope]])
    pull, of_prior = problem.prior.pull(score.basis, score.complement, typical, np.ones((1, 1)))
    assert_allclose(value, pull, atol=1e-4)
    assert_allclose(score.information, information + of_prior, atol=1e-8)
    assert_allclose(score.influence()[:, :-1], by_row, atol=1e-8)


def test_the_observed_information_is_the_slope_of_the_score():
    rng = np.random.default_rng(0)
    sample = untied_sample(150)
    sample = replace(sample, exog=sample.exog + 0.8 * rng.standard_normal(sample.exog.shape) ** 2)
    root = root_of(sample)

    def value(rotation):
        table = IndexTable(
            root.problem, orthonormal(root.basis + (root.complement @ rotation)[:, None])
        )
        score = LinkScore(table, root.link)
        for _ in range(4):
            score = LinkScore(table, score.link.moved(score.link_step))
        return root.complement.T @ score.complement @ score.value

    slope = -plain.gradient(value, np.zeros(2), step=0.01)
    error, gap = (
        np.abs(slope - each).max() for each in (root.observed_information, root.information)
    )
    assert error < 0.03 * np.abs(slope).max() and error < gap / 3
