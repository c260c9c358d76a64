"""Progress bars, and seeded replicates through joblib."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, delayed
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

Outcome = TypeVar("Outcome")
QUIET_SECONDS = 2.0


def progress_bar(label: str, unit: str, show: bool, total: int | None = None) -> Any:
    """Return a bar that appears only once the work has taken a few seconds."""
    return tqdm(
        desc=label, unit=f" {unit}", total=total, disable=not show, delay=QUIET_SECONDS, leave=False
    )


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _run_one(
    task: Callable[[np.random.Generator], Outcome], seed: np.random.SeedSequence
) -> Outcome:
    # Threaded BLAS sums in another order, which would tie the last digits to the worker count.
    with _thread_pools().limit(limits=1):
        return task(np.random.default_rng(seed))


def run_replicates(
    task: Callable[[np.random.Generator], Outcome],
    count: int,
    seed: int | None,
    n_jobs: int | None,
    progress: bool,
    label: str,
) -> list[Outcome]:
    """Run ``task`` on ``count`` independent generators, in an order that the seed fixes."""
    jobs = (delayed(_run_one)(task, child) for child in np.random.SeedSequence(seed).spawn(count))
    outcomes = []
    with progress_bar(label, "replicates", progress, count) as bar:
        for outcome in Parallel(n_jobs=n_jobs, return_as="generator")(jobs):
            outcomes.append(outcome)
            bar.update()
    return outcomes
