"""The saved format.

A file is a pickle of the call ``mrlreg._storage.restore_checked(content, digest)``. The content is
a pickle of one more call, such as ``restore(state)``, which before format 7 was the whole file. So
those names must stay. The state holds only built-in types: no class of mrlreg, pandas or a formula
engine.
"""

from __future__ import annotations

import hashlib
import pickle
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .. import _files
from .._models.base import SAVED_MODELS, BaseModel
from .._results.contract import FittedModel, State
from .._results.families.average_effect import AverageEffect
from .._results.families.extrapolated import ExtrapolatedLife
from .._results.pooled_fit import PooledResults
from .._results.trials.effect_record import EffectRecord
from .._results.wrapper import MRLResultsWrapper
from ..exceptions import InputError
from .dataset import dataset_state, restore_dataset
from .migrations import MIGRATIONS
from .packing import pack, unpack

FORMAT_VERSION = 12
# Stands for infinity, which SciPy's F distribution does not take.
_ENDLESS_DF = 1e10


@dataclass
class _Call:
    function: Callable[[State], Any]
    state: State

    def __reduce__(self) -> tuple[Any, ...]:
        return self.function, (self.state,)


def _checked(function: Callable[[State], Any], state: State) -> tuple[Any, ...]:
    content = pickle.dumps(_Call(function, state), protocol=4)
    return restore_checked, (content, hashlib.sha256(content).digest())


def restore_checked(content: bytes, digest: bytes) -> Any:
    """Open a pickle, unless it has changed since its digest was taken."""
    if hashlib.sha256(content).digest() != digest:
        raise InputError("The file is damaged: its checksum does not match. Use another copy.")
    return pickle.loads(content)


def _model_state(model: BaseModel) -> State:
    return {
        "format_version": FORMAT_VERSION,
        "model": model._saved_as,
        "options": pack(model._options()),
        "dataset": dataset_state(model._dataset),
    }


@_files.reduce.register
def _reduce_model(model: BaseModel) -> tuple[Any, ...]:
    return _checked(restore_model, _model_state(model))


def _result_state(result: FittedModel) -> State:
    assert isinstance(result.model, BaseModel)
    return _model_state(result.model) | {"record": pack(result._saved_state())}


@_files.reduce.register
def _reduce_result(result: FittedModel) -> tuple[Any, ...]:
    return _checked(restore, _result_state(result))


@_files.reduce.register
def _reduce_life(life: ExtrapolatedLife) -> tuple[Any, ...]:
    return _checked(restore_life, _result_state(life._results) | {"life": pack(life._state)})


@_files.reduce.register
def _reduce_pooled(pooled: PooledResults) -> tuple[Any, ...]:
    state = {"fits": list(map(_result_state, pooled._fits)), "effects": pack(pooled._saved_effects)}
    return _checked(restore_pooled, state | {"residual_df": pooled._residual_df})


@_files.reduce.register
def _reduce_effect(effect: AverageEffect) -> tuple[Any, ...]:
    state = {"format_version": FORMAT_VERSION, "effect": pack(vars(effect._record))}
    return _checked(restore_effect, state)


def _current(state: State) -> State:
    if state["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"The file has format version {state['format_version']}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade mrlreg."
        )
    for version in range(state["format_version"], FORMAT_VERSION):
        state = MIGRATIONS[version](state) | {"format_version": version + 1}
    return state


def restore_model(state: State) -> BaseModel:
    """Rebuild a model."""
    state = _current(state)
    if state["model"] not in SAVED_MODELS:
        raise InputError(f"This release has no model {state['model']}. Upgrade mrlreg.")
    dataset = restore_dataset(state["dataset"])
    return SAVED_MODELS[state["model"]]._from_dataset(dataset, **unpack(state["options"]))


def restore_effect(state: State) -> AverageEffect:
    """Rebuild an average effect."""
    return AverageEffect(EffectRecord(**unpack(_current(state)["effect"])))


def restore_life(state: State) -> ExtrapolatedLife:
    """Rebuild a result with its tails."""
    state = _current(state)
    return ExtrapolatedLife(restore(state)._results, unpack(state["life"]))


def restore(state: State) -> MRLResultsWrapper:
    """Rebuild a result."""
    state = _current(state)
    return MRLResultsWrapper(restore_model(state)._restored(unpack(state["record"])))


def restore_pooled(state: State) -> PooledResults:
    """Rebuild pooled fits. Each has a format version of its own. Format 11 had Rubin's df."""
    fits, effects = list(map(restore, state["fits"])), unpack(state["effects"])
    return PooledResults(fits, effects, state.get("residual_df", _ENDLESS_DF))
