"""Small synthetic data sets and assertions that the tests share."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import mrlreg
from mrlreg._core.data.sample import Sample

FORMULA = "Surv(time, event) ~ age + dose + sex"
# A column name and a level that mean something in HTML, LaTeX and plots.
NAME, LEVEL = r"[<b>$\frac$_%&#", "m{ä}le ^~$"


def clinic(n=240, seed=0):
    """Return data that every model fits without a warning."""
    rng = np.random.default_rng(seed)
    age, dose = rng.uniform(40, 80, n).round(1), rng.integers(0, 20, n)
    sex = rng.choice(["female", "male"], n)
    life = (
        rng.weibull(1.3, n) * 400 * np.exp(-0.03 * (age - 60) + 0.02 * dose - 0.2 * (sex == "male"))
    )
    end = rng.exponential(3000, n)
    outcome = {"time": np.ceil(np.minimum(life, end)), "event": (life <= end).astype(int)}
    return pd.DataFrame(outcome | {"age": age, "dose": dose, "sex": sex})


def reference(name):
    """Return a table that an R script in tests/reference wrote."""
    return pd.read_csv(Path(__file__).parent / "reference" / f"{name}.csv")


def pbc_trial():
    data = reference("pbc")
    return data.assign(years=data["time"] / 365.25, dead=data["status"] == 2, arm=2 - data["trt"])


def messy_sample(n=60, p=4, seed=0, entry=True, weights=True):
    """Return a core sample with heavy ties, events at time 0, and optionally entry and weights."""
    rng = np.random.default_rng(seed)
    exog = rng.standard_normal((n, p))
    time = np.floor(rng.exponential(8 * np.exp(-0.6 * exog[:, 0])))
    late = np.floor(time * rng.random(n) * (rng.random(n) < 0.4)) if entry else None
    frequency = rng.integers(1, 3, n).astype(float) if weights else None
    unit = rng.uniform(0.5, 2, n) if weights else None
    return Sample.from_unsorted(time, rng.random(n) < 0.8, exog, late, frequency, unit)[0]


def untied_sample(n=80, p=3, seed=0):
    """Return a core sample of independent subjects from a Cox model, with no ties."""
    rng = np.random.default_rng(seed)
    exog = rng.standard_normal((n, p))
    life, end = rng.exponential(np.exp(-0.7 * exog[:, 0] + 0.4 * exog[:, 1])), rng.exponential(3, n)
    return Sample.from_unsorted(np.minimum(life, end), life <= end, exog - exog.mean(axis=0))[0]


def assert_same_fit(first, second, rtol=1e-6):
    assert first.nobs == second.nobs
    assert_allclose(first.params, second.params, rtol=rtol)
    assert_allclose(first.bse, second.bse, rtol=rtol)


def assert_same_predictions(first, second, new, times, tau, rtol=1e-6):
    frames = (fit.get_prediction(new, times, tau=tau).summary_frame() for fit in (first, second))
    assert_allclose(*frames, rtol=rtol, equal_nan=False)


def round_trip(result, remove_data=False, **options):
    file = io.BytesIO()
    result.save(file, remove_data)
    return mrlreg.load(io.BytesIO(file.getvalue()), **options)


def with_causes(n=400, seed=0):
    """Return `clinic` data in which a higher dose makes an event likelier to be a relapse."""
    data = clinic(n, seed)
    relapse = np.random.default_rng(seed + 1).random(n) < 0.15 + 0.03 * data["dose"]
    why = np.where(data["event"] == 0, "alive", np.where(relapse, "relapse", "death"))
    return data.drop(columns="event").assign(why=why)
