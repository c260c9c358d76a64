"""The further designs, and the classical models under their own truths."""

from dataclasses import replace

import numpy as np

from mrlreg import simulation
from mrlreg._core.data.sample import Sample

from .._pages import table
from .cox import plain_cox
from .plan import coefficient_cells, fieller_cell, life_cells

# The kernel is fitted to the first samples alone. A paired ratio needs few.
PAIRED = 500


def _cox_ratios(data):
    columns = (data[name].to_numpy() for name in ("time", "event"))
    sample = Sample.from_unsorted(*columns, data.filter(like="x").to_numpy())[0]
    params = plain_cox(sample, sample.exog)[0]
    return params[1:] / params[0]


def _normal_and_binary(rng, n, p):
    return np.column_stack([rng.standard_normal(n), rng.random(n) < 0.3])


DOMINANT_BINARY = simulation.Design(
    "dominant_binary",
    "one normal covariate, and a binary one worth 2.5 SDs of it",
    [1, 2.5],
    cumhaz=lambda t, v: t * np.exp(0.3 * v[:, 0]),
    inverse_cumhaz=lambda e, v: e * np.exp(-0.3 * v[:, 0]),
    covariates=_normal_and_binary,
)


def _rmse(study, shorter):
    """Return each coefficient's RMSE in the samples that a shorter run has too."""
    errors = (study.estimates - study.truth)[: len(shorter.estimates)]
    return np.sqrt((errors**2).mean(skipna=False))


def further_designs(plan):
    rows, against_cox = [], []
    for name, design in simulation.DESIGNS.items():
        if name.startswith("study") or name.endswith("_mrl"):
            continue
        study = plan.run(design, 2000)
        kernel = plan.run(design, PAIRED, fit_options={"method": "kernel", "cov_type": "none"})
        rows.append(
            {"design": f"`{name}`: {design.description}"}
            | coefficient_cells(study)
            | fieller_cell(study)
            | {"RMSE / kernel's": f"{(_rmse(study, kernel) / _rmse(kernel, kernel)).mean():.3f}"}
        )
        if name in ("cox", "crossing", "u_shaped"):
            own = np.sqrt(study.summary()["mse"].to_numpy())
            cox = np.sqrt(
                ((plan.replicate(_cox_ratios, design, 2000) - study.truth.to_numpy()) ** 2).mean(
                    axis=0
                )
            )
            cells = {
                "RMSE": own.mean(),
                "RMSE of Cox ratios": cox.mean(),
                "ratio": (own / cox).mean(),
            }
            against_cox.append(
                {"design": f"`{name}`"} | {key: f"{value:.3f}" for key, value in cells.items()}
            )
    hard = []
    for design, n in ((DOMINANT_BINARY, 500), (simulation.get_design("cox"), 100)):
        study = plan.run(design, n=n)
        hard.append({"design": design.description, "n": n} | coefficient_cells(study))
    return {"designs": table(rows), "cox": table(against_cox), "hard": table(hard)}


def classical_models(plan, estimators=("proportional", "ipcw", "additive")):
    features = {
        "": {},
        ", delayed entry": {
            "entry_times": lambda rng, x: (
                np.maximum(rng.uniform(-0.3, 0.6, len(x)), 0) * (1 + x[:, 1])
            )
        },
        ", clustered": {"cluster_size": 4},
        ", weighted": {
            "inclusion": lambda x, event: np.where(event, 1, 0.5) * np.where(x[:, 1] > 0, 0.6, 1)
        },
    }
    cases = [
        ("proportional", "proportional_mrl"),
        ("ipcw", "proportional_mrl"),
        ("additive", "additive_mrl"),
    ]
    cases = [
        (*case, feature)
        for feature in features
        for case in cases
        if case[0] != "ipcw" or "entry" not in feature
    ]
    cases += [("proportional", "exponential_mrl", ""), ("ipcw", "exponential_mrl", "")]
    rows = []
    for estimator, name, feature in (case for case in cases if case[0] in estimators):
        replicates = 1000 if feature else 2000
        if estimator == "ipcw":
            replicates = 200 if feature or name == "exponential_mrl" else 600
        design = replace(simulation.get_design(name), **features[feature])
        study = plan.run(design, replicates, estimator=estimator, ratios=False, predict=True)
        key = {
            "estimator": estimator,
            "design": f"`{name}`{feature}",
            "replicates": len(study.converged),
        }
        rows.append(key | coefficient_cells(study) | life_cells(study))
    return {"classical": table(rows)}
