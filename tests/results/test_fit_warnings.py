"""Rare levels, near copies, and the warnings that a summary must repeat."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mrlreg
from mrlreg import IdentificationWarning, MRLRegression, ProportionalMRL, simulation

from ..helpers import FORMULA, clinic, round_trip

DATA = clinic(400)
quiet = pytest.mark.filterwarnings("ignore::mrlreg.MRLWarning")


def with_level(size, events, name="rare"):
    """Give ``size`` subjects a level of their own, of whom ``events`` have an event."""
    rows = [
        *DATA.index[DATA["event"] == 1][:events],
        *DATA.index[DATA["event"] == 0][: size - events],
    ]
    return DATA.assign(site=np.where(DATA.index.isin(rows), name, np.resize(["b", "c"], len(DATA))))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (with_level(1, 1), r"'site\[T.rare\]' rests on 1 subject with 1 event.*merge the level"),
        (with_level(7, 3), r"'site\[T.rare\]' rests on 7 subjects with 3 events"),
        (with_level(4, 0), r"'site\[T.rare\]'.* 4 subjects with no events.*weak prior"),
        (with_level(3, 2, "a"), "base level of 'site' has 3 subjects with 2 events"),
        (with_level(3, 0, "a"), "base level of 'site' has 3 subjects with no events"),
    ],
)
def test_a_rare_level_is_named_and_harms_no_other_coefficient(model, data, message):
    with pytest.warns(IdentificationWarning, match=message):
        result = model.from_formula(FORMULA + " + site", data).fit()
    without = model.from_formula(FORMULA, data[data["site"].isin(["b", "c"])]).fit()
    assert result.converged
    assert np.isfinite(result.bse).all()
    shared = without.params.index
    assert (abs(result.params[shared] - without.params) < 0.5 * without.bse).all()
    assert_allclose(result.bse[shared], without.bse, rtol=0.15)


@quiet
@pytest.mark.parametrize("model", [MRLRegression, ProportionalMRL])
def test_a_large_level_without_events_stays_finite(model):
    data = DATA.assign(cured=DATA.index < 120, event=DATA["event"] * (DATA.index >= 120))
    result = model.from_formula(FORMULA + " + cured", data).fit()
    without = model.from_formula(FORMULA, data[120:]).fit()
    assert result.converged
    assert (abs(result.params - without.params) / without.bse).max() < 1
    assert result.test_terms()["pvalue"]["age"] < 1e-4


@pytest.mark.parametrize("seed", range(4))
def test_a_column_recorded_twice(seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(1500, 3)), columns=list("uvw")).assign(arm=[0, 1] * 750)
    life = rng.exponential(size=1500) / np.exp(
        0.8 * data["u"] + 0.3 * data["v"] - 0.4 * data["arm"]
    )
    data = data.assign(t=np.minimum(life, 0.08), e=life < 0.08, again=data["arm"])
    data.loc[data.index[~data["e"] & (data["arm"] == 1)][:2], "again"] = 0
    formula = "Surv(t, e) ~ u + v + w + arm"
    with pytest.warns(
        IdentificationWarning, match="'arm', 'again' copy.*2 subjects with no events"
    ):
        result = MRLRegression.from_formula(formula + " + again", data).fit()
    without = MRLRegression.from_formula(formula, data).fit()
    assert result.converged
    assert result.params.abs().max() < 4
    joined = [*result.params[["v", "w"]], result.params[["arm", "again"]].sum()]
    assert (abs(joined - without.params) < 0.2 * without.bse).all()


def test_a_continuous_near_copy_is_named(model):
    noise = np.random.default_rng(1).normal(0, 0.05, len(DATA))
    with pytest.warns(IdentificationWarning, match="nearly copy.*'dose' and 'grams'"):
        model.from_formula(
            FORMULA + " + grams", DATA.assign(grams=(DATA["dose"] + noise) / 1e3)
        ).fit()


def test_a_level_in_two_clusters_is_named_and_keeps_its_error(model):
    data = DATA.assign(ward=DATA.index // 8, rare=DATA.index < 16)
    built = model.from_formula(FORMULA + " + rare", data, groups="ward")
    with pytest.warns(IdentificationWarning, match="'rare' rests on 16 subjects.* in 2 clusters"):
        clustered = built.fit()
    independent = model.from_formula(FORMULA + " + rare", data).fit()
    assert clustered.bse["rare"] > independent.bse["rare"]


@pytest.mark.simulation
@pytest.mark.parametrize(("method", "unguarded"), [("smooth", 0.1), ("kernel", 0.15)])
def test_a_null_level_of_two_is_seldom_significant(method, unguarded):
    def pvalues(data):
        data = data.assign(rare=data.index < 2)
        model = MRLRegression.from_formula("Surv(time, event) ~ x1 + rare", data)
        return [model.fit(method, cov_type=kind).pvalues["rare"] for kind in ("sandwich", "plain")]

    corrected_sandwich, plain = np.mean(
        np.less(simulation.replicate(pvalues, "cox", 200, None, 80), 0.05), 0
    )
    assert corrected_sandwich <= 0.1 and plain > unguarded


@quiet
def test_a_sparse_column_is_never_offered_as_the_reference():
    data = DATA.assign(cured=DATA.index < 80, event=DATA["event"] * (DATA.index >= 80))
    data["noise"] = np.random.default_rng(0).normal(size=400)
    formula = "Surv(time, event) ~ noise + cured + age"
    result = MRLRegression.from_formula(formula, data).fit()
    loadings = result.basis["index1"].abs() * data[["noise", "cured", "age"]].std()
    assert loadings.idxmax() == "cured"
    with pytest.warns(mrlreg.WeakReferenceWarning, match="Use reference='age'"):
        result.conf_int()
    assert MRLRegression.from_formula(formula, data, reference="auto").fit().reference == ["age"]


@pytest.mark.parametrize(
    ("formula", "data"),
    [
        (FORMULA + " + rare", DATA.assign(rare=DATA.index < 2)),
        (FORMULA, DATA.assign(event=DATA["event"] + 1)),
        (FORMULA, DATA.assign(sex=DATA["sex"].mask(DATA.index < 2, "Male "))),
        (
            "Surv(entry, time, event) ~ age + dose",
            DATA.assign(entry=DATA["time"] * (DATA.index == 3)),
        ),
        ("Surv(time, event) ~ dose + age", DATA.assign(time=DATA["time"].to_numpy()[::-1])),
    ],
    ids=["rare level", "coded 1/2", "mistyped level", "never at risk", "no effect"],
)
def test_every_warning_stands_in_the_summary_and_the_saved_file(formula, data):
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        result = MRLRegression.from_formula(formula, data).fit()
        raised = {f"Warning: {each.message}" for each in seen}
        loaded = round_trip(result)
    assert raised
    for fit in (result, loaded):
        assert raised == {note for note in fit.summary().notes if note.startswith("Warning")}
    assert sum("Warning" in note for note in mrlreg.summary_col([result]).notes) == len(raised)


@quiet
@pytest.mark.parametrize("term", ["site", "C(site)"])
def test_a_rare_base_level_is_named_and_not_the_common_one(model, term):
    for rare, expected in (("a", "base level of .* 4 subjects.*, 'a'"), ("z", r"effect of .*z\]")):
        data = DATA.assign(site=np.where(DATA.index < 4, rare, "m"))
        result = model.from_formula(f"{FORMULA} + {term}", data).fit()
        assert re.search(expected, " ".join(result.warnings))


@pytest.mark.slow
@quiet
@pytest.mark.parametrize("method", ["smooth", "kernel"])
def test_no_warning_denies_an_effect_that_the_table_shows(method):
    denied = extra = 0
    for seed in range(30):
        rng = np.random.default_rng(seed)
        result = MRLRegression(rng.exponential(size=60), rng.standard_normal((60, 5))).fit(method)
        text, shown = " ".join(result.warnings), result.test_terms()["pvalue"].min() < 0.05
        assert not (shown and "no covariate effect at all" in text)
        denied, extra = denied + ("at all" in text), extra + ("may be chance" in text)
    assert denied and extra and denied + extra > 24


@quiet
@pytest.mark.parametrize("method", ["smooth", "kernel"])
def test_the_automatic_reference_is_the_surest_column(method):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        exog = np.column_stack([rng.lognormal(size=(150, 2)), rng.standard_normal((150, 2))])
        life = rng.exponential(np.exp(exog @ [-0.15, 0.15, 0.3, 0.3]))
        result = MRLRegression(np.minimum(life, 0.7), exog, life < 0.7, reference="auto").fit(
            method
        )
        assert result.reference == [result.test_terms()["statistic"].idxmax()]
