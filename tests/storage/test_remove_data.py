"""Fits that can be shared."""

import io

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import mrlreg
from mrlreg import InputError, MRLRegression

from ..helpers import FORMULA, clinic, round_trip

FITS = {
    "index": lambda data: MRLRegression.from_formula(FORMULA, data).fit(),
    "clustered": lambda data: MRLRegression.from_formula(FORMULA, data, groups="family").fit(),
    "lasso": lambda data: MRLRegression.from_formula(FORMULA, data).fit_regularized(L1_wt=1),
    "marginal": lambda data: MRLRegression.from_formula("Surv(time, event) ~ 1", data).fit(),
    "proportional": lambda data: mrlreg.ProportionalMRL.from_formula(FORMULA, data).fit(),
    "additive": lambda data: mrlreg.AdditiveMRL.from_formula(FORMULA, data).fit(),
}
each_fit = pytest.mark.parametrize("fit", FITS.values(), ids=list(FITS))


def patients(n):
    data, rng = clinic(n), np.random.default_rng(1)
    data = data.assign(time=data["time"] + rng.random(n), age=data["age"] + rng.random(n))
    data = data.assign(family=[f"family-{k // 2}" for k in range(n)])
    return data.set_axis([f"patient-{k}" for k in range(n)])


def shared_bytes(result):
    file = io.BytesIO()
    result.save(file, remove_data=True)
    return file.getvalue()


DATA = patients(300)


@each_fit
@pytest.mark.parametrize("n", [300, 6000])
def test_it_summarises_and_predicts_within_one_percent(fit, n):
    result = fit(patients(n))
    shared = round_trip(round_trip(result, remove_data=True))
    if result.n_indices:
        assert str(shared.summary()) == str(result.summary())
    else:
        assert_allclose(*(f.summary().tables[0].astype(float) for f in (shared, result)), rtol=0.01)
    for asked in ({"tau": 800}, {"window": 300}, {"which": "survival"}, {"which": "quantile"}):
        frames = (
            f.get_prediction(DATA[:5], [50, 200], **asked).summary_frame() for f in (shared, result)
        )
        assert_allclose(*(f[["mean", "mean_ci_lower", "mean_ci_upper"]] for f in frames), rtol=0.01)


@each_fit
def test_no_label_or_covariate_value_is_in_the_file(fit):
    content = shared_bytes(fit(DATA))
    assert b"patient-" not in content and b"family-" not in content
    assert not any(age.tobytes() in content for age in DATA["age"].to_numpy())


def test_that_search_would_find_the_rows_of_a_full_file():
    FITS["index"](DATA).save(file := io.BytesIO())
    assert all(age.tobytes() in file.getvalue() for age in DATA["age"].to_numpy())
    content = shared_bytes(FITS["index"](DATA))
    assert sum(time.tobytes() in content for time in DATA["time"].to_numpy()) == 1


@pytest.mark.slow
@each_fit
def test_the_file_does_not_grow_with_the_sample(fit):
    small, large = (len(shared_bytes(fit(patients(n)))) for n in (4000, 20_000))
    assert large < 1.1 * small


@pytest.mark.parametrize("engine", ["formulaic", "patsy"])
@pytest.mark.parametrize(
    "terms",
    [
        "center(age) + standardize(dose):sex",
        "bs(age, df=4) + dose",
        "age + C(dose // 5) + I(dose == 3)",
        "age + gap.fillna(0) + gap.isna() + C(sex, Treatment('male'))",
    ],
)
def test_transforms_and_levels_are_kept(engine, terms):
    data = DATA.assign(gap=DATA["dose"].where(np.arange(300) % 9 > 0))
    result = mrlreg.ProportionalMRL.from_formula(
        f"Surv(time, event) ~ {terms}", data, engine=engine
    ).fit()
    assert_allclose(round_trip(result, remove_data=True).transform(data), result.transform())


def test_what_needs_the_rows_refuses_and_the_rest_works(model):
    result = model.from_formula(FORMULA, DATA).fit()
    shared = round_trip(result, remove_data=True)
    needs_rows = [
        *(getattr(shared, name) for name in ("predict", "transform", "get_margeff", "concordance")),
        shared.test_proportional_hazards,
        shared.martingale_residuals,
        shared.model.fit,
        lambda: mrlreg.cross_validate(shared.model),
    ]
    for call in needs_rows:
        with pytest.raises(InputError, match="needs the training rows"):
            call()
    assert_allclose(shared.test_terms(), result.test_terms())
    assert shared.concordance(DATA, tau=800) == pytest.approx(result.concordance(tau=800))
    assert not mrlreg.compare(shared, result, DATA, tau=800).out_of_range.any()
    lines = (mrlreg.plots.plot_mrl(f, window=300).axes[0].lines[0] for f in (shared, result))
    assert_allclose(*(line.get_xydata() for line in lines), rtol=0.01)
    pyplot.close("all")


def test_remove_data_changes_the_result_and_saving_does_not():
    model = MRLRegression.from_formula(FORMULA, DATA, n_indices=3)
    result = model.fit()
    tests, life = result.test_terms(), result.predict(DATA[:3], tau=800)
    shared_bytes(result)
    assert len(result.transform()) == 300
    result.remove_data()
    assert result.model.endog is None and len(model.endog) == 300
    assert_allclose(result.test_terms(), tests)
    assert_allclose(result.predict(DATA[:3], tau=800), life)


def test_fits_that_cannot_do_without_rows_say_so(tmp_path):
    def rank(x):
        return np.searchsorted(np.sort(DATA["age"]), x)

    cases = {
        "curve='smooth'": MRLRegression.from_formula(FORMULA, DATA).fit(curve="local"),
        "Kaplan-Meier": MRLRegression.from_formula(
            "Surv(time, event) ~ 1", DATA, groups="family"
        ).fit(),
        "'rank', which holds a table": MRLRegression.from_formula(
            "Surv(time, event) ~ rank(age)", DATA
        ).fit(),
    }
    for cause, result in cases.items():
        with pytest.raises(InputError, match=cause):
            result.save(tmp_path / "fit.mrl", remove_data=True)
    assert not list(tmp_path.iterdir())
