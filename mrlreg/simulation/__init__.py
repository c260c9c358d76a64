"""Synthetic designs with a known truth, and a runner that scores an estimator on them.

Examples
--------
>>> from mrlreg import simulation
>>> study = simulation.run("study2", n=200, replicates=5, seed=1)
>>> study.summary().columns.tolist()
['true', 'bias', 'sd', 'mse', 'mean_se', 'coverage', 'convergence']
"""

from ._catalogue import DESIGNS, get_design
from ._design import Design
from ._own_covariates import check_coverage, design_like
from ._reference import printed_figures, reference_figures
from ._results import SimulationResults
from ._runner import ESTIMATORS, fit_sample, replicate, run
from ._surface import SimulatedSurface, run_surface

__all__ = [
    "DESIGNS",
    "ESTIMATORS",
    "Design",
    "SimulatedSurface",
    "SimulationResults",
    "check_coverage",
    "design_like",
    "fit_sample",
    "get_design",
    "printed_figures",
    "reference_figures",
    "replicate",
    "run",
    "run_surface",
]
