"""The outcome of choosing the number of indices."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from .wrapper import MRLResultsWrapper

# d, the lack of fit, the penalty, their sum, and convergence.
Row = tuple[int, float, float, float, bool]


@dataclass(frozen=True, eq=False, repr=False)
class DimensionSelection:
    """The outcome of `MRLRegression.select_dimension`.

    Attributes
    ----------
    n_indices : int
        The d with the smallest criterion.
    table : DataFrame
        For each d: the lack-of-fit ``statistic``, the ``penalty``, their sum ``vic``,
        and whether the fit ``converged``. A d whose penalty alone rules it out gets
        only a few steps.
    result : MRLResults
        The fit with the chosen d.
    """

    n_indices: int
    table: pd.DataFrame
    result: MRLResultsWrapper

    @classmethod
    def _from_rows(cls, rows: list[Row], result: MRLResultsWrapper) -> DimensionSelection:
        table = pd.DataFrame(
            rows, columns=["n_indices", "statistic", "penalty", "vic", "converged"]
        )
        return cls(result.n_indices, table.set_index("n_indices"), result)

    def __repr__(self) -> str:
        return f"Chosen number of indices: {self.n_indices}\n{self.table.round(1)}"
