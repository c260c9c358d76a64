"""``rcs()`` and ``ns()`` against R, and without the rows."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mrlreg
from mrlreg import InputError, MRLRegression
from mrlreg._input.formula.coding import Coding

from ..helpers import clinic, reference, round_trip

COLON, ROTTERDAM = (
    mrlreg.datasets.load("colon").dropna(subset="nodes"),
    mrlreg.datasets.load("rotterdam"),
)
COLUMNS = {
    "age": COLON["age"],
    "nodes": COLON["nodes"],
    "few": COLON["age"][:60],
    "tied": ROTTERDAM["nodes"],
    "pgr": ROTTERDAM["pgr"],
    "dose": np.r_[np.zeros(150), np.arange(1, 151) ** 1.5],
    "capped": np.r_[np.arange(1, 181) ** 0.5, np.full(40, 20)],
}
each_engine = pytest.mark.parametrize("engine", ["formulaic", "patsy"])


@each_engine
def test_the_columns_are_rs_inside_and_outside_the_data(engine):
    for (name, call), rows in reference("splines").groupby(["name", "call"]):
        coding = Coding(call.replace("x", "_mrl0_"), {"_mrl0_": "x"}, engine, {})
        coding.learn(pd.DataFrame({"_mrl0_": np.asarray(COLUMNS[name], dtype=float)}))
        found = coding.encode(pd.DataFrame({"_mrl0_": rows["at"].to_numpy()}))
        expected = np.array(rows["values"].str.split().tolist(), dtype=float)
        assert_allclose(found, expected, rtol=1e-7, atol=1e-7, err_msg=f"{call} of {name}")


def test_a_regression_on_ns_has_rs_fitted_values():
    data = COLON.assign(life=COLON["time"].clip(upper=400))
    fit = mrlreg.RestrictedMRL.from_formula("Surv(life) ~ ns(nodes, 4)", data, tau=400).fit()
    expected = [394.0149, 390.1381, 382.4031, 365.7464, 381.7771]
    assert_allclose(fit.predict({"nodes": [1, 2, 4, 10, 20]}).iloc[:, 0], expected, atol=1e-4)


@each_engine
def test_stated_knots_may_be_written_as_in_r(engine):
    terms = "ns(age, knots=c(50, 60), Boundary.knots=c(45, 70))", "rcs(age, [45, 50, 60, 70])"
    first, second = (
        mrlreg.RestrictedMRL.from_formula(
            f"Surv(time, event) ~ {x}", clinic(), tau=300, engine=engine
        )
        .fit()
        .predict()
        for x in terms
    )
    assert_allclose(first, second)


@pytest.mark.parametrize(
    ("term", "reason"),
    [
        ("rcs(age, 2)", "whole number from 3"),
        ("ns(age, 2.5)", "whole number from 1"),
        ("rcs(sex, 3)", "must be numbers"),
        ("rcs(np.minimum(dose, 3), 4)", r"three different knots.*Use s\(x\)"),
        ("ns(age, knots=[10])", "must lie between 40"),
    ],
)
def test_knots_that_cannot_be_had_are_refused(term, reason):
    with pytest.raises(InputError, match=reason):
        MRLRegression.from_formula(f"Surv(time, event) ~ {term}", clinic())


@each_engine
@pytest.mark.parametrize("term", ["s(lab)", "ns(lab, 4)", "rcs(lab, 5)", "rcs(ties, 4)"])
@pytest.mark.filterwarnings("ignore::mrlreg.MRLWarning")
def test_a_shared_file_predicts_alike_and_has_nobodys_value_as_a_knot(term, engine):
    rng = np.random.default_rng(0)
    # With 201 rows, quantiles fall on subjects' own values.
    data = clinic(201).assign(
        lab=rng.lognormal(size=201), ties=ROTTERDAM["nodes"][::14][:201].to_numpy()
    )
    fit = MRLRegression.from_formula(f"Surv(time, event) ~ age + {term}", data, engine=engine).fit()
    fit.save(file := io.BytesIO(), remove_data=True)
    for value in data["lab"]:
        assert not any(
            np.array(value, order).tobytes() in file.getvalue() for order in ("<f8", ">f8")
        )
    shared, expected = mrlreg.load(io.BytesIO(file.getvalue())), fit.predict(data, tau=500)
    assert_allclose(
        shared.predict(data, tau=500), expected, rtol=1e-9 if term == "s(lab)" else 1e-3
    )
    assert_allclose(round_trip(shared).predict(data, tau=500), shared.predict(data, tau=500))
    assert_allclose(round_trip(fit).predict(data, tau=500), expected)
