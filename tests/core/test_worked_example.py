"""Seven unsorted rows with ties and a missing value, worked out in full.

    time   4  1  6  1  3  4  2
    event  1  1  1  0  1  1  1
    x      0  1  0  1  1  1  -

The last row is dropped. Risk sets: 6 at time 1, 4 at time 3, 3 at time 4, 1 at time 6.
"""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mrlreg import AdditiveMRL, MRLRegression
from mrlreg._core.data.sample import Sample
from mrlreg._core.kernels.sums import kernel_sums
from mrlreg._core.kernels.timeline import Timeline

DATA = pd.DataFrame(
    {"time": [4, 1, 6, 1, 3, 4, 2], "event": [1, 1, 1, 0, 1, 1, 1], "x": [0, 1, 0, 1, 1, 1, np.nan]}
)
COMPLETE = DATA.dropna()
# The kernel weight between x = 0 and x = 1, at bandwidth 1.
K = np.exp(-0.5)


@pytest.fixture
def marginal():
    return MRLRegression.from_formula("Surv(time, event) ~ 1", COMPLETE).fit()


def test_marginal_curve(marginal):
    # S is 5/6 from time 1, 5/8 from 3, 5/24 from 4 and 0 from 6.
    row = COMPLETE[:1]
    assert_allclose(
        marginal.predict(row, [0, 1, 3, 5], which="survival"), [[1, 5 / 6, 5 / 8, 5 / 24]]
    )
    assert_allclose(marginal.predict(row, 4, which="cumhaz"), 1 / 6 + 1 / 4 + 2 / 3)
    life = [1 + 2 * 5 / 6 + 5 / 8 + 2 * 5 / 24, 2 + 3 / 4 + 2 / 4, 1 + 2 / 3, 0.5]
    assert_allclose(marginal.predict(row, [0, 1, 3, 5.5]), [life])


def test_theorem_3_corrected_and_as_printed(marginal):
    # From t = 1 up to tau = 5, the areas after times 3 and 4 are 3/4 + 1/4 and 1/4.
    variance = 1**2 * 1 / (4 * 3) + (1 / 4) ** 2 * 2 / (3 * 1)
    corrected = marginal.get_prediction(COMPLETE[:1], 1, tau=5)
    assert_allclose(corrected.predicted_mean, 3)
    assert_allclose(corrected.se_mean**2, variance)
    assert_allclose(corrected.tail_mass, 1 / 4)
    printed = marginal.get_prediction(COMPLETE[:1], 1, tau=5, variance="published")
    assert_allclose(printed.se_mean**2, variance + 4 * 3**2 / (6 * 5))


def test_risk_set_means():
    sample = Sample.from_unsorted(
        *COMPLETE[["time", "event"]].to_numpy().T, COMPLETE[["x"]].to_numpy()
    )[0]
    sums = kernel_sums(Timeline(sample), sample.exog, exact=True).over_risk_sets(
        np.column_stack([sample.exog, np.ones(6)])
    )
    keys = zip(sample.time[sample.event], sample.exog[sample.event, 0], strict=True)
    found = dict(zip(keys, sums[:, 0] / sums[:, 1], strict=True))
    expected = {
        (1, 1): 4 / (4 + 2 * K),
        (3, 1): 2 / (2 + 2 * K),
        (4, 1): 1 / (1 + 2 * K),
        (4, 0): K / (K + 2),
        (6, 0): 0,
    }
    assert found == pytest.approx(expected)


def test_published_curve_at_x_equal_1():
    result = MRLRegression.from_formula("Surv(time, event) ~ x", DATA).fit(
        bandwidth={"curve": 1 / COMPLETE["x"].std(ddof=0)}
    )
    assert (result.nobs, result.n_events, result.n_dropped) == (6, 5, 1)
    steps = np.array([1 / (4 + 2 * K), 1 / (2 + 2 * K), (1 + K) / (1 + 2 * K)])
    frame = result.derivatives({"x": 1}, times=[0, 4])
    assert_allclose(frame["cumhaz"], [0, steps.sum()])
    assert_allclose(frame["mrl"], [1 + np.exp(-steps.cumsum()) @ [2, 1, 2], 2])


def test_additive_coefficient():
    # m0(4) = 2, m0(3) = 1 + 2/3 - b/3 and m0(1) = 2 + (3/4) m0(3) - b/4 = 13/4 - b/2, so
    # U = (1/3)(m0(1) + b) + (1/2)(m0(3) + b) + (2/3)(2 + b) - (1/3) 2 = 31/12 + 7 b / 6.
    result = AdditiveMRL.from_formula("Surv(time, event) ~ x", DATA).fit()
    assert_allclose(result.params, -31 / 14)
