"""Mean residual life regression: how much longer, and how sure?"""

import importlib
from types import ModuleType

from . import datasets, exceptions, plots, reference, simulation
from ._input.designs.visits import visits_to_intervals
from ._input.designs.waiting_list import WaitingListSplit, split_waiting_list
from ._input.options import MAX_COLUMNS, MAX_INDICES
from ._input.population.table import LifeTable
from ._models.average_effect import average_effect
from ._models.classical import AdditiveMRL, ProportionalMRL
from ._models.competing import CompetingMRL
from ._models.cross_validation import cross_validate
from ._models.groups import compare_groups
from ._models.index import MRLRegression
from ._models.landmark import LandmarkMRL
from ._models.restricted import RestrictedMRL
from ._results.families.average_effect import AverageEffect
from ._results.families.classical import ClassicalMRLResults
from ._results.families.competing import CompetingMRLResults
from ._results.families.dimension import DimensionSelection
from ._results.families.extrapolated import ExtrapolatedLife
from ._results.families.groups import GroupComparison
from ._results.families.index import MRLResults
from ._results.families.regularized import RegularizedMRLResults
from ._results.families.restricted import RestrictedMRLResults
from ._results.pooled_fit import PooledResults
from ._results.pooling import pool
from ._results.prediction.averages import AverageResults
from ._results.prediction.comparison import ComparisonResults, compare
from ._results.prediction.margins import MarginalEffects
from ._results.prediction.quantiles import QuantileResults
from ._results.prediction.results import PredictionResults
from ._results.validation.results import ValidationResults
from ._results.wrapper import MRLResultsWrapper, load
from ._storage import FORMAT_VERSION
from ._tables.columns import summary_col
from ._tables.summary import Summary
from .exceptions import (
    ConvergenceWarning,
    DataWarning,
    ExtrapolationWarning,
    FollowUpWarning,
    IdentificationWarning,
    InputError,
    MRLWarning,
    OverlapWarning,
    UnusedArgumentWarning,
    WeakReferenceWarning,
)

__version__ = "0.3.0"

__all__ = [
    "FORMAT_VERSION",
    "MAX_COLUMNS",
    "MAX_INDICES",
    "AdditiveMRL",
    "AverageEffect",
    "AverageResults",
    "ClassicalMRLResults",
    "ComparisonResults",
    "CompetingMRL",
    "CompetingMRLResults",
    "ConvergenceWarning",
    "DataWarning",
    "DimensionSelection",
    "ExtrapolatedLife",
    "ExtrapolationWarning",
    "FollowUpWarning",
    "GroupComparison",
    "IdentificationWarning",
    "InputError",
    "LandmarkMRL",
    "LifeTable",
    "MRLRegression",
    "MRLResults",
    "MRLResultsWrapper",
    "MRLWarning",
    "MarginalEffects",
    "OverlapWarning",
    "PooledResults",
    "PredictionResults",
    "ProportionalMRL",
    "QuantileResults",
    "RegularizedMRLResults",
    "RestrictedMRL",
    "RestrictedMRLResults",
    "Summary",
    "UnusedArgumentWarning",
    "ValidationResults",
    "WaitingListSplit",
    "WeakReferenceWarning",
    "average_effect",
    "compare",
    "compare_groups",
    "cross_validate",
    "datasets",
    "exceptions",
    "load",
    "plots",
    "pool",
    "reference",
    "simulation",
    "split_waiting_list",
    "summary_col",
    "visits_to_intervals",
]


def __getattr__(name: str) -> ModuleType:
    # scikit-learn is optional, and slow to import.
    if name == "sklearn":
        return importlib.import_module(".sklearn", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
