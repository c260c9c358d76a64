"""Kaplan-Meier estimates for groups, side by side."""

from __future__ import annotations

import re
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from .._core.curves.quantities import BEFORE_ZERO
from .._core.data.strata import Strata
from .._core.survival.prediction_error import under_observation
from .._input import reading as read
from .._input.dataset import Dataset
from .._input.designs.arms import EVERYBODY, MOST_LEVELS
from .._input.designs.causes import CauseOptions
from .._input.designs.period import horizon_of_groups
from .._input.designs.strata import StrataCoding, split_strata
from .._input.formula.names import ALIAS, masked, split_formula
from .._input.newdata import read_time
from .._input.options import DEFAULT_TIME, checks_options
from .._results.contract import fitted
from .._results.families.groups import GroupComparison
from .._results.trials.group_tests import RankTests
from ..exceptions import InputError
from .competing import CompetingMRL
from .index import MRLRegression

_AS_FACTOR = re.compile(r"(?:C|factor|as\.factor)\((.*)\)")
# Past this power, all the weight falls on one time, and it may overflow.
_MOST_RHO = 10


def _split(code: str, marks: str) -> list[str]:
    """Split code at each of some marks that stands outside brackets and quotes."""
    plain = masked(code)
    depth = np.cumsum([(mark in "([") - (mark in ")]") for mark in plain])
    cuts = [k for k, mark in enumerate(plain) if mark in marks and not depth[k]]
    edges = zip([-1, *cuts], [*cuts, len(code)], strict=True)
    return [code[first + 1 : last].strip() for first, last in edges]


def _as_strata(formula: str) -> tuple[str, int]:
    """Restate the right side as one ``strata()``, and count its first terms, the groups'."""
    left, right = split_formula(formula)
    right, strata = split_strata(right)
    if len(_split(right, "-/")) > 1:
        raise InputError(
            "compare_groups takes the grouping columns alone, as in ~ arm, ~ arm + sex or "
            "~ arm + strata(site)."
        )
    terms = [
        _split(found[1], ",")[0] if (found := _AS_FACTOR.fullmatch(term)) else term
        for term in _split(right, "+*:")
        if term != "1"
    ]
    if strata and not terms:
        raise InputError(
            f"strata() needs groups to compare within it, as in ~ arm + strata({strata}). For a "
            "row of the table for each of its values, leave strata() out."
        )
    arguments = ", ".join([*terms, strata] if strata else terms)
    return f"{left} ~ strata({arguments})" if terms else formula, len(terms)


def _part(dataset: Dataset, terms: slice) -> tuple[StrataCoding, Strata]:
    """Return the combinations of some of the terms in ``strata()``."""
    assert dataset.strata is not None and dataset.sample.strata is not None
    levels = [tuple(level[terms]) for level in dataset.strata.levels]
    places = {level: k for k, level in enumerate(dict.fromkeys(levels))}
    codes = np.array([places[level] for level in levels])[dataset.sample.strata.codes]
    own = dataset.strata.expressions[terms]
    columns = {alias: dataset.strata.columns[alias] for alias in ALIAS.findall(" ".join(own))}
    return StrataCoding(own, columns, list(map(list, places))), Strata(codes, len(places))


def _groups_and_strata(dataset: Dataset, count: int) -> tuple[Dataset, RankTests]:
    """Return the data with the groups as their strata, and the strata of the tests."""
    if dataset.strata is None or len(dataset.strata.expressions) == count:
        return dataset, RankTests()
    (coding, groups), (named, strata) = (_part(dataset, x) for x in (np.s_[:count], np.s_[count:]))
    if len(dataset.strata.levels) == strata.size and groups.size > 1:
        raise InputError(
            f"No stratum of {named.name!r} has more than one group of {coding.name!r}, so there is "
            "nothing to compare within them."
        )
    sample = replace(dataset.sample, strata=groups)
    return replace(dataset, strata=coding, sample=sample), RankTests(named.name, strata)


