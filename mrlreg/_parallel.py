"""Progress bars, and seeded replicates through joblib."""

from __future__ import annotations

import multiprocessing
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, delayed, wrap_non_picklable_objects
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

Outcome = TypeVar("Outcome")
QUIET_SECONDS = 2.0


class _Bar(tqdm):
    """tqdm without its monitor thread, and without the lock that fixes the start method."""

    monitor_interval = 0
    _lock = threading.RLock()


def progress_bar(label: str, unit: str, show: bool, total: int | None = None) -> Any:
    """Return a bar that appears only once the work has taken a few seconds."""
    return _Bar(
        desc=label, unit=f" {unit}", total=total, disable=not show, delay=QUIET_SECONDS, leave=False
    )


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


class _OneBlasThread:
    """The limit is the whole process's: the first thread in sets it, and the last out lifts it."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit = _thread_pools().limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()


_one_blas_thread = _OneBlasThread()


@contextmanager
def _start_method_left_open() -> Iterator[None]:
    """Undo joblib's fixing of the default start method, which it does even for one job."""
    was_open = multiprocessing.get_start_method(allow_none=True) is None
    try:
        yield
    finally:
        if was_open:
            multiprocessing.set_start_method(None, force=True)


def _run_one(
    task: Callable[[np.random.Generator], Outcome], seed: np.random.SeedSequence
) -> Outcome:
    # Threaded BLAS sums in another order, which would tie the last digits to the worker count.
    with _one_blas_thread:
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
    return_as = "generator"
    if not get_active_backend()[0].supports_return_generator:
        # Such a backend, as multiprocessing is, also pickles no closure by itself.
        task, return_as = wrap_non_picklable_objects(task), "list"
    jobs = (delayed(_run_one)(task, child) for child in np.random.SeedSequence(seed).spawn(count))
    outcomes = []
    with _start_method_left_open(), progress_bar(label, "replicates", progress, count) as bar:
        for outcome in Parallel(n_jobs=n_jobs, return_as=return_as)(jobs):
            outcomes.append(outcome)
            bar.update()
    return outcomes
