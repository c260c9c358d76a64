"""A fit with an index for each cause."""

from __future__ import annotations

from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Array
from ..._core.curves.competing.aalen_johansen import marginal_losses
from ..._core.curves.competing.surface import CompetingSurface
from ..._core.curves.surface import Surface
from ..._core.data.whitening import Whitening
from ..._core.survival.cox import CoxFit
from ..._input.options import DEFAULT_TIME, checks_options, read_scale
from ..._tables.estimates import captioned
from ...exceptions import IdentificationWarning, InputError
from ..base import BaseResults
from ..contract import Description, FitWarning, SourceModel, State, restore_rows
from ..persisted import persisted
from ..prediction.margins import MarginalEffects, effects_table
from ..summary_methods import shared_effects
from ..wrapper import MRLResultsWrapper
from .cox import HAZARD_NOTE

TIME_LEFT = "time left"
# A cause is called rare under this many events, or under this many for each column.
_RARE_EVENTS, _RARE_PER_COLUMN = 20, 5
# With fewer events than this, a cause's coefficients would show those subjects' covariates.
_FEWEST_SHARED = 3
_HAZARD_NOTE = (
    "A hazard ratio over 1 means a higher hazard of that cause, among those still free of all. It "
    "need not mean more time lost to it, since another cause may come first."
)
_EFFECT_NOTE = (
    "An effect is the average change if everybody made that change. For a numeric variable, the "
    "change is from its lower quartile to its upper one. Time lost runs from the event up to the "
    "horizon, so a variable's effects add up to 0."
)
_CURE_NOTE = "The time lost to a cause is not what removing that cause would gain."


def _on_hazard_scale(fit: Any) -> Array:
    """Return a cause's index, times Cox's coefficient for it."""
    sample, beta = fit._rows.sample, fit._beta
    slope = CoxFit.of(replace(sample, exog=sample.exog @ beta)).estimate.params.item()
    # An index that orders the events exactly has only a direction.
    return np.nan_to_num(slope, nan=1, posinf=1, neginf=-1) * beta[:, 0]


def coefficient_state(fits: list[Any]) -> State:
    """Return each cause's index, and its estimates, errors and z statistics as three rows."""
    if not fits[0].n_indices:
        return {"basis": np.zeros((0, 0)), "coefficients": np.zeros((3, 0))}
    indices, rows = [_on_hazard_scale(fit) for fit in fits], []
    for fit, index in zip(fits, indices, strict=True):
        if fit._has_inference:
            rows.append(fit._coefficient_frame("hazard", 0.05)[["estimate", "se", "statistic"]])
        else:
            signed = fit.params * np.sign(index @ fit.params)
            rows.append(np.outer(signed, [1, np.nan, np.nan]))
    return {"basis": np.transpose(indices), "coefficients": np.vstack(rows).T}


def _shared_losses(each: list[State | str]) -> list[State | str]:
    return [shared_effects(effects) for effects in each]


