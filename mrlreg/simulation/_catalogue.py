"""The paper's three studies and the further designs."""

from __future__ import annotations

from dataclasses import replace
from types import MappingProxyType

import numpy as np

from .._core.arrays import Array
from ..exceptions import InputError
from ._design import Design

_BASIS = np.array([1, -0.8, 0.6, -0.4, 0, 0.5])


def _skewed(rng: np.random.Generator, n: int, p: int) -> Array:
    return rng.exponential(size=(n, p)) - 1


def _correlated(rng: np.random.Generator, n: int, p: int) -> Array:
    correlation = 0.6 ** np.abs(np.subtract.outer(np.arange(p), np.arange(p)))
    return rng.standard_normal((n, p)) @ np.linalg.cholesky(correlation).T


def _binary(rng: np.random.Generator, n: int, p: int) -> Array:
    exog = rng.standard_normal((n, p))
    exog[:, 2:] = exog[:, 2:] + 0.3 * exog[:, :1] > np.linspace(0, 0.9, p - 2)
    return exog


def _uniform(rng: np.random.Generator, n: int, p: int) -> Array:
    return rng.random((n, p))


def _linear_mrl_cumhaz(t: Array, start: Array, slope: float) -> Array:
    """Cumulative hazard of a lifetime whose remaining life is ``start + slope * t``."""
    with np.errstate(divide="ignore"):
        return (1 + slope) / slope * np.log(np.maximum(1 + slope * t / start, 0))


_STUDY1 = Design(
    "study1",
    "the paper's Study 1: a hazard that rises and falls, with a long tail",
    np.array([1, -0.75, 0.4, -0.2, 0.15, 0, -0.15, 0.2, -0.4, 0.75]),
    cumhaz=lambda t, v: np.log1p(t**2 / (1 + np.exp(-v[:, 0]))),
    inverse_cumhaz=lambda e, v: np.sqrt(np.expm1(e) * (1 + np.exp(-v[:, 0]))),
)
_STUDY2 = Design(
    "study2",
    "the paper's Study 2: log-logistic times that follow the index closely",
    np.array([1, 1.3, -1.3, 1, -0.5, 0.5, -0.5]),
    cumhaz=lambda t, v: np.log1p((t * np.exp(-v[:, 0])) ** 8),
    inverse_cumhaz=lambda e, v: np.exp(v[:, 0]) * np.expm1(e) ** (1 / 8),
    covariates=_uniform,
)
_STUDY3 = Design(
    "study3",
    "the paper's Study 3: two indices whose hazards add",
    np.array([[1, 0, 2.75, -0.75, -1, 2], [0, 1, -3.125, -1.125, 1, -2]]).T,
    cumhaz=lambda t, v: t**2 / 2 * np.exp(v).sum(axis=1),
    inverse_cumhaz=lambda e, v: np.sqrt(2 * e / np.exp(v).sum(axis=1)),
)
_COX = Design(
    "cox",
    "proportional hazards with a Weibull baseline",
    _BASIS,
    cumhaz=lambda t, v: t**1.5 * np.exp(0.6 * v[:, 0]),
    inverse_cumhaz=lambda e, v: (e * np.exp(-0.6 * v[:, 0])) ** (1 / 1.5),
)
_LOGLOGISTIC = Design(
    "loglogistic",
    "proportional odds, so that effects fade with time",
    _BASIS,
    cumhaz=lambda t, v: np.log1p(t**3 * np.exp(v[:, 0])),
    inverse_cumhaz=lambda e, v: (np.expm1(e) * np.exp(-v[:, 0])) ** (1 / 3),
)


def _variant(name: str, description: str, **changes: object) -> Design:
    return replace(_LOGLOGISTIC, name=name, description=description, **changes)  # type: ignore[arg-type]


