"""A fit that is carried past the end of follow-up."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from ... import _files
from ..._attributes import RefusedAttributeError
from ..._caller import noting_warnings
from ..._core.arrays import Array
from ..._core.questions import Contrast
from ..._files import File
from ..._input.options import checks_options, choice, is_infinite, significance_level
from ..._input.population.subjects import Matching
from ..._input.population.table import LifeTable
from ..._input.sharing import in_place_of
from ..._tables.summary import ShownAsSummary, Summary
from ...exceptions import InputError, MRLWarning
from ..contract import State
from ..prediction.changes import Changes, NamedContrast, read_changes
from ..prediction.effects import Averaged
from ..prediction.horizon import Horizon
from ..prediction.lifelong import LifelongPrediction, LifelongQuantiles, LifelongQuery
from ..prediction.margins import MarginalEffects
from ..prediction.quantiles import QuantileSums
from ..prediction.query import Query
from ..prediction.questions import Questions
from ..prediction.results import PredictionResults
from .tail_reports import backtest, mean_lives, tail_summary
from .tails import splice_of, surface_of

_QUANTITIES = ("mrl", "quantile", "survival")


def _read_which(which: Any) -> str:
    if isinstance(which, str) and which in ("hazard", "cumhaz"):
        raise InputError(
            "Past the splice the hazard is what the tail assumes, and no estimate. Ask the fit for "
            "it within follow-up, or ask for which='survival' with given=."
        )
    return choice("which", which, _QUANTITIES)


class ExtrapolatedLife(Questions, ShownAsSummary):
    """A fit with a tail, from ``extrapolate``.

    ``predict``, ``get_prediction``, ``get_average`` and ``get_margeff`` take the usual arguments,
    for remaining life, quantiles and survival. With no ``tau``, life has no horizon. With a life
    table, new subjects need the columns of age, sex and year. It also goes to `compare` and the
    plots.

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
        raise RefusedAttributeError(
            f"An extrapolation has no {name!r}: past follow-up there are no outcomes to fit or to "
            "check. For coefficients, tests and checks, use the fit on which extrapolate() was "
            "called."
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

    def _lifelong(self, new: Any, query: Query) -> tuple[LifelongQuery, Any]:
        """Give a query of the fit what the tail needs, and return it with the surface."""
        whole = query.which == "mrl" and query.horizon == Horizon(self._splice.limit)
        if whole and not query.valuation.discount and (reason := self._state["no_mean"][self.tail]):
            raise InputError(f"{reason} Pass a horizon, tau= or window=, or ask for a quantile.")
        own = {field.name: getattr(query, field.name) for field in fields(query)}
        own |= {"points": np.hstack([query.points, self._people(new, query)])}
        surface = surface_of(self._results, self._state, self._splice, self.tail)
        return LifelongQuery(**own, splice=self._splice, tail=self.tail), surface

    def _prediction(self, new: Any, times: Any, **asked: Any) -> PredictionResults:
        which = _read_which(asked["which"])
        choice("variance", asked.pop("variance", "corrected"), ["corrected"])
        query = self._results._query(new, times, scale=self._follow_up, **asked)
        kind = LifelongQuantiles if which == "quantile" else LifelongPrediction
        return kind(*self._lifelong(new, query))

    def _changes(self, change: Any) -> Changes | None:
        return read_changes(self._dataset, change)

    def _margeff(self, time: Any, changes: Changes | None, **asked: Any) -> MarginalEffects:
        by = asked.pop("by")
        if asked.pop("corrected"):
            raise InputError(
                "A correction needs outcomes, and past follow-up there are none. Leave out "
                "corrected=, or ask the fit on which extrapolate() was called."
            )
        fit, asked["which"] = self._results, _read_which(asked["which"])
        query, surface = self._lifelong(None, fit._effect_query(time, self._follow_up, **asked))
        latest = np.nextafter(self.splice, 0)
        rows = Averaged(self._dataset, fit._rows, fit._has_inference, latest, self._with_people)
        summed = QuantileSums(query, surface) if query.q else surface
        return rows.effects(summed, query, changes, fit._groups(by))

    def _report_effects(self, time: Any, tau: Any, cause: Any) -> MarginalEffects:
        effects: MarginalEffects = self.get_margeff(time, tau=tau, change="quartiles", cause=cause)
        return effects

    def _with_people(self, contrast: Contrast, moved: NamedContrast) -> Contrast:
        """A change in age or sex is also a change in the population's rates."""
        if self.table is None:
            return contrast
        coding, rows = self._dataset.coding, self._dataset.order[self._results._rows.retained]
        name, *ends = moved.values
        old = coding.frame.rename(columns=coding.columns)[name].iloc[rows]
        people = self._state["people"][rows]
        high, low = (
            np.hstack([points, self._matching.changed(self.table, people, name, old, end)])
            for points, end in zip(contrast[:2], ends, strict=True)
        )
        return Contrast(high, low, contrast.step)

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
        [238.0, 245.0, 254.0, 288.0, 299.0, 248.0]
        """
        frames: list[pd.DataFrame] = []
        whole = question.get("which", "mrl") == "mrl" and not question.get("discount")
        tau, window = question.get("tau"), question.get("window")
        whole = whole and window is None and (tau is None or is_infinite(tau))
        for tail in self.tails:
            unbounded = whole and self._state["no_mean"][tail]
            asked = (
                question | {"tau": np.nextafter(self._splice.limit, 0)} if unbounded else question
            )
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
