"""The life that a treatment adds, on average over the sample."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from .._caller import warn
from .._core import tuning
from .._core.arrays import Array
from .._core.data.sample import Sample
from .._core.effects.aipw import AIPWMean
from .._core.effects.outcome import Cohort, OutcomeModel, assign_folds
from .._core.effects.weights import CensoringModel, Propensity
from .._input.design_checks import is_continuous
from .._input.designs.arms import Arms, read_arms
from .._input.designs.causes import CauseOptions
from .._input.newdata import read_time_grid
from .._input.options import checks_options
from .._input.reading import RowOptions
from .._parallel import progress_bar
from .._results.contract import FitWarning
from .._results.families.average_effect import AverageEffect, EffectRecord
from .._results.families.effect_notes import arm_warnings, effect_notes
from ..exceptions import InputError

# With fewer events than this for each column, a ridge predicts better than a free index.
_EVENTS_PER_COLUMN = 8
# Each row has several numbers for each time, so times are taken in blocks.
_TIMES_AT_ONCE = 32
_COUNTS = ("subjects", "events", "effective", "outcome_model")


class _Subgroup(NamedTuple):
    """The fitted models within one subgroup.

    ``rows`` are positions in the whole sample, and repeat where copies fall in several folds.
    ``counts`` has `_COUNTS` for each arm.
    """

    rows: Array
    sample: Sample
    arms: list[AIPWMean]
    chances: Array
    counts: list[tuple[int, int, int, str]]
    cautions: list[FitWarning]

    def estimate(self, times: Array) -> tuple[Array, Array]:
        """Return times x arms of means, and rows x times x arms of their influence."""
        means, influence = zip(*(arm.estimate(times) for arm in self.arms), strict=True)
        return np.stack(means, axis=-1), np.stack(influence, axis=-1)


def _outcome_model(sample: Sample, in_arm: Array) -> OutcomeModel:
    events = sample.count(in_arm & sample.counted)
    p = int(np.ptp(sample.exog, axis=0).astype(bool).sum())
    if not p or events < tuning.OUTCOME_EVENTS:
        return OutcomeModel.NONE
    few = events < max(_EVENTS_PER_COLUMN * p, 2 * tuning.OUTCOME_EVENTS)
    all_discrete = not any(map(is_continuous, sample.exog.T))
    return OutcomeModel.COX if all_discrete or few else OutcomeModel.INDEX


def _refuse_empty_arm(arms: Arms, times: Array, tau: float) -> None:
    sample = arms.outcome.sample
    if times.max() >= tau:
        raise InputError(f"times must be before the horizon tau = {tau:g}; got {times.max():g}.")
    for cell, (subgroup, arm) in enumerate(np.ndindex(len(arms.subgroups), len(arms.levels))):
        followed = np.flatnonzero(sample.in_arm(cell) & (sample.time > times.max()))
        units = sample.count(followed)
        if sample.groups is not None:
            units = np.unique(sample.groups[followed]).size
        if units < 2:
            kind = "subjects" if sample.groups is None else "clusters"
            raise InputError(
                f"Each arm needs two {kind} or more who are followed past time {times.max():g}, "
                f"and that with {arms.describe(arm, subgroup)} has {units}."
            )


def _counts(sample: Sample, in_arm: Array, score: Array) -> tuple[int, int, int]:
    each, frequency = sample.sampling_weight[in_arm] / score[in_arm], sample.frequency[in_arm]
    effective = round(float((frequency @ each) ** 2 / (frequency @ each**2)))
    return sample.count(in_arm), sample.count(in_arm & sample.counted), effective


def _fit(arms: Arms, subgroup: int, tau: float, tick: Callable[[], object]) -> _Subgroup:
    """Fit each arm's models to one subgroup's rows alone."""
    whole = Cohort(arms.outcome.sample, arms.treatment.sample, arms.censoring.sample)
    assert whole.outcome.censoring_strata is not None
    own, arm_of = np.divmod(whole.outcome.censoring_strata.astype(int), len(arms.levels))
    rows = np.flatnonzero(own == subgroup)
    assigned, frequency, fold = assign_folds(whole.take(rows, arm_of[rows]))
    rows = rows[assigned]
    cohort = whole.take(rows, arm_of[rows], frequency)
    sample, propensity = cohort.outcome, Propensity(cohort.treatment, arm_of[rows])
    means, counts, cautions = [], [], []
    for arm in range(len(arms.levels)):
        in_arm = sample.in_arm(arm)
        censoring = CensoringModel(cohort.censoring.take(np.flatnonzero(in_arm)))
        model = _outcome_model(sample, in_arm)
        means.append(AIPWMean(sample, arm, model, propensity, censoring, fold, tick, tau))
        counts.append((*_counts(sample, in_arm, propensity.score(arm)), model.value))
        cautions += arm_warnings(arms, cohort, subgroup, arm, propensity, censoring)
    chances = np.column_stack([propensity.score(arm) for arm in range(len(means))])
    return _Subgroup(rows, sample, means, chances, counts, cautions)


def _covariance(sample: Sample, parts: list[_Subgroup], influences: list[Array]) -> Array:
    """Return that of all the means at one time. Only clusters tie subgroups together."""
    if sample.groups is None:
        units = [part.sample.by_unit(own) for part, own in zip(parts, influences, strict=True)]
        return np.asarray(linalg.block_diag(*(each.T @ each for each in units)))
    rows = np.concatenate([part.rows for part in parts])
    clusters = sample.by_unit(linalg.block_diag(*influences), rows)
    return np.asarray(clusters.T @ clusters)


def _means(sample: Sample, parts: list[_Subgroup], times: Array) -> tuple[Array, Array]:
    """Return times x cells of means, and their covariance at each time."""
    means, covariances = [], []
    for block in np.array_split(times, 1 + len(times) // _TIMES_AT_ONCE):
        values, influences = zip(*(part.estimate(block) for part in parts), strict=True)
        means.append(np.hstack(values))
        covariances += [
            _covariance(sample, parts, [each[:, at] for each in influences])
            for at in range(len(block))
        ]
    return np.vstack(means), np.array(covariances)


def _record(arms: Arms, parts: list[_Subgroup], times: Array, tau: float) -> EffectRecord:
    dataset, sample = arms.outcome, arms.outcome.sample
    chances = np.empty((len(sample), len(arms.levels)))
    for part in parts:
        chances[part.rows] = part.chances
    columns = zip(*(cell for part in parts for cell in part.counts), strict=True)
    counts = dict(zip(_COUNTS, map(list, columns), strict=True))
    cautions = [text for part in parts for text, _ in part.cautions]
    means, covariance = _means(sample, parts, times)
    return EffectRecord(
        formula=dataset.shown_formula,
        treatment=arms.name,
        levels=arms.levels,
        by=arms.by,
        subgroups=arms.subgroups,
        times=times,
        tau=tau,
        in_days=dataset.in_days,
        means=means,
        covariance=covariance,
        counts=counts,
        n_dropped=sum(dataset.dropped.values()),
        n_clusters=dataset.sample_summary.n_clusters,
        notes=effect_notes(arms, counts["outcome_model"]),
        warnings=[*dataset.warnings, *cautions],
        cautions=cautions,
        chances=dataset.unsorted(chances),
        labels=dataset.labels,
        cause=dataset.lost_to,
    )


@checks_options
def average_effect(
    formula: str,
    data: Any,
    treatment: Any,
    tau: Any = None,
    times: Any = 0,
    *,
    control: Any = None,
    treated: Any = None,
    by: Any = None,
    treatment_model: str | None = None,
    censoring_model: str | None = None,
    subset: Any = None,
    engine: str = "formulaic",
    missing: str = "drop",
    freq_weights: Any = None,
    sample_weights: Any = None,
    groups: Any = None,
    progress: bool = True,
    cause: Any = None,
    censored: Any = 0,
) -> AverageEffect:
    """Estimate the life that a treatment adds up to a horizon, on average over the sample.

    Parameters
    ----------
    formula : str
        ``Surv(time, event)``, then ``~`` and the covariates from before treatment, without the
        treatment itself. ``~ 1`` compares the Kaplan-Meier means.
    data : DataFrame or dict
        As for `MRLRegression.from_formula`.
    treatment : str or array_like
        The column that tells the arms apart. It must be known at time 0.
    tau : float, optional
        The horizon, which is best fixed before seeing the data. By default it is the last time to
        which a fifth of each arm would be followed.
    times : float or array_like, default 0
        Times survived. From 0 the means are restricted mean survival times.
    control, treated : optional
        The treatment's value in the arm with which the others are compared or, with two arms, in
        the other one. By default the control is the first level.
    by : str or array_like, optional
        A column of subgroups, known at time 0. Each is analysed on its own, up to one horizon.
    treatment_model, censoring_model : str, optional
        The terms of the multinomial logistic model of treatment, and of each arm's Cox model of
        censoring. By default those of the formula; ``"1"`` means none.
    subset, engine, missing, freq_weights, sample_weights, groups
        As for `MRLRegression.from_formula`.
    progress : bool, default True
        Show progress once the work has taken two seconds.
    cause : optional
        For a status with competing causes: compare the time lost to this one, in place of life.
    censored : value or list, default 0
        The value or values of such a status that are no event.

    Returns
    -------
    AverageEffect
        Its ``summary()`` states the assumptions, and ``plots.plot_average_effect`` draws it.

    Warns
    -----
    DataWarning
        If the control is a guess. It is none where the first level is 0, False or a word such as
        "placebo", or where you have put the categories in order.
    OverlapWarning
        If some subjects have next to no counterpart in another arm. They are kept.
    FollowUpWarning
        If few subjects, or none of some kind, are followed to the horizon.

    Notes
    -----
    For arm a, with the expectations over the covariates of all subjects, the mean is

        E[integral of S_a(s | X) from t to tau] / E[S_a(t | X)]

    It is consistent if the index model of each arm's outcome is right, or if the models of
    treatment and of censoring both are.

    References
    ----------
    Robins JM, Rotnitzky A (1992). Recovery of information and adjustment for dependent censoring
    using surrogate markers. In Jewell NP, Dietz K, Farewell VT (eds), AIDS Epidemiology:
    Methodological Issues, 297-331. Boston: Birkhäuser.

    Bang H, Robins JM (2005). Doubly robust estimation in missing data and causal inference models.
    Biometrics 61(4), 962-973.

    Ozenne BMH, Scheike TH, Staerk L, Gerds TA (2020). On the estimation of average treatment
    effects with right-censored time to event outcome and competing risks. Biometrical Journal
    62(3), 751-763.

    Examples
    --------
    >>> import mrlreg
    >>> data = mrlreg.datasets.load("veteran")
    >>> formula = "Surv(time, status) ~ karno + age"
    >>> effect = mrlreg.average_effect(formula, data, "trt", tau=365, control=1)
    >>> list(effect.summary_frame()["estimand"])
    ['control', 'treated', 'difference', 'ratio']
    """
    if treatment is None:
        raise InputError("average_effect needs treatment=, the column that tells the arms apart.")
    causes = CauseOptions.unless_plain(censored, cause)
    rows = RowOptions(missing, freq_weights, sample_weights, groups, None, treatment, by, causes)
    others = {"treatment_model": treatment_model, "censoring_model": censoring_model}
    arms = read_arms(formula, others, data, subset, engine, rows, (control, treated), tau)
    grid, period = read_time_grid(arms.outcome, times), arms.outcome.period
    assert period is not None
    _refuse_empty_arm(arms, grid, period.tau)
    with progress_bar("Fitting", "folds", progress) as bar:
        parts = [_fit(arms, k, period.tau, bar.update) for k in range(len(arms.subgroups))]
    for part in parts:
        for warning in part.cautions:
            warn(*warning)
    return AverageEffect(_record(arms, parts, grid, period.tau))
