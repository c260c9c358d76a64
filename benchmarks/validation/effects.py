"""Coverage, bias and precision of `average_effect`."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy import special

from mrlreg import average_effect

from .._pages import span, table
from .plan import covers

TAU, TIMES, SHAPE = 4.0, np.array([0, 1.0]), 1.3
TERMS = "x1 + x2 + x3 + x4"


@dataclass(frozen=True)
class Study:
    """Weibull lifetimes whose scale follows an index that differs between the arms.

    Attributes
    ----------
    assignment
        "random", "logistic" in the covariates, or "bent", which no such model fits.
    second_index
        Adds a square and a product of covariates to the log hazard, which no index fits.
    """

    assignment: str = "logistic"
    second_index: bool = False
    dependent_censoring: bool = False
    discrete: bool = False
    cluster_size: int = 1
    n: int = 500
    replicates: int = 1000
    terms: str = TERMS
    treatment_model: str | None = None

    def covariates(self, n, rng):
        x1, x2, x3 = rng.standard_normal((3, n))
        data = pd.DataFrame({"x1": x1, "x2": x2, "x3": x3, "x4": 1.0 * (rng.random(n) < 0.4)})
        return (data > 0.3) * 1.5 if self.discrete else data

    def rate(self, data, arm):
        x1, x2, x3, x4 = (data[name].to_numpy() for name in ("x1", "x2", "x3", "x4"))
        index = (0.8 - 0.2 * arm) * x1 - 0.5 * x2 + 0.3 * arm * x3 + 0.4 * x4
        bends = 0.8 * np.tanh(x1 * x3) + 0.9 * np.abs(x2) - 0.7
        return np.exp(-1.7 - 0.4 * arm + index + 0.3 * np.tanh(index) + self.second_index * bends)

    def sample(self, rng):
        data, site = self.covariates(self.n, rng), np.arange(self.n) // self.cluster_size
        log_odds = {
            "random": 0 * data["x1"],
            "logistic": 0.7 * data["x1"] - 0.4 * data["x2"] + 0.4 * data["x4"] - 0.2,
            "bent": 1.2 * np.tanh(2 * data["x1"] * data["x2"]) + 1.2 * np.abs(data["x1"] + 0.4) - 1,
        }[self.assignment]
        arm = 1 * (rng.random(self.n)[site] < special.expit(log_odds))
        luck = np.sqrt(0.3) * rng.standard_normal(self.n)[site] + np.sqrt(
            0.7
        ) * rng.standard_normal(self.n)
        life = (-special.log_ndtr(luck) / self.rate(data, arm)) ** (1 / SHAPE)
        leaving = self.dependent_censoring * (0.6 * data["x1"] - 0.3 * data["x2"] + 0.5 * arm)
        end = rng.exponential(8 * np.exp(-leaving))
        return data.assign(site=site, arm=arm, time=np.minimum(life, end), event=life <= end)

    @cached_property
    def truth(self):
        """The four estimands at each time, by quadrature over 400,000 subjects."""
        data, (nodes, weights) = (
            self.covariates(400_000, np.random.default_rng(0)),
            special.roots_sh_legendre(24),
        )

        def mean(arm, time):
            alive = np.exp(
                -np.outer(
                    self.rate(data, arm), np.append(time, time + nodes * (TAU - time)) ** SHAPE
                )
            ).mean(axis=0)
            return (TAU - time) * weights @ alive[1:] / alive[0]

        pairs = [(mean(0, time), mean(1, time)) for time in TIMES]
        return np.ravel([(a, b, b - a, b / a) for a, b in pairs])


DESIGNS = {
    "randomised": Study("random"),
    "randomised, `~ 1`": Study("random", terms="1"),
    "confounded": Study(),
    "censoring depends on covariates": Study(dependent_censoring=True),
    "outcome model wrong": Study(second_index=True, dependent_censoring=True),
    "treatment model wrong": Study("bent"),
    "treatment model leaves out the confounders": Study(treatment_model="1", replicates=500),
    "all covariates discrete": Study(discrete=True, replicates=500),
    "100 clusters of 5 are randomised": Study("random", cluster_size=5, replicates=500),
    "randomised, n = 150": Study("random", n=150, replicates=500),
}


def _replicate(design, rng):
    frame = average_effect(
        f"Surv(time, event) ~ {design.terms}",
        design.sample(rng),
        "arm",
        TAU,
        TIMES,
        treatment_model=design.treatment_model,
        groups="site" if design.cluster_size > 1 else None,
        progress=False,
    ).summary_frame()
    limits = frame[["mean_ci_lower", "mean_ci_upper"]].to_numpy()
    return frame["mean"].to_numpy(), covers(limits, design.truth), np.diff(limits)[2, 0]


def effect_coverage(plan):
    rows = []
    for name, design in DESIGNS.items():
        truth = design.truth
        outcomes = plan.repeat(partial(_replicate, design), name, design.replicates)
        values, covered, length = map(np.array, zip(*outcomes, strict=True))
        bias, coverage = (values.mean(axis=0) - truth) / values.std(axis=0), covered.mean(axis=0)
        rows.append(
            {
                "design": name,
                "replicates": len(values),
                "difference: bias / SD": f"{bias[2]:.2f}",
                "coverage": f"{coverage[2]:.3f}",
                "length": f"{length.mean():.3f}",
                "all: largest bias / SD": f"{np.abs(bias).max():.2f}",
                "all: coverage": span(coverage),
            }
        )
    return {"effects": table(rows)}
