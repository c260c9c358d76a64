"""Truths that one linear index may not hold, with their exact effects in time units."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

from mrlreg._core.survival.cox import ridge_cox
from mrlreg._models.base import dataset_of

from .. import survset

MOST_ROWS, MOST_EVENTS = 1000, 0.9
# Log hazard ratios: the arm's, and under "timing" those before and after the change.
ARM, ARM_BY_PERIOD = -0.4, (0.5, -0.9)
RARE_SHARE, RARE_RATIO = 0.04, 12
# Rare events are a tenth of the rows, or enough for a fit of a set with many columns.
RARE_EVENTS, EVENTS_PER_COLUMN = 0.1, 3


def time_lost(rates, change, time, tau):
    """Return causes x rows, for periods x causes x rows hazards that change at one time."""
    lost, alive, middle = 0, 1, np.clip(change, time, tau)
    for own, start, stop in zip(rates, (time, middle), (middle, tau), strict=True):
        total = own.sum(axis=0)
        drop = total * (stop - start)
        per_rate = (tau - start) * -np.expm1(-drop) / total - special.gammainc(2, drop) / total**2
        lost, alive = lost + alive * own * per_rate, alive * np.exp(-drop)
    return lost


def lifetimes(rates, change, draws, rng):
    """Return each row's time and cause, from 1, for standard exponential ``draws``."""
    early, late = rates.sum(axis=1)
    is_late = draws > early * change
    time = np.where(is_late, change + (draws - early * change) / late, draws / early)
    own = np.where(is_late, rates[1], rates[0])
    return time, 1 + (rng.random(len(time)) * own.sum(axis=0) > own.cumsum(axis=0)).sum(axis=0)


def true_effects(truth, rows, frame, cause=None, weights=None):
    """Return the effects of the changes that a summary chose, averaged over some rows."""
    span, effects = (frame.attrs["time"], frame.attrs["tau"]), []
    for label, change in zip(frame.index, frame.attrs["changes"], strict=True):
        name, ends = (label if ": " in label else change).split(": ")
        low, high = (
            time_lost(truth.rates(rows.assign(**{name: float(end)})), truth.change, *span)
            for end in ends.split(" to ")
        )
        gain = (low - high).sum(axis=0) if cause is None else (high - low)[cause - 1]
        effects.append(np.average(gain, weights=weights))
    return np.array(effects)


