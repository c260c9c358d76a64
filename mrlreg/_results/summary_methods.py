"""The summary of a fit, and the warnings that it repeats."""

from __future__ import annotations

import pandas as pd

from .._caller import warn
from .._input.dataset import Dataset
from .._input.landmarks import Landmarks
from .._input.options import checks_options, significance_level
from .._tables.summary import Summary
from ..exceptions import ConvergenceWarning
from .cautions import near_copy_cautions, too_few_events
from .contract import Caution, FittedModel
from .kept import kept

# A bootstrap with more failures than this share no longer describes the estimator.
_MAX_FAILED_SHARE = 0.1
# The usual rules of thumb, below which the summary adds a note.
_EVENTS_PER_COEFFICIENT, _FEW_CLUSTERS = 10, 30
_ROLES = {
    "freq_weights": "Frequency weights",
    "sample_weights": "Sampling weights",
    "groups": "Errors clustered by",
    "censoring_strata": "Censoring is estimated apart in the strata of",
    "id": "Subjects, who count once however many landmarks they reach, are told by",
}


def _risk_table(landmarks: Landmarks) -> pd.DataFrame:
    table = landmarks.table().rename(columns={"at_risk": "at risk", "events": "events in window"})
    table.index = pd.Index([f"landmark {time:g}" for time in table.index])
    return table.drop(columns=[] if any(landmarks.incomplete) else "incomplete").astype(str)


def _dropped_label(dataset: Dataset) -> str:
    return "Subjects left out" if dataset.landmarks else "Rows dropped"


def data_notes(dataset: Dataset, unless: str = "") -> list[str]:
    """Say how the rows were read; ``unless`` is a role to be silent on."""
    notes = []
    if dataset.dropped:
        reasons = "; ".join(f"{count} with {reason}" for reason, count in dataset.dropped.items())
        notes.append(f"{_dropped_label(dataset)}: {reasons}.")
    if dataset.in_days:
        notes.append("Times were given as durations and are read as days.")
    given = dataset.design_options.items()
    notes += [f"{_ROLES[role]}: {name}." for role, name in given if role != unless]
    if dataset.strata:
        notes.append(f"Each stratum of {dataset.strata.name} has a curve of its own.")
    if dataset.n_continued:
        notes.append("The rows are pieces of follow-up, several to a subject.")
    if 0 < dataset.outline.n_clusters < _FEW_CLUSTERS:
        notes.append(
            f"With fewer than {_FEW_CLUSTERS} clusters, clustered intervals tend to be too narrow."
        )
    return notes


class SummaryMethods(FittedModel):
    """The report that every family shares."""

    def _cautions(self) -> list[Caution]:
        """Return the reasons to distrust this fit."""
        cautions: list[Caution] = []
        if not self.converged:
            text = (
                "The fit did not converge, so its estimates are not reliable. Try a larger "
                "maxiter, fewer terms or indices, or merging levels that have few events."
            )
            cautions.append(Caution(text, ConvergenceWarning))
        if self.cov_kwds.get("n_failed", 0) > _MAX_FAILED_SHARE * self.cov_kwds.get("n_boot", 0):
            text = (
                f"{self.cov_kwds['n_failed']} of {self.cov_kwds['n_boot']} bootstrap fits did not "
                "converge; they count where they stopped. Try fewer terms."
            )
            cautions.append(Caution(text, ConvergenceWarning))
        if len(self.params) and self._has_inference:
            cautions += too_few_events(self._dataset)
            cautions += near_copy_cautions(self._dataset, self._rows.whitening)
        return cautions + self._own_cautions()

    @kept("warnings")
    def _warning_texts(self) -> list[str]:
        return [*self._model_warnings(), *(text for text, _ in self._cautions())]

    @property
    def warnings(self) -> list[str]:
        """The text of every warning from reading the data and from the fit."""
        return list(self._warning_texts)

    def _warn(self) -> None:
        for text, category in self._cautions():
            warn(text, category)

    @checks_options
    def summary(self, alpha: float = 0.05, title: str | None = None) -> Summary:
        """Summarise the fit.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.
        title : str, optional
            Replaces the heading.

        Returns
        -------
        Summary
            Prints as text, shows as HTML in a notebook, and has ``as_latex()``.
        """
        dataset, outline = self._dataset, self._dataset.outline
        own = self._describe(significance_level(alpha))
        facts = {
            "Rows" if dataset.n_continued else "Subjects": f"{self.nobs}",
            "Events": f"{self.n_events}",
            _dropped_label(dataset): f"{self.n_dropped}",
        }
        if dataset.n_continued and self.nobs - dataset.n_continued == outline.n_clusters:
            facts = {"Subjects": f"{outline.n_clusters}"} | facts
        if self.strata:
            facts["Strata"] = f"{len(self.strata)}"
        if outline.n_delayed and not dataset.n_continued:
            facts["Delayed entries"] = f"{outline.n_delayed}"
        if outline.n_clusters:
            facts["Clusters"] = f"{outline.n_clusters}"
        unit, tables = " days" * dataset.in_days, own.tables
        if dataset.landmarks is None:
            facts["Horizon (tau)"] = f"{self.tau:.6g}{unit}"
        else:
            facts["Window"] = f"{dataset.landmarks.window:.6g}{unit}"
            tables = [*tables, _risk_table(dataset.landmarks)]
        facts["Converged"] = "yes" if self.converged else "NO"
        facts["Covariance"] = self.cov_type + (
            f" ({self.cov_kwds['n_boot']})" if self.cov_kwds else ""
        )
        cautions = [f"Warning: {text}" for text in self.warnings]
        formula = (
            dataset.formula or f"{dataset.response_name} ~ {' + '.join(dataset.coding.terms) or 1}"
        )
        return Summary(
            title or own.title,
            formula,
            facts | own.facts,
            tables,
            cautions + own.notes + self._data_notes(),
        )

    def _data_notes(self) -> list[str]:
        notes = data_notes(self._dataset)
        if self._n_set_aside:
            notes.insert(
                0, f"Rows set aside for a wildly outlying covariate value: {self._n_set_aside}."
            )
        if self.n_events < _EVENTS_PER_COEFFICIENT * self.df_model:
            notes.append(
                f"There are fewer than {_EVENTS_PER_COEFFICIENT} events for each coefficient, so "
                "intervals are rough."
            )
        return notes
