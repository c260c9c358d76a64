"""The engines' splines, mended so that any new value has a coding.

``bs`` goes on in a straight line past its outer knots, as a natural spline does. ``cr`` and ``cc``
can leave out the constant, which no model here has a use for.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import patsy
from formulaic.materializers.types import FactorValues
from formulaic.transforms import TRANSFORMS, stateful_transform
from patsy import mgcv_cubic_splines, splines

from ..._caller import warn
from ..._core.arrays import Array
from ...exceptions import ExtrapolationWarning
from ..options import count_rows
from .natural import Natural, Restricted

# Proportions of a spline's range: the step that finds its slope at an end, and rounding error.
_STEP, _ROUNDING = 1e-7, 1e-6
CUBIC = ("cr", "cc", "cs")


def _extended(basis: Callable[[Array], Array], x: Any, low: float, high: float) -> Array:
    """Evaluate a basis inside its range, and its tangent outside."""
    values = np.asarray(x, dtype=float).ravel()
    inside = np.clip(values, low, high)
    beyond, columns = values - inside, basis(inside)
    if not beyond.any():
        return columns
    step = _STEP * (high - low)
    slope = (columns - basis(inside - step * np.sign(beyond))) / step
    if (far := np.abs(beyond) > _ROUNDING * (high - low)).any():
        name = getattr(x, "name", None) or "its variable"
        warn(
            f"A spline was fitted to {name} from {low:g} to {high:g}, which leaves out "
            f"{count_rows(far.sum())}, such as {values[far][0]:g}. There it goes on in a "
            "straight line, which the data cannot check.",
            ExtrapolationWarning,
        )
    return np.asarray(columns + np.abs(beyond)[:, None] * slope)


@stateful_transform
def _formulaic_bs(x: Any, *args: Any, _state: Any = None, **options: Any) -> Any:
    def evaluate(values: Any) -> Any:
        return TRANSFORMS["bs"](values, *args, _state=_state, **options)

    def basis(values: Array) -> Array:
        return np.column_stack(list(evaluate(values).values()))

    if "knots" not in _state or "extrapolation" in options:
        return evaluate(x)
    low, high = _state["lower_bound"], _state["upper_bound"]
    shape = evaluate(np.array([low]))
    columns = dict(zip(shape, _extended(basis, x, low, high).T, strict=True))
    return FactorValues(columns, metadata=shape.__formulaic_metadata__)


class _PatsyBS(splines.BS):
    def transform(self, x: Any, *args: Any, **options: Any) -> Array:
        def basis(values: Array) -> Array:
            return np.asarray(splines.BS.transform(self, values, *args, **options))

        return _extended(basis, x, self._all_knots[0], self._all_knots[-1])


def _centred_in_formulaic(name: str) -> Any:
    @stateful_transform
    def spline(x: Any, *args: Any, _state: Any = None, **options: Any) -> Any:
        return TRANSFORMS[name](x, *args, _state=_state, **{"constraints": "center"} | options)

    return spline


class _Centred:
    def memorize_chunk(self: Any, *args: Any, **options: Any) -> None:
        mgcv_cubic_splines.CubicRegressionSpline.memorize_chunk(
            self, *args, **{"constraints": "center"} | options
        )


class _CentredCR(_Centred, mgcv_cubic_splines.CR):
    pass


class _CentredCC(_Centred, mgcv_cubic_splines.CC):
    pass


def _in_formulaic(kind: type) -> Any:
    """Let one of patsy's stateful transforms remember the training rows under formulaic."""

    @stateful_transform
    def transform(x: Any, *args: Any, _state: Any = None, **options: Any) -> Any:
        learner = kind()
        if _state:
            vars(learner).update(_state)
        else:
            learner.memorize_chunk(x, *args, **options)
            learner.memorize_finish()
            _state.update(vars(learner))
        return learner.transform(x, *args, **options)

    return transform


def patsy_class(value: Any) -> type | None:
    """Return the class behind one of patsy's stateful transforms."""
    return getattr(value, "__patsy_stateful_transform__", None)


def with_splines(context: Mapping[str, Any], engine: str, centred: bool) -> dict[str, Any]:
    """Add the splines to the caller's names, and replace those imported from patsy alike."""
    rewritten: dict[type, type] = {splines.BS: _PatsyBS}
    if centred:
        rewritten |= {mgcv_cubic_splines.CR: _CentredCR, mgcv_cubic_splines.CC: _CentredCC}
    if engine == "patsy":
        own, adapt = {"bs": patsy.bs, "cr": patsy.cr, "cc": patsy.cc}, patsy.stateful_transform
    else:
        own, adapt = {"bs": _formulaic_bs}, _in_formulaic
        own |= {name: _centred_in_formulaic(name) for name in CUBIC if centred}
    own |= {"rcs": adapt(Restricted), "ns": adapt(Natural)}
    return {
        name: adapt(rewritten.get(kind, kind)) if (kind := patsy_class(value)) else value
        for name, value in (own | dict(context)).items()
    }
