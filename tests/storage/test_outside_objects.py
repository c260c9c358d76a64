"""What a fit and its file keep of the caller's objects."""

import copy
import functools
import importlib
import pickle
import subprocess
import sys
import threading
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mrlreg
from mrlreg import InputError

from ..helpers import clinic, round_trip

DATA = clinic()
SECRET = "a private remark"
engines = pytest.mark.parametrize("engine", ["formulaic", "patsy"])
CAP = 60


def capped_by_global(x):
    return np.minimum(x, CAP)


def fit_with(term, names, engine="formulaic", response="Surv(time, event)"):
    """Fit as a script would whose variables are ``names``."""
    scope = names | {"build": mrlreg.AdditiveMRL.from_formula, "data": DATA}
    formula = f"{response} ~ dose + {term}"
    return eval(f"build({formula!r}, data, engine={engine!r})", scope).fit()


def assert_codes_as_fitted(result):
    for twin in (result, round_trip(result), copy.deepcopy(result)):
        assert_allclose(twin.transform(DATA), result.transform())


@engines
def test_editing_values_in_place_changes_nothing(engine):
    cuts, limits, scores = [50, 65], np.array([45.0, 70]), {"female": 0.0, "male": 1.0}
    ranks = pd.Series({"female": 1.0, "male": 3.0})
    terms = "C(np.digitize(age, cuts)) + np.clip(age, *limits) + I(sex.map(scores).astype('float'))"
    terms += " + I(age * sex.map(ranks).astype('float'))"
    result = fit_with(terms, locals(), engine)
    cuts[1], limits[0], scores["male"], ranks["male"] = 75, 60, 5.0, 9.0
    assert_codes_as_fitted(result)


@engines
def test_a_function_keeps_the_values_that_it_saw(engine, monkeypatch):
    cap, settings = 50, {"cap": 70}

    def by_closure(x, depth=1):
        return by_closure(x, depth - 1) if depth else np.minimum(x, cap)

    by_partial = functools.partial(lambda x, given: np.minimum(x, given["cap"]), given=settings)
    names = {"f": by_closure, "g": capped_by_global, "h": by_partial}
    result = fit_with("f(age) + g(age) + h(age)", names, engine)
    cap = settings["cap"] = 80
    monkeypatch.setitem(globals(), "CAP", 80)
    assert_codes_as_fitted(result)


def test_what_cannot_be_copied_is_checked_instead(monkeypatch):
    class Scale:
        def __call__(self, x):
            return np.minimum(x, CAP)

    result = fit_with("scale_of(age)", {"scale_of": Scale()})
    assert_allclose(result.transform(DATA), result.transform())
    monkeypatch.setitem(globals(), "CAP", 80)
    for use in (lambda: result.predict(DATA), result.get_margeff, lambda: pickle.dumps(result)):
        with pytest.raises(InputError, match=r"scale_of\(age\).*has changed"):
            use()


def test_what_would_not_load_is_not_saved(tmp_path):
    lock = threading.Lock()

    def locked(x):
        with lock:
            return x / 10

    result = fit_with("locked(age)", {"locked": locked})
    assert_allclose(result.transform(DATA), result.transform())
    with pytest.raises(InputError, match=r"'locked'.*cannot be saved"):
        result.save(tmp_path / "fit")
    with pytest.raises(InputError, match="random"):
        fit_with("I(age + np.random.default_rng().random(len(age)))", {}).save(tmp_path / "fit")
    assert not list(tmp_path.iterdir())


class Protocol:
    cutoff, remark = 60, SECRET


@engines
@pytest.mark.parametrize(
    ("part", "study"),
    [
        ("study.cutoff", SimpleNamespace(cutoff=60, raw=DATA.assign(note=SECRET))),
        ("study.cutoff", Protocol),
        ("study['cutoff']", {"cutoff": 60, "note": SECRET}),
        ("study.get('cutoff', 0)", {"cutoff": 60, "note": SECRET}),
        ("study[key]", {"cutoff": 60, "note": SECRET}),
        ("study[-1]", [SECRET, 60]),
        ("max(study[1:])", [SECRET, 60, 50]),
        ("study['cutoff']", pd.Series({"cutoff": 60, "note": SECRET})),
        ("study.age['cutoff']", SimpleNamespace(age={"cutoff": 60, "note": SECRET})),
        ("study['raw'].age.max()", {"raw": pd.DataFrame({"age": [50, 60], "note": SECRET})}),
    ],
)
def test_a_file_holds_only_the_values_used(part, study, engine):
    result = fit_with(f"I(age > {part})", {"study": study, "key": "cutoff"}, engine)
    assert SECRET.encode() not in pickle.dumps(result)
    assert "study" in result.params.index[1]
    assert_allclose(result.params, fit_with("I(age > 60)", {}, engine).params)
    assert_codes_as_fitted(result)


def test_the_response_keeps_only_its_values_too():
    codes = {"dead": 1, "note": SECRET}
    result = fit_with("age", {"codes": codes}, response="Surv(time, event == codes['dead'])")
    codes["dead"] = 0
    assert SECRET.encode() not in pickle.dumps(result)
    assert round_trip(result).concordance(DATA) == result.concordance()


def test_an_object_can_be_given_again_at_loading():
    result = fit_with("I(age > study.cutoff)", {"study": Protocol})
    loaded = round_trip(result, context={"study": SimpleNamespace(cutoff=60)})
    assert_allclose(loaded.transform(DATA), result.transform())


@pytest.mark.slow
def test_a_file_opens_without_the_callers_module(tmp_path, monkeypatch):
    source = tmp_path / "source"
    source.mkdir()
    (source / "own_limits.py").write_text(f"CAP = 60\nNOTE = {SECRET!r}")
    (source / "own_helpers.py").write_text(
        "import numpy as np, own_limits\n"
        "def decades(x): return x / 10\n"
        "def capped(x): return decades(np.minimum(x, own_limits.CAP))"
    )
    monkeypatch.syspath_prepend(source)
    helpers = importlib.import_module("own_helpers")
    result = fit_with("decades(age) + helpers.capped(age)", vars(helpers) | {"helpers": helpers})
    helpers.own_limits.CAP = 80
    assert_codes_as_fitted(result)
    result.save(tmp_path / "fit")
    assert SECRET.encode() not in (tmp_path / "fit").read_bytes()
    script = "import mrlreg; print(mrlreg.load('fit').transform(dict(age=70, dose=0)).iloc[0, 0])"
    run = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert_allclose(float(run.stdout), result.params @ [0, 7, 6])


@pytest.mark.parametrize(
    "scores",
    [
        pd.Series({"female": 1.0, "male": 3.0}),
        pd.DataFrame({"score": [1.0, 3.0], "seen": pd.Timestamp("2020")}, ["female", "male"]),
        {"table": pd.Series([1.0, 3.0], pd.CategoricalIndex(["female", "male"]))},
    ],
    ids=type,
)
def test_pandas_objects_in_a_function_are_saved_without_pandas_classes(scores):
    def score(sex):
        return sex.map(pd.DataFrame(scores).iloc[:, 0]).astype(float)

    result = mrlreg.AdditiveMRL.from_formula("Surv(time, event) ~ score(sex)", clinic()).fit()
    assert b"pandas.core" not in pickle.dumps(result)
    assert_allclose(round_trip(result).transform(clinic()), result.transform())
