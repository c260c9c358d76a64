import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mrlreg
from mrlreg import MRLRegression, simulation
from mrlreg._core import dimension as core

from ..helpers import round_trip

FORMULA = "Surv(time, event) ~ x1 + x2 + x3 + x4"


def lifetimes(log_hazard, n=600, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((4, n))
    life, end = rng.exponential(np.exp(-log_hazard(x))), rng.exponential(4, n)
    data = pd.DataFrame(x.T, columns=["x1", "x2", "x3", "x4"])
    return data.assign(time=np.minimum(life, end), event=life <= end)


def pvalues(data, formula=FORMULA, **options):
    return MRLRegression.from_formula(formula, data, **options).fit().test_dimension()


@pytest.mark.parametrize("name", ["study1", "u_shaped", "study3"])
def test_select_dimension(name, monkeypatch):
    design, fitted, fit_index = simulation.get_design(name), [], core.fit_index
    data = design.sample(500, seed=5)
    monkeypatch.setattr(
        core, "fit_index", lambda *args: fitted.append(args[1].n_indices) or fit_index(*args)
    )
    selection = MRLRegression.from_formula(design.formula, data).select_dimension()
    table, d = selection.table, design.n_indices
    assert selection.n_indices == table["vic"].to_numpy().argmin() + 1 == d
    assert list(table.index) == [1, 2, 3] and fitted == list(table.index[table["fitted"]])
    assert 3 not in fitted and (table["penalty"][~table["fitted"]] > table["vic"][d]).all()
    assert_allclose(table["vic"], table["statistic"] + table["penalty"])
    assert (table["pvalue"][: d - 1] < 0.001).all() and table["pvalue"][d] > 0.01
    assert table["pvalue"][d] == round_trip(selection.result).test_dimension()["pvalue"]
    assert_allclose(selection.result.bse, simulation.fit_sample(design, data).bse)


def test_each_part_finds_its_own_kind_of_index():
    product = pvalues(lifetimes(lambda x: 0.7 * x[0] + 0.4 * x[0] * x[1], seed=1))
    assert product["changing"] < 1e-5 and product["curved"] > 0.01
    assert product["pvalue"] == pytest.approx(2 * product["changing"], rel=1e-4)
    square = pvalues(lifetimes(lambda x: 0.7 * x[0] + 0.12 * (x[1] + x[2]) ** 2))
    assert square["curved"] < 1e-3 and square["changing"] > 0.01


def test_a_moderate_index_is_pointed_out_where_the_criterion_misses_it():
    data = lifetimes(lambda x: 0.7 * x[0] + 0.2 * x[0] * x[1])
    selection = MRLRegression.from_formula(FORMULA, data).select_dimension()
    assert selection.n_indices == 1 and "may be too few" in repr(selection)


def test_a_bent_link_is_no_second_index():
    found = [pvalues(lifetimes(lambda x: np.abs(x[0] + x[1] + 1), seed=k)) for k in range(30)]
    assert 0.35 < np.mean([each["pvalue"] for each in found]) < 0.65


def test_units_order_and_counts_change_nothing():
    data = lifetimes(lambda x: x[0] + 0.5 * x[1], 300).assign(count=lambda d: 1 + d.index % 2)
    other = data.eval("x3 = 5 - 20 * x3")[::-1]
    assert_allclose(
        pvalues(other, "Surv(time, event) ~ x1 + x4 + x3 + x2"), pvalues(data), rtol=1e-4
    )
    frequency = data.loc[data.index.repeat(data["count"])]
    assert_allclose(pvalues(data, freq_weights="count"), pvalues(frequency), rtol=1e-3)


def test_with_nothing_left_to_test_there_is_no_pvalue():
    data = lifetimes(lambda x: x[0], 100)
    assert pvalues(data, "Surv(time, event) ~ x1").isna().all()
    lone = MRLRegression.from_formula("Surv(time, event) ~ x1", data).select_dimension()
    assert "nan" not in repr(lone).lower()
    result = MRLRegression.from_formula(FORMULA, data).fit()
    with pytest.raises(mrlreg.InputError, match="needs the training rows"):
        round_trip(result, remove_data=True).test_dimension()


def test_rounding_error_does_not_move_the_test_of_two_indices():
    design = simulation.get_design(3)
    data = design.sample(400, seed=0)
    pvalues = [
        MRLRegression.from_formula(design.formula, data.assign(x1=k * data["x1"]), n_indices=2)
        .fit()
        .test_dimension()
        for k in (1, 3, 7)
    ]
    assert_allclose(pvalues[1:], [pvalues[0]] * 2, rtol=1e-6)
