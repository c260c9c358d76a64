"""Copies of a caller's values and functions that later changes cannot reach."""

from __future__ import annotations

import copy
import io
import pickle
import site
import sysconfig
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import cloudpickle


@cache
def _library_folders() -> list[Path]:
    own = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
    return [Path(name) for name in (*own, *site.getsitepackages(), site.getusersitepackages())]


def is_installed(namespace: Mapping[str, Any]) -> bool:
    """Whether a module's namespace belongs to Python or to an installed package."""
    if namespace.get("__name__") == "__main__":
        return False
    if file := namespace.get("__file__"):
        return any(map(Path(file).is_relative_to, _library_folders()))
    return getattr(namespace.get("__spec__"), "origin", None) in ("built-in", "frozen")


def _names_in(code: CodeType) -> set[str]:
    inner = (_names_in(part) for part in code.co_consts if isinstance(part, CodeType))
    return set(code.co_names).union(*inner)


def _without_own_modules(value: Any, names: set[str]) -> Any:
    """Replace a module of the caller's by those of its members that a function names."""
    if not isinstance(value, ModuleType) or is_installed(vars(value)):
        return value
    members = {name: vars(value)[name] for name in names & vars(value).keys()}
    return SimpleNamespace(
        **{name: _without_own_modules(part, names - {name}) for name, part in members.items()}
    )


def _detached(function: FunctionType) -> FunctionType:
    """Return a copy that cannot be imported, which cloudpickle therefore stores by value."""
    names, scope = _names_in(function.__code__), function.__globals__
    used = {name: _without_own_modules(scope[name], names) for name in names & scope.keys()}
    clone = FunctionType(
        function.__code__, used, function.__name__, function.__defaults__, function.__closure__
    )
    clone.__kwdefaults__ = function.__kwdefaults__
    vars(clone).update(vars(function))
    return clone


class _Copier(cloudpickle.Pickler):
    """Pickles the caller's functions by value, and leaves classes where they are."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.classes: list[type] = []
        self._clones: dict[FunctionType, FunctionType] = {}

    def persistent_id(self, value: Any) -> int | None:
        # Unpickling a class that was stored by value would overwrite the caller's own.
        if not isinstance(value, type):
            return None
        self.classes.append(value)
        return len(self.classes) - 1

    def reducer_override(self, value: Any) -> Any:
        own = isinstance(value, FunctionType) and not is_installed(value.__globals__)
        if not own or value in self._clones.values():
            return super().reducer_override(value)
        return copy.copy, (self._clones.setdefault(value, _detached(value)),)


class _Reader(pickle.Unpickler):
    def __init__(self, content: bytes, classes: list[type]) -> None:
        super().__init__(io.BytesIO(content))
        self._classes = classes

    def persistent_load(self, position: int) -> type:
        return self._classes[position]


def snapshot(value: Any) -> Any:
    """Return a deep copy. A function's copy has its own copy of all that it refers to.

    What cannot be copied, such as a function that holds a connection, is returned as it is.
    """
    file = io.BytesIO()
    copier = _Copier(file)
    try:
        copier.dump(value)
        return _Reader(file.getvalue(), copier.classes).load()
    except Exception:
        return value
