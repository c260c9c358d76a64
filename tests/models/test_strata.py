"""One index, and a curve for each stratum."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import mrlreg
from mrlreg import InputError, MRLRegression, plots

from ..helpers import assert_same_fit, assert_same_predictions, clinic, round_trip

SITES = {"north": 1, "south": 3, "west": 0.4}
DATA = pd.concat(
    [
        clinic(300, seed).assign(site=site, time=lambda d, by=by: d["time"] * by)
        for seed, (site, by) in enumerate(SITES.items())
    ],
    ignore_index=True,
)
FORMULA = "Surv(time, event) ~ age + dose + sex + strata(site)"
NEW = pd.DataFrame({"age": 60, "dose": 10, "sex": "male", "site": list(SITES)})


def fit(formula=FORMULA, data=DATA, **options):
    return MRLRegression.from_formula(formula, data, **options).fit()


@pytest.fixture(scope="module")
def result():
    return fit()


def test_a_stratum_takes_up_whatever_is_common_to_it(result):
    """Shifting a stratum's covariates changes neither the coefficients nor its own curve."""
    shifted = DATA.assign(age=DATA["age"] + 30 * (DATA["site"] == "south"))
    assert_same_fit(fit(data=shifted), result, rtol=1e-4)
    truth = [-0.02 / 0.03, 0.2 / 0.03]
    assert (np.abs(result.params - truth) < 2.5 * result.bse).all()


def test_each_stratum_has_its_own_curve(result):
    for site, by in SITES.items():
        new = NEW[NEW["site"] == site]
        alone = fit("Surv(time, event) ~ age + dose + sex", DATA[DATA["site"] == site])
        assert_allclose(result.predict(new, tau=500 * by), alone.predict(new, tau=500 * by), 0.05)


def test_without_covariates_each_stratum_is_its_kaplan_meier_curve():
    marginal = fit("Surv(time, event) ~ strata(site)")
    for site in SITES:
        alone = fit("Surv(time, event) ~ 1", DATA[DATA["site"] == site])
        assert_same_predictions(marginal, alone, {"site": site}, [0, 100], 300, rtol=1e-10)
    assert "south" in marginal.summary().as_text()
    assert_same_predictions(round_trip(marginal, True), marginal, NEW, [0, 50], 300, rtol=0.03)


@pytest.mark.parametrize("engine", ["formulaic", "patsy"])
@pytest.mark.parametrize(
    "terms",
    [
        "strata(site, dose > 9) + age + sex",
        "age + strata(site) + sex + strata(dose > 9)",
        "age + sex + strata(`site`, pd.cut(dose, [-1, 9, 20])) - 1",
        "age + sex + strata(both)",
    ],
)
def test_ways_to_write_strata(terms, engine):
    data = DATA.assign(both=DATA["site"] + (DATA["dose"] > 9).astype(str))
    found = fit(f"Surv(time, event) ~ {terms}", data, engine=engine)
    expected = MRLRegression(data["time"], data[["age", "sex"]], data["event"], strata=data["both"])
    assert len(found.strata) == 6
    assert_same_fit(found, expected.fit())
    assert_same_predictions(found, expected.fit(), data[::200], [0], 300)


def test_a_dot_leaves_the_strata_out(result):
    assert_same_fit(fit("Surv(time, event) ~ . + strata(site)"), result)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("age * strata(site)", "term of its own"),
        ("age + I(strata(site))", "term of its own"),
        ("age + strata()", "term of its own"),
        ("age + site + strata(site)", r"Constant within each stratum: 'site\[T.south\]'"),
        ("age + strata(sit)", "Did you mean 'site'"),
        ("dose + strata(age > age.median())", "depends on the other rows"),
        ("age + strata(time)", "Too few events|Constant"),
    ],
)
def test_strata_that_are_refused(terms, message):
    data = DATA.assign(time=DATA["time"] + DATA.index / 1000)
    with pytest.raises(InputError, match=message):
        fit(f"Surv(time, event) ~ {terms}", data)


def test_unseen_and_missing_strata(result):
    with pytest.raises(InputError, match="'site' has a stratum that the fit never saw: 'east'"):
        result.predict(NEW.assign(site="east"))
    with pytest.raises(InputError, match="Pass stratum= as one of 'north'"):
        result.predict(index=60)
    found = result.predict(NEW.assign(site=["north", None, "west"]), tau=300)
    assert list(found[0].isna()) == [False, True, False]
    assert fit(data=DATA.assign(site=DATA["site"].mask(DATA.index < 7))).n_dropped == 7


def test_a_row_has_one_prediction_however_it_is_asked(result):
    rows, asked = DATA[::150], {"times": [0, 40], "tau": 300}
    expected = result.predict(**asked)[::150]
    assert_allclose(result.predict(rows, **asked), expected)
    assert_allclose(result.predict(rows.iloc[3], **asked), expected[3:4])
    by_index = result.predict(index=result.transform(rows), stratum=rows["site"], **asked)
    assert_allclose(by_index, expected)


