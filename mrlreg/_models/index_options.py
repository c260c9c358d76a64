"""Reading the options that only the index model has."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._core.index.problem import DEFAULT_TRIM, Settings, UserWeight
from .._input.dataset import Dataset
from .._input.formula.coding import Coding
from .._input.options import (
    MAX_INDICES,
    choice,
    listing,
    positive_number,
    refuse_unknown,
    suggestion,
    whole_number,
)
from .._results.families.flexible_terms import lines_of
from ..exceptions import InputError
from .base import read_start

# In SDs of the index. Outside this range a bandwidth was surely given in the covariates' units.
_BANDWIDTH_RANGE = (1e-3, 1e3)


def check_n_indices(name: str, value: Any) -> None:
    """Refuse a number of indices that is not a whole number within the limit."""
    if whole_number(name, value, least=1) > MAX_INDICES:
        raise InputError(
            f"{name} is {value}; the limit is {MAX_INDICES}. Few data sets support more than 3."
        )


def read_method(method: Any, d: int, kernel_options: dict[str, bool]) -> str:
    """Return the estimator of the index. ``kernel_options`` marks the kernel's that were given."""
    given = [name for name, used in (kernel_options | {"n_indices over 1": d > 1}).items() if used]
    if method is None:
        return "kernel" if given else "smooth"
    if choice("method", method, ("smooth", "kernel")) == "smooth" and given:
        raise InputError(
            f"method='smooth' does not take {given[0]}, which only the kernel has. Use "
            "method='kernel', or leave method out."
        )
    return method


def refuse_departures(dataset: Dataset, what: str) -> None:
    """Refuse ``s()`` and ``tv()`` for an estimator that learns no penalty."""
    if dataset.coding.departures:
        raise InputError(
            f"{what} learns no penalty, so it takes no s() or tv(). Use one index and the default "
            "fit, or write rcs(x, 4) for s(x) and x for tv(x)."
        )


def read_reference(reference: Any, coding: Coding, d: int) -> list[int] | None:
    """Return the positions of the reference columns, or None for an automatic choice."""
    if reference is None:
        return list(range(d))
    if isinstance(reference, str) and reference == "auto":
        return None if d else []
    given = [reference] if np.ndim(reference) == 0 else list(reference)
    positions = [_position(name, coding) for name in given]
    if len(positions) != d or len(set(positions)) != d:
        raise InputError(
            f"reference must name {d} different columns, one for each index; got {listing(given)}."
        )
    return positions


def _columns(name: Any, coding: Coding, role: str) -> list[int]:
    """Return the positions of a column or a term that the option ``role`` names."""
    if isinstance(name, Integral) and 0 <= int(name) < len(coding.names):
        return [int(name)]
    name = str(name) if name in coding.names else str(name).strip("`")
    name = {line.label: line.term for line in lines_of(coding)}.get(name, name)
    if name in coding.names:
        return [coding.names.index(name)]
    if columns := coding.terms.get(name, coding.terms.get(f"C({name})")):
        return columns
    raise InputError(
        f"{role} {name!r} is not a column of the design.{suggestion(name, coding.names)} "
        f"The columns are {listing(coding.names, 12)}."
    )


def _position(name: Any, coding: Coding) -> int:
    columns = _columns(name, coding, "reference")
    columns = [k for k in columns if k not in coding.departures.penalised] or columns
    if len(columns) > 1:
        raise InputError(
            f"reference {name!r} has several columns; name one of "
            f"{listing(coding.names[k] for k in columns)}."
        )
    return columns[0]


def parameter_names(names: list[str], reference: list[int]) -> list[str]:
    """Name the free coefficients, index by index."""
    free = [name for k, name in enumerate(names) if k not in reference]
    if len(reference) == 1:
        return free
    return [f"{name}_index{k + 1}" for k in range(len(reference)) for name in free]


def read_basis(
    start_params: Any, names: list[str], reference: list[int] | None, d: int
) -> Array | None:
    """Return starting values as a p x d matrix."""
    if start_params is None or d in (0, len(names)):
        return None
    if np.ndim(start_params) == 2 or (d == 1 and np.size(start_params) == len(names)):
        table = pd.DataFrame(start_params)
        basis = np.column_stack([read_start(column, names) for _, column in table.items()])
        if (
            basis.shape[1] != d
            or np.linalg.matrix_rank(basis / (np.abs(basis).max(axis=1, keepdims=True) + 1e-300))
            < d
        ):
            raise InputError(
                f"A basis given as start_params must have {d} independent, nonzero columns."
            )
        return basis
    if reference is None:
        raise InputError(
            "With reference='auto', start_params must be the whole basis, such as result.basis. "
            "For multiple imputation, name the reference, so that every fit has the same."
        )
    basis = np.zeros((len(names), d))
    basis[reference] = np.eye(d)
    free = np.setdiff1d(np.arange(len(names)), reference)
    basis[free] = read_start(start_params, parameter_names(names, reference)).reshape(d, -1).T
    return basis


