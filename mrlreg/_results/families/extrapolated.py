"""A fit that is carried past the end of follow-up."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from ... import _files
from ..._caller import noting_warnings
from ..._core.arrays import Array
from ..._files import File
from ..._input.options import checks_options, choice, is_infinite, significance_level
from ..._input.population.subjects import Matching
from ..._input.population.table import LifeTable
from ..._input.sharing import in_place_of
from ..._tables.summary import ShownAsSummary, Summary
from ...exceptions import InputError, MRLWarning
from ..contract import State
from ..prediction.lifelong import LifelongPrediction, LifelongQuantiles, LifelongQuery
from ..prediction.query import Query
from ..prediction.results import PredictionResults
from .tail_reports import backtest, mean_lives, tail_summary
from .tails import splice_of, surface_of

_QUANTITIES = ("mrl", "quantile", "survival")


def _is_whole_life(which: str, tau: Any, window: Any) -> bool:
    return which == "mrl" and window is None and (tau is None or is_infinite(tau))


class ExtrapolatedLife(ShownAsSummary):
    """A fit with a tail, from ``extrapolate``.

    ``predict`` and ``get_prediction`` take the usual arguments, for remaining life, quantiles and
    survival. With no ``tau``, life has no horizon. It also goes to `compare` and the plots.

    A prediction's ``summary_frame`` has ``extrapolated``, the proportion of the answer that comes
    from past the data; ``predict`` has the largest in ``attrs``. With a life table it also has
    ``population``, the same answer for people of that age, sex and year, and ``lost``, which is
    that less the subject's. The intervals leave out the choice of tail.

    Attributes
    ----------
    tail : str
        The tail in use.
    tails : list of str
        All that were fitted.
    splice : float
        The time at which the fitted curve hands over to the tail.
    table : LifeTable or None
        The population's rates.
    warnings : list of str
        The text of the warnings from ``extrapolate``.
    """

    landmarks = window = None

    def __init__(self, fit: Any, state: State) -> None:
        # Plots and `compare` find the fit under the name that a wrapped result gives it.
        self._results, self._state, self._dataset = fit, state, fit._dataset
        self.n_indices, self.strata = fit.n_indices, fit.strata
        self.table: LifeTable | None = state["table"] and LifeTable._restore(state["table"])
        self._matching = state["matching"] and Matching(**state["matching"])
        self.tail, self.tails = state["tail"], list(state["tails"])
        self._splice = splice_of(fit, self.table, self._matching, state["splices"])
        self.splice, self.warnings = self._splice.time, list(state["warnings"])
        self._follow_up = fit._follow_up.extended(self.splice, state["late"], self._splice.limit)

    def __getattr__(self, name: str) -> Any:
        # Plots and checks of the fit itself end here.
        raise AttributeError(
            f"An extrapolation has no {name!r}. For coefficients, effects and checks, use the fit "
            "on which extrapolate() was called."
        )

    def _mean_lives(self) -> dict[str, list[float]]:
        """Without the rows they are those that were saved, if any."""
        if self._state["people"] is None or not self._dataset.has_rows:
            return dict(self._state.get("means", {}))
        return mean_lives(self._results, self._state, self._splice)

    def _with_tail(self, tail: str) -> ExtrapolatedLife:
        return ExtrapolatedLife(self._results, self._state | {"tail": tail})

    def _people(self, new: Any, query: Query) -> Array:
        """Return the columns that a life table needs."""
        if self.table is None:
            return query.points[:, :0]
        if not query.index_error:
            raise InputError(
                "A life table needs each subject's age, which an index does not give. Pass some "
                "subjects as new data."
            )
        people: Array = self._state["people"]
        if new is not None:
            people = self._matching.of_new(self.table, self._dataset, new)
        self.table._refuse_young(
            people[:, :1] + self._splice.unit * np.maximum(query.target.start, 0)
        )
        return people

    @checks_options
    def get_prediction(
        self,
        new: Any = None,
        times: Any = None,
        *,
        survived: Any = None,
        tau: Any = None,
        index: Any = None,
        which: str = "mrl",
        window: Any = None,
        q: float | None = None,
        given: Any = None,
        stratum: Any = None,
    ) -> PredictionResults:
        """Predict with standard errors and pointwise intervals.

        Parameters
        ----------
        new, times, survived, index, window, q, given, stratum
            As for `MRLResults.predict`. Times may lie past follow-up. With a life table, ``new``
            needs the columns of age, sex and year too.
        tau : float, optional
            A horizon; by default there is none.
        which : {"mrl", "quantile", "survival"}
            The quantity.

        Returns
        -------
        PredictionResults

        Examples
        --------
        >>> import mrlreg
        >>> data = mrlreg.datasets.load("mgus2")
        >>> model = mrlreg.MRLRegression.from_formula("Surv(futime, death) ~ age + sex", data)
        >>> life = model.fit().extrapolate(mrlreg.LifeTable.us(), data, year="dxyr", unit="months")
        >>> woman = {"age": 55, "sex": "F", "dxyr": 1990}
        >>> life.get_prediction(woman).summary_frame()[["mean", "population", "lost"]].round()
            mean  population  lost
        0  246.0       338.0  92.0
        """
        whole = _is_whole_life(choice("which", which, _QUANTITIES), tau, window)
        if whole and (reason := self._state["no_mean"][self.tail]):
            raise InputError(f"{reason} Pass a horizon, tau= or window=, or ask for a quantile.")
        asked = {"survived": survived, "index": index, "window": window, "q": q, "given": given}
        query = self._results._query(
            new, times, tau=tau, which=which, stratum=stratum, scale=self._follow_up, **asked
        )
        own = {field.name: getattr(query, field.name) for field in fields(query)}
        own |= {"points": np.hstack([query.points, self._people(new, query)])}
        kind = LifelongQuantiles if which == "quantile" else LifelongPrediction
        return kind(
            LifelongQuery(**own, splice=self._splice),
            surface_of(self._results, self._state, self._splice, self.tail),
        )

    @checks_options
    def predict(
        self, new: Any = None, times: Any = None, **question: Any
    ) -> pd.DataFrame | pd.Series:
        """Predict without intervals. The arguments are those of `get_prediction`.

        Returns
        -------
        DataFrame or Series
            Subjects by times, or with ``survived`` one value a subject.
        """
        return self.get_prediction(new, times, **question)._as_table(times)

    def transform(self, exog: Any = None) -> pd.DataFrame:
        """Return the fit's indices; see `MRLResults.transform`."""
        return self._results.transform(exog)

    @checks_options
    def compare_tails(
        self, new: Any = None, times: Any = None, alpha: float = 0.05, **question: Any
    ) -> pd.DataFrame:
        """Answer one question under each tail, to show how much that choice matters.

        Parameters
        ----------
        new, times, **question
            As for ``get_prediction``.
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        DataFrame
            The rows of ``summary_frame``, with those of one subject and time together, and the
            ``tail`` as the last level of the index. One with no sensible mean has NaN for it.

        References
        ----------
        Jackson C, Stevens J, Ren S, Latimer N, Bojke L, Manca A, Sharples L (2017). Extrapolating
        survival from randomized trials using external data: a review of methods. Medical Decision
        Making 37(4), 377-390.

        Examples
        --------
        >>> import mrlreg
        >>> data = mrlreg.datasets.load("mgus2")
        >>> model = mrlreg.MRLRegression.from_formula("Surv(futime, death) ~ age + sex", data)
        >>> life = model.fit().extrapolate(mrlreg.LifeTable.us(), data, year="dxyr", unit="months")
        >>> woman = {"age": 55, "sex": "F", "dxyr": 1990}
        >>> life.compare_tails(woman)["mean"].round().tolist()
        [237.0, 243.0, 252.0, 285.0, 296.0, 246.0]
        """
        frames: list[pd.DataFrame] = []
        whole = _is_whole_life(question.get("which", "mrl"), *map(question.get, ("tau", "window")))
        for tail in self.tails:
            unbounded = whole and self._state["no_mean"][tail]
            asked = question | {"tau": self._splice.limit} if unbounded else question
            with noting_warnings(hold=None if tail == self.tail else MRLWarning):
                frame = (
                    self._with_tail(tail).get_prediction(new, times, **asked).summary_frame(alpha)
                )
            if unbounded:
                frame[frame.columns.difference(["time", "population"])] = np.nan
            frames.append(frame.assign(tail=tail).set_index("tail", append=True))
        order = np.arange(len(frames) * len(frames[0])).reshape(len(frames), -1).T.ravel()
        return pd.concat(frames).iloc[order]

    @checks_options
    def backtest(self, cut: Any, tau: Any = None) -> pd.DataFrame:
        """Cut follow-up early, fit and extrapolate again, and compare with what happened.

        Parameters
        ----------
        cut : float
            The length of follow-up after which everybody is taken to be censored. With delayed
            entry, this and ``tau`` count from each subject's entry.
        tau : float, optional
            The horizon of the comparison, within the real follow-up. By default it is chosen as a
            splice is.

        Returns
        -------
        DataFrame
            One row a tail: the subjects' mean ``predicted`` life up to the horizon, the proportion
            of it that is ``extrapolated``, the Kaplan-Meier mean ``observed`` in the whole data
            with its ``observed_se``, and the ``error`` as a proportion of that.

        Examples
        --------
        >>> import mrlreg
        >>> data = mrlreg.datasets.load("mgus2")
        >>> model = mrlreg.MRLRegression.from_formula("Surv(futime, death) ~ age + sex", data)
        >>> life = model.fit().extrapolate(mrlreg.LifeTable.us(), data, year="dxyr", unit="months")
        >>> life.backtest(cut=60, tau=240).loc["ratio", ["predicted", "observed"]].round().to_dict()
        {'predicted': 112.0, 'observed': 113.0}
        """
        return backtest(self._results, self._state, self.table, cut, tau)

    @checks_options
    def summary(self, alpha: float = 0.05, title: str | None = None) -> Summary:
        """Report the tail, what it assumes, and how far the other tails disagree.

        Parameters
        ----------
        alpha, title
            As for `MRLResults.summary`.

        Returns
        -------
        Summary
        """
        return tail_summary(
            self._dataset,
            self._state,
            self.table,
            self._mean_lives(),
            significance_level(alpha),
            title,
        )

    def save(self, fname: File, remove_data: bool = False) -> None:
        """Write the fit, the tails and any life table to a file that `mrlreg.load` opens.

        Parameters
        ----------
        fname, remove_data
            As for `MRLResults.save`.
        """
        saved = self
        if remove_data:
            shared = {
                "people": None,
                "warnings": in_place_of(self.warnings),
                "means": self._mean_lives(),
            }
            saved = ExtrapolatedLife(self._results._without_rows(), self._state | shared)
        _files.write(saved, fname)

    def __reduce__(self) -> tuple[Any, ...]:
        return _files.reduce(self)
