"""The product limit of several causes, against plain versions and numerical derivatives."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mrlreg._core.curves.competing.aalen_johansen import AalenJohansen
from mrlreg._core.curves.competing.product import JointHazards, common_bins, overlap
from mrlreg._core.curves.quantities import FROM_BIRTH, Target
from mrlreg._core.survival.time_bins import TimeBins

from ... import plain
from ...helpers import messy_sample

STARTS, STOPS = np.array([0.0, 2, 3.5]), np.array([9.0, 12, 30])
TARGETS = {
    "time_lost": Target.of("time_lost", STARTS, STOPS),
    "incidence": Target.of("incidence", STOPS, 99, np.append(FROM_BIRTH, STARTS[1:])),
}


def with_causes(**options):
    sample = messy_sample(90, **options)
    return replace(sample, cause=np.where(sample.event, np.arange(90) % 3, -1))


def slow(sample, weight, target):
    spans = zip(target.start, target.stop, strict=True)
    in_time = target.which == "time_lost"
    return np.array([plain.aalen_johansen(sample, weight, 1, *span, in_time) for span in spans])


@pytest.mark.parametrize("which", TARGETS)
def test_aalen_johansen_and_its_influence_are_the_plain_ones(which):
    sample, target, step = with_causes(), TARGETS[which], 1e-6
    curve = AalenJohansen(sample, np.arange(90), 1)
    assert_allclose(curve.value(target), value := slow(sample, sample.weight, target))
    moved = [slow(sample, sample.weight * (1 + step * row), target) for row in np.eye(90)]
    assert_allclose(curve.influence(target), (moved - value) / step, atol=1e-5)


@pytest.mark.parametrize("which", TARGETS)
def test_the_running_variance_is_the_sum_of_squared_influence(which):
    sample = with_causes(entry=False, weights=False)
    # The last two fail together, of different causes, which leaves nobody.
    time, event, cause = sample.time.copy(), sample.event.copy(), sample.cause.copy()
    time[-2:], event[-2:], cause[-2:] = time[-3] + 1, True, [0, 1]
    curve = AalenJohansen(replace(sample, time=time, event=event, cause=cause), np.arange(90), 1)
    target = TARGETS[which].map(lambda times: np.where(times == 30, time[-1] + 2, times))
    assert_allclose(curve.variance(target), np.sum(curve.influence(target) ** 2, axis=0))


def bins_of(*edges):
    return TimeBins(np.array(edges, float), np.zeros(len(edges)))


def test_common_bins_keep_each_causes_hazard_and_ties():
    first, second = bins_of(0, 0, 2, 2, 5), bins_of(0, 1, 2, 4, 4, 5)
    common = common_bins([first, second])
    assert common.edges.tolist() == [0, 0, 1, 2, 2, 4, 4, 5]
    assert_allclose([1, 2, 3, 6] @ overlap(first, common), [1, 1, 1, 3, 4, 0, 2], atol=1e-12)
    assert_allclose([1, 2, 3, 4, 5] @ overlap(second, common), [0, 1, 2, 0, 3, 4, 5], atol=1e-12)


@pytest.mark.parametrize("cause", [None, 0])
@pytest.mark.parametrize("which", TARGETS)
def test_the_derivatives_of_a_loss_are_numerical_ones(which, cause):
    bins, target = bins_of(0, 0, 1, 3, 3, 8, 10, 10, 31), TARGETS[which]
    steps = np.random.default_rng(0).uniform(0.01, 0.4, (2, 1, len(bins))).repeat(3, axis=1)
    loss = JointHazards(bins, steps, cause).loss(target)
    for k, b in np.ndindex(2, len(bins)):
        moved = steps.copy()
        moved[k, :, b] += 1e-7
        slope = (JointHazards(bins, moved, cause).loss(target).value - loss.value) / 1e-7
        own = loss.by_any + loss.by_counted * (cause in (k, None))
        assert_allclose(own[:, b], slope, atol=1e-4)


def test_the_loss_at_every_edge_is_that_of_each_question():
    bins = bins_of(0, 1, 3, 3, 8, 10)
    steps = np.random.default_rng(0).uniform(0.01, 0.4, (2, 1, len(bins)))
    lost = JointHazards(bins, steps, 1).survival_and_loss(10)[1][0]
    asked = JointHazards(bins, steps, 1).loss(Target.of("time_lost", np.array([0.0, 3, 8]), 10))
    assert_allclose(lost[[0, 3, 4]], asked.value)
