"""The scikit-learn estimator."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn import config_context
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.exceptions import NotFittedError
from sklearn.feature_selection import RFE, SelectFromModel
from sklearn.inspection import partial_dependence
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

import mrlreg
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


NUMBERS = DATA[["age", "dose"]].assign(noise=np.random.default_rng(1).random(len(DATA)))


@pytest.mark.parametrize("kind", [sparse.csr_matrix, sparse.csc_array, sparse.coo_array])
def test_sparse_input_gives_the_dense_fit(kind):
    found = MRLRegressor().fit(kind(NUMBERS), Y).predict(kind(NUMBERS))
    assert_allclose(found, MRLRegressor().fit(NUMBERS, Y).predict(NUMBERS))
    with pytest.raises(InputError, match="the limit is 500"):
        MRLRegressor().fit(kind(sparse.eye(len(Y), 10**6)), Y)


def test_weights_are_routed_to_fit_and_score():
    weight = 1 + np.arange(len(Y)) % 3
    with config_context(enable_metadata_routing=True):
        asking = MRLRegressor(tau=600).set_fit_request(sample_weight=False)
        asking.set_score_request(sample_weight=True)
        fitted = make_pipeline(asking).fit(NUMBERS, Y)
        plain, weighted = fitted.score(NUMBERS, Y), fitted.score(NUMBERS, Y, sample_weight=weight)
    rows = np.repeat(np.arange(len(Y)), weight)
    assert (
        weighted == pytest.approx(asking.score(NUMBERS.iloc[rows], Y[rows])) and weighted != plain
    )


def test_selectors_keep_what_the_fit_uses_and_coef_keeps_its_shape():
    lasso = SelectFromModel(MRLRegressor(alpha=0.1, L1_wt=1)).fit(NUMBERS, Y)
    assert lasso.estimator_.coef_.shape == (3, 1)
    assert list(lasso.get_support()) == list(lasso.estimator_.coef_[:, 0] != 0) == [1, 1, 0]
    plain = SelectFromModel(MRLRegressor(), max_features=2, threshold=0)
    assert list(plain.fit(StandardScaler().fit_transform(NUMBERS), Y).get_support()) == [1, 1, 0]


def test_partial_dependence_is_the_mean_prediction():
    fitted = MRLRegressor(tau=600).fit(NUMBERS, Y)
    found = partial_dependence(fitted, NUMBERS, ["age"], grid_resolution=3)
    expected = [fitted.predict(NUMBERS.assign(age=age)).mean() for age in found["grid_values"][0]]
    assert_allclose(found["average"][0], expected)


def test_a_risk_ranks_the_other_way_and_scores_the_same():
    life, risk = (MRLRegressor(output=output).fit(NUMBERS, Y) for output in ("life", "risk"))
    assert_allclose(risk.predict(NUMBERS), -life.predict(NUMBERS))
    assert risk.score(NUMBERS, Y) == life.score(NUMBERS, Y) > 0.55
    for options, message in (({"output": "hazard"}, "'risk'"), ({"time": [0, 60]}, "single time")):
        with pytest.raises(InputError, match=message):
            MRLRegressor(**options).fit(NUMBERS, Y)


@pytest.mark.parametrize("time", [0, 50])
def test_survival_functions_are_the_fits_own(time):
    fitted, times = MRLRegressor(time=time).fit(NUMBERS, Y), [60.5, 200, 450]
    expected = fitted.result_.predict(NUMBERS[:3], times, which="survival", given=time)
    curves = fitted.predict_survival_function(NUMBERS[:3])
    assert_allclose([curve(times) for curve in curves], expected, atol=1e-3)
    assert_allclose(fitted.predict_survival_function(NUMBERS[:3], True)[1], curves[1].y)


@pytest.mark.slow
def test_the_package_imports_without_it():
    script = "import sys; sys.modules['sklearn'] = None; import mrlreg; print('ok'); mrlreg.sklearn"
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.stdout == "ok\n" and "'sklearn' extra" in run.stderr


def test_selectors_rank_alike_through_any_getter_with_the_advised_y():
    data = mrlreg.datasets.load("veteran")
    columns = data[["age", "karno", "diagtime"]].apply(lambda x: (x - x.mean()) / x.std())
    y = np.array(
        list(zip(data["status"] == 1, data["time"], strict=True)),
        [("event", bool), ("time", float)],
    )
    getters = [
        *("auto", "feature_importances_", lambda x: x.coef_, lambda x: abs(x.coef_).T),
        *(lambda x: x.coef_[:, 0], lambda x: np.square(x.coef_).sum(axis=1)),
    ]
    for getter in getters:
        selector = RFE(MRLRegressor(), n_features_to_select=1, importance_getter=getter)
        assert list(selector.fit(columns, y).get_feature_names_out()) == ["karno"]
    two = MRLRegressor(2).fit(columns, y)
    for getter in getters[:4] + getters[5:]:
        chosen = SelectFromModel(
            two, prefit=True, max_features=1, threshold=0, importance_getter=getter
        )
        assert chosen.get_support().argmax() == two.feature_importances_.argmax()
