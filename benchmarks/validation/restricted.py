"""Coverage and bias of `RestrictedMRL`."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from mrlreg import RestrictedMRL

from .._pages import span, table
from .plan import covers

TAU, FORMULA = 5.0, "Surv(time, event) ~ arm + x1 + x2"
SUBJECTS = pd.DataFrame({"arm": [0, 1, 1], "x1": [-0.5, 0, 0.6], "x2": [0, 1, 0]})
# The proportion of the period that is lived: the intercept and the effects, on each link's scale.
SHARES = {"identity": [0.55, 0.1, 0.18, -0.1], "log": [-0.7, 0.15, 0.3, -0.2]}


@dataclass(frozen=True)
class Trial:
    """Lifetimes that are exponential from ``time``, at the rate that makes the link hold."""

    n: int = 500
    time: float = 0
    by_arm: bool = False
    cluster_size: int = 1
    weighted: bool = False

    def life(self, link, data):
        eta = SHARES[link][0] + data[SUBJECTS.columns].to_numpy() @ SHARES[link][1:]
        return (TAU - self.time) * (np.exp(eta) if link == "log" else eta)

    def coefficients(self, link):
        length, shares = TAU - self.time, np.array(SHARES[link])
        return length * shares if link == "identity" else shares + np.log([length, 1, 1, 1])

    def sample(self, link, rng):
        n = self.n * (1 + self.weighted)
        site = np.arange(n) // self.cluster_size
        data = pd.DataFrame({"site": site, "arm": rng.integers(0, 2, n)[site]})
        data = data.assign(x1=rng.uniform(-1, 1, n), x2=1 * (rng.random(n) < 0.4))
        share = self.life(link, data) / (TAU - self.time)
        # This solves (1 - exp(-r)) / r = share.
        rate = (1 / share + special.lambertw(-np.exp(-1 / share) / share).real) / (TAU - self.time)
        luck = np.sqrt(0.3) * rng.standard_normal(n)[site] + np.sqrt(0.7) * rng.standard_normal(n)
        life = self.time - special.log_ndtr(luck) / rate
        early = rng.exponential(np.exp(1.5 + data["x1"]))
        life = np.where(early < self.time, early, life)
        end = np.minimum(rng.exponential(8 - 4 * self.by_arm * data["arm"]), rng.uniform(3, 12, n))
        data = data.assign(time=np.minimum(life, end), event=life <= end)
        if self.weighted:
            chance = np.where(data["event"], 0.75, 0.3)
            data = data.assign(weight=1 / chance)[rng.random(n) < chance]
        return data

    @property
    def options(self):
        return {
            "tau": TAU,
            "time": self.time,
            "censoring_strata": "arm" if self.by_arm else None,
            "groups": "site" if self.cluster_size > 1 else None,
            "sample_weights": "weight" if self.weighted else None,
        }


DESIGNS = {
    "n = 500": Trial(),
    "n = 150": Trial(150),
    "from time 1.5": Trial(time=1.5),
    "censoring differs by arm": Trial(by_arm=True),
    "100 clusters of 5": Trial(cluster_size=5),
    "sampled by outcome": Trial(weighted=True),
}


def _replicate(design, link, method, cov_type, rng):
    model = RestrictedMRL.from_formula(
        FORMULA, design.sample(link, rng), link=link, **design.options
    )
    result, truth = model.fit(method, cov_type=cov_type, progress=False), design.coefficients(link)
    limits = result.get_prediction(SUBJECTS).conf_int()
    return (
        result.params.to_numpy() - truth,
        covers(result.conf_int().to_numpy(), truth),
        covers(limits, design.life(link, SUBJECTS)),
    )


def _row(plan, name, link, method, cov_type="sandwich", replicates=1000):
    task = partial(_replicate, DESIGNS[name], link, method, cov_type)
    errors, covered, life = map(np.array, zip(*plan.repeat(task, name, replicates), strict=True))
    return {
        "design": name + f", {cov_type}" * (cov_type != "sandwich"),
        "link": link,
        "method": method,
        "largest bias / SD": f"{np.abs(errors.mean(axis=0) / errors.std(axis=0)).max():.2f}",
        "coefficients": span(covered.mean(axis=0)),
        "predictions": span(life.mean(axis=0)),
    }


def restricted_coverage(plan):
    methods = ("pseudo", "ipcw")
    rows = [_row(plan, name, link, how) for name in DESIGNS for link in SHARES for how in methods]
    for cov_type, replicates in (("plain", 1000), ("bootstrap", 300)):
        rows += [_row(plan, "n = 500", "identity", how, cov_type, replicates) for how in methods]
    return {"restricted": table(rows)}