@dataclass(frozen=True, eq=False)
class RealTruth:
    """Synthetic lifetimes on a real set's covariates, with a randomised arm put first."""

    name: str
    covariates: pd.DataFrame
    effects: np.ndarray
    scale: float = 1.0
    change: float = np.inf

    @classmethod
    def of(cls, data_set, name):
        """Take the effects from a ridge Cox fit, and keep the set's proportion of events."""
        data = survset.load(data_set)
        if len(data) > MOST_ROWS:
            data = survset.independent(data.sample(MOST_ROWS, random_state=0))
        dataset = dataset_of(survset.model(data))
        truth = cls(name, pd.DataFrame(data.to_numpy()[:, 2:]).add_prefix("x"), np.zeros(0))
        scores = truth._scores(truth.covariates)[dataset.order]
        truth = replace(truth, effects=ridge_cox(dataset.sample, scores))
        wanted = min(data["event"].mean(), MOST_EVENTS)
        if name == "rare and strong":
            wanted = max(RARE_EVENTS, EVENTS_PER_COLUMN * data.shape[1] / len(data))

        def pilot(log_scale):
            own = replace(truth, scale=np.exp(log_scale))
            return pd.concat(own.sample(np.random.default_rng(k)) for k in range(3))

        root = optimize.brentq(lambda x: pilot(x)["event"].mean() - wanted, -15, 15, xtol=0.02)
        change = pilot(root).query("event")["time"].median()
        return replace(truth, scale=np.exp(root), change=change)

    @cached_property
    def _columns(self):
        values = self.covariates.to_numpy()
        return np.sort(values, axis=0), values.mean(axis=0), values.std(axis=0)

    def _scores(self, rows):
        (ordered, mean, spread), values = self._columns, rows[self.covariates.columns].to_numpy()
        scores = (values - mean) / spread
        for k, known in enumerate(ordered.T) if self.name == "shapes" else ():
            if len(np.unique(known)) > 2:
                ranks = sum(
                    np.searchsorted(known, values[:, k], side) for side in ("left", "right")
                )
                scores[:, k] = stats.norm.ppf((ranks + 1) / 2 / (len(known) + 1))
        return scores

    def rates(self, rows):
        """Return periods x 1 x rows."""
        scores, arm = self._scores(rows), rows["arm"].to_numpy()
        eta = scores @ self.effects + ARM * arm
        periods = [eta, eta]
        if self.name == "rare and strong":
            periods = [eta + np.log(RARE_RATIO) * rows["rare"].to_numpy()] * 2
        elif self.name == "bent link":
            periods = [np.logaddexp(0, 4 * eta) / 2] * 2
        elif self.name == "fading link" and np.isfinite(self.change):
            periods = [1.5 * eta, 0.3 * eta]
        elif self.name.startswith("timing") and np.isfinite(self.change):
            factor = np.where(np.arange(len(self.effects)) % 2, 1.7, 0.3)
            pairs = zip((factor, 2 - factor), ARM_BY_PERIOD, strict=True)
            periods = [scores @ (self.effects * own) + of_arm * arm for own, of_arm in pairs]
        return self.scale * np.exp(periods)[:, None]

    def sample(self, rng):
        """Draw the arm, any rare flag, and the outcome."""
        rows, n = self.covariates.copy(), len(self.covariates)
        rows.insert(0, "arm", rng.integers(0, 2, n).astype(float))
        if self.name == "rare and strong":
            rows["rare"] = 1.0 * (rng.permutation(n) < RARE_SHARE * n)
        life = lifetimes(self.rates(rows), min(self.change, 1e9), rng.exponential(size=n), rng)[0]
        end = rng.uniform(0.3, 1, n)
        if self.name.endswith("dropout"):
            sick = np.clip(stats.zscore(self._scores(rows) @ self.effects), -3, 3)
            rate = np.exp(0.5 * sick + 0.6 * (rows["arm"].to_numpy() - 0.5)) / 2
            end = np.minimum(end, rng.exponential(1 / rate))
        return rows.assign(time=np.minimum(life, end), event=life <= end)


@dataclass(frozen=True)
class Trial:
    """A trial whose arm harms early and helps late, beside a skewed value that acts by its log."""

    design: str
    n: int = 600
    change: float = 0.3

    def rates(self, rows):
        """Return periods x causes x rows."""
        eta = 0.6 * np.log(rows["lab"]) + 0.5 * rows["flag"] + 0.3 * (rows["site"] - 2)
        own = [
            eta + of_age * rows["age"] + of_arm * rows["arm"]
            for of_age, of_arm in zip((0.1, 0.6), ARM_BY_PERIOD, strict=True)
        ]
        other = [-1 + 0.5 * rows["age"] - 0.3 * rows["arm"]] * (self.design == "causes")
        return 0.8 * np.exp([[period, *other] for period in own])

    def sample(self, rng):
        """Draw the rows, as the design has them observed."""
        n = self.n * (1 + (self.design in ("weights", "delayed entry")))
        unit = np.arange(n) // (6 if self.design == "clusters" else 1)
        rows = pd.DataFrame({"arm": rng.integers(0, 2, n)[unit], "age": rng.normal(size=n)})
        rows = rows.assign(lab=rng.lognormal(size=n), flag=rng.integers(0, 2, n), unit=unit, site=2)
        if self.design == "strata":
            rows["site"] = rng.integers(0, 5, n)
        normal = (rng.normal(size=n)[unit] + rng.normal(size=n)) / np.sqrt(2)
        life, cause = lifetimes(self.rates(rows), self.change, -stats.norm.logsf(normal), rng)
        end = rng.uniform(0.4, 1.5, n) * (1 + 0.1 * (rows["site"] - 2))
        rows = rows.assign(
            time=np.minimum(life, end), event=cause * (life <= end), entry=0.0, w=1.0
        )
        if self.design == "weights":
            rows["w"] = np.where((rows["age"] > 0) | (rows["event"] > 0), 1.0, 4.0)
            rows = rows[rng.random(n) * rows["w"] < 1][: self.n]
        if self.design == "delayed entry":
            rows["entry"] = np.maximum(rng.uniform(-0.25, 0.6, n), 0)
            rows = rows[rows["entry"] < rows["time"]][: self.n]
        return rows
