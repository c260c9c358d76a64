"""Plots, in which users' text must stay text."""

import numpy as np
import pytest
from matplotlib import pyplot

import mrlreg
from mrlreg import plots, simulation

from ..helpers import FORMULA, NAME, clinic


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def test_names_stay_text_in_plots(hostile):
    result, data = hostile
    figure = plots.plot_coefficients(result)
    figure.canvas.draw()
    assert NAME.replace("$", r"\$") in [
        label.get_text() for label in figure.axes[0].get_yticklabels()
    ]
    figure = plots.plot_mrl(result, data[:2].set_axis(["_first", NAME]))
    figure.canvas.draw()
    assert figure.axes[0].get_legend().get_texts()[0].get_text() == "_first"


def test_curves_show_the_predictions(cox_fit, cox_data):
    line = plots.plot_mrl(cox_fit, cox_data[:1], [0, 0.1, 0.2], tau=1).axes[0].lines[0]
    np.testing.assert_allclose(
        line.get_ydata(), cox_fit.predict(cox_data[:1], [0, 0.1, 0.2], tau=1).iloc[0]
    )


def test_regions_without_data_are_masked(cox_fit):
    life = plots.plot_mrl_by_index(cox_fit, times=1.5).axes[0].lines[0].get_ydata()
    assert np.isfinite(life[8])
    assert np.isnan(life[-1])


def test_every_plot_draws_on_given_axes_and_labels_them(model, two_index_fit):
    data = clinic(400)
    result, other = (
        model.from_formula(FORMULA, each).fit() for each in (data, clinic(400, seed=1))
    )
    curve = simulation.run_surface(1, 200, replicates=2, index=[0.5])
    drawings = [
        (plots.plot_mrl, result),
        (plots.plot_mrl, model.from_formula("Surv(time, event) ~ 1", data).fit()),
        (plots.plot_mrl_by_index, result),
        (plots.plot_contour, result),
        (plots.plot_index_contour, two_index_fit),
        (plots.plot_coefficients, result),
        (plots.plot_calibration, result),
        (plots.plot_vic, mrlreg.MRLRegression.from_formula(FORMULA, data).select_dimension(2)),
        (plots.plot_benefit, result, other, data[:2]),
        (plots.plot_benefit_by_index, result, other, data),
        (plots.plot_benefit_contour, result, other, data),
        (lambda *a, ax: plots.plot_benefit_contour(*a, hold="treated", ax=ax), result, other, data),
        (plots.plot_study_curves, curve),
    ]
    for plot, *arguments in drawings:
        figure, ax = pyplot.subplots()
        assert plot(*arguments, ax=ax) is figure
        assert ax.get_xlabel() and ax.get_ylabel() and ax.has_data()


@pytest.mark.parametrize("study", [2, 3])
def test_study_panels(study):
    surface = simulation.run_surface(study, replicates=3)
    assert np.nanmedian(np.abs(surface.estimate / surface.truth - 1)) < 0.2
    titles = [ax.get_title() for ax in plots.plot_study_surface(surface).axes[:3]]
    assert titles == ["Truth", "Average estimate", "Error"]


@pytest.mark.parametrize(
    ("asked", "label"),
    [
        ({"window": 300}, "in the next 300"),
        ({"which": "quantile", "q": 0.25}, "25% quantile"),
        ({"which": "survival", "given": 60}, "if alive at 60"),
    ],
)
def test_each_question_reaches_the_plots(asked, label):
    data = clinic(400)
    result = mrlreg.MRLRegression.from_formula(FORMULA, data).fit()
    other = mrlreg.MRLRegression.from_formula(FORMULA, clinic(400, seed=1)).fit_regularized()
    times, values = plots.plot_mrl(result, data[:1], **asked).axes[0].lines[0].get_data()
    assert times[0] == asked.get("given", 0)
    np.testing.assert_allclose(values[:5], result.predict(data[:1], times[:5], **asked).iloc[0])
    figures = [
        plots.plot_mrl_by_index(other, 100, **asked),
        plots.plot_contour(other, **asked),
        plots.plot_benefit(result, other, data[:2], **asked),
        plots.plot_benefit_by_index(result, other, data, 100, **asked),
        plots.plot_benefit_contour(result, other, data, at=100, **asked),
    ]
    assert all(label in figure.axes[-1].get_ylabel() for figure in figures)


def test_an_unreached_quantile_is_drawn_as_its_bound(cox_fit):
    ax = plots.plot_mrl(cox_fit, index=[-2.0], times=[0, 0.1], tau=0.3, which="quantile").axes[0]
    np.testing.assert_allclose(ax.lines[1].get_ydata(), [0.3, 0.2])
    assert "more than" in ax.get_legend().get_texts()[-1].get_text()


def test_penalised_coefficients_have_no_intervals():
    result = mrlreg.MRLRegression.from_formula(FORMULA, clinic()).fit_regularized()
    ax = plots.plot_coefficients(result).axes[0]
    assert ax.get_xlabel() == "Penalised coefficient"
    np.testing.assert_allclose(ax.lines[1].get_xdata().astype(float), result.params)


@pytest.mark.parametrize("own_legend", [False, True])
def test_legends_keep_the_users_lines(cox_fit, cox_data, own_legend):
    ax = pyplot.subplots()[1]
    lines = ax.plot([0, 1], label="mine") + ax.plot([1, 0])
    if own_legend:
        ax.legend(lines, ["mine", "also mine"])
    plots.plot_mrl(cox_fit, cox_data[:1].set_axis(["_first"]), ax=ax)
    plots.plot_mrl(cox_fit, cox_data[1:2], ax=ax)
    shown = [text.get_text() for text in ax.get_legend().get_texts()]
    assert shown == ["also mine"] * own_legend + ["mine", "_first", "subject 1"]
    again = [text.get_text().lstrip("\u200b") for text in ax.legend(loc="best").get_texts()]
    assert again == ["mine", "_first", "subject 1"]


@pytest.mark.filterwarnings("ignore::mrlreg.FollowUpWarning")
@pytest.mark.parametrize("which", ["mrl", "survival", "quantile"])
def test_with_age_as_the_time_scale_plots_start_where_subjects_are_at_risk(model, which):
    data = clinic(600).assign(exit=lambda d: d["age"] + d["time"] / 40)
    fit = model.from_formula("Surv(age, exit, event) ~ dose + sex", data).fit()
    for figure in (plots.plot_mrl(fit, which=which), plots.plot_mrl_by_index(fit, which=which)):
        assert np.isfinite(figure.axes[0].lines[0].get_ydata()).sum() > 20
    with pytest.warns(mrlreg.ExtrapolationWarning, match="plot is empty"):
        plots.plot_mrl(fit, times=[5, 10])
    with pytest.warns(mrlreg.ExtrapolationWarning, match=r"cannot be had.*given=5\d"):
        fit.predict(data[:1], 70, which="survival")
