"""What statsmodels' users and tools expect of a model and a result."""

import inspect
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.imputation import mice

import mrlreg
from mrlreg import InputError, MRLRegression, ProportionalMRL

from ..helpers import FORMULA, clinic, round_trip

DATA = clinic(400).assign(site=lambda d: np.array(["a", "b", "c"])[d.index % 3])
VETERAN = mrlreg.datasets.load("veteran")


def index_model(terms, **options):
    return MRLRegression.from_formula(f"Surv(time, event) ~ {terms}", DATA, **options)


FITS = {
    "one index": lambda: index_model("age + dose + site").fit(),
    "two indices": lambda: index_model("age + dose + site", n_indices=2).fit(),
    "one coefficient": lambda: index_model("age + dose").fit(),
    "no coefficient": lambda: index_model("age").fit(),
    "no covariate": lambda: index_model("1").fit(),
    "no covariance": lambda: index_model("age + site").fit(cov_type="none"),
    "penalised": lambda: index_model("age + site").fit_regularized(),
    "no rows": lambda: round_trip(index_model("age + site").fit(), remove_data=True),
    "classical": lambda: ProportionalMRL.from_formula("Surv(time, event) ~ age + site", DATA).fit(),
}
ALWAYS_REFUSED = {"estimating equation": "llf", "Coefficients alone": "model.predict"}
TESTS, NO_FACTOR = "f_test t_test wald_test", {"not a factor term": "t_test_pairwise"}
# For each fit, the members that refuse, by the reason that they give.
REFUSED = {
    "two indices": {"of one index": "t_test_pairwise"},
    "one coefficient": NO_FACTOR,
    "no coefficient": NO_FACTOR | {"no free coefficient": TESTS},
    "no covariate": NO_FACTOR
    | {
        "no free coefficient": TESTS,
        "no covariates": "test_proportional_hazards model.fit_regularized model.select_dimension",
    },
    "no covariance": {"cov_type='none'": "f_test wald_test"},
    "penalised": {
        "no standard errors": f"{TESTS} bse conf_int cov_params normalized_cov_params pvalues "
        "t_test_pairwise test_terms tvalues wald_test_terms",
        "those of MRLRegression": "test_assumptions",
    },
    "classical": {"those of MRLRegression": "test_assumptions"},
    "no rows": {
        "needs the training rows": "calibration concordance derivatives get_average get_margeff "
        "get_prediction martingale_residuals predict resid_martingale score_summary set_aside "
        "test_dimension test_proportional_hazards transform model.exog model.fit "
        "model.fit_regularized model.select_dimension"
    },
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", FITS)
def test_every_member_works_but_those_that_must_refuse(kind):
    result = FITS[kind]()
    needs = {"r_matrix": np.eye(len(result.params)), "term_name": "site", "covariate": "age"}
    calls, refused = 0, {}
    for prefix, owner in (("", result), ("model.", result.model)):
        for name in sorted(set(dir(owner)) - {"remove_data", "test_dependence", "validate"}):
            try:
                member = None if name.startswith("_") else getattr(owner, name)
                if inspect.ismethod(member):
                    parameters = inspect.signature(member).parameters.values()
                    named = [p for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD]
                    required = [p.name for p in named if p.default is p.empty]
                    if set(required) <= set(needs):
                        calls += 1
                        member(*map(needs.get, required))
            except InputError as error:
                refused[prefix + name] = str(error)
    reasons = (ALWAYS_REFUSED | REFUSED.get(kind, {})).items()
    expected = {name: reason for reason, names in reasons for name in names.split()}
    assert set(refused) == set(expected)
    assert [name for name, reason in expected.items() if reason not in refused[name]] == []
    assert calls >= 18
    assert result.model.exog_names == list(result.params.index)
    table = mrlreg.summary_col([result, FITS["classical"]()], info_dict={"ll": lambda r: r.llf})
    assert set(result.params.index) <= set(table.tables[0].index)
    assert "\0" not in table.as_text()


def test_the_unfitted_model_names_the_columns_of_its_design():
    model = index_model("age + dose")
    assert model.fit().model.exog_names == ["dose"]
    assert model.exog_names == ["age", "dose"]


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ("age = 0 = dos", "'age' is the reference"),
        ("dos = 0", "'dose'"),
        ([1, 2, 3], "one column for"),
    ],
)
def test_hypotheses_that_cannot_be_read(asked, message):
    result = FITS["one coefficient"]()
    for test in (result.t_test, result.f_test, result.wald_test):
        with pytest.raises(InputError, match=message):
            test(asked)


def test_exog_is_the_new_data(model):
    result = model.from_formula(FORMULA, DATA).fit()
    assert_allclose(result.predict(exog=DATA[:3]), result.predict(DATA[:3]))
    assert len(result.get_prediction(exog=DATA[:3]).summary_frame()) == 3
    assert result.cov_params(column="dose") == pytest.approx(result.bse["dose"] ** 2)
    with pytest.raises(InputError, match="only one"):
        result.predict(DATA, exog=DATA)


@pytest.mark.parametrize("engine", ["formulaic", "patsy"])
@pytest.mark.parametrize("term", ["celltype", "C(celltype, Sum)"])
def test_each_pair_is_the_coefficient_of_a_fit_with_that_base(model, engine, term):
    def fit(term):
        return model.from_formula(
            f"Surv(time, status) ~ karno + {term}", VETERAN, engine=engine
        ).fit()

    pairs = fit(term).t_test_pairwise(term, method="bonferroni").result_frame
    rebased = fit("C(celltype, Treatment('large'))")
    row, limits = pairs.loc["squamous-large"], rebased.conf_int(method="fieller")
    expected = [rebased.params.iloc[-1], rebased.bse.iloc[-1], *limits.iloc[-1]]
    assert_allclose(row.iloc[[0, 1, 4, 5]].astype(float), expected, rtol=2e-3)
    assert_allclose(pairs["pvalue-bonferroni"], np.minimum(6 * pairs["P>|z|"], 1))


