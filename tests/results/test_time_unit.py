"""The unit of time is stated once, and every report uses it."""

import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import mrlreg
from mrlreg import InputError, MRLRegression, plots

from ..helpers import FORMULA, clinic, round_trip

DATA = clinic()
TRIAL = "Surv(time, event) ~ age"


@pytest.fixture(scope="module")
def fit():
    return MRLRegression.from_formula(FORMULA, DATA, unit="days").fit()


def labels(figure):
    """Return the words on a figure's first axes, each label on one line."""
    ax = figure.axes[0]
    pyplot.close(figure)
    texts = ax.get_xlabel(), ax.get_ylabel(), *(x.get_text() for x in ax.get_yticklabels())
    return [" ".join(text.split()) for text in texts]


def test_every_model_takes_a_unit_that_changes_no_number(model):
    plain, stated = (model.from_formula(FORMULA, DATA, **x).fit() for x in ({}, {"unit": "Day"}))
    assert plain.summary_frame().equals(stated.summary_frame())
    for each in (stated, round_trip(stated)):
        summary = each.summary(tau=600)
        assert summary.facts["Horizon (tau)"] == "600 days"
        assert "up to 600, in days" in str(summary)


def test_arrays_and_the_other_designs_take_a_unit():
    why = DATA.assign(why=DATA["event"] * (1 + DATA.index % 2), id=DATA.index, start=0.0)
    made = [
        MRLRegression(DATA["time"], DATA[["age"]], DATA["event"], unit="weeks").fit(),
        mrlreg.RestrictedMRL.from_formula(TRIAL, DATA, tau=600, unit="weeks").fit(),
        mrlreg.CompetingMRL.from_formula("Surv(time, why) ~ age", why, unit="weeks").fit(),
        mrlreg.LandmarkMRL.from_formula(
            "Surv(start, time, event) ~ age", why, id="id", window=300, unit="weeks"
        ).fit(),
        mrlreg.compare_groups("Surv(time, event) ~ sex", DATA, unit="weeks"),
    ]
    assert all("in weeks" in " ".join(str(each.summary()).split()) for each in made)


def test_a_column_that_is_named_for_a_unit_tells_it():
    data = DATA.eval("years = time / 365.25")
    fit = MRLRegression.from_formula("Surv(years, event) ~ age", data).fit()
    assert fit.summary(tau=1).facts["Horizon (tau)"] == "1 year"


def test_axes_have_the_unit(fit):
    found = labels(plots.plot_mrl(fit, DATA[:1], window=300))
    assert found[:2] == ["Time survived (days)", "Remaining life (days) in the next 300 days"]
    assert labels(plots.plot_mrl(fit, DATA[:1], which="hazard"))[1] == "Hazard per day"
    found = labels(plots.plot_effects(fit, tau=600))
    assert found[0] == "Life gained (days) up to 600 days, with 95% interval"
    assert labels(plots.plot_terms(fit, "age", tau=600))[1].endswith("(days) up to 600 days")
    found = labels(plots.plot_calibration(fit, tau=600))
    assert found[0].endswith("remaining life (days) up to 600 days")
    found = labels(plots.plot_nomogram(fit, times=0, tau=600))
    assert found[-1] == "Remaining life (days) from 0 up to 600 days"


def test_an_average_effect_keeps_its_unit_and_names_its_contrasts():
    arms = DATA.assign(arm=["control", "a", "b"] * 80)
    effect = round_trip(
        mrlreg.average_effect(TRIAL, arms, "arm", 600, control="control", unit="days")
    )
    assert effect.summary().facts["Horizon (tau)"] == "600 days"
    x, _, *rows = labels(plots.plot_average_effect(effect))
    assert x.startswith("Life gained (days) up to 600 days")
    assert rows == ["arm: a vs control", "arm: b vs control"]
    assert "(days)" not in labels(plots.plot_average_effect(effect, which="ratio"))[0]


def test_a_calculator_and_a_shared_file_have_the_unit(fit, tmp_path):
    fit.save(tmp_path / "fit.mrl", remove_data=True)
    mrlreg.load(tmp_path / "fit.mrl").save_calculator(tmp_path / "page.html", window=300)
    assert "for the next 300 days" in (tmp_path / "page.html").read_text("utf-8")


def test_a_life_table_takes_the_models_unit_and_no_other():
    data, table = mrlreg.datasets.load("mgus2"), mrlreg.LifeTable.us()
    plain, stated = (
        MRLRegression.from_formula("Surv(futime, death) ~ age", data, **options).fit()
        for options in ({}, {"unit": "months"})
    )
    expected = plain.extrapolate(table, data, year="dxyr", unit="months").predict(data[:3])
    assert_allclose(stated.extrapolate(table, data, year="dxyr").predict(data[:3]), expected)
    with pytest.raises(InputError, match="are in months, not years"):
        stated.extrapolate(table, data, year="dxyr", unit="years")


def test_fits_in_different_units_are_neither_compared_nor_pooled(fit):
    other = MRLRegression.from_formula(FORMULA, DATA, unit="weeks").fit()
    with pytest.raises(InputError, match="in days and the other in weeks"):
        mrlreg.compare(fit, other, DATA[:1])
    for pair in ([fit, other], [each.get_margeff() for each in (fit, other)]):
        with pytest.raises(InputError, match="differ in unit"):
            mrlreg.pool(pair)


@pytest.mark.parametrize("unit", [365.25, "", ["days"]])
def test_a_unit_is_a_name(unit):
    with pytest.raises(InputError, match="must name the unit"):
        MRLRegression.from_formula(FORMULA, DATA, unit=unit)


def test_durations_are_days_whatever_is_stated():
    data = DATA.assign(time=pd.to_timedelta(DATA["time"], unit="D"))
    with pytest.raises(InputError, match="converts nothing"):
        MRLRegression.from_formula(FORMULA, data, unit="years")


def test_params_is_the_name_of_any_models_own_coefficients(model):
    fit = model.from_formula(FORMULA, DATA).fit()
    assert_allclose(fit.summary_frame("params")["estimate"], fit.params)
    assert fit.summary_frame("params").equals(fit.summary_frame("ratio"))
    assert str(fit.summary(scale="params")) == str(fit.summary(scale="ratio"))
    assert str(mrlreg.summary_col([fit], "params")) == str(mrlreg.summary_col([fit], "ratio"))
    pairs = [fit.t_test_pairwise("sex", scale=x).result_frame for x in ("params", "ratio")]
    assert pairs[0].equals(pairs[1])


def test_a_unit_stays_text(tmp_path):
    unit = r"<i>$\km$"
    fit = MRLRegression.from_formula(FORMULA, DATA, unit=unit).fit()
    fit.save_calculator(tmp_path / "page.html")
    for html in (fit.summary().as_html(), (tmp_path / "page.html").read_text("utf-8")):
        assert "<i>$" not in html and "km" in html
    # An unknown command in mathematics would fail when it is drawn.
    for figure in (plots.plot_mrl_by_index(fit), plots.plot_benefit_contour(fit, fit, DATA)):
        figure.canvas.draw()
        assert "km" in figure.axes[0].get_title() + figure.axes[0].get_ylabel()
        pyplot.close(figure)
