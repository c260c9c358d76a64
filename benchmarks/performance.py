"""Time mrlreg beside Cox fits in one run, and remake the tables of docs/performance.md."""

import multiprocessing
import os
import platform
import resource
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from statsmodels.duration.hazard_regression import PHReg

from mrlreg import (
    CompetingMRL,
    ExtrapolationWarning,
    LandmarkMRL,
    LifeTable,
    MRLRegression,
    RestrictedMRL,
    WeakReferenceWarning,
    average_effect,
    datasets,
    simulation,
)
from mrlreg._core import tuning
from mrlreg._core.index import problem
from mrlreg._core.kernels import mesh

from ._pages import parser_for, run_sections, table

REGISTRY = 42_217
SEED = 20261220
STUDY1, STUDY3 = simulation.get_design(1), simulation.get_design(3)
WIDE = replace(STUDY1, basis=np.append(STUDY1.basis, np.zeros(40)))


def medians(tasks, repeats):
    """Time the tasks in turn, after a warm-up, so that a busy moment affects them alike.

    Of a pair of functions, the first is not timed, and makes the argument of the second.
    """
    seconds = {name: [] for name in tasks}
    for _ in range(repeats + 1):
        for name, task in tasks.items():
            timed = partial(task[1], task[0]()) if isinstance(task, tuple) else task
            start = time.perf_counter()
            timed()
            seconds[name].append(time.perf_counter() - start)
    return {name: float(np.median(values[1:])) for name, values in seconds.items()}


def lifelines_cox(data):
    from lifelines import CoxPHFitter

    return CoxPHFitter().fit(data, "time", "event")


def r_coxph(data):
    """Return R's median time, or nothing where R is not installed."""
    if not shutil.which("Rscript"):
        return {}
    # R's clock counts whole milliseconds.
    batch = 20 if len(data) < 1000 else 1
    script = (
        "library(survival); d <- read.csv('data.csv'); "
        f"fit <- function() for (k in 1:{batch}) coxph(Surv(time, event) ~ ., d); "
        f"cat(median(replicate(5, system.time(fit())[['elapsed']])) / {batch})"
    )
    return {"R coxph": _seconds_in_r(script, data)}


def _seconds_in_r(script, data):
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(Path(folder) / "data.csv", index=False)
        run = subprocess.run(
            ["Rscript", "-e", script], cwd=folder, capture_output=True, text=True, check=True
        )
    return float(run.stdout)


def _round(design, data, repeats):
    tasks = {
        "mrlreg": lambda: simulation.fit_sample(design, data),
        "lifelines": lambda: lifelines_cox(data),
    }
    # R runs in each round, so that it meets the same load on the machine.
    return medians(tasks, repeats) | r_coxph(data)


def _against_cox(label, design, n, samples, repeats):
    rounds = []
    for seed in range(SEED, SEED + samples):
        data = design.sample(n, seed=seed)
        rounds.append(_round(design, data, repeats))
    seconds = pd.DataFrame(rounds).median().to_dict()
    if design is not WIDE:
        seconds |= medians(
            {"PHReg": lambda: PHReg(data["time"], data[design.columns], data["event"]).fit()}, 1
        )
    cells = {name: f"{value:.4f}" for name, value in seconds.items()}
    speed = f"{seconds['lifelines'] / seconds['mrlreg']:.1f}"
    return {"data": label, "n": f"{n:,}", "samples": samples, **cells, "lifelines / mrlreg": speed}


def fits():
    cases = [
        ("Study 1", STUDY1, 500, 15, 11),
        ("Study 1", STUDY1, REGISTRY, 5, 3),
        ("Study 1 with p = 50", WIDE, REGISTRY, 3, 1),
    ]
    return {"fits": table([_against_cox(*case) for case in cases]), "machine": machine()}


def _restricted(data, method):
    return RestrictedMRL.from_formula(STUDY1.formula, data, tau=5).fit(method)


def _at_own_times(data, which="mrl", curve="smooth", **options):
    """Return a fit, and what asks it about each row halfway through that row's follow-up."""
    model = MRLRegression.from_formula(STUDY1.formula, data, **options)
    asked = {"survived": data["time"] / 2, "which": which}
    return partial(model.fit, curve=curve, progress=False), partial(_every_row, data, **asked)


