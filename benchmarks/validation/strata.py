"""Coverage with strata, from a few large ones to matched pairs."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

from mrlreg import MRLRegression

from .._pages import span, table
from .landmarks import life_cells
from .plan import covers

N, TAU, TIMES = 500, 1.5, np.array([0, 0.4])
EFFECTS = pd.Series({"x1": 1, "x2": -0.6, "x3": 0.5})
FORMULA = "Surv(time, event) ~ x1 + x2 + x3 + strata(site)"


@dataclass(frozen=True)
class Sites:
    """Weibull lifetimes. A site's baseline goes with its mean covariates, so sites confound.

    With ``own_links`` the shape and the strength of the index differ between the sites too.
    """

    count: int
    own_links: bool = False
    skewed: bool = False

    def _level(self, site):
        return stats.norm.ppf((site + 0.5) / self.count)

    def rate_and_shape(self, data):
        site, index = data["site"].to_numpy(), (data[EFFECTS.index] @ EFFECTS).to_numpy()
        slope, shape = 0.7, np.full(len(site), 1.2)
        if self.own_links:
            slope, shape = (
                np.array([0.3, 1.1, 0.7, 0.9])[site % 4],
                np.array([0.8, 1.6, 1, 2])[site % 4],
            )
            index = np.where(site % 4 == 2, 2 * np.tanh(index), index)
        return 0.6 * np.exp(slope * index - 0.6 * self._level(site)), shape

    def sample(self, n, rng):
        site = np.arange(n) % self.count
        x1, x2 = rng.standard_normal((2, n))
        x2 = np.exp(0.7 * x2) - 1.3 + 0.3 * np.abs(x1) if self.skewed else x2
        shift = 0.5 * self._level(site)
        data = pd.DataFrame({"site": site, "x1": x1 + shift, "x2": x2 + shift})
        data["x3"] = 1 * (rng.random(n) < 0.5)
        rate, shape = self.rate_and_shape(data)
        life, end = (rng.exponential(size=n) / rate) ** (1 / shape), rng.uniform(1, 6, n)
        return data.assign(time=np.minimum(life, end), event=life <= end)

    def points(self):
        """Return three subjects in each of four sites, and their remaining life at each time."""
        sites = np.linspace(0, self.count, 9)[1::2].astype(int)
        data = pd.DataFrame({"site": sites.repeat(3), "x1": np.tile([-1, 0, 1], 4), "x3": 0})
        shift = 0.5 * self._level(data["site"])
        data = data.assign(x1=data["x1"] + shift, x2=shift)
        return data, self.life(data, TIMES).ravel()

    def life(self, data, times):
        """Return the true remaining life, as rows x times."""
        rate, shape = (each[:, None, None] for each in self.rate_and_shape(data))
        grid = np.linspace(times, TAU, 2001).T
        return np.trapezoid(np.exp(rate * (grid[:, :1] ** shape - grid**shape)), grid)


DESIGNS = {
    "4 of 125": Sites(4),
    "4 of 125, each with its own link": Sites(4, own_links=True),
    "20 of 25": Sites(20),
    "50 of 10, a skewed covariate": Sites(50, skewed=True),
    "100 of 5": Sites(100),
    "250 pairs": Sites(250),
}


def _replicate(design, subjects, truth, rng):
    data = design.sample(N, rng)
    result = MRLRegression.from_formula(FORMULA, data).fit(progress=False)
    life = result.get_prediction(subjects, TIMES, tau=TAU)
    limits = result.conf_int(method=result.interval_method).to_numpy()
    # A stratum in which nobody is left has no answer, by rule.
    last = data.groupby("site")["time"].max()[subjects["site"]].to_numpy()
    asked = (last[:, None] > TIMES).ravel()
    return {
        "converged": result.converged,
        "coefficients": covers(limits, EFFECTS[1:]),
        "life": (np.where(asked, covers(life.conf_int(), truth), np.nan), life.predicted_mean),
        "width": np.nanmean(np.diff(life.conf_int())) / TAU,
        "rejects": result.test_proportional_hazards()["pvalue"] < 0.05,
    }


def strata_coverage(plan):
    rows = []
    for name, design in DESIGNS.items():
        subjects, truth = design.points()
        task = partial(_replicate, design, subjects, truth)
        outcomes = pd.DataFrame(plan.repeat(task, name, 500))
        row = {
            "strata": name,
            "converged": f"{outcomes['converged'].mean():.3f}",
            "coverage": span(np.mean(list(outcomes["coefficients"]), axis=0)),
        }
        row |= life_cells(list(outcomes["life"]), truth, TAU)
        row["width"] = f"{outcomes['width'].mean():.1%}"
        rows.append(row | {"Cox rejected": f"{outcomes['rejects'].mean():.3f}"})
    return {"strata": table(rows)}
