import numpy as np
import pytest
from numpy.testing import assert_allclose

from mrlreg._core.survival.censoring import censoring_before_end

from ... import plain
from ...helpers import messy_sample


@pytest.mark.parametrize("seed", range(3))
def test_pseudo_values_are_the_infinitesimal_jackknife(seed):
    sample = messy_sample(seed=seed, entry=False)
    time, event = np.minimum(sample.time, 12), sample.event & (sample.time <= 12)
    values = np.column_stack([time, time * sample.exog[:, 0]])
    censoring = censoring_before_end(time, event, sample.weight)
    assert len(censoring.times) > 2
    expected = plain.pseudo_values(time, event, sample.weight, values)
    assert_allclose(censoring.pseudo_values(values), expected, atol=1e-5)
    assert_allclose(
        np.average(values, axis=0, weights=sample.weight * censoring.inverse_weights),
        plain.kaplan_meier_mean(time, event, sample.weight, values),
    )
