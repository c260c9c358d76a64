"""The options cov_type and cov_kwds, which every model reads alike, and the bootstrap."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._core.arrays import Array
from .._input.options import refuse_unknown, whole_number
from .._parallel import run_replicates
from .._results.contract import State
from ..exceptions import InputError

Replicate = Callable[[np.random.Generator], tuple[Array, bool]]


@dataclass(frozen=True)
class CovarianceOptions:
    """A ``cov_type``, with the ``cov_kwds`` of a bootstrap."""

    cov_type: str = "sandwich"
    progress: bool = True
    n_boot: int = 200
    seed: int | None = 0
    n_jobs: int | None = None

    @classmethod
    def read(cls, cov_type: str, cov_kwds: Mapping[str, Any] | None, progress: bool) -> Self:
        """Check ``cov_kwds``, which only the bootstrap takes."""
        if cov_kwds and cov_type != "bootstrap":
            raise InputError(
                f"cov_kwds applies to cov_type='bootstrap', not {cov_type!r}. "
                "For clustered errors, pass groups= to the model."
            )
        refuse_unknown(cov_kwds or {}, ("n_boot", "seed", "n_jobs"), "cov_kwds")
        options = cls(cov_type, progress, **(cov_kwds or {}))
        whole_number("n_boot", options.n_boot, least=2)
        if options.seed is not None:
            whole_number("seed", options.seed, least=0)
        return options

    def estimate(self, size: int, task: Replicate, **formulas: Callable[[], Array]) -> State:
        """Return the covariance and how it was found, under the keys of the saved format.

        ``formulas`` has one for each ``cov_type`` but the bootstrap, whose ``task`` refits one
        sample. Its failed replicates count too.
        """
        covariance, record = np.full((size, size), np.nan), {}
        if self.cov_type == "bootstrap":
            run = self.n_boot, self.seed, self.n_jobs, self.progress, "Bootstrap"
            fits, converged = zip(*run_replicates(task, *run), strict=True)
            draws = np.array(fits) - np.mean(fits, axis=0)
            covariance = draws.T @ draws / (self.n_boot - 1)
            seed = None if self.seed is None else int(self.seed)
            record = {"n_boot": int(self.n_boot), "seed": seed, "n_failed": converged.count(False)}
        elif self.cov_type != "none":
            covariance = formulas[self.cov_type]()
        return {"covariance": covariance, "cov_type": self.cov_type, "cov_kwds": record}
