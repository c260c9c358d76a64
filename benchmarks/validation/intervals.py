"""Coverage of every other SE and interval."""

from collections import defaultdict
from functools import partial

import numpy as np

from mrlreg import MRLRegression, simulation
from mrlreg.simulation._interior import interior

from .._pages import table
from .plan import coefficient_cells, covers


def _fading_weight(t, v):
    return 1 / (1 + t)


def covariances(plan):
    bootstrap = {"cov_type": "bootstrap", "cov_kwds": {"n_boot": 100}}
    cases = [
        ("plain sandwich", "study1", 500, {"fit_options": {"cov_type": "plain"}}),
        ("inverse information", "study1", 500, {"fit_options": {"cov_type": "information"}}),
        ("inverse information", "study2", 500, {"fit_options": {"cov_type": "information"}}),
        ("published weight", "study1", 500, {"fit_options": {"weight": "published"}}),
        ("published weight", "study2", 500, {"fit_options": {"weight": "published"}}),
        (
            "own weight, 1 / (1 + t)",
            "loglogistic",
            500,
            {"fit_options": {"weight": _fading_weight}},
        ),
        ("bootstrap of 100", "study2", 300, {"fit_options": bootstrap}),
        ("bootstrap of 100", "clustered", 300, {"fit_options": bootstrap}),
        (
            "bootstrap of 100, proportional",
            "proportional_mrl",
            300,
            {"fit_options": bootstrap, "estimator": "proportional", "ratios": False},
        ),
        (
            "bootstrap of 100, additive",
            "additive_mrl",
            300,
            {"fit_options": bootstrap, "estimator": "additive", "ratios": False},
        ),
    ]
    rows = []
    for label, name, replicates, options in cases:
        study = plan.run(name, replicates, **options)
        summary = study.summary()
        row = {
            "option": label,
            "design": f"`{name}`",
            "replicates": len(study.converged),
        } | coefficient_cells(study)
        rows.append(row | {"mean SE / SD": f"{(summary['mean_se'] / summary['sd']).mean():.2f}"})
    return {"covariances": table(rows)}


def _check_predictions(design, estimator, points, data):
    options = {"cov_kwds": {"n_boot": 100}} if estimator == "ipcw" else {}
    result = simulation.fit_sample(design, data, estimator, **options)
    index, times, tau = points.subjects.to_numpy() @ design.basis, points.times[2:], points.tau
    survival, scored = design.true_survival(times, index), points.scored[:, 2:].ravel()
    hazard = np.log(survival / design.true_survival(times * (1 + 1e-6), index)) / (times * 1e-6)
    checks = {}
    for which, truth in (("survival", survival), ("cumhaz", -np.log(survival)), ("hazard", hazard)):
        checks[which] = covers(
            result.get_prediction(points.subjects, times, which=which).conf_int(), truth
        )[scored]
    life = points.truth[:, 2:]
    if estimator == "semiparametric":
        printed = result.get_prediction(points.subjects, times, tau=tau, variance="published")
        checks["m, as printed"] = covers(printed.conf_int(), life)[scored]
        own_index = result.transform(points.subjects).to_numpy()
        at_index = result.get_prediction(index=own_index, times=times, tau=tau)
        # The target of index= is the remaining life of those whose estimated index has that value.
        population = design.sample(4000, seed=1)[design.columns]
        known = result.transform(population).to_numpy()
        nearest = np.argsort(np.abs(known.T - own_index), axis=1)[:, :60]
        true_index = (population.to_numpy() @ design.basis)[nearest.ravel()]
        alive = design.true_survival(times, true_index).reshape(*nearest.shape, -1)
        target = (alive * design.true_mrl(times, true_index, tau).reshape(alive.shape)).sum(
            axis=1
        ) / alive.sum(axis=1)
        checks["m at `index=`"] = covers(at_index.conf_int(), target)[scored]
    else:
        checks["m, unrestricted"] = covers(
            result.get_prediction(points.subjects, times).conf_int(), design.true_mrl(times, index)
        )[scored]
    sample_index = data[design.columns].to_numpy() @ design.basis
    slope = (
        design.true_mrl(0, sample_index + 1e-5, tau) - design.true_mrl(0, sample_index, tau)
    ).mean() / 1e-5
    checks["marginal effects"] = covers(
        result.get_margeff(tau=tau).conf_int().to_numpy(), slope * design.basis
    )
    name = design.columns[1]
    ends = [data.assign(**{name: end})[design.columns].to_numpy() for end in (-0.5, 0.5)]
    low, high = (design.true_mrl(0, end @ design.basis, tau).mean() for end in ends)
    stated = result.get_margeff(tau=tau, change={name: (-0.5, 0.5)})
    checks["a stated change"] = covers(stated.conf_int().to_numpy(), high - low)
    return checks


def _check_unreduced(design, points, population_life, data):
    """The marginal curve, the fully nonparametric fit, and calibration's observed mean."""
    new, times, tau = points.subjects, points.times, points.tau
    marginal = (
        MRLRegression.from_formula("Surv(time, event) ~ 1", data)
        .fit()
        .get_prediction(new[:1], times, tau=tau)
    )
    full = MRLRegression.from_formula(design.formula, data, n_indices=2).fit()
    limits = full.calibration(tau=tau, n_groups=1).filter(like="ci").to_numpy()
    return {
        "m, `~ 1`": covers(marginal.conf_int(), population_life),
        "m, d = p = 2": covers(full.get_prediction(new, times, tau=tau).conf_int(), points.truth)[
            points.scored.ravel()
        ],
        "calibration's observed mean": covers(limits, population_life[0]),
    }


def _cells(outcomes):
    coverage = {key: np.mean([outcome[key] for outcome in outcomes], axis=0) for key in outcomes[0]}
    return {key: f"{values.mean():.3f} ({values.min():.3f})" for key, values in coverage.items()}


def other_intervals(plan):
    rows = defaultdict(dict)
    cases = [
        ("semiparametric", "study1"),
        ("semiparametric", "cox"),
        ("proportional", "proportional_mrl"),
        ("ipcw", "proportional_mrl"),
        ("additive", "additive_mrl"),
    ]
    for estimator, name in cases:
        design = simulation.get_design(name)
        outcomes = plan.replicate(
            partial(_check_predictions, design, estimator, interior(design, None)), design, 100
        )
        for key, cell in _cells(outcomes).items():
            rows[key][f"`{name}`" if estimator == "semiparametric" else estimator] = cell
    cox = simulation.get_design("cox")
    pair = simulation.Design("pair", "", [1, -0.8], cox.cumhaz, cox.inverse_cumhaz)
    points = interior(pair, None)
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    index = nodes * np.linalg.norm(pair.basis)
    alive = weights[:, None] * pair.true_survival(points.times, index)
    population_life = (alive * pair.true_mrl(points.times, index, points.tau)).sum(
        axis=0
    ) / alive.sum(axis=0)
    for key, cell in _cells(
        plan.replicate(partial(_check_unreduced, pair, points, population_life), pair, 100)
    ).items():
        rows[key]["`cox`"] = cell
    return {"intervals": table([{"interval for": key} | cells for key, cells in rows.items()])}
