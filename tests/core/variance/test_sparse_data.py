"""Finding what few events support, and guarding its variance."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mrlreg._core.data.sample import Sample
from mrlreg._core.variance.sandwich import corrected_meat, support
from mrlreg._core.variance.sparse_data import sparse_directions


def sample_with(columns, n=200, **options):
    """Rows in time order, of which the first 20 are censored."""
    rows = np.arange(n)
    exog = np.column_stack([np.random.default_rng(0).standard_normal((n, 2)), *columns(rows)])
    return Sample.from_unsorted(rows + 1.0, rows >= 20, exog, **options)[0]


CASES = {
    "no events": (lambda r: [r < 7], [([2], 7, 0)]),
    "one subject": (lambda r: [r == 50], [([2], 1, 1)]),
    "five events": (lambda r: [r < 25], [([2], 25, 5)]),
    "six events": (lambda r: [r < 26], []),
    "coded the other way": (lambda r: [r >= 22], [([2], 22, 2)]),
    "mostly zero": (lambda r: [(r < 23) * (r + 1) * 1e-9], [([2], 23, 3)]),
    "a copy": (lambda r: [r % 2, 1e6 * (r % 2) * (r > 4)], [([2, 3], 2, 0)]),
    "a sum": (lambda r: [r % 3, r % 7, r % 3 + r % 7 + (r == 99)], [([2, 3, 4], 1, 1)]),
    "a cell": (lambda r: [r % 2, (r % 2) * (r > 23), r == 3], [([4], 1, 0), ([2, 3], 12, 2)]),
    "a wild value": (lambda r: [np.where(r == 60, 1e12, r % 11)], []),
}


@pytest.mark.parametrize("n", [200, 5000])
@pytest.mark.parametrize("name", CASES)
def test_columns_subjects_and_events_are_counted(name, n):
    columns, expected = CASES[name]
    found = sparse_directions(sample_with(columns, n))
    assert [(each.columns, each.subjects, each.events) for each in found] == expected


def test_copies_count_and_clusters_count_once():
    def level(rows):
        return [(rows >= 20) & (rows < 32)]

    assert not sparse_directions(sample_with(lambda r: [r == 50], frequency=np.full(200, 6.0)))
    assert not sparse_directions(sample_with(level))
    (found,) = sparse_directions(sample_with(level, groups=np.arange(200) // 4))
    assert (found.events, found.units) == (12, 3)


def test_support_counts_events_and_clusters():
    events = np.full(200, 0.5)
    squares = (events * (np.arange(200) < 24))[:, None]
    assert_allclose(support(sample_with(lambda r: []), squares, events), 12)
    clustered = sample_with(lambda r: [], groups=np.arange(200) // 8)
    assert_allclose(support(clustered, squares, events), 3)


def test_only_the_sparse_direction_is_raised():
    sample = sample_with(lambda r: [], n=2000)
    terms = np.column_stack([np.resize([1.0, -1], 2000), np.arange(2000) < 2])
    expected = terms.T @ terms
    corrected_sandwich = corrected_meat(
        sample, expected * [0.5, 0.01], expected, terms, np.ones(2000)
    )
    assert_allclose(np.diag(corrected_sandwich / np.diag(expected)), [0.5, 0.985], atol=0.001)
