"""The parts of a caller's objects that a formula reads.

A formula that says ``study.cutoff`` or ``limits["age"]`` gets a stand-in that holds that
one value, so the rest of the object reaches neither the fit nor a saved file.
"""

from __future__ import annotations

import ast
from collections.abc import Iterable, Iterator, Mapping
from types import ModuleType
from typing import Any

import numpy as np

from .snapshots import is_installed, snapshot

# How a part is reached, such as ".cutoff", "['age']" or "('age', 0)", and the value there.
Step = tuple[str, Any]


class Excerpt:
    """Answers the attributes, items and calls that were recorded, and no others."""

    def __init__(self, parts: dict[str, Any]) -> None:
        self.__parts = parts

    def __getattr__(self, name: str) -> Any:
        try:
            return vars(self)["_Excerpt__parts"][f".{name}"]
        except KeyError:
            raise AttributeError(name) from None

    def __getitem__(self, key: Any) -> Any:
        return self.__parts[_item_label(key)]

    def __call__(self, /, *args: Any, **kwargs: Any) -> Any:
        return self.__parts[_call_label(args, kwargs)]


def parts_of(excerpt: Excerpt) -> dict[str, Any]:
    """Return what an excerpt holds. A method could hide a part of the same name."""
    return vars(excerpt)["_Excerpt__parts"]


def _spelt(value: Any) -> str:
    """Write a key the same way in every process; refuse one that has no such spelling."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, slice):
        return "slice" + _spelt((value.start, value.stop, value.step))
    if isinstance(value, tuple | list):
        return type(value).__name__ + "(" + ", ".join(map(_spelt, value)) + ")"
    if value is None or isinstance(value, str | int | float):
        return repr(value)
    raise TypeError(type(value))


def _item_label(key: Any) -> str:
    return f"[{_spelt(key)}]"


def _call_label(args: tuple[Any, ...], kwargs: dict[str, Any]) -> str:
    return _spelt((args, sorted(kwargs.items())))


def _step(node: ast.expr, value: Any, names: dict[str, Any]) -> Step:
    """Apply an attribute, item or call to ``value``. It fails if it needs a column."""

    def evaluate(part: ast.expr) -> Any:
        return eval(compile(ast.Expression(part), "<formula>", "eval"), dict(names))

    if isinstance(node, ast.Attribute):
        return f".{node.attr}", getattr(value, node.attr)
    if isinstance(node, ast.Subscript):
        key = evaluate(node.slice)
        return _item_label(key), value[key]
    assert isinstance(node, ast.Call)
    args = tuple(map(evaluate, node.args))
    kwargs = {str(keyword.arg): evaluate(keyword.value) for keyword in node.keywords}
    return _call_label(args, kwargs), value(*args, **kwargs)


def _paths(code: str, context: Mapping[str, Any], names: dict[str, Any]) -> Iterator[list[Step]]:
    """Follow each outside name in ``code`` for as long as no column is needed."""
    nodes = list(ast.walk(ast.parse(code.strip(), mode="eval")))
    applied_to = {
        node.func if isinstance(node, ast.Call) else node.value: node
        for node in nodes
        if isinstance(node, ast.Attribute | ast.Subscript | ast.Call)
    }
    for start in nodes:
        if not (isinstance(start, ast.Name) and start.id in context):
            continue
        path: list[Step] = [(start.id, context[start.id])]
        node = applied_to.get(start)
        while node is not None and not _is_library(path[-1][1]):
            try:
                path.append(_step(node, path[-1][1], names))
            except Exception:
                # A real mistake comes up again, and is explained, when the formula runs.
                break
            node = applied_to.get(node)
        yield path


def _is_library(value: Any) -> bool:
    return isinstance(value, ModuleType) and is_installed(vars(value))


def _merged(paths: list[list[Step]]) -> dict[str, Any]:
    """Return a copy of each value that is used whole, and an excerpt of each other one."""
    parts = {}
    for label, value in dict(path[0] for path in paths).items():
        rests = [path[1:] for path in paths if path[0][0] == label]
        parts[label] = Excerpt(_merged(rests)) if all(rests) else snapshot(value)
    return parts


def excerpts(
    context: Mapping[str, Any], expressions: Iterable[str], standard: Mapping[str, Any]
) -> dict[str, Any]:
    """Return private copies of what ``expressions`` read from ``context``."""
    names = {**standard, **context}
    return _merged([path for code in expressions for path in _paths(code, context, names)])
