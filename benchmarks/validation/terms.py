"""Smooth and time-varying terms on real covariates, and in each design of study."""

import subprocess
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import mrlreg
from mrlreg._core.survival.risk_sets import RiskSets
from mrlreg._models.base import dataset_of
from mrlreg._results.families.assumptions import failed_checks

from .. import survset
from .._pages import span, table
from .plan import covers
from .wrong_models import RealTruth, Trial, time_lost, true_effects

REPLICATES, TRIAL_REPLICATES, LEVEL, SUBJECTS = 12, 120, 0.05, 100
# The corrected effects take most of the time, so only this proportion of the samples get them.
WITH_EFFECTS = 0.25
LIMITS, TAU, LATER = ["ci_lower", "ci_upper"], 0.8, 0.2
# Each truth, with the calls that it is fitted with.
CASES = {"Cox": ("s", "tv"), "shapes": ("s",), "timing": ("tv",), "fading link": ("s",)}


def _formula(data, call):
    columns = data.columns.drop(["time", "event"])
    marked = (call == "tv") | ((call == "s") & (data[columns].nunique() > 2))
    return "Surv(time, event) ~ " + " + ".join(f"{call}({x})" if marked[x] else x for x in columns)


def _life_figures(fit, rows, times, tau, true):
    """Return coverage, squared error and width. No answer is a miss, and half the time left."""
    prediction = fit.get_prediction(rows, times, tau=tau)
    limits, left = prediction.conf_int(), np.tile(tau - np.array(times), len(rows))
    error = (
        np.where(np.isnan(prediction.predicted_mean), left / 2, prediction.predicted_mean) - true
    )
    return (
        covers(limits, true).mean(),
        np.mean((error / tau) ** 2),
        np.nanmean(np.diff(limits)) / tau,
    )


def _replicate(truth, calls, rng):
    """Return each call's figures; "" is the plain fit. A failed fit counts against us."""
    data = truth.sample(rng)
    data.insert(
        1, "null", rng.permutation(data.iloc[:, 1:-2].loc[:, lambda x: x.nunique().idxmax()])
    )
    rows, (later, tau) = (
        data.iloc[rng.choice(len(data), SUBJECTS)],
        data["time"].quantile([0.3, 0.8]),
    )
    lost = [time_lost(truth.rates(rows), truth.change, time, tau)[0] for time in (0, later)]
    true, found = (tau - np.array([0, later]) - np.transpose(lost)).ravel(), {}
    with_effects = rng.random() < WITH_EFFECTS
    for call in ("", *calls):
        try:
            fit = mrlreg.MRLRegression.from_formula(_formula(data, call), data).fit(progress=False)
            covered, square, width = _life_figures(fit, rows, [0, later], tau, true)
            frame, tests = fit.summary_frame() if call and with_effects else None, fit.test_terms()
        except mrlreg.InputError:
            found[call] = {"life": 0, "square": 0.25, "failed": 1}
            continue
        departure = tests["departure"].dropna() if "departure" in tests else pd.Series([np.nan])
        found[call] = {
            "life": covered,
            "square": square,
            "width": width,
            "noted": np.nan if call else failed_checks(fit.test_assumptions().to_numpy()).any(),
            "null term": tests["pvalue"].iloc[1] < LEVEL,
            "departures": np.mean(departure < LEVEL) if len(departure) else np.nan,
            "arm": tests["departure"].iloc[0] < LEVEL if call == "tv" else np.nan,
            "failed": not fit.converged,
        }
        if frame is not None:
            limits = frame[LIMITS].to_numpy()
            found[call]["effects"] = covers(limits, true_effects(truth, data, frame)).mean()
    return pd.DataFrame(found, dtype=float).T


def one_set(plan, data_set, name):
    truth = RealTruth.of(data_set, name)
    outcomes = plan.repeat(
        partial(_replicate, truth, CASES[name]), f"terms {data_set} {name}", REPLICATES
    )
    means = pd.concat(outcomes).groupby(level=0).mean()
    return means.assign(ratio=np.sqrt(means["square"] / means.loc["", "square"]))


def _mean_of(ratios):
    return f"{ratios.mean():.3f} ({len(ratios)})" if len(ratios) else ""


def real_covariates(plan):
    rows = []
    for name, calls in CASES.items():
        with warnings.catch_warnings(action="ignore", category=mrlreg.MRLWarning):
            sets = pd.concat({each: one_set(plan, each, name) for each in survset.NAMES})
        plain, needed = sets.xs("", level=1).mean(), sets.xs("", level=1)["noted"] >= 0.5
        for call in calls:
            mean, own = (own := sets.xs(call, level=1)).mean(), own
            rows.append(
                {
                    "truth": name,
                    "terms": f"`{call}`",
                    "life (plain fit's)": f"{mean['life']:.3f} ({plain['life']:.3f})",
                    "lowest set": f"{own['life'].min():.3f}",
                    "width (plain fit's)": f"{mean['width']:.3f} ({plain['width']:.3f})",
                    "RMSE over the plain fit's": f"{mean['ratio']:.3f} ({span(own['ratio'], 2)})",
                    "where checks fail (sets)": _mean_of(own["ratio"][needed]),
                    "effects": f"{mean['effects']:.3f}",
                    "null term rejected": f"{mean['null term']:.3f}",
                    "departures rejected (arm)": f"{mean['departures']:.3f}"
                    + (f" ({mean['arm']:.3f})" if call == "tv" else ""),
                    "failed fits": f"{mean['failed']:.3f}",
                }
            )
    return {"terms": table(rows)}


