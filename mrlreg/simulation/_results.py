"""The replicates of a simulation, and their scores."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from .._core.arrays import Array
from .._tables.summary import frame_in_html
from ..exceptions import InputError
from ._interior import Interior


class SimulationResults:
    """Every replicate of a simulation, from `run`. Failed ones are kept.

    Attributes
    ----------
    truth : Series
        The true coefficients.
    estimates, standard_errors : DataFrame
        One row a replicate. A sample that the model refused has NaN, which makes bias
        and SD NaN and counts against coverage and convergence.
    converged : Series
        Whether each fit converged.
    convergence : float
        The proportion that did.
    band_coverage : float
        The proportion of simultaneous bands that held at all times; NaN without ``predict``.
    """

    def __init__(
        self,
        truth: pd.Series,
        outcomes: list[dict[str, Array]],
        alpha: float,
        points: Interior | None,
    ) -> None:
        self._stacked = {
            key: np.array([outcome[key] for outcome in outcomes]) for key in outcomes[0]
        }
        self._alpha, self._points, self.truth = alpha, points, truth
        self.estimates = pd.DataFrame(self._stacked["params"], columns=truth.index)
        self.standard_errors = pd.DataFrame(self._stacked["bse"], columns=truth.index)
        self.converged = pd.Series(self._stacked["converged"], name="converged")
        self.convergence = float(self.converged.mean())
        self.band_coverage = np.nan if points is None else float(self._stacked["band"].mean())
        self._errors = self._stacked["params"] - truth.to_numpy()
        self._in_wald = np.abs(self._errors) <= -special.ndtri(alpha / 2) * self._stacked["bse"]

    def summary(self) -> pd.DataFrame:
        """Return bias, SD, MSE, mean SE, coverage and convergence for each coefficient."""
        table = _score(self.truth.to_numpy(), self._errors, self._stacked["bse"], self._in_wald)
        return table.assign(convergence=self.convergence).set_axis(self.truth.index)

    def interval_summary(self) -> pd.DataFrame:
        """Compare the kinds of interval, for each coefficient of `MRLRegression`.

        Returns
        -------
        DataFrame
            The ``true`` value and the ``median_se``. The coverage of the ``wald`` and the
            ``fieller`` interval, and of whichever the summary has ``shown``. The proportion of fits
            in which Fieller's is ``bounded``, in which Wald's is shown (``wald_shown``), and
            its coverage in those (``wald_if_shown``). The proportion in which ``test_terms``
            ``rejected`` the covariate, which is the test's size where it has no effect.
        """
        if "fieller" not in self._stacked:
            raise InputError("Only estimator='semiparametric' has several kinds of interval.")
        truth, wald = self.truth.to_numpy(), self._stacked["wald_shown"][:, None]
        lower, upper = self._stacked["fieller"].transpose(2, 0, 1)
        in_fieller = (lower <= truth) & (truth <= upper)
        columns = {
            "true": truth,
            "median_se": np.median(self._stacked["bse"], axis=0),
            "wald": self._in_wald.mean(axis=0),
            "fieller": in_fieller.mean(axis=0),
            "shown": np.where(wald, self._in_wald, in_fieller).mean(axis=0),
            "bounded": np.isfinite(lower).mean(axis=0),
            "wald_shown": wald.mean(),
            "wald_if_shown": (self._in_wald & wald).sum(axis=0) / (wald.sum() or np.nan),
            "rejected": (~(self._stacked["pvalues"] >= self._alpha)).mean(axis=0),
            "convergence": self.convergence,
        }
        return pd.DataFrame(columns, self.truth.index)

    def mrl_summary(self) -> pd.DataFrame:
        """Return bias, SD, MSE, mean SE and coverage of remaining life at each interior point."""
        if (points := self._points) is None:
            raise InputError("Remaining life was not scored. Run the simulation with predict=True.")
        truth = points.truth[points.scored]
        table = _score(
            truth,
            self._stacked["life"] - truth,
            self._stacked["life_se"],
            self._stacked["life_covered"],
        )
        subject, column = np.nonzero(points.scored)
        table.attrs["tau"] = points.tau
        return table.set_axis(
            pd.MultiIndex.from_arrays([subject, points.times[column]], names=["subject", "time"])
        )

    def __repr__(self) -> str:
        return f"{len(self.converged)} replicates\n{self.summary().round(3)}"

    def _repr_html_(self) -> str:
        return frame_in_html(f"{len(self.converged)} replicates", self.summary().round(3))


def _score(truth: Array, errors: Array, ses: Array, covered: Array) -> pd.DataFrame:
    spread = errors.std(axis=0, ddof=min(len(errors) - 1, 1))
    columns = {
        "true": truth,
        "bias": errors.mean(axis=0),
        "sd": spread,
        "mse": (errors**2).mean(axis=0),
    }
    return pd.DataFrame(columns | {"mean_se": ses.mean(axis=0), "coverage": covered.mean(axis=0)})