def _every_row(data, result, **question):
    with warnings.catch_warnings(action="ignore", category=ExtrapolationWarning):
        return result.get_prediction(data, **question).summary_frame()


def _with_designs(n):
    data = STUDY1.sample(n, seed=SEED)
    return data.assign(site=np.arange(n) // 4, weight=np.random.default_rng(SEED).uniform(1, 4, n))


def _selection(design, data):
    return MRLRegression.from_formula(design.formula, data).select_dimension(progress=False)


def _with_causes(data):
    """Split the events into two causes, by two of the columns."""
    second = np.random.default_rng(SEED).logistic(size=len(data)) < data["x2"] - data["x5"]
    return data.assign(event=data["event"] * (1 + second))


def _by_cause(data):
    return CompetingMRL.from_formula(STUDY1.formula, data).fit(progress=False)


def _every_part(data):
    result = _by_cause(data)
    return [_every_row(data, result, tau=5, cause=cause) for cause in (None, *result.causes)]


def _people(n):
    """Return a synthetic cohort with an age, a sex and a year, and a time in years."""
    rng, data = np.random.default_rng(SEED), STUDY1.sample(n, seed=SEED)
    age = np.clip(62 + 9 * data["x1"], 20, 95)
    return data.assign(age=age, sex=rng.choice(["F", "M"], n), year=rng.integers(1980, 2010, n))


def _lifetimes(data, result):
    life = result.extrapolate(LifeTable.us(), data, year="year", unit="years")
    return _every_row(data, life)


def _lifetimes_alone():
    data = _people(REGISTRY)
    _lifetimes(data, simulation.fit_sample(1, data))
    return _peak_gigabytes()


def _summarised(data, formula=STUDY1.formula):
    return str(MRLRegression.from_formula(formula, data).fit(progress=False).summary())


def _wide_summary_alone(model, formula):
    rng, n = np.random.default_rng(SEED), 10_000
    data = pd.DataFrame(rng.standard_normal((n, 100))).add_prefix("x")
    formula = formula.format(" + ".join(data))
    life, end = rng.exponential(10 * np.exp(-0.5 * data["x0"])), rng.uniform(0, 40, n)
    cause = (life < end) * rng.integers(1, 3, n)
    data = data.assign(time=np.minimum(life, end), cause=cause, site=rng.integers(0, 50, n))
    model.from_formula(formula, data).fit(progress=False).summary()
    return _peak_gigabytes()


def _summary_row(n):
    rounds = []
    for seed in range(SEED, SEED + 5):
        data = STUDY1.sample(n, seed=seed)
        rounds.append(medians({"mrlreg": partial(_summarised, data)}, 5) | r_coxph(data))
    return {"n": f"{n:,}"} | {name: f"{x:.4f}" for name, x in pd.DataFrame(rounds).median().items()}


def summaries():
    rows, peaks = [_summary_row(n) for n in (500, REGISTRY)], []
    for case in (
        (CompetingMRL, "Surv(time, cause) ~ {}"),
        (MRLRegression, "Surv(time, cause > 0) ~ {} + strata(site)"),
    ):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            peaks.append(process.submit(_wide_summary_alone, *case).result())
    memory = (
        "With 10,000 rows and 100 columns, a process that fits and summarises peaks at "
        "{:.2f} GB for two causes, and {:.2f} GB for 50 strata."
    )
    return {"summaries": table(rows), "summary-memory": memory.format(*peaks)}


def _flexible_data(n):
    rng = np.random.default_rng(SEED)
    data = pd.DataFrame(rng.standard_normal((n, 5))).add_prefix("x").eval("x0 = exp(x0)")
    eta = 0.5 * np.log(data["x0"]) + 0.3 * data["x1"] ** 2 + np.sin(data["x2"]) + 0.3 * data["x3"]
    life, end = rng.exponential(np.exp(-eta)), rng.exponential(4, n)
    return data.assign(time=np.minimum(life, end), event=1 * (life <= end))


def _flexible_alone(terms, n):
    data, start = _flexible_data(n), time.perf_counter()
    _summarised(data, f"Surv(time, event) ~ {terms}")
    return time.perf_counter() - start, _peak_gigabytes()


def _mgcv_seconds(terms, n):
    script = (
        f"library(mgcv); d <- read.csv('data.csv'); cat(system.time(gam(time ~ {terms}, "
        "family = cox.ph(), weights = event, data = d))[['elapsed']])"
    )
    return _seconds_in_r(script, _flexible_data(n))


def flexible_terms():
    smooths, rows = " + ".join(f"s(x{k})" for k in range(5)), []
    for terms, n in (
        (smooths, REGISTRY),
        (smooths, 4 * REGISTRY),
        ("s(x0) + tv(x1) + x2 + x3 + x4", REGISTRY),
    ):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            seconds, peak = process.submit(_flexible_alone, terms, n).result()
        label = "five of `s()`" if terms == smooths else "one `s()`, one `tv()` and three lines"
        rows.append(
            {"terms": label, "n": f"{n:,}", "seconds": f"{seconds:.1f}", "peak GB": f"{peak:.2f}"}
        )
    if shutil.which("Rscript"):
        rows[0]["mgcv's `cox.ph`"] = f"{_mgcv_seconds(smooths, REGISTRY):.1f}"
    return {"flexible": table(rows)}


def validation():
    formula = "Surv(dtime, death) ~ size + C(grade) + np.log1p(nodes) + age + meno + hormon + chemo"
    result, rows = MRLRegression.from_formula(formula, datasets.load("rotterdam")).fit(), []
    for n_jobs in (1, 2):
        start = time.perf_counter()
        str(result.validate(tau=1825, n_jobs=n_jobs, progress=False))
        rows.append({"processes": n_jobs, "seconds": f"{time.perf_counter() - start:.0f}"})
    return {"validation": table(rows)}


def other_work():
    data, two = STUDY1.sample(REGISTRY, seed=SEED), STUDY3.sample(REGISTRY, seed=SEED)
    arm, mixed = np.random.default_rng(SEED).random(REGISTRY) < 0.5, _with_designs(REGISTRY)
    fit_one, fit_two = (
        partial(simulation.fit_sample, 1, data),
        partial(simulation.fit_sample, 3, two),
    )
    causes = _with_causes(data)
    factors = data.assign(ward=np.resize(list("abcdef"), REGISTRY), grade=data.index // 7 % 3)
    tasks = {
        "lifelines' Cox fit": partial(lifelines_cox, data),
        "`MRLRegression` fit": fit_one,
        "with two factors more, of 6 and 3 levels, and its `summary()`": partial(
            _summarised, factors, STUDY1.formula + " + ward + C(grade)"
        ),
        '`method="kernel"`': partial(fit_one, method="kernel"),
        "`select_dimension()`": partial(_selection, STUDY1, data),
        "every row at 10 times": (
            fit_one,
            partial(_every_row, data, times=np.linspace(0, 2, 10), tau=5),
        ),
        "every row at its own time": _at_own_times(data),
        "the same, with clusters": _at_own_times(mixed, groups="site"),
        "the same, with sampling weights": _at_own_times(mixed, sample_weights="weight"),
        "the same, hazards": _at_own_times(data, "hazard"),
        'the same, with clusters and `curve="local"`': _at_own_times(
            mixed, curve="local", groups="site"
        ),
        "Study 3, d = 2: fit": fit_two,
        "Study 3, d = 2: every row": (fit_two, partial(_every_row, two)),
        "Study 3: `select_dimension()`": partial(_selection, STUDY3, two),
        "`fit_regularized()`": lambda: MRLRegression.from_formula(
            STUDY1.formula, data
        ).fit_regularized(),
        "`ProportionalMRL`, martingale": lambda: simulation.fit_sample(1, data, "proportional"),
        "`ProportionalMRL`, ipcw, without its bootstrap": lambda: simulation.fit_sample(
            1, data, "ipcw", cov_type="none"
        ),
        "`AdditiveMRL`": lambda: simulation.fit_sample(1, data, "additive"),
        "`RestrictedMRL`, pseudo-values": partial(_restricted, data, "pseudo"),
        "`RestrictedMRL`, censoring weights": partial(_restricted, data, "ipcw"),
        "`CompetingMRL`, two causes: a fit, and all three parts of every row": partial(
            _every_part, causes
        ),
        "its `summary()`": (partial(_by_cause, causes), lambda result: result.summary()),
        "one part of every row at its own time": (
            partial(_by_cause, causes),
            partial(_every_row, causes, survived=causes["time"] / 2, cause=1),
        ),
        "`extrapolate` with a life table, and every row's lifetime": (
            fit_one,
            partial(_lifetimes, _people(REGISTRY)),
        ),
        "`average_effect` at one horizon": partial(
            average_effect, STUDY1.formula, data, arm, 5, progress=False
        ),
        "`average_effect` at ten horizons": partial(
            average_effect, STUDY1.formula, data, arm, np.linspace(0.5, 5, 10), progress=False
        ),
        "`average_effect` at three times, for a random arm": partial(
            average_effect, STUDY1.formula, data, arm, 5, [0, 1, 2], progress=False
        ),
    }
    seconds = medians(tasks, repeats=5)
    unit = seconds["lifelines' Cox fit"]
    rows = [
        {"task": name, "seconds": f"{value:.2f}", "in Cox fits": f"{value / unit:.2f}"}
        for name, value in seconds.items()
    ]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        peak = process.submit(_lifetimes_alone).result()
    memory = f"A process that fits and then predicts every lifetime peaks at {peak:.2f} GB."
    return {"other": table(rows), "lifetime-memory": memory}


def growth():
    cases = {"clusters": {"groups": "site"}, "sampling weights": {"sample_weights": "weight"}}
    sizes, rows = [_with_designs(n) for n in (REGISTRY, 10 * REGISTRY)], []
    tasks = {
        f"own times, with {name}": partial(_at_own_times, **options)
        for name, options in (cases | {"hazards": {"which": "hazard"}}).items()
    }
    tasks["a fit with its summary"] = lambda data: partial(_summarised, data)
    tasks["two causes: a fit with every row"] = lambda x: partial(_every_part, _with_causes(x))
    for name, task in tasks.items():
        few, many = medians({len(data): task(data) for data in sizes}, 3).values()
        cells = {"n = 42,217": few, "n = 422,170": many, "ratio": many / few}
        rows.append({"task": name} | {key: f"{x:.2f}" for key, x in cells.items()})
    return {"growth": table(rows)}


def _peak_gigabytes():
    # On Linux ru_maxrss is inherited from the parent process; VmHWM is not.
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    return (
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        * (1 if sys.platform == "darwin" else 1024)
        / 1e9
    )


def _fit_alone(n):
    data = STUDY1.sample(n, seed=SEED)
    start = time.perf_counter()
    result = simulation.fit_sample(1, data, progress=True)
    fitted, peak = time.perf_counter(), _peak_gigabytes()
    _every_row(data, result, window=2)
    return fitted - start, peak, time.perf_counter() - fitted, _peak_gigabytes()


def scale():
    rows, columns = [], ("fit, seconds", "peak GB", "predictions, seconds", "peak GB with them")
    for n in (100_000, 1_000_000, 10_000_000):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            measured = process.submit(_fit_alone, n).result()
        rows.append(
            {"n": f"{n:,}"} | {c: f"{x:.2f}" for c, x in zip(columns, measured, strict=True)}
        )
    return {"scale": table(rows)}


def _visits(n):
    """Return start-stop rows of subjects with ten visits each."""
    rng = np.random.default_rng(SEED)
    marker = rng.standard_normal((n, 1)) + rng.normal(0.1, 0.4, (n, 10)).cumsum(axis=1)
    fixed = rng.standard_normal((n, 2))
    life = rng.exponential(np.exp(-0.5 * marker[:, -1] - fixed @ [0.4, -0.3]))
    # Each subject has a pace of their own, so that ten visits end at any time.
    pace = rng.uniform(0.3, 1, (n, 1)) * np.exp(-0.1 * marker[:, :1])
    edges = np.column_stack([np.tile(np.arange(10), (n, 1)), 9 + np.minimum(life, 1)]) * pace
    rows = {"id": np.arange(n).repeat(10), "start": edges[:, :-1], "stop": edges[:, 1:]}
    rows |= {"event": np.outer(life < 1, np.arange(10) == 9), "marker": marker}
    rows |= {"z1": fixed[:, 0].repeat(10), "z2": fixed[:, 1].repeat(10)}
    return pd.DataFrame({name: values.ravel() for name, values in rows.items()})


def _landmarks_alone(n):
    rows, formula = _visits(n), "Surv(start, stop, event) ~ marker + z1 + z2"

    def fit_and_predict():
        result = LandmarkMRL.from_formula(formula, rows, id="id", window=3).fit(progress=False)
        asked = rows[rows["start"] <= result.landmarks[-1]]
        result.get_prediction(asked, survived="start").summary_frame()

    with warnings.catch_warnings(action="ignore", category=ExtrapolationWarning):
        return medians({"fit": fit_and_predict}, 3)["fit"], _peak_gigabytes()


def landmarks():
    from lifelines import CoxTimeVaryingFitter

    rows = []
    for n in (2_000, 20_000, 200_000):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            seconds, peak = process.submit(_landmarks_alone, n).result()
        rows.append({"subjects": f"{n:,}", "seconds": f"{seconds:.2f}", "peak GB": f"{peak:.2f}"})
        if n <= 20_000:
            visits, start = _visits(n), time.perf_counter()
            CoxTimeVaryingFitter().fit(visits, "event", "start", "stop", id_col="id")
            rows[-1]["lifelines' fit alone"] = f"{time.perf_counter() - start:.2f}"
    return {"landmarks": table(rows)}


def grid():
    rows = []
    for name, n, samples in (
        ("study1", 500, 50),
        ("study2", 500, 50),
        ("study3", 500, 10),
        ("study1", 5000, 5),
        ("study2", 5000, 5),
        ("study3", 5000, 3),
    ):
        shifts = []
        for seed in range(SEED, SEED + samples):
            data = simulation.get_design(name).sample(n, seed=seed)
            default, exact = (
                simulation.fit_sample(name, data, method="kernel", exact=flag)
                for flag in (False, True)
            )
            with mock.patch.object(tuning, "RANK_BINS", 8 * tuning.RANK_BINS):
                finer = simulation.fit_sample(name, data, method="kernel")
            changes = (
                default.params - exact.params,
                default.bse - exact.bse,
                default.params - finer.params,
            )
            shifts.append([(change / exact.bse).abs().max() for change in changes])
        columns = ("coefficient", "SE", "coefficient, with 8 times the rank bins")
        cells = {c: f"{x:.3f}" for c, x in zip(columns, np.max(shifts, axis=0), strict=True)}
        rows.append({"design": f"`{name}`", "n": f"{n:,}", "samples": samples} | cells)
    return {"grid": table(rows)}


def shortcuts():
    rows = []
    for name, n, samples in (
        ("study1", REGISTRY, 5),
        ("study3", REGISTRY, 5),
        ("study1", 500_000, 2),
        ("binary", 500_000, 2),
    ):
        shifts = []
        for seed in range(SEED, SEED + samples):
            data = simulation.get_design(name).sample(n, seed=seed)
            default = simulation.fit_sample(name, data, method="kernel")
            with (
                mock.patch.object(mesh, "_FEWEST_ROWS", n),
                mock.patch.multiple(problem, _PART_EVENTS=n, _SHARD_ROWS=n),
            ):
                plain = simulation.fit_sample(name, data, method="kernel")
            changes = default.params - plain.params, default.bse - plain.bse
            shifts.append([(change / plain.bse).abs().max() for change in changes])
        cells = {
            c: f"{x:.3f}"
            for c, x in zip(("coefficient", "SE"), np.max(shifts, axis=0), strict=True)
        }
        rows.append({"design": f"`{name}`", "n": f"{n:,}", "samples": samples} | cells)
    return {"shortcuts": table(rows)}


def machine():
    cpu, details = platform.processor(), Path("/proc/cpuinfo")
    if details.exists() and "model name" in details.read_text():
        cpu = details.read_text().split("model name")[1].split(":")[1].splitlines()[0].strip()
    packages = ", ".join(
        f"{name} {version(name)}"
        for name in ("numpy", "scipy", "pandas", "statsmodels", "lifelines")
    )
    hardware = f"{cpu}, {os.cpu_count()} cores, {platform.system()}"
    return f"{hardware}; Python {platform.python_version()}, {packages}."


SECTIONS = {
    "fits": fits,
    "summaries": summaries,
    "flexible": flexible_terms,
    "validation": validation,
    "other": other_work,
    "growth": growth,
    "scale": scale,
    "landmarks": landmarks,
    "grid": grid,
    "shortcuts": shortcuts,
}

if __name__ == "__main__":
    # SEs are only a yardstick here, and nobody quotes them.
    warnings.simplefilter("ignore", WeakReferenceWarning)
    run_sections("performance", SECTIONS, parser_for(__doc__, SECTIONS).parse_args())
