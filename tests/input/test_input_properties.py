"""Seeded property-based tests of the input layer."""

import numpy as np
import pandas as pd
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from mrlreg import AdditiveMRL, InputError
from mrlreg._input.columns import read_numbers
from mrlreg._input.response import SurvCall, merge_near_ties, parse_surv, read_events

from ..helpers import clinic

DATA = clinic(40)
TERMS = {
    "age": DATA["age"],
    "`dose`": DATA["dose"],
    "np.log(age)": np.log(DATA["age"]),
    "I(age * dose)": DATA["age"] * DATA["dose"],
    "C(age > 60)": DATA["age"] > 60,
}
names = st.text(
    st.characters(exclude_characters="`\n\r", exclude_categories=["Cs", "Cc", "Zl", "Zp"]),
    min_size=1,
    max_size=8,
)
tricky = st.sampled_from(
    ["lambda", "a b", "a.b", "x~y", "f(x)", "it's", "np", "C", "1", "a + b", ".", "Surv", "_mrl0_"]
)


@settings(max_examples=80)
@given(
    st.lists(names | tricky, min_size=4, max_size=4, unique=True),
    st.sampled_from(["formulaic", "patsy"]),
)
def test_any_column_name_works_in_backticks(chosen, engine):
    time, event, age, dose = chosen
    data = DATA[["time", "event", "age", "dose"]].set_axis(chosen, axis=1)
    model = AdditiveMRL.from_formula(
        f"Surv(`{time}`, `{event}` > 0) ~ `{age}` + np.sqrt(`{dose}`)", data, engine=engine
    )
    assert model.exog_names[0] == age
    assert_array_equal(model.endog, DATA["time"])
    assert_array_equal(model.status, DATA["event"])
    assert_allclose(model.exog, np.column_stack([DATA["age"], np.sqrt(DATA["dose"])]))


expressions = st.sampled_from(
    ["a", "a / 365.25", "np.minimum(a, b)", "s == 'x,)'", "s.isin([1, 2])", "(a > 1) & b"]
)


@given(expressions, expressions, expressions, st.sampled_from(["", " ", "  "]))
def test_surv_splits_at_its_own_commas(a, b, c, gap):
    assert parse_surv(f"{gap}Surv({gap}{a}{gap})", "") == SurvCall(a)
    assert (
        parse_surv(f"Surv({a},{gap}{b})", "")
        == parse_surv(f"Surv(event={b}, time={a})", "")
        == SurvCall(a, b)
    )
    assert parse_surv(f"Surv({a},{gap}{b}, event={c})", "") == SurvCall(b, c, a)


@settings(max_examples=150)
@given(
    st.lists(st.sampled_from([*"()+-*:~,.`'1 ", "age", "sex", "Surv(", "time", "C("]), max_size=7),
    st.booleans(),
    st.sampled_from(["formulaic", "patsy"]),
)
def test_any_formula_gives_a_finite_design_or_an_input_error(tokens, left, engine):
    text = "".join(tokens)
    try:
        model = AdditiveMRL.from_formula(
            f"Surv({text}) ~ age" if left else f"Surv(time) ~ {text}", DATA, engine=engine
        )
    except InputError as error:
        assert "_mrl" not in str(error)
    else:
        assert np.isfinite(model.exog).all()
        assert len(model.exog) == len(DATA)


@given(
    st.lists(st.sampled_from(list(TERMS)), min_size=1, max_size=3, unique=True),
    st.sampled_from(["{}", "({})", " {} ", "1 + {}"]),
    st.sampled_from(["+", " + "]),
    st.sampled_from(["formulaic", "patsy"]),
)
def test_a_well_formed_formula_is_never_refused_and_gives_its_columns(terms, frame, plus, engine):
    formula = "Surv(time) ~ " + frame.format(plus.join(terms))
    exog = AdditiveMRL.from_formula(formula, DATA, engine=engine).exog
    expected = np.column_stack([TERMS[term] for term in terms])
    assert_allclose(*(each[:, np.argsort(each.sum(axis=0))] for each in (exog, expected)))


@given(
    st.lists(st.none() | st.floats(allow_nan=False, allow_infinity=False), min_size=1),
    st.sampled_from([float, repr, " {!r} ".format]),
)
def test_numbers_are_read_exactly_from_objects_and_text(values, spell):
    column = pd.Series([None if value is None else spell(value) for value in values], dtype=object)
    assert_array_equal(read_numbers(column, "x"), np.array(values, dtype=float))


@given(
    st.lists(st.none() | st.booleans(), min_size=1),
    st.sampled_from(
        [(False, True), (0, 1), (0.0, 1.0), ("0", "1"), ("No", "YES"), ("False", " true")]
    ),
    st.sampled_from([object, "category"]),
)
def test_event_codings_agree(flags, codes, dtype):
    column = pd.Series([None if flag is None else codes[flag] for flag in flags], dtype=dtype)
    assert_array_equal(read_events(column, "status"), np.array(flags, dtype=float))


@given(st.lists(st.integers(0, 30), min_size=2), st.floats(1e-6, 1e6))
def test_only_rounding_error_ties(whole, unit):
    assume(any(whole))
    times = np.array(
        [k * unit if place % 2 else sum([unit] * k) for place, k in enumerate(whole)], dtype=float
    )
    merged = merge_near_ties(times)
    assert_array_equal(
        np.unique(merged, return_inverse=True)[1], np.unique(whole, return_inverse=True)[1]
    )
    assert_allclose(merged, times, rtol=1e-13)
