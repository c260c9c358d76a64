"""Coverage of pooled imputations, and of comparisons between levels."""

from functools import partial

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import stats
from statsmodels.imputation.mice import MICEData

import mrlreg
from mrlreg import MRLRegression, ProportionalMRL

from .._pages import span, table
from .plan import covers

IMPUTATIONS, TAU = 10, 1.5
FORMULA = "Surv(time, event) ~ x1 + x2 + x3"
SUBJECTS = pd.DataFrame({"x1": [-0.5, 0, 0.5], "x2": [1.0, 0, -1], "x3": 0.0})
# The log hazard of exponential lifetimes, so that both models hold.
EFFECTS = pd.Series({"x1": 0.7, "x2": -0.4, "x3": 0.2})
LEVELS = pd.Series({"a": 0.0, "b": 0.3, "c": -0.3})


def _with_outcome(data, log_hazard, rng):
    life, end = rng.exponential(np.exp(-log_hazard)), rng.exponential(6, len(data))
    return data.assign(time=np.minimum(life, end), event=1.0 * (life <= end))


def _draw(anything):
    """Return correlated covariates, and a generator, both fixed by a sample of any design."""
    rng = np.random.default_rng(anything["time"].to_numpy().view(np.uint64)[:4])
    shared = rng.standard_normal((len(anything), 1))
    values = 0.6 * shared + 0.8 * rng.standard_normal((len(anything), 3))
    return pd.DataFrame(values, columns=EFFECTS.index), rng


def _truth(model, effects, reference):
    return effects / reference if model is MRLRegression else -effects


def _by_matching(data, rng):
    """Yield imputations from a linear model, which only approximates the right one."""
    # With continuous times this is the Nelson-Aalen estimate at each exit.
    cumhaz = (data.sort_values("time")["event"] / np.arange(len(data), 0, -1)).cumsum()
    imputer = MICEData(data.drop(columns="time").assign(cumhaz=cumhaz), rng=rng)
    for _ in range(IMPUTATIONS):
        imputer.update_all(2)
        yield imputer.data.assign(time=data["time"])


def _from_the_right_model(data, rng):
    """Yield draws of x2 given everything else, from fits to resampled complete rows."""
    gaps = data[data["x2"].isna()].assign(x2=0.0, const=1.0)
    for _ in range(IMPUTATIONS):
        rows = data.sample(frac=1, replace=True, random_state=rng).dropna().assign(const=1.0)
        prior = sm.OLS(rows["x2"], rows[["const", "x1", "x3"]]).fit()
        columns = ["const", *EFFECTS.index]
        rate = sm.Poisson(rows["event"], rows[columns], exposure=rows["time"]).fit(disp=0).params
        tries = prior.predict(gaps[["const", "x1", "x3"]]).to_numpy()
        tries = tries + np.sqrt(prior.scale) * rng.standard_normal((200, len(gaps)))
        log_rate = (gaps[columns] @ rate).to_numpy() + rate["x2"] * tries
        fit = gaps["event"].to_numpy() * log_rate - gaps["time"].to_numpy() * np.exp(log_rate)
        chosen = tries[(fit + rng.gumbel(size=fit.shape)).argmax(axis=0), np.arange(len(gaps))]
        yield data.fillna({"x2": pd.Series(chosen, gaps.index)})


def _imputations(impute, anything):
    data, rng = _draw(anything)
    data = _with_outcome(data, data @ EFFECTS, rng)
    data["x2"] = data["x2"].mask(rng.random(len(data)) < stats.norm.cdf(0.6 * data["x1"] - 0.6))
    return impute(data, rng)


def _life(log_hazard):
    return -np.expm1(-TAU * np.exp(log_hazard)) / np.exp(log_hazard)


def _reports(anything):
    """Return whether each kind of pooled interval covers, and its length."""
    sets = list(_imputations(_from_the_right_model, anything))
    pooled = mrlreg.pool(MRLRegression.from_formula(FORMULA, each).fit() for each in sets)
    effects, people = (
        pooled.summary_frame(tau=TAU),
        _draw(anything.sample(20_000, replace=True, random_state=0))[0],
    )
    true_effects = [
        np.diff(
            [
                _life(people.assign(**{name: float(end)}) @ EFFECTS).mean()
                for end in ends.split(" to ")
            ]
        )
        for name, ends in (change.split(": ") for change in effects.attrs["changes"])
    ]
    # The arm follows x1, and does nothing.
    arm = 0.5 * sets[0]["x1"].to_numpy() + _draw(anything[::-1])[1].logistic(size=len(anything)) > 0
    average = mrlreg.pool(
        mrlreg.average_effect(FORMULA, each, arm, TAU, progress=False) for each in sets
    )
    found = [
        (pooled.summary_frame("hazard").filter(like="ci_"), EFFECTS),
        (effects.filter(like="ci_"), true_effects),
        (pooled.get_prediction(SUBJECTS, tau=TAU).conf_int(), _life(SUBJECTS @ EFFECTS)),
        (average.summary_frame().filter(like="ci_")[2:3], 0),
    ]
    return [
        (covers(np.asarray(limits), truth).mean(), np.diff(limits).mean())
        for limits, truth in found
    ]


def pooled_reports(plan):
    names = ["Cox's coefficients", "effects", "predictions", "average effect"]
    figures = plan.replicate(_reports, "cox", 300).mean(axis=0)
    rows = [
        {"pooled": name, "coverage": f"{covered:.3f}", "length": f"{length:.3f}"}
        for name, (covered, length) in zip(names, figures, strict=True)
    ]
    return {"pooled-reports": table(rows)}


def _imputed(model, impute, anything):
    pooled = mrlreg.pool(
        model.from_formula(FORMULA, each).fit() for each in _imputations(impute, anything)
    )
    truth = _truth(model, EFFECTS, EFFECTS["x1"])[pooled.params.index]
    return covers(pooled.conf_int().to_numpy(), truth)


def _pairs(model, strength, anything):
    data, rng = _draw(anything)
    data["site"] = rng.choice(LEVELS.index, len(data))
    data = _with_outcome(data, strength * data["x1"] + data["site"].map(LEVELS), rng)
    result = model.from_formula("Surv(time, event) ~ x1 + site", data).fit()
    frame = result.t_test_pairwise("site").result_frame
    gaps = np.array([LEVELS[name[0]] - LEVELS[name[-1]] for name in frame.index])
    # With no bounded interval, no value is ruled out.
    limits = frame.filter(like="Conf").fillna(
        {"Conf. Int. Low": -np.inf, "Conf. Int. Upp.": np.inf}
    )
    return covers(limits.to_numpy(), _truth(model, gaps, strength))


def pooled_and_pairwise(plan):
    cases = {
        "`pool`, imputed from the right model": (_imputed, (_from_the_right_model,), 300),
        "`pool`, imputed by `MICEData`": (_imputed, (_by_matching,), 300),
        "`t_test_pairwise`": (_pairs, (0.7,), 1000),
        "`t_test_pairwise`, weak reference": (_pairs, (0.2,), 1000),
    }
    rows = []
    for label, (task, settings, replicates) in cases.items():
        row = {"interval for": label, "replicates": replicates}
        for model in (MRLRegression, ProportionalMRL):
            covered = plan.replicate(partial(task, model, *settings), "cox", replicates)
            row[f"`{model.__name__}`"] = span(covered.mean(axis=0))
        rows.append(row)
    return {"pooled": table(rows)}
