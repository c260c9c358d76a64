"""The scikit-learn estimator."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from mrlreg import InputError, MRLRegression
from mrlreg.sklearn import MRLRegressor

from .helpers import FORMULA, clinic

DATA = clinic()
X = DATA[["age", "dose", "sex"]]
Y = np.rec.fromarrays([DATA["event"] == 1, DATA["time"]], names="dead,days")


def pipeline(**options):
    coding = make_column_transformer(
        (StandardScaler(), ["age", "dose"]), (OneHotEncoder(), ["sex"])
    )
    return make_pipeline(coding, MRLRegressor(**options))


def test_a_pipeline_with_a_full_set_of_dummies_gives_the_formulas_fit():
    fitted = pickle.loads(pickle.dumps(pipeline(time=30, window=400).fit(X, Y)))
    result = MRLRegression.from_formula(FORMULA, DATA).fit()
    assert_allclose(fitted.predict(X[:9]), result.predict(X[:9], 30, window=400)[30], rtol=1e-5)
    assert fitted.score(X, Y) == pytest.approx(result.concordance(time=30, window=400), abs=1e-3)
    assert fitted[-1].coef_.shape == (4, 1) and fitted[-1].coef_[3] == 0


def test_a_grid_search_avoids_a_penalty_that_drops_everything():
    grid = [
        {"mrlregressor__alpha": [None]},
        {"mrlregressor__alpha": [100], "mrlregressor__L1_wt": [1]},
    ]
    search = GridSearchCV(pipeline(tau=600), grid, cv=3, error_score="raise").fit(X, Y)
    assert search.best_index_ == 0 and search.cv_results_["mean_test_score"][1] == 0.5


def test_a_clone_is_unfitted_and_has_the_same_options():
    original = MRLRegressor(alpha="auto", tau=600).fit(X[["age", "dose"]], Y[["days", "dead"]])
    assert list(original.result_.params.index) == ["age", "dose"]
    assert clone(original).get_params() == original.get_params()
    with pytest.raises(NotFittedError):
        clone(original).predict(X[["age", "dose"]])


def test_refusals():
    with pytest.raises(InputError, match="structured array"):
        pipeline().fit(X, DATA["time"])
    with pytest.raises(InputError, match="needs a penalty"):
        pipeline(L1_wt=1).fit(X, Y)


def test_the_package_imports_without_it():
    script = "import sys; sys.modules['sklearn'] = None; import mrlreg; print('ok'); mrlreg.sklearn"
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.stdout == "ok\n" and "'sklearn' extra" in run.stderr
