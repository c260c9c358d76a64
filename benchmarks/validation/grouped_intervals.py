"""Coverage of the other intervals of fits with strata or landmarks."""

from functools import partial

import numpy as np
import pandas as pd

from mrlreg import LandmarkMRL, MRLRegression, datasets

from .._pages import table
from . import strata
from .plan import covers

LANDMARKS, WINDOW, AT = [0, 3, 6, 9, 12, 15, 18], 10, 12
MACHINE = pd.DataFrame({"wear": [12.0], "load": [0.0]})
FORMULA = "Surv(start, stop, failed) ~ "


def _with_strata(design, rng):
    data, (subjects, life) = design.sample(strata.N, rng), design.points()
    result = MRLRegression.from_formula(strata.FORMULA, data).fit(progress=False)
    low, high = (design.life(data.assign(x2=end), np.zeros(1)).mean() for end in (-0.5, 0.5))
    effect = result.get_margeff(tau=strata.TAU, change={"x2": (-0.5, 0.5)})
    rate, shape = design.rate_and_shape(subjects)
    bands = result.get_prediction(subjects, strata.TIMES, tau=strata.TAU).conf_int(
        simultaneous=True
    )
    survival = result.get_prediction(subjects, 0.7, which="survival")
    return {
        "a stated change": covers(effect.conf_int().to_numpy(), high - low).mean(),
        "survival": covers(survival.conf_int(), np.exp(-rate * 0.7**shape)).mean(),
        "bands": covers(bands, life).reshape(len(subjects), -1).all(axis=1).mean(),
    }


def _mean_life(fleet, time, **values):
    return datasets.true_fleet_life(fleet[fleet["start"] == time].assign(**values), WINDOW).mean()


def _with_landmarks(marginal_life, rng):
    fleet = datasets.make_fleet(strata.N, rng)
    result, marginal = (
        LandmarkMRL.from_formula(
            FORMULA + terms, fleet, id="unit", window=WINDOW, landmarks=LANDMARKS
        ).fit(progress=False)
        for terms in ("wear + load", "1")
    )
    effect = result.get_margeff(AT, change={"load": (-0.5, 0.5)})
    change = _mean_life(fleet, AT, load=0.5) - _mean_life(fleet, AT, load=-0.5)
    band = result.get_prediction(MACHINE, np.arange(8, 15)).conf_int(simultaneous=True)
    # The life in one more cycle is close to the survival to its middle.
    lives = [datasets.true_fleet_life(MACHINE, window).item() for window in (5, 6, WINDOW)]
    survival = result.get_prediction(MACHINE, AT + 5.5, which="survival", given=AT)
    plain = marginal.get_prediction(MACHINE, marginal_life.index)
    return {
        "a stated change": covers(effect.conf_int().to_numpy(), change).mean(),
        "survival": covers(survival.conf_int(), lives[1] - lives[0]).mean(),
        "bands": covers(band, lives[2]).all(),
        "`~ 1`": covers(plain.conf_int(), marginal_life).mean(),
    }


def grouped_intervals(plan):
    population = datasets.make_fleet(100_000, seed=1)
    marginal_life = pd.Series({time: _mean_life(population, time) for time in (3, 7, 12, 16)})
    tasks = {
        f"strata, {name}": partial(_with_strata, strata.DESIGNS[name])
        for name in ("4 of 125", "20 of 25")
    } | {"landmarks, fleet": partial(_with_landmarks, marginal_life)}
    rows = [
        {"design": name, **pd.DataFrame(plan.repeat(task, name, 300)).mean().map("{:.3f}".format)}
        for name, task in tasks.items()
    ]
    return {"grouped": table(rows)}