class CompetingMRLResults(BaseResults):
    """The result of `CompetingMRL.fit`.

    ``predict``, ``get_prediction`` and ``get_margeff`` are about the time left free of every
    cause, or with ``cause=`` about the time lost to one. The diagnostics score the time left.
    ``result[cause]`` is that cause's own fit, with the others as censoring, and has its tests and
    its hazard. The remaining life of that fit is nobody's life expectancy.

    Attributes
    ----------
    causes : list
        The labels of the causes.
    events : Series
        The number of events of each cause.
    params, bse, tvalues, pvalues : Series
        Cox's coefficients for each cause's hazard, named like ``"relapse: age"``. A cause that got
        a penalty has only the first, which are then the penalised ones.
    basis : DataFrame
        Each cause's index, scaled so that one unit adds about 1 to the log hazard.
    converged : bool
        Whether every cause's fit did.
    nobs, n_events, n_dropped : int
        Subjects, events of any cause, and rows left out.
    tau : float
        The end of follow-up, which is the default horizon.
    """

    _quantities = ("mrl", "quantile", "survival", "incidence")

    def __init__(self, model: SourceModel, fits: list[Any], state: State) -> None:
        dataset = model._dataset
        assert dataset.causes is not None
        self._causes, self._fits, self.causes = dataset.causes, fits, list(dataset.causes.labels)
        self.events = pd.Series([fit.n_events for fit in fits], self.causes, name="events")
        self._names = [f"{cause}: {name}" for cause in self.causes for name in dataset.coding.names]
        params, self._errors, self._statistics = np.array(state["coefficients"]).reshape(3, -1)
        beta = state["basis"]
        rows = restore_rows(dataset.sample, state)
        super().__init__(model, rows, beta, params, np.zeros((0, 0)), state, self._names)

    def __getitem__(self, cause: Any) -> MRLResultsWrapper:
        """Return one cause's own fit."""
        return MRLResultsWrapper(self._fits[self._causes.place(cause)])

    @property
    def normalized_cov_params(self) -> Array:
        """Refuses, and with it everything that statsmodels computes from a covariance."""
        raise InputError(
            "Each cause has a covariance and tests of its own. Take one cause's fit, as in "
            f"result[{self.causes[0]!r}]."
        )

    @normalized_cov_params.setter
    def normalized_cov_params(self, _: Any) -> None:
        pass

    @property
    def bse(self) -> Array:
        """The standard errors of the coefficients."""
        return self._errors

    @property
    def tvalues(self) -> Array:
        """The z statistic of each coefficient's test of no effect."""
        return self._statistics

    @property
    def _plotted_scale(self) -> str:
        return "hazard"

    @property
    def _index_names(self) -> list[Any]:
        return self.causes[: self.n_indices]

    def _coefficient_frame(self, scale: str, alpha: float) -> pd.DataFrame:
        frames = [fit._coefficient_frame(scale, alpha) for fit in self._fits]
        return self._by_cause(frames, self.causes)

    def _warn_of_scale(self, scale: str) -> None:
        for fit in self._fits:
            fit._warn_of_scale(scale)

    def _estimates(self, scale: str) -> tuple[Array, Array]:
        return self.params, self.normalized_cov_params

    def _by_cause(self, frames: list[pd.DataFrame], keys: list[Any]) -> pd.DataFrame:
        index = [
            (key, name) for key, frame in zip(keys, frames, strict=True) for name in frame.index
        ]
        labels = pd.MultiIndex.from_tuples(index, names=["cause", None])
        return pd.DataFrame(np.vstack(frames), labels, frames[0].columns)

    def test_terms(self) -> pd.DataFrame:
        """Test whether each term of the formula has any effect on each cause's hazard.

        Returns
        -------
        DataFrame
            One row a cause and term, with the chi-squared ``statistic``, ``df`` and ``pvalue``. A
            cause that got a penalty has no tests.
        """
        tested = [k for k, fit in enumerate(self._fits) if fit._has_inference]
        if not tested:
            return self._fits[0].test_terms()
        frames = [self._fits[k].test_terms() for k in tested]
        table = self._by_cause(frames, [self.causes[k] for k in tested])
        return table.astype(frames[0].dtypes.to_dict())

    def test_assumptions(self) -> pd.DataFrame:
        """Test the shape and timing of each term in each cause's index; see `MRLResults`.

        Returns
        -------
        DataFrame
            One row a cause and term. A cause that got a penalty has no tests.
        """
        tested = [k for k, fit in enumerate(self._fits) if fit._has_inference] or [0]
        frames = [self._fits[k].test_assumptions() for k in tested]
        return self._by_cause(frames, [self.causes[k] for k in tested])

    @property
    def _doubted_shapes(self) -> list[int]:
        return [k for fit in self._fits for k in fit._doubted_shapes]

    def test_proportional_hazards(self) -> pd.DataFrame:  # type: ignore[override]
        """Test whether a Cox model would do, with one row a cause; see `MRLResults`."""
        tests = [fit.test_proportional_hazards() for fit in self._fits]
        return pd.DataFrame(tests, pd.Index(self.causes, name="cause"))

    def _own_state(self, without_rows: bool) -> State:
        if without_rows and self.events.min() < _FEWEST_SHARED:
            raise InputError(
                f"The cause {self.causes[self.events.argmin()]!r} has under {_FEWEST_SHARED} "
                "events, so its fit would show those rows. Merge it with another, or keep the data."
            )
        fits = [fit._without_rows() if without_rows else fit for fit in self._fits]
        causes = [
            {
                "options": fit.model._options(),
                "record": fit._saved_state(),
                "outline": asdict(fit._dataset.sample_summary),
            }
            for fit in fits
        ]
        return {"surface": None, "causes": causes}

    def _surface_state(self, without_rows: bool) -> None:
        """Each cause's fit holds its own curve."""

    def _restore_surface(self, state: State) -> Surface:
        return self._build_surface()

    def _build_surface(self) -> Surface:
        return self._joined(None)

    def _joined(self, place: int | None) -> Surface:
        if not self.n_indices and self._dataset.has_rows:
            return marginal_losses(self._rows.sample, place)
        common, own_points = self._rows.whitening, []
        for own in (fit._rows.whitening for fit in self._fits):
            centre = (own.centre - common.centre) @ common.matrix
            own_points.append(Whitening(centre, np.linalg.solve(common.matrix, own.matrix)))
        surfaces = [fit._surface for fit in self._fits]
        return CompetingSurface(surfaces, own_points, self._fitted["between"], place)

    @cached_property
    def _losses(self) -> list[Surface]:
        return [self._joined(place) for place in range(len(self.causes))]

    def _cause_of(self, cause: Any) -> Any:
        return None if cause is None else self.causes[self._causes.place(cause)]

    def _surface_of(self, cause: Any) -> Any:
        return self._surface if cause is None else self._losses[self._causes.place(cause)]

    @property
    def _is_kaplan_meier(self) -> bool:
        return not self.n_indices

    def _fit_warnings(self) -> list[FitWarning]:
        return self._own_warnings()

    def _own_warnings(self) -> list[FitWarning]:
        """Give a warning that every cause has once, and any other with its cause's name."""
        p, found = self._dataset.n_linear, []
        each = [fit._fit_warnings() for fit in self._fits]
        for cause, fit, own in zip(self.causes, self._fits, each, strict=True):
            if fit.n_events < max(_RARE_EVENTS, _RARE_PER_COLUMN * p):
                penalty = " Its index got a ridge penalty, and has no p-values."
                text = (
                    f"The cause {cause!r} is rare. The number of its events is {fit.n_events}, so "
                    f"its estimates are rough.{penalty * (not fit._has_inference)} The other "
                    "causes are fitted apart from it. Merging it with a similar cause would help."
                )
                found.append(FitWarning(text, IdentificationWarning))
                # That says all that its other warnings of identification would.
                own = [warning for warning in own if warning.category is not IdentificationWarning]
            for warning in own:
                named = warning._replace(text=f"For the cause {cause!r}: {warning.text}")
                found.append(warning if all(warning in other for other in each) else named)
        return list(dict.fromkeys(found))

    @persisted("losses", _shared_losses)
    def _own_losses(self) -> list[State | str]:
        """The effects on the time lost to each cause, at a summary's default times."""
        return [self._default_state(cause, False) for cause in self.causes]

    @persisted("corrected_losses", _shared_losses)
    def _corrected_losses(self) -> list[State | str]:
        return [self._default_state(cause, True) for cause in self.causes]

    def _default_effects_of(self, cause: Any, corrected: bool) -> State | str:
        if cause is None:
            return super()._default_effects_of(cause, corrected)
        return (self._corrected_losses if corrected else self._own_losses)[
            self._causes.place(cause)
        ]

    def _all_effects(self, time: Any, tau: Any, corrected: bool = True) -> list[MarginalEffects]:
        return [self._report_effects(time, tau, cause, corrected) for cause in (None, *self.causes)]

    @checks_options
    def summary_frame(
        self,
        scale: str = "time",
        alpha: float = 0.05,
        time: Any = DEFAULT_TIME,
        tau: Any = None,
        *,
        cause: Any = None,
        corrected: bool = True,
    ) -> pd.DataFrame:
        """Return the summary's effects or coefficients as numbers.

        Parameters
        ----------
        scale, alpha, time, tau, corrected
            As for `MRLResults.summary_frame`. On the scale of time, a positive effect on a cause
            means more time lost to it.
        cause : optional
            Return the rows of this cause alone.

        Returns
        -------
        DataFrame
            Indexed by the cause and then the variable. The effects begin with ``"time left"``.
        """
        if read_scale(scale, time, tau) != "time":
            if cause is not None:
                return self[cause].summary_frame(scale, alpha)
            return super().summary_frame(scale, alpha)
        if cause is not None:
            return self._report_effects(time, tau, cause, corrected)._numbers(alpha)
        frames = [effects._numbers(alpha) for effects in self._all_effects(time, tau, corrected)]
        frame = self._by_cause(frames, [TIME_LEFT, *self.causes])
        frame.attrs = frames[0].attrs
        return frame

    def _effect_tables(self, alpha: float, time: Any, tau: Any) -> Description:
        tables = [
            effects_table(each, self._dataset, alpha) for each in self._all_effects(time, tau)
        ]
        return Description("", {}, tables, [_EFFECT_NOTE, _CURE_NOTE])

    def _mean_tables(self, alpha: float, time: Any, tau: Any) -> Description:
        tables = [self._mean_table(alpha, time, tau, cause) for cause in (None, *self.causes)]
        return Description("", {}, tables, [_CURE_NOTE])

    def _describe(self, alpha: float, scale: str | None) -> Description:
        facts = {f"Events, {cause}": str(count) for cause, count in self.events.items()}
        title = "Mean residual life regression with competing causes"
        if not self.n_indices:
            return Description(title, facts, [], ["These are Aalen-Johansen estimates."])
        tables, notes = [], [_HAZARD_NOTE]
        parts = [fit._describe(alpha, scale) for fit in self._fits]
        for cause, own in zip(self.causes, parts, strict=True):
            tables += [captioned(t, f"Cause {cause}. {t.attrs['caption']}") for t in own.tables]
            for note in (note for note in own.notes if note != HAZARD_NOTE):
                common = all(note in other.notes for other in parts)
                notes.append(note if common else f"Cause {cause}: {note}")
        return Description(title, facts, tables, list(dict.fromkeys(notes)))
