"""The transplant analysis on the synthetic registry."""

import warnings
from functools import partial

import numpy as np

import mrlreg
from mrlreg import datasets
from mrlreg._parallel import run_replicates

from .._pages import span, table
from .plan import covers

TERMS = (
    "diabetes + gender + race + cold_ischemia + insurance + bmi + diagnosis + peak_pra + malignancy"
)
TAU, TIMES = 1825, (180, 365, 730)


def _fit(response, data):
    return mrlreg.MRLRegression.from_formula(f"{response} ~ {TERMS}", data).fit(progress=False)


def _sound_fits(data):
    split = mrlreg.split_waiting_list(data, "time", "death", "waiting_time")
    return [_fit("Surv(entry, exit, event)", part) for part in (split.transplant, split.waiting)]


def _one_registry(effect, patients, rng):
    data = datasets.make_transplant_registry(4000, rng, effect)
    truth = np.transpose(
        [datasets.true_transplant_benefit(patients, time, TAU, effect) for time in TIMES]
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mrlreg.MRLWarning)
        comparison = mrlreg.compare(*_sound_fits(data), patients, TIMES, tau=TAU)
    band = covers(comparison.conf_int(simultaneous=True), truth).reshape(truth.shape).all(axis=1)
    return (
        covers(comparison.conf_int(), truth),
        band,
        comparison.predicted_mean - truth.ravel(),
        truth,
    )


def benefit(plan):
    patients, rows = datasets.make_transplant_registry(10, seed=999), []
    for effect in (1, 0):
        options = plan.options("registry", 500)
        task = partial(_one_registry, effect, patients)
        outcomes = run_replicates(task, options["replicates"], options["seed"], -1, False, "")
        covered, band, error, truth = map(np.array, zip(*outcomes, strict=True))
        rows.append(
            {
                "transplant": "works" if effect else "does nothing",
                "mean true gain, days": f"{truth.mean():.1f}",
                "mean error, days": f"{error.mean():.1f}",
                "coverage: mean": f"{covered.mean():.3f}",
                "coverage: lowest": f"{covered.mean(axis=0).min():.3f}",
                "bands": f"{band.mean():.3f}",
            }
        )
    correlations = []
    for seed in range(plan.seed, plan.seed + 5):
        data = datasets.make_transplant_registry(seed=seed)
        estimate = mrlreg.compare(*_sound_fits(data), data, tau=TAU).summary_frame()["mean"]
        # A patient with no estimate is ranked in the middle rather than left out.
        estimate = estimate.fillna(estimate.median())
        correlations.append(estimate.corr(data["true_benefit"], method="spearman"))
    ranking = (
        "Spearman correlation of estimated with true benefit, in five registries of 42,217: "
        f"{span(correlations)}."
    )
    return {"benefit": table(rows), "ranking": ranking}
