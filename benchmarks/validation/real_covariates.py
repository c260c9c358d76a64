"""Synthetic lifetimes on the covariates of real data sets, and fits to the sets themselves."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import mrlreg
from mrlreg import simulation
from mrlreg._models.base import dataset_of

from .. import survset
from .._pages import span, table
from .cox import cox_z
from .plan import covers

REPLICATES, FOLDS, SIGNIFICANT_Z = 300, 5, 1.96
TRUTHS = ("cox", "loglogistic", "bent")
# The horizon is this quantile of the times, in a sample of this size.
HORIZON_SHARE, HORIZON_ROWS = 0.8, 20_000


def _true_effects(design, exog, tau):
    """Return each column's average effect on life up to tau: of a dummy's change, or a slope."""
    beta, index = design.basis[:, 0], exog @ design.basis[:, 0]

    def life(moved):
        return design.true_mrl(0, moved, tau).mean()

    step = 1e-4 * index.std()
    slope = (life(index + step) - life(index - step)) / (2 * step)
    effects = slope * beta
    for k, column in enumerate(exog.T):
        if len(levels := np.unique(column)) == 2:
            low, high = (life(index + beta[k] * (level - column)) for level in levels)
            effects[k] = (high - low) / np.ptp(levels)
    return effects


def _replicate(design, tau, data):
    """Return one sample's figures. One that cannot be fitted counts against us throughout."""
    beta, blank = design.basis[:, 0], np.full(len(design.basis), np.nan)
    found = {"converged": False, "bounded": False, "covered": np.zeros(len(beta) - 1, dtype=bool)}
    found |= dict.fromkeys(("pvalues", "cox", "effects", "errors"), blank)
    model = mrlreg.MRLRegression(data["time"], data[design.columns], data["event"])
    try:
        fit = model.fit(progress=False)
    except mrlreg.InputError:
        return found
    limits = fit.conf_int(method=fit.interval_method).to_numpy()
    effects = fit.get_margeff(tau=min(tau, fit.tau))
    return {
        "converged": fit.converged,
        "bounded": np.isfinite(limits).all(),
        "covered": covers(limits, beta[1:]) & np.isfinite(limits).all(axis=1),
        "pvalues": fit.test_terms()["pvalue"].to_numpy(),
        "cox": cox_z(dataset_of(model).sample),
        "effects": effects.margeff.to_numpy(),
        "errors": effects.margeff_se.to_numpy(),
    }


def _one_set(plan, name, truth):
    data = survset.load(name)
    design = simulation.design_like(survset.model(data), truth)
    tau = design.sample(HORIZON_ROWS, seed=0)["time"].quantile(HORIZON_SHARE)
    true = _true_effects(design, design.sample(len(data), seed=0)[design.columns].to_numpy(), tau)
    options = plan.options(name + truth, REPLICATES)
    outcomes = simulation.replicate(partial(_replicate, design, tau), design, len(data), **options)
    found = {key: np.array([each[key] for each in outcomes]) for key in outcomes[0]}
    null, errors, bounded = design.basis[:, 0] == 0, found["effects"] - true, found["bounded"]
    covered = (np.abs(errors) <= SIGNIFICANT_Z * found["errors"]).mean(axis=0)
    ratios = np.sqrt(np.nanmean(found["errors"] ** 2, axis=0) / np.nanmean(errors**2, axis=0))
    return {
        "converged": found["converged"].mean(),
        "size": np.mean(~(found["pvalues"][:, null] >= 0.05)),
        "Cox's size": np.mean(np.abs(found["cox"][:, null]) > SIGNIFICANT_Z),
        "power": np.mean(found["pvalues"][:, ~null] < 0.05),
        "Cox's power": np.mean(np.abs(found["cox"][:, ~null]) > SIGNIFICANT_Z),
        "effects": covered.mean(),
        "lowest effect": covered.min(),
        "SE / RMSE": np.median(ratios),
        "ratios": found["covered"].mean(),
        "bounded": bounded.mean(),
    }


def real_covariates(plan):
    tables, overview = {}, []
    for truth in TRUTHS:
        with warnings.catch_warnings(action="ignore", category=mrlreg.MRLWarning):
            sets = pd.DataFrame([_one_set(plan, name, truth) for name in survset.NAMES])
        sets.index, mean = survset.NAMES, sets.mean()
        tables[f"real-{truth}"] = table(sets.map("{:.3f}".format).reset_index(names="set"))
        overview.append(
            {
                "truth": truth,
                "size (highest)": f"{mean['size']:.3f} ({sets['size'].max():.3f})",
                **{key: f"{mean[key]:.3f}" for key in ("Cox's size", "power", "Cox's power")},
                "effects (lowest set)": f"{mean['effects']:.3f} ({sets['effects'].min():.3f})",
                "SE / RMSE": span(sets["SE / RMSE"], 2),
            }
        )
    return {"real-covariates": table(overview)} | tables


def _fold_converges(name, seed, k):
    data = survset.load(name)
    fold = np.random.default_rng(seed).permutation(len(data)) % FOLDS
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mrlreg.MRLWarning)
        fit = survset.model(survset.independent(data[fold != k])).fit(progress=False)
        return fit.converged and np.isfinite(fit.bse).all()


def training_folds(plan):
    cases = [(name, plan.seed, k) for name in survset.NAMES for k in range(FOLDS)]
    converged = Parallel(-1)(delayed(_fold_converges)(*case) for case in cases)
    failed = [name for (name, _, _), good in zip(cases, converged, strict=True) if not good]
    text = f"Of the {len(cases)} training folds, {sum(converged)} converge with finite SEs."
    return {"folds": text + (f" The others are in {', '.join(failed)}." if failed else "")}
