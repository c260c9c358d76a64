"""Held-out scores."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mrlreg
from mrlreg import InputError, MRLRegression, cross_validate
from mrlreg._models.cross_validation import _held_out

from .. import plain
from ..helpers import FORMULA, clinic

DATA = clinic()


def _held_out_frequencies(dataset, folds, *options):
    """Return rows x folds."""
    rows, frequency, fold = _held_out(dataset, folds, *options)
    table = np.zeros((len(dataset.sample), folds))
    table[rows, fold] = frequency
    return table


def test_scores_are_those_of_fitting_each_fold_by_hand(model):
    whole = model.from_formula(FORMULA, DATA)
    sample, order = whole._dataset.sample, whole._dataset.order
    life, concordances, events = np.empty(len(DATA)), [], []
    for held_out in _held_out_frequencies(whole._dataset, 3, 600, np.random.default_rng(4)).T > 0:
        fit, test = (
            model.from_formula(FORMULA, DATA.drop(order[held_out])).fit(),
            DATA.loc[order[held_out]],
        )
        life[held_out] = fit.predict(test, 50, tau=600)[50]
        concordances.append(fit.concordance(test, time=50, tau=600))
        events.append(test.query("time > 50")["event"].sum())
    scores = cross_validate(whole, 3, 50, 600, seed=4).loc[50]
    assert scores["rmse"] ** 2 == pytest.approx(plain.weighted_squared_error(sample, life, 50, 600))
    assert scores["concordance"] == pytest.approx(np.average(concordances, weights=events))
    assert scores["n"] == (DATA["time"] > 50).sum()
    assert scores["rmse"] < scores["rmse_no_covariates"]


def test_no_covariates_explain_nothing():
    scores = cross_validate(
        MRLRegression.from_formula("Surv(time, event) ~ 1", DATA), times=[0, 90], window=300
    )
    assert_allclose(
        scores[["tau", "concordance", "explained"]], [[300, 0.5, 0], [390, 0.5, 0]], atol=1e-9
    )


def test_clusters_stay_together_so_copies_cannot_leak():
    rng = np.random.default_rng(0)
    noise = DATA[:40][["time", "event"]].assign(
        **{f"z{k}": rng.standard_normal(40) for k in range(15)}
    )
    copied = noise.loc[noise.index.repeat(6)].reset_index(names="subject")
    formula = "Surv(time, event) ~ " + " + ".join(noise.columns[2:])
    honest, leaky = (
        cross_validate(mrlreg.ProportionalMRL.from_formula(formula, copied, groups=groups))
        for groups in ("subject", None)
    )
    assert honest["explained"].item() < 0 < 0.05 < leaky["explained"].item()


def test_the_copies_of_a_row_are_dealt_evenly():
    dataset = MRLRegression.from_formula(FORMULA, DATA, freq_weights=DATA["dose"])._dataset
    sample, frequency = (
        dataset.sample,
        _held_out_frequencies(dataset, 5, np.inf, np.random.default_rng(0)),
    )
    assert_allclose(frequency.sum(axis=1), sample.frequency)
    assert np.ptp(frequency, axis=1).max() == 1 and np.ptp(sample.event @ frequency) <= 1


@pytest.mark.parametrize("time", [0, 100])
def test_models_of_the_same_rows_get_the_same_folds(time):
    rows = DATA.query("time > @time").sample(frac=1, random_state=1)
    models = (
        MRLRegression.from_formula(FORMULA, rows),
        mrlreg.RestrictedMRL.from_formula(FORMULA, rows, tau=300, time=time),
        mrlreg.AdditiveMRL.from_formula("Surv(time, event) ~ age", rows),
    )
    errors = [cross_validate(model, 4, time, 300)["rmse_no_covariates"].item() for model in models]
    assert_allclose(errors, errors[0])


def test_folds_with_no_pair_say_why_there_is_no_concordance():
    model = mrlreg.RestrictedMRL.from_formula("Surv(time, event) ~ age", DATA[:30], tau=400)
    with pytest.warns(mrlreg.DataWarning, match="Use fewer folds"):
        scores = cross_validate(model, folds=30)
    assert scores["concordance"].isna().all() and scores["rmse"].notna().all()


def test_a_level_that_one_fold_holds_is_left_out_of_that_fit():
    data = DATA.assign(rare=DATA.index == 3)
    model = MRLRegression.from_formula(FORMULA + " + rare", data, reference="rare")
    assert cross_validate(model)["concordance"].item() > 0.55


@pytest.mark.filterwarnings("ignore:Everybody at risk has left")
def test_a_time_before_anybody_enters_is_announced():
    data = DATA.assign(entry=DATA["time"] / 4)
    model = MRLRegression.from_formula("Surv(entry, time, event) ~ age", data)
    with pytest.warns(mrlreg.ExtrapolationWarning, match="Nobody is under observation"):
        scores = cross_validate(model, times=[0, 100])
    assert scores["rmse"].isna().tolist() == [True, False]


def test_refusals():
    model = mrlreg.AdditiveMRL.from_formula(FORMULA, DATA)
    cases = {
        "result.model": lambda: cross_validate(model.fit()),
        "folds": lambda: cross_validate(model, folds=1),
        "only 240 subjects": lambda: cross_validate(model, folds=241),
        "before the horizon": lambda: cross_validate(model, times=1000),
        "method": lambda: cross_validate(model, method="fit_regularized"),
    }
    for cause, call in cases.items():
        with pytest.raises(InputError, match=cause):
            call()
