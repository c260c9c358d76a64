"""A level with no effect that few subjects, or few clusters, have."""

from dataclasses import replace
from functools import partial

import numpy as np

from mrlreg import AdditiveMRL, MRLRegression, ProportionalMRL, simulation

from .._pages import table

EXPONENTIAL = simulation.Design(
    "rare_level",
    "one normal covariate, and exponential lifetimes",
    [1],
    cumhaz=lambda t, v: t * np.exp(0.7 * v[:, 0]),
    inverse_cumhaz=lambda e, v: e * np.exp(-0.7 * v[:, 0]),
)
CLUSTERED = replace(EXPONENTIAL, name="rare_clusters", cluster_size=4)
FITS = {
    "index": (MRLRegression, "sandwich"),
    "index, plain": (MRLRegression, "plain"),
    "proportional": (ProportionalMRL, "sandwich"),
    "additive": (AdditiveMRL, "sandwich"),
}


def _significant(design, size, data):
    """For each fit: whether the level is significant, and whether no warning named it then."""
    data = data.assign(rare=np.arange(len(data)) < size * design.cluster_size)
    outcomes = []
    for model, cov_type in FITS.values():
        built = model.from_formula(design.formula + " + rare", data, **design.model_options)
        fit = built.fit(cov_type=cov_type, progress=False)
        significant = not fit.test_terms()["pvalue"]["rare"] >= 0.05
        named = any("'rare'" in text for text in fit.warnings)
        outcomes.append((significant, significant and not named))
    return outcomes


def rare_levels(plan):
    cases = [(EXPONENTIAL, size, "subjects") for size in (1, 2, 3, 5, 6, 7, 8, 10)]
    cases += [(CLUSTERED, size, "clusters of 4") for size in (1, 3, 6, 10)]
    rows = []
    for design, size, unit in cases:
        shares = plan.replicate(partial(_significant, design, size), design, 500, n=300).mean(
            axis=0
        )
        cells = {
            label: f"{unnamed:.3f} ({every:.3f})"
            for label, (every, unnamed) in zip(FITS, shares, strict=True)
        }
        rows.append({"level of": unit, "size": size} | cells)
    return {"rare": table(rows)}
