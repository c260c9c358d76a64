"""A checked request for predictions, and its evaluation."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from .._caller import warn
from .._core.arrays import Array
from .._core.curves.intervals import Estimates
from .._core.curves.surface import Surface
from .._input.response import count_rows
from ..exceptions import ExtrapolationWarning

# Share of a remaining life that may come from past the last similar subject without a warning.
MAX_EXTRAPOLATED = 0.25


@dataclass(frozen=True, eq=False)
class Query:
    """Where and what to predict.

    Attributes
    ----------
    points
        Whitened covariates, NaN where missing.
    times
        A grid shared by the rows, or an (n, 1) array of their own times.
    index_error
        Whether the index is estimated from covariates, and so uncertain.
    """

    points: Array
    labels: pd.Index
    times: Array
    tau: float
    which: str
    index_error: bool

    @property
    def grid(self) -> Array:
        """The time of each row and column."""
        return np.broadcast_to(self.times, (len(self.points), self.times.shape[-1]))

    @property
    def complete(self) -> Array:
        """The rows with no missing input."""
        return np.asarray(np.isfinite(self.points).all(axis=1) & ~np.isnan(self.grid).any(axis=1))

    def frame(self, columns: Mapping[str, Array]) -> pd.DataFrame:
        """Lay rows x times arrays out as one row a subject and time."""
        flat = {name: np.ravel(values) for name, values in {"time": self.grid, **columns}.items()}
        return pd.DataFrame(flat, index=self.labels.repeat(self.grid.shape[1]))

    def evaluate(self, surface: Surface) -> Estimates:
        """Predict where the data allow it; elsewhere give NaN, and say why."""
        complete = self.complete
        covered = complete & surface.covers(self.points)
        late = self.grid >= self.tau if self.which == "mrl" else self.grid > self.tau
        found = None
        if covered.any():
            times = self.times if self.times.ndim == 1 else self.times[covered]
            points = self.points if covered.all() else self.points[covered]
            found = surface.evaluate(
                points,
                np.minimum(times, self.tau),
                self.tau,
                self.which,
                self.index_error,
            )
        estimates = (
            found
            if found and covered.all() and not late.any()
            else self._padded(found, covered, late)
        )
        self._explain(estimates, complete & ~covered, late & complete[:, None], covered)
        return estimates

    def _padded(self, found: Estimates | None, covered: Array, late: Array) -> Estimates:
        """Put the covered rows back among the others, with NaN wherever there is no answer."""
        arrays = {field.name: np.full(late.shape, np.nan) for field in fields(Estimates)[1:]}
        for name, array in arrays.items() if found else ():
            array[covered] = getattr(found, name)
            array[late] = np.nan
        return Estimates(self.which, **arrays)

    def _explain(self, estimates: Estimates, outside: Array, late: Array, covered: Array) -> None:
        unseen = np.isnan(estimates.value) & ~late & covered[:, None]
        guessed = (estimates.extrapolated > MAX_EXTRAPOLATED) & ~unseen
        reasons = [
            (outside, "The index lies far outside the data in {}, so the prediction is NaN."),
            (
                late.any(axis=1),
                f"A time is at or past the horizon tau = {self.tau:g} in {{}}, so the prediction "
                "is NaN.",
            ),
            (
                unseen.any(axis=1),
                "In {}, the data have no similar subject at risk at the time asked for, or the "
                "model gives no positive remaining life there, so the prediction is NaN. With "
                "delayed entry, ask for a later time.",
            ),
            (
                guessed.any(axis=1),
                "In {}, over a quarter of the remaining life lies past the last similar "
                "subject's exit, and is extrapolated. Choose a shorter horizon tau.",
            ),
        ]
        for rows, text in reasons:
            if rows.any():
                warn(text.format(count_rows(rows.sum())), ExtrapolationWarning)
