"""What each correction of the default fit earns: the same samples with it, and without."""

from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from unittest.mock import patch

import numpy as np
import pandas as pd

from mrlreg import MRLRegression, simulation
from mrlreg._core import tuning

from .._pages import table
from .plan import covers

# Each correction, and the constants or functions that switch it off.
OFF = {
    "weak prior": {"WEAK_PRIOR_SD": 1e3},
    "leverage (HC2)": {"MAX_LEVERAGE": 0},
    "floor under the meat": {"EVEN_SUPPORT": 1e-9},
    "Student's quantile for clusters": {"STUDENT_ALLOWANCE": 0},
    "skew of a sparse effect": {"SKEW_ALLOWANCE": 0},
    "observed information": {"LEAST_OBSERVED_INFORMATION": 1},
    "tighter prior for the link": {"LINK_GUESS": 1},
    "tighter still for a weak index": {"LEAST_GUESS_FRACTION": 1},
    "margin for a rival start": {"RIVAL_MARGIN": 0, "RIVAL_MARGIN_PER_COLUMN": 0},
    "shortfall of a score statistic": {"SCORE_SHORTFALL": 1},
    "choice between two roots": {"smooth_index.fit._life_error": lambda *_: 0},
    "design effect for the link": {"smooth_index.fit._design_effect": lambda *_: 1.0},
    "shrinkage of predictions": {"LEAST_SHRINKAGE": 1},
    "no shrinkage where it is slight": {"MATERIAL_SHRINKAGE": 1 - 1e-9, "NEGLIGIBLE_SHRINKAGE": 1},
    "wider prior in the errors": {"LINK_SD_INFLATION": 1},
    "error beyond the data": {"GAP_ERROR": 0},
    "unseen deaths": {"UNSEEN_LOSS": 0},
    "Student's quantile for life": {"DF_PER_SUBJECT": 1e6},
}
QUANTILES = [0.005, 0.1, 0.5, 0.9, 0.995]
# In these columns a correction earns by raising the value; in the others, by lowering it.
COVERAGES = ["coefficients", "life"]


def _with_rare_level(rng, n, p):
    exog = rng.standard_normal((n, p))
    exog[:, 4] = np.arange(n) % 40 == rng.integers(40)
    return exog


def _weak(design, name):
    return replace(
        design,
        name=name,
        cumhaz=lambda t, v: design.cumhaz(t, v / 4),
        inverse_cumhaz=lambda e, v: design.inverse_cumhaz(e, v / 4),
    )


def _designs():
    get = simulation.get_design
    return [
        (get("cox"), 60),
        (_weak(get("cox"), "weak"), 200),
        (replace(get("cox"), name="rare level", covariates=_with_rare_level, censoring=0.5), 160),
        (replace(_weak(get("clustered"), "weak clusters"), cluster_size=12), 240),
        (get("short_follow_up"), 150),
        (get("skewed"), 200),
        (get(1), 300),
        (get(2), 200),
        (get("u_shaped"), 300),
        (replace(get("u_shaped"), name="small U"), 100),
        (get("crossing"), 300),
    ]


def _fit(design, data):
    model = MRLRegression.from_formula(design.formula, data, **design.model_options)
    return model.fit(progress=False)


def _truths(design):
    """Return some subjects, with their times, horizon and true life."""
    many = design.sample(40_000, seed=0)
    index = many[design.columns].to_numpy() @ design.basis
    chosen = np.argsort(index[:, 0])[(np.array(QUANTILES) * len(many)).astype(int)]
    later, tau = many["time"].quantile([0.3, 0.8])
    life = design.true_mrl([0, later], index[chosen], tau)
    return many.iloc[chosen], [0, later], tau, np.ravel(life)


def _measures(design, data, truths):
    new, times, tau, life = truths
    result, true = _fit(design, data), design.basis[:, 0]
    prediction, basis = result.get_prediction(new, times, tau=tau), result.basis.to_numpy()[:, 0]
    limits = prediction.conf_int()
    # A subject with no prediction is a miss, and has the error of guessing half the horizon.
    error = np.where(np.isnan(prediction.predicted_mean), tau / 2, prediction.predicted_mean) - life
    return {
        "coefficients": covers(result.conf_int(method="fieller").to_numpy(), true[1:]),
        "life": covers(limits, life),
        "index error": 1 - (basis @ true) ** 2 / (basis @ basis) / (true @ true),
        "life error": np.mean(error**2),
        "width": np.nanmean(np.diff(limits)),
        "z": np.mean(np.abs(result.tvalues)[true[1:] != 0]),
    }


def path_of(key):
    """Return the full name of a constant or function that `OFF` replaces."""
    return f"{tuning.__name__}.{key}" if key.isupper() else f"mrlreg._core.{key}"


def _replicate(design, n, truths, rng):
    data, found = design.sample(n, seed=int(rng.integers(2**32))), {}
    for name, changes in ({"all": {}} | OFF).items():
        with ExitStack() as stack:
            for key, value in changes.items():
                stack.enter_context(patch(path_of(key), value))
            found[name] = _measures(design, data, truths)
    return found


def _means(outcomes):
    """Return switches x measures. A coverage is that of the worst coefficient or point."""
    return pd.DataFrame(
        {
            measure: {
                name: np.min(np.mean([each[name][measure] for each in outcomes], axis=0))
                for name in outcomes[0]
            }
            for measure in outcomes[0]["all"]
        }
    )


def corrections(plan):
    means = {
        design.name: _means(
            plan.repeat(partial(_replicate, design, n, _truths(design)), design.name, 100)
        )
        for design, n in _designs()
    }
    on, rows = pd.DataFrame({key: own.loc["all"] for key, own in means.items()}), []
    for name in OFF:
        off, row = (
            pd.DataFrame({key: own.loc[name] for key, own in means.items()}),
            {"without": name},
        )
        for measure in COVERAGES:
            # Coverage beyond 95% earns nothing.
            loss = np.minimum(on.loc[measure], 0.95) - off.loc[measure]
            worst = loss.idxmax()
            fall = f"{on.loc[measure, worst]:.2f} to {off.loc[measure, worst]:.2f}, {worst}"
            row[measure] = fall * bool(loss.max() > 0.007)
        for measure in ("index error", "life error"):
            ratio = np.sqrt(off.loc[measure] / on.loc[measure]) - 1
            row[measure] = f"{ratio.min():+.0%} to {ratio.max():+.0%}" * bool(
                ratio.abs().max() > 0.005
            )
        for measure in ("width", "z"):
            change = (off.loc[measure] / on.loc[measure]).mean() - 1
            row[measure] = f"{change:+.1%}" * bool(abs(change) > 0.0005)
        rows.append(row)
    return {"corrections": table(rows)}
