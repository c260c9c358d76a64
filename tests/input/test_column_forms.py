"""An expression sees a column as the user has it, and R's operators keep one meaning."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import mrlreg
from mrlreg import AdditiveMRL, DataWarning, InputError, MRLRegression

from ..helpers import clinic, round_trip

N, LONG = 120, 20240101000000001
CODE = np.random.default_rng(0).integers(0, 4, N)
GRADES = np.array(["mild", "severe", "fatal", "absent"])
ORDER = ["never seen", "absent", "mild", "severe", "fatal"]
COLUMNS = {
    "integer": pd.Series(CODE),
    "nullable": pd.Series(CODE, dtype="Int64"),
    "long": pd.Series(LONG + CODE),
    "number": pd.Series(CODE / 10),
    "single": pd.Series(CODE / 10, dtype="float32"),
    "flag": pd.Series(CODE > 1),
    "word": pd.Series(GRADES[CODE], dtype=object),
    "string": pd.Series(GRADES[CODE], dtype="string"),
    "arrow": pd.Series(GRADES[CODE], dtype="string[pyarrow]"),
    "digits": pd.Series(np.array(["0", "01", "10", "9"])[CODE], dtype=object),
    "ordered": pd.Series(pd.Categorical(GRADES[CODE], ORDER, ordered=True)),
    "category": pd.Series(pd.Categorical(GRADES[CODE], ORDER)),
    "zoned": pd.Series(pd.Timestamp("2020", tz="Asia/Tokyo") + pd.to_timedelta(5 * CODE, unit="h")),
}
DATA = clinic(N).assign(**COLUMNS, sure=lambda d: d.index % 3 == 0)
SCORES = {"mild": 1.0, "severe": 4.0, "fatal": 9.0, "absent": 0.5}
# Each gives one number a row from a column x, and two of its values a and b.
SHAPES = [
    "{x} == {a}",
    "{x} != {a}",
    "{x} >= {b}",
    "({x} != {a}) * age",
    "({x} == {a}) | ({x} == {b})",
    "~({x} == {a})",
    "({x} == {a}) ^ sure",
    "{x}.isin([{a}, {b}])",
    "{x}.between({a}, {b})",
    "{x}.map({{{a}: 2.5}}).fillna(0)",
    "{x}.where(age > 60, {a}) == {b}",
    "{x}.astype(str).str.len()",
    "{x}.astype(str).str[-1] == '1'",
    "{x}.str[0] > '0'",
    "{x}.cat.codes",
    "{x}.dt.hour",
    "{x} % 2",
    "np.where({x} == {a}, age, 0)",
    "differs({x}, {a})",
]


def differs(column, value):
    return column != value


def in_pandas(code):
    try:
        return np.asarray(eval(code, globals(), dict(DATA)), dtype=float)
    except (TypeError, AttributeError, ValueError):
        return None


def written(name, shape, first, second):
    values = [COLUMNS[name].drop_duplicates().tolist()[k] for k in (first, second)]
    a, b = (repr(round(x, 3) if isinstance(x, float) else x) for x in values)
    return shape.format(x=name, a=a, b=b)


@pytest.mark.slow
def test_an_expression_gives_what_pandas_gives_or_is_refused():
    outcomes = []

    @settings(max_examples=350)
    @given(
        st.sampled_from(list(COLUMNS)),
        st.sampled_from(SHAPES),
        st.permutations([0, 1]),
        st.sampled_from(["formulaic", "patsy"]),
    )
    def check(name, shape, places, engine):
        code = written(name, shape, *places).replace("Timestamp(", "pd.Timestamp(")
        if (expected := in_pandas(code)) is None or not np.ptp(expected) > 0:
            return
        condition = f"({code}) > {np.min(expected)}"
        try:
            built = AdditiveMRL.from_formula(f"Surv(time) ~ I({code})", DATA, engine=engine)
            events = AdditiveMRL.from_formula(f"Surv(time, {condition}) ~ 1", DATA).status
        except InputError:
            return outcomes.append(False)
        assert_allclose(built.exog[:, 0], expected, rtol=1e-6, err_msg=code)
        assert_array_equal(events, expected > np.min(expected), err_msg=code)
        outcomes.append(True)

    check()
    assert len(outcomes) > 100 and np.mean(outcomes) > 0.9


@pytest.mark.slow
@pytest.mark.parametrize(
    "code",
    [
        "digits != '0'",
        "digits.str.len()",
        "ordered >= 'severe'",
        "category.cat.codes",
        f"long == {LONG + 1}",
        "integer.astype(str) == '1'",
        "word.map(SCORES)",
        "zoned.dt.hour",
    ],
)
def test_new_rows_and_saved_fits_see_the_same(model, engine, code):
    result = model.from_formula(f"Surv(time, event) ~ age + I({code})", DATA, engine=engine).fit()
    assert_allclose(result.model.exog[:, 1], in_pandas(code))
    # A dict has lost every dtype.
    new = DATA[:4].astype(object).to_dict("list")
    for fit in (result, round_trip(result), round_trip(result, remove_data=True)):
        assert_allclose(fit.transform(new), result.transform()[:4])


def test_a_method_outside_a_call_sees_the_text(model, engine):
    built = model.from_formula("Surv(time, event) ~ age + word.map(SCORES)", DATA, engine=engine)
    assert_allclose(built.exog[:, 1:], DATA[["word"]].map(SCORES.get))


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("digits == 1", CODE == 1),
        ("digits * 2", np.array([0, 2, 20, 18])[CODE]),
        ("np.sqrt(digits)", np.sqrt([0, 1, 10, 9])[CODE]),
        ("digits.fillna(0)", np.array([0, 1, 10, 9])[CODE]),
        ("(1000 * integer) ** 7 / 1e21", CODE**7),
    ],
)
def test_numbers_stay_numbers_whatever_holds_them(from_formula, code, expected):
    assert_allclose(from_formula(f"Surv(time) ~ I({code})", DATA).exog[:, 0], expected)


def test_an_ordered_factor_is_a_term_and_is_compared(from_formula):
    built = from_formula("Surv(time) ~ ordered + I(age * (ordered >= 'severe'))", DATA)
    assert built.exog.shape[1] == 4
    assert_allclose(built.exog[:, 3], DATA["age"] * np.isin(CODE, [1, 2]))
    formula = "Surv(time) ~ age + strata(ordered >= 'severe')"
    result = MRLRegression.from_formula(formula, DATA).fit()
    new = DATA[:6].astype({"ordered": str})
    assert_allclose(result.predict(new, tau=300), result.predict(tau=300)[:6])


def weighted(x):
    return (x != "0") * DATA["age"]


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("digits + I(digits == '0')", "numbers as text.*pd.to_numeric"),
        ("weighted(digits)", "numbers as text.*weighted"),
        ("ordered + I(age * ordered.cat.codes)", "levels with no rows"),
        ("I(flag ^ 1)", r"flag \*\* 1 for R's meaning, or flag != 1 for Python's"),
        ("I((age > 60) ^ (1 - sure))", "exclusive or"),
        ("I(2 ^ flag)", r"2 \*\* flag for R's"),
        ("I(10 * age %/% 10)", r"10 \* \(age // 10\) for R's meaning, or 10 \* age // 10"),
        ("I(age / 2 %% 7)", r"age / \(2 % 7\) for R's"),
        ("I(age * dose %in% c(1, 2))", r"age \* \(dose in c\(1, 2\)\) for R's"),
        ("I(dose %in% c(1, 2) * age)", r"\(dose in c\(1, 2\)\) \* age for R's"),
        ("I(!np.where(age > 60, 2, 0))", "need 0/1"),
        ("I(sure & np.where(age > 60, 2, 0))", "one value in R"),
    ],
)
def test_two_meanings_are_refused(model, engine, terms, message):
    with pytest.raises(InputError, match=message):
        model.from_formula(f"Surv(time) ~ {terms}", DATA, engine=engine)


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("(10 * age) %/% 7", 10 * DATA["age"] // 7),
        ("10 * (age %/% 10)", 10 * (DATA["age"] // 10)),
        ("1 + dose %% 3 * 2", 1 + DATA["dose"] % 3 * 2),
        ("dose %% 4 %in% c(1, 2)", (DATA["dose"] % 4).isin([1, 2])),
        ("age * (!np.where(dose > 5, 1, 0))", DATA["age"] * (DATA["dose"] <= 5)),
        ("age * ~sure.astype(int)", DATA["age"] * ~DATA["sure"]),
        ("age^1", DATA["age"]),
    ],
)
def test_one_meaning_is_taken(from_formula, code, expected):
    built = from_formula(f"Surv(time) ~ I({code})", DATA)
    assert_allclose(built.exog[:, 0], expected)
    assert "_mrl" not in built.exog_names[0]


def test_a_join_beside_a_comparison_keeps_rs_meaning_and_warns(from_formula):
    with pytest.warns(DataWarning, match=r"read as in R, as sure & \(flag == 0\)"):
        built = from_formula("Surv(time) ~ I(sure & flag == 0)", DATA)
    assert_array_equal(built.exog[:, 0], DATA["sure"] & ~DATA["flag"])


@pytest.mark.parametrize("level", ["(50, 60]", "{a", "it's) `x`"])
def test_a_quoted_level_is_text(from_formula, level):
    data = DATA.assign(band=np.where(DATA["sure"], level, "other"))
    built = from_formula(f"Surv(time) ~ C(band, Treatment({level!r}))", data)
    assert_array_equal(built.exog[:, 0], ~DATA["sure"])


LABELS = {
    "int64": (LONG + CODE, [str(LONG + k) for k in range(4)]),
    "objects": (pd.Series([10**20 + int(k) for k in CODE]), [str(10**20 + k) for k in range(4)]),
    "float32": (COLUMNS["single"], ["0", "0.1", "0.2", "0.3"]),
    "float32 category": (COLUMNS["single"].astype("category"), ["0", "0.1", "0.2", "0.3"]),
}


@pytest.mark.parametrize(("values", "names"), LABELS.values(), ids=list(LABELS))
def test_labels_are_as_they_were_typed(engine, values, names):
    data, new = DATA.assign(site=values), {"age": 60, "site": eval(names[1])}
    by_stratum = MRLRegression.from_formula("Surv(time) ~ age + strata(site)", data).fit()
    assert by_stratum.strata == names and by_stratum.predict(new, tau=300).notna().all(axis=None)
    by_level = AdditiveMRL.from_formula("Surv(time) ~ C(site)", data, engine=engine).fit()
    assert by_level.transform(new).iloc[0, 0] == by_level.params[f"C(site)[T.{names[1]}]"]
    assert list(mrlreg.compare_groups("Surv(time) ~ site", data).summary_frame().index) == names


def test_a_gap_in_polars_merges_no_long_labels():
    columns = {"time": DATA["time"].to_numpy(), "site": [None, *(LONG + CODE[1:]).tolist()]}
    result = MRLRegression.from_formula("Surv(time) ~ strata(site)", pl.DataFrame(columns)).fit()
    assert len(result.strata) == 4 and result.n_dropped == 1