@checks_options
def compare_groups(
    formula: str,
    data: Any,
    tau: Any = None,
    time: Any = DEFAULT_TIME,
    *,
    subset: Any = None,
    missing: str = "drop",
    freq_weights: Any = None,
    sample_weights: Any = None,
    groups: Any = None,
    cause: Any = None,
    censored: Any = 0,
    rho: float = 0,
    unit: str | None = None,
) -> GroupComparison:
    """Compare the survival of groups, without adjustment.

    Parameters
    ----------
    formula : str
        ``Surv(...) ~ arm``. Several columns give a group for each combination, and ``~ 1`` one.
        With ``+ strata(site)``, the log-rank test and Gray's compare the groups within strata.
    data : DataFrame or dict
        As for `MRLRegression.from_formula`.
    tau : float, optional
        The horizon of the means. By default it is the last time to which a fifth of each group
        would be followed. Medians and the log-rank test use all of follow-up.
    time : float, default 0
        Compare the life that remains to those alive at this time. From 0, events at time 0 count.
        With delayed entry and no ``time``, the curves, medians and means start from the lower
        quartile of the entry times, while the counts and the log-rank test use every row.
    subset, missing, freq_weights, sample_weights, groups, unit
        As for `MRLRegression.from_formula`. Here too, ``groups`` names clusters.
    cause : optional
        For a status with competing causes: compare the time lost to this one, and its incidence.
    censored : value or list, default 0
        The value or values of such a status that are no event.
    rho : float, default 0
        Weight each time in those two tests by the pooled survival to this power, as R's
        ``survdiff`` and ``cuminc`` do. 1 is the Peto-Peto test, which stresses early differences.

    Returns
    -------
    GroupComparison
        ``plots.plot_survival`` draws it.

    Warns
    -----
    FollowUpWarning
        If few are followed to the horizon, or everybody at risk leaves before others enter.

    Notes
    -----
    There may be 20 groups. A group with no event or a single subject shows no spread, so its SE is
    the longer side of its 95% interval over 1.96. To pool tables, give each the same ``tau``.

    References
    ----------
    Kaplan EL, Meier P (1958). Nonparametric estimation from incomplete observations. Journal of the
    American Statistical Association 53(282), 457-481.

    Gray RJ (1988). A class of K-sample tests for comparing the cumulative incidence of a competing
    risk. Annals of Statistics 16, 1141-1154.

    Royston P, Parmar MKB (2013). Restricted mean survival time: an alternative to the hazard ratio
    for the design and analysis of randomized trials with a time-to-event outcome. BMC Medical
    Research Methodology 13, 152.

    Examples
    --------
    >>> import mrlreg
    >>> data = mrlreg.datasets.load("veteran")
    >>> cells = mrlreg.compare_groups("Surv(time, status) ~ celltype", data, tau=365)
    >>> round(float(cells.tests.loc["logrank", "statistic"]), 1)
    25.4
    """
    causes = CauseOptions.unless_plain(censored, cause)
    options = read.RowOptions(
        missing, freq_weights, sample_weights, groups, causes=causes, unit=unit
    )
    if isinstance(rho, bool) or not isinstance(rho, Real) or not abs(rho) <= _MOST_RHO:
        raise InputError(
            f"rho must be one number from {-_MOST_RHO} to {_MOST_RHO}, such as 0 or 1; got {rho!r}."
        )
    crossed, count = _as_strata(formula)
    dataset = read.from_formula(crossed, data, subset, "formulaic", options, True)
    dataset, tests = _groups_and_strata(replace(dataset, formula=formula), count)
    strata = dataset.strata
    labels = strata.labels if strata else [EVERYBODY]
    if len(labels) > MOST_LEVELS:
        raise InputError(
            f"That makes {len(labels)} groups, and the limit is {MOST_LEVELS}. Merge them, or cut "
            "a measurement into ranges, as in pd.cut(age, [0, 50, 120])."
        )
    is_default = time is DEFAULT_TIME
    start = dataset.sample_summary.start if is_default else read_time(dataset, time, "time")
    sample = dataset.sample
    codes = sample.strata.codes if sample.strata else np.zeros(len(sample), dtype=int)
    since = start or BEFORE_ZERO
    at_start = under_observation(sample, start) | (sample.time == 0) & (not start)
    for code in np.setdiff1d(codes, codes[at_start]):
        raise InputError(
            f"Nobody in the group {labels[code]!r} is under observation at time {start:g}. Choose "
            "another time" + (", or leave time= out." if not is_default else " with time=.")
        )
    wheres = [f" in the group {label!r}" for label in labels]
    horizon = horizon_of_groups(
        sample.take(sample.followed_past(since)), wheres, start, tau, dataset.in_days
    )
    if dataset.causes is None or cause is None:
        fit = fitted(MRLRegression._from_dataset(dataset).fit(progress=False), "compare_groups")
    else:
        every = replace(dataset, causes=replace(dataset.causes, chosen=None))
        fit = CompetingMRL._from_dataset(every.with_causes_seen())._fit(progress=False)
    tests = tests._replace(rho=float(rho), from_entry=is_default)
    return GroupComparison(fit, dataset, labels, start, horizon, tests)
