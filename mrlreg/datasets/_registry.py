"""A synthetic kidney transplant registry whose true benefit is known."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._input.options import checks_options, positive_number, whole_number

_SHAPE = 1.15
_SCALE_DAYS = 2600.0
_HORIZON_DAYS = 1825.0
_DIAGNOSES = ["glomerular", "hypertension", "polycystic", "other"]


def _covariates(rng: np.random.Generator, n: int) -> pd.DataFrame:
    bmi = np.clip(rng.lognormal(np.log(28), 0.18, n), 15, 50).round(1)
    return pd.DataFrame(
        {
            "gender": rng.choice(["female", "male"], n, p=[0.39, 0.61]),
            "race": rng.choice(["black", "other", "white"], n, p=[0.3, 0.25, 0.45]),
            "cold_ischemia": rng.gamma(4, 4, n).round(1),
            "insurance": rng.choice(["private", "public"], n, p=[0.45, 0.55]),
            "bmi": bmi,
            "diagnosis": rng.choice(_DIAGNOSES, n, p=[0.22, 0.28, 0.1, 0.4]),
            "peak_pra": (100 * rng.beta(0.5, 1.6, n)).round(),
            "malignancy": (rng.random(n) < 0.07).astype(int),
            "diabetes": (rng.random(n) < 1 / (1 + np.exp(0.5 - 0.08 * (bmi - 28)))).astype(int),
        }
    )


def _relative_hazards(data: pd.DataFrame, effect: float) -> tuple[Array, Array]:
    """Return the hazard while waiting and after a transplant, relative to the baseline."""

    def has(column: str, level: str) -> Array:
        return (data[column] == level).to_numpy(dtype=float)

    bmi, pra, cold, cancer, diabetes = (
        data[name].to_numpy(dtype=float)
        for name in ("bmi", "peak_pra", "cold_ischemia", "malignancy", "diabetes")
    )
    shared = (
        0.1 * has("gender", "male")
        + 0.25 * has("insurance", "public")
        - 0.4 * has("diagnosis", "polycystic")
    )
    waiting = (
        shared
        + 0.75 * diabetes
        - 0.06 * (bmi - 28)
        + 0.008 * pra
        + 0.2 * cancer
        - 0.25 * has("race", "black")
    )
    after = shared + 0.35 * diabetes + 0.035 * (cold - 16) + 0.006 * pra + 0.6 * cancer
    after += 0.15 * has("race", "black") + 0.2 * has("diagnosis", "hypertension")
    log_waiting, log_after = waiting - 0.4, after - 1.3
    return np.exp(log_waiting), np.exp(log_waiting + effect * (log_after - log_waiting))


def _baseline(days: Array | float) -> Array:
    return np.asarray(days / _SCALE_DAYS) ** _SHAPE


@checks_options
def true_transplant_benefit(
    data: pd.DataFrame, time: float = 0, tau: float = _HORIZON_DAYS, effect: float = 1.0
) -> pd.Series:
    """Return the true gain in remaining life in the synthetic registry.

    Parameters
    ----------
    data : DataFrame
        Patients with the covariates of `make_transplant_registry`.
    time : float, default 0
        Days since listing at which the transplant is given.
    tau : float, default 1825
        The horizon, in days since listing.
    effect : float, default 1
        As given to `make_transplant_registry`.

    Returns
    -------
    Series
        Days of life up to ``tau`` with a transplant at ``time``, minus those with none.
    """
    span = positive_number("tau - time", tau - positive_number("time", time, allow_zero=True))
    nodes, widths = np.polynomial.legendre.leggauss(32)
    exposure = _baseline(time + span * (nodes + 1) / 2) - _baseline(time)
    waiting, after = (
        np.exp(-np.outer(hazard, exposure)) @ widths for hazard in _relative_hazards(data, effect)
    )
    return pd.Series((after - waiting) * span / 2, data.index, name="true_benefit")


def make_transplant_registry(
    n: int = 42217, seed: int | None = 0, effect: float = 1.0
) -> pd.DataFrame:
    """Make a synthetic waiting list for kidney transplants.

    No real patient is in it, and its effects are invented. It has the size and the kinds
    of covariate of the registry that Zhao, Ma, Lin and Li analyse, which is not public.

    Parameters
    ----------
    n : int, default 42217
        Number of patients.
    seed : int, default 0
        Seeds the draw.
    effect : float, default 1
        Scales the transplant's effect on the log hazard. With 0 it does nothing.

    Returns
    -------
    DataFrame
        ``time`` (days from listing) and ``death``; ``transplant`` and ``waiting_time``
        (NaN without a transplant); the covariates ``gender``, ``race``, ``cold_ischemia``
        (hours, for the organ on offer), ``insurance``, ``bmi``, ``diagnosis``,
        ``peak_pra``, ``malignancy`` and ``diabetes``; and ``true_benefit``, which is
        `true_transplant_benefit` at listing with a horizon of 1,825 days.

    Examples
    --------
    >>> import mrlreg
    >>> len(mrlreg.datasets.make_transplant_registry(1000, seed=1))
    1000
    """
    rng = np.random.default_rng(seed)
    data = _covariates(rng, whole_number("n", n, least=1))
    waiting, after = _relative_hazards(data, effect)
    # Sensitised and diabetic patients wait longer, so the groups differ in risk.
    mean_wait = 1500 * np.exp(0.008 * data["peak_pra"] + 0.25 * data["diabetes"]).to_numpy()
    offer = np.ceil(rng.exponential(mean_wait)) * (rng.random(n) > 0.08)
    frailty = rng.exponential(size=n)
    spent = np.minimum(frailty / waiting, _baseline(offer))
    death = np.ceil(
        _SCALE_DAYS * (spent + np.maximum(frailty - spent * waiting, 0) / after) ** (1 / _SHAPE)
    )
    end = np.ceil(np.minimum(rng.uniform(1826, 2191, n), rng.exponential(12_000, n)))
    time = np.minimum(death, end)
    outcome = {
        "time": time.astype(int),
        "death": (death <= end).astype(int),
        "transplant": (offer < time).astype(int),
        "waiting_time": np.where(offer < time, offer, np.nan),
    }
    data = pd.concat(
        [pd.DataFrame(outcome), data, true_transplant_benefit(data, effect=effect)], axis=1
    )
    data.attrs["description"] = "Synthetic data: no real patient is in it."
    return data
