"""Synthetic lifetimes on real covariates, so that the truth is known."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._core.data.outliers import outlying_rows
from .._core.data.sample import Sample
from .._core.survival.cox import ridge_cox
from .._input.design_checks import is_continuous
from .._input.options import checks_options, choice, whole_number
from .._models.base import dataset_of
from .._models.index import MRLRegression
from ..exceptions import InputError
from ._design import Design
from ._runner import run

# Log-logistic hazards start this many times further apart than Cox's and then converge, which
# leaves about as much signal over a whole follow-up.
_ODDS_SCALE = 1.5
# Follow-up is uniform from this proportion of its longest length, as with staggered recruitment.
_SHORTEST_FOLLOW_UP = 0.3
# The nonlinear link turns within about the inverse of this in the linear predictor.
_BEND = 4.0


def _bent(eta: Array) -> Array:
    """Return a log hazard that is flat, and then rises twice as fast as eta."""
    return 2 * np.logaddexp(0, _BEND * eta) / _BEND


# The cumulative hazard at times t and its inverse, for a linear predictor eta.
_TRUTHS = {
    "cox": (lambda t, eta: t * np.exp(eta), lambda e, eta: e * np.exp(-eta)),
    "loglogistic": (
        lambda t, eta: np.log1p(t**2 * np.exp(_ODDS_SCALE * eta)),
        lambda e, eta: np.sqrt(np.expm1(e) * np.exp(-_ODDS_SCALE * eta)),
    ),
    "bent": (lambda t, eta: t * np.exp(_bent(eta)), lambda e, eta: e * np.exp(-_bent(eta))),
}


def _rows(exog: Array, rng: np.random.Generator, n: int, p: int) -> Array:
    """Take every row once before any is taken again."""
    return exog[np.resize(rng.permutation(len(exog)), n)]


def _one_index_model(model: Any) -> MRLRegression:
    model = getattr(model, "model", model)
    if not isinstance(model, MRLRegression) or model.n_indices != 1 or model.exog.shape[1] < 2:
        raise InputError(
            "Pass an MRLRegression with one index and at least two columns, or its fit."
        )
    dataset = dataset_of(model)
    roles = sorted(dataset.design_options.keys() - {"freq_weights"})
    if dataset.strata:
        roles.append("strata")
    if roles:
        raise InputError(
            f"Lifetimes are drawn for independent, equally weighted subjects, so a model with "
            f"{roles[0]} cannot be imitated. Build it without, to check the covariates alone."
        )
    return model


def _true_effects(sample: Sample, reference: int | None, n_null: int) -> tuple[Array, int]:
    """Return ridge Cox coefficients with the smallest set to 0, and the reference."""
    spread = sample.exog.std(axis=0)
    effects = ridge_cox(sample, (sample.exog - sample.exog.mean(axis=0)) / spread)
    if reference is None:
        continuous = [is_continuous(column) for column in sample.exog.T]
        reference = int(np.lexsort(np.array([np.abs(effects), continuous]))[-1])
    others = [k for k in np.argsort(np.abs(effects), kind="stable") if k != reference]
    effects[others[:n_null]] = 0
    return effects / spread, reference


def _imitation(model: Any, truth: str, n_null: int) -> tuple[Design, list[str], int]:
    """Return the design, the names of its columns, and the number of subjects."""
    model = _one_index_model(model)
    cumhaz, inverse = _TRUTHS[choice("truth", truth, _TRUTHS)]
    sample, names = dataset_of(model).sample, list(dataset_of(model).coding.names)
    sample = sample.take(np.flatnonzero(~outlying_rows(sample)))
    given = None if model.reference == "auto" else names.index(model.reference[0])
    effects, reference = _true_effects(sample, given, whole_number("n_null", n_null, least=0))
    order = [reference, *(k for k in range(len(names)) if k != reference)]
    exog = np.repeat(sample.exog[:, order], sample.frequency.astype(int), axis=0)
    slope = effects[reference]
    design = Design(
        truth,
        f"synthetic {truth} lifetimes on " + ", ".join(names[k] for k in order),
        effects[order] / slope,
        cumhaz=lambda t, v: cumhaz(t, slope * v[:, 0]),
        inverse_cumhaz=lambda e, v: inverse(e, slope * v[:, 0]),
        covariates=partial(_rows, exog - exog.mean(axis=0)),
        censoring_times=lambda rng, x: rng.uniform(_SHORTEST_FOLLOW_UP, 1, len(x)),
        censoring=1 - sample.n_events / len(exog),
    )
    return design, [names[k] for k in order], len(exog)


@checks_options
def design_like(model: Any, truth: str = "cox", *, n_null: int = 2) -> Design:
    """Make a design with a model's own covariates and synthetic lifetimes.

    The true index is a ridge Cox fit to the model's data. Censoring is uniform, at the data's
    own rate. Everybody enters at time 0.

    Parameters
    ----------
    model : MRLRegression or its result
        With one index, and no clusters or sampling weights. Its reference becomes ``x1``, and
        the other columns follow in order. ``reference="auto"`` takes the strongest continuous one.
    truth : {"cox", "loglogistic", "bent"}
        Exponential lifetimes; log-logistic ones, whose hazards are not proportional; or
        exponential ones whose log hazard is flat in the lower half of the index, and then rises.
    n_null : int, default 2
        This many of the smallest effects are set to 0, to show the size of tests.

    Returns
    -------
    Design
        A sample as large as the data holds each row once, centred.
    """
    return _imitation(model, truth, n_null)[0]


@checks_options
def check_coverage(
    model: Any,
    truth: str = "cox",
    replicates: int = 300,
    seed: int | None = 0,
    *,
    n_null: int = 2,
    alpha: float = 0.05,
    n_jobs: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Check by simulation whether intervals and tests hold on your own covariates.

    Parameters
    ----------
    model, truth, n_null
        As for `design_like`.
    replicates, seed, alpha, n_jobs, progress
        As for `run`. With 300 replicates a coverage has an SE of about 0.013.

    Returns
    -------
    DataFrame
        `SimulationResults.interval_summary`, under the model's own names.

    Examples
    --------
    >>> import mrlreg
    >>> data = mrlreg.datasets.load("veteran")
    >>> model = mrlreg.MRLRegression.from_formula("Surv(time, status) ~ karno + celltype", data)
    >>> mrlreg.simulation.check_coverage(model, replicates=5).index[0]
    'celltype[T.large]'
    """
    design, names, n = _imitation(model, truth, n_null)
    study = run(design, n, None, replicates, seed, alpha=alpha, n_jobs=n_jobs, progress=progress)
    return study.interval_summary().set_axis(names[1:])
