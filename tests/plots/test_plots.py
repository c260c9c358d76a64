"""Plots, in which users' text must stay text."""

import warnings
from unittest import mock

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import mrlreg
from mrlreg import plots, simulation

from ..helpers import FORMULA, NAME, clinic

TAU = 1000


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
    assert_allclose(line.get_ydata(), cox_fit.predict(cox_data[:1], [0, 0.1, 0.2], tau=1).iloc[0])


def test_regions_without_data_are_masked(cox_fit):
    life = plots.plot_mrl_by_index(cox_fit, times=1.5).axes[0].lines[0].get_ydata()
    assert np.isfinite(life[8])
    assert np.isnan(life[-1])


def drawn(plot, *arguments, **options):
    """Return the axes that a plot was given, and the x, y and z of any contours on them."""
    figure, ax = pyplot.subplots()
    with mock.patch.object(ax, "contourf", wraps=ax.contourf) as contourf:
        assert plot(*arguments, ax=ax, **options) is figure
    assert ax.get_xlabel() and ax.get_ylabel()
    return ax, contourf.call_args and contourf.call_args.args


def assert_shows(shown, expected):
    """Points that few subjects support are masked, but most must be there."""
    shown = np.ma.masked_invalid(shown)
    assert shown.count() > shown.size / 5
    assert_allclose(shown.compressed(), np.reshape(expected, shown.shape)[~shown.mask])


@pytest.fixture
def arms(model):
    """Two fits, and the subjects of the first."""
    data = clinic(400)
    return *(model.from_formula(FORMULA, each).fit() for each in (data, clinic(400, seed=1))), data


def life(result, index, times=0, tau=TAU):
    with warnings.catch_warnings(action="ignore", category=mrlreg.ExtrapolationWarning):
        return result.predict(index=index, times=times, tau=tau).to_numpy()


def test_plots_of_one_fit_show_its_answers(model, arms):
    result, _, data = arms
    x, y = drawn(plots.plot_mrl, result, tau=TAU)[0].lines[1].get_data()
    assert_shows(y, life(result, result.transform().median(), x))
    marginal = model.from_formula("Surv(time, event) ~ 1", data).fit()
    x, y = drawn(plots.plot_mrl, marginal, tau=TAU)[0].lines[0].get_data()
    assert_shows(y, marginal.predict(data[:1], x, tau=TAU))
    x, y = drawn(plots.plot_mrl_by_index, result, tau=TAU)[0].lines[0].get_data()
    assert_shows(y, life(result, x))
    times, index, z = drawn(plots.plot_contour, result, tau=TAU)[1]
    assert_shows(z, life(result, index, times))

    points, _, (bars,) = drawn(plots.plot_coefficients, result)[0].containers[0]
    assert_allclose(points.get_xdata().astype(float), result.params)
    assert_allclose(np.array(bars.get_segments())[:, :, 0], result.conf_int())
    points = drawn(plots.plot_calibration, result)[0].containers[0][0]
    assert_allclose(points.get_xydata(), result.calibration()[["predicted", "observed"]])


def test_plots_of_benefit_show_the_difference_of_two_fits(arms):
    treated, control, data = arms
    x, y = drawn(plots.plot_benefit, treated, control, data[:1], tau=TAU)[0].lines[1].get_data()
    assert_shows(y, np.subtract(*(life(fit, fit.transform(data[:1]), x) for fit in arms[:2])))
    held = float(treated.transform().median().iloc[0])
    x, y = drawn(plots.plot_benefit_by_index, *arms, tau=TAU)[0].lines[1].get_data()
    assert_shows(y, life(treated, [held]) - life(control, x))
    x, y, z = drawn(plots.plot_benefit_contour, *arms, tau=TAU)[1]
    assert_shows(z, life(treated, x).T - life(control, y))
    times, y, z = drawn(plots.plot_benefit_contour, *arms, hold="treated", tau=TAU)[1]
    assert_shows(z, life(treated, [held], times) - life(control, y, times))


def test_the_contours_of_two_indices_are_their_predictions(two_index_fit):
    x, y, z = drawn(plots.plot_index_contour, two_index_fit, tau=1)[1]
    assert_shows(z, life(two_index_fit, np.reshape(np.meshgrid(x, y), (2, -1)).T, tau=1))


def test_plots_of_a_selection_and_a_study_show_their_tables():
    selection = mrlreg.MRLRegression.from_formula(FORMULA, clinic(400)).select_dimension(2)
    vic, penalty, chosen = drawn(plots.plot_vic, selection)[0].lines
    assert_shows(vic.get_ydata(), selection.table["vic"])
    assert_allclose(penalty.get_ydata(), selection.table["penalty"])
    assert list(chosen.get_xdata()) == [selection.n_indices]
    study = simulation.run_surface(1, 200, replicates=2, index=[0.5])
    truth, estimate = drawn(plots.plot_study_curves, study)[0].lines[:2]
    assert_shows(truth.get_ydata(), study.truth)
    assert_shows(estimate.get_ydata(), study.estimate)


@pytest.mark.slow
@pytest.mark.parametrize("study", [2, 3])
def test_study_panels(study):
    surface = simulation.run_surface(study, replicates=3)
    assert np.nanmedian(np.abs(surface.estimate / surface.truth - 1)) < 0.2
    titles = [ax.get_title() for ax in plots.plot_study_surface(surface).axes[:3]]
    assert titles == ["Truth", "Average estimate", "Error"]


@pytest.mark.slow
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
    assert_allclose(values[:5], result.predict(data[:1], times[:5], **asked).iloc[0])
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
    assert_allclose(ax.lines[1].get_ydata(), [0.3, 0.2])
    assert "more than" in ax.get_legend().get_texts()[-1].get_text()


def test_penalised_coefficients_have_no_intervals():
    result = mrlreg.MRLRegression.from_formula(FORMULA, clinic()).fit_regularized()
    ax = plots.plot_coefficients(result).axes[0]
    assert ax.get_xlabel() == "Penalised coefficient"
    assert_allclose(ax.lines[1].get_xdata().astype(float), result.params)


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
    with pytest.warns(mrlreg.ExtrapolationWarning, match=r"cannot be estimated.*given=5\d"):
        fit.predict(data[:1], 70, which="survival")
