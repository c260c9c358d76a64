"""Expressions that both R and Python can read, and other habits that users bring from R and SAS."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mrlreg
from mrlreg import DataWarning, InputError, MRLRegression
from mrlreg._input.formula.names import STANDARD_NAMES, Names
from mrlreg._input.formula.operators import with_python_operators

from ..helpers import clinic

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(RNG.integers(2, size=(64, 3)), columns=list("abc"))
TABLE = TABLE.assign(code=RNG.integers(8, size=64), yes=TABLE["a"] > TABLE["b"])


def ours(text):
    names = Names(TABLE, {})
    code = with_python_operators(names.translate(f"I({text})"), names)[2:-1]
    return 1 * eval(code, dict(STANDARD_NAMES), {k: names.values(k) for k in names.columns})


def pythons(text):
    try:
        return 1 * eval(text, {"np": np}, dict(TABLE.items()))
    except (TypeError, ValueError):
        return None


def joined(parts):
    marks = st.sampled_from(["&", "|", "^", "+", "-", "*", ">", "=="])
    forms = st.sampled_from(["{} {} {}", "({} {} {})"])
    return st.builds(str.format, forms, parts, marks, parts)


LEAVES = st.sampled_from(["a", "b", "c", "code", "yes", "(code > 3)", "1", "4"])
EXPRESSIONS = st.recursive(LEAVES, joined, max_leaves=4)


@settings(max_examples=400)
@given(EXPRESSIONS)
def test_an_expression_has_pythons_value_or_is_refused_or_is_a_documented_form(text):
    if not isinstance(expected := pythons(text), pd.Series) or re.search(r"\^ \(*\d", text):
        return
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        try:
            found = ours(text)
        except InputError as error:
            if advice := re.search(
                "another in Python. Write (.*) for R's.* or (.*) for Py", str(error)
            ):
                assert_allclose(ours(advice[2]), expected)
                assert len(ours(advice[1])) == len(TABLE)
            return
    if not np.array_equal(found, expected):
        # The documented form: & and | between conditions, which bind as Python's words do.
        worded = text.replace("&", "and").replace("|", "or")
        rows = [eval(worded, {}, row) for row in TABLE.astype(int).to_dict("records")]
        assert re.search("[>=].*[&|]|[&|].*[>=]", text) and np.array_equal(found, rows)


@pytest.mark.parametrize(
    ("text", "in_r"),
    [
        ("code & 4 > 0", TABLE["code"] != 0),
        ("(code & 4) > 0", TABLE["code"] != 0),
        ("a ^ b & c", TABLE["a"] ** TABLE["b"] & TABLE["c"]),
        ("(a > 0) + (b > 0)", TABLE["a"] + TABLE["b"]),
        ("-yes", -1 * TABLE["yes"]),
    ],
)
def test_both_spellings_give_their_own_values(text, in_r):
    with pytest.raises((InputError, DataWarning), match="one value in R and another") as refusal:
        ours(text)
    first, second = re.search("Write (.*) for R's.* or (.*) for Py", str(refusal.value)).groups()
    assert_allclose(ours(first), 1 * in_r)
    assert_allclose(ours(second), pythons(text))
    with pytest.raises(refusal.type, match="one value in R"):
        MRLRegression.from_formula(f"Surv(code) ~ center({text})", TABLE)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("(!a) + (!b)", "2 - a - b"),
        ("(~a) + (~b) + (~c)", "3 - a - b - c"),
        ("(a > 0) - (b > 0)", "a - b"),
        ("~yes + ~(a > 0)", "~yes | (a == 0)"),
        ("a ^ b", "a != b"),
        ("code^2 - 1", "code**2 - 1"),
    ],
)
def test_what_has_one_meaning_keeps_it(text, expected):
    assert_allclose(ours(text), pythons(expected))


def test_a_sum_of_conditions_keeps_its_released_value():
    with pytest.warns(DataWarning, match="It is read as Python's"):
        assert_allclose(ours("(a > 0) + (b > 0)"), TABLE["a"] | TABLE["b"])


def test_the_prefixes_of_rs_packages():
    plain, prefixed = (
        MRLRegression.from_formula(
            "{}Surv(time, event) ~ {}bs(age, df=3) + I(sex == 'a::b(') + {}strata(dose > 9)".format(
                *x
            ),
            clinic().replace({"male": "a::b("}),
        )
        for x in (["", "", ""], ["survival::", "splines::", "survival:::"])
    )
    assert_allclose(prefixed.exog, plain.exog)


@pytest.mark.parametrize(
    ("name", "codes"),
    [
        ("CNSR", [0, 1]),
        ("CNSR", [0, 1, 2]),
        ("is censored", [False, True]),
        ("Censored", ["no", "yes"]),
    ],
)
def test_a_flag_of_censoring_gets_advice_that_works(name, codes):
    data = clinic().assign(**{name: np.resize(codes, 240)})
    with pytest.raises((DataWarning, InputError), match="marks censoring") as caught:
        mrlreg.compare_groups(f"Surv(time, `{name}`) ~ sex", data)
    advice = re.search(r"use (Surv.*)\.$", str(caught.value))[1]
    assert mrlreg.compare_groups(f"{advice} ~ sex", data).n_events == 240 // len(codes)


@pytest.mark.parametrize("name", ["cens", "uncensored", "not_censored"])
def test_other_names_are_not_warned_of(name):
    assert mrlreg.compare_groups(f"Surv(time, {name}) ~ 1", clinic().eval(f"{name} = event")).nobs


def test_a_list_of_columns_names_the_clusters():
    data = clinic().assign(area=np.arange(240) // 12, unit=np.arange(240) % 2)
    formula, both = "Surv(time, event) ~ age + dose + sex", data.eval("both = 2 * area + unit")
    listed = MRLRegression.from_formula(
        "Surv(time, event) ~ .", data, groups=["area", "unit"]
    ).fit()
    crossed = MRLRegression.from_formula(formula, both, groups="both").fit()
    assert_allclose(
        listed.summary_frame("hazard").sort_index(), crossed.summary_frame("hazard").sort_index()
    )
    assert_allclose(listed.score_summary(data), crossed.score_summary(both), rtol=1e-5)


def test_a_spline_of_a_mostly_zero_column_gets_advice_that_works():
    data = clinic().eval("packs = (age > 66) * dose")
    with pytest.raises(InputError, match=r"knots coincide.*pass knots="):
        MRLRegression.from_formula("Surv(time, event) ~ bs(packs, df=6)", data)
    assert MRLRegression.from_formula("Surv(time, event) ~ bs(packs, knots=[8])", data).exog.size


def test_values_in_place_of_a_name_are_refused():
    visits = mrlreg.datasets.load("pbcseq")
    with pytest.raises(InputError, match=r"event= must be a column's name.*'status == 2'"):
        mrlreg.visits_to_intervals(visits, "id", "day", "futime", visits["status"] == 2)


@pytest.mark.parametrize(
    ("model", "options"), [(mrlreg.CompetingMRL, {}), (mrlreg.RestrictedMRL, {"cause": 1})]
)
def test_with_causes_a_flag_of_censoring_warns_once_and_no_more_after_its_advice(model, options):
    data = clinic().assign(CNSR=np.resize([0, 0, 1, 2], 240))
    with pytest.warns(DataWarning, match=r"use censored=\[1, 2\]") as caught:
        model.from_formula("Surv(time, CNSR) ~ age", data, **options)
    assert len(caught) == 1
    followed = model.from_formula(
        "Surv(time, CNSR) ~ age", data, censored=[1, 2], **dict.fromkeys(options, 0)
    )
    assert not followed.status[data["CNSR"] > 0].any() and followed.status.sum() > 100
