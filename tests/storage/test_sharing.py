"""A shared file holds nobody."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mrlreg
from mrlreg import DataWarning, InputError, MRLRegression

from ..helpers import clinic, round_trip

N, MARK = 201, "MRN"
DATA = clinic(N).assign(
    id=[f"{'AB'[k % 2]}-{MARK}{k:04d}" for k in range(N)],
    age=lambda d: d["age"] + np.random.default_rng(1).random(N),
    arm=np.arange(N) % 2,
    note=[f"{MARK} called" if k == 7 else "none" if k % 2 else "seen" for k in range(N)],
)
DATA = DATA.set_axis(MARK + DATA.index.astype(str))
# One id comes twice, with a space, so that reading warns and quotes it.
DATA["family"] = [DATA["id"].iloc[1] + " ", *DATA["id"].iloc[1:]]
VISITS = pd.concat([DATA.assign(day=day, dose=DATA["dose"] + day % 7) for day in (0, 60, 120, 180)])
ROWS = mrlreg.visits_to_intervals(VISITS.query("day < time"), "id", "day", "time", "event")
ROWS = ROWS.drop(columns="time")[np.arange(len(ROWS)) != 1]
FEW, FEW_AGES, BY_ID = DATA[:12], DATA["age"].to_numpy()[:12], dict(DATA["dose"][:9])
CUTS, SCORES = [0, 55.5, 70.25, 100], pd.Series({"female": 1.0, "male": 2.5})


def from_table(x):
    return x / FEW["age"].mean()


def from_values(x):
    return x / FEW_AGES.mean()


def from_labels(x):
    return x / len(BY_ID)


def scored(x):
    return x.map(SCORES)


SAFE = ["age", "np.log(age) + sex", "I(age > 60) + dose", "pd.cut(age, CUTS)", "age + scored(sex)"]
UNSAFE = [
    "from_table(age)",
    "from_values(age)",
    "from_labels(age)",
    "age + C(id.str[0])",
    "age + I(note == 'seen')",
]
FITS = {
    "index": lambda f: MRLRegression.from_formula(f, DATA, groups="family").fit(),
    "strata": lambda f: MRLRegression.from_formula(f"{f} + strata(arm)", DATA).fit_regularized(),
    "restricted": lambda f: mrlreg.RestrictedMRL.from_formula(f, DATA, groups="family").fit(),
    "additive": lambda f: mrlreg.AdditiveMRL.from_formula(f, DATA, engine="patsy").fit(),
    "effect": lambda f: mrlreg.average_effect(f, DATA, "arm", groups="family"),
    "landmark": lambda f: mrlreg.LandmarkMRL.from_formula(
        f.replace("time,", "start, stop,"), ROWS, id="id", window=300, landmarks=[0, 100, 200]
    ).fit(),
}


def shared_bytes(result):
    result.save(file := io.BytesIO(), remove_data=True)
    return file.getvalue()


def marks_in(content):
    ages = DATA["age"].to_numpy()
    spelt = [each.encode() for age in ages for each in (f"{age:.6g}", f"{age:.4f}")]
    packed = [each for age in ages for each in (age.tobytes(), age.tobytes()[::-1])]
    return [mark for mark in (MARK.encode(), *spelt, *packed) if mark in content]


@pytest.mark.slow
def test_no_mark_in_an_id_a_label_or_a_value_is_in_any_shared_file():
    shared = []

    @settings(max_examples=40)
    @given(st.sampled_from(list(FITS)), st.sampled_from(SAFE + UNSAFE))
    def check(kind, terms):
        try:
            with warnings.catch_warnings(action="ignore", category=mrlreg.MRLWarning):
                content = shared_bytes(FITS[kind](f"Surv(time, event) ~ {terms}"))
        except InputError:
            assert terms in UNSAFE
        else:
            assert not marks_in(content)
            shared.append(kind)

    check()
    assert set(shared) == set(FITS)


def test_that_search_finds_each_kind_of_mark_in_a_full_file():
    MRLRegression.from_formula("Surv(time, event) ~ age", DATA).fit().save(file := io.BytesIO())
    assert len(marks_in(file.getvalue())) > N


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ("from_table(age)", "'from_table', which holds a table"),
        ("from_values(age)", "values of single subjects"),
        ("from_labels(age)", "label"),
        ("age + I(note == 'seen')", "levels of 'note'.*a single subject"),
    ],
)
def test_what_cannot_be_made_safe_is_refused_by_name(terms, cause):
    result = mrlreg.RestrictedMRL.from_formula(f"Surv(time, event) ~ {terms}", DATA).fit()
    with pytest.raises(InputError, match=cause):
        result.remove_data()


@pytest.mark.parametrize("kind", ["index", "effect"])
def test_a_warning_from_reading_is_counted_and_not_quoted(kind):
    with pytest.warns(DataWarning, match=MARK):
        result = FITS[kind]("Surv(time, event) ~ age + dose")
    shared = round_trip(round_trip(round_trip(result), True), True)
    assert len(shared.warnings) == 1 and "gave warnings (1)" in shared.warnings[0]
    assert MARK in round_trip(result).warnings[0]


def test_a_rare_grade_and_its_caution_stay():
    data = DATA.assign(grade=np.where(np.arange(N) == 3, 3, np.arange(N) % 2))
    with pytest.warns(mrlreg.IdentificationWarning):
        result = MRLRegression.from_formula("Surv(time, event) ~ age + C(grade)", data).fit()
    shared = round_trip(result, remove_data=True)
    assert shared.warnings == result.warnings
    assert_allclose(shared.transform(data), result.transform())
