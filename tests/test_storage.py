"""Saved results, from this release and from earlier ones."""

import io
import json
import pickle
import pickletools
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mrlreg
from mrlreg import InputError, MRLRegression, _storage

from .fixtures.make import answers
from .helpers import FORMULA, clinic

SAVED = sorted((Path(__file__).parent / "fixtures").glob("*/*.mrl"))


def round_trip(result, **options):
    file = io.BytesIO()
    result.save(file)
    return mrlreg.load(io.BytesIO(file.getvalue()), **options)


@pytest.mark.parametrize("path", SAVED, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_files_of_every_format_version_open_whole(path):
    expected, found = json.loads(path.with_suffix(".json").read_text()), answers(mrlreg.load(path))
    assert found["names"] == expected.pop("names")
    for name, values in expected.items():
        assert_allclose(found[name], values, rtol=1e-6, err_msg=name)


def test_every_format_version_has_a_file_of_each_model():
    for version in range(1, mrlreg.FORMAT_VERSION + 1):
        models = {
            type(mrlreg.load(path).model).__name__
            for path in SAVED
            if path.parent.name == f"format{version}"
        }
        assert models == {"MRLRegression", "ProportionalMRL", "AdditiveMRL"}


@pytest.mark.parametrize("engine", ["formulaic", "patsy"])
def test_a_new_process_predicts_and_summarises_the_same(model, engine, tmp_path):
    def squash(x):
        return np.tanh(x / 15)

    data = clinic().assign(secret="do-not-store")
    result = model.from_formula(
        "Surv(time, event) ~ center(age) + squash(dose) + C(sex)", data, engine=engine
    ).fit()
    result.save(tmp_path / "fit.mrl")
    assert b"do-not-store" not in (tmp_path / "fit.mrl").read_bytes()
    show = (
        "(str(result.summary()), result.get_prediction(dict(age=55, dose=3, "
        "sex='male')).summary_frame().round(6).to_json())"
    )
    script = f"import mrlreg; result = mrlreg.load('fit.mrl'); print({show})"
    run = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert run.stdout.strip() == str(eval(show))
    with pytest.raises(InputError, match="no longer gives the design"):
        mrlreg.load(tmp_path / "fit.mrl", context={"squash": np.sqrt})


def test_the_file_names_no_class(model):
    content = pickle.dumps(model.from_formula(FORMULA, clinic()).fit(), protocol=4)
    assert [op.name for op, _, _ in pickletools.genops(content) if "GLOBAL" in op.name] == [
        "STACK_GLOBAL"
    ]


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([f"p{k}" for k in range(240)], name="id"),
        pd.date_range("2020", periods=240, tz="Europe/Paris"),
        pd.period_range("2020-01", periods=240, freq="M"),
        pd.MultiIndex.from_product([range(120), ["left", "right"]], names=["id", "eye"]),
    ],
    ids=["text", "dates", "periods", "two levels"],
)
def test_row_labels_survive(index):
    result = MRLRegression.from_formula(FORMULA, clinic().set_axis(index)).fit()
    pd.testing.assert_frame_equal(
        round_trip(result).predict(tau=700), result.predict(tau=700), check_freq=False
    )


def test_options_that_are_not_data_survive(cox_data):
    model = MRLRegression(
        cox_data["time"], cox_data[["x5", "x1", "x2"]], cox_data["event"], reference="auto"
    )
    result = pickle.loads(pickle.dumps(model)).fit(
        weight=lambda t, v: 1, cov_type="bootstrap", cov_kwds={"n_boot": 5}
    )
    assert str(round_trip(result).summary()) == str(result.summary())


def test_other_files_are_refused(cox_fit, monkeypatch):
    for content in (b"time,event\n", pickle.dumps([1]), pickle.dumps(cox_fit)[:500]):
        with pytest.raises(InputError, match="not a saved mrlreg result"):
            mrlreg.load(io.BytesIO(content))
    with monkeypatch.context() as patch:
        patch.setattr(_storage, "FORMAT_VERSION", 99)
        newer = pickle.dumps(cox_fit)
    with pytest.raises(InputError, match=r"format version 99.*Upgrade"):
        mrlreg.load(io.BytesIO(newer))
