"""Landmark models: coverage and bias under a known truth, and prediction on pbcseq."""

from functools import partial

import numpy as np
import pandas as pd
from lifelines import CoxPHFitter

import mrlreg
from mrlreg import LandmarkMRL
from mrlreg._core.data.sample import Sample
from mrlreg._core.survival.prediction_error import squared_error

from .._pages import span, table
from . import markers
from .plan import covers

N, SHARES = 500, (0.1, 0.3, 0.5, 0.7, 0.9)


class _Marker:
    formula, window, id = "Surv(start, stop, event) ~ marker + z1 + z2", markers.WINDOW, "id"
    times, weights = (0, 1, 2.5, 4, 6), {"marker": 1, **markers.EFFECTS}

    def __init__(self, process):
        self.sample, self.truth, self.effects = process.sample, process.truth, process.effects


class _Fleet:
    formula, window, id = "Surv(start, stop, failed) ~ wear + load", 10, "unit"
    times, weights, effects = (0, 3, 7, 11, 15), {"wear": 1, "load": 2}, pd.Series({"load": 2})
    sample = staticmethod(mrlreg.datasets.make_fleet)

    def truth(self, machine, time, rng):
        return mrlreg.datasets.true_fleet_life(machine, self.window).item()


DESIGNS = {
    "drifts": _Marker(markers.Walking(markers.proportional)),
    "noisy, at irregular visits": _Marker(markers.Noisy()),
    "not proportional": _Marker(markers.Walking(markers.levelling_off)),
    "fleet": _Fleet(),
}


def _points(design):
    """Return subjects at five percentiles of the index among those at risk at each time."""
    rng = np.random.default_rng(0)
    rows, chosen = design.sample(4000, rng), []
    for time in design.times:
        alive = rows.loc[(rows["start"] <= time) & (time < rows["stop"]), list(design.weights)]
        order = np.argsort(alive.to_numpy() @ list(design.weights.values()))
        subjects = alive.iloc[order[(np.array(SHARES) * len(order)).astype(int)]]
        truth = [design.truth(subject, time, rng) for _, subject in subjects.iterrows()]
        chosen.append(subjects.assign(now=time, truth=truth))
    return pd.concat(chosen, ignore_index=True)


def _replicate(design, points, rng):
    rows = design.sample(N, rng)
    model = LandmarkMRL.from_formula(design.formula, rows, id=design.id, window=design.window)
    outcome = {}
    for method in ("fit_regularized", "fit"):
        result = getattr(model, method)(progress=False)
        life = result.get_prediction(points, survived="now")
        outcome[method] = covers(life.conf_int(), points["truth"]), life.predicted_mean
    outcome["width"] = np.nanmean(np.diff(life.conf_int())) / design.window
    outcome["converged"] = result.converged
    if design.effects is not None:
        outcome["coefficients"] = covers(result.conf_int().to_numpy(), design.effects)
    return outcome


def life_cells(outcomes, truth, scale):
    """Summarise each replicate's pair of hits and estimates. A NaN is a miss."""
    covered, estimates = np.array(outcomes, dtype=float).transpose(1, 0, 2)
    errors = (estimates - np.asarray(truth)) / scale
    bias = np.abs(np.nanmean(errors, axis=0))
    return {
        "m: mean": f"{np.nanmean(covered):.3f}",
        "m: lowest": f"{np.nanmean(covered, axis=0).min():.3f}",
        "bias: mean": f"{bias.mean():.1%}",
        "bias: largest": f"{bias.max():.1%}",
        "RMSE": f"{np.sqrt(np.nanmean(errors**2)):.1%}",
    }


def landmark_coverage(plan):
    rows = []
    for name, design in DESIGNS.items():
        points = _points(design)
        outcomes = pd.DataFrame(plan.repeat(partial(_replicate, design, points), name, 500))
        row = {"marker": name, "converged": f"{outcomes['converged'].mean():.3f}", "coverage": ""}
        if design.effects is not None:
            row["coverage"] = span(np.mean(list(outcomes["coefficients"]), axis=0))
        plain, penalised = (
            life_cells(list(outcomes[method]), points["truth"], design.window)
            for method in ("fit", "fit_regularized")
        )
        row |= plain | {"width": f"{outcomes['width'].mean():.1%}"}
        rows.append(row | {"penalised: m": penalised["m: mean"], "its RMSE": penalised["RMSE"]})
    return {"landmarks": table(rows)}


