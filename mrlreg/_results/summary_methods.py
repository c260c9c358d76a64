"""The summary of a fit, and the warnings that it repeats."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from .._caller import noting_warnings
from .._input.dataset import Dataset
from .._input.designs.landmarks import Landmarks
from .._input.options import (
    DEFAULT_TIME,
    checks_options,
    is_default_time,
    read_scale,
    significance_level,
)
from .._input.time_unit import time_in_words
from .._tables.estimates import COLUMNS, captioned
from .._tables.summary import Summary
from ..exceptions import ConvergenceWarning, ExtrapolationWarning, InputError
from .contract import Description, FitWarning, State
from .fit_warnings import (
    lone_value_warnings,
    near_copy_warnings,
    set_aside_warnings,
    too_few_events,
)
from .inference_methods import InferenceMethods
from .persisted import persisted
from .prediction.changes import read_changes
from .prediction.margins import (
    MarginalEffects,
    effect_note,
    effects_table,
    mean_table,
    outcome_of,
    sentence_case,
    span_in_words,
)
from .prediction.spans import SPAN_WARNINGS, span_warnings, warn_of_span

# A table of more strata than this would bury the summary.
_MOST_ROWS = 30
# Effects need each stratum's curve, and past this many a summary would take several seconds.
_MOST_STRATA = 60
# A bootstrap with more failures than this proportion no longer describes the estimator.
_MAX_FAILED_FRACTION = 0.1
# The usual rules of thumb, below which the summary adds a note.
_EVENTS_PER_COEFFICIENT, _FEW_CLUSTERS = 10, 30
_ROLES = {
    "freq_weights": "Frequency weights",
    "sample_weights": "Sampling weights",
    "groups": "Errors clustered by",
    "censoring_strata": "Censoring is estimated apart in the strata of",
    "id": "A subject counts once at all landmarks, and is identified by",
}


def _risk_table(landmarks: Landmarks) -> pd.DataFrame:
    table = landmarks.table().rename(columns={"at_risk": "at risk", "events": "events in window"})
    table.index = pd.Index([f"landmark {time:g}" for time in table.index])
    return table.drop(columns=[] if any(landmarks.incomplete) else "incomplete").astype(str)


def _dropped_label(dataset: Dataset) -> str:
    return "Subjects left out" if dataset.landmarks else "Rows dropped"


def _censoring_notes(dataset: Dataset) -> list[str]:
    """Say what remaining life means where another cause counts as censoring."""
    meaning = "remaining life is that of an imaginary world without it"
    if (causes := dataset.causes) and causes.others_censored and causes.chosen is not None:
        label = causes.labels[causes.chosen]
        note = f"Any cause but {label!r} counts as censoring here, so {meaning}."
        return [note] if len(causes.labels) > 1 else []
    note = (
        f"Several values of {dataset.mixed_censoring!r} count as censoring. If one is another "
        f"cause, {meaning}: see CompetingMRL."
    )
    return [note] if dataset.mixed_censoring else []


def data_notes(dataset: Dataset, unless: str = "") -> list[str]:
    """Say how the rows were read; ``unless`` is a role to be silent on."""
    notes = []
    if dataset.dropped:
        reasons = "; ".join(f"{count} with {reason}" for reason, count in dataset.dropped.items())
        notes.append(f"{_dropped_label(dataset)}: {reasons}.")
    notes += _censoring_notes(dataset)
    if dataset.in_days:
        notes.append("Times were given as durations and are read as days.")
    given = dataset.design_options.items()
    notes += [f"{_ROLES[role]}: {name}." for role, name in given if role != unless]
    if dataset.strata and unless != "strata":
        notes.append(f"Each stratum of {dataset.strata.name} has a curve of its own.")
    if dataset.n_continued:
        notes.append("A subject's follow-up is divided over several rows.")
    if 0 < dataset.sample_summary.n_clusters < _FEW_CLUSTERS:
        notes.append(
            f"With fewer than {_FEW_CLUSTERS} clusters, clustered intervals tend to be too narrow."
        )
    return notes


def shared_effects(effects: State | str) -> State | str:
    """Label the effects by their rounded quartiles. The reason for none may quote a value."""
    if isinstance(effects, str):
        return "They could not be worked out before the rows were removed."
    pairs = zip(effects["names"], effects["changes"], strict=True)
    quartiles = re.compile(r".*: \S+ to \S+")
    return effects | {"names": [b if quartiles.fullmatch(a) else a for a, b in pairs]}


def effects_of(result: Any, alpha: float, time: Any, tau: Any, cause: Any) -> pd.DataFrame:
    """Return one table of the effects in the summary of a fit, or of pooled fits."""
    return result._report_effects(time, tau, cause)._numbers(alpha)


class SummaryMethods(InferenceMethods):
    """The report that every family shares."""

    @property
    def _failed_bootstraps(self) -> float:
        return float(self.cov_kwds.get("n_failed", 0) / self.cov_kwds.get("n_boot", 1))

    def _fit_warnings(self) -> list[FitWarning]:
        """Return the reasons to distrust this fit."""
        found: list[FitWarning] = []
        if not self.converged:
            text = (
                "The fit did not converge, so its summary shows no estimates. Try a larger "
                "maxiter, fewer terms or indices, or merging levels that have few events."
            )
            found.append(FitWarning(text, ConvergenceWarning))
        if self._failed_bootstraps > _MAX_FAILED_FRACTION:
            text = (
                f"{self.cov_kwds['n_failed']} of {self.cov_kwds['n_boot']} bootstrap fits did not "
                "converge; their last values are used. Try fewer terms."
            )
            found.append(FitWarning(text, ConvergenceWarning))
        found += set_aside_warnings(self._dataset, self._rows)
        if self._dataset.coding.names and self._has_inference:
            found += lone_value_warnings(self._dataset, self._rows)
            found += too_few_events(self._dataset)
            found += near_copy_warnings(self._dataset, self._rows.whitening)
        return found + self._own_warnings()

    @persisted("cautions")
    def _fit_warning_texts(self) -> list[str]:
        """These quote only counts and the names of columns and levels, and so can be shared."""
        return [text for text, _ in self._fit_warnings()]

    @property
    def warnings(self) -> list[str]:
        """The text of every warning from reading the data and from the fit."""
        return [*self._dataset.warnings, *self._fit_warning_texts]

    def _quartile_effects(
        self, time: Any, tau: Any, cause: Any, corrected: bool
    ) -> MarginalEffects:
        changes = read_changes(self._dataset, "quartiles")
        return self._effects_of(changes, *self._report_span(time, tau), cause, corrected)

    def _default_state(self, cause: Any, corrected: bool) -> State | str:
        """Return the effects at a summary's default times, or the reason why it has none."""
        try:
            with noting_warnings(hold=(ExtrapolationWarning, *SPAN_WARNINGS)):
                return self._quartile_effects(DEFAULT_TIME, None, cause, corrected)._state()
        except InputError as error:
            return str(error)

    @persisted("effects", shared_effects)
    def _own_effects(self) -> State | str:
        return self._default_state(None, False)

    @persisted("corrected_effects", shared_effects)
    def _corrected_effects(self) -> State | str:
        return self._default_state(None, True)

    def _default_effects_of(self, cause: Any, corrected: bool) -> State | str:
        return self._corrected_effects if corrected else self._own_effects

    def _report_effects(
        self, time: Any, tau: Any, cause: Any = None, corrected: bool = True
    ) -> MarginalEffects:
        cause = self._cause_of(cause)
        if tau is not None or not self._follow_up.means_start(time):
            return self._quartile_effects(time, tau, cause, corrected)
        if isinstance(state := self._default_effects_of(cause, corrected), str):
            raise InputError(state)
        warn_of_span(self._dataset, state["time"], state["tau"])
        return MarginalEffects(**state)

    @checks_options
    def summary_frame(
        self,
        scale: str = "time",
        alpha: float = 0.05,
        time: Any = DEFAULT_TIME,
        tau: Any = None,
        *,
        corrected: bool = True,
    ) -> pd.DataFrame:
        """Return one of the summary's tables as numbers.

        Parameters
        ----------
        scale : {"time", "hazard", "params", "ratio"}
            ``"time"`` is each variable's average effect on remaining life, between its quartiles
            or against its base level. ``"hazard"`` is Cox's model on the same rows and columns,
            with Efron's ties, and robust errors for clusters and sampling weights. ``"params"`` is
            the model's own coefficients, with Fieller's limits if there is a reference, or NaN if
            those are unbounded. ``"ratio"`` is another name for it.
        alpha, time, tau
            As for `summary`.
        corrected : bool, default True
            Correct the effects in time units for the model's error, so that they hold where the
            model is wrong. False gives the model's own.

        Returns
        -------
        DataFrame
            The ``estimate``, ``se``, ``ci_lower``, ``ci_upper`` and ``pvalue``. For effects,
            ``attrs`` has the ``time``, the ``tau``, the ``changes`` in words, and whether they
            could be ``corrected``.

        Warns
        -----
        WeakReferenceWarning
            For ratios whose standard errors do not hold.
        IdentificationWarning
            If one of Cox's coefficients is infinite.

        Examples
        --------
        >>> import mrlreg
        >>> colon = mrlreg.datasets.load("colon")
        >>> formula = "Surv(time, status) ~ rx + node4 + age"
        >>> result = mrlreg.MRLRegression.from_formula(formula, colon).fit()
        >>> result.summary_frame(tau=1825)[["estimate", "ci_lower", "ci_upper"]].round()
                       estimate  ci_lower  ci_upper
        rx[T.Lev]         -10.0     -98.0      79.0
        rx[T.Lev+5FU]     105.0      17.0     193.0
        node4            -429.0    -517.0    -341.0
        age: 53 to 69     -53.0    -116.0      11.0
        """
        if (scale := read_scale(scale, time, tau)) == "time":
            return self._report_effects(time, tau, None, corrected)._numbers(alpha)
        frame = self._coefficient_frame(scale, significance_level(alpha))[COLUMNS]
        self._warn_of_scale(scale)
        return frame

    def _mean_table(self, alpha: float, time: Any, tau: Any, cause: Any = None) -> pd.DataFrame:
        """Return the remaining life of all subjects, at each landmark, or in the first strata."""
        strata = self.strata and self.strata[:_MOST_ROWS]
        start, horizon = self._report_span(time, tau)
        asked: dict[str, Any] = {"times": start, "tau": horizon, "stratum": strata}
        labels, span = strata or ["all subjects"], span_in_words(self._dataset, start, horizon)
        if self.landmarks and tau is None and is_default_time(time):
            asked, labels = {"times": self.landmarks}, [f"at {mark:g}" for mark in self.landmarks]
            span = "in the next window"
        with noting_warnings(hold=ExtrapolationWarning):
            index = np.zeros((len(strata or [0]), 0))
            prediction = self.get_prediction(index=index, cause=cause, **asked)
        outcome = outcome_of(self._dataset, prediction.cause)
        heading = " ".join(outcome.split()[:2])
        table = mean_table(labels, prediction.summary_frame(alpha), alpha, heading)
        return captioned(table, f"{sentence_case(outcome)} {span}")

    def _mean_tables(self, alpha: float, time: Any, tau: Any) -> Description:
        return Description("", {}, [self._mean_table(alpha, time, tau)], [])

    def _effect_tables(self, alpha: float, time: Any, tau: Any) -> Description:
        effects = self._report_effects(time, tau)
        if not len(effects.margeff):
            return Description("", {}, [], [])
        table = effects_table(effects, self._dataset, alpha)
        return Description("", {}, [table], [effect_note(effects.cause)])

    def _in_time_units(self, alpha: float, time: Any, tau: Any) -> Description:
        """Return the effects, or with no covariates the remaining life itself."""
        if not self._dataset.coding.names:
            return self._mean_tables(alpha, time, tau)
        is_default = tau is None and self._follow_up.means_start(time)
        if is_default and len(self.strata or ()) > _MOST_STRATA:
            note = (
                "With so many strata, effects in time units are slow to compute. Call "
                "summary_frame() for them."
            )
            return Description("", {}, [], [note])
        try:
            return self._effect_tables(alpha, time, tau)
        except InputError as error:
            if not is_default:
                raise
            return Description("", {}, [], [f"There are no effects in time units. {error}"])

    def _facts(self, horizon: float) -> dict[str, str]:
        dataset, counts = self._dataset, self._dataset.sample_summary
        facts = {
            "Rows" if dataset.n_continued else "Subjects": f"{self.nobs}",
            "Events": f"{self.n_events}",
            _dropped_label(dataset): f"{self.n_dropped}",
        }
        if self._n_set_aside:
            facts["Rows set aside"] = f"{self._n_set_aside}"
        if dataset.n_continued and self.nobs - dataset.n_continued == counts.n_clusters:
            facts = {"Subjects": f"{counts.n_clusters}"} | facts
        if self.strata:
            facts["Strata"] = f"{len(self.strata)}"
        if counts.n_delayed and not dataset.n_continued:
            facts["Delayed entries"] = f"{counts.n_delayed}"
        if counts.n_clusters:
            facts["Clusters"] = f"{counts.n_clusters}"
        if dataset.landmarks is not None:
            facts["Window"] = time_in_words(dataset.landmarks.window, dataset.unit)
        else:
            facts["Horizon (tau)"] = time_in_words(horizon, dataset.unit)
            if horizon != self.tau:
                facts["End of follow-up"] = time_in_words(self.tau, dataset.unit)
        facts["Converged"] = "yes" if self.converged else "NO"
        facts["Covariance"] = self.cov_type + (
            f" ({self.cov_kwds['n_boot']})" if self.cov_kwds else ""
        )
        return facts

    @checks_options
    def summary(
        self,
        alpha: float = 0.05,
        title: str | None = None,
        *,
        scale: str | None = None,
        time: Any = DEFAULT_TIME,
        tau: Any = None,
        details: bool = False,
    ) -> Summary:
        """Report each variable's effect on remaining life, the coefficients, and the checks.

        A fit that has not converged shows no estimates.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.
        title : str, optional
            Replaces the heading.
        scale : {"params", "hazard", "time", "ratio"}, optional
            That of the coefficients; see `summary_frame`. By default they are the paper's ratios,
            with Cox's hazard ratios beside them: ``params`` if the reference was named or is
            strong, and else ratios to the strongest column. ``"time"`` shows only the effects.
        time : float, default 0
            The time survived. With delayed entry the default is the lower quartile of the entry
            times, and for `LandmarkMRL` the first landmark.
        tau : float, optional
            The horizon of the effects. By default it is the last time to which a fifth of the
            subjects would be followed, unless the model has a horizon or a window of its own.
        details : bool, default False
            Add the bandwidths and the weight.

        Returns
        -------
        Summary
            Prints as text, shows as HTML in a notebook, and has ``as_markdown()`` and
            ``as_latex()``.

        Notes
        -----
        Where the formula would code both quartiles alike, values further out are compared. With
        over 60 strata, the effects are shown only if you pass ``tau``. They cannot be corrected
        with under three subjects for each column, and their heading then says that they rest on the
        model.

        Cox's model has the fit's strata, entry times and weights. A coefficient that no event
        bounds is infinite, with a warning. A penalised fit shows the unpenalised Cox model.

        Examples
        --------
        >>> import mrlreg
        >>> colon = mrlreg.datasets.load("colon")
        >>> formula = "Surv(time, status) ~ rx + node4 + age"
        >>> result = mrlreg.MRLRegression.from_formula(formula, colon).fit()
        >>> summary = result.summary(tau=1825)
        >>> summary.facts["Events"]
        '452'
        >>> latex = summary.as_latex()
        """
        dataset, alpha = self._dataset, significance_level(alpha)
        scale = None if scale is None else read_scale(scale)
        if scale == "time":
            own = self._describe(alpha, None)._replace(tables=[], notes=[])
        else:
            own = self._describe(alpha, scale)
        parts = [own._replace(tables=[], notes=[])]
        if self.converged:
            with noting_warnings(hold=SPAN_WARNINGS):
                parts = [self._in_time_units(alpha, time, tau), own]
        if details:
            parts.append(self._details())
        start, horizon = self._report_span(time, tau)
        facts = self._facts(horizon)
        tables = [table for part in parts for table in part.tables]
        if dataset.landmarks is not None:
            tables.append(_risk_table(dataset.landmarks))
        cautions = [text for text, _ in span_warnings(dataset, start, horizon)]
        notes = [f"Warning: {text}" for text in (*self.warnings, *cautions)]
        notes += [note for part in parts for note in part.notes]
        return Summary(
            title or own.title,
            dataset.shown_formula,
            facts | {label: fact for part in parts for label, fact in part.facts.items()},
            tables,
            notes + self._data_notes(),
        )

    def _data_notes(self) -> list[str]:
        notes = data_notes(self._dataset)
        if count := self._fitted.get("in_tails"):
            notes.append(
                f"Rows far out in a long tail: {count}. They are used for the curve, the effects "
                "and Cox's model, but not for estimating the index. Consider taking the "
                "logarithm of the skewed variable."
            )
        if 0 < self._failed_bootstraps <= _MAX_FAILED_FRACTION:
            notes.append(f"Bootstrap fits that did not converge: {self.cov_kwds['n_failed']}.")
        if self.n_events < _EVENTS_PER_COEFFICIENT * self.df_model:
            notes.append(
                f"There are fewer than {_EVENTS_PER_COEFFICIENT} events for each coefficient, so "
                "intervals are rough."
            )
        return notes
