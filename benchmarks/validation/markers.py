"""Synthetic subjects whose marker is measured again and again, and their true remaining life."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

import mrlreg

STEP, YEARS, WINDOW = 0.05, 12, 3
CLOCK = np.arange(0, YEARS, STEP)
PER_YEAR = round(1 / STEP)
EFFECTS = pd.Series({"z1": 0.6, "z2": -0.5})
PATHS = 40_000


def _fixed(n, rng):
    return pd.DataFrame({"z1": rng.standard_normal(n), "z2": rng.integers(0, 2, n)})


def _life_in_window(hazard):
    """Integrate survival over steps of constant hazard."""
    drop = hazard * STEP
    return (np.exp(drop - drop.cumsum(axis=1)) * -np.expm1(-drop) / hazard).sum(axis=1)


def _rows(fixed, hazard, visit_times, values, rng):
    """Draw lifetimes and dropout, and return start-stop rows."""
    n, total = len(fixed), np.pad(hazard.cumsum(axis=1) * STEP, ((0, 0), (1, 0)))
    edges = np.append(CLOCK, YEARS)
    life = np.array([np.interp(rng.exponential(), row, edges, right=np.inf) for row in total])
    end = np.minimum(rng.uniform(3, 20, n), YEARS)
    visits = fixed.assign(id=range(n), end=np.minimum(life, end), dead=life <= end)
    visits = visits.loc[visits.index.repeat(values.shape[1])]
    visits = visits.assign(year=visit_times.ravel(), marker=values.ravel()).query("year < end")
    return mrlreg.visits_to_intervals(visits, "id", "year", "end", "dead")


def proportional(t, v):
    return 0.07 * np.exp(0.7 * v) + 0 * t


def levelling_off(t, v):
    """The effect has a ceiling, and fades with the years."""
    return 0.04 + 0.015 * t + 0.7 * special.expit(1.6 * v - 2) * np.exp(-t / 5)


@dataclass(frozen=True)
class Walking:
    """The marker takes a random step upwards at each yearly visit, so one index is true."""

    hazard: object
    effects = EFFECTS

    def _walk(self, first, years, rng):
        return np.column_stack([first, rng.normal(0.2, 0.4, (len(first), years))]).cumsum(axis=1)

    def sample(self, n, rng):
        fixed, marker = _fixed(n, rng), self._walk(rng.standard_normal(n), YEARS - 1, rng)
        index = marker.repeat(PER_YEAR, axis=1) + (fixed @ EFFECTS).to_numpy()[:, None]
        visit_times = np.tile(np.arange(YEARS), (n, 1))
        return _rows(fixed, self.hazard(CLOCK + STEP / 2, index), visit_times, marker, rng)

    def truth(self, subject, time, rng):
        first = np.full(PATHS, subject["marker"] + subject[EFFECTS.index] @ EFFECTS)
        ahead = time + CLOCK[: WINDOW * PER_YEAR] + STEP / 2
        index = self._walk(first, WINDOW, rng)[:, ahead.astype(int) - int(time)]
        return _life_in_window(self.hazard(ahead, index)).mean()


class Noisy:
    """A straight line for each subject, seen with error at irregular visits."""

    effects, NOISE, VISITS = None, 0.5, 25

    def _draw(self, n, rng):
        level, slope = rng.standard_normal((n, 1)), rng.normal(0.2, 0.15, (n, 1))
        gaps = rng.gamma(3, 1 / 3, (n, self.VISITS - 1))
        return level, slope, np.pad(gaps.cumsum(axis=1), ((0, 0), (1, 0)))

    def sample(self, n, rng):
        fixed, (level, slope, visit_times) = _fixed(n, rng), self._draw(n, rng)
        index = level + slope * (CLOCK + STEP / 2) + (fixed @ EFFECTS).to_numpy()[:, None]
        seen = level + slope * visit_times + rng.normal(0, self.NOISE, visit_times.shape)
        return _rows(fixed, proportional(0, index), visit_times, seen, rng)

    def truth(self, subject, time, rng):
        """Weigh many lines by their chance of surviving, and of giving the value last seen."""
        level, slope, visit_times = self._draw(PATHS, rng)
        last = np.where(visit_times <= time, visit_times, 0).max(axis=1, keepdims=True)
        now = round(time * PER_YEAR)
        clock = CLOCK[: now + WINDOW * PER_YEAR] + STEP / 2
        hazard = proportional(0, level + slope * clock + subject[EFFECTS.index] @ EFFECTS)
        error = (subject["marker"] - level - slope * last)[:, 0] / self.NOISE
        weight = np.exp(-0.5 * error**2 - hazard[:, :now].sum(axis=1) * STEP)
        return np.average(_life_in_window(hazard[:, now:]), weights=weight)