def read_bandwidth(bandwidth: Any, d: int) -> dict[str, Any]:
    """Return the bandwidths that the user fixed, by role."""
    if bandwidth is None:
        return {}
    given = dict(bandwidth) if isinstance(bandwidth, Mapping) else {"centering": bandwidth}
    refuse_unknown(given, ("centering", "weight", "time", "curve"), "bandwidth")
    read: dict[str, Any] = {}
    for role, value in given.items():
        axes = 1 if role == "time" else d
        widths = [
            positive_number("bandwidth", x)
            for x in ([value] * axes if np.ndim(value) == 0 else value)
        ]
        if len(widths) != axes:
            raise InputError(
                f"The {role} bandwidth must be one number, or one for each index; got {value!r}."
            )
        if not all(_BANDWIDTH_RANGE[0] <= width <= _BANDWIDTH_RANGE[1] for width in widths):
            raise InputError(
                f"bandwidth must lie between {_BANDWIDTH_RANGE[0]:g} and {_BANDWIDTH_RANGE[1]:g}; "
                f"got {value!r}. It is in SDs of the index, or for time in event ranks from 0 to "
                "1."
            )
        read[role] = widths[0] if role == "time" else np.array(widths)
    return read


def read_trim(trim: Any, dataset: Dataset) -> float:
    """Return the trimming threshold, if it leaves most events in the equation."""
    if trim is None:
        return DEFAULT_TRIM
    most = 0.1 * float(dataset.sample.weight.sum())
    if positive_number("trim", trim, allow_zero=True) > most:
        raise InputError(
            f"trim={trim!r} would fade out nearly every event. It counts similar subjects at "
            f"risk; keep it under {most:g}."
        )
    return float(trim)


def read_weight(weight: Any, d: int) -> str | UserWeight:
    """Return the weight's name, or the user's function with its output checked."""
    return (
        partial(_call_weight, weight, d)
        if callable(weight)
        else choice("weight", weight, ("efficient", "published"))
    )


def _call_weight(g: Callable[[Array, Array], Array], d: int, times: Array, index: Array) -> Array:
    values = np.asarray(g(times.copy(), index[:, 0] if d == 1 else index), dtype=float)
    if d == 1 and values.ndim < 2 and values.size in (1, len(times)):
        values = np.broadcast_to(values.reshape(-1, 1), index.shape)
    if values.shape != index.shape:
        raise InputError(
            f"weight(t, v) must return one value for each event and index, {index.shape}; got "
            f"{values.shape}."
        )
    if not np.isfinite(values).all():
        raise InputError(
            "weight(t, v) returned missing or infinite values. It must be finite at every event."
        )
    if np.linalg.matrix_rank(values) < d:
        raise InputError(
            "weight(t, v) must not be zero, and its columns must differ by more than a factor."
        )
    return values


def read_penalty(alpha: Any, l1_ratio: Any, dataset: Dataset) -> tuple[float | None, float]:
    """Return the penalty's strength on the log likelihood, or None, and its L1 ratio."""
    if not dataset.coding.names:
        raise InputError("A model with no covariates has nothing to penalise. Use fit().")
    if positive_number("L1_wt", l1_ratio, allow_zero=True) > 1:
        raise InputError(
            f"L1_wt must lie between 0, for ridge, and 1, for the lasso; got {l1_ratio}."
        )
    if isinstance(alpha, str):
        choice("alpha, if it is no number,", alpha, ("auto",))
        return None, float(l1_ratio)
    return positive_number("alpha", alpha, allow_zero=True) * dataset.sample_summary.nobs, float(
        l1_ratio
    )


def read_unpenalized(terms: Any, dataset: Dataset, d: int) -> tuple[int, ...]:
    """Return the positions of the columns that get no penalty."""
    coding = dataset.coding
    given = [terms] if isinstance(terms, str | Integral) else [] if terms is None else terms
    if not isinstance(given, Iterable):
        raise InputError(f"unpenalized must be a term's name, or a list of them; got {terms!r}.")
    columns = sorted(
        {k for name in given for k in _columns(name, coding, "unpenalized")}
        - {*coding.departures.penalised}
    )
    if len(columns) == dataset.n_linear:
        raise InputError("unpenalized names every column, which leaves no penalty. Use fit().")
    if columns and d * len(columns) + 1 >= dataset.sample_summary.n_events:
        raise InputError(
            f"unpenalized names {len(columns)} columns, which is too many for "
            f"{dataset.sample_summary.n_events} events."
        )
    return tuple(columns)


def check_cov_type(cov_type: Any, dataset: Dataset, settings: Settings) -> None:
    """Refuse a covariance that does not hold for this fit."""
    if (
        choice("cov_type", cov_type, ("sandwich", "plain", "information", "bootstrap", "none"))
        != "information"
    ):
        return
    unsupported: list[str] = [
        role for role in ("groups", "sample_weights", "id") if role in dataset.design_options
    ]
    if callable(settings.weight):
        unsupported.append("a user's weight")
    if unsupported:
        raise InputError(
            f"cov_type='information' does not support {unsupported[0]}. Use the default, "
            "'sandwich'."
        )


def read_curve(curve: Any, dataset: Dataset) -> str:
    """Return the estimator of m, or refuse one that these data have none of."""
    local = choice("curve", curve, ("smooth", "local")) == "local"
    if local and dataset.sample.strata is not None and dataset.coding.names:
        raise InputError("curve='local' has no strata or landmarks. Use the default, 'smooth'.")
    return curve
