"""A data-generating process with a known truth."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import optimize, special

from .._core.arrays import Array
from .._input.options import checks_options
from ..exceptions import InputError

Seed = int | np.random.SeedSequence | np.random.Generator | None
# Sets a censoring rate to about 0.1 points.
_CALIBRATION_ROWS = 200_000
# Follow-up scaled by exp(20) is as good as endless.
_MAX_LOG_SCALE = 20


def normal_covariates(rng: np.random.Generator, n: int, p: int) -> Array:
    """Draw independent standard normal covariates."""
    return rng.standard_normal((n, p))


def gamma_censoring(rng: np.random.Generator, exog: Array) -> Array:
    """Draw Gamma(2) censoring times that ignore the covariates."""
    return rng.gamma(2.0, size=len(exog))


@dataclass(frozen=True, eq=False)
class Design:
    """A recipe for synthetic survival data whose index and remaining life are known.

    Parameters
    ----------
    name : str
        A short label.
    description : str
        One line on what the design tests.
    basis : array_like
        The true p x d matrix, with the identity on top. A vector means d = 1.
    cumhaz : callable
        ``cumhaz(t, v)`` for times of shape (n,) and indices of shape (n, d).
    inverse_cumhaz : callable
        ``inverse_cumhaz(e, v)``: the time at which ``cumhaz`` reaches ``e``.
    covariates : callable, optional
        ``covariates(rng, n, p)``; standard normal by default.
    censoring_times : callable, optional
        ``censoring_times(rng, exog)``, which is rescaled to give the censoring rate.
    censoring : float, default 0.2
        The default share of censored subjects.
    entry_times : callable, optional
        ``entry_times(rng, exog)``. Subjects who fail before entry are never seen.
    cluster_size : int, default 1
        Subjects in a cluster share half the variance of their covariates and of
        their latent risk.
    inclusion : callable, optional
        ``inclusion(exog, event)``: the chance of being sampled. Its inverse becomes
        the column ``weight``.
    visits : tuple of float, optional
        Times are rounded up to the next visit, and the last visit ends follow-up.

    Examples
    --------
    >>> import numpy as np
    >>> from mrlreg.simulation import Design
    >>> design = Design(
    ...     "exponential", "constant hazards", [1.0, -0.5],
    ...     cumhaz=lambda t, v: t * np.exp(v[:, 0]),
    ...     inverse_cumhaz=lambda e, v: e * np.exp(-v[:, 0]),
    ... )
    >>> design.sample(100, seed=0).columns.tolist()
    ['time', 'event', 'x1', 'x2']
    """

    name: str
    description: str
    basis: Array
    cumhaz: Callable[[Array, Array], Array]
    inverse_cumhaz: Callable[[Array, Array], Array]
    covariates: Callable[[np.random.Generator, int, int], Array] = normal_covariates
    censoring_times: Callable[[np.random.Generator, Array], Array] = gamma_censoring
    censoring: float = 0.2
    entry_times: Callable[[np.random.Generator, Array], Array] | None = None
    cluster_size: int = 1
    inclusion: Callable[[Array, Array], Array] | None = None
    visits: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        basis = np.array(self.basis, dtype=float).reshape(len(self.basis), -1)
        if not np.array_equal(basis[: basis.shape[1]], np.eye(basis.shape[1])):
            raise InputError("The top of basis must be the identity: x1 is the reference.")
        object.__setattr__(self, "basis", basis)

    @property
    def n_indices(self) -> int:
        """The true number of indices."""
        return self.basis.shape[1]

    @property
    def columns(self) -> list[str]:
        """The names of the covariates."""
        return [f"x{k + 1}" for k in range(len(self.basis))]

    @property
    def formula(self) -> str:
        """The formula that fits a sample."""
        entry = "" if self.entry_times is None else "entry, "
        return f"Surv({entry}time, event) ~ " + " + ".join(self.columns)

    @property
    def model_options(self) -> dict[str, str]:
        """The ``groups`` and ``sample_weights`` that a sample needs, for ``from_formula``."""
        options = {"groups": "cluster"} if self.cluster_size > 1 else {}
        return options if self.inclusion is None else {**options, "sample_weights": "weight"}

    def sample(
        self, n: int = 500, censoring: float | None = None, seed: Seed = None
    ) -> pd.DataFrame:
        """Draw a synthetic data set.

        Parameters
        ----------
        n : int, default 500
            Number of subjects.
        censoring : float, optional
            Expected share of censored subjects; the design's own by default.
        seed : int or Generator, optional
            Seeds the draw.

        Returns
        -------
        DataFrame
            ``time``, ``event`` and ``x1`` to ``xp``, and ``entry``, ``cluster`` or
            ``weight`` where the design has them.
        """
        rate = self.censoring if censoring is None else censoring
        if not 0 <= rate < 1:
            raise InputError(f"censoring is a share from 0 up to 1, such as 0.2; got {rate}.")
        if n < 1:
            raise InputError(f"n must be at least 1; got {n}.")
        rng = np.random.default_rng(seed)
        scale = self._censoring_scale(rate)
        parts: list[pd.DataFrame] = []
        while sum(map(len, parts)) < n:
            parts.append(self._draw(rng, n, scale, first_cluster=len(parts) * n))
        return pd.concat(parts, ignore_index=True).iloc[:n].copy()

    def _latent(self, rng: np.random.Generator, n: int) -> tuple[Array, Array, Array, Array]:
        """Draw covariates, event times, entry times and unscaled follow-up."""
        exog = self.covariates(rng, n, len(self.basis))
        risk = rng.standard_normal(n)
        if self.cluster_size > 1:
            cluster = np.arange(n) // self.cluster_size
            exog = (exog + self.covariates(rng, n, len(self.basis))[cluster]) / np.sqrt(2)
            risk = (risk + rng.standard_normal(n)[cluster]) / np.sqrt(2)
        lifetime = self.inverse_cumhaz(-special.log_ndtr(risk), exog @ self.basis)
        entry = np.zeros(n) if self.entry_times is None else self.entry_times(rng, exog)
        return exog, lifetime, entry, self.censoring_times(rng, exog)

    def _observe(self, lifetime: Array, end: Array) -> tuple[Array, Array]:
        if self.visits is not None:
            visits = np.array([*self.visits, np.inf])
            lifetime = visits[np.searchsorted(visits, lifetime)]
            end = np.minimum(visits[np.searchsorted(visits, end)], self.visits[-1])
        return np.minimum(lifetime, end), lifetime <= end

    @cached_property
    def _scales(self) -> dict[float, float]:
        return {}

    def _censoring_scale(self, rate: float) -> float:
        """Return the multiple of the follow-up times that censors the given proportion."""
        if rate not in self._scales:
            self._scales[rate] = self._calibrate(rate) if rate else np.inf
        return self._scales[rate]

    def _calibrate(self, rate: float) -> float:
        _, lifetime, entry, follow_up = self._latent(np.random.default_rng(0), _CALIBRATION_ROWS)
        seen = lifetime > entry
        if self.visits is None:
            return float(np.quantile(((lifetime - entry) / follow_up)[seen], 1 - rate))

        def excess(log_scale: float) -> float:
            event = self._observe(lifetime, entry + np.exp(log_scale) * follow_up)[1]
            return 1 - event[seen].mean() - rate

        if excess(_MAX_LOG_SCALE) > 0:
            return np.inf
        return float(np.exp(optimize.brentq(excess, -_MAX_LOG_SCALE, _MAX_LOG_SCALE, xtol=1e-3)))

    def _draw(
        self, rng: np.random.Generator, n: int, scale: float, first_cluster: int
    ) -> pd.DataFrame:
        exog, lifetime, entry, follow_up = self._latent(rng, n)
        time, event = self._observe(lifetime, entry + scale * follow_up)
        columns = {
            "time": time,
            "event": event.astype(int),
            **dict(zip(self.columns, exog.T, strict=True)),
        }
        seen = lifetime > entry
        if self.entry_times is not None:
            columns = {"entry": entry, **columns}
        if self.cluster_size > 1:
            columns["cluster"] = first_cluster + np.arange(n) // self.cluster_size
        if self.inclusion is not None:
            chance = self.inclusion(exog, event)
            columns["weight"] = 1 / chance
            seen &= rng.random(n) < chance
        return pd.DataFrame(columns)[seen]

    @checks_options
    def true_survival(self, times: ArrayLike, index: ArrayLike) -> Array:
        """Return the true survival probability.

        Parameters
        ----------
        times : array_like
            Times, one a column of the result.
        index : array_like
            Index values, of shape (n,) or (n, d), one a row of the result.

        Returns
        -------
        ndarray
        """
        grid, points = self._grid(times, index)
        return np.exp(-self._cumhaz_table(np.tile(grid, (len(points), 1)), points))

    @checks_options
    def true_mrl(self, times: ArrayLike, index: ArrayLike, tau: float = np.inf) -> Array:
        """Return the true mean residual life, by numerical integration.

        Parameters
        ----------
        times : array_like
            Times already survived, one a column of the result.
        index : array_like
            Index values, of shape (n,) or (n, d), one a row of the result.
        tau : float, default inf
            The horizon.

        Returns
        -------
        ndarray
        """
        grid, points = self._grid(times, index)
        table = np.empty((len(points), len(grid)))
        for column, start in enumerate(grid):
            nodes, widths = self._quadrature(start, tau)
            cumhaz = self._cumhaz_table(np.tile([start, *nodes], (len(points), 1)), points)
            table[:, column] = np.exp(cumhaz[:, :1] - cumhaz[:, 1:]) @ widths
        return table

    def _grid(self, times: ArrayLike, index: ArrayLike) -> tuple[Array, Array]:
        points = np.asarray(index, dtype=float).reshape(-1, self.n_indices)
        return np.atleast_1d(np.asarray(times, dtype=float)), points

    def _quadrature(self, start: float, tau: float) -> tuple[Array, Array]:
        if self.visits is not None:
            edges = np.array([start, *(t for t in self.visits if start < t < tau), tau])
            return edges[:-1], np.diff(edges)
        # Gauss-Legendre panels that widen geometrically serve steep and long tails alike.
        edges = np.concatenate([[0], np.geomspace(1e-7, 1, 60)]) * min(tau - start, 1e8)
        if tau - start > 1e8:
            edges = np.concatenate([[0], np.geomspace(1e-6, 1e8, 120)])
        unit_nodes, unit_widths = np.polynomial.legendre.leggauss(6)
        half = np.diff(edges)[:, None] / 2
        return start + (edges[:-1, None] + half * (unit_nodes + 1)).ravel(), (
            half * unit_widths
        ).ravel()

    def _cumhaz_table(self, times: Array, points: Array) -> Array:
        if self.visits is not None:
            visits = np.array([0, *self.visits])
            times = visits[np.searchsorted(visits, times, side="right") - 1]
        with np.errstate(over="ignore"):
            flat = self.cumhaz(times.ravel(), np.repeat(points, times.shape[1], axis=0))
        return flat.reshape(times.shape)
