"""How one fitted model answers the `Questions`."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._core.curves.quantities import FROM_BIRTH, QUANTITIES, Quantity, quantity_of
from ..._input import newdata
from ..._input.options import choice, is_default_time, warn_of_unused
from ...exceptions import InputError
from ..contract import FittedModel
from ..families.flexible_terms import refuse_timing
from .changes import Changes, read_changes
from .corrected import Correction, can_be_corrected
from .effects import Averaged
from .horizon import FollowUp, Horizon
from .margins import MarginalEffects
from .quantiles import QuantileResults, QuantileSums, read_quantile_level
from .query import Query
from .questions import Questions
from .results import PredictionResults
from .spans import counted_from
from .valuation import Valuation


def _read_quantity(which: Any, known: Collection[str]) -> Quantity:
    if isinstance(which, str) and which not in known:
        if which == "incidence":
            raise InputError(
                "which='incidence' is for CompetingMRL. With a single cause, it is 1 less the "
                "answer to which='survival'."
            )
        if which in ("hazard", "cumhaz"):
            raise InputError(
                f"Each cause has a hazard of its own. Ask result[cause] for which={which!r}; that "
                "of any cause is their sum."
            )
    return quantity_of(choice("which", which, known))


def _refuse_unused(which: str, known: Collection[str], **options: Any) -> None:
    applies = {
        "window": [name for name in known if quantity_of(name).ends_at_horizon],
        "given": [name for name in known if quantity_of(name).starts_at_given],
        "q": ["quantile"],
        "cause": ["mrl", "incidence"],
        "discount": ["mrl"],
        "value": ["mrl"],
    }
    for name, value in options.items():
        if value is not None and which not in applies[name]:
            remedy = {
                "window": " For survival from one time to another, pass given=.",
                "given": " Remaining life is always that of those alive at times=.",
            }.get(name, "")
            kinds = " or ".join(map(repr, applies[name]))
            raise InputError(f"{name}= applies to which={kinds}, not {which!r}.{remedy}")


class PredictionMethods(Questions, FittedModel):
    """Predictions from any model that has an index and a surface."""

    _prediction_class = PredictionResults

    @property
    def _is_kaplan_meier(self) -> bool:
        return False

    @property
    def _index_names(self) -> list[str]:
        return [f"index{k + 1}" for k in range(self._beta.shape[1])]

    @property
    def basis(self) -> pd.DataFrame:
        """The whole p x d matrix of coefficients."""
        return pd.DataFrame(self._beta, self._dataset.coding.names, self._index_names, copy=True)

    def transform(self, exog: Any = None) -> pd.DataFrame:
        """Return the indices of some subjects.

        Parameters
        ----------
        exog : DataFrame, dict, Series or array_like, optional
            Their covariates, in the form of the training data; by default those rows.

        Returns
        -------
        DataFrame
            The design times `basis`, one column an index.

        Examples
        --------
        >>> import mrlreg
        >>> data = mrlreg.datasets.load("veteran")
        >>> model = mrlreg.MRLRegression.from_formula("Surv(time, status) ~ karno + celltype", data)
        >>> result = model.fit()
        >>> result.transform({"karno": [50, 80], "celltype": "large"}).round()
           index1
        0    72.0
        1   102.0
        """
        design, labels = newdata.read_design(self._dataset, exog)
        return pd.DataFrame(design @ self._beta, labels, self._index_names)

    def _points_at(self, index: Any) -> tuple[Array, pd.Index]:
        """Return whitened covariates that have the given index values."""
        remedy = "Pass some subjects in place of an index."
        refuse_timing(self._dataset.coding, "An answer at an index", remedy)
        values, labels = newdata.read_index(index, self._beta.shape[1])
        directions = np.linalg.solve(self._rows.whitening.matrix, self._beta)
        centred = values - self._rows.whitening.centre @ self._beta
        points = centred @ np.linalg.pinv(directions)
        if directions.shape[1] > len(directions) and np.nanmax(np.abs(centred)) > 1e-9:
            raise InputError("With more causes than columns, pass subjects in place of index=.")
        return points, labels

    def _query(
        self,
        new: Any,
        times: Any,
        *,
        survived: Any = None,
        tau: Any = None,
        index: Any = None,
        which: str = "mrl",
        window: Any = None,
        q: Any = None,
        given: Any = None,
        stratum: Any = None,
        cause: Any = None,
        discount: Any = None,
        value: Any = None,
        scale: FollowUp | None = None,
    ) -> Query:
        if new is not None and index is not None:
            raise InputError("Pass either new data or index=, not both.")
        if times is not None and survived is not None:
            raise InputError(
                "Pass either times=, a grid for all rows, or survived=, one time a row; not both."
            )
        known = self._quantities or QUANTITIES
        quantity = _read_quantity(which, known)
        _refuse_unused(which, known, window=window, q=q, given=given, cause=cause)
        _refuse_unused(which, known, discount=discount, value=value)
        cause = self._cause_of(cause)
        if tau is not None and not quantity.ends_at_horizon:
            warn_of_unused(
                "tau", f"on which={which!r}, which is read at times=. It only blanks later times."
            )
        dataset, scale = self._dataset, scale or self._follow_up
        if index is None:
            design, labels = newdata.read_design(dataset, new)
            points = self._rows.whitening(design)
        else:
            points, labels = self._points_at(index)
        strata = newdata.read_strata(dataset, new, stratum, labels, index is not None)
        points = np.hstack([points, strata]) if strata.shape[1] else points
        if dataset.landmarks is not None:
            times, survived = self._measured_at(
                new is None and index is None, times, survived, which, given
            )
        if survived is None:
            when = newdata.read_time_grid(dataset, scale.own_time if times is None else times)
        else:
            when = newdata.read_own_times(dataset, survived, "survived", new, labels)
        alive: Array | float = FROM_BIRTH
        if isinstance(given, str) or np.ndim(given):
            alive = newdata.read_own_times(dataset, given, "given", new, labels)
        elif given is not None:
            alive = newdata.read_time(dataset, given, "given")
        end = scale.horizon(tau)
        moving = scale.window(window, tau) if quantity.ends_at_horizon else None
        return Query(
            points,
            labels,
            when,
            Horizon(end, moving, dataset.landmarks),
            "time_lost" if which == "mrl" and cause is not None else which,
            index_error=index is None,
            given=alive,
            q=read_quantile_level(q) if which == "quantile" else None,
            earliest=scale.earliest,
            dataset=dataset,
            strata=strata if strata.shape[1] else None,
            cause=cause,
            further=scale.further,
            valuation=Valuation.read(dataset, discount, value, new, labels),
        )

    def _measured_at(
        self, own_rows: bool, times: Any, survived: Any, which: str, given: Any
    ) -> tuple[Any, Any]:
        """Return the times of a landmark model, which must know when the values were measured."""
        if QUANTITIES[which].starts_at_given and given is None:
            raise InputError(
                "Say when the values were measured with given=, a time or a column. The answer is "
                "survival from then to times=."
            )
        if times is not None or survived is not None:
            return times, survived
        if own_rows:
            return None, self._dataset.unsorted(self._dataset.sample.origin)
        if self._follow_up.start < self._follow_up.late:
            raise InputError(
                "Say when the values were measured: survived=, a column or one time a row; or "
                "times=, for all rows."
            )
        return self._follow_up.start, None

    def _prediction(self, new: Any, times: Any, **asked: Any) -> PredictionResults:
        variance = asked.pop("variance", "corrected")
        published = choice("variance", variance, ("corrected", "published")) == "published"
        surface = self._published_surface() if published else self._surface_of(asked.get("cause"))
        if surface is None or (published and asked.get("which", "mrl") != "mrl"):
            raise InputError("variance='published' applies only to which='mrl' of MRLRegression.")
        query = self._query(new, times, **asked)
        if query.which == "quantile":
            return QuantileResults(query, self._distribution, self._is_kaplan_meier)
        self._require_curve(query)
        self._follow_up.require_period(query.times, query.target.tau)
        return self._prediction_class(query, query.evaluate(surface), surface)

    def _require_curve(self, query: Query) -> None:
        if query.which not in ("mrl", "time_lost") or query.valuation.needs_curve:
            _ = self._distribution

    def _effect_query(self, time: Any, scale: FollowUp, **asked: Any) -> Query:
        """Read the one question of some effects."""
        quantity = _read_quantity(asked["which"], self._quantities or QUANTITIES)
        if np.ndim(asked["given"]) or isinstance(asked["given"], str):
            raise InputError("An effect is for one time survived, so given must be a single time.")
        if quantity.ends_at_horizon:
            time = self._span(scale.or_own(time), asked["tau"], asked["window"], scale)[0]
        elif is_default_time(time):
            raise InputError(
                f"Say at what time to compare the {quantity.label.lower()}: pass time=."
            )
        query = self._query(
            None, newdata.read_time(self._dataset, time, "time"), scale=scale, **asked
        )
        if query.late.any() or query.times[0] < query.given:
            raise InputError(
                f"time = {query.times[0]:g} must be no earlier than any given=, and within "
                f"{'the window' if self.landmarks else 'follow-up'}.{scale.further}"
            )
        self._require_curve(query)
        scale.require_landmarks(query.target.start)
        return query

    def _groups(self, by: Any) -> tuple[Array, pd.Index] | None:
        dataset = self._dataset
        return None if by is None else newdata.read_groups(dataset, by, None, dataset.labels)

    def _changes(self, change: Any) -> Changes | None:
        return read_changes(self._dataset, change)

    def _margeff(self, time: Any, changes: Changes | None, **asked: Any) -> MarginalEffects:
        corrected, by = asked.pop("corrected"), asked.pop("by")
        query = self._effect_query(time, self._follow_up, **asked)
        is_plain = not query.valuation.discount and query.valuation.value is None
        if corrected and not (asked["which"] == "mrl" and by is None and is_plain):
            raise InputError(
                "The correction regresses the errors in plain remaining life over all the rows, so "
                "it has no which=, by=, discount= or value=. average_effect corrects a treatment's "
                "effect on survival, and in subgroups."
            )
        return self._effects_for(query, changes, corrected, by)

    def _effects_of(
        self,
        changes: Changes | None,
        time: float,
        tau: float,
        cause: Any = None,
        corrected: bool = False,
    ) -> MarginalEffects:
        """Return the effects on life between two times that are already read."""
        self._follow_up.require_landmarks(time)
        cause, nobody = self._cause_of(cause), np.zeros((0, 0))
        which, times = "mrl" if cause is None else "time_lost", np.array([time])
        query = Query(nobody, pd.RangeIndex(0), times, Horizon(tau), which, index_error=True)
        return self._effects_for(
            replace(query, dataset=self._dataset, cause=cause), changes, corrected
        )

    def _effects_for(
        self, query: Query, changes: Changes | None, corrected: bool, by: Any = None
    ) -> MarginalEffects:
        dataset, surface, correction = self._dataset, self._surface_of(query.cause), None
        time, tau, cause = query.asked.times.item(), query.asked.tau.item(), query.cause
        if corrected and dataset.coding.names and can_be_corrected(self._rows.sample, time):
            code = None if cause is None or not dataset.causes else dataset.causes.place(cause)
            fit, span = (dataset.coding, self._rows, surface), (counted_from(dataset, time), tau)
            correction = Correction(*fit, span, self._doubted_shapes, code)
        summed = QuantileSums(query, self._distribution) if query.q else surface
        rows = Averaged(dataset, self._rows, self._has_inference)
        return rows.effects(summed, query, changes, self._groups(by), correction)
