"""Small groups, and the intervals of a trial's report when hazards cross."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

import mrlreg

from .._pages import span, table
from .plan import covers

LEVEL, TAU, CROSSING = 0.05, 1.0, 0.3
HORIZONS, TIMES = np.linspace(0.1, TAU, 10), [0.1, 0.5, 0.9]
SLOPES = {"x1": 0.6, "x2": -0.4}


def _horizon(data):
    """Return `TAU`, or the end of follow-up in a small group if that is sooner."""
    last = data.sort_values("time").groupby(list(data.filter(["part", "arm"]))).last()
    return min([TAU, *last["time"][last["status"] == 0]])


class Trial(NamedTuple):
    """Groups whose hazard is ``rate`` times a function of two covariates.

    Attributes
    ----------
    ratios
        The last group's hazard ratio before and after the time `CROSSING`.
    censoring
        The rate of censoring in the other groups, and in the last. Each group's first subject is
        never censored, so that a group of one does not set the horizon.
    causes
        Whether each event is of the cause of interest only with a chance of a half.
    """

    sizes: tuple
    rate: float
    ratios: tuple = (1, 1)
    censoring: tuple = (0.3, 0.3)
    causes: bool = False

    @property
    def options(self):
        return {"cause": 1} if self.causes else {}

    def sample(self, rng):
        arm = np.repeat(np.arange(len(self.sizes)), self.sizes)
        data = pd.DataFrame(rng.standard_normal((len(arm), 2)), columns=list(SLOPES))
        last, is_first = arm == arm[-1], np.diff(arm, prepend=-1) > 0
        early, late = (np.where(last, ratio, 1) for ratio in self.ratios)
        load = rng.exponential(np.exp(-data @ pd.Series(SLOPES)) / self.rate)
        life = np.where(
            load < early * CROSSING, load / early, CROSSING + (load - early * CROSSING) / late
        )
        end = np.where(is_first, 3, rng.exponential(1 / np.where(last, *self.censoring[::-1])))
        status = (life <= end) * (1 + self.causes * rng.integers(2, size=len(arm)))
        return data.assign(arm=arm, time=np.minimum(life, end), status=status)

    def chance(self, times, last):
        """Return the true survival, or the incidence of the cause."""
        nodes, weights = special.roots_hermitenorm(40)
        early, late = self.ratios if last else (1, 1)
        load = early * np.minimum(times, CROSSING) + late * np.maximum(
            np.subtract(times, CROSSING), 0
        )
        risk = self.rate * np.exp(np.hypot(*SLOPES.values()) * nodes)
        alive = np.exp(-np.multiply.outer(load, risk)) @ weights / weights.sum()
        return (1 - alive) / 2 if self.causes else alive

    def mean(self, horizons, last):
        """Return the true life, or time lost, up to each horizon."""
        middles = np.multiply.outer(horizons, (np.arange(400) + 0.5) / 400)
        return horizons * self.chance(middles, last).mean(axis=-1)

    def effect(self, data, terms, tau, **options):
        formula, options = f"Surv(time, status) ~ {terms}", options | self.options
        return mrlreg.average_effect(formula, data, "arm", tau, progress=False, **options)

    def groups(self, data, terms="arm", **options):
        formula = f"Surv(time, status) ~ {terms}"
        return mrlreg.compare_groups(formula, data, _horizon(data), **options, **self.options)


SMALL = {
    "200 and 10, a tenth have events": Trial((200, 10), 0.1),
    "200 and 10, half have events": Trial((200, 10), 0.7),
    "200 and 10, nearly all have events": Trial((200, 10), 5),
    "200 and 10, the 10 are censored more": Trial((200, 10), 0.3, censoring=(0.1, 1)),
    "200 and 10, time lost to a cause": Trial((200, 10), 0.4, causes=True),
    "10 and 10": Trial((10, 10), 1),
    "6 of 60, 3 events each": Trial((60,) * 6, 0.05),
    "6 of 60, time lost to a cause": Trial((60,) * 6, 0.12, causes=True),
    "100, 100 and 1": Trial((100, 100, 1), 0.3),
    "1,000 and 250, where the tests change over": Trial((1000, 250), 0.12),
    "300 and 300": Trial((300, 300), 0.5),
}
HARMFUL = (1.5, 1.5)


def _interval(limits, truth):
    limits = np.asarray(limits, dtype=float).reshape(-1, 2)
    return covers(limits, truth).mean(), np.diff(limits).mean()


def _cell(pair):
    return f"{pair[0]:.3f} ({pair[1]:.2f})"


def _small_groups(design, rng):
    groups, other = (x.groups(x.sample(rng)) for x in (design, design._replace(ratios=HARMFUL)))
    means = other.summary_frame()
    weight = means["mean_se"] ** -2
    wald = weight @ (means["mean"] - np.average(means["mean"], weights=weight)) ** 2
    mean = groups.summary_frame().iloc[-1][["mean_ci_lower", "mean_ci_upper"]]
    chance = groups.survival_frame(groups.tau / 2).iloc[-1][["ci_lower", "ci_upper"]]
    return [
        groups.tests["pvalue"]["mean"] < LEVEL,
        other.tests["pvalue"]["mean"] < LEVEL,
        stats.chi2.sf(wald, len(means) - 1) < LEVEL,
        *_interval(mean, design.mean(groups.tau, True)),
        *_interval(chance, design.chance(groups.tau / 2, True)),
    ]


def small_groups(plan):
    rows = []
    for name, design in SMALL.items():
        found = np.mean(plan.repeat(partial(_small_groups, design), name, 2000), axis=0)
        # Wald's power means nothing where its size is wrong.
        wald = f" ({found[2]:.3f})" if min(design.sizes) >= 300 else ""
        rows.append(
            {
                "groups": name,
                "size": f"{found[0]:.3f}",
                "power (Wald's)": f"{found[1]:.3f}{wald}",
                "last group's mean": _cell(found[3:5]),
                "its survival or incidence": _cell(found[5:]),
            }
        )
    return {"small-groups": table(rows)}


def _last_arm(frame, estimand):
    rows = frame[(frame["estimand"] == estimand) & (frame["arm"] == frame["arm"].iloc[-1])]
    return rows[["mean_ci_lower", "mean_ci_upper"]].to_numpy()


def _small_arms(design, terms, subgroup, rng):
    data, by = design.sample(rng), None
    if subgroup:
        extra = design._replace(sizes=subgroup).sample(rng)
        data, by = pd.concat([data.assign(part=0), extra.assign(part=1)]), "part"
    effect = design.effect(data, terms, _horizon(data), by=by)
    frame, truth = effect.summary_frame(), design.mean(effect.tau, True)
    return [
        effect.tests["pvalue"].iloc[-1] < LEVEL,
        *_interval(_last_arm(frame, "treated")[-1], truth),
        *_interval(_last_arm(frame, "difference")[-1], 0),
    ]


def small_arms(plan):
    rows, designs = [], [(name, x, None) for name, x in SMALL.items() if 1 < min(x.sizes) < 100]
    designs += [
        (f"a subgroup of {a} and {b} beside 100 and 100, {name}", Trial((100, 100), rate), (a, b))
        for a, b, name, rate in [(10, 10, "half have events", 0.7), (40, 10, "a fifth have", 0.2)]
    ]
    for name, design, subgroup in designs:
        row = {"arms": name}
        for label, terms in (("`~ 1`", "1"), ("adjusted", "x1 + x2")):
            task = partial(_small_arms, design, terms, subgroup)
            found = np.mean(
                plan.repeat(task, f"arms {name}", 1000 if terms == "1" else 500), axis=0
            )
            row[f"{label}: size"] = f"{found[0]:.3f}"
            row |= {f"{label}: mean": _cell(found[1:3]), f"{label}: difference": _cell(found[3:])}
        rows.append(row)
    return {"small-arms": table(rows)}


CROSSED = Trial((250, 250), 0.8, ratios=(1.8, 0.4), censoring=(0.2, 0.8))


def _horizons(design, terms, which, rng):
    effect = design.effect(design.sample(rng), terms, HORIZONS, which=which)
    true = design.mean if which == "mrl" else design.chance
    control, treated, found = true(HORIZONS, False), true(HORIZONS, True), []
    each, band = effect.summary_frame(), effect.summary_frame(simultaneous=True)
    for estimand, truth in (("difference", treated - control), ("ratio", treated / control)):
        own, whole = _last_arm(each, estimand), _last_arm(band, estimand)
        cells = np.diff(own[-1]), [covers(whole, truth).all()], np.diff(whole[-1])
        found.append(np.concatenate([covers(own, truth), *cells, [1 - covers(own[-1:], 0)[0]]]))
    return found


def horizons(plan):
    rows = []
    for name, design, terms, which in [
        ("life, `~ 1`", CROSSED, "1", "mrl"),
        ("life, adjusted", CROSSED, "x1 + x2", "mrl"),
        ("survival, `~ 1`", CROSSED, "1", "survival"),
        ("survival, adjusted", CROSSED, "x1 + x2", "survival"),
        ("time lost, adjusted", CROSSED._replace(causes=True), "x1 + x2", "mrl"),
        ("incidence, adjusted", CROSSED._replace(causes=True), "x1 + x2", "incidence"),
    ]:
        found = np.mean(plan.repeat(partial(_horizons, design, terms, which), name, 500), axis=0)
        row = {"outcome": name}
        for label, own in zip(("difference", "ratio"), found, strict=True):
            row[label] = f"{span(own[:-4])} ({own[-4]:.2f})"
            row[f"{label}: band"] = _cell(own[-3:-1])
        rows.append(row | {"power at the last": f"{found[0, -1]:.2f}"})
    return {"horizons": table(rows)}


def _imputed(data, rng):
    """Yield copies in which a third of the arms are drawn from their law, given the outcome."""
    gaps = rng.random(len(data)) < 1 / 3
    steps = pd.qcut(data["time"], 4, labels=False) + 4 * (data["status"] > 0)
    for _ in range(10):
        known = data["arm"][~gaps].groupby(steps[~gaps]).agg(["sum", "size"])
        known = known.reindex(range(8), fill_value=0)
        chance = rng.beta(known["sum"] + 0.5, known["size"] - known["sum"] + 0.5)
        yield data.assign(arm=np.where(gaps, rng.random(len(data)) < chance[steps], data["arm"]))


def _table_of(design, kind, rng):
    data = design.sample(rng)
    if kind == "pooled":
        return mrlreg.pool([design.groups(each) for each in _imputed(data, rng)])
    if kind == "clusters":
        # Each subject is there twice, as one cluster.
        twice = pd.concat([data, data]).reset_index(names="id")
        return design.groups(twice, groups="id")
    if kind == "weights":
        return design.groups(data, sample_weights=rng.uniform(1, 4, len(data)))
    if kind == "entry":
        data["entry"] = np.maximum(rng.uniform(-0.5, 0.5, len(data)), 0)
        formula, seen = "Surv(entry, time, status) ~ arm", data.query("time > entry")
        return mrlreg.compare_groups(formula, seen, TAU, **design.options)
    return design.groups(data, "arm + strata(x1 > 0)", rho=1)


def _tables(design, kind, rng):
    null, other = (_table_of(x, kind, rng) for x in (design._replace(ratios=(1, 1)), design))
    limits = other.survival_frame(TIMES)[["ci_lower", "ci_upper"]]
    truth = [design.chance(np.array(TIMES), last) for last in (False, True)]
    means = other.summary_frame()[["mean_ci_lower", "mean_ci_upper"]]
    rejected = (each.tests["pvalue"].reindex(["logrank", "gray", "mean"]) for each in (null, other))
    return [
        *np.concatenate([np.where(x.isna(), np.nan, x < LEVEL) for x in rejected]),
        *_interval(limits, truth),
        *_interval(means, [design.mean(TAU, last) for last in (False, True)]),
    ]


def tables(plan):
    rows = []
    for kind, name in {
        "strata": "strata, with `rho=1`",
        "clusters": "clusters",
        "weights": "sampling weights",
        "entry": "delayed entry",
        "pooled": "a third of the arms are imputed",
    }.items():
        for causes in (False, True):
            design = CROSSED._replace(sizes=(150, 150), causes=causes)
            count = 300 if kind == "pooled" else 1000
            found = np.mean(
                plan.repeat(partial(_tables, design, kind), f"{name}{causes}", count), 0
            )
            tests = (f"{a:.3f} ({b:.2f})" if a >= 0 else "" for a, b in found[:6].reshape(2, 3).T)
            rows.append(
                {"design": name + (", a cause" if causes else "")}
                | dict(zip(("log-rank", "Gray's", "equal means"), tests, strict=True))
                | {"survival or incidence": _cell(found[6:8]), "means": _cell(found[8:])}
            )
    return {"group-tables": table(rows)}
