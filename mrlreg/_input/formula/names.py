"""Resolving the names in a formula.

Each column gets a plain alias before a formula engine sees it, so that spaces,
dots, accents and keywords work alike in both engines and inside ``Surv()``.
"""

from __future__ import annotations

import builtins
import keyword
import re
from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from ...exceptions import InputError
from ..options import ALTERNATIVES, suggestion
from ..response import read_flags
from ..tables import as_vector, column_of, unknown_column

STRING = r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'"""
_TOKEN = re.compile(
    rf"""`(?P<quoted>[^`]*)`
    | \bQ\(\s*(?P<mark>["'])(?P<looked_up>.*?)(?P=mark)\s*\)
    | {STRING}
    | (?<![\w.])\.?\d[\w.]*
    | (?<![\w.])(?P<name>[^\W\d]\w*(?:\.\w+)*)(?=(?P<after>\s*(?:\(|==|=|)))
    | (?<![\w.)\]`])(?P<dot>\.)(?![\w.])
    | (?P<tilde>~)""",
    re.VERBOSE,
)
_PREFIX = re.compile(rf"(?P<quoted>`[^`]*`|{STRING})|(?<![\w.])[A-Za-z][\w.]*:::?(?=[\w.]+\s*\()")
ALIAS = re.compile(r"_mrl\d+_")
# Saved formulas hold this name. Users never see it.
AS_FLAG = "_mrlflag_"
# Where a function or a type is passed on, and not called.
_TAKES_A_FUNCTION = re.compile(r"(\.(astype|map|apply|pipe|agg|transform)\(|[^=!<>]=)\s*$")
STANDARD_NAMES: dict[str, Any] = {
    AS_FLAG: read_flags,
    "c": lambda *values: list(values),
    "np": np,
    "pd": pd,
    "TRUE": True,
    "FALSE": False,
    **{name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "exp", "sqrt")},
}
_ENGINE_NAMES = {"Treatment", "Sum", "Helmert", "Diff", "Poly", "contr"}
_ENGINE_CALLS = {
    "Surv",
    "C",
    "I",
    "bs",
    "cr",
    "cc",
    "cs",
    "te",
    "s",
    "tv",
    "rcs",
    "ns",
    "poly",
    "center",
    "scale",
    "standardize",
    "exp2",
    "exp10",
}


def split_formula(formula: Any) -> tuple[str, str]:
    """Return the two sides of a formula, without the prefixes of R's packages."""
    if isinstance(formula, str):
        formula = _PREFIX.sub(lambda found: found["quoted"] or "", formula)
        for token in _TOKEN.finditer(formula):
            before = formula[: token.start()]
            plain = _TOKEN.sub("", before)
            if (
                token["tilde"]
                and plain.count("(") == plain.count(")")
                and formula[token.end() :].strip()
            ):
                return before.strip(), " ".join(formula[token.end() :].strip().splitlines())
    raise InputError(
        f"The formula must be text like 'Surv(time, event) ~ x1 + x2'; got {formula!r:.80}."
    )


def masked(code: str) -> str:
    """Blank out quoted text, so that its brackets and signs are not taken for the formula's."""
    return re.sub(rf"`[^`]*`|{STRING}", lambda quoted: "_" * len(quoted[0]), code)


def lone_calls(code: str, name: str, refusal: str) -> list[tuple[int, int, str]]:
    """Return where each call of a name starts and stops, and its arguments. Each must be a term."""
    plain, found = masked(code), []
    depth = np.cumsum([(mark == "(") - (mark == ")") for mark in plain])
    for call in re.finditer(rf"(?<![\w.]){name}\s*\(", plain):
        end = next((k for k in range(call.end() - 1, len(plain)) if not depth[k]), len(plain))
        before, after = plain[: call.start()].strip(), plain[end + 1 :].strip()
        alone = depth[call.end() - 1] == 1 and before[-1:] in "+" and after[:1] in "+-"
        if not alone or end == len(plain) or not plain[call.end() : end].strip():
            raise InputError(refusal)
        found.append((call.start(), end + 1, code[call.end() : end]))
    return found


