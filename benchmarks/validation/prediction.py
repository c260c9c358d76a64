"""Cross-validated remaining life on the 25 real data sets, beside Cox and ridge Cox."""

import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import mrlreg
from mrlreg._core.curves.local.groups import restricted_mean
from mrlreg._core.survival.prediction_error import squared_error
from mrlreg._models.base import dataset_of

from .. import survset
from .._pages import table
from .cox import cox_life

FOLDS, SPLITS = 5, 5
METHODS = (
    "Cox",
    '`curve="local"`',
    "`fit()`",
    "ridge Cox",
    "`fit_regularized()`",
    "`flexible=True`",
)


def _predictions(training, test, times, tau):
    """Return each method's remaining life, then Kaplan-Meier's, as methods x subjects x times."""
    model, new = survset.model(training), test[training.columns[2:]]
    sample = dataset_of(model).sample
    fits = [model.fit(curve=curve, progress=False) for curve in ("local", "smooth")]
    fits += [model.fit_regularized(progress=False, flexible=flag) for flag in (False, True)]
    local, smooth, *penalised = (fit.predict(new, times, tau=tau) for fit in fits)
    cox, ridge_cox = (cox_life(sample, new, times, tau, flag) for flag in (False, True))
    pooled = [restricted_mean(sample, np.arange(len(sample)), time, tau)[0] for time in times]
    life = np.array([cox, local, smooth, ridge_cox, *penalised, np.broadcast_to(pooled, cox.shape)])
    return np.where(np.isnan(life), life[-1], life)


def _scores(name, seed):
    data = survset.load(name)
    times, tau = [0, data["time"].quantile(0.3)], data["time"].quantile(0.8)
    fold = np.random.default_rng(seed).permutation(len(data)) % FOLDS
    life = np.empty((len(METHODS) + 1, len(data), len(times)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mrlreg.MRLWarning)
        for k in range(FOLDS):
            training = survset.independent(data[fold != k])
            life[:, fold == k] = _predictions(training, data[fold == k], times, tau)
        whole = dataset_of(survset.model(data))
    errors = np.array(
        [
            [squared_error(whole.sample, own[whole.order, k], t, tau) for k, t in enumerate(times)]
            for own in life
        ]
    )
    return (1 - errors[:-1] / errors[-1]).mean(axis=1)


def real_predictions(plan):
    splits = plan.options("splits", SPLITS)["replicates"]
    jobs = (delayed(_scores)(name, [plan.seed, k]) for name in survset.NAMES for k in range(splits))
    scores = np.reshape(Parallel(-1)(jobs), (len(survset.NAMES), splits, len(METHODS)))
    by_set = pd.DataFrame(scores.mean(axis=1), survset.NAMES, METHODS)
    by_split = pd.DataFrame(scores.mean(axis=0), columns=METHODS)
    overview = []
    for method in METHODS:
        row = {"method": method, "mean score": f"{by_set[method].mean():.4f}"}
        for peer in (peer for peer in ("Cox", "ridge Cox") if peer != method):
            lead = by_split[method] - by_split[peer]
            row[f"above {peer} (SE)"] = f"{lead.mean():.4f} ({lead.sem():.4f})"
            row[f"sets ahead of {peer}"] = f"{(by_set[method] > by_set[peer]).sum()}"
        overview.append(row)
    detail = by_set.map("{:.3f}".format).reset_index(names="set")
    return {"prediction": table(overview), "prediction-sets": table(detail)}
