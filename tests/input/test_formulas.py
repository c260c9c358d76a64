"""Expressions in formulas: operators, splines, and terms that lean on other rows."""

import numpy as np
import pandas as pd
import patsy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from mrlreg import (
    AdditiveMRL,
    DataWarning,
    ExtrapolationWarning,
    InputError,
    MRLRegression,
    ProportionalMRL,
)

from ..helpers import clinic, round_trip

DATA = clinic().assign(
    flag=lambda d: d.index % 2,
    sure=lambda d: d.index % 3 == 0,
    word=lambda d: np.where(d.index % 5 < 2, "Yes", "no"),
)
AGE, DOSE, FLAG, SURE = (DATA[name] for name in ("age", "dose", "flag", "sure"))
CONDITIONS = {
    "~flag": FLAG == 0,
    "!flag": FLAG == 0,
    "not sure": ~SURE,
    "~word": DATA["word"] == "no",
    "flag & ~sure": (FLAG == 1) & ~SURE,
    "dose == 1 | dose > 6": (DOSE == 1) | (DOSE > 6),
    "flag == 1 & sure": (FLAG == 1) & SURE,
    "flag == 0 | sure": (FLAG == 0) | SURE,
    "age > 50 && dose != 3 || flag": ((AGE > 50) & (DOSE != 3)) | (FLAG == 1),
    "age > 50 and sex == 'male'": (AGE > 50) & (DATA["sex"] == "male"),
    "!age > 60": AGE <= 60,
    "dose in [1, 2, 3, 4]": DOSE.between(1, 4),
    "dose not in (1, 2)": ~DOSE.between(1, 2),
    "dose %in% c(1, 2, 3, 4)": DOSE.between(1, 4),
    "dose %% 2 == 1": DOSE % 2 == 1,
    "age^2 > 3600": AGE > 60,
    "(age > 60) ^ (dose > 9)": (AGE > 60) ^ (DOSE > 9),
    "sex != 'a & !b^2' & sure": SURE,
    "(age > 60).astype(int)": AGE > 60,
    "np.array(age > 60, dtype=float)": AGE > 60,
    "(age - 60).apply(abs) < 9": (AGE - 60).abs() < 9,
}


@pytest.mark.parametrize("code", CONDITIONS)
def test_conditions_mean_what_they_say(engine, code):
    built = AdditiveMRL.from_formula(f"Surv(time, {code}) ~ age + I({code})", DATA, engine=engine)
    assert_array_equal(built.status, CONDITIONS[code])
    assert_array_equal(built.exog[:, 1], CONDITIONS[code])
    assert "_mrl" not in str([built.exog_names, built.endog_names])


def test_python_keeps_its_spelling_in_names():
    formula = "Surv(time) ~ I(~sure&(age>60)) + I(age**2) + I(dose^2)"
    names = AdditiveMRL.from_formula(formula, DATA, engine="patsy").exog_names
    assert names == ["I( ~sure & (age > 60))[T.True]", "I(age ** 2)", "I(dose ** 2)"]


def test_a_missing_flag_stays_missing(from_formula):
    data = DATA.assign(alive=(1 - DATA["event"]).where(DATA.index > 2))
    assert_array_equal(from_formula("Surv(time, ~alive) ~ age", data).status, DATA["event"][3:])


def test_a_power_outside_a_call_is_flagged(from_formula):
    with pytest.warns(DataWarning, match=r"age\^2 is just age.*I\(age\*\*2\)"):
        assert from_formula("Surv(time, event) ~ dose + age^2").exog_names == ["dose", "age"]
    assert from_formula("Surv(time, event) ~ (age + dose)^2").exog.shape[1] == 3


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("Surv(time, ~dose) ~ age", "need 0/1.*dose holds"),
        ("Surv(time) ~ I(~dose)", "need 0/1.*dose holds"),
        ("Surv(time) ~ I(age^dose)", r"Write \*\* for a power"),
        ("Surv(time, 50 < age < 70) ~ dose", "for a range"),
        ("Surv(time) ~ I(max(age, 60))", "np.maximum"),
        ("Surv(time) ~ dose + ~flag", "inside I"),
        ("Surv(time) ~ ifelse(age > 60, 1, 0)", "np.where"),
        ("Surv(time) ~ age.map(lambda v: v)", "Define a function"),
        ("Surv(time) ~ np.log(max)", "no column 'max'"),
        ("Surv(time) ~ C(sex, flag)", r"C\(sex\) \+ C\(flag\)"),
        ("Surv(event, time) ~ age", "seem swapped"),
        ("Surv(dose, event, time) ~ age", "seem swapped"),
        ("Surv(time) ~ pd.cut(age, [50, 60, 70])", "without a level|missing"),
        ("Surv(time) ~ bs(dose // 8, df=5)", "smaller df|Constant"),
    ],
)
def test_messages_give_the_mend(from_formula, formula, message):
    with pytest.raises(InputError, match=message):
        from_formula(formula, DATA)


@pytest.mark.parametrize(
    ("option", "mend"),
    [("status", r"Surv\(time, status\)"), ("entry", r"Surv\(entry"), ("event_col", "Surv")],
)
def test_outcomes_given_as_options_point_to_the_formula(from_formula, option, mend):
    with pytest.raises(InputError, match=mend):
        from_formula("time ~ age", **{option: "event"})


def winsorised(x):
    return x.clip(upper=x.quantile(0.95))


def within_six_sds(x):
    return x.clip(upper=x.mean() + 6 * x.std())


def frequency(x):
    return x.map(x.value_counts()).astype(float)


