"""What a summary says of an average effect: its models, assumptions and overlap."""

from __future__ import annotations

import numpy as np

from ..._core import tuning
from ..._core.arrays import Array
from ..._core.data.sample import Sample
from ..._core.effects.outcome import Cohort, OutcomeModel
from ..._core.effects.weights import CensoringModel, Propensity
from ..._input.design_checks import is_continuous
from ..._input.designs.arms import Arms
from ...exceptions import FollowUpWarning, IdentificationWarning, OverlapWarning
from ..contract import FitWarning
from ..summary_methods import data_notes

# A chance under this proportion of the usual one is next to none. More subjects than the second
# proportion with such a chance decide the answer by extrapolation.
_SLIGHT, _MANY = 0.05, 0.02
# Subjects past an arm's range count if they are this proportion, and if this many of the arm would
# have been expected among them.
_OUTSIDE_FRACTION, _EXPECTED_THERE = 0.05, 10
_REMEDY = (
    "For them the outcome model extrapolates, and the interval does not show it. Use subset= to "
    "keep those who could have had any of the treatments."
)


def _outside_range(sample: Sample, names: list[str], arm: int) -> tuple[float, str]:
    """Return the largest proportion past the arm's range in a column, and where they are."""
    in_arm, found = sample.in_arm(arm), [(0.0, "")]
    for name, values in zip(names, sample.exog.T, strict=True):
        low, high = values[in_arm].min(), values[in_arm].max()
        for beyond, side in (
            (values < low, f"below {low:.4g}"),
            (values > high, f"above {high:.4g}"),
        ):
            found.append((float(np.average(beyond, weights=sample.weight)), f"{name!r} {side}"))
    part, where = max(found)
    return part * (part * sample.count(in_arm) >= _EXPECTED_THERE), where


def _slight_fraction(relative_probability: Array, weight: Array) -> float:
    return float(np.average(relative_probability < _SLIGHT, weights=weight))


def arm_warnings(
    arms: Arms,
    cohort: Cohort,
    subgroup: int,
    arm: int,
    propensity: Propensity,
    censoring: CensoringModel,
) -> list[FitWarning]:
    """Flag subjects whom an arm has no counterpart of, or none followed to the horizon."""
    sample, name, found = cohort.outcome, arms.describe(arm, subgroup), []
    in_arm = sample.in_arm(arm)
    part, where = max(
        _outside_range(cohort.outcome, arms.outcome.coding.names, arm),
        _outside_range(cohort.treatment, arms.treatment.coding.names, arm),
    )
    usual = np.average(in_arm, weights=sample.weight)
    if part >= _OUTSIDE_FRACTION:
        text = (
            f"Poor overlap: {part:.0%} of the subjects have {where}, and none of them has {name}."
        )
        found.append(FitWarning(f"{text} {_REMEDY}", OverlapWarning))
    elif (part := _slight_fraction(propensity.score(arm) / usual, sample.weight)) >= _MANY:
        text = (
            f"Poor overlap: {part:.0%} of the subjects have a chance under {_SLIGHT * usual:.2g} "
            f"of {name}."
        )
        found.append(FitWarning(f"{text} {_REMEDY}", OverlapWarning))
    if (part := _slight_fraction(censoring.relative_probability, sample.weight[in_arm])) >= _MANY:
        text = (
            f"Of those with {name}, {part:.0%} have next to no chance of being followed to the "
            "horizon, given their covariates, so their later life is extrapolated. Choose an "
            "earlier tau."
        )
        found.append(FitWarning(text, FollowUpWarning))
    if (events := sample.count(in_arm & sample.counted)) < tuning.OUTCOME_EVENTS // 2:
        text = (
            f"The events with {name} number {events}, which is too few to trust the estimate. "
            "Rely on its interval."
        )
        found.append(FitWarning(text, IdentificationWarning))
    return found


def _model_notes(arms: Arms, models: list[str]) -> list[str]:
    outcome, treatment, censoring = (
        " + ".join(each.coding.terms) for each in (arms.outcome, arms.treatment, arms.censoring)
    )
    if not (outcome or treatment or censoring):
        method = "Kaplan-Meier" if arms.outcome.lost_to is None else "Aalen-Johansen"
        return [
            f"With no covariates these are the {method} means. They show an effect only if "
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
    if OutcomeModel.INDEX.value in models:
        notes.append("The index model is MRLRegression's default fit, made in each arm.")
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
