"""Sums and likelihoods with strata, against each stratum on its own."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mrlreg._core.curves.smooth.event_table import tabulate
from mrlreg._core.curves.smooth.pilot import RiskSetProbabilities
from mrlreg._core.curves.smooth.terms import Terms
from mrlreg._core.data.strata import Strata
from mrlreg._core.index.efficient_weight import estimate_weight
from mrlreg._core.kernels.lattice import LatticeSums, TableSums
from mrlreg._core.kernels.sums import STENCILS, DirectSums, kernel_sums
from mrlreg._core.kernels.timeline import Timeline
from mrlreg._core.survival.binned_likelihood import BinnedRows, PartialLikelihood
from mrlreg._core.survival.rank_bins import RankBins
from mrlreg._core.survival.time_bins import TimeBins

from ...helpers import messy_sample, untied_sample


def stratified(sample, size=5):
    return replace(sample, strata=Strata(np.arange(len(sample)) % size, size))


ENGINES = {
    "direct": lambda sample, z: DirectSums(sample, z),
    "lattice": lambda sample, z: LatticeSums(Timeline(sample), z, *STENCILS[z.shape[1]]),
    "table": lambda sample, z: TableSums(sample, z, *STENCILS[z.shape[1]]),
    "no index": lambda sample, z: kernel_sums(Timeline(sample), z[:, :0]),
}


@pytest.mark.parametrize("d", [1, 2])
@pytest.mark.parametrize("engine", ENGINES)
def test_kernel_sums_stay_within_strata(engine, d):
    sample = stratified(messy_sample(90))
    z, codes, events = sample.exog[:, :d], sample.strata.codes, sample.event_rows
    kernel = np.exp(-0.5 * np.square(z[events, None] - z).sum(axis=2) * (engine != "no index"))
    when = sample.time[events, None]
    at_risk = (sample.time >= when) & ((sample.entry < when) | (sample.entry == 0))
    plain, sums = kernel * at_risk * (codes[events, None] == codes), ENGINES[engine](sample, z)
    values = np.abs(sample.exog)
    assert_allclose(sums.over_risk_sets(values), plain @ values, rtol=0.01, atol=0.02)
    assert_allclose(sums.over_events(values[events]), plain.T @ values[events], 0.01, 0.02)


def test_pairs_give_the_conditional_likelihood():
    sample = untied_sample(60)
    sample = stratified(replace(sample, event=np.arange(60) < 30), size=30)
    x, params = sample.exog, np.array([0.5, -0.3, 0.2])
    gaps = x[:30] - x[30:]
    chance = 1 / (1 + np.exp(-gaps @ params))
    rows = BinnedRows(sample, 24)
    # A control that leaves within its case's bin is at risk for only a part of it.
    whole = rows.exposure[30 + np.arange(30), rows.event_bin] == 1
    assert whole.all()
    found = PartialLikelihood(rows, x, (x @ params)[:, None], [np.ones((1, 1))])
    assert_allclose(found.score, (1 - chance) @ gaps)
    assert_allclose(found.information, (gaps.T * chance * (1 - chance)) @ gaps)
    assert_allclose(found.row_scores.sum(axis=0), found.score)


def test_the_starts_information_is_the_sum_over_strata():
    sample = stratified(messy_sample(150))
    table = tabulate(sample, sample.exog[:, :1], TimeBins.of(sample, 48))[0]
    terms = Terms.of_curve(table.scale, table.bins, None)
    theta = np.random.default_rng(0).normal(0, 0.1, terms.size.shape)

    def shares(table):
        return RiskSetProbabilities(
            table, terms, terms.of_index(table.places), theta, table.exposure
        )

    arrays = {name: getattr(table, name) for name in ("places", "events", "exposure")}
    parts = [
        shares(replace(table, strata=None, **{name: x[cells] for name, x in arrays.items()}))
        for cells in table.strata.members
    ]
    assert_allclose(shares(table).score(), sum(part.score() for part in parts), atol=1e-9)
    assert_allclose(shares(table).information(), sum(p.information() for p in parts), atol=1e-9)


def test_g_leaves_out_an_event_at_every_landmark():
    """Entering each subject twice is giving them a sampling weight of two."""
    once = untied_sample(150)
    rows = np.arange(150).repeat(2)
    strata = Strata(np.arange(300) % 2, 2, np.array([0.0, 1.0]), rows)
    twice = replace(once.take(rows), strata=strata)
    doubled = replace(once, sampling_weight=np.full(150, 2.0))
    found, expected = (
        estimate_weight(RankBins(sample, 16), sample.exog[:, :1], np.array([0.6]), 0.2).at_events()
        for sample in (twice, doubled)
    )
    assert_allclose(found[::2], expected)