@pytest.mark.parametrize(
    "term",
    [
        "age.clip(upper=age.quantile(.95))",
        "age.clip(upper=2 * age.max())",
        "age.fillna(age.median())",
        "I(age > age.median())",
        "I(age / max(age))",
        "I(age / len(age))",
        "I(age - age[0])",
        "age.rank()",
        "age.cumsum()",
        "I(age.groupby(flag).transform('mean'))",
        "pd.qcut(age, 4)",
        "pd.cut(age, 3)",
        "bs(age - age.min(), df=4)",
        "winsorised(age)",
        "within_six_sds(age)",
        "frequency(sex)",
    ],
)
def test_a_term_that_leans_on_other_rows_is_refused_in_any_order(engine, term):
    for seed in range(3):
        data = DATA.sample(frac=1, random_state=seed, ignore_index=True)
        model = AdditiveMRL.from_formula(f"Surv(time, event) ~ dose + {term}", data, engine=engine)
        with pytest.raises(InputError, match="depends on the other rows"):
            model.fit().predict(data[:1])


TERMS = [
    "dose",
    "np.sqrt(dose)",
    "center(dose)",
    "standardize(np.log1p(dose))",
    "bs(dose, df=4)",
    "bs(dose, knots=np.quantile(dose, [.4, .6]))",
    "cr(dose, df=3)",
    "C(dose // 7)",
    "pd.cut(dose, [-1, 5, 12, 20])",
    "I(dose > 5 & ~flag)",
    "dose.clip(upper=12)",
    "np.maximum(dose, np.zeros(len(dose)))",
    "np.max([dose, flag], axis=0)",
    "C(np.where(dose > 8, 'high', 'low'))",
]
OTHERS = ["sex", "C(sex, Sum)", "C(flag)", "sure", "sex:age", "I(age^2 / 100)", "word + sure"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mrlreg.MRLWarning")
@settings(max_examples=60)
@given(
    st.sampled_from(TERMS),
    st.sampled_from(OTHERS),
    st.sampled_from([MRLRegression, ProportionalMRL, AdditiveMRL]),
    st.sampled_from(["formulaic", "patsy"]),
    st.lists(st.integers(0, len(DATA) - 1), min_size=2, max_size=6),
)
def test_a_row_has_one_prediction_however_it_is_asked(term, other, model, engine, rows):
    formula = f"Surv(time, event) ~ age + {term} + {other}"
    result = model.from_formula(formula, DATA, engine=engine).fit()
    asked = {"times": [0, 50], "tau": 400}
    trained = result.predict(**asked).iloc[rows]
    assert trained[0].notna().any()
    assert_allclose(result.predict(DATA.iloc[rows], **asked), trained, rtol=1e-8)
    for fit in (result, round_trip(result)):
        assert_allclose(fit.predict(DATA.iloc[rows[0]], **asked), trained[:1], rtol=1e-8)


@pytest.mark.filterwarnings("ignore::mrlreg.WeakReferenceWarning")
@pytest.mark.parametrize("term", ["bs(age, df=5)", "bs(np.log(age), df=3, degree=2)"])
def test_a_spline_goes_on_straight_past_its_range(from_formula, term):
    result = from_formula(f"Surv(time, event) ~ dose + {term}").fit()
    top, steps = AGE.max(), np.array([-1e-4, 0, 0.01, 0.02])
    new = DATA[:4].assign(dose=3, age=top * np.exp(steps) if "log" in term else top + steps)
    for fit in (result, round_trip(result, remove_data=True)):
        with pytest.warns(ExtrapolationWarning, match="fitted to age .* leaves out 2 rows"):
            index = fit.transform(new).to_numpy()[:, 0]
        assert_allclose(index[:2], fit.transform(new[:2]).iloc[:, 0])
        slopes = np.diff(index) / np.diff(steps)
        assert_allclose(slopes, slopes[0], rtol=2e-3)
    with pytest.warns(ExtrapolationWarning, match="leaves out 1 row"):
        assert result.predict(DATA[:3].assign(age=[39, 50, 60])).notna().all(axis=None)


@pytest.mark.parametrize("term", ["cr(age, df=4)", "cc(age, df=4)", "cr(age, df=3) * sex"])
def test_cubic_splines_leave_out_the_constant(from_formula, term):
    found = from_formula(f"Surv(time, event) ~ dose + {term}")
    spelt = term.replace(")", ", constraints='center')")
    assert_allclose(found.exog, from_formula(f"Surv(time, event) ~ dose + {spelt}").exog)


@pytest.mark.filterwarnings("ignore::mrlreg.WeakReferenceWarning")
@pytest.mark.parametrize("term", ["bs(age, df=4)", "cr(age, df=3)", "standardize(age)"])
def test_transforms_imported_from_patsy_remember(model, engine, term):
    bs, cr, standardize = patsy.bs, patsy.cr, patsy.standardize  # noqa: F841
    result = model.from_formula(f"Surv(time, event) ~ dose + {term}", DATA, engine=engine).fit()
    for fit in (result, round_trip(result), round_trip(result, remove_data=True)):
        assert_allclose(fit.transform(DATA[:2]), result.transform()[:2])


def test_a_method_of_a_computed_value(from_formula):
    seen = pd.Timestamp("2020-01-01")
    data = DATA.assign(seen=seen, first=seen - pd.to_timedelta(DOSE, unit="D"))
    assert_array_equal(
        from_formula("Surv(time) ~ I((seen - first).dt.days)", data).exog[:, 0], DOSE
    )
