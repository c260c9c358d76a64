"""Synthetic lifetimes on the covariates of real data sets, and fits to the sets themselves."""

import warnings
from functools import partial

import numpy as np
from joblib import Parallel, delayed

import mrlreg
from mrlreg import simulation
from mrlreg._core.risk_sets.sample import Sample

from .. import survset
from .._pages import table
from .cox import plain_cox

REPLICATES, FOLDS = 300, 5
# Cox ratios are a yardstick only where their divisor is sure, as the summary mostly finds it.
STRONG_SHARE = 0.5
# Fewer fits than this say little about the coverage among them.
FEWEST_FITS = 30


def _cox_ratio_errors(design, data):
    """Return delta-method SEs of the ratios of Cox coefficients."""
    exog = data[design.columns].to_numpy()
    spread = exog.std(axis=0)
    sample = Sample.from_unsorted(data["time"].to_numpy(), data["event"].to_numpy(), exog / spread)[
        0
    ]
    b, covariance = plain_cox(sample, sample.exog)
    b, covariance = b / spread, covariance / np.outer(spread, spread)
    change = np.column_stack([-b[1:] / b[0], np.eye(len(b) - 1)]) / b[0]
    return np.sqrt(np.diag(change @ covariance @ change.T))


def _mean_and_lowest(coverage):
    return f"{coverage.mean():.3f} ({coverage.min():.3f})"


def _one_set(plan, name, truth):
    data = survset.load(name)
    design = simulation.design_like(survset.model(data), truth)
    options = plan.options(name + truth, REPLICATES) | {"n": len(data)}
    scores = simulation.run(design, **options).interval_summary()
    shown = scores["wald_shown"].iloc[0]
    row = {
        "set": name,
        "n, events, p": f"{len(data)}, {data['event'].sum():.0f}, {len(design.basis)}",
        "converged": f"{scores['convergence'].iloc[0]:.3f}",
        "Fieller": _mean_and_lowest(scores["fieller"]),
        "bounded": f"{scores['bounded'].mean():.2f}",
        "Wald shown": f"{shown:.2f}",
        "Wald, if shown": "",
        "as shown": _mean_and_lowest(scores["shown"]),
        "size": f"{scores['rejected'][scores['true'] == 0].mean():.3f}",
    }
    if shown * options["replicates"] >= FEWEST_FITS:
        row["Wald, if shown"] = _mean_and_lowest(scores["wald_if_shown"])
    if truth == "cox" and shown >= STRONG_SHARE:
        # The same seed draws the same samples.
        cox = simulation.replicate(partial(_cox_ratio_errors, design), design, **options)
        row["SE / Cox's"] = f"{(scores['median_se'] / np.median(cox, axis=0)).median():.2f}"
    return row


def real_covariates(plan):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mrlreg.MRLWarning)
        return {
            f"real-{truth}": table([_one_set(plan, name, truth) for name in survset.NAMES])
            for truth in ("cox", "loglogistic")
        }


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