COVARIATES = ["log_bili", "albumin", "age"]
YEARS, LANDMARKS = 5, np.arange(5.0)


def _pbcseq():
    visits = mrlreg.datasets.load("pbcseq")
    visits = visits.assign(
        year=visits["day"] / 365.25,
        years=visits["futime"] / 365.25,
        ended=visits["status"] > 0,
        log_bili=np.log(visits["bili"]),
    )
    return mrlreg.visits_to_intervals(visits, "id", "year", "years", "ended")


def _stacked(rows):
    parts = [rows[(rows["start"] <= s) & (s < rows["stop"])].assign(s=s) for s in LANDMARKS]
    stacked = pd.concat(parts, ignore_index=True)
    ahead = stacked["years"] - stacked["s"]
    return stacked.assign(ahead=ahead.clip(upper=YEARS), died=stacked["ended"] & (ahead <= YEARS))


def _ours(method, terms, training, new):
    formula = f"Surv(start, stop, event) ~ {terms}"
    model = LandmarkMRL.from_formula(formula, training, id="id", window=YEARS, landmarks=LANDMARKS)
    return getattr(model, method)(progress=False).predict(new, survived="s")


def _cox(training, new):
    stacked = _stacked(training)[[*COVARIATES, "s", "ahead", "died"]]
    cox, grid = CoxPHFitter().fit(stacked, "ahead", "died", strata="s"), np.linspace(0, YEARS, 1001)
    cumhaz = cox.baseline_cumulative_hazard_
    steps = np.vstack([np.zeros(len(LANDMARKS)), cumhaz[LANDMARKS].ffill().fillna(0)])
    baseline = steps[np.searchsorted(cumhaz.index, grid, "right")][:, new["s"].astype(int)]
    survival = np.exp(-baseline * cox.predict_partial_hazard(new).to_numpy())
    return pd.Series(np.trapezoid(survival, grid, axis=0), new.index)


def _errors(rows, rng):
    """Return each method's mean squared error over the landmarks, from one split in five."""
    first = rows.groupby("id")[COVARIATES].transform("first").add_prefix("first_")
    rows = rows.join(first).assign(fold=rng.permutation(rows["id"].max() + 1)[rows["id"]] % 5)
    stacked, current = _stacked(rows), " + ".join(COVARIATES)
    methods = {
        "no covariates": partial(_ours, "fit", "1"),
        "baseline values alone": partial(_ours, "fit", " + ".join(first)),
        "Cox, stratified by landmark": _cox,
        "`fit()`": partial(_ours, "fit", current),
        "`fit_regularized()`": partial(_ours, "fit_regularized", current),
    }
    errors, marginal = {}, None
    for name, predict in methods.items():
        folds = stacked.groupby("fold")
        life = pd.concat([predict(rows[rows["fold"] != k], new) for k, new in folds])
        marginal = life if name == "no covariates" else marginal
        life = life.fillna(marginal)
        total = 0
        for _, own in stacked.groupby("s"):
            outcome = own["ahead"].to_numpy(), own["died"].to_numpy(), life[own.index].to_numpy()
            sample = Sample.from_unsorted(*outcome)[0]
            total += squared_error(sample, sample.exog, 0, YEARS) * len(own) / len(stacked)
        errors[name] = total
    return errors


def landmark_prediction(plan):
    errors = pd.DataFrame(plan.repeat(partial(_errors, _pbcseq()), "pbcseq", 20)).mean()
    cox = errors["Cox, stratified by landmark"]
    rows = [
        {"method": name, "RMSE, years": f"{error**0.5:.3f}", "MSE over Cox's": f"{error / cox:.3f}"}
        for name, error in errors.items()
    ]
    return {"pbcseq": table(rows)}
