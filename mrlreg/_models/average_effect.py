"""The life that a treatment adds, on average over the sample."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._caller import warn
from .._core.arrays import Array
from .._core.effects.augmented import ArmMean
from .._core.effects.outcome import FEWEST_EVENTS, OutcomeModel, deal_folds
from .._core.effects.weights import Propensity, StayingOn
from .._core.risk_sets.sample import Sample
from .._input.arms import Arms, read_arms
from .._input.newdata import read_time_grid
from .._input.options import checks_options
from .._input.rank import is_continuous
from .._input.reading import RowOptions
from .._parallel import progress_bar
from .._results.average_effect import AverageEffect
from .._results.overlap import arm_cautions
from ..exceptions import InputError

# With fewer events than this for each column, a ridge predicts better than a free index.
_EVENTS_PER_COLUMN = 8


def _outcome_model(sample: Sample, in_arm: Array, all_discrete: bool) -> OutcomeModel:
    events, p = int((in_arm & sample.event).sum()), sample.exog.shape[1]
    if not p or events < FEWEST_EVENTS:
        return OutcomeModel.NONE
    few = events < max(_EVENTS_PER_COLUMN * p, 2 * FEWEST_EVENTS)
    return OutcomeModel.COX if all_discrete or few else OutcomeModel.INDEX


def _refuse_empty_arm(arms: Arms, times: Array, tau: float) -> None:
    sample = arms.outcome.sample
    if times.max() >= tau:
        raise InputError(f"times must be before the horizon tau = {tau:g}; got {times.max():g}.")
    for arm, level in enumerate(arms.levels):
        followed = np.flatnonzero(sample.in_arm(arm) & (sample.time > times.max()))
        units = sample.count(followed)
        if sample.groups is not None:
            units = np.unique(sample.groups[followed]).size
        if units < 2:
            kind = "subjects" if sample.groups is None else "clusters"
            raise InputError(
                f"Each arm needs two {kind} or more who are followed past time {times.max():g}, "
                f"and that with {arms.name} = {level} has {units}."
            )


@checks_options
def average_effect(
    formula: str,
    data: Any,
    treatment: Any,
    tau: Any = None,
    times: Any = 0,
    *,
    treated: Any = None,
    treatment_model: str | None = None,
    censoring_model: str | None = None,
    subset: Any = None,
    engine: str = "formulaic",
    missing: str = "drop",
    freq_weights: Any = None,
    sample_weights: Any = None,
    groups: Any = None,
    progress: bool = True,
) -> AverageEffect:
    """Estimate the life that a treatment adds up to a horizon, on average over the sample.

    Parameters
    ----------
    formula : str
        ``Surv(time, event)``, then ``~`` and the covariates from before treatment, without the
        treatment itself. ``~ 1`` compares the two Kaplan-Meier means.
    data : DataFrame or dict
        As for `MRLRegression.from_formula`.
    treatment : str or array_like
        The column that tells the two arms apart. It must be known at time 0.
    tau : float, optional
        The horizon, which is best fixed before seeing the data. By default it is the last time to
        which a fifth of each arm would be followed.
    times : float or array_like, default 0
        Times survived. From 0 the means are restricted mean survival times.
    treated : optional
        The treatment's value in the treated arm. By default the second level: True, the larger
        number, or the later text.
    treatment_model, censoring_model : str, optional
        The terms of the logistic model of treatment, and of each arm's Cox model of censoring.
        By default those of the formula; ``"1"`` means none.
    subset, engine, missing, freq_weights, sample_weights, groups
        As for `MRLRegression.from_formula`.
    progress : bool, default True
        Show progress once the work has taken two seconds.

    Returns
    -------
    AverageEffect
        Its ``summary()`` states the assumptions, and ``plots.plot_average_effect`` draws it.

    Warns
    -----
    OverlapWarning
        If some subjects have next to no counterpart in the other arm. They are kept.
    FollowUpWarning
        If few subjects, or none of some kind, are followed to the horizon.

    Notes
    -----
    For arm a, with the expectations over the covariates of all subjects, the mean is

        E[integral of S_a(s | X) from t to tau] / E[S_a(t | X)]

    It is consistent if the index model of each arm's outcome is right, or if the models of
    treatment and of censoring both are.

    Examples
    --------
    >>> import mrlreg
    >>> data = mrlreg.datasets.load("veteran")
    >>> effect = mrlreg.average_effect("Surv(time, status) ~ karno + age", data, "trt", tau=365)
    >>> list(effect.summary_frame()["estimand"])
    ['control', 'treated', 'difference', 'ratio']
    """
    if treatment is None:
        raise InputError("average_effect needs treatment=, the column that tells the arms apart.")
    rows = RowOptions(missing, freq_weights, sample_weights, groups, None, treatment)
    others = {"treatment_model": treatment_model, "censoring_model": censoring_model}
    arms = read_arms(formula, others, data, subset, engine, rows, treated, tau)
    sample, period = arms.outcome.sample, arms.outcome.period
    grid = read_time_grid(arms.outcome, times)
    assert period is not None and sample.censoring_strata is not None
    _refuse_empty_arm(arms, grid, period.tau)
    propensity = Propensity(arms.treatment.sample, sample.censoring_strata)
    fold = deal_folds(sample, sample.censoring_strata)
    all_discrete = not any(map(is_continuous, sample.exog.T))
    estimates, models, cautions = [], [], []
    with progress_bar("Fitting", "folds", progress) as bar:
        for arm in (0, 1):
            in_arm = sample.in_arm(arm)
            staying = StayingOn(arms.censoring.sample.take(np.flatnonzero(in_arm)))
            models.append(_outcome_model(sample, in_arm, all_discrete))
            mean = ArmMean(sample, arm, models[-1], propensity, staying)
            estimates.append(mean.estimate(fold, grid, bar.update))
            cautions += arm_cautions(arms, arm, propensity, staying)
    for caution in cautions:
        warn(*caution)
    means, influence = zip(*estimates, strict=True)
    units = np.array([sample.by_unit(terms) for terms in influence])
    return AverageEffect(
        arms,
        grid,
        np.column_stack(means),
        np.einsum("ait,bit->tab", units, units),
        propensity.chance(1),
        models,
        all_discrete,
        [*arms.outcome.warnings, *(text for text, _ in cautions)],
    )
