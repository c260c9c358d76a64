import pytest

from ..helpers import FORMULA, clinic

COVARIATES = ["age", "dose", "sex"]


@pytest.fixture(params=["formulaic", "patsy", "arrays"])
def build(request, model):
    def build(data, **options):
        if request.param == "arrays":
            exog = (
                {name: data[name] for name in COVARIATES}
                if isinstance(data, dict)
                else data[COVARIATES]
            )
            return model(data["time"], exog, data["event"], **options)
        return model.from_formula(FORMULA, data, engine=request.param, **options)

    return build


@pytest.fixture(params=["formulaic", "patsy"])
def engine(request):
    return request.param


@pytest.fixture
def from_formula(engine, model):
    usual = clinic()
    return lambda formula, data=usual, **options: model.from_formula(
        formula, data, engine=engine, **options
    )
