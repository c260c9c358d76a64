"""Coverage and size for groups, and average effects in several arms and subgroups."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

import mrlreg

from .._pages import span, table
from .effects import SHAPE, TAU, TERMS, Study
from .plan import covers

LEVEL, HAZARD_RATIO = 0.05, 0.6


class Groups(NamedTuple):
    """Exponential lifetimes, in groups of one size."""

    count: int
    size: int
    censoring: float = 0.3
    delayed: bool = False
    cluster_size: int = 1
    weighted: bool = False

    def compared(self, ratio, rng):
        """Compare a sample in which the last group's hazard is ``ratio`` times the others'."""
        n = self.count * self.size
        group, site = np.arange(n) // self.size, np.arange(n) // self.cluster_size
        luck = np.sqrt([0.3, 0.7]) @ [rng.standard_normal(n)[site], rng.standard_normal(n)]
        entry = self.delayed * rng.random(n) * (rng.random(n) < 0.5)
        life = -special.log_ndtr(luck) / np.where(group == self.count - 1, ratio, 1)
        end = np.minimum(rng.exponential(1 / self.censoring, n), 4)
        data = pd.DataFrame({"entry": entry, "time": entry + np.minimum(life, end)})
        return mrlreg.compare_groups(
            "Surv(entry, time, event) ~ group",
            data.assign(event=life <= end, group=group),
            groups=site if self.cluster_size > 1 else None,
            sample_weights=rng.uniform(1, 4, n) if self.weighted else None,
        )


GROUPS = {
    "2 groups of 25": Groups(2, 25),
    "2 groups of 100": Groups(2, 100),
    "4 groups of 50": Groups(4, 50),
    "2 groups of 100, half censored": Groups(2, 100, censoring=1),
    "2 groups of 100, delayed entry": Groups(2, 100, delayed=True),
    "2 groups of 40 clusters of 5": Groups(2, 200, cluster_size=5),
    "2 groups of 100, sampling weights": Groups(2, 100, weighted=True),
}


def _groups(design, rng):
    null, other = (design.compared(ratio, rng) for ratio in (1, HAZARD_RATIO))
    frame = null.summary_frame()
    mean, median = (frame.filter(like=f"{name}_ci").to_numpy() for name in ("mean", "median"))
    curve = null.survival().query("group == '0' and time <= 0.5").iloc[-1]
    return [
        *(
            each.tests["pvalue"][test] < LEVEL
            for each in (null, other)
            for test in null.tests.index
        ),
        covers(mean, 1 - np.exp(-null.tau)).mean(),
        covers(np.nan_to_num(median, nan=np.inf), np.log(2)).mean(),
        curve["ci_lower"] <= np.exp(-0.5) <= curve["ci_upper"],
    ]


def groups(plan):
    names = ["size: log-rank", "means", "power: log-rank", "means ", "coverage: mean", "median"]
    rows = []
    for name, design in GROUPS.items():
        shares = np.mean(plan.repeat(partial(_groups, design), name, 1000), axis=0)
        cells = zip([*names, "survival"], shares, strict=True)
        rows.append({"design": name} | {label: f"{share:.3f}" for label, share in cells})
    return {"groups": table(rows)}


class Trial(NamedTuple):
    """Three arms with a `Study`'s lifetimes, in two subgroups.

    ``doses`` is subgroups x arms, and is each cell's value of that study's arm.
    """

    doses: tuple
    confounding: float = 0.0
    n: int = 600
    by: str | None = "half"
    replicates: int = 500

    def sample(self, rng):
        data, half = Study().covariates(self.n, rng), np.arange(self.n) % len(self.doses)
        log_odds = self.confounding * np.c_[0 * half, data["x1"], data["x4"] - data["x2"]]
        arm = (log_odds + rng.gumbel(size=log_odds.shape)).argmax(axis=1)
        rate = Study().rate(data, np.array(self.doses)[half, arm])
        life, end = (rng.exponential(1 / rate)) ** (1 / SHAPE), rng.exponential(8, self.n)
        return data.assign(half=half, arm=arm, time=np.minimum(life, end), event=life <= end)

    def truth(self):
        data = Study().covariates(400_000, np.random.default_rng(0))
        nodes, weights = special.roots_sh_legendre(24)
        means = {
            dose: TAU
            * np.exp(-np.outer(Study().rate(data, dose), (TAU * nodes) ** SHAPE)).mean(0)
            @ weights
            for dose in np.unique(self.doses)
        }
        return [means[dose] - means[cells[0]] for cells in self.doses for dose in cells[1:]]


TRIALS = {
    "no effect, randomised": Trial(((0, 0, 0),), n=450, by=None),
    "no effect, confounded": Trial(((0, 0, 0),), 0.5, n=450, by=None),
    "subgroups agree, randomised": Trial(((0, 0.5, 1),) * 2),
    "subgroups agree, confounded": Trial(((0, 0.5, 1),) * 2, 0.5),
    "subgroups differ, randomised": Trial(((0, 0, 0), (0, 1, 2)), replicates=100),
}


def _trial(design, truth, rng):
    formula, data = f"Surv(time, event) ~ {TERMS}", design.sample(rng)
    effect = mrlreg.average_effect(formula, data, "arm", TAU, by=design.by, progress=False)
    limits = effect.summary_frame().query("estimand == 'difference'").filter(like="_ci").to_numpy()
    return covers(limits, truth), np.diff(limits).mean(), effect.tests["pvalue"] < LEVEL


def arms(plan):
    rows = []
    for name, design in TRIALS.items():
        outcomes = plan.repeat(partial(_trial, design, design.truth()), name, design.replicates)
        covered, length, rejected = zip(*outcomes, strict=True)
        shares = pd.DataFrame(rejected).mean()
        rows.append(
            {
                "design": name,
                "n": design.n,
                "replicates": len(outcomes),
                "differences: coverage": span(np.mean(covered, axis=0)),
                "length": f"{np.mean(length):.3f}",
            }
            | {f"rejects: {test}": f"{share:.3f}" for test, share in shares.items()}
        )
    return {"arms": table(rows)}
