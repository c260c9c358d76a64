"""Checks on the options of public functions, and the package's limits."""

from __future__ import annotations

import difflib
import functools
import inspect
from collections.abc import Callable, Collection, Iterable
from numbers import Integral, Real
from typing import Any, ParamSpec, TypeVar

import numpy as np

from .._caller import warn
from ..exceptions import InputError, UnusedArgumentWarning

MAX_INDICES = 10
MAX_COLUMNS = 500
_SCALES = ("time", "hazard", "params", "ratio")

_Arguments = ParamSpec("_Arguments")
_Returned = TypeVar("_Returned")

ALTERNATIVES = {
    "strata": "MRLRegression and CompetingMRL have strata, written as strata(x). Elsewhere, add "
    "the variable as a term. RestrictedMRL takes censoring_strata= for censoring that differs.",
    "cluster": "Pass groups= to the model for clustered errors.",
    "frailty": "Pass groups= to the model for clustered errors.",
    "offset": "The model has no offset; add the variable as a term.",
    "weights": "Pass freq_weights= for counts or sample_weights= for sampling weights.",
    "ties": "Tied times are handled exactly and need no option.",
    "tt": "Use tv(x) for an effect that changes with time, and LandmarkMRL for values that do.",
    "pspline": "Use s(x) for a penalised spline.",
    "ifelse": "Use np.where(condition, a, b).",
    "is.na": "Use x.isna().",
    "as.numeric": "Use x.astype(float).",
    "as.integer": "Use x.astype(int).",
    "pmin": "Use np.minimum(a, b).",
    "pmax": "Use np.maximum(a, b).",
    "cut": "Use pd.cut(x, [0, 50, 100]).",
    "status": "The outcome goes in the formula: write Surv(time, status).",
    "event_col": "The outcome goes in the formula: write Surv(time, event).",
    "duration_col": "The outcome goes in the formula: write Surv(time, event).",
    "entry": "Delayed entry goes in the formula: write Surv(entry, exit, event).",
    "entry_col": "Delayed entry goes in the formula: write Surv(entry, exit, event).",
    "cluster_col": "Pass groups= to the model for clustered errors.",
    "transform": "New data are always coded like the training data.",
    "factor": "Use C(x) for a factor.",
    "as.factor": "Use C(x) for a factor.",
    "relevel": "Use C(x, Treatment('level')) to choose the base level.",
    "n_indices": "Pass n_indices= to MRLRegression or its from_formula. Other models have none.",
    "reference": "Pass reference= to MRLRegression or its from_formula. Other models have none.",
    "cause": "Causes are for CompetingMRL's results, RestrictedMRL, average_effect and "
    "compare_groups.",
    "censored": "For a status with several causes, use CompetingMRL.",
    "disp": "Use progress=False to keep a fit quiet.",
}


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest known name, or nothing."""
    folded = {other.strip().casefold(): other for other in known}
    nearest = difflib.get_close_matches(name.strip().casefold(), folded, n=1, cutoff=0.6)
    return f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""


def listing(values: Iterable[Any], most: int = 8) -> str:
    """Quote the first few values."""
    shown = [repr(value.item() if isinstance(value, np.generic) else value) for value in values]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most} more" if len(shown) > most else "")


def count_rows(count: int | np.integer) -> str:
    """Write a number of rows."""
    return f"{count} row" + ("" if count == 1 else "s")


def refuse_unknown(given: Iterable[str], known: Collection[str], where: str) -> None:
    """Refuse the first name that is not a known option."""
    for name in given:
        if name not in known:
            # The formula is the remedy for these only where there is one.
            fits = name in ALTERNATIVES and (
                "Surv(" not in ALTERNATIVES[name] or "formula" in known
            )
            remedy = f" {ALTERNATIVES[name]}" if fits else suggestion(str(name), known)
            raise InputError(
                f"{where} has no option {name!r}.{remedy} Its options are: {', '.join(known)}."
            )


def checks_options(function: Callable[_Arguments, _Returned]) -> Callable[_Arguments, _Returned]:
    """Make a function refuse an unknown keyword by name, with the alternative.

    If it takes one of ``time`` and ``times``, it understands the other too. One that passes
    its keywords on leaves the refusal to the function that gets them.
    """
    parameters = list(inspect.signature(function).parameters)
    passes_on = inspect.getfullargspec(function).varkw is not None
    known = [name for name in parameters if name not in ("self", "cls")]
    own, other = ("time", "times") if "time" in known else ("times", "time")

    @functools.wraps(function)
    def checked(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Returned:
        if other in kwargs and own in known:
            if own in kwargs or len(args) > parameters.index(own):
                raise InputError(f"{other}= is another name for {own}=. Pass only one of them.")
            given: Any = kwargs.pop(other)
            kwargs[own] = next(iter(given)) if own == "time" and np.shape(given) == (1,) else given
        if not passes_on:
            refuse_unknown(kwargs, known, f"{function.__name__}()")
        return function(*args, **kwargs)

    return checked


class _DefaultTime(int):
    """A 0 that can be told from one that the user has typed."""


DEFAULT_TIME: Any = _DefaultTime()


def is_default_time(time: Any) -> bool:
    """Whether a time is a signature's default, 0, which stands for the model's own start."""
    return isinstance(time, int) and not time


def is_infinite(time: Any) -> bool:
    """Whether a time is the number infinity."""
    return isinstance(time, float) and time == np.inf


def warn_of_unused(name: str, reason: str) -> None:
    """Say that an argument changes nothing; ``reason`` ends the sentence."""
    warn(f"{name}= has no effect {reason}", UnusedArgumentWarning)


def choice(name: str, value: Any, allowed: Collection[str]) -> str:
    """Return ``value`` if it is one of the allowed words."""
    if not isinstance(value, str) or value not in allowed:
        raise InputError(f"{name} must be one of {listing(allowed)}; got {value!r}.")
    return value


def whole_number(name: str, value: Any, least: int) -> int:
    """Return ``value`` if it is an integer of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}; got {value!r}.")
    return int(value)


def positive_number(name: str, value: Any, allow_zero: bool = False) -> float:
    """Return ``value`` if it is a finite positive number."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if np.isfinite(number) and (number > 0 or (allow_zero and number == 0)):
            return number
    kind = "a finite number of at least 0" if allow_zero else "a finite positive number"
    raise InputError(f"{name} must be {kind}; got {value!r}.")


def significance_level(alpha: Any) -> float:
    """Return ``alpha`` if it lies strictly between 0 and 1."""
    if not isinstance(alpha, Real) or not 0 < float(alpha) < 1:
        raise InputError(
            f"alpha must lie between 0 and 1, such as 0.05 for 95% intervals; got {alpha!r}."
        )
    return float(alpha)


def read_scale(scale: Any, time: Any = DEFAULT_TIME, tau: Any = None) -> str:
    """Check the ``scale`` of some estimates, on which only effects have a time.

    ``"ratio"`` is another name for ``"params"``, which are ratios for the index model alone.
    """
    if choice("scale", scale, _SCALES) != "time" and (tau is not None or not is_default_time(time)):
        warn_of_unused("time" if tau is None else "tau", "on coefficients. Use scale='time'.")
    return "params" if scale == "ratio" else str(scale)
