"""Fieller's limits against the test that they invert."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mrlreg._core.arrays import orthonormal
from mrlreg._core.data.whitening import Whitening
from mrlreg._core.index.coefficients import IndexEstimate

from ... import plain


def estimate(d, noise):
    rng = np.random.default_rng(d)
    root = noise * rng.standard_normal((4 * d, 6 * d))
    whitening = Whitening(np.zeros(4), np.eye(4) + 0.2 * rng.standard_normal((4, 4)))
    return IndexEstimate(whitening, orthonormal(np.eye(4, d) + rng.random((4, d))), root @ root.T)


@pytest.mark.parametrize("reference", [[0], [2], [1, 0]])
def test_the_test_is_just_significant_at_each_limit(reference):
    d = len(reference)
    found = estimate(d, noise=0.02)
    matrix = np.kron(np.eye(d), found.whitening.matrix)
    raw, covariance = found.whitening.matrix @ found.basis, matrix @ found.covariance @ matrix.T
    entries = [(row, axis) for axis in range(d) for row in range(4) if row not in reference]
    ratios = found.ratios(reference)
    for (row, axis), limits, z in zip(entries, ratios.fieller(2), ratios.statistics(), strict=True):
        at = [plain.ratio_statistic(raw, covariance, reference, row, axis, x) for x in (*limits, 0)]
        assert_allclose(np.abs(at), [2, 2, abs(z)], rtol=1e-6)
        assert limits[0] < ratios.beta[row, axis] < limits[1]


def test_limits_are_infinite_exactly_when_the_reference_is_not_significant():
    ratios = estimate(1, noise=0.1).ratios([0])
    assert np.isfinite(ratios.fieller(0.999 * ratios.reference_z)).all()
    assert (ratios.fieller(1.001 * ratios.reference_z) == [-np.inf, np.inf]).all()
