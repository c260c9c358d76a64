"""The seed and the replicate counts, and the cells that several tables share."""

import zlib
from dataclasses import dataclass
from functools import partial

import numpy as np

from mrlreg import MRLWarning, simulation
from mrlreg._caller import noting_warnings
from mrlreg._parallel import run_replicates

from .._pages import span


@dataclass(frozen=True)
class Plan:
    """The default seed is kept for reporting: tune on any other."""

    seed: int = 20261220
    share: float = 1.0

    def options(self, name, replicates):
        """Give each design a stream of its own."""
        seed = self.seed + zlib.crc32(name.encode())
        return {
            "replicates": max(round(replicates * self.share), 2),
            "seed": seed,
            "n_jobs": -1,
            "progress": False,
        }

    def run(self, design, replicates=1000, **options):
        design = simulation.get_design(design)
        return simulation.run(design, **self.options(design.name, replicates), **options)

    def replicate(self, task, design, replicates=1000, **options):
        design = simulation.get_design(design)
        return np.array(
            simulation.replicate(task, design, **self.options(design.name, replicates), **options)
        )

    def repeat(self, task, name, replicates):
        """Run a task that draws its own sample from a generator."""
        options = self.options(name, replicates)
        count, seed = options["replicates"], options["seed"]
        return run_replicates(partial(_quietly, task), count, seed, -1, False, name)


def _quietly(task, rng):
    with noting_warnings(hold=MRLWarning):
        return task(rng)


def coefficient_cells(study):
    table = study.summary()
    return {
        "converged": f"{study.convergence:.3f}",
        "largest bias / SD": f"{(table['bias'] / table['sd']).abs().max(skipna=False):.2f}",
        "coverage": span(table["coverage"]),
    }


def fieller_cell(study):
    return {"Fieller": span(study.interval_summary()["fieller"])}


def life_cells(study):
    coverage = study.mrl_summary()["coverage"]
    return {
        "m: mean": f"{coverage.mean():.3f}",
        "m: lowest": f"{coverage.min():.3f}",
        "bands": f"{study.band_coverage:.3f}",
    }


def covers(limits, truth):
    return (limits[:, 0] <= np.ravel(truth)) & (np.ravel(truth) <= limits[:, 1])
