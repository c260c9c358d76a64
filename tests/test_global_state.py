"""A fit leaves the process as it found it."""

import os
import subprocess
import sys
import warnings

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_info, threadpool_limits

import mrlreg
from mrlreg import MRLRegression, simulation
from mrlreg._core.data.sample import Sample

from .helpers import FORMULA, clinic

SCRIPT = """
import multiprocessing, random, threading, warnings
import numpy as np
import mrlreg

def state():
    return (
        list(warnings.filters), np.geterr(), np.random.get_state()[1].tolist(), random.getstate(),
        multiprocessing.get_start_method(allow_none=True), threading.active_count(),
    )

data, before = mrlreg.datasets.load("veteran"), state()
for engine in ("formulaic", "patsy"):
    for family in (mrlreg.MRLRegression, mrlreg.ProportionalMRL, mrlreg.AdditiveMRL):
        model = family.from_formula("Surv(time, status) ~ karno + celltype", data, engine=engine)
        model.fit().get_prediction(data[:2]).summary_frame()
model.fit(cov_type="bootstrap", cov_kwds={"n_boot": 3})
mrlreg.cross_validate(model)
assert state() == before
multiprocessing.set_start_method("spawn")
"""


@pytest.mark.slow
def test_a_fresh_process_is_left_as_it_was():
    run = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


def test_threads_leave_the_filters_and_blas_alone():
    model = MRLRegression.from_formula(FORMULA, clinic())
    with threadpool_limits(2), joblib.parallel_config(backend="threading"):
        before = list(warnings.filters), threadpool_info()
        simulation.run("study2", n=100, replicates=6, n_jobs=3, progress=False)
        joblib.Parallel(3)(joblib.delayed(mrlreg.cross_validate)(model, 2) for _ in range(3))
        ours = [entry for entry in warnings.filters if issubclass(entry[2], mrlreg.MRLWarning)]
        assert (ours, threadpool_info()) == ([], before[1])
        with pytest.raises(mrlreg.ConvergenceWarning):
            model.fit(maxiter=0)


def test_a_replicate_may_still_ask_for_warnings():
    def count(data):
        with warnings.catch_warnings(record=True) as seen:
            warnings.simplefilter("always")
            simulation.fit_sample("cox", data, maxiter=0)
        simulation.fit_sample("cox", data, maxiter=0)
        return sum(each.category is mrlreg.ConvergenceWarning for each in seen)

    assert simulation.replicate(count, "cox", n=100, replicates=2) == [1, 1]


SEEDED = """
import mrlreg
data = mrlreg.datasets.load("veteran")
model = mrlreg.MRLRegression.from_formula("Surv(time, status) ~ karno + celltype", data)
fit = model.fit(cov_type="bootstrap", cov_kwds={"n_boot": 10})
print(*fit.bse, *mrlreg.cross_validate(model).iloc[0])
"""


def test_tied_rows_keep_their_order():
    time = np.random.default_rng(0).integers(1, 9, 500).astype(float)
    order = Sample.from_unsorted(time, time > 2, np.zeros((500, 0)))[1]
    assert order.tolist() == sorted(range(500), key=time.__getitem__)


@pytest.mark.slow
def test_a_seed_gives_one_result_whatever_the_processor_can_do():
    features = " ".join(np.show_config("dicts")["SIMD Extensions"].get("found", []))
    printed = [
        subprocess.check_output(
            [sys.executable, "-c", SEEDED], env=os.environ | {"NPY_DISABLE_CPU_FEATURES": disabled}
        )
        for disabled in ("", features)
    ]
    assert_allclose(*(np.array(each.split(), dtype=float) for each in printed), rtol=1e-6)
