"""The outcome of choosing the number of indices."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from ..._core.dimension import Candidate
from ..._tables.estimates import format_pvalue
from ..._tables.summary import frame_in_html
from ..wrapper import MRLResultsWrapper


@dataclass(frozen=True, eq=False, repr=False)
class DimensionSelection:
    """The outcome of `MRLRegression.select_dimension`.

    Attributes
    ----------
    n_indices : int
        The d with the smallest criterion.
    table : DataFrame
        For each d: the lack-of-fit ``statistic``, the ``penalty``, their sum ``vic``, whether
        the fit ``converged``, and the ``pvalue`` of `MRLResults.test_dimension`, for the
        hypothesis that d indices are enough. A d whose penalty alone rules it out is not
        ``fitted``: it has no p-value, and the least statistic and criterion that it could have.
    result : MRLResults
        The fit with the chosen d.
    """

    n_indices: int
    table: pd.DataFrame
    result: MRLResultsWrapper

    @classmethod
    def _from_rows(cls, rows: list[Candidate], result: MRLResultsWrapper) -> DimensionSelection:
        return cls(result.n_indices, pd.DataFrame(rows).set_index("n_indices"), result)

    def _shown(self) -> tuple[list[str], pd.DataFrame]:
        """Return the findings in words, the choice first, and the rows that were fitted."""
        fitted = self.table[self.table["fitted"]].drop(columns="fitted")
        pvalues = ["" if pd.isna(p) else format_pvalue(p) for p in fitted["pvalue"]]
        lines = [f"Chosen number of indices: {self.n_indices}"]
        if len(fitted) < len(self.table):
            lines.append(f"From {len(fitted) + 1} indices on, the penalty alone is larger.")
        if fitted["pvalue"][self.n_indices] < 0.05:
            lines.append("The p-value says that the chosen number may be too few.")
        return lines, fitted.round(1).assign(pvalue=pvalues)

    def __repr__(self) -> str:
        (chosen, *notes), table = self._shown()
        return "\n".join([chosen, str(table), *notes])

    def _repr_html_(self) -> str:
        (chosen, *notes), table = self._shown()
        return frame_in_html(" ".join([f"{chosen}.", *notes]), table)
