"""Effects in real data that a Cox model is sure of, and whether the default fit finds them."""

import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import mrlreg
from mrlreg._models.base import dataset_of

from .. import survset
from .._pages import table
from .cox import cox_z

MOST_ROWS, SURE_Z, SIGNIFICANT_Z, HORIZON_SHARE = 3000, 3, 1.96, 0.8
METHODS = ("smooth", "kernel")
COLON = ("rx", "rx + node4", "rx + node4 + age", "rx + node4 + sex + age + obstruct + extent")
FIVE_YEARS, BOOTSTRAP_SAMPLES = 1825, 300


def _findings(name, seed):
    data = survset.load(name)
    if len(data) > MOST_ROWS:
        data = survset.independent(data.sample(MOST_ROWS, random_state=seed))
    with warnings.catch_warnings(action="ignore", category=mrlreg.MRLWarning):
        model = survset.model(data)
        z = {"Cox": cox_z(dataset_of(model).sample)}
        for method in METHODS:
            fit = model.fit(method, progress=False)
            effects = fit.get_margeff(tau=data["time"].quantile(HORIZON_SHARE))
            z[f"{method}: `test_terms`"] = np.sqrt(fit.test_terms()["statistic"].to_numpy())
            z[f"{method}: `get_margeff`"] = effects.tvalues.to_numpy()
    found = pd.DataFrame(z, [f"{name}: {column}" for column in data.columns[2:]]).abs()
    return found[found["Cox"] > SURE_Z]


def real_findings(plan):
    z = pd.concat(Parallel(-1)(delayed(_findings)(name, plan.seed) for name in survset.NAMES))
    missed = ~(z >= SIGNIFICANT_Z)
    overview = [
        {
            "fit": name,
            f"missed, of {len(z)}": missed[name].sum(),
            "the largest Cox z missed": f"{z['Cox'][missed[name]].max():.1f}",
            "median z, over Cox's": f"{(z[name] / z['Cox']).fillna(0).median():.2f}",
        }
        for name in z.columns[1:]
    ]
    own = z.iloc[:, :3]
    misses = own[missed[own.columns].any(axis=1)].map("{:.1f}".format).reset_index(names="column")
    return {"findings": table(overview), "misses": table(misses)}


def _gain(formula, data):
    fit = mrlreg.MRLRegression.from_formula(formula, data).fit(progress=False)
    return fit, fit.get_margeff(tau=FIVE_YEARS).summary_frame().loc["rx[T.Lev+5FU]"]


def colon_trial(plan):
    deaths = mrlreg.datasets.load("colon")
    rows = []
    for terms in COLON:
        formula = f"Surv(time, status) ~ {terms}"

        def resampled(rng, formula=formula):
            return _gain(formula, deaths.sample(frac=1, replace=True, random_state=rng))[1].iloc[0]

        with warnings.catch_warnings(action="ignore", category=mrlreg.MRLWarning):
            fit, gain = _gain(formula, deaths)
        pairs = fit.t_test_pairwise("rx").result_frame
        rows.append(
            {
                "formula": f"`{terms}`",
                "p for Lev+5FU": f"{pairs.loc['Lev+5FU-Obs', 'P>|z|']:.4f}",
                "p for `rx`": f"{fit.test_terms().loc['rx', 'pvalue']:.4f}",
                "days gained": f"{gain['dy/dx']:.0f}",
                "SE": f"{gain['Std. Err.']:.0f}",
                "bootstrap SD": f"{np.std(plan.repeat(resampled, terms, BOOTSTRAP_SAMPLES)):.0f}",
            }
        )
    return {"colon": table(rows)}
