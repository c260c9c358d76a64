"""Blanks, marks and number formats that other programs leave in data."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mrlreg import AdditiveMRL, DataWarning, InputError

from ..helpers import FORMULA, assert_same_fit, clinic

DATA = clinic()
DIED = DATA["event"] == 1
SAS_ZERO = 16.0**-65


def only(rows, *names):
    return DATA.assign(**{name: DATA[name].where(rows) for name in names})


@pytest.mark.parametrize(
    "data",
    [
        only(DIED, "time"),
        only(DIED, "event"),
        only(DIED, "time", "event"),
        only(DIED, "dose"),
        DATA.assign(event=np.where(DIED, "yes", "")),
    ],
)
def test_losing_every_censored_row_is_refused(build, data):
    with pytest.raises(InputError, match=r"leaves no censored row.*dropna"):
        build(data)


def test_losing_every_event_is_refused(build):
    with pytest.raises(InputError, match=r"'time' \(\d+ rows\).*leaves no event"):
        build(only(~DIED, "time"))


def test_who_drops_the_censored_rows_themselves_means_it(from_formula):
    blank = only(DIED, "time")
    assert from_formula(FORMULA, blank.dropna()).fit().nobs == DIED.sum()
    assert from_formula(FORMULA, blank, subset="event == 1").fit().nobs == DIED.sum()


@pytest.mark.parametrize("name", ["time", "age"])
def test_a_lopsided_loss_is_counted_in_the_summary(build, name):
    data = only(DIED | (DATA.index % 2 == 0), name)
    counts = f"{data[name].isna().sum()} of {(~DIED).sum()} censored rows but 0 of {DIED.sum()}"
    with pytest.warns(DataWarning, match=f"{counts} events.*too short"):
        result = build(data).fit()
    assert counts in result.warnings[0]


def test_an_even_loss_is_not_flagged(build):
    result = build(only(DATA.index % 4 > 0, "age")).fit()
    assert (result.n_dropped, result.warnings) == (60, [])


def test_many_blank_outcomes_are_flagged(from_formula):
    with pytest.warns(DataWarning, match="outcome is blank"):
        from_formula("Surv(time) ~ age", only(DIED, "time"))
    with pytest.warns(DataWarning, match="outcome is blank in 60 rows"):
        from_formula(FORMULA, only(DATA.index % 4 > 0, "event"))


def test_scoring_rows_that_lose_their_censored_ones_warns(build):
    with pytest.warns(DataWarning, match="leaves no censored row"):
        build(DATA).fit().concordance(DATA, endog=DATA["time"].where(DIED), status=DATA["event"])


@pytest.mark.parametrize(
    ("index", "labels"),
    [
        (DATA.index % 120, (DATA.index % 120)[DATA["age"] > 50]),
        (DATA.index, [*range(100), *range(50, 150)]),
        (["a", *"b" * 239], ["a", "a", *"b" * 238]),
    ],
)
def test_a_subset_never_counts_a_row_twice(from_formula, index, labels):
    with pytest.raises(InputError, match="Rows would count twice"):
        from_formula(FORMULA, DATA.set_axis(index), subset=labels)


def test_labels_of_a_repeated_index_pick_each_row_once(from_formula):
    data = DATA.set_axis(DATA["dose"])
    high = from_formula(FORMULA, data, subset=data.index[data["dose"] > 5])
    assert len(high.endog) == (DATA["dose"] > 5).sum()
    with pytest.warns(DataWarning, match=f"5 labels in subset pick {(DATA['dose'] < 5).sum()}"):
        from_formula(FORMULA, data, subset=range(5))


def test_a_query_sees_the_callers_variables_and_must_be_a_condition(model):
    cut, kept = 50, ["male"]
    built = model.from_formula("Surv(time) ~ age", DATA, subset="age > @cut and sex in @kept")
    assert len(built.endog) == ((DATA["age"] > cut) & DATA["sex"].isin(kept)).sum()
    with pytest.raises(InputError, match="not true or false"):
        model.from_formula(FORMULA, DATA, subset="~event")


def through_stata(data, **options):
    file = io.BytesIO()
    data.to_stata(file, write_index=False, **options)
    return pd.read_stata(io.BytesIO(file.getvalue()))


@pytest.mark.parametrize("labels", [{19: "19+"}, {0: "none"}, {0: "none", 9: "refused"}])
def test_a_number_with_a_few_labels_is_no_factor(build, labels):
    with pytest.raises(InputError, match=r"'dose' is mostly numbers.*convert_categoricals=False"):
        build(through_stata(DATA, value_labels={"dose": labels}))


def test_short_or_declared_categories_stay_factors(from_formula):
    short = through_stata(DATA.assign(dose=DATA["dose"] // 5), value_labels={"dose": {3: "3+"}})
    assert from_formula(FORMULA, short).exog.shape[1] == 5
    long = through_stata(DATA, value_labels={"dose": {19: "19+"}})
    assert from_formula("Surv(time, event) ~ age + C(dose)", long).exog.shape[1] == 20


def test_a_category_of_many_numbers_is_flagged(build):
    with pytest.warns(DataWarning, match="'age' is a category with 41 numbers"):
        build(DATA.assign(age=DATA["age"].round().astype("category")))


@pytest.mark.parametrize("mark", [".", " .", ".a", "NA", "n/a", "<NA>", "?", "-"])
@pytest.mark.parametrize("dtype", [object, "category"])
def test_a_missing_mark_among_levels_is_flagged(build, mark, dtype):
    with pytest.warns(DataWarning, match="'sex' has .* usually marks a missing value"):
        build(DATA.assign(sex=DATA["sex"].mask(DATA.index < 20, mark).astype(dtype)))


def test_missing_marks_in_outcomes_and_groups_but_not_signs(from_formula):
    marked = DATA.assign(state=np.where(DATA.index < 9, ".", np.where(DIED, "dead", "alive")))
    with pytest.warns(DataWarning, match="'state' has '.'"):
        from_formula("Surv(time, state == 'dead') ~ age", marked)
    with pytest.warns(DataWarning, match="'state' has '.'"):
        from_formula("Surv(time, event) ~ age", marked, groups="state")
    signs = from_formula(FORMULA, DATA.replace({"male": "+", "female": "-"}))
    assert signs.fit().warnings == []


@pytest.mark.parametrize("zero", [SAS_ZERO, 5.397605e-79, "5.4e-79"])
def test_the_zero_of_a_sas_transport_file(build, zero):
    data = DATA.assign(**{x: [value or zero for value in DATA[x]] for x in ("event", "dose")})
    assert_same_fit(build(data).fit(), build(DATA).fit(), rtol=1e-12)


def test_the_sas_zero_in_expressions_subsets_and_weights(from_formula):
    plain = DATA.assign(CNSR=1.0 - DATA["event"], start=0.0, w=DATA.index % 9 * 1.0)
    formula = "Surv(start, time, CNSR == 0) ~ age + I(dose > 0)"
    fits = [
        from_formula(formula, data, subset="start == 0", freq_weights="w").fit()
        for data in (plain.astype({"dose": float}).replace(0, SAS_ZERO), plain)
    ]
    assert_same_fit(*fits, rtol=1e-12)
    assert_allclose(*(fit.predict(DATA[:3]) for fit in fits), equal_nan=False)


@pytest.mark.filterwarnings("ignore::mrlreg.FollowUpWarning")
@pytest.mark.parametrize("end", [2.3, 0.7, 13 / 12, 7 / 3])
@pytest.mark.parametrize("dtype", ["float32", "Float32", "float32[pyarrow]"])
def test_the_end_of_float32_follow_up_is_a_horizon(model, end, dtype):
    years = DATA["time"] / 365.25
    data = DATA.assign(time=years.clip(upper=end), event=DIED & (years < end))
    exact, rounded = (
        model.from_formula(FORMULA, each).fit() for each in (data, data.astype({"time": dtype}))
    )
    for asked in ({"tau": end}, {"times": 0.2, "window": end - 0.2}):
        found, expected = (fit.predict(DATA[:3], **asked) for fit in (rounded, exact))
        assert_allclose(found, expected, rtol=1e-4, equal_nan=False)


def test_float32_values_compare_as_they_were_typed(from_formula):
    data = DATA.astype({"age": "float32"})
    for limit in DATA["age"][:6]:
        built = from_formula(f"Surv(time, event) ~ dose + I(age >= {limit})", data)
        assert_array_equal(built.exog[:, 1], DATA["age"] >= limit)


STRUCTURED = np.rec.fromarrays([DIED, DATA["time"]], names="dead,days")


@pytest.mark.parametrize(
    "outcome",
    [STRUCTURED, STRUCTURED[["days", "dead"]], pd.DataFrame(STRUCTURED), pl.DataFrame(STRUCTURED)],
)
def test_an_outcome_may_hold_both_time_and_event(model, outcome):
    exog = DATA[["age", "dose"]]
    found, expected = model(outcome, exog).fit(), model(DATA["time"], exog, DIED).fit()
    assert_same_fit(found, expected, rtol=1e-12)
    assert found.concordance(exog, endog=outcome) == expected.concordance()


def test_an_unclear_outcome_is_refused(model):
    with pytest.raises(InputError, match=r"'time', 'event'\. Pass the time alone"):
        model(DATA[["time", "event"]], DATA["age"])
    with pytest.raises(InputError, match="and no status"):
        model(STRUCTURED, DATA["age"], DIED)


@pytest.mark.parametrize(
    "extra",
    [
        pl.struct("age", "dose"),
        pl.concat_list("age", "dose"),
        pl.concat_list("age", "dose").list.to_array(2),
        pl.col("dose").cast(pl.Int128),
        pl.col("sex").cast(pl.Binary),
        pl.col("age").cast(pl.Decimal(9, 2)),
        pl.lit(None),
        pl.time(1, 2),
        pl.date(9999, 12, 31),
        pl.datetime(9999, 1, 1, time_zone="Asia/Tokyo"),
    ],
    ids=range(10),
)
def test_an_unused_polars_column_of_any_type(extra):
    data = pl.DataFrame(DATA.to_dict("list")).with_columns(extra.alias("extra"))
    result = AdditiveMRL.from_formula(FORMULA, data).fit()
    assert_allclose(result.transform(data), result.transform())


def test_a_nested_polars_column_is_refused_if_used():
    data = pl.DataFrame(DATA.to_dict("list")).with_columns(pl.struct("age").alias("extra"))
    with pytest.raises(InputError, match="'extra' holds values such as"):
        AdditiveMRL.from_formula("Surv(time) ~ extra", data)
    with pytest.raises(InputError, match="collect"):
        AdditiveMRL.from_formula(FORMULA, data.lazy())
