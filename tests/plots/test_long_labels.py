"""Long labels leave the plots their room."""

import numpy as np
import pytest

import mrlreg
from mrlreg import plots

from ..helpers import with_causes

NAME = "Region of residence at the time of the first diagnosis"
LEVEL = "Elsewhere (islands, overseas territories or not recorded at registration)"
CAUSE = "relapse at the original site or anywhere else, confirmed by a biopsy"
DATA = with_causes(300).replace({"male": LEVEL, "relapse": CAUSE}).rename(columns={"sex": NAME})
DATA = DATA.assign(dead=DATA["why"] != "alive", arm=np.arange(300) % 2, old=DATA["age"] > 60)
NEW = {"age": 60, NAME: ["female", LEVEL]}


def fit(model=mrlreg.MRLRegression, event="dead", **options):
    return model.from_formula(f"Surv(time, {event}) ~ age + `{NAME}`", DATA, **options).fit()


def groups(event="dead", **options):
    return mrlreg.compare_groups(f"Surv(time, {event}) ~ `{NAME}`", DATA, **options)


def effect(treatment, tau, **options):
    return mrlreg.average_effect("Surv(time, dead) ~ 1", DATA, treatment, tau, **options)


def causes():
    return fit(mrlreg.CompetingMRL, "why", censored="alive")


PLOTS = {
    "survival": lambda: plots.plot_survival(groups()),
    "group incidence": lambda: plots.plot_incidence(groups("why", cause=CAUSE, censored="alive")),
    "life": lambda: plots.plot_mrl(fit(), NEW),
    "effects": lambda: plots.plot_effects(fit()),
    "arms": lambda: plots.plot_average_effect(effect(NAME, 500, control="female")),
    "horizons": lambda: plots.plot_average_effect(effect(NAME, [300, 500], control="female")),
    "subgroups": lambda: plots.plot_average_effect(effect("arm", 500, by=[NAME, "old"])),
    "bars": lambda: plots.plot_time_lost(causes(), NEW, tau=500),
    "stack": lambda: plots.plot_time_lost(causes(), {"age": 60, NAME: LEVEL}, window=300),
    "incidence": lambda: plots.plot_incidence(causes(), {"age": 60, NAME: LEVEL}),
}


@pytest.mark.parametrize("name", PLOTS)
def test_the_axes_keep_a_third_of_the_figure_and_every_label_is_inside(name):
    figure = PLOTS[name]()
    figure.canvas.draw()
    ax = figure.axes[0]
    assert min(ax.get_position().size) > 1 / 3
    room = figure.bbox.padded(1)
    texts = [text for text in (ax.xaxis.label, ax.yaxis.label, *ax.texts) if text.get_text()]
    for part in filter(None, [ax.get_legend(), *texts]):
        assert all(room.contains(*corner) for corner in part.get_window_extent().corners())
