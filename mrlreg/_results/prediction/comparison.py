"""The difference in remaining life between two fits."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..._caller import warn
from ..._core.arrays import Array
from ..._core.curves.quantities import QUANTITIES, quantity_of
from ..._input.options import checks_options, choice
from ...exceptions import DataWarning, InputError
from ..contract import FittedModel, fitted, follow_up_of
from .margins import outcome_in_words
from .results import PredictionResults


class ComparisonResults(PredictionResults):
    """Treated minus control, from `compare`.

    Its ``summary_frame`` is that of a prediction, with the larger of the two tail masses
    and three more columns: ``treated``, ``control`` and ``out_of_range``. A difference of
    quantiles is NaN if either is not reached; ``treated_text`` and ``control_text`` then say so.
    Past follow-up, ``extrapolated`` is the larger of the two proportions.

    Attributes
    ----------
    predicted_mean, se_mean : ndarray
        The differences and their standard errors.
    treated, control : PredictionResults
        The two predictions, at the common horizon.
    out_of_range : Series
        Marks subjects with a covariate or an index outside the range of either group.
    tau, window : float or None
        The common horizon, or in its place the window.
    """

    def __init__(
        self,
        treated: PredictionResults,
        control: PredictionResults,
        out_of_range: Array,
        apart: float = 1,
    ) -> None:
        # The errors add if the subjects differ, cancel in one fit, and are else not known.
        self._apart = apart
        self.treated, self.control, self._query = treated, control, treated._query
        self._describe(treated._query)
        self.predicted_mean = treated.predicted_mean - control.predicted_mean
        self.se_mean = np.hypot(treated.se_mean, control.se_mean) * apart
        self.tail_mass = np.maximum(treated.tail_mass, control.tail_mass)
        if shown := [side._beyond["extrapolated"] for side in (treated, control) if side._beyond]:
            self._beyond = {"extrapolated": np.max(shown, axis=0)}
        self.out_of_range = pd.Series(out_of_range, self.row_labels, name="out_of_range")

    @property
    def well_supported(self) -> Array:
        """Rows x times: whether both predictions are well supported."""
        return self.treated.well_supported & self.control.well_supported

    @property
    def _subject(self) -> dict[str, Any]:
        return super()._subject | {"control": self.control._query.about}

    def _time_covariance(self, row: int, columns: Array) -> Array:
        return self.treated._time_covariance(row, columns) + self.control._time_covariance(
            row, columns
        )

    def _limits(self, z: float | Array) -> tuple[Array, Array]:
        if np.isnan(self._apart):
            warn(
                "The two fits are of the same subjects, so their errors are not independent, and "
                "the difference has no interval. For an effect within one fit, use get_margeff().",
                DataWarning,
            )
        # Adding the two sides' margins in quadrature keeps the skew of each interval.
        shape, sides = self._query.grid.shape, (self.treated, self.control)
        treated, control = (np.reshape(x._limits(z), (2, -1)) - x.predicted_mean for x in sides)
        below, above = np.hypot(treated, control[::-1]) * self._apart
        lower, upper = self.predicted_mean - below, self.predicted_mean + above
        return lower.reshape(shape), upper.reshape(shape)

    def _extra_columns(self, alpha: float) -> dict[str, Array]:
        flags = np.repeat(self.out_of_range.to_numpy(), self._query.grid.shape[1])
        sides = {"treated": self.treated, "control": self.control}
        columns = {name: side.predicted_mean for name, side in sides.items()}
        if self.which == "quantile":
            columns |= {
                f"{name}_text": side.summary_frame(alpha)["text"].to_numpy()
                for name, side in sides.items()
            }
        return columns | {"out_of_range": flags}

    @checks_options
    def ranking(self, time: float | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """Rank the subjects by their estimated benefit, largest first.

        Parameters
        ----------
        time : float, optional
            One of the times compared; needed only if there were several.
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        DataFrame
            The rows of ``summary_frame`` at that time, with a ``rank`` from 1. Subjects
            with no estimate come last, without a rank.
        """
        frame, times = self.summary_frame(alpha), self._query.times
        if times.ndim == 1 and (time is not None or len(times) > 1):
            matches = np.flatnonzero(
                np.isclose(times, np.nan if time is None else time, rtol=1e-9, atol=0)
            )
            if not len(matches):
                raise InputError(
                    "Pass time= as one of the times compared: "
                    f"{', '.join(f'{t:g}' for t in times)}."
                )
            frame = frame.iloc[matches[0] :: len(times)]
        elif time is not None:
            raise InputError(
                "Each subject was compared at their own time, so ranking takes no time=."
            )
        ranks = frame["mean"].rank(ascending=False, method="min").astype("Int64").array
        return frame.assign(rank=ranks).sort_values("rank", kind="stable")


def common_horizon(treated: Any, control: Any, tau: Any, window: Any, which: str) -> Any:
    """Return ``tau``, or for a length of life with no window, the end of the shorter follow-up."""
    fits = [fitted(result, "compare") for result in (treated, control)]
    units = [fit._dataset.unit for fit in fits]
    if all(units) and units[0] != units[1]:
        raise InputError(f"One fit is in {units[0]} and the other in {units[1]}. Use one unit.")
    if not quantity_of(choice("which", which, fits[0]._quantities or QUANTITIES)).ends_at_horizon:
        return tau
    windows = {marks and marks.window for marks in (fit._dataset.landmarks for fit in fits)}
    if tau is None and window is None and len(windows) > 1:
        raise InputError("The two fits look ahead by different windows. Pass a common window=.")
    ends = [scale.end for scale in map(follow_up_of, (treated, control)) if not scale.splice]
    return min(ends, default=None) if tau is None and window is None and None in windows else tau


def _out_of_range(result: FittedModel, prediction: PredictionResults) -> Array:
    """Mark rows outside the box that the training covariates and indices span."""
    whitening = result._rows.whitening
    points = prediction._query.points[:, : len(whitening.matrix)]
    design = points @ np.linalg.inv(whitening.matrix) + whitening.centre
    asked, (low, high) = np.hstack([design, design @ result._beta]), result._box
    outside = ((asked < low) | (asked > high)).any(axis=1)
    return outside | prediction._is_uncovered


def _have_same_rows(*results: Any) -> bool:
    first, second = (fitted(result, "compare")._dataset for result in results)
    if first is second or not (first.has_rows and second.has_rows):
        return first is second
    pairs = (first.sample.time, second.sample.time), (first.sample.event, second.sample.event)
    return first.labels.equals(second.labels) and all(np.array_equal(*pair) for pair in pairs)


@checks_options
def compare(
    treated: Any,
    control: Any,
    new: Any,
    times: Any = None,
    *,
    survived: Any = None,
    tau: Any = None,
    which: str = "mrl",
    window: Any = None,
    q: float | None = None,
    given: Any = None,
    cause: Any = None,
    discount: float | None = None,
    value: Any = None,
) -> ComparisonResults:
    """Estimate how much longer subjects live under one fit than under another.

    Parameters
    ----------
    treated, control : results
        Fits to two groups, with one time origin and unit. The groups hold different
        subjects or, as from `split_waiting_list`, different stretches of follow-up.
    new : DataFrame, dict or Series
        The subjects, with the covariates of both fits.
    times, survived, which, window, q, given, cause, discount, value
        As for ``predict``.
    tau : float, optional
        The common horizon; by default the end of the shorter follow-up. Two results of
        ``extrapolate`` have none.

    Returns
    -------
    ComparisonResults

    Notes
    -----
    The difference is the effect of treating at that time, against never treating, only if:
    treatment and its timing depend on nothing that affects survival beyond the covariates;
    subjects like these occur in both groups; the hazard after treatment depends on the time
    since the origin and the covariates, not on when treatment came; censoring is independent
    given the covariates; and one subject's treatment does not affect another's outcome.

    References
    ----------
    Zhao G, Ma Y, Lin H, Li Y. Semiparametric regression of mean residual life with censoring and
    covariate dimension reduction. Preprint.

    Examples
    --------
    >>> import mrlreg
    >>> colon = mrlreg.datasets.load("colon")
    >>> treated, control = (
    ...     mrlreg.MRLRegression.from_formula("Surv(time, status) ~ node4 + age", arm).fit()
    ...     for arm in (colon[colon["rx"] == "Lev+5FU"], colon[colon["rx"] == "Obs"])
    ... )
    >>> benefit = mrlreg.compare(treated, control, {"node4": [0, 1], "age": 60}, tau=1825)
    >>> benefit.summary_frame()[["mean", "mean_se"]].round()
        mean  mean_se
    0   89.0     50.0
    1  159.0    102.0
    """
    tau = common_horizon(treated, control, tau, window, which)
    if new is None:
        raise InputError("compare needs the subjects to compare: pass new as a data frame.")
    asked = {"survived": survived, "tau": tau, "window": window, "q": q, "given": given}
    asked |= {"cause": cause, "discount": discount, "value": value}
    first, second = (
        fit.get_prediction(new, times, which=which, **asked) for fit in (treated, control)
    )
    if first.cause != second.cause:
        outcomes = " and ".join(outcome_in_words(side.cause) for side in (first, second))
        raise InputError(f"The two fits are of different outcomes: {outcomes}.")
    outside = _out_of_range(fitted(treated, "compare"), first)
    outside |= _out_of_range(fitted(control, "compare"), second)
    shared = 0.0 if treated is control else np.nan
    return ComparisonResults(
        first, second, outside, shared if _have_same_rows(treated, control) else 1
    )
