"""The migration from format 8, whose hazard scale was a multiple of the index and not Cox's model.

A file without its rows cannot fit Cox's model, so it keeps that scale, marked as what it is.
"""

from __future__ import annotations

import numpy as np

from .._core.arrays import Array, regularised_inverse
from .._results.contract import State
from .packing import pack, unpack

# The slope's variance was added to that of the basis, beyond this multiple of the length's.
_SLOPE_VARIANCE_RATIO = 1.5


def _hazard_scale(record: State, slope: float, variance: float) -> tuple[Array, Array]:
    basis, matrix = unpack(record["basis"]), unpack(record["whitening"])
    covariance, of_length = slope**2 * unpack(record["scaled_covariance"]), 0.0
    if covariance.any() and np.isfinite(covariance).all():
        of_length = 1 / (basis.T @ regularised_inverse(covariance) @ basis).item()
    covariance += max(variance - _SLOPE_VARIANCE_RATIO * of_length, 0) * basis @ basis.T
    return slope * matrix @ basis[:, 0], matrix @ covariance @ matrix.T


def _answers(record: State) -> State:
    answers, scale = dict(record["answers"]), None
    answers.pop("uneven_slope", None)
    if slope := unpack(answers.pop("hazard_slope", None)):
        scale = _hazard_scale(record, *slope)
    if sign := answers.pop("hazard_sign", None):
        beta = unpack(record["whitening"]) @ unpack(record["params"])
        scale = (sign * beta[:, 0], np.nan * beta @ beta.T) if beta.shape[1] == 1 else None
    if scale is not None:
        fit = {"params": scale[0], "covariance": scale[1], "converged": True, "is_cox": False}
        answers["cox"] = pack(fit)
    # Effects say themselves whether they are corrected, and these are not.
    return answers | {
        f"corrected_{key}": answers[key] for key in {"effects", "losses"} & {*answers}
    }


def _record(record: State) -> State:
    if record.get("answers") is not None:
        record = record | {"answers": _answers(record)}
    if "causes" in record:
        causes = [cause | {"record": _record(cause["record"])} for cause in record["causes"]]
        params = np.reshape(unpack(record["coefficients"]), (3, -1))[0]
        basis = params.reshape(len(causes), -1).T[:, : len(params)]
        record = record | {"causes": causes, "basis": pack(basis)}
    return record


def upgrade(state: State) -> State:
    """Format 8 did not say whether a reference was named. The first columns are taken not to be."""
    if "effect" in state:
        return state
    reference, names = state["options"].get("reference"), state["dataset"]["names"] or []
    if reference and reference == names[: len(reference)]:
        state = state | {"options": state["options"] | {"reference": None}}
    return state | {"record": _record(state["record"])} if "record" in state else state
