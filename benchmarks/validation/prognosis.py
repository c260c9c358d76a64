"""Coverage of the scores and curves of `validate`, and how much of the optimism it removes."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import mrlreg
from mrlreg._caller import noting_warnings

from .._pages import table
from .plan import covers

TAU, LARGE, REFITS = 5.0, 300_000, 30
LABELS = {
    "concordance": "C",
    "uno_concordance": "Uno",
    "auc": "AUC",
    "brier": "Brier",
    "scaled_brier": "scaled",
    "observed_expected": "O/E",
    "slope": "slope",
    "ici": "ICI",
    "rmse": "RMSE",
    "explained": "explained",
    "life_observed_expected": "life O/E",
    "life_slope": "life slope",
}


class Cohort(NamedTuple):
    """Subjects with a normal, a skewed and a rare covariate, whose hazard changes at time 2.

    ``signal`` multiplies every effect. With ``wrong`` the normal one fades, and the skewed one acts
    by its logarithm. With ``fading`` all of them fade together, which one index can hold.
    """

    n: int = 500
    rate: float = 0.08
    signal: float = 1
    wrong: bool = False
    fading: bool = False
    noise: int = 0
    whole_years: bool = False
    delayed: bool = False
    cluster_size: int = 1
    weighted: bool = False
    competing: bool = False
    landmarks: bool = False
    sick_leave: float = 0
    ridge: bool = False

    def sample(self, rng, censored=True):
        n, site = self.n, np.arange(self.n) // self.cluster_size
        x, lab, flag = rng.standard_normal(n), rng.exponential(size=n), rng.random(n) < 0.05
        others = (np.log(lab) * 0.6 if self.wrong else 0.35 * (lab - 1)) + 1.2 * flag
        early = late = 0.6 * x + others
        if self.wrong or self.fading:
            early, late = (x + others, others) if self.wrong else (1.5 * early, 0.3 * late)
        early, late = (self.rate * np.exp(self.signal * each) for each in (early, late))
        shared = 0.2 * (self.cluster_size > 1)
        luck = (
            np.sqrt([shared, 1 - shared])
            @ rng.standard_normal((2, n))[[[0], [1]], [site, range(n)]]
        )
        dose = -special.log_ndtr(luck)
        life = np.where(dose < 2 * early, dose / early, 2 + (dose - 2 * early) / late)
        other = rng.exponential(10 * np.exp(-0.5 * x)) if self.competing else np.inf
        end = np.minimum(rng.exponential(12 * np.exp(-self.sick_leave * x)), 9) if censored else 9
        first = np.minimum(life, other)
        if self.whole_years:
            first, end = np.ceil(first), np.ceil(end)
        data = pd.DataFrame({"x": x, "lab": lab, "flag": flag, "site": site, "id": range(n)})
        data["time"] = np.minimum(first, end)
        data["event"] = (first <= end) * (1 + (other < life))
        data["entry"] = self.delayed * rng.uniform(0, 2, n) * (rng.random(n) < 0.7)
        data["weight"] = np.where(x > 0, 1, 3)
        data[[f"z{k}" for k in range(self.noise)]] = rng.standard_normal((n, self.noise))
        seen = rng.random(n) < 1 / data["weight"] if self.weighted else True
        return data[seen & (data["entry"] < data["time"])]

    @property
    def asked(self):
        later = self.delayed or self.landmarks
        return {"tau": TAU, "time": 1.0 * later, "cause": 1 if self.competing else None}

    def fit(self, rng):
        data, terms = self.sample(rng), ["x", "lab", "flag", *(f"z{k}" for k in range(self.noise))]
        formula = f"Surv(entry, time, event) ~ {' + '.join(terms)}"
        if self.landmarks:
            options = {"id": "id", "window": TAU - 1, "landmarks": [0, 1, 2]}
            return mrlreg.LandmarkMRL.from_formula(formula, data, **options).fit()
        model = (mrlreg.CompetingMRL if self.competing else mrlreg.MRLRegression).from_formula(
            formula,
            data,
            groups="site" if self.cluster_size > 1 else None,
            sample_weights="weight" if self.weighted else None,
        )
        return model.fit_regularized() if self.ridge else model.fit(progress=False)

    def truth(self, fit, rng, size=LARGE):
        """Score a large sample with no censoring; Harrell's C, which depends on it, has some."""
        large = self._replace(n=size)
        validation = fit.validate(large.sample(rng, censored=False), **self.asked)
        scores = scores_of(validation)["estimate"]
        censored = fit.validate(large.sample(rng), **self.asked)
        scores["concordance"] = censored._card.of_life["concordance"].value
        return scores, validation


def scores_of(validation):
    life = validation.life_calibration().add_prefix("life_", axis=0)
    return pd.concat([validation.summary_frame(), life]).loc[list(LABELS)]