def _trial_fit(design, data):
    formula = "Surv(entry, time, event) ~ tv(arm) + s(age) + tv(age) + s(lab) + tv(flag)"
    if design == "causes":
        return mrlreg.CompetingMRL.from_formula(formula, data).fit(progress=False)
    if design == "landmarks":
        options = {"id": "unit", "window": TAU - LATER, "landmarks": [0, LATER / 2, LATER]}
        return mrlreg.LandmarkMRL.from_formula(formula, data, **options).fit(progress=False)
    options = {"clusters": {"groups": "unit"}, "weights": {"sample_weights": "w"}}.get(design, {})
    formula += " + strata(site)" if design == "strata" else ""
    return mrlreg.MRLRegression.from_formula(formula, data, **options).fit(progress=False)


def _trial_replicate(trial, rng):
    data, cause = trial.sample(rng), 1 if trial.design == "causes" else None
    fit, rows = _trial_fit(trial.design, data), data.iloc[rng.choice(len(data), SUBJECTS // 5)]
    lost = time_lost(trial.rates(rows), trial.change, LATER, TAU)
    prediction = fit.get_prediction(rows, LATER, tau=TAU, cause=cause)
    limits, tests = (
        prediction.conf_int(),
        (fit[1] if cause else fit).test_terms()["departure"] < LEVEL,
    )
    effect = fit.get_margeff(LATER, tau=TAU, change={"arm": (0, 1)}, cause=cause)
    alive = data[data["time"] > LATER]
    true = true_effects(trial, alive, effect._numbers(LEVEL), cause, alive["w"])
    return {
        "life": covers(limits, lost[0] if cause else TAU - LATER - lost[0]).mean(),
        "width": np.nanmean(np.diff(limits)),
        "arm's own effect": covers(effect.conf_int().to_numpy(), true).item(),
        "found: arm's timing": tests["tv(arm)"],
        "lab's shape": tests["s(lab)"],
        "false: flag's timing": tests["tv(flag)"],
        "age's shape": tests["s(age)"],
    }


def designs(plan):
    rows = []
    for design in (
        "plain",
        "strata",
        "clusters",
        "weights",
        "delayed entry",
        "causes",
        "landmarks",
    ):
        outcomes = plan.repeat(
            partial(_trial_replicate, Trial(design)), f"terms {design}", TRIAL_REPLICATES
        )
        rows.append({"design": design} | dict(pd.DataFrame(outcomes).mean().map("{:.3f}".format)))
    return {"term-designs": table(rows)}


def _in_cox(fit, data, variable, tau):
    """Return the effect between the quartiles in the Cox model that stands beside a fit."""
    dataset, params = dataset_of(fit.model), fit.summary_frame("hazard")["estimate"].to_numpy()
    sample, early = dataset.sample, dataset.sample.event_times < tau
    at_risk = RiskSets(sample).over_risk_sets(np.exp(sample.exog @ params))
    baseline = np.append(0, np.cumsum(np.bincount(sample.event_level, 1 / at_risk)[early]))
    widths, lives = np.diff([0, *sample.event_times[early], tau]), []
    for end in np.quantile(data[variable], [0.25, 0.75], method="inverted_cdf"):
        design = dataset.coding.apply(data.assign(**{variable: end}).get, len(data))
        lives.append(np.mean(np.exp(-np.outer(np.exp(design @ params), baseline)) @ widths))
    return lives[1] - lives[0]


def beside_mgcv(plan):
    """Needs R with mgcv."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["Rscript", Path(__file__).with_name("mgcv.R")], cwd=folder, check=True)
        for case in pd.read_csv(Path(folder) / "effects.csv").itertuples():
            data, cells = pd.read_csv(Path(folder) / f"{case.name}.csv"), {}
            for label, terms in ("as a line", case.terms.replace("s(", "(")), ("`s()`", case.terms):
                fit = mrlreg.MRLRegression.from_formula(f"Surv(time, event) ~ {terms}", data).fit()
                effect = fit.summary_frame(tau=case.tau).filter(like=case.variable, axis=0).iloc[0]
                cells[label] = f"{effect['estimate']:.0f} ({effect['se']:.0f})"
            cells["Cox with `s()`"] = f"{_in_cox(fit, data, case.variable, case.tau):.0f}"
            cells["Cox with mgcv"] = f"{case.effect:.0f}"
            rows.append({"data": case.name, "change": effect.name, "horizon": case.tau} | cells)
    return {"terms-mgcv": table(rows)}
