"""The errors and warnings that mrlreg raises."""

from statsmodels.tools import sm_exceptions

__all__ = [
    "ConvergenceWarning",
    "DataWarning",
    "ExtrapolationWarning",
    "FollowUpWarning",
    "IdentificationWarning",
    "InputError",
    "MRLWarning",
    "OverlapWarning",
    "UnusedArgumentWarning",
    "WeakReferenceWarning",
]


class InputError(ValueError):
    """Data or an option cannot be used. The message names the cause and the remedy."""


class MRLWarning(UserWarning):
    """The base of every warning from mrlreg."""


class ConvergenceWarning(MRLWarning, sm_exceptions.ConvergenceWarning):
    """The solver stopped short of a root."""


class DataWarning(MRLWarning):
    """The data were read in a way that deserves a check."""


class IdentificationWarning(MRLWarning):
    """The data do not determine the index."""


class WeakReferenceWarning(MRLWarning):
    """The reference covariate has too little effect to divide by."""


class FollowUpWarning(MRLWarning):
    """Follow-up has a gap, is thin at the horizon, or ends too early for a classical model."""


class OverlapWarning(MRLWarning):
    """Some subjects have next to no counterpart in the other arm."""


class UnusedArgumentWarning(MRLWarning):
    """An argument has no effect on what was asked for."""


class ExtrapolationWarning(MRLWarning):
    """A prediction lies beyond what the data show."""
