"""The summary's effects and checks, where one linear index is the truth and where it is not."""

import warnings
from functools import partial

import numpy as np
import pandas as pd

import mrlreg
from mrlreg._results.families.assumptions import failed_checks

from .. import survset
from .._pages import table
from .plan import covers
from .wrong_models import RealTruth, Trial, true_effects

REPLICATES, TRIAL_REPLICATES, LEVEL, POOR = 100, 300, 0.05, 0.8
TRUE_INDEX = ("Cox", "dropout", "rare and strong", "bent link", "fading link")
TRUTHS = (*TRUE_INDEX, "shapes", "timing", "timing and dropout")
LIMITS, TERMS = ["ci_lower", "ci_upper"], "arm + age + lab + flag"
TAU, LATER = 0.8, 0.2


def _figures(frames, truth):
    """Return own and corrected x (covers, is significant, width, error) x effects."""
    return [
        [
            covers(frame[LIMITS].to_numpy(), truth),
            frame["ci_lower"] * frame["ci_upper"] > 0,
            (frame["ci_upper"] - frame["ci_lower"]) / (frame.attrs["tau"] - frame.attrs["time"]),
            frame["estimate"] - truth,
        ]
        for frame in frames
    ]


def _real_replicate(truth, rng):
    """Return one sample's figures and checks. One that cannot be fitted counts against us."""
    data = truth.sample(rng)
    columns = data.iloc[:, :-2]
    try:
        fit = mrlreg.MRLRegression(data["time"], columns, data["event"]).fit(progress=False)
        frames = [fit.summary_frame(corrected=each) for each in (False, True)]
        figures = _figures(frames, true_effects(truth, data, frames[0]))
        return np.array(figures, dtype=float), fit.test_assumptions().to_numpy(), fit.converged
    except mrlreg.InputError:
        blank = np.multiply.outer([[0, 0, np.nan, np.nan]] * 2, np.ones(columns.shape[1]))
        return blank, np.zeros((columns.shape[1], 2)), False


def _one_set(plan, data_set, name):
    truth = RealTruth.of(data_set, name)
    outcomes = plan.repeat(partial(_real_replicate, truth), data_set + name, REPLICATES)
    figures, checks, fitted = map(np.array, zip(*outcomes, strict=True))
    own, corrected = np.nanmean(figures, axis=0)
    effects = pd.DataFrame(
        {
            "own": own[0],
            "covered": corrected[0],
            "own power": own[1],
            "power": corrected[1],
            "width": corrected[2],
            "ratio": corrected[2] / own[2],
            "number": truth.sample(np.random.default_rng(0)).iloc[:, :-2].nunique().to_numpy() > 2,
            "arm": np.arange(own.shape[1]) == 0,
        }
    )
    rejected, tested = (checks < LEVEL).sum(axis=(0, 1)), np.isfinite(checks).sum(axis=(0, 1))
    noted = np.mean([failed_checks(each).any() for each in checks])
    return effects, [*rejected, *tested, noted, (~fitted).sum()]


def _truth_rows(plan, name):
    effects, checks = zip(*(_one_set(plan, each, name) for each in survset.NAMES), strict=True)
    effects, checks = pd.concat(effects), np.array(checks)
    arm, by_kind = effects[effects["arm"]].mean(), effects.groupby("number")["ratio"]
    mean, rejected, tested = effects.mean(), checks[:, :2], checks[:, 2:4]
    both = rejected.sum(axis=1) / tested.sum(axis=1)
    coverage = {
        "truth": name,
        "model's own (arm)": f"{mean['own']:.3f} ({arm['own']:.3f})",
        "corrected (arm)": f"{mean['covered']:.3f} ({arm['covered']:.3f})",
        "under 80%": f"{(effects['covered'] < POOR).mean():.3f}",
        "width": f"{mean['width']:.3f}",
        **{
            f"over the model's, {kind}": f"{by_kind.median()[key]:.2f} ({by_kind.mean()[key]:.2f})"
            for key, kind in ((False, "flags"), (True, "numbers"))
        },
        "power (model's)": f"{mean['power']:.2f} ({mean['own power']:.2f})",
        "arm's power (model's)": f"{arm['power']:.2f} ({arm['own power']:.2f})",
        "failed fits": f"{checks[:, 5].sum():.0f}",
    }
    shape, timing = rejected.sum(axis=0) / tested.sum(axis=0)
    return coverage, {
        "truth": name,
        "one index holds": "yes" if name in TRUE_INDEX else "no",
        "shape rejects": f"{shape:.3f}",
        "timing rejects": f"{timing:.3f}",
        "highest set": f"{both.max():.3f} ({survset.NAMES[both.argmax()]})",
        "summaries with a note": f"{checks[:, 4].mean():.3f}",
    }


