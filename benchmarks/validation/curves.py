"""The error of predicted remaining life, and the coverage of its intervals."""

import warnings
import zlib
from dataclasses import replace
from functools import partial

import numpy as np

import mrlreg
from mrlreg import simulation
from mrlreg._models.base import dataset_of
from mrlreg.simulation._interior import interior

from .. import survset
from .._pages import table
from .cox import cox_life
from .designs import DOMINANT_BINARY

MIN_SURVIVAL, SHARES, RANDOM_SUBJECTS = 0.25, (0.25, 0.5), 200
# The outer fifth of a population is dealt into teams, and each sample is scored on one team.
POPULATION, OUTER_SHARE, TEAMS = 2000, 0.2, 50
# A limit that falls on a visit equals the truth but for rounding.
ROUNDING = 1e-9
KINKED = replace(
    simulation.get_design("cox"),
    name="kinked",
    cumhaz=lambda t, v: t**1.5 * np.exp(0.8 * np.maximum(v[:, 0], 0)),
    inverse_cumhaz=lambda e, v: (e * np.exp(-0.8 * np.maximum(v[:, 0], 0))) ** (1 / 1.5),
)


class Truth:
    """Some subjects' true answers at some times; NaN where a point is not scored."""

    def __init__(self, design, subjects, times, tau):
        self.subjects, self.times, self.tau, self.window = subjects, times, tau, tau - times[-1]
        index = subjects.to_numpy() @ design.basis
        alive = design.true_survival(times, index)
        scored = np.where(alive >= MIN_SURVIVAL, 1, np.nan)
        self.life = scored * design.true_mrl(times, index, tau)
        windows = [design.true_mrl(time, index, time + self.window) for time in times]
        self.in_window = scored * np.hstack(windows)
        self.quantiles = []
        for share in SHARES:
            cumhaz = -np.log(np.maximum(alive, MIN_SURVIVAL) * (1 - share))
            ends = np.transpose([design.inverse_cumhaz(column, index) for column in cumhaz.T])
            if design.visits is not None:
                ends = np.append(design.visits, np.inf)[np.searchsorted(design.visits, ends)]
            quantiles = scored * np.where(ends < tau, ends - times, np.nan)
            self.quantiles.append(quantiles[:, [0, -1]])

    def scores(self, result):
        """Return, by quantity, the `_scored` intervals."""
        ask = partial(result.get_prediction, self.subjects, times=self.times)
        quantiles = [
            _scored(ask(times=self.times[[0, -1]], which="quantile", q=share), truth)
            for share, truth in zip(SHARES, self.quantiles, strict=True)
        ]
        return {
            "m": _scored(ask(tau=self.tau), self.life),
            "window": _scored(ask(window=self.window), self.in_window),
            "quantile": np.hstack(quantiles),
        }

    def squared_errors(self, predictions):
        """Return each method's sum, over the points that all of them answer."""
        errors = np.square(np.array(predictions) - self.life).reshape(len(predictions), -1)
        return errors[:, np.isfinite(errors).all(axis=0)].sum(axis=1)


def _scored(prediction, truth, simultaneous=False):
    """Return whether each scored point's interval holds the truth, and its width over the truth.

    No answer is a miss. An upper limit of "more than" is no limit. Both are infinitely wide.
    """
    lower, upper = prediction.conf_int(simultaneous=simultaneous).T
    truth = truth.ravel()
    covers = (lower <= truth + ROUNDING) & ~(upper < truth - ROUNDING)
    with np.errstate(divide="ignore", invalid="ignore"):
        width = (upper - lower) / truth
    return np.array([covers, np.where(np.isnan(width), np.inf, width)])[:, np.isfinite(truth)]


def _width(widths):
    return f"width {np.median(widths):.2f}"


