"""Coverage of means, totals, valued lives and effects on any quantity, for each kind of curve."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

import mrlreg
from mrlreg import MRLRegression

from .._pages import table
from . import landmarks, pooled, tails
from .plan import covers

TAU, WINDOW, DISCOUNT, LATER, SHARE = 2.0, 1.2, 0.3, 1.0, 0.2
GRID = np.linspace(0, TAU, 401)
SUBJECTS = pd.DataFrame({"x1": [-1, 0, 1], "x2": 0.0, "arm": [0, 1, 0], "ward": [0, 1, 2]})
ARMS = {"arm": (0, 1)}


def quality(times):
    return np.where(times < 0.5, 0.5, 0.9)


@dataclass(frozen=True)
class Cohort:
    """Censoring takes about a quarter. Each event is of a second cause with a chance of a fifth."""

    law: str = "cox"
    n: int = 500
    model: str = "MRLRegression"
    terms: str = "x1 + x2 + arm"
    method: str = "fit"
    options: tuple = ()
    cluster_size: int = 1
    treated: float = 0.5
    skewed: bool = False

    def cumhaz(self, data, times):
        """Return rows x times."""
        x1, x2, arm, ward = (data[name].to_numpy()[:, None] for name in SUBJECTS)
        index = (0.6 * x1 - 0.4 * x2 - 0.4 * arm) * (self.terms != "1")
        level = 0.5 * np.exp(0.4 * (ward - 1) * ("strata" in self.terms))
        if self.law == "fading":
            return np.log1p(1.5 * level * times**2 * np.exp(1.5 * index))
        if self.law == "two indices":
            return level * (times * np.exp(0.9 * x1 - 0.4 * arm) + times**2 * np.exp(-0.9 * x2)) / 2
        return level * times ** (1 if self.law == "exponential" else 1.3) * np.exp(index)

    def sample(self, rng):
        n, site = self.n, np.arange(self.n) // self.cluster_size
        x1, x2, own, shared = rng.standard_normal((4, n))
        data = pd.DataFrame({"x1": x1, "x2": np.exp(0.7 * x2) - 1 if self.skewed else x2})
        arm, ward = rng.permutation(n) < self.treated * n, rng.integers(0, 3, n)
        data = data.assign(arm=1 * arm, ward=ward, site=site, half=x1 > 0)
        data = data.assign(fee=rng.uniform(1, 3, n), tenure=rng.uniform(0, TAU - WINDOW, n))
        luck = own if self.cluster_size == 1 else np.sqrt(0.7) * own + np.sqrt(0.3) * shared[site]
        grid = np.geomspace(1e-4, 1e3, 800)
        pairs = zip(-special.log_ndtr(luck), self.cumhaz(data, grid), strict=True)
        life = np.array([np.interp(*pair, grid) for pair in pairs])
        # The classical models need follow-up that covers nearly every life.
        end = rng.exponential(12, n) if self.law == "exponential" else rng.uniform(1, 6, n)
        why = (life <= end) * (1 + (rng.random(n) < 0.2))
        return data.assign(time=np.minimum(life, end), event=life <= end, why=why)

    def fit(self, data):
        status = "why" if self.model == "CompetingMRL" else "event"
        model = getattr(mrlreg, self.model).from_formula(
            f"Surv(time, {status}) ~ {self.terms}",
            data,
            groups="site" if self.cluster_size > 1 else None,
        )
        return getattr(model, self.method)(progress=False, **dict(self.options))

    def life(self, data, start=0.0, length=TAU, rate=0.0, weight=np.ones_like):
        """Return each row's true valued life."""
        ahead = (GRID[1:] + GRID[:-1]) / 2 * length / TAU
        start = np.broadcast_to(start, len(data))[:, None]
        alive = np.exp(self.cumhaz(data, start) - self.cumhaz(data, start + ahead))
        return np.mean(alive * weight(start + ahead) * np.exp(-rate * ahead), axis=1) * length

    def alive(self, data):
        return np.exp(-self.cumhaz(data, np.array([LATER])))[:, 0]

    def quantile(self, data):
        return np.array([np.interp(-np.log1p(-SHARE), x, GRID) for x in self.cumhaz(data, GRID)])


DESIGNS = {
    "a Cox model": Cohort(),
    "effects that fade": Cohort("fading"),
    "a skewed column": Cohort(skewed=True),
    "an arm of 4%": Cohort(treated=0.04),
    "n = 60": Cohort(n=60),
    "three strata, with clusters across them": Cohort(
        terms="x1 + x2 + arm + strata(ward)", cluster_size=10
    ),
    "the kernel method": Cohort(options=(("method", "kernel"),)),
    "a ridge": Cohort(method="fit_regularized"),
    "competing causes": Cohort(model="CompetingMRL"),
    "`ProportionalMRL`": Cohort("exponential", model="ProportionalMRL"),
    "no covariates, with clusters": Cohort(terms="1", cluster_size=10),
    "two indices, fitted with one": Cohort("two indices"),
}


def _scored(answer, truth):
    """Return the coverage, the width over the truth, and how often 0 is left out."""
    limits, truth = np.asarray(answer.conf_int()), np.ravel(truth)
    excludes = (limits[:, 0] > 0) | (limits[:, 1] < 0)
    return np.array([covers(limits, truth), np.diff(limits)[:, 0] / np.abs(truth), excludes])


