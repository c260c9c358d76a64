"""What a calculator's file holds, and what is refused."""

import base64
import io
import json
import re

import numpy as np
import pytest

from mrlreg import InputError

from ..helpers import round_trip
from ..results.test_every_question import DATA, fit, model_of


def page_of(result, **options):
    result.save_calculator(file := io.BytesIO(), **options)
    return file.getvalue().decode()


def test_it_holds_just_what_a_fit_without_its_rows_does():
    marked = DATA.assign(age=DATA["age"] + 0.0123456).set_index(DATA.index.map("mark{}".format))
    result = fit("s(age) + rcs(dose, 3) + sex", data=marked)
    page = page_of(result)
    assert page == page_of(round_trip(result, remove_data=True))
    data = json.loads(re.search('id="model"[^>]*>(.*?)</script>', page)[1])
    numbers = [
        np.frombuffer(base64.b64decode(x["content"]), f"<f{x['bytes']}") for x in data["arrays"]
    ]
    axes = [axis for table in data["form"]["tables"] for axis in table["axes"]]
    assert not np.isin(np.concatenate(numbers + axes).round(5), marked["age"].round(5)).any()
    assert "mark" not in re.sub(r'"content":"[^"]*"', "", page)
    assert not re.search(r"https?:|src=|href=", page)


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("kernel", "another curve"),
        ("two indices", "another curve"),
        ("additive", "another curve"),
        ("restricted", "another curve"),
        ("Kaplan-Meier", "no covariates"),
        ("pooled", "each imputation"),
    ],
)
def test_what_it_cannot_serve_is_refused_and_leaves_no_file(name, reason, tmp_path):
    with pytest.raises(InputError, match=reason):
        model_of(name).save_calculator(tmp_path / "page.html")
    assert not list(tmp_path.iterdir())


@pytest.mark.filterwarnings("ignore::mrlreg.IdentificationWarning")
def test_other_refusals(monkeypatch):
    with pytest.raises(InputError, match="whole CompetingMRL result"):
        page_of(model_of("causes")["death"])
    with pytest.raises(InputError, match="too intricate"):
        page_of(fit("age + I(age > 6 * dose)"))
    with pytest.raises(InputError, match="depends on the other rows"):
        page_of(fit("dose + I(age - age.mean())"))
    with pytest.raises(InputError, match="single subject"):
        page_of(fit(data=DATA.assign(sex=DATA["sex"].mask(DATA.index == 0, "a name"))))
    with pytest.raises(InputError, match="Did you mean 'age'"):
        page_of(model_of("default"), labels={"Age": "Age in years"})
    with pytest.raises(InputError, match="past the end of follow-up"):
        page_of(fit(data=DATA.assign(event=DATA["event"] * (DATA["time"] < 600))), window=1e5)
    monkeypatch.setattr("mrlreg._results.calculator.page.MOST_BYTES", 50_000)
    with pytest.raises(InputError, match="the limit is 1 MB"):
        page_of(model_of("default"))
