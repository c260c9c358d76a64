"""Competing causes: coverage, the error beside cause-specific Cox models, and real data."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import integrate, special

import mrlreg
from mrlreg import CompetingMRL, RestrictedMRL
from mrlreg._core.data.sample import Sample
from mrlreg._core.survival.prediction_error import exit_quantile, squared_error
from mrlreg._core.survival.risk_sets import RiskSets

from .._pages import span, table
from .cox import plain_cox
from .plan import covers

TAU, TIMES, COLUMNS = 2.0, [0, 0.6], ["x1", "x2", "x3", "arm"]
# Each index runs from about its 10th to its 90th percentile among these.
SUBJECTS = pd.DataFrame(
    [[0, 0, 0, 0], [0.9, 0.6, 0, 1], [-0.9, -0.4, 0.5, 0], [0, 0.5, 1, 1], [0.3, -0.8, -0.9, 0]],
    columns=COLUMNS,
).assign(ward=[0, 1, 2, 0, 1])
SLOPES = np.array([[0.7, 0.3, 0, -0.4], [0, -0.3, 0.6, 0.2]])
SHAPES, PARTS = np.array([1.0, 1.5]), (None, 1, 2)


@dataclass(frozen=True)
class Causes:
    """Two Weibull hazards, each with an index of its own. Censoring takes about a quarter."""

    n: int = 500
    rates: tuple = (0.35, 0.25)
    bent: bool = False
    dependent: bool = False
    late: bool = False
    cluster_size: int = 1
    weighted: bool = False
    wards: bool = False
    confounded: bool = False
    covariates: bool = True

    def risks(self, data):
        index = data[COLUMNS].to_numpy(float) @ SLOPES.T * self.covariates
        if self.bent:
            index = np.column_stack([2 * np.logaddexp(0, 3 * index[:, 0]) / 3, index[:, 1] ** 2])
            index -= 0.5
        by_ward = np.outer(data["ward"] - 1, [0.4, -0.4]) * self.wards
        return self.rates * np.exp(index + by_ward)

    def truth(self, data, time):
        """Return the time left and lost to each cause, and each one's incidence, as rows."""
        grid, risks = np.linspace(time, TAU, 401), self.risks(data)
        cumhaz = risks[:, :, None] * (grid ** SHAPES[:, None] - time ** SHAPES[:, None])
        alive = np.exp(-cumhaz.sum(axis=1))
        steps = np.diff(cumhaz) * (alive[:, None, 1:] + alive[:, None, :-1]) / 2
        lost = steps @ (TAU - (grid[1:] + grid[:-1]) / 2)
        return np.vstack([integrate.trapezoid(alive, grid), lost.T, steps.sum(axis=2).T])

    def subjects(self, n, rng):
        data = pd.DataFrame(rng.standard_normal((n, 3)), columns=COLUMNS[:3])
        chance = special.expit(self.confounded * (0.6 * data["x1"] + 0.5 * data["x3"]))
        return data.assign(arm=1 * (rng.random(n) < chance), ward=rng.integers(0, 3, n))

    def sample(self, rng):
        n = self.n * (2 if self.weighted or self.late else 1)
        data = self.subjects(n, rng).assign(site=np.arange(n) // self.cluster_size)
        # A site's luck hastens both causes alike, and leaves each subject's own hazards as stated.
        shared = rng.standard_normal(n)[data["site"]] * np.sqrt(0.3 * (self.cluster_size > 1))
        luck = shared + np.sqrt(1 - 0.3 * (self.cluster_size > 1)) * rng.standard_normal(n)
        risks, total, life = self.risks(data), -special.log_ndtr(luck), np.ones(n)
        for _ in range(40):
            cumhaz = risks * life[:, None] ** SHAPES
            life *= (total / cumhaz.sum(axis=1)) ** (cumhaz.sum(axis=1) / (cumhaz @ SHAPES))
        cause = 1 + (rng.random(n) * (cumhaz @ SHAPES) > cumhaz[:, 0] * SHAPES[0])
        drift = self.dependent * (0.6 * data["x1"] + 0.5 * data["x3"])
        end = np.minimum(rng.exponential(7 * np.exp(-drift)), rng.uniform(2, 6, n))
        data = data.assign(time=np.minimum(life, end), status=cause * (life <= end), entry=0.0)
        if self.late:
            data["entry"] = rng.uniform(0, 1.2, n) * (rng.random(n) < 0.7)
            data = data[data["entry"] < data["time"]][: self.n]
        if self.weighted:
            chance = np.where(data["status"] == 2, 0.9, 0.35)
            data = data.assign(weight=1 / chance)[rng.random(n) < chance]
        return data

    def fit(self, data):
        terms = " + ".join(COLUMNS * self.covariates + ["strata(ward)"] * self.wards) or "1"
        model = CompetingMRL.from_formula(
            f"Surv(entry, time, status) ~ {terms}",
            data,
            groups="site" if self.cluster_size > 1 else None,
            sample_weights="weight" if self.weighted else None,
        )
        return model.fit(progress=False)


DESIGNS = {
    "different indices": Causes(),
    "bent links": Causes(bent=True),
    "a cause with 5% of the events": Causes(rates=(0.6, 0.022)),
    "dependent censoring": Causes(dependent=True),
    "delayed entry": Causes(late=True),
    "clusters of 10": Causes(cluster_size=10),
    "sampling weights": Causes(weighted=True),
    "three strata": Causes(wards=True),
    "no covariates, with entry": Causes(covariates=False, late=True),
    "no covariates, with clusters": Causes(covariates=False, cluster_size=10),
}


def cox_losses(sample, new, time, tau):
    """Return the time left and lost to each cause, as rows, from cause-specific Cox models."""
    centre, spread = sample.exog.mean(axis=0), sample.exog.std(axis=0)
    exog, grid, steps = (sample.exog - centre) / spread, sample.event_times, []
    for cause in range(sample.cause.max() + 1):
        own = sample.counting(sample.cause == cause)
        params, jumps = plain_cox(own, exog)[0], np.zeros(len(grid))
        at_risk = RiskSets(own).over_risk_sets(np.exp(exog @ params))
        np.add.at(jumps, np.searchsorted(grid, own.time[own.event]), 1 / at_risk)
        risk = np.exp(np.clip((np.asarray(new, float) - centre) / spread @ params, -50, 50))
        steps.append(np.outer(risk, jumps * ((grid > time) & (grid < tau))))
    total = np.sum(steps, axis=0)
    dying = np.exp(total - np.cumsum(total, axis=1)) * special.exprel(-total)
    lost = (np.array(steps) * dying) @ (tau - grid)
    return np.vstack([tau - time - lost.sum(axis=0), lost])


def _answers(result, new, time):
    life = [result.get_prediction(new, time, tau=TAU, cause=cause) for cause in PARTS]
    asked = {"which": "incidence", "given": time}
    return life + [result.get_prediction(new, TAU, cause=k, **asked) for k in PARTS[1:]]


def _replicate(design, others, truths, rng):
    data = design.sample(rng)
    result = design.fit(data)
    limits = np.array([[x.conf_int() for x in _answers(result, SUBJECTS, t)] for t in TIMES])
    band = result.get_prediction(SUBJECTS[:1], TIMES, tau=TAU, cause=1).conf_int(0.05, True)
    errors = np.full((2, 3), np.nan)
    if design.covariates and not (design.wards or design.weighted):
        own = [result.predict(others, 0, tau=TAU, cause=k).to_numpy()[:, 0] for k in PARTS]
        cox = cox_losses(result._dataset.sample, others[COLUMNS], 0, TAU)
        errors = np.mean((np.array([own, cox]) - truths) ** 2, axis=2)
    return limits, band, errors, result.converged


def coverage(plan):
    rows = []
    for name, design in DESIGNS.items():
        others = design.subjects(200, np.random.default_rng(0))
        task = partial(_replicate, design, others, design.truth(others, 0)[:3])
        limits, bands, errors, converged = map(
            np.array, zip(*plan.repeat(task, name, 500), strict=True)
        )
        truth = np.array([design.truth(SUBJECTS, time) for time in TIMES])
        covered = ((limits[..., 0] <= truth) & (truth <= limits[..., 1])).mean(axis=0)
        width = np.diff(limits)[..., 0].mean(axis=0)
        width[:, :3] /= (TAU - np.array(TIMES))[:, None, None]
        row = {"design": name, "converged": f"{converged.mean():.3f}"}
        for label, part in {"left": [0], "lost": [1, 2], "incidence": [3, 4]}.items():
            own = covered[:, part]
            row[label] = f"{own.mean():.3f} ({own.min():.3f}), {width[:, part].mean():.2f}"
        row["band"] = f"{np.mean([covers(b, truth[:, 1, 0]).all() for b in bands]):.3f}"
        own, cox = np.sqrt(errors.mean(axis=0))
        ratios = ", ".join(f"{x:.2f}" for x in own / cox) if np.isfinite(own).all() else ""
        rows.append(row | {"RMSE / Cox's": ratios})
    return {"causes": table(rows)}


def _by_model(design, data):
    effects = design.fit(data).get_margeff(tau=TAU, cause=1)
    return effects.conf_int().loc["arm"].to_numpy()


def _by_regression(design, data):
    formula = "Surv(time, status) ~ arm"
    result = RestrictedMRL.from_formula(formula, data, tau=TAU, cause=1).fit()
    return result.conf_int().loc["arm"].to_numpy()


def _by_average(design, data):
    formula = "Surv(time, status) ~ x1 + x2 + x3"
    effect = mrlreg.average_effect(formula, data, "arm", TAU, cause=1, progress=False)
    return effect.summary_frame().loc[2, ["mean_ci_lower", "mean_ci_upper"]].to_numpy(float)


def _estimate(method, design, rng):
    return method(design, design.sample(rng))


def _tests(design, rng):
    data = design.sample(rng)
    each = (f"Surv(time, status) ~ {term}" for term in ("ward", "arm"))
    return [mrlreg.compare_groups(x, data, TAU, cause=1).tests["pvalue"] < 0.05 for x in each]


def effects(plan):
    rows, confounded = [], Causes(confounded=True, dependent=True)
    for name, method, design in [
        ("`CompetingMRL`, randomised", _by_model, Causes()),
        ("`CompetingMRL`, bent links", _by_model, Causes(bent=True)),
        ("`CompetingMRL`, confounded, dependent censoring", _by_model, confounded),
        ("`CompetingMRL`, three strata", _by_model, Causes(wards=True)),
        ("`CompetingMRL`, clusters of 10", _by_model, Causes(cluster_size=10)),
        ("`RestrictedMRL`, randomised", _by_regression, Causes()),
        ("`average_effect`, randomised", _by_average, Causes()),
        ("`average_effect`, confounded, dependent censoring", _by_average, confounded),
    ]:
        everybody = design.subjects(20_000, np.random.default_rng(0))
        treated, control = (design.truth(everybody.assign(arm=k), 0)[1].mean() for k in (1, 0))
        limits = np.array(plan.repeat(partial(_estimate, method, design), name, 500))
        cells = {
            "truth": treated - control,
            "bias": limits.mean() - (treated - control),
            "coverage": covers(limits, treated - control).mean(),
            "width": np.diff(limits).mean(),
            "power": 1 - covers(limits, 0).mean(),
        }
        rows.append({"effect of the arm by": name} | {k: f"{x:.3f}" for k, x in cells.items()})
    size, power = np.mean(plan.repeat(partial(_tests, Causes()), "cause tests", 2000), axis=0)
    tests = [
        {"test of `compare_groups`": name, "size": f"{size[k]:.3f}", "power": f"{power[k]:.3f}"}
        for k, name in enumerate(["log-rank of the cause's hazard", "equal time lost", "Gray's"])
    ]
    return {"cause-effects": table(rows), "cause-tests": table(tests)}


def real_sets():
    """Return each set's time, status and numeric covariates."""
    mgus, pbc = mrlreg.datasets.load("mgus2"), mrlreg.datasets.load("pbcseq").groupby("id").first()
    breast = mrlreg.datasets.load("rotterdam")
    tumour = pd.get_dummies(breast["size"], drop_first=True).join(breast[["age", "grade", "meno"]])
    tumour = tumour.join(np.log1p(breast[["nodes", "pgr", "er"]])).join(breast[["hormon", "chemo"]])
    return {
        "mgus2: progression, death": (
            mgus["ptime"],
            np.where(mgus["pstat"] == 1, 1, 2 * mgus["death"]),
            mgus[["age", "hgb", "creat", "mspike"]].assign(male=mgus["sex"] == "M"),
        ),
        "rotterdam: recurrence, death": (
            breast["rtime"].where(breast["recur"] == 1, breast["dtime"]),
            np.where(breast["recur"] == 1, 1, 2 * breast["death"]),
            tumour,
        ),
        "pbcseq at entry: transplant, death": (
            pbc["futime"],
            pbc["status"].to_numpy(),
            pbc[["age", "albumin", "edema"]].join(np.log(pbc[["bili", "protime"]])),
        ),
    }


def _cross_validated(time, status, exog, rng):
    """Return the squared error of each part, for mrlreg, Cox and no covariates."""
    sample, _ = Sample.from_unsorted(time, status > 0, exog, cause=status - 1)
    tau, fold = exit_quantile(sample, 0.8), rng.permutation(len(sample)) % 5
    predicted = np.empty((3, 3, len(sample)))
    for held_out in (fold == k for k in range(5)):
        rest, new = sample.take(np.flatnonzero(~held_out)), sample.exog[held_out]
        own, plain = (
            CompetingMRL(rest.time, x, rest.cause + 1).fit(progress=False)
            for x in (rest.exog, None)
        )
        marginal = [
            plain.predict(index=np.zeros((1, 0)), tau=tau, cause=k).to_numpy() for k in PARTS
        ]
        found = np.array([own.predict(new, 0, tau=tau, cause=k).to_numpy()[:, 0] for k in PARTS])
        predicted[2][:, held_out] = np.array(marginal)[:, 0]
        predicted[0][:, held_out] = np.where(np.isnan(found), predicted[2][:, held_out], found)
        predicted[1][:, held_out] = cox_losses(rest, new, 0, tau)
    predicted[:, 1:] = tau - predicted[:, 1:]
    parts = [replace(sample, focus=focus) for focus in (None, 0, 1)]
    return [[squared_error(parts[k], each[k], 0, tau) for k in range(3)] for each in predicted]


def real_data(plan):
    rows = []
    for name, (time, status, exog) in real_sets().items():
        known = exog.notna().all(axis=1).to_numpy()
        columns = time.to_numpy(float)[known], status[known], exog.to_numpy(float)[known]
        errors = np.array(plan.repeat(partial(_cross_validated, *columns), name, 10))
        own, cox, plain = np.sqrt(errors.mean(axis=0))
        for k, part in enumerate(["left", "lost to the first", "lost to the second"]):
            rows.append(
                {"data": name * (not k), "time": part, "RMSE": f"{own[k]:.4g}"}
                | {"Cox": f"{cox[k]:.4g}", "no covariates": f"{plain[k]:.4g}"}
                | {"RMSE / Cox's": f"{own[k] / cox[k]:.3f}"}
                | {"over the splits": span(np.sqrt(errors[:, 0, k] / errors[:, 1, k]))}
            )
    return {"real-causes": table(rows)}