def _by(values, groups):
    return pd.Series(values).groupby(np.asarray(groups)).mean()


def _replicate(design, rng):
    data = design.sample(rng)
    result, valued = design.fit(data), {"discount": DISCOUNT, "value": quality}
    life, middle = partial(design.life, rate=DISCOUNT, weight=quality), data[data["x1"].abs() < 1]
    middle = middle[middle["x2"].abs() < 1]
    fees = design.life(data, data["tenure"].to_numpy(), WINDOW, DISCOUNT) @ data["fee"]
    worth = {"survived": "tenure", "window": WINDOW, "discount": DISCOUNT, "value": "fee"}
    found = {
        "means": (
            result.get_average(data, by="half", tau=TAU),
            _by(design.life(data), data["half"]),
        ),
        "total": (result.get_average(data, total=True, **worth), fees),
        "survival": (result.get_average(data, LATER, which="survival"), design.alive(data).mean()),
        "quantile": (
            result.get_average(middle, which="quantile", q=SHARE),
            design.quantile(middle).mean(),
        ),
        "valued life": (result.get_prediction(SUBJECTS, tau=TAU, **valued), life(SUBJECTS)),
    }
    if result.n_indices:
        high, low = data.assign(arm=1), data.assign(arm=0)
        asked = {"change": ARMS, "which": "survival", "by": data["half"]}
        gain = _by(design.alive(high) - design.alive(low), data["half"])
        found["effect on survival"] = result.get_margeff(LATER, **asked), gain
        effect = result.get_margeff(tau=TAU, change=ARMS, **valued)
        found["effect on valued life"] = effect, np.mean(life(high) - life(low))
    return {name: _scored(*pair) for name, pair in found.items()}


def _lifetimes(design, rng):
    data, rate = design.sample(rng), 0.035
    life, middle = design.extrapolated(data), tails.GRID[1:] - tails.STEP / 2

    def truth(rows, rate):
        drop = design.hazards(rows) * tails.STEP
        lived = np.exp(drop - np.cumsum(drop, axis=1)) * tails.STEP * special.exprel(-drop)
        return lived @ np.exp(-rate * middle)

    gain = truth(data.assign(x=-0.5), rate) - truth(data.assign(x=0.5), rate)
    found = {
        "means": (life.get_average(data, by="sex"), _by(truth(data, 0), data["sex"])),
        "total": (life.get_average(data, total=True, discount=rate), truth(data, rate).sum()),
        "valued life": (
            life.get_prediction(tails.SUBJECTS, discount=rate),
            truth(tails.SUBJECTS, rate),
        ),
        "effect on valued life": (
            life.get_margeff(change={"x": (0.5, -0.5)}, discount=rate),
            gain.mean(),
        ),
    }
    return {name: _scored(*pair) for name, pair in found.items()}


def _fleet(points, rng):
    design = landmarks.DESIGNS["fleet"]
    settings = {"id": design.id, "window": design.window}
    model = mrlreg.LandmarkMRL.from_formula(design.formula, design.sample(300, rng), **settings)
    total = model.fit(progress=False).get_average(points, survived="now", total=True)
    return {"total": _scored(total, points["truth"].sum())}


def _imputed(rng):
    data, rng = pooled._draw(pd.DataFrame({"time": rng.random(500)}))
    data = pooled._with_outcome(data, data @ pooled.EFFECTS, rng)
    seen = data.assign(x2=data["x2"].where(rng.random(len(data)) > 0.3))
    fits = (
        MRLRegression.from_formula(pooled.FORMULA, x)
        for x in pooled._from_the_right_model(seen, rng)
    )
    result = mrlreg.pool([model.fit(progress=False) for model in fits])

    def life(rows, discount=0):
        rate = np.exp(rows[pooled.EFFECTS.index] @ pooled.EFFECTS) + discount
        return np.mean(-np.expm1(-rate * pooled.TAU) / rate)

    gain = life(data.assign(x2=0.5), DISCOUNT) - life(data.assign(x2=0), DISCOUNT)
    effect = result.get_margeff(tau=pooled.TAU, change={"x2": (0, 0.5)}, discount=DISCOUNT)
    mean = result.get_average(data, tau=pooled.TAU)
    return {"means": _scored(mean, life(data)), "effect on valued life": _scored(effect, gain)}


def coverage(plan):
    tasks = {name: partial(_replicate, design) for name, design in DESIGNS.items()}
    tasks["lifetimes, with a ratio tail"] = partial(_lifetimes, tails.Cohort())
    tasks["lifetimes, with a waning tail"] = partial(_lifetimes, tails.Cohort("waning", "waning"))
    tasks["landmarks"] = partial(_fleet, landmarks._points(landmarks.DESIGNS["fleet"]))
    tasks["ten imputations"] = _imputed
    rows = []
    for name, task in tasks.items():
        outcomes, row = plan.repeat(task, f"questions {name}", 300), {"design": name}
        for question in outcomes[0]:
            covered, width, power = np.concatenate([each[question] for each in outcomes], axis=1)
            row[question] = f"{covered.mean():.3f}, {np.nanmedian(width):.2f}"
            if question.startswith("effect"):
                row[question] += f", {power.mean():.2f}"
        rows.append(row)
    return {"questions": table(rows)}
