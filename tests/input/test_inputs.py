"""Data as users bring it, for every model, both engines and the array constructor."""

import copy
import io
import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import mrlreg
from mrlreg import DataWarning, InputError, MRLRegression

from ..helpers import FORMULA, assert_same_fit, clinic

DATA = clinic()
COVARIATES = ["age", "dose", "sex"]


def edit(name, value, rows=(3,)):
    column = DATA[name].astype(object)
    column.iloc[list(rows)] = value
    return DATA.assign(**{name: column})


EQUIVALENT = {
    "bool event": DATA.assign(event=DATA["event"] == 1),
    "true/false text": DATA.assign(event=DATA["event"].map({1: "TRUE", 0: "false "})),
    "yes/no text": DATA.assign(event=DATA["event"].map({1: "Yes", 0: "nO"})),
    "category event": DATA.assign(event=DATA["event"].astype("category")),
    "rounding error": DATA.assign(time=DATA["time"] * (1 + 2e-16 * (DATA.index % 3))),
    "timedelta": DATA.assign(time=pd.to_timedelta(DATA["time"], unit="D")),
    "timedelta in seconds": DATA.assign(
        time=(DATA["time"].astype(int) * 86400).astype("timedelta64[s]")
    ),
    "duplicate index": DATA.set_axis(DATA.index // 5),
    "text index": DATA.set_axis([f"p{k}" for k in DATA.index]),
    "polars": pl.DataFrame(DATA.to_dict("list")),
    "dict": DATA.to_dict("list"),
    "nullable": DATA.astype(
        {"time": "Int64", "event": "boolean", "age": "Float64", "dose": "Int64", "sex": "string"}
    ),
    "arrow": DATA.convert_dtypes(dtype_backend="pyarrow"),
    "unused level": DATA.assign(sex=pd.Categorical(DATA["sex"], ["unknown", "female", "male"])),
    "object numbers": DATA.astype(object),
    "text numbers": DATA.astype(str).assign(age=lambda d: " " + d["age"]),
    "decimals": DATA.assign(age=[Decimal(str(age)) for age in DATA["age"]]),
    "small integers": DATA.astype({"dose": "uint8", "event": "int8"}),
}


@pytest.mark.parametrize("data", EQUIVALENT.values(), ids=list(EQUIVALENT))
def test_equivalent_forms_give_the_same_fit_and_predictions(build, data):
    before = copy.deepcopy(data)
    base, other = build(DATA).fit(), build(data).fit()
    assert_same_fit(base, other)
    assert list(other.params.index) == list(base.params.index)
    assert_allclose(base.transform(data), base.transform())
    assert data == before if isinstance(data, dict) else data.equals(before)


REFUSED = {
    "event 0/1/2": (edit("event", 2), r"'event' holds 0, 1, 2.*event == 1"),
    "event words": (
        DATA.assign(event=DATA["event"].map({1: "dead", 0: "alive"})),
        "event == 'dead'",
    ),
    "no events": (DATA.assign(event=0), "no events"),
    "too few events": (DATA.assign(event=DATA.index < 2), "Too few events"),
    "negative time": (edit("time", -1, (1, 2)), "'time' is negative in 2 rows"),
    "infinite time": (edit("time", np.inf), "'time' is infinite in 1 row"),
    "infinite covariate": (edit("age", np.inf), "'age' is infinite"),
    "date as time": (
        DATA.assign(time=pd.to_datetime(DATA["time"], unit="D")),
        "'time' holds dates. Subtract",
    ),
    "date as covariate": (
        DATA.assign(age=pd.to_datetime(DATA["age"], unit="D", utc=True)),
        "'age' holds dates",
    ),
    "date as text": (
        DATA.assign(age=pd.to_datetime(DATA["dose"], unit="D").astype(str)),
        "'age' holds dates",
    ),
    "n/a": (edit("age", "n/a"), "'age' is mostly numbers.*'n/a'"),
    "<5": (edit("dose", "<5"), "'dose' is mostly numbers.*'<5'"),
    "text in time": (edit("time", "12+"), r"'time' is mostly numbers.*'12\+'"),
    "decimal commas": (
        DATA.assign(age=DATA["age"].astype(str).str.replace(".", ",")),
        r"'age'.*'\d+,\d'.*decimal=','",
    ),
    "units": (
        DATA.assign(dose=DATA["dose"].astype(str) + " mg"),
        "'dose' holds numbers with units",
    ),
    "identifier": (
        DATA.assign(sex=[f"id{k}" for k in DATA.index]),
        "'sex' has 240 levels.*identifier",
    ),
    "constant": (DATA.assign(dose=0.1), "Constant.*'dose'"),
    "one level": (DATA.assign(sex="male"), "'sex' is constant"),
    "collinear": (DATA.assign(dose=3 - 2 * DATA["age"]), "collinear: 'age', 'dose'\\."),
    "empty column": (DATA.assign(age=np.nan), "No complete rows.*'age'"),
    "no rows": (DATA[:0], "no rows"),
    "complex": (DATA.assign(age=DATA["age"] + 1j), "'age' holds values"),
}


@pytest.mark.parametrize(("data", "message"), REFUSED.values(), ids=list(REFUSED))
def test_refusals_name_the_column_and_the_cause(build, data, message):
    with pytest.raises(InputError, match=message):
        build(data)


def test_event_coded_1_2_is_read_as_r_does(build):
    with pytest.warns(DataWarning, match="2 = event.*event == 2") as caught:
        result = build(DATA.assign(event=DATA["event"] + 1)).fit()
    assert caught[0].filename.endswith("conftest.py")
    assert_same_fit(result, build(DATA).fit())


def test_lookalike_levels_are_named(build):
    with pytest.warns(DataWarning, match="'Male ', 'male'"):
        build(edit("sex", "Male ", range(30)))


def test_one_mask_for_everything_missing(build):
    data = DATA.assign(w=1.0 + DATA.index % 2, site=(DATA.index // 3).astype(str)).astype(object)
    for row, name in enumerate(["time", "event", "age", "sex", "w", "site"]):
        data.loc[row, name] = [None, pd.NA, np.nan, " ", None, ""][row]
    data = data.set_axis(data.index // 2)
    result = build(data, sample_weights=data["w"], groups=data["site"]).fit()
    assert_same_fit(
        result, build(data[6:], sample_weights=data["w"][6:], groups=data["site"][6:]).fit()
    )
    assert result.summary().facts["Rows dropped"] == "6"
    assert result.transform().index.equals(data.index[6:])
    with pytest.raises(InputError, match=r"missing in 'time' \(1 row\), 'event'"):
        build(data, missing="raise")


@pytest.mark.parametrize(
    "data",
    [
        DATA.assign(event=1),
        DATA.assign(time=DATA["time"] // 30),
        DATA.assign(time=DATA["time"].clip(upper=DATA["time"].nlargest(20).min())),
    ],
    ids=["no censoring", "whole months with zeros", "events and censorings last"],
)
def test_awkward_times_fit_in_any_row_order(build, data):
    result = build(data).fit()
    assert result.converged
    assert result.nobs == len(data)
    assert_same_fit(result, build(data[::-1]).fit())


def test_new_data(build):
    result = build(DATA).fit()
    expected = result.predict(DATA[:4], tau=700)
    row = DATA.iloc[2]
    for one in (row, row.to_dict(), DATA.iloc[[2], ::-1], pl.DataFrame(DATA[2:3].to_dict("list"))):
        assert_allclose(result.predict(one, tau=700), expected.iloc[[2]])
    holed = (
        edit("sex", None, (1,))[:4]
        .assign(age=lambda d: d["age"].mask(d.index == 3))
        .set_axis(list("aabc"))
    )
    found = result.predict(holed, tau=700)
    assert list(found.index) == list("aabc")
    assert_allclose(found, expected.mask(np.array([[False], [True], [False], [True]])))
    assert result.predict(DATA[:0]).shape == (0, 1)
    for bad, message in [
        (edit("sex", "other"), "'sex' has a level that the fit never saw: 'other'"),
        (edit("age", "n/a"), "'age' is mostly numbers"),
        (DATA.assign(age="old"), "'age' must be numbers"),
        (DATA.rename(columns={"age": "Age"}), "no column 'age'.*Did you mean 'Age'"),
    ]:
        with pytest.raises(InputError, match=message):
            result.predict(bad)


def test_no_quiet_guess_past_the_horizon_or_far_from_the_data(build):
    result = build(DATA).fit()
    with pytest.warns(mrlreg.ExtrapolationWarning, match="past the horizon"):
        late = result.get_prediction(DATA[:1], [0, 700, 9000], tau=700).summary_frame()
    assert late.drop(columns="time").isna().all(axis=1).tolist() == [False, True, True]
    with pytest.warns(mrlreg.ExtrapolationWarning, match="far outside the data in 1 row"):
        far = result.predict(edit("age", 1e12, (0,))[:2], tau=700)
    assert far[0].isna().tolist() == [True, False]


def test_a_wild_outlier_leaves_the_index_fit_alone():
    with pytest.warns(mrlreg.DataWarning, match="leaves out 1 row in which 'dose'"):
        result = MRLRegression.from_formula(FORMULA, edit("dose", 1e12)).fit()
    assert_allclose(result.params, MRLRegression.from_formula(FORMULA, DATA.drop(3)).fit().params)
    assert result.summary().facts["Rows set aside"] == "1"


def test_a_wild_outlier_overflows_no_model(model):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mrlreg.MRLWarning)
        result = model.from_formula(FORMULA, edit("dose", 1e12)).fit()
        assert np.isfinite(result.bse).all()
        assert_allclose(
            result.predict(DATA[:3], tau=700),
            model.from_formula(FORMULA, DATA).fit().predict(DATA[:3], tau=700),
            0.25,
        )


def test_unusual_names(from_formula):
    names = {
        "time": "days alive",
        "event": "décès",
        "age": "age.at.entry",
        "dose": "lambda",
        "sex": "<b>$x_%",
    }
    data = DATA.rename(columns=names)
    result = from_formula(
        "Surv(`days alive` / 1, `décès` == 1) ~ age.at.entry + `lambda` + `<b>$x_%`", data
    ).fit()
    assert_same_fit(result, from_formula(FORMULA).fit())
    assert list(result.basis.index) == ["age.at.entry", "lambda", "<b>$x_%[T.male]"]


def test_terms_keep_their_written_order_and_factors_their_base_level(from_formula):
    expected = ["age", "C(dose > 9)[T.True]", "sex[T.male]", "age:sex[T.male]"]
    for intercept in ("", "- 1", "+ 0"):
        assert (
            from_formula(
                f"Surv(time, event) ~ age + C(dose > 9) + sex + age:sex {intercept}"
            ).exog_names
            == expected
        )


def test_c_makes_a_factor_of_numbers_and_refuses_new_levels(from_formula):
    data = DATA.assign(grade=(DATA["dose"] // 7).astype(float))
    result = from_formula("Surv(time, event) ~ age + C(grade) + C(dose // 10)", data).fit()
    assert list(result.basis.index[1:3]) == ["C(grade)[T.1]", "C(grade)[T.2]"]
    assert_allclose(
        result.transform(data[5:6].assign(grade=str(int(data["grade"][5])))),
        result.transform()[5:6],
    )
    with pytest.raises(InputError, match="never saw: '7'"):
        result.predict(data.assign(grade=7))
    with pytest.raises(InputError, match="9"):
        result.predict(data.assign(dose=95))
    assert (
        len(
            from_formula(
                "Surv(time, event) ~ age + C(dose)", edit("dose", "<5", range(9))
            ).exog_names
        )
        == 21
    )


def test_stateful_transforms_and_the_callers_names(from_formula):
    def squash(x, by):
        return np.tanh(x / by)

    scale = 15
    result = (
        type(from_formula(FORMULA))
        .from_formula("Surv(time, event) ~ center(age) + squash(dose, by=scale)", DATA)
        .fit()
    )
    design = np.column_stack([DATA["age"] - DATA["age"].mean(), squash(DATA["dose"], scale)])
    assert_allclose(result.transform(DATA[:3]), design[:3] @ result.basis)


def test_dot_subset_and_filled_gaps(from_formula):
    base = from_formula(FORMULA, DATA[DATA["dose"] > 2]).fit()
    extra = DATA.assign(id=[f"p{k}" for k in DATA.index], w=1)
    for subset in (DATA["dose"] > 2, "dose > 2", DATA.index[DATA["dose"] > 2]):
        assert_same_fit(
            from_formula(
                "Surv(time, event) ~ . - id", extra, subset=subset, freq_weights="w"
            ).fit(),
            base,
        )
    assert from_formula(
        "Surv(time, event) ~ age + I(dose.fillna(0))", edit("dose", None)
    ).fit().nobs == len(DATA)


def test_a_missing_status_is_not_read_as_censored(from_formula):
    data = DATA.assign(
        state=DATA["event"].map({1: "dead", 0: "alive"}).mask(DATA.index == 3),
        code=edit("event", None)["event"],
    )
    for event in ("state == 'dead'", "code == 1", "state.isin(['dead'])", "~(code < 1)"):
        assert_same_fit(
            from_formula(f"Surv(time, {event}) ~ age + dose + sex", data).fit(),
            from_formula(FORMULA, DATA.drop(3)).fit(),
        )


def test_dates_subtract_to_days(from_formula):
    start = pd.Timestamp("2020-03-01")
    data = DATA.assign(start=start, stop=start + pd.to_timedelta(DATA["time"], unit="D"))
    result = from_formula("Surv(stop - start, event) ~ age + dose + sex", data).fit()
    assert "read as days" in str(result.summary())
    expected = from_formula(FORMULA).fit().predict(DATA[:2], 10, tau=700)
    assert_allclose(
        result.predict(DATA[:2], pd.Timedelta(hours=240), tau=pd.Timedelta(days=700)), expected
    )


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("Surv(time, event) ~ agee", "no column 'agee'.*Did you mean 'age'"),
        ("Surv(tme, event) ~ age", "Did you mean 'time'"),
        ("Surv(time, event) ~ age + id", "no column 'id'"),
        ("Surv(time, event) ~ age + cluster(sex)", "groups="),
        ("Surv(time, event) ~ age + offset(dose)", r"offset\(\) is not supported"),
        ("Surv(time, event) ~ age + factor(dose)", r"C\(x\)"),
        ("Surv(time, event) ~ age + np.log(dose)", r"'np.log\(dose\)' is infinite or undefined"),
        ("Surv(time, event) ~ age + (dose", "cannot be read"),
        ("Surv(time, event) ~ age + time", "survival time"),
        ("Surv(time, event) ~ age + C(age)", "identifier"),
        ("time ~ age", r"must be Surv\(time\)"),
        ("age + dose", "must be text like"),
        ("Surv(time, event, type='left') ~ age", "only right censoring"),
        ("Surv(time, age, event) ~ dose", r"before entry 'time' in \d+ rows"),
    ],
)
def test_refused_formulas(from_formula, formula, message):
    with pytest.raises(InputError, match=message):
        from_formula(formula)


def test_rows_never_at_risk_are_counted(from_formula):
    data = DATA.assign(start=DATA["time"].where(DATA.index == 3, 0))
    with pytest.warns(DataWarning, match="Exit equals entry in 1 row"):
        result = from_formula("Surv(start, time, event) ~ age + dose + sex", data).fit()
    assert "1 with no time at risk" in str(result.summary())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": "dose"}, "no option 'weights'.*freq_weights"),
        ({"ties": "efron"}, "no option 'ties'.*handled exactly"),
        ({"grups": "sex"}, "Did you mean 'groups'"),
        ({"missing": "none"}, "missing must be one of"),
        ({"freq_weights": DATA["age"]}, "whole subjects.*sample_weights"),
        ({"sample_weights": DATA["dose"] - 1}, "negative"),
        ({"sample_weights": [1, 2]}, "2 values, but there are 240 rows"),
        ({"sample_weights": DATA["age"][::-1]}, "index of sample_weights differs"),
        ({"groups": DATA["sex"]}, "2 clusters"),
    ],
)
def test_refused_options(build, options, message):
    with pytest.raises(InputError, match=message):
        build(DATA, **options)


def test_plain_arrays(model):
    exog = DATA[["age", "dose"]].to_numpy()
    result = model(DATA["time"].tolist(), exog, DATA["event"].to_numpy()).fit()
    assert list(result.basis.index) == ["x1", "x2"]
    assert_same_fit(result, model.from_formula("Surv(time, event) ~ age + dose", DATA).fit())
    assert_allclose(result.transform(exog[1]), result.transform()[1:2])
    with pytest.raises(InputError, match="3 columns, but the model has 2"):
        result.predict(np.ones((4, 3)))
    with pytest.raises(InputError, match="exog has 239 rows"):
        model(DATA["time"].to_numpy(), exog[1:])
    with pytest.raises(InputError, match="index of endog differs"):
        model(DATA["time"].sort_values(), DATA[["age"]])


def test_limits_are_checked_before_anything_large_is_built(model):
    n = 200_000
    data = pd.DataFrame({"time": np.arange(n), "a": np.arange(n) % 400, "b": np.arange(n) % 401})
    for terms in ("C(a):C(b)", "C(a + 400 * b)"):
        with pytest.raises(InputError, match=f"the limit is {mrlreg.MAX_COLUMNS}"):
            model.from_formula(f"Surv(time) ~ {terms}", data)
    with pytest.raises(InputError, match=f"the limit is {mrlreg.MAX_INDICES}"):
        MRLRegression.from_formula(FORMULA, DATA, n_indices=11)


CSV = DATA.to_csv(index=False)


@pytest.mark.parametrize(
    "text",
    [
        "\ufeff" + CSV,
        CSV.replace("\n", "\r\n"),
        CSV + ",,,,\n,,,,\n",
        DATA.to_csv(),
        DATA.to_csv(index=False, quoting=1),
    ],
    ids=["byte-order mark", "Windows line ends", "empty rows", "row numbers", "all quoted"],
)
def test_csv_files_that_give_the_clean_result(model, text):
    data = pd.read_csv(io.BytesIO(text.encode()))
    assert_same_fit(
        model.from_formula(FORMULA, data).fit(), model.from_formula(FORMULA, DATA).fit()
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CSV.replace(",", ";"), "sep=';'"),
        (CSV.replace(",", "\t"), r"sep='\\t'"),
        (DATA.to_csv(index=False, sep=";", decimal=","), "sep=';'"),
        ("Export of 2026,,,,\n" + CSV, "skiprows"),
        ("Export of 2026\n" + CSV, "skiprows"),
        (CSV.replace(",", ", "), "Did you mean ' event'"),
        (CSV + CSV, "is mostly numbers, but also holds text"),
    ],
    ids=["semicolons", "tabs", "European", "title row", "bare title", "padded", "repeated header"],
)
def test_csv_files_that_get_the_cause(model, text, message):
    with pytest.raises(InputError, match=message):
        model.from_formula(FORMULA, pd.read_csv(io.StringIO(text)))


