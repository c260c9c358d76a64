"""Kernel sums against plain loops, with ties, delayed entry and weights."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mrlreg._core.kernels import lattice as lattice_sums
from mrlreg._core.kernels import sums as direct_sums
from mrlreg._core.kernels.lattice import LatticeSums, TableSums
from mrlreg._core.kernels.sums import STENCILS, DirectSums, kernel_sums
from mrlreg._core.kernels.timeline import Timeline

from ... import plain
from ...helpers import messy_sample


@pytest.mark.parametrize("entry", [False, True])
@pytest.mark.parametrize("d", [0, 1, 2, 3])
def test_every_engine_matches_the_double_sum(d, entry):
    sample = messy_sample(entry=entry)
    z, timeline = sample.exog[:, :d] / 0.6, Timeline(sample)
    pairs = plain.pair_weights(sample, z)
    by_row, by_event = 1 + sample.exog**2, 1 + sample.exog[sample.event] ** 2
    engines = [(kernel_sums(timeline, z, exact=True), 1e-10)]
    if d:
        engines.append((LatticeSums(timeline, z, 15, 0.6), 1e-4))
        engines.append((TableSums(sample, z, 15, 0.6), 1e-4))
        engines.append((LatticeSums(timeline, z, *STENCILS[d]), [0.006, 0.02, 0.06][d - 1]))
    for sums, error in engines:
        assert_allclose(sums.over_risk_sets(by_row), pairs @ by_row, error, error)
        assert_allclose(sums.over_events(by_event), pairs.T @ by_event, error, error)


def test_batches_blocks_and_outliers_change_nothing(monkeypatch):
    monkeypatch.setattr(lattice_sums, "_WORK_ENTRIES", 10)
    monkeypatch.setattr(lattice_sums, "_TABLE_ENTRIES", 10)
    monkeypatch.setattr(direct_sums, "_CACHED_ENTRIES", 10)
    monkeypatch.setattr(direct_sums, "_BLOCK_ENTRIES", 200)
    sample = messy_sample()
    z = sample.exog[:, :2].copy()
    z[5] = 1e3
    expected = plain.pair_weights(sample, z) @ sample.exog
    assert_allclose(DirectSums(sample, z).over_risk_sets(sample.exog), expected, atol=1e-8)
    lattice = LatticeSums(Timeline(sample), z, 15, 0.6)
    assert_allclose(lattice.over_risk_sets(sample.exog), expected, atol=1e-4)


def test_a_table_centres_each_events_kernel_where_it_is_told():
    sample = messy_sample()
    z, move = sample.exog[:, :2], np.random.default_rng(0).uniform(-1, 1, (sample.event.sum(), 2))
    pairs, sums = (
        plain.pair_weights(sample, z, move),
        TableSums(sample, z, 15, 0.6, z[sample.event] + move),
    )
    assert_allclose(sums.over_risk_sets(sample.exog), pairs @ sample.exog, atol=1e-3)
    assert_allclose(sums.over_events(move), pairs.T @ move, atol=1e-3)
