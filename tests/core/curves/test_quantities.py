"""A new quantity is one addition, and the fast formulas agree with the general one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mrlreg
from mrlreg import MRLRegression
from mrlreg._core.curves.quantities import QUANTITIES

from ...helpers import FORMULA, clinic

DATA = clinic().assign(ward=np.arange(240) % 2, site=np.arange(240) // 3)
FITS = {
    "smooth": lambda: MRLRegression.from_formula(FORMULA, DATA).fit(),
    "strata": lambda: MRLRegression.from_formula(f"{FORMULA} + strata(ward)", DATA).fit(),
    "local": lambda: MRLRegression.from_formula(FORMULA, DATA, groups="site").fit(curve="local"),
    "Kaplan-Meier": lambda: MRLRegression.from_formula("Surv(time, event) ~ 1", DATA).fit(),
    "classical": lambda: mrlreg.ProportionalMRL.from_formula(FORMULA, DATA).fit(),
}


def time_lost(curve, target):
    life, derivatives = QUANTITIES["mrl"].formula(curve, target)
    return target.ceiling - life, -derivatives


@pytest.mark.parametrize("kind", FITS)
def test_a_new_quantity_gets_errors_limits_and_bands_from_every_curve(kind, monkeypatch):
    monkeypatch.setitem(QUANTITIES, "lost", QUANTITIES["mrl"]._replace(formula=time_lost))
    result = FITS[kind]()
    life, lost = (
        result.get_prediction(DATA[:3], [10.5, 100.5], window=200, which=which)
        for which in ("mrl", "lost")
    )
    # A classical model's hazard is not constant between its knots.
    tolerance = 0.05 if kind == "classical" else 1e-8
    assert_allclose(200 - lost.predicted_mean, life.predicted_mean, rtol=tolerance / 5)
    assert_allclose(lost.se_mean, life.se_mean, rtol=tolerance)
    lower, upper = lost.conf_int(simultaneous=True).T
    assert ((lower > 0) & (lower < lost.conf_int()[:, 0]) & (upper < 200)).all()
