"""Nomograms, read as with a ruler."""

import re
import warnings
from collections import defaultdict

import numpy as np
import pytest
from matplotlib import pyplot as plt

import mrlreg
from mrlreg import InputError, plots

from ..helpers import round_trip
from ..results.test_every_question import DATA, fit, model_of

ROTTERDAM = mrlreg.datasets.load("rotterdam")


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


def rulers_of(figure):
    """Return each axis as its lines, and each line as the labels of its ticks by position."""
    ax, rulers = figure.axes[0], defaultdict(lambda: defaultdict(list))
    ticks = [
        line.get_xydata()
        for line in ax.lines
        if np.ptp(line.get_xdata()) == 0 and np.ptp(line.get_ydata())
    ]
    for ((x, height), _), text in zip(ticks, ax.texts, strict=True):
        assert text.get_position()[0] == x
        rulers[text.get_label()][height].append((x, text.get_text()))
    return {name: list(lines.values()) for name, lines in rulers.items()}


def position_of(lines, value):
    """Find a level's tick, or read in proportion between two numbers. NaN is off the axis."""
    for line in lines:
        if found := [x for x, text in line if str(value) in text.split(" or ")]:
            return found[0]
        if not isinstance(value, str):
            marks = sorted((float(end), x) for x, text in line for end in text.split(" to "))
            if marks[0][0] <= value <= marks[-1][0]:
                return np.interp(value, *zip(*marks, strict=True))
    return np.nan


def value_at(lines, position):
    return np.interp(position, *np.array(lines[0], dtype=float).T, np.nan, np.nan)


def applies(label, subject):
    return all(str(subject[k]) == x for k, x in re.findall(r", (\w+) = ([^,]+)", label))


def read_off(figure, subject):
    rulers = {k: own for k, own in rulers_of(figure).items() if applies(k, subject)}
    names, total = list(rulers), 0
    for name in names[1 : names.index("Total points")]:
        own = [subject[k] for k in name.split(", ") if "=" not in k]
        value = own[0] if len(own) == 1 else ", ".join(map(str, own))
        total += value_at(rulers["Points"], position_of(rulers[name], value))
    down = position_of(rulers["Total points"], total)
    return [value_at(rulers[name], down) for name in names[names.index("Total points") + 1 :]]


def of_rotterdam(terms):
    return mrlreg.MRLRegression.from_formula(f"Surv(dtime, death) ~ {terms}", ROTTERDAM).fit()


def u_shaped():
    life = np.random.default_rng(0).exponential(900 * np.exp(-(((DATA["age"] - 60) / 12) ** 2)))
    return fit("age + sex", data=DATA.assign(time=life, event=1))


CASES = {
    "smooths": (
        lambda: of_rotterdam("size + C(grade) + s(nodes) + s(age) + s(pgr)"),
        [0, 1000],
        1825,
    ),
    "splines": (
        lambda: of_rotterdam(
            "rcs(age, 3) * C(meno) + np.log1p(er) + np.minimum(nodes, 8) + chemo:hormon"
        ),
        [0, 2000],
        1825,
    ),
    "a step in strata": (lambda: fit("I(age > 60) + dose + sex + strata(ward)"), [0, 100], 400),
    "a link that turns": (u_shaped, [0], 400),
    "shared ridge": (lambda: round_trip(model_of("ridge"), remove_data=True), [50], 400),
    "landmarks": (lambda: model_of("landmarks"), [0, 100], 500),
    "restricted": (lambda: model_of("restricted"), [0], 500),
}


@pytest.mark.parametrize("name", CASES)
def test_a_ruler_gives_the_prediction_to_two_percent_of_its_range(name):
    make, times, window = CASES[name]
    with warnings.catch_warnings(action="ignore", category=mrlreg.MRLWarning):
        result = make()
        subjects = ROTTERDAM[::20] if "dtime" in result.model.formula else DATA
        predicted = result.predict(subjects, times, window=window).to_numpy()
    figure = plots.plot_nomogram(result, times, window)
    read = np.array([read_off(figure, subject) for subject in subjects.to_dict("records")])
    assert np.isfinite(read).mean() > 0.85
    assert np.nanmax(np.abs(read - predicted) / np.ptp(predicted, axis=0)) < 0.02
    figure.canvas.draw()
    boxes = [text.get_window_extent() for text in figure.axes[0].texts]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_labels_and_default_times():
    labels = {"age": "Age, $ or $", ("sex", "male"): "Man"}
    rulers = rulers_of(plots.plot_nomogram(model_of("default"), labels=labels))
    assert "Age, $ or $" in rulers and sum("Remaining" in name for name in rulers) == 3
    # More points are worse.
    assert [text for _, text in rulers["sex"][0]] == ["female", "Man"]


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: model_of("two indices"), "2 indices"),
        (lambda: model_of("causes"), "an index for each cause"),
        (lambda: model_of("flexible"), "needs the index alone"),
        (lambda: fit("age * dose"), "'age', 'dose' interact"),
        (lambda: round_trip(fit("age * sex"), remove_data=True), "without its rows"),
        (lambda: model_of("Kaplan-Meier"), "no covariates"),
        (lambda: model_of("empty lasso"), "no effect"),
    ],
)
def test_what_one_sum_cannot_hold_is_refused(make, reason):
    with pytest.raises(InputError, match=reason):
        plots.plot_nomogram(make())