_ALL = [
    _STUDY1,
    _STUDY2,
    _STUDY3,
    _COX,
    Design(
        "crossing",
        "the index sets the Weibull shape, so that hazards cross",
        _BASIS,
        cumhaz=lambda t, v: t ** (2 * np.exp(0.35 * v[:, 0])),
        inverse_cumhaz=lambda e, v: e ** (0.5 * np.exp(-0.35 * v[:, 0])),
    ),
    Design(
        "u_shaped",
        "risk is lowest in the middle of the index",
        _BASIS,
        cumhaz=lambda t, v: t**1.5 * np.exp(0.25 * v[:, 0] ** 2),
        inverse_cumhaz=lambda e, v: (e * np.exp(-0.25 * v[:, 0] ** 2)) ** (1 / 1.5),
    ),
    _LOGLOGISTIC,
    _variant("skewed", "exponential covariates", covariates=_skewed),
    _variant(
        "correlated", "covariates with autoregressive correlation 0.6", covariates=_correlated
    ),
    _variant("binary", "two normal and four binary covariates", covariates=_binary),
    _variant(
        "dependent_censoring",
        "censoring that depends on x2 and on x5, which has no effect",
        censoring_times=lambda rng, x: rng.gamma(2.0, np.exp(0.5 * x[:, 1] + 0.7 * x[:, 4])),
    ),
    _variant(
        "short_follow_up",
        "follow-up ends with 70% alive",
        censoring_times=lambda rng, x: rng.uniform(0.8, 1.0, len(x)),
        censoring=0.7,
    ),
    _variant("rounded", "times rounded up to a dozen visits", visits=tuple(np.arange(1, 13) / 4)),
    _variant(
        "delayed_entry",
        "entry times that depend on x2 and x5; about a third enter at 0",
        entry_times=lambda rng, x: (
            np.maximum(rng.uniform(-0.4, 0.8, len(x)), 0) * np.exp(0.3 * x[:, 1] + 0.4 * x[:, 4])
        ),
    ),
    _variant("clustered", "clusters of four with shared covariates and risk", cluster_size=4),
    _variant(
        "weighted",
        "censored subjects and those with x2 > 0 are undersampled",
        inclusion=lambda x, event: np.where(event, 1, 0.4) * np.where(x[:, 1] > 0, 0.5, 1),
        censoring=0.4,
    ),
    Design(
        "proportional_mrl",
        "remaining life (1 - t / 6) exp(v); follow-up covers all lifetimes",
        np.array([1, -0.8, 0.5]),
        cumhaz=lambda t, v: (1 - 6 * np.exp(-v[:, 0])) * np.log(np.maximum(1 - t / 6, 1e-300)),
        inverse_cumhaz=lambda e, v: -6 * np.expm1(e / (1 - 6 * np.exp(-v[:, 0]))),
        covariates=lambda rng, n, p: _uniform(rng, n, p) - 0.5,
    ),
    Design(
        "exponential_mrl",
        "remaining life exp(v); the longest lifetimes outlast follow-up",
        np.array([1, -0.8, 0.5]),
        cumhaz=lambda t, v: t * np.exp(-v[:, 0]),
        inverse_cumhaz=lambda e, v: e * np.exp(v[:, 0]),
        covariates=lambda rng, n, p: _uniform(rng, n, p) - 0.5,
    ),
    Design(
        "additive_mrl",
        "remaining life 2 - t / 4 + v",
        np.array([1, -0.8, 0.5]),
        cumhaz=lambda t, v: _linear_mrl_cumhaz(t, 2 + v[:, 0], -0.25),
        inverse_cumhaz=lambda e, v: -4 * (2 + v[:, 0]) * np.expm1(-e / 3),
        covariates=lambda rng, n, p: _uniform(rng, n, p) - 0.5,
    ),
]

DESIGNS = MappingProxyType({design.name: design for design in _ALL})


def get_design(design: str | int | Design) -> Design:
    """Look up a design.

    Parameters
    ----------
    design : str, int or Design
        A key of ``DESIGNS``, or the number of one of the paper's studies.

    Returns
    -------
    Design
    """
    if isinstance(design, Design):
        return design
    name = f"study{design}" if isinstance(design, int) else design
    if name not in DESIGNS:
        raise InputError(f"There is no design {design!r}. Choose from: {', '.join(DESIGNS)}.")
    return DESIGNS[name]
