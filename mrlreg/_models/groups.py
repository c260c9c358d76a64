"""Kaplan-Meier estimates for groups, side by side."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np

from .._core.survival.prediction_error import under_observation
from .._input import reading as read
from .._input.designs.arms import EVERYBODY, MOST_LEVELS
from .._input.designs.causes import CauseOptions
from .._input.designs.period import horizon_of_groups
from .._input.formula.names import masked, split_formula
from .._input.newdata import read_time
from .._input.options import checks_options, is_default_time
from .._results.contract import fitted
from .._results.families.groups import GroupComparison
from ..exceptions import InputError
from .competing import CompetingMRL
from .index import MRLRegression

_AS_FACTOR = re.compile(r"(?:C|factor|as\.factor)\((.*)\)")


def _split(code: str, marks: str) -> list[str]:
    """Split code at each of some marks that stands outside brackets and quotes."""
    plain = masked(code)
    depth = np.cumsum([(mark in "([") - (mark in ")]") for mark in plain])
    cuts = [k for k, mark in enumerate(plain) if mark in marks and not depth[k]]
    edges = zip([-1, *cuts], [*cuts, len(code)], strict=True)
    return [code[first + 1 : last].strip() for first, last in edges]


def _as_strata(formula: str) -> str:
    """Restate the right side as ``strata()`` of its terms, whose combinations are the groups."""
    left, right = split_formula(formula)
    if re.search(r"\bstrata\s*\(", masked(right)) or len(_split(right, "-/")) > 1:
        raise InputError(
            "compare_groups takes the grouping columns alone, as in ~ arm or ~ arm + sex. For a "
            "test within strata, use MRLRegression with ~ arm + strata(site)."
        )
    terms = [
        _split(found[1], ",")[0] if (found := _AS_FACTOR.fullmatch(term)) else term
        for term in _split(right, "+*:")
    ]
    return formula if terms == ["1"] else f"{left} ~ strata({', '.join(terms)})"


@checks_options
def compare_groups(
    formula: str,
    data: Any,
    tau: Any = None,
    time: Any = 0,
    *,
    subset: Any = None,
    missing: str = "drop",
    freq_weights: Any = None,
    sample_weights: Any = None,
    groups: Any = None,
    cause: Any = None,
    censored: Any = 0,
) -> GroupComparison:
    """Compare the survival of groups, without adjustment.

    Parameters
    ----------
    formula : str
        ``Surv(...) ~ arm``. Several columns give a group for each combination, and ``~ 1`` one.
    data : DataFrame or dict
        As for `MRLRegression.from_formula`.
    tau : float, optional
        The horizon of the means. By default it is the last time to which a fifth of each group
        would be followed. Medians and the log-rank test use all of follow-up.
    time : float, default 0
        Compare the life that remains to those alive at this time. With delayed entry the default
        is the lower quartile of the entry times.
    subset, missing, freq_weights, sample_weights, groups
        As for `MRLRegression.from_formula`. Here too, ``groups`` names clusters.
    cause : optional
        For a status with competing causes: compare the time lost to this one, and its incidence.
    censored : value or list, default 0
        The value or values of such a status that are no event.

    Returns
    -------
    GroupComparison
        ``plots.plot_survival`` draws it.

    References
    ----------
    Kaplan EL, Meier P (1958). Nonparametric estimation from incomplete observations. Journal of the
    American Statistical Association 53(282), 457-481.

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
    options = read.RowOptions(missing, freq_weights, sample_weights, groups, causes=causes)
    dataset = read.from_formula(_as_strata(formula), data, subset, "formulaic", options, True)
    dataset, strata = replace(dataset, formula=formula), dataset.strata
    labels = strata.labels if strata else [EVERYBODY]
    if len(labels) > MOST_LEVELS:
        raise InputError(
            f"That makes {len(labels)} groups, and the limit is {MOST_LEVELS}. Merge them, or cut "
            "a measurement into ranges, as in pd.cut(age, [0, 50, 120])."
        )
    start = (
        dataset.sample_summary.start if is_default_time(time) else read_time(dataset, time, "time")
    )
    sample = dataset.sample
    codes = sample.strata.codes if sample.strata else np.zeros(len(sample), dtype=int)
    for code in np.setdiff1d(codes, codes[under_observation(sample, start)]):
        raise InputError(
            f"Nobody in the group {labels[code]!r} is under observation at time {start:g}. Choose "
            "another time."
        )
    rows = sample.followed_past(start) if start else np.arange(len(sample))
    wheres = [f" in the group {label!r}" for label in labels]
    horizon = horizon_of_groups(sample.take(rows), wheres, start, tau, dataset.in_days)
    if dataset.causes is None or cause is None:
        fit = fitted(MRLRegression._from_dataset(dataset).fit(progress=False), "compare_groups")
    else:
        every = replace(dataset, causes=replace(dataset.causes, chosen=None))
        fit = CompetingMRL._from_dataset(every.with_causes_seen())._fit(progress=False)
    return GroupComparison(fit, dataset, rows, labels, start, horizon)
