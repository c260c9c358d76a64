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
from importlib.metadata import version
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from statsmodels.duration.hazard_regression import PHReg

from mrlreg import (
    ExtrapolationWarning,
    LandmarkMRL,
    MRLRegression,
    RestrictedMRL,
    average_effect,
    simulation,
)
from mrlreg._core.index import problem

from ._pages import parser_for, run_sections, table

REGISTRY = 42_217
SEED = 20261220
STUDY1, STUDY3 = simulation.get_design(1), simulation.get_design(3)
WIDE = replace(STUDY1, basis=np.append(STUDY1.basis, np.zeros(40)))


def medians(tasks, repeats):
    """Time the tasks in turn, after a warm-up, so that a busy moment affects them alike."""
    seconds = {name: [] for name in tasks}
    for _ in range(repeats + 1):
        for name, task in tasks.items():
            start = time.perf_counter()
            task()
            seconds[name].append(time.perf_counter() - start)
    return {name: float(np.median(values[1:])) for name, values in seconds.items()}


def lifelines_cox(data):
    from lifelines import CoxPHFitter

    return CoxPHFitter().fit(data, "time", "event")


def r_coxph(data):
    """Return R's median time, or nothing where R is not installed."""
    if not shutil.which("Rscript"):
        return ""
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(Path(folder) / "data.csv", index=False)
        script = (
            "library(survival); d <- read.csv('data.csv'); "
            "cat(median(replicate(5, system.time(coxph(Surv(time, event) ~ ., d))[['elapsed']])))"
        )
        run = subprocess.run(
            ["Rscript", "-e", script], cwd=folder, capture_output=True, text=True, check=True
        )
    return f"{float(run.stdout):.3f}"


def _against_cox(label, design, n, repeats):
    data = design.sample(n, seed=SEED)
    seconds = medians(
        {
            "mrlreg": lambda: simulation.fit_sample(design, data),
            "lifelines": lambda: lifelines_cox(data),
        },
        repeats,
    )
    if design is not WIDE:
        seconds |= medians(
            {"PHReg": lambda: PHReg(data["time"], data[design.columns], data["event"]).fit()}, 3
        )
    cells = {name: f"{value:.3f}" for name, value in seconds.items()}
    speed = f"{seconds['lifelines'] / seconds['mrlreg']:.1f}"
    return {
        "data": label,
        "n": f"{n:,}",
        **cells,
        "R coxph": r_coxph(data),
        "lifelines / mrlreg": speed,
    }


def fits():
    cases = [
        ("Study 1", STUDY1, 500, 21),
        ("Study 1", STUDY1, REGISTRY, 7),
        ("Study 3, d = 2", STUDY3, REGISTRY, 5),
    ]
    cases.append(("Study 1 with p = 50", WIDE, REGISTRY, 3))
    return {"fits": table([_against_cox(*case) for case in cases]), "machine": machine()}


def _fit_and_predict(data):
    return simulation.fit_sample(1, data).get_prediction(data, window=2).summary_frame()


def _restricted(data, method):
    return RestrictedMRL.from_formula(STUDY1.formula, data, tau=5).fit(method)


def other_work():
    data = STUDY1.sample(REGISTRY, seed=SEED)
    fresh, arm = [], np.random.default_rng(SEED).random(REGISTRY) < 0.5
    seconds = medians(
        {
            "`MRLRegression` fit": lambda: fresh.append(simulation.fit_sample(1, data)),
            "first predictions of a fit, with intervals: all rows at 10 times": lambda: (
                fresh.pop().get_prediction(data, np.linspace(0, 2, 10), tau=5).summary_frame()
            ),
            "a fit, and every row's prediction with its interval": lambda: _fit_and_predict(data),
            "`fit_regularized()`": lambda: MRLRegression.from_formula(
                STUDY1.formula, data
            ).fit_regularized(),
            "`ProportionalMRL`, martingale": lambda: simulation.fit_sample(1, data, "proportional"),
            "`ProportionalMRL`, ipcw, without its bootstrap": lambda: simulation.fit_sample(
                1, data, "ipcw", cov_type="none"
            ),
            "`AdditiveMRL`": lambda: simulation.fit_sample(1, data, "additive"),
            "`RestrictedMRL`, pseudo-values": lambda: _restricted(data, "pseudo"),
            "`RestrictedMRL`, censoring weights": lambda: _restricted(data, "ipcw"),
            "`average_effect` at three times, for a random arm": lambda: average_effect(
                STUDY1.formula, data, arm, tau=5, times=[0, 1, 2], progress=False
            ),
            "lifelines' Cox": lambda: lifelines_cox(data),
        },
        repeats=9,
    )
    return {
        "other": table(
            [{"task": name, "seconds": f"{value:.3f}"} for name, value in seconds.items()]
        )
    }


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
    idle = _peak_gigabytes()
    data = STUDY1.sample(n, seed=SEED)
    seconds = medians({"fit": lambda: _fit_and_predict(data)}, 3)["fit"]
    return seconds, _peak_gigabytes(), _peak_gigabytes() - idle


def scale():
    measured = {}
    for n in (REGISTRY, 100_000, 1_000_000):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            measured[f"{n:,}"] = np.array(process.submit(_fit_alone, n).result())
    measured["1,000,000 over 100,000"] = measured["1,000,000"] / measured["100,000"]
    columns = ("seconds", "peak GB", "peak GB above the imports")
    return {
        "scale": table(
            [
                {"n": n} | {c: f"{x:.2f}" for c, x in zip(columns, row, strict=True)}
                for n, row in measured.items()
            ]
        )
    }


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
                simulation.fit_sample(name, data, exact=flag) for flag in (False, True)
            )
            with mock.patch.object(problem, "RANK_BINS", 128):
                finer = simulation.fit_sample(name, data)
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


SECTIONS = {"fits": fits, "other": other_work, "scale": scale, "landmarks": landmarks, "grid": grid}

if __name__ == "__main__":
    run_sections("performance.md", SECTIONS, parser_for(__doc__, SECTIONS).parse_args())
