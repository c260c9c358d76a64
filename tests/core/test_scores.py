"""The scores of a validation, against R, scikit-survival, a published example and plain loops."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.duration.hazard_regression import PHReg

from mrlreg import datasets
from mrlreg._core.data.sample import Sample, drawn_again
from mrlreg._core.survival.concordance import (
    area_under_roc,
    concordance_with_influence,
    uno_concordance,
)
from mrlreg._core.survival.prediction_error import Outcomes
from mrlreg._core.validation.calibration import HazardCalibration, MeanCalibration
from mrlreg._core.validation.scorecard import Scorecard, period_ends, score_limits

from .. import plain
from ..helpers import messy_sample, reference


def case_of(name):
    """Return times, causes, predicted constant hazards and a horizon, as scores.R has them."""
    if name == "plain":
        d = datasets.load("gbsg")
        found = (
            d.rfstime + d.pid / 1e4,
            d.status,
            3e-4 * d.nodes**0.5 * (d.age / 50) ** -0.3,
            1800.5,
        )
    elif name == "tied":
        d = datasets.load("colon").dropna(subset="nodes")
        found = np.ceil(d.time / 365), d.status, 0.07 * (1 + d.nodes) ** 0.5, 4.5
    elif name == "skewed":
        d = datasets.load("flchain").query("futime > 0")
        found = d.futime, d.death, 3e-5 * d.kappa, 3000.5
    elif name == "rare":
        d = datasets.load("flchain").query("futime > 0 and age < 60")
        found = d.futime, d.death, 2e-7 * (d.age * d["lambda"]).round(6), 1000.5
    else:
        d = datasets.load("mgus2")
        why = np.where(d.pstat == 1, 1, 2 * d.death)
        found = d.ptime, why, 1e-5 * (d.age * (0.2 + d.mspike).fillna(1)).round(6), 120.5
    return *(np.asarray(own, dtype=float) for own in found[:3]), found[3]


def untied_case(name):
    """scikit-survival weights an event by the censoring at its own time, and R by that before."""
    time, *others = case_of(name)
    return time + np.arange(len(time)) * 1e-5, *others


def card_of(time, status, hazard_by, tau):
    """Score the cumulative hazards that ``hazard_by`` gives for some times."""
    cause = {"cause": status.astype(int) - 1, "focus": 0} if status.max() > 1 else {}
    sample, order = Sample.from_unsorted(time, status > 0, np.zeros((len(time), 0)), **cause)
    cuts = period_ends(sample, 0, tau)
    risks = -np.expm1(-hazard_by(cuts)[order])
    return Scorecard(sample, 0, cuts, tau * (1 - risks[:, -1] / 2), risks)


def scores_of(time, status, rate, tau):
    card = card_of(time, status, lambda cuts: np.outer(rate, cuts), tau)
    errors = {f"{name}_se": own.se for name, own in card.estimates.items()}
    values = {name: own.value for name, own in card.estimates.items()}
    return values | errors | {"ici": card.miscalibration.ici}


@pytest.mark.parametrize("case", ["plain", "tied", "skewed", "rare", "cause"])
def test_scores_are_those_of_r(case):
    found, rows = (
        scores_of(*case_of(case)),
        reference("scores").apply(
            lambda column: column if column.name == "value" else column.str.strip()
        ),
    )
    for name, value in rows.query("case == @case")[["score", "value"]].to_numpy():
        # R's errors divide by n - 1, and its calibration curve has no ridge.
        tolerance = 5e-3 if name.endswith(("_se", "ici")) else 1e-6
        assert found[name] == pytest.approx(value, rel=tolerance), name


@pytest.mark.parametrize("case", ["plain", "skewed", "rare"])
def test_scores_are_those_of_scikit_survival(case):
    found = scores_of(*untied_case(case))
    expected = reference("sksurv_scores").query("case == @case")
    assert_allclose([found[name] for name in expected["score"]], expected["value"], rtol=1e-6)


def mclernon_design(data):
    nodes = data["nodes"].clip(upper=19).to_numpy()
    bend = np.maximum(nodes - np.array([[0], [1], [9]]), 0).T ** 3 @ [1, -9 / 8, 1 / 8] / 81
    sizes = [data["size"] == size for size in ("20-50", ">50")]
    return np.column_stack([*sizes, data["grade"] == 3, nodes, bend]).astype(float)


def test_the_published_validation_of_a_cox_model_of_rotterdam_on_gbsg():
    """The figures are those of McLernon and others (2023)."""
    old, new, tau = datasets.load("rotterdam"), datasets.load("gbsg"), 5 * 365.25
    new["size"] = pd.cut(new["size"], [0, 20, 50, 500], labels=["<=20", "20-50", ">50"])
    time = np.where(old["recur"] < old["death"], old["dtime"], old["rtime"])
    event = (old["recur"] | old["death"]) * (time <= tau)
    cox = PHReg(np.minimum(time, tau), mclernon_design(old), event, ties="efron").fit()
    steps = 1 / (np.exp(mclernon_design(old) @ cox.params) @ (time[:, None] >= time[event == 1]))
    relative = np.exp(mclernon_design(new) @ cox.params)
    card = card_of(
        np.minimum(new["rfstime"], tau).to_numpy(),
        (new["status"] * (new["rfstime"] <= tau)).to_numpy(),
        lambda cuts: np.outer(relative, steps @ (time[event == 1][:, None] <= cuts)),
        tau,
    )
    published = {
        "concordance": (0.65, 0.62, 0.69),
        "uno_concordance": (0.64, 0.60, 0.67),
        "auc": (0.68, 0.62, 0.73),
        "brier": (0.22, 0.21, 0.24),
        "scaled_brier": (0.10, 0.04, 0.17),
    }
    for name, (value, *limits) in published.items():
        assert round(card.estimates[name].value, 2) == value
        assert_allclose(score_limits(name, card.estimates[name], 1.96), limits, atol=0.01)
    # R's baseline has Efron's ties.
    assert card.estimates["observed_expected"].value == pytest.approx(1.017, abs=1e-3)
    assert round(card.estimates["slope"].value, 3) == 1.056
    assert round(card.miscalibration.ici, 3) == 0.030
    assert round(card.net_benefit(np.array([0.23]))[0], 4) == 0.3615


def influence_by_differences(statistic, sample, step=1e-5):
    moves = step * np.eye(len(sample)) * sample.sampling_weight
    up, down = (
        [statistic(replace(sample, sampling_weight=sample.sampling_weight + m)) for m in each]
        for each in (moves, -moves)
    )
    return np.subtract(up, down) / (2 * step)


def test_harrells_concordance_and_its_influence():
    sample = messy_sample(40)
    life = np.round(8 - 2 * sample.exog[:, 0])
    value, influence = concordance_with_influence(sample, life)
    assert value == pytest.approx(plain.concordance(sample, life))
    expected = influence_by_differences(lambda each: plain.concordance(each, life), sample)
    assert_allclose(influence, expected, atol=1e-7)


def with_cause(sample):
    cause = np.where(sample.event, np.arange(len(sample)) % 3 // 2, -1)
    return replace(sample, cause=cause, focus=0)


SAMPLES = {"one cause": messy_sample(50), "two causes": with_cause(messy_sample(50))}
SCORES = {
    "uno": (uno_concordance, plain.uno_concordance),
    "auc": (area_under_roc, plain.area_under_roc),
    "brier": (lambda seen, risk: seen.squared_errors(seen.failed, risk)[0], plain.brier_score),
    "rmse": (
        lambda seen, risk: seen.squared_errors(seen.life, 9 * risk)[0].root(),
        lambda sample, risk, *span: plain.weighted_squared_error(sample, 9 * risk, *span) ** 0.5,
    ),
}


@pytest.mark.parametrize(
    ("name", "kind"), [(x, kind) for x in SCORES for kind in list(SAMPLES)[: 1 + (x != "rmse")]]
)
def test_a_score_and_its_influence_against_loops(name, kind):
    sample, (fast, slow) = SAMPLES[kind], SCORES[name]
    risk, seen = np.round(1 / (1 + np.exp(-sample.exog[:, 0])), 1), Outcomes(sample, 1, 12)
    value, influence = fast(seen, risk[seen.rows])
    assert value == pytest.approx(slow(sample, risk, 1, 12))
    expected = influence_by_differences(
        lambda each: fast(Outcomes(each, 1, 12), risk[seen.rows]).value, sample
    )
    assert_allclose(influence, expected[seen.rows], atol=1e-5)


@pytest.mark.parametrize("kind", SAMPLES)
def test_net_benefit_is_that_of_the_treated_groups_own_curve(kind):
    sample = replace(SAMPLES[kind], entry=None)
    sample = sample.take(sample.followed_past(1))
    risk = 1 / (1 + np.exp(-sample.exog[:, :1]))
    card = Scorecard(sample, 1, np.array([8.0]), -risk[:, 0], risk)
    for threshold in (0, 0.3, 0.6):
        weight = sample.weight * (risk[:, 0] > threshold)
        failed = plain.incidence(sample, weight, 8)
        expected = weight.sum() * (failed - (1 - failed) * threshold / (1 - threshold))
        assert card.net_benefit(np.array([threshold])) == pytest.approx(
            expected / sample.weight.sum()
        )


@pytest.mark.parametrize("kind", ["hazard", "odds", "life"])
def test_the_error_of_a_calibration_curve_against_differences(kind):
    rng = np.random.default_rng(0)
    rate = np.exp(rng.integers(0, 7, 150) / 4 - 1)
    life, end = rng.exponential(1 / rate), rng.exponential(4, 150)
    sample, order = Sample.from_unsorted(np.minimum(life, end), life < end, np.zeros((150, 0)))
    cuts, at = np.array([0.4, 1.5]), np.array([0.5, 0.7, 0.9])
    risks = -np.expm1(-np.outer(rate[order], cuts))

    def curve(each):
        seen = Outcomes(each, 0, 1.5)
        if kind == "hazard":
            return HazardCalibration(seen, risks, cuts, True)
        return MeanCalibration(seen, risks[:, -1], kind == "odds", True)

    found = curve(sample).influence @ curve(sample)(at)[1].T
    expected = influence_by_differences(lambda each: curve(each)(at)[0], sample)
    # The regressions of a mean add a little for leverage.
    size = np.abs(expected).max()
    assert_allclose(found, expected, atol=size * (0.01 if kind == "hazard" else 0.1))


def test_right_predictions_of_an_effect_that_fades_have_a_slope_of_one():
    rng = np.random.default_rng(0)
    early = np.exp(rng.standard_normal(20_000))
    dose, end = rng.exponential(size=20_000), rng.exponential(2, 20_000)
    life = np.where(dose < early / 2, dose / early, 0.5 + dose - early / 2)

    def hazard_by(cuts):
        return np.outer(early, np.minimum(cuts, 0.5)) + np.maximum(cuts - 0.5, 0)

    card = card_of(np.minimum(life, end), 1 * (life < end), hazard_by, 1.5)
    assert card.estimates["slope"].value == pytest.approx(1, abs=0.06)
    assert card.miscalibration.ici < 0.012


def test_a_cluster_that_is_drawn_twice_is_two_clusters():
    sample = replace(messy_sample(60), groups=np.arange(60) % 12)
    drawn, rows = drawn_again(sample, np.random.default_rng(0))
    assert (np.bincount(drawn.groups) == 5).all() and drawn.n_units == 12
    assert len(set(sample.groups[rows])) < 12
    assert_allclose(drawn.exog, sample.exog[rows])
    assert pd.Series(sample.groups[rows]).groupby(drawn.groups).nunique().eq(1).all()
