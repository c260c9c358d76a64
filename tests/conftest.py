import matplotlib
import pytest
from hypothesis import settings
from matplotlib import pyplot
from threadpoolctl import threadpool_limits

import mrlreg
from mrlreg import simulation

from .helpers import LEVEL, NAME, clinic

matplotlib.use("Agg")
# Workers that each start a BLAS thread for every core make the tests three times slower.
threadpool_limits(1)
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

MODELS = [mrlreg.MRLRegression, mrlreg.ProportionalMRL, mrlreg.AdditiveMRL]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(params=MODELS, ids=lambda model: model.__name__)
def model(request):
    return request.param


@pytest.fixture(scope="session")
def cox_data():
    return simulation.DESIGNS["cox"].sample(400, seed=1)


@pytest.fixture(scope="session")
def cox_fit(cox_data):
    return simulation.fit_sample("cox", cox_data)


@pytest.fixture(scope="session")
def two_index_fit():
    return simulation.fit_sample(3, simulation.get_design(3).sample(400, seed=1))


@pytest.fixture
def hostile(model):
    data = clinic().rename(columns={"dose": NAME}).replace({"male": LEVEL})
    return model.from_formula(f"Surv(time, event) ~ age + `{NAME}` + sex", data).fit(), data