@pytest.mark.filterwarnings("ignore::mrlreg.WeakReferenceWarning")
def test_pairs_that_hold_the_reference():
    formula = "Surv(time, status) ~ celltype + karno"
    result = MRLRegression.from_formula(formula, VETERAN).fit()
    pairs = result.t_test_pairwise("celltype", factor_labels="ALSQ").result_frame
    assert pairs.loc["L-A", "coef"] == 1
    assert pairs.loc["Q-L", "coef"] == pytest.approx(result.params["celltype[T.squamous]"] - 1)
    assert pairs.notna().all(axis=None)
    with pytest.raises(InputError, match="Its factors are 'celltype'"):
        result.t_test_pairwise("karno")


@pytest.mark.filterwarnings("ignore:::statsmodels", "ignore:::pandas")
@pytest.mark.filterwarnings("ignore::mrlreg.WeakReferenceWarning")
def test_statsmodels_mice_labels_and_pools_as_pool_does(model):
    data = DATA[["time", "event", "age", "dose"]].assign(male=DATA["sex"] == "male").astype(float)
    imputer = mice.MICEData(data.assign(dose=data["dose"].where(data.index % 5 > 0)))
    run = mice.MICE("Surv(time, event) ~ age + dose + male", model, imputer, n_skip=0)
    theirs, ours = run.fit(1, 3), mrlreg.pool(run.results_list)
    table = theirs.summary().tables[1]
    assert list(table.index) == list(ours.params.index)
    assert_allclose(
        table[["Coef.", "Std.Err.", "FMI"]].T, [ours.params, ours.bse, ours.frac_miss_info]
    )


def test_pooling_one_coefficient_by_hand():
    fits = [
        MRLRegression.from_formula("Surv(time, event) ~ age + dose", clinic(600, k)).fit()
        for k in (0, 1)
    ]
    (a, b), within = (fit.params["dose"] for fit in fits), np.mean([f.bse**2 for f in fits])
    between, pooled = 1.5 * (a - b) ** 2 / 2, mrlreg.pool(fits)
    assert pooled.params["dose"] == pytest.approx((a + b) / 2)
    assert pooled.bse["dose"] ** 2 == pytest.approx(within + between)
    complete = fits[0].n_events - 2
    observed = (complete + 1) / (complete + 3) * complete * within / (within + between)
    assert 1 / pooled.df["dose"] == pytest.approx((1 + within / between) ** -2 + 1 / observed)
    assert "ratios to age" in pooled.summary().as_text()
    assert "dose" in mrlreg.summary_col([pooled, fits[0]], stars=True).as_text()
    copies = mrlreg.pool([fits[0]] * 3)
    assert_allclose(copies.bse, fits[0].bse)
    assert_allclose(copies.df, (complete + 1) / (complete + 3) * complete)


@pytest.mark.parametrize(
    ("kinds", "message"),
    [
        (["one index"], "at least two"),
        (["one index", "one coefficient"], "differ in coefficients"),
        (["penalised"] * 2, "penalised fit has no standard errors"),
    ],
)
def test_what_cannot_be_pooled(kinds, message):
    with pytest.raises(InputError, match=message):
        mrlreg.pool(FITS[kind]() for kind in kinds)


def test_a_stated_change_is_the_difference_of_mean_predictions(model):
    result = model.from_formula("Surv(time, event) ~ age + np.log1p(dose) + sex", DATA).fit()

    def life(**values):
        return result.predict(DATA.assign(**values), tau=500).mean().item()

    effects = result.get_margeff(tau=500, change={"dose": (1, 9), "sex": ("male", "female")})
    assert list(effects.margeff.index) == ["dose: 1 to 9", "sex: male to female"]
    expected = [life(dose=9) - life(dose=1), life(sex="female") - life(sex="male")]
    assert_allclose(effects.margeff, expected, rtol=2e-3)
    quartiles = result.get_margeff(tau=500, change="quartiles").margeff
    low, high = np.quantile(DATA["dose"], [0.25, 0.75], method="inverted_cdf")
    assert quartiles[f"dose: {low} to {high}"] == pytest.approx(
        life(dose=high) - life(dose=low), 2e-3
    )
    assert quartiles["sex[T.male]"] == pytest.approx(-effects.margeff.iloc[1])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("iqr", "'quartiles'"),
        ({"dos": (1, 2)}, "Did you mean 'dose'"),
        ({"dose": 5}, "two values"),
        ({"site": ("a", "z")}, "never saw: 'z'"),
    ],
)
def test_changes_that_cannot_be_read(change, message):
    with pytest.raises(InputError, match=message):
        FITS["one index"]().get_margeff(change=change)


def test_a_change_beyond_the_data_is_flagged():
    with pytest.warns(mrlreg.ExtrapolationWarning, match="leaves its range in the data, 0 to 19"):
        FITS["one index"]().get_margeff(change={"dose": (0, 21)})


@pytest.mark.filterwarnings("ignore::mrlreg.MRLWarning")
@pytest.mark.parametrize(
    "name", ["index", "shared_competing", "restricted", "horizons", "weibull_tail"]
)
def test_hasattr_and_getmembers_answer(name):
    result = mrlreg.load(Path(__file__).parents[1] / "fixtures" / "format10" / f"{name}.mrl")
    assert "summary" in dict(inspect.getmembers(result)) and not hasattr(result, "llf")
    assert inspect.getmembers(getattr(result, "model", result))