@pytest.mark.parametrize("twin", ["male.", "ｍａｌｅ", "male\u200b"])
def test_levels_that_only_look_the_same_are_named(twin):
    with pytest.warns(DataWarning, match="'sex' has levels that differ only"):
        MRLRegression.from_formula(FORMULA, edit("sex", twin))


@pytest.mark.filterwarnings("ignore::mrlreg.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore::mrlreg.WeakReferenceWarning")
def test_a_level_with_no_events_is_named(model):
    data = edit("sex", "other", np.flatnonzero(DATA["event"] == 0)[:8])
    with pytest.warns(mrlreg.IdentificationWarning, match=r"same value of 'sex\[T.other\]'"):
        model.from_formula(FORMULA, data).fit()


def test_a_term_that_depends_on_other_rows_is_not_recomputed_on_new_data(from_formula):
    result = from_formula("Surv(time, event) ~ I(age - age.mean()) + bs(dose, df=4)").fit()
    assert result.predict(tau=700).shape == (len(DATA), 1)
    with pytest.raises(InputError, match=r"^'I\(age - age.mean\(\)\)' depends on the other rows"):
        result.predict(DATA[:3])


def test_a_subset_does_not_flip_a_1_2_coding(from_formula):
    with pytest.raises(InputError, match="always 1 in the subset"):
        from_formula(FORMULA, DATA.assign(event=DATA["event"] + 1), subset="event == 1")


def test_the_callers_function_wins_over_the_engines(model):
    def center(x):
        return x - 50

    assert_allclose(
        model.from_formula("Surv(time) ~ center(age)", DATA).exog[:, 0], center(DATA["age"])
    )


def test_changing_the_data_later_leaves_a_fit_alone(build):
    data = DATA.copy()
    result = build(data).fit()
    data.loc[:, "age"] = data["age"].to_numpy()[::-1].copy()
    reopened = copy.deepcopy(result)
    assert_allclose(reopened.get_margeff().margeff, build(DATA).fit().get_margeff().margeff)
