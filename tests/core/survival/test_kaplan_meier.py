"""The product-limit curve, against a plain product."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mrlreg._core.survival.kaplan_meier import KaplanMeier

from ...helpers import messy_sample


@pytest.mark.parametrize(("entry", "reverse"), [(False, False), (True, False), (False, True)])
def test_the_curve_is_the_product_of_the_surviving_proportions(entry, reverse):
    sample = messy_sample(entry=entry)
    marked, expected = sample.event ^ reverse, [1.0]
    for t in np.unique(sample.time[marked]):
        at_risk = (sample.time > t) | ((sample.time == t) & (marked | (not reverse)))
        at_risk &= (sample.entry < t) | (sample.entry == 0) if entry else True
        leaving = sample.weight @ (marked & (sample.time == t))
        expected.append(expected[-1] * (1 - leaving / (sample.weight @ at_risk)))
    curve = KaplanMeier(sample.time, marked, sample.weight, sample.entry, reverse)
    assert_allclose(curve(np.append(-1, curve.times)), expected, atol=1e-11)
