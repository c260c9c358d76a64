"""The life that a treatment adds, on average over the sample."""

from __future__ import annotations

from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from .._caller import noting_warnings, warn
from .._core import tuning
from .._core.arrays import Array
from .._core.data.sample import Sample
from .._core.effects.aipw import AIPWMean
from .._core.effects.outcome import Cohort, OutcomeModel, assign_folds
from .._core.effects.weights import CensoringModel, Propensity
from .._input.dataset import Dataset
from .._input.design_checks import is_continuous
from .._input.designs.arms import Arms, read_arms
from .._input.designs.causes import CauseOptions
from .._input.designs.period import read_horizons
from .._input.newdata import read_time_grid
from .._input.options import checks_options, choice
from .._input.reading import RowOptions, names_columns
from .._input.tables import as_table
from .._parallel import progress_bar
from .._results.contract import FitWarning
from .._results.families.average_effect import AverageEffect
from .._results.trials.effect_notes import arm_warnings, effect_notes
from .._results.trials.effect_record import EffectRecord, side_by_side
from ..exceptions import InputError

# With fewer events than this for each column, a ridge predicts better than a free index.
_EVENTS_PER_COLUMN = 8
# Each row has several numbers for each time and horizon, so times are taken in blocks.
_QUESTIONS_AT_ONCE = 32
# A band costs the square of its horizons, and this many trace any curve.
_MOST_HORIZONS = 200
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

    def estimate(self, which: str, times: Array, horizons: Array) -> tuple[Array, Array]:
        """Return times x horizons x arms of means, and their influence with the rows first."""
        each = (arm.estimate(which, times, horizons) for arm in self.arms)
        means, influence = zip(*each, strict=True)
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


def _fit(arms: Arms, subgroup: int, horizons: Array, tick: Callable[[], object]) -> _Subgroup:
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
        censoring = CensoringModel(cohort.censoring.take(np.flatnonzero(in_arm)), horizons)
        model = _outcome_model(sample, in_arm)
        means.append(AIPWMean(sample, arm, model, propensity, censoring, fold, tick))
        counts.append((*_counts(sample, in_arm, propensity.score(arm)), model.value))
        cautions += arm_warnings(arms, cohort, subgroup, arm, propensity, censoring)
    chances = np.column_stack([propensity.score(arm) for arm in range(len(means))])
    return _Subgroup(rows, sample, means, chances, counts, cautions)


def _covariances(
    sample: Sample, parts: list[_Subgroup], influences: list[Array]
) -> tuple[Array, Array]:
    """Return that of all the means at each horizon, and of each subgroup's over the horizons.

    The influences are those of one time. Only clusters tie subgroups together.
    """
    flat = [each.reshape(len(each), -1) for each in influences]
    if sample.groups is None:
        units = [part.sample.by_unit(own) for part, own in zip(parts, flat, strict=True)]
    else:
        units = [sample.by_unit(own, part.rows) for part, own in zip(parts, flat, strict=True)]
    at_horizons = []
    for own in zip(*(np.hsplit(each, influences[0].shape[1]) for each in units), strict=True):
        if sample.groups is None:
            at_horizons.append(linalg.block_diag(*(each.T @ each for each in own)))
        else:
            at_horizons.append(np.hstack(own).T @ np.hstack(own))
    return np.array(at_horizons), np.array([each.T @ each for each in units])


