"""Average marginal effects on remaining life."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._caller import warn
from .._core.arrays import Array
from .._core.curves.surface import Contrast, Surface
from .._core.risk_sets.whitening import WhitenedSample, Whitening
from .._input.coding import Coding
from .._input.columns import is_factor
from .._input.dataset import Dataset
from .._input.options import significance_level
from .._tables.summary import Summary, coefficient_table
from ..exceptions import ExtrapolationWarning

# Half the span, in SDs of the whitened covariates, over which a slope is taken.
_SLOPE_SPAN = 0.1

# A label, the designs to compare, and the change in the covariate between them.
NamedContrast = tuple[str, Array, Array, Array]


class MarginalEffects:
    """Average changes in remaining life, from ``get_margeff``.

    Attributes
    ----------
    margeff, margeff_se, tvalues, pvalues : Series
        Effects in time units, their standard errors, z statistics and p-values. The last two are
        NaN for a penalised fit.
    margeff_cov : DataFrame
        The covariance of the effects.
    time, tau : float
        The time survived and the horizon.
    """

    def __init__(
        self,
        names: list[str],
        values: Array,
        covariance: Array,
        time: float,
        tau: float,
        tested: bool = True,
    ) -> None:
        self.time, self.tau, self._tested = time, tau, tested
        self.margeff = pd.Series(values, names, dtype=float)
        self.margeff_cov = pd.DataFrame(covariance, names, names)
        self.margeff_se = pd.Series(np.sqrt(np.diag(covariance)), names)
        self.tvalues = self.margeff / (self.margeff_se if tested else np.nan)
        self.pvalues = pd.Series(2 * special.ndtr(-np.abs(self.tvalues.to_numpy())), names)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the lower and upper limit of each effect at level 1 - ``alpha``."""
        half = -special.ndtri(significance_level(alpha) / 2) * self.margeff_se
        return pd.DataFrame({0: self.margeff - half, 1: self.margeff + half})

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the effects, with intervals at level 1 - ``alpha``, as a table."""
        frame = pd.concat(
            [self.margeff, self.margeff_se, self.tvalues, self.pvalues, self.conf_int(alpha)],
            axis=1,
        )
        return frame.set_axis(
            ["dy/dx", "Std. Err.", "z", "Pr(>|z|)", "Conf. Int. Low", "Conf. Int. Hi."], axis=1
        )

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the effects, with intervals at level 1 - ``alpha``, as a report."""
        values = self.summary_frame(alpha).to_numpy()
        table = coefficient_table(
            list(self.margeff.index), values[:, :4], values[:, 4:], alpha, "dy/dx"
        )
        facts = {"Time survived": f"{self.time:g}", "Horizon (tau)": f"{self.tau:g}"}
        note = (
            "dy/dx is the average change in remaining life, in time units, per unit or against "
            "the base level."
        )
        notes = [note]
        if not self._tested:
            table = table.drop(columns=table.columns[2:4])
            notes.append("A penalty draws these effects towards 0, so they have no p-values.")
        return Summary("Average marginal effects", "", facts, [table], notes)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def marginal_effects(
    dataset: Dataset, used: WhitenedSample, surface: Surface, time: float, tau: float, tested: bool
) -> MarginalEffects:
    """Average each covariate's contrasts over the rows that the fit used."""
    dataset.coding.refuse_if_changed()
    names: list[str] = []
    rows, whitening = dataset.order[used.kept], used.whitening
    weight = used.sample.weight * (used.sample.time > time)

    def pairs() -> Iterator[Contrast]:
        for alias in dataset.coding.columns:
            for name, high, low, step in _contrasts(dataset.coding, alias, whitening):
                names.append(name)
                yield whitening(high[rows]), whitening(low[rows]), step[rows]

    values: Array = np.zeros(0)
    covariance: Array = np.zeros((0, 0))
    if dataset.coding.names:
        values, covariance = surface.contrasts(pairs(), weight, time, tau)
    if np.isnan(values).any():
        warn(
            f"Some effects are NaN: no similar subjects are at risk at time {time:g}.",
            ExtrapolationWarning,
        )
    return MarginalEffects(names, values, covariance, time, tau, tested)


def _contrasts(coding: Coding, alias: str, whitening: Whitening) -> Iterator[NamedContrast]:
    name, column = coding.columns[alias], coding.frame[alias]
    ones = np.ones(len(column))

    def design(values: Any) -> Array:
        return coding.encode(coding.frame.assign(**{alias: values}))

    if column.dtype.kind in "mM":
        return
    levels = list(column.cat.categories) if is_factor(column) else np.unique(column.dropna())
    named_levels = is_factor(column) or coding.is_declared_factor(alias)
    if named_levels or len(levels) == 2:
        # The formula's base level is the one that it codes with the most zeros.
        one_each = coding.frame.iloc[[0] * len(levels)].reset_index(drop=True)
        coded = coding.encode(one_each.assign(**{alias: pd.Series(levels, dtype=column.dtype)}))
        first = levels[np.count_nonzero(coded, axis=1).argmin() if named_levels else 0]
        base = design(pd.Series(first, column.index, dtype=column.dtype))
        for level in (level for level in levels if level != first):
            other = design(pd.Series(level, column.index, dtype=column.dtype))
            if named_levels:
                yield f"{name}[T.{level}]", other, base, ones
            else:
                yield name, other, base, ones * (float(level) - float(first))
        return

    # Staying inside the observed range keeps logarithms and splines defined.
    if coding.is_stepped(alias):
        # A step such as I(age > 60) has no slope; compare with one unit more instead.
        yield name, design((column + 1).clip(upper=levels[-1])), design(column), ones
        return
    nudge = 1e-6 * np.diff(np.quantile(levels, [0.25, 0.75]))[0]
    high, low = (column + nudge).clip(upper=levels[-1]), (column - nudge).clip(lower=levels[0])
    slope = np.nan_to_num((design(high) - design(low)) / (high - low).to_numpy()[:, None])
    size = np.linalg.norm(slope @ whitening.matrix, axis=1)
    half = _SLOPE_SPAN / np.where(size > 0, size, 1)
    centre = coding.encode(coding.frame)
    yield name, centre + half[:, None] * slope, centre - half[:, None] * slope, 2 * half
