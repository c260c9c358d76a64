"""What a fit of the index model consists of, and how it is saved."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..._core.arrays import Array
from ..._core.data.sample import Sample
from ..._core.index.bandwidths import Bandwidths
from ..._core.index.fit import IndexFit
from ..._core.index.problem import IndexProblem
from ..._input.sample_summary import REMOVED, removed
from ..contract import State, restore_rows, rows_state


@dataclass(frozen=True, eq=False)
class IndexRecord:
    """Everything that fitting adds to the model.

    Attributes
    ----------
    covariance, scaled_covariance
        That of the basis, for predictions; and with its length, for tests and coefficients.
    method, curve
        The names of the estimators of the index and of m.
    """

    problem: IndexProblem
    fit: IndexFit
    covariance: Array
    scaled_covariance: Array
    weight: str
    trim: float
    cov_type: str
    cov_kwds: dict[str, Any]
    no_effect_pvalue: float
    method: str
    curve: str

    def state(self) -> State:
        """Return the record under the keys of the saved format."""
        fit, widths = self.fit, self.fit.bandwidths
        return rows_state(self.problem.rows) | {
            "rank_bins": self.problem.rank_bins,
            "basis": fit.basis,
            "bandwidths": [widths.centering, widths.weight, widths.time, widths.curve],
            "attenuation": fit.attenuation,
            "converged": fit.converged,
            "iterations": fit.iterations,
            "distance": fit.distance,
            "covariance": self.covariance,
            "scaled_covariance": self.scaled_covariance,
            "weight": self.weight,
            "trim": self.trim,
            "cov_type": self.cov_type,
            "cov_kwds": self.cov_kwds,
            "no_effect_pvalue": self.no_effect_pvalue,
            "method": self.method,
            "curve": self.curve,
        }

    @classmethod
    def restore(cls, sample: Sample, state: State) -> IndexRecord:
        """Undo `state`."""
        centering, weight, time, curve = state["bandwidths"]
        fit = IndexFit(
            basis=state["basis"],
            bandwidths=Bandwidths(centering=centering, weight=weight, time=time, curve=curve),
            attenuation=state["attenuation"],
            converged=state["converged"],
            iterations=state["iterations"],
            distance=state["distance"],
        )
        rows = restore_rows(sample, state)
        return cls(
            problem=removed(rows=rows)
            if sample is REMOVED
            else IndexProblem(rows, state["rank_bins"]),
            fit=fit,
            covariance=state["covariance"],
            scaled_covariance=state["scaled_covariance"],
            weight=state["weight"],
            trim=state["trim"],
            cov_type=state["cov_type"],
            cov_kwds=state["cov_kwds"],
            no_effect_pvalue=state["no_effect_pvalue"],
            method=state["method"],
            curve=state["curve"],
        )