def _curves_cover(validation, truth):
    """Return the proportion of the two curves that their bands hold, where both were drawn."""
    shares = []
    for which, true in zip(("risk", "mrl"), truth, strict=True):
        own = validation.calibration_curve(which)
        observed = np.interp(own["predicted"], true["predicted"], true["observed"], np.nan, np.nan)
        limits = own[["ci_lower", "ci_upper"]].to_numpy()
        shares.append(covers(limits, observed)[np.isfinite(observed)].mean())
    return shares


def _curves(validation):
    return [validation.calibration_curve(which) for which in ("risk", "mrl")]


def _external(fit, cohort, curves, rng):
    validation = fit.validate(cohort.sample(rng), **cohort.asked)
    limits = scores_of(validation)[["ci_lower", "ci_upper"]].to_numpy()
    return limits, _curves_cover(validation, curves), bool(validation.warnings)


# The design that is fitted, and how the new subjects differ from it.
EXTERNAL = {
    "right model": (Cohort(), {}),
    "another population": (Cohort(), {"rate": 0.12, "signal": 0.7}),
    "wrong model": (Cohort(wrong=True), {}),
    "fading effects": (Cohort(fading=True), {}),
    "150 subjects": (Cohort(), {"n": 150}),
    "6% fail, of 2,000": (Cohort(n=2000, rate=0.009), {}),
    "whole years": (Cohort(whole_years=True), {}),
    "delayed entry": (Cohort(n=700, delayed=True), {}),
    "40 clusters": (Cohort(n=600, cluster_size=15), {}),
    "weights": (Cohort(n=750, weighted=True), {}),
    "a cause": (Cohort(competing=True), {}),
    "a landmark": (Cohort(landmarks=True), {}),
    "the sick leave sooner": (Cohort(sick_leave=0.5), {}),
}


def _cells(covered, curves):
    cells = dict(zip(LABELS.values(), np.mean(covered, axis=0), strict=True))
    cells |= dict(zip(("risk band", "life band"), np.nanmean(curves, axis=0), strict=True))
    return {label: f"{share:.3f}" for label, share in cells.items()}


def _widths(name, limits):
    widths = zip(LABELS.values(), np.nanmedian(np.diff(limits)[..., 0], axis=0), strict=True)
    return {"design": f"width: {name}"} | {label: f"{width:.3f}" for label, width in widths}


def external(plan):
    rows, widths = [], []
    for name, (fitted, changes) in EXTERNAL.items():
        rng, new = np.random.default_rng(plan.options(name, 1)["seed"]), fitted._replace(**changes)
        with noting_warnings(hold=mrlreg.MRLWarning):
            fit = fitted._replace(n=2 * fitted.n).fit(rng)
            truth, large = new.truth(fit, rng)
        task = partial(_external, fit, new, _curves(large))
        limits, curves, warned = zip(*plan.repeat(task, name, 600), strict=True)
        cells = _cells([covers(x, truth) for x in limits], curves)
        rows.append({"design": name} | cells | {"warned": f"{np.mean(warned):.3f}"})
        widths += [_widths(name, limits)] if name in ("right model", "150 subjects") else []
    return {"external": table(rows + widths)}


INTERNAL = {
    "200 subjects, 8 columns": Cohort(n=200, noise=5),
    "wrong model, 40 clusters of 12": Cohort(n=480, wrong=True, noise=2, cluster_size=12),
    "pure noise, 200": Cohort(n=200, signal=0, rate=0.12, noise=5),
    "ridge, half the effects, 200": Cohort(n=200, signal=0.5, rate=0.1, noise=5, ridge=True),
}


def _internal(cohort, rng):
    fit = cohort.fit(rng)
    validation = fit.validate(
        **cohort.asked, n_boot=REFITS, seed=int(rng.integers(2**31)), n_jobs=1, progress=False
    )
    truth, large = cohort.truth(fit, rng, LARGE // 20)
    frame = scores_of(validation).assign(truth=truth)
    return frame, _curves_cover(validation, _curves(large)), validation.n_failed


def internal(plan):
    rows, widths, biases = [], [], []
    for name, cohort in INTERNAL.items():
        frames, curves, failed = zip(
            *plan.repeat(partial(_internal, cohort), f"internal {name}", 100), strict=True
        )
        limits = [frame[["ci_lower", "ci_upper"]].to_numpy() for frame in frames]
        covered = [covers(x, frame["truth"]) for x, frame in zip(limits, frames, strict=True)]
        rows.append({"design": name} | _cells(covered, curves))
        widths.append(_widths(name, limits))
        means = pd.concat(frames).groupby(level=0).mean()
        shown = means.loc[["concordance", "scaled_brier", "ici"], ["apparent", "estimate", "truth"]]
        cells = {LABELS[k]: ", ".join(f"{x:.3f}" for x in own) for k, own in shown.iterrows()}
        biases.append({"design": name} | cells | {"failed refits": sum(failed)})
    covering = pd.DataFrame(rows + widths).fillna("").to_dict("records")
    return {"internal": table(covering), "optimism": table(biases)}
