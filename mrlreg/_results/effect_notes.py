"""The models and assumptions behind an average effect, in words."""

from __future__ import annotations

from .._core.effects.outcome import OutcomeModel
from .._input.arms import Arms
from .._input.rank import is_continuous
from .summary_methods import data_notes


def _model_notes(arms: Arms, models: list[str]) -> list[str]:
    outcome, treatment, censoring = (
        " + ".join(each.coding.terms) for each in (arms.outcome, arms.treatment, arms.censoring)
    )
    if not (outcome or treatment or censoring):
        return [
            "With no covariates these are the Kaplan-Meier means. They show an effect only if "
            "treatment was randomised, and censoring is independent of survival in each arm."
        ]
    notes = [
        "It is causal only if no confounder is left out, anybody could have had any arm, and "
        "censoring depends on the covariates alone.",
        "It is doubly robust: either the outcome model, or those of treatment and censoring, must "
        "be right.",
    ]
    if not outcome == treatment == censoring:
        treatment = f"logistic in {treatment}" if treatment else "the same chance for all"
        censoring = f"Cox in {censoring}" if censoring else "Kaplan-Meier"
        notes.append(f"Treatment model: {treatment}. Censoring model, in each arm: {censoring}.")
    if outcome and (simpler := set(models) - {OutcomeModel.INDEX.value}):
        all_discrete = not any(map(is_continuous, arms.outcome.sample.exog.T))
        reason = "All covariates are discrete" if all_discrete else "Events are few"
        notes.append(
            f"{reason}, so a simpler outcome model stands in for the index model: "
            f"{' and '.join(sorted(simpler))}."
        )
    return notes


def effect_notes(arms: Arms, models: list[str]) -> list[str]:
    """Return the notes of a summary, given each arm's outcome model."""
    return _model_notes(arms, models) + data_notes(arms.outcome, unless="censoring_strata")