@pytest.mark.filterwarnings("ignore::mrlreg.ExtrapolationWarning")
@pytest.mark.parametrize("method", ["fit", "fit_regularized"])
@pytest.mark.parametrize("size", [300, 6])
def test_saving(method, size):
    data = DATA.assign(site=DATA.index // size, family=DATA.index // 2)
    result = getattr(MRLRegression.from_formula(FORMULA, data, groups="family"), method)()
    assert_same_predictions(round_trip(result), result, data[::150], [0], 300, rtol=1e-10)
    if size > 6:
        assert_same_predictions(round_trip(result, True), result, data[::150], [0], 300, 1e-10)
    else:
        with pytest.raises(InputError, match="would show the rows"):
            round_trip(result, remove_data=True)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mrlreg.ExtrapolationWarning")
@pytest.mark.parametrize("method", ["fit", "fit_regularized"])
@pytest.mark.parametrize("size", [2, 5])
def test_many_small_strata_that_confound(method, size):
    rng = np.random.default_rng(size)
    n, level = 2000, rng.standard_normal(2000 // size).repeat(size)
    x, z = rng.standard_normal(n), level + rng.standard_normal(n)
    time = rng.exponential(np.exp(-0.8 * x + 0.4 * z - level))
    data = pd.DataFrame({"time": time, "x": x, "z": z, "set": np.arange(n) // size})
    result = getattr(MRLRegression.from_formula("Surv(time) ~ x + z + strata(set)", data), method)()
    assert result.converged
    assert result.basis.iloc[1, 0] / result.basis.iloc[0, 0] == pytest.approx(-0.5, abs=0.15)
    if method == "fit_regularized":
        # Events that share a bin of time flatten the effects a little.
        assert 0.55 < result.params["x"] < 0.9
    assert np.isfinite(result.get_prediction(data[:20], tau=1).conf_int()).all()


def test_diagnostics(result):
    pooled = fit("Surv(time, event) ~ age + dose + sex")
    assert result.concordance(tau=500) > pooled.concordance(tau=500) + 0.05
    assert result.concordance(DATA, tau=500) == result.concordance(tau=500)
    by_site = result.resid_martingale.groupby(DATA["site"]).mean()
    assert_allclose(by_site, 0, atol=0.03)
    table = result.calibration(tau=500)
    assert_allclose(table["predicted"], table["observed"], rtol=0.1)
    assert result.test_proportional_hazards()["pvalue"] > 0.01
    scores = [mrlreg.cross_validate(each.model, 3)["explained"][0] for each in (result, pooled)]
    assert scores[0] > scores[1] + 0.15


def test_marginal_effects_average_the_strata(result):
    effect = result.get_margeff(tau=400, change={"age": (50, 70)})
    young, old = (result.predict(DATA.assign(age=age), tau=400)[0].mean() for age in (50, 70))
    assert effect.margeff.item() == pytest.approx(old - young, rel=1e-6)
    assert 0.05 < effect.margeff_se.item() / (young - old) < 0.15


@pytest.mark.filterwarnings("ignore::mrlreg.MRLWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"n_indices": 2},
        {"sample_weights": 1 + DATA.index % 2},
        {"groups": "site"},
        {"groups": DATA.index // 4},
    ],
)
def test_other_designs(options):
    data = DATA.assign(entry=DATA["time"] * (DATA.index % 3) / 4)
    formula = "Surv(entry, time, event) ~ age + dose + sex + strata(site)"
    other = fit(formula, data, **options)
    assert_allclose(other.predict(NEW, tau=400), fit(formula, data).predict(NEW, tau=400), 0.1)
    assert np.isfinite(other.get_prediction(NEW, [0, 50], tau=400).conf_int(0.05, True)).all()


def test_frequency_weights_are_repeated_rows():
    frequency = 1 + DATA.index % 2
    weighted, repeated = (
        fit(freq_weights=frequency),
        fit(data=DATA.loc[DATA.index.repeat(frequency)]),
    )
    assert_same_fit(weighted, repeated, rtol=1e-4)
    assert_same_predictions(weighted, repeated, NEW, [0], 400, rtol=1e-4)


def test_plots(result):
    for figure in (plots.plot_mrl(result, window=100), plots.plot_mrl_by_index(result, tau=400)):
        texts = [text.get_text() for text in figure.axes[0].get_legend().get_texts()]
        assert [text.split(",")[0] for text in texts] == list(SITES)
    assert plots.plot_contour(result, stratum="west", window=100).axes[0].collections
    with pytest.raises(InputError, match="Pass stratum="):
        plots.plot_contour(result)
    pyplot.close("all")


def test_what_has_no_strata(result):
    with pytest.raises(InputError, match="no strata"):
        result.model.fit(curve="local")
    with pytest.raises(InputError, match="no strata"):
        result.derivatives(NEW)
    with pytest.raises(InputError, match=r"written as strata\(x\)"):
        MRLRegression.from_formula("Surv(time) ~ age", DATA, strata="site")
    with pytest.raises(InputError, match="MRLRegression and CompetingMRL have strata"):
        mrlreg.AdditiveMRL.from_formula(FORMULA, DATA)
