"""The hazard scale is Cox's model. R's values come from tests/reference/cox.R."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mrlreg
from mrlreg import CompetingMRL, MRLRegression, datasets

from ..helpers import FORMULA, clinic, reference, round_trip

pytestmark = pytest.mark.filterwarnings("ignore:The most extreme value of '(kappa|lambda|nodes)'")
FIXTURES = Path(__file__).parent.parent / "fixtures"
TERMS = "rx + nodes + age"
TIED, LATE = f"Surv(years, status) ~ {TERMS}", f"Surv(entry, time, status) ~ {TERMS} + strata(sex)"


def deaths():
    data = datasets.load("colon").dropna(subset="nodes")
    k = np.arange(len(data))
    data = data.assign(
        years=np.ceil(data["time"] / 365), entry=np.floor(data["time"] * (k % 3) / 5)
    )
    return data.assign(site=k // 4, w=1 + k % 5 / 2, count=1 + k % 3)


def assert_is_rs(frame, name):
    expected = reference("cox").query("fit == @name")
    assert_allclose(frame[["estimate", "se"]], expected[["estimate", "se"]], rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "formula", "options"),
    [
        ("plain", f"Surv(time, status) ~ {TERMS}", {}),
        ("plain", f"Surv(time, status) ~ {TERMS}", {"n_indices": 2, "reference": "auto"}),
        ("tied", TIED, {}),
        ("strata", f"{TIED} + strata(extent, sex)", {}),
        ("entry", LATE, {}),
        ("clusters", TIED, {"groups": "site"}),
        ("weights", TIED, {"sample_weights": "w"}),
        ("counts", TIED, {"freq_weights": "count"}),
        ("everything", LATE, {"sample_weights": "w", "groups": "site"}),
    ],
)
def test_coefficients_and_errors_are_those_of_coxph(name, formula, options):
    result = MRLRegression.from_formula(formula, deaths(), **options).fit()
    assert_is_rs(result.summary_frame("hazard"), name)


def test_so_are_those_beside_a_penalised_fit_and_in_a_shared_file():
    result = MRLRegression.from_formula(TIED, deaths()).fit_regularized()
    assert_is_rs(round_trip(result, remove_data=True).summary_frame("hazard"), "tied")
    assert "Cox's model has no penalty." in result.summary(scale="hazard").notes


@pytest.mark.parametrize(
    ("name", "terms"), [("skewed", "kappa + lambda"), ("rare", "I(age >= 90)")]
)
def test_a_skewed_column_and_a_rare_strong_flag(name, terms):
    result = MRLRegression.from_formula(
        f"Surv(futime, death) ~ {terms}", datasets.load("flchain")
    ).fit()
    assert_is_rs(frame := result.summary_frame("hazard"), name)
    shown = result.summary().tables[1]["Cox HR"].astype(float)
    assert_allclose(shown, np.exp(frame["estimate"]), rtol=1e-3)


@pytest.mark.filterwarnings("ignore:For the cause 1. The data show no covariate effect")
def test_each_cause_has_its_own_and_they_are_its_params():
    data = datasets.load("mgus2").eval("why = pstat + 2 * death * (1 - pstat)")
    result = CompetingMRL.from_formula("Surv(ptime, why) ~ age + sex", data).fit()
    assert_is_rs(frame := result.summary_frame("hazard"), "causes")
    assert_allclose(np.c_[result.params, result.bse, result.pvalues], frame.iloc[:, [0, 1, 4]])


def test_two_rare_harmful_flags_get_one_sign():
    rng = np.random.default_rng(0)
    cell = rng.choice(4, 20_000, p=[0.91, 0.05, 0.018, 0.022])
    life = rng.exponential(1 / (0.025 * np.array([1, 4.5, 20, 24])[cell]))
    result = MRLRegression(np.minimum(life, 1), np.c_[cell % 2, cell // 2], life < 1).fit()
    assert result.params.item() > 0 and (result.summary_frame("hazard")["ci_lower"] > 0).all()


def test_an_infinite_coefficient_is_named_in_words():
    data = clinic().assign(event=lambda d: d["event"] * (d["sex"] == "male"))
    with pytest.warns(mrlreg.IdentificationWarning, match="no events"):
        result = MRLRegression.from_formula(FORMULA, data).fit()
    with pytest.warns(mrlreg.IdentificationWarning, match=r"'sex\[T.male\]' is infinite"):
        frame = result.summary_frame("hazard")
    assert frame["estimate"].iloc[2] == np.inf and np.isfinite(frame[:2]).all(axis=None)
    for fit in (result, mrlreg.pool([result] * 2)):
        for summary in (fit.summary(), fit.summary(scale="hazard")):
            assert "infinite" in list(summary.tables[1].iloc[2])
            assert "is infinite" in " ".join(summary.notes)
            assert not {"inf", "-inf", "nan"} & set(str(summary).split())


def test_an_old_file_gets_coxs_model_from_its_rows():
    old = mrlreg.load(FIXTURES / "format8" / "index.mrl")
    assert_allclose(old.summary_frame("hazard"), old.model.fit().summary_frame("hazard"))
    assert old.summary_frame().attrs["corrected"]


def test_an_old_file_without_rows_says_what_its_numbers_are():
    old = round_trip(mrlreg.load(FIXTURES / "format8" / "shared_index.mrl"))
    with pytest.warns(mrlreg.DataWarning, match="only a multiple of the index"):
        frame = old.summary_frame("hazard")
    # As release 0.2.0 gave them.
    assert_allclose(frame.iloc[0, :2], [0.03549083, 0.0075796], rtol=1e-5)
    assert "only a multiple of the index" in " ".join(old.summary(scale="hazard").notes)
    summary = old.summary()
    assert "Cox HR" not in summary.tables[1] and "no hazard ratios" in " ".join(summary.notes)
    assert summary.tables[0].attrs["caption"].endswith("They rest on the model")


@pytest.mark.parametrize("scale", ["hazard", "time"])
def test_tables_of_fits_and_of_pairs_take_a_scale(scale):
    fits = [
        MRLRegression.from_formula(f"Surv(time, status) ~ {terms}", deaths()).fit()
        for terms in ("rx", TERMS)
    ]
    asked = {"scale": scale, "tau": 1825 if scale == "time" else None}
    frames = [fit.summary_frame(**asked) for fit in fits]
    table = mrlreg.summary_col(fits, **asked).tables[0]
    assert list(table.loc["rx[T.Lev+5FU]"]) == [f"{x['estimate'].iloc[1]:.4f}" for x in frames]
    pairs = fits[1].t_test_pairwise("rx", **asked).result_frame
    assert_allclose(pairs[["coef", "std err"]][:2], frames[1][["estimate", "se"]][:2])
    rebased = TIED.replace("years", "time").replace("rx", "C(rx, Treatment('Lev'))")
    other = MRLRegression.from_formula(rebased, deaths()).fit().summary_frame(**asked).iloc[1]
    assert_allclose(pairs.loc["Lev+5FU-Lev", "coef"], other["estimate"], rtol=1e-4)
    assert_allclose(pairs.loc["Lev+5FU-Lev", "std err"], other["se"], rtol=0.03)


def test_effects_side_by_side_share_a_horizon():
    fits = [MRLRegression.from_formula(FORMULA, x).fit() for x in (clinic(), clinic(seed=1))]
    horizons = [fit.summary_frame().attrs["tau"] for fit in fits]
    assert horizons[0] != horizons[1]
    assert str(mrlreg.summary_col(fits, scale="time")).count(f"up to {min(horizons):g}.") == 2
    with pytest.raises(mrlreg.InputError, match="scale must be"):
        mrlreg.summary_col(fits, scale="odds")
