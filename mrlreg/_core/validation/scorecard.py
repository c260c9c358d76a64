"""Every score of some predictions, and the limits of each."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .. import tuning
from ..arrays import Array
from ..data.sample import Sample
from ..survival.concordance import area_under_roc, concordance_with_influence, uno_concordance
from ..survival.cox import CoxFit
from ..survival.prediction_error import Outcomes, Score
from .calibration import (
    Calibration,
    MeanCalibration,
    Miscalibration,
    Spread,
    quantiles_of,
    risk_calibration,
)
from .net_benefit import net_benefit

_CHANCES, _GAINS = ("concordance", "uno_concordance", "auc"), ("scaled_brier", "explained")
_SIZES = "brier", "observed_expected", "rmse", "life_observed_expected"
# Even quantiles of the risk, at which the error of the ICI is drawn.
_PERCENTILES = (np.arange(100) + 0.5) / 100


class Estimate(NamedTuple):
    """A score, or a vector of them, with the SE."""

    value: Any
    se: Any


def bounded(name: str, value: float) -> float:
    """Keep a score among the values that it can have."""
    least = 0 if name in (*_CHANCES, *_SIZES, "ici") else -np.inf
    return float(np.clip(value, least, 1 if name in _CHANCES + _GAINS else np.inf))


def score_limits(name: str, score: Estimate, z: float) -> Array:
    """Return limits for the logit of a chance, the logarithm of an error or a ratio, or a slope."""
    value, margins = float(score.value), np.array([-z, z]) * score.se
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        if name in _CHANCES and 0 < value < 1:
            return np.asarray(special.expit(special.logit(value) + margins / (value * (1 - value))))
        if name in _GAINS and value < 1:
            return np.asarray(1 - (1 - value) * np.exp(-margins / (1 - value)))
        if name in _SIZES and value > 0:
            return np.asarray(value * np.exp(margins / value))
    return np.array([bounded(name, limit) for limit in value + margins])


def period_ends(sample: Sample, time: float, tau: float) -> Array:
    """Cut the time up to a horizon into periods with about as many events."""
    seen, count = Outcomes(sample, time, tau), tuning.CALIBRATION_PERIODS
    cuts = quantiles_of(seen.end, seen.weight * seen.failed, np.arange(1, count) / count)
    return np.union1d(cuts, tau)


class Scorecard:
    """The scores of those followed past a time.

    Parameters
    ----------
    life
        Each row's predicted life; for a cause, the window less the time lost to it.
    risks
        Each row's predicted risk by each of the ``cuts``, the last of which is the horizon. A
        model of the mean alone has None.
    """

    def __init__(
        self, sample: Sample, time: float, cuts: Array, life: Array, risks: Array | None = None
    ) -> None:
        self.seen, self.cuts, self.all_life = Outcomes(sample, time, cuts[-1]), cuts, life
        self.life = life[self.seen.rows]
        self._risks = None if risks is None else risks[self.seen.rows]
        self.risk = None if self._risks is None else self._risks[:, -1]

    @property
    def means(self) -> tuple[float, Array | None]:
        """The mean prediction of life, and those of the risks."""
        weight = self.seen.weight
        return float(weight @ self.life), None if self._risks is None else weight @ self._risks

    @property
    def predictions(self) -> dict[str, Array]:
        """The predictions of ``"life"``, as reported, and any of ``"risk"``."""
        each = {"life": self.as_reported(self.life), "risk": self.risk}
        return {name: own for name, own in each.items() if own is not None}

    @cached_property
    def spreads(self) -> dict[str, Spread]:
        """How each of the `predictions` is spread."""
        return {k: Spread.of(x, self.seen.weight, k == "risk") for k, x in self.predictions.items()}

    def _estimate(self, score: Score) -> Estimate:
        return Estimate(score.value, np.linalg.norm(self.seen.by_unit(score.influence[:, None])))

    @cached_property
    def of_life(self) -> dict[str, Estimate]:
        """Harrell's concordance, which also ranks those who enter later, and the squared error."""
        seen = self.seen
        ranks = concordance_with_influence(seen.sample, self.all_life)
        spread = np.linalg.norm(seen.sample.by_unit(ranks.influence[:, None]))
        error, plain = seen.squared_errors(seen.life, self.life)
        return {
            "concordance": Estimate(ranks.value, spread),
            "rmse": self._estimate(error.root()),
            "explained": self._estimate(error.gain_on(plain)),
        }

    def as_reported(self, life: Array) -> Array:
        """Turn life into the time lost where the outcome is a cause, or back."""
        seen = self.seen
        return life if seen.sample.focus is None else seen.tau - seen.time - life

    @cached_property
    def estimates(self) -> dict[str, Estimate]:
        """All the scores but the ICI."""
        seen, risk = self.seen, self.risk
        lived = seen.score(self.as_reported(seen.life))
        scores = {
            "life_observed_expected": lived.over(seen.expected(self.as_reported(self.life))),
            "life_slope": MeanCalibration(seen, self.life, False, bends=False).slope,
        }
        if risk is not None and self._risks is not None:
            error, plain = seen.squared_errors(seen.failed * 1.0, risk)
            scores |= {
                "uno_concordance": uno_concordance(seen, risk),
                "auc": area_under_roc(seen, risk),
                "brier": error,
                "scaled_brier": error.gain_on(plain),
                "observed_expected": seen.score(seen.failed * 1.0).over(seen.expected(risk)),
                "slope": risk_calibration(seen, self._risks, self.cuts, bends=False).slope,
            }
        return self.of_life | {name: self._estimate(own) for name, own in scores.items()}

    @cached_property
    def _life_curve(self) -> Calibration:
        return MeanCalibration(self.seen, self.life, False, bends=True)

    @cached_property
    def _risk_curve(self) -> Calibration:
        assert self._risks is not None
        return risk_calibration(self.seen, self._risks, self.cuts, bends=True)

    def _observed(self, curve: Calibration, predicted: Array) -> tuple[Array, Array]:
        """Return a curve at some predictions, and how independent errors move it."""
        values, gradient = curve(predicted)
        units = np.nan_to_num(self.seen.by_unit(curve.influence))
        variances, axes = np.linalg.eigh(units.T @ units)
        return values, gradient @ (axes * np.sqrt(np.maximum(variances, 0))) @ axes.T

    def observed(self, which: str, predicted: Array) -> Estimate:
        """Return the smooth calibration curve of the ``"risk"``, or of ``"life"`` as reported."""
        if which == "risk":
            values, loading = self._observed(self._risk_curve, predicted)
        else:
            values, loading = self._observed(self._life_curve, self.as_reported(predicted))
            values = self.as_reported(values)
        return Estimate(values, np.linalg.norm(loading, axis=1))

    @cached_property
    def miscalibration(self) -> Miscalibration:
        """The mean distance of the risks from their calibration curve."""
        seen, risk = self.seen, self.risk
        assert risk is not None
        even = quantiles_of(risk, seen.weight, _PERCENTILES)
        values, loading = self._observed(self._risk_curve, even)
        ici = float(seen.weight @ np.abs(self._risk_curve(risk)[0] - risk))
        return Miscalibration(ici, values - even, loading)

    @cached_property
    def selective_censoring(self) -> float:
        """The hazard ratio of censoring for an SD of worse prediction; 1 unless clear and large."""
        seen = self.seen
        if not seen.censoring.lost.any() or not np.ptp(self.life):
            return 1.0
        ranks = np.unique(-self.life, return_inverse=True)[1][:, None] * 1.0
        rows = replace(
            seen.sample.take(seen.rows), entry=None, strata=None, exog=ranks / ranks.std()
        )
        rows = replace(rows.counting(seen.censoring.lost), time=seen.end)
        (size,), ((variance,),), _ = CoxFit.of(rows).estimate
        is_clear = abs(size) > max(tuning.SELECTIVE_Z * np.sqrt(variance), tuning.SELECTIVE_SIZE)
        return float(np.exp(size)) if is_clear else 1.0

    def net_benefit(self, thresholds: Array) -> Array:
        """Return the `net_benefit` of the risks."""
        assert self.risk is not None
        return net_benefit(self.seen, self.risk, thresholds)
