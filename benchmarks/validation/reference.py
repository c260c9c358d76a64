"""The errors of mrlreg.reference, beside those of the kernel method."""

from functools import partial

import numpy as np
import pandas as pd

from mrlreg import reference, simulation

from .._pages import table

N, Z = 300, 1.959964


def _replicate(design, point, rng):
    data = design.sample(N, seed=int(rng.integers(2**32)))
    columns = data["time"], data["event"], data.filter(like="x").to_numpy()
    found = reference.fit(*columns)
    kernel = simulation.fit_sample(design, data, method="kernel")
    # Theorem 3 is for a known index.
    index, (tau, truth) = columns[2] @ design.basis, point
    life, variance = reference.mean_residual_life(*columns[:2], index, 0, [0], tau, found.h / 2)
    true = np.ravel(design.basis)[1:]
    error, se = found.beta[1:, 0] - true, np.sqrt(np.diag(found.covariance))
    return {
        "converged": found.converged,
        "coverage": np.mean(np.abs(error) < Z * se),
        "median width": 2 * Z * np.median(se),
        "kernel's width": 2 * Z * np.median(kernel.bse),
        "m: coverage": abs(life - truth) < Z * np.sqrt(variance),
        "m: width / m": 2 * Z * np.sqrt(variance) / truth,
    }


def reference_coverage(plan):
    rows = []
    for design in map(simulation.get_design, ("cox", 1, 2)):
        tau = float(design.sample(20_000, seed=0)["time"].quantile(0.8))
        point = tau, float(np.ravel(design.true_mrl(0, [0], tau))[0])
        found = pd.DataFrame(plan.repeat(partial(_replicate, design, point), design.name, 200))
        widths = found.filter(like="width").median()
        cells = found.mean().to_dict() | widths.to_dict()
        rows.append({"design": design.name} | {name: f"{x:.3f}" for name, x in cells.items()})
    return {"reference": table(rows)}