def _means(
    sample: Sample, parts: list[_Subgroup], which: str, times: Array, horizons: Array
) -> dict[str, Array]:
    """Return the arrays of an `EffectRecord`."""
    means, covariances = [], []
    blocks = min(len(times), 1 + len(times) * len(horizons) // _QUESTIONS_AT_ONCE)
    for block in np.array_split(times, blocks):
        values, influences = zip(*(x.estimate(which, block, horizons) for x in parts), strict=True)
        means.append(np.concatenate(values, axis=-1).reshape(len(block) * len(horizons), -1))
        covariances += [
            _covariances(sample, parts, [each[:, at] for each in influences])
            for at in range(len(block))
        ]
    at_horizons, over_horizons = zip(*covariances, strict=True)
    support = [
        [arm.support(which, time, tau) for part in parts for arm in part.arms]
        for time, tau in product(times, horizons)
    ]
    return {
        "means": np.vstack(means),
        "covariance": np.vstack(at_horizons),
        "over_horizons": np.array(over_horizons),
        "support": np.array(support),
    }


def _horizons(dataset: Dataset, tau: Any) -> Array:
    """Return the horizons. The data were censored at the last."""
    assert dataset.period is not None
    if not np.ndim(tau):
        return np.array([dataset.period.tau])
    horizons = read_horizons(tau, dataset.in_days, dataset.sample.time)
    if len(horizons) > _MOST_HORIZONS:
        raise InputError(f"tau has {len(horizons)} horizons, and the limit is {_MOST_HORIZONS}.")
    return np.unique(np.append(np.minimum(horizons[:-1], dataset.period.tau), dataset.period.tau))


def _record(
    arms: Arms, which: str, times: Any, tau: Any, tick: Callable[[], object]
) -> EffectRecord:
    """Fit the models of each subgroup, and answer at each time and horizon."""
    dataset, sample = arms.outcome, arms.outcome.sample
    grid, horizons = read_time_grid(dataset, times), _horizons(dataset, tau)
    _refuse_empty_arm(arms, grid, horizons[0])
    parts = [_fit(arms, k, horizons, tick) for k in range(len(arms.subgroups))]
    chances = np.empty((len(sample), len(arms.levels)))
    for part in parts:
        chances[part.rows] = part.chances
        for warning in part.cautions:
            warn(*warning)
    columns = zip(*(cell for part in parts for cell in part.counts), strict=True)
    counts = dict(zip(_COUNTS, map(list, columns), strict=True))
    cautions = [text for part in parts for text, _ in part.cautions]
    arrays: dict[str, Any] = _means(sample, parts, which, grid, horizons)
    return EffectRecord(
        formula=dataset.shown_formula,
        treatment=arms.name,
        levels=arms.levels,
        by=arms.by,
        subgroups=arms.subgroups,
        times=grid,
        tau=float(horizons[-1]),
        unit=dataset.unit,
        counts=counts,
        n_dropped=sum(dataset.dropped.values()),
        n_clusters=dataset.sample_summary.n_clusters,
        notes=effect_notes(arms, counts["outcome_model"]),
        warnings=[*dataset.warnings, *cautions],
        cautions=cautions,
        chances=dataset.unsorted(chances),
        labels=dataset.labels,
        cause=dataset.lost_to,
        which=which,
        horizons=horizons if np.ndim(tau) else None,
        **arrays,
    )


def _quantity(which: str, cause: Any) -> str:
    """Return the name of what is averaged. A cause turns life and survival into its own share."""
    if choice("which", which, ("mrl", "survival", "incidence")) == "incidence" and cause is None:
        raise InputError("Pass cause= to say whose incidence is meant, or use which='survival'.")
    if cause is None:
        return which
    return "time_lost" if which == "mrl" else "incidence"


def _subgroup_columns(by: Any, data: Any) -> list[Any]:
    if isinstance(by, list | tuple) and not by:
        raise InputError("by is an empty list. Name the columns of subgroups, or leave it out.")
    if not isinstance(by, list | tuple) or not names_columns(by, as_table(data)):
        return [by]
    if repeated := [name for name in by if by.count(name) > 1]:
        raise InputError(f"by names {repeated[0]!r} more than once.")
    return list(by)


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
    which: str = "mrl",
    unit: str | None = None,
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
    tau : float or list of float, optional
        The horizon, which is best fixed before seeing the data. By default it is the last time to
        which a fifth of each arm would be followed. Several horizons share one fit of the models,
        and show how much that choice matters.
    times : float or array_like, default 0
        Times survived. From 0 the means are restricted mean survival times.
    control, treated : optional
        The treatment's value in the arm with which the others are compared or, with two arms, in
        the other one. By default the control is the first level.
    by : str, list of str or array_like, optional
        A column of subgroups, known at time 0. Each is analysed on its own, up to one horizon. A
        list of names gives the subgroups of each column in turn, for one forest plot.
    treatment_model, censoring_model : str, optional
        The terms of the multinomial logistic model of treatment, and of each arm's Cox model of
        censoring. By default those of the formula; ``"1"`` means none.
    subset, engine, missing, freq_weights, sample_weights, groups, unit
        As for `MRLRegression.from_formula`.
    progress : bool, default True
        Show progress once the work has taken two seconds.
    cause : optional
        For a status with competing causes: compare the time lost to this one, in place of life.
    censored : value or list, default 0
        The value or values of such a status that are no event.
    which : {"mrl", "survival", "incidence"}
        Compare the life up to the horizon, or the chance of being alive then. With a ``cause``,
        either of the last two compares its cumulative incidence.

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
    treatment and of censoring both are. The index model is the default fit of `MRLRegression`.

    With only discrete covariates, or under eight events for each column, the index comes from a Cox
    fit. An arm with under ten events gets its Kaplan-Meier curve. With under 30 events or 60
    subjects in an arm, limits and p-values come from a score test.

    Overlap is poor if 5% of the subjects lie past an arm's range in some covariate, beyond chance,
    or if 2% have under a twentieth of the usual chance of an arm or of being followed to the
    horizon.

    There may be 20 arms, and 20 subgroups in a column. A row that lacks one column's value is left
    out of that column's subgroups alone. With several horizons the models are fitted up to the
    last, so an adjusted answer differs slightly from that of one horizon alone. From a time after
    0, the arms' survivors are different people, so the contrast is not causal.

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
    which, columns = _quantity(which, cause), _subgroup_columns(by, data)
    others = {"treatment_model": treatment_model, "censoring_model": censoring_model}

    def read(by: Any, tau: Any) -> Arms:
        rows = RowOptions(
            missing, freq_weights, sample_weights, groups, None, treatment, by, causes, unit=unit
        )
        return read_arms(formula, others, data, subset, engine, rows, (control, treated), tau)

    # Each column is read with the same rows, whose faults are told once.
    with noting_warnings(), progress_bar("Fitting", "folds", progress) as bar:
        if tau is None and len(columns) > 1:
            tau = min(_horizons(read(column, None).outcome, None)[0] for column in columns)
        records = [_record(read(column, tau), which, times, tau, bar.update) for column in columns]
    return AverageEffect(records[0] if len(records) == 1 else side_by_side(records))