def summaries(plan):
    with warnings.catch_warnings(action="ignore", category=mrlreg.MRLWarning):
        effects, checks = zip(*(_truth_rows(plan, name) for name in TRUTHS), strict=True)
    return {"summaries": table(effects), "checks": table(checks)}


def _fit(design, data):
    """Return the fit that a design names, and the time from which its effects count."""
    formula, model = f"Surv(entry, time, event) ~ {TERMS}", mrlreg.MRLRegression.from_formula
    plain = formula.replace("entry, ", "")
    fits = {
        "strata": lambda: model(f"{formula} + strata(site)", data).fit(),
        "clusters": lambda: model(formula, data, groups="unit").fit(),
        "weights": lambda: model(formula, data, sample_weights="w").fit(),
        "causes": lambda: mrlreg.CompetingMRL.from_formula(formula, data).fit(),
        "a spline": lambda: model(formula.replace("lab", "cr(np.log(lab), df=3)"), data).fit(),
        "kernel method": lambda: model(formula, data, reference="auto").fit("kernel"),
        "two indices": lambda: model(formula, data, n_indices=2, reference="auto").fit(
            progress=False
        ),
        "lasso": lambda: model(formula, data).fit_regularized(L1_wt=1),
        "RestrictedMRL": lambda: mrlreg.RestrictedMRL.from_formula(plain, data, tau=TAU).fit(),
        "ProportionalMRL": lambda: mrlreg.ProportionalMRL.from_formula(plain, data).fit(),
        "LandmarkMRL": lambda: mrlreg.LandmarkMRL.from_formula(
            formula, data, id="unit", window=TAU - LATER, landmarks=[0, LATER, 2 * LATER]
        ).fit(),
    }
    time = LATER if design in ("a later time", "LandmarkMRL") else 0
    return fits.get(design, lambda: model(formula, data).fit())(), time


def _trial_replicate(trial, rng):
    data, cause = trial.sample(rng), 1 if trial.design == "causes" else None
    fit, time = _fit(trial.design, data)
    asked = {"time": time, "tau": TAU} | ({"cause": cause} if cause else {})
    frames = [fit.summary_frame(corrected=each, **asked) for each in (False, True)]
    rows = data[data["time"] > frames[0].attrs["time"]]
    return _figures(frames, true_effects(trial, rows, frames[0], cause, rows["w"]))


def _against_average_effect(rng):
    data, formula = Trial("plain").sample(rng), f"Surv(time, event) ~ {TERMS}"
    own = mrlreg.MRLRegression.from_formula(formula, data).fit().summary_frame(tau=TAU).iloc[0]
    other = mrlreg.average_effect(formula.replace("arm + ", ""), data, "arm", tau=TAU)
    row = other.summary_frame().query("estimand == 'difference'").iloc[0]
    return abs(own["estimate"] - row["mean"]) / row["mean_se"], own["se"] / row["mean_se"]


def summary_designs(plan):
    designs = ["plain", "strata", "clusters", "weights", "delayed entry", "causes", "a later time"]
    designs += ["a spline", "kernel method", "two indices", "lasso"]
    rows = []
    for design in [*designs, "RestrictedMRL", "ProportionalMRL", "LandmarkMRL"]:
        outcomes = plan.repeat(partial(_trial_replicate, Trial(design)), design, TRIAL_REPLICATES)
        own, corrected = np.mean(outcomes, axis=0)
        rows.append(
            {
                "design or model": design,
                "model's own: arm, others": f"{own[0, 0]:.3f}, {own[0, 1:].mean():.3f}",
                "corrected: arm": f"{corrected[0, 0]:.3f}",
                "others (lowest)": f"{corrected[0, 1:].mean():.3f} ({corrected[0, 1:].min():.3f})",
                "width (model's)": f"{corrected[2].mean():.3f} ({own[2].mean():.3f})",
                "power for the others": f"{corrected[1, 1:].mean():.2f}",
            }
        )
    gaps, ratios = np.transpose(plan.repeat(_against_average_effect, "agree", TRIAL_REPLICATES))
    text = (
        f"In the plain design, the arm's effect differs from that of `average_effect` by "
        f"{gaps.mean():.2f} SEs on average, and by at most {gaps.max():.2f}. Its SE is "
        f"{ratios.mean():.2f} times as large."
    )
    return {"summary-designs": table(rows), "summary-agreement": text}
