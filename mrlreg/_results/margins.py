"""Average marginal effects on remaining life."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from .._caller import warn
from .._core.arrays import Array
from .._core.curves.smooth_curves import points_of
from .._core.curves.surface import Contrast, MeanSurface
from .._core.risk_sets.whitening import WhitenedSample
from .._input.dataset import Dataset
from .._input.options import significance_level
from .._tables.summary import ShownAsSummary, Summary, coefficient_table
from ..exceptions import ExtrapolationWarning
from .changes import Changes, designs_to_compare


class MarginalEffects(ShownAsSummary):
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
        stated: bool = False,
    ) -> None:
        self.time, self.tau, self._tested, self._stated = time, tau, tested, stated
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
        label = "effect" if self._stated else "dy/dx"
        table = coefficient_table(
            list(self.margeff.index), values[:, :4], values[:, 4:], alpha, label
        )
        facts = {"Time survived": f"{self.time:g}", "Horizon (tau)": f"{self.tau:g}"}
        note = (
            "dy/dx is the average change in remaining life, in time units, per unit or against "
            "the base level. A slope holds for small changes alone, above all under a logarithm: "
            "change='quartiles' gives the effect of a large one."
        )
        if self._stated:
            note = (
                "An effect is the average change in remaining life, in time units, if everybody "
                "moved from the one value, or the base level, to the other."
            )
        notes = [note]
        if not self._tested:
            table = table.drop(columns=table.columns[2:4])
            notes.append("A penalty draws these effects towards 0, so they have no p-values.")
        return Summary("Average marginal effects", "", facts, [table], notes)


def marginal_effects(
    dataset: Dataset,
    used: WhitenedSample,
    surface: MeanSurface,
    time: float,
    tau: float,
    changes: Changes | None,
    tested: bool,
) -> MarginalEffects:
    """Average each covariate's contrasts over the rows that the fit used."""
    dataset.coding.refuse_if_changed()
    names: list[str] = []
    rows, whitening = dataset.order[used.kept], used.whitening
    sample, weight = used.sample, np.zeros(len(rows))
    alive = sample.followed_past(time)
    weight[alive] = sample.weight[alive]

    def pairs() -> Iterator[Contrast]:
        for name, high, low, step in designs_to_compare(dataset.coding, whitening, changes):
            names.append(name)
            upper, lower = (points_of(sample, whitening(each[rows])) for each in (high, low))
            yield upper, lower, step[rows]

    values: Array = np.zeros(0)
    covariance: Array = np.zeros((0, 0))
    if dataset.coding.names:
        values, covariance = surface.contrasts(pairs(), weight, time, tau)
    if np.isnan(values).any():
        warn(
            f"Some effects are NaN: no similar subjects are at risk at time {time:g}. With "
            "delayed entry, pass a later time.",
            ExtrapolationWarning,
        )
    return MarginalEffects(names, values, covariance, time, tau, tested, changes is not None)