def _at_three_times(design, subjects, censoring):
    points = interior(design, censoring)
    return Truth(design, subjects, points.times[[0, len(points.times) // 2, -1]], points.tau)


def _random_subjects(design):
    return _at_three_times(design, design.sample(RANDOM_SUBJECTS, seed=998)[design.columns], None)


def _outer_teams(design, censoring):
    subjects = design.sample(POPULATION, censoring, seed=998)[design.columns]
    index = subjects.to_numpy() @ design.basis
    distance = np.abs(index[:, 0].argsort().argsort() - (len(index) - 1) / 2)
    if design.n_indices > 1:
        centred = index - index.mean(axis=0)
        distance = np.einsum("ij,ij->i", centred @ np.linalg.inv(np.cov(index.T)), centred)
    outer = subjects[distance > np.quantile(distance, 1 - OUTER_SHARE)]
    return [_at_three_times(design, outer[k::TEAMS], censoring) for k in range(TEAMS)]


def _model(design, data):
    options = design.model_options | {"n_indices": design.n_indices}
    return mrlreg.MRLRegression.from_formula(design.formula, data, **options)


def _coverage_of_one(design, method, inner, teams, data):
    outer = teams[zlib.crc32(data.to_numpy(float).tobytes()) % len(teams)]
    result = getattr(_model(design, data), method)(progress=False)
    band = result.get_prediction(inner.subjects, inner.times, tau=inner.tau)
    missed = np.zeros(inner.life.shape, dtype=bool)
    covers, widths = _scored(band, inner.life, simultaneous=True)
    missed[np.isfinite(inner.life)] = covers == 0
    return inner.scores(result), outer.scores(result), ~missed.any(axis=1), widths


def _coverage(plan, label, design, replicates, method="fit", n=500, censoring=None):
    points = interior(design, censoring)
    inner = Truth(design, points.subjects, points.times, points.tau)
    task = partial(_coverage_of_one, design, method, inner, _outer_teams(design, censoring))
    outcomes = simulation.replicate(task, design, n, censoring, **plan.options(label, replicates))
    within, without, bands, band_widths = zip(*outcomes, strict=True)
    row = {"design": label}
    for name in within[0]:
        covers, widths = np.stack([each[name] for each in within], axis=1)
        row[name] = f"{covers.mean():.3f} ({covers.mean(axis=0).min():.3f}), {_width(widths)}"
        covers, widths = np.hstack([each[name] for each in without])
        row[f"{name}, outer"] = f"{covers.mean():.3f}, {_width(widths)}"
    return row | {"bands": f"{np.mean(bands):.3f}, {_width(band_widths)}"}


def curve_coverage(plan):
    rows = []
    for name, design in simulation.DESIGNS.items():
        if name.endswith("_mrl"):
            continue
        replicates = 500 if design.n_indices == 1 else 250
        rows.append(_coverage(plan, f"`{name}`", design, replicates))
        for rate in (0, 0.4) if name in ("study1", "study2") else ():
            label = f"`{name}`, {rate:.0%} censored"
            rows.append(_coverage(plan, label, design, replicates, censoring=rate))
    cox = simulation.get_design("cox")
    rows.append(_coverage(plan, "`cox`, n = 100", cox, 500, n=100))
    rows.append(_coverage(plan, "`study1`, n = 5,000", simulation.get_design(1), 300, n=5000))
    rows.append(_coverage(plan, "a dominant binary covariate", DOMINANT_BINARY, 500))
    rows.append(_coverage(plan, "kinked link, n = 10,000", KINKED, 200, n=10_000))
    return {"curves": table(rows)}


def regularized_coverage(plan):
    names = ("cox", "study1", "study2", "crossing", "u_shaped", "clustered", "weighted")
    rows = [
        _coverage(plan, f"`{name}`", simulation.get_design(name), 150, "fit_regularized")
        for name in names
    ]
    return {"regularized": table(rows)}


def _errors_of_one(design, truth, penalised, data):
    model = _model(design, data)
    fits = [model.fit(curve=curve, progress=False) for curve in ("smooth", "local")]
    fits += [model.fit_regularized(progress=False)] if penalised else []
    life = [fit.predict(truth.subjects, truth.times, tau=truth.tau) for fit in fits]
    cox = cox_life(dataset_of(model).sample, truth.subjects, truth.times, truth.tau)
    return truth.squared_errors([cox, *life])


def _root_errors(plan, label, design, replicates, n=500, penalised=False):
    """Return the errors of Cox, the smooth and the local curve, and any penalised fit."""
    task = partial(_errors_of_one, design, _random_subjects(design), penalised)
    sums = simulation.replicate(task, design, n, **plan.options(label, replicates))
    return np.sqrt(np.sum(sums, axis=0))


def curve_errors(plan):
    rows = []
    for name in ("study1", "study2", "study3", "crossing", "u_shaped", "cox", "loglogistic"):
        design = simulation.get_design(name)
        replicates, penalised = (150, True) if design.n_indices == 1 else (100, False)
        cox, smooth, local, *ridge = _root_errors(plan, name, design, replicates, 500, penalised)
        cells = {"over the local curve's": smooth / local, "over Cox's": smooth / cox}
        if penalised:
            cells["`fit_regularized()` over Cox's"] = ridge[0] / cox
        rows.append({"design": f"`{name}`"} | {key: f"{x:.3f}" for key, x in cells.items()})
    return {"curve-errors": table(rows)}


def real_curve_errors(plan):
    ratios = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mrlreg.MRLWarning)
        for name in survset.NAMES:
            data = survset.load(name)
            design = simulation.design_like(survset.model(data), "cox")
            cox, smooth, local = _root_errors(plan, name, design, 40, len(data))
            ratios[name] = smooth / cox, local / cox
    smooth, local = np.mean(list(ratios.values()), axis=0)
    worst = sorted(ratios, key=ratios.get, reverse=True)[:4]
    named = ", ".join(f"{name} ({ratios[name][0]:.2f})" for name in worst)
    text = (
        f"The RMSE averages {smooth:.3f} times Cox's, and that of the local curve {local:.3f} "
        f"times. It is highest in {named}."
    )
    return {"real-curve-errors": text}
