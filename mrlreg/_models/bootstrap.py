"""The bootstrap covariance and its options."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.arrays import Array
from .._input.options import refuse_unknown, whole_number
from .._parallel import run_replicates
from ..exceptions import InputError


@dataclass(frozen=True)
class Bootstrap:
    """The ``cov_kwds`` of a bootstrap."""

    n_boot: int = 200
    seed: int | None = 0
    n_jobs: int | None = None

    @classmethod
    def read(cls, cov_type: str, cov_kwds: Mapping[str, Any] | None) -> Bootstrap:
        """Check ``cov_kwds``, which only the bootstrap takes."""
        if cov_kwds and cov_type != "bootstrap":
            raise InputError(
                f"cov_kwds applies to cov_type='bootstrap', not {cov_type!r}. "
                "For clustered errors, pass groups= to the model."
            )
        refuse_unknown(cov_kwds or {}, ("n_boot", "seed", "n_jobs"), "cov_kwds")
        options = cls(**(cov_kwds or {}))
        whole_number("n_boot", options.n_boot, least=2)
        if options.seed is not None:
            whole_number("seed", options.seed, least=0)
        return options

    def covariance(
        self, task: Callable[[np.random.Generator], tuple[Array, bool]], progress: bool
    ) -> tuple[Array, dict[str, Any]]:
        """Return the covariance of the replicates, failed ones too, and a record of the run."""
        outcomes = run_replicates(task, self.n_boot, self.seed, self.n_jobs, progress, "Bootstrap")
        draws = np.array([draw for draw, _ in outcomes])
        draws -= draws.mean(axis=0)
        failed = sum(not converged for _, converged in outcomes)
        seed = None if self.seed is None else int(self.seed)
        return draws.T @ draws / (self.n_boot - 1), {
            "n_boot": int(self.n_boot),
            "seed": seed,
            "n_failed": failed,
        }
