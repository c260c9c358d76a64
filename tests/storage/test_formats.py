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
from mrlreg._core.data.whitening import Whitening
from mrlreg._models.base import SAVED_MODELS
from mrlreg._storage.zones import read_zone

from ..fixtures.make import answers
from ..helpers import FORMULA, clinic, round_trip

SAVED = sorted((Path(__file__).parent.parent / "fixtures").glob("*/*.mrl"))


def assert_same_answers(found, expected):
    for name, values in expected.items():
        if name in ("names", "labels"):
            assert found[name] == values
        else:
            assert_allclose(
                found[name],
                values,
                rtol=1e-6,
                atol=1e-12 * (name in ("effects", "report", "corrected report")),
                err_msg=name,
            )


def case_of(path):
    """The quick tests open the files of the last release and of the newest format."""
    is_quick = path.parent.name in ("format8", f"format{mrlreg.FORMAT_VERSION}")
    marks = () if is_quick else pytest.mark.slow
    return pytest.param(path, marks=marks, id=f"{path.parent.name}-{path.stem}")


@pytest.mark.parametrize("path", [*map(case_of, SAVED)])
def test_files_of_every_format_version_open_whole_by_no_rule_of_todays(path, monkeypatch):
    def changed(*args, **options):
        raise AssertionError("loading applied today's rule")

    with monkeypatch.context() as patch:
        patch.setattr(Whitening, "of", changed)
        patch.setattr("mrlreg._core.index.problem.kept_rows", changed)
        patch.setattr("mrlreg._core.tuning.RANK_BINS", 5)
        patch.setattr("mrlreg._core.classical.fit.choose_knots", changed)
        patch.setattr("mrlreg._core.curves.smooth.fit.fit_pilot", changed)
        result = round_trip(mrlreg.load(path))
        assert_same_answers(answers(result), json.loads(path.with_suffix(".json").read_text()))
    summary = result.summary()
    events = str(getattr(result, "_results", result).n_events)
    assert summary.facts["Events"] == events and summary.tables
    assert not {"inf", "-inf", "nan"} & set(str(summary).split())


@pytest.mark.parametrize(
    ("text", "hours"),
    [
        ("Asia/Tokyo", 9),
        ("UTC+02:00", 2),
        ("tzutc()", 0),
        ("tzlocal()", 0),
        ("pytz.FixedOffset(-90)", -1.5),
        ("tzoffset('IST', 19800)", 5.5),
        ("tzfile('Asia/Tokyo')", 9),
    ],
)
def test_every_zone_that_format_1_wrote_is_read(text, hours):
    assert pd.Timestamp("2020", tz=read_zone(text)).utcoffset() == pd.Timedelta(hours=hours)


def test_a_new_family_is_saved_without_a_change_to_storage(monkeypatch):
    monkeypatch.setitem(SAVED_MODELS, "Family", None)

    class Family(mrlreg.AdditiveMRL, saved_as="Family"):
        pass

    class UsersOwn(Family):
        pass

    result = UsersOwn.from_formula(FORMULA, clinic()).fit()
    assert type(round_trip(result).model) is Family
    content = pickle.dumps(result)
    del SAVED_MODELS["Family"]
    with pytest.raises(InputError, match=r"no model Family.*Upgrade"):
        pickle.loads(content)


def test_every_format_version_has_a_file_of_each_model():
    for version in range(1, mrlreg.FORMAT_VERSION + 1):
        opened = [mrlreg.load(path) for path in SAVED if path.parent.name == f"format{version}"]
        models = {type(getattr(saved, "model", saved)).__name__ for saved in opened}
        added = {"LandmarkMRL": 4, "RestrictedMRL": 5, "AverageEffect": 6, "CompetingMRL": 8}
        added["ExtrapolatedLife"] = 8
        later = {name for name, since in added.items() if version >= since}
        assert models == {"MRLRegression", "ProportionalMRL", "AdditiveMRL", *later}


@pytest.mark.slow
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


def test_a_float32_stratum_of_format_6_still_takes_its_rows():
    data = clinic().assign(ward=lambda d: np.float32([0.1, 0.2])[d.index % 2])
    result = MRLRegression.from_formula("Surv(time, event) ~ age + strata(ward)", data).fit()
    state = _storage._model_state(result.model) | {"format_version": 6}
    state["dataset"]["strata_coding"]["levels"] = [[str(float(x))] for x in data["ward"][:2]]
    assert_allclose(_storage.restore_model(state).fit().predict(data), result.predict())
