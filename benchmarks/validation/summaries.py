"""The summary's hazard scale and effects, under a Cox truth on the covariates of real sets."""

import warnings
from functools import partial

import numpy as np
import pandas as pd

import mrlreg
from mrlreg import simulation
from mrlreg._models.base import dataset_of
from mrlreg._results.families.index_summary import UNEVEN_SLOPE_NOTE

from .. import survset
from .._pages import span, table
from .cox import plain_cox
from .plan import covers

REPLICATES, NEAR_SES, INDEX_POINTS = 200, 0.5, 200
LIMITS = ["ci_lower", "ci_upper"]


def _true_effects(design, exog, frame):
    """Return the true effects of the changes that a summary chose, up to its horizon."""
    beta = design.basis[:, 0]
    ends = np.array([text.split(": ")[1].split(" to ") for text in frame.attrs["changes"]], float)
    moved = (exog @ beta)[:, None, None] + beta[:, None] * (ends - exog[:, :, None])
    grid = np.linspace(moved.min(), moved.max(), INDEX_POINTS)
    life = np.interp(moved, grid, design.true_mrl(0, grid, frame.attrs["tau"])[:, 0])
    return np.diff(life.mean(axis=0))[:, 0]


def _replicate(design, data):
    """Return one sample's figures by column. One that cannot be fitted counts against us."""
    model = mrlreg.MRLRegression(data["time"], data[design.columns], data["event"])
    try:
        fit = model.fit(progress=False)
    except mrlreg.InputError:
        return np.outer([0, 0, 0, np.nan, 0, 0], np.ones(len(design.basis)))
    slope = np.log(design.cumhaz(np.ones(1), np.ones((1, 1)))).item()
    truth, sample = slope * design.basis[:, 0], dataset_of(model).sample
    spread = sample.exog.std(axis=0)
    cox, covariance = plain_cox(sample, (sample.exog - sample.exog.mean(axis=0)) / spread)
    cox, error = cox / spread, np.sqrt(np.diag(covariance)) / spread
    hazard, effects = fit.summary_frame("hazard"), fit.summary_frame()
    return [
        np.abs(hazard["estimate"] - cox) <= NEAR_SES * error,
        covers(hazard[LIMITS].to_numpy(), truth),
        np.abs(cox - truth) <= 1.96 * error,
        hazard["se"] / error,
        covers(effects[LIMITS].to_numpy(), _true_effects(design, sample.exog, effects)),
        np.full(len(truth), UNEVEN_SLOPE_NOTE not in fit.summary(scale="hazard").notes),
    ]


def _one_set(plan, name):
    data = survset.load(name)
    design, options = simulation.design_like(survset.model(data)), plan.options(name, REPLICATES)
    outcomes = simulation.replicate(partial(_replicate, design), design, len(data), **options)
    near, covered, cox, length, effects, trusted = np.array(outcomes, dtype=float).swapaxes(0, 1)
    return {
        "hazard scale within 0.5 SE of Cox's": near.mean(),
        "its coverage": covered.mean(),
        "Cox's coverage": cox.mean(),
        "median length over Cox's": np.nanmedian(length),
        "coverage of the effects": effects.mean(),
        "no note of a bent hazard": trusted.mean(),
    }


def summaries(plan):
    with warnings.catch_warnings(action="ignore", category=mrlreg.MRLWarning):
        sets = pd.DataFrame([_one_set(plan, name) for name in survset.NAMES], survset.NAMES)
    rows = [
        {"figure": name, "mean": f"{values.mean():.3f}", "over the sets": span(values)}
        | {"the lowest": ", ".join(f"{own} ({v:.2f})" for own, v in values.nsmallest(3).items())}
        for name, values in sets.items()
    ]
    return {"summaries": table(rows)}
