"""Fresh fits give the numbers and the public attributes that tests/fixtures/pin.py pinned."""

import json

import numpy as np
import pytest

import mrlreg

from .fixtures.pin import FITS, LARGE_FITS, PINS, change, changes, pinned
from .helpers import FORMULA, clinic

EXPECTED = json.loads(PINS.read_text())
# Leaves room for another processor, and for other versions of NumPy and SciPy.
TOLERANCE = 1e-5


@pytest.mark.parametrize(
    "name", [*FITS, *(pytest.param(name, marks=pytest.mark.slow) for name in LARGE_FITS)]
)
def test_a_fresh_fit_is_as_pinned(name):
    moved = changes(pinned((FITS | LARGE_FITS)[name]), EXPECTED[name])
    # Near a root, rounding decides how many more steps are taken.
    moved.pop("n_iterations", None)
    assert not {answer: size for answer, size in moved.items() if size > TOLERANCE}


@pytest.mark.parametrize(
    "other", [["a", 1.001, np.nan], ["b", 1.0, np.nan], ["a", 1.0, 2.0], ["a"]]
)
def test_any_change_is_seen(other):
    assert change(["a", 1.0, np.nan], ["a", 1.0, np.nan]) == 0
    assert change(other, ["a", 1.0, np.nan]) > TOLERANCE < change(["a", 1.0, np.nan], other)


def test_a_models_names_label_its_design_and_a_results_its_coefficients():
    model = mrlreg.MRLRegression.from_formula(FORMULA, clinic())
    result = model.fit()
    assert model.exog_names == list(result.basis.index) == ["age", "dose", "sex[T.male]"]
    assert result.model.exog_names == list(result.params.index) == ["dose", "sex[T.male]"]
    assert model.exog.shape == result.model.exog.shape == (240, 3)
