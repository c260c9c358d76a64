"""Choosing the number of indices, and the test that some are enough."""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np

from mrlreg import InputError, MRLRegression, MRLWarning, simulation
from mrlreg.simulation._runner import is_bad_luck

from .. import survset
from .._pages import table

SINGLE = ("study1", "study2", "cox", "crossing", "u_shaped", "loglogistic", "skewed", "correlated")
SINGLE += ("binary", "dependent_censoring", "short_follow_up", "rounded", "delayed_entry")
SINGLE += ("clustered", "weighted")
# Two uncorrelated indices of unit variance are these, over their lengths.
BASIS = np.array([[1, 0, 1, -1, 0, 0], [0, 1, 0, 0, 1, 1]]).T


def _two_indices(name, log_hazard, shape=lambda v: 1.0):
    """Return Weibull lifetimes, for functions of the two standardised indices."""

    def at(function, v):
        return function(v.T / np.sqrt(3))

    return simulation.Design(
        name,
        "a moderate second index",
        BASIS,
        cumhaz=lambda t, v: t ** at(shape, v) * np.exp(at(log_hazard, v)),
        inverse_cumhaz=lambda e, v: (e * np.exp(-at(log_hazard, v))) ** (1 / at(shape, v)),
    )


MODERATE = [
    _two_indices("0.7 v₁ + 0.4 v₁v₂", lambda v: 0.7 * v[0] + 0.4 * v[0] * v[1]),
    _two_indices("0.7 v₁ + 0.2 v₂²", lambda v: 0.7 * v[0] + 0.2 * v[1] ** 2),
    _two_indices("0.7 v₁, shape exp(0.2 v₂)", lambda v: 0.7 * v[0], lambda v: np.exp(0.2 * v[1])),
]


def _selected(design, data):
    model = MRLRegression.from_formula(design.formula, data, **design.model_options)
    selection = model.select_dimension(progress=False)
    return selection.n_indices, *selection.table["pvalue"][:2]


def _rejected(pvalues):
    return np.mean(~(pvalues >= 0.05))


def dimension(plan):
    cases = [(simulation.get_design(name), 500, 1000) for name in SINGLE]
    study3 = simulation.get_design("study3")
    cases += [(study3, 500, 200), (study3, 2000, 50), *((each, 500, 300) for each in MODERATE)]
    rows = []
    for design, n, replicates in cases:
        chosen, one, two = plan.replicate(partial(_selected, design), design, replicates, n=n).T
        name = design.name if design in MODERATE else f"`{design.name}`"
        row = {"design": name, "n": n, "replicates": len(chosen), "true d": design.n_indices}
        row |= {f"VIC chose {d}": f"{np.mean(chosen == d):.3f}" for d in (1, 2, 3)}
        row["1 rejected"] = f"{_rejected(one):.3f}"
        rows.append(row | {"2 rejected": f"{_rejected(two):.3f}" * (design is study3)})
    return {"dimension": table(rows)}


def _pvalue(design, data):
    try:
        return simulation.fit_sample(design, data, cov_type="none").test_dimension()["pvalue"]
    except InputError as error:
        if not is_bad_luck(error):
            raise
        return np.nan


def real_covariates(plan):
    rows = []
    with warnings.catch_warnings(action="ignore", category=MRLWarning):
        sets = {name: survset.load(name) for name in survset.NAMES}
        for truth in ("cox", "loglogistic"):
            sizes = {}
            for name, data in sets.items():
                design = simulation.design_like(survset.model(data), truth)
                design = replace(design, name=f"{name} {truth}")
                pvalues = plan.replicate(partial(_pvalue, design), design, 40, n=len(data))
                sizes[name] = _rejected(pvalues)
            worst = max(sizes, key=sizes.get)
            rows.append(
                {
                    "truth": truth,
                    "1 rejected": f"{np.mean(list(sizes.values())):.3f}",
                    "sets with no rejection": sum(not size for size in sizes.values()),
                    "the highest": f"{worst}, {sizes[worst]:.3f}",
                }
            )
    return {"enough": table(rows)}