class Names:
    """The columns and outside objects that a formula mentions.

    Attributes
    ----------
    columns
        Alias to column name.
    context
        Functions, modules and constants taken from the caller.
    """

    def __init__(self, table: pd.DataFrame, namespace: Mapping[str, Any]) -> None:
        self._table, self._namespace = table, namespace
        self._outside: dict[str, pd.Series] = {}
        self._aliases: dict[str, str] = {}
        self.columns: dict[str, str] = {}
        self.context: dict[str, Any] = {}

    def values(self, alias: str) -> pd.Series:
        """Return the column behind an alias."""
        name = self.columns[alias]
        return self._outside[name] if name in self._outside else column_of(self._table, name)

    def alias(self, name: str) -> str:
        """Return the alias of a column, making one if it is new."""
        if name not in self._table.columns and name not in self._outside:
            raise unknown_column(name, self._table)
        alias = self._aliases.setdefault(name, f"_mrl{len(self._aliases)}_")
        self.columns[alias] = name
        return alias

    def translate(self, code: str, not_in_dot: tuple[str, ...] = ()) -> str:
        """Put aliases for the columns in ``code``; a dot stands for those not yet used."""
        used = {*self._aliases, *not_in_dot}
        others = [name for name in self._table.columns if name not in used]

        def replace(token: re.Match[str]) -> str:
            if token["dot"]:
                return "(" + (" + ".join(map(self.alias, others)) or "1") + ")"
            if token["name"]:
                return self._resolve(token["name"], code[: token.start()], token["after"].strip())
            quoted = token["quoted"] if token["quoted"] is not None else token["looked_up"]
            return token[0] if quoted is None else self.alias(quoted)

        return _TOKEN.sub(replace, code)

    def _resolve(self, dotted: str, before: str, after: str) -> str:
        if after == "=":
            return "boundary_knots" if dotted == "Boundary.knots" else dotted
        parts = dotted.split(".")
        head, called = parts[0], after == "("
        outside = self._namespace.get(head, STANDARD_NAMES.get(head))
        if dotted in STANDARD_NAMES and called and not callable(outside):
            outside = STANDARD_NAMES[dotted]
        for length in range(len(parts) - called, 0, -1):
            name, rest = ".".join(parts[:length]), parts[length:]
            if name in self._table.columns and (not rest or hasattr(pd.Series, rest[0])):
                return ".".join([self.alias(name), *rest])
        if (
            called
            and dotted in ALTERNATIVES
            and (outside is None or dotted in ("strata", "cluster", "offset"))
        ):
            raise InputError(f"{dotted}() is not supported in a formula. {ALTERNATIVES[dotted]}")
        own_function = callable(outside) and dotted not in ("Surv", "C", "I")
        if head in _ENGINE_NAMES or (called and dotted in _ENGINE_CALLS and not own_function):
            return dotted
        if keyword.iskeyword(dotted) and dotted not in (
            "lambda",
            "class",
            "del",
            "pass",
            "yield",
            "return",
        ):
            return dotted
        as_function = called or bool(_TAKES_A_FUNCTION.search(before))
        if outside is not None:
            return self._from_caller(dotted, outside, as_function)
        if as_function and hasattr(builtins, head):
            return dotted
        if called:
            known = [*_ENGINE_CALLS, *STANDARD_NAMES]
            raise InputError(
                f"The formula calls {dotted}(), which is not defined.{suggestion(dotted, known)}"
            )
        if dotted == "lambda" and as_function:
            raise InputError("A formula cannot hold a lambda. Define a function, and name it.")
        raise unknown_column(dotted, self._table)

    def _from_caller(self, dotted: str, value: Any, called: bool) -> str:
        head, _, rest = dotted.partition(".")
        if isinstance(value, pd.DataFrame):
            raise InputError(
                f"The formula refers to the table {head!r}. Pass it as data and use its column "
                "names."
            )
        if not called and not rest and (callable(value) or isinstance(value, ModuleType)):
            raise unknown_column(dotted, self._table)
        if isinstance(value, list | np.ndarray | pd.Series) and np.shape(value) == (
            len(self._table),
        ):
            self._outside[head] = as_vector(value, head, self._table.index)
            return self.alias(head) + dotted[len(head) :]
        if value is not STANDARD_NAMES.get(head):
            self.context[head] = value
        return dotted


def with_column_names(text: str, columns: Mapping[str, str]) -> str:
    """Put the column names back; inside a call, an unusual one keeps its backticks."""
    text = re.sub(rf"{AS_FLAG}\((\w+)\)", r"\1", text).replace(AS_FLAG, "")

    def replace(alias: re.Match[str]) -> str:
        name, before = columns.get(alias[0], alias[0]), text[: alias.start()]
        nested = before.count("(") > before.count(")")
        return f"`{name}`" if nested and not name.replace(".", "_").isidentifier() else name

    return ALIAS.sub(replace, text)
